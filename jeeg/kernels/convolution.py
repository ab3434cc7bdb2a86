"""Convolution in time, and Deep ConvNet's block around it. Signals are (time, channel, batch): with the batch last,
every step is a matmul or works on whole rows.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jeeg.kernels import spectra
from jeeg.kernels.backend import transpose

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
    (samples, channels, batch), (taps, _, filters) = signals.shape, kernel.shape
    outputs = samples - taps + 1
    blocks = -(-outputs // max(24, taps))
    hop = max(-(-outputs // blocks), taps - 1 if blocks > 1 else 0)
    size = hop + taps - 1
    if blocks == 1:
        frames = signals
    else:
        rows = jnp.pad(signals, [(0, (blocks + 1) * hop - samples), (0, 0), (0, 0)]).reshape(-1, hop, channels, batch)
        frames = transpose(jnp.concatenate([rows[:-1], rows[1:, : taps - 1]], axis=1), (1, 2, 0, 3))
    transformed = (spectra.dft(size).reshape(-1, size) @ frames.reshape(size, -1)).reshape(
        size // 2 + 1, 2 * channels, -1
    )
    product = spectra.kernel_spectra(kernel, size) @ transformed
    filtered = spectra.inverse_dft(size, hop) @ product.reshape(2 * len(product), -1)
    return transpose(filtered.reshape(hop, filters, blocks, batch), (2, 0, 1, 3)).reshape(-1, filters, batch)[:outputs]


def choose(is_literal: bool) -> Callable[[Signals, Kernel], Signals]:
    return literal if is_literal else tuned


def batch_statistics(signals: Signals) -> Statistics:
    """Each channel's mean and variance."""
    samples, channels, _ = signals.shape
    rows = signals.reshape(samples, -1)
    weights = jnp.full(samples, 1 / samples, signals.dtype)
    mean, square = ((weights @ values).reshape(channels, -1).mean(1) for values in (rows, rows**2))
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


def literal_block(signals: Signals, kernel: Kernel, norm: Norm, pool: int) -> tuple[Signals, Statistics]:
    """Convolution, batch normalisation, ELU and max pooling. Also returns the statistics that were used."""
    filtered = literal(signals, kernel)
    statistics = norm.statistics or (filtered.mean((0, 2)), filtered.var((0, 2)))
    return windows(jax.nn.elu(norm(filtered, statistics)), pool).max(1), statistics


def tuned_block(signals: Signals, kernel: Kernel, norm: Norm, pool: int) -> tuple[Signals, Statistics]:
    """Pools first. Normalisation and ELU keep the order of values once the scale's sign is moved into the kernel."""
    sign = jnp.where(norm.scale < 0, -1.0, 1.0)
    filtered = tuned(signals, kernel * sign)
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
