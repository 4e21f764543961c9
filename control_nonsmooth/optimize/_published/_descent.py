"""Polak's optimality function, the Armijo search and the BFGS update: sections 4 and 5 of Bompart,
Apkarian and Noll, "Non-smooth techniques for stabilizing linear systems".

For pieces with values f_j and gradients g_j, and a positive definite Q, ::

    theta = min over H of  max over j of  f_j - f + g_j H + H Q H / 2

is negative except at a critical point. Unlike the steepest descent direction, the minimizer H
depends continuously on the point, since a piece weighs in before it becomes active.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .._problem import Pieces
from .._tangent import solve_tangent
from .._working_model import ActiveSet, active_set, stack
from ._search import ROUNDING, Point, Search

_MAX_HALVINGS = 200
_LONGEST = 1e30
_MAX_ROUNDS = 60
_ACCURACY = 0.01  # of theta
_DAMPING = 0.2  # Powell's


@dataclass(frozen=True)
class Direction:
    """The optimality function, its minimizer, and the pieces that have a multiplier."""

    theta: float
    step: Array
    active: ActiveSet


def optimality(search: Search, point: Point, pieces: dict[int, Pieces], whiten: Array) -> Direction:
    """Return theta and H for the `pieces` of each term; `whiten` is the whitener of Q."""
    if planes := stack(list(pieces.values())):
        values, gradients = planes
        slope = gradients[values.argmax()] @ whiten
        # The active piece alone bounds the decrease; the last one is usually a closer guess.
        for expected in np.fmin(search.criticality, slope @ slope), slope @ slope:
            if not 0 < expected < np.inf:
                continue
            tangent = solve_tangent(whiten, planes, *search.room(point), expected)
            if tangent is None:
                continue
            length = np.linalg.norm(np.linalg.solve(whiten, tangent.step))
            # The dual value (5) survives the rounding of steep pieces; the primal one sees bounds.
            dual = tangent.weights @ (values - values.max()) - length**2 / 2
            theta = float(min(dual, tangent.level - values.max() + length**2 / 2))
            search.criticality = abs(theta)
            return Direction(theta, tangent.step, active_set(pieces, tangent.weights))
    search.criticality = 0.0
    return Direction(0.0, np.zeros(len(point.x)), {})


def semidefinite_optimality(
    search: Search, point: Point, pieces: dict[int, Pieces], whiten: Array
) -> Direction:
    """Solve the semidefinite program (5), in which a multiple eigenvalue has a matrix multiplier.

    Each round adds the extreme point of every such multiplier on which H rises most.
    """
    terms, top = point.evaluation.objectives, point.value
    floor = min((part.values.min(initial=top) for part in pieces.values()), default=top)
    for _ in range(_MAX_ROUNDS):
        direction = optimality(search, point, pieces, whiten)
        if direction.theta >= -search.stop.tol:  # further cuts only raise it
            break
        # Not the height of the pieces at H, which the rounding of a steep one would spoil.
        length = np.linalg.norm(np.linalg.solve(whiten, direction.step))
        level = top + direction.theta - length**2 / 2
        added = {}
        for k in pieces:
            if (cuts := terms[k].cuts(direction.step)) is not None:
                is_missed = cuts.at(direction.step) > level - _ACCURACY * direction.theta
                if (wanted := is_missed & (cuts.values >= floor)).any():
                    added[k] = pieces[k] + cuts[wanted]
        if not added:
            break
        pieces = pieces | added
    return direction


def armijo(
    search: Search, point: Point, direction: Direction, beta: float, length: float
) -> tuple[Point, float] | None:
    """Halve `length` until ``f(x + t H) <= f(x) + beta t theta``; None if no t will do."""
    length = min(length, _LONGEST)
    for _ in range(_MAX_HALVINGS):
        wanted = beta * length * direction.theta
        if -wanted <= ROUNDING * search.size(point):
            break
        trial = search.evaluate(point.x + length * direction.step)
        if trial is not None and trial.value <= point.value + wanted:
            return trial, length
        search.reject(length)
        length /= 2
    return None


def bfgs_update(matrix: Array, step: Array, before: ActiveSet, after: ActiveSet) -> Array:
    """Learn the curvature of the Lagrangian from the same pieces at both ends of a step.

    Powell's damping keeps the matrix positive definite where the curvature is negative.
    """
    change = sum((after[k].gradient - before[k].gradient for k in before), np.zeros(len(step)))
    image = matrix @ step
    modelled, measured = step @ image, step @ change
    if not modelled > 0:
        return matrix
    if measured < _DAMPING * modelled:
        share = (1 - _DAMPING) * modelled / (modelled - measured)
        change, measured = share * change + (1 - share) * image, _DAMPING * modelled
    updated = matrix - np.outer(image, image / modelled) + np.outer(change, change / measured)
    return updated if np.isfinite(updated).all() else matrix
