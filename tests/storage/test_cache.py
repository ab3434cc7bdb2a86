"""The cache of arrays may save time, and must never change a result."""

import os

import jax
import joblib
import numpy as np
import pytest

from jeeg.datasets import DataSettings, Simulation, load
from jeeg.preprocessing import preprocess
from jeeg.storage import cache
from jeeg.train import planning


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("JEEG_CACHE", str(tmp_path))
    return tmp_path / "reused"


def was_made(key):
    calls, arrays = [], [np.arange(1000, dtype=np.float32) + key, np.array(["a", "é"])]

    def make():
        calls.append(key)
        return {"key": key}, arrays

    facts, found = cache.reused(key, make)
    np.testing.assert_equal((facts, found), ({"key": key}, arrays))
    found[0][:] = 0  # must not reach the disk
    return bool(calls)


def test_each_key_is_made_once_by_the_same_code(monkeypatch):
    assert [was_made(key) for key in (1, 2, 1, 2, 1)] == [True, True, False, False, False]
    monkeypatch.setattr(cache, "_code", lambda: "edited")
    assert was_made(1)


@pytest.mark.parametrize("name", ["0.npy", "index.json"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-9], lambda data: data.replace(b"1", b"2", 1), lambda data: data[:-1] + b"!"],
)
def test_a_damaged_entry_is_made_anew(root, name, damage):
    was_made(1)
    (file,) = root.glob(f"*/{name}")
    file.write_bytes(damage(file.read_bytes()))
    assert [was_made(1), was_made(1)] == [True, False]


def test_a_full_disk_costs_time_only(root, monkeypatch):
    def full(*arguments, **options):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full)
    assert (was_made(1), was_made(1), list(root.iterdir())) == (True, True, [])


def test_a_cache_that_cannot_be_created_costs_time_only(root):
    root.write_text("in the way")
    assert (was_made(1), was_made(1)) == (True, True)


def test_code_that_changed_after_its_import_stores_nothing(root, monkeypatch):
    monkeypatch.setattr(cache.jeeg, "_IMPORTED_AT", 0.0)
    assert (was_made(1), list(root.iterdir())) == (True, [])


def test_workers_see_edits_to_a_cached_cohort():
    settings = DataSettings(simulated=Simulation(subjects=2, trials=8, channels=3))
    labels = [load(settings).trials.labels for _ in range(2)][1]
    labels[:] = -1
    assert joblib.Parallel(2)([joblib.delayed(np.max)(labels)]) == [-1]


def test_the_entry_that_was_used_longest_ago_goes(root, monkeypatch):
    monkeypatch.setattr(cache, "_LIMIT_BYTES", 18_000)  # four entries
    for key in (1, 2, 3, 4, 1, 5):
        was_made(key)
        for folder in root.iterdir():
            os.utime(folder, (0, folder.stat().st_mtime - 10))
    assert [was_made(key) for key in (1, 3, 4, 5, 2)] == [False, False, False, False, True]


def test_a_cohort_comes_back_the_same():
    settings = DataSettings(simulated=Simulation(subjects=2, trials=8, channels=3), sfreq=100.0)
    first, again = (vars(cohort) | {"trials": vars(cohort.trials)} for cohort in (load(settings), load(settings)))
    np.testing.assert_equal(again, first)
    assert list(map(type, again.values())) == list(map(type, first.values()))


def test_prepared_inputs_follow_the_data_and_the_settings_that_shape_them(root):
    def inputs(keys):
        tiny = {"data.simulated.subjects": 2, "data.simulated.trials": 8, "data.simulated.channels": 3}
        plan = planning.plan(planning.Command("drda", tiny | {"method.segments": 1} | keys))
        return plan.supply.inputs(plan.points[0], *plan.cohorts.values())[0]

    plain, entries = inputs({}), set(root.iterdir())
    np.testing.assert_array_equal(inputs({"train.steps": 7, "train.learning_rate": 0.5}), plain)
    assert set(root.iterdir()) == entries
    changes = {"method.kernel_s": 0.2, "method.literal": True, "preprocess.order": 4, "data.simulated.seed": 1}
    for key, value in changes.items():
        assert not np.array_equal(inputs({key: value}), plain), key


@pytest.mark.parametrize("name", ["csp_lda", "wdan", "tsmnet"])
def test_arrays_tuples_and_dicts_of_inputs_come_back_as_they_were(name, monkeypatch):
    tiny = {"data.simulated.subjects": 2, "data.simulated.trials": 8, "data.simulated.channels": 3}
    plan = planning.plan(planning.Command(name, tiny))
    point, cohort = plan.points[0], *plan.cohorts.values()
    expected = point.method.prepare(point.settings, preprocess(cohort.trials, point.preprocess))
    plan.supply.inputs(point, cohort)
    monkeypatch.setattr("jeeg.train.supply.preprocess_and_assess", lambda *arguments: pytest.fail("filtered again"))
    inputs, quality = plan.supply.inputs(point, cohort)
    jax.tree.map(np.testing.assert_array_equal, inputs, expected)
    assert quality.measures.faults.shape == cohort.trials.signals.shape[:2]
