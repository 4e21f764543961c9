"""Which starts deserve more work, and when enough have been tried.

Every rule counts steps and evaluations, never seconds, so a call always gives the same answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..design._design import Design
from ..design._options import Options
from ..optimize._outcome import Status
from ._run import Run
from ._starts import LOWER_ORDER, PERTURBED

_DEFAULT_TOL = 1e-5
_HEAT = 5
_DEFAULT_MAX_ITER = 1000
_FIRST_LEG, _LONGEST_LEG = 10, 40  # steps between two comparisons of the runs
_OPTIMISM = 4.0  # a run may keep up its pace for this many times its length
_SAME = 3e-3  # relative distance within which two runs have found the same optimum
_SLOW = 4e-5  # relative decrease per step that is not worth overtime
_MAX_STARTS = 200
_LEAST_EFFORT = 0.3  # share of the budget spent even if all starts agree
_BASE, _PER_UNKNOWN = 450, 4  # evaluations


@dataclass(frozen=True)
class Schedule:
    """The rules of a race.

    Attributes
    ----------
    starts : int or None
        How many starts to try; None decides by agreement and by `budget`.
    width : int
        How many runs go on side by side.
    budget : float
        Evaluations after which no new start is begun.
    fewest : int
        How many starts to try despite the budget, unless they agree.
    tol, heat_tol : float
        The tolerance for the winner, and that for runs while they compete.
    legs : bool
        Whether runs can be paused and resumed, and so be compared on the way.
    impatient : bool
        Whether a leader may be stopped for slow progress once the budget is spent.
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
    heat_tol: float
    max_iter: int
    legs: bool
    impatient: bool
    unit: float = 0.0
    required: float = np.inf
    patience: float = 6.0

    @classmethod
    def of(cls, design: Design, options: Options, legs: bool, unit: float = 0.0) -> Schedule:
        count = len(design.scale)
        states = max(m.form.plant.nstates + m.form.controller.order for m in design.models)
        # Evaluations of large plants are dear, and their optima are not more numerous.
        budget = (_BASE + _PER_UNKNOWN * min(count, 100)) / (1 + (states / 90) ** 2)
        if unit:  # the abscissa is cheap to evaluate, and has many local minima
            budget *= 2
        width = 4 if states <= 100 else 2
        # Dynamics bring more local optima, and on a small plant further starts cost little.
        is_rugged = states <= 16 and any(model.form.controller.order for model in design.models)
        starts = None if options.random_starts is None else 1 + options.random_starts
        tol, impatient = (
            options.tol or _DEFAULT_TOL,
            options.tol is None and options.max_iter is None,
        )
        return cls(
            starts if count else 1,
            width,
            budget,
            2 * width + 2 if is_rugged and legs else width,
            tol,
            _HEAT * tol if legs and impatient else tol,
            _DEFAULT_MAX_ITER if options.max_iter is None else options.max_iter,
            legs,
            impatient,
            unit,
        )

    def leg(self, run: Run) -> int:
        """Return how many steps a run takes before it is compared again."""
        left = self.max_iter - run.nit
        return min(left, _LONGEST_LEG, max(_FIRST_LEG, run.nit // 3)) if self.legs else left

    def wants_start(self, runs: Sequence[Run]) -> bool:
        if self.starts is not None:
            return len(runs) < self.starts
        if len(runs) < self.width:
            return True
        best = min(runs, key=lambda run: run.rank)
        spent = sum(run.nfev for run in runs) / self.budget
        if len(runs) >= _MAX_STARTS:
            return False
        if best.rank[:2] >= (0, self.required):
            alike = [abs(run.violation - best.violation) <= _SAME * best.violation for run in runs]
            if 0 < best.rank[0] < np.inf and sum(alike) >= 4 * self.width:
                return False
            return spent < self.patience and len(runs) < 6 * self.patience
        # Starts derived from another one are no independent evidence.
        stable = [r for r in runs if r.fun < np.inf and r.start not in (LOWER_ORDER, PERTURBED)]
        agreeing = sum(self._agrees(run, best) for run in stable)
        is_settled = agreeing >= (self.width if agreeing == len(stable) else self.width + 1)
        return spent < _LEAST_EFFORT if is_settled else spent < 1 or len(runs) < self.fewest

    def verdict(self, run: Run, runs: Sequence[Run]) -> Status | None:
        """Return why a paused run should end, or None if it should go on."""
        best = min(runs, key=lambda other: other.rank)
        if self.legs and run.fun == np.inf:
            return Status.OUTSIDE if best.fun < np.inf else None
        if run.nit >= self.max_iter or not self.legs:
            return Status.MAX_ITER
        spent = sum(other.nfev for other in runs) / self.budget
        recent = [step for step in run.history if step.serious][-self.leg(run) - 1 :]
        if run.rank[0] > 0:
            pace = _pace([step.violation for step in recent])
            hopeless = pace * _OPTIMISM * run.nit < 1 and run is not best
            return Status.OUTPACED if hopeless else None
        pace = _pace([step.fun for step in recent])
        if run is best:
            is_slow = self.impatient and pace < _SLOW * spent**3 and spent > 1
            return Status.SLOW if is_slow else None
        if best.fun <= 0:  # a relative pace means nothing here
            return None
        # The more starts agree on the best value, the less likely it is to be beaten.
        agreeing = sum(self._agrees(other, best) for other in runs)
        reach = _OPTIMISM * min(run.nit, _LONGEST_LEG) / max(spent**2, agreeing, 1)
        if run.fun * np.exp(-pace * reach) > best.fun * (1 - _SAME):
            return Status.OUTPACED
        return None

    def _agrees(self, run: Run, best: Run) -> bool:
        return run.rank[0] == 0 and run.fun - best.fun <= _SAME * (abs(best.fun) + self.unit)


def _pace(values: Sequence[float]) -> float:
    """Return the mean fall of the logarithm per step, over the later half of the values."""
    values = values[len(values) // 2 :]
    if len(values) < 2 or not min(values) > 0:
        return np.inf
    return abs(np.log(values[0] / values[-1])) / (len(values) - 1)
