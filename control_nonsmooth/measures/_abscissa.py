"""The spectral abscissa, and a smooth upper bound on it for loops with nearly defective poles.

Where poles collide, the abscissa is not even Lipschitz, and its pieces mislead every step.
Symmetric functions of all the poles stay analytic there. We use the number `a` that solves ::

    sum over i, j of (width / gap[i, j]) ** 2 = 1,    gap[i, j] = a - (pole[i] + conj(pole[j])) / 2

The sum is an integral over time of ``t |trace exp((A - a) t)|**2``, so it falls steadily from
infinity as `a` rises from the abscissa, and `a` exceeds the abscissa by a few widths. This is
the smoothed abscissa of Vanbiervliet, Vandereycken, Michiels, Vandewalle and Diehl with the
trace in place of a matrix norm, which frees it from the state coordinates and from Lyapunov
equations. In discrete time ``gap = (1 - z[i] conj(z[j]) exp(-2 a T)) / (2 T)``.
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..optimize._problem import Pieces
from ..systems._loop import HasPoles
from ..systems._response import to_s_plane
from ..systems._singular import adjoint, equilibrate
from ._pole_region import RightOf, WorstPole

_MAX_NEWTON_STEPS = 60
_MAX_BENT_POLES = 60


class Abscissa(WorstPole):
    """The largest real part of the poles that are not `fixed`."""

    def __init__(self, loop: HasPoles, fixed: Array) -> None:
        super().__init__(loop, RightOf(), fixed)

    def sensitivity(self) -> Array | None:
        return _loop_sensitivity(self._loop)


class SmoothedAbscissa(Abscissa):
    """The smoothed abscissa of the poles that are not `fixed`; there must be some."""

    def __init__(self, loop: HasPoles, width: float, fixed: Array) -> None:
        super().__init__(loop, fixed)
        poles, period = self._poles, loop.period
        means = (poles[:, None] + poles.conj()) / 2 - self.value
        if period:  # wider, and the sum would never fall to one
            width = min(width, 0.25 / (period * len(poles)))
        # The inverse square root of the sum is nearly linear in a, which suits Newton's method.
        excess = width
        for _ in range(_MAX_NEWTON_STEPS):
            if period:
                slopes = np.exp(2 * period * (means - excess))
                ratios = 2 * period * width / (1 - slopes)
            else:
                slopes, ratios = np.ones(1), width / (excess - means)
            total, pulls = (ratios**2).sum().real, ratios**3 * slopes
            step = width * total * (np.sqrt(abs(total)) - 1) / pulls.sum().real
            excess = max(excess + step, excess / 2)
            if not abs(step) > 1e-12 * excess:
                break
        self.value = float(self.value + excess)
        # The first and second derivatives by the poles, from differentiating the equation.
        pulls = pulls / pulls.sum().real
        self._factors = pulls.sum(axis=1)
        self._bends = pulls * (3 * ratios * slopes / width + 2 * period)

    def pieces(self) -> Pieces:
        left, right = self._loop.pole_factors(self._index)
        by_theta = ((left.T * self._factors) @ right).real
        gradient = np.nan_to_num(self._loop.feedback.pull_back(by_theta[None]), posinf=0, neginf=0)
        return Pieces(np.array([self.value]), gradient, np.zeros((1, 1)))

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        top = np.argsort(-self._values)[:_MAX_BENT_POLES]
        of_poles = super().curvature(self._poles[top, None], np.ones(len(top)))
        left, right = self._loop.pole_factors(self._index[top])
        slopes = self._loop.feedback.complex_gradients(left, right) - self.pieces().gradients
        bends = self._bends[top]
        mixed = bends.sum(axis=1, keepdims=True) * slopes + bends[:, top] @ slopes.conj()
        return weights.sum() * (of_poles + (slopes.T @ mixed).real / 2)


def _loop_sensitivity(loop: HasPoles) -> Array | None:
    """Return the mean squared loop gain that a step adds, on a line to the right of all poles.

    While that gain is small, the poles move as their derivatives say.
    """
    poles = to_s_plane(loop.poles, loop.period)
    if not len(poles):
        return None
    rates, rightmost = np.sort(abs(poles)), poles[np.argsort(-poles.real)[:6]]
    omega = np.concatenate([rates[:: 1 + len(rates) // 10], abs(rightmost.imag)])
    if loop.period:
        omega = np.minimum(omega, np.pi / loop.period)
    line = max(2 * rightmost[0].real, 0) + 1e-3 * np.median(rates)
    response = loop.response(omega - 1j * (line + 0.1 * omega), loop.y, loop.delta)
    rows, columns = equilibrate((abs(response) ** 2).mean(axis=0))
    left = (adjoint(response) @ (response * rows[:, None])).mean(axis=0)
    right = ((response * columns) @ adjoint(response)).mean(axis=0)
    return loop.feedback.quadratic_form(
        np.stack([left, np.diag(1 / columns)]), np.stack([np.diag(1 / rows), right])
    )
