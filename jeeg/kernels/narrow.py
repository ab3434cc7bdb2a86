"""The shallow stem behind a bank of narrow bands, on only the few waves that a band holds in a block.

A band's filter is folded into the analysis, which is done once. Over a short bin a narrow band is two numbers, whose
squares add up to the bin's power. Both are approximations; docs/performance.md has their error.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jeeg.authoring.jobs import Batch
from jeeg.kernels import spectra
from jeeg.kernels.backend import fence, gather, transpose
from jeeg.kernels.stem import Bins, Weights
from jeeg.preprocessing.filters import Band, fir_bandpass

_SKIRT_HZ, _BLOCK_S, _FORMS = 3.0, 0.9, 2
_CLOSER, _RIDGE = 1.25, 1e-5


class Waves(NamedTuple):
    """Of one band, or with a leading axis of all."""

    of_taps: Float[Array, "frequency*part tap"]
    synthesis: Float[Array, "form*bin frequency*part"]


@dataclasses.dataclass(frozen=True)
class NarrowBank:
    """Stands in for a `FilterBank`."""

    bands_hz: tuple[Band, ...]
    sfreq: float
    samples: int
    bins: Bins

    def __len__(self) -> int:
        return len(self.bands_hz)

    @property
    def worthwhile(self) -> bool:
        """Whether the bands are narrow enough for two numbers a bin, and those are fewer than its samples."""
        widest = max(high - low for low, high in self.bands_hz)
        return self.bins.width > _FORMS and widest * self.bins.width / self.sfreq <= 0.15

    @property
    def _blocks(self) -> spectra.Blocks:
        number = max(1, round(self.bins.number * self.bins.width / self.sfreq / _BLOCK_S))
        return spectra.Blocks(self.bins.taps, self.bins.width * -(-self.bins.number // number), number)

    def _frequencies(self, band_hz: Band) -> np.ndarray:
        """As many for each band."""
        reach_hz, middle_hz = max(high - low for low, high in self.bands_hz) / 2 + _SKIRT_HZ, sum(band_hz) / 2
        found = spectra.spaced(2 * reach_hz / self.sfreq, self._blocks.size, _CLOSER)
        return found - found.mean() + middle_hz / self.sfreq

    def analyze(self, batch: Batch) -> Batch:
        """Of rows of `prepare`, or of signals that were made in the step."""
        return Batch.of(self.prepare(batch.take())) if batch.rows.ndim == 3 else batch

    def extract(self, batch: Batch, response: tuple[Any, "Waves"]) -> "Rows":
        return Rows(gather(batch.rows, batch.trials * len(self.bands_hz) + response[0], 2), response[1])

    def prepare(self, signals: Any) -> Any:
        """(trial, band, block, frequency, part x channel) from (trial, channel, time)."""
        found = signals.reshape(-1, self.samples) @ _analysis(self)
        found = found.reshape(*signals.shape[:2], len(self.bands_hz), self._blocks.number, -1).transpose(0, 2, 3, 4, 1)
        return found.reshape(*found.shape[:3], -1, 2 * signals.shape[1])

    @property
    def responses(self) -> tuple[np.ndarray, Waves]:
        width, parts = self.bins.width, list[Any]()
        for band in self.bands_hz:
            frequencies = self._frequencies(band)
            within = spectra.waves(np.linspace(*band, 9) / self.sfreq, width).reshape(-1, width)
            forms = np.linalg.svd(within)[2][:_FORMS] / np.float32(width**0.5)
            samples = spectra.waves(frequencies, self._blocks.hop).reshape(2 * len(frequencies), -1, width)
            synthesis = np.einsum("rw,fbw->rbf", forms, samples).reshape(-1, len(samples))
            parts.append((spectra.waves(frequencies, self.bins.taps).reshape(len(samples), -1), synthesis))
        return np.arange(len(parts), dtype=np.int32), Waves._make(np.stack(each) for each in zip(*parts, strict=True))


@functools.lru_cache(maxsize=4)
def _analysis(bank: NarrowBank) -> np.ndarray:
    """(time, band x block x frequency x part). A last block that runs over the end is fitted on what there is."""
    blocks, columns = bank._blocks, []
    for band in bank.bands_hz:
        response = fir_bandpass(np.eye(bank.samples), bank.sfreq, band)
        rows = spectra.waves(bank._frequencies(band), blocks.size).reshape(-1, blocks.size)
        for block in range(blocks.number):
            part = response[:, block * blocks.hop :][:, : blocks.size]
            columns.append(part @ spectra.fitting(rows[:, : part.shape[1]], _RIDGE).T)
    return np.hstack(columns)


class Rows(NamedTuple):
    """A batch in one band."""

    spectra: Float[Array, "trial block frequency 2channel"]
    waves: Waves


def power(weights: Weights, rows: Rows, bins: Bins) -> Float[Array, "bin filter batch"]:
    """The mean square of the stem's output in each bin. It has no bias."""
    (size, blocks, count, _), filters = rows.spectra.shape, weights.spatial.shape[2]
    spatial = transpose(weights.spatial, (1, 2, 0)).reshape(weights.temporal.shape[1], -1)
    cosine, sine = jnp.unstack(
        ((rows.waves.of_taps @ weights.temporal) @ spatial).reshape(count, 2, filters, -1), axis=1
    )
    kernel = jnp.concatenate(
        [jnp.concatenate([cosine, sine], axis=2), jnp.concatenate([-sine, cosine], axis=2)], axis=1
    )
    data = transpose(rows.spectra, (2, 1, 0, 3)).reshape(count, blocks * size, -1)
    outputs = rows.waves.synthesis @ jnp.einsum("foc,fnc->fon", kernel, data).reshape(2 * count, -1)
    first, second = fence(jnp.split(outputs, _FORMS))
    found = transpose(fence(first**2 + second**2).reshape(-1, filters, blocks, size), (2, 0, 1, 3))
    return found.reshape(-1, filters, size)[: bins.number]
