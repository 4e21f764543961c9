"""Bode and Nyquist plots of loop gains, with their margins."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..._storage import stored
from ..._typing import Array
from .._canvas import (
    BOUND,
    CIRCLE,
    FORBIDDEN,
    FrequencyUnit,
    draw,
    model_styles,
    painted,
    set_title,
)
from .._member_plot import STYLES
from ._loop_margins import FIGURES

_PHASE, _RISE, _FALL, _PEAK = map(FIGURES.index, ("phase", "rise", "fall", "peak"))
_DECIBELS = 80.0
_TURNS = 450.0  # degrees shown on either side of the crossover's, since a delay's lag has no end
_MARK: dict[str, Any] = {"color": "k", "linewidth": 2, "marker": "_", "zorder": 4}


@stored("loop gains")
@dataclass(frozen=True)
class LoopGains:
    """The loop gain at each signal (rows), of a model's nominal member or of a worst one."""

    model: int
    is_nominal: bool
    omega: Array
    values: Array


def plot_margins(
    curves: Sequence[LoopGains],
    figures: Array,
    signals: Sequence[str],
    unit: FrequencyUnit,
    ax: Any,
) -> ct.ControlPlot:
    """Draw three panels for each signal. `figures` are by model, figure and signal."""
    rows = [_Panels(curves, figures[:, :, k], k, name, unit) for k, name in enumerate(signals)]
    return painted(ax, *(paint for row in rows for paint in (row.gain, row.phase, row.nyquist)))


@dataclass(frozen=True)
class _Panels:
    """The plots at signal k. Margins are marked for the model in which each is least."""

    curves: Sequence[LoopGains]
    figures: Array
    k: int
    name: str
    unit: FrequencyUnit

    def gain(self, panel: Axes) -> None:
        for label, style, curve in self._styled():
            decibels = 20 * np.log10(abs(curve.values[self.k]))
            draw(panel, label, curve.omega / self.unit.size, decibels, **style)
        panel.axhline(0, **BOUND)
        said = []
        for figure, sign in (_FALL, -1), (_RISE, 1):
            margin, omega = self._least(figure)
            if 1 < margin < np.inf:
                decibels = sign * 20 * np.log10(margin)
                said.append(f"{decibels:+.3g} dB")
                self._mark(panel, omega, 0, -decibels)
        low, high = panel.get_ylim()
        if low < _DECIBELS and high > -_DECIBELS:
            panel.set_ylim(max(low, -_DECIBELS), min(high, _DECIBELS))
        panel.set(xscale="log", xlabel=self.unit.label, ylabel="Gain [dB]", xmargin=0)
        set_title(
            panel, f"Loop gain at {self.name}", f"gain margin {', '.join(said)}" if said else ""
        )

    def phase(self, panel: Axes) -> None:
        margin, omega = self._least(_PHASE)
        ends = []
        for _, style, curve in self._styled():
            values = curve.values[self.k]
            if not (known := np.isfinite(values)).any():
                continue
            at, degrees = curve.omega[known], np.degrees(np.unwrap(np.angle(values[known])))
            # Each curve takes the turn on which it passes the crossover between -360 and 0.
            anchor = np.interp(omega if omega > 0 else 0, at, degrees)
            degrees -= 360 * np.ceil(anchor / 360 - (0 if omega > 0 else 0.25))
            panel.plot(at / self.unit.size, degrees, **style)
            ends.append(np.interp(omega, at, degrees) + 180)
        panel.axhline(-180, **BOUND)
        said = ""
        if 0 < margin < np.inf:
            self._mark(panel, omega, -180, np.copysign(margin, min(ends, key=abs, default=1)) - 180)
            place = f"{self.unit.number(omega)} {self.unit.name}"
            said = f"phase margin {margin:.3g}\N{DEGREE SIGN} at {place}"
        low, high = panel.get_ylim()
        panel.set_ylim(max(low, -180 - _TURNS), min(high, -180 + _TURNS))
        panel.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 1.5, 3, 4.5, 9, 10]))
        panel.set(xscale="log", xlabel=self.unit.label, ylabel="Phase [deg]", xmargin=0)
        set_title(panel, f"Phase at {self.name}", said)

    def nyquist(self, panel: Axes) -> None:
        for _, style, curve in self._styled():
            panel.plot(curve.values[self.k].real, curve.values[self.k].imag, **style)
        peak = self.figures[:, _PEAK, 0].max()
        panel.plot(CIRCLE.real, CIRCLE.imag, ":", color="0.5", linewidth=0.8)
        panel.plot([-1], [0], "+", color="C3", markersize=9)
        said = "stability undecided" if np.isnan(peak) else "unstable"
        if peak < np.inf:
            panel.fill(CIRCLE.real / peak - 1, CIRCLE.imag / peak, **FORBIDDEN)
            said = f"peak of S {peak:.3g}"
        panel.set(xlim=(-3, 1.5), ylim=(-2, 1.5), aspect="equal", xlabel="Real", ylabel="Imaginary")
        set_title(panel, f"Nyquist plot at {self.name}", said)

    def _styled(self) -> Iterator[tuple[str | None, dict[str, Any], LoopGains]]:
        styles = model_styles(dict(enumerate(self.figures[:, _PEAK, 0])), len(self.figures))
        is_uncertain = not all(curve.is_nominal for curve in self.curves)
        for curve in sorted(self.curves, key=lambda curve: list(styles).index(curve.model)):
            label, style = styles[curve.model]
            if not curve.is_nominal:
                yield "worst cases", STYLES["worst case"] | {"linewidth": 0.8}, curve
            else:
                yield label or ("nominal" if is_uncertain else None), style, curve

    def _least(self, figure: int) -> Array:
        return self.figures[self.figures[:, figure, 0].argmin(), figure]

    def _mark(self, panel: Axes, omega: float, start: float, end: float) -> None:
        """Draw a margin as a bar; one at 0 or at infinity stands on the edge."""
        every = np.concatenate([curve.omega for curve in self.curves])
        at = np.clip(omega, every.min(), every.max()) / self.unit.size
        panel.plot([at, at], [start, end], **_MARK)
