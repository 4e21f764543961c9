"""Draw each goal of a design against its bound."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._typing import Array
from ..measures._chart import DISK_MARGIN, Chart, Curves, Level, PoleMap
from ._canvas import (
    BOUND,
    FORBIDDEN,
    FrequencyUnit,
    against_one,
    draw,
    model_styles,
    painted,
    set_title,
    shade_errors,
    shade_unmeasured,
)
from ._goal_report import GoalReport, Spread
from ._member_plot import STYLES

_PHASES = (90, 45, 60, 30, 20, 10, 5, 2, 1, 120)  # degrees, in order of preference
_APART = 12.0  # ratio of sizes beyond which poles do not both show on one linear scale
_MAX_TICKS = 12
_DECADES = 4  # shown beyond the range in which a gain and its bound are close


def plot_goals(
    goals: Sequence[GoalReport], models: int, unit: FrequencyUnit, ax: Any
) -> ct.ControlPlot:
    return painted(ax, *(partial(_goal, goal, models, unit) for goal in goals))


def _goal(goal: GoalReport, models: int, unit: FrequencyUnit, panel: Axes) -> None:
    kind = type(next(iter(goal.charts.values())))
    charts: dict[int, Any] = {
        k: _in_unit(chart, unit) for k, chart in goal.charts.items() if type(chart) is kind
    }
    spread = goal.spread if goal.spread and goal.spread.worst else None
    styles = model_styles({k: goal.verdicts[k].value for k in charts}, models)
    for model, (label, style) in styles.items():
        if spread:
            label = f"{label or 'model 0'}, nominal"
        _draw_chart(panel, None if kind is Level else label, charts[model], model, **style)
        if kind is Curves and charts[model].errors is not None:
            shade_errors(panel, charts[model].points, charts[model].errors, style["color"])
    _BOUNDS[kind](panel, list(charts.values()))
    if kind is Level:
        ticks = list(charts)[:: 1 + len(charts) // _MAX_TICKS]
        panel.set(xlim=(min(charts) - 1, max(charts) + 1), xticks=ticks, xlabel="Model")
    elif kind is Curves and next(iter(charts.values())).axis == "frequency":
        panel.set_xlabel(unit.label)
        if bands := [chart.measured for chart in charts.values() if chart.measured]:
            shade_unmeasured(panel, bands, unit)
    if spread:
        _add_members(panel, spread, unit)
    state = f"{goal.value:.4g}, met" if goal.is_met else f"{against_one(goal.value)}, not met"
    set_title(panel, f"{goal.key}: {goal.title}", *([] if np.isnan(goal.value) else [state]))


def _in_unit(chart: Chart, unit: FrequencyUnit) -> Chart:
    if isinstance(chart, Curves) and chart.axis == "frequency":
        return replace(chart, points=chart.points / unit.size)
    return chart


def _draw_chart(panel: Axes, label: str | None, chart: Chart, model: int, **style: Any) -> None:
    if isinstance(chart, PoleMap):
        draw(panel, label, chart.poles.real, chart.poles.imag, "x", **style)
    elif isinstance(chart, Level):
        draw(panel, label, [model], [chart.value], "o", **style)
    elif chart.values.size:  # there are no curves without a stable loop
        draw(panel, label, chart.points, chart.values, **style)


def _add_members(panel: Axes, spread: Spread, unit: FrequencyUnit) -> None:
    """Add samples of an uncertain loop, and its worst case, to the plot of the nominal one."""
    limits, worst = panel.get_xlim(), spread.worst[0]
    for kind, chart in [*(("samples", chart) for chart in spread.samples), ("worst case", worst)]:
        _draw_chart(panel, kind, _in_unit(chart, unit), spread.model, **STYLES[kind])
    panel.set_xlim(limits)
    # The worst case must be in view, as far as that keeps the bound legible.
    if isinstance(worst, Level) or (isinstance(worst, Curves) and worst.axis == "time"):
        shown = np.append(panel.get_ylim(), getattr(worst, "values", getattr(worst, "value", 0)))
        panel.set_ylim(np.nanmin(shown), np.nanmax(shown) + 0.02 * np.ptp(panel.get_ylim()))


def _curve_bounds(panel: Axes, every: list[Curves]) -> None:
    # The bound is the same for every model; their grids together cover every curve.
    points, order = np.unique(np.concatenate([chart.points for chart in every]), return_index=True)
    lower, upper = (
        np.concatenate([_finite(getattr(chart, side), chart.points) for chart in every])[order]
        for side in ("lower", "upper")
    )
    first = every[0]
    if first.axis == "frequency":
        panel.set(xscale="log", yscale="log")
        limits = _gain_limits(every)
    else:
        panel.set_xlabel("Time [s]")
        shown = np.concatenate([lower, upper, *(chart.values.ravel() for chart in every)])
        if first.target is not None:
            panel.plot(first.points, first.target, **BOUND)
            shown = np.append(shown, first.target)
        low, high = np.nanmin(shown), np.nanmax(shown)
        limits = low - 0.08 * (high - low or 1), high + 0.08 * (high - low or 1)
    for bound, edge in (lower, limits[0]), (upper, limits[1]):
        if np.isfinite(bound).any():
            panel.plot(points, bound, **BOUND)
            panel.fill_between(points, np.clip(bound, *limits), edge, **FORBIDDEN)
    panel.set(ylabel=first.quantity, ylim=limits)
    panel.margins(x=0)
    if first.quantity == DISK_MARGIN:
        _add_classical_margins(panel, float(np.nanmax(lower)))


def _add_classical_margins(panel: Axes, bound: float) -> None:
    """Label the disk margins on the right with the gain and phase margins that they imply."""
    low, high = panel.get_ylim()
    lowest = min(np.nanmin(np.asarray(line.get_ydata(), float)) for line in panel.get_lines())
    panel.set_ylim(max(low, min(bound, lowest) / 2), min(high, max(4.0, 2 * bound)))
    low, high = panel.get_ylim()
    sizes = [bound]
    for size in 2 * np.tan(np.radians(_PHASES) / 2):
        if low < size < high and min(abs(np.log(size / np.array(sizes)))) > np.log(high / low) / 12:
            sizes.append(size)
    labels = []
    for size in sizes:
        gain = f"{20 * np.log10((2 + size) / (2 - size)):.3g}" if size < 1.999 else "\N{INFINITY}"
        labels.append(f"{gain} dB, {np.degrees(2 * np.arctan(size / 2)):.3g}\N{DEGREE SIGN}")
    right = panel.secondary_yaxis("right")
    right.set_yticks(sizes, labels, fontsize="small")
    right.set_yticks([], minor=True)
    right.set_ylabel("Gain [dB] and phase [deg] margins")


def _finite(bound: Array | None, points: Array) -> Array:
    """Return a bound with NaN, which is not drawn, where there is none."""
    if bound is None:
        return np.full(len(points), np.nan)
    return np.where(np.isfinite(bound), bound, np.nan)


def _gain_limits(charts: Sequence[Curves]) -> tuple[float, float]:
    """Return limits that show where gains come near their bound, and a few decades around."""
    pairs = [np.zeros((2, 0))]
    for chart in charts:
        for bound, column in (chart.lower, -1), (chart.upper, 0):
            if bound is not None:
                # Without a loop, what matters of a bound is where it is near 1.
                gain = chart.values[:, column] if chart.values.size else np.ones(len(bound))
                pairs.append(np.array([gain, _finite(bound, chart.points)]))
    gains, bounds = np.hstack(pairs)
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


def _pole_region(panel: Axes, charts: list[PoleMap]) -> None:
    region, poles = charts[0], np.concatenate([chart.poles for chart in charts])
    binding = abs(_binding(poles, region))
    if not len(binding):
        limits = region.min_decay, region.max_frequency
        binding = np.array([limit for limit in limits if 0 < limit < np.inf] or [1.0])
    near = max(binding.min(), region.min_decay) or binding.max() or 1.0
    far = max(binding.max(), near)
    # Other poles show if that still resolves the binding ones; a logarithmic scale resolves all.
    sizes = np.append(abs(poles), region.max_frequency)
    reach = 1.15 * sizes[sizes <= max(3 * far, 0.5 * _APART * near)].max(initial=max(far, 2 * near))
    if far > _APART * near:
        panel.set_xscale("symlog", linthresh=10 ** np.ceil(np.log10(near)))
        panel.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(near)))
        reach *= 1.5
    if beyond := int((np.maximum(abs(poles.real), abs(poles.imag)) > reach).sum()):
        note = f"{beyond} more pole{'s' * (beyond > 1)}, up to {abs(poles).max():.3g} rad/s"
        panel.text(0.02, 0.02, note, transform=panel.transAxes, fontsize="small")

    deepest = min(region.max_frequency, 2 * reach)
    depth = np.union1d(np.linspace(0, 1, 400), np.geomspace(1e-2 * near / reach, 1, 200))
    depth = region.min_decay + (deepest - region.min_decay) * depth
    height = np.sqrt(np.maximum(min(region.max_frequency, 4 * reach) ** 2 - depth**2, 0))
    if region.min_damping:
        height = np.minimum(height, depth * np.tan(np.arccos(region.min_damping)))
    x, y = -np.r_[depth, depth[::-1], depth[0]], np.r_[height, -height[::-1], height[0]]
    # A frame with the region as a hole, which runs the other way round.
    frame = 5 * reach * np.array([[1, -1, -1, 1, 1], [1, 1, -1, -1, 1]])
    panel.fill(np.r_[frame[0], x[::-1]], np.r_[frame[1], y[::-1]], **FORBIDDEN)
    panel.plot(x, y, **BOUND)
    right = max(0.15 * min(reach, _APART * near), 1.15 * poles.real.max(initial=0))
    panel.set(xlim=(-reach, right), ylim=(-reach, reach), xlabel="Real", ylabel="Imaginary")


def _binding(poles: Array, region: PoleMap) -> Array:
    """Return the poles that come nearest to a limit, and all that are past one."""
    decay, size = np.maximum(-poles.real, 1e-100), abs(poles)
    demands = np.maximum(region.min_decay, region.min_damping * size) / decay
    demands = np.maximum(demands, size / region.max_frequency)
    if not demands.any():  # the goal is stability alone
        demands = 1 / decay / (1 / decay).max(initial=0)
    return poles[demands >= 0.95 * min(demands.max(initial=0), 1)]


def _level_bound(panel: Axes, charts: list[Level]) -> None:
    upper = charts[0].upper
    shown = [0.0, upper, *(chart.value for chart in charts if np.isfinite(chart.value))]
    top = max(shown) + 0.2 * np.ptp(shown)
    panel.axhline(upper, **BOUND)
    panel.axhspan(upper, top, **FORBIDDEN)
    panel.set(ylim=(1.1 * min(shown), top), ylabel=charts[0].quantity)


_BOUNDS: dict[type, Any] = {Curves: _curve_bounds, PoleMap: _pole_region, Level: _level_bound}
