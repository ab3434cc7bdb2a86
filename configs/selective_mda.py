"""Selective-MDA (Lee et al., 2023): a pair of discriminators for each source, and the nearest sources chosen.

    python -m train.main --config=configs/selective_mda.py:bci_iv_2a

That and `bnci_2015_001` are the paper's set-ups, with less training. See docs/methods/selective_mda.md.
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("selective_mda", dataset, "unsupervised", steps=400, batch_size=16, learning_rate=5e-4)
    config.data.window_s = (-0.5, 4.0)
    config.protocol.source_sessions = config.protocol.sessions
    config.preprocess = {"band_hz": (4.0, 38.0), "standardize": "session"}
    config.method.update(selection="selective", crop_s=4.0, crop_stride_s=0.5)
    if dataset == "simulated":
        config.train.update(steps=300, batch_size=8)
    return config
