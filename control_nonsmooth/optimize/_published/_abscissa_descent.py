"""Variants I and II of Bompart, Apkarian and Noll, "Non-smooth techniques for stabilizing linear
systems": descent on a finite maximum, such as a spectral abscissa.

The direction minimizes the optimality function of `_descent` on the extended active set (7): the
pieces within the share `rho` of their whole spread from the top. Variant I (algorithm 1) keeps
``Q = delta I``. In variant II (section 5.2) BFGS updates teach Q the curvature of the active
pieces, so the full step is the first one to try.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._outcome import Status
from .._problem import Pieces
from .._tangent import whitener
from .._working_model import follow
from ._descent import armijo, bfgs_update, semidefinite_optimality
from ._search import Point, PublishedMethod, Search, is_small_step


@dataclass(frozen=True)
class FirstOrder(PublishedMethod):
    """Variant I, with the defaults of section 6. The stop rule's `tol` is epsilon_theta."""

    name = "first-order"
    uses_bfgs = False
    ranges = (
        *("0 <= rho <= 1", "0 < delta < inf", "0 < beta < 1"),
        *("0 < eps_alpha < inf", "0 < eps_k < inf"),
    )

    rho: float = 0.8
    delta: float = 0.1
    beta: float = 0.9
    eps_alpha: float = 1e-6
    eps_k: float = 1e-6

    def descend(self, search: Search, point: Point) -> Status:
        Q, length = self.delta * np.eye(len(point.x)), 1.0
        whiten = whitener(Q) if self.uses_bfgs else np.eye(len(Q)) / np.sqrt(self.delta)
        direction = semidefinite_optimality(search, point, self.extended_set(point), whiten)
        search.accept(point, length)
        while direction.theta < -search.stop.tol:
            first = 1.0 if self.uses_bfgs else 2 * length
            if (found := armijo(search, point, direction, self.beta, first)) is None:
                return Status.NO_DESCENT
            previous, (point, length) = point, found
            if self.uses_bfgs:
                followed = follow(direction.active, point.evaluation)
                Q = bfgs_update(Q, point.x - previous.x, direction.active, followed)
                whiten = whitener(Q)
            direction = semidefinite_optimality(search, point, self.extended_set(point), whiten)
            search.accept(point, length)
            if is_small_step(previous, point, self.eps_alpha, self.eps_k):
                break
        return Status.STUCK if direction.theta < -search.stop.tol else Status.CRITICAL

    def extended_set(self, point: Point) -> dict[int, Pieces]:
        terms = point.evaluation.objectives
        every = {k: term.pieces() for k, term in enumerate(terms) if term.value > -np.inf}
        top = max((part.values.max() for part in every.values()), default=0.0)
        bottom = min((part.values.min() for part in every.values()), default=0.0)
        return {
            k: part[top - part.values <= self.rho * (top - bottom)] for k, part in every.items()
        }


class SecondOrder(FirstOrder):
    """Variant II, with the same parameters."""

    name = "second-order"
    uses_bfgs = True
