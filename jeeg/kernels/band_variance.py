"""WDAN's attention, sub-band filters, depthwise spatial convolution and variance layer.

A sub-band keeps the DFT bins of the trial from its lower edge up to, and without, its upper edge.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from jaxtyping import Array, Float

from jeeg.authoring.jobs import Batch
from jeeg.kernels.backend import cacheful, each, fence, gather, transpose

Signals = Float[Array, "batch channel time"]
Coefficients = Float[Array, "group part band*wave trial*channel"]
Filters = Float[Array, "band channel filter"]
Variances = Float[Array, "batch band filter window"]


class Bank(NamedTuple):
    """`bins` holds each band's first DFT bin and the one after its last; `window` is in `samples`, as a trial is."""

    bins: tuple[tuple[int, int], ...]
    window: int
    samples: int


class Gates(NamedTuple):
    """CBAM (Woo et al., 2018) on one feature map, where the mean and the maximum over the maps are the map itself."""

    hidden: Array
    output: Array
    slope: Array
    bias: Array

    def gain(self, pooled: Float[Array, "batch 2"]) -> Float[Array, " batch"]:
        """Eq. 1, from each trial's mean and maximum."""
        return jax.nn.sigmoid(jnp.sum(self.output * jax.nn.relu(self.hidden * pooled), axis=1))


def literal(batch: Batch, gates: Gates | None, filters: Filters, bank: Bank) -> Variances:
    """Gates the signals, filters every channel into every band, then mixes the channels."""
    signals = batch.take()
    if gates is not None:
        signals = signals * gates.gain(_pooled(signals))[:, None, None]
        signals = signals * jax.nn.sigmoid(gates.slope * signals + gates.bias)  # eq. 2
    samples = signals.shape[-1]
    frequency = np.arange(samples // 2 + 1)
    masks = np.array([(low <= frequency) & (frequency < high) for low, high in bank.bins])
    bands = jnp.fft.irfft(jnp.fft.rfft(signals)[:, None] * masks[:, None], samples)
    mixed = jnp.einsum("nbct,bcf->nbft", bands, filters)[..., : samples // bank.window * bank.window]
    return mixed.reshape(*mixed.shape[:3], -1, bank.window).var(-1)


def transform(signals: Any) -> tuple[Float[Array, "trial piece channel time"], Float[Array, "trial 2"]]:
    """Trials cut into pieces that mirror each other in time, and what the first gate reads of them.

    Each wave of the DFT lies in one signed sum of the pieces.
    """
    xp = np if isinstance(signals, np.ndarray) else jnp
    return xp.stack(_pieces(signals), axis=1), _pooled(signals)


def tuned(batch: Batch, gates: Gates | None, filters: Filters, bank: Bank) -> Variances:
    """Never returns to the time axis: a window's variance is a quadratic form in the band's few DFT coefficients.

    From rows of `transform`, or of signals. Differentiable in the weights, not in the data.
    """
    (pieces, pooled), trials = batch if isinstance(batch.rows, tuple) else Batch.of(transform(batch.take()))
    (bands, channels, _), size, forms = filters.shape, len(trials), _matrices(bank)[1]
    group = cacheful(size, floats_each=channels * bank.samples)
    groups = jnp.pad(trials, (0, -size % group)).reshape(-1, group)
    gains = jnp.ones(groups.size) if gates is None else gates.gain(gather(pooled, groups.ravel()))
    gate = None if gates is None else (gates.slope * gains.reshape(groups.shape), gates.bias)
    coefficients = _coefficients(bank, jnp.asarray(pieces), groups, gate)
    by_band = transpose(coefficients.reshape(*coefficients.shape[:2], bands, -1, group * channels), (2, 1, 3, 0, 4))
    mixed = (by_band.reshape(bands, -1, channels) @ filters).reshape(bands, forms.shape[-1], -1)
    projected = fence((forms.reshape(bands, -1, forms.shape[-1]) @ mixed).reshape(*forms.shape[:3], -1))
    variances = fence(jnp.sum(projected**2, axis=2)).reshape(*forms.shape[:2], groups.size, -1)
    return (transpose(variances, (2, 0, 3, 1)) * gains[:, None, None, None] ** 2)[:size]


@functools.partial(jax.custom_vjp, nondiff_argnums=(0,))
def _coefficients(bank: Bank, pieces: Array, groups: Array, gate: Any) -> Coefficients:
    """Of the trials behind the second gate, which is a slope for each trial and a bias."""
    analysis = _matrices(bank)[0]

    def one(trials: Array, slope: Array | None) -> Array:
        values = _fetch(pieces, trials)
        values = values if slope is None else fence(values * _gate(values, slope, gate[1]))
        return transpose(_sums(values).reshape(len(analysis), -1, analysis.shape[1]) @ analysis, (0, 2, 1))

    return each(one, groups, gate and gate[0])


def _coefficients_backward(bank: Bank, saved: Any, slopes: Coefficients) -> Any:
    """Gating again is quicker than keeping what it gave."""
    (pieces, groups, gate), synthesis = saved, _matrices(bank)[0].swapaxes(1, 2).copy()
    if gate is None:
        return None, None, None

    def one(trials: Array, slope: Array, of_coefficients: Array) -> tuple[Array, Array]:
        values = _fetch(pieces, trials)
        share = _gate(values, slope, gate[1])
        of_gated = _sums(jnp.einsum("pwn,pwt->pnt", of_coefficients, synthesis).reshape(values.shape))
        inner = fence(of_gated * values * share * (1 - share))
        return (inner * values).sum(2).sum(0), inner.sum(2).sum(0)

    of_slope, of_bias = each(one, groups, gate[0], slopes)
    return None, None, (of_slope, of_bias.sum())


_coefficients.defvjp(lambda *arguments: (_coefficients(*arguments), arguments[1:]), _coefficients_backward)


def _fetch(pieces: Array, trials: Array) -> Float[Array, "piece trial channel*time"]:
    count = pieces.shape[1]
    return gather(pieces, trials * count + np.arange(count)[:, None], 2).reshape(count, len(trials), -1)


def _gate(values: Array, slope: Array, bias: Array) -> Array:
    return 0.5 + 0.5 * jnp.tanh(0.5 * (slope[:, None] * values + bias))


def _pooled(signals: Any) -> Any:
    xp = np if isinstance(signals, np.ndarray) else jnp
    return xp.stack([signals.mean((1, 2)), signals.max((1, 2))], axis=1)


def _pieces(values: Any) -> list[Any]:
    """Folds time about its middle, and again if the length is even."""

    def fold(values: Any) -> list[Any]:
        return [side[..., : -(-values.shape[-1] // 2)] for side in (values, values[..., ::-1])]

    return fold(values) if values.shape[-1] % 2 else [piece for half in fold(values) for piece in fold(half)]


def _sums(pieces: Any) -> Any:
    """The signed sums along the first axis. It is its own transpose."""
    return (scipy.linalg.hadamard(len(pieces), np.float32) @ pieces.reshape(len(pieces), -1)).reshape(pieces.shape)


@functools.cache
def _matrices(bank: Bank) -> tuple[np.ndarray, np.ndarray]:
    """The DFT (part, folded time, band x wave), and the forms' roots (band, window, rank, part x wave)."""
    samples = bank.samples
    parts = 2 if samples % 2 else 4
    width = -(-2 * max(high - low for low, high in bank.bins) // parts)
    waves: np.ndarray = np.zeros((len(bank.bins), parts, width, samples))
    for band, (low, high) in enumerate(bank.bins):
        phase = 2 * np.pi * np.outer(np.arange(low, high), np.arange(samples) - (samples - 1) / 2) / samples
        own = np.sqrt(2 / samples) * np.concatenate([np.cos(phase), np.sin(phase)])
        homes = np.linalg.norm(_sums(np.stack(_pieces(own))), axis=2).argmax(0)
        for part in range(parts):
            waves[band, part, : np.sum(homes == part)] = own[homes == part]
    length = _pieces(waves)[0].shape[-1]
    analysis = waves[..., :length].transpose(1, 3, 0, 2).reshape(parts, length, -1).copy()
    if length * parts > samples:  # the last fold met a sample with itself
        analysis[:, -1] /= 2
    waves = waves.reshape(len(waves), -1, samples).swapaxes(1, 2)[:, : samples // bank.window * bank.window]
    waves = waves.reshape(len(waves), -1, bank.window, parts * width)
    _, gains, directions = np.linalg.svd((waves - waves.mean(2, keepdims=True)) / bank.window**0.5, full_matrices=False)
    rank = np.sum(gains > 1e-5 * gains.max(), axis=-1).max()  # squared, the rest is below float32's reach
    return analysis.astype(np.float32), (gains[..., None] * directions)[:, :, : max(1, rank)].astype(np.float32)
