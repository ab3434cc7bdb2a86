"""The keys that every config has. A key that a config leaves out keeps the default of its dataclass."""

from ml_collections import ConfigDict

# The competitions' own split into calibration and test sessions, and the one that 001-2015 is used with.
_SESSIONS = {"bci_iv_2a": ((1,), (2,)), "bci_iv_2b": ((1, 2, 3), (4, 5)), "bnci_2015_001": ((1,), (2,))}


def base_config(method: str, dataset: str, protocol: str, **train: float) -> ConfigDict:
    sessions, test_sessions = _SESSIONS.get(dataset, ((), ()))
    config = ConfigDict(type_safe=False)
    config.data = {"name": dataset, "path": None, "subjects": (), "channels": (), "events": "", "window_s": (0.0, 4.0)}
    config.protocol = {
        "name": protocol,
        "targets": (),
        "sessions": sessions,
        "test_sessions": test_sessions,
        "shots": None,
    }
    config.preprocess = {}
    config.method = {"name": method}
    config.train = train
    config.seeds = (0,)
    config.devices = None
    return config
