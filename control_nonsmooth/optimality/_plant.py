"""A plant's response at any complex point, with its rounding errors.

The states and the outputs of the delays solve ``M X = B``. With ``Y = C inv(M)``, the error of
``C X + D`` is ``Y (M X - B)``, whatever the conditioning or the units. The determinant of M is the
plant's characteristic function, and Gaussian elimination gives that of a matrix within
``rounding |L| |U|`` of M. The factor of the states outside the feedback loop, such as those of
weights, is left out of it.

In discrete time the variable is ``(z - 1) / dt``, in which fast sampling loses no digits.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np
import scipy.linalg

from .._arrays import inverse
from .._typing import Array
from ..delays._system import reachable
from ..diagram._form import StandardForm
from ..diagram.parameters._batches import transfer_coefficients
from ..frequency._leaves import Delay
from ..systems._realization import Realization
from ..systems._response import balanced
from ._balls import ROUNDING, Ball

_BATCH_ENTRIES = 500_000
_UNRELIABLE = 1e-2  # beyond this share, the error's own estimate is in doubt


class Plant:
    """A standard form whose frequency leaves are delays, from (w, u) to (z, y)."""

    def __init__(self, form: StandardForm) -> None:
        system, self.period = balanced(form.plant), form.plant.period
        self.times = np.array(
            [leaf.time for leaf in form.frequency_leaves if isinstance(leaf, Delay)]
        )
        self.shape = len(form.output_labels), len(form.input_labels)
        self._system = system
        self.states = n = system.nstates
        self.size = n + len(self.times)
        whole = np.block([[system.A, system.B], [system.C, system.D]])
        if self.period:
            whole[:n, :n] -= np.eye(n)
            whole[:n] /= self.period
        count = len(self.times)
        rows, columns = (
            np.r_[:n, n + own : n + own + count, n : n + own, n + own + count : total]
            for own, total in zip(self.shape, whole.shape, strict=True)
        )
        self._whole = whole = whole[np.ix_(rows, columns)]
        size, (z, w) = self.size, self.shape
        leads = reachable(whole[:size, :size]) | np.eye(size, dtype=bool)
        is_driven = leads @ whole[:size, size + w :].any(axis=1)
        self.is_looped = is_driven & (whole[size + z :, :size].any(axis=0) @ leads)
        """For each state and then each delay, whether it lies between the controls and y."""
        self.order = int(self.is_looped[:n].sum())
        self.dead_time = float(self.times @ self.is_looped[n:])

    def variable(self, points: Array) -> Array:
        """Return the variable of the polynomials at points of the s-plane."""
        return np.expm1(points * self.period) / self.period if self.period else points

    def polynomial(self, path: tuple[int, int] | None = None) -> list[Fraction]:
        """Return the characteristic polynomial, exactly, or minus the numerator from a u to a y."""
        system, states = self._system, np.flatnonzero(self.is_looped[: self.states])
        own = Realization(
            system.A[np.ix_(states, states)], system.B[states], system.C[:, states], system.D
        )
        if path is None:
            theta = np.pad(own.A, (1, 0))
        else:
            u, y = (
                len(self.times) + size + k for size, k in zip(self.shape[::-1], path, strict=True)
            )
            theta = own.select(slice(y, y + 1), slice(u, u + 1)).packed()
        exact = np.vectorize(Fraction, [object])(theta)
        if self.period:
            exact[1:, 1:] -= np.eye(len(states), dtype=int).astype(object)
        unit = max(entry.denominator for entry in exact.flat)  # a power of two
        both = transfer_coefficients(np.vectorize(int, [object])(exact * unit)[None])[0]
        step = unit * Fraction(self.period or 1)
        integers, factor = (both[1], Fraction(1)) if path is None else (both[0], Fraction(-1, unit))
        return [factor * integer / step**k for k, integer in enumerate(integers)]

    def at(self, points: Array) -> tuple[Ball, Ball]:
        """Return the response and the logarithm of the characteristic function.

        Where either is lost to rounding, its radius is not finite.
        """
        batches = 1 + len(points) * self.size**2 // _BATCH_ENTRIES
        both = zip(*map(self._at, np.array_split(points, batches)), strict=True)
        response, logarithm = (Ball.joined(np.concatenate, parts) for parts in both)
        return response, logarithm

    def _at(self, points: Array) -> tuple[Ball, Ball]:
        n, size, whole = self.states, self.size, self._whole
        C, D = whole[size:, :size], whole[size:, size:]
        if not size:
            zeros = np.zeros(len(points))
            return Ball.rounded(D + 0j * zeros[:, None, None]), Ball(zeros, zeros)
        # Each delay's equation is divided by its exp(-time s), so that its error is in one entry.
        phases = points[:, None] * self.times
        diagonal = np.hstack([self.variable(points)[:, None].repeat(n, 1), np.exp(phases)])
        is_finite = np.isfinite(diagonal).all(axis=1)
        diagonal[~is_finite] = 1
        M, B = diagonal[:, :, None] * np.eye(size) - whole[:size, :size], whole[:size, size:]
        rounding = (size + 2) * ROUNDING
        blur = rounding * abs(diagonal)
        blur[:, n:] *= 1 + abs(phases)
        blur = blur[:, :, None] * np.eye(size) + rounding * abs(whole[:size, :size])

        inverses = inverse(M)
        X = inverses @ B
        X -= inverses @ (M @ X - B)
        residual = abs(M @ X - B) + blur @ abs(X) + rounding * abs(B)
        seen = abs(C @ inverses) + _UNRELIABLE * abs(C) @ abs(inverses)
        radius = 2 * seen @ residual + rounding * (abs(C) @ abs(X) + abs(D))

        own = np.ix_(np.arange(len(points)), *[np.flatnonzero(self.is_looped)] * 2)
        logarithm, error = _log_determinants(M[own], inverses[own], blur[own], rounding)
        logarithm -= phases @ self.is_looped[n:]
        lost = ~(is_finite & (error < _UNRELIABLE))
        radius[lost], error[lost] = np.inf, np.inf
        return Ball(C @ X + D, radius), Ball(logarithm, 2 * error + rounding * abs(logarithm))


def _log_determinants(
    M: Array, inverses: Array, blur: Array, rounding: float
) -> tuple[Array, Array]:
    """Return complex logarithms and, to first order, their errors. `blur` is the error of M."""
    if not M.size:
        return np.zeros(len(M), complex), np.zeros(len(M))
    order, L, U = scipy.linalg.lu(M, p_indices=True, check_finite=False)
    L = np.take_along_axis(L, order.reshape(len(M), -1, 1).astype(int), 1)
    swaps = np.triu(order[:, :, None] > order[:, None, :]).sum(axis=(1, 2))
    error = ((blur + rounding * abs(L) @ abs(U)) * abs(inverses).mT).sum(axis=(1, 2))
    return np.log(U.diagonal(axis1=1, axis2=2)).sum(axis=1) + 1j * np.pi * swaps, error
