"""Variant I, or algorithm 1, of Bompart, Apkarian and Noll, "Non-smooth techniques for
stabilizing linear systems": first-order descent on a finite maximum, such as a spectral abscissa.

The direction minimizes the optimality function of `_descent` with ``Q = delta I``, on the
extended active set (7): the pieces within the share `rho` of their whole spread from the top.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._outcome import Status
from .._problem import Pieces
from ._descent import armijo, semidefinite_optimality
from ._search import Point, PublishedMethod, Search, is_small_step


@dataclass(frozen=True)
class FirstOrder(PublishedMethod):
    """The parameters, with the defaults of section 6. The stop rule's `tol` is epsilon_theta."""

    name = "first-order"

    rho: float = 0.8
    delta: float = 0.1
    beta: float = 0.9
    eps_alpha: float = 1e-6
    eps_k: float = 1e-6

    def __post_init__(self) -> None:
        self._require(0, "rho", 1, closed=True)
        self._require(0, "delta", np.inf)
        self._require(0, "beta", 1)
        self._require(0, "eps_alpha", np.inf)
        self._require(0, "eps_k", np.inf)

    def descend(self, search: Search, point: Point) -> Status:
        whiten, length = np.eye(len(point.x)) / np.sqrt(self.delta), 1.0
        direction = semidefinite_optimality(search, point, self.extended_set(point), whiten)
        search.accept(point, length)
        while direction.theta < -search.stop.tol:
            if (found := armijo(search, point, direction, self.beta, 2 * length)) is None:
                return Status.NO_DESCENT
            previous, (point, length) = point, found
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
