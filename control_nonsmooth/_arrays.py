"""Array operations for the solver's inner loop, without the overhead of NumPy's wrappers.

On a small plant a step is some hundreds of operations on tiny arrays, and their cost is that of
the calls. So the inner loop prefers methods to functions, `dot` to ``@``, `take` to indexing by
an array, and plain floats where there are only a few numbers.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.linalg import lapack

from ._typing import Array

_SMALL = 32  # rows; above this the wrappers cost nothing beside the arithmetic


def largest(values: Array) -> float:
    """Return the largest entry: NaN if there is one, and -inf if there is no entry."""
    return values.item(values.argmax()) if values.size else -np.inf


def all_finite(values: Array) -> bool:
    return np.count_nonzero(np.isfinite(values)) == values.size


def lengths(vectors: Array) -> Array:
    """Return the Euclidean norms along the last axis."""
    return np.sqrt(np.vecdot(vectors, vectors).real)


def real_gram(rows: Array) -> Array:
    """Return ``Re(M* M)``, where M is `rows` with all but its last axis flattened."""
    flat = rows.reshape(-1, rows.shape[-1])
    stacked = np.concatenate([flat.real, flat.imag])
    return stacked.T.dot(stacked)


def eigen(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues and eigenvectors, both complex, of a finite real matrix."""
    if not 0 < len(matrix) <= _SMALL:
        values, vectors = np.linalg.eig(matrix)
        return values.astype(complex, copy=False), vectors.astype(complex, copy=False)
    real, imaginary, _, packed, failed = lapack.dgeev(matrix, compute_vl=0)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return real + 1j * imaginary, packed.dot(_unpacker((imaginary > 0).tobytes()))


@functools.lru_cache(maxsize=256)
def _unpacker(begins_pair: bytes) -> Array:
    """Return the matrix that turns LAPACK's real and imaginary columns into conjugate pairs."""
    matrix = np.eye(len(begins_pair), dtype=complex)
    for k, is_first in enumerate(begins_pair):
        if is_first:
            matrix[k : k + 2, k : k + 2] = [[1, 1], [1j, -1j]]
    return matrix
