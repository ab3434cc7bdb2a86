"""The closed forms against MNE, pyRiemann and scikit-learn."""

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st
from mne.decoding import CSP
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from jeeg import methods
from jeeg.data.trials import sessions
from jeeg.features import csp, geometry
from jeeg.preprocessing.scaling import covariances
from jeeg.train.experiment import train
from tests.cohorts import accuracy, outcome_of, planted


def mixed(**sizes):
    """Harder than the planted cohort, so that probabilities are not all 0 or 1."""
    trials = planted(channels=5, seconds=0.3, **sizes)
    signals = np.random.default_rng(0).standard_normal((5, 5)) @ trials.signals
    return trials.replace(signals=signals - signals.mean(2, keepdims=True))


TRIALS = mixed()


def reference(pipeline, values, fold, trials=TRIALS):
    taught = np.concatenate([fold.source, fold.labelled])
    return pipeline.fit(values[taught].astype(float), trials.labels[taught]).predict_proba(
        values[fold.test].astype(float)
    )


def test_csp_has_mnes_filters():
    ours = csp.spatial_filters(csp.class_means(covariances(TRIALS.signals), TRIALS.labels, 2), 4)
    theirs = CSP(4, component_order="alternate").fit(TRIALS.signals.astype(float), TRIALS.labels).filters_[:4].T
    cosines = np.sum(ours * theirs, axis=0) / np.linalg.norm(ours, axis=0) / np.linalg.norm(theirs, axis=0)
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-5)


def test_trcsp_solves_equation_a7():
    means = csp.class_means(covariances(TRIALS.signals), TRIALS.labels, 2)
    penalty = 0.1 * np.trace(means.mean(0)) * np.eye(5)
    for k, ours in enumerate(csp.spatial_filters(means, 2, tikhonov=0.1).T):
        theirs = scipy.linalg.eigh(means[k], means[1 - k] + penalty)[1][:, -1]
        assert abs(ours @ theirs) == pytest.approx(np.linalg.norm(ours) * np.linalg.norm(theirs))


def test_csp_lda_is_mnes_and_scikit_learns():
    outcome = outcome_of("csp_lda", TRIALS, "supervised", filters=4)
    pipeline = make_pipeline(CSP(4, component_order="alternate"), LinearDiscriminantAnalysis("lsqr", "auto"))
    np.testing.assert_allclose(outcome.probabilities, reference(pipeline, TRIALS.signals, outcome.fold), atol=1e-3)


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize("ensemble", ["none", "average", "adaboost", "gradient_boost"])
def test_before_its_first_step_the_network_is_csp_with_logistic_regression(classes, ensemble):
    trials = mixed(classes=classes)
    outcome = outcome_of("csp_retraining", trials, "zero_shot", steps=0, variant="csp", ensemble=ensemble)
    features = np.log((outcome.trained.model["classical"]["filters"][0].T @ trials.signals).var(2))
    expected = reference(LogisticRegression(max_iter=1000), features, outcome.fold, trials)
    np.testing.assert_allclose(outcome.probabilities, expected, atol=3e-3)


@pytest.mark.parametrize(("start", "moved"), [("classical", True), ("frozen_filters", False), ("random", True)])
def test_retraining_lowers_the_loss_and_moves_the_filters_unless_frozen(start, moved):
    trained = outcome_of("csp_retraining", TRIALS, "zero_shot", steps=200, learning_rate=0.01, start=start).trained
    assert trained.curves["loss"][-20:].mean() < trained.curves["loss"][:20].mean()
    assert np.array_equal(trained.model["classical"]["filters"], trained.model["retrained"]["filters"]) != moved


def recentred():
    matrices = Covariances("oas").transform(TRIALS.signals.astype(float))
    for index in sessions(TRIALS):
        mean = TangentSpace().fit(matrices[index]).reference_
        whitener = scipy.linalg.inv(scipy.linalg.sqrtm(mean))
        matrices[index] = whitener @ matrices[index] @ whitener
    return matrices


def test_the_riemannian_baselines_are_pyriemanns():
    outcome = outcome_of("ra_mdm", TRIALS, "supervised")
    np.testing.assert_allclose(outcome.probabilities, reference(MDM(), recentred(), outcome.fold), atol=1e-3)
    outcome = outcome_of("tangent_space", TRIALS, "supervised", bands_hz=(), skip_s=0.0)
    pipeline = make_pipeline(TangentSpace(), LogisticRegression(C=0.3))
    np.testing.assert_allclose(outcome.probabilities, reference(pipeline, recentred(), outcome.fold), atol=0.01)


@given(st.integers(1, 12), st.integers(1, 9), st.floats(0.1, 1.5), st.booleans(), st.booleans())
def test_the_riemannian_mean_is_pyriemanns(count, size, spread, weighted, from_identity):
    generator = np.random.default_rng([count, size])
    noise = generator.normal(0, spread / size**0.5, (count, size, size))
    matrices = scipy.linalg.expm(noise + noise.swapaxes(1, 2))
    weights = generator.uniform(0.1, 2, count) if weighted else None
    ours = geometry.mean(matrices, weights, np.linalg.eigh(matrices) if from_identity else None)
    assert distance_riemann(ours, mean_riemann(matrices, tol=1e-7, maxiter=500, sample_weight=weights)) < 1e-3


@pytest.mark.parametrize("classes", [2, 4])
def test_the_regression_on_few_trials_is_scikit_learns_on_all_features(classes):
    trials = planted(subjects=2, sessions=2, trials=8, channels=5, classes=classes)
    method, outcome = methods.get("tangent_space"), outcome_of("tangent_space", trials, "supervised")
    vectors = method.prepare(method.settings(), trials)
    assert vectors.shape[1] > 2 * len(vectors)
    expected = reference(LogisticRegression(C=0.3, tol=1e-8), vectors, outcome.fold, trials)
    np.testing.assert_allclose(outcome.probabilities, expected, atol=3e-3)


@pytest.mark.parametrize(
    "name", ["csp_lda", "composite_csp", "fbcsp", "ra_mdm", "tangent_space", "jeeg", "csp_retraining"]
)
@pytest.mark.parametrize("classes", [2, 4])
def test_an_average_reference_does_no_harm(name, classes):
    trials = planted(channels=5, classes=classes)
    trials = trials.replace(signals=trials.signals - trials.signals.mean(1, keepdims=True))
    settings = {"fbcsp": {"classifier": "svm"}, "csp_retraining": {"steps": 20}}.get(name, {})
    assert accuracy(trials, outcome_of(name, trials, "supervised", **settings)) > 0.9


@pytest.mark.parametrize(
    ("name", "protocol", "expected"),
    [("csp_lda", "within_subject", 75.2), ("ea_csp_lda", "unsupervised", 79.1), ("tangent_space", "supervised", 83.9)],
)
def test_real_eeg_gives_what_mne_and_pyriemann_give(shared_data, tmp_path, name, protocol, expected):
    keys = {"data.path": shared_data / "bci_iv_2b", "protocol.name": protocol}
    run = train(f"{name}:bci_iv_2b", keys, workdir=tmp_path)
    assert 100 * np.mean([row["accuracy"] for row in run.results]) == pytest.approx(expected, abs=2)
