"""A smooth upper bound on the spectral abscissa, for loops with nearly defective poles.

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
from ..systems._loop import StateLoop
from ._measure import Measure
from ._pole_region import movable

_MAX_NEWTON_STEPS = 60


class SmoothedAbscissa(Measure):
    """The smoothed abscissa of the poles that are not `fixed`."""

    def __init__(self, loop: StateLoop, width: float, fixed: Array) -> None:
        self._loop = loop
        self._index = movable(loop, fixed)
        poles = loop.s_poles[self._index]
        abscissa = poles.real.max()
        means = (poles[:, None] + poles.conj()) / 2 - abscissa
        if loop.period:  # wider, and the sum would never fall to one
            width = min(width, 0.25 / (loop.period * len(poles)))
        # The inverse square root of the sum is nearly linear in a, which suits Newton's method.
        excess = width
        for _ in range(_MAX_NEWTON_STEPS):
            if loop.period:
                slopes = np.exp(2 * loop.period * (means - excess))
                ratios = 2 * loop.period * width / (1 - slopes)
            else:
                slopes, ratios = np.ones(1), width / (excess - means)
            total, self._pull = (ratios**2).sum().real, (ratios**3 * slopes).sum(axis=1)
            step = width * total * (np.sqrt(abs(total)) - 1) / self._pull.sum().real
            excess = max(excess + step, excess / 2)
            if not abs(step) > 1e-12 * excess:
                break
        self.value = float(abscissa + excess)

    def pieces(self) -> Pieces:
        left, right = self._loop.pole_factors(self._index)
        by_theta = ((left.T * (self._pull / self._pull.sum().real)) @ right).real
        gradient = np.nan_to_num(self._loop.feedback.pull_back(by_theta[None]), posinf=0, neginf=0)
        return Pieces(np.array([self.value]), gradient, np.zeros((1, 1)))
