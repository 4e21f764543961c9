"""Many Lyapunov equations in one stable matrix, from one Schur form."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import slycot
from scipy.linalg import lapack

from .._typing import Array
from ._poles import rounding_margin
from ._realization import Realization
from ._threads import caught_warnings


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


def impulse_energy_root(A: Array, B: Array, C: Array, is_discrete: bool) -> float:
    """Return ``sqrt(trace(C P C'))`` from a factor of the Gramian P (Hammarling's method).

    Where C cancels a slow mode, this loses half as many digits as P itself does.
    """
    n, m = B.shape
    padded = np.zeros((n, max(n, m)))
    padded[:, :m] = B
    with caught_warnings("ignore"):  # of a pole near the boundary, which is the case in point
        factor, scale, _ = slycot.sb03od(
            n, m, A.copy(), np.zeros((n, n)), padded, "D" if is_discrete else "C", trans="T"
        )
    return float(np.linalg.norm(C @ np.triu(factor[:, :n])) / scale)


def truncated(system: Realization, order: int) -> tuple[Realization, Array]:
    """Return the balanced truncation, and the Hankel singular values of the stable part.

    Unstable poles stay and states that do nothing go, so the order may be another.
    """
    n, period = system.nstates, system.period
    if not n:
        return system, np.zeros(0)
    with caught_warnings("ignore"):  # of an order other than the one asked for
        _, A, B, C, stable, values = slycot.ab09md(
            *("D" if period else "C", "B", "S", n, system.ninputs, system.noutputs),
            *(system.A.copy(), system.B.copy(), system.C.copy()),
            alpha=bool(period) - rounding_margin(system),
            nr=min(order, n),
        )
    return Realization(A, B, C, system.D, system.dt), values[:stable]
