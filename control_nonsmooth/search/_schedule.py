"""The decisions of a multistart: when to begin a start, and when to drop a run.

Starts are begun until enough of them agree on the best value, that value is near the lower bound,
or the budget is spent. A run is dropped when it would not catch the best one at its present pace.
If the user sets the number of starts, all are begun, and each is compared only with earlier ones.
The numbers are those of the `Policy`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..design._design import Design
from ..design._options import Options
from ..design._policy import Policy
from ..diagram._interface import is_general
from ..optimize._outcome import Status
from ._result import TIE
from ._run import Run
from .starts._portfolio import DERIVED, LOWER_ORDER, SHAKEN

GLOBAL = 1e-3
"""An objective within this share of the lower bound is reported as the global optimum."""


@dataclass(frozen=True)
class StartRules:
    """The policy, applied to one design.

    Attributes
    ----------
    starts : int or None
        How many starts the user asked for; None leaves that to these rules.
    budget : float
        Evaluations after which no new start is begun.
    fewest : int
        How many starts to try even if they agree, while the lower bound is far.
    tol, screening_tol : float
        The tolerance for the winner, and that for runs while they are compared.
    is_resumable : bool
        Whether runs can be paused, and so be compared on the way.
    impatient : bool
        Whether the best run may be stopped for slow progress once the budget is spent.
    bound : float
        No run gets below this; 0 if nothing is known.
    unit : float
        A size of the objective below which differences count absolutely.
    ceiling : float or None
        For a lower order, a value above which even its best run is of no use.
    required : float
        The objective must get below this for the call to succeed.
    """

    policy: Policy
    starts: int | None
    budget: float
    fewest: int
    tol: float
    screening_tol: float
    max_iter: int
    is_resumable: bool
    impatient: bool
    bound: float
    unit: float
    ceiling: float | None = None
    required: float = np.inf

    @classmethod
    def of(
        cls, design: Design, options: Options, is_resumable: bool, unit: float = 0.0
    ) -> StartRules:
        """Return the rules for a design. Only the abscissa has a `unit`."""
        policy, count = design.policy, len(design.scale)
        states = max(m.form.plant.nstates + m.form.controller.order for m in design.models)
        budget = policy.budget + policy.budget_per_unknown * min(count, 100)
        budget /= 1 + (states / policy.large_states) ** 2
        starts = None if options.random_starts is None else 1 + options.random_starts
        tol = options.tol or policy.tol
        impatient = options.tol is None and options.max_iter is None
        is_screened = is_resumable and impatient and starts != 1
        # With many unknowns each step gains less, so small gains are no sign of the end.
        screening_tol = policy.screening_tol / max(count / policy.many_unknowns, 1)
        return cls(
            policy,
            starts=starts if count else 1,
            budget=budget,
            fewest=_fewest_starts(design) if is_resumable else 0,
            tol=tol,
            screening_tol=screening_tol if is_screened else tol,
            max_iter=policy.max_iter if options.max_iter is None else options.max_iter,
            is_resumable=is_resumable,
            impatient=impatient,
            bound=design.lower_bound if is_resumable else 0.0,
            unit=unit,
        )

    def batch(self, run: Run, runs: Sequence[Run]) -> int:
        """Return how many steps a run takes before it is compared again."""
        left = self.max_iter - run.nit
        if not self.is_resumable:
            return left
        if self.starts is not None:
            return min(left, self.policy.long_run)
        # The best run goes ahead, so that the others can be judged sooner.
        is_best = run.nit and run.rank <= _best(runs).rank
        return min(left, self.policy.batch[1] if is_best else self._window(run))

    def wants_start(self, runs: Sequence[Run]) -> bool:
        """Whether another start should begin now."""
        policy, live = self.policy, sum(run.status is None for run in runs)
        if self.starts is not None:
            return len(runs) < self.starts and not (live and len(runs) % policy.widest == 0)
        if len(runs) < policy.width:
            return True
        if live >= policy.width or len(runs) >= policy.most_starts:
            return False
        best = _best(runs)
        if best.rank[:2] >= (0, self.required):
            return self._may_yet_succeed(runs, best)
        return not self._is_within(best, policy.alike) and self._needs_confirming(runs, best)

    def ready(self, runs: Sequence[Run]) -> list[int]:
        """Return the runs to advance. A start that derives from the best run waits for one."""
        live = [index for index, run in enumerate(runs) if run.status is None]
        if self.starts is None and any(run.status and run.fun < np.inf for run in runs):
            return live
        return [k for k in live if runs[k].draw is None or runs[k].start not in DERIVED] or live

    def wants_shake(self, runs: Sequence[Run]) -> bool:
        """Whether the search is about to end on an optimum that no second run has confirmed."""
        if self.starts is not None or not self.is_resumable or not all(run.status for run in runs):
            return False
        best, last = _best(runs), runs[-1]
        if last.start == SHAKEN and (last is not best or last.status is Status.SLOW):
            return False  # the last shake did not pay
        is_alone = sum(self._agrees(run, best, self.policy.same) for run in runs) == 1
        is_open = is_alone and not self._is_within(best, self.policy.alike)
        return is_open and self._spent(runs) < self.policy.overtime

    def reason_to_end(self, index: int, runs: Sequence[Run]) -> Status | None:
        """Return why a paused run should end, or None if it should go on."""
        run = runs[index]
        # With later starts out of sight, asking for more starts can only add to the search.
        best = _best(runs if self.starts is None else runs[: index + 1])
        ceiling = np.inf if self.ceiling is None else self.ceiling
        if self.is_resumable and run.fun == np.inf:
            return Status.OUTSIDE if min(best.fun, ceiling) < np.inf else None
        if run.nit >= self.max_iter or not self.is_resumable:
            return Status.MAX_ITER
        spent = self._spent(runs if self.starts is None else [run])
        if run.rank[0] == 0 and self._forecast(run, self._reach(run)) > ceiling:
            return Status.OUTPACED
        if run is not best:
            return Status.OUTPACED if self._is_outpaced(run, best, spent) else None
        if self.impatient and run.rank[0] == 0:
            return Status.SLOW if self.is_global(run) or self._is_slow(run, spent) else None
        return None

    def is_global(self, run: Run) -> bool:
        """Whether a run is at the lower bound; one below it would disprove the bound."""
        is_at_bound = run.fun >= self.bound * (1 - TIE) and self._is_within(run, GLOBAL)
        return run.rank[0] == 0 and is_at_bound

    def disagree(self, runs: Sequence[Run], winner: Run) -> bool:
        """Whether the starts ended so far apart that further ones might well do better."""
        alike, apart = self.policy.alike, self.policy.apart
        if self._is_within(winner, alike):
            return False
        own = [run for run in runs if run.start not in DERIVED and run.fun < np.inf]
        far = sum(not self._agrees(run, winner, apart) for run in own)
        return bool(far >= max(sum(self._agrees(run, winner, alike) for run in own), 1))

    def _may_yet_succeed(self, runs: Sequence[Run], best: Run) -> bool:
        """Whether to try on, where no run is stable and meets the hard requirements."""
        policy = self.policy
        if 0 < best.rank[0] < np.inf:
            margin = policy.same * best.violation
            alike = sum(abs(run.violation - best.violation) <= margin for run in runs)
            if alike >= policy.same_violations:
                return False
        # A lower order need not be able to stabilize the plant.
        return self.ceiling is None and self._spent(runs) < policy.patience

    def _needs_confirming(self, runs: Sequence[Run], best: Run) -> bool:
        """Whether too few starts have been tried, or too few agree, and the budget allows more."""
        policy, spent, fewest = self.policy, self._spent(runs), self.fewest
        if self._is_within(best, policy.far_from_bound):
            fewest = min(fewest, policy.fewest_starts)
        # A run that is under way may yet agree.
        agreeing = sum(
            run.status is None or self._agrees(run, best, policy.alike)
            for run in runs
            if run.start == LOWER_ORDER or run.start not in DERIVED
        )
        # One run that creeps on must not use up the turns of the other kinds of start.
        has_turns = len(runs) <= len(policy.turns) and len(best.x) <= policy.many_unknowns
        is_in_doubt = has_turns or len(runs) < fewest or fewest > policy.fewest_starts
        is_open = len(runs) < fewest or agreeing < policy.agreeing
        return is_open and spent < (policy.overtime if is_in_doubt else 1)

    def _is_outpaced(self, run: Run, best: Run, spent: float) -> bool:
        """Whether a run would not catch the best one, even if it kept up its pace."""
        policy, steps = self.policy, self._reach(run)
        if run.rank[0] > 0:
            return self._pace(run) * policy.violation_reach * run.nit < 1
        if best.fun <= 0:  # a relative pace means nothing here
            return False
        if self.starts is None:
            steps /= max(spent**2, 1)
        return max(self._forecast(run, steps), self.bound) > best.fun * (1 - policy.same)

    def _reach(self, run: Run) -> float:
        """Return for how many more steps a run is expected to keep its pace."""
        if self.starts is not None:
            return self.policy.long_run
        return max(self.policy.short_run, len(run.x))

    def _forecast(self, run: Run, steps: float) -> float:
        return run.fun * np.exp(-self._pace(run) * steps)

    def _is_slow(self, best: Run, spent: float) -> bool:
        """Whether the best run gains too little for work beyond the budget."""
        # A run is not charged for the others' work, unless it only continues one of them.
        if best.start != SHAKEN:
            spent = min(spent, 2 * best.nfev / self.budget)
        is_over = spent > 1 and best.nit > self.policy.short_run
        return is_over and self._pace(best) < self.policy.slow * spent**3

    def _window(self, run: Run) -> int:
        """Return the number of steps over which a run's pace shows."""
        shortest, longest = self.policy.batch
        return min(max(shortest, run.nit // 3), longest)

    def _pace(self, run: Run) -> float:
        """Return how fast the logarithm of the violation, or else of the objective, now falls."""
        steps = [step for step in run.history if step.serious][-self._window(run) - 1 :]
        values = [step.violation if run.rank[0] > 0 else step.fun for step in steps]
        values = values[len(values) // 2 :]
        if len(values) < 2 or not min(values) > 0:
            return np.inf
        return abs(np.log(values[0] / values[-1])) / (len(values) - 1)

    def _spent(self, runs: Sequence[Run]) -> float:
        """Return the work of some runs, in budgets."""
        return sum(run.nfev for run in runs) / self.budget

    def _is_within(self, run: Run, share: float) -> bool:
        """Whether a run is within this share of the lower bound."""
        return self.bound > 0 and run.fun <= self.bound * (1 + share)

    def _agrees(self, run: Run, best: Run, share: float) -> bool:
        return run.rank[0] == 0 and run.fun - best.fun <= share * (abs(best.fun) + self.unit)


def _best(runs: Sequence[Run]) -> Run:
    return min(runs, key=lambda run: run.rank)


def _fewest_starts(design: Design) -> int:
    """Structure brings local optima, which several starts may well agree on."""
    policy, blocks = design.policy, design.unknowns.blocks
    is_free = len(blocks) == 1 and is_general(blocks[0])
    if is_free and not blocks[0].order:
        return policy.fewest_starts
    # Half of the most starts are left for finding agreement.
    count = min(policy.starts_per_unknown * len(design.scale), policy.most_starts // 2)
    # Without a bound, nothing shows that the structure holds the design back.
    return max(count // 2 if is_free or not design.lower_bound else count, policy.fewest_starts)
