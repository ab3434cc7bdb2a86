"""The mean and variance that a temporal convolution would give, without running it on every channel.

EEGNet normalises between its temporal and its spatial convolution, which seems to forbid fusing the two. But the
statistics of a filter `w` are `w'm` and `w'Gw`, where `m` and `G` are moments of the trial's lagged copies.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.kernels.activations import Statistics


def moments(signals: np.ndarray, taps: int) -> tuple[np.ndarray, np.ndarray]:
    """`m` (trial, tap) and `G` (trial, tap, tap) of (trial, channel, time), for a convolution without padding."""
    samples = signals.shape[2] - taps + 1
    count = signals.shape[1] * samples
    first, second = np.empty((len(signals), taps), np.float32), np.empty((len(signals), taps, taps), np.float32)

    def sliding(values: np.ndarray) -> np.ndarray:
        """Sums of `samples` values from each start: the first sum, then what enters less what leaves."""
        changes = values[:, samples:] - values[:, :-samples]
        return np.cumsum(np.concatenate([values[:, :samples].sum(1, keepdims=True), changes], axis=1), axis=1) / count

    for start in range(0, len(signals), 64):
        part = slice(start, start + 64)
        own = signals[part]
        first[part] = sliding(own.sum(1))
        for lag in range(taps):
            row = np.arange(taps - lag)
            products = np.einsum("nct,nct->nt", own[..., : own.shape[2] - lag], own[..., lag:])
            second[part, row, row + lag] = second[part, row + lag, row] = sliding(products)
    return first, second


def statistics(
    temporal: Float[Array, "tap map"], first: Float[Array, "batch tap"], second: Float[Array, "batch tap tap"]
) -> Statistics:
    """Each map's mean and variance over batch, channel and time."""
    mean, projected = (jnp.matmul(moment.mean(0), temporal, precision="highest") for moment in (first, second))
    return mean, jnp.maximum(jnp.sum(temporal * projected, axis=0) - mean**2, 0)
