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
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import scipy.linalg

from ..._time_limit import time_left
from ..._typing import Array
from .._hidden_modes import nonzero_rates, well_scaled
from .._norm import verified_peaks
from .._peaks import frequency_grid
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
from .._singular import largest_gains
from ._bound import discrete_image, lower_bound
from ._central import at_level, regularized

_SIZES = np.geomspace(0.1, 1e-14, 14)  # of the regularization, against the plant's typical gains
_HIGHER = np.array([1e2, 1e4, 1e6])  # times the top of the band
_ROUNDING = 2e-15  # by which the entries of a loop are shaken
_WORST_ERROR, _CAUTION = 1e-3, 30.0  # the share that this may change a norm by, and its weight
_MAX_LEVELS, _MAX_ROUNDS = 30, 12
_FAST = 3.0  # times the next slower pole: such a gap sets a pole apart
_BREAKDOWN = np.linalg.LinAlgError, IllPosedLoop


@dataclass(frozen=True)
class Candidate:
    """A controller for ``u = +K y``, and the norm of its stable loop, rounded up."""

    controller: Realization
    norm: float


@dataclass(frozen=True)
class _Terms:
    """The arguments of `regularized`, as `sizes` times `units`; the last two per unit of level."""

    units: tuple[Array, Array, Array, Array]
    sizes: Array = field(default_factory=lambda: np.ones(4))


@dataclass(frozen=True)
class _Trial(Candidate):
    image: Realization
    """The controller of the continuous image of the plant."""
    terms: _Terms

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
        self._band = np.geomspace(rates.min() / 3, rates.max() * 3, 9)
        self._level = self._typical(self._band)[:-nmeas, :-ncon].max() or 1.0

    def descend(self, goal: float, tol: float) -> _Trial | None:
        """Shrink the regularization by decades, and bisect the level wherever that may pay.

        It is measured against the plant's gains across its band. Those mislead where all poles are
        slow, so the gains at higher frequencies come next, and then those of the best loop so far.
        """
        best: _Trial | None = None

        def series() -> Iterator[tuple[_Terms, Array]]:
            for omega in self._band, *(self._band[-1] * _HIGHER[:, None]):
                yield self._terms_at(omega), _SIZES
            before = np.inf
            for _ in range(_MAX_ROUNDS):
                if best is not None and best.norm < before / (1 + tol):
                    before = best.norm
                    yield self._terms_of(best), _SIZES[:4]

        for terms, sizes in series():
            for size in sizes:
                best = self._lowest(replace(terms, sizes=np.full(4, size)), goal, best, tol)
                if best is not None and (best.norm <= goal or time_left() <= 0):
                    return best
        return best

    def _lowest(self, terms: _Terms, low: float, best: _Trial | None, tol: float) -> _Trial | None:
        """Try the level `low`, then bisect above it. Return the best of the trials and `best`."""
        if low > 0 and (found := self._trial(terms, low)) is not None and found.norm <= low:
            return found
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

    def _typical(self, omega: Array) -> Array:
        """Return the geometric mean of each gain, a little to the right of the axis."""
        gains = abs(solve_response(self._plant, omega * (0.3 + 1j)))
        return np.exp(np.log(gains).mean(axis=0))

    def _terms_at(self, omega: Array) -> _Terms:
        (nmeas, ncon), gains = self._counts, self._typical(omega)
        drive = _positive(gains[:-nmeas, -ncon:].max(axis=0))
        view = _positive(gains[-nmeas:, :-ncon].max(axis=1))
        return _Terms((drive, view, 1 / view, 1 / drive))

    def _terms_of(self, best: _Trial) -> _Terms:
        """Return terms that would each add a share of their size to the norm of this loop."""
        nmeas, ncon = self._counts
        ones = np.ones(ncon), np.ones(nmeas), np.ones(nmeas), np.ones(ncon)
        loop = Resolvent(lower_lft(regularized(self._plant, *ones), best.image))
        gains = abs(loop.response(frequency_grid(loop.poles, 0))).max(axis=0)
        added = nmeas + ncon
        y, u = np.split(_positive(gains[:added, added:].max(axis=1)), [nmeas])
        at_u, at_y = np.split(_positive(gains[added:, :added].max(axis=0)), [ncon])
        return _Terms((best.norm / u, best.norm / at_y, 1 / y, 1 / at_u))

    def relaxed(self, best: _Trial, allowed: float) -> _Trial:
        """Slow the controller by a larger regularization, while its norm is `allowed`."""
        start = best.terms.sizes
        for growing in [0, 1, 2, 3], [0], [1]:
            factors, terms = np.ones(4), best.terms
            factors[growing] = np.sqrt(10)
            while terms.sizes[growing].max() < 2 * _SIZES[0] and time_left() > 0:
                found = self._trial(terms, allowed)
                if found is not None and found.norm <= allowed:
                    best = found if found.speed < best.speed * 1.01 else best
                elif (terms.sizes > start).any():
                    break
                terms = replace(terms, sizes=terms.sizes * factors)
        return best

    def reduced(self, best: _Trial, allowed: float) -> _Trial:
        """Drop the controller's fastest poles, while its norm is `allowed`."""
        while time_left() > 0 and (image := _without_fastest(best.image)) is not None:
            if (found := self._judged(image, best.terms)) is None or found.norm > allowed:
                break
            best = found
        return best

    def _trial(self, terms: _Terms, level: float) -> _Trial | None:
        """Return the central controller of a regularized plant, if its loop is stable."""
        effort, noise, cost, jitter = map(np.multiply, terms.sizes, terms.units)
        scale = min(level, 2 * self._bound or level)  # a loose level is no reason for larger terms
        wide = regularized(self._plant, effort, noise, cost * scale, jitter * scale)
        try:
            image = at_level(wide, *self._counts, level)
        except (ValueError, *_BREAKDOWN):
            return None
        return self._judged(image, terms)

    def _judged(self, image: Realization, terms: _Terms) -> _Trial | None:
        """Carry a controller of the image over to the given plant, and find its norm there."""
        given = self._given
        with contextlib.suppress(*_BREAKDOWN):
            K = to_timebase(close_static(image, -self._direct), 1.0 if given.period else 0)
            K = Realization(self._sign * K.A, self._sign * K.B, K.C, K.D + self._feedback, given.dt)
            if given.period and given.nstates:  # its own D22 is not part of the image's
                K = close_static(K, -given.D[self._y, self._u])
            if (norm := _sure_norm(given, K := balanced(K))) < np.inf:
                return _Trial(K, norm, image, terms)
        return None


def _sure_norm(plant: Realization, K: Realization) -> float:
    """Return the norm of a loop, plus a multiple of what rounding errors could change it by.

    At very high gains, large terms cancel in the loop's matrices, and the search would be drawn to
    lucky errors. It is infinite if they are large, or if the loop is not surely stable.
    """
    loop = lower_lft(plant, K)
    if not (loop.is_finite() and is_stable(resolvent := Resolvent(loop))):
        return np.inf
    found, rng = verified_peaks(resolvent), np.random.default_rng(0)
    omega = np.append(found.peaks, found.grid)
    # Unlike an LU solve, the modes of a stiff loop carry the errors of its fastest one.
    error = abs(largest_gains(resolvent.response(omega)).max() - found.highest)
    for _ in range(2):
        shaken = Resolvent(lower_lft(*(_shaken(system, rng) for system in (plant, K))))
        gains = largest_gains(shaken.response(omega))
        error = max(error, abs(gains.max() - found.highest) if is_stable(shaken) else np.inf)
    return found.highest + _CAUTION * error if error <= _WORST_ERROR * found.highest else np.inf


def _shaken(system: Realization, rng: np.random.Generator) -> Realization:
    matrix = system.system_matrix
    moved = matrix * (1 + _ROUNDING * rng.standard_normal(matrix.shape))
    return Realization.split(moved, system.nstates, system.dt)


def sharper_bound(plant: Realization, K: Realization) -> float:
    """Return the lower bound of the plant under a static feedback about as strong as K.

    That has the same optimum, and is better scaled if the plant's own poles are all slow.
    """
    with np.errstate(all="ignore"), contextlib.suppress(*_BREAKDOWN):
        rates = abs(np.linalg.eigvals(lower_lft(plant, K).A) - bool(plant.period))
        point = np.array([bool(plant.period) + 1j * rates.max(initial=0) / 2])
        fed_back = close_static(plant, solve_response(K, point)[0].real)
        return lower_bound([(fed_back, K.ninputs, K.noutputs)])
    return 0.0


def _positive(sizes: Array) -> Array:
    """Let a size that is zero take after the largest."""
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
