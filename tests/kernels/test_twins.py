"""Each tuned path against its literal twin, in value and gradient, with the options that the engine compiles with."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import correlate

from jeeg import methods, preprocessing
from jeeg.jobs import Batch, Layout
from jeeg.kernels import band_variance, convolution, stem
from jeeg.kernels.backend import compiled
from jeeg.kernels.filter_bank import FilterBank
from jeeg.methods import fbwada
from tests.cohorts import planted


def noise(*shape, seed=0):
    return np.random.default_rng([seed, *shape]).standard_normal(shape).astype(np.float32)


def value_and_gradient(function, *arguments):
    """The outputs, and the gradient of a random mixture of them."""

    def both(*arguments):
        outputs, pull = jax.vjp(function, *arguments)
        return outputs, pull(jax.tree.map(lambda output: jnp.asarray(noise(*output.shape, seed=1)), outputs))

    return compiled(both)(*arguments)


def assert_same(tuned, literal, tolerance=2e-4):
    """Relative to the largest value among the outputs, and among the gradients."""
    for ours, theirs in zip(tuned, literal, strict=True):
        scale = max(np.abs(leaf).max() for leaf in jax.tree.leaves(theirs))
        for one, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
            np.testing.assert_allclose(one, other, atol=tolerance * max(np.abs(other).max(), scale / 100))


@pytest.mark.parametrize(
    ("channels", "samples", "bins", "filters"),
    [(22, 1000, (25, 15, 65), 30), (1, 130, (13, 8, 14), 2), (3, 99, (6, 1, 94), 3)],
)
def test_stem(channels, samples, bins, filters):
    signals, bins, index = noise(9, channels, samples), stem.Bins(*bins), jnp.array([3, 0, 8, 8, 1, 2, 4, 5, 6, 7, 0])
    weights = noise(bins.taps, 4), noise(channels, 4, filters)
    tuned = value_and_gradient(lambda *w: stem.tuned(*w, Batch(stem.transform(signals, bins), index), bins), *weights)
    assert_same(tuned, value_and_gradient(lambda *w: stem.literal(*w, Batch(signals, index), bins), *weights))


@settings(max_examples=8)
@given(st.integers(1, 40), st.integers(0, 120))
def test_convolution_is_scipys_correlation(taps, more):
    signals, kernel = noise(taps + more, 2, 1), noise(taps, 2, 1)
    expected = correlate(signals[..., 0], kernel[..., 0], "valid")
    np.testing.assert_allclose(compiled(convolution.tuned, run_once=True)(signals, kernel)[..., 0], expected, atol=1e-4)


def test_deep_block_with_scales_of_both_signs():
    def through(block, convolve):
        def forward(signals, kernel, *affine):
            return block(lambda kernel: convolve(signals, kernel), kernel, convolution.Norm(*affine, None), 3)

        return value_and_gradient(
            forward, noise(100, 3, 4), noise(10, 3, 6), np.float32([1, -1, 0.5, -2, 1, 3]), noise(6)
        )

    tuned = through(convolution.tuned_block, convolution.tuned)
    assert_same(tuned, through(convolution.literal_block, convolution.literal))


@pytest.mark.parametrize(("samples", "window"), [(1000, 250), (577, 70)])
def test_band_variance(samples, window):
    bank, arguments = band_variance.Bank(((32, 48), (48, 63)), window), (noise(4, 3, samples), noise(2, 3, 5))
    twins = (band_variance.tuned, band_variance.literal)
    assert_same(*(value_and_gradient(lambda *a, twin=twin: twin(*a, bank), *arguments) for twin in twins))


def test_the_traced_filter_bank_is_the_fir_bandpass():
    signals, bands = noise(2, 3, 400), ((4.0, 10.0), (32.0, 38.0))
    bank = FilterBank(bands, 128, 400)
    for band, response in zip(bands, bank.responses, strict=True):
        expected = preprocessing.fir_bandpass(signals, 128, band)
        np.testing.assert_allclose(bank.extract(bank.analyze(signals), response), expected, atol=1e-5)


def random_variables(network, *example):
    shapes = jax.eval_shape(lambda: network.init(jax.random.key(0), *example, train=False))
    return jax.tree.map(lambda leaf: 0.3 * noise(*leaf.shape), shapes)


@pytest.mark.parametrize("name", ["shallow", "deep", "eegnet", "lmda"])
def test_whole_networks_in_training(name):
    trials, sides = planted(subjects=1, sessions=1, trials=6), []
    for literal in (False, True):
        own = methods.get(name).settings(literal=literal)
        network, rows = own.network(Layout.of(trials)), Batch.of(own.prepare(trials))
        variables = random_variables(network, rows)

        def forward(params, network=network, variables=variables, rows=rows):
            keys = {"dropout": jax.random.key(0)}
            return network.apply({**variables, "params": params}, rows, train=True, rngs=keys, mutable="batch_stats")

        sides.append(value_and_gradient(forward, variables["params"]))
    assert_same(*sides, tolerance=3e-3)


def test_dense_crops_are_the_literal_layers_on_each_crop():
    signals, chosen = noise(2, 3, 1125), np.array([0, 17, 62])
    _, band = fbwada.network(fbwada.Settings(filters=4), Layout(3, 1125, 2, 250))
    _, literal = fbwada.network(fbwada.Settings(filters=4, literal=True), Layout(3, 500, 2, 250))
    crops = preprocessing.crops(signals, 250, 2.0, 0.04)[:, chosen].reshape(6, 3, 500)
    variables = jax.tree.map(np.abs, random_variables(band, signals, chosen))

    def logits(network, *inputs):
        def forward(params):
            return network.apply({**variables, "params": params}, *inputs, train=False)[1].reshape(6, 2)

        return value_and_gradient(forward, variables["params"])

    assert band.cropping.count == 63
    assert_same(logits(band, signals, chosen), logits(literal, crops, np.zeros(1, int)))
