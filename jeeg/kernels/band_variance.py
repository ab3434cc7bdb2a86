"""WDAN's sub-band filters, depthwise spatial convolution and variance layer.

A sub-band keeps the DFT bins of the trial from its lower edge up to, and without, its upper edge.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.kernels.backend import transpose

Signals = Float[Array, "batch channel time"]
Filters = Float[Array, "band channel filter"]
Variances = Float[Array, "batch band filter window"]


class Bank(NamedTuple):
    """`bins` holds each band's first DFT bin and the one after its last; `window` is in samples."""

    bins: tuple[tuple[int, int], ...]
    window: int


def literal(signals: Signals, filters: Filters, bank: Bank) -> Variances:
    """Filters every channel into every band, then mixes the channels."""
    samples = signals.shape[-1]
    frequency = np.arange(samples // 2 + 1)
    masks = np.array([(low <= frequency) & (frequency < high) for low, high in bank.bins])
    bands = jnp.fft.irfft(jnp.fft.rfft(signals)[:, None] * masks[:, None], samples)
    mixed = jnp.einsum("nbct,bcf->nbft", bands, filters)[..., : samples // bank.window * bank.window]
    return mixed.reshape(*mixed.shape[:3], -1, bank.window).var(-1)


def tuned(signals: Signals, filters: Filters, bank: Bank) -> Variances:
    """Never returns to the time axis: a window's variance is a quadratic form in the band's few DFT coefficients."""
    (batch, channels, samples), bands = signals.shape, len(bank.bins)
    analysis, forms = _matrices(bank, samples)
    coefficients = (signals.reshape(-1, samples) @ analysis).reshape(batch, channels, bands, -1)
    mixed = filters.swapaxes(1, 2) @ transpose(coefficients, (2, 1, 0, 3)).reshape(bands, channels, -1)
    projected = jnp.einsum("brk,bnk->brn", *(part.reshape(bands, -1, forms.shape[-1]) for part in (forms, mixed)))
    variances = jnp.sum(projected.reshape(*forms.shape[:3], -1) ** 2, axis=2).reshape(bands, forms.shape[1], -1, batch)
    return variances.transpose(3, 0, 2, 1)


@functools.cache
def _matrices(bank: Bank, samples: int) -> tuple[np.ndarray, np.ndarray]:
    """The DFT (time, band x coefficient), and the forms' roots (band, window, rank, coefficient)."""
    width = max(high - low for low, high in bank.bins)
    waves: np.ndarray = np.zeros((len(bank.bins), samples, 2, width))
    for band, (low, high) in enumerate(bank.bins):
        phase = 2 * np.pi * np.outer(np.arange(samples), np.arange(low, high)) / samples
        waves[band, :, :, : high - low] = np.sqrt(2 / samples) * np.stack([np.cos(phase), np.sin(phase)], axis=1)
    waves = waves.reshape(len(waves), samples, -1)
    parts = waves[:, : samples // bank.window * bank.window].reshape(len(waves), -1, bank.window, 2 * width)
    _, gains, directions = np.linalg.svd((parts - parts.mean(2, keepdims=True)) / bank.window**0.5, full_matrices=False)
    rank = max(
        1, int(np.max(np.sum(gains > 1e-5 * gains.max(), axis=-1)))
    )  # squared, the rest is below float32's reach
    roots = (gains[..., None] * directions)[:, :, :rank]
    return waves.swapaxes(0, 1).reshape(samples, -1).astype(np.float32), roots.astype(np.float32)
