"""Near a design that its data leave in doubt, look for one that is nearly as good and is not.

An optimum uses whatever the data leave open: it lets the loop gain sag where nothing was measured,
or leans on a point that noise has lowered. Often that gains it next to nothing. So the remedies of
its doubts become hard requirements, and one run goes on from it.
"""

from __future__ import annotations

from dataclasses import replace

from .._typing import Array
from ..design._design import Design, Requirement
from ..design._options import Options
from ..design._strictly_met import strictly_met
from ..kinds._model import DataWarning
from ..optimize._outcome import FEASIBLE
from ._multistart import Multistart, Observer
from ._refinement import Refinement
from ._result import SearchResult
from ._run import Run, Strategy
from ._schedule import StartRules
from ._verification import verified

_PRICE = 0.05  # the share of the objective that may be given up to be rid of every doubt
_MAX_ROUNDS, _MAX_STEPS = 3, 40
_TOL, _ROUNDING = 1e-3, 1e-13

Doubts = list[tuple[int, DataWarning]]


def doubts_of(found: SearchResult) -> Doubts:
    """Return each doubt of a verified design, with the number of its model."""
    assert found.verification is not None
    return found.design.doubts(found.winner.x, found.design.claims(found.verification))


class Caution(Refinement[SearchResult]):
    """Adds the remedies of the `doubts`, and of those that then arise, while that comes cheap."""

    def __init__(
        self,
        first: SearchResult,
        doubts: Doubts,
        strategy: Strategy,
        options: Options,
        progress: Observer,
        target: float,
    ) -> None:
        steps = _MAX_STEPS if options.max_iter is None else min(options.max_iter, _MAX_STEPS)
        super().__init__(_MAX_ROUNDS if steps else 0)
        self._options = replace(options, random_starts=0, n_jobs=1, max_iter=steps, tol=_TOL)
        self._first, self._doubts, self._design = first, doubts, first.design
        self._strategy, self._progress, self._target = strategy, progress, target

    def safer(self) -> SearchResult | None:
        """Return a result with no doubts, if one was found."""
        first = self._first
        if first.winner.violation > FEASIBLE or first.status.is_abort or not len(first.winner.x):
            return None
        self._progress.is_muted = True
        try:
            self.run()
        except KeyboardInterrupt:  # the first design is verified, and can be given back
            return None
        finally:
            self._progress.is_muted = False
        return None if self._doubts else self.rounds[-1]

    def solve(self) -> SearchResult | None:
        if not all(doubt.remedies for _, doubt in self._doubts):
            return None
        first, best = self._first, self._first.winner
        last = self.rounds[-1].winner if self.rounds else best
        added = [Requirement(k, one, True) for k, doubt in self._doubts for one in doubt.remedies]
        design = self._design.requiring([*self._design.requirements, *added])
        rules = StartRules.of(design, self._options, is_resumable=True)
        seeds = [Run(best.start, last.x, is_direct=True)]
        settings = self._strategy, rules, self._options, self._progress, self._target
        ended = verified(Multistart(design, *settings, seeds))
        ceiling = self._target if best.fun <= self._target else best.fun + _PRICE * abs(best.fun)
        if ended.verification is None or ended.rank[:2] > (0, ceiling) or ended.status.is_abort:
            return None
        self._design, design = ended.design, ended.design.requiring(first.design.requirements)
        if (found := design.verify(ended.winner.x)) is None:
            return None
        x, found = strictly_met(design, ended.winner.x, found)
        if found.violation > max(best.violation, _ROUNDING) or _adds_caveat(design, best.x, x):
            return None
        nfev = last.nfev + ended.winner.nfev
        winner = replace(best, x=x, fun=found.value, violation=found.violation, nfev=nfev)
        runs = [winner if run is best else run for run in first.runs]
        return replace(first, design=design, runs=runs, winner=winner, verification=found)

    def enlarge(self, last: SearchResult) -> bool:
        self._doubts = doubts_of(last)
        return bool(self._doubts)


def _adds_caveat(design: Design, x: Array, moved: Array) -> bool:
    try:
        return len(design.caveats(moved)) > len(design.caveats(x))
    except ValueError:  # the data cannot bear the moved design out
        return True
