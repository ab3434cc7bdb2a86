"""CSP retraining (Jiang et al., 2024): filter-bank CSP and logistic regression, retrained as a network with MCC.

    python -m train.main --config=configs/csp_retraining.py:bci_iv_2a

That is the paper's MI4C across subjects. docs/methods/csp_retraining.md has its other set-ups.
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("csp_retraining", dataset, "unsupervised", steps=1000, batch_size=64, learning_rate=1e-3)
    config.protocol.test_share = 0.2
    config.preprocess = {"band_hz": (8.0, 32.0), "order": 4, "standardize": "none"}
    config.method.update(variant="fbcsp", filters=8, bands=2, start="classical", adaptation="auto", ensemble="none")
    if dataset in ("bci_iv_2a", "bnci_2015_001"):  # the paper takes the first session alone
        config.data.sessions = (1,)
        config.protocol.update(sessions=(), test_sessions=())
    if dataset in ("bnci_2015_001", "bnci_2014_002"):
        config.data.window_s = (0.0, 5.0)
    return config
