"""The extractor of EEGNet (Lawhern et al., 2018), whose first block ATCNet shares."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.authoring.jobs import Batch
from jeeg.errors import JeegError
from jeeg.kernels import activations, convolution, lags
from jeeg.kernels.activations import Norm, Statistics
from jeeg.kernels.convolution import Signals
from jeeg.models.layers import Dropout
from jeeg.models.normalization import Normalized, batch_norm

EPSILON = 1e-3


def max_norm(weights: Array, limit: float) -> Array:
    """Shrinks each column that is longer than `limit`."""
    return weights * limit / jnp.sqrt(jnp.maximum(jnp.sum(weights**2, axis=0), limit**2))


def pool(values: Signals, size: int) -> Signals:
    if len(values) < size:
        raise JeegError("The trials are too short for this network's pooling. Lengthen data.window_s.")
    return activations.average(values, size)


def ending(values: Signals, size: int, *, train: bool, literal: bool, offset: Any = 0.0) -> Signals:
    """Batch normalisation, ELU and average pooling of `values` plus an `offset` a channel, inside a compact module."""
    if literal or len(values) < size:
        return pool(activations.elu(batch_norm(values, train=train, epsilon=EPSILON)), size)

    def fused(norm: Norm) -> tuple[Signals, Statistics]:
        mean, variance = activations.batch_statistics(values)
        statistics = norm.statistics or (mean + offset, variance)
        gain, shift = norm.affine(statistics)
        return activations.elu_average(values, gain, shift + gain * offset, size), statistics

    return Normalized(values.shape[1], EPSILON)(fused, train=train)


class Front(nn.Module):
    """Temporal convolution, normalisation, depthwise spatial convolution, normalisation, ELU and average pooling."""

    channels: int
    samples: int
    maps: int
    taps: int
    pool: int
    dropout: Any
    literal: bool
    highest: float = 0.0  # in cycles a sample; 0 for the exact kernel
    depth: int = 2

    @nn.nowrap
    def inputs(self, signals: np.ndarray) -> tuple[np.ndarray, ...]:
        """The rows that it is quickest on. It takes signals too."""
        if self.literal:
            return (signals,)
        padded = np.pad(signals, [(0, 0), (0, 0), ((self.taps - 1) // 2, self.taps // 2)])
        return convolution.transform(padded, self.taps, 1, self.highest), *lags.moments(padded, self.taps)

    @nn.compact
    def __call__(self, batch: Batch, *, train: bool) -> Signals:
        glorot, channels = nn.initializers.glorot_uniform(), self.channels
        data, *moments = (Batch(rows, batch.trials) for rows in jax.tree.leaves(batch.rows))
        temporal = self.param("temporal", glorot, (self.taps, self.maps))
        spatial = max_norm(self.param("spatial", glorot, (channels, self.maps * self.depth)), 1.0)

        def apart(norm: Norm) -> tuple[Any, Statistics]:
            signals = convolution.same(data.take().T, self.taps)
            maps = convolution.choose(self.literal)(signals.reshape(len(signals), 1, -1), temporal[:, None])
            statistics = norm.statistics or (maps.mean((0, 2)), maps.var((0, 2)))
            maps = norm(maps, statistics).reshape(-1, self.maps, channels, len(batch.trials)).repeat(self.depth, axis=1)
            return (jnp.einsum("tfcb,cf->tfb", maps, spatial), 0.0), statistics

        def fused(norm: Norm) -> tuple[Any, Statistics]:
            statistics = norm.statistics or lags.statistics(temporal, *(moment.take() for moment in moments))
            gain, shift = (values.repeat(self.depth) for values in norm.affine(statistics))
            kernel = temporal.repeat(self.depth, axis=1)[:, None] * gain * spatial
            filtered = convolution.first(data, kernel, self.samples, 1, self.highest).whole()
            return (filtered, shift * spatial.sum(0)), statistics

        values, offset = Normalized(self.maps, EPSILON)(fused if moments else apart, train=train)
        values = ending(values, self.pool, train=train, literal=self.literal, offset=offset)
        return Dropout(self.dropout)(values, train=train)


class EegnetExtractor(nn.Module):
    """`Front`, then a separable convolution."""

    front: Front
    taps: int = 16
    pool: int = 8

    @nn.compact
    def __call__(self, batch: Batch, *, train: bool) -> Float[Array, "batch feature"]:
        values, glorot = self.front(batch, train=train), nn.initializers.glorot_uniform()
        maps = values.shape[1]
        kernel = self.param("depthwise", glorot, (self.taps, maps))[..., None] * self.param(
            "pointwise", glorot, (maps, maps)
        )
        values = convolution.choose(self.front.literal)(convolution.same(values, self.taps), kernel)
        values = ending(values, self.pool, train=train, literal=self.front.literal)
        return Dropout(self.front.dropout)(values, train=train).reshape(-1, values.shape[2]).T
