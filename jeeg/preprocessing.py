"""Filtering, resampling, windows and standardisation. Host code: NumPy in, NumPy out, time on the last axis."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from typing import Any, Literal

import numpy as np
import scipy  # it imports `scipy.signal` on first use, which takes a second

from jeeg.errors import JeegError
from jeeg.trials import Trials

Band = tuple[float, float]
_BLOCK_SAMPLES = 2**18
_MOST_THREADS = 8
_RANK_TOLERANCE = 1e-10


@dataclasses.dataclass(frozen=True)
class Preprocessing:
    """What is done to the trials before any method sees them, in the order of the fields.

    Attributes:
        band_hz: pass band, or None for no filter.
        filter: "butterworth" or "fir", both of zero phase.
        order: order of the Butterworth filter, which is applied forwards and backwards.
        standardize: "trial" is exponential moving standardisation, started anew in each trial; "session" gives each
            channel one mean and scale per session; "none" only converts volts to microvolts.
        decay: share of the moving mean and variance that is kept from one sample to the next.
        align: Euclidean alignment per session (He and Wu, 2020).
        causal: for live use. The filter runs forwards only, and a session's scale and alignment come from the trials
            up to and with the present one.
    """

    band_hz: Band | None = (4.0, 38.0)
    filter: Literal["butterworth", "fir"] = "butterworth"
    order: int = 3
    standardize: Literal["trial", "session", "none"] = "trial"
    decay: float = 0.999
    align: bool = False
    causal: bool = False

    def __post_init__(self) -> None:
        if not 0 < self.decay < 1:
            raise JeegError(f"preprocess.decay must lie between 0 and 1, not {self.decay}.")
        if self.order < 1:
            raise JeegError(f"preprocess.order must be at least 1, not {self.order}.")

    @property
    def per_session(self) -> bool:
        """Whether a trial's result depends on the other trials of its session."""
        return self.standardize == "session" or self.align


def preprocess(trials: Trials, settings: Preprocessing) -> Trials:
    """Applies `settings`. Labels play no part."""
    signals = trials.signals
    if settings.band_hz is not None and settings.causal:
        signals = _blockwise(lambda block: CausalFilter(settings, trials.sfreq)(block), signals)
    elif settings.band_hz is not None and settings.filter == "fir":
        signals = fir_bandpass(signals, trials.sfreq, settings.band_hz)
    elif settings.band_hz is not None:
        signals = butterworth_bandpass(signals, trials.sfreq, settings.band_hz, settings.order)
    if settings.causal:
        return trials.replace(
            signals=_by_session(lambda own: np.stack(list(map(RunningScale(settings), own))), signals, trials)
        )
    if settings.standardize == "trial":
        signals = moving_standardize(signals, settings.decay)
    elif settings.standardize == "session":
        signals = _by_session(standardize, signals, trials)
    else:
        signals = signals * np.float32(1e6)
    if settings.align:
        signals = _by_session(euclidean_align, signals, trials)
    return trials.replace(signals=signals)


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

    def __init__(self, settings: Preprocessing) -> None:
        self.settings, self._count = settings, 0
        self._mean: Any = 0.0
        self._second: Any = 0.0

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        """The next band-passed (channel, time) trial."""
        if self.settings.standardize == "trial":
            trial = moving_standardize(trial, self.settings.decay)
        trial = trial.astype(np.float64) * (1.0 if self.settings.standardize == "trial" else 1e6)
        if self.settings.per_session:
            self._count += 1
            self._mean += (trial.mean(1, keepdims=True) - self._mean) / self._count
            self._second += (trial @ trial.T / trial.shape[1] - self._second) / self._count
            covariance = self._second - self._mean * self._mean.T
            if self.settings.standardize == "session":
                spread = np.sqrt(np.maximum(np.diag(covariance), 0))[:, None]
                trial, covariance = _divide(trial - self._mean, spread), _divide(covariance, spread * spread.T)
            if self.settings.align:
                trial = inverse_sqrt(covariance) @ trial
        return trial.astype(np.float32)


def butterworth_bandpass(signals: np.ndarray, sfreq: float, band_hz: Band, order: int = 3) -> np.ndarray:
    """Zero-phase Butterworth band-pass."""
    check_band(band_hz, sfreq)
    sections = scipy.signal.butter(order, band_hz, btype="bandpass", fs=sfreq, output="sos")
    padding = min(round(sfreq), signals.shape[-1] - 1)  # SciPy's few samples leave a transient in so short a signal
    return _blockwise(lambda block: scipy.signal.sosfiltfilt(sections, block, padlen=padding), signals)


def fir_bandpass(signals: np.ndarray, sfreq: float, band_hz: Band, transition_hz: float = 2.0) -> np.ndarray:
    """Zero-phase Hamming-window band-pass whose transition bands lie outside `band_hz`, as MNE's do."""
    taps = fir_taps(sfreq, band_hz, transition_hz)
    half = len(taps) // 2

    def convolve(block: np.ndarray) -> np.ndarray:
        block = block - block.mean(-1, keepdims=True)  # the stop band alone would let through 0.2% of a DC offset
        padded = np.pad(block, [(0, 0), (half, half)], mode="reflect")
        return scipy.signal.fftconvolve(padded, taps[None], mode="valid", axes=-1)

    return _blockwise(convolve, signals)


def fir_taps(sfreq: float, band_hz: Band, transition_hz: float = 2.0) -> np.ndarray:
    """The odd number of taps of `fir_bandpass`."""
    check_band(band_hz, sfreq)
    low, high = band_hz
    transition_hz = min(transition_hz, low, sfreq / 2 - high)
    edges = (low - transition_hz / 2, high + transition_hz / 2)
    return scipy.signal.firwin(round(3.3 * sfreq / transition_hz) | 1, edges, pass_zero=False, fs=sfreq)


def split_band(band_hz: Band, count: int) -> tuple[Band, ...]:
    """`count` adjoining bands of equal width."""
    return tuple(itertools.pairwise(np.linspace(*band_hz, count + 1).tolist()))


def check_band(band_hz: Band, sfreq: float) -> None:
    """Refuses a band that a signal at `sfreq` cannot hold."""
    low, high = band_hz
    if not 0 < low < high:
        raise JeegError(f"A band is (low, high) in Hz with 0 < low < high, not {band_hz}.")
    if high >= sfreq / 2:
        raise JeegError(
            f"The band {low:g}-{high:g} Hz reaches the Nyquist frequency of data at {sfreq:g} Hz. "
            f"Keep preprocess.band_hz and the method's bands below {sfreq / 2:g} Hz."
        )


def moving_standardize(signals: np.ndarray, decay: float = 0.999) -> np.ndarray:
    """Exponential moving standardisation from each signal's own mean and variance (Zhao et al., 2021, eq. 1-3)."""

    def moving(values: np.ndarray, start: np.ndarray) -> np.ndarray:
        return scipy.signal.lfilter([1 - decay], [1, -decay], values, zi=decay * start[:, None])[0]

    def apply(block: np.ndarray) -> np.ndarray:
        centred = block - moving(block, block.mean(-1))
        return _divide(centred, np.sqrt(moving(centred**2, block.var(-1))))

    return _blockwise(apply, signals)


def standardize(signals: np.ndarray) -> np.ndarray:
    """Gives each channel of (trial, channel, time) a mean of 0 and a variance of 1 over all trials."""
    centred = signals - signals.mean((0, 2), keepdims=True, dtype=np.float64)
    return _divide(centred, centred.std((0, 2), keepdims=True)).astype(np.float32)


def euclidean_align(signals: np.ndarray) -> np.ndarray:
    """Whitens (trial, channel, time) so that the trials' mean covariance is the identity."""
    return (inverse_sqrt(covariances(signals).mean(0)) @ signals).astype(np.float32)


def covariances(signals: np.ndarray) -> np.ndarray:
    """The covariance of each (channel, time) signal, in float64."""
    result = np.empty(signals.shape[:-1] + signals.shape[-2:-1])
    for i, trial in enumerate(signals):
        centred = trial - trial.mean(-1, keepdims=True, dtype=np.float64)
        result[i] = centred @ centred.swapaxes(-1, -2) / trial.shape[-1]
    return result


def inverse_sqrt(matrix: np.ndarray) -> np.ndarray:
    """Inverse square root of a covariance. Directions that hold no signal, as after an average reference, give 0."""
    values, vectors = np.linalg.eigh(matrix)
    scale = np.where(values > _RANK_TOLERANCE * values.max(), np.abs(values), np.inf) ** -0.5
    return (vectors * scale) @ vectors.T


def resample(trials: Trials, sfreq: float) -> Trials:
    """Polyphase resampling. The first sample keeps its time."""
    if sfreq == trials.sfreq:
        return trials
    if not 0 < sfreq < np.inf:
        raise JeegError(f"The sampling rate must be a positive number of Hz, not {sfreq}.")
    ratio = Fraction(sfreq / trials.sfreq).limit_denominator(4096)

    def apply(block: np.ndarray) -> np.ndarray:
        mean = block.mean(-1, keepdims=True)  # the filter's ripple would turn a DC offset into a tone
        return mean + scipy.signal.resample_poly(
            block - mean, ratio.numerator, ratio.denominator, axis=-1, padtype="line"
        )

    return trials.replace(signals=_blockwise(apply, trials.signals), sfreq=sfreq)


def window(trials: Trials, window_s: tuple[float, float]) -> Trials:
    """The samples from `window_s[0]` up to, and without, `window_s[1]`, in seconds after the cue."""
    first = round((window_s[0] - trials.tmin) * trials.sfreq)
    last = first + round((window_s[1] - window_s[0]) * trials.sfreq)
    if not 0 <= first < last <= trials.signals.shape[2]:
        end = trials.tmin + trials.signals.shape[2] / trials.sfreq
        raise JeegError(f"The window {window_s} s must lie within the trials, which span {trials.tmin:g} to {end:g} s.")
    return trials.replace(signals=trials.signals[..., first:last], tmin=trials.tmin + first / trials.sfreq)


def crops(signals: np.ndarray, sfreq: float, length_s: float, stride_s: float) -> np.ndarray:
    """A view of (trial, channel, time) as overlapping (trial, crop, channel, time)."""
    length, stride = round(length_s * sfreq), round(stride_s * sfreq)
    if not (0 < length <= signals.shape[-1] and stride > 0):
        raise JeegError(
            f"Crops of {length_s:g} s every {stride_s:g} s do not fit trials of {signals.shape[-1] / sfreq:g} s. "
            "Choose a shorter crop or a longer data.window_s."
        )
    return np.lib.stride_tricks.sliding_window_view(signals, length, axis=-1)[..., ::stride, :].swapaxes(1, 2)


def sessions(trials: Trials) -> Iterator[np.ndarray]:
    """The trial indices of each subject's sessions."""
    for subject in trials.subjects:
        own = np.flatnonzero(trials.subject == subject)
        for session in np.unique(trials.session[own]):
            yield own[trials.session[own] == session]


def _by_session(apply: Callable[[np.ndarray], np.ndarray], signals: np.ndarray, trials: Trials) -> np.ndarray:
    result = np.empty_like(signals)
    for index in sessions(trials):
        result[index] = apply(signals[index])
    return result


def _blockwise(apply: Callable[[np.ndarray], np.ndarray], signals: np.ndarray) -> np.ndarray:
    """Runs `apply` on float64 (row, time) blocks, so that a whole cohort is never held in float64."""
    rows = signals.reshape(-1, signals.shape[-1])
    size = max(1, _BLOCK_SAMPLES // rows.shape[1])
    result = np.empty((len(rows), apply(np.zeros((1, rows.shape[1]))).shape[1]), np.float32)

    def fill(start: int) -> None:
        result[start : start + size] = apply(rows[start : start + size].astype(np.float64))

    if 0 < len(rows) <= size:
        fill(0)
    else:
        with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:  # SciPy's filters release the GIL
            list(pool.map(fill, range(0, len(rows), size)))
    return result.reshape(*signals.shape[:-1], result.shape[1])


def _divide(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Division that leaves a flat channel at 0."""
    return values / np.where(scale > 0, scale, 1.0)
