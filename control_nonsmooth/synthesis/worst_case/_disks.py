"""Disk margins, as Seiler, Packard and Gahinet define them.

Each loop is multiplied by ``f = (1 + a d) / (1 - b d)``, with ``a = (1 - skew) / 2`` and
``b = (1 + skew) / 2``. Then the d see ``M = S - a I``, and the margin is the inverse of its mu.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from ...channels._scaling import StructuredChannel
from ...design._design import Design
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._all_pass import diagonal
from ...diagram.uncertainty._forms import Part
from ...robust._layout import Layout
from ...robust._mu import lower_bounds
from ...systems._realization import Realization, close_static
from ...systems._threads import quiet_single_thread
from .._hinfnorm import peak_gain


@dataclass(frozen=True)
class Disk:
    """The loop is stable for all d below `lower`. The `worst` factors have a d of gain `upper`."""

    lower: float
    upper: float
    skew: float
    frequency: float = np.nan
    worst: Realization | None = None

    @property
    def gains(self) -> Array:
        """The least and the largest real factor."""
        if self.lower == np.inf:
            return np.array([-np.inf, np.inf])
        ends = np.array([-self.lower, self.lower])
        above, below = 1 + (1 - self.skew) / 2 * ends, 1 - (1 + self.skew) / 2 * ends
        return np.divide(above, below, out=np.array([-np.inf, np.inf]), where=below > 1e-12)

    @property
    def phase(self) -> float:
        """The largest phase of a factor of gain 1, in degrees; infinite if there is no limit."""
        if self.lower * abs(self.skew) > 2 or self.lower == np.inf:
            return np.inf
        spread = np.sqrt(4 - (self.lower * self.skew) ** 2)
        return float(np.degrees(2 * np.arctan2(self.lower, spread)))


def disk_margin(sensitivity: Tunable, skew: float, options: Options) -> Disk:
    """Return the margin for simultaneous and independent changes in all loops; 0 if unstable."""
    count = sensitivity.ninputs
    M = sensitivity + (skew - 1) / 2 * np.eye(count)
    peak, omega = peak_gain(M, None, options)
    if peak in (0, np.inf):
        size = 0.0 if peak else np.inf
        return Disk(size, size, skew)
    with quiet_single_thread():
        design = Design.of((M,), options)
        loop = design.models[0].examined(design.unknowns.x0)
        assert loop is not None
        if count > 1:
            found = StructuredChannel(loop, loop.z, loop.w).verify_peak().peaks
            peak, omega = found.highest, float(found.peaks[found.peak_gains.argmax()])
        response = loop.response(np.array([omega]), loop.z, loop.w)
        (reached,), (delta,) = lower_bounds(Layout([Part("")] * count), response)
    if not reached:
        return Disk(1 / peak, np.inf, skew, omega)
    d = diagonal(delta.diagonal(), omega, loop.period and M.dt)
    return Disk(1 / peak, max(1 / reached, 1 / peak), skew, omega, _factors(d, skew))


def _factors(d: Realization, skew: float) -> Realization | None:
    """Return ``f = 1 + d / (1 - b d)``, unless that is infinite."""
    eye = np.eye(d.ninputs)
    try:
        f = close_static(d, (1 + skew) / 2 * eye)
    except ValueError:
        return None
    return Realization(f.A, f.B, f.C, eye + f.D, d.dt)
