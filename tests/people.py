"""Planted cohorts in volts, and their files, for the tests of models in use."""

import numpy as np

from jeeg import Classifier, methods
from tests.cohorts import planted


def in_volts(**sizes):
    trials = planted(**{"sessions": 1, "sfreq": 128, "seconds": 2} | sizes)
    return trials.replace(signals=trials.signals * 1e-5)


def names(trials):
    return np.array(trials.classes)[trials.labels]


def untrained(name, **settings):
    """A classifier that takes no steps, and so compiles little."""
    return Classifier(name, **({} if methods.get(name).step is None else {"steps": 0}) | settings)


def write_epochs(path, trials):
    path.parent.mkdir(parents=True, exist_ok=True)
    np.savez(path, X=trials.signals, y=names(trials), sfreq=trials.sfreq, channels=trials.channels, tmin=trials.tmin)
    return path


def write_continuous(path, trials, markers):
    """The trials in a row as a CSV in microvolts, with a marker at the start of each."""
    path.parent.mkdir(parents=True, exist_ok=True)
    signal, length = 1e6 * np.concatenate(trials.signals, axis=1).T, trials.signals.shape[2]
    lines = [f"time,{','.join(f'{name} (uV)' for name in trials.channels)},marker"]
    for i, sample in enumerate(signal):
        lines.append(f"{i / trials.sfreq},{','.join(map(str, sample))},{'' if i % length else markers[i // length]}")
    path.write_text("\n".join(lines))
    return path
