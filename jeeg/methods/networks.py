"""The networks that the papers compare with, each with any of the usual adaptation losses."""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, PRNGKeyArray

from jeeg.authoring.jobs import Batch, Job, Layout, Pool, draw_each
from jeeg.authoring.method import Method, Metrics, Prediction, descend, reading
from jeeg.authoring.protocols import ADAPTIVE, CALIBRATED, PROTOCOLS, TARGETED
from jeeg.authoring.settings import defaults, static, traced
from jeeg.data.trials import Trials
from jeeg.kernels.spectra import band_limit
from jeeg.methods import adaptation, augmentation, online, regimen
from jeeg.methods.band_limit import BandLimited
from jeeg.methods.crops import Crops
from jeeg.models.atcnet import Atcnet
from jeeg.models.cnn_lstm import CnnLstmExtractor
from jeeg.models.deep import DeepExtractor
from jeeg.models.eegnet import EegnetExtractor, Front
from jeeg.models.layers import Classified
from jeeg.models.lmda import LmdaExtractor
from jeeg.models.shallow import Pooling, ShallowExtractor, Stem, stem_inputs
from jeeg.preprocessing import Preprocessing


class NetworkSettings(online.Adapting):
    """A subclass builds one network. `batch_size` counts the trials of each domain in a step."""

    batch_size: int = static(32, at_least=1)
    adaptation: Literal["none", "dann", "dan", "cdan", "mcc", "djdan", "fine_tune"] = static("none")
    source: bool = static(True)  # False: the target's labelled trials alone
    adaptation_weight: float = traced(1.0)
    source_phase: float = traced(0.5, below=1)  # share of the steps before fine-tuning begins
    dropout: float = traced(0.5, below=1)
    crop_s: float | None = static(None, above=0)  # None for whole trials
    crop_stride_s: float = static(0.5, above=0)
    kernel_s: float = static(0.1, above=0)
    literal: bool = static(False)

    @property
    def adapting(self) -> bool:
        return self.adaptation not in ("none", "fine_tune")

    def network(self, layout: Layout) -> nn.Module:
        """A module from a batch of `prepare`'s rows to features and logits."""
        raise NotImplementedError

    def prepare(self, trials: Trials) -> Any:
        return trials.signals


class ShallowSettings(NetworkSettings, BandLimited):
    steps: int = static(900, at_least=0)
    filters: int = static(40, at_least=1)
    pool_s: float = static(0.3, above=0)
    stride_s: float = static(0.06, above=0)

    def extractor(self, layout: Layout) -> ShallowExtractor:
        pooling = Pooling.of(layout, self.kernel_s, self.pool_s, self.stride_s, 1, self.highest_hz)
        return ShallowExtractor(Stem(layout.channels, self.filters, pooling.bins, self.literal), pooling, self.dropout)

    def network(self, layout: Layout) -> nn.Module:
        return Classified(self.extractor(layout), layout.classes)

    def prepare(self, trials: Trials) -> Any:
        return stem_inputs(trials.signals, self.extractor(Layout.of(trials)).pooling, self.literal)


@defaults(filters=24, pool_s=1.0, stride_s=0.5)
class PowerSettings(ShallowSettings):
    """ShallowConvNet with few, long pooling windows."""


class CnnLstmSettings(ShallowSettings):
    steps: int = static(600, at_least=0)
    filters: int = static(16, at_least=1)
    pool_s: float = static(0.48, above=0)
    stride_s: float = static(0.24, above=0)
    exact: bool = static(True)  # the band limit moves its gradient too far
    dropout: float = traced(0.25, below=1)

    def network(self, layout: Layout) -> nn.Module:
        return Classified(CnnLstmExtractor(self.extractor(layout)), layout.classes)


class DeepSettings(NetworkSettings):
    steps: int = static(500, at_least=0)
    batch_size: int = static(16, at_least=1)
    kernel_s: float = static(0.04, above=0)

    def extractor(self, layout: Layout) -> DeepExtractor:
        return DeepExtractor(layout.channels, layout.samples, layout.span(self.kernel_s), self.dropout, self.literal)

    def network(self, layout: Layout) -> nn.Module:
        return Classified(self.extractor(layout), layout.classes)

    def prepare(self, trials: Trials) -> Any:
        return self.extractor(Layout.of(trials)).inputs(trials.signals)


class EegnetSettings(NetworkSettings, BandLimited):
    steps: int = static(1000, at_least=0)
    batch_size: int = static(16, at_least=1)
    kernel_s: float = static(0.256, above=0)
    pool_s: float = static(0.016, above=0)
    maps: int = static(8, at_least=1)
    dropout: float = traced(0.25, below=1)

    def front(self, layout: Layout) -> Front:
        taps, pool = layout.span(self.kernel_s), layout.span(self.pool_s)
        highest = band_limit(self.highest_hz, layout.sfreq)
        return Front(layout.channels, layout.samples, self.maps, taps, pool, self.dropout, self.literal, highest)

    def network(self, layout: Layout) -> nn.Module:
        return Classified(EegnetExtractor(self.front(layout)), layout.classes)

    def prepare(self, trials: Trials) -> Any:
        return self.front(Layout.of(trials)).inputs(trials.signals)


@defaults(test_time="online_entropy", label_smoothing=0.5, schedule="cosine", batch_size=32, learning_rate=0.01)
class OnlineEegnetSettings(EegnetSettings):
    """EEGNet, trained and adapted as Wimpff et al. (2024) do with their own network."""


class AtcnetSettings(EegnetSettings):
    steps: int = static(400, at_least=0)
    pool_s: float = static(0.032, above=0)
    maps: int = static(16, at_least=1)
    dropout: float = traced(0.3, below=1)

    def network(self, layout: Layout) -> nn.Module:
        return Atcnet(self.front(layout), layout.classes)


class LmdaSettings(NetworkSettings):
    steps: int = static(300, at_least=0)
    batch_size: int = static(8, at_least=1)
    kernel_s: float = static(0.3, above=0)
    pool_s: float = static(0.02, above=0)
    dropout: float = traced(0.65, below=1)

    def network(self, layout: Layout) -> nn.Module:
        extractor = LmdaExtractor(layout.span(self.kernel_s), layout.span(self.pool_s), self.dropout, self.literal)
        return Classified(extractor, layout.classes)


class State(NamedTuple):
    model: Any
    discriminators: Any
    moments: optax.OptState


def crops(settings: NetworkSettings, layout: Layout) -> Crops:
    return Crops.of(layout, settings.crop_s or layout.samples / layout.sfreq, settings.crop_stride_s)


def network(settings: NetworkSettings, layout: Layout) -> nn.Module:
    return settings.network(crops(settings, layout).layout(layout))


def _batch(inputs: Any, job: Job, key: PRNGKeyArray, trials: Array) -> Batch:
    batch = Batch(inputs, trials)
    return (
        batch
        if job.settings.crop_s is None
        else crops(job.settings, job.layout).draw(jax.random.fold_in(key, 2), batch)
    )


def init(inputs: Any, job: Job, key: PRNGKeyArray) -> State:
    settings, (model_key, adversary_key) = job.settings, jax.random.split(key)
    example = _batch(inputs, job, key, jnp.arange(1))
    outputs, model = network(settings, job.layout).init_with_output(model_key, example, train=False)
    discriminators = adaptation.init(settings.adaptation, adversary_key, *outputs)
    return State(model, discriminators, regimen.optimizer(settings).init((model["params"], discriminators)))


def step(inputs: Any, job: Job, state: State, key: PRNGKeyArray, index: Array) -> tuple[State, Metrics]:
    settings, (draw_key, dropout_key) = job.settings, jax.random.split(key)
    pools = job.domains if settings.adapting else job.taught
    if settings.adaptation == "fine_tune":
        pools = [jax.tree.map(functools.partial(jnp.where, index < settings.source_phase * settings.steps), *pools)]
    trials, labels = draw_each(draw_key, pools, settings.batch_size)
    of_source = jnp.array([pool is not job.target for pool in pools]).repeat(settings.batch_size)
    if settings.adaptation == "fine_tune":
        of_source &= index < settings.source_phase * settings.steps
    examples = augmentation.examples(job, key, _batch(inputs, job, draw_key, trials), labels, of_source)

    def objective(players: Any) -> tuple[Array, Any]:
        (features, logits), statistics = network(settings, job.layout).apply(
            {**state.model, "params": players[0]}, examples.batch, train=True, rngs=dropout_key, mutable="batch_stats"
        )
        loss = examples.loss(logits)
        metrics = {"classification": loss}
        if settings.adapting:
            value, more = adaptation.loss(settings.adaptation, players[1], features, logits, index / settings.steps)
            loss, metrics = loss + settings.adaptation_weight * value, metrics | more
        return loss, (statistics, {"loss": loss, **metrics})

    players = (state.model["params"], state.discriminators)
    slopes, (statistics, metrics) = jax.grad(objective, has_aux=True)(players)
    (params, discriminators), moments = descend(regimen.optimizer(settings), players, state.moments, slopes)
    return State({"params": params, **statistics}, discriminators, moments), metrics


def finish(inputs: Any, job: Job, state: State) -> Any:
    def gather(model: Any, key: PRNGKeyArray, pools: list[Pool], size: int) -> Any:
        batch = _batch(inputs, job, key, draw_each(key, pools, size)[0])
        return network(job.settings, job.layout).apply(model, batch, train=True, mutable="batch_stats")[1]

    pools = {"none": job.taught, "fine_tune": job.taught[-1:]}.get(job.settings.adaptation, job.domains)
    return regimen.with_statistics(job, state.model, pools, gather)


def predict(settings: NetworkSettings, layout: Layout, model: Any, batch: Batch) -> Prediction:
    apply: Any = functools.partial(network(settings, layout).apply, model, train=False)
    if settings.crop_s is not None:
        return crops(settings, layout).predict(apply, batch)
    features, logits = apply(batch)
    return Prediction(jax.nn.softmax(logits), features)


def rehearse(settings: NetworkSettings, layout: Layout, model: Any, batch: Batch) -> tuple[Array, Any]:
    """The logits of all crops under their own batch statistics, without dropout, and the collections that changed."""
    if settings.crop_s is not None:
        batch = Batch.of(jnp.concatenate(crops(settings, layout).cut(batch.take())))
    (_, logits), changed = network(settings, layout).apply(model, batch, train=True, mutable="batch_stats")
    return logits, changed


def protocols(settings: NetworkSettings) -> tuple[str, ...]:
    if not settings.source:
        return CALIBRATED if settings.adaptation == "none" else ()
    alone = TARGETED if settings.statistics == "target" else PROTOCOLS
    return {"none": alone, "fine_tune": ("supervised", "few_shot")}.get(settings.adaptation, ADAPTIVE)


def learns_from(settings: NetworkSettings) -> tuple[str, ...]:
    return reading(source=settings.source, unlabelled=settings.adapting or settings.statistics == "target")


def method(settings: Callable[..., NetworkSettings]) -> Method:
    """The method that trains the network of a subclass of `NetworkSettings`."""
    return _METHOD._replace(settings=settings)


def prepare(settings: NetworkSettings, trials: Trials) -> Any:
    if not settings.augments and settings.crop_s is None:
        return settings.prepare(trials)
    settings.prepare(
        trials[:1].replace(signals=crops(settings, Layout.of(trials)).cut(trials.signals[:1])[0])
    )  # checks
    return trials.signals


PREPROCESSING = Preprocessing(standardize="session")
_METHOD = regimen.follow(
    Method(
        None,
        prepare,
        predict,
        init,
        step,
        None,
        finish,
        protocols,
        preprocessing=PREPROCESSING,
        learns_from=learns_from,
    )
)
_METHOD = online.follow(_METHOD, rehearse)


SHALLOW, CNN_LSTM, DEEP = map(method, (ShallowSettings, CnnLstmSettings, DeepSettings))
EEGNET, ATCNET, LMDA = map(method, (EegnetSettings, AtcnetSettings, LmdaSettings))
EEGNET_ONLINE = method(OnlineEegnetSettings)._replace(preprocessing=Preprocessing(standardize="none", causal=True))
