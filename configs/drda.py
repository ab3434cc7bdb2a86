"""DRDA (Zhao et al., 2021): an adversary and a centre loss, with the target's calibration labels.

    python -m train.main --config=configs/drda.py:bci_iv_2a

That is the paper's set-up. docs/methods/drda.md has the ablations and the results.
"""

from ml_collections import ConfigDict

from jeeg.configs.base import base_config


def get_config(dataset: str = "simulated") -> ConfigDict:
    config = base_config("drda", dataset, "supervised", steps=2000, batch_size=64, learning_rate=2e-4)
    config.preprocess = {"band_hz": (4.0, 38.0), "order": 3, "standardize": "trial"}
    config.method.update(
        variant="adversarial", adversarial_loss="least_squares", adversarial_weight=1.0, center_weight=0.5
    )
    if dataset == "simulated":
        config.train.steps = 600
    return config
