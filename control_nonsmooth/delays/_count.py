"""Count the poles in the right half plane, with proof, by the argument principle.

The characteristic function is ``det(s I - A) det(I - N(s) E(s))``, with N the system around the
delays E. The axis is split until the change of its phase is certain in each interval: either it
stays within a quarter turn of that at the middle, or the gain of N is below one, so that the
second factor cannot wind whatever the delays do. The last interval reaches infinity, which takes
strong stability.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import balancing_scales
from .._typing import Array
from ..systems._response import solve_response
from ..systems._singular import largest_gains
from ._enclosure import Enclosure, enclose, enclose_rational, geometric_series, halves
from ._response import in_batches
from ._system import DelaySystem

_MAX_ROUNDS, _MAX_INTERVALS = 70, 60_000
_MAX_WORK = 3e9  # intervals times the cube of the size


@dataclass(frozen=True)
class Count:
    """The number of `poles`. If it is None, the phase was uncertain near the frequency `doubt`."""

    poles: int | None
    doubt: float = np.nan


def count_unstable(system: DelaySystem, line: float = 0.0) -> Count:
    """Count the poles right of a vertical line. The system has no channels but its delays'."""
    system = system.shifted(line)
    N, times = system.around, system.times
    own = np.linalg.eigvals(N.A)
    if not len(times):
        return Count(int((own.real >= 0).sum()))
    top = 1e3 * max(abs(own).max(initial=0), 1 / times.min())
    edges = np.geomspace(0.013 / system.longest, top, 2 * int(np.log10(top * system.longest)) + 4)
    low, high = np.append(0, edges), np.append(edges, np.inf)
    budget = min(_MAX_INTERVALS, max(_MAX_WORK / (len(own) + len(times)) ** 3, 2000))
    if not _has_small_gain(enclose_rational(N, np.full(1, 1e300), high[-1:])).all():
        return Count(None, np.inf)
    phase = 0.0
    for _ in range(_MAX_ROUNDS):
        small = _has_small_gain(enclose_rational(N, low, high))
        phase += _turn_at_small_gain(system, own, low[small], high[small])
        low, high = low[~small], high[~small]
        narrow = (high - low) * times.min() < 8
        narrow[narrow] = enclose(system, low[narrow], high[narrow]).turn < 1.5
        phase += _turn_within_half(system, low[narrow], high[narrow])
        low, high = halves(low[~narrow], high[~narrow])
        if not len(low):
            count = len(own) / 2 - phase / np.pi
            return Count(round(count)) if abs(count - np.round(count)) < 0.1 else Count(None)
        if (budget := budget - len(low)) < 0:
            break
    return Count(None, float(np.median(low)))


def largest_gain(found: Enclosure, weights: Array | float = 1.0) -> Array:
    """Bound the largest singular value, with weighted entries. A norm is convex along the slope."""
    ends = (largest_gains((found.middle + sign * found.slope) * weights) for sign in (-1, 1))
    return np.maximum(*ends) + largest_gains(found.rest * weights)


def _has_small_gain(found: Enclosure) -> Array:
    """Whether ``I - N E`` is regular for all diagonal E of norm at most one."""
    sizes = found.sizes
    small = geometric_series(sizes)[1]
    # Where the paths cancel each other, absolute values say too much.
    if sizes.shape[1] > 1 and (open_ := ~small & np.isfinite(sizes).all(axis=(1, 2))).any():
        scales = balancing_scales(sizes[open_])
        small[open_] = largest_gain(found[open_], scales[:, :, None] / scales[:, None, :]) < 1
    return small


def _turn_at_small_gain(system: DelaySystem, own: Array, low: Array, high: Array) -> float:
    """Return the change of phase. At infinity it is counted up to where the arc takes over."""
    is_finite = high < np.inf
    points = 1j * np.concatenate([low, high[is_finite]])
    gains = solve_response(system.around, points) * np.exp(-points[:, None, None] * system.times)
    returned = np.angle(1 - np.linalg.eigvals(gains)).sum(axis=1)
    ends = np.full((len(low), len(own)), 1j)
    ends[is_finite] = points[len(low) :, None] - own
    rational = np.angle(ends / (points[: len(low), None] - own)).sum()
    return float(rational + returned[len(low) :].sum() - returned[: len(low)].sum())


def _turn_within_half(system: DelaySystem, low: Array, high: Array) -> float:
    """Return the change of phase across intervals in which it is less than half a turn."""

    def phasors(omega: Array) -> Array:
        return np.linalg.slogdet(system.characteristic(1j * omega)[0])[0]

    entries = (system.rational.nstates + len(system.times)) ** 2
    return np.angle(in_batches(phasors, high, entries) / in_batches(phasors, low, entries)).sum()
