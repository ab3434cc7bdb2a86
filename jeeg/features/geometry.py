"""Covariances as points of a manifold: shrinkage, recentring and the tangent space. Host code, in float64."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from jeeg.data.trials import Trials, sessions
from jeeg.preprocessing import butterworth_bandpass
from jeeg.preprocessing.filters import Band
from jeeg.preprocessing.quality import trusted
from jeeg.preprocessing.scaling import covariances, inverse_sqrt
from jeeg.threads import in_threads

_MOST_ROUNDS = 30
_LAST_STEP, _LEFT_OF_A_STEP = 0.05, 2e-3  # so short a step of Newton's leaves about this share of the error


def shrink(matrices: np.ndarray, samples: int) -> np.ndarray:
    """Oracle approximating shrinkage (Chen et al., 2010), as scikit-learn has it, for a stack of covariances."""
    size = matrices.shape[-1]
    level = np.trace(matrices, axis1=-2, axis2=-1)[..., None, None] / size + 1e-30
    spread = np.mean(matrices**2, axis=(-2, -1), keepdims=True)
    share = np.minimum((spread + level**2) / np.maximum((samples + 1) * (spread - level**2 / size), 1e-300), 1)
    return (1 - share) * matrices + share * level * np.eye(size)


def shrunk_covariances(trials: Trials, bands_hz: tuple[Band, ...], skip_s: float) -> np.ndarray:
    """(trial, band, channel, channel) without the first `skip_s`. With no bands, of the trials as they are."""
    first = min(round(skip_s * trials.sfreq), trials.signals.shape[2] // 2)
    bands = (butterworth_bandpass(trials.signals, trials.sfreq, band, 4) for band in bands_hz)
    parts = (signals[..., first:] for signals in (bands if bands_hz else [trials.signals]))
    return np.stack([shrink(covariances(part), part.shape[2]) for part in parts], axis=1)


def recentred(
    trials: Trials, bands_hz: tuple[Band, ...], skip_s: float, finish: Callable[[np.ndarray], np.ndarray] = np.asarray
) -> np.ndarray:
    """`shrunk_covariances`, with the Riemannian mean of each session's sound trials, band by band, moved to the
    identity (Zanini et al., 2018). `finish` acts on a session's, which are then kept in float32.
    """

    def one(index: np.ndarray) -> np.ndarray:
        matrices, sound = shrunk_covariances(trials[index], bands_hz, skip_s), trusted(trials.flagged[index])
        whiteners = np.stack([inverse_sqrt(mean(band)) for band in matrices[sound].swapaxes(0, 1)])
        return finish(whiteners @ matrices @ whiteners).astype(np.float32)

    homes = list(sessions(trials))
    return np.concatenate(list(in_threads(one, homes)))[np.argsort(np.concatenate(homes))]


def mean(matrices: np.ndarray, weights: np.ndarray | None = None, eigen: Any = None) -> np.ndarray:
    """The Riemannian mean, with its logarithm right to about 1e-4. It works in the matrices' own precision.

    Each round takes every matrix's logarithm, so steps are Newton's, with the curvature that those eigenvalues give.
    Matrices that lie around the identity may bring their own `eigen` values and vectors, which serve the first round.
    """
    shares = np.full(len(matrices), 1 / len(matrices)) if weights is None else weights / weights.sum()
    root = _guess(matrices, shares) if eigen is None else np.eye(matrices.shape[1])
    for _ in range(_MOST_ROUNDS):
        whitener = np.linalg.inv(root).astype(matrices.dtype)
        values, vectors = eigen or np.linalg.eigh(whitener @ matrices @ whitener.T)
        logs, eigen = np.log(np.maximum(values, 1e-12)), None
        slope = _average(shares, (vectors * logs[:, None]) @ vectors.swapaxes(1, 2))
        gaps = np.abs(logs[:, None] - logs[..., None]) / 2 + 1e-6
        root = root @ matrix_function(np.exp, _newton(slope, shares, vectors, gaps / np.tanh(gaps)) / 2)
        if np.sum(slope**2) / len(slope) < _LAST_STEP**2:
            break
    return root @ root.T


def _guess(matrices: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """A root of the point halfway between the arithmetic and the harmonic mean, between which the Riemannian lies."""
    root = matrix_function(np.sqrt, _average(shares, matrices))
    whitener = np.linalg.inv(root)
    inverses = np.linalg.inv(whitener @ matrices @ whitener + 1e-12 * np.eye(len(root)))
    return root @ matrix_function(lambda values: np.maximum(np.abs(values), 1) ** -0.25, _average(shares, inverses))


def _average(shares: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    return np.tensordot(shares.astype(matrices.dtype), matrices, 1).astype(np.float64)


def _newton(slope: np.ndarray, shares: np.ndarray, vectors: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Solves for the step by conjugate gradients. The Hessian scales each matrix's eigenbasis by its `gains`."""
    turned, shape = vectors.swapaxes(1, 2), slope.shape

    def curvature(flat: np.ndarray) -> np.ndarray:
        change = turned @ flat.reshape(shape).astype(vectors.dtype) @ vectors
        return _average(shares, vectors @ (gains * change) @ turned).ravel()

    hessian = scipy.sparse.linalg.LinearOperator((slope.size, slope.size), curvature, dtype=np.float64)
    return scipy.sparse.linalg.cg(hessian, slope.ravel(), rtol=_LEFT_OF_A_STEP, maxiter=8)[0].reshape(shape)


def matrix_function(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    """Applies `function` to the eigenvalues of each symmetric matrix."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def tangent_vectors(matrices: np.ndarray) -> np.ndarray:
    """Each matrix's coordinates in the tangent space at the identity."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    logarithms = matrix_function(lambda values: np.log(np.maximum(values, 1e-12)), matrices)
    return logarithms[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
