"""Which starts deserve more work, and when enough have been tried.

Every rule counts steps and evaluations, never seconds, so a call always gives the same answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..design._design import Design
from ..design._options import Options
from ..diagram._interface import is_general
from ..optimize._outcome import Status
from ._run import Run
from .starts._portfolio import DERIVED, LOWER_ORDER, RANDOM, SHAKEN

GLOBAL = 1e-3
"""An objective within this share of the lower bound counts as the global optimum."""

_DEFAULT_TOL, _SCREENING_TOL = 1e-5, 1e-3
_DEFAULT_MAX_ITER = 1000
_ROUNDING = 1e-6

# Steps between two comparisons of the runs, and how many more a run may keep up its pace for.
_FIRST_BATCH, _SHORTEST_BATCH, _LONGEST_BATCH, _REACH = 8, 6, 40, 20
_FAIR_BATCH, _FAIR_REACH = 100, 200  # the same for starts that the user asked for
_YOUNG = 20  # steps; to drop a run sooner for what others found would waste its start
_LEAD = 3  # the leader's batches are so many times as long
_OPTIMISM = 4.0  # a violation may keep falling at its pace for this many times the run's length
_SLOW = 4e-5  # relative decrease per step that is not worth overtime

# Relative distances from the best run.
_SAME = 3e-3  # not worth going on for
_ALIKE = 1e-2  # bears it out
_APART = 0.05
# Relative distances of the best run from the lower bound.
_NEAR_BOUND, _FAR_FROM_BOUND = 8e-3, 0.15

_BASE, _PER_UNKNOWN = 280, 4  # evaluations
_OVERTIME = 2.5  # budgets, for a structure with many local optima
_LAST_SHAKE = 3.0  # budgets
_FEW_UNKNOWNS, _MANY_UNKNOWNS = 4, 30
_FEWEST, _ALL_KINDS, _MOST_NEEDED = 4, 7, 18
_SMALL = 16  # states, up to which further starts cost little
_QUICK_TRIES = 8  # starts, before any gets a long attempt at stability
_WIDEST, _MAX_STARTS = 64, 200


@dataclass(frozen=True)
class StartRules:
    """The rules of a multistart.

    Attributes
    ----------
    starts : int or None
        How many starts to try; None decides by agreement and by `budget`.
    width : int
        How many runs go on side by side.
    budget : float
        Evaluations after which no new start is begun.
    fewest : int
        How many starts to try even if they agree, while the lower bound is far.
    tol, screening_tol : float
        The tolerance for the winner, and that for runs while they compete.
    is_resumable : bool
        Whether runs can be paused and resumed, and so be compared on the way.
    impatient : bool
        Whether a leader may be stopped for slow progress once the budget is spent.
    bound : float
        No run gets below this; 0 if nothing is known.
    ceiling : float
        A value above which even the best run is of no use.
    unit : float
        A size of the objective below which differences count absolutely.
    required : float
        The objective must get below this for the call to succeed.
    patience : float
        How many budgets to spend while there is nothing to return.
    """

    starts: int | None
    width: int
    budget: float
    fewest: int
    tol: float
    screening_tol: float
    max_iter: int
    is_resumable: bool
    impatient: bool
    bound: float = 0.0
    unit: float = 0.0
    required: float = np.inf
    patience: float = 6.0
    ceiling: float = np.inf

    @classmethod
    def of(
        cls, design: Design, options: Options, is_resumable: bool, unit: float = 0.0
    ) -> StartRules:
        count = len(design.scale)
        states = max(m.form.plant.nstates + m.form.controller.order for m in design.models)
        # Evaluations of large plants are dear, and their optima are not more numerous.
        budget = (_BASE + _PER_UNKNOWN * min(count, 100)) / (1 + (states / 130) ** 2)
        if unit:  # the abscissa is cheap to evaluate, and has many local minima
            budget *= 2
        starts = None if options.random_starts is None else 1 + options.random_starts
        tol = options.tol or _DEFAULT_TOL
        impatient = options.tol is None and options.max_iter is None
        screening_tol = _SCREENING_TOL if count <= _MANY_UNKNOWNS else _SCREENING_TOL / 5
        return cls(
            starts if count else 1,
            3 if states <= 100 else 2,
            budget,
            _fewest_starts(design, states) if is_resumable else 0,
            tol,
            screening_tol if is_resumable and impatient and starts != 1 else tol,
            _DEFAULT_MAX_ITER if options.max_iter is None else options.max_iter,
            is_resumable,
            impatient,
            design.lower_bound if is_resumable else 0.0,
            unit,
        )

    def batch(self, index: int, runs: Sequence[Run]) -> int:
        """Return how many steps a run takes before it is compared again."""
        run = runs[index]
        left = self.max_iter - run.nit
        if not self.is_resumable:
            return left
        if self.starts is not None:
            return min(left, _FAIR_BATCH)
        # The sooner the leader is done, the sooner the others can be measured against its end.
        is_leader = run.nit and run.rank <= min(other.rank for other in runs)
        return min(left, _LONGEST_BATCH, _stretch(run) * (_LEAD if is_leader else 1))

    def has_room(self, runs: Sequence[Run]) -> bool:
        """Whether another start should begin now."""
        live = [run for run in runs if run.status is None]
        if self.starts is not None:
            return len(runs) < self.starts and not (live and len(runs) % _WIDEST == 0)
        if len(runs) < _QUICK_TRIES:
            live = [run for run in live if not _is_stuck(run)]
        return len(live) < self.width and len(runs) < _MAX_STARTS and self._wants_start(runs)

    def ready(self, runs: Sequence[Run]) -> list[int]:
        """Return the runs to advance.

        A derived start waits for those that it may come from, and a run that found no stable loop
        at once waits for those that may.
        """
        live = [index for index, run in enumerate(runs) if run.status is None]
        waiting = {k for k in live if runs[k].draw is not None and runs[k].start in DERIVED}
        if self.starts is None and any(run.status and run.fun < np.inf for run in runs):
            return live
        stuck = sorted((k for k in live if _is_stuck(runs[k])), key=lambda k: runs[k].rank)
        free = [index for index in live if index not in stuck]
        return [index for index in free if index not in waiting] or free or stuck[:1]

    def wants_shake(self, runs: Sequence[Run]) -> bool:
        """Whether the search would end on an optimum that no second run has borne out."""
        if self.starts is not None or not self.is_resumable or not all(run.status for run in runs):
            return False
        best = min(runs, key=lambda run: run.rank)
        is_open = best.rank[0] == 0 and len(best.x) > _FEW_UNKNOWNS and not self._is_near(best)
        is_alone = sum(self._agrees(run, best) for run in runs) == 1
        is_new = runs[-1].start != SHAKEN or (runs[-1] is best and best.status is not Status.SLOW)
        return is_open and is_alone and is_new and self._spent(runs) < _LAST_SHAKE

    def _wants_start(self, runs: Sequence[Run]) -> bool:
        if len(runs) < self.width:
            return True
        best = min(runs, key=lambda run: run.rank)
        spent = self._spent(runs)
        if best.rank[:2] >= (0, self.required):
            alike = [abs(run.violation - best.violation) <= _SAME * best.violation for run in runs]
            if 0 < best.rank[0] < np.inf and sum(alike) >= 4 * self.width:
                return False
            return spent < self.patience and len(runs) < 6 * self.patience
        if self._is_near(best) or self._leaves_little(best):
            return False
        is_far = best.fun > self.bound * (1 + _FAR_FROM_BOUND)
        is_rugged = is_far and self.fewest > _FEWEST
        fewest = self.fewest if is_far else min(self.fewest, _FEWEST)
        if len(runs) < fewest and not self._is_near(best, 2 * _ALIKE):
            return spent < _OVERTIME
        # Starts of one informed kind are alike, so they count once.
        hopeful = {
            index if run.start == RANDOM else run.start
            for index, run in enumerate(runs)
            if (run.start == LOWER_ORDER or run.start not in DERIVED)
            and (not run.status or self._agrees(run, best, _ALIKE))
        }
        # One run that creeps on must not use up the turns of the other kinds of start.
        has_turns = len(runs) < _ALL_KINDS and len(best.x) <= _MANY_UNKNOWNS
        limit = _OVERTIME if is_rugged or has_turns else 1
        return len(hopeful) < 2 + is_rugged and spent < limit

    def verdict(self, index: int, runs: Sequence[Run]) -> Status | None:
        """Return why a paused run should end, or None if it should go on."""
        run = runs[index]
        is_fair = self.starts is not None
        if is_fair:  # with later starts out of sight, asking for more can only add to the search
            runs = runs[: index + 1]
        best = min(runs, key=lambda other: other.rank)
        if self.is_resumable and run.fun == np.inf:
            return Status.OUTSIDE if best.fun < np.inf or self.ceiling < np.inf else None
        if run.nit >= self.max_iter or not self.is_resumable:
            return Status.MAX_ITER
        spent = self._spent([run] if is_fair else runs)
        recent = [step for step in run.history if step.serious][-_stretch(run) - 1 :]
        if run.rank[0] > 0:
            pace = _pace([step.violation for step in recent])
            hopeless = pace * _OPTIMISM * run.nit < 1 and run is not best
            return Status.OUTPACED if hopeless else None
        pace = _pace([step.fun for step in recent])
        reach = float(_FAIR_REACH if is_fair else max(_REACH, len(run.x)))
        if run.fun * np.exp(-pace * reach) > self.ceiling:
            return Status.OUTPACED
        if run is best:
            # A run does not pay for what the others spent, unless it only goes on from one of them.
            overtime = spent if run.start == SHAKEN else min(spent, 2 * run.nfev / self.budget)
            is_slow = overtime > 1 and run.nit > _YOUNG and pace < _SLOW * overtime**3
            return Status.SLOW if self.impatient and (is_slow or self.is_global(run)) else None
        if best.fun <= 0:  # a relative pace means nothing here
            return None
        # The more starts agree on the best value, the less likely it is to be beaten.
        if not is_fair and (run.nit > _YOUNG or self.fewest <= _FEWEST):
            reach /= max(spent**2, sum(self._agrees(other, best) for other in runs), 1)
        if not is_fair and self._leaves_little(best):
            reach = min(reach, _SHORTEST_BATCH)
        if max(run.fun * np.exp(-pace * reach), self.bound) > best.fun * (1 - _SAME):
            return Status.OUTPACED
        return None

    def is_global(self, run: Run) -> bool:
        is_at_bound = self.bound * (1 - _ROUNDING) <= run.fun <= self.bound * (1 + GLOBAL)
        return self.bound > 0 and run.rank[0] == 0 and is_at_bound

    def disagree(self, runs: Sequence[Run], winner: Run) -> bool:
        """Whether the starts ended so far apart that further ones might well do better."""
        if self._is_near(winner, _ALIKE):
            return False
        own = [run for run in runs if run.start not in DERIVED and run.fun < np.inf]
        far = sum(not self._agrees(run, winner, _APART) for run in own)
        return bool(far >= max(sum(self._agrees(run, winner, _ALIKE) for run in own), 1))

    def _spent(self, runs: Sequence[Run]) -> float:
        return sum(run.nfev for run in runs) / self.budget

    def _is_near(self, run: Run, share: float = _NEAR_BOUND) -> bool:
        return self.bound > 0 and run.fun <= self.bound * (1 + share)

    def _leaves_little(self, best: Run) -> bool:
        """Whether the bound is too near for other starts to pay, where each takes many steps."""
        return (
            best.rank[0] == 0 and len(best.x) > _MANY_UNKNOWNS and self._is_near(best, 2 * _ALIKE)
        )

    def _agrees(self, run: Run, best: Run, share: float = _SAME) -> bool:
        return run.rank[0] == 0 and run.fun - best.fun <= share * (abs(best.fun) + self.unit)


def _fewest_starts(design: Design, states: int) -> int:
    """Structure brings local optima, which several starts may well agree on."""
    blocks = design.unknowns.blocks
    if len(blocks) == 1 and is_general(blocks[0]):
        return 2 * _FEWEST + 1 if blocks[0].order and states <= _SMALL else _FEWEST
    count = min(_FEWEST + 2 * len(design.scale), _MOST_NEEDED)
    # Without a bound, nothing shows that the structure holds the design back.
    return count if design.lower_bound else max(count // 2, _FEWEST + 1)


def _is_stuck(run: Run) -> bool:
    return run.nfev > 0 and run.fun == np.inf


def _stretch(run: Run) -> int:
    """Return the number of steps over which a run's pace shows."""
    return min(max(_SHORTEST_BATCH, run.nit // 3), _LONGEST_BATCH) if run.nit else _FIRST_BATCH


def _pace(values: Sequence[float]) -> float:
    """Return the mean fall of the logarithm per step, over the later half of the values."""
    values = values[len(values) // 2 :]
    if len(values) < 2 or not min(values) > 0:
        return np.inf
    return abs(np.log(values[0] / values[-1])) / (len(values) - 1)


Schedule = StartRules
