"""What `tradeoff` returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from ..._storage import stored
from ..._typing import Array
from ...diagram._display import Table, aligned, html_tables
from ...report._canvas import BOUND, FORBIDDEN, HEADROOM, painted, set_title
from ...report._tune_result import TuneResult


@stored("tradeoff")
@dataclass(frozen=True, eq=False, repr=False)
class Tradeoff:
    """The best gamma for each limit on a hard goal. It prints a table of them.

    Attributes
    ----------
    factors : array
        The values that the goal was allowed to reach, in the order in which they were given.
    values : array
        The verified gamma at each. It is infinite where the hard goals were not met, and NaN
        where the call was stopped before it got there.
    results : list
        What `tune` returns at each, or None where the value is NaN. The goal is divided by the
        factor there, so at most 1 still means met.
    """

    factors: Array
    values: Array
    results: list[TuneResult | None]
    _relaxed: tuple[int, ...]
    _title: str

    def plot(self, ax: Any = None) -> ct.ControlPlot:
        """Draw gamma against the factor, and shade where no design was found.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default in a new figure.
        """
        return painted(ax, self._draw)

    def __repr__(self) -> str:
        return "\n".join([self._heading(), *aligned(self._table())])

    def _repr_html_(self) -> str:
        return html_tables([self._heading()], self._table())

    def _heading(self) -> str:
        return f"The limit of {self._title} against gamma"

    def _table(self) -> Table:
        rows = [("factor", "gamma", "price")]
        for factor, value, result in zip(self.factors, self.values, self.results, strict=True):
            cells = "not reached" if result is None else "not met", ""
            if result is not None and value < np.inf:
                cells = f"{value:#.5g}", f"{result.prices[list(self._relaxed)].sum():.3g}"
            rows.append((f"{factor:.4g}", *cells))
        return rows

    def _draw(self, panel: Axes) -> None:
        order = np.argsort(self.factors)
        factors, values = self.factors[order], self.values[order]
        is_met = np.isfinite(values)
        panel.plot(factors[is_met], values[is_met], "o-")
        for axis, shown in ("xscale", factors), ("yscale", values[is_met]):
            if len(shown) and 0 < HEADROOM * shown.min() < shown.max():
                panel.set(**{axis: "log"})
        if factors[0] <= 1 <= factors[-1]:
            panel.axvline(1, label="as posed", **BOUND)
        if len(missed := factors[values == np.inf]):
            on_axis = panel.get_xaxis_transform()
            panel.plot(missed, 0 * missed, "x", color="C3", transform=on_axis, clip_on=False)
            panel.update_datalim(np.c_[missed, missed], updatey=False)
            panel.autoscale_view()
            limits = panel.get_xlim()
            panel.axvspan(limits[0], missed.max(), label="no design found", **FORBIDDEN)
            panel.set_xlim(limits)
        panel.set(xlabel="Value that the goal may reach", ylabel="Largest soft value")
        set_title(panel, self._title, width=70)
