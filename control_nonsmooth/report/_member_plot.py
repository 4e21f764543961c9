"""Draw an uncertain system: the nominal member, some samples, and the worst case."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .._storage import stored
from ..design._design import Design
from ..design._options import Options
from ..diagram._tunable import Tunable
from ..diagram.uncertainty._members import at_nominal, random_values
from ..measures._chart import Chart, Curves, Level, PoleMap
from ..robust._study import for_members
from ..systems._loop import HasPoles
from ..systems._realization import IllPosedLoop
from ._canvas import BOUND, FORBIDDEN, painted, set_title
from ._plain_systems import restored, storable

SAMPLES = 12
_POINTS = 400
_STYLES: dict[str, dict[str, Any]] = {
    "samples": {"color": "0.7", "linewidth": 0.7, "zorder": 1},
    "nominal": {"color": "C0", "zorder": 3},
    "worst case": {"color": "C3", "zorder": 2.5},
}


def _with_lists(state: dict[str, Any]) -> dict[str, Any]:
    return storable({**state, "worst": [list(pair) for pair in state["worst"]]})


@stored("family", save=_with_lists, restore=restored)
@dataclass(frozen=True, eq=False)
class Family:
    """Uncertain loops with no tunables left, and the worst values with the index of their loop."""

    loops: Sequence[Tunable]
    worst: Sequence[Sequence[Any]]

    def members(self) -> Iterator[tuple[str, int, Tunable]]:
        rng, count = np.random.default_rng(0), max(SAMPLES // len(self.loops), 1)
        for model, loop in enumerate(self.loops):
            for values in random_values(loop, count, rng):
                yield "samples", model, at_nominal(loop, values)
            yield "nominal", model, at_nominal(loop)
        for model, values in self.worst:
            with contextlib.suppress(IllPosedLoop):
                yield "worst case", model, at_nominal(self.loops[model], values)


def plot_family(
    family: Family,
    about_plants: Mapping[str, Any],
    gains: bool,
    levels: Mapping[str, float],
    ax: Any,
) -> ct.ControlPlot:
    """Plot the members' `gains`, with lines at some `levels`; or else their poles, if they show."""
    kinds, models, systems = zip(*family.members(), strict=True)

    def paint(panel: Axes) -> None:
        design = Design.of(systems, for_members(Options(**about_plants), models, len(family.loops)))
        loops = [model.close(design.unknowns.x0) for model in design.models]
        pairs = [(kind, loop) for kind, loop in zip(kinds, loops, strict=True) if loop is not None]
        has_poles = all(isinstance(loop, HasPoles) for _, loop in pairs)
        (_poles if has_poles and not gains else partial(_gains, design, levels))(pairs, panel)

    return painted(paint, ax)


def add_members(panel: Axes, samples: Sequence[Chart], worst: Chart, model: int) -> list[Line2D]:
    """Add to the plot of a goal on the nominal loop."""
    lines: list[Line2D] = []
    for line in panel.lines:
        line.set_label(re.sub(r"^model \d+$", r"\g<0>, nominal", str(line.get_label())))
    limits = panel.get_xlim()
    for kind, chart in [*(("samples", chart) for chart in samples), ("worst case", worst)]:
        if isinstance(chart, Curves):
            lines += _draw(panel, kind, chart.points, chart.values)
        elif isinstance(chart, PoleMap):
            lines += _draw(panel, kind, chart.poles.real, chart.poles.imag, "x")
        elif isinstance(chart, Level):
            lines += _draw(panel, kind, [model], [chart.value], "o")
    panel.set_xlim(limits)
    # The worst case must be in view, as far as that keeps the bound legible.
    if isinstance(worst, Level) or (isinstance(worst, Curves) and worst.axis == "time"):
        shown = np.append(panel.get_ylim(), getattr(worst, "values", getattr(worst, "value", 0)))
        panel.set_ylim(np.nanmin(shown), np.nanmax(shown) + 0.02 * np.ptp(panel.get_ylim()))
    return lines


def _draw(panel: Axes, kind: str, *data: Any) -> list[Line2D]:
    lines = panel.plot(*data, **_STYLES[kind])
    if kind not in panel.get_legend_handles_labels()[1]:
        lines[0].set_label(kind)
    return lines


def _gains(design: Design, levels: Mapping[str, float], loops: list[Any], panel: Axes) -> None:
    low, high = np.array([model.band for model in design.models]).T
    period = design.models[0].form.plant.period
    low, high = np.median(low) / 10, np.pi / period if period else np.median(high) * 10
    shown = [np.array(list(levels.values()))]
    for kind, loop in loops:
        omega = loop.grid
        if loop.is_continuum:
            omega = np.union1d(omega, np.geomspace(low, high, _POINTS))
        omega = omega[(omega >= low) & (omega <= high)]
        shown.append(loop.gains(omega, loop.z, loop.w))
        _draw(panel, kind, omega, shown[-1])
    for label, level in levels.items():
        panel.axhline(level, label=label, **BOUND)
    every = np.concatenate(shown)
    every = every[(every > 0) & (every < np.inf)] if every.any() else np.ones(1)
    panel.set(xlim=(low, high), ylim=(max(every.min(), every.max() / 1e3) / 1.5, every.max() * 1.5))
    panel.set(
        xscale="log", yscale="log", xlabel="Frequency [rad/s]", ylabel="Largest singular value"
    )
    set_title(panel, "Gains of the uncertain system")


def _poles(loops: list[Any], panel: Axes) -> None:
    period, every = loops[0][1].period, []
    for kind, loop in loops:
        every.append(poles := np.exp(loop.s_poles * period) if period else loop.s_poles)
        _draw(panel, kind, poles.real, poles.imag, "x")
    sizes = abs(np.concatenate(every))
    if period:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, _POINTS))
        ring, reach = np.r_[circle, 20 * circle[::-1]], 1.15 * min(sizes.max(initial=1), 3)
        panel.fill(ring.real, ring.imag, **FORBIDDEN)
        panel.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    else:
        if len(sizes) and sizes.max() > 30 * (linear := np.median(sizes)) > 0:
            panel.set_xscale("symlog", linthresh=3 * linear)
        panel.axvline(0, color="0.25", linewidth=0.5)
        limits = panel.get_xlim()
        panel.axvspan(0, limits[1], **FORBIDDEN)
        panel.set_xlim(limits)
    panel.set(xlabel="Real", ylabel="Imaginary")
    set_title(panel, "Poles of the uncertain system")
