"""Convolution in time. Signals are (time, channel, batch): with the batch last, every step is a matmul or works on
whole rows.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jeeg.authoring.jobs import Batch
from jeeg.kernels import spectra
from jeeg.kernels.backend import each

Signals = Float[Array, "time channel batch"]
Kernel = Float[Array, "tap channel filter"]

_SHORTEST_HOP = 24


class Blockwise(NamedTuple):
    """A convolution's output, not yet made, so that what follows can act on each block while it is in the cache."""

    blocks: spectra.Blocks
    outputs: int
    items: Any  # one a block
    compute: Callable[[Any], Signals]

    def map(self, function: Callable[[Signals, Int[Array, ""]], Any]) -> Any:
        """Stacks `function(block, valid)`. The samples from `valid` on lie beyond the output's end."""
        valid = self.outputs - self.blocks.hop * np.arange(self.blocks.number)
        return each(lambda item, valid: function(self.compute(item), valid), self.items, valid)

    def whole(self) -> Signals:
        return jax.lax.collapse(each(self.compute, self.items), 0, 2)[: self.outputs]


def literal(signals: Signals, kernel: Kernel) -> Signals:
    """A convolution without padding, as deep learning means it: a correlation."""
    return jax.lax.conv_general_dilated(signals, kernel, (1,), "VALID", dimension_numbers=("WCN", "WIO", "WCN"))


def tuned(signals: Signals, kernel: Kernel) -> Signals:
    """The same by overlap-save, which takes a half to a third of the operations at Deep ConvNet's sizes."""
    return blockwise(signals, kernel).whole()


def choose(is_literal: bool) -> Callable[[Signals, Kernel], Signals]:
    return literal if is_literal else tuned


def blockwise(signals: Signals, kernel: Kernel, unit: int = 1) -> Blockwise:
    """`tuned` in blocks of whole `unit`s."""
    (samples, channels, batch), taps = signals.shape, len(kernel)
    outputs, frames = samples - taps + 1, signals[None]
    count = -(-outputs // max(_SHORTEST_HOP, taps))
    hop = unit * -(-max(-(-outputs // count), taps - 1 if count > 1 else 0) // unit)
    blocks = spectra.Blocks(taps, hop, -(-outputs // hop))
    if blocks.number > 1:
        rows = jnp.pad(signals, [(0, (blocks.number + 1) * hop - samples), (0, 0), (0, 0)])
        rows = rows.reshape(-1, hop, channels, batch)
        frames = jnp.concatenate([rows[:-1], rows[1:, : taps - 1]], axis=1)
    weights = jnp.concatenate(spectra.of_kernel(kernel, blocks), axis=1)

    def one_block(frame: Array) -> Signals:
        transformed = _times(blocks.analysis[:, : len(frame)], frame.reshape(len(frame), -1))
        product = weights @ transformed.reshape(len(weights), -1, batch)
        return _times(blocks.synthesis.reshape(hop, -1), product.reshape(2 * len(weights), -1)).reshape(hop, -1, batch)

    return Blockwise(blocks, outputs, frames, one_block)


def _times(matrix: np.ndarray, values: Array) -> Array:
    """`matrix @ values`. Autodiff would leave the matrix to be transposed in each step, by a slower matmul."""
    return jax.custom_gradient(lambda values: (matrix @ values, lambda slope: matrix.T @ slope))(values)


def transform(signals: np.ndarray, taps: int, unit: int = 1, highest: float = 0.0) -> np.ndarray:
    """The rows that `first` takes, made once from (trial, channel, time). `highest` is as in `Blocks`."""
    outputs = signals.shape[2] - taps + 1
    return spectra.of_trials(signals, spectra.Blocks.of(taps, signals.shape[1], outputs, unit, highest))


def first(batch: Batch, kernel: Kernel, outputs: int, unit: int = 1, highest: float = 0.0) -> Blockwise:
    """`blockwise` as a network's first layer, on rows of `transform`. Differentiable in the kernel, not in the data."""
    blocks = spectra.Blocks.of(len(kernel), kernel.shape[1], outputs, unit, highest)
    kernels, batch = spectra.of_kernel(kernel, blocks), Batch(jnp.asarray(batch.rows), batch.trials)

    def one_block(block: Array) -> Signals:
        return _first(blocks, kernels, batch, block[None]).reshape(blocks.hop, -1, len(batch.trials))

    return Blockwise(blocks, outputs, jnp.arange(blocks.number), one_block)


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _first(blocks: spectra.Blocks, kernels: spectra.Kernels, batch: Batch, block: Array) -> Array:
    even, odd = spectra.halves(kernels, spectra.fetch(batch, block), blocks)
    return spectra.unfold(even - odd, even + odd)


def _first_backward(blocks: spectra.Blocks, saved: Any, slope: Array) -> Any:
    """Fetching a block again is quicker than keeping it."""
    return spectra.kernel_slopes(spectra.fold(slope), spectra.fetch(*saved), blocks), None, None


_first.defvjp(lambda *arguments: (_first(*arguments), arguments[2:]), _first_backward)


def same(signals: Signals, taps: int) -> Signals:
    """Pads with zeros so that a convolution keeps the length."""
    return jnp.pad(signals, [((taps - 1) // 2, taps // 2), (0, 0), (0, 0)])
