"""The demands near one design, to second order: what any limits on them would allow."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._typing import Array
from ...design._limits import IGNORED, Limited
from ...measures._measure import Scaled
from ...optimize._multipliers import Multipliers, multipliers
from ...optimize._problem import Evaluation, Pieces
from .._result import SearchResult


class _Remembered(Scaled):
    """A measure that serves several tangent programs."""

    def pieces(self) -> Pieces:
        return self._pieces

    def sensitivity(self) -> Array | None:
        return self._sensitivity

    @cached_property
    def _pieces(self) -> Pieces:
        return self._measure.pieces()

    @cached_property
    def _sensitivity(self) -> Array | None:
        return self._measure.sensitivity()


class LocalModel:
    """One evaluation at the winner of a search. For an uncertain plant, that of its scenarios.

    These leave out uncertain dynamics, so there it solves nothing.
    """

    def __init__(self, found: SearchResult) -> None:
        design, self._owners = found.design, np.arange(len(found.values))
        if found.scenarios is not None:
            design, self._owners = found.scenarios.design, found.scenarios.demands
        self._problem, self._x = design.problem(), found.winner.x
        required = [replace(item, hard=False) for item in design.requirements[: len(self._owners)]]
        is_exact = found.scenarios is None or found.scenarios.is_exact
        self._here = design.requiring(required).evaluate(self._x) if is_exact else None
        terms: Any = self._here.objectives if self._here else ()
        self._terms = [_Remembered(term, 1.0) for term in terms]

    def solve(
        self, limits: Array, stiffness: Array | float = 0.0, like: Multipliers | None = None
    ) -> Multipliers | None:
        """Return the tangent program under some limits, with a weight for each demand."""
        if self._here is None:
            return None
        own = limits[self._owners]
        free, held = np.flatnonzero(np.isnan(own)), np.flatnonzero(own < IGNORED)
        unit = self._problem.unit
        bounded = [Limited(self._terms[k], own[k], 0.0 if own[k] == 1 else unit) for k in held]
        here = Evaluation(
            [self._terms[k] for k in free],
            [*bounded, *self._here.constraints],
            self._here.guards,
            limit=1.0,
        )
        if (solved := multipliers(self._problem, self._x, here, stiffness, like)) is None:
            return None
        owners = self._owners[np.r_[free, held]]
        weights = np.bincount(owners, solved.weights[: len(owners)], len(limits))
        return replace(solved, weights=weights)

    def reach(self, demand: int, whiten: Array) -> float:
        """Return the slope of a demand's highest piece, in the coordinates of a whitener."""
        terms = (self._terms[k] for k in np.flatnonzero(self._owners == demand))
        pieces = max(terms, key=lambda term: term.value).pieces()
        if not len(pieces):
            return 0.0
        return float(np.linalg.norm(pieces.gradients[pieces.values.argmax()] @ whiten))
