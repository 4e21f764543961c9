"""Disk margins at signals where a loop can be opened."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..systems._scaling import optimal_scales
from ._chart import Curves
from ._gains import FrequencyGoal, weighted_chart
from ._goal import as_limit, describe_signals
from ._peak_gain import PeakGain
from ._weighted import WeightedChannel
from ._weights import Constant


@dataclass(frozen=True)
class StructuredChannel(WeightedChannel):
    """A square channel under the diagonal scaling that gives it the least gain at each frequency.

    The scaling is optimal, so holding it fixed does not change the gain's first derivative.
    """

    _known: dict[float, Array] = field(default_factory=dict, init=False, compare=False)

    def response(self, omega: Array) -> Array:
        response = super().response(omega)
        scales = self._scales(omega, response)
        return scales[:, :, None] * response / scales[:, None, :]

    def left(self, omega: Array) -> Array:
        return self._scales(omega)[:, :, None] * super().left(omega)

    def right(self, omega: Array) -> Array:
        return super().right(omega) / self._scales(omega)[:, None, :]

    def _scales(self, omega: Array, response: Array | None = None) -> Array:
        keys = omega.tolist()
        if new := [index for index, key in enumerate(keys) if key not in self._known]:
            matrices = super().response(omega[new]) if response is None else response[new]
            self._known.update(zip(omega[new].tolist(), optimal_scales(matrices), strict=True))
        return np.array([self._known[key] for key in keys])

    def _crossings(self, level: float, peak: float) -> Array:
        """Hold the scaling of the peak: the gain can exceed `level` only where that one does."""
        scales = self._scales(np.array([peak]))[0]
        after = Constant(np.diag(scales) * self.after.response(np.zeros(1)).item())
        fixed = WeightedChannel(self.loop, self.outputs, self.inputs, shift=self.shift)
        fixed = replace(fixed, after=after, before=Constant(np.diag(1 / scales)))
        return fixed._crossings(level, peak)


class Margins(FrequencyGoal):
    """Keep the disk margins at some signals above a gain margin and a phase margin.

    The loop is opened at the signals, with every other loop closed. The value is the disk margin
    that the two margins call for, over the loop's own as `control.disk_margins` defines it. At
    several signals, the margins hold for simultaneous and independent changes in all of them.

    Parameters
    ----------
    at : name, or list of names
        Signals inside `interconnect`: any output of one of its systems.
    gain_db : float
        The gain may rise or fall by this many decibels.
    phase_deg : float
        The phase may change by this many degrees.
    models, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.Margins("u", gain_db=6, phase_deg=45)
    Margins(u)
    """

    _inside = True
    _shift = 0.5  # an added input comes back as S - I, and the disk margin is 1 / |S - I / 2|

    def __init__(
        self,
        at: Any,
        gain_db: float,
        phase_deg: float,
        *,
        models: Any = None,
        name: str | None = None,
    ) -> None:
        if not isinstance(at, str | list | tuple | np.ndarray):
            raise TypeError(f"at must be the name of a signal, or a list of names, not {at!r}")
        super().__init__(at, at, models=models, name=name)
        gain = as_limit(gain_db, "gain_db", ends="[]") * np.log(10) / 20
        phase = np.radians(as_limit(phase_deg, "phase_deg", 0, 180, "[)"))
        # The disk meets the real axis at (2 + size) / (2 - size), and the unit circle at the phase.
        self._size = 2 * max(np.tanh(gain / 2), np.tan(phase / 2))
        if not self._size:
            raise ValueError("gain_db and phase_deg are both zero; ask for at least one margin")
        self._after = Constant(np.array([[self._size]]))

    def _subject(self) -> str:
        return describe_signals(self.inputs)

    def _kind_for(self, shape: tuple[int, int]) -> type[WeightedChannel]:
        return WeightedChannel if shape == (1, 1) else StructuredChannel

    def _chart(self, measure: PeakGain) -> Curves:
        inverse = weighted_chart(measure, "Disk margin", 1 / self._size)
        assert inverse.upper is not None
        return replace(inverse, values=1 / inverse.values, lower=1 / inverse.upper, upper=None)
