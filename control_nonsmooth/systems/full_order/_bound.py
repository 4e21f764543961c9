"""A norm that no stabilizing controller can go below.

A level gamma can be reached if and only if each half of the problem (see `_half`) allows it at
every single frequency, the stabilizing solutions X and Y of their Riccati equations are positive
semidefinite, and the spectral radius of X Y is below gamma squared (Doyle, Glover, Khargonekar
and Francis). The bound is the highest level at which one of these is seen to fail by more than
its rounding error. A computation that breaks down proves nothing, and so only weakens the bound.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from ..._typing import Array
from .._hidden_modes import well_scaled
from .._realization import Realization, close_static, dual, to_continuous
from ._half import (
    EPS,
    Half,
    largest_gain,
    limit_at,
    limit_at_infinity,
    normalized,
    regular,
    size,
    without_stable_zeros,
)
from ._riccati import Riccati, RiccatiSolution

_TOLERANCE = 2e-5
_BACK_OFF = 1e-7  # for the rounding errors in a limit that is exact
_NOISE = 1e-11  # of the plant's gain: a lower optimum cannot be told from zero
_GAP = 5e-4  # between what is proved and what can be reached; a wider one gets another try
_MAX_LEVELS, _STRIDE = 40, 3.0
_NO_SOLUTION = -2.0


def lower_bound(problems: Iterable[tuple[Realization, int, int]]) -> float:
    """Return, from below, the largest optimum of some plants, each with its nmeas and ncon."""
    best = 0.0
    for problem in problems:
        search = _Search(best)
        with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
            search.run(*problem)
        best = search.proved
    return best * (1 - _BACK_OFF)


def discrete_image(plant: Realization, nmeas: int, ncon: int) -> tuple[Realization, int, Array]:
    """Return a discrete plant with the same optimum, no D22 and room around z = -1.

    The bilinear map needs that room. Neither -z for z nor a feedback moves the optimum; the sign
    of z and the gain of that feedback are returned too. Any other plant comes back as it is.
    """
    none = np.zeros((ncon, nmeas))
    if not (plant.period and plant.nstates):
        return plant, 1, none
    D = plant.D.copy()
    D[-nmeas:, -ncon:] = 0
    plant = replace(plant, D=D, dt=1.0)
    B2, C2 = plant.B[:, -ncon:], plant.C[-nmeas:]
    gain = np.random.default_rng(0).standard_normal((ncon, nmeas))
    gain /= np.outer(abs(B2).max(axis=0, initial=1e-100), abs(C2).max(axis=1, initial=1e-100))
    for image in (plant, 1, none), (replace(plant, A=-plant.A, B=-plant.B), -1, none):
        if abs(np.linalg.eigvals(image[0].A) + 1).min() > 1e-3:
            return image
    return close_static(plant, gain), 1, gain


def _continuous(plant: Realization, nmeas: int, ncon: int) -> tuple[Realization, Array]:
    """Return a continuous plant with the same optimum, and the rounding errors in its D."""
    plant = well_scaled(plant)
    if not (plant.period and plant.nstates):
        return plant, np.zeros(plant.D.shape)
    image = discrete_image(plant, nmeas, ncon)[0]
    lead = np.linalg.inv(np.eye(image.nstates) + image.A)
    terms = abs(image.D) + abs(image.C) @ abs(lead) @ abs(image.B)
    return well_scaled(to_continuous(image)), 100 * EPS * terms


@dataclass
class _Side:
    """A regular half, its equation, and that equation's solution at an infinite level."""

    whole: Half
    equation: Riccati
    least: RiccatiSolution
    is_undecided: bool = False

    @classmethod
    def of(cls, whole: Half, equation: Riccati) -> _Side | None:
        while not isinstance(least := equation.solve(np.inf), RiccatiSolution):
            if not equation.relax():
                return None
        return cls(whole, equation, least)

    def retried(self) -> _Side | None:
        """Shift the stability boundary if rounding left a level undecided; None if it cannot."""
        if not self.is_undecided:
            return self
        return self.of(self.whole, self.equation) if self.equation.relax() else None


class _Search:
    """The search for the highest level that cannot be reached, or that is `proved` already."""

    def __init__(self, proved: float) -> None:
        self.proved, self._noise = proved, 0.0
        self._sides: list[_Side] = []
        self._margins: dict[float, float] = {}

    def run(self, plant: Realization, nmeas: int, ncon: int) -> None:
        plant, errors = _continuous(plant, nmeas, ncon)
        first = Half.of(plant, nmeas, ncon)
        second = Half.of(dual(plant), ncon, nmeas)
        gain = size(abs(first.C) @ abs(first.B1)) / (size(first.A) or 1.0) + size(first.D1)
        self._noise = _NOISE * gain
        sides = (
            self._side(first, errors[:-nmeas, -ncon:]),
            self._side(second, errors[-nmeas:, :-ncon].T),
        )
        self._sides = [side for side in sides if side is not None]
        while self._sides and self._bracket() > self.proved * (1 + _GAP):
            if not any(side.is_undecided for side in self._sides):
                break
            self._sides = list(filter(None, (side.retried() for side in self._sides)))

    def _prove(self, level: float) -> None:
        if max(self.proved, self._noise) < level < np.inf:
            self.proved = float(level)

    def _side(self, half: Half, errors: Array) -> _Side | None:
        """Note a half's limits at single frequencies, and return its equation if it has one."""
        if np.linalg.norm(half.D1) > self.proved:
            self._prove(limit_at_infinity(half, errors))
        if (whole := regular(half)) is None:
            return None
        half, zeros = without_stable_zeros(normalized(whole))
        distinct = np.unique(zeros.astype(np.float32), return_index=True)[1]
        for omega in {0.0, *zeros[distinct]}:
            self._prove(limit_at(whole, omega, len(zeros)))
        return _Side.of(whole, Riccati(half)) if len(half.A) else None

    def _bracket(self) -> float:
        """Bracket the optimum by ever longer strides, narrow that, and return its upper end."""
        self._margins = {}
        if len(self._sides) == 2:
            self._prove(_radius(*(side.least for side in self._sides)))
        low = max(self.proved, *(side.equation.floor for side in self._sides))
        high, stride, above = np.inf, _STRIDE, 1 + _TOLERANCE
        level = low * above or max(size(side.equation.half.B1) for side in self._sides)
        for _ in range(_MAX_LEVELS):
            if not self._noise < level < np.inf:
                break
            if self._margin(level) >= 0:
                high = level
            else:
                low = max(level, self.proved)
            if high <= low * above**2:
                break
            if low > level:  # a single frequency asks for more, and may be all that limits
                level = low * above
            elif high == np.inf or low == 0:
                level, stride = low * stride or high / stride, stride * _STRIDE
            elif high > 1.01 * _STRIDE * low or self._margin(low) >= 0:
                level = np.sqrt(low * high)
            else:
                closeness = {"xtol": _TOLERANCE * low, "maxiter": _MAX_LEVELS}
                scipy.optimize.brentq(self._margin, low, high, disp=False, **closeness)
                break
        return min((level for level, sign in self._margins.items() if sign >= 0), default=np.inf)

    def _margin(self, level: float) -> float:
        """Return a number that is negative if the level is too low, and varies smoothly nearby."""
        if level not in self._margins:
            self._margins[level] = self._test(level)
        return self._margins[level]

    def _test(self, level: float) -> float:
        solutions = []
        for side in self._sides:
            found = side.equation.solve(level)
            if not isinstance(found, RiccatiSolution):
                means = np.sqrt(found[1:] * found[:-1]), (found[1:] + found[:-1]) / 2
                for omega in np.concatenate(means) if len(found) > 1 else found:
                    self._prove(limit_at(side.whole, omega))
                side.is_undecided |= self.proved * (1 + _GAP) < level
                return _NO_SOLUTION
            # Far below the optimum, a negative X is so small that it passes for zero.
            if (found.angles < side.least.angles / 2 - 1e-6).any():
                return _NO_SOLUTION
            solutions.append(found)
        margin = np.pi / 2 - max(solution.angles[-1] for solution in solutions)
        if len(solutions) == 2:
            room = min(level / max(_radius(*solutions), EPS * level), 1e3) ** 2
            margin = np.copysign(room, margin) - 1
        if margin < 0:
            self._prove(level)
        return float(margin)


def _radius(first: RiccatiSolution, second: RiccatiSolution) -> float:
    """Return the square root of the spectral radius of X Y."""
    return largest_gain(first.root @ second.root.T)
