"""Each tuned path against its literal twin, in value and gradient, with the options that the engine compiles with."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import correlate

from jeeg import methods, preprocessing
from jeeg.authoring.jobs import Batch, Layout
from jeeg.kernels import activations, band_variance, convolution, stem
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
    ("channels", "samples", "bins", "filters", "mean"),
    [(22, 1000, (25, 15, 65), 40, True), (1, 130, (13, 8, 14), 2, False), (3, 99, (6, 1, 94), 3, True)],
)
def test_stem(channels, samples, bins, filters, mean):
    signals, bins, index = noise(9, channels, samples), stem.Bins(*bins), jnp.array([3, 0, 8, 8, 1, 2, 4, 5, 6, 7, 0])
    weights = stem.Weights(noise(bins.taps, 4), noise(channels, 4, filters), 5 * noise(filters, 1))

    def through(kernel, rows):
        return value_and_gradient(lambda weights: kernel(weights, Batch(rows, index), bins, mean), weights)

    for rows in (stem.transform(signals, bins), signals):
        assert_same(through(stem.tuned, rows), through(stem.literal, signals))


@settings(max_examples=6)
@given(st.integers(1, 5), st.integers(1, 30), st.integers(1, 9), st.integers(1, 25), st.integers(0, 5))
def test_stem_at_any_size(channels, taps, width, number, spare):
    signals, bins = noise(2, channels, taps - 1 + width * number + spare), stem.Bins(taps, width, number)
    weights = stem.Weights(noise(taps, 1), noise(channels, 1, 1), noise(1, 1))
    square, mean = compiled(stem.tuned, 2, 3, run_once=True)(
        weights, Batch.of(stem.transform(signals, bins)), bins, True
    )
    filtered = correlate(signals, (weights.spatial[:, 0] * weights.temporal.T)[None], "valid") + weights.bias
    binned = filtered[:, 0, : width * number].reshape(2, number, width)
    assert_same((square[:, 0].T, mean[:, 0].T), ((binned**2).mean(2), binned.mean(2)))


@settings(max_examples=8)
@given(st.integers(1, 40), st.integers(0, 120))
def test_convolution_is_scipys_correlation(taps, more):
    signals, kernel = noise(taps + more, 2, 1), noise(taps, 2, 1)
    expected = correlate(signals[..., 0], kernel[..., 0], "valid")
    np.testing.assert_allclose(compiled(convolution.tuned, run_once=True)(signals, kernel)[..., 0], expected, atol=1e-4)


def test_deep_block_with_scales_of_both_signs():
    def through(block, convolve):
        def forward(signals, kernel, *affine):
            return block(lambda kernel: convolve(signals, kernel), kernel, activations.Norm(*affine, None), 3)

        return value_and_gradient(
            forward, noise(100, 3, 4), noise(10, 3, 6), np.float32([1, -1, 0.5, -2, 1, 3]), noise(6)
        )

    tuned = through(activations.tuned_block, functools.partial(convolution.blockwise, unit=3))
    assert_same(tuned, through(activations.literal_block, convolution.literal))


@pytest.mark.parametrize(("samples", "window", "gated"), [(1000, 250, True), (577, 70, True), (514, 128, False)])
def test_band_variance(samples, window, gated):
    bank, batch = (
        band_variance.Bank(((32, 48), (48, 63)), window, samples),
        Batch(noise(4, 22, samples), jnp.arange(7) % 4),
    )
    weights = band_variance.Gates(*np.float32([0.7, 0.3, -1.2, 0.4])) if gated else None, noise(2, 22, 5)
    twins = (band_variance.tuned, band_variance.literal)
    tuned, literal = (value_and_gradient(lambda *w, twin=twin: twin(batch, *w, bank), *weights) for twin in twins)
    assert_same(tuned, literal)
    prepared = batch._replace(rows=band_variance.transform(batch.rows))
    assert_same(value_and_gradient(lambda *w: band_variance.tuned(prepared, *w, bank), *weights), literal)


def test_the_traced_filter_bank_is_the_fir_bandpass():
    signals, bands = noise(2, 3, 400), ((4.0, 10.0), (32.0, 38.0))
    bank = FilterBank(bands, 128, 400)
    for band, response in zip(bands, bank.responses, strict=True):
        expected = preprocessing.fir_bandpass(signals, 128, band)
        np.testing.assert_allclose(bank.extract(bank.analyze(Batch.of(signals)), response).take(), expected, atol=1e-5)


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
    variables = jax.tree.map(np.abs, random_variables(band, Batch.of(signals), chosen))

    def logits(network, signals, crops):
        inputs = Batch.of(signals), crops

        def forward(params):
            return network.apply({**variables, "params": params}, *inputs, train=False)[1].reshape(6, 2)

        return value_and_gradient(forward, variables["params"])

    assert band.cropping.count == 63
    assert_same(logits(band, signals, chosen), logits(literal, crops, np.zeros(1, int)))
