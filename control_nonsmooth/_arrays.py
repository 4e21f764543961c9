"""Array operations for the solver's inner loop, without the overhead of NumPy's wrappers.

On a small plant a step is some hundreds of operations on tiny arrays, and their cost is that of
the calls. So the inner loop prefers methods to functions, `dot` to ``@``, `take` to indexing by
an array, and plain floats where there are only a few numbers.
"""

from __future__ import annotations

import numpy as np

from ._typing import Array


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
    """Invert a batch of matrices, with NaN for those that are singular."""
    if matrices.shape[1] == 1:
        return 1 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        regular = np.linalg.det(matrices)[:, None, None] != 0
        return np.where(regular, np.linalg.pinv(np.nan_to_num(matrices)), np.nan)
