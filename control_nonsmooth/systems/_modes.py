"""The eigenvalues of a real matrix, and its modal coordinates, in real arithmetic.

LAPACK holds the vectors of a conjugate pair as their real and imaginary part. Products and solves
with that real matrix cost a quarter of the complex ones, so only their results are made complex.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import scipy.sparse
from scipy.linalg import lapack

from .._typing import Array

_DENSE = 48  # rows; up to here a dense product beats the overhead of a sparse one
_UNBLOCKED = 150  # rows; up to here LAPACK is quickest with the least workspace


class Modes:
    """The decomposition ``A = V diag(poles) inv(V)`` of a finite real matrix."""

    def __init__(self, A: Array) -> None:
        real, imaginary, self._packed = np.zeros(0), np.zeros(0), A
        if size := len(A):
            workspace = size * (4 if size <= _UNBLOCKED else 130)
            real, imaginary, _, self._packed, failed = lapack.dgeev(A, 0, 1, workspace)
            if failed:
                raise np.linalg.LinAlgError("the eigenvalues did not converge")
        self.poles: Array = real + 1j * imaginary
        self._for_outputs, self._for_inputs = _pairings((imaginary > 0).tobytes())

    def outputs(self, C: Array) -> Array:
        """Return ``C @ V``."""
        return self._for_outputs.dot(C.dot(self._packed).T).T

    def inputs(self, B: Array) -> Array:
        """Return ``inv(V) @ B``, which is infinite if V is singular."""
        if not B.size:
            return B.astype(complex)
        *_, solution, is_singular = lapack.dgesv(self._packed, B)
        return np.full(B.shape, np.inf + 0j) if is_singular else self._for_inputs.dot(solution)


@functools.lru_cache(maxsize=256)
def _pairings(begins_pair: bytes) -> tuple[Any, Any]:
    """Return ``P.T`` and ``inv(P)``, where V is LAPACK's real matrix times P."""
    size = len(begins_pair)
    first = np.flatnonzero(np.frombuffer(begins_pair, dtype=bool))
    every, second = np.arange(size), first + 1
    diagonal = np.ones(size, dtype=complex)
    diagonal[second] = -1j
    entries = np.concatenate([diagonal, np.full(len(first), 1j), np.ones(len(first))])
    rows, columns = np.concatenate([every, first, second]), np.concatenate([every, second, first])
    # The columns of P are orthogonal, and those of a pair have the squared length 2.
    inverse = entries.conj() / np.bincount(rows, minlength=size)[rows]
    if size > _DENSE:
        transposed, inverted = (
            scipy.sparse.csr_array((part, (rows, columns))) for part in (entries, inverse)
        )
    else:
        transposed, inverted = both = np.zeros((2, size, size), dtype=complex)
        both[:, rows, columns] = entries, inverse
    return transposed, inverted
