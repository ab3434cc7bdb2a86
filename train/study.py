"""A study, from its name to its runs and their report."""

import dataclasses
import importlib
import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jeeg import methods
from jeeg.authoring.coercion import build
from jeeg.authoring.protocols import PROTOCOLS
from jeeg.authoring.settings import config_key
from jeeg.configs.studies import NAMES
from jeeg.configs.studies.base import Study
from jeeg.datasets._settings import check_name
from jeeg.errors import JeegError, unknown
from jeeg.train import console, experiment, planning, runs, sweep
from jeeg.train.config import FULL_LENGTH, read_config
from jeeg.train.planning import Command
from jeeg.train.report import write_report
from jeeg.train.supply import Supply

_OF_A_METHOD = ("method.", "train.")


def conduct(
    spec: str, overrides: Mapping[str, Any], workdir: str | None, references: Sequence[str], *, dry_run: bool
) -> None:
    """Checks and counts all the runs, trains those that are not finished, and reports on them."""
    name, _, dataset = spec.partition(":")
    wanted = members(name, dataset or "simulated", overrides)
    root = Path(workdir or f"runs/study-{name}-{dataset.replace('/', '-') or 'simulated'}").expanduser()
    if root.exists() and not root.is_dir():
        raise JeegError(f"--workdir {root} is a file. Give a folder.")

    planned: dict[Path, tuple[Command, int]] = {}
    supply, alike = Supply(shared=True), dict[Any, dict[Any, list[Path]]]()
    for member in wanted:
        plan = planning.plan(member, supply)  # not kept: each may hold other data
        name = plan.points[0].name
        plan, path = planning.place(plan, root / "runs" / f"{name}-{plan.identity[:8]}", root.glob(f"runs/{name}-*"))
        if path not in planned:
            planned[path] = member, plan.jobs
            alike.setdefault(plan.points[0].data, {}).setdefault(plan.points[0].preprocess, []).append(path)
    in_order = (path for of_data in alike.values() for paths in of_data.values() for path in paths)  # to filter once
    left = [path for path in in_order if not (runs.read_info(path) or {}).get("finished")]
    jobs, jobs_left = (sum(planned[path][1] for path in paths) for paths in (planned, left))
    print(f"{spec}: {jobs} jobs in {len(planned)} runs; {jobs_left} jobs in {len(left)} runs are left.", flush=True)
    if dry_run:
        for path, (command, count) in planned.items():
            print(f"{command} {shlex.quote(f'--workdir={path}')}  # {count} jobs{', done' * (path not in left)}")
        return
    for number, path in enumerate(left, 1):
        console.say(f"Run {number} of {len(left)}: {path}")
        experiment.execute(planning.plan(planned[path][0], supply), path)
    finished = [runs.Run.open(path) for path in planned]
    words = ["jeeg", "study", spec, *(f"--config.{key}={value}" for key, value in overrides.items())]
    line = shlex.join([*words, *(f"--reference={reference}" for reference in references)])
    print(f"Report: {write_report(finished, root, references, line)}")
    if diverged := sum(len(run.info["errors"]) for run in finished):
        raise JeegError(f"{diverged} of {jobs} jobs diverged. The report marks their runs and lists the causes.")


def members(name: str, dataset: str, overrides: Mapping[str, Any]) -> list[Command]:
    """The study's runs. What a run is there to vary is not overridden."""
    if name not in NAMES:
        raise unknown("study", name, NAMES)
    check_name(dataset)
    study: Study = importlib.import_module(f"jeeg.configs.studies.{name}").get_study(dataset)
    known = dict.fromkeys(key for member in study.members for key in _fields(member.config))
    for key in overrides:
        if key.startswith(_OF_A_METHOD) and key not in known:
            raise unknown("config key", key, known)
    kept, refused, pinned = [], [], set()
    for config, own, sweeps in study.members:
        fields, shipped = _fields(config), read_config(f"{config}:{dataset}")[0]
        has_length = "at_full_length" in importlib.import_module(f"jeeg.configs.{config}").get_config(dataset)
        given = {
            k: v for k, v in {**study.shared, **overrides}.items() if k in fields or not k.startswith(_OF_A_METHOD)
        }
        given = {key: value for key, value in given.items() if key != FULL_LENGTH or has_length}
        pinned |= overrides.keys() & {*own, *sweep.keys(sweeps)}
        values = {key: value for key, value in {**given, **own}.items() if key not in shipped or shipped[key] != value}
        protocol = (shipped | values)["protocol.name"]
        if protocol in PROTOCOLS and protocol not in _protocols(config, shipped | values):
            refused.append(f"{config}{''.join(f' {own[key]}' for key in own if key in fields)} under {protocol}")
        else:
            kept.append(Command(f"{config}:{dataset}", values, sweeps))
    if pinned:
        console.say(f"Note: The runs that the study gives their own {', '.join(sorted(pinned))} keep it.")
    if refused:
        console.say(f"Note: Left out, since the protocol does not suit the method: {'; '.join(refused)}.")
    if not kept:
        raise JeegError(f"No run of the study {name} is left. Leave protocol.name as it is.")
    return kept


def _fields(method: str) -> dict[str, str]:
    return {config_key(field.name): field.name for field in dataclasses.fields(methods.get(method).settings)}


def _protocols(name: str, values: Mapping[str, Any]) -> tuple[str, ...]:
    method, own = methods.get(name), {field: values[key] for key, field in _fields(name).items() if key in values}
    return method.protocols(build(method.settings, own, config_key))
