"""Draw an uncertain system: the nominal member, some samples, and the worst case."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes

from .._storage import stored
from ..design._design import Design
from ..design._options import Options
from ..diagram._tunable import Tunable
from ..diagram.uncertainty._members import at_nominal, random_values
from ..robust._study import for_members
from ..systems._loop import HasPoles
from ..systems._realization import IllPosedLoop
from . import _canvas
from ._canvas import BOUND, FrequencyUnit, set_title
from ._plain_systems import restored, storable

SAMPLES = 12
STYLES: dict[str, dict[str, Any]] = {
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
    unit: FrequencyUnit,
) -> ct.ControlPlot:
    """Plot the members' `gains`, with lines at some `levels`; or else their poles, if they show."""
    kinds, models, systems = zip(*family.members(), strict=True)

    def paint(panel: Axes) -> None:
        design = Design.of(systems, for_members(Options(**about_plants), models, len(family.loops)))
        loops = [model.close(design.unknowns.x0) for model in design.models]
        pairs = [(kind, loop) for kind, loop in zip(kinds, loops, strict=True) if loop is not None]
        has_poles = all(isinstance(loop, HasPoles) for _, loop in pairs)
        if has_poles and not gains:
            _poles(pairs, panel)
        else:
            _gains(design, levels, pairs, unit, panel)

    return _canvas.painted(ax, paint)


def _gains(
    design: Design, levels: Mapping[str, float], loops: list[Any], unit: FrequencyUnit, panel: Axes
) -> None:
    low, high = np.array([model.band for model in design.models]).T
    period = design.models[0].form.plant.period
    low, high = np.median(low) / 10, np.pi / period if period else np.median(high) * 10
    shown = [np.array(list(levels.values()))]
    for kind, loop in loops:
        omega = _canvas.frequencies_between(loop, low, high)
        shown.append(loop.gains(omega, loop.z, loop.w))
        _canvas.draw(panel, kind, omega / unit.size, shown[-1], **STYLES[kind])
    for label, level in levels.items():
        panel.axhline(level, label=label, **BOUND)
    _canvas.set_gain_axes(panel, "Largest singular value", unit, (low, high), shown)
    set_title(panel, "Gains of the uncertain system")


def _poles(loops: list[Any], panel: Axes) -> None:
    period, every = loops[0][1].period, []
    for kind, loop in loops:
        every.append(poles := np.exp(loop.s_poles * period) if period else loop.s_poles)
        _canvas.draw(panel, kind, poles.real, poles.imag, "x", **STYLES[kind])
    sizes = abs(np.concatenate(every))
    if not period and len(sizes) and sizes.max() > 30 * (linear := np.median(sizes)) > 0:
        panel.set_xscale("symlog", linthresh=3 * linear)
    _canvas.shade_unstable(panel, period, min(sizes.max(initial=1), 3))
    set_title(panel, "Poles of the uncertain system")
