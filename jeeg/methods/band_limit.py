"""Tells a method's kernels how high the preprocessed signals reach."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from jeeg.authoring.settings import Settings, static
from jeeg.data.trials import Trials
from jeeg.preprocessing import Preprocessing
from jeeg.preprocessing.filters import Band

DERIVED = "highest_hz"  # a stored model holds it, but it is no key of a config
_SKIRT = 1.3  # where a zero-phase filter of the third order has let go, in times its upper edge
_LEAST_SHARE = 1e-3  # of the power; what leaks through a band's filter is then below a hundredth of the band's own
_TRIALS_JUDGED = 32


class BandLimited(Settings):
    """For a network whose first layers may leave out what the filter has taken away."""

    exact: bool = static(False, formerly=True)
    highest_hz: float = static(0.0, at_least=0)  # set by `settled`; 0 for the exact kernel

    def limit_hz(self, steps: Preprocessing, trials: Trials) -> float:
        """For `trials` that will go through `steps`. A filter that falls off slowly gets the exact kernel."""
        steep = steps.filter == "fir" or (steps.order >= 3 and not steps.causal)
        return _SKIRT * steps.band_hz[1] if steps.band_hz and steep else 0.0


def settled(settings: Any, steps: Preprocessing, trials: Trials) -> Any:
    """The settings with the kernel that suits `trials`, which are not yet preprocessed."""
    if not isinstance(settings, BandLimited):
        return settings
    return dataclasses.replace(settings, highest_hz=0.0 if settings.exact else settings.limit_hz(steps, trials))


def fill(trials: Trials, steps: Preprocessing, bands_hz: Sequence[Band]) -> bool:
    """Whether every band holds some of a typical channel's power. A filtered file may leave one empty."""
    signals = trials.signals[:: -(-len(trials) // _TRIALS_JUDGED)].astype(np.float64)
    power = np.abs(np.fft.rfft((signals - signals.mean(2, keepdims=True)) * np.hanning(signals.shape[2]))) ** 2
    hz = np.fft.rfftfreq(signals.shape[2], 1 / trials.sfreq)

    def within(band_hz: Band) -> np.ndarray:
        return (band_hz[0] <= hz) & (hz <= band_hz[1])

    power = power * within(steps.band_hz) if steps.band_hz else power
    return all(np.mean(power @ within(band) > _LEAST_SHARE * power.sum(2)) > 0.5 for band in bands_hz)
