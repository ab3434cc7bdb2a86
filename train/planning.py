"""What a run will do, from a command or from the config that a stopped run has stored."""

import collections
import dataclasses
import hashlib
import json
import shlex
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from jeeg import datasets, methods
from jeeg.authoring.coercion import Typed
from jeeg.authoring.method import Method
from jeeg.authoring.protocols import Fold, make_folds, validation_fold
from jeeg.errors import JeegError, listed
from jeeg.methods.band_limit import settled
from jeeg.train import console, runs, sweep
from jeeg.train.config import FULL_LENGTH, INCIDENTAL, Experiment, completed, own_file, read_config, resolve
from jeeg.train.supply import Supply


class Command(NamedTuple):
    """The arguments of `jeeg train` that decide its results."""

    config: str
    overrides: Mapping[str, Any] = {}
    sweeps: Sequence[str] = ()
    samples: int | None = None
    halve: bool = False

    def __str__(self) -> str:
        keys = (f"--config.{key}={value}" for key, value in self.overrides.items())
        words = ["jeeg", "train", f"--config={self.config}", *keys, *(f"--sweep={spec}" for spec in self.sweeps)]
        return shlex.join(words + ([f"--samples={self.samples}"] if self.samples else []) + ["--halve"] * self.halve)

    @classmethod
    def parse(cls, text: str) -> "Command":
        """The inverse of `str`."""
        pairs = [word.removeprefix("--").partition("=")[::2] for word in shlex.split(text)[2:]]
        overrides = {key.removeprefix("config."): Typed(value) for key, value in pairs if key.startswith("config.")}
        sweeps, samples = [value for key, value in pairs if key == "sweep"], dict(pairs).get("samples")
        return cls(dict(pairs)["config"], overrides, sweeps, int(samples) if samples else None, "halve" in dict(pairs))


@dataclasses.dataclass(frozen=True)
class Plan:
    """An experiment for each point of a run's sweep, or just one."""

    points: list[Experiment]
    swept: tuple[str, ...]
    cohorts: dict[datasets.DataSettings, datasets.Cohort]
    folds: dict[Any, list[Fold]]  # by `condition`
    validation: dict[Any, list[Fold]]  # the same, where a sweep has a winner to choose
    command: Command
    code: str  # the text of a config file that brings its own method
    begun: Mapping[str, Any]  # the config as it was written when the run began
    supply: Supply

    @property
    def jobs(self) -> int:
        if self.command.halve:
            return sum(map(len, self.folds.values()))
        return sum(len(self.folds[condition(point)]) for point in self.points)

    @property
    def identity(self) -> str:
        """A hash of all that decides the results: not of where the data lie, nor of the devices."""
        flats = (point.flat() for point in self.points)
        keys = [key for key in self.begun if key not in INCIDENTAL]
        # A default of 8 is read back as 8.0, so an equal value is hashed as it was written.
        configs = [
            {key: self.begun[key] if _same(flat[key], self.begun[key]) else flat[key] for key in keys} for flat in flats
        ]
        facts = [
            configs,
            [cohort.fingerprint for cohort in self.cohorts.values()],
            *filter(None, [self.code, self.command.halve]),
        ]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]


def _same(first: Any, second: Any) -> bool:
    return bool(json.loads(json.dumps(first)) == json.loads(json.dumps(second)))


def condition(point: Experiment) -> Any:
    return point.data, point.protocol


def plan(command: Command, supply: Supply | None = None) -> Plan:
    """Checks the config, loads the data and makes the folds. Trains nothing and writes no run."""
    made = _plan(command, *read_config(command.config, command.overrides), supply or Supply())
    for key in ("shots", "blocks"):
        given = f"protocol.{key}" in {*command.overrides, *made.swept}
        unused = all(point.protocol.name != "few_shot" for point in made.points)
        if given and unused and getattr(made.points[0].protocol, key) is not None:
            console.say(f"Note: protocol.{key} has no effect here. It needs --config.protocol.name=few_shot.")
    return made


def resumed(path: Path, overrides: Mapping[str, Any]) -> Plan:
    """The plan of the run in `path`, from the config stored there. `overrides` may move its data and its devices."""
    if (info := runs.read_info(path)) is None:
        raise JeegError(f"{path} is not a run: it has no run.json. Give --resume a folder that `jeeg train` wrote.")
    if fixed := [key for key in overrides if key not in INCIDENTAL]:
        raise JeegError(f"A run resumes with its own {fixed[0]}. Only {', '.join(INCIDENTAL)} can be changed.")
    command = Command.parse(info["command"])
    file = own_file(command.config)
    has_method = info["config"]["method.name"] not in methods.NAMES or (file is not None and file.is_file())
    method = read_config(command.config)[1] if file and has_method else None
    stored = _stored(info, command, method, overrides, Supply())
    if stored.identity != info["identity"]:
        raise JeegError(
            f"The data of the run in {path}, or the file of its method, have changed since it began. "
            f"Restore them, or start anew in another folder: {info['command']}"
        )
    return stored


def place(wanted: Plan, own: Path, folders: Iterable[Path], *, finished_too: bool = True) -> tuple[Plan, Path]:
    """The plan in its `own` folder, unless the same command began a run in one of `folders` under other defaults."""
    if (runs.read_info(own) or {}).get("identity") == wanted.identity:
        return wanted, own
    now, method = wanted.points[0].flat(), wanted.points[0].method if wanted.code else None
    for path in sorted(folders):
        if (info := _readable(path)) is None or info["config"]["method.name"] != wanted.points[0].name:
            continue
        command, then = Command.parse(info["command"]), completed(info["config"], method)
        changed = [key for key in now if key not in INCIDENTAL and not _same(then.get(key), now[key])]
        if changed and ((info["finished"] and not finished_too) or _chosen(changed, command, wanted.command)):
            continue
        stored = _stored(info, wanted.command, method, {key: now[key] for key in INCIDENTAL}, wanted.supply)
        if stored.identity == info["identity"]:
            if changed:
                kept = listed(f"{key}={then[key]}" for key in changed)
                console.say(f"Note: {path} began under other defaults, and keeps them: {kept}. For today's, move it.")
            return stored, path
    return wanted, own


def _readable(path: Path) -> dict[str, Any] | None:
    """A damaged run must not stop its neighbours."""
    try:
        return runs.read_info(path)
    except JeegError:
        return None


def _chosen(keys: list[str], *commands: Command) -> bool:
    """Whether a user, and not a default, may have made `keys` differ between the commands."""
    lengths = {str(command.overrides.get(FULL_LENGTH, False)).lower() for command in commands}
    named = {key for command in commands for key in (*command.overrides, *sweep.keys(command.sweeps))}
    return len(lengths) > 1 or bool(named & {*keys}) or any(own_file(command.config) for command in commands)


def _stored(
    info: Mapping[str, Any], command: Command, method: Method | None, overrides: Mapping[str, Any], supply: Supply
) -> Plan:
    values = completed(info["config"], method) | {"devices": None} | dict(overrides)
    return dataclasses.replace(_plan(command, values, method, supply), begun=info["config"])


def _plan(command: Command, values: Mapping[str, Any], method: Method | None, supply: Supply) -> Plan:
    grid = sweep.points(command.sweeps, command.samples)
    points = list(dict.fromkeys(resolve({**values, **point}, method) for point in grid))
    if command.halve and (len(points) < 2 or points[0].method.step is None):
        raise JeegError("--halve chooses among the points of a --sweep, for a method that takes steps. Leave it out.")
    cohorts = {data: supply.cohort(data) for data in dict.fromkeys(point.data for point in points)}
    points = [
        dataclasses.replace(point, settings=settled(point.settings, point.preprocess, cohorts[point.data].trials))
        for point in points
    ]
    folds, validation = {}, {}
    for (data, protocol), rivals in collections.Counter(map(condition, points)).items():
        cohort = cohorts[data]
        folds[data, protocol] = make_folds(
            cohort.trials, protocol, points[0].seeds, targets=cohort.targets, sources=cohort.sources
        )
        if rivals > 1:  # points on other data or splits are no rivals
            validation[data, protocol] = [validation_fold(cohort.trials, fold) for fold in folds[data, protocol]]
    file = own_file(command.config)
    code = file.read_text(encoding="utf-8") if file and method else ""
    return Plan(points, tuple(grid[0]), cohorts, folds, validation, command, code, points[0].flat(), supply)
