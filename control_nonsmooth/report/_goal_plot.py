"""Draw each goal of a design against its bound."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._typing import Array
from ..measures._chart import Curves, Level, PoleMap
from ._canvas import (
    BOUND,
    FORBIDDEN,
    MAX_LEGEND,
    as_axes,
    control_style,
    set_title,
    shade_unmeasured,
)
from ._goal_report import GoalReport

_DECADES = 4  # shown beyond the range in which a gain and its bound are close


def plot_goals(goals: Sequence[GoalReport], models: int, ax: Any) -> ct.ControlPlot:
    with control_style():
        axes = as_axes(ax, len(goals))
        lines = np.empty(axes.shape, dtype=object)
        legends = np.full(axes.shape, None, dtype=object)
        for position, where in enumerate(np.ndindex(axes.shape)):
            if position >= len(goals):
                lines[where] = []
                continue
            goal, panel = goals[position], axes.flat[position]
            kind = type(next(iter(goal.charts.values())))
            lines[where] = _PAINTERS[kind](panel, goal.charts)
            state = "met" if goal.is_met else "not met"
            set_title(panel, f"{goal.key}: {goal.title}", f"{goal.value:.4g}, {state}")
            if 1 < models <= MAX_LEGEND and kind is not Level:
                legends[where] = panel.legend(fontsize="small")
    return ct.ControlPlot(lines, axes, legend=legends if models > 1 else None)


def _curves(panel: Axes, charts: dict[int, Curves]) -> list[Line2D]:
    lines = []
    for model, chart in charts.items():
        own = panel.plot(chart.points, chart.values, color=f"C{model % 10}")
        own[0].set_label(f"model {model}")
        lines += own
    # The bound is the same for every model; their grids together cover every curve.
    every = list(charts.values())
    points, order = np.unique(np.concatenate([chart.points for chart in every]), return_index=True)
    lower, upper = (
        np.concatenate([_finite(getattr(chart, side), chart.points) for chart in every])[order]
        for side in ("lower", "upper")
    )
    first = every[0]
    if first.axis == "frequency":
        panel.set(xscale="log", yscale="log", xlabel="Frequency [rad/s]")
        limits = _gain_limits(every)
    else:
        panel.set_xlabel("Time [s]")
        shown = np.concatenate([lower, upper, *(chart.values.ravel() for chart in every)])
        if first.target is not None:
            lines += panel.plot(first.points, first.target, **BOUND)
            shown = np.append(shown, first.target)
        low, high = np.nanmin(shown), np.nanmax(shown)
        limits = low - 0.08 * (high - low or 1), high + 0.08 * (high - low or 1)
    for bound, edge in (lower, limits[0]), (upper, limits[1]):
        if np.isfinite(bound).any():
            lines += panel.plot(points, bound, **BOUND)
            panel.fill_between(points, np.clip(bound, *limits), edge, **FORBIDDEN)
    panel.set(ylabel=first.quantity, ylim=limits)
    panel.margins(x=0)
    if bands := [chart.measured for chart in every if chart.measured]:
        shade_unmeasured(panel, (max(low for low, _ in bands), min(high for _, high in bands)))
        panel.legend(fontsize="small", handles=panel.patches[-1:], labels=["not measured"])
    panel.grid(True, alpha=0.3)
    return lines


def _finite(bound: Array | None, points: Array) -> Array:
    """Return a bound with NaN, which is not drawn, where there is none."""
    if bound is None:
        return np.full(len(points), np.nan)
    return np.where(np.isfinite(bound), bound, np.nan)


def _gain_limits(charts: Sequence[Curves]) -> tuple[float, float]:
    """Return limits that show where gains come near their bound, and a few decades around."""
    gains = np.concatenate([chart.values[:, -1 if chart.upper is None else 0] for chart in charts])
    bounds = np.concatenate(
        [
            _finite(chart.lower if chart.upper is None else chart.upper, chart.points)
            for chart in charts
        ]
    )
    shown = np.concatenate([bounds, *(chart.values.ravel() for chart in charts)])
    shown = shown[(shown > 0) & (shown < np.inf)]
    if not len(shown):
        return 0.1, 10.0
    low, high = shown.min(), shown.max()
    with np.errstate(all="ignore"):
        distance = abs(np.log10(gains / bounds))
    if (usable := np.isfinite(distance)).any():
        close = usable & (distance <= distance[usable].min() + 0.5)
        close = np.concatenate([gains[close], bounds[close]])
        low = max(low, close.min() / 10 ** (_DECADES / 2))
        high = min(high, close.max() * 10 ** (_DECADES / 2))
    return low / 1.5, high * 1.5


def _poles(panel: Axes, charts: dict[int, PoleMap]) -> list[Line2D]:
    lines = []
    for model, chart in charts.items():
        poles, color = chart.poles, f"C{model % 10}"
        lines += panel.plot(poles.real, poles.imag, "x", color=color, label=f"model {model}")
    region = next(iter(charts.values()))
    sizes: Array = abs(np.concatenate([chart.poles for chart in charts.values()]))
    # A far pole that no limit concerns would hide the others.
    reach = min(float(sizes.max()), 30 * max(float(np.median(sizes)), region.min_decay))
    if region.max_frequency < 3 * sizes.max():
        reach = max(sizes.max(), region.max_frequency)
    reach = 1.15 * max(reach, region.min_decay) or 1.0

    depth = np.linspace(region.min_decay, min(region.max_frequency, 2 * reach), 400)
    height = np.sqrt(np.maximum(min(region.max_frequency, 4 * reach) ** 2 - depth**2, 0))
    if region.min_damping:
        height = np.minimum(height, depth * np.tan(np.arccos(region.min_damping)))
    x, y = -np.r_[depth, depth[::-1], depth[0]], np.r_[height, -height[::-1], height[0]]
    # A frame with the region as a hole, which runs the other way round.
    frame = 5 * reach * np.array([[1, -1, -1, 1, 1], [1, 1, -1, -1, 1]])
    panel.fill(np.r_[frame[0], x[::-1]], np.r_[frame[1], y[::-1]], **FORBIDDEN)
    lines += panel.plot(x, y, **BOUND)
    right = max(0.15 * reach, 1.15 * max(chart.poles.real.max() for chart in charts.values()))
    panel.set(xlim=(-reach, right), ylim=(-reach, reach), xlabel="Real", ylabel="Imaginary")
    panel.grid(True, alpha=0.3)
    return lines


def _levels(panel: Axes, charts: dict[int, Level]) -> list[Line2D]:
    lines = []
    for model, chart in charts.items():
        lines += panel.plot([model], [chart.value], "o", color=f"C{model % 10}")
    first = next(iter(charts.values()))
    shown = [0.0, first.upper, *(chart.value for chart in charts.values())]
    top = max(shown) + 0.2 * np.ptp(shown)
    lines.append(panel.axhline(first.upper, **BOUND))
    panel.axhspan(first.upper, top, **FORBIDDEN)
    panel.set(xlim=(min(charts) - 1, max(charts) + 1), ylim=(1.1 * min(shown), top))
    panel.set(xticks=list(charts), xlabel="Model", ylabel=first.quantity)
    panel.grid(True, alpha=0.3)
    return lines


_PAINTERS: dict[type, Any] = {Curves: _curves, PoleMap: _poles, Level: _levels}
