"""FBWADA: filter bank Wasserstein adversarial domain adaptation (Zhang et al., 2021). See docs/methods/fbwada.md."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Bool, Int, PRNGKeyArray

from jeeg.authoring.jobs import Batch, Job, Layout, Pool, draw, subject_cells
from jeeg.authoring.method import Method, Metrics, Prediction, descend, reading
from jeeg.authoring.protocols import CALIBRATED
from jeeg.authoring.settings import static, traced
from jeeg.data.trials import Trials
from jeeg.engine.scheduler import Engine
from jeeg.errors import JeegError
from jeeg.kernels.backend import each, few_rows, update_each
from jeeg.kernels.filter_bank import FilterBank
from jeeg.kernels.narrow import NarrowBank
from jeeg.methods import augmentation, band_limit, regimen, source_selection
from jeeg.models.fbwada import BandNetwork, Cropping
from jeeg.models.layers import MLP
from jeeg.models.shallow import Pooling, Stem
from jeeg.preprocessing import Preprocessing
from jeeg.preprocessing.filters import Band

CRITIC = MLP((64, 32, 16, 1), nn.leaky_relu, few_rows)


class Settings(regimen.NetworkRegimen, band_limit.BandLimited):
    """The paper's symbols are in the comments. `batch_size` counts a domain's trials, shared equally by the classes."""

    steps: int = static(280, at_least=0)
    batch_size: int = static(8, at_least=1)
    critic_learning_rate: float = traced(5e-4)  # w_D
    class_weight: float = traced(1.0)  # w_C
    adversarial_weight: float = traced(0.01)  # w_adv
    critic_steps: int = static(1, at_least=1)  # n_d, for n_c = 1
    critic_batch: Literal["own", "shared"] = static("own", formerly="shared")  # with the classifier
    critic_clip: float = traced(0.05, above=0)
    source: bool = static(True)
    filter_bank: bool = static(True)
    adversary: bool = static(True)
    selection: Literal["best", "all"] = static("best")
    selection_steps: int = static(60, at_least=1)
    bands_hz: tuple[Band, ...] = static(tuple((low, low + 6.0) for low in np.arange(4.0, 33, 4).tolist()))
    crop_s: float = static(2.0, above=0)
    crop_stride_s: float = static(0.04, above=0)
    crops_per_trial: int = static(4, at_least=1)
    filters: int = static(40, at_least=1)
    kernel_s: float = static(0.1, above=0)
    pool_s: float = static(0.3, above=0)
    stride_s: float = static(0.06, above=0)
    stem_bias: bool = static(False, formerly=True)  # with one, a band can fool its critics by drowning its signal
    log_power: bool = static(True)
    dropout: float = traced(0.5, below=1)
    literal: bool = static(False)

    def limit_hz(self, steps: Preprocessing, trials: Trials) -> float:
        """`kernels.narrow` leaves out what leaks through a band's filter, which is all that an empty band holds."""
        filled = band_limit.fill(trials, steps, self.bands_hz)
        return max((high for _, high in self.bands_hz), default=0.0) if filled else 0.0


class State(NamedTuple):
    """Every leaf has a leading band axis: the bands learn apart."""

    model: Any
    moments: optax.OptState
    critics: Any  # one a class; None without an adversary
    critic_moments: optax.OptState


class Sample(NamedTuple):
    """A batch of each class and domain."""

    examples: augmentation.Examples
    spectra: Any
    order: Int[Array, "domain class trial"]  # the rows of each class, which mirroring may have moved
    present: Bool[Array, " class"]  # in both domains


def network(settings: Settings, layout: Layout) -> tuple[Any, BandNetwork]:
    if not settings.bands_hz:
        raise JeegError("method.bands_hz needs at least one band. For one broad band, set method.filter_bank=False.")
    edges = [edge for band in settings.bands_hz for edge in band]
    bands = settings.bands_hz if settings.filter_bank else ((min(edges), max(edges)),)
    pooling = Pooling.of(layout, settings.kernel_s, settings.pool_s, settings.stride_s, split=3)
    cropping = Cropping.of(layout, pooling, settings.crop_s, settings.crop_stride_s)
    stem = Stem(layout.channels, settings.filters, pooling.bins, settings.literal, settings.stem_bias)
    band = BandNetwork(stem, cropping, layout.classes, settings.log_power, settings.dropout)
    quick = NarrowBank(bands, layout.sfreq, layout.samples, pooling.bins)
    if quick.worthwhile and settings.highest_hz and not (settings.literal or settings.stem_bias):
        return quick, band
    return FilterBank(bands, layout.sfreq, layout.samples), band


def prepare(settings: Settings, trials: Trials) -> Any:
    """Signals, where a step or the choice of a source needs them, and else the bank's own rows."""
    bank = network(settings, Layout.of(trials))[0]
    own = trials.signals if settings.augments else bank.prepare(trials.signals)
    return (trials.signals, own) if own is not trials.signals and settings.selection == "best" else own


def _rows(settings: Settings, inputs: Any) -> Any:
    """The one broad band of `fit` reads the signals."""
    return inputs[settings.filter_bank] if isinstance(inputs, tuple) else inputs


def fit(engine: Engine, inputs: Any, jobs: Sequence[Job]) -> list[Any]:
    """Section II-E: chooses each job's source by a broad-band network per source subject."""
    if not _has_source(jobs[0]) or jobs[0].settings.selection == "all":
        return [None] * len(jobs)

    def scout(settings: Settings) -> Settings:
        return dataclasses.replace(settings, filter_bank=False, steps=settings.selection_steps)

    return source_selection.choose(engine, METHOD, scout, inputs, jobs)


def init(inputs: Any, job: Job, key: PRNGKeyArray) -> State:
    bank, band = network(job.settings, job.layout)
    spectra = bank.analyze(Batch.of(_rows(job.settings, inputs)[:1]))
    example = bank.extract(spectra, jax.tree.map(lambda stack: stack[0], bank.responses))

    def one_band(key: PRNGKeyArray) -> State:
        model_key, *critic_keys = jax.random.split(key, 1 + job.layout.classes)
        (features, _), model = band.init_with_output(model_key, example, jnp.zeros(1, int), train=False)
        critics = None
        if _has_source(job) and job.settings.adversary:
            critics = _clip(job.settings, jax.vmap(CRITIC.init, (0, None))(jnp.stack(critic_keys), features))
        return State(
            model, regimen.optimizer(job.settings).init(model["params"]), critics, optax.rmsprop(1).init(critics)
        )

    return jax.vmap(one_band)(jax.random.split(key, len(bank)))


def distance(critics: Any, features: Array, present: Array) -> Array:
    """Eq. 2 and 3, summed over the classes `present`. `features` are (source or target, class, sample, feature)."""

    def one_class(critic: Any, both: Array) -> Array:
        scores: Any = CRITIC.apply(critic, both.reshape(-1, both.shape[-1]))  # one pass over the critic's weights
        source, target = scores.reshape(2, -1).mean(1)
        return target - source

    return jax.vmap(one_class, (0, 1))(critics, features).sum(where=present)


def step(inputs: Any, job: Job, state: State, key: PRNGKeyArray, index: Array) -> tuple[State, Metrics]:
    """Algorithm 1 in each band, on batches that hold as many trials of each class."""
    settings = job.settings
    bank, band = network(settings, job.layout)
    draw_key, crop_key, dropout_key = jax.random.split(key, 3)
    crops = jax.random.randint(crop_key, (settings.crops_per_trial,), 0, band.cropping.count)
    drawn = _sample(inputs, job, draw_key)
    for_critics = None
    if state.critics is not None and settings.critic_batch == "own":
        keys = jax.random.split(jax.random.fold_in(draw_key, 1), settings.critic_steps)
        for_critics = [_sample(inputs, job, own) for own in keys]

    def one_band(state: State, response: Any, key: PRNGKeyArray) -> tuple[State, Metrics]:
        def forward(params: Any, sample: Sample) -> Any:
            model, signals = {**state.model, "params": params}, bank.extract(sample.spectra, response)
            (features, logits), new = band.apply(model, signals, crops, train=True, rngs=key, mutable="batch_stats")
            return features[sample.order].reshape(*sample.order.shape[:2], -1, features.shape[-1]), logits, new

        def train_critics(seen: list[tuple[Array, Array]]) -> tuple[Any, optax.OptState]:  # lines 3 to 10
            critics, moments = state.critics, state.critic_moments
            for features, present in seen:
                slopes = jax.tree.map(jnp.negative, jax.grad(distance)(critics, features, present))
                critics, moments = descend(optax.rmsprop(settings.critic_learning_rate), critics, moments, slopes)
                critics = _clip(settings, critics)
            return critics, moments

        def objective(params: Any) -> tuple[Array, Any]:
            features, logits, statistics = forward(params, drawn)
            metrics = {"classification": jax.vmap(drawn.examples.loss, 1)(logits).mean()}  # eq. 1
            loss, critics = settings.class_weight * metrics["classification"], (state.critics, state.critic_moments)
            if state.critics is not None:
                seen = [(forward(state.model["params"], one)[0], one.present) for one in for_critics or ()]
                critics = train_critics(
                    seen or [(jax.lax.stop_gradient(features), drawn.present)] * settings.critic_steps
                )
                metrics["critic"] = distance(critics[0], features, drawn.present)
                loss += settings.adversarial_weight * metrics["critic"]  # eq. 4
            return loss, (statistics, critics, {"loss": loss, **metrics})

        slopes, (statistics, critics, metrics) = jax.grad(objective, has_aux=True)(state.model["params"])
        params, moments = descend(regimen.optimizer(settings), state.model["params"], state.moments, slopes)
        return State({"params": params, **statistics}, moments, *critics), metrics

    state, metrics = update_each(one_band, state, bank.responses, jax.random.split(dropout_key, len(bank)))
    metrics = jax.tree.map(jnp.mean, metrics)
    if _has_source(job):
        metrics["sources"] = _sources(job)[:, 0]
    return state, metrics


def finish(inputs: Any, job: Job, state: State) -> Any:
    bank, band = network(job.settings, job.layout)

    def gather(model: Any, key: PRNGKeyArray, pools: list[Pool], size: int) -> Any:
        draw_key, crop_key = jax.random.split(key)
        trials = _draw(job, draw_key, size // 2)[0][-len(pools) :]
        spectra = bank.analyze(Batch(_rows(job.settings, inputs), trials.ravel()))
        crops = jax.random.randint(crop_key, (job.settings.crops_per_trial,), 0, band.cropping.count)

        def one_band(model: Any, response: Any) -> Any:
            return band.apply(model, bank.extract(spectra, response), crops, train=True, mutable="batch_stats")[1]

        return each(one_band, model, bank.responses)

    return regimen.with_statistics(job, state.model, job.taught, gather)


def predict(settings: Settings, layout: Layout, model: Any, batch: Batch) -> Prediction:
    """The mean over all crops and bands."""
    bank, band = network(settings, layout)
    spectra, crops = bank.analyze(batch._replace(rows=_rows(settings, batch.rows))), np.arange(band.cropping.count)

    def one_band(model: Any, response: Any) -> tuple[Array, Array]:
        outputs: Any = band.apply(model, bank.extract(spectra, response), crops, train=False)
        features, logits = outputs
        per_filter = jnp.reshape(features, (len(batch.trials), len(crops), settings.filters, -1)).mean((1, 3))
        return jax.nn.softmax(logits).mean(1), per_filter

    probabilities, features = each(one_band, model, bank.responses)
    return Prediction(probabilities.mean(0), features.swapaxes(0, 1).reshape(len(batch.trials), -1))


def _has_source(job: Job) -> bool:
    return job.settings.source and job.source is not None


def _clip(settings: Settings, critics: Any) -> Any:
    return jax.tree.map(lambda weights: weights.clip(-settings.critic_clip, settings.critic_clip), critics)


def _sources(job: Job) -> Bool[Array, "subject 1"]:
    pool = job.taught[0]
    return pool.counts.sum(1, keepdims=True) > 0 if job.prior is None else subject_cells(pool, job.prior)


def _sample(inputs: Any, job: Job, key: PRNGKeyArray) -> Sample:
    trials, labels = _draw(job, key, job.settings.batch_size)
    domain, own, place = np.indices(trials.shape)
    of_source, coins = np.ravel(domain < len(trials) - 1), np.ravel(domain * trials.shape[2] + place)
    examples = augmentation.examples(
        job, key, Batch(_rows(job.settings, inputs), trials.ravel()), labels.ravel(), of_source, coins
    )
    mirrored = examples.labels.reshape(trials.shape)
    order = jnp.arange(trials.size).reshape(trials.shape)[domain, jnp.where(mirrored == labels, own, mirrored), place]
    spectra = network(job.settings, job.layout)[0].analyze(examples.batch)
    return Sample(examples, spectra, order, jnp.all(labels == own, axis=(0, 2)))


def _draw(job: Job, key: PRNGKeyArray, batch_size: int) -> tuple[Array, Array]:
    """Trials and labels as (domain, class, trial), with the target last. A class that is missing is filled from all."""
    classes = job.layout.classes
    size = max(2, batch_size // classes)

    def by_class(key: PRNGKeyArray, pool: Pool, subjects: Any) -> tuple[Array, Array]:
        def one(key: PRNGKeyArray, own: Array) -> tuple[Array, Array]:
            return draw(key, pool, size, jnp.where(jnp.sum(pool.counts * subjects * own) > 0, own, True) & subjects)

        return jax.vmap(one)(jax.random.split(key, classes), jnp.eye(classes, dtype=bool))

    source_key, target_key = jax.random.split(key)
    drawn = [by_class(target_key, job.taught[-1], True)]
    if _has_source(job):
        drawn.insert(0, by_class(source_key, job.taught[0], _sources(job)))
    return jax.tree.map(lambda *domains: jnp.stack(domains), *drawn)


PREPROCESSING = Preprocessing(filter="fir", standardize="session")
METHOD = regimen.follow(
    Method(
        Settings,
        prepare,
        predict,
        init,
        step,
        fit,
        finish,
        lambda settings: CALIBRATED,
        preprocessing=PREPROCESSING,
        learns_from=lambda settings: reading(source=settings.source),
    )
)
