"""Hard goals that cannot all be met: which of them conflict, and how to meet the others.

A set of goals conflicts if no design meets them all. So it must hold a goal that each known design
misses. The smallest such set is searched for a design: one that is found rules out more sets, and
if none is found, no smaller conflict exists. This is the implicit hitting set method.

The members of a conflict are set aside, until the rest can be met. They then share the violation,
as the second stage would have it, and the soft goals get whatever freedom is left.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from ..._typing import Array
from ...design._limits import IGNORED, MINIMIZED
from ...optimize._outcome import MET
from .._result import SearchResult
from ._retuning import Sequel
from ._second_stage import SecondStage

Goals = tuple[int, ...]


@dataclass(frozen=True)
class Conflict:
    """Hard goals, by their indices, for which no design was found."""

    goals: Goals
    is_smallest: bool = False
    """Whether a design was found for each smaller set."""
    needs: tuple[float, ...] = ()
    """The value that each must be allowed if it alone gives way; inf where that does not help."""
    is_proved: bool = False


class ConflictSearch:
    """`goals` has the demands of each hard goal. The other demands are soft."""

    def __init__(self, sequel: Sequel, goals: Sequence[Array], floor: float) -> None:
        self._sequel, self._goals, self._floor = sequel, goals, floor
        self._seen, self._policy = [sequel.first], sequel.first.design.policy
        self._all = tuple(range(len(goals)))
        asked = sequel.options.random_starts
        self._starts = min(self._policy.conflict_starts, np.inf if asked is None else asked)

    def run(self) -> tuple[SearchResult, list[Conflict]]:
        """Return the best design and the conflicts. With none, the design only meets the goals."""
        conflicts, rest = list[Conflict](), self._all
        while rest and not (conflicts and self._can_meet(rest)):
            if (conflict := self._smallest(rest)) is None:
                break
            conflicts.append(conflict)
            rest = tuple(goal for goal in rest if goal not in conflict.goals)
        if not conflicts:
            return self._nearest(self._all), []
        best = self._compromise(rest)
        return best, [replace(own, needs=self._needs(own, rest, best)) for own in conflicts]

    def _values(self, found: SearchResult) -> Array:
        return np.array([found.values[own].max() for own in self._goals])

    def _worst(self, found: SearchResult, goals: Goals) -> float:
        """Return the largest value of some goals, or 1 if they are met."""
        worst = self._values(found)[list(goals)].max(initial=1.0)
        return worst if worst > 1 + MET else 1.0

    def _nearest(self, held: Goals, lowered: Goals = ()) -> SearchResult:
        """Return the known design that is nearest to meeting some goals, and then some others."""
        ranks = held, lowered, self._all
        return min(self._seen, key=lambda found: [self._worst(found, own) for own in ranks])

    def _limits(self, held: Goals, lowered: Goals = ()) -> Array:
        limits = np.full(len(self._sequel.first.values), IGNORED)
        for goals, limit in (held, 1.0), (lowered, MINIMIZED):
            for goal in goals:
                limits[self._goals[goal]] = limit
        return limits

    def _search(self, held: Goals, lowered: Goals, starts: float) -> SearchResult:
        """Meet some goals, and lower some others until they are met too. Return the best known."""
        sequel, target = self._sequel, 1 - MET if lowered else np.inf
        start, limits = self._nearest(held, lowered), self._limits(held, lowered)
        if (found := sequel.search(start, limits, random_starts=starts, target=target)) is not None:
            self._seen.append(found)
        return self._nearest(held, lowered)

    def _can_meet(self, goals: Goals) -> bool:
        if self._worst(self._nearest(goals), goals) == 1:
            return True
        is_tried = goals == self._all
        return not is_tried and self._worst(self._search(goals, (), self._starts), goals) == 1

    def _smallest(self, among: Goals) -> Conflict | None:
        """Return a smallest conflict, or None if some design turns out to meet all the goals."""
        for _ in range(self._policy.conflict_trials):
            values = np.array([self._values(found)[list(among)] for found in self._seen])
            if not (missed := ~(values <= 1 + MET)).any(axis=1).all():
                return None
            goals = tuple(among[k] for k in _hitting_set(missed, values[0]))
            if not self._can_meet(goals):
                if self._sequel.ending is None:
                    return Conflict(goals, is_smallest=True)
                break
        values = self._values(self._nearest(among))
        missed_goals = tuple(goal for goal in among if not values[goal] <= 1 + MET)
        return Conflict(missed_goals) if missed_goals else None

    def _compromise(self, rest: Goals) -> SearchResult:
        """Meet the `rest`, come as near to the others as can be, and then lower the soft goals."""
        sequel, others = self._sequel, tuple(goal for goal in self._all if goal not in rest)
        best = self._nearest(rest, others)
        if best is not sequel.first:
            best = self._search(rest, others, self._starts)
        best = SecondStage(sequel, best, self._limits(rest, others), 1 - MET).run(is_settled=True)
        limits = np.full(len(best.values), MINIMIZED)
        for own in self._goals:
            limits[own] = np.maximum(best.values[own], 1)
        return SecondStage(sequel, best, limits, self._floor).run(is_settled=False)

    def _needs(self, conflict: Conflict, rest: Goals, best: SearchResult) -> tuple[float, ...]:
        if not conflict.is_smallest:
            return ()
        if len(conflict.goals) == 1:
            return (float(self._values(best)[conflict.goals[0]]),)
        needs = []
        for goal in conflict.goals:
            held = (*rest, *(other for other in conflict.goals if other != goal))
            found = self._search(held, (goal,), 0)
            needs.append(self._worst(found, (goal,)) if self._worst(found, held) == 1 else np.inf)
        return () if self._sequel.ending else tuple(map(float, needs))


def _hitting_set(missed: Array, suspicion: Array) -> list[int]:
    """Return the fewest columns that have a True in each row; of equal sets, the most suspect."""
    count = len(suspicion)
    costs = 1 + np.argsort(np.argsort(-suspicion, kind="stable")) / count**2
    rows = scipy.optimize.LinearConstraint(missed.astype(float), lb=1)
    solved = scipy.optimize.milp(costs, constraints=rows, integrality=1, bounds=(0, 1))
    return np.flatnonzero(solved.x > 0.5).tolist()
