import itertools
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats
from sklearn import metrics as sklearn_metrics

from jeeg import JeegError, Trials, statistics
from jeeg.statistics import metrics, topography


def by_subject(values):
    return {str(i): value for i, value in enumerate(values)}


@given(st.integers(0, 1000), st.integers(2, 12))
def test_comparison_equals_scipy(seed, subjects):
    ours, theirs = np.random.default_rng(seed).uniform(size=(2, subjects))
    found = statistics.compare(by_subject(ours), dict(reversed(by_subject(theirs).items())) | {"other": 1.0})
    paired = stats.ttest_rel(ours, theirs)
    assert found.p_t == pytest.approx(paired.pvalue)
    assert found.difference[1:] == pytest.approx(paired.confidence_interval())
    assert found.cohens_d == pytest.approx(paired.statistic / math.sqrt(subjects))
    assert found.p_wilcoxon == pytest.approx(stats.wilcoxon(ours, theirs).pvalue)
    positive = stats.wilcoxon(ours, theirs, alternative="greater").statistic
    assert found.rank_biserial == pytest.approx(4 * positive / (subjects * (subjects + 1)) - 1)
    assert (found.subjects, found.worse) == (subjects, np.sum(ours < theirs))


def test_rounding_breaks_no_tie():
    found = statistics.compare(by_subject([0.1 + 0.2, 0.8, 0.3, 0.9]), by_subject([0.3, 0.7, 0.4, 0.6]))
    sums = [abs(np.dot(signs, [1.5, 1.5, 3])) for signs in itertools.product((-1, 1), repeat=3)]
    assert (found.better, found.worse, found.rank_biserial) == (2, 1, 0.5)
    assert found.p_wilcoxon == pytest.approx(np.mean(np.array(sums) >= 3))


def test_undefined_tests_are_nan():
    one = statistics.compare({"a": 0.9}, {"a": 0.5})
    assert np.isnan([one.p_t, one.p_wilcoxon, one.difference.low]).all()
    assert math.isnan(statistics.compare({"a": 0.9, "b": 0.8}, {"a": 0.8, "b": 0.7}).p_t)
    assert statistics.compare({"a": 0.9, "b": 0.8}, {"a": 0.9, "b": 0.8}).p_t == 1


def test_adjustment_skips_nan():
    assert statistics.adjust([0.01, math.nan, 0.04, 0.03]) == pytest.approx([0.03, math.nan, 0.04, 0.04], nan_ok=True)


@given(st.integers(1, 300), st.integers(2, 5))
def test_chance_threshold_is_the_least_that_guessing_rarely_exceeds(trials, classes):
    right = round(trials * statistics.chance_threshold(trials, 1 / classes))
    tail = [math.comb(trials, k) * (classes - 1) ** (trials - k) / classes**trials for k in range(right, trials + 1)]
    assert sum(tail[1:]) <= 0.05 < sum(tail)


@pytest.mark.parametrize(
    ("function", "arguments", "message"),
    [
        (statistics.compare, ({"a": 1}, {"b": 1}), "no subject in common"),
        (statistics.compare, ({"a": math.nan}, {"a": 1}), "not finite"),
        (statistics.interval, ([1, 2], 95), "between 0 and 1"),
        (statistics.chance_threshold, (100, 4), "1 / classes"),
        (statistics.adjust, ([2],), "from 0 to 1"),
    ],
)
def test_bad_input(function, arguments, message):
    with pytest.raises(JeegError, match=message):
        function(*arguments)


def test_scores_equal_scikit_learn():
    generator = np.random.default_rng(0)
    labels, probabilities = generator.choice(3, 90, p=[0.6, 0.3, 0.1]), generator.uniform(size=(90, 3))
    found, predicted = metrics.score(labels, probabilities), probabilities.argmax(1)
    assert found["kappa"] == pytest.approx(sklearn_metrics.cohen_kappa_score(labels, predicted))
    assert found["balanced_accuracy"] == pytest.approx(sklearn_metrics.balanced_accuracy_score(labels, predicted))


def test_maps_find_a_planted_desynchronisation_and_no_other():
    signals, labels = np.random.default_rng(0).normal(0, 1e-5, (600, 2, 448)), np.arange(600) % 2
    signals[labels == 0, 1, 64:] *= 0.5
    ones = np.ones(600)
    power, baseline = topography.log_power(Trials(signals, labels, ones, ones, ones, "ab", "xy", 128, -0.5))
    assert topography.power_change(power, baseline, labels, 2) == pytest.approx(np.array([[0, -75], [0, 0]]), abs=5)


@pytest.mark.parametrize("sfreq", [100, 160, 250])
def test_the_power_of_a_map_is_that_of_scipys_spectrogram(sfreq):
    signals, ones = np.random.default_rng(0).normal(1e-4, 1e-5, (3, 2, 333)), np.ones(3)
    power, _ = topography.log_power(Trials(signals, [0, 1, 0], ones, ones, ones, "ab", "xy", sfreq))
    hertz, _, density = signal.spectrogram(signals * 1e6, sfreq, "hann", sfreq // 2, 0)
    np.testing.assert_allclose(power, np.log(density[:, :, (hertz >= 8) & (hertz <= 30)].sum(2)).mean(2), atol=1e-4)
