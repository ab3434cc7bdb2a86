"""pyRiemann's two transfer learners: Procrustes analysis (Rodrigues et al., 2019) and MDWM (Kalunga et al., 2018).

Both end in the minimum distance to a class's mean, as `ra_mdm` does.
"""

import warnings
from typing import Any

import numpy as np
from pyriemann.transfer import MDWM as WeightedMeans
from pyriemann.transfer import TLRotate, encode_domains

from jeeg.authoring.jobs import Job
from jeeg.authoring.method import job_by_job
from jeeg.authoring.settings import Settings, static, traced
from jeeg.data.trials import Trials, sessions
from jeeg.errors import JeegError
from jeeg.features import geometry
from jeeg.methods.riemannian import RA_MDM
from jeeg.preprocessing.quality import trusted
from jeeg.preprocessing.scaling import inverse_sqrt


class ProcrustesSettings(Settings):
    skip_s: float = static(0.5, at_least=0)  # left out at the start of each trial
    rotation_steps: int = static(100, at_least=0)  # at most, of the search for a source's rotation; 0 for no rotation


class MdwmSettings(Settings):
    skip_s: float = static(0.5, at_least=0)
    source_share: float = traced(0.5)  # lambda: how far a class's mean moves from the target's to the sources'


def _stretched(settings: ProcrustesSettings, trials: Trials) -> Any:
    """Each session's covariances with their mean at the identity, and a mean squared distance of 1 from it."""
    matrices = geometry.recentred(trials, (), settings.skip_s)[:, 0].astype(np.float64)
    for index in sessions(trials):
        squares = np.sum(geometry.tangent_vectors(matrices[index]) ** 2, axis=1)
        power = max(squares[trusted(trials.flagged[index])].mean(), 1e-2) ** -0.5  # a lone trial has no spread
        matrices[index] = _power(matrices[index], power)
    return matrices.astype(np.float32)


def _power(matrices: np.ndarray, exponent: float) -> np.ndarray:
    return geometry.matrix_function(lambda values: values.clip(1e-12) ** exponent, matrices)


def _class_means(matrices: np.ndarray, labels: np.ndarray, classes: Any) -> np.ndarray:
    return np.stack([geometry.mean(matrices[labels == k]) for k in classes])


def rotation(source: np.ndarray, target: np.ndarray, steps: int) -> np.ndarray:
    """The orthogonal `Q` that takes the class means `source`, as `Q M Q'`, nearest to the class means `target`."""
    means, domains = np.concatenate([source, target]), np.repeat(["source", "target"], len(source))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Convergence not reached")  # `steps` is meant to cut the search short
        search = TLRotate("target", tol_step=1e-5, maxiter=steps)
        return search.fit(*encode_domains(means, np.tile(np.arange(len(source)), 2), domains)).rotations_["source"]


def _rotated_centers(inputs: np.ndarray, job: Job) -> Any:
    index, labels = job.examples()
    matrices = inputs[index].astype(np.float64)
    if job.source is not None and job.labelled is not None and job.settings.rotation_steps and job.layout.channels > 1:
        subjects = job.source.members()[2]  # the sources come first in `index`
        calibration = matrices[len(subjects) :], labels[len(subjects) :]
        targets = {k: _class_means(*calibration, [k])[0] for k in np.unique(calibration[1])}
        for subject in np.unique(subjects):
            own = np.flatnonzero(subjects == subject)
            if shared := [k for k in targets if k in labels[own]]:
                means = _class_means(matrices[own], labels[own], shared), np.stack([targets[k] for k in shared])
                turn = rotation(*means, job.settings.rotation_steps)
                matrices[own] = turn @ matrices[own] @ turn.T
    return _model(_class_means(matrices, labels, range(job.layout.classes)))


def _covariances(settings: MdwmSettings, trials: Trials) -> Any:
    return geometry.shrunk_covariances(trials, (), settings.skip_s)[:, 0].astype(np.float32)


def _weighted_centers(inputs: np.ndarray, job: Job) -> Any:
    if (share := job.settings.source_share) > 1:
        raise JeegError(f"method.source_share must be at most 1, not {share}.")
    for whose, pool in zip(("sources'", "target's calibration"), job.taught, strict=True):
        if not (counts := pool.counts.sum(0)).all():
            raise JeegError(
                f"mdwm needs a mean of each class, and the {whose} trials hold no "
                f"{job.layout.class_names[counts.argmin()]!r}. Add some, or choose rpa."
            )
    index, labels = job.examples()
    domains = np.repeat(["source", "target"], [pool.counts.sum() for pool in job.taught])
    # pyRiemann 0.12 goes from the sources' mean, at 0, to the target's, at 1.
    fitted = WeightedMeans(1 - share, "target").fit(*encode_domains(inputs[index].astype(np.float64), labels, domains))
    return _model(fitted.covmeans_[np.argsort(fitted.classes_.astype(int))])


def _model(centers: np.ndarray) -> Any:
    return {"whiteners": np.stack([inverse_sqrt(center) for center in centers]).astype(np.float32)}


RPA = RA_MDM._replace(settings=ProcrustesSettings, prepare=_stretched, fit=job_by_job(_rotated_centers))
MDWM = RA_MDM._replace(
    settings=MdwmSettings,
    prepare=_covariances,
    fit=job_by_job(_weighted_centers),
    protocols=lambda settings: ("supervised", "few_shot"),
    per_session=False,
)
