"""WDAN (She et al., 2023): attention, band variances and a Wasserstein critic, without the target's labels.

    python -m train.main --config=configs/wdan.py:bci_iv_2a

That is the paper's set-up. docs/methods/wdan.md has the ablations and the results.
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("wdan", dataset, "unsupervised", steps=2000, batch_size=64, learning_rate=5e-4)
    config.protocol.source_sessions = config.protocol.sessions
    config.preprocess = {"band_hz": (8.0, 32.0), "order": 4, "standardize": "session"}
    config.method.update(adaptation="wasserstein", attention=True, bands=6, window_s=1.0)
    if dataset == "simulated":
        config.train.steps = 800
    return config
