"""Overlap-save convolution written as matmuls with real DFT matrices.

XLA's CPU convolutions are slow to differentiate inside `scan`; matmuls are fast there, and are what a TPU is made for.
A block of `hop + taps - 1` samples gives `hop` outputs. Time counts from the middle of the block, of the kernel and of
the output. The cosines then give the output's even half and the sines its odd half, for half the cost of the whole.
Frequencies lie between the usual ones, so each has both parts. These lie side by side on the channel axis.

A signal that a filter has confined to low frequencies needs only those. Its blocks are fitted by least squares with
waves that lie a little closer than a DFT's, which do not presume that a block repeats, and its output is sampled no
faster than its power needs. That is an approximation; docs/performance.md has its error.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jeeg.authoring.jobs import Batch
from jeeg.kernels.backend import gather, transpose

Spectra = Float[Array, "frequency block*trial 2channel"]
Kernels = tuple[Float[Array, "frequency filter 2channel"], ...]  # for the cosines, and for the sines
Halves = tuple[Float[Array, "sample filter*block*trial"], ...]  # even and odd, from the block's middle onwards

_TRIALS_AT_ONCE = 32
_CLOSER, _RIDGE = 1.08, 1e-3
_WORTHWHILE = 1 / 3  # of the rate: a band that reaches higher leaves too little to save


class Blocks(NamedTuple):
    """`number` blocks, each of which gives `hop` outputs of a kernel of `taps`.

    With `highest`, in cycles a sample, a block holds only frequencies up to that, and gives `points` outputs.
    """

    taps: int
    hop: int
    number: int
    highest: float = 0.0
    points: int = 0

    @classmethod
    def of(
        cls, taps: int, channels: int, outputs: int, unit: int, highest: float = 0.0, share: float = 1.0
    ) -> "Blocks":
        """The cheapest, with an even hop of whole `unit`s. A long one spares the product, a short one the DFT."""
        unit = math.lcm(2, unit)
        hops = range(unit, outputs + unit, unit)
        choices = (cls(taps, hop, -(-outputs // hop), highest, round(share * hop) if highest else 0) for hop in hops)

        def cost(blocks: Blocks) -> float:  # small matmuls, and cutting off a last block's rest, take time too
            waves = 2 * len(blocks.frequencies) if highest else blocks.size
            operations = blocks.number * waves * (blocks.outputs / 2 + 2 * channels + 12)
            return operations + (16 * share * outputs if outputs % blocks.hop else 0)

        return min(choices, key=cost)

    @property
    def size(self) -> int:
        return self.hop + self.taps - 1

    @property
    def outputs(self) -> int:
        return self.points or self.hop

    @property
    def frequencies(self) -> np.ndarray:
        if self.highest:
            return spaced(self.highest, self.size)
        count = -(-self.size // 2)
        return (np.arange(count) + 0.5) / (2 * count)

    @property
    def analysis(self) -> np.ndarray:
        """(frequency x part, sample): the DFT."""
        found = waves(self.frequencies, self.size).reshape(-1, self.size)
        return fitting(found) if self.highest else found

    @property
    def synthesis(self) -> np.ndarray:
        """(output, frequency, part): the inverse DFT."""
        found = waves(self.frequencies, self.outputs, self.hop / self.outputs)
        return np.ascontiguousarray(found.transpose(2, 0, 1)) / np.float32(1 if self.highest else len(found))


def band_limit(highest_hz: float, sfreq: float) -> float:
    """`Blocks.highest` for signals that reach up to `highest_hz`."""
    return highest_hz / sfreq if highest_hz / sfreq <= _WORTHWHILE else 0.0


def waves(frequencies: np.ndarray, samples: int, step: float = 1.0) -> np.ndarray:
    """(frequency, part, sample): cosines and sines, on `samples` about their middle."""
    phase = 2 * np.pi * step * np.outer(frequencies, np.arange(samples) - (samples - 1) / 2)
    return np.stack([np.cos(phase), np.sin(phase)], axis=1).astype(np.float32)


def spaced(width: float, size: int, closer: float = _CLOSER) -> np.ndarray:
    """The frequencies with which a block of `size` samples holds a band from 0 to `width`."""
    return (np.arange(math.ceil(width * size * closer) + 1) + 0.5) / (size * closer)


def fitting(rows: np.ndarray, ridge: float = _RIDGE) -> np.ndarray:
    """The matrix that gives the weights of the waves `rows` (wave, sample) in a block."""
    rows = rows.astype(np.float64)
    return np.linalg.solve(rows @ rows.T + ridge * rows.shape[1] * np.eye(len(rows)), rows).astype(np.float32)


def of_kernel(kernel: Float[Array, "tap channel filter"], blocks: Blocks) -> Kernels:
    """The real matrices that multiply a block's spectrum by the kernel's conjugate, which correlates the two."""
    taps, channels, filters = kernel.shape
    parts = waves(blocks.frequencies, taps).reshape(-1, taps) @ transpose(kernel, (0, 2, 1)).reshape(taps, -1)
    cosine, sine = jnp.unstack(parts.reshape(-1, 2, filters, channels), axis=1)
    return jnp.concatenate([cosine, sine], axis=2), jnp.concatenate([-sine, cosine], axis=2)


def of_trials(signals: np.ndarray, blocks: Blocks, *, ones: bool = False) -> np.ndarray:
    """(trial, channel, time) to rows of (block, frequency, part x channel). `ones` adds a last channel of ones."""
    channels, analysis = signals.shape[1] + ones, blocks.analysis
    result = np.empty((len(signals), blocks.number, len(analysis), channels), np.float32)
    for start in range(0, len(signals), _TRIALS_AT_ONCE):
        part = slice(start, start + _TRIALS_AT_ONCE)
        padded = _padded(signals[part], blocks, ones)
        frames = np.lib.stride_tricks.sliding_window_view(padded, blocks.size, axis=2)[:, :, :: blocks.hop]
        np.matmul(analysis, frames.transpose(0, 2, 3, 1), out=result[part])
    return result.reshape(len(signals), blocks.number, -1, 2 * channels)


def of_batch(signals: Float[Array, "trial channel time"], blocks: Blocks, *, ones: bool = False) -> Spectra:
    """What `fetch` would give for all blocks of `of_trials`, for signals that are made in the step."""
    padded = _padded(signals, blocks, ones)
    frames = jnp.stack([padded[..., block * blocks.hop :][..., : blocks.size] for block in range(blocks.number)])
    spectra = frames.reshape(-1, blocks.size) @ blocks.analysis.T
    spectra = transpose(spectra.reshape(blocks.number * len(signals), padded.shape[1], -1, 2), (2, 0, 3, 1))
    return spectra.reshape(*spectra.shape[:2], -1)


def _padded(signals: Any, blocks: Blocks, ones: bool) -> Any:
    xp, length = np if isinstance(signals, np.ndarray) else jnp, blocks.number * blocks.hop + blocks.taps - 1
    signals = xp.pad(signals[..., :length], [(0, 0), (0, 0), (0, max(0, length - signals.shape[2]))])
    return xp.pad(signals, [(0, 0), (0, 1), (0, 0)], constant_values=1) if ones else signals


def fetch(batch: Batch, blocks: Int[Array, " block"]) -> Spectra:
    """Some blocks of a batch of rows of `of_trials`."""
    index = jnp.ravel(batch.trials * batch.rows.shape[1] + blocks[:, None])
    return gather(batch.rows, index, 2).swapaxes(0, 1)


def halves(kernels: Kernels, spectra: Spectra, blocks: Blocks) -> Halves:
    """The outputs after a block's middle are the sum of these, and those before it their difference."""
    synthesis = blocks.synthesis[blocks.outputs // 2 :]
    products = (jnp.einsum("foc,fnc->fon", kernel, spectra) for kernel in kernels)
    return tuple(synthesis[..., part] @ product.reshape(len(product), -1) for part, product in enumerate(products))


def kernel_slopes(slopes: Halves, spectra: Spectra, blocks: Blocks) -> Kernels:
    """The transpose of `halves` in its kernels. Autodiff would leave the constants to be transposed in each step."""
    synthesis = blocks.synthesis[blocks.outputs // 2 :]
    products = jnp.hstack([synthesis[..., part].T @ slope for part, slope in enumerate(slopes)])
    both = jnp.einsum("fon,fnc->foc", products.reshape(len(spectra), -1, spectra.shape[1]), spectra)
    return tuple(jnp.split(both, 2, axis=1))


def unfold(before: Array, after: Array) -> Array:
    """Values in the order of time, from those that lead away from a block's middle on either side."""
    return jnp.concatenate([before[::-1], after])


def fold(values: Array) -> tuple[Array, Array]:
    """The sum and the difference of the values after a block's middle and of those before it."""
    before, after = jnp.split(values, 2)
    return after + before[::-1], after - before[::-1]
