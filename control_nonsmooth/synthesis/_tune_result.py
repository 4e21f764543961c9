"""What `tune` returns: a result with a value, a row and a plot for each goal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..goals._chart import Chart
from ..goals._measure import Verdict
from ..optimize._outcome import MET
from ..tunable._display import Table
from ._result import VIOLATION, Info, Result

_ACTIVE = 1e-3
_MAX_NAMED = 3


@dataclass(frozen=True)
class GoalReport:
    """One goal at the end of a design. The dicts are by model, and empty for an unstable loop."""

    key: str
    """Such as "hard[0]"."""
    title: str
    hard: bool
    verdicts: dict[int, Verdict]
    charts: dict[int, Chart] = field(repr=False)

    @property
    def value(self) -> float:
        return max((verdict.value for verdict in self.verdicts.values()), default=np.inf)

    @property
    def is_met(self) -> bool:
        return self.value <= 1 + MET

    def place(self, name_model: bool) -> str:
        """Say where the value is reached."""
        if not self.verdicts:
            return ""
        model = max(self.verdicts, key=lambda model: self.verdicts[model].value)
        place = self.verdicts[model].place
        if names := list(dict.fromkeys(f"{w:.3g}" for w in self.verdicts[model].frequencies)):
            place = f"{', '.join(names[:_MAX_NAMED])}{', ...' * (len(names) > _MAX_NAMED)} rad/s"
        return ": ".join(filter(None, [f"model {model}" * name_model, place]))


@dataclass(frozen=True, kw_only=True)
class TuneInfo(Info):
    """The `Info` of `tune`. `soft` and `hard` are those of the result."""

    soft: Array
    hard: Array


@dataclass(frozen=True, eq=False, repr=False)
class TuneResult(Result):
    """The `Result` of `tune`. It prints a table of the goals.

    Attributes
    ----------
    soft, hard : array
        The verified value of each goal, on the worst of its models. At most 1 means met.
    gamma : float
        The largest soft value, or 0 if there is none.
    """

    _quantity = "gamma"
    gamma: float
    soft: Array
    hard: Array
    _goals: tuple[GoalReport, ...]

    def _heading(self) -> list[str]:
        return super()._heading()[0 if len(self.soft) else 1 :]

    def _tables(self) -> list[Table]:
        return [_goal_table(self._goals, len(self._design.models) > 1)]

    @property
    def _objective(self) -> str:
        return "largest soft value" if len(self.soft) else VIOLATION

    def _plot_design(self, ax: Any) -> ct.ControlPlot:
        from ._goal_plot import plot_goals  # here, to keep importing the package quick

        if not all(goal.charts for goal in self._goals):  # an unstable loop's goals have no values
            return super()._plot_design(ax)
        return plot_goals(self._goals, len(self._design.models), ax)


def _goal_table(goals: Sequence[GoalReport], name_models: bool) -> Table:
    """Return a row for each goal. An active goal is one that holds the design back."""
    worst = max((goal.value for goal in goals if not goal.hard), default=0.0)
    rows = [("", "goal", "value", "met", "active", "worst at")]
    for goal in goals:
        level = 1.0 if goal.hard else worst
        is_active = goal.value >= level - _ACTIVE * abs(level)
        flags = "yes" if goal.is_met else "NO" if goal.hard else "no", "yes" if is_active else ""
        rows.append((goal.key, goal.title, f"{goal.value:#.5g}", *flags, goal.place(name_models)))
    return rows
