"""How far each tuned kernel is from its literal twin on this machine's device, at the sizes of 22 channels of EEG."""

import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from jeeg.authoring.jobs import Batch
from jeeg.kernels import activations, band_variance, convolution, stem
from jeeg.kernels.backend import compiled, matmul_precision

# Rounding can hand a pooling window to another sample, which moves a gradient far more than it moves a value.
TOLERANCES = {"float32": (1e-3, 2e-2), "bfloat16": (3e-2, 2e-1)}  # of values, and of gradients

_TRIALS, _CHANNELS, _SAMPLES = 8, 22, 500


class Gap(NamedTuple):
    """The norm of the twins' difference, over the norm of the literal one's result at the highest precision."""

    kernel: str
    precision: str
    value: float
    gradient: float

    @property
    def small(self) -> bool:
        value, gradient = TOLERANCES[self.precision]
        return self.value <= value and self.gradient <= gradient  # false for NaN too


class _Twins(NamedTuple):
    """Each twin is a function of the weights and of its own form of the data."""

    weights: Any
    literal: Callable[[Any, Any], Any]
    literal_data: Any
    tuned: Callable[[Any, Any], Any]
    tuned_data: Any


def gaps() -> Iterator[Gap]:
    """Each kernel under each value of `train.precision`, compiled as in training."""
    for kernel, make in _KERNELS.items():
        twins = make()
        with jax.default_matmul_precision("highest"):
            expected = _value_and_gradient(twins.literal, twins.weights, twins.literal_data)
        for precision in TOLERANCES:
            with matmul_precision(precision):
                found = _value_and_gradient(twins.tuned, twins.weights, twins.tuned_data)
            yield Gap(kernel, precision, *map(_distance, found, expected))


def _stem() -> _Twins:
    signals, bins = _noise(_TRIALS, _CHANNELS, _SAMPLES), stem.Bins(taps=25, width=15, number=31)
    weights = stem.Weights(_noise(bins.taps, 4), _noise(_CHANNELS, 4, 40), _noise(40, 1))
    literal, tuned = (functools.partial(twin, bins=bins, mean=True) for twin in (stem.literal, stem.tuned))
    return _Twins(weights, literal, Batch.of(signals), tuned, Batch.of(stem.transform(signals, bins)))


def _block() -> _Twins:
    def through(block: Any, convolve: Any, weights: Any, signals: Any) -> Any:
        kernel, scale, bias = weights
        return block(functools.partial(convolve, signals), kernel, activations.Norm(scale, bias, None), 3)[0]

    signals, weights = _noise(_SAMPLES, _CHANNELS, _TRIALS), (_noise(10, _CHANNELS, 25), *_noise(2, 25))
    literal = functools.partial(through, activations.literal_block, convolution.literal)
    tuned = functools.partial(through, activations.tuned_block, functools.partial(convolution.blockwise, unit=3))
    return _Twins(weights, literal, signals, tuned, signals)


def _band_variance() -> _Twins:
    def through(twin: Any, weights: Any, batch: Batch) -> Any:
        gates, filters = weights
        return twin(batch, gates, filters, band_variance.Bank(((16, 24), (24, 32)), 125, _SAMPLES))

    batch = Batch.of(_noise(_TRIALS, _CHANNELS, _SAMPLES))
    weights = band_variance.Gates(*np.array([0.7, 0.3, -1.2, 0.4], np.float32)), _noise(2, _CHANNELS, 6)
    literal, tuned = (functools.partial(through, twin) for twin in (band_variance.literal, band_variance.tuned))
    return _Twins(weights, literal, batch, tuned, batch)


_KERNELS = {"stem": _stem, "convolution block": _block, "band variance": _band_variance}


def _value_and_gradient(function: Callable[[Any, Any], Any], weights: Any, data: Any) -> Any:
    """The outputs, and the gradient of a random mixture of them."""

    def both(weights: Any, data: Any) -> Any:
        outputs, pull = jax.vjp(lambda weights: function(weights, data), weights)
        return outputs, pull(jax.tree.map(lambda output: _noise(*output.shape), outputs))

    return jax.device_get(compiled(both)(weights, data))


def _distance(found: Any, expected: Any) -> float:
    """The largest among the arrays."""
    each = jax.tree.map(lambda ours, theirs: np.linalg.norm(ours - theirs) / np.linalg.norm(theirs), found, expected)
    return float(np.max(jax.tree.leaves(each)))


def _noise(*shape: int) -> Any:
    return np.random.default_rng(shape).standard_normal(shape, np.float32)
