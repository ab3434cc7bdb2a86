"""The band-limited kernels against the literal layers, on filtered noise."""

import dataclasses
import functools

import mne
import numpy as np
import pytest

from benchmarks.agreement import outputs
from jeeg import Classifier, Decoder, JeegError
from jeeg.authoring.jobs import Batch, Layout
from jeeg.export import to_onnx
from jeeg.kernels.narrow import NarrowBank
from jeeg.methods import drda, fbwada
from jeeg.methods.band_limit import settled
from jeeg.preprocessing import preprocess
from jeeg.train import planning
from jeeg.train.config import read_config, resolve
from tests.kernels.test_twins import value_and_gradient
from tests.people import in_volts
from tests.released.stored import STORED

TRIALS = in_volts(subjects=2, trials=8, sfreq=250, seconds=3)
NARROW = {"bands_hz": ((8, 14), (22, 28)), "selection": "all"}


@pytest.mark.parametrize(
    ("name", "own"), [("shallow", {"filters": 6}), ("eegnet", {}), ("fbwada", NARROW | {"filters": 6})]
)
def test_features_and_gradients_are_within_two_percent_and_not_the_same(name, own):
    decoder = Classifier(name, steps=0, **own).fit(TRIALS).decoder_
    trials, literal = preprocess(TRIALS, decoder.preprocessing), dataclasses.replace(decoder.settings, literal=True)
    for ours, theirs in zip(
        *(outputs(decoder, one, decoder.model, trials) for one in (decoder.settings, literal)), strict=True
    ):
        assert 1e-4 < np.linalg.norm(ours - theirs) / np.linalg.norm(theirs) < 0.02


def test_drdas_extractor_is_within_two_percent():
    """Its classifier is left out: features start near 0, where the least change switches a ReLU."""
    decoder = Classifier("drda", steps=0, filters=6).fit(TRIALS).decoder_
    trials, sides = preprocess(TRIALS, decoder.preprocessing), []
    for settings in (decoder.settings, dataclasses.replace(decoder.settings, literal=True)):
        extractor, batch = drda.networks(settings, decoder.layout)[0], Batch.of(drda.prepare(settings, trials))
        apply = functools.partial(extractor.apply, batch=batch, train=False)
        features, (slopes,) = value_and_gradient(apply, decoder.model["extractor"])
        sides.append([features - features.mean(0), slopes["params"]["stem"]["temporal"]])
    for ours, theirs in zip(*sides, strict=True):
        assert 1e-4 < np.linalg.norm(ours - theirs) / np.linalg.norm(theirs) < 0.02


def test_fbwada_chooses_its_source_and_learns_on_narrow_bands():
    cohort = in_volts(subjects=3, sfreq=250, seconds=3)
    quick = {"steps": 20, "selection_steps": 10, "filters": 4, "learning_rate": 0.01} | NARROW | {"selection": "best"}
    fitted = Classifier("fbwada", **quick).fit(
        cohort[:48], X_target_labeled=cohort[48:60], y_target_labeled=cohort.labels[48:60]
    )
    assert fitted.score(cohort[60:]) > 0.8


@pytest.mark.parametrize(
    ("keys", "highest_hz"),
    [({}, 49.4), ({"preprocess.band_hz": (8, 60)}, 78)]
    + [
        ({key: value}, 0)
        for key, value in {"method.exact": True, "preprocess.band_hz": None, "preprocess.causal": True}.items()
    ],
)
def test_the_limit_follows_the_filter(keys, highest_hz):
    point = resolve(*read_config("shallow", keys))
    assert settled(point.settings, point.preprocess, TRIALS).highest_hz == pytest.approx(highest_hz)


def test_fbwada_is_exact_where_a_band_is_empty():
    def is_narrow(trials, **steps):
        settings = settled(fbwada.Settings(), dataclasses.replace(fbwada.PREPROCESSING, **steps), trials)
        return isinstance(fbwada.network(settings, Layout.of(trials))[0], NarrowBank)

    assert is_narrow(TRIALS)
    assert not is_narrow(TRIALS, band_hz=(8, 30))
    assert not is_narrow(TRIALS.replace(signals=mne.filter.filter_data(TRIALS.signals.astype(float), 250, None, 24)))


def test_a_run_gets_the_kernel_that_suits_its_data():
    small = {"data.simulated.subjects": 2, "data.simulated.channels": 3, "data.simulated.classes": 2}
    plan = planning.plan(planning.Command("fbwada", small, ["method.exact=False,True"]))
    assert [point.settings.highest_hz for point in plan.points] == [38, 0]


def test_a_model_keeps_its_kernel_and_no_key_sets_the_limit(tmp_path):
    assert Decoder.load(STORED / "models" / "drda.jeeg").settings.exact
    fitted = Classifier("drda", steps=0, filters=4).fit(TRIALS)
    fitted.save(tmp_path / "m.jeeg")
    np.testing.assert_array_equal(
        Classifier.load(tmp_path / "m.jeeg").predict_proba(TRIALS), fitted.predict_proba(TRIALS)
    )
    assert to_onnx(fitted.decoder_, tmp_path / "m.onnx") < 1e-3
    with pytest.raises(JeegError, match="highest_hz"):
        resolve(*read_config("shallow", {"method.highest_hz": 20}))
