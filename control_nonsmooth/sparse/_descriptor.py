"""Read the matrices of a descriptor model, and turn a small one into state space."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.csgraph

from .._typing import Array, Timebase
from ..systems._convert import as_real_array
from ..systems._realization import Realization
from ._pencil import SINGULAR, Factors, Pencil, Sparse, negative_eigenvalues
from ._plant import SparsePlant

_RANK = 1e-11  # of the largest singular value of an equilibrated matrix
_IMPROPER = (
    "the descriptor model is improper: its outputs depend on {}, so its gain has no bound. "
    "Put a lag in front of those inputs, or leave out those outputs."
)


def as_plant(A: Any, B: Any, C: Any, D: Any, E: Any, dt: Timebase) -> SparsePlant:
    """Check sparse or dense matrices. E may be None for the identity, and D may be 0 or None."""
    A, B, C = _as_matrix(A, "A"), _as_matrix(B, "B"), _as_matrix(C, "C")
    n = A.shape[0]
    E = scipy.sparse.eye_array(n, format="csc") if E is None else _as_matrix(E, "E")
    if B.shape == (1, n) and n > 1:  # a 1-D B is a column, as in python-control
        B = B.T
    shape, D = (C.shape[0], B.shape[1]), _as_matrix(0 if D is None else D, "D")
    if D.shape == (1, 1) and not D.nnz:
        D = scipy.sparse.csc_array(shape)
    if (A.shape, E.shape, B.shape[0], C.shape[1], D.shape) != ((n, n), (n, n), n, n, shape):
        raise ValueError(
            f"the sizes do not fit: A is {A.shape}, E is {E.shape}, B is {B.shape}, C is {C.shape} "
            f"and D is {D.shape}"
        )
    if n and _structural_rank(abs(A) + abs(E)) < n:
        raise ValueError(SINGULAR)
    return SparsePlant(Pencil(A, E, float(dt or 0)), B, C, D, dt)


def _as_matrix(value: Any, name: str) -> Sparse:
    if not scipy.sparse.issparse(value):
        value = as_real_array(value, name)
    if value.ndim > 2:
        raise ValueError(f"{name} must be a matrix, not an array of shape {value.shape}")
    given = scipy.sparse.csc_array(value if value.ndim == 2 else value.reshape(1, -1))
    # SuperLU takes indices of 32 bits only.
    indices = given.indices.astype(np.intc), given.indptr.astype(np.intc)
    matrix = scipy.sparse.csc_array((as_real_array(given.data, name), *indices), given.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _structural_rank(matrix: Sparse) -> int:
    return scipy.sparse.csgraph.structural_rank(matrix.tocsr())


def _improper(period: float) -> ValueError:
    return ValueError(_IMPROPER.format("future inputs" if period else "derivatives of its inputs"))


def check_proper(plant: SparsePlant) -> None:
    """Refuse a large plant whose response grows without end, far beyond its poles."""
    pencil, rng = plant.pencil, np.random.default_rng(0)
    if pencil.is_symmetric and negative_eigenvalues(pencil.E) == 0:
        return
    drive = rng.standard_normal(plant.ninputs)
    points = 1.234 * pencil.fastest_row * np.array([1, 1e2, 1e4, 1e6])
    try:
        values = np.array([plant.C @ Factors(pencil, s).rough(plant.B @ drive) for s in points])
    except np.linalg.LinAlgError:
        raise ValueError(SINGULAR) from None
    _, rise, last = abs(np.diff(values, axis=0))
    if ((last > 50 * rise) & (rise > 1e-6 * abs(values[:2]).max(axis=0))).any():
        raise _improper(pencil.period)


def as_state_space(plant: SparsePlant) -> Realization:
    """Return the finite modes, split off by Wong's sequences. With a regular E the states stay."""
    A, E, B, C, D = (
        m.toarray() for m in (plant.pencil.A, plant.pencil.E, plant.B, plant.C, plant.D)
    )
    if not len(A):
        return Realization(A, B, C, D, plant.dt)
    rows, columns = _equilibration(A, E)
    A, E, B = rows * A * columns, rows * E * columns, rows * B
    infinite = _limit(E, A, np.zeros((len(A), 0)))
    if not infinite.shape[1]:
        solved = columns[:, None] * np.linalg.solve(E, np.hstack([A / columns, B]))
        return Realization(solved[:, : len(A)], solved[:, len(A) :], C, D, plant.dt)
    finite, C = _limit(A, E, np.eye(len(A))), C * columns
    n, images = finite.shape[1], np.hstack([E @ finite, A @ infinite])
    if images.shape[1] != len(A) or _kernel(images / abs(images).max(axis=0, initial=1e-300)).size:
        raise ValueError(SINGULAR)
    inverse = np.linalg.inv(images)
    nilpotent, driven, seen = inverse[n:] @ E @ infinite, inverse[n:] @ B, C @ infinite
    noise = np.outer(np.linalg.norm(C, axis=1), np.linalg.norm(abs(inverse[n:]) @ abs(B), axis=0))
    size, term = np.linalg.norm(inverse[n:]), driven
    for _ in range(len(nilpotent)):
        term = nilpotent @ term / size
        if (abs(seen @ term) > _RANK * noise).any():
            raise _improper(plant.pencil.period)
    direct = seen @ driven
    D = D - np.where(abs(direct) > 1e-3 * _RANK * noise, direct, 0)
    return Realization(inverse[:n] @ A @ finite, inverse[:n] @ B, C @ finite, D, plant.dt)


def _equilibration(A: Array, E: Array) -> tuple[Array, Array]:
    """Return powers of two for rows and columns that level E, and A where E has no entries."""
    rows, columns = np.ones((len(A), 1)), np.ones(len(A))
    is_differential = np.outer(E.any(axis=1), E.any(axis=0))
    for _ in range(8):
        for axis in 1, 0:
            sizes, others = abs(rows * E * columns), abs(rows * A * columns)
            rate = others[is_differential].max(initial=0) or 1.0
            largest = np.where(sizes.any(axis), sizes.max(axis), others.max(axis) / rate)
            factors = np.exp2(-np.round(np.log2(np.where(largest > 0, largest, 1)) / 2))
            rows, columns = (
                (rows * factors[:, None], columns) if axis else (rows, columns * factors)
            )
    return rows, columns


def _limit(first: Array, second: Array, basis: Array) -> Array:
    """Return the limit of the subspaces that `first` maps into `second` times the one before."""
    first, second = (matrix / (np.linalg.norm(matrix, 2) or 1) for matrix in (first, second))
    for _ in range(len(first) + 1):
        before, basis = basis, _kernel(_kernel((second @ basis).T).T @ first)
        if basis.shape == before.shape:
            break
    return basis


def _kernel(matrix: Array) -> Array:
    """Return the null space of a matrix whose entries are at most about 1."""
    if not matrix.size:
        return np.eye(matrix.shape[1])
    _, values, right = scipy.linalg.svd(matrix, lapack_driver="gesvd")
    return right[np.count_nonzero(values > _RANK) :].T
