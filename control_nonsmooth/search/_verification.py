"""Verify the best runs of a multistart, and refine the search's grids where they missed a peak."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..design._design import Design, Verification
from ..design._strictly_met import strictly_met
from ..optimize._outcome import FEASIBLE, Status
from ._multistart import Multistart
from ._refinement import Refinement
from ._result import SearchResult
from ._run import Run

_MAX_ROUNDS, _MAX_SEARCHES = 12, 4
_SAME_VALUE = 1e-3


def verified(search: Multistart) -> SearchResult:
    """Run the starts, and return the best one that verification bears out."""
    unverified = search.run()
    try:
        best = _best_verified(search)
    except KeyboardInterrupt:  # a result must be verified, so only a second Ctrl-C ends this
        search.end(Status.INTERRUPTED)
        best = _best_verified(search)
    return unverified if best is None else search.result(*best)


def _best_verified(search: Multistart) -> tuple[int, Verification] | None:
    best: tuple[int, Verification] | None = None
    tried: list[tuple[float, float]] = []
    for index in search.standings():
        claimed = search.runs[index].rank[:2]
        if claimed[1] == np.inf or (best is not None and claimed >= search.runs[best[0]].rank[:2]):
            break
        # Starts that found one optimum overlook the same peaks, and would end alike.
        if any(np.allclose(claimed, other, rtol=_SAME_VALUE, atol=0) for other in tried):
            continue
        if (found := _MissedPeaks(search, index).settle()) is not None:
            tried.append(claimed)
            if best is None or search.runs[index].rank < search.runs[best[0]].rank:
                best = index, found
    return best


@dataclass(frozen=True)
class _VerifiedRun:
    """A run with its verified values in place of the solver's."""

    run: Run
    verification: Verification
    status: Status | None

    @property
    def rank(self) -> tuple[float, float, float]:
        return self.run.rank


class _MissedPeaks(Refinement[_VerifiedRun]):
    """One run goes on while verification finds higher peaks than its solver saw."""

    def __init__(self, search: Multistart, index: int) -> None:
        super().__init__(_MAX_ROUNDS)
        self._search, self._index = search, index

    def settle(self) -> Verification | None:
        """Leave the run at its best verified point, and return that verification."""
        if self.run() is Status.INTERRUPTED:
            self._search.end(Status.INTERRUPTED)
        runs, index = self._search.runs, self._index
        if not self.rounds:
            runs[index] = replace(runs[index], fun=np.inf, violation=np.inf, status=Status.OUTSIDE)
            return None
        best = self.best.run
        runs[index] = replace(runs[index], x=best.x, fun=best.fun, violation=best.violation)
        return self.best.verification

    def solve(self) -> _VerifiedRun | None:
        search = self._search
        if self.rounds:
            search.run_alone(self._index, replace(self.rounds[-1].run, memory=None))
        run = search.runs[self._index]
        x, found = run.x, search.design.verify(run.x)
        if found is None or not np.isfinite(found.value):
            return None
        if search.options.max_iter != 0:
            x, found = strictly_met(search.design, x, found)
        run = replace(run, x=x, fun=found.value, violation=found.violation)
        return _VerifiedRun(run, found, search.ending)

    def enlarge(self, last: _VerifiedRun) -> bool:
        search, found, seen = self._search, last.verification, self._search.runs[self._index]
        if found.value <= search.target and found.violation <= FEASIBLE:
            return False
        is_as_low = found.value <= seen.fun + 10 * search.rules.tol * abs(seen.fun)
        if is_as_low and found.violation <= max(seen.violation * 1.001, FEASIBLE):
            return False
        search.design, search.ending = search.design.refined(last.run.x, found), None
        return True


def until_confirmed(
    design: Design,
    search: Callable[[Design], SearchResult],
    is_misled: Callable[[SearchResult], bool],
) -> SearchResult:
    """Repeat a whole search on finer grids while verification finds poles that it did not see."""
    refinement = _MissedPoles(design, search, is_misled)
    refinement.run()
    return refinement.rounds[-1]


class _MissedPoles(Refinement[SearchResult]):
    def __init__(
        self,
        design: Design,
        search: Callable[[Design], SearchResult],
        is_misled: Callable[[SearchResult], bool],
    ) -> None:
        super().__init__(_MAX_SEARCHES)
        self._design, self._search, self._is_misled = design, search, is_misled

    def solve(self) -> SearchResult:
        return self._search(self._design)

    def enlarge(self, last: SearchResult) -> bool:
        if not self._is_misled(last):
            return False
        models = self._design.models
        finer = tuple(model.refined(last.winner.x, np.zeros(0)) for model in models)
        self._design = replace(self._design, models=finer)
        return finer != models
