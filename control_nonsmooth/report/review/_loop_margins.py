"""The margins of one loop at one signal, with all other loops closed.

The loop's channel k runs from an input added to that signal to the signal itself. Its response M
is ``S - 1``, so the loop gain is ``L = -M / (1 + M)``. Unlike L, M has no pole on the axis, and the
loop's own grid resolves it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._typing import Array
from ...channels._weighted import WeightedChannel
from ...channels._weights import ONE
from ...frequency._crossings import Crossings, crossings
from ...goals._frequency_goal import PeakGainFactory
from ...optimize._problem import Plane
from ...systems._loop import Loop
from ...systems._peaks import merge_frequencies, subdivided

_LEAST_S, _LEAST_M = 1e-7, 1e-10  # nearer to -1 and to 0, rounding in M sets the phase of L
_BEYOND = np.geomspace(1, 1e4, 17)  # times the end of the grid, for a loop that does not roll off
_NEARBY = 1e-6

FIGURES = "phase", "delay", "rise", "fall", "disk", "peak"
"""`rise` and `fall` are the factors, both above 1, by which the gain may change."""


def loop_gain(loop: Loop, k: int, omega: Array) -> Array:
    """Return L, or NaN where it is too large or too small to be known."""
    own = slice(k, k + 1)
    M = loop.response(omega, own, own)[:, 0, 0].astype(complex)
    M.imag[omega * loop.period >= np.pi * (1 - 1e-12) if loop.period else omega == np.inf] = 0
    return np.where((abs(1 + M) > _LEAST_S) & (abs(M) > _LEAST_M), -M / (1 + M), np.nan)


def crossings_at(loop: Loop, k: int, lag: float, within: float = 1.0) -> Crossings:
    """Return the `crossings` of a loop gain. No path is delayed by more than `lag`."""
    omega, response = (
        subdivided(loop.grid, 4 if loop.is_continuum else 2),
        partial(loop_gain, loop, k),
    )
    if loop.is_continuum and not loop.period:
        omega = merge_frequencies(omega, omega[omega < np.inf].max() * _BEYOND)
    # A table holds its first value down to 0, where an integrating loop has no crossing.
    first = loop.grid[1]
    with np.errstate(all="ignore"):
        steady, nearby = response(np.array([0, 3 * first]))
        if not loop.is_continuum and not abs(steady / nearby - 1) < 0.5:
            omega = omega[omega >= first]
    return crossings(response, omega, lag, within)


def peak_factory(k: int, shift: float) -> PeakGainFactory:
    """Return the peak of ``M + shift``: that of S for 1, and one over the disk margin for 1/2."""
    own = slice(k, k + 1)
    return PeakGainFactory(WeightedChannel, own, own, None, ONE, ONE, shift)


def end_of_data(loop: Loop) -> float | None:
    """Return the last frequency of a loop's data, unless there are none or the axis ends there."""
    if loop.measured is None or loop.measured[-1] >= loop.grid[-1] * (1 - 1e-9):
        return None
    return float(loop.measured[-1])


def classical(loop: Loop, k: int, found: Crossings) -> dict[str, tuple[float, float]]:
    """Return the first four `FIGURES` of a stable loop, each with its frequency."""

    def least(values: Array, omega: Array) -> tuple[float, float]:
        return min(zip(values.tolist(), omega.tolist(), strict=True), default=(np.inf, np.nan))

    is_rise = found.gains >= 1
    figures = {
        "phase": least(abs(found.phases), found.gain_crossovers),
        "delay": least(found.delays, found.gain_crossovers),
        "rise": least(found.gains[is_rise], found.phase_crossovers[is_rise]),
        "fall": least(1 / found.gains[~is_rise], found.phase_crossovers[~is_rise]),
    }
    if (end := end_of_data(loop)) is not None:  # the phase may cross just beyond them
        shown = float(np.fmax(1 / abs(np.nan_to_num(loop_gain(loop, k, np.array([end]))))[0], 1))
        figures["rise"] = min(figures["rise"], (shown, end))
    last = loop.response(loop.grid[-1:], slice(k, k + 1), slice(k, k + 1)).item()
    if not loop.period and abs(last) >= abs(1 + last):  # then any delay makes it unstable
        figures["delay"] = 0.0, np.inf
    return figures


@dataclass(frozen=True)
class Shortage:
    """One over a `classical` margin, with its gradient, for the search for the worst member."""

    figure: str
    k: int
    crossings_of: Callable[[Loop, int], Crossings]

    def __call__(self, loop: Loop) -> Plane:
        margin, omega = classical(loop, self.k, self.crossings_of(loop, self.k))[self.figure]
        if not 0 < margin < np.inf:
            return Plane(1 / max(margin, 1e-100), np.zeros(len(loop.feedback.x)))
        by_x, by_omega = self._slopes(loop, omega)
        if self.figure in ("rise", "fall"):  # the frequency moves so that the phase stays
            moved = -by_x.imag / by_omega.imag if by_omega.imag else 0
            gain = by_x.real + by_omega.real * moved
            return Plane(1 / margin, (gain if self.figure == "rise" else -gain) / margin)
        moved = -by_x.real / (by_omega.real or np.inf)  # or so that the gain does
        phase = by_x.imag + by_omega.imag * moved
        if self.figure == "delay":
            slope = (phase - margin * moved) / omega
        else:
            slope = np.degrees(phase) * -np.sign(loop_gain(loop, self.k, np.array([omega])).imag)
        return Plane(1 / margin, -slope / margin**2)

    def _slopes(self, loop: Loop, omega: float) -> tuple[Array, complex]:
        """Return the derivatives of log L by the unknowns and by frequency; at an end, none."""
        at, own = np.array([omega]), slice(self.k, self.k + 1)
        M = loop.response(at, own, own).item()
        left = loop.response(at, own, loop.delta)[0] / (M * (1 + M))
        right = loop.response(at, loop.y, own)[:, :, 0]
        real, imaginary = (loop.feedback.gradients(part * left, right)[0] for part in (1, -1j))
        if not 0 < omega < (end_of_data(loop) or loop.grid[-1]):
            return real + 1j * imaginary, 0j
        below, above = loop_gain(loop, self.k, at * [1 - _NEARBY, 1 + _NEARBY])
        return real + 1j * imaginary, np.log(above / below) / (2 * _NEARBY * omega)
