"""What follows a convolution: batch normalisation, ELU and pooling, apart and fused."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jeeg.kernels.backend import fence
from jeeg.kernels.convolution import Blockwise, Kernel, Signals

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


def batch_statistics(signals: Signals) -> Statistics:
    """Each channel's mean and variance."""
    mean, square = (_channel_sums(values) / signals[:, 0].size for values in (signals, signals * signals))
    return mean, jnp.maximum(square - mean**2, 0)


def _channel_sums(signals: Signals) -> Float[Array, " channel"]:
    return signals.reshape(len(signals), -1).sum(0).reshape(signals.shape[1], -1).sum(1)  # whole rows first


def windows(signals: Signals, size: int) -> Float[Array, "window size channel batch"]:
    """Consecutive windows, for pooling. Samples that fill none are dropped."""
    return signals[: len(signals) // size * size].reshape(-1, size, *signals.shape[1:])


def average(signals: Signals, size: int) -> Signals:
    """Average pooling, as a matmul: its gradient is then one too."""
    parts = windows(signals, size)
    weights = jnp.full((len(parts), 1, size), 1 / size, signals.dtype)
    return (weights @ parts.reshape(*parts.shape[:2], -1)).reshape(-1, *signals.shape[1:])


@jax.custom_jvp
def elu(values: Array) -> Array:
    """`jax.nn.elu` with one `exp` in place of `expm1` and `exp`, which is faster."""
    return jnp.where(values > 0, values, jnp.exp(jnp.minimum(values, 0)) - 1)


elu.defjvps(lambda tangent, result, values: tangent * jnp.minimum(result + 1, 1))


@functools.partial(jax.custom_vjp, nondiff_argnums=(3,))
def elu_average(signals: Signals, gain: Array, shift: Array, size: int) -> Signals:
    """`average(elu(gain * signals + shift), size)` in one pass, with a gain and a shift for each channel."""
    parts = windows(signals, size)
    total: Any = sum(elu(parts[:, i] * gain[:, None] + shift[:, None]) for i in range(size))
    return fence(total / size)


def _elu_average_backward(size: int, saved: Any, slope: Array) -> Any:
    signals, gain, shift = saved
    inner = jnp.exp(jnp.minimum(windows(signals, size) * gain[:, None] + shift[:, None], 0)) * slope[:, None] / size
    inner = jnp.pad(jax.lax.collapse(fence(inner), 0, 2), [(0, len(signals) % size), (0, 0), (0, 0)])
    return inner * gain[:, None], _channel_sums(inner * signals), _channel_sums(inner)


elu_average.defvjp(lambda *arguments: (elu_average(*arguments), arguments[:3]), _elu_average_backward)


def literal_block(
    convolve: Callable[[Kernel], Signals], kernel: Kernel, norm: Norm, pool: int
) -> tuple[Signals, Statistics]:
    """Convolution, batch normalisation, ELU and max pooling. Also returns the statistics that were used."""
    filtered = convolve(kernel)
    statistics = norm.statistics or (filtered.mean((0, 2)), filtered.var((0, 2)))
    return windows(jax.nn.elu(norm(filtered, statistics)), pool).max(1), statistics


def tuned_block(
    convolve: Callable[[Kernel], Blockwise], kernel: Kernel, norm: Norm, pool: int
) -> tuple[Signals, Statistics]:
    """Pools first. Normalisation and ELU keep the order of values once the scale's sign is moved into the kernel."""
    sign = jnp.where(norm.scale < 0, -1.0, 1.0)
    filtered = convolve(kernel * sign)

    def summarize(block: Signals, valid: Array) -> Any:
        counted = (jnp.arange(len(block)) < valid).astype(block.dtype)
        return _summary(fence(block.reshape(-1, pool, block[0].size)), counted.reshape(-1, pool, 1))

    largest, *sums = filtered.map(summarize)
    largest = fence(largest.reshape(-1, len(sign), largest.shape[2] // len(sign))[: filtered.outputs // pool])
    mean, square = (values.sum(0).reshape(len(sign), -1).mean(1) / filtered.outputs for values in sums)
    statistics = norm.statistics or (mean * sign, jnp.maximum(square - mean**2, 0))
    gain, shift = norm.affine(statistics)
    return elu_average(largest, gain * sign, shift, 1), statistics


@jax.custom_vjp
def _summary(values: Float[Array, "window size row"], counted: Float[Array, "window size 1"]) -> Any:
    """Each window's maximum, and the sum and the sum of squares of all values that are `counted`."""
    samples = [values[window, i] * counted[window, i] for window in range(len(values)) for i in range(values.shape[1])]
    return _largest(values), sum(samples), sum(sample**2 for sample in samples)


def _largest(values: Array) -> Array:
    return functools.reduce(jnp.maximum, [values[:, i] for i in range(values.shape[1])])


def _summary_backward(saved: Any, slopes: Any) -> Any:
    (values, counted), (of_largest, of_sum, of_squares) = fence((saved, slopes))
    chosen = jnp.where(values == fence(_largest(values))[:, None], of_largest[:, None], 0)
    return fence(chosen + counted * (of_sum + 2 * of_squares * values)), None


_summary.defvjp(lambda *arguments: (_summary(*arguments), arguments), _summary_backward)
