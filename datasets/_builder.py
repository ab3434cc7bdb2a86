"""What all builders share: the stored format, and a cache that follows the files it was made from."""

import abc
import contextlib
import dataclasses
import functools
import hashlib
import importlib.util
import inspect
import json
import os
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import filelock
import numpy as np
import tensorflow_datasets as tfds

import jeeg
from jeeg.data.trials import Trials, match_subjects
from jeeg.datasets import _parquet
from jeeg.datasets._settings import DataSettings
from jeeg.errors import JeegError, JeegWarning, listed, unknown
from jeeg.readers import NoTrials
from jeeg.storage.download import Remote, fetch
from jeeg.storage.folders import cache_dir

# The trials of one recording, and for each whether it is flagged as holding an artefact.
Flagged = tuple[Trials, np.ndarray]

_FOR_LOAD_ONLY = ("name", "channels", "sfreq", "source", "source_path", "source_subjects")
_ARRAY_RECORD, _PARQUET = tfds.core.FileFormat.ARRAY_RECORD, tfds.core.FileFormat.PARQUET


@dataclasses.dataclass(frozen=True)
class Part:
    """One recording, which becomes one shard.

    Attributes:
        origin: what messages call it.
        subject: whose it is.
        sessions: the sessions that it holds.
        read: gives its trials.
        files: every file that `read` depends on.
        remote: where to download it, if it is not on disk.
    """

    origin: str
    subject: str
    sessions: tuple[int, ...]
    read: Callable[[], Flagged]
    files: tuple[Path, ...] = ()
    remote: Remote | None = None


class TrialsBuilder(tfds.core.dataset_builder.ShardBasedBuilder):
    """A dataset with one split, "train", and an example a trial. Keywords are the fields of `DataSettings`."""

    VERSION = tfds.core.Version("1.0.0")
    RELEASE_NOTES: ClassVar = {"1.0.0": "First release."}
    CLASSES: ClassVar[tuple[str, ...]] = ()  # empty where only the files can tell
    HOMEPAGE: ClassVar[str | None] = None
    LICENCE: ClassVar[str]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        # TFDS would look under `jeeg/`, which in a checkout does not hold `datasets/`.
        cls.pkg_dir_path = tfds.core.Path(inspect.getfile(cls)).parent

    def __init__(self, *, data_dir: str | Path | None = None, file_format: Any = "array_record", **chosen: Any) -> None:
        allowed = [field.name for field in dataclasses.fields(DataSettings) if field.name not in _FOR_LOAD_ONLY]
        for key in chosen.keys() - allowed:
            raise unknown("builder setting", key, allowed)
        self.settings = DataSettings(name=self.name, **chosen)
        self._check_classes(self.CLASSES or self.settings.classes)
        self._search_notes: list[str] = []
        with _noting(self._search_notes):
            self.layout, parts = self._find()
            self._parts = _select(parts, self.settings)

        # TFDS knows a dataset by name and version alone, so each choice of settings gets a folder of its own.
        path = self.settings.path and str(Path(self.settings.path).expanduser().resolve())
        key = repr((jeeg.__version__, dataclasses.replace(self.settings, path=path)))
        root = Path(data_dir or cache_dir("prepared")).expanduser() / hashlib.sha256(key.encode()).hexdigest()[:16]
        self._root = root
        with self._locked():
            folder = root / self.name / str(self.VERSION)
            self._discard_if_stale(folder)
            super().__init__(data_dir=root, file_format=_usable(file_format, folder))
        self._original_state = {"data_dir": data_dir, "file_format": file_format, **chosen}

    @abc.abstractmethod
    def _find(self) -> tuple[str, list[Part]]:
        """The layout's name and the recordings in recorded order, without reading their signals."""

    def _notes(self) -> list[str]:
        """What must be said beside any result on this dataset."""
        return []

    def read(self) -> tuple[dict[str, Trials], list[str]]:
        """Prepares if need be, and gives the trials of each recording with the notes of the preparation."""
        with self._locked():
            self.download_and_prepare()
            source = self.as_data_source("train")
            classes = self.info.metadata["classes"]
            parts, start = {}, 0
            for part, count in zip(self.info.metadata["origins"], self.info.splits["train"].shard_lengths, strict=True):
                if count:
                    parts[part] = _stack(source.__getitems__(list(range(start, start + count))), classes)
                start += count
        return parts, [*self.info.metadata["notes"], *self._search_notes]

    @property
    def stamp(self) -> Any:
        """Changes whenever `read` might give something else: with the files, and with each new preparation."""
        return [_stamp(file) for file in sorted(Path(self.data_dir).glob("*"))], self._stamps(), self._search_notes

    def is_prepared(self) -> bool:
        """Whether the data are stored. The folder appears only once it is whole; TFDS's own test logs a warning."""
        return Path(self.data_dir).is_dir()

    def download_and_prepare(self, **kwargs: Any) -> None:
        """As in TFDS, but safe beside other runs, and without asking Google's bucket for a copy."""
        config = kwargs.pop("download_config", None) or tfds.download.DownloadConfig()
        with self._locked():
            if self.is_prepared() and not self.info.splits:  # by another run, since this builder was made
                self.info.read_from_directory(self.data_dir)
            super().download_and_prepare(download_config=config.replace(try_download_gcs=False), **kwargs)

    def as_data_source(self, split: Any = None, *, file_format: Any = None, **options: Any) -> Any:
        """As in TFDS, and alike for both file formats."""
        if self.info.file_format != _PARQUET or file_format not in (None, _PARQUET, _PARQUET.value):
            return super().as_data_source(split, file_format=file_format, **options)
        return _parquet.sources(self.info, split, **options)

    def _example_writer(self) -> Any:
        return _parquet.Writer() if self.info.file_format == _PARQUET else _RecordWriter()

    def _info(self) -> tfds.core.DatasetInfo:
        features = {
            "signals": tfds.features.Tensor(shape=(None, None), dtype=np.float32, encoding="bytes"),
            "label": np.int32,  # into metadata["classes"]: a ClassLabel needs the names before any file is read
            "subject": np.str_,
            "session": np.int32,
            "run": np.int32,
            "artifact": np.bool_,
            "channels": np.str_,
            "sfreq": tfds.features.Tensor(shape=(), dtype=np.float64, encoding="bytes"),  # else stored as float32
            "tmin": tfds.features.Tensor(shape=(), dtype=np.float64, encoding="bytes"),
        }
        return self.dataset_info_from_configs(
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("signals", "label"),
            homepage=self.HOMEPAGE,
            license=self.LICENCE,
            metadata=tfds.core.MetadataDict(),
            disable_shuffling=True,
        )

    def _download_and_prepare(self, dl_manager: Any, download_config: Any = None) -> None:
        fetch([part.remote for part in self._parts if part.remote])
        self.info.metadata.update(
            layout=self.layout,
            origins=[part.origin for part in self._parts],
            stamps=self._stamps(),
            notes=self._notes(),
        )
        self._classes = list(self.settings.classes)
        self._classes_met: dict[str, None] = {}
        super()._download_and_prepare(dl_manager, download_config)
        if self._classes_met:
            self._check_classes(tuple(self._classes_met))
        counts = self.info.splits["train"].shard_lengths
        having = {part.subject for part, count in zip(self._parts, counts, strict=True) if count}
        if not having:
            raise JeegError("\n".join([f"{self.name} is left with no trials.", *self.info.metadata["notes"][-5:]]))
        if lacking := [part.subject for part in self._parts if part.subject not in having]:
            self.info.metadata["notes"].append(f"Left out for having no trials: subject {listed(lacking)}.")
        self.info.metadata["classes"] = self._classes

    def _shard_iterators_per_split(self, dl_manager: Any) -> dict[str, list[Callable[[], Iterator[Any]]]]:
        return {"train": [functools.partial(self._examples, part) for part in self._parts]}

    def _examples(self, part: Part) -> Iterator[tuple[int, dict[str, Any]]]:
        notes = self.info.metadata["notes"]
        try:
            with _noting(notes):
                trials, artifact = part.read()
        except NoTrials as error:
            notes.append(f"{error} The file was skipped.")
            return

        self._classes_met |= dict.fromkeys(trials.classes)
        self._classes = list(self.settings.classes or self._classes_met)
        index = [self._classes.index(name) if name in self._classes else -1 for name in trials.classes]
        labels = np.array([*index, -1])[trials.labels]
        keep = (labels >= 0) & np.isin(trials.session, self.settings.sessions or part.sessions)
        if unlabelled := np.sum(trials.labels < 0):
            notes.append(f"{part.origin}: dropped {unlabelled} of {len(trials)} trials that have no class.")
        if self.settings.drop_artifacts and (flagged := np.sum(artifact & keep)):
            notes.append(f"{part.origin}: dropped {flagged} of {keep.sum()} trials that are flagged as artefacts.")
            keep &= ~artifact
        common = {"subject": part.subject, "channels": json.dumps(trials.channels)}
        common_times = {"sfreq": np.float64(trials.sfreq), "tmin": np.float64(trials.tmin)}
        for i in np.flatnonzero(keep).tolist():
            own = {"signals": trials.signals[i], "label": int(labels[i]), "artifact": bool(artifact[i])}
            yield i, own | {"session": trials.session[i], "run": trials.run[i]} | common | common_times

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Keeps other runs out of the folder. It may be nested."""
        try:
            self._root.mkdir(parents=True, exist_ok=True)
            with filelock.FileLock(self._root / "lock", is_singleton=True):
                yield
        except (OSError, RuntimeError) as error:  # array_record raises the latter for a full disk or a damaged shard
            raise JeegError(
                f"Could not write or read the prepared {self.name} in {self._root}: {error}. Delete that folder, or, "
                "if the disk is full or read-only, set JEEG_CACHE to another."
            ) from error

    def _check_classes(self, known: Sequence[str]) -> None:
        for name in self.settings.classes:
            if name not in known:
                raise unknown("class", name, known)

    def _stamps(self) -> list[str]:
        return [f"{part.origin} {[_stamp(file) for file in part.files]}" for part in self._parts]

    def _discard_if_stale(self, folder: Path) -> None:
        try:
            stored = json.loads((folder / "metadata.json").read_text(encoding="utf-8"))["stamps"]
        except (OSError, ValueError, KeyError):
            stored = None
        unreadable = not _has_array_record() and any(folder.glob("*.array_record*"))
        if folder.exists() and (unreadable or stored != self._stamps()):
            shutil.rmtree(folder)

    def _log_download_bytes(self) -> None:
        """TFDS would print to standard output."""

    def _log_download_done(self) -> None:
        """TFDS would print to standard output."""


class _RecordWriter:
    """TFDS's `ExampleWriter` with a quick compression. Its own takes longer than reading the recordings."""

    def write(self, path: Any, examples: Iterable[tuple[Any, bytes]]) -> None:
        from array_record.python.array_record_module import ArrayRecordWriter

        writer = ArrayRecordWriter(os.fspath(path), "group_size:1,snappy")
        for _, example in examples:
            writer.write(example)
        writer.close()


def unflagged(trials: Trials) -> Flagged:
    """For a dataset without artefact flags."""
    return trials, np.zeros(len(trials), bool)


def _has_array_record() -> bool:
    return importlib.util.find_spec("array_record") is not None


def _usable(file_format: Any, folder: Path) -> Any:
    """Parquet stands in where `array_record` is not installed, as on Windows, or was not when `folder` was made."""
    wants_records = file_format in (_ARRAY_RECORD, _ARRAY_RECORD.value)
    return _PARQUET if wants_records and (not _has_array_record() or any(folder.glob("*.parquet*"))) else file_format


@contextlib.contextmanager
def _noting(notes: list[str]) -> Iterator[None]:
    """Adds our warnings to `notes` instead of showing them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", JeegWarning)
        yield
    for warning in caught:
        if issubclass(warning.category, JeegWarning):
            notes.append(str(warning.message))
        else:
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)


def _select(parts: list[Part], settings: DataSettings) -> list[Part]:
    subjects = tuple(dict.fromkeys(part.subject for part in parts))
    subjects = match_subjects(settings.subjects, subjects) or subjects
    parts = [part for part in parts if part.subject in subjects]
    sessions = sorted({session for part in parts for session in part.sessions})
    for session in set(settings.sessions) - set(sessions):
        raise JeegError(f"data.sessions names session {session}, but these subjects have only {listed(sessions)}.")
    parts = [part for part in parts if set(part.sessions) & set(settings.sessions or sessions)]
    having = {part.subject for part in parts}
    if lacking := listed(subject for subject in subjects if subject not in having):
        if settings.subjects:
            raise JeegError(f"Subject {lacking} has none of data.sessions {settings.sessions}. Change either setting.")
        warnings.warn(f"Left out for having none of data.sessions: subject {lacking}.", JeegWarning, stacklevel=2)
    return parts


def _stamp(file: Path) -> tuple[Any, ...]:
    """Changes when the file does. The change time also catches a copy that keeps the size and modification time."""
    try:
        status = os.stat(file)
    except OSError:
        return (str(file),)
    return os.path.realpath(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _stack(examples: Sequence[dict[str, Any]], classes: Iterable[str]) -> Trials:
    first = examples[0]
    return Trials(
        signals=np.stack([example["signals"] for example in examples]),
        labels=np.array([example["label"] for example in examples]),
        subject=np.full(len(examples), first["subject"].decode()),
        session=np.array([example["session"] for example in examples]),
        run=np.array([example["run"] for example in examples]),
        channels=json.loads(first["channels"]),
        classes=tuple(classes),
        sfreq=first["sfreq"],
        tmin=first["tmin"],
        flagged=np.array([example["artifact"] for example in examples]),
    )
