"""The line search method that Apkarian, Noll and Prot compare proximity control with (10.4).

The direction minimizes the optimality function of `_descent` with ``Q = delta I``, on one piece
for each frequency of the extended set. So the largest eigenvalue is taken to be simple, and the
method stops early where eigenvalues coalesce. The stop rule is that of proximity control.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._eigenvalues import THRESHOLD
from .._outcome import Status
from ._cutting_planes import eigenvalue_terms
from ._descent import Direction, armijo, optimality
from ._search import Point, PublishedMethod, Search, is_small_step


@dataclass(frozen=True)
class LineSearch(PublishedMethod):
    """The parameters; docs/methods.md explains them."""

    name = "linesearch"
    ranges = "0 < delta < inf", "0 < beta < 1", "0 < threshold < 1"

    delta: float = 0.1
    beta: float = 0.9
    threshold: float = THRESHOLD
    scaled: bool = True

    def descend(self, search: Search, point: Point) -> Status:
        direction, length, tol = self._direction(search, point), 1.0, search.stop.tol
        search.accept(point, length)
        while (found := armijo(search, point, direction, self.beta, 2 * length)) is not None:
            previous, (point, length) = point, found
            direction = self._direction(search, point)
            search.accept(point, length)
            if is_small_step(previous, point, tol, tol, search.reach(previous, self.scaled)):
                return Status.STALLED
        is_critical = -direction.theta <= tol * search.size(point)
        return Status.CRITICAL if is_critical else Status.NO_DESCENT

    def _direction(self, search: Search, point: Point) -> Direction:
        pieces = {
            k: term.at(term.extended(self.threshold)).eigenplanes(np.inf, multiplicity=1)
            for k, term in enumerate(eigenvalue_terms(point))
        }
        # Nothing adapts delta, so it must not depend on the units of the objective.
        delta = self.delta * ((search.size(point) or 1.0) if self.scaled else 1.0)
        whiten = np.diag(search.reach(point, self.scaled) / np.sqrt(delta))
        return optimality(search, point, pieces, whiten)
