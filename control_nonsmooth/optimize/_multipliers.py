"""The tangent program at the end of a run: what holds the objective up, and at what price.

With the Hessian of the Lagrangian as its metric, the program is a step of Newton's method on the
conditions for an optimum. So its multipliers are accurate even where the point is only nearly one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ._metric import Metric, known_curvature, proximity_matrix
from ._problem import Evaluation, Problem
from ._tangent import whitener
from ._working_model import ActiveSet, WorkingModel

_TAU = 0.05
_PENALTY = 1e4
_CUT_ROUNDS, _CUT_SLACK = 12, 1e-5


@dataclass(frozen=True)
class Multipliers:
    """A solved tangent program. Values are shares of the objective's size."""

    gain: float
    """The predicted decrease."""
    weights: Array
    """The multiplier of each objective, and then of each constraint."""
    pulls: Array
    """A row for each active piece: its gradient times its multiplier. At an optimum they cancel."""
    curvature: Array
    """The known Hessian of the Lagrangian, made convex."""
    proximity: Array
    """The small part of the metric that only keeps the step short."""


def multipliers(
    problem: Problem, x: Array, here: Evaluation, stiffness: Array | float = 0.0
) -> Multipliers | None:
    """Solve the program, with `stiffness` added to its metric; None if rounding defeats it."""
    size, count = abs(here.value) + problem.unit, len(here.objectives)
    if not (len(x) and 0 < size < np.inf):
        return None
    proximity = _TAU * proximity_matrix(here, x, problem.scale)
    model, penalty = WorkingModel(problem, x, here), _PENALTY * size
    # A short step first, to learn whose curvature counts.
    tangent = model.solve(whitener(size * (proximity / _TAU + stiffness)), 1e-3 * size, penalty)
    if tangent is None:
        return None
    try:
        curvature = _convex(proximity, known_curvature(here, model.active(tangent), len(x))[0])
        whiten = whitener(curvature + size * (proximity + stiffness))
    except np.linalg.LinAlgError:  # the derivatives have overflowed
        return None
    for rounds in range(_CUT_ROUNDS + 1):
        expected = max(here.value - tangent.level, 1e-6 * size)
        if (tangent := model.solve(whiten, expected, penalty)) is None:
            return None
        slack = max(_CUT_SLACK * size, 0.1 * (here.value - tangent.level))
        if rounds == _CUT_ROUNDS or not model.refine(tangent, slack):
            break
    active: ActiveSet = model.active(tangent)
    weights = np.zeros(count + len(here.constraints))
    for k, own in active.items():
        weights[k] = own.weights.sum() / (1.0 if k < count else size)
    pulls = np.vstack([own.weights[:, None] * own.pieces.gradients for own in active.values()])
    gain = (here.value - tangent.level) / size
    return Multipliers(gain, weights, pulls / size, curvature / size, proximity)


def _convex(proximity: Array, hessian: Array) -> Array:
    """Count negative curvature as positive, as the solver does."""
    metric = Metric.of(proximity, hessian)
    back = proximity @ metric.basis
    return (back * metric.curvatures) @ back.T
