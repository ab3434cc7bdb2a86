"""Adaptation of a trained network while it predicts: to a whole session, or online (Wimpff et al., 2024).

Online, a trial is decoded with a buffer of the latest trials, itself among them. They give the alignment and the batch
statistics, and each time that the buffer is new throughout, they may give a step down the predictions' entropy.
docs/rivals.md describes the settings.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import optax

from jeeg.authoring.jobs import Batch, Layout
from jeeg.authoring.method import Method, Prediction, descend
from jeeg.authoring.settings import static, traced
from jeeg.data.trials import Trials, sessions
from jeeg.engine import evaluation
from jeeg.features import geometry
from jeeg.kernels.backend import compiled
from jeeg.methods import regimen
from jeeg.methods.sessionwise import by_session, with_sessions
from jeeg.models.normalization import MOMENTUM
from jeeg.preprocessing.quality import trusted
from jeeg.preprocessing.scaling import covariances, inverse_sqrt

_FORGETTING = 0.1  # the newest trial's weight in the alignment
_MOST_TRIALS, _ROUND = 512, 8  # for a session's statistics; rounding up spares a compilation for each length

# (settings, layout, model, batch) -> logits and the collections that changed: training mode, without dropout
Rehearsal = Callable[..., tuple[jax.Array, Any]]


class Adapting(regimen.NetworkRegimen):
    """The default leaves a trained network as it is."""

    test_time: Literal["none", "session", "online_alignment", "online", "online_entropy"] = static("none")
    buffer: int = static(32, at_least=2)  # trials
    entropy_rate: float = traced(5e-4)

    @property
    def online(self) -> bool:
        return self.test_time.startswith("online")


def follow(method: Method, rehearse: Rehearsal) -> Method:
    """`method`, whose network must also take signals, with what `Adapting.test_time` asks for."""
    own: Any = method

    def prepare(settings: Adapting, trials: Trials) -> Any:
        if settings.online:
            aligned = trials.replace(signals=aligned_so_far(trials))
            return with_sessions(trials, rows=own.prepare(settings, aligned), signals=trials.signals)
        rows = own.prepare(settings, trials)
        return rows if settings.test_time == "none" else with_sessions(trials, rows=rows)

    def on_rows(function: Callable[..., Any]) -> Callable[..., Any]:
        return lambda inputs, job, *more: function(_rows(job.settings, inputs), job, *more)

    def predict(settings: Adapting, layout: Layout, model: Any, batch: Batch) -> Prediction:
        return own.predict(settings, layout, model, batch._replace(rows=_rows(settings, batch.rows)))

    def decode(settings: Adapting, *arguments: Any) -> Prediction:
        return (_online if settings.online else _whole)(method, rehearse, settings, *arguments)

    return method._replace(
        prepare=prepare,
        init=on_rows(own.init),
        step=on_rows(own.step),
        finish=on_rows(own.finish),
        predict=predict,
        adapts_to=lambda settings: {"none": None, "session": "session"}.get(settings.test_time, "past"),
        predict_adapted=by_session(decode),
    )


def _rows(settings: Adapting, inputs: Any) -> Any:
    return inputs if settings.test_time == "none" else inputs["rows"]


def aligned_so_far(trials: Trials) -> np.ndarray:
    """For training: each trial whitened by a running Riemannian mean of its session, which holds no later trial."""
    matrices, result = geometry.shrunk_covariances(trials, (), 0)[:, 0], np.empty_like(trials.signals)
    for index in sessions(trials):
        mean, count = None, 0
        for i in index:
            moved = matrices[i] if mean is None else _towards(mean, matrices[i], 1 / (count + 1))
            result[i] = inverse_sqrt(moved) @ trials.signals[i]
            if not trials.flagged[i]:
                mean, count = moved, count + 1
    return result


def _towards(start: np.ndarray, end: np.ndarray, share: float) -> np.ndarray:
    whitener = inverse_sqrt(start)
    moved = geometry.matrix_function(lambda values: values.clip(1e-12) ** share, whitener @ end @ whitener)
    root = geometry.matrix_function(lambda values: values.clip(0) ** 0.5, start)
    return root @ moved @ root


def whitener(matrices: np.ndarray) -> np.ndarray:
    """From a buffer's covariances, oldest first, weighted as an exponential moving average weighs them."""
    weights = (1 - _FORGETTING) ** np.arange(len(matrices))[::-1]
    weights[1:] *= _FORGETTING
    return inverse_sqrt(geometry.mean(matrices, weights))


def _whole(
    method: Method, rehearse: Rehearsal, settings: Adapting, layout: Layout, model: Any, session: Any, wanted: Any
) -> Prediction:
    sound = np.arange(len(session["flagged"]))[trusted(session["flagged"])]
    size = min(len(sound) + -len(sound) % _ROUND, _MOST_TRIALS)
    rows = jax.tree.map(lambda rows: rows[sound[np.arange(size) * len(sound) // size]], session["rows"])
    model = compiled(_with_statistics, 0, 2)(rehearse, settings, layout, model, rows)
    return evaluation.in_batches(method.predict, settings, layout, model, session["rows"], wanted)


def _online(
    method: Method, rehearse: Rehearsal, settings: Adapting, layout: Layout, model: Any, session: Any, wanted: Any
) -> Prediction:
    signals, model = session["signals"][: wanted.max() + 1], jax.device_put(model)
    matrices = geometry.shrink(covariances(signals), signals.shape[2])
    moments, found, seen = optax.adam(settings.entropy_rate).init(model["params"]), [], 0
    past: deque[int] = deque(maxlen=settings.buffer - 1)
    for i, flagged in enumerate(session["flagged"][: len(signals)]):
        buffer = [*past, i]
        if not flagged:  # a flagged trial is decoded, and then forgotten
            past.append(i)
            seen += 1
        learns = settings.test_time == "online_entropy" and not flagged and seen % settings.buffer == 0
        if not learns and i not in wanted:
            continue
        # Newest first. A buffer that is not yet full is repeated, so that one compiled shape serves.
        rows = (whitener(matrices[buffer]) @ signals[np.resize(buffer[::-1], settings.buffer)]).astype(np.float32)
        if i in wanted:
            found.append(compiled(_newest, 0, 1, 3)(method.predict, rehearse, settings, layout, model, rows))
        if learns:
            model, moments = compiled(_entropy_step, 0, 2)(rehearse, settings, layout, model, moments, rows)
    return jax.tree.map(lambda *rows: np.concatenate(rows), *found)


def _with_statistics(rehearse: Rehearsal, settings: Adapting, layout: Layout, model: Any, rows: Any) -> Any:
    """`model` with the batch statistics of `rows`."""
    if "batch_stats" not in model:
        return model
    blank = {**model, "batch_stats": jax.tree.map(jnp.zeros_like, model["batch_stats"])}
    with jax.default_matmul_precision("highest"):
        moved = rehearse(settings, layout, blank, Batch.of(rows))[1]
    return {**model, **jax.tree.map(lambda values: values / (1 - MOMENTUM), moved)}


def _newest(predict: Any, rehearse: Rehearsal, settings: Adapting, layout: Layout, model: Any, rows: Any) -> Prediction:
    if settings.test_time != "online_alignment":
        model = _with_statistics(rehearse, settings, layout, model, rows)
    with jax.default_matmul_precision("highest"):
        return predict(settings, layout, model, Batch.of(rows[:1]))


def _entropy_step(
    rehearse: Rehearsal, settings: Adapting, layout: Layout, model: Any, moments: Any, rows: Any
) -> tuple[Any, Any]:
    def entropy(params: Any) -> jax.Array:
        logits = rehearse(settings, layout, {**model, "params": params}, Batch.of(rows))[0]
        return optax.softmax_cross_entropy(logits, jax.nn.softmax(logits)).mean()

    with jax.default_matmul_precision("highest"):
        slopes = jax.grad(entropy)(model["params"])
    params, moments = descend(optax.adam(settings.entropy_rate), model["params"], moments, slopes)
    return {**model, "params": params}, moments
