"""The extractor of Deep ConvNet (Schirrmeister et al., 2017)."""

import functools
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from jeeg.errors import JeegError
from jeeg.kernels import convolution
from jeeg.models.layers import Dropout
from jeeg.models.normalization import Normalized

_FILTERS = (25, 50, 100, 200)
_POOL = 3


class DeepExtractor(nn.Module):
    """Four blocks of convolution, batch normalisation, ELU, max pooling and dropout."""

    taps: int
    dropout: Any
    literal: bool = False

    @nn.compact
    def __call__(self, signals: Float[Array, "batch channel time"], *, train: bool) -> Float[Array, "batch feature"]:
        glorot = nn.initializers.glorot_uniform()
        block = convolution.literal_block if self.literal else convolution.tuned_block
        values = signals.T
        for depth, filters in enumerate(_FILTERS):
            if len(values) - self.taps + 1 < _POOL:
                raise JeegError(
                    f"{signals.shape[-1]} samples are too few for Deep ConvNet's four blocks with kernels of "
                    f"{self.taps}. Lengthen data.window_s, or shorten method.kernel_s."
                )
            if depth:
                kernel = self.param(f"kernel_{depth}", glorot, (self.taps, values.shape[1], filters))
            else:  # nothing stands between the temporal and the spatial convolution, so they are one
                temporal = self.param("temporal", glorot, (self.taps, filters))
                spatial = self.param("spatial", glorot, (values.shape[1], filters, filters))
                kernel = jnp.einsum("km,cmf->kcf", temporal, spatial)
            values = Normalized(filters)(functools.partial(block, values, kernel, pool=_POOL), train=train)
            values = Dropout(self.dropout)(values, train=train)
        return values.reshape(-1, len(signals)).T
