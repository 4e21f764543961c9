"""Polak's optimality function and the Armijo search: section 4 of Bompart, Apkarian and Noll,
"Non-smooth techniques for stabilizing linear systems". Three methods rest on them.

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
from .._working_model import Active, ActiveSet
from ._search import ROUNDING, Point, Search

_MAX_HALVINGS = 200
_LONGEST = 1e30
_MAX_ROUNDS = 60
_ACCURACY = 0.01  # of theta


@dataclass(frozen=True)
class Direction:
    """The optimality function, its minimizer, and the pieces that have a multiplier."""

    theta: float
    step: Array
    active: ActiveSet


def optimality(search: Search, point: Point, pieces: dict[int, Pieces], whiten: Array) -> Direction:
    """Return theta and H for the `pieces` of each term; `whiten` is the whitener of Q."""
    if pieces:
        values = np.concatenate([part.values for part in pieces.values()])
        gradients = np.concatenate([part.gradients for part in pieces.values()])
        slope = gradients[values.argmax()] @ whiten
        # The active piece alone bounds the decrease; the last one is usually a closer guess.
        for expected in np.fmin(search.criticality, slope @ slope), slope @ slope:
            if not 0 < expected < np.inf:
                continue
            tangent = solve_tangent(whiten, (values, gradients), *search.room(point), expected)
            if tangent is None:
                continue
            length = np.linalg.norm(np.linalg.solve(whiten, tangent.step))
            # The dual value (5) survives the rounding of steep pieces; the primal one sees bounds.
            dual = tangent.weights @ (values - values.max()) - length**2 / 2
            theta = float(min(dual, tangent.level - values.max() + length**2 / 2))
            ends = np.cumsum([len(part) for part in pieces.values()])
            active = {
                k: Active(pieces[k][weights > 0], weights[weights > 0])
                for k, weights in zip(pieces, np.split(tangent.weights, ends[:-1]), strict=True)
                if weights.any()
            }
            search.criticality = abs(theta)
            return Direction(theta, tangent.step, active)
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
