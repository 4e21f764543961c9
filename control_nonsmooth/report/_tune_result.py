"""What `tune` returns: a result with a value, a row and a plot for each goal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._storage import stored
from .._typing import Array
from ..diagram._display import Table
from ..search.priorities._prices import unknown_prices
from ._binding import binding_places, model_table, values_by_model
from ._canvas import FrequencyUnit, frequency_unit
from ._goal_plot import plot_goals
from ._goal_report import GoalReport, goal_table
from ._info import VIOLATION, Info
from ._plain_systems import restored, storable
from ._result import Result


def _with_conflict(state: dict[str, Any]) -> dict[str, Any]:
    """An earlier release did not look for one, so all that its design misses is suspect."""
    missed = np.flatnonzero((state["hard"] > 1) & (state["hard"] < np.inf))
    return {"conflict": tuple(missed.tolist())} | restored(state)


@stored("tune info", save=storable, restore=_with_conflict)
@dataclass(frozen=True, kw_only=True)
class TuneInfo(Info):
    """The `Info` of `tune`. `soft` and `hard` are those of the result.

    Attributes
    ----------
    conflict : tuple of int
        The indices of a smallest set of hard goals that were not met together; empty on success.
        If the search for it was cut short, as `message` says, all those that the design misses.
    """

    soft: Array
    hard: Array
    conflict: tuple[int, ...] = ()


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
    _prices: Array | None = None
    """None in a result of an earlier release, which prints as it did."""
    _price_notes: tuple[str, ...] = ()

    @property
    def table(self) -> Array:
        """The values as an array [goal, model], soft goals first; NaN where one does not apply."""
        return values_by_model(self._goals, len(self._solution.loops))

    @property
    def prices(self) -> Array:
        """For each hard goal, the percent that gamma falls per percent of slack.

        It is 0 for an inactive goal. It is NaN for an active one where no price is defined: if the
        hard goals were not met, or else for a reason that the printed result gives.
        """
        return unknown_prices(self.hard).values if self._prices is None else self._prices.copy()

    def _heading(self) -> list[str]:
        gamma, *rest = super()._heading()
        if not len(self.soft):
            return rest
        if self._prices is None or not self.info.success:
            return [gamma, *rest]
        unit, count = frequency_unit(self._solution.Hz), len(self._solution.loops)
        message = " ".join([rest[0], *self._price_notes])
        return [f"{gamma}, set by {binding_places(self._goals, count, unit)}", message, *rest[1:]]

    def _tables(self, unit: FrequencyUnit) -> list[Table]:
        count = len(self._solution.loops)
        rows = goal_table(self._goals, count > 1, unit)
        if self._prices is None:
            return [rows]
        if self.info.success and len(self.soft) and len(self.hard):
            prices = ["price", *[""] * len(self.soft), *(f"{price:.3g}" for price in self._prices)]
            rows = [(*row[:-1], price, row[-1]) for row, price in zip(rows, prices, strict=True)]
        return [rows, model_table(self._goals, count)] if count > 1 else [rows]

    def _signals(self) -> list[str]:
        return list(dict.fromkeys(name for goal in self._goals for name in goal.at))

    @property
    def _objective(self) -> str:
        return "largest soft value" if len(self.soft) else VIOLATION

    def _plot_design(self, ax: Any, unit: FrequencyUnit) -> ct.ControlPlot:
        if not all(goal.charts for goal in self._goals):  # an unstable loop's goals have no values
            return super()._plot_design(ax, unit)
        return plot_goals(self._goals, len(self._solution.loops), unit, ax)
