"""Where a run gets its trials: loaded, filtered, and prepared for a method."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jeeg import datasets
from jeeg.authoring.settings import Training
from jeeg.engine.evaluation import training_inputs
from jeeg.preprocessing.pipeline import preprocess_and_assess
from jeeg.preprocessing.quality import Measures, Quality
from jeeg.storage.cache import Entry, reused
from jeeg.train.config import Experiment


class Supply:
    """One that is `shared` by a study's runs keeps the last cohort, and its last filtered form, in memory."""

    def __init__(self, shared: bool = False) -> None:
        self._shared = shared
        self._kept: dict[str, dict[Any, Any]] = {"loaded": {}, "filtered": {}}

    def cohort(self, data: datasets.DataSettings) -> datasets.Cohort:
        return self._latest("loaded", data, lambda: datasets.load(data))

    def inputs(self, point: Experiment, cohort: datasets.Cohort) -> tuple[Any, Quality | None]:
        """The prepared trials and their quality. Both stay on disk, unless the method's `prepare` is a user's."""
        steps, marked = point.preprocess, np.flatnonzero(cohort.trials.flagged).tolist()
        key = (cohort.fingerprint, tuple(marked), steps)  # the fingerprint leaves the marks out

        def prepare() -> tuple[Any, Quality | None]:
            filtered, quality = self._latest("filtered", key, lambda: preprocess_and_assess(cohort.trials, steps))
            return training_inputs(point.method, point.settings, filtered, steps.causal, steps.quality), quality

        def entry() -> Entry:
            inputs, quality = prepare()
            arrays, structure = jax.tree.flatten((inputs, quality.measures if quality else ()))
            return jax.tree.unflatten(structure, range(len(arrays))), arrays

        if point.own_method:
            return prepare()
        sizes = {
            field.name: getattr(point.settings, field.name)
            for field in dataclasses.fields(point.settings)
            if field.metadata.get("static") and field.name not in Training.__annotations__
        }
        inputs, measures = _filled(*reused((*key, point.name, sizes), entry))
        return inputs, Quality(cohort.trials, Measures(*measures)) if measures else None

    def _latest(self, stage: str, key: Any, make: Callable[[], Any]) -> Any:
        if not self._shared:
            return make()
        kept = self._kept[stage]
        if key not in kept:
            kept.clear()  # first, so that two are never held
            kept[key] = make()
        return kept[key]


def _filled(places: Any, arrays: Any) -> Any:
    """Tuples and dicts of `arrays`, from the same of their numbers, as JSON gives them back."""
    if isinstance(places, dict):
        return {name: _filled(part, arrays) for name, part in places.items()}
    return arrays[places] if isinstance(places, int) else tuple(_filled(part, arrays) for part in places)
