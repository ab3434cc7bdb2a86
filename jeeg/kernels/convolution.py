"""Convolution in time, and Deep ConvNet's block around it. Signals are (time, channel, batch): with the batch last,
every step is a matmul or works on whole rows.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.jobs import Batch
from jeeg.kernels import spectra
from jeeg.kernels.backend import each, transpose

Signals = Float[Array, "time channel batch"]
Kernel = Float[Array, "tap channel filter"]
Statistics = tuple[Float[Array, " filter"], Float[Array, " filter"]]


class Norm(NamedTuple):
    """Batch normalisation. Without `statistics` (mean and variance) it takes those of the batch."""

    scale: Float[Array, " filter"]
    bias: Float[Array, " filter"]
    statistics: Statistics | None
    epsilon: float = 1e-5

    def affine(self, statistics: Statistics) -> tuple[Array, Array]:
        """The gain and the shift that it comes down to."""
        gain = self.scale * jax.lax.rsqrt(statistics[1] + self.epsilon)
        return gain, self.bias - gain * statistics[0]

    def __call__(self, signals: Signals, statistics: Statistics) -> Signals:
        gain, shift = self.affine(statistics)
        return signals * gain[:, None] + shift[:, None]


def literal(signals: Signals, kernel: Kernel) -> Signals:
    """A convolution without padding, as deep learning means it: a correlation."""
    return jax.lax.conv_general_dilated(signals, kernel, (1,), "VALID", dimension_numbers=("WCN", "WIO", "WCN"))


def tuned(signals: Signals, kernel: Kernel) -> Signals:
    """The same by overlap-save, which takes a half to a third of the operations at Deep ConvNet's sizes."""
    (samples, channels, batch), taps = signals.shape, len(kernel)
    blocks, hop = _blocks(samples - taps + 1, taps)
    size, frames = hop + taps - 1, signals[None]
    if blocks > 1:
        rows = jnp.pad(signals, [(0, (blocks + 1) * hop - samples), (0, 0), (0, 0)]).reshape(-1, hop, channels, batch)
        frames = jnp.concatenate([rows[:-1], rows[1:, : taps - 1]], axis=1)
    weights = spectra.kernel_spectra(kernel, size)

    def one_block(frame: Array) -> Signals:
        transformed = spectra.dft(size).reshape(-1, size) @ frame.reshape(size, -1)
        return _to_time(weights @ transformed.reshape(len(weights), -1, batch), size, hop)

    return jax.lax.collapse(each(one_block, frames), 0, 2)[: samples - taps + 1]


def transform(signals: np.ndarray, taps: int) -> np.ndarray:
    """(trial, channel, time) to (trial, block, frequency, part x channel), once before training, for `first`."""
    outputs = signals.shape[2] - taps + 1
    return np.ascontiguousarray(spectra.block_spectra(signals, taps, _blocks(outputs, taps)[1], outputs).swapaxes(1, 2))


def first(batch: Batch, kernel: Kernel, outputs: int) -> Signals:
    """`tuned` as a network's first layer, on rows of `transform`."""
    blocks, hop = _blocks(outputs, len(kernel))
    size, rows = hop + len(kernel) - 1, jnp.asarray(batch.rows)
    weights = spectra.kernel_spectra(kernel, size)

    @functools.partial(jax.checkpoint, prevent_cse=False)  # fetching a block again is quicker than keeping it
    def one_block(block: Array) -> Signals:
        transformed = transpose(rows.at[batch.trials, block].get(mode="promise_in_bounds"), (1, 0, 2))
        return _to_time(jnp.einsum("foc,fnc->fon", weights, transformed), size, hop)

    return jax.lax.collapse(each(one_block, jnp.arange(blocks)), 0, 2)[:outputs]


def _blocks(outputs: int, taps: int) -> tuple[int, int]:
    """The number of blocks, and the outputs of each."""
    blocks = -(-outputs // max(24, taps))
    hop = max(-(-outputs // blocks), taps - 1 if blocks > 1 else 0)
    return -(-outputs // hop), hop


def _to_time(product: Float[Array, "frequency 2filter batch"], size: int, hop: int) -> Signals:
    return (spectra.inverse_dft(size, hop) @ product.reshape(2 * len(product), -1)).reshape(hop, -1, product.shape[2])


def choose(is_literal: bool) -> Callable[[Signals, Kernel], Signals]:
    return literal if is_literal else tuned


def batch_statistics(signals: Signals) -> Statistics:
    """Each channel's mean and variance."""
    samples, channels, _ = signals.shape
    rows = signals.reshape(samples, -1)
    mean, square = (values.mean(0).reshape(channels, -1).mean(1) for values in (rows, rows * rows))
    return mean, jnp.maximum(square - mean**2, 0)


def windows(signals: Signals, size: int) -> Float[Array, "window size channel batch"]:
    """Consecutive windows, for pooling. Samples that fill none are dropped."""
    return signals[: len(signals) // size * size].reshape(-1, size, *signals.shape[1:])


def average(signals: Signals, size: int) -> Signals:
    """Average pooling, as a matmul: its gradient is then one too."""
    parts = windows(signals, size)
    weights = jnp.full((len(parts), 1, size), 1 / size, signals.dtype)
    return (weights @ parts.reshape(*parts.shape[:2], -1)).reshape(-1, *signals.shape[1:])


def same(signals: Signals, taps: int) -> Signals:
    """Pads with zeros so that a convolution keeps the length."""
    return jnp.pad(signals, [((taps - 1) // 2, taps // 2), (0, 0), (0, 0)])


@jax.custom_jvp
def elu(values: Array) -> Array:
    """`jax.nn.elu` with one `exp` in place of `expm1` and `exp`, which is faster."""
    return jnp.where(values > 0, values, jnp.exp(jnp.minimum(values, 0)) - 1)


elu.defjvps(lambda tangent, result, values: tangent * jnp.minimum(result + 1, 1))


def literal_block(
    convolve: Callable[[Kernel], Signals], kernel: Kernel, norm: Norm, pool: int
) -> tuple[Signals, Statistics]:
    """Convolution, batch normalisation, ELU and max pooling. Also returns the statistics that were used."""
    filtered = convolve(kernel)
    statistics = norm.statistics or (filtered.mean((0, 2)), filtered.var((0, 2)))
    return windows(jax.nn.elu(norm(filtered, statistics)), pool).max(1), statistics


def tuned_block(
    convolve: Callable[[Kernel], Signals], kernel: Kernel, norm: Norm, pool: int
) -> tuple[Signals, Statistics]:
    """Pools first. Normalisation and ELU keep the order of values once the scale's sign is moved into the kernel."""
    sign = jnp.where(norm.scale < 0, -1.0, 1.0)
    filtered = convolve(kernel * sign)
    if norm.statistics is None:
        mean, variance = batch_statistics(filtered)
    statistics = norm.statistics or (mean * sign, variance)
    return elu(norm(_maximum(windows(filtered, pool)) * sign[:, None], statistics)), statistics


@jax.custom_vjp
def _maximum(values: Float[Array, "window size channel batch"]) -> Signals:
    return _maximum_forward(values)[0]


def _maximum_forward(values: Array) -> Any:
    largest = values[:, 0]
    for i in range(1, values.shape[1]):
        largest = jnp.maximum(largest, values[:, i])
    return largest, (values, largest)


def _maximum_backward(saved: Any, slope: Array) -> tuple[Array]:
    values, largest = saved
    return (jnp.where(values == largest[:, None], slope[:, None], 0),)


_maximum.defvjp(_maximum_forward, _maximum_backward)
