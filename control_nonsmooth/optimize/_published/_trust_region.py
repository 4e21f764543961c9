"""The nonsmooth trust-region method: algorithm 2 of Apkarian, Noll and Ravanbod, "Non-smooth
optimization for robust control of infinite-dimensional systems".

With the planes phi_k and a BFGS matrix Q, the tangent program (8) is ::

    minimize  Phi_k(y) = phi_k(y) + y Q y / 2   subject to  max |y_i| / scale_i <= radius

If its solution y fails, shorter steps ``z = t y`` are tried (remark 9). If they fail too, a cut
improves the model, and the radius is halved only where the cut shows that the planes were not to
blame. Kiwiel's aggregate plane then stands for all the planes that are dropped.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._typing import Array
from .._eigenvalues import THRESHOLD
from .._outcome import Status
from .._tangent import Tangent
from ._cutting_planes import CuttingPlanes, recycle
from ._descent import bfgs_update
from ._search import ROUNDING, Point, PublishedMethod, Search

_MAX_NULL_STEPS = 200
_ANTICIPATION = 0.2  # share of the predicted decrease that the known frequencies may take back
_FLATTEST = 1e-12  # the least eigenvalue of Q, in the units of `q`
_MAX_RADIUS = 1e8
_WINDOW = 10  # steps over which progress is judged


@dataclass(frozen=True)
class TrustRegion(PublishedMethod):
    """The parameters; docs/methods.md explains them."""

    name = "trust-region"
    ranges: ClassVar[tuple[str, ...]] = (
        *("0 < gamma < gamma_tilde < 1", "gamma < Gamma <= 1", "0 < theta <= 1"),
        *("0 < radius < inf", "0 < q < inf", "3 <= max_planes", "0 < threshold < 1"),
    )

    gamma: float = 0.1
    gamma_tilde: float = 0.2
    Gamma: float = 0.75
    theta: float = 0.2
    radius: float = 0.1
    q: float = 1e12
    max_planes: int = 300
    threshold: float = THRESHOLD

    def descend(self, search: Search, point: Point) -> Status:
        search.accept(point, self.radius)
        while True:
            status, end = self._outer_loop(search, point), search.iterate
            assert end is not None
            gain = point.value - end.value
            # Curvature learnt across kinks can choke the steps. A fresh Q shows whether it has.
            if gain <= _WINDOW * search.stop.tol * search.size(end):
                return status
            if search.judged(status) in (Status.CRITICAL, Status.STALLED):
                return status
            point = end

    def _outer_loop(self, search: Search, point: Point) -> Status:
        """Steps 1, 2 and 8."""
        radius, relative = self.radius, np.diag(1 / search.reach(point) ** 2)
        model, first = CuttingPlanes(point, self.threshold), len(search.merits)
        # Q is kept relative to the objective, which may fall by many orders of magnitude.
        while (size := search.size(point)) > 0:
            relative, whiten = self._bounded(relative, search.reach(point))
            Q = size * relative
            found = self._inner_loop(search, point, model, Q, whiten / np.sqrt(size), radius)
            if isinstance(found, Status):
                return found
            trial, tangent, rho, radius = found
            search.accept(trial, radius)
            if len(search.merits) >= first + _WINDOW and search.has_stalled(_WINDOW):
                return Status.STALLED
            # Step 8: memory radius and second-order term.
            radius = min(radius * (2 if rho >= self.Gamma else 1), _MAX_RADIUS)
            active = model.active(tangent)
            recycled = recycle(active, trial)
            relative = bfgs_update(Q, trial.x - point.x, active, recycled) / size
            point, model = trial, CuttingPlanes(trial, self.threshold, recycled)
        return Status.CRITICAL

    def _bounded(self, matrix: Array, scale: Array) -> tuple[Array, Array]:
        """Return the matrix with ``0 < Q <= q`` in scaled unknowns, and its whitener."""
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        values = np.minimum(np.maximum(values, _FLATTEST), self.q)
        bounded = (vectors * values) @ vectors.T / scale / scale[:, None]
        return bounded, scale[:, None] * vectors / np.sqrt(values)

    def _inner_loop(
        self, search: Search, point: Point, model: CuttingPlanes, Q: Array, W: Array, radius: float
    ) -> Status | tuple[Point, Tangent, float, float]:
        """Steps 3 to 7: return the next iterate, its tangent program, rho and the radius.

        W is the whitener of Q.
        """
        size, scale, (lower, upper) = search.size(point), search.reach(point), search.room(point)

        def region() -> tuple[Array, Array]:
            return np.maximum(lower, -radius * scale), np.minimum(upper, radius * scale)

        def predicted(step: Array) -> float:
            return float(point.value - model.at(step) - step @ Q @ step / 2)

        # Step 3: add the cuts that the first step will need, as far as there is room.
        expected = search.criticality if search.criticality > 0 else 0.1 * size
        tangent = model.solve(W, region(), expected, _ANTICIPATION)
        model.taper(self.max_planes, np.zeros(len(scale)) if tangent is None else tangent.step)
        for _ in range(_MAX_NULL_STEPS):
            # Step 4: trial step generation.
            if (tangent := model.solve(W, region(), expected)) is None:
                radius /= 2
                continue
            z = y = tangent.step
            expected = predicted(y)
            search.criticality = max(expected, 0.0)
            if expected <= max(1e-3 * search.stop.tol, ROUNDING) * size:
                return Status.CRITICAL
            # Step 5: acceptance test, on y and then on the shorter steps that step 4 admits.
            failed: list[tuple[Array, Point | None]] = []
            while (decrease := predicted(z)) >= self.theta * expected:
                if (trial := search.evaluate(point.x + z)) is not None:
                    rho = (point.value - trial.value) / decrease
                    if rho >= self.gamma:
                        return trial, tangent, rho, radius
                search.reject(radius)
                failed.append((z, trial))
                z = z / 2
                if decrease <= ROUNDING * size:
                    break
            # Steps 6 and 7 at the last trial step; if that keeps the radius, at y (remark 7).
            for z, trial in (failed[-1], failed[0])[: len(failed)]:
                term, cut = model.cut(z, trial)
                if (point.value - cut.at(z)[0]) / predicted(z) >= self.gamma_tilde:
                    # A radius that still holds y would only bring the same step again.
                    radius = min(radius, abs(y / scale).max()) / 2
                    break
            model.compress(tangent)
            model.taper(self.max_planes - 1, z)
            model.add(term, cut)
        return Status.NO_DESCENT
