"""One model for use rather than for a benchmark: it learns from all the trials that it is given."""

import dataclasses
import warnings
from typing import Any

import jax
import numpy as np

from jeeg import methods
from jeeg.authoring.method import Method
from jeeg.authoring.protocols import Fold
from jeeg.authoring.settings import check
from jeeg.data.trials import UNLABELLED, Trials, sessions
from jeeg.decoding.decoder import FEW_TRIALS, Decoder
from jeeg.engine.evaluation import doubts, train, training_inputs
from jeeg.engine.scheduler import Engine
from jeeg.errors import JeegError, JeegWarning, listed, unknown
from jeeg.methods import recipe
from jeeg.methods.band_limit import settled
from jeeg.preprocessing import Preprocessing
from jeeg.preprocessing.pipeline import preprocess_and_assess
from jeeg.preprocessing.quality import Quality

PERSON = "(person)"
_NONE = np.zeros(0, np.intp)


class UnusableTarget(JeegError):
    """The method, so set, has no use for the person's trials."""


@dataclasses.dataclass(frozen=True)
class Trainer:
    """A method with all its settings."""

    name: str
    method: Method
    settings: Any
    preprocessing: Preprocessing
    seed: int = 0

    def __post_init__(self) -> None:
        check(self.settings)
        if not isinstance(self.seed, int | np.integer) or not 0 <= self.seed < 2**31:
            raise JeegError(f"The seed must be a whole number from 0, not {self.seed!r}.")

    def train(self, trials: Trials, engine: Engine | None = None) -> Decoder:
        """Learns from `trials`. Those of the subject `PERSON` are the target, and all others the sources.

        The target's labels are used if it has any. With only sources, or only a target, a method that needs both is
        given the same trials as both.
        """
        if len(lost := np.flatnonzero(~np.isfinite(trials.signals).all(axis=(1, 2)))):
            raise JeegError(f"Trial {lost[0]} holds values that are not finite. Mend it or leave it out.")
        if len(trials.classes) < 2:
            raise JeegError(f"Training needs labelled trials of two or more classes, and has {len(trials.classes)}.")
        fold, steps = self._fold(trials), self.preprocessing
        settings = settled(self.settings, steps, trials)
        filtered, quality = preprocess_and_assess(trials, steps)
        inputs = training_inputs(self.method, settings, filtered, steps.causal, steps.quality)
        for note in quality_notes(quality) if quality else ():
            warnings.warn(note, JeegWarning, stacklevel=2)
        unfit = quality.unfit if quality else None
        (trained,) = train(self.method, [(fold, settings)], filtered, inputs, engine, unfit)
        if trained.diverged_at or not all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(trained.model)):
            raise JeegError(f"{self.name} diverged. Lower its learning_rate or its losses' weights.")
        for doubt in doubts(trained, trials.classes):
            warnings.warn(f"The model {doubt}", JeegWarning, stacklevel=2)
        own = self.name not in methods.NAMES or methods.get(self.name) != self.method
        parts = {"name": self.name, "method": self.method, "settings": settings, "preprocessing": steps}
        info = {"own_method": own, "dead_channels": quality.dead_channels() if quality else []}
        decoder = Decoder.of(trials, **parts, model=trained.model, info=info)
        return with_reference(decoder, filtered[filtered.subject == PERSON])

    def _fold(self, trials: Trials) -> Fold:
        is_own, known = trials.subject == PERSON, trials.labels != UNLABELLED
        source, labelled, own = map(np.flatnonzero, (known & ~is_own, known & is_own, is_own))
        taught = np.flatnonzero(known)
        if len(source) and len(labelled):
            roles = dict.fromkeys(("supervised", "few_shot"), (source, labelled, _NONE))
        elif len(source) and len(own):
            roles = {"unsupervised": (source, _NONE, own)}
        else:
            alone = [("within_subject", (_NONE, taught, _NONE)), ("zero_shot", (taught, _NONE, _NONE))]
            roles = dict(alone if len(trials.subjects) == 1 else alone[::-1])
            roles |= {"supervised": (taught, taught, _NONE), "unsupervised": (taught, _NONE, taught)}
        allowed = [name for name in roles if name in self.method.protocols(self.settings)]
        if len(source) and len(own) and not (allowed and self._uses_target(bool(len(labelled)))):
            kind, other = ("labelled", "without") if len(labelled) else ("unlabelled", "with")
            raise UnusableTarget(
                f"With these settings {self.name} cannot use a person's {kind} trials. "
                f"Give them {other} labels, or choose another method, such as jeeg."
            )
        if not allowed:
            raise JeegError(f"With these settings {self.name} needs both a cohort and a person's trials. Give both.")
        return Fold(PERSON, int(self.seed), *roles[allowed[0]], _NONE)

    def _uses_target(self, labelled: bool) -> bool:
        """A benchmark lets a baseline ignore the target. One who calibrates must hear of it."""
        roles = self.method.roles(self.settings)
        if labelled:
            return "labelled" in roles
        referenced = self.method.per_session or self.preprocessing.referenced or self.method.adapts_to(self.settings)
        return "unlabelled" in roles or ("labelled" in roles and bool(referenced))


def quality_notes(quality: Quality) -> list[str]:
    flagged, subjects = quality.judged()[0], quality.trials.subject
    whose = f" (subject {listed(subjects[flagged])})" if len(quality.trials.subjects) > 1 else ""
    left_out = (
        f"{flagged.sum()} of {len(flagged)} trials are flagged as bad{whose}. The model does not learn from them, "
        "unless a class has no others. `jeeg inspect` shows why."
    )
    return [*quality.channel_notes(), *[left_out] * bool(flagged.any())]


def with_reference(decoder: Decoder, person: Trials) -> Decoder:
    """A model of the recipe keeps the reference of the person's last session, preprocessed, for single trials."""
    whole = [index for index in sessions(person) if len(index) >= FEW_TRIALS]
    if not (whole and recipe.is_current(decoder.settings)):
        return decoder
    reference = recipe.reference_of(decoder.settings, decoder.layout, decoder.model, person[whole[-1]])
    return dataclasses.replace(decoder, model=decoder.model | {"reference": reference})


def as_person(trials: Trials) -> Trials:
    """The trials as those of the target."""
    return trials.replace(subject=np.full(len(trials), PERSON))


def relabelled(trials: Trials, number: dict[str, int], classes: tuple[str, ...]) -> Trials:
    """The trials with each class under its `number` among `classes`."""
    for label in np.unique(trials.labels[trials.labels != UNLABELLED]):
        if trials.classes[label] not in number:
            raise unknown("class", trials.classes[label], number)
    labels = np.array([*(number.get(name, UNLABELLED) for name in trials.classes), UNLABELLED])[trials.labels]
    return trials.replace(labels=labels, classes=classes)
