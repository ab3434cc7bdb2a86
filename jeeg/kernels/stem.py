"""The shallow stem: temporal convolution, spatial convolution, bias, and the mean square and mean over short bins.

Batch normalisation, squaring and average pooling are all functions of those two moments, so the filtered signal never
leaves this file. `literal` is the layers as published. `tuned` multiplies the two kernels into one and applies it by
overlap-save. It stops at the halves of each block's output that are even and odd about the block's middle, whose sum
and difference are the samples to either side: see `spectra`.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.authoring.jobs import Batch
from jeeg.kernels import spectra
from jeeg.kernels.backend import cacheful, total, transpose

Moments = tuple[Float[Array, "bin filter batch"], ...]  # the mean square, then the mean if it was asked for


class Bins(NamedTuple):
    """The stem's sizes: `number` bins of `width` outputs of a kernel of `taps`."""

    taps: int
    width: int
    number: int
    highest: float = 0.0  # cycles a sample above which the signals hold next to nothing; 0 if they may

    @property
    def points(self) -> int:
        """The outputs that stand for a bin."""
        return min(self.width, math.ceil(2 * self.highest * self.width)) if self.highest else self.width

    def blocks(self, channels: int) -> spectra.Blocks:
        """Blocks of an even number of bins. A channel counts one and a half times, as each step gathers it too."""
        outputs, share = self.number * self.width, self.points / self.width
        return spectra.Blocks.of(self.taps, 3 * (channels + 1) // 2, outputs, 2 * self.width, self.highest, share)


class Weights(NamedTuple):
    temporal: Float[Array, "tap map"]
    spatial: Float[Array, "channel map filter"]
    bias: Float[Array, "filter 1"]


def literal(weights: Weights, batch: Batch, bins: Bins, mean: bool) -> Moments:
    """From signals (trial, channel, time)."""
    layout = ("NHWC", "HWIO", "NHWC")
    convolve = functools.partial(jax.lax.conv_general_dilated, window_strides=(1, 1), dimension_numbers=layout)
    maps = convolve(batch.take()[..., None], weights.temporal[None, :, None], padding="VALID")
    filtered = convolve(maps, weights.spatial[:, None], padding="VALID")[:, 0, : bins.number * bins.width]
    binned = (filtered.transpose(1, 2, 0) + weights.bias).reshape(bins.number, bins.width, -1, len(filtered))
    return ((binned**2).mean(1), binned.mean(1))[: 1 + mean]


def transform(signals: np.ndarray, bins: Bins) -> np.ndarray:
    """Block spectra, which spare `tuned` from making them in each step. A channel of ones carries the bias."""
    return spectra.of_trials(signals, bins.blocks(signals.shape[1]), ones=True)


def tuned(weights: Weights, batch: Batch, bins: Bins, mean: bool) -> Moments:
    """From rows of `transform`, or of signals. Differentiable in the weights, not in the data."""
    (channels, _, filters), size = weights.spatial.shape, len(batch.trials)
    bias = jnp.broadcast_to(weights.bias.T / bins.taps, (bins.taps, 1, filters))
    kernel = jnp.concatenate([jnp.einsum("km,cmf->kcf", weights.temporal, weights.spatial), bias], axis=1)
    blocks = bins.blocks(channels)
    data: Any = Batch(jnp.asarray(batch.rows), batch.trials)
    group = cacheful(blocks.number, floats_each=filters * size * (blocks.outputs + 2 * len(blocks.frequencies)))
    if batch.rows.ndim == 3:
        data, group = spectra.of_batch(batch.take(), blocks, ones=True), blocks.number

    def in_order(moments: Float[Array, "group bin filter*block*trial"]) -> Float[Array, "bin filter batch"]:
        moments = moments.reshape(*moments.shape[:2], filters, group, size)
        moments = transpose(moments, (0, 3, 1, 2, 4)) if group > 1 else moments
        return moments.reshape(-1, filters, size)[: bins.number]

    plan = _Plan(blocks, group, bins.points, mean)
    return tuple(map(in_order, _moments(plan, spectra.of_kernel(kernel, blocks), data)))


class _Plan(NamedTuple):
    blocks: spectra.Blocks
    group: int  # blocks at a time
    width: int
    mean: bool

    @property
    def groups(self) -> np.ndarray:
        count = self.blocks.number
        return np.pad(np.arange(count), (0, -count % self.group), "edge").reshape(-1, self.group)


def _fetch(data: Batch | spectra.Spectra, group: Array) -> spectra.Spectra:
    return spectra.fetch(data, group) if isinstance(data, Batch) else data


def _forward(plan: _Plan, kernels: spectra.Kernels, data: Any) -> Any:
    def one(group: Array) -> Any:
        halves = spectra.halves(kernels, _fetch(data, group), plan.blocks)
        even, odd = (half.reshape(-1, plan.width, half.shape[1]) for half in halves)
        sides = np.array([-1, 1], np.float32)[:, None, None]
        samples = [even[:, i] + sides * odd[:, i] for i in range(plan.width)]  # sums of slices fuse; `sum` does not
        sums: Any = (sum(sample**2 for sample in samples), sum(samples))[: 1 + plan.mean]
        return tuple(spectra.unfold(*each) / plan.width for each in sums), (even, odd)

    return jax.lax.map(one, plan.groups)


def _backward(plan: _Plan, data: Any, halves: Any, slopes: Any) -> spectra.Kernels:
    def one(group: Array, halves: Any, slopes: Any) -> spectra.Kernels:
        own, other = spectra.fold(slopes[0][:, None] * (2 / plan.width))
        of_mean = spectra.fold(slopes[1][:, None] / plan.width) if plan.mean else (0, 0)
        parts = (own * halves[part] + other * halves[1 - part] + of_mean[part] for part in (0, 1))
        return spectra.kernel_slopes(tuple(jax.lax.collapse(p, 0, 2) for p in parts), _fetch(data, group), plan.blocks)

    return total(one, plan.groups, halves, slopes)


# Written out because autodiff would keep the gathered spectra, and pad each slice's slope to the full size.
@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _moments(plan: _Plan, kernels: spectra.Kernels, data: Any) -> Any:
    return _forward(plan, kernels, data)[0]


def _moments_forward(plan: _Plan, kernels: spectra.Kernels, data: Any) -> Any:
    moments, halves = _forward(plan, kernels, data)
    return moments, (data, halves)


def _moments_backward(plan: _Plan, saved: Any, slopes: Any) -> Any:
    data, halves = saved
    return _backward(plan, data, halves, slopes), None


_moments.defvjp(_moments_forward, _moments_backward)
