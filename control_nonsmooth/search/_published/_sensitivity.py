"""The stability barrier of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust
control of infinite-dimensional systems", section 4.1: a multiple of the sensitivity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...systems._loop import Loop
from ...systems._peaks import Curve, PeakBound
from ...systems._singular import largest_gains, triplets


@dataclass(frozen=True)
class Sensitivity:
    """``weight * S`` at the `count` inputs of the tunable blocks, as a channel of the loop.

    A signal added to y acts as ``delta = Theta y`` does, so with ``H = T[y, delta]`` the
    sensitivity is a corner of ``I + H Theta``, and its change is ``H dTheta (I + H Theta)``.
    """

    loop: Loop
    count: int
    weight: float

    def gains(self, omega: Array) -> Array:
        return largest_gains(self._response(omega))

    def triplets(self, omega: Array) -> tuple[Array, Array, Array]:
        return triplets(self._response(omega))

    def left(self, omega: Array) -> Array:
        return self.weight * self._inner(omega)[:, : self.count]

    def right(self, omega: Array) -> Array:
        theta = self.loop.feedback.theta
        return np.eye(theta.shape[1], self.count) + self._inner(omega) @ theta[:, : self.count]

    def verify_peak(self) -> PeakBound:
        return self.loop.verify_peak(Curve(self.gains, self.loop.grid))

    def _inner(self, omega: Array) -> Array:
        return self.loop.response(omega, self.loop.y, self.loop.delta)

    def _response(self, omega: Array) -> Array:
        return self.weight * self.right(omega)[:, : self.count]
