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
from .starts._portfolio import DERIVED, HIGH_GAIN, PERTURBED, RANDOM

GLOBAL = 1e-3
"""An objective within this share of the lower bound counts as the global optimum."""

_DEFAULT_TOL = 1e-5
_HEAT_TOL = 2e-4
_DEFAULT_MAX_ITER = 1000
_FIRST_LEG, _SHORTEST_LEG, _LONGEST_LEG = 8, 6, 40  # steps between two comparisons of the runs
_FAIR_LEG = 100  # the same for starts that the user asked for
_WIDEST = 64
_OPTIMISM = 4.0  # a run may keep up its pace for this many times its length
_SAME = 3e-3  # relative distance within which two runs have found the same optimum
_NEAR_BOUND, _FAR_FROM_BOUND = 5e-3, 0.15
_RIVAL = 3.0  # a run that ends within this factor of the best shows another real optimum
_WIDE = 0.05
_ROUNDING = 1e-6
_SLOW = 4e-5  # relative decrease per step that is not worth overtime
_MAX_STARTS = 200
_BASE, _PER_UNKNOWN = 350, 4  # evaluations


@dataclass(frozen=True)
class Schedule:
    """The rules of a race.

    Attributes
    ----------
    starts : int or None
        How many starts to try; None decides by agreement and by `budget`.
    width : int
        How many runs go on side by side, and how many must agree where none disagrees.
    budget : float
        Evaluations after which no new start is begun.
    fewest : int
        How many starts to try even if they agree, while the lower bound is far.
    tol, heat_tol : float
        The tolerance for the winner, and that for runs while they compete.
    legs : bool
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
    heat_tol: float
    max_iter: int
    legs: bool
    impatient: bool
    bound: float = 0.0
    unit: float = 0.0
    required: float = np.inf
    patience: float = 6.0
    ceiling: float = np.inf

    @classmethod
    def of(cls, design: Design, options: Options, legs: bool, unit: float = 0.0) -> Schedule:
        count = len(design.scale)
        states = max(m.form.plant.nstates + m.form.controller.order for m in design.models)
        # Evaluations of large plants are dear, and their optima are not more numerous.
        budget = (_BASE + _PER_UNKNOWN * min(count, 100)) / (1 + (states / 90) ** 2)
        if unit:  # the abscissa is cheap to evaluate, and has many local minima
            budget *= 2
        starts = None if options.random_starts is None else 1 + options.random_starts
        tol = options.tol or _DEFAULT_TOL
        impatient = options.tol is None and options.max_iter is None
        return cls(
            starts if count else 1,
            3 if states <= 100 else 2,
            budget,
            _fewest_starts(design) if legs else 0,
            tol,
            _HEAT_TOL if legs and impatient and starts != 1 else tol,
            _DEFAULT_MAX_ITER if options.max_iter is None else options.max_iter,
            legs,
            impatient,
            design.lower_bound if legs else 0.0,
            unit,
        )

    def leg(self, run: Run) -> int:
        """Return how many steps a run takes before it is compared again."""
        left = self.max_iter - run.nit
        if not self.legs:
            return left
        if self.starts is not None:
            return min(left, _FAIR_LEG)
        return min(left, _LONGEST_LEG, max(_SHORTEST_LEG, run.nit // 3) if run.nit else _FIRST_LEG)

    def has_room(self, runs: Sequence[Run]) -> bool:
        """Whether another start should begin now."""
        live = sum(run.status is None for run in runs)
        if self.starts is not None:
            return len(runs) < self.starts and not (live and len(runs) % _WIDEST == 0)
        return live < self.width and len(runs) < _MAX_STARTS and self._wants_start(runs)

    def ready(self, runs: Sequence[Run]) -> list[int]:
        """Return the runs to advance. A derived start waits for those that it may come from."""
        live = [index for index, run in enumerate(runs) if run.status is None]
        waiting = {k for k in live if runs[k].draw is not None and runs[k].start in DERIVED}
        if self.starts is None and any(run.status and run.fun < np.inf for run in runs):
            return live
        return [index for index in live if index not in waiting] or live

    def _wants_start(self, runs: Sequence[Run]) -> bool:
        if len(runs) < self.width:
            return True
        best = min(runs, key=lambda run: run.rank)
        spent = sum(run.nfev for run in runs) / self.budget
        if best.rank[:2] >= (0, self.required):
            alike = [abs(run.violation - best.violation) <= _SAME * best.violation for run in runs]
            if 0 < best.rank[0] < np.inf and sum(alike) >= 4 * self.width:
                return False
            return spent < self.patience and len(runs) < 6 * self.patience
        if best.fun <= self.bound * (1 + _NEAR_BOUND) and self.bound:
            return False
        is_far = best.fun > self.bound * (1 + _FAR_FROM_BOUND)
        if len(runs) < (self.fewest if is_far else min(self.fewest, self.width + 1)):
            return spent < 2
        # Starts of one informed kind are alike, so they count once.
        hopeful = {
            index if run.start == RANDOM else run.start.split()[0]
            for index, run in enumerate(runs)
            if run.start not in (PERTURBED, HIGH_GAIN)
            and (not run.status or self._agrees(run, best))
        }
        rivals = sum(
            self._agrees(run, best, _RIVAL - 1) and not self._agrees(run, best)
            for run in runs
            if run.status and run.start not in DERIVED
        )
        needed = self.width + min(rivals, 2) if is_far else 2 + min(rivals, 1)
        return len(hopeful) < needed and spent < 1

    def verdict(self, index: int, runs: Sequence[Run]) -> Status | None:
        """Return why a paused run should end, or None if it should go on."""
        run = runs[index]
        is_fair = self.starts is not None
        if is_fair:  # with later starts out of sight, asking for more can only add to the search
            runs = runs[: index + 1]
        best = min(runs, key=lambda other: other.rank)
        if self.legs and run.fun == np.inf:
            return Status.OUTSIDE if best.rank[0] == 0 or self.ceiling < np.inf else None
        if run.nit >= self.max_iter or not self.legs:
            return Status.MAX_ITER
        spent = sum(other.nfev for other in ([run] if is_fair else runs)) / self.budget
        recent = [step for step in run.history if step.serious][-self.leg(run) - 1 :]
        if run.rank[0] > 0:
            pace = _pace([step.violation for step in recent])
            hopeless = pace * _OPTIMISM * run.nit < 1 and run is not best
            return Status.OUTPACED if hopeless else None
        pace = _pace([step.fun for step in recent])
        reach = _OPTIMISM * min(run.nit, _LONGEST_LEG)
        if run.fun * np.exp(-pace * reach) > self.ceiling:
            return Status.OUTPACED
        if run is best:
            is_slow = pace < _SLOW * spent**3 and spent > 1
            return Status.SLOW if self.impatient and (is_slow or self.is_global(run)) else None
        if best.fun <= 0:  # a relative pace means nothing here
            return None
        # The more starts agree on the best value, the less likely it is to be beaten.
        if not is_fair:
            reach /= max(spent**2, sum(self._agrees(other, best) for other in runs), 1)
        if max(run.fun * np.exp(-pace * reach), self.bound) > best.fun * (1 - _SAME):
            return Status.OUTPACED
        return None

    def is_global(self, run: Run) -> bool:
        is_at_bound = self.bound * (1 - _ROUNDING) <= run.fun <= self.bound * (1 + GLOBAL)
        return self.bound > 0 and run.rank[0] == 0 and is_at_bound

    def disagree(self, runs: Sequence[Run], winner: Run) -> bool:
        """Whether the starts ended so far apart that further ones might well do better."""
        if self.bound and winner.fun <= self.bound * (1 + 2 * _NEAR_BOUND):
            return False
        own = [run for run in runs if run.start not in DERIVED and run.fun < np.inf]
        far = sum(not self._agrees(run, winner, _WIDE) for run in own)
        return bool(far >= max(sum(self._agrees(run, winner, 3 * _SAME) for run in own), 1))

    def _agrees(self, run: Run, best: Run, share: float = _SAME) -> bool:
        return run.rank[0] == 0 and run.fun - best.fun <= share * (abs(best.fun) + self.unit)


def _fewest_starts(design: Design) -> int:
    """Structure brings local optima, which several starts may well agree on."""
    blocks = design.unknowns.blocks
    if len(blocks) == 1 and is_general(blocks[0]):
        return 4
    return 9 if len(design.scale) <= 4 else 12


def _pace(values: Sequence[float]) -> float:
    """Return the mean fall of the logarithm per step, over the later half of the values."""
    values = values[len(values) // 2 :]
    if len(values) < 2 or not min(values) > 0:
        return np.inf
    return abs(np.log(values[0] / values[-1])) / (len(values) - 1)
