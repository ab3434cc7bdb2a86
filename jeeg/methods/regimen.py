"""What all trained methods share: the rate's schedule, weight averaging, early stopping and batch statistics.

docs/training.md describes the settings.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import optax
from flax import traverse_util
from jaxtyping import Array, PRNGKeyArray

from jeeg.authoring.jobs import Job, Pool
from jeeg.authoring.method import Method, Metrics
from jeeg.authoring.settings import Training, static, traced
from jeeg.kernels.backend import in_turn
from jeeg.models.normalization import MOMENTUM

_WARM_UP = 0.05
_STATISTICS_BATCHES, _STATISTICS_BATCH = 16, 32


class Regimen(Training):
    """Each default leaves its part out."""

    schedule: Literal["constant", "cosine", "step"] = static("constant")
    weight_decay: float = traced(0.0)
    averaging: float = static(0.0, at_least=0, at_most=1)  # share of the steps, at the end, whose weights are averaged
    patience: int = static(0, at_least=0)  # epochs without a lower training loss after which training stops
    least_epochs: int = static(0, at_least=0)  # before it may stop
    label_smoothing: float = traced(0.0, below=1)
    target_emphasis: float = traced(0.0)  # source trials that a calibration trial counts as; 0 weighs the domains alike
    mirror: float = static(0.0, at_least=0, at_most=1)  # share of the sources' trials that swap left and right
    mixup: float = static(0.0, at_least=0)  # the smaller, the nearer a mixture stays to one trial

    @property
    def augments(self) -> bool:
        return bool(self.mirror or self.mixup)


class NetworkRegimen(Regimen):
    """For networks that read signals."""

    segments: int = static(1, at_least=1)  # that a trial is put together from
    statistics: Literal["running", "recomputed", "target"] = static("recomputed", formerly="running")

    @property
    def augments(self) -> bool:
        return super().augments or self.segments > 1


class Plateau(NamedTuple):
    """The training loss, epoch by epoch."""

    total: Array  # of this epoch so far
    best: Array
    stale: Array  # epochs since the best
    stopped: Array


class State(NamedTuple):
    own: Any  # the method's
    average: Any
    plateau: Plateau | None

    @property
    def model(self) -> Any:
        return self.own.model if self.average is None else self.average


def optimizer(settings: Regimen) -> optax.GradientTransformation:
    """Adam, with decoupled weight decay. `cosine` rises over the first twentieth of the steps, and then falls to 0.

    `step` takes the last fifth of the steps at a tenth of the rate.
    """

    def cosine(step: Any) -> Any:
        progress = (step + 0.5) / max(1, settings.steps)
        return settings.learning_rate * jnp.minimum(progress / _WARM_UP, (1 + jnp.cos(jnp.pi * progress)) / 2)

    def stepped(step: Any) -> Any:
        return settings.learning_rate * jnp.where(5 * step < 4 * settings.steps, 1, 0.1)

    rate = {"cosine": cosine, "step": stepped}.get(settings.schedule, settings.learning_rate)
    return optax.adamw(rate, weight_decay=settings.weight_decay)


def steps_an_epoch(inputs: Any, job: Job) -> Array:
    """As many as it takes to draw the largest labelled pool once."""
    return jnp.maximum(1, jnp.array([pool.counts.sum() for pool in job.taught]).max() // job.settings.batch_size)


def follow(method: Method, epoch: Callable[[Any, Job], Array] = steps_an_epoch) -> Method:
    """`method` with weight averaging and early stopping around its steps."""
    own: Any = method

    def init(inputs: Any, job: Job, key: PRNGKeyArray) -> State:
        state = own.init(inputs, job, key)
        plateau = Plateau(jnp.float32(0), jnp.float32(jnp.inf), jnp.int32(0), jnp.bool_(False))
        return State(state, state.model if job.settings.averaging else None, plateau if job.settings.patience else None)

    def step(inputs: Any, job: Job, state: State, key: PRNGKeyArray, index: Array) -> tuple[State, Metrics]:
        fills_the_cache = isinstance(job.settings, NetworkRegimen)
        return (in_turn(one_step) if fills_the_cache else one_step)(inputs, job, state, key, index)

    def one_step(inputs: Any, job: Job, state: State, key: PRNGKeyArray, index: Array) -> tuple[State, Metrics]:
        settings = job.settings

        def advance(state: State) -> tuple[State, Metrics]:
            new, metrics = own.step(inputs, job, state.own, key, index)
            count = jnp.maximum(1, index + 1 - round((1 - settings.averaging) * settings.steps))
            average = state.average and optax.incremental_update(new.model, state.average, 1 / count)
            plateau = state.plateau and _watch(settings, state.plateau, metrics, index, epoch(inputs, job))
            return State(new, average, plateau), metrics

        if state.plateau is None:
            return advance(state)
        advance = jax.jit(advance, inline=True)  # traced once for both uses
        nothing = jax.tree.map(jnp.zeros_like, jax.eval_shape(advance, state)[1])
        new, metrics = jax.lax.cond(state.plateau.stopped, lambda state: (state, nothing), advance, state)
        return new, metrics | {"stopped": state.plateau.stopped}

    def finish(inputs: Any, job: Job, state: State) -> Any:
        return state.model if own.finish is None else own.finish(inputs, job, state.own._replace(model=state.model))

    return method._replace(init=init, step=step, finish=finish)


def _watch(settings: Regimen, plateau: Plateau, metrics: Metrics, index: Array, length: Array) -> Plateau:
    """Watches the classifier's loss, since the sum with an adversary's need not fall."""
    total = plateau.total + metrics["classification"]
    stale = jnp.where(total < plateau.best, 0, plateau.stale + 1)
    stopped = (stale >= settings.patience) & (index + 1 >= settings.least_epochs * length)
    ended = Plateau(jnp.float32(0), jnp.minimum(total, plateau.best), stale, stopped)
    return jax.tree.map(lambda *both: jnp.where((index + 1) % length == 0, *both), ended, plateau._replace(total=total))


def with_statistics(
    job: Job, model: Any, pools: list[Pool], gather: Callable[[Any, PRNGKeyArray, list[Pool], int], Any]
) -> Any:
    """`model` with its batch statistics gathered anew, without dropout, which widens them, and without augmentation.

    `pools` are those that it trained on. `gather(model, key, pools, size)` runs the network in training mode, without
    a key for dropout, on `size` trials of each pool, and returns the collections that this changed.
    """
    if job.settings.statistics == "running" or "batch_stats" not in model:
        return model
    pools = job.domains[-1:] if job.settings.statistics == "target" else pools
    blank = {**model, "batch_stats": jax.tree.map(jnp.zeros_like, model["batch_stats"])}
    keys = jax.random.split(jax.random.fold_in(job.key, job.settings.steps + 1), _STATISTICS_BATCHES)
    with jax.default_matmul_precision("highest"):
        batches = jax.lax.map(lambda key: gather(blank, key, pools, _STATISTICS_BATCH)["batch_stats"], keys)
    each = {path: values / (1 - MOMENTUM) for path, values in traverse_util.flatten_dict(batches).items()}
    pooled = {
        path: values.mean(0) + (0 if path[-1] == "mean" else each[*path[:-1], "mean"].var(0))
        for path, values in each.items()
    }
    return {**model, "batch_stats": traverse_util.unflatten_dict(pooled)}
