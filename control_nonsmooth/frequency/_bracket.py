"""Bracket the peak of a gain curve between grid points.

Lemma 5 of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust control of
infinite-dimensional systems": if a curve's slope is at most M between two nodes h apart, it stays
below the mean of its values there plus ``M h / 2``. The verification grid is split until that is
within the tolerance of the highest value in every interval, which is their rule (17) with one
level for all intervals, so the grid stays coarse where the gain is low.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..systems._loop import Loop, known_frequencies
from ..systems._peaks import Curve, Gains, PeakBound, Sweep, merge_frequencies, restrict, sweep
from ..systems._realization import Index
from ._survey import split
from ._tabulated_loop import TabulatedLoop, lemma_bound

TOLERANCE = 1e-3
"""The paper's theta, as a share of the norm."""
_MAX_ROUNDS, _MAX_ADDED, _MAX_PROVEN = 30, 1500, 6000
_MAX_HIGH = 5000  # points; of dense data, only the highest are worth refining
_UNMEASURED = 2e-3
_MOST_BLUR = 0.01
_MARGIN = 2.0  # factor beyond the data that a plot always shows
_NOTABLE = 1.02  # times the value at the edge of the data
_QUARTERS = np.arange(1, 4) / 4

Channel = tuple[Index, Index] | None


@dataclass(frozen=True, kw_only=True)
class Bracket(PeakBound):
    """The peaks of a curve, and the loop with all the nodes that it took to bound them."""

    loop: TabulatedLoop
    proven_to: float = 0.0
    """The frequency up to which a derivative bound from the user bears out `upper`."""
    below: tuple[float, float] = (0.0, 0.0)
    """For data, the curve at their first frequency and its peak below, over the highest peak."""


def bracket(loop: TabulatedLoop, curve: Curve) -> Bracket:
    """Bracket the peak of a curve. If it is a channel's gain, the leaves' errors are bounded."""
    gains, band, channel = curve.gains, curve.band, curve.channel
    known = known_frequencies(loop)
    if band is not None and (band[1] < known[0] or band[0] > known[-1]):
        raise ValueError(
            f"the band from {band[0]:g} to {band[1]:g} rad/s misses the data, which reach from "
            f"{known[0]:.4g} to {known[-1]:.4g} rad/s"
        )
    omega = restrict(loop.grid, band)
    if len(omega) == 1:
        return Bracket(sweep(gains, omega, None), loop=loop)
    with np.errstate(all="ignore"):
        if loop.measured is not None:
            omega = merge_frequencies(omega, curve.grid) if channel is None else omega
            return _on_data(loop, gains, omega, channel)
        return _on_continuum(loop, gains, omega, channel)


def _on_data(loop: TabulatedLoop, gains: Gains, omega: Array, channel: Channel) -> Bracket:
    """Find the peak of the curve on the data as they are interpolated and continued.

    The measured points are taken at their word. A peak elsewhere counts once it is higher by
    more than the error of the interpolation explains. None of this may depend on the nodes that
    a search has added, so the grid only brackets the peaks.
    """
    assert loop.measured is not None
    first, last = loop.measured[[0, -1]]
    values = gains(omega)
    high = (np.maximum(values[1:], values[:-1]) > values.max() / 2) & (omega[1:] < np.inf)
    left, right = omega[:-1][high, None], omega[1:][high, None]
    whole = _high_peaks(
        gains, merge_frequencies(omega, (left + (right - left) * _QUARTERS).ravel())
    )
    points = loop.measured[(loop.measured >= omega[0]) & (loop.measured <= omega[-1])]
    found = sweep(gains, points if len(points) else omega, None)
    tops = lemma_bound(omega, values)
    if channel is not None:  # past the last point there is only the trend, with no error known
        tops = np.where(omega[1:] <= last, loop.ceilings(omega, tops, *channel), tops)
    lower, upper = found.highest, max(whole.highest, _highest(tops))
    below = found.grid_gains[0], values[omega < first].max(initial=0)
    inside = (whole.peaks > first) & (whole.peaks < last)
    blur = np.where(inside, loop.blur(whole.peaks.clip(first, last)), 0)
    if (whole.peak_gains > (1 + _UNMEASURED + np.fmin(blur, _MOST_BLUR)) * lower).any():
        found = replace(found, peaks=whole.peaks, peak_gains=whole.peak_gains)
    return Bracket(found, _shares(found, lower, upper), loop=loop, below=_shares(found, *below))


def beyond_the_data(loop: Loop, found: Sweep) -> Array:
    """Return the frequencies at which to show a curve beyond the data; more, where it rises."""
    assert loop.measured is not None
    shown, grid, gains = [np.zeros(0)], found.grid, found.grid_gains
    for edge, side in (loop.measured[0], -1), (loop.measured[-1], 1):
        if not (outside := side * grid > side * edge * (1 + side * 1e-6)).any():
            continue
        far, peak = edge * _MARGIN**side, gains[outside].max()
        if peak > max(_NOTABLE * gains[abs(grid - edge).argmin()], found.highest / 2):
            # As far as the curve takes to come near its peak, and a little further.
            far = grid[outside & (gains >= 0.9 * peak)][0 if side > 0 else -1] * 10.0**side
        shown.append(np.geomspace(edge, np.clip(far, 1e-6 * edge, min(1e6 * edge, grid[-1])), 40))
    return np.concatenate(shown)


def _high_peaks(gains: Gains, omega: Array) -> Sweep:
    """Refine only the peaks that can be the highest, since evaluations may be costly."""
    values = np.fmin(gains(omega), np.inf)
    if not 0 < (floor := 0.9 * values.max()) < np.inf:
        return sweep(gains, omega, None)
    is_high = values >= np.sort(values)[-_MAX_HIGH:][0]
    near = np.convolve(is_high, np.ones(3))[1:-1] > 0
    found = sweep(lambda at: np.maximum(gains(at), floor), omega[near], 1e-9)
    high = found.peak_gains > floor
    return Sweep(omega, values, found.peaks[high], found.peak_gains[high])


def _shares(found: Sweep, first: float, second: float) -> tuple[float, float]:
    top = found.highest
    return (first / top, second / top) if 0 < top < np.inf else (1.0, 1.0)


def _highest(tops: Array) -> float:
    return float(np.nan_to_num(tops, nan=np.inf, posinf=np.inf).max())


def _on_continuum(loop: TabulatedLoop, gains: Gains, omega: Array, channel: Channel) -> Bracket:
    proven_to = 0.0
    loop, omega, tops = _refined(loop, gains, omega, channel, proven=False)
    if channel is not None and any(t.leaf.derivative_bound is not None for t in loop.tables):
        strict, omega, proven = _refined(loop, gains, omega, channel, proven=True)
        loop = loop.with_nodes(omega)
        values = gains(omega)
        tops = loop.ceilings(omega, lemma_bound(omega, values), *channel)
        fails = ~(proven <= (1 + 10 * TOLERANCE) * values.max())
        count = int(fails.argmax()) if fails.any() else len(fails)
        tops[:count] = proven[:count]
        proven_to = min(omega[count], *(table.omega[-1] for table in strict.tables))
    found = _high_peaks(gains, omega)
    if not (len(found.peaks) and loop.decided(10, _MAX_ADDED).stable):
        found = replace(found, peaks=omega[:1], peak_gains=np.array([np.inf]))
    upper = max(found.highest, _highest(tops))
    return Bracket(found, _shares(found, found.highest, upper), loop=loop, proven_to=proven_to)


def _refined(
    loop: TabulatedLoop, gains: Gains, omega: Array, channel: Channel, proven: bool
) -> tuple[TabulatedLoop, Array, Array]:
    """Split intervals until each bound is within the tolerance; return the last bounds."""
    most = len(omega) + (_MAX_PROVEN if proven else _MAX_ADDED)
    known = min(table.omega[-1] for table in loop.tables)
    for round_ in range(_MAX_ROUNDS + 1):
        loop = loop.with_nodes(omega, proven=proven)
        values = gains(omega)
        tops = lemma_bound(omega, values)
        if channel is not None:
            tops = loop.ceilings(omega, tops, *channel)
        open_ = ~(tops <= (1 + TOLERANCE) * values.max())
        open_ &= (omega[:-1] > 0) & (omega[1:] <= known) & (np.diff(omega) > 1e-9 * omega[1:])
        # Lowest first: a loop that does not roll off has more ripples than can be followed.
        which = np.flatnonzero(open_)[: min(most - len(omega), max(len(omega) // 2, 100))]
        if not len(which) or round_ == _MAX_ROUNDS:
            break
        omega = merge_frequencies(omega, split(omega, which))
    return loop, omega, tops
