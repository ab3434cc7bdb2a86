"""Batch normalisation for signals laid out as (time, channel, batch), in a form that kernels can fuse."""

from collections.abc import Callable
from typing import Any

import flax.linen as nn
import jax.numpy as jnp

from jeeg.kernels.activations import Norm, Statistics, batch_statistics
from jeeg.kernels.convolution import Signals

MOMENTUM = 0.9


class Normalized(nn.Module):
    """Holds the scale, bias and running statistics for `operation(norm) -> (result, statistics used)`."""

    channels: int
    epsilon: float = 1e-5

    @nn.compact
    def __call__(self, operation: Callable[[Norm], tuple[Any, Statistics]], *, train: bool) -> Any:
        scale = self.param("scale", nn.initializers.ones, (self.channels,))
        bias = self.param("bias", nn.initializers.zeros, (self.channels,))
        mean = self.variable("batch_stats", "mean", jnp.zeros, self.channels)
        variance = self.variable("batch_stats", "variance", jnp.ones, self.channels)
        result, statistics = operation(Norm(scale, bias, None if train else (mean.value, variance.value), self.epsilon))
        if train:
            for running, new in zip((mean, variance), statistics, strict=True):
                running.value = MOMENTUM * running.value + (1 - MOMENTUM) * new
        return result


def batch_norm(signals: Signals, *, train: bool, epsilon: float = 1e-5) -> Signals:
    """Plain batch normalisation, inside a compact module."""

    def operation(norm: Norm) -> tuple[Signals, Statistics]:
        statistics = norm.statistics or batch_statistics(signals)
        return norm(signals, statistics), statistics

    return Normalized(signals.shape[1], epsilon)(operation, train=train)
