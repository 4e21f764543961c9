"""The second stage: hold what is stuck, lower the rest, and repeat.

Minimizing the worst value says nothing of the others. The multipliers of the tangent program show
which demands hold that value up. They get a limit just above it, and the worst of the rest is
minimized in turn: a lexicographic minimax.

The levels above also have a *stiffness*: a step d raises them by a share of about ``d @ Q @ d / 2``
or more. With that in its metric, the tangent program predicts whether a level can gain anything
at a fair rate of exchange. Where the optimum is unique none can, and no step is tried.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._typing import Array
from ...design._limits import WIDER_FOCUS, against
from ...optimize._multipliers import Multipliers
from ...optimize._outcome import MET, Status
from ...optimize._tangent import whitener
from .._result import SearchResult
from .._schedule import StartRules
from ._local import LocalModel
from ._retuning import Sequel

_ROUNDING = 1e-10  # a result counts a value this far above 1 as met


class SecondStage:
    """Lowers the minimized demands, level by level, but not below `floor`."""

    def __init__(self, sequel: Sequel, start: SearchResult, limits: Array, floor: float) -> None:
        self.best, self.limits, self._posed = start, limits.copy(), limits
        self._sequel, self._floor, self._policy = sequel, floor, start.design.policy
        # An evaluation takes in more plants than one of the first stage does.
        plants = np.clip(len(start.design.models) / self._policy.few_plants, 1, WIDER_FOCUS)
        budget = StartRules.of(start.design, sequel.options, is_resumable=True).budget
        self._budget = sequel.nfev + budget / plants
        self._levels: list[Array] = []
        """The limits under which each level above was minimized."""
        self._held = np.zeros(len(limits), bool)
        self._look()

    def run(self, is_settled: bool, ceiling: float = np.inf) -> SearchResult:
        """Return the best design. The top level `is_settled` if a search has just minimized it."""
        start = self.best
        while np.isnan(self.limits).any() and self._sequel.ending is None:
            if self._level(self.best) <= self._floor or self._sequel.nfev >= self._budget:
                break
            solved = self.local.solve(self.limits, self._stiffness)
            may_gain = not is_settled and (solved is None or self._promises(solved))
            if may_gain and self._descend():
                solved = self.local.solve(self.limits, self._stiffness)
            elif may_gain and solved is None:  # with no prediction, one vain try is enough
                break
            self._hold(solved, ceiling)
            is_settled = False
        if self.best is not start:
            self._take_back(start)
        return self.best

    def _take_back(self, start: SearchResult) -> None:
        """Lower the top level again, where it has drifted into its slack for nothing."""
        policy, values, posed = self._policy, self.best.values, self._posed
        lowered = np.isnan(posed)
        before, now = start.values[lowered].max(), values[lowered].max()
        if (rise := (now - before) / self._size(before)) < policy.round_tol:
            return
        self._held = lowered & (values < before - policy.slack * self._size(before))
        kept = np.maximum(values + policy.round_tol * self._size(values), self._floor)
        self.limits = np.where(self._held, kept, posed)
        solved = self.local.solve(self.limits)
        if solved is not None and solved.net_gain > rise / 2:
            found = self._search(policy.tol)
            if found is not None and self._level(found) < now:
                self.best = found

    def _promises(self, solved: Multipliers) -> bool:
        """Whether a program predicts a fair gain. One that leans on a limit uses up its slack."""
        policy = self._policy
        rise = min(solved.weights[self._held].sum(), 1) * policy.slack
        return solved.net_gain > policy.same and solved.gain > policy.same + policy.exchange * rise

    def _look(self) -> None:
        self.local = LocalModel(self.best)
        self._stiffness: Array | float = 0.0
        for limits in self._levels:
            self._stiffen(self.local.solve(limits, self._stiffness))

    def _stiffen(self, solved: Multipliers | None) -> None:
        if solved is not None:
            # A rise r within the slack is at least r**2 / slack, which makes a kink a curvature.
            kinks = solved.pulls.T @ solved.pulls / self._policy.slack
            self._stiffness = self._stiffness + self._policy.exchange * (solved.curvature + kinks)

    def _level(self, found: SearchResult) -> float:
        return float(found.values[np.isnan(self.limits)].max())

    def _size(self, value: Any) -> Any:
        return abs(value) + self.best.design.unit

    def _hold(self, solved: Multipliers | None, ceiling: float) -> None:
        """Give a limit to the demands that hold this level up, and to those next that they pin."""
        policy, level, is_free = self._policy, self._level(self.best), np.isnan(self.limits)
        if solved is None:
            is_stuck = self.best.values >= level - policy.alike * self._size(level)
        else:
            is_stuck = solved.weights >= solved.weights[is_free].max() / policy.exchange
        self._levels.append(self.limits.copy())
        self._limit(is_free & is_stuck, level, ceiling)
        self._stiffen(solved)
        if solved is None:
            return
        whiten, values = whitener(solved.proximity + self._stiffness), self.best.values
        for k in sorted(np.flatnonzero(np.isnan(self.limits)).tolist(), key=lambda k: -values[k]):
            if values[k] <= self._floor:
                break
            if self.local.reach(k, whiten) ** 2 > 2 * policy.same * self._size(values[k]) ** 2:
                break
            self._limit(k, values[k], ceiling)

    def _limit(self, demands: Array | int, level: float, ceiling: float) -> None:
        above = self.limits[self._held].min(initial=max(ceiling, level))
        self.limits[demands] = min(level + self._policy.slack * self._size(level), above)
        self._held[demands] = True

    def _descend(self) -> bool:
        """Minimize the present level, and keep the design if it gains at a fair rate."""
        if (found := self._search(self._policy.round_tol)) is None:
            return False
        level, old = self._level(self.best), self.best.values[self._held]
        rise = ((found.values[self._held] - old) / self._size(old)).max(initial=0)
        gain = (level - self._level(found)) / self._size(level)
        is_enough = self._level(found) <= self._floor
        if not (is_enough or gain > self._policy.same + self._policy.exchange * rise):
            return False
        self.best = found
        self._look()
        return True

    def _search(self, tol: float) -> SearchResult | None:
        """Return a design that keeps the limits and needs no new warning, if one is found."""
        sequel, options, steps = self._sequel, self._sequel.options, self._policy.long_run
        if options.max_iter is not None:
            steps = options.max_iter - sequel.first.winner.nit - sequel.nit
        if steps <= 0:
            sequel.ending = sequel.ending or Status.MAX_ITER
        changes = {"tol": options.tol or tol, "max_iter": steps, "target": self._floor}
        found = sequel.search(self.best, self.limits, random_starts=0, **changes)
        if found is None or len(found.warnings) > len(self.best.warnings):
            return None
        unit = found.design.unit
        for before, after, limit in zip(self.best.values, found.values, self.limits, strict=True):
            # A hard goal has no tolerance.
            allowed = max(1 + (_ROUNDING if limit == 1 else MET), against(before, limit, unit))
            if not np.isnan(limit) and not against(after, limit, unit) <= allowed:
                return None
        return found
