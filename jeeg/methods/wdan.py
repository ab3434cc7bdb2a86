"""WDAN: a domain adaptation network on the Wasserstein distance (She et al., 2023). See docs/methods/wdan.md."""

import functools
import math
from typing import Any, Literal, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

from jeeg import losses
from jeeg.authoring.jobs import Batch, Job, Layout, draw_each
from jeeg.authoring.method import Method, Metrics, Prediction, descend, reading
from jeeg.authoring.protocols import ADAPTIVE, PROTOCOLS
from jeeg.authoring.settings import static, traced
from jeeg.data.trials import Trials
from jeeg.errors import JeegError
from jeeg.kernels.band_variance import Bank, transform
from jeeg.methods import augmentation, drda, regimen
from jeeg.models.layers import MLP
from jeeg.models.wdan import WdanExtractor
from jeeg.preprocessing import Preprocessing
from jeeg.preprocessing.filters import Band, check_band, split_band

CRITIC = MLP((64, 32, 1))
_OF_DRDA = ("features", "dropout", "literal")


class Settings(regimen.NetworkRegimen):
    """The paper's symbols are in the comments."""

    learning_rate: float = traced(5e-4)  # alpha_2
    critic_learning_rate: float = traced(5e-4)  # alpha_1
    adaptation: Literal["wasserstein", "gan", "none"] = static("wasserstein")
    adversarial_weight: float = traced(0.1)  # mu
    penalty_weight: float = traced(10.0)  # lambda
    steps: int = static(3000, at_least=0)
    critic_steps: int = static(5, at_least=1)  # n
    extractor: Literal["variance", "drda"] = static("variance")
    attention: bool = static(True)
    bank_hz: Band = static((8.0, 32.0))
    bands: int = static(6, at_least=1)  # m
    depth: int = static(8, at_least=0)  # d; 0 for one a channel, which it starts as
    window_s: float = static(1.0, above=0)  # w
    log_variance: bool = static(False)
    features: int = static(64, at_least=1)
    dropout: float = traced(0.5, below=1)
    literal: bool = static(False)


class State(NamedTuple):
    model: Any
    moments: optax.OptState
    critic: Any
    critic_moments: optax.OptState


def networks(settings: Settings, layout: Layout) -> tuple[nn.Module, MLP]:
    if settings.extractor == "drda":
        return drda.networks(drda.Settings(**{key: getattr(settings, key) for key in _OF_DRDA}), layout)
    check_band(settings.bank_hz, layout.sfreq)
    duration, window = layout.samples / layout.sfreq, layout.span(settings.window_s)
    edges = [[math.ceil(hz * duration - 1e-6) for hz in band] for band in split_band(settings.bank_hz, settings.bands)]
    if not 2 <= window <= layout.samples or any(low == high for low, high in edges):
        raise JeegError(
            f"Trials of {duration:g} s cannot hold method.window_s={settings.window_s:g} and {settings.bands} bands. "
            "Choose a window that fits, fewer method.bands, or a longer data.window_s."
        )
    extractor = WdanExtractor(
        Bank(tuple((low, high) for low, high in edges), window, layout.samples),
        settings.depth,
        settings.features,
        settings.attention,
        settings.log_variance,
        settings.dropout,
        settings.literal,
    )
    return extractor, MLP((64, layout.classes))


def prepare(settings: Settings, trials: Trials) -> Any:
    raw = settings.literal or settings.augments or settings.extractor == "drda"
    return trials.signals if raw else transform(trials.signals)


def init(inputs: Any, job: Job, key: PRNGKeyArray) -> State:
    extractor, classifier = networks(job.settings, job.layout)
    keys = jax.random.split(key, 3)
    features, weights = extractor.init_with_output(keys[0], Batch(inputs, jnp.arange(1)), train=False)
    model = {"extractor": weights, "classifier": classifier.init(keys[1], features)}
    critic = CRITIC.init(keys[2], features)
    return State(model, regimen.optimizer(job.settings).init(model), critic, optax.adam(1).init(critic))


def score(critic: Any, features: Array) -> Array:
    scores: Any = CRITIC.apply(critic, features)
    return scores[:, 0]


def discrepancy(settings: Settings, critic: Any, source: Array, target: Array) -> Array:
    """What the critic raises and the extractor lowers: eq. 5, or the value of the GAN's game."""
    if settings.adaptation == "gan":
        return -losses.logistic_domain(score(critic, source), 1) - losses.logistic_domain(score(critic, target), 0)
    scores = score(critic, jnp.concatenate([source, target]))  # one pass over the critic's weights
    return scores[: len(source)].mean() - scores[len(source) :].mean()


def train_critic(settings: Settings, state: State, source: Array, target: Array, key: PRNGKeyArray) -> State:
    """Lines 5 to 10 of algorithm 1."""
    adam = optax.adam(settings.critic_learning_rate)

    def loss(critic: Any, share: Array) -> Array:  # eq. 7, negated
        value = -discrepancy(settings, critic, source, target)
        if settings.adaptation == "gan":
            return value
        points = jnp.concatenate([source, target, share * source + (1 - share) * target])
        return value + settings.penalty_weight * losses.gradient_penalty(functools.partial(score, critic), points)

    def update(carry: Any, share: Array) -> Any:
        return descend(adam, carry[0], carry[1], jax.grad(loss)(carry[0], share)), None

    shares = jax.random.uniform(key, (settings.critic_steps, len(source), 1))
    (critic, moments), _ = jax.lax.scan(update, (state.critic, state.critic_moments), shares)
    return state._replace(critic=critic, critic_moments=moments)


def step(inputs: Any, job: Job, state: State, key: PRNGKeyArray, index: Array) -> tuple[State, Metrics]:
    """The critic's steps and the model's, on one forward pass of the extractor."""
    settings, size = job.settings, job.settings.batch_size
    extractor, classifier = networks(settings, job.layout)
    draw_key, dropout_key, critic_key = jax.random.split(key, 3)
    adapting = settings.adaptation != "none"
    pools = job.domains if adapting else job.taught
    trials, labels = draw_each(draw_key, pools, size)
    of_source = jnp.array([pool is job.source for pool in pools]).repeat(size)
    examples = augmentation.examples(job, key, Batch(inputs, trials), labels, of_source)

    def objective(model: Any) -> tuple[Array, tuple[State, Metrics]]:
        features: Any = extractor.apply(model["extractor"], examples.batch, train=True, rngs=dropout_key)
        logits: Any = classifier.apply(model["classifier"], features)
        loss = examples.loss(logits)  # eq. 8
        metrics, new = {"classification": loss}, state
        if adapting:
            fixed = jax.lax.stop_gradient(features)
            new = train_critic(settings, state, fixed[:size], fixed[size:], critic_key)
            metrics["critic"] = discrepancy(settings, new.critic, features[:size], features[size:])
            loss += settings.adversarial_weight * metrics["critic"]  # eq. 9
        return loss, (new, {"loss": loss, **metrics})

    slopes, (new, metrics) = jax.grad(objective, has_aux=True)(state.model)
    model, moments = descend(regimen.optimizer(settings), state.model, state.moments, slopes)
    return new._replace(model=model, moments=moments), metrics


def predict(settings: Settings, layout: Layout, model: Any, batch: Batch) -> Prediction:
    extractor, classifier = networks(settings, layout)
    features: Any = extractor.apply(model["extractor"], batch, train=False)
    logits: Any = classifier.apply(model["classifier"], features)
    return Prediction(jax.nn.softmax(logits), features)


def protocols(settings: Settings) -> tuple[str, ...]:
    return PROTOCOLS if settings.adaptation == "none" else ADAPTIVE


def learns_from(settings: Settings) -> tuple[str, ...]:
    return reading(unlabelled=settings.adaptation != "none")


PREPROCESSING = Preprocessing((8.0, 32.0), order=4, standardize="session")
METHOD = regimen.follow(
    Method(
        Settings,
        prepare,
        predict,
        init,
        step,
        protocols=protocols,
        preprocessing=PREPROCESSING,
        learns_from=learns_from,
    )
)
