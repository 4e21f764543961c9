"""Variant II (section 5.2) of Bompart, Apkarian and Noll, "Non-smooth techniques for stabilizing
linear systems".

It has the extended active set, the line search and the stop rules of variant I. But in the
optimality function (11) a BFGS matrix Q, which starts as ``delta I``, learns the curvature of
the active pieces, so the full step is the first one to try.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._outcome import Status
from .._tangent import whitener
from .._working_model import follow
from ._descent import armijo, semidefinite_optimality
from ._first_order import FirstOrder
from ._quasi_newton import bfgs_update
from ._search import Point, Search, is_small_step


@dataclass(frozen=True)
class SecondOrder(FirstOrder):
    """The parameters are those of variant I."""

    name = "second-order"

    def descend(self, search: Search, point: Point) -> Status:
        Q = self.delta * np.eye(len(point.x))
        direction = semidefinite_optimality(search, point, self.extended_set(point), whitener(Q))
        search.accept(point, 1.0)
        while direction.theta < -search.stop.tol:
            if (found := armijo(search, point, direction, self.beta, 1.0)) is None:
                return Status.NO_DESCENT
            previous, (point, length) = point, found
            followed = follow(direction.active, point.evaluation)
            Q = bfgs_update(Q, point.x - previous.x, direction.active, followed)
            direction = semidefinite_optimality(
                search, point, self.extended_set(point), whitener(Q)
            )
            search.accept(point, length)
            if is_small_step(previous, point, self.eps_alpha, self.eps_k):
                break
        return Status.STUCK if direction.theta < -search.stop.tol else Status.CRITICAL
