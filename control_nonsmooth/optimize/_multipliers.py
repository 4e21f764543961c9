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
from ._working_model import WorkingModel

_TAU = 0.05
_PENALTY = 1e4
_CUT_ROUNDS, _CUT_SLACK = 12, 1e-5


@dataclass(frozen=True)
class Multipliers:
    """A solved tangent program. Values are shares of the objective's size."""

    gain: float
    """The decrease of the pieces."""
    net_gain: float
    """The same, to second order."""
    weights: Array
    """The multiplier of each objective, and then of each constraint."""
    pulls: Array
    """A row for each active piece: its gradient times its multiplier. At an optimum they cancel."""
    hessian: Array
    """That of the Lagrangian, as far as it is known."""
    curvature: Array
    """The same, made convex."""
    proximity: Array
    """The small part of the metric that only keeps the step short."""


def multipliers(
    problem: Problem,
    x: Array,
    here: Evaluation,
    stiffness: Array | float = 0.0,
    like: Multipliers | None = None,
) -> Multipliers | None:
    """Solve the program, or return None if rounding defeats it.

    `stiffness` is added to its metric, which is otherwise that of the program it is `like`, if any.
    """
    size, count = abs(here.value) + problem.unit, len(here.objectives)
    if not (len(x) and 0 < size < np.inf):
        return None
    model, penalty, gain = WorkingModel(problem, x, here), _PENALTY * size, 1e-3
    if like is not None:
        proximity, hessian, curvature = like.proximity, like.hessian, like.curvature
    else:  # a short step first, to learn whose curvature counts
        proximity = _TAU * proximity_matrix(here, x, problem.scale)
        first = model.solve(whitener(size * (proximity / _TAU + stiffness)), gain * size, penalty)
        if first is None:
            return None
        try:
            hessian = known_curvature(here, model.active(first), len(x))[0] / size
            curvature = _convex(proximity, hessian)
        except np.linalg.LinAlgError:  # the derivatives have overflowed
            return None
    whiten = whitener(size * (curvature + proximity + stiffness))
    for rounds in range(_CUT_ROUNDS + 1):
        if (tangent := model.solve(whiten, max(gain, 1e-6) * size, penalty)) is None:
            return None
        gain = (here.value - tangent.level) / size
        if rounds == _CUT_ROUNDS or not model.refine(tangent, size * max(_CUT_SLACK, gain / 100)):
            break
    assert tangent is not None
    active, weights = model.active(tangent), np.zeros(count + len(here.constraints))
    for k, own in active.items():
        weights[k] = own.weights.sum() / (1.0 if k < count else size)
    pulls = np.vstack([own.weights[:, None] * own.pieces.gradients for own in active.values()])
    net_gain = gain - tangent.step @ (hessian + proximity + stiffness) @ tangent.step / 2
    return Multipliers(gain, net_gain, weights, pulls / size, hessian, curvature, proximity)


def _convex(proximity: Array, hessian: Array) -> Array:
    """Count negative curvature as positive, as the solver does."""
    metric = Metric.of(proximity, hessian)
    back = proximity @ metric.basis
    return (back * metric.curvatures) @ back.T
