"""Disk margins at signals where a loop can be opened."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from ..channels._scaling import StructuredChannel
from ..channels._weighted import WeightedChannel
from ..channels._weights import Constant
from ..measures._chart import DISK_MARGIN
from ..systems._convert import as_limit
from ._loop_gains import LoopGoal


class Margins(LoopGoal):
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
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.Margins("u", gain_db=6, phase_deg=45)
    Margins(u)
    """

    _quantity = DISK_MARGIN
    _is_lower_bound = True
    _rescales = False  # it scales each frequency on its own
    _shift = 0.5  # an added input comes back as S - I, and the disk margin is 1 / |S - I / 2|

    def __init__(
        self,
        at: Any,
        gain_db: float,
        phase_deg: float,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(at, None, models=models, openings=openings, name=name)
        gain = as_limit(gain_db, "gain_db", ends="[]") * np.log(10) / 20
        phase = np.radians(as_limit(phase_deg, "phase_deg", 0, 180, "[)"))
        # The disk meets the real axis at (2 + size) / (2 - size), and the unit circle at the phase.
        self._size = 2 * max(np.tanh(gain / 2), np.tan(phase / 2))
        if not self._size:
            raise ValueError("gain_db and phase_deg are both zero; ask for at least one margin")
        self._after = Constant(np.array([[self._size]]))

    def _kind_for(self, shape: tuple[int, int]) -> type[WeightedChannel]:
        return WeightedChannel if shape == (1, 1) else StructuredChannel

    def _plotted_gains(self, channel: WeightedChannel, omega: Array) -> Array:
        return self._size / channel.gains(omega)[:, None]
