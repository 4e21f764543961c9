"""The eigenvalues of a real matrix, and its modal coordinates, in real arithmetic.

LAPACK holds the vectors of a conjugate pair as their real and imaginary part. Products and solves
with that real matrix cost a quarter of the complex ones, so only their results are made complex.
"""

from __future__ import annotations

import functools

import numpy as np
from scipy.linalg import lapack

from .._typing import Array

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
        self._real, self._imaginary, self._sign, self._share = _pairings((imaginary > 0).tobytes())

    def outputs(self, C: Array) -> Array:
        """Return ``C @ V``."""
        packed = C.dot(self._packed)
        return packed.take(self._imaginary, 1) * self._sign + packed.take(self._real, 1)

    def inputs(self, B: Array) -> Array:
        """Return ``inv(V) @ B``, which is infinite if V is singular."""
        if not B.size:
            return B.astype(complex)
        lu, pivots, is_singular = self._factors
        if is_singular:
            return np.full(B.shape, np.inf + 0j)
        packed = lapack.dgetrs(lu, pivots, B)[0] * self._share
        return packed.take(self._real, 0) - packed.take(self._imaginary, 0) * self._sign[:, None]

    @property
    def condition(self) -> float:
        """An estimate of the norm of ``inv(V)``, which is huge near a defective pole."""
        if not len(self.poles):
            return 0.0
        return 1 / (lapack.dgecon(self._factors[0], 1.0, "I")[0] + 1e-300)

    @functools.cached_property
    def _factors(self) -> tuple[Array, Array, int]:
        return lapack.dgetrf(self._packed)


@functools.lru_cache(maxsize=256)
def _pairings(begins_pair: bytes) -> tuple[Array, Array, Array, Array]:
    """Say how LAPACK's real matrix holds the eigenvectors.

    Vector k is column ``real[k]`` plus ``sign[k]`` times column ``imaginary[k]``. In the inverse,
    each of a pair has half a `share`.
    """
    is_first = np.frombuffer(begins_pair, dtype=bool)
    is_second = np.zeros_like(is_first)
    is_second[1:] = is_first[:-1]
    every, share = np.arange(len(is_first)), np.where(is_first | is_second, 0.5, 1.0)
    return every - is_second, every + is_first, 1j * is_first - 1j * is_second, share[:, None]
