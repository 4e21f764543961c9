"""The least multiple of an uncertain set that puts a pole on the axis at given frequencies.

That is the inverse of mu there. A member has a pole at a frequency where ``det(I - M Delta)`` is
zero. The least such Delta is searched for by SLSQP, and the proof is that of all frequencies,
confined to the band.
"""

from __future__ import annotations

import time
from typing import Any

import numpy as np
import scipy.optimize

from .._typing import Array
from ..diagram.uncertainty._all_pass import rank_one
from ..diagram.uncertainty._forms import dynamic_bounds
from ..diagram.uncertainty._lifting import NoLinearFraction
from ..systems._peaks import Band
from ..systems._response import Resolvent
from ._bounds import UncertainLFT
from ._layout import Layout
from ._margin import LARGEST
from ._worst_case_search import Candidate, WorstCaseSearch
from .proof._cover import ProofTarget, Prover

_STARTS = 6
_SINGULAR = 1e-9  # of the nominal determinant
_SECONDS = 5.0  # for the proof on one band, after which its bound gives way
_CHALLENGES = 8  # local searches from the points at which the proof fails


class BandSearch:
    """The search for a singular member in a band. It is also the proof's `Incumbent`.

    Its unknowns, a `point`, are the multiple of the set, the frequency, the reals from -1 to 1
    over their ranges, and two vectors for each dynamic part, which has rank one.
    """

    def __init__(self, worst_case: WorstCaseSearch) -> None:
        try:
            self._lft = lft = UncertainLFT(worst_case, 0)
            if any(part.time is not None for part in lft.parts):
                raise NoLinearFraction("a delay")
        except NoLinearFraction as error:
            raise ValueError(
                f"the margin at chosen frequencies needs a rational model, not one with {error}. "
                "Leave the frequencies out, or approximate a delay with pade."
            ) from None
        self._parts, self._layout, self._system = lft.parts, Layout(lft.parts), lft.M
        self._resolvent, self._nominal = Resolvent(lft.M), lft.claim(0).low
        self._reals = slice(2, 2 + len(self._nominal))
        self._count = self._reals.stop + sum(
            2 * (part.noutputs + part.ninputs) for part in self._parts if not part.is_real
        )
        self._best: Array | None = None
        self._rng = np.random.default_rng(0)

    def on(self, band: Band) -> tuple[float, float, float, dict[str, Any]]:
        """Return a proved bound, the least multiple found, and its frequency and values."""
        period = self._system.period
        rates = abs(self._resolvent.poles - bool(period)) / (period or 1)
        top = np.pi / period if period else max(1e3 * rates.max(initial=1), 2 * band[0])
        self._band, self._challenges = (band[0], min(band[1], top)), 0
        low, high = self._band
        starts = [] if self._best is None else [self._best]  # from the band before
        self._best, self._size = None, np.inf
        grid = [low, high, *np.geomspace(low or 1e-4 * high, high, _STARTS)] if low < high else []
        starts += [self._random_point(omega) for omega in grid or [low] * _STARTS]
        for start in starts:
            self._descend(start)
        proved = Prover(self._system, [], self._parts, time.time() + _SECONDS).prove(self, band)
        lower = 0.0 if proved is None else float(proved.size)
        if self._best is None:
            return lower, np.inf, low if low == high else np.nan, {}
        return lower, self._size, float(self._best[1]), self._values(self._best)

    def claim(self, slack: float) -> ProofTarget:
        return self._lft.claim(min(self._size, LARGEST) / (1 + slack))

    def challenge(self, point: Array) -> bool:
        before, self._challenges = self._size, self._challenges + 1
        if self._challenges <= _CHALLENGES:
            start = self._random_point(self._rng.uniform(*self._band))
            start[self._reals] = point
            self._descend(start)
        return self._size < before * (1 - 1e-4)

    def show(self, share: float) -> None:
        pass

    def _random_point(self, omega: float) -> Array:
        point = self._rng.uniform(-1, 1, self._count)
        point[1] = omega
        return point

    def _vectors(self, point: Array) -> list[tuple[Array, Array]]:
        """Return the column and the row whose product is each dynamic part."""
        entries = np.ascontiguousarray(point[self._reals.stop :]).view(complex)
        if point[1] == 0 or point[1] * self._system.period >= np.pi:  # a real system is real there
            entries = entries.real + 0j
        sizes = [n for p in self._parts if not p.is_real for n in (p.noutputs, p.ninputs)]
        vectors = np.split(entries, np.cumsum(sizes, dtype=int))[:-1]
        return list(zip(vectors[::2], vectors[1::2], strict=True))

    def _determinant(self, point: Array, M: Array) -> complex:
        layout, reals, vectors = self._layout, iter(point[self._reals]), iter(self._vectors(point))
        delta = np.zeros((layout.ncolumns, layout.nrows), complex)
        for part, drives, reads in zip(self._parts, layout.drives, layout.reads, strict=True):
            block = next(reals) if part.is_real else np.outer(*next(vectors))
            delta[drives[:, :, None], reads[:, None, :]] = block
        return complex(np.linalg.det(np.eye(len(delta)) - delta @ M))

    def _residual(self, point: Array) -> Array:
        """Return the real and imaginary part of the determinant, relative to the nominal one."""
        M, nominal = self._resolvent.response(point[1:2])[0], np.zeros(self._count)
        nominal[self._reals] = self._nominal
        ratio = np.divide(self._determinant(point, M), self._determinant(nominal, M))
        return np.nan_to_num([ratio.real, ratio.imag], nan=1.0)

    def _room(self, point: Array) -> Array:
        """Return constraints that are at least zero if a point lies in its multiple of the set."""
        size, nominal, offsets = point[0], self._nominal, point[self._reals] - self._nominal
        squares = [np.vdot(v, v).real for pair in self._vectors(point) for v in pair]
        above, below = size * (1 - nominal) - offsets, size * (1 + nominal) + offsets
        return np.r_[above, below, size - np.array(squares)]

    def _least_size(self, point: Array) -> float:
        offsets = point[self._reals] - self._nominal
        room = np.maximum(1 - np.sign(offsets) * self._nominal, 1e-12)
        gains = [np.linalg.norm(np.outer(*pair)) for pair in self._vectors(point)]
        return float(max([*abs(offsets) / room, *gains]))

    def _descend(self, start: Array) -> None:
        """Find a singular member, shrink it, and keep it if it is the least so far."""
        low, high = self._band
        unit = np.ones(self._count)
        unit[1] = np.clip(start[1], low, high) or high or 1.0

        def unscaled(x: Array) -> Array:
            return np.r_[x[0], np.clip(x[1] * unit[1], low, high), x[2:]]

        def singular(x: Array) -> Array:
            """Go to a near singular member by Gauss-Newton, which bears dependent equations."""
            x = x.copy()
            for _ in range(30):
                if abs(residual := self._residual(unscaled(x))).max() < 1e-3 * _SINGULAR:
                    break
                slopes = scipy.optimize.approx_fprime(x, lambda y: self._residual(unscaled(y)))
                if not np.isfinite(slopes).all() or abs(x[2:]).max() > 10 * LARGEST:
                    break
                step = np.linalg.lstsq(slopes, residual, 1e-7)[0]
                x -= step
                if abs(step).max() < 1e-13:
                    break
            x[:2] = self._least_size(unscaled(x)), unscaled(x)[1] / unit[1]
            if abs(self._residual(unscaled(x))).max() > _SINGULAR:
                x[0] = np.inf
            elif x[0] < min(self._size, LARGEST):
                self._best, self._size = unscaled(x), float(x[0])
            return x

        def slack(x: Array) -> Array:
            residual = self._residual(unscaled(x))
            return np.r_[self._room(unscaled(x)), _SINGULAR - residual, _SINGULAR + residual]

        if (x := singular(start / unit))[0] < np.inf:
            bounds = [(0, None), (low / unit[1], high / unit[1]), *[(None, None)] * (len(x) - 2)]
            shrunk = scipy.optimize.minimize(
                lambda y: y[0] / x[0],
                x,
                jac=lambda y: np.eye(len(y))[0] / x[0],
                method="SLSQP",
                bounds=bounds,
                constraints={"type": "ineq", "fun": slack},
                options={"maxiter": 50},
            )
            singular(shrunk.x)

    def _values(self, point: Array) -> dict[str, Any]:
        search, dt = self._lft.worst_case, self._system.dt or 0
        reals = self._lft.point(point[self._reals])
        values = dict(search.member(0, Candidate(np.inf, reals)).values)
        bounds = dynamic_bounds(*search.study.loops)
        names = [part.name for part in self._parts if not part.is_real]
        for name, (column, row) in zip(names, self._vectors(point), strict=True):
            values[name] = rank_one(bounds[name] * column, row, point[1], dt).to_control()
        return values
