"""FBWADA (Zhang et al., 2021): a network a band, a critic a class, one chosen source and a few labelled blocks.

    python -m train.main --config=configs/fbwada.py:bci_iv_2a

That is the paper's set-up on the first session, with 2 of 6 blocks. See docs/methods/fbwada.md.
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("fbwada", dataset, "few_shot", steps=280, batch_size=8, learning_rate=1e-3)
    config.data.window_s = (-0.5, 4.0)
    config.protocol.blocks = 2
    config.preprocess = {"band_hz": (4.0, 38.0), "filter": "fir", "standardize": "session"}
    config.method.update(source=True, filter_bank=True, adversary=True, crop_s=2.0, crop_stride_s=0.04)
    if dataset == "bci_iv_2a":
        config.protocol.update(sessions=(1,), test_sessions=(1,), source_sessions=(1,))
    return config
