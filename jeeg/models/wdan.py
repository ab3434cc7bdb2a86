"""The extractor of WDAN (She et al., 2023, table I)."""

from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jeeg.kernels import band_variance
from jeeg.kernels.band_variance import Bank, Signals
from jeeg.models.layers import Dropout, safe_log


class Attention(nn.Module):
    """CBAM (Woo et al., 2018) on the paper's input, which is one feature map of channel x time."""

    @nn.compact
    def __call__(self, signals: Signals) -> Signals:
        # With one hidden unit, a negative first weight would leave the ReLU dead from the start.
        hidden, output = self.param("channel", lambda _: jnp.array([1.0, 0.0]))
        pooled = jnp.stack([signals.mean((1, 2)), signals.max((1, 2))])
        signals = signals * nn.sigmoid(jnp.sum(output * nn.relu(hidden * pooled), axis=0))[:, None, None]  # eq. 1
        # Over a single map, the mean and the maximum are the map itself.
        of_mean, of_maximum, bias = self.param("spatial", nn.initializers.zeros, (3,))
        return signals * nn.sigmoid((of_mean + of_maximum) * signals + bias)  # eq. 2


class WdanExtractor(nn.Module):
    """Attention, sub-bands, `depth` spatial filters a band, the variance in each window, and a dense layer."""

    bank: Bank
    depth: int
    features: int
    attention: bool
    log_variance: bool
    dropout: Any
    literal: bool = False

    @nn.compact
    def __call__(self, signals: Signals, *, train: bool) -> Float[Array, "batch feature"]:
        if self.attention:
            signals = 4 * Attention()(signals)  # both gates start at a half
        bands, channels = len(self.bank.bins), signals.shape[1]
        # A band holds its share of the power, so this spread starts the variances near 1.
        filters = self.param(
            "spatial", nn.initializers.normal((bands / channels) ** 0.5), (bands, channels, self.depth)
        )
        variances = (band_variance.literal if self.literal else band_variance.tuned)(signals, filters, self.bank)
        values = (safe_log(variances) if self.log_variance else variances).reshape(len(signals), -1)
        return nn.Dense(self.features)(Dropout(self.dropout)(values, train=train))
