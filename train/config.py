"""From a config file and its flags to a typed `Experiment`."""

from __future__ import annotations

import dataclasses
import importlib
import importlib.util
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from jeeg import configs, methods
from jeeg.authoring.coercion import build, coerce
from jeeg.authoring.method import Method
from jeeg.authoring.protocols import Protocol
from jeeg.authoring.settings import config_key, former_values
from jeeg.datasets import DataSettings
from jeeg.datasets._settings import check_name
from jeeg.engine.evaluation import check_protocol
from jeeg.errors import JeegError, unknown
from jeeg.methods.band_limit import DERIVED
from jeeg.preprocessing import Preprocessing

FULL_LENGTH = "full_length"
INCIDENTAL = ("devices", "data.path", "data.source_path")  # these decide no result
_LONGER = "at_full_length."
_SECTIONS = {"data": DataSettings, "preprocess": Preprocessing, "protocol": Protocol}


@dataclasses.dataclass(frozen=True)
class Experiment:
    """A config with every key resolved and checked."""

    name: str
    method: Method
    settings: Any
    data: DataSettings
    preprocess: Preprocessing
    protocol: Protocol
    seeds: tuple[int, ...]
    devices: int | None

    def flat(self) -> dict[str, Any]:
        """Every key with its value."""
        values = flatten({section: dataclasses.asdict(getattr(self, section)) for section in _SECTIONS})
        values["method.name"] = self.name
        values |= {
            config_key(name): value for name, value in dataclasses.asdict(self.settings).items() if name != DERIVED
        }
        return values | {"seeds": self.seeds, "devices": self.devices}

    @property
    def own_method(self) -> bool:
        return self.name not in methods.NAMES or methods.get(self.name) is not self.method

    @property
    def transductive(self) -> bool:
        """Whether test signals are learned from. Causal preprocessing does so only for shots among them."""
        sessions, tested = set(self.protocol.sessions), set(self.protocol.test_sessions)
        interleaved = self.protocol.name == "few_shot" and (not tested or bool(sessions & tested))
        adapts_to = self.method.adapts_to(self.settings)
        referenced = self.preprocess.referenced or self.method.per_session or adapts_to == "session"
        return (
            (self.protocol.name == "unsupervised" and not self.protocol.calibrates)
            or (referenced and not self.preprocess.causal)
            or (interleaved and (referenced or self.preprocess.per_session or adapts_to == "past"))
        )


def read_config(spec: str, overrides: Mapping[str, Any] | None = None) -> tuple[dict[str, Any], Method | None]:
    """The flat values of `NAME[:DATASET]` or `FILE.py[:DATASET]` under `overrides`, and the file's `METHOD` if any."""
    overrides, (source, dataset) = dict(overrides or {}), _parts(spec)
    dataset = str(overrides.get("data.name") or dataset)  # a config's values depend on it
    check_name(dataset)
    if source not in methods.NAMES and not source.endswith(".py"):
        raise unknown("config", source, methods.NAMES)
    module = importlib.import_module(f"jeeg.configs.{source}") if source in methods.NAMES else _execute(Path(source))
    try:
        config = module.get_config(dataset)
    except Exception as error:
        raise JeegError(f"{source} must have a `get_config(dataset)` that returns a config: {error!r}.") from error
    values = flatten(config.to_dict() if hasattr(config, "to_dict") else config)
    longer = {key.removeprefix(_LONGER): values.pop(key) for key in list(values) if key.startswith(_LONGER)}
    if coerce(overrides.pop(FULL_LENGTH, values.pop(FULL_LENGTH, False)), bool, FULL_LENGTH):
        if not longer:
            raise JeegError(f"{source} has no {FULL_LENGTH}; the five papers' own configs do. Raise train.steps.")
        values |= longer
    return values | overrides, getattr(module, "METHOD", None)


def own_file(spec: str) -> Path | None:
    """The config's file, unless it is one of jeeg's own."""
    path = Path(_parts(spec)[0])
    if path.suffix != ".py":
        return None
    shipped = Path(configs.__file__).with_name(path.name)
    if not path.exists():  # named by a run that began in another folder
        return None if path.parts[-2:-1] == ("configs",) and shipped.is_file() else path
    return None if shipped.is_file() and path.read_bytes() == shipped.read_bytes() else path


def completed(stored: Mapping[str, Any], method: Method | None = None) -> dict[str, Any]:
    """A run's stored config, with the keys that were added since at the values that leave the run as it was."""
    settings = (method or methods.get(stored["method.name"])).settings
    added = _section_defaults() | {
        config_key(name): value for name, value in vars(settings()).items() if name != DERIVED
    }
    added |= {config_key(name): value for name, value in former_values(settings).items()}
    added |= flatten({section: former_values(cls) for section, cls in _SECTIONS.items()})
    return added | dict(stored)


def resolve(values: Mapping[str, Any], method: Method | None = None) -> Experiment:
    """Checks flat `values`, and fills in the defaults."""
    values = dict(values)
    name = str(values.pop("method.name", ""))
    method = method or methods.get(name)
    fields = {
        config_key(field.name): field.name for field in dataclasses.fields(method.settings) if field.name != DERIVED
    }
    known = [*_section_defaults(), *fields]
    for key in values:
        if key not in (*known, "seeds", "devices"):
            near = [other for other in known if other.split(".")[0] == key.split(".")[0]]
            if key.startswith("train.") and not near:
                raise JeegError(f"{name} is solved in closed form and takes no steps, so it has no {key}.")
            raise unknown("config key", key, near or [*known, "seeds", "devices"])
    sections = {
        section: build(cls, _nest(values, section), f"{section}.{{}}".format) for section, cls in _SECTIONS.items()
    }
    settings = build(
        method.settings, {field: values[key] for key, field in fields.items() if key in values}, config_key
    )
    check_protocol(name, method, settings, sections["protocol"].name)
    seeds = coerce(values.get("seeds", (0,)), tuple[int, ...], "seeds")
    devices = coerce(values.get("devices"), int | None, "devices")
    return Experiment(name, method, settings, **sections, seeds=seeds, devices=devices)


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        flat |= flatten(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {f"{prefix}{name}": value}
    return flat


def _section_defaults() -> dict[str, Any]:
    return flatten({section: dataclasses.asdict(cls()) for section, cls in _SECTIONS.items()})


def _parts(spec: str) -> tuple[str, str]:
    source, colon, dataset = spec.rpartition(":")
    return (spec, "simulated") if not colon or dataset.endswith(".py") else (source, dataset)


def _nest(values: Mapping[str, Any], section: str) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for key, value in values.items():
        first, *path = key.split(".")
        if first == section:
            (nested if len(path) == 1 else nested.setdefault(path[0], {}))[path[-1]] = value
    return nested


def _execute(path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"_jeeg_config_{path.stem}", path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise JeegError(f"There is no config file {path}. Give a file, or one of: {', '.join(methods.NAMES)}.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)  # dataclasses look their module up there
    try:
        spec.loader.exec_module(module)
    except Exception as error:
        raise JeegError(f"The config file {path} does not run: {error!r}.") from error
    return module
