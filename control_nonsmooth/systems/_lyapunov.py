"""Many Lyapunov equations in one stable matrix, from one Schur form."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._typing import Array


class Lyapunov:
    """Solves ``A X + X A' + W = 0``, or ``A X A' - X + W = 0`` in discrete time."""

    def __init__(self, A: Array, is_discrete: bool) -> None:
        lead = eye = np.eye(len(A))
        if is_discrete:  # the bilinear map, as in scipy.linalg.solve_discrete_lyapunov
            inverse = np.linalg.inv(A + eye)
            A, lead = inverse @ (A - eye), np.sqrt(2) * inverse
        self._triangle: Array
        self._basis: Array
        self._triangle, self._basis = scipy.linalg.schur(A) if len(A) else (A, eye)
        self._into = self._basis.T @ lead, self._basis.T @ lead.T

    def solve(self, W: Array, transposed: bool = False) -> Array:
        """Return X; with `transposed`, that of the equation in A'."""
        if not len(W):
            return W
        into, triangle = self._into[transposed], self._triangle
        X, scale, _ = lapack.dtrsyl(
            triangle, triangle, into @ W @ into.T, *(("T", "N") if transposed else ("N", "T"))
        )
        return self._basis @ X @ self._basis.T / -scale
