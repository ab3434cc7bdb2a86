"""Euclidean alignment per session (He and Wu, 2020), then CSP and LDA.

python -m train.main --config=configs/ea_csp_lda.py:bci_iv_2b
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("ea_csp_lda", dataset, "supervised")
    config.preprocess = {"band_hz": (8.0, 30.0), "standardize": "none", "align": True}
    return config
