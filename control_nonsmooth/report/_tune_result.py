"""What `tune` returns: a result with a value, a row and a plot for each goal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct

from .._storage import stored
from .._typing import Array
from ..diagram._display import Table
from ._canvas import FrequencyUnit
from ._goal_plot import plot_goals
from ._goal_report import GoalReport, goal_table
from ._info import VIOLATION, Info
from ._plain_systems import restored, storable
from ._result import Result


@stored("tune info", save=storable, restore=restored)
@dataclass(frozen=True, kw_only=True)
class TuneInfo(Info):
    """The `Info` of `tune`. `soft` and `hard` are those of the result."""

    soft: Array
    hard: Array


@stored("tune result", save=storable, restore=restored)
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

    def _tables(self, unit: FrequencyUnit) -> list[Table]:
        return [goal_table(self._goals, len(self._solution.loops) > 1, unit)]

    def _signals(self) -> list[str]:
        return list(dict.fromkeys(name for goal in self._goals for name in goal.at))

    @property
    def _objective(self) -> str:
        return "largest soft value" if len(self.soft) else VIOLATION

    def _plot_design(self, ax: Any, unit: FrequencyUnit) -> ct.ControlPlot:
        if not all(goal.charts for goal in self._goals):  # an unstable loop's goals have no values
            return super()._plot_design(ax, unit)
        return plot_goals(self._goals, len(self._solution.loops), unit, ax)
