"""What `evaluate` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._storage import stored
from .._typing import Array
from ..diagram._display import Table, aligned, html_tables
from ._canvas import frequency_unit
from ._goal_plot import plot_goals
from ._goal_report import GoalReport, goal_table


@stored("goal values")
@dataclass(frozen=True, eq=False, repr=False)
class GoalValues:
    """Goals on a loop as it is. It prints a table of them."""

    _goals: tuple[GoalReport, ...]
    _models: int
    _notes: tuple[str, ...] = ()
    _Hz: bool | None = None

    @property
    def values(self) -> Array:
        """The value of each goal, on the worst of its models. At most 1 means met."""
        return np.array([goal.value for goal in self._goals])

    def plot(self, ax: Any = None, *, Hz: bool | None = None) -> ct.ControlPlot:
        """Draw each goal against its bound; `ax` holds one matplotlib axes for each.

        `Hz` chooses the unit of frequency; by default that of the table.
        """
        return plot_goals(self._goals, self._models, frequency_unit(Hz, self._Hz), ax)

    def __repr__(self) -> str:
        return "\n".join([*self._notes, *aligned(self._table())])

    def _repr_html_(self) -> str:
        return html_tables(list(self._notes), self._table())

    def _table(self) -> Table:
        """Where nothing was tuned, no goal holds a design back."""
        rows = goal_table(self._goals, self._models > 1, frequency_unit(self._Hz))
        return [(*row[:4], *row[5:]) for row in rows]
