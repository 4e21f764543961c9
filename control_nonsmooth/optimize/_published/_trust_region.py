"""The nonsmooth trust-region method: algorithm 2 of Apkarian, Noll and Ravanbod, "Non-smooth
optimization for robust control of infinite-dimensional systems".

With the planes phi_k and a BFGS matrix Q, the tangent program (8) is ::

    minimize  Phi_k(y) = phi_k(y) + y Q y / 2   subject to  max |y_i| / scale_i <= radius

If its solution y fails, shorter steps ``z = t y`` are tried (remark 9). If they fail too, a cut
improves the model, and the radius is halved only where the cut shows that the planes were not to
blame. Kiwiel's aggregate plane then stands for all the planes that are dropped.
"""

from __future__ import annotations

import numbers
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .._eigenvalues import THRESHOLD
from .._outcome import Status
from .._tangent import Tangent
from ._cutting_planes import CuttingPlanes, recycle
from ._quasi_newton import bfgs_update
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

    gamma: float = 0.1
    gamma_tilde: float = 0.2
    Gamma: float = 0.75
    theta: float = 0.2
    radius: float = 0.1
    q: float = 1e12
    max_planes: int = 300
    threshold: float = THRESHOLD

    def __post_init__(self) -> None:
        self._require(0, "gamma", "gamma_tilde", 1)
        self._require("gamma", "Gamma")
        self._require("Gamma", 1, closed=True)
        self._require(0, "theta")
        self._require("theta", 1, closed=True)
        self._require(0, "radius", np.inf)
        self._require(0, "q", np.inf)
        self._require(0, "threshold", 1)
        self._require(3, "max_planes", closed=True)
        if not isinstance(self.max_planes, numbers.Integral):
            raise TypeError(f"option max_planes must be an integer, not {self.max_planes!r}")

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
            scale = search.reach(point)
            relative, whiten = self._bounded(relative, scale)
            inner = _InnerLoop(self, search, point, model, size * relative, radius, scale)
            found = inner.run(whiten / np.sqrt(size))
            if isinstance(found, Status):
                return found
            trial, tangent, rho = found
            search.accept(trial, inner.radius)
            if len(search.merits) >= first + _WINDOW and search.has_stalled(_WINDOW):
                return Status.STALLED
            # Step 8: memory radius and second-order term.
            radius = min(inner.radius * (2 if rho >= self.Gamma else 1), _MAX_RADIUS)
            active = model.active(tangent)
            recycled = recycle(active, trial)
            relative = bfgs_update(size * relative, trial.x - point.x, active, recycled) / size
            point, model = trial, CuttingPlanes(trial, self.threshold, recycled)
        return Status.CRITICAL

    def _bounded(self, matrix: Array, scale: Array) -> tuple[Array, Array]:
        """Return the matrix with ``0 < Q <= q`` in scaled unknowns, and its whitener."""
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        values = np.minimum(np.maximum(values, _FLATTEST), self.q)
        bounded = (vectors * values) @ vectors.T / scale / scale[:, None]
        return bounded, scale[:, None] * vectors / np.sqrt(values)


@dataclass
class _InnerLoop:
    """Steps 3 to 7: the way from one serious iterate to the next."""

    method: TrustRegion
    search: Search
    point: Point
    model: CuttingPlanes
    Q: Array
    radius: float
    scale: Array

    def run(self, whiten: Array) -> Status | tuple[Point, Tangent, float]:
        """Return the next iterate, the tangent program that led there, and its ratio rho."""
        method, search, model = self.method, self.search, self.model
        size = search.size(self.point)
        expected = search.criticality if search.criticality > 0 else 0.1 * size
        self._anticipate(whiten, expected)
        for _ in range(_MAX_NULL_STEPS):
            # Step 4: trial step generation.
            if (tangent := model.solve(whiten, self._region(), expected)) is None:
                self.radius /= 2
                continue
            y = tangent.step
            expected = self._predicted(y)
            search.criticality = max(expected, 0.0)
            if expected <= max(1e-3 * search.stop.tol, ROUNDING) * size:
                return Status.CRITICAL
            # Step 5: acceptance test, on y and then on the shorter steps that step 4 admits.
            failed: list[tuple[Array, Point | None]] = []
            z = y
            while (predicted := self._predicted(z)) >= method.theta * expected:
                trial = search.evaluate(self.point.x + z)
                if trial is not None:
                    rho = (self.point.value - trial.value) / predicted
                    if rho >= method.gamma:
                        return trial, tangent, rho
                search.reject(self.radius)
                failed.append((z, trial))
                z = z / 2
                if predicted <= ROUNDING * size:
                    break
            self._learn(tangent, failed)
        return Status.NO_DESCENT

    def _learn(self, tangent: Tangent, failed: list[tuple[Array, Point | None]]) -> None:
        """Steps 6 and 7 at the last trial step; if that leaves the radius, at y (remark 7)."""
        for step, trial in (failed[-1], failed[0])[: len(failed)]:
            term, cut = self.model.cut(step, trial)
            rho_tilde = (self.point.value - cut.at(step)[0]) / self._predicted(step)
            if rho_tilde >= self.method.gamma_tilde:
                # A radius that still holds y would only bring the same step again.
                self.radius = min(self.radius, abs(tangent.step / self.scale).max()) / 2
                break
        self.model.compress(tangent)
        self.model.taper(self.method.max_planes - 1, step)
        self.model.add(term, cut)

    def _anticipate(self, whiten: Array, expected: float) -> None:
        """Step 3: add the cuts that the first step will need, as far as there is room."""
        tangent = self.model.solve(whiten, self._region(), expected, _ANTICIPATION)
        step = np.zeros(len(self.scale)) if tangent is None else tangent.step
        self.model.taper(self.method.max_planes, step)

    def _region(self) -> tuple[Array, Array]:
        lower, upper = self.search.room(self.point)
        reach = self.radius * self.scale
        return np.maximum(lower, -reach), np.minimum(upper, reach)

    def _predicted(self, step: Array) -> float:
        return float(self.point.value - self.model.at(step) - step @ self.Q @ step / 2)
