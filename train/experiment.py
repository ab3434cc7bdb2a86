"""One run, from its plan to a finished folder."""

import contextlib
import dataclasses
import importlib.metadata
import itertools
import os
import shutil
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import jax

from jeeg import __version__, datasets, devices
from jeeg.engine import hosts
from jeeg.engine.checkpoints import Checkpoints
from jeeg.engine.evaluation import Outcome, evaluate_pairs
from jeeg.engine.scheduler import Engine
from jeeg.errors import JeegError
from jeeg.train import console, halving, runs
from jeeg.train.config import Experiment
from jeeg.train.planning import Command, Plan, condition, place, plan
from jeeg.train.recorder import Recorder

_PACKAGES = ("jax", "jaxlib", "flax", "optax", "numpy", "scipy", "mne", "scikit-learn", "tensorflow-datasets")


def train(
    config: str,
    overrides: Mapping[str, Any] | None = None,
    *,
    workdir: str | os.PathLike[str] | None = None,
    sweeps: Sequence[str] = (),
    samples: int | None = None,
    halve: bool = False,
) -> runs.Run:
    """`jeeg train` from Python: `train("drda:simulated", {"train.steps": 200})`.

    A run that was cut off is resumed, and one that is finished is only opened. Jobs that diverged are listed in
    `run.info["errors"]`.
    """
    return execute(plan(Command(config, dict(overrides or {}), sweeps, samples, halve)), workdir)


def execute(
    plan: Plan,
    workdir: str | os.PathLike[str] | None = None,
    checkpoint_s: float = 30.0,
    *,
    report: bool = True,
    show: Callable[[runs.Run], None] | None = None,
) -> runs.Run:
    """Trains what is left of the run. The leading host may `show` the results while the `report` is yet to be drawn."""

    def conclude() -> None:
        if show:
            show(runs.Run.open(path))
        if report:
            _report(path)

    name = f"{plan.points[0].name}-{plan.points[0].data.name.replace('/', '-')}"
    path = Path(workdir or f"runs/{name}-{plan.identity[:8]}").expanduser()
    plan, path = place(plan, path, [path] if workdir else Path("runs").glob(f"{name}-*"), finished_too=bool(workdir))
    first = plan.points[0]
    local = devices.start(first.devices)
    with contextlib.ExitStack() as stack:
        earlier = hosts.from_leader(lambda: _begin(stack, path, plan, local))
        if earlier == "finished":
            console.say(f"{path} holds this run already. Delete the folder to train it anew.")
            hosts.from_leader(conclude)
            return runs.Run.open(path)
        if earlier == "begun":
            console.say(f"Resuming the run in {path}.")
        console.announce(plan.jobs, first, plan.cohorts[first.data], local)
        started = time.perf_counter()
        recorder = Recorder(path, plan.swept, writes=hosts.is_leader())
        checkpoints = Checkpoints(path / "checkpoints", checkpoint_s)
        try:
            with console.progress() as progress:
                _train(plan, Engine(local, progress=progress, checkpoints=checkpoints), recorder)
        except KeyboardInterrupt:
            checkpoints.flush()
            raise
        except JeegError:  # a mistake in the config: if nothing is trained yet, the mended command may have the folder
            if hosts.is_leader() and not any((path / name).exists() for name in ("checkpoints", "models")):
                (path / "run.json").unlink()
            raise
        hosts.from_leader(lambda: _finish(path, recorder, time.perf_counter() - started))
        hosts.from_leader(conclude)
    return runs.Run.open(path)


def _train(plan: Plan, engine: Engine, recorder: Recorder) -> None:
    """Points that differ in traced settings alone are trained together."""
    if plan.command.halve:
        return _halve(plan, engine, recorder)
    for points in _alike(plan.points, lambda point: point):
        folds, inner = plan.folds[condition(points[0])], plan.validation.get(condition(points[0]), [])
        cohort, outcomes = _evaluate(plan, list(itertools.product(folds + inner, points)), engine, recorder)
        tested = len(folds) * len(points)
        for i, outcome in enumerate(outcomes[:tested]):
            point = points[i % len(points)]
            recorder.add(point, plan.points.index(point), cohort, outcome, outcomes[tested + i] if inner else None)


def _halve(plan: Plan, engine: Engine, recorder: Recorder) -> None:
    """Only each fold's winner meets the test trials."""

    def run(entries: list[halving.Entry]) -> list[Outcome]:
        found: dict[halving.Entry, Outcome] = {}
        for alike in _alike(entries, lambda entry: entry[1]):
            found |= zip(alike, _evaluate(plan, alike, engine, recorder)[1], strict=True)
        return [found[entry] for entry in entries]

    for own, folds in plan.folds.items():
        points = [point for point in plan.points if condition(point) == own]
        labels = plan.cohorts[points[0].data].trials.labels
        best, rows = halving.winners(points, plan.validation.get(own, folds), labels, run)
        for point, row in rows:
            recorder.tables["halving"].append({key: str(point.flat()[key]) for key in plan.swept} | row)
        for alike in _alike(list(zip(folds, best, strict=True)), lambda entry: entry[1]):
            cohort, outcomes = _evaluate(plan, alike, engine, recorder)
            for (_, point), outcome in zip(alike, outcomes, strict=True):
                recorder.add(point, plan.points.index(point), cohort, outcome, None)


def _alike(items: Sequence[Any], point_of: Callable[[Any], Experiment]) -> list[list[Any]]:
    """In groups that share their inputs and their compiled program."""
    groups: dict[Any, list[Any]] = {}
    for item in items:
        point = point_of(item)
        groups.setdefault((condition(point), point.preprocess, jax.tree.structure(point.settings)), []).append(item)
    return list(groups.values())


def _evaluate(
    plan: Plan, entries: list[halving.Entry], engine: Engine, recorder: Recorder
) -> tuple[datasets.Cohort, list[Outcome]]:
    """The cohort with its bad trials flagged, and the outcomes of entries that are `_alike`."""
    first = entries[0][1]
    inputs, quality = plan.supply.inputs(first, cohort := plan.cohorts[first.data])
    flagged = quality.judged(first.preprocess.in_order)[0] if quality else None
    cohort = dataclasses.replace(cohort, trials=cohort.trials.replace(flagged=flagged))
    if quality:
        recorder.note_quality(quality, cohort.trials.flagged)
    pairs = [(fold, point.settings) for fold, point in entries]
    return cohort, evaluate_pairs(
        first.method, pairs, cohort.trials, inputs, engine, quality.unfit if quality else None
    )


def _begin(stack: contextlib.ExitStack, path: Path, plan: Plan, local: list[Any]) -> str:
    earlier = stack.enter_context(runs.claim(path, plan.identity))
    if earlier is not None:
        return "finished" if earlier["finished"] else "begun"
    first = plan.points[0]
    cohort = plan.cohorts[first.data]
    data = {key: getattr(cohort, key) for key in ("name", "simulated", "layout", "fingerprint", "citation", "licence")}
    data |= {key: getattr(cohort.trials, key) for key in ("subjects", "channels", "classes", "sfreq", "tmin")}
    data["notes"] = list(dict.fromkeys(note for one in plan.cohorts.values() for note in one.notes))
    versions = {"jeeg": __version__, "python": sys.version.split()[0]}
    info = {
        "identity": plan.identity,
        "finished": False,
        "command": str(plan.command),
        "config": first.flat(),
        "swept": plan.swept,
        "data": data,
        "versions": versions | {name: importlib.metadata.version(name) for name in _PACKAGES},
        "devices": {"kind": local[0].device_kind, "count": len(local), "hosts": hosts.count()},
    }
    runs.write_info(path, info)
    return "new"


def _finish(path: Path, recorder: Recorder, seconds: float) -> None:
    recorder.write()
    info = runs.read_info(path)
    if info is None:
        raise JeegError(f"{path / 'run.json'} was deleted during the run. Run the command again.")
    info |= {"finished": True, "errors": recorder.errors, "doubts": recorder.doubts, "seconds": round(seconds, 1)}
    info["data"]["notes"] = list(dict.fromkeys([*info["data"]["notes"], *recorder.notes]))
    runs.write_info(path, info)
    shutil.rmtree(path / "checkpoints", ignore_errors=True)


def _report(path: Path) -> None:
    """Writes the page if it is missing. A fault in a figure must not cost a finished run, or stop a study."""
    if (path / "report.html").exists():
        return
    try:
        from jeeg.train.report import write_page  # slow to import, and only the leader needs it

        write_page(runs.Run.open(path))
    except Exception as error:
        console.say(f"The run is finished, but its report failed ({error!r}). The same command tries it again.")
