"""Band-pass filters of zero phase. Time is the last axis."""

import itertools
from collections.abc import Callable

import numpy as np
import scipy  # it imports `scipy.signal` on first use, which takes a second

from jeeg.errors import JeegError
from jeeg.threads import in_threads

Band = tuple[float, float]
_BLOCK_SAMPLES = 2**18


def butterworth_bandpass(signals: np.ndarray, sfreq: float, band_hz: Band, order: int = 3) -> np.ndarray:
    """Zero-phase Butterworth band-pass."""
    check_band(band_hz, sfreq)
    sections = scipy.signal.butter(order, band_hz, btype="bandpass", fs=sfreq, output="sos")
    padding = min(round(sfreq), signals.shape[-1] - 1)  # SciPy's few samples leave a transient in so short a signal
    return blockwise(lambda block: scipy.signal.sosfiltfilt(sections, block, padlen=padding), signals)


def fir_bandpass(signals: np.ndarray, sfreq: float, band_hz: Band, transition_hz: float = 2.0) -> np.ndarray:
    """Zero-phase Hamming-window band-pass whose transition bands lie outside `band_hz`, as MNE's do."""
    taps = fir_taps(sfreq, band_hz, transition_hz)
    half = len(taps) // 2

    def convolve(block: np.ndarray) -> np.ndarray:
        block = block - block.mean(-1, keepdims=True)  # the stop band alone would let through 0.2% of a DC offset
        padded = np.pad(block, [(0, 0), (half, half)], mode="reflect")
        return scipy.signal.fftconvolve(padded, taps[None], mode="valid", axes=-1)

    return blockwise(convolve, signals)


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


def blockwise(apply: Callable[[np.ndarray], np.ndarray], signals: np.ndarray) -> np.ndarray:
    """Runs `apply` on float64 (row, time) blocks, so that a whole cohort is never held in float64."""
    rows = signals.reshape(-1, signals.shape[-1])
    size = max(1, _BLOCK_SAMPLES // rows.shape[1])
    result = np.empty((len(rows), apply(np.zeros((1, rows.shape[1]))).shape[1]), np.float32)

    def fill(start: int) -> None:
        result[start : start + size] = apply(rows[start : start + size].astype(np.float64))

    list(in_threads(fill, range(0, len(rows), size)))
    return result.reshape(*signals.shape[:-1], result.shape[1])
