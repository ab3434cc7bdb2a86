"""Scores the jobs' outcomes and writes them to the run folder."""

import hashlib
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from jeeg.data.cohort import Cohort
from jeeg.data.trials import UNLABELLED, Trials
from jeeg.decoding.decoder import Decoder
from jeeg.engine.evaluation import Outcome, doubts
from jeeg.errors import listed
from jeeg.preprocessing.quality import Quality, trusted
from jeeg.statistics import metrics, topography
from jeeg.storage.files import atomic
from jeeg.train import runs
from jeeg.train.config import Experiment

_CURVE_POINTS = 100
_OF_FILES = ("file_sfreq", "unit", "file_tmin", "marker_column", "stream", "channel_names", "exclude", "task")
_COLUMNS = {
    "results": ("dataset", "method", "protocol", "subject", "seed", "accuracy", "kappa", "n_test"),
    "predictions": ("subject", "seed", "trial", "label", "predicted"),
    "curves": ("job", "step"),
    "sources": ("job", "step", "source"),
}


class Recorder:
    """Writes each job's model at once, and the tables at the end."""

    def __init__(self, path: Path, swept: tuple[str, ...], writes: bool = True) -> None:
        self.path, self.swept, self.writes = path, swept, writes
        self.tables: dict[str, list[runs.Row]] = defaultdict(list, {name: [] for name in _COLUMNS})
        self.arrays: dict[str, np.ndarray] = {}
        self.errors: list[str] = []
        self.notes: list[str] = []
        self._doubted: dict[str, list[str]] = defaultdict(list)
        self.rivals: dict[Any, list[tuple[Any, runs.Row]]] = defaultdict(list)

    def add(self, point: Experiment, number: int, cohort: Cohort, outcome: Outcome, validation: Outcome | None) -> None:
        fold, trials, flat = outcome.fold, cohort.trials, point.flat()
        job = f"subject-{_file_name(fold.subject)}_seed-{fold.seed}" + (f"_point-{number}" if self.swept else "")
        swept = {key: str(flat[key]) for key in self.swept}
        shared = {"dataset": cohort.name, "subject": fold.subject, "seed": fold.seed, **swept, "job": job}
        row = shared | {"method": point.name, "protocol": point.protocol.name, "n_labelled": len(fold.labelled)}
        row |= {"transductive": point.transductive, "layout": cohort.layout, "simulated": cohort.simulated}
        row |= {"split": _split(cohort, outcome), "selected": validation is None}
        self.tables["results"].append(row)
        self.tables["curves"] += _curves(job, outcome.trained.curves)
        self.tables["sources"] += _sources(job, outcome.trained.curves.get("sources"), trials.subjects)
        if outcome.probabilities is None:
            self.errors.append(f"{outcome.error} {swept or ''}".strip())
            return
        for doubt in doubts(outcome.trained, trials.classes, outcome.probabilities):
            self._doubted[doubt].append(fold.subject)
        row |= metrics.score(trials.labels[fold.test], outcome.probabilities)
        if validation is not None and validation.probabilities is not None:
            labels = trials.labels[validation.fold.test]
            row["validation_accuracy"] = metrics.score(labels, validation.probabilities)["accuracy"]
            merit = row["validation_accuracy"], validation.probabilities[np.arange(len(labels)), labels].mean()
            self.rivals[point.data, point.protocol, fold.subject, fold.seed].append((merit, row))
        first = np.argmax(trials.subject == fold.subject)
        for trial, probabilities in zip(fold.test, outcome.probabilities, strict=True):
            self.tables["predictions"].append(
                shared
                | {"trial": int(trial - first), "session": int(trials.session[trial]), "run": int(trials.run[trial])}
                | {"label": "" if trials.labels[trial] == UNLABELLED else trials.classes[trials.labels[trial]]}
                | prediction_cells(trials.classes, probabilities, trials.flagged[trial])
            )
        if fold.seed == point.seeds[0]:
            shown, sound = outcome.features["trials"], trusted(trials.flagged[fold.test])
            self.arrays[f"{job}/features"] = outcome.features["values"].astype(np.float16)
            self.arrays[f"{job}/labels"] = trials.labels[shown]
            self.arrays[f"{job}/is_target"] = trials.subject[shown] == fold.subject
            self.arrays |= {f"{job}/{k}": v for k, v in _maps(trials[fold.test[sound]]).items()}
        if self.writes:
            self._save(job, point, cohort, outcome)

    def note_quality(self, quality: Quality, flagged: np.ndarray) -> None:
        self.notes += quality.channel_notes()
        if flagged.any():
            self.notes.append(
                f"{flagged.sum()} of {len(flagged)} trials are flagged as bad (subject "
                f"{listed(quality.trials.subject[flagged])}). They are kept out of references and training, and are "
                "still scored: see `flagged` in predictions.csv."
            )

    @property
    def doubts(self) -> list[str]:
        return [f"For subject {listed(subjects)}, a model {doubt}" for doubt, subjects in self._doubted.items()]

    def write(self) -> None:
        for rivals in self.rivals.values():
            max(rivals, key=lambda rival: rival[0])[1]["selected"] = True
        for name, rows in self.tables.items():
            runs.write_table(self.path, name, rows, _COLUMNS.get(name, ()))
        with atomic(self.path / "diagnostics.npz", "wb") as file:
            np.savez(file, allow_pickle=False, **self.arrays)

    def _save(self, job: str, point: Experiment, cohort: Cohort, outcome: Outcome) -> None:
        info = {"dataset": cohort.name, "simulated": cohort.simulated, "subject": outcome.fold.subject}
        info |= {"protocol": point.protocol.name, "events": point.data.events, "own_method": point.own_method}
        info |= {key: getattr(point.data, key) for key in _OF_FILES}
        parts = {"name": point.name, "method": point.method, "settings": point.settings, "info": info}
        (self.path / "models").mkdir(exist_ok=True)
        decoder = Decoder.of(cohort.trials, preprocessing=point.preprocess, model=outcome.trained.model, **parts)
        decoder.save(self.path / "models" / f"{job}.jeeg", overwrite=True)  # a resumed run writes it again


def prediction_cells(classes: tuple[str, ...], probabilities: np.ndarray, flagged: bool = False) -> runs.Row:
    """The columns that a run's predictions share with `jeeg predict`."""
    shares = {f"p_{name}": round(float(share), 6) for name, share in zip(classes, probabilities, strict=True)}
    return {"predicted": classes[probabilities.argmax()], **shares, "flagged": bool(flagged)}


def _maps(tested: Trials) -> dict[str, np.ndarray]:
    """What the report's scalp maps need. Channels and classes go with each job, since a sweep may vary them."""
    power, baseline = topography.log_power(tested)
    return {
        "channels": np.array(tested.channels),
        "classes": np.array(tested.classes),
        "power_change": topography.power_change(power, baseline, tested.labels, len(tested.classes)),
        "has_baseline": np.array(baseline is not None),
    }


def _file_name(subject: str) -> str:
    """The name itself if every file system can hold it; else what is left of it, kept unique by a hash."""
    plain = re.sub(r"[^a-zA-Z0-9-]", "", subject)[:40]
    return plain if plain == subject else f"{plain}-{hashlib.sha256(subject.encode()).hexdigest()[:6]}"


def _split(cohort: Cohort, outcome: Outcome) -> str:
    """Equal for two jobs if they had the same trials in each role, whatever their windows and filters."""
    fold, trials = outcome.fold, cohort.trials
    digest = hashlib.sha256(repr((cohort.name, cohort.layout, trials.classes)).encode())
    for part in (fold.source, fold.labelled, fold.test):
        digest.update(repr([getattr(trials, key)[part].tolist() for key in ("subject", "session", "labels")]).encode())
    return digest.hexdigest()[:12]


def _curves(job: str, curves: dict[str, np.ndarray]) -> list[runs.Row]:
    """Means over consecutive steps, each at its last step."""
    scalars = {name: values for name, values in curves.items() if values.ndim == 1}
    steps = len(scalars.get("loss", ()))
    with np.errstate(invalid="ignore", over="ignore"):
        return [
            {"job": job, "step": int(part[-1]) + 1} | {k: float(f"{v[part].mean():.5g}") for k, v in scalars.items()}
            for part in (np.array_split(np.arange(steps), min(steps, _CURVE_POINTS)) if steps else ())
        ]


def _sources(job: str, masks: np.ndarray | None, subjects: tuple[str, ...]) -> list[runs.Row]:
    """A row for each chosen source, at the first step and at each step where the choice changed."""
    if masks is None:
        return []
    changes = [0, *(np.flatnonzero(np.any(masks[1:] != masks[:-1], axis=1)) + 1)]
    return [{"job": job, "step": int(i) + 1, "source": subjects[s]} for i in changes for s in np.flatnonzero(masks[i])]
