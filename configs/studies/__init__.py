"""One `get_study(dataset)` per study."""

NAMES = ("drda", "wdan", "selective_mda", "fbwada", "csp_retraining", "results", "all")
