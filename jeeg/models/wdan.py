"""The extractor of WDAN (She et al., 2023, table I)."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jeeg.authoring.jobs import Batch
from jeeg.kernels import band_variance
from jeeg.kernels.band_variance import Bank, Gates
from jeeg.models.layers import Dropout, safe_log


class Attention(nn.Module):
    """The weights of the two gates."""

    @nn.compact
    def __call__(self) -> Gates:
        # With one hidden unit, a negative first weight would leave the ReLU dead from the start.
        hidden, output = self.param("channel", lambda _: jnp.array([1.0, 0.0]))
        of_mean, of_maximum, bias = self.param("spatial", nn.initializers.zeros, (3,))
        return Gates(hidden, output, of_mean + of_maximum, bias)


class WdanExtractor(nn.Module):
    """Attention, sub-bands, `depth` spatial filters a band, the variance in each window, and a dense layer.

    With a `depth` of 0, each channel is the start of one filter.
    """

    bank: Bank
    depth: int
    features: int
    attention: bool
    log_variance: bool
    dropout: Any
    literal: bool = False

    @nn.compact
    def __call__(self, batch: Batch, *, train: bool) -> Float[Array, "batch feature"]:
        gates = Attention()() if self.attention else None
        bands, channels = len(self.bank.bins), jax.tree.leaves(batch.rows)[0].shape[-2]
        # A band holds its share of the power, so this spread starts the variances near 1.
        random = nn.initializers.normal((bands / channels) ** 0.5)
        own = jnp.broadcast_to(bands**0.5 * jnp.eye(channels), (bands, channels, channels))
        filters = self.param("spatial", lambda key: random(key, (bands, channels, self.depth)) if self.depth else own)
        filters = 4 * filters if self.attention else filters  # both gates start at a half
        variances = (band_variance.literal if self.literal else band_variance.tuned)(batch, gates, filters, self.bank)
        values = (safe_log(variances) if self.log_variance else variances).reshape(len(variances), -1)
        return nn.Dense(self.features)(Dropout(self.dropout)(values, train=train))
