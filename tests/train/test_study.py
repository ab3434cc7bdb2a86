import dataclasses
from unittest.mock import Mock

import pytest

from jeeg import JeegError, datasets, methods
from jeeg.configs.studies import NAMES, wdan
from jeeg.configs.studies.base import Member, Study
from jeeg.train import cli, experiment, planning, study, supply, sweep
from jeeg.train.config import read_config, resolve
from jeeg.train.report import configs, published

TINY = [f"--config.data.simulated.{size}" for size in ("subjects=2", "trials=24", "channels=3", "classes=2")]


def experiments(name, dataset, overrides=None):
    members = study.members(name, dataset, overrides or {})
    return [
        resolve(read_config(c)[0] | own | point) for c, own, sweeps, *_ in members for point in sweep.points(sweeps)
    ]


@pytest.mark.parametrize("name", published.PAPERS)
def test_a_papers_study_reaches_its_published_figures(name, capsys):
    reached = [configs.as_text(one.flat()) for one in experiments(name, "bci_iv_2a", {"seeds": (0,)})]
    assert "Left out" not in capsys.readouterr().err
    for figure in published.figures():
        if (figure.method, figure.dataset) == (name, "bci_iv_2a") and "data.classes" not in figure.changes:
            assert configs.shipped(name, figure.dataset, tuple(figure.changes.items())) in reached, figure


def test_all_methods_share_each_protocols_split():
    found = experiments("all", "bci_iv_2a")
    assert {one.name for one in found} == set(methods.NAMES)
    assert len({(one.protocol, one.data.sessions) for one in found}) == 5
    assert {one.protocol.name for one in found if one.name == "composite_csp"} == {"supervised", "few_shot"}


def test_an_override_spares_closed_forms_and_what_a_run_varies():
    found = experiments("csp_retraining", "simulated", {"train.steps": 7})
    found += experiments("drda", "simulated", {"train.steps": 7})
    steps = {(one.name, getattr(one.settings, "steps", None)) for one in found}
    assert {("csp_retraining", 0), ("csp_retraining", 7), ("eegnet", 7), ("fbcsp", None)} <= steps
    with pytest.raises(JeegError, match=r"Did you mean 'train\.steps'"):
        study.members("drda", "simulated", {"train.step": 7})


def test_listing(capsys):
    assert cli.main(["study"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == list(NAMES)
    assert cli.main(["study", "drdaa"]) == 1
    assert "Did you mean 'drda'" in capsys.readouterr().err


def test_a_study_counts_trains_reports_and_skips(tmp_path, monkeypatch, capsys):
    members = [Member("csp_lda", {}, ("protocol.shots=3,5",))]
    monkeypatch.setattr(wdan, "get_study", lambda dataset: Study({"protocol.name": "few_shot"}, members))
    command = ["study", "wdan", f"--workdir={tmp_path}", *TINY]
    assert cli.main([*command, "--dry-run"]) == 0
    assert "4 jobs in 1 runs are left" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())

    assert cli.main(command) == 0
    assert (tmp_path / "figures/calibration-1.svg").exists()
    assert len(list(tmp_path.glob("runs/*/report.html"))) == 1
    capsys.readouterr()

    monkeypatch.setattr(study, "write_report", lambda *arguments: "")
    monkeypatch.setattr(study.experiment, "execute", lambda *arguments: pytest.fail("trained again"))
    assert cli.main(command) == 0
    assert "0 jobs in 0 runs are left" in capsys.readouterr().out


def test_a_study_loads_its_data_once_and_filters_them_once_a_filter(tmp_path, monkeypatch):
    members = [Member("csp_lda", {}), Member("csp_lda", {"preprocess.order": 5}), Member("ra_mdm", {})]
    monkeypatch.setattr(wdan, "get_study", lambda dataset: Study({}, members))
    monkeypatch.setenv("JEEG_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(datasets, "load", Mock(wraps=datasets.load))
    monkeypatch.setattr(supply, "preprocess_and_assess", Mock(wraps=supply.preprocess_and_assess))
    monkeypatch.setattr(study, "write_report", lambda *arguments: "")
    monkeypatch.setattr(experiment, "_report", lambda path: None)
    assert cli.main(["study", "wdan", f"--workdir={tmp_path}", *TINY]) == 0
    assert len(list(tmp_path.glob("runs/*/results.csv"))) == 3
    assert (datasets.load.call_count, supply.preprocess_and_assess.call_count) == (1, 2)


@pytest.mark.parametrize("name", published.PAPERS)
def test_a_papers_baselines_get_its_preprocessing_window_and_crops(name):
    paper = resolve(read_config(f"{name}:bci_iv_2a")[0])
    for one in experiments(name, "bci_iv_2a"):
        assert (dataclasses.replace(one.preprocess, align=False), one.data) == (paper.preprocess, paper.data)
        if hasattr(one.settings, "crop_s"):
            assert one.settings.crop_s == getattr(paper.settings, "crop_s", None)
        if name == "fbwada" and one.name != name:
            assert one.method.roles(one.settings) == ("labelled",)


@pytest.mark.parametrize("name", ["tsmnet", "simpleconv", "eegnet_online"])
def test_a_model_that_adapts_as_it_predicts_makes_a_run(name, tmp_path):
    sizes = {"data.simulated.subjects": 2, "data.simulated.trials": 12, "data.simulated.channels": 3}
    plan = planning.plan(planning.Command(name, sizes | {"train.steps": 0, "protocol.targets": (1,)}))
    assert experiment.execute(plan, tmp_path, report=False).results[0]["n_test"] == 12
