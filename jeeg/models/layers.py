"""Layers that several networks share."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jeeg.authoring.jobs import Batch
from jeeg.kernels.backend import fence


class Dropout(nn.Module):
    """Dropout whose rate may be traced. It spends 8 random bits a value, not 32, so the rate moves in 256ths.

    Without a key it drops nothing, which lets batch statistics be gathered as prediction will meet them.
    """

    rate: Any

    @nn.compact
    def __call__(self, values: Array, *, train: bool) -> Array:
        if not train or self.is_initializing() or not (self.has_rng("dropout") or self.has_rng("params")):
            return values
        words = jax.random.bits(self.make_rng("dropout"), (math.ceil(values.size / 4),))
        octets = fence(fence(jax.lax.bitcast_convert_type(fence(words), jnp.uint8)).ravel()).astype(jnp.int32)
        dropped = jnp.floor(256 * jnp.asarray(self.rate, values.dtype) + 0.5).clip(max=255)
        mask = fence(jnp.where(octets >= dropped.astype(jnp.int32), 256 / (256 - dropped), 0))
        return values * fence(mask.ravel()[: values.size].reshape(values.shape))


class MLP(nn.Module):
    """Dense layers with `activation` between them and none after the last."""

    widths: Sequence[int]
    activation: Callable[[Array], Array] = nn.relu
    first_dot: Any = None  # the first layer's `dot_general`

    @nn.compact
    def __call__(self, values: Float[Array, "... feature"]) -> Float[Array, "... output"]:
        for depth, width in enumerate(self.widths[:-1]):
            values = self.activation(nn.Dense(width, dot_general=None if depth else self.first_dot)(values))
        return nn.Dense(self.widths[-1])(values)


class Classified(nn.Module):
    """An extractor and a dense layer: features and logits. A convolution as long as its input is such a layer."""

    extractor: nn.Module
    classes: int

    @nn.compact
    def __call__(self, batch: Batch, *, train: bool) -> tuple[Array, Array]:
        features = self.extractor(batch, train=train)
        return features, nn.Dense(self.classes)(features)


def safe_log(power: Array) -> Array:
    """Log of a power that a flat channel may make 0."""
    return jnp.log(jnp.maximum(power, 1e-6))
