"""Where a loop gain crosses the unit circle and the negative real axis: the classical margins.

The crossings are roots of the response itself, so delays are exact. The grid is refined until the
response's logarithm moves little between two nodes, and then each change of sign is closed in on.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array

Response = Callable[[Array], Array]

_STEP = 0.3  # between two nodes: the most that the response's logarithm, or a delay, may move
_ROUNDS, _SPLITS = 24, 500
_SLACK = 0.7  # how far the logarithm of the gain may stray inside an unresolved interval
_GRAZING = 1e-7  # a curve that bends less than this between nodes hides no crossing worth the name
_CANDIDATES = 200
_SECTIONS, _SECTION_ROUNDS = 8, 6


@dataclass(frozen=True)
class Crossings:
    """The crossings of a loop gain L in negative feedback, in rising order of frequency."""

    phase_crossovers: Array
    """Where L is real and negative, in rad/s. Of very many, those with a gain nearest to 1."""
    gains: Array
    """There, the factors that take L to -1."""
    gain_crossovers: Array
    """Where L has the gain 1, in rad/s."""
    phases: Array
    """There, the lags that take L to -1, from -180 to 180 degrees."""

    @property
    def delays(self) -> Array:
        """For each gain crossover, the least delay that takes L to -1, in seconds."""
        return np.radians(self.phases % 360) / self.gain_crossovers

    def nearest(self) -> tuple[float, float, float, float]:
        """Return ``gm, pm, wcg, wcp``: the margins nearest to 1 and to 0 degrees."""
        gm, pm, wcg, wcp = np.inf, np.inf, np.nan, np.nan
        if len(self.gains):
            best = abs(np.log(self.gains)).round(12).argmin()
            gm, wcg = self.gains[best], self.phase_crossovers[best]
        if len(self.phases):
            best = abs(self.phases).argmin()
            pm, wcp = self.phases[best], self.gain_crossovers[best]
        return gm, pm, wcg, wcp


@np.errstate(all="ignore")  # at poles and zeros on the axis
def crossings(response: Response, omega: Array, lag: float, within: float = 1.0) -> Crossings:
    """Return the crossings of a SISO loop gain, whose `response` may be NaN where it is unknown.

    The rising grid `omega` must show every resonance, and may run from 0 to infinity. No path is
    delayed by more than `lag`. A delay makes endless phase crossovers. Those that are sure to be
    found are the nearest on each side of gain 1, and all that are `within` this factor of it.
    """
    ends = omega[[0, -1]]
    omega, values = _resolved(response, omega[omega < np.inf], lag, np.log(within))
    low, high, gains = omega[:-1], omega[1:], abs(values)

    crossed, distances = np.flatnonzero(_crosses_axis(values)), _distances(values)
    crossed = crossed[np.argsort(distances[crossed], kind="stable")]
    is_above = gains[crossed] > 1
    crossed = np.append(crossed[is_above][:_CANDIDATES], crossed[~is_above][:_CANDIDATES])
    at_axis = _roots(lambda at: response(at).imag, low[crossed], high[crossed])
    # At frequency 0, at the Nyquist frequency and at infinity, the response is real.
    last = response(ends)
    is_real = (last.real < 0) & (abs(last.imag) <= 1e-12 * abs(last)) & np.isfinite(last)
    at_axis = np.sort(np.append(at_axis, ends[is_real]))

    crossed = np.flatnonzero(
        (gains[:-1] > 1) & (gains[1:] <= 1) | (gains[:-1] < 1) & (gains[1:] >= 1)
    )
    at_circle = _roots(lambda at: abs(response(at)) - 1, low[crossed], high[crossed])
    on_axis, on_circle = (response(at) if len(at) else at for at in (at_axis, at_circle))
    return Crossings(at_axis, 1 / abs(on_axis), at_circle, np.angle(on_circle, True) % 360 - 180)


def _resolved(response: Response, omega: Array, lag: float, depth: float) -> tuple[Array, Array]:
    """Split the intervals that may hide a crossing nearer to gain 1 than the best on their side."""
    values = response(omega)
    for _ in range(_ROUNDS):
        widths, distances = np.diff(omega), _distances(values)
        is_coarse = (widths * lag > _STEP) | (abs(np.log(values[1:] / values[:-1])) > _STEP)
        is_crossed, is_above = _crosses_axis(values) & ~is_coarse, abs(values[1:]) > 1
        above, below = (
            distances[is_crossed & side].min(initial=np.inf) for side in (is_above, ~is_above)
        )
        reach = np.maximum(np.where(is_above, above, below), depth) + _SLACK
        is_open = is_coarse | _grazes(np.log(abs(values))) | _grazes(np.angle(-values))
        which = np.flatnonzero(is_open & (distances < reach) & (widths > 1e-12 * omega[1:]))
        which = which[np.argsort(distances[which].round(12), kind="stable")[:_SPLITS]]
        if not len(which):
            break
        added = (omega[which, None] + widths[which, None] * [0.24, 0.51, 0.77]).ravel()
        omega, values = np.append(omega, added), np.append(values, response(added))
        order = np.argsort(omega)
        omega, values = omega[order], values[order]
    return omega, values


def _grazes(curve: Array) -> Array:
    """Return the intervals beside a node where a curve turns so near zero that it may cross it."""
    before, here, after = curve[:-2], curve[1:-1], curve[2:]
    rises = np.sign(here) * np.array([before - here, after - here])
    is_near = (rises.min(axis=0) >= 0) & (rises.max(axis=0) > np.maximum(abs(here), _GRAZING))
    return np.append(is_near, False) | np.append(False, is_near)


def _distances(values: Array) -> Array:
    """Return for each interval how near the logarithm of the gain comes to zero."""
    logs = np.log(abs(values))
    return np.where(logs[:-1] * logs[1:] < 0, 0, np.minimum(abs(logs[:-1]), abs(logs[1:])))


def _crosses_axis(values: Array) -> Array:
    """Return which intervals cross the negative real axis; not by a jump at a pole or a zero."""
    before, after = values[:-1], values[1:]
    is_left = (before.real < 0) & (after.real < 0) & np.isfinite(before * after)
    return is_left & (before.imag != 0) & (np.sign(before.imag) != np.sign(after.imag))


def _roots(function: Response, low: Array, high: Array) -> Array:
    """Return a root in each bracket. All are cut into sections together, to save calls."""
    if not len(low):
        return low
    rows = np.arange(len(low))
    for _ in range(_SECTION_ROUNDS):
        nodes = np.linspace(low, high, _SECTIONS + 1, axis=1)
        values = function(nodes.ravel()).reshape(nodes.shape)
        is_past = np.sign(values[:, 1:]) != np.sign(values[:, :1])
        first = np.where(is_past.any(axis=1), is_past.argmax(axis=1), _SECTIONS - 1)
        low, high = nodes[rows, first], nodes[rows, first + 1]
    before, after = values[rows, first], values[rows, first + 1]
    return low + (high - low) * np.nan_to_num(before / (before - after)).clip(0, 1)
