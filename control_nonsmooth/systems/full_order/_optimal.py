"""A nearly optimal controller of full order, for any plant that can be stabilized.

Glover and Doyle's central controller needs a regular plant. So the plant is regularized, by a
cost on each control and a noise on each measurement, and by a cost on each measurement and a noise
on each control, which bring modes on the axis into view. As these four terms shrink, the optimum
falls to the plant's own, but the controller's poles move apart and rounding errors grow. So they
shrink no further than the goal needs. Nothing is taken from the theory: each controller is judged
by the norm of its loop with the plant as it was given.
"""

from __future__ import annotations

import contextlib
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._time_limit import time_left
from ..._typing import Array
from .._hidden_modes import nonzero_rates, well_scaled
from .._norm import verified_peaks
from .._poles import is_stable
from .._realization import (
    IllPosedLoop,
    Realization,
    close_static,
    lower_lft,
    to_continuous,
    to_timebase,
)
from .._response import Resolvent, balanced, solve_response
from ._bound import discrete_image
from ._central import at_level, regularized

_SIZES = np.geomspace(0.1, 1e-14, 14)  # of the regularization, against the plant's typical gains
_MAX_LEVELS = 30
_FAST = 3.0  # times the next slower pole: such a gap sets a pole apart
_BREAKDOWN = np.linalg.LinAlgError, IllPosedLoop


@dataclass(frozen=True)
class Candidate:
    """A controller for ``u = +K y``, and the verified norm of its stable loop."""

    controller: Realization
    norm: float


@dataclass(frozen=True)
class _Trial(Candidate):
    image: Realization
    """The controller of the continuous image of the plant."""
    terms: Array
    """The sizes of the four regularizing terms."""

    @property
    def speed(self) -> float:
        return float(abs(np.linalg.eigvals(self.image.A)).max(initial=0))


def optimal_controller(
    plant: Realization, nmeas: int, ncon: int, bound: float, goal: float, tol: float
) -> Candidate | None:
    """Return a controller whose norm is at most `goal`, or else about the least that was found.

    That is sought to a share `tol`, of which half goes for slower poles. No norm is below `bound`.
    None if no loop was stable. It ends early when the time limit in force has passed.
    """
    with np.errstate(all="ignore"), contextlib.suppress(*_BREAKDOWN):
        search = _Search(plant, nmeas, ncon, bound)
        if (best := search.descend(goal, tol)) is not None:
            allowed = goal if best.norm <= goal else best.norm * (1 + tol / 2)
            best = search.relaxed(best, allowed)
            return search.reduced(best, min(allowed, best.norm * (1 + tol)))
    return None


class _Search:
    def __init__(self, plant: Realization, nmeas: int, ncon: int, bound: float) -> None:
        self._given, self._counts, self._bound = plant, (nmeas, ncon), bound
        self._y, self._u = slice(-nmeas, None), slice(-ncon, None)
        plant, self._sign, self._feedback = discrete_image(well_scaled(plant), nmeas, ncon)
        plant = well_scaled(to_continuous(plant))
        self._direct = plant.D[self._y, self._u]
        D = plant.D.copy()
        D[self._y, self._u] = 0
        self._plant = replace(plant, D=D, dt=0)

        rates = nonzero_rates(np.linalg.eigvals(plant.A), 0)
        rates = rates if len(rates) else np.array([abs(plant.A).max(initial=0) or 1.0])
        points = np.geomspace(rates.min() / 3, rates.max() * 3, 9) * (0.3 + 1j)
        gains = abs(solve_response(self._plant, points))
        self._level = _typical(gains[:, :-nmeas, :-ncon].max(axis=(1, 2))[:, None]).item()
        self._drive = _typical(gains[:, :-nmeas, self._u].max(axis=1))
        self._view = _typical(gains[:, self._y, :-ncon].max(axis=2))

    def descend(self, goal: float, tol: float) -> _Trial | None:
        """Shrink the regularization by decades, and bisect the level wherever that may pay."""
        best = None
        for size in _SIZES:
            terms = np.full(4, size)
            if goal > 0 and (found := self._trial(terms, goal)) is not None and found.norm <= goal:
                return found
            best = self._lowest(terms, goal, best, tol)
            if best is not None and (best.norm <= goal or time_left() <= 0):
                break
        return best

    def _lowest(self, terms: Array, low: float, best: _Trial | None, tol: float) -> _Trial | None:
        """Bisect the level, and return the best of its trials and of `best`."""
        high, stride = np.inf, 4.0
        level = best.norm / (1 + tol / 2) if best else stride * (low or self._level)
        for _ in range(_MAX_LEVELS):
            found = self._trial(terms, level)
            if found is not None and (best is None or found.norm < best.norm):
                best = found
            if found is not None and found.norm <= level * (1 + tol / 4):
                high = min(level, found.norm)
            elif high == np.inf and (best is not None or stride > 1e6):
                break
            else:
                low = level
            if high <= low * (1 + tol / 2) or (best is not None and time_left() <= 0):
                break
            level = low * stride if high == np.inf else max(np.sqrt(low * high), high / stride)
            stride *= 2
        return best

    def relaxed(self, best: _Trial, allowed: float) -> _Trial:
        """Slow the controller by a larger regularization, while its norm is `allowed`."""
        start = best.terms
        for growing in [0, 1, 2, 3], [0], [1]:
            factors, terms = np.ones(4), best.terms
            factors[growing] = np.sqrt(10)
            while terms[growing].max() < 2 * _SIZES[0] and time_left() > 0:
                found = self._trial(terms, allowed)
                if found is not None and found.norm <= allowed:
                    best = found if found.speed < best.speed * 1.01 else best
                elif (terms > start).any():
                    break
                terms = terms * factors
        return best

    def reduced(self, best: _Trial, allowed: float) -> _Trial:
        """Drop the controller's fastest poles, while its norm is `allowed`."""
        while time_left() > 0 and (image := _without_fastest(best.image)) is not None:
            if (found := self._judged(image, best.terms)) is None or found.norm > allowed:
                break
            best = found
        return best

    def _trial(self, terms: Array, level: float) -> _Trial | None:
        """Return the central controller of a regularized plant, if its loop is stable."""
        effort, noise, cost, jitter = terms
        added = effort * self._drive, noise * self._view
        scale = min(level, 2 * self._bound or level)  # a loose level is no reason for larger terms
        traces = cost * scale / self._view, jitter * scale / self._drive
        try:
            image = at_level(regularized(self._plant, *added, *traces), *self._counts, level)
        except (ValueError, *_BREAKDOWN):
            return None
        return self._judged(image, terms)

    def _judged(self, image: Realization, terms: Array) -> _Trial | None:
        """Carry a controller of the image over to the given plant, and find its norm there."""
        given = self._given
        with contextlib.suppress(*_BREAKDOWN):
            K = to_timebase(close_static(image, -self._direct), 1.0 if given.period else 0)
            K = Realization(self._sign * K.A, self._sign * K.B, K.C, K.D + self._feedback, given.dt)
            if given.period and given.nstates:  # its own D22 is not part of the image's
                K = close_static(K, -given.D[self._y, self._u])
            loop = lower_lft(given, K := balanced(K))
            if loop.is_finite() and is_stable(resolvent := Resolvent(loop)):
                return _Trial(K, verified_peaks(resolvent).highest, image, terms)
        return None


def _typical(gains: Array) -> Array:
    """Return each column's geometric mean. One that is zero takes after the largest."""
    sizes = np.exp(np.log(gains).mean(axis=0))
    return np.where(sizes > 0, sizes, sizes.max() or 1.0)


def _without_fastest(system: Realization) -> Realization | None:
    """Replace the fastest poles that stand apart from the others by their static gain."""
    rates = np.sort(abs(np.linalg.eigvals(system.A)))
    if not len(gaps := np.flatnonzero(rates > _FAST * np.append(0, rates[:-1]))):
        return None
    system, limit = balanced(system), rates[gaps[-1]] / np.sqrt(_FAST)
    try:
        T, U, n = scipy.linalg.schur(system.A, sort=lambda re, im: np.hypot(re, im) < limit)
        B, C = U.T @ system.B, system.C @ U
        coupling = np.zeros((0, len(T)))
        if n:
            coupling = scipy.linalg.solve_sylvester(T[:n, :n], -T[n:, n:], -T[:n, n:])
        D = system.D - (C[:, :n] @ coupling + C[:, n:]) @ np.linalg.solve(T[n:, n:], B[n:])
    except (ValueError, np.linalg.LinAlgError):
        return None
    return Realization(T[:n, :n], B[:n] - coupling @ B[n:], C[:, :n], D, 0)
