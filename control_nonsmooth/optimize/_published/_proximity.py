"""Proximity control: section 7 of Apkarian, Noll and Prot, "A proximity control algorithm to
minimize nonsmooth and nonconvex semi-infinite maximum eigenvalue functions".

Three functions of the step meet: the objective f, its convex model phi, and the working model
phi_k <= phi. A trial step solves ::

    minimize  phi_k(step) + delta |step|**2 / 2

It is serious if f falls by `gamma` of what phi_k predicted. Otherwise a cutting plane and the
aggregate plane bring phi_k closer to phi. If the two were close already, then phi itself is too
far from f, and only then is delta doubled.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .._eigenvalues import THRESHOLD
from .._outcome import Status
from ._cutting_planes import CuttingPlanes, recycle
from ._search import ROUNDING, Point, PublishedMethod, Search, is_small_step

_MAX_NULL_STEPS = 200
_PATIENCE = 40  # steps; along a flat valley the rule of section 10.4 never holds
_FIRST_DECREASE = 0.1  # of the objective, by the first step along the steepest plane
_LEAST_DELTA = 1e-200


@dataclass(frozen=True)
class Proximity(PublishedMethod):
    """The parameters; docs/methods.md explains them."""

    name = "proximity"
    ranges = (
        "0 < gamma < gamma_tilde < Gamma < 1",
        *("0 < delta < inf", "0 < threshold < 1", "0 < sdp_tol < 1"),
    )

    model: str = "cheap"
    gamma: float = 0.25
    gamma_tilde: float = 0.3
    Gamma: float = 0.75
    delta: float | None = None
    threshold: float = THRESHOLD
    recycle: bool = True
    sdp_tol: float = 0.1
    scaled: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "model", str(self.model).lower())
        if self.model not in ("cheap", "ideal"):
            raise ValueError(
                f'option model of method "proximity" must be "cheap" or "ideal", not {self.model!r}'
            )
        super().__post_init__()

    def descend(self, search: Search, point: Point) -> Status:
        tol = search.stop.tol
        model = CuttingPlanes(point, self.threshold)
        expected = _FIRST_DECREASE * search.size(point) or 1.0
        delta = self.delta or _first_delta(model, expected, search.reach(point, self.scaled))
        search.accept(point, delta)
        while True:
            size, scale = search.size(point), search.reach(point, self.scaled)
            # Section 10.4, with epsilon_2 made relative for an objective below 1.
            negligible = max(0.01 * tol * min(size, 1), ROUNDING * size)
            for _ in range(_MAX_NULL_STEPS):
                # Step 3: trial step.
                whiten = np.diag(scale / np.sqrt(delta))
                tangent = model.solve(whiten, search.room(point), expected, self.sdp_tol)
                if tangent is None:
                    delta *= 2
                    continue
                predicted = point.value - tangent.level
                search.criticality = max(predicted, 0.0)
                if predicted <= negligible:
                    return Status.CRITICAL
                expected = predicted
                # Step 4: test of progress.
                trial = search.evaluate(point.x + tangent.step)
                rho = -np.inf if trial is None else (point.value - trial.value) / predicted
                if rho >= self.gamma:
                    break
                search.reject(delta)
                # Steps 5 and 6: cutting plane and aggregation.
                term, cut = model.cut(tangent.step, trial, ideal=self.model == "ideal")
                model.compress(tangent)
                model.add(term, cut)
                # Step 7: proximity control.
                if (point.value - cut.at(tangent.step)[0]) / predicted >= self.gamma_tilde:
                    delta *= 2
            else:
                return Status.NO_DESCENT
            assert trial is not None and tangent is not None
            search.accept(trial, delta)
            if rho > self.Gamma:  # such a step is short only because delta is still large
                delta = max(delta / 2, _LEAST_DELTA)
            elif is_small_step(point, trial, tol, tol, scale):
                return Status.STALLED
            if search.has_stalled(_PATIENCE):
                return Status.STALLED
            # Step 2, with the planes of section 6.
            recycled = recycle(model.active(tangent), trial) if self.recycle else {}
            point, model = trial, CuttingPlanes(trial, self.threshold, recycled)


def _first_delta(model: CuttingPlanes, decrease: float, scale: Array) -> float:
    values, gradients = model.stacked()
    slope = gradients[values.argmax()] * scale
    return float(slope @ slope / decrease) or 1.0
