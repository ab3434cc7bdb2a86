"""A trained model with all that it needs to decode new trials, and its file format."""

import dataclasses
import io
import json
import os
import warnings
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from flax import traverse_util

from jeeg import __version__, methods
from jeeg.channels import pick
from jeeg.coercion import build
from jeeg.errors import JeegError, JeegWarning
from jeeg.evaluation import predict, prepare
from jeeg.files import atomic
from jeeg.jobs import Layout
from jeeg.methods.base import Method
from jeeg.preprocessing import Preprocessing, preprocess, resample, window
from jeeg.settings import config_key
from jeeg.trials import Trials

FORMAT_VERSION = 1
_FEW_TRIALS = 8
_PLAIN = ("name", "channels", "classes", "sfreq", "tmin", "samples", "info")


@dataclasses.dataclass(frozen=True, eq=False)
class Decoder:
    """Weights, and the preprocessing, channels, rate, window and classes that they were trained for.

    `info` says where the model is from, for instance "simulated" and the "events" of its recordings.
    """

    name: str
    method: Method
    settings: Any
    preprocessing: Preprocessing
    model: Any
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    sfreq: float
    tmin: float
    samples: int
    info: dict[str, Any] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, trials: Trials, **fields: Any) -> "Decoder":
        """A decoder for trials like these."""
        like = {name: getattr(trials, name) for name in ("channels", "classes", "sfreq", "tmin")}
        return cls(**like, samples=trials.signals.shape[2], **fields)

    @property
    def layout(self) -> Layout:
        return Layout(len(self.channels), self.samples, len(self.classes), self.sfreq, self.channels, self.classes)

    @property
    def window_s(self) -> tuple[float, float]:
        return self.tmin, self.tmin + self.samples / self.sfreq

    @property
    def per_session(self) -> bool:
        """Whether a trial's probabilities depend on the other trials of its session."""
        return self.preprocessing.per_session or self.method.per_session

    def conform(self, trials: Trials) -> Trials:
        """The trials on the model's channels, rate and window."""
        trials = window(resample(pick(trials, self.channels), self.sfreq), self.window_s)
        if len(lost := np.flatnonzero(~np.isfinite(trials.signals).all(axis=(1, 2)))):
            raise JeegError(f"Trial {lost[0]} holds values that are not finite. Mend it or leave it out.")
        return trials

    def predict_proba(self, trials: Trials) -> np.ndarray:
        """(trial, class) from trials in volts. Give a session's trials together if the model is `per_session`."""
        if not len(trials):
            return np.zeros((0, len(self.classes)), np.float32)
        if self.per_session and not self.preprocessing.causal and len(trials) < _FEW_TRIALS:
            warnings.warn(
                f"This model takes its scale from a session's trials, and {len(trials)} are too few for that. "
                "Give it the whole session, or train with preprocess.causal=True and decode a stream.",
                JeegWarning,
                stacklevel=2,
            )
        trials = preprocess(self.conform(trials).without_labels(), self.preprocessing)
        inputs = prepare(self.method, self.settings, trials.replace(classes=self.classes), self.preprocessing.causal)
        return np.asarray(
            predict(self.method, self.settings, self.layout, self.model, inputs, np.arange(len(trials)))[0]
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a zip of `model.json` and a NumPy array for each weight."""
        header = {"format_version": FORMAT_VERSION, "jeeg": __version__, **{key: getattr(self, key) for key in _PLAIN}}
        header |= {key: dataclasses.asdict(getattr(self, key)) for key in ("settings", "preprocessing")}
        with atomic(Path(path), "wb") as file, zipfile.ZipFile(file, "w") as archive:
            archive.writestr("model.json", json.dumps(header, indent=1))
            for name, weights in traverse_util.flatten_dict(self.model, sep="/").items():
                with archive.open(f"weights/{name}.npy", "w") as member:
                    np.save(member, np.asarray(weights), allow_pickle=False)

    @classmethod
    def load(cls, path: str | os.PathLike[str], method: Method | None = None) -> "Decoder":
        """Reads a file of `save`. A model of a method that is not jeeg's own needs that `method`."""
        header, weights = _read(Path(path))
        if method is None and (header["name"] not in methods.NAMES or header["info"].get("own_method")):
            raise JeegError(f"{path} is of a method of your own, {header['name']!r}. Give it, or its config, too.")
        method = method or methods.get(header["name"])
        return cls(
            **{key: tuple(header[key]) if isinstance(header[key], list) else header[key] for key in _PLAIN},
            method=method,
            settings=build(method.settings, header["settings"], config_key),
            preprocessing=build(Preprocessing, header["preprocessing"], "preprocess.{}".format),
            model=traverse_util.unflatten_dict(weights, sep="/"),
        )


def _read(path: Path) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    if not path.is_file():
        raise JeegError(f"There is no model file {path}. A run keeps its models in its folder `models`.")
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("model.json"))
            if (version := header["format_version"]) > FORMAT_VERSION:
                raise JeegError(
                    f"{path} has the model format {version}, and this jeeg reads up to {FORMAT_VERSION}. Upgrade jeeg."
                )
            names = [name for name in archive.namelist() if name.startswith("weights/")]
            weights = {name[8:-4]: np.load(io.BytesIO(archive.read(name)), allow_pickle=False) for name in names}
        if not weights or {*_PLAIN, "settings", "preprocessing"} - set(header):
            raise ValueError("parts are missing")
    except JeegError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, TypeError, EOFError, NotImplementedError) as error:
        raise JeegError(f"{path} is damaged or not a jeeg model ({error}). Copy it again, or train anew.") from error
    return header, weights
