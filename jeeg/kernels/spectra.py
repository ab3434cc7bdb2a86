"""Overlap-save convolution written as matmuls with real DFT matrices.

XLA's CPU convolutions are slow to differentiate inside `scan`; matmuls are fast there, and are what a TPU is made for.
A block of `hop + taps - 1` samples gives `hop` outputs. Real and imaginary parts lie side by side on the channel axis.
"""

import functools
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.kernels.backend import transpose

_TRIALS_AT_ONCE = 32


@functools.cache
def dft(size: int) -> np.ndarray:
    """(frequency, part, sample): the real and imaginary rows of the one-sided DFT."""
    rows = np.fft.rfft(np.eye(size), axis=0)
    return np.stack([rows.real, rows.imag], axis=1).astype(np.float32)


@functools.cache
def inverse_dft(size: int, hop: int) -> np.ndarray:
    """(sample, frequency x part): from the one-sided spectrum to the first `hop` samples."""
    unit = np.eye(size // 2 + 1)
    columns = np.stack([np.fft.irfft(unit, size, axis=0), np.fft.irfft(1j * unit, size, axis=0)], axis=2)
    return columns[:hop].reshape(hop, -1).astype(np.float32)


def kernel_spectra(kernel: Float[Array, "tap channel filter"], size: int) -> Float[Array, "frequency 2filter 2channel"]:
    """The real matrices that multiply a block's spectrum by the kernel's conjugate, which correlates the two."""
    taps, channels, filters = kernel.shape
    real, imaginary = dft(size)[:, :, :taps].swapaxes(0, 1)
    basis = np.stack([np.stack([real, imaginary], 1), np.stack([-imaginary, real], 1)], 1)
    parts = basis.reshape(-1, taps) @ transpose(kernel, (0, 2, 1)).reshape(taps, -1)
    return transpose(parts.reshape(-1, 2, filters, channels), (0, 2, 1, 3)).reshape(-1, 2 * filters, 2 * channels)


def block_spectra(signals: Any, taps: int, hop: int, outputs: int) -> Any:
    """(trial, channel, time) to (trial, frequency, block, part x channel), in NumPy or in JAX."""
    xp = np if isinstance(signals, np.ndarray) else jnp
    if xp is np and len(signals) > _TRIALS_AT_ONCE:
        result = np.empty((len(signals), *block_spectra(signals[:1], taps, hop, outputs).shape[1:]), np.float32)
        for start in range(0, len(signals), _TRIALS_AT_ONCE):
            part = slice(start, start + _TRIALS_AT_ONCE)
            result[part] = block_spectra(signals[part], taps, hop, outputs)
        return result
    size, blocks = hop + taps - 1, -(-outputs // hop)
    length = blocks * hop + taps - 1
    signals = xp.pad(signals[..., :length], [(0, 0), (0, 0), (0, max(0, length - signals.shape[-1]))])
    frames = xp.stack([signals[..., start : start + size] for start in range(0, blocks * hop, hop)], axis=1)
    spectra = frames.reshape(-1, size) @ dft(size).reshape(-1, size).T
    spectra = spectra.reshape(*frames.shape[:3], -1, 2).transpose(0, 3, 1, 4, 2)
    return spectra.reshape(*spectra.shape[:3], -1)
