"""Each goal at the end of a design, and the table of them all."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._storage import stored
from .._typing import Array
from ..diagram._display import Table
from ..goals._use import AppliedGoal
from ..measures._chart import Chart
from ..measures._measure import Measure, Verdict
from ..search.priorities._prices import ACTIVE
from ._canvas import FrequencyUnit

_ROUNDING = 1e-10  # a value that is 1 by structure may be computed this far above
_MAX_NAMED = 3


@stored("goal spread")
@dataclass(frozen=True)
class Spread:
    """A goal on an uncertain set: the proved bound, and the worst `member` of the worst `model`."""

    bound: float
    model: int
    member: str
    worst: tuple[Chart, ...] = field(repr=False)
    samples: tuple[Chart, ...] = field(repr=False)


@stored("goal report")
@dataclass(frozen=True)
class GoalReport:
    """One goal at the end of a design. The dicts are by model, and empty for an unstable loop."""

    key: str
    """Such as "hard[0]"."""
    title: str
    hard: bool
    verdicts: dict[int, Verdict]
    charts: dict[int, Chart] = field(repr=False)
    spread: Spread | None = None
    at: tuple[str, ...] = ()
    """The signals at which it measures a loop."""
    shared_by: tuple[int, ...] = ()
    """For a goal on the parameters alone, the models for which its one verdict stands."""

    @property
    def value(self) -> float:
        value = max((own.value for own in self.verdicts.values()), key=_rank, default=np.inf)
        return 1.0 if 1 < value <= 1 + _ROUNDING else value

    @property
    def is_met(self) -> bool:
        return self.value <= 1

    def place(self, name_model: bool, unit: FrequencyUnit) -> str:
        """Say where the value is reached."""
        if not self.verdicts:
            return ""
        model = max(self.verdicts, key=lambda model: _rank(self.verdicts[model].value))
        place = self.verdicts[model].place
        if names := list(dict.fromkeys(map(unit.number, self.verdicts[model].frequencies))):
            more = ", ..." if names[_MAX_NAMED:] else ""
            place = f"{', '.join(names[:_MAX_NAMED])}{more} {unit.name}"
        member = self.spread.member if self.spread else ""
        name_model = name_model and not self.shared_by
        return ": ".join(filter(None, [f"model {model}" if name_model else "", member, place]))


def _rank(value: float) -> float:
    """Undecided, which is NaN, is worse than any value but that of an unstable loop."""
    return float(np.finfo(float).max) if np.isnan(value) else value


def goal_reports(
    uses: Sequence[AppliedGoal], found: Iterable[tuple[Measure | None, Verdict]]
) -> tuple[GoalReport, ...]:
    """Return a report for each goal, from what was `found` for each use; it may be empty."""
    reports = {
        use.key: GoalReport(use.key, repr(use.goal), use.hard, {}, {}, at=use.at) for use in uses
    }
    for use, (measure, verdict) in zip(uses, found, strict=False):
        reports[use.key].verdicts[use.model] = verdict
        reports[use.key].charts[use.model] = use.chart(measure)
    return tuple(reports.values())


def are_active(goals: Sequence[GoalReport], values: Array) -> Array:
    """Tell which values, in a row for each goal, are at their limit or at the largest soft one."""
    worst = max((goal.value for goal in goals if not goal.hard), default=0.0)
    levels = (1.0 if goal.hard else worst for goal in goals)
    return values >= np.array([[level - ACTIVE * abs(level)] for level in levels])


def goal_table(goals: Sequence[GoalReport], name_models: bool, unit: FrequencyUnit) -> Table:
    """Return a row for each goal. An active goal is one that holds the design back."""
    active = are_active(goals, np.array([[goal.value] for goal in goals]))
    rows = [("", "goal", "value", "met", "active", "worst at")]
    for goal, (is_active,) in zip(goals, active, strict=True):
        flags = "yes" if goal.is_met else "NO" if goal.hard else "no", "yes" if is_active else ""
        rows.append(
            (goal.key, goal.title, f"{goal.value:#.5g}", *flags, goal.place(name_models, unit))
        )
    if any(goal.spread for goal in goals):
        bounds = [goal.spread.bound if goal.spread else np.inf for goal in goals]
        proved = ["proved", *(f"{bound:#.5g}" if bound < np.inf else "no" for bound in bounds)]
        return [(*row[:-1], cell, row[-1]) for row, cell in zip(rows, proved, strict=True)]
    return rows
