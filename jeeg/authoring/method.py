"""What a method is."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import optax
from jaxtyping import Array, Float

from jeeg.authoring.protocols import PROTOCOLS
from jeeg.preprocessing import Preprocessing

Metrics = dict[str, Array]


class Prediction(NamedTuple):
    probabilities: Float[Array, "batch class"]
    features: Float[Array, "batch feature"]  # what the classifier sees, for the report


class Method(NamedTuple):
    """A few pure functions. Only `prepare` and `fit` run on the host; the others are traced.

    Attributes:
        settings: a subclass of `Settings`, or of `Training` if there is a `step`.
        prepare: `(settings, trials) -> inputs`, a pytree of arrays with a row per trial. Runs once per data, on
            trials without labels, and reads static settings only.
        predict: `(settings, layout, model, batch) -> Prediction`. A model is a nested dict of arrays.
        init: `(inputs, job, key) -> state`, any pytree with a field `model`.
        step: `(inputs, job, state, key, index) -> (state, metrics)`, where `metrics` has a "loss". Scalars become
            training curves, and "sources", a mask over subjects, the record of the sources chosen. A true
            "stopped" says that the job has ended early, and that this step changed nothing.
        fit: `(engine, inputs, jobs) -> [prior]`, for what comes before the first step: a closed form, or
            pretraining. Each job finds its result in `job.prior`. Without a `step`, the prior is the model.
        finish: `(inputs, job, state) -> model`, where the model is more than `state.model`.
        protocols: `(settings) -> names` of the protocols that make sense.
        learns_from: `(settings) -> names` of the job's pools that training reads. By default "source" and "labelled",
            and "unlabelled" too if there is a `step`.
        per_session: whether `prepare` uses a session's other trials, which makes a run transductive.
        online: for such a method, `(settings, layout) -> f`, where `f` prepares a session's trials one at a time,
            from (channel, time) to a row, and remembers only the past. Causal preprocessing needs it.
        preprocessing: what is done to the trials first, unless a config or `Classifier` is told otherwise.
        adapts_to: `(settings) ->` what the trained model adapts to while it predicts: a trial's whole "session", its
            "past" in the session, or None.
        predict_adapted: for such a model, `(settings, layout, model, inputs, index) -> Prediction` of the rows `index`.
            It runs on the host, in the place of `predict`.
    """

    settings: Any
    prepare: Callable[..., Any]
    predict: Callable[..., Prediction]
    init: Callable[..., Any] | None = None
    step: Callable[..., tuple[Any, Metrics]] | None = None
    fit: Callable[..., list[Any]] | None = None
    finish: Callable[..., Any] | None = None
    protocols: Callable[[Any], tuple[str, ...]] = lambda settings: PROTOCOLS
    per_session: bool = False
    online: Callable[..., Callable[[Any], Any]] | None = None
    preprocessing: Preprocessing = Preprocessing()
    learns_from: Callable[[Any], tuple[str, ...]] | None = None
    adapts_to: Callable[[Any], str | None] = lambda settings: None
    predict_adapted: Callable[..., Prediction] | None = None

    def roles(self, settings: Any) -> tuple[str, ...]:
        """`learns_from`, or its default."""
        if self.learns_from is not None:
            return self.learns_from(settings)
        return reading(unlabelled=self.step is not None)


def reading(*, source: bool = True, labelled: bool = True, unlabelled: bool = False) -> tuple[str, ...]:
    """An answer for `Method.learns_from`."""
    return tuple(itertools.compress(("source", "labelled", "unlabelled"), (source, labelled, unlabelled)))


def job_by_job(solve: Callable[[Any, Any], Any]) -> Callable[..., list[Any]]:
    """A `fit` from `solve(inputs, job) -> prior`."""

    def fit(engine: Any, inputs: Any, jobs: Sequence[Any]) -> list[Any]:
        return fitted(engine, (solve(inputs, job) for job in jobs), len(jobs))

    return fit


def fitted(engine: Any, priors: Iterable[Any], count: int) -> list[Any]:
    """Gathers the `priors` as they are found, and reports the progress."""
    found: list[Any] = []
    engine.progress("fitting", 0, count)
    for prior in priors:
        found.append(prior)
        engine.progress("fitting", len(found), count)
    return found


def descend(optimizer: optax.GradientTransformation, params: Any, moments: Any, gradients: Any) -> tuple[Any, Any]:
    """One update: the new parameters and the optimiser's new state."""
    updates, moments = optimizer.update(gradients, moments, params)
    return optax.apply_updates(params, updates), moments
