"""What every plot shares: python-control's style, the axes, shading and plain titles."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._typing import Array
from ..systems._convert import as_flag
from ..systems._loop import Loop
from ..systems._threads import quiet_single_thread

BOUND: dict[str, Any] = {"color": "0.25", "linestyle": "--", "linewidth": 1}
FORBIDDEN: dict[str, Any] = {"color": "C3", "alpha": 0.12, "linewidth": 0}
_ERRORS = "error of the data"
_MAX_LEGEND = 8
_WORST = "C1", "C0", "C2"
_OTHERS: dict[str, Any] = {"color": "0.65", "linewidth": 0.7, "zorder": 1.5}
HEADROOM = 30.0
"""How far a plot reaches above the values that matter, as a factor."""
_POINTS = 400
CIRCLE = np.exp(2j * np.pi * np.linspace(0, 1, _POINTS))
_DEPTH = 1e-3  # the lowest gain shown, relative to the peak
_PANEL, _ALONE = (4.2, 3.1), (6.4, 4.2)  # inches


@dataclass(frozen=True)
class FrequencyUnit:
    name: str
    size: float
    """In rad/s."""

    @property
    def label(self) -> str:
        return f"Frequency [{self.name}]"

    def number(self, omega: float) -> str:
        return rounded(omega / self.size)


def against_one(value: float, digits: int = 4) -> str:
    """Return a value in these digits, or in as many more as tell it from its limit, 1."""
    texts = (f"{value:.{count}g}" for count in range(digits, 18))
    return next((text for text in texts if text != "1"), "1")


def rounded(value: float) -> str:
    """Return three digits, without an exponent up to a million."""
    return f"{float(f'{value:.3g}'):g}"


def frequency_unit(*wishes: bool | None) -> FrequencyUnit:
    """Return the unit that the first of some values of `Hz` asks for, or else python-control's."""
    Hz = next((wish for wish in wishes if wish is not None), ct.config.defaults["freqplot.Hz"])
    return FrequencyUnit("Hz", 2 * np.pi) if as_flag(Hz, "Hz") else FrequencyUnit("rad/s", 1.0)


def model_styles(
    badness: Mapping[int, float], count: int, worst: str = "the worst"
) -> dict[int, tuple[str | None, dict[str, Any]]]:
    """Return a label and a style for some of `count` models. Of many, only the worst are named."""
    if count <= _MAX_LEGEND:
        return {k: (f"model {k}" if count > 1 else None, {"color": f"C{k}"}) for k in badness}
    ranked = sorted(badness, key=lambda k: -np.nan_to_num(badness[k], nan=np.inf))
    others = len(ranked) - len(_WORST)
    styles = dict.fromkeys(ranked, (f"{others} other model{'s' * (others > 1)}", _OTHERS))
    for rank, (k, color) in enumerate(zip(ranked, _WORST, strict=False)):
        label = f"model {k}" if rank else f"model {k}, {worst}"
        styles[k] = label, {"color": color, "zorder": 2.4 - rank / 10}
    return dict(styles)


def painted(ax: Any, *painters: Callable[[Axes], None]) -> ct.ControlPlot:
    """Let each painter draw a panel. Add a grid, and a legend where something has a label."""
    with plt.rc_context(ct.config.defaults["ctrlplot.rcParams"]), quiet_single_thread():
        axes = _as_axes(ax, len(painters))
        lines, legends = np.empty((2, *axes.shape), dtype=object)
        lines.fill([])
        for where, paint in zip(np.ndindex(axes.shape), painters, strict=False):
            panel: Any = axes[where]
            known = len(panel.lines)
            paint(panel)
            panel.grid(True, alpha=0.3)
            lines[where] = panel.lines[known:]
            if panel.get_legend_handles_labels()[0]:
                legends[where] = panel.legend(fontsize="small")
    return ct.ControlPlot(lines, axes, legend=legends)


def _as_axes(ax: Any, count: int) -> Array:
    """Return a 2-D array of at least `count` axes: the user's, or new ones in a figure."""
    if ax is not None and not (isinstance(ax, Figure) and not ax.axes):
        axes = np.atleast_2d(np.array(ax, dtype=object))
        if axes.size < count or not all(isinstance(item, Axes) for item in axes.flat):
            wanted = f"hold {count} matplotlib axes, one for each panel"
            raise ValueError(f"ax must {wanted if count > 1 else 'be a matplotlib Axes'}")
        return axes
    columns = count if count <= 3 else 2 if count == 4 else 3
    rows = -(-count // columns)
    size = (_PANEL[0] * columns, _PANEL[1] * rows) if count > 1 else _ALONE
    figure = ax or plt.figure(layout="constrained")
    figure.set_size_inches(size)
    axes = figure.subplots(rows, columns, squeeze=False)
    for unused in axes.flat[count:]:
        unused.set_visible(False)
    return axes


def draw(panel: Axes, label: str | None, *data: Any, **style: Any) -> None:
    """Plot lines that share one entry of the legend with all others of their label."""
    lines = panel.plot(*data, **style)
    if lines and label and label not in panel.get_legend_handles_labels()[1]:
        lines[0].set_label(label)


def frequencies_between(loop: Loop, low: float, high: float, peaks: Any = ()) -> Array:
    """Return the frequencies at which to draw a loop's response."""
    omega = loop.grid_with(np.r_[peaks, np.geomspace(low, high, _POINTS)])
    return omega[(omega >= low) & (omega <= high)]


def set_gain_axes(
    panel: Axes,
    quantity: str,
    unit: FrequencyUnit,
    band: Any,
    gains: Sequence[Array],
    others: Sequence[Array] = (),
) -> None:
    """Show a band on logarithmic axes, around the peak of `gains`, with `others` if they fit."""
    every, limits = np.concatenate([*gains, *others]), (0.1, 10.0)
    every = every[(every > 0) & (every < np.inf)]
    if len(every):
        peak = max(own[own < np.inf].max(initial=0) for own in gains) or every.max()
        limits = max(every.min(), _DEPTH * peak) / 1.5, min(every.max(), HEADROOM * peak) * 1.5
    # With the limits fixed first, a response that is zero throughout can go on logarithmic axes.
    panel.set(xlim=np.divide(band, unit.size), ylim=limits)
    panel.set(xscale="log", yscale="log", xlabel=unit.label, ylabel=quantity)


def shade_unstable(panel: Axes, period: float, radius: float) -> None:
    """Shade the right half of the s-plane; or of the z-plane up to `radius`, all but the disk."""
    if period:
        reach = 1.15 * radius
        ring = np.r_[CIRCLE, 10 * reach * CIRCLE[::-1]]
        panel.fill(ring.real, ring.imag, **FORBIDDEN)
        panel.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")
    else:
        panel.axvline(0, color="0.25", linewidth=0.5)
        limits = panel.get_xlim()
        panel.axvspan(0, limits[1], **FORBIDDEN)
        panel.set_xlim(limits)
    panel.set(xlabel="Real", ylabel="Imaginary")


def shade_unmeasured(panel: Axes, bands: Sequence[Any], unit: FrequencyUnit) -> None:
    """Mark the frequencies in view that lie beyond any of the data, where curves are a trend."""
    first, last = max(band[0] for band in bands), min(band[-1] for band in bands)
    left, right = panel.get_xlim()
    label: str | None = "not measured"
    for low, high in (left, first / unit.size), (last / unit.size, right):
        if high > 1.01 * low:
            panel.axvspan(low, high, color="0.5", alpha=0.2, linewidth=0, label=label)
            label = None
    panel.set_xlim(left, right)


def shade_errors(panel: Axes, points: Array, errors: Array, color: Any) -> None:
    """Shade the band that the error radii of data give each curve; see `Curves.errors`."""
    for low, high in np.moveaxis(errors, -1, 0):
        if (high > 1.005 * low).any():
            is_named = _ERRORS in panel.get_legend_handles_labels()[1]
            style: dict[str, Any] = {"alpha": 0.25, "linewidth": 0, "color": color}
            panel.fill_between(points, low, high, label=None if is_named else _ERRORS, **style)


def set_title(panel: Axes, *lines: str, width: int = 44) -> None:
    """Set a title that may hold users' names, which must not be read as formulas."""
    text = "\n".join(textwrap.fill(line, width) for line in lines if line)
    panel.set_title(text.replace("$", r"\$"), fontsize="medium", usetex=False)
