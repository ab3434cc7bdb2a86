"""EEGNet (Lawhern et al., 2018).

    python -m train.main --config=configs/eegnet.py:bci_iv_2b

`method.adaptation` adds DANN, DAN, CDAN, MCC, DJDAN or fine-tuning. See docs/baselines.md.
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("eegnet", dataset, "supervised", steps=1000, batch_size=16, learning_rate=1e-3)
    config.preprocess = {"band_hz": (4.0, 38.0), "standardize": "session"}
    config.method.adaptation = "none"
    return config
