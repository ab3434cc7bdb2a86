"""TSMNet with SPD domain-specific momentum batch normalisation (Kobler et al., 2022). A domain is a session.

Training keeps a running mean and variance of each domain's covariances. Prediction takes both from the session that
it is given, so the model holds no domain's. docs/rivals.md has the choices made.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float, Int, PRNGKeyArray
from pyriemann.geometry.distance import distance_riemann

from jeeg.authoring.jobs import Batch, Job, Layout, Pool, make_pool
from jeeg.authoring.method import Method, Metrics, Prediction, descend, job_by_job, reading
from jeeg.authoring.settings import defaults, static, traced
from jeeg.data.trials import Trials
from jeeg.engine import evaluation
from jeeg.features import geometry
from jeeg.kernels import spd
from jeeg.methods import augmentation, regimen
from jeeg.methods.sessionwise import by_session, with_sessions
from jeeg.models.tsmnet import Tsmnet, tangents
from jeeg.preprocessing import Preprocessing
from jeeg.preprocessing.quality import trusted

_SETTLED = 0.8  # share of the steps after which the momentum has fallen to its least


@defaults(steps=1200, batch_size=50)
class Settings(regimen.Regimen):
    """`batch_size` is shared out among the `domains` of a step."""

    domains: int = static(5, at_least=1)
    kernel_s: float = static(0.1, above=0)
    temporal_filters: int = static(4, at_least=1)
    spatial_filters: int = static(40, at_least=1)
    subspace: int = static(20, at_least=1)  # at most: no more than the filters' rank
    penalty: float = traced(1e-4)  # on the squared weights, but for BiMap's


class Statistics(NamedTuple):
    mean: Float[Array, "domain size size"]
    variance: Float[Array, " domain"]  # 0 until the domain has been drawn


class State(NamedTuple):
    model: Any
    running: Statistics
    moments: optax.OptState


def network(settings: Settings, layout: Layout) -> Tsmnet:
    filters = settings.temporal_filters, settings.spatial_filters
    size = min(settings.subspace, filters[0] * layout.channels, filters[1])
    return Tsmnet(layout.channels, layout.span(settings.kernel_s), *filters, size, layout.classes)


def prepare(settings: Settings, trials: Trials) -> Any:
    return with_sessions(trials, signals=trials.signals)


def by_domain(inputs: Any, job: Job) -> Pool:
    """The labelled trials, with sessions in the place of subjects."""
    (index, labels), session = job.examples(), np.asarray(inputs["session"])
    return make_pool(index, labels, session[index], (session.max() + 1, job.layout.classes), len(session))


def init(inputs: Any, job: Job, key: PRNGKeyArray) -> State:
    net, domains = network(job.settings, job.layout), len(job.prior.counts)
    neutral: Any = {"mean": jnp.eye(net.subspace), "variance": jnp.ones(())}  # `decode` puts a session's own here
    model = {**net.init(key, inputs["signals"][:1], **neutral), "session": neutral}
    running = Statistics(jnp.tile(jnp.eye(net.subspace), (domains, 1, 1)), jnp.zeros(domains))
    return State(model, running, regimen.optimizer(job.settings).init(model["params"]))


def draw(key: PRNGKeyArray, pool: Pool, slots: int, size: int) -> tuple[Int[Array, " slot"], Array, Array]:
    """Domains, and (slot, size) trials and labels with the classes in turn. A domain comes twice only if all are in."""
    domain_key, class_key, trial_key = jax.random.split(key, 3)
    counts = jnp.asarray(pool.counts)
    order = jnp.argsort(-jnp.log(counts.sum(1)) - jax.random.gumbel(domain_key, (len(counts),)))
    domains = order[jnp.arange(slots) % jnp.count_nonzero(counts.sum(1))]
    turns = jnp.arange(size) + jax.random.randint(class_key, (slots, 1), 0, counts.shape[1])
    present = counts[domains] > 0
    labels = jnp.take_along_axis(jnp.argsort(~present), turns % present.sum(1, keepdims=True), axis=1)
    cells = domains[:, None] * counts.shape[1] + labels
    back = jax.random.randint(trial_key, cells.shape, 0, counts.ravel()[cells])
    return domains, jnp.asarray(pool.trials)[jnp.cumsum(counts)[cells] - 1 - back], labels


def momentum(settings: Settings, index: Array) -> Array:
    """Gamma, a batch's weight in the running statistics. It falls from 1 to a domain's share of the batch."""
    least = 1 / settings.domains
    return 1 + least - least ** jnp.maximum(1 - index / max(1, _SETTLED * settings.steps), 0)


def normalize(
    matrices: Float[Array, "slot trial size size"], domains: Int[Array, " slot"], past: Statistics, weight: Array
) -> tuple[Float[Array, "slot trial entry"], Statistics]:
    """Each trial's tangent vector at its domain's updated mean, and the updated statistics, a row a slot."""
    same = domains[:, None] == domains

    def average(values: Array) -> Array:
        return jnp.tensordot(same / same.sum(1, keepdims=True), values.mean(1), 1)

    start = jax.lax.stop_gradient(average(matrices))  # of one step of the Karcher flow
    root, whitener = spd.power(start, 0.5), spd.power(start, -0.5)[:, None]
    of_batch = root @ spd.exp(average(spd.log(whitener @ matrices @ whitener))) @ root
    weight = jnp.where(past.variance > 0, weight, 1)
    mean = spd.between(past.mean, of_batch, weight[:, None])
    vectors = tangents(matrices, mean[:, None])
    return vectors, Statistics(mean, (1 - weight) * past.variance + weight * average(jnp.sum(vectors**2, axis=-1)))


def step(inputs: Any, job: Job, state: State, key: PRNGKeyArray, index: Array) -> tuple[State, Metrics]:
    settings, net = job.settings, network(job.settings, job.layout)
    size = max(2, settings.batch_size // settings.domains)
    domains, trials, labels = draw(jax.random.fold_in(key, 1), job.prior, settings.domains, size)
    of_target = False if job.labelled is None else jnp.isin(trials[:, 0], job.labelled.trials, method="compare_all")
    groups = jnp.where(of_target, 0, domains + 1).repeat(size)
    examples = augmentation.examples(job, key, Batch(inputs["signals"], trials.ravel()), labels.ravel(), groups)
    past = jax.tree.map(lambda rows: rows[domains], state.running)

    def objective(params: Any) -> tuple[Array, Any]:
        bound = net.bind({"params": params})
        matrices = bound.covariances(examples.batch.take()).reshape(*trials.shape, net.subspace, net.subspace)
        vectors, updated = normalize(matrices, domains, past, momentum(settings, index))
        logits = bound.classify(vectors, updated.variance[:, None, None])[1]
        classification = examples.loss(logits.reshape(trials.size, -1))
        squares = sum(jnp.sum(weights**2) for weights in jax.tree.leaves(params | {"bimap": None}))
        loss = classification + settings.penalty / 2 * squares
        return loss, (updated, {"loss": loss, "classification": classification})

    slopes, (updated, metrics) = jax.grad(objective, has_aux=True)(state.model["params"])
    params, moments = descend(regimen.optimizer(settings), state.model["params"], state.moments, slopes)
    running = jax.tree.map(lambda rows, new: rows.at[domains].set(new), state.running, updated)
    return State({**state.model, "params": params}, running, moments), metrics


def predict(settings: Settings, layout: Layout, model: Any, batch: Batch) -> Prediction:
    bound = network(settings, layout).bind({"params": model["params"]})
    features, logits = bound(batch.take()["signals"], **model["session"])
    return Prediction(jax.nn.softmax(logits), features)


def _covariances(settings: Settings, layout: Layout, model: Any, batch: Batch) -> Any:
    return network(settings, layout).bind({"params": model["params"]}).covariances(batch.take()["signals"])


def decode(settings: Settings, layout: Layout, model: Any, session: Any, wanted: np.ndarray) -> Prediction:
    """Predicts with the Frechet mean and variance of the session's sound trials."""
    sound = np.arange(len(session["flagged"]))[trusted(session["flagged"])]
    matrices = np.asarray(evaluation.in_batches(_covariances, settings, layout, model, session, sound), np.float64)
    if np.isfinite(matrices).all():  # else the model has diverged, which its predictions will show
        mean = geometry.mean(matrices := (matrices + matrices.swapaxes(1, 2)) / 2)
        variance = np.mean(distance_riemann(matrices, mean, squared=True))
        model = {**model, "session": {"mean": mean.astype(np.float32), "variance": np.float32(variance)}}
    return evaluation.in_batches(predict, settings, layout, model, session, wanted)


METHOD = regimen.follow(
    Method(
        Settings,
        prepare,
        predict,
        init,
        step,
        job_by_job(by_domain),
        preprocessing=Preprocessing((4.0, 36.0), standardize="none"),
        learns_from=lambda settings: reading(),
        adapts_to=lambda settings: "session",
        predict_adapted=by_session(decode),
    )
)
