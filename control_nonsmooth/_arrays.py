"""Operations on arrays and on batches of matrices, without the overhead of NumPy's wrappers.

On a small plant a step is some hundreds of operations on tiny arrays, and their cost is that of
the calls. So the inner loop prefers methods to functions, `dot` to ``@``, `take` to indexing by
an array, and plain floats where there are only a few numbers.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ._typing import Array

_BALANCING_SWEEPS = 24
_SQUARINGS = 7
_FLOOR = 1e-13  # of the largest entry: keeps the scaling of a triangular matrix finite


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


def inverse(matrices: Array) -> Array:
    """Invert a batch of matrices. The inverse of a singular one is not finite."""
    return solved(matrices, np.eye(matrices.shape[1])[None])


def solved(matrices: Array, right: Array) -> Array:
    """Solve a batch of systems. The solution of a singular one is not finite."""
    if matrices.shape[1] == 1:
        return right / matrices
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        is_singular = (np.linalg.slogdet(matrices)[0] == 0)[:, None, None]
        regular = np.where(is_singular, np.eye(matrices.shape[1]), matrices)
        return np.where(is_singular, np.nan, np.linalg.solve(regular, right))


def product(left: Array, right: Array) -> Array:
    """Multiply two batches of matrices."""
    return left * right if left.shape[-1] == 1 else left @ right


def block_diagonal(blocks: Sequence[Array]) -> Array:
    """Return the block diagonal of matrices, or of batches of them."""
    rows, columns = sum(b.shape[-2] for b in blocks), sum(b.shape[-1] for b in blocks)
    whole = np.zeros((*blocks[0].shape[:-2], rows, columns), np.result_type(float, *blocks))
    row = column = 0
    for block in blocks:
        whole[..., row : row + block.shape[-2], column : column + block.shape[-1]] = block
        row, column = row + block.shape[-2], column + block.shape[-1]
    return whole


def perron_bound(matrices: Array) -> Array:
    """Return a close upper bound on the spectral radius of each non-negative matrix.

    The radius of a power P is at most ``max(P v / v)`` for any positive v (Collatz), and the row
    sums of a high power are nearly the best v.
    """
    if matrices.shape[1] == 1:
        return matrices[:, 0, 0]
    logarithm = np.zeros(len(matrices))
    for count in range(_SQUARINGS + 1):
        norms = np.maximum(matrices.sum(axis=(1, 2)), 1e-300)
        logarithm += np.log(norms) / 2**count
        matrices = matrices / norms[:, None, None]
        if count < _SQUARINGS:
            matrices = matrices @ matrices
    sums = matrices.sum(axis=2, keepdims=True) + 1e-300
    radii = (matrices @ sums / sums).max(axis=(1, 2), initial=0)
    return np.exp(logarithm) * radii ** (0.5**_SQUARINGS)


def balancing_scales(matrices: Array, negligible: float = 0.0) -> Array:
    """Return rows d for which ``d[:, None] * M / d`` has about the least Frobenius norm.

    The iteration is Osborne's, with half a step in all the scales at once. A row and a column
    whose sums of squares are `negligible` are left as they are.
    """
    size, power = matrices.shape[1], abs(matrices) ** 2
    if not negligible:
        power += _FLOOR**2 * power.max(axis=(1, 2), keepdims=True, initial=0) + 1e-300
    power *= 1 - np.eye(size)
    squares = np.ones((len(matrices), size, 1))
    for _ in range(_BALANCING_SWEEPS if size > 2 or negligible else size - 1):
        out, into = squares * (power @ (1 / squares)), power.mT @ squares / squares
        squares = squares * ((into + negligible) / (out + negligible)) ** 0.25
    return np.sqrt(squares[:, :, 0])


def balancing_powers(matrix: Array) -> Array:
    """Return powers of two d for which the rows and columns of ``matrix * d / d[:, None]`` match.

    SciPy's `matrix_balance` casts them to integers, and warns of those that do not fit.
    """
    if not all_finite(matrix):
        raise np.linalg.LinAlgError("the system has overflowed")
    return lapack.dgebal(matrix, scale=1, permute=0)[3] if matrix.size else np.ones(0)
