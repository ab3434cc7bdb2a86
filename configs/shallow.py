"""ShallowConvNet (Schirrmeister et al., 2017).

    python -m train.main --config=configs/shallow.py:bci_iv_2b

`method.adaptation` adds DANN, DAN, CDAN, MCC, DJDAN or fine-tuning. See docs/baselines.md.
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("shallow", dataset, "supervised", steps=600, batch_size=32, learning_rate=1e-3)
    config.preprocess = {"band_hz": (4.0, 38.0), "standardize": "session"}
    config.method.adaptation = "none"
    return config
