"""Closed-form baselines on covariances that are recentred per session."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.linalg
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from jeeg.authoring.jobs import Batch, Job, Layout
from jeeg.authoring.method import Method, Prediction, fitted
from jeeg.authoring.settings import Settings, static, traced
from jeeg.data.trials import Trials
from jeeg.features import geometry
from jeeg.features.linear import from_estimator, linear
from jeeg.preprocessing import Preprocessing
from jeeg.preprocessing.filters import Band
from jeeg.preprocessing.scaling import inverse_sqrt
from jeeg.threads import cores, in_threads

_WIDE = 2  # features a trial
_JITTER = 1e-4  # recentred trials add up to 0, so their Gram matrix is singular but for rounding


class MdmSettings(Settings):
    skip_s: float = static(0.0, at_least=0)  # left out at the start of each trial


class TangentSettings(Settings):
    bands_hz: tuple[Band, ...] = static(((8, 12), (10, 14), (12, 16), (16, 20), (20, 24), (24, 30)))  # () for none
    skip_s: float = static(0.5, at_least=0)
    inverse_penalty: float = traced(0.3, above=0)  # scikit-learn's C


def _matrices(settings: MdmSettings, trials: Trials) -> Any:
    return geometry.recentred(trials, (), settings.skip_s)[:, 0]


def _class_centers(engine: Any, inputs: np.ndarray, jobs: Sequence[Job]) -> list[Any]:
    """Each trial is decomposed once, for all folds."""
    parts = in_threads(np.linalg.eigh, np.array_split(inputs, min(cores(), len(inputs))))
    values, vectors = map(np.concatenate, zip(*parts, strict=True))

    def solve(job: Job) -> Any:
        index, labels = job.examples()
        members = (index[labels == k] for k in range(job.layout.classes))
        centers = [geometry.mean(inputs[own], eigen=(values[own], vectors[own])) for own in members]
        return {"whiteners": np.stack([inverse_sqrt(center) for center in centers]).astype(np.float32)}

    return fitted(engine, in_threads(solve, jobs), len(jobs))


def _nearest_center(settings: MdmSettings, layout: Layout, model: Any, batch: Batch) -> Prediction:
    whiteners = model["whiteners"]
    relative = jnp.einsum("kab,nbc,kcd->nkad", whiteners, batch.take(), whiteners, precision="highest")
    values = jnp.linalg.svdvals(relative)  # the eigenvalues; `eigvalsh` would find the vectors too
    distances = jnp.sum(jnp.log(jnp.maximum(values, 1e-12)) ** 2, axis=-1)
    return Prediction(jax.nn.softmax(-distances), distances)


def _vectors(settings: TangentSettings, trials: Trials) -> Any:
    vectors = geometry.recentred(trials, settings.bands_hz, settings.skip_s, geometry.tangent_vectors)
    return vectors.reshape(len(trials), -1)


def _regressions(engine: Any, inputs: np.ndarray, jobs: Sequence[Job]) -> list[Any]:
    """The weights are a mixture of the training trials. If those are few, one Gram matrix serves all folds."""
    gram = inputs @ inputs.T if _WIDE * len(inputs) < inputs.shape[1] else None

    def solve(job: Job) -> Any:
        (index, labels), estimator = job.examples(), LogisticRegression(C=job.settings.inverse_penalty, max_iter=1000)
        if gram is None:
            return from_estimator(estimator.fit(inputs[index], labels))
        own = gram[np.ix_(index, index)].astype(np.float64)
        coordinates = np.linalg.cholesky(own + (_JITTER * own.diagonal().mean() + 1e-30) * np.eye(len(own)))
        model = from_estimator(estimator.fit(coordinates, labels))
        mixture = np.zeros((len(inputs), job.layout.classes), np.float32)
        np.add.at(mixture, index, scipy.linalg.solve_triangular(coordinates.T, model["weights"]))
        return model | {"weights": inputs.T @ mixture}

    with threadpool_limits(1, "blas"):
        return fitted(engine, map(solve, jobs), len(jobs))


def _classify(settings: TangentSettings, layout: Layout, model: Any, batch: Batch) -> Prediction:
    return Prediction(jax.nn.softmax(linear(model, batch.take())), batch.take())


_MU_BETA, _UNFILTERED = (Preprocessing(band, standardize="none") for band in ((8.0, 30.0), None))
RA_MDM = Method(MdmSettings, _matrices, _nearest_center, fit=_class_centers, per_session=True, preprocessing=_MU_BETA)
TANGENT_SPACE = Method(
    TangentSettings, _vectors, _classify, fit=_regressions, per_session=True, preprocessing=_UNFILTERED
)
