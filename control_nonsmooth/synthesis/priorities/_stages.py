"""All the searches of one call: the least worst value, and then the second stage or conflicts."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...design._limits import limited, posed_limits, starting_at
from ...design._options import Options
from ...optimality._proof import Proof, is_impossible
from ...optimize._outcome import MET, Status
from ...report._progress import Progress
from ...robust._scenarios import Tuner
from ...robust._study import Study
from ...search._caution import doubts_of
from ...search._methods import Task
from ...search._result import SearchResult
from ...search._schedule import GLOBAL
from ...search.priorities._conflict import Conflict, ConflictSearch
from ...search.priorities._prices import ACTIVE, Prices, prices_at, unknown_prices
from ...search.priorities._retuning import Sequel
from ...search.priorities._second_stage import SecondStage
from .._solve import described, search, solve
from ..worst_case._tuning import WorstMembers, solve_again, solve_for_worst

_NO_MULTIPLIERS = "D-K iteration has no multipliers; cn.tradeoff shows what slack gains"


@dataclass(frozen=True)
class Staged:
    """The final design of a call, with what was learnt of its hard goals."""

    found: SearchResult
    prices: Prices
    conflicts: Sequence[Conflict] = ()

    @property
    def worst(self) -> WorstMembers | None:
        """For uncertain plants, the worst members."""
        return self.found.scenarios and self.found.scenarios.worst  # type: ignore[return-value]


@dataclass(frozen=True)
class Stages:
    """A problem, ready to be solved.

    `study` poses its uncertain loops, if it has any, and `bound` is the `Tuner`'s lower bound.
    `goals` has the demands of each hard goal. An objective of `negligible` counts as zero.
    """

    task: Task
    design: Design
    progress: Progress
    negligible: float
    study: Callable[[], Study] | None = None
    goals: Sequence[Array] = ()
    bound: Callable[[Design], float] = lambda design: 0.0

    def solve(self, options: Options) -> Staged:
        proof = Proof(self.design, options, self.progress)
        if self.study is None:
            first = solve(self.task, self.design, options, self.progress, self.negligible, proof)
        else:
            first = solve_for_worst(self.study, self._tuner, self.design, options)[0]
            proof.on_members(first)
        if first.is_failure:
            return Staged(proof.concluded(first), Prices(np.full(len(self.goals), np.nan)))
        sequel = Sequel(first, self._retune, options)
        # A published method is there to be studied, so no other one goes on from it.
        may_go_on = options.method.lower() == "auto" and len(first.winner.x) > 0
        may_go_on &= not (first.status.is_abort or first.status is Status.MAX_ITER)
        found, conflicts = first, list[Conflict]()
        if may_go_on and self._hard(first).max(initial=0) > 1 + MET:
            found, conflicts = self._resolve(sequel)
        prices = self._prices(found)
        if may_go_on and not conflicts and found.status not in (Status.TARGET, Status.VANISHED):
            found = self._second_stage(sequel, found, proof.ceiling(found))
        if found.scenarios is not None:
            found.scenarios.worst.worst_case.x = found.winner.x
        # A goal that the second stage could leave for 0.1% has no price to speak of.
        values = np.where(self._hard(found) < 1 - ACTIVE, 0.0, prices.values)
        found = sequel.concluded(found) if sequel.nfev or sequel.ending else found
        conflicts = [replace(own, is_proved=self._is_proved(own, options)) for own in conflicts]
        return Staged(proof.concluded(found), replace(prices, values=values), conflicts)

    def _is_proved(self, conflict: Conflict, options: Options) -> bool:
        """Whether no controller meets these goals; of an uncertain set, on its nominal member."""
        own = [self.design.requirements[k] for goal in conflict.goals for k in self.goals[goal]]
        return is_impossible(self.design.requiring(own), options)

    @property
    def _tuner(self) -> Tuner:
        own = partial(solve, self.task, negligible=self.negligible)
        return Tuner(own, self.progress, lower_bound=self.bound)

    def _limits(self, found: SearchResult) -> Array:
        hard = {demand for own in self.goals for demand in own}
        return posed_limits([demand in hard for demand in range(len(found.values))])

    def _hard(self, found: SearchResult) -> Array:
        return np.array([found.values[own].max() for own in self.goals])

    def _floor(self, options: Options) -> float:
        return max(options.target, self.negligible)

    def _prices(self, found: SearchResult) -> Prices:
        hard, limits = self._hard(found), self._limits(found)
        if hard.max(initial=0) > 1 + MET:
            return unknown_prices(hard)
        soft = found.values[np.isnan(limits)]
        if not len(soft) or soft.max() <= self.negligible:  # there is nothing to gain
            return Prices(np.zeros(len(hard)))
        if found.scenarios is not None and not found.scenarios.is_exact:
            return replace(unknown_prices(hard), reason=_NO_MULTIPLIERS)
        return prices_at(found, limits, self.goals)

    def _resolve(self, sequel: Sequel) -> tuple[SearchResult, list[Conflict]]:
        with self.progress.aside("looking for the conflict", np.nan):
            found, conflicts = ConflictSearch(sequel, self.goals, self._floor(sequel.options)).run()
            if conflicts:
                return found, conflicts
            # The goals can be met after all, so the first stage goes on from there.
            better = sequel.search(found, self._limits(found), random_starts=0)
        if better is not None and self._hard(better).max() <= 1 + MET:
            found = better
        sequel.first = replace(sequel.first, status=found.status)
        return found, []

    def _second_stage(self, sequel: Sequel, found: SearchResult, ceiling: float) -> SearchResult:
        limits = self._limits(found)
        if np.isnan(limits).sum() < 2:
            return found
        if found.status is Status.GLOBAL:  # and it must stay so
            ceiling = min(ceiling, found.design.lower_bound * (1 + GLOBAL - 2 * MET))
        with self.progress.aside("second stage", found.winner.fun):
            stage = SecondStage(sequel, found, limits, self._floor(sequel.options))
            return stage.run(is_settled=True, ceiling=ceiling)

    def _retune(self, start: SearchResult, limits: Array, options: Options) -> SearchResult:
        x, task = start.winner.x, replace(self.task, has_lower_orders=False)
        if self.study is not None:
            return solve_again(start, limits, self._tuner, self.design, options)
        design = starting_at(limited(start.design, limits), x)
        found = search(task, design, options, self.progress, self.negligible)[0]
        if found.is_failure:
            return found
        design = replace(start.design, models=found.design.models)
        checked = design.verify(found.winner.x)
        if checked is None or found.verification is None:
            return replace(found, is_failure=True)
        # What was said of the search stands, and what was said of the design is said anew.
        outdated = start.design.remarks(x)
        remarks = tuple(text for text in start.remarks if text not in outdated)
        found = replace(found, design=design, verification=checked, remarks=remarks)
        try:
            return described(found, doubts_of(found))
        except ValueError:  # the data cannot bear this design out
            return replace(found, is_failure=True)
