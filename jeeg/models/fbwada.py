"""One band's network of FBWADA (Zhang et al., 2021, table I)."""

import dataclasses
from typing import Any

import flax.linen as nn
import numpy as np
from jaxtyping import Array, Float, Int

from jeeg.authoring.jobs import Batch, Layout
from jeeg.kernels import narrow
from jeeg.kernels.backend import fence, transpose
from jeeg.models.layers import Dropout, safe_log
from jeeg.models.normalization import MOMENTUM
from jeeg.models.shallow import Pooling, Stem


@dataclasses.dataclass(frozen=True)
class Cropping:
    """Crops of `length` bins of the stem's output, every `stride` bins."""

    pooling: Pooling
    length: int
    stride: int

    @classmethod
    def of(cls, layout: Layout, pooling: Pooling, crop_s: float, stride_s: float) -> "Cropping":
        taps, width, count, _ = pooling.bins
        length = np.clip((layout.span(crop_s) - taps + 1) // width, pooling.window, count)
        return cls(pooling, int(length), max(1, round(stride_s * layout.sfreq / width)))

    @property
    def count(self) -> int:
        return (self.pooling.bins.number - self.length) // self.stride + 1


class BandNetwork(nn.Module):
    """The stem runs once a trial, and each crop pools its own share of the result: crops overlap almost wholly."""

    stem: Stem
    cropping: Cropping
    classes: int
    log_power: bool
    dropout: Any

    @nn.compact
    def __call__(
        self, batch: Batch | narrow.Rows, crops: Int[Array, " crop"], *, train: bool
    ) -> tuple[Float[Array, "batch crop feature"], Float[Array, "batch crop class"]]:
        pooling = self.cropping.pooling
        (power,) = self.stem(batch)
        starts = crops[..., None] * self.cropping.stride + pooling.starts(self.cropping.length)
        pooled = pooling(power, starts.ravel())
        pooled = fence(safe_log(pooled)) if self.log_power else pooled
        features = transpose(pooled.reshape(*starts.shape, *power.shape[1:]), (3, 0, 2, 1))
        features = features.reshape(len(features), len(crops), -1)
        hidden = nn.Dense(32, use_bias=False)(Dropout(self.dropout)(features, train=train))
        hidden = nn.leaky_relu(nn.BatchNorm(use_running_average=not train, momentum=MOMENTUM)(hidden))
        return features, nn.Dense(self.classes)(hidden)
