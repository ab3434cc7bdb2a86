"""The stem of ShallowConvNet (Schirrmeister et al., 2017), and the networks built on it."""

import dataclasses
from typing import Any

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.authoring.jobs import Batch, Layout
from jeeg.errors import JeegError
from jeeg.kernels import narrow, stem
from jeeg.kernels.activations import Norm, Statistics
from jeeg.kernels.backend import transpose
from jeeg.kernels.spectra import band_limit
from jeeg.models.layers import Dropout, safe_log
from jeeg.models.normalization import Normalized


@dataclasses.dataclass(frozen=True)
class Pooling:
    """Average pooling in whole bins of the stem: windows of `window` bins, every `stride` bins."""

    bins: stem.Bins
    window: int
    stride: int

    @classmethod
    def of(
        cls, layout: Layout, kernel_s: float, pool_s: float, stride_s: float, split: int = 1, highest_hz: float = 0.0
    ) -> "Pooling":
        """The sizes in seconds, rounded to the rate. `split` bins a stride let crops start between two windows."""
        taps, width = layout.span(kernel_s), layout.span(stride_s / split)
        window = max(1, round(pool_s * layout.sfreq / width))
        count = (layout.samples - taps + 1) // width
        if count < window:
            raise JeegError(
                f"Trials of {layout.samples / layout.sfreq:g} s are shorter than the kernel and the pooling window "
                f"({kernel_s + pool_s:g} s). Lengthen data.window_s."
            )
        return cls(stem.Bins(taps, width, count, band_limit(highest_hz, layout.sfreq)), window, split)

    def starts(self, bins: int) -> np.ndarray:
        """The first bin of each window that fits into `bins` bins."""
        return np.arange(0, bins - self.window + 1, self.stride)

    def matrix(self, starts: Any) -> Any:
        """(window, bin): the matmul that averages the windows which begin at `starts`."""
        offset = np.arange(self.bins.number) - starts[:, None]
        return ((offset >= 0) & (offset < self.window)) * np.float32(1 / self.window)

    def __call__(
        self, values: Float[Array, "bin filter batch"], starts: Any = None
    ) -> Float[Array, "window filter batch"]:
        matrix = self.matrix(self.starts(self.bins.number) if starts is None else starts)
        return (matrix @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


class Stem(nn.Module):
    """Temporal and spatial convolution. Returns the mean square of their output in each bin, and the `mean`."""

    channels: int
    filters: int
    bins: stem.Bins
    literal: bool = False
    biased: bool = True

    @nn.compact
    def __call__(self, batch: Batch | narrow.Rows, *, mean: bool = False) -> stem.Moments:
        glorot = nn.initializers.glorot_uniform
        temporal = self.param("temporal", glorot(), (self.bins.taps, self.filters))
        spatial = self.param("spatial", glorot(), (self.channels, self.filters, self.filters))
        zeros = jnp.zeros((self.filters, 1))
        bias = self.param("bias", lambda key: zeros) if self.biased else zeros  # both layers' biases add up to one
        weights = stem.Weights(temporal, spatial, bias)
        if isinstance(batch, narrow.Rows):
            return (narrow.power(weights, batch, self.bins),)
        return (stem.literal if self.literal else stem.tuned)(weights, batch, self.bins, mean)


def stem_inputs(signals: Any, pooling: Pooling, raw: bool) -> Any:
    """The rows that `Stem` takes: spectra, or the `raw` signals, which literal layers and augmentation need."""
    return signals if raw else stem.transform(signals, pooling.bins)


def _by_trial(values: Float[Array, "window filter batch"]) -> Float[Array, "batch filter*window"]:
    return transpose(transpose(values, (1, 0, 2)).reshape(-1, values.shape[2]), (1, 0))


class ShallowExtractor(nn.Module):
    """ShallowConvNet up to its classifier. Batch normalisation and squaring act on the stem's two moments."""

    stem: Stem
    pooling: Pooling
    dropout: Any

    @nn.compact
    def __call__(self, batch: Batch, *, train: bool) -> Float[Array, "batch feature"]:
        square, mean = self.stem(batch, mean=True)

        def normalized_power(norm: Norm) -> tuple[Array, Statistics]:
            first, second = (moment.mean(0).mean(1) for moment in (mean, square))
            statistics = norm.statistics or (first, second - first**2)
            gain, shift = (values[:, None] for values in norm.affine(statistics))
            return gain**2 * square + shift * (2 * gain * mean + shift), statistics

        power = self.pooling(Normalized(self.stem.filters)(normalized_power, train=train))
        return Dropout(self.dropout)(_by_trial(safe_log(power)), train=train)


class DrdaExtractor(nn.Module):
    """Table I of Zhao et al. (2021)."""

    stem: Stem
    pooling: Pooling
    features: int
    log_power: bool
    dropout: Any

    @nn.compact
    def __call__(self, batch: Batch, *, train: bool) -> Float[Array, "batch feature"]:
        pooled = self.pooling(self.stem(batch, mean=not self.log_power)[-1])
        pooled = Dropout(self.dropout)(_by_trial(safe_log(pooled) if self.log_power else pooled), train=train)
        # Features start small and stay linear: else the centre loss drives them all into one saturated point.
        return nn.Dense(self.features, kernel_init=nn.initializers.variance_scaling(0.01, "fan_in", "normal"))(pooled)
