"""Filter-bank CSP (Ang et al., 2008) with selection by mutual information.

python -m train.main --config=configs/fbcsp.py:bci_iv_2b
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("fbcsp", dataset, "supervised")
    config.preprocess = {"band_hz": None, "standardize": "none"}
    config.method.update(bank_hz=(4.0, 40.0), bands=9, classifier="lda")
    return config
