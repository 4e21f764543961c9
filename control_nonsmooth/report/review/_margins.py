"""What `margins` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from ..._storage import stored
from ..._typing import Array
from ...diagram._display import Table, aligned, html_tables
from .._canvas import FrequencyUnit, frequency_unit, rounded
from ._loop_margins import FIGURES
from ._margin_plot import LoopGains, plot_margins


@stored("loop margins")
@dataclass(frozen=True, eq=False, repr=False)
class LoopMargins:
    """The margins of each model at each signal, as arrays [model, signal]. It prints a table.

    Attributes
    ----------
    crossover : array
        The gain crossover with the least phase margin, in rad/s; NaN if there is none.
    gain : array
        The factor nearest to 1 that makes the loop unstable. It is below 1 where a fall of the
        gain does that sooner than a rise.
    phase : array
        The least lag or lead that makes the loop unstable, in degrees.
    delay : array
        The least added delay that does, in seconds.
    disk : array
        The disk margin, as `control.disk_margins` defines it.
    peak : array
        The peak of the sensitivity.
    """

    crossover: Array
    gain: Array
    phase: Array
    delay: Array
    disk: Array
    peak: Array
    _figures: Array
    """By model, figure and signal: the value, and its frequency."""
    _signals: tuple[str, ...]
    _remarks: tuple[tuple[str, ...], ...]
    """By model and signal: that the loop is not stable, or the member with the least disk."""
    _curves: tuple[LoopGains, ...]
    _notes: tuple[str, ...]
    _Hz: bool | None = None

    @classmethod
    def of(
        cls,
        figures: Array,
        signals: Sequence[str],
        states: Sequence[str],
        members: Sequence[Sequence[str]],
        curves: tuple[LoopGains, ...],
        notes: Sequence[str],
        Hz: bool | None,
    ) -> LoopMargins:
        phase, delay, rise, fall, disk, peak = figures[..., 0].swapaxes(0, 1)
        remarks = tuple(
            tuple(" with ".join(filter(None, [state, member])) for member in row)
            for state, row in zip(states, members, strict=True)
        )
        crossover, gain = figures[:, 0, :, 1], np.where(fall < rise, 1 / fall, rise)
        own = figures, tuple(signals), remarks, curves, tuple(dict.fromkeys(notes)), Hz
        return cls(crossover, gain, phase, delay, disk, peak, *own)

    def plot(self, ax: Any = None, *, Hz: bool | None = None) -> ct.ControlPlot:
        """Draw the Bode and Nyquist plots of the loop gain, with the margins marked.

        Parameters
        ----------
        ax : array of matplotlib axes, optional
            Three for each signal: gain, phase and Nyquist plot. By default a new figure has them.
        Hz : bool, optional
            Whether frequencies read in Hz; by default as in the table.
        """
        unit = frequency_unit(Hz, self._Hz)
        return plot_margins(self._curves, self._figures, self._signals, unit, ax)

    def __repr__(self) -> str:
        return "\n".join([*aligned(self._table(frequency_unit(self._Hz))), *self._notes])

    def _repr_html_(self) -> str:
        return html_tables(list(self._notes), self._table(frequency_unit(self._Hz)))

    def _table(self, unit: FrequencyUnit) -> Table:
        heads = f"crossover [{unit.name}]", "gain [dB]", "phase [deg]", "delay [s]"
        rows: list[tuple[str, ...]] = [("model", "signal", *heads, "disk", "peak of S", "")]
        for (model, k), crossover in np.ndenumerate(self.crossover):
            own = dict(zip(FIGURES, self._figures[model, :, k, 0], strict=True))
            gain = f"+{_shown(20 * np.log10(own['rise']))}" if own["rise"] > 1 else ""
            if 1 < own["fall"] < np.inf:
                gain = f"-{_shown(20 * np.log10(own['fall']))} to {gain}"
            cells = [_shown(own[name]) for name in ("phase", "delay", "disk", "peak")]
            gain = gain or _shown(own["rise"] - 1)
            names = str(model), self._signals[k]
            rows.append(
                (*names, _shown(crossover / unit.size), gain, *cells, self._remarks[model][k])
            )
        return [row[1:] for row in rows] if len(self.gain) == 1 else rows


def _shown(value: float) -> str:
    return "-" if np.isnan(value) else rounded(value)
