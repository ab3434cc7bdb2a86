"""Functions of symmetric matrices from matmuls alone, since ONNX has no eigendecomposition. They need float64."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Matrices = Float[Array, "... channel channel"]

_FLOOR = 1e-10  # of the trace; smaller eigenvalues count as 0
_ITERATIONS = (36, 22, 14, 10, 8, 7, 6, 6)  # for each square root in turn: enough for eigenvalues down to the floor


def inverse_sqrt(matrices: Matrices) -> Matrices:
    """As `preprocessing.inverse_sqrt`: directions that hold no signal give next to nothing."""
    trace = _trace(matrices)
    unit = matrices / trace
    inverse = _roots(unit + _FLOOR * np.eye(unit.shape[-1]), _ITERATIONS[0])[1]
    projector = inverse @ unit @ inverse
    return projector @ inverse @ projector / jnp.sqrt(trace)


def logarithm(matrices: Matrices) -> Matrices:
    """Takes square roots until the matrix is near the identity, where a short series holds."""
    trace = _trace(matrices)
    root = matrices / trace
    for iterations in _ITERATIONS:
        root, inverse = _roots(root, iterations)
    sinh = (root - inverse) / 2
    square, identity = sinh @ sinh, np.eye(sinh.shape[-1])
    arcsinh = sinh @ (identity - square @ (identity / 6 - 3 / 40 * square))
    return 2 ** len(_ITERATIONS) * arcsinh + jnp.log(trace) * identity


def _trace(matrices: Matrices) -> Array:
    return jnp.sum(matrices * np.eye(matrices.shape[-1]), axis=(-2, -1), keepdims=True) + 1e-30


def _roots(matrices: Matrices, iterations: int) -> tuple[Matrices, Matrices]:
    """The square root and its inverse by the coupled Newton-Schulz iteration, for eigenvalues above 0 and up to 1."""
    identity = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)
    root, inverse = matrices, jnp.asarray(identity)
    for _ in range(iterations):
        step = -0.5 * (inverse @ root) + 1.5 * identity
        root, inverse = root @ step, step @ inverse
    return root, inverse
