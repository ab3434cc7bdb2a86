"""The shallow stem: temporal convolution, spatial convolution, and the mean and mean square over short bins.

Bias, batch normalisation, squaring and average pooling are all functions of those two moments, so the filtered signal
never leaves this file. `literal` is the layers as published. `tuned` multiplies the two kernels into one and applies it
to the data's block spectra, which are computed once before training.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jeeg.jobs import Batch
from jeeg.kernels import spectra
from jeeg.kernels.backend import cacheful, in_turn, transpose

Moments = tuple[Float[Array, "batch filter bin"], Float[Array, "batch filter bin"]]


class Bins(NamedTuple):
    """The stem's sizes: `number` bins of `width` outputs of a kernel of `taps`."""

    taps: int
    width: int
    number: int

    @property
    def hop(self) -> int:
        """Outputs a block. Near twice the kernel, the product with the kernel and the inverse DFT cost least."""
        return self.width * max(1, round(1.8 * self.taps / self.width))


def literal(
    temporal: Float[Array, "tap map"], spatial: Float[Array, "channel map filter"], batch: Batch, bins: Bins
) -> Moments:
    """From signals (trial, channel, time)."""
    layout = ("NHWC", "HWIO", "NHWC")
    convolve = functools.partial(jax.lax.conv_general_dilated, window_strides=(1, 1), dimension_numbers=layout)
    maps = convolve(batch.take()[..., None], temporal[None, :, None], padding="VALID")
    filtered = convolve(maps, spatial[:, None], padding="VALID")[:, 0, : bins.number * bins.width]
    binned = filtered.swapaxes(1, 2).reshape(len(filtered), -1, bins.number, bins.width)
    return binned.mean(-1), (binned**2).mean(-1)


def transform(signals: Any, bins: Bins) -> Any:
    """What `tuned` takes in place of the signals; about 1.6 times their size."""
    return spectra.block_spectra(signals, bins.taps, bins.hop, bins.number * bins.width)


def tuned(
    temporal: Float[Array, "tap map"], spatial: Float[Array, "channel map filter"], batch: Batch, bins: Bins
) -> Moments:
    """From `transform(signals)`. Differentiable in the kernels, not in the data."""
    kernel = spectra.kernel_spectra(jnp.einsum("km,cmf->kcf", temporal, spatial), bins.hop + bins.taps - 1)
    size, filters, blocks = len(batch.trials), spatial.shape[-1], batch.rows.shape[2]
    group = cacheful(size, floats_each=filters * blocks * bins.hop)
    groups = jnp.pad(batch.trials, (0, -size % group)).reshape(-1, group)

    def by_trial(sums: Float[Array, "group bin filter*trial*block"]) -> Float[Array, "batch filter bin"]:
        sums = transpose(sums.reshape(len(groups), -1, filters, group, blocks), (0, 3, 2, 4, 1))
        return sums.reshape(groups.size, filters, -1)[:size, :, : bins.number] / bins.width

    first, second = _sums(bins, kernel, jnp.asarray(batch.rows), groups)
    return by_trial(first), by_trial(second)


def _fetch(rows: Array, trials: Array) -> Float[Array, "frequency trial*block 2channel"]:
    return Batch(rows, trials).take().swapaxes(0, 1).reshape(rows.shape[1], -1, rows.shape[3])


def _forward(bins: Bins, kernel: Array, rows: Array, groups: Array) -> Any:
    to_time = spectra.inverse_dft(bins.hop + bins.taps - 1, bins.hop)

    def one(trials: Array) -> Any:
        product = jnp.einsum("foc,fnc->fon", kernel, _fetch(rows, trials))
        filtered = (to_time @ product.reshape(to_time.shape[1], -1)).reshape(bins.hop // bins.width, bins.width, -1)
        samples = [filtered[:, i] for i in range(bins.width)]  # sums of slices fuse into one pass; `sum` does not
        return (sum(samples), sum(sample**2 for sample in samples)), filtered

    return jax.lax.map(one, groups)


def _backward(bins: Bins, rows: Array, groups: Array, filtered: Array, slopes: Any) -> Array:
    to_time = spectra.inverse_dft(bins.hop + bins.taps - 1, bins.hop)
    frequencies, blocks, channels = rows.shape[1:]
    outputs = 2 * filtered.shape[-1] // (groups.shape[1] * blocks)

    def one(total: Array, arguments: Any) -> tuple[Array, None]:
        trials, filtered, (first, second) = arguments
        slope = (first[:, None] + 2 * second[:, None] * filtered).reshape(bins.hop, -1)
        product = (to_time.T @ slope).reshape(frequencies, outputs, -1)
        return total + jnp.einsum("fon,fnc->foc", product, _fetch(rows, trials)), None

    return jax.lax.scan(one, jnp.zeros((frequencies, outputs, channels), rows.dtype), (groups, filtered, slopes))[0]


# Written out because autodiff would keep the gathered spectra, and pad each slice's slope to the full size.
@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _sums(bins: Bins, kernel: Array, rows: Array, groups: Array) -> Any:
    return _forward(bins, kernel, rows, groups)[0]


def _sums_forward(bins: Bins, kernel: Array, rows: Array, groups: Array) -> Any:
    sums, filtered = in_turn(functools.partial(_forward, bins))(kernel, rows, groups)
    return sums, (rows, groups, filtered)


def _sums_backward(bins: Bins, saved: Any, slopes: Any) -> Any:
    return in_turn(functools.partial(_backward, bins))(*saved, slopes), None, None


_sums.defvjp(_sums_forward, _sums_backward)
