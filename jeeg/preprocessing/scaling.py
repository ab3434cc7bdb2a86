"""Standardisation and alignment."""

import numpy as np
import scipy  # it imports `scipy.signal` on first use, which takes a second

from jeeg.preprocessing.filters import blockwise

_RANK_TOLERANCE = 1e-10
_ALL = slice(None)


def moving_standardize(signals: np.ndarray, decay: float = 0.999) -> np.ndarray:
    """Exponential moving standardisation from each signal's own mean and variance (Zhao et al., 2021, eq. 1-3)."""
    return blockwise(lambda block: MovingStandardizer(decay)(block), signals)


class MovingStandardizer:
    """Exponential moving standardisation of (channel, time) stretches, each of which goes on from the one before.

    It starts from the first one's mean and variance. `stride` is the samples from one's start to the next's, if they
    overlap.
    """

    def __init__(self, decay: float, stride: int | None = None) -> None:
        self._decay, self._stride = decay, stride
        self._start: tuple[np.ndarray, ...] = ()

    def __call__(self, signals: np.ndarray) -> np.ndarray:
        first_mean, first_variance = self._start or (signals.mean(-1), signals.var(-1))
        mean = self._moving(signals, first_mean)
        variance = self._moving((signals - mean) ** 2, first_variance)
        self._start = tuple(values[:, : self._stride][:, -1] for values in (mean, variance))
        return divide(signals - mean, np.sqrt(variance))

    def _moving(self, values: np.ndarray, start: np.ndarray) -> np.ndarray:
        return scipy.signal.lfilter([1 - self._decay], [1, -self._decay], values, zi=self._decay * start[:, None])[0]


def standardize(signals: np.ndarray, reference: np.ndarray | slice = _ALL) -> np.ndarray:
    """Gives each channel of (trial, channel, time) a mean of 0 and a variance of 1 over the trials `reference`."""
    centred = signals - signals[reference].mean((0, 2), keepdims=True, dtype=np.float64)
    return divide(centred, centred[reference].std((0, 2), keepdims=True)).astype(np.float32)


def euclidean_align(signals: np.ndarray, reference: np.ndarray | slice = _ALL) -> np.ndarray:
    """Whitens (trial, channel, time) so that the mean covariance of all trials, or of `reference`, is the identity."""
    whitener = inverse_sqrt(covariances(signals)[reference].mean(0))
    return np.array([whitener @ trial for trial in signals], np.float32)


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


def divide(values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Division that leaves a flat channel at 0."""
    return values / np.where(scale > 0, scale, 1.0)
