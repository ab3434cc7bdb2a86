"""The steps from trials in volts to what a method sees, for whole sessions and for live use."""

import dataclasses
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
import scipy  # it imports `scipy.signal` on first use, which takes a second

from jeeg.data.trials import Trials, sessions
from jeeg.errors import JeegError
from jeeg.preprocessing.filters import Band, blockwise, butterworth_bandpass, check_band, fir_bandpass, fir_taps
from jeeg.preprocessing.guard import Guarded
from jeeg.preprocessing.quality import Fault, Quality, measure, trusted
from jeeg.preprocessing.repair import repair
from jeeg.preprocessing.scaling import (
    MovingStandardizer,
    divide,
    euclidean_align,
    inverse_sqrt,
    moving_standardize,
    standardize,
)
from jeeg.threads import in_threads


@dataclasses.dataclass(frozen=True)
class Preprocessing:
    """What is done to the trials before any method sees them: filter, quality step, scale, alignment.

    Attributes:
        band_hz: pass band, or None for no filter.
        filter: "butterworth" or "fir", both of zero phase.
        order: order of the Butterworth filter, which is applied forwards and backwards.
        standardize: "trial" is exponential moving standardisation, started anew in each trial; "running" is the same,
            going on through a session's trials in their order; "session" gives each channel one mean and scale per
            session; "none" only converts volts to microvolts.
        decay: share of the moving mean and variance that is kept from one sample to the next.
        align: Euclidean alignment per session (He and Wu, 2020).
        causal: for live use. The filter runs forwards only, and a session's scale and alignment come from the trials
            up to and with the present one.
        quality: find bad trials and keep them, and those that their file marks, out of every reference and fit; repair
            bad channels. See docs/quality.md.
    """

    band_hz: Band | None = (4.0, 38.0)
    filter: Literal["butterworth", "fir"] = "butterworth"
    order: int = 3
    standardize: Literal["trial", "running", "session", "none"] = "trial"
    decay: float = 0.999
    align: bool = False
    causal: bool = False
    quality: bool = dataclasses.field(default=True, metadata={"formerly": False})

    def __post_init__(self) -> None:
        if not 0 < self.decay < 1:
            raise JeegError(f"preprocess.decay must lie between 0 and 1, not {self.decay}.")
        if self.order < 1:
            raise JeegError(f"preprocess.order must be at least 1, not {self.order}.")

    @property
    def per_session(self) -> bool:
        """Whether a trial's result depends on the other trials of its session."""
        return self.standardize == "running" or self.referenced

    @property
    def referenced(self) -> bool:
        """Whether it takes a mean over a session's trials: over all of them, unless it is `causal`."""
        return self.standardize == "session" or self.align

    @property
    def in_order(self) -> bool:
        """Whether a session's trials are taken one by one, so that only the past may decide which are bad."""
        return self.causal or (self.standardize == "running" and not self.align)


def preprocess(trials: Trials, settings: Preprocessing) -> Trials:
    """Applies `settings`. Labels play no part. The result flags the bad trials, and none if `quality` is off."""
    return preprocess_and_assess(trials, settings)[0].replace(session=trials.session)


def preprocess_and_assess(trials: Trials, settings: Preprocessing) -> tuple[Trials, Quality | None]:
    """`preprocess`, and what its quality step found. Each part of a session is a session of the result."""
    signals, quality = _bandpass(trials, settings), None
    if settings.quality:
        quality = Quality(trials, measure(trials.signals, trials.sfreq, signals if settings.band_hz else None))
        bad = quality.measures.faults != Fault.NONE
        signals = signals.copy() if signals is trials.signals and bad.any() else signals
        for i in np.flatnonzero(bad.any(1)):
            signals[i] = repair(signals[i], trials.channels, bad[i])
    flagged, parts = quality.judged(settings.in_order) if quality else (None, trials.session)
    trials = trials.replace(signals=signals, flagged=flagged, session=parts)
    return trials.replace(signals=_scale(trials, settings)), quality


def _bandpass(trials: Trials, settings: Preprocessing) -> np.ndarray:
    if settings.band_hz is None:
        return trials.signals
    if settings.causal:
        return blockwise(lambda block: CausalFilter(settings, trials.sfreq)(block), trials.signals)
    if settings.filter == "fir":
        return fir_bandpass(trials.signals, trials.sfreq, settings.band_hz)
    return butterworth_bandpass(trials.signals, trials.sfreq, settings.band_hz, settings.order)


def _scale(trials: Trials, settings: Preprocessing) -> np.ndarray:
    signals = trials.signals
    if settings.causal:
        return _in_turn(lambda: RunningScale(settings), trials, settings.quality)
    if settings.standardize == "trial":
        signals = moving_standardize(signals, settings.decay)
    elif settings.standardize == "running":
        signals = _in_turn(lambda: MovingStandardizer(settings.decay), trials, settings.quality)
    elif settings.standardize == "session":
        signals = _by_session(standardize, signals, trials)
    else:
        signals = signals * np.float32(1e6)
    return _by_session(euclidean_align, signals, trials) if settings.align else signals


class CausalFilter:
    """The band-pass of `settings`, forwards only. It keeps its state, so chunks of any size give the same output."""

    def __init__(self, settings: Preprocessing, sfreq: float) -> None:
        self._state: Any = None
        self._sections: Any = None
        if settings.band_hz is not None and settings.filter == "fir":
            self._taps = scipy.signal.minimum_phase(
                fir_taps(sfreq, settings.band_hz), half=False
            )  # for the least delay
        elif settings.band_hz is not None:
            check_band(settings.band_hz, sfreq)
            self._sections = scipy.signal.butter(
                settings.order, settings.band_hz, btype="bandpass", fs=sfreq, output="sos"
            )
        else:
            self._taps = np.ones(1)
        self._offset: Any = 0.0 if settings.band_hz is None else None

    def __call__(self, chunk: np.ndarray) -> np.ndarray:
        """Filters the next (channel, time) samples."""
        if self._offset is None:  # as if the first sample had always been there, so that a DC offset causes no ringing
            self._offset = chunk[:, :1].astype(np.float64)
        if self._sections is not None:
            state = np.zeros((len(self._sections), len(chunk), 2)) if self._state is None else self._state
            filtered, self._state = scipy.signal.sosfilt(self._sections, chunk - self._offset, zi=state)
        else:
            state = np.zeros((len(chunk), len(self._taps) - 1)) if self._state is None else self._state
            filtered, self._state = scipy.signal.lfilter(self._taps, 1.0, chunk - self._offset, zi=state)
        return filtered


class RunningScale:
    """Standardises and aligns one session's trials in turn, each by those up to and with itself."""

    def __init__(self, settings: Preprocessing, stride: int | None = None) -> None:
        self.settings, self._count, self._moving = settings, 0, MovingStandardizer(settings.decay, stride)
        self._mean: Any = 0.0
        self._second: Any = 0.0

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        """The next band-passed (channel, time) trial."""
        if self.settings.standardize == "trial":
            trial = moving_standardize(trial, self.settings.decay)
        trial = trial.astype(np.float64) * (1.0 if self.settings.standardize == "trial" else 1e6)
        if self.settings.standardize == "running":
            trial = self._moving(trial)
        if self.settings.referenced:
            self._count += 1
            self._mean += (trial.mean(1, keepdims=True) - self._mean) / self._count
            self._second += (trial @ trial.T / trial.shape[1] - self._second) / self._count
            covariance = self._second - self._mean * self._mean.T
            if self.settings.standardize == "session":
                spread = np.sqrt(np.maximum(np.diag(covariance), 0))[:, None]
                trial, covariance = divide(trial - self._mean, spread), divide(covariance, spread * spread.T)
            if self.settings.align:
                trial = inverse_sqrt(covariance) @ trial
        return trial.astype(np.float32)


def _by_session(apply: Callable[[np.ndarray, Any], np.ndarray], signals: np.ndarray, trials: Trials) -> np.ndarray:
    result = np.empty_like(signals)

    def fill(index: np.ndarray) -> None:
        result[index] = apply(signals[index], trusted(trials.flagged[index]))

    list(in_threads(fill, sessions(trials)))
    return result


def _in_turn(make: Callable[[], Callable[[np.ndarray], np.ndarray]], trials: Trials, wary: bool) -> np.ndarray:
    result = np.empty_like(trials.signals)
    for index in sessions(trials):
        result[index] = list(map(Guarded(make, wary), trials.signals[index], trials.flagged[index]))
    return result
