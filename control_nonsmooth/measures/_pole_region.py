"""Functions of the closed-loop poles, as maxima with one piece per pole."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import all_finite, largest
from .._typing import Array
from ..optimize._problem import Pieces
from ..systems._loop import HasPoles
from ..systems._poles import pair_up
from ._measure import Measure, Verdict

Excess = Callable[[Array], tuple[Array, Array]]
"""Maps s-plane poles to values, and to factors c with ``d(value) = Re(c * d(pole))``."""

_MAX_PIECES = 60


@dataclass(frozen=True)
class RightOf:
    """How far a pole lies right of a vertical line, times `gain`, plus `offset`."""

    line: float = 0.0
    gain: float = 1.0
    offset: float = 0.0

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        return (poles.real - self.line) * self.gain + self.offset, np.full(len(poles), self.gain)


@dataclass(frozen=True)
class FasterThan:
    """The modulus of a pole over `radius`, plus `offset`."""

    radius: float
    offset: float = 0.0

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        direction = poles.conj() / np.maximum(abs(poles), 1e-300)
        return abs(poles) / self.radius + self.offset, direction / self.radius


@dataclass(frozen=True)
class DelayedPoleLimit:
    """A limit on damping or frequency, for a loop with a `dead_time` in it.

    Along a chain of poles the frequency has no bound and the damping falls to zero, so no design
    could meet such a limit with all of them. A pole is exempt if it is both faster than half a
    turn per dead time, and decays by a factor e per dead time more than `min_decay` asks. Its
    value is the lower of the two ways to pass, so it is continuous.
    """

    excess: Excess
    dead_time: float
    min_decay: float

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        values, factors = self.excess(poles)
        size, rate = np.maximum(abs(poles), 1e-100), self.min_decay + 1 / self.dead_time
        slow = np.pi / self.dead_time / size
        lasting, slopes = shortfall(-poles.real / rate)
        excuse = np.maximum(slow, lasting)
        pulls = np.where(slow > lasting, -slow * poles.conj() / size**2, -slopes / rate)
        return np.minimum(values, excuse), np.where(excuse < values, pulls, factors)

    def describe(self) -> str:
        fast, line = np.pi / self.dead_time, -self.min_decay - 1 / self.dead_time
        return f"poles beyond {fast:.3g} rad/s are let off left of {line:.3g}"


def shortfall(ratios: Array) -> tuple[Array, Array]:
    """Return ``1 / ratio``, continued below 1 by its tangent to stay finite, and its slope."""
    inverses = 1 / np.maximum(ratios, 1)
    return np.where(ratios < 1, 2 - ratios, inverses), -(inverses**2)


def movable(loop: HasPoles, fixed: Array) -> Array:
    """Return the indices of the poles of a loop that are not among the `fixed` ones."""
    if not len(fixed):
        return np.arange(len(loop.s_poles))
    taken = pair_up(fixed, loop.poles) + len(loop.s_poles) - len(loop.poles)
    return (np.bincount(taken, minlength=len(loop.s_poles)) == 0).nonzero()[0]


class WorstPole(Measure):
    """The largest `excess` among the poles of a loop, leaving out the `fixed` ones.

    Poles about to collide have huge and opposite gradients, valid over no useful distance,
    while their mean is smooth. With `blur` above zero, poles closer to each other than that
    share of their excess all take the mean gradient. Poles whose excess is below `near` count as
    infinitely far from the limit.
    """

    def __init__(
        self,
        loop: HasPoles,
        excess: Excess,
        fixed: Array,
        blur: float = 0.0,
        near: float = -np.inf,
    ) -> None:
        self._loop, self._blur, self._near = loop, blur, near
        self._index = movable(loop, fixed)
        self._poles = loop.s_poles[self._index]
        self._values, self._factors = excess(self._poles)
        worst = largest(self._values)
        self.value = worst if worst >= near else -np.inf

    def verify(self) -> Verdict:
        return Verdict(self.value, evidence=(self._loop.pole_evidence,))

    def pieces(self) -> Pieces:
        return self._pieces

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        """Return the Hessian of the poles themselves; that of `excess` is left out."""
        loop = self._loop
        which = abs(tags - self._poles).argmin(axis=1)
        index = self._index[which]
        apart = abs(tags - loop.s_poles) > self._blur * abs(self._values[which, None])
        apart[np.arange(len(index)), index] = False
        left, right = loop.pole_factors(index)
        factors = self._factors[which, None]
        hessian = loop.feedback.hessian(
            left * factors, right, weights, loop.pole_coupling(index, apart)
        )
        if loop.period:  # the logarithm bends too
            slopes = loop.feedback.complex_gradients(left, right)
            hessian -= loop.period * ((slopes * factors).T * weights @ slopes).real
        return hessian

    @cached_property
    def _pieces(self) -> Pieces:
        worst = (-self._values).argsort(kind="stable")[: 2 * _MAX_PIECES]
        if self._near > -np.inf:
            worst = worst[self._values[worst] >= self._near]
        poles, values = self._poles[worst], self._values[worst]
        left, right = self._loop.pole_factors(self._index[worst])
        gradients = self._loop.feedback.gradients(left * self._factors[worst][:, None], right)
        if not all_finite(gradients):  # an exactly defective pole has none
            gradients[~np.isfinite(gradients).all(axis=1)] = 0
        if self._blur:
            near = abs(poles[:, None] - poles) <= self._blur * abs(values)[:, None]
            if np.count_nonzero(near) > len(near):
                gradients = near @ gradients / near.sum(axis=1, keepdims=True)
        upper = (poles.imag >= 0).nonzero()[0]  # a conjugate has the same piece
        return Pieces(values[upper], gradients.take(upper, 0), poles[upper][:, None])
