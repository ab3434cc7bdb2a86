"""What scalp maps show: a value per class and channel, from the 8-30 Hz power of trials."""

import numpy as np

from jeeg.data.trials import Trials

_BAND_HZ = (8.0, 30.0)
_SEGMENT_S = 0.5
_BASELINE_S = 0.4  # the least time before the cue that serves as a reference


def log_power(trials: Trials) -> tuple[np.ndarray, np.ndarray | None]:
    """Log band power as (trial, channel) after the cue, and before it if the trials begin early enough."""
    before = trials.times < 0
    if min(before.sum(), (~before).sum()) < _BASELINE_S * trials.sfreq:
        return _log_power(trials.signals, trials.sfreq, len(before)), None
    longest = int(min(before.sum(), (~before).sum()))
    after, baseline = (_log_power(trials.signals[..., part], trials.sfreq, longest) for part in (~before, before))
    return after, baseline


def power_change(power: np.ndarray, baseline: np.ndarray | None, labels: np.ndarray, classes: int) -> np.ndarray:
    """ERD (negative) and ERS in %, as (class, channel); NaN for a class without trials.

    Means are geometric, so that a few artefacts do not draw the map. Without a `baseline`, the reference is the mean
    of all trials, and what the classes share does not show.
    """
    reference = (power if baseline is None else baseline).mean(0)
    means = [power[labels == k].mean(0) if np.any(labels == k) else reference * np.nan for k in range(classes)]
    return 100 * np.expm1(np.array(means) - reference)


def _log_power(signals: np.ndarray, sfreq: float, longest: int) -> np.ndarray:
    """The mean log of equal segments. The log of their mean would rise with their number, and fake an ERS."""
    length = min(round(_SEGMENT_S * sfreq), longest)
    hertz, phase = np.fft.rfftfreq(length, 1 / sfreq), 2 * np.pi * np.arange(length) / length
    angles, taper = np.outer(phase, np.flatnonzero((hertz >= _BAND_HZ[0]) & (hertz <= _BAND_HZ[1]))), 1 - np.cos(phase)
    waves = np.hstack([np.cos(angles), np.sin(angles)]) * taper[:, None] * 1e6 * (2 / sfreq / (taper @ taper)) ** 0.5
    segments = signals[..., : signals.shape[2] // length * length].reshape(-1, length)
    parts = (segments - segments.mean(1, keepdims=True)) @ waves.astype(np.float32)  # SciPy's spectrogram, in the band
    return np.log(np.square(parts).sum(1, dtype=float) + 1e-20).reshape(*signals.shape[:2], -1).mean(-1)
