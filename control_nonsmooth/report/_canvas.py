"""What every plot shares: python-control's style, the axes, and titles that are plain text."""

from __future__ import annotations

import contextlib
import textwrap
from collections.abc import Callable
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from .._typing import Array
from ..systems._threads import quiet_single_thread

BOUND: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 1}
FORBIDDEN: dict[str, Any] = {"color": "C3", "alpha": 0.12, "linewidth": 0}
MAX_LEGEND = 8
_PANEL, _ALONE = (4.2, 3.1), (6.4, 4.2)  # inches


def shade_unmeasured(panel: Axes, measured: tuple[float, float]) -> None:
    """Mark the frequencies in view that lie beyond the data, where the curves are their trend."""
    left, right = panel.get_xlim()
    label: str | None = "not measured"
    for low, high in (left, measured[0]), (measured[1], right):
        if high > 1.01 * low:
            panel.axvspan(low, high, color="0.5", alpha=0.2, linewidth=0, label=label)
            label = None
    panel.set_xlim(left, right)


def control_style() -> contextlib.AbstractContextManager[Any]:
    return plt.rc_context(ct.config.defaults["ctrlplot.rcParams"])


def as_axes(ax: Any, count: int) -> Array:
    """Return a 2-D array of at least `count` axes: the user's, or those of a new figure."""
    if ax is not None:
        axes = np.atleast_2d(np.array(ax, dtype=object))
        if axes.size < count or not all(isinstance(item, Axes) for item in axes.flat):
            wanted = f"hold {count} matplotlib axes, one for each goal"
            raise ValueError(f"ax must {wanted if count > 1 else 'be a matplotlib Axes'}")
        return axes
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    size = (_PANEL[0] * columns, _PANEL[1] * rows) if count > 1 else _ALONE
    axes = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained")[1]
    for unused in axes.flat[count:]:
        unused.set_visible(False)
    return axes


def painted(paint: Callable[[Axes], None], ax: Any) -> ct.ControlPlot:
    """Return the plot of one panel, with a grid and a legend."""
    with control_style(), quiet_single_thread():
        axes = as_axes(ax, 1)[:1, :1]
        panel = axes[0, 0]
        known = len(panel.lines)
        paint(panel)
        panel.grid(True, alpha=0.3)
        lines, legends = np.empty((2, 1, 1), dtype=object)
        lines[0, 0] = panel.lines[known:]
        if panel.get_legend_handles_labels()[0]:
            legends[0, 0] = panel.legend(fontsize="small")
    return ct.ControlPlot(lines, axes, legend=legends)


def set_title(panel: Axes, *lines: str, width: int = 44) -> None:
    """Set a title that may hold users' names, which must not be read as formulas."""
    text = "\n".join(textwrap.fill(line, width) for line in lines)
    panel.set_title(text.replace("$", r"\$"), fontsize="medium", usetex=False)
