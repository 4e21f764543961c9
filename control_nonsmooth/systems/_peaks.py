"""Find every high local maximum of a gain curve, with all peaks refined in the same batches."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._typing import Array

Band = tuple[float, float]

_PER_DECADE = 6
_BEYOND_POLES = 30.0  # this far past the outermost poles the gain is flat to about 1e-3
_RESONANCE_OFFSETS = np.array([-1.0, 0.0, 1.0])  # in half-widths of the resonance
_MAX_ROUNDS = 12
SECONDARY = 0.5
"""Peaks above this share of the highest one may become active within a step."""
_PEAK_DRIFT = 0.3  # share of its place by which a peak may move in one step


@dataclass(frozen=True)
class Sweep:
    """A gain curve on its grid, and its refined local maxima in rising order of frequency."""

    grid: Array
    grid_gains: Array
    peaks: Array
    peak_gains: Array

    @property
    def highest(self) -> float:
        return float(self.peak_gains.max())


def frequency_grid(s_poles: Array, period: float) -> Array:
    """Return frequencies that resolve the response of a system with these poles.

    A response varies no faster than the distance to the nearest pole, so a logarithmic
    lattice and a few points across each resonance bracket its peaks.
    """
    top = np.pi / period if period else np.inf
    rates = np.minimum(abs(s_poles), top)
    rates = rates[rates > 0]
    if not len(rates):
        return np.array([0.0, top])
    low, high = np.log10([rates.min() / _BEYOND_POLES, rates.max() * _BEYOND_POLES]) * _PER_DECADE
    lattice = 10 ** (np.arange(np.floor(low), np.ceil(high) + 1) / _PER_DECADE)
    resonant = s_poles[s_poles.imag > abs(s_poles.real)]
    across = resonant.imag[:, None] + abs(resonant.real)[:, None] * _RESONANCE_OFFSETS
    parts = [np.zeros(1), lattice, across.ravel()]
    if period:  # delays ripple evenly in frequency, with no pole near the circle to show for it
        parts.append(np.linspace(0, top, 2 * len(s_poles) + 8))
    grid = np.concatenate(parts)
    return merge_frequencies(grid[grid < top], np.array([top]))


def merge_frequencies(*grids: Array) -> Array:
    """Return the sorted union, without points that differ by rounding alone."""
    grid = np.sort(np.concatenate(grids))
    return grid[np.append(grid[:-1] < grid[1:] * (1 - 1e-13), True)]


def restrict(grid: Array, band: Band | None) -> Array:
    """Return the part of a grid within a band, with the band's ends."""
    if band is None:
        return grid
    low, high = np.clip(band, grid[0], grid[-1])
    # Far outside its poles a gain still falls or rises towards the end of the band.
    ends = np.array([low, min(low * 1.01, high), max(high / 1.01, low), high])
    return merge_frequencies(grid[(grid > low) & (grid < high)], ends)


def sweep(gains: Callable[[Array], Array], grid: Array, tolerance: float | None = 1e-8) -> Sweep:
    """Sample a non-negative curve and refine its peaks; with no `tolerance`, keep to the grid."""
    omega, values = grid, np.fmin(gains(grid), np.inf)  # a value that overflowed is infinite
    grid_gains, at = values, _local_maxima(values)
    for round_ in range(_MAX_ROUNDS):
        top = values.max()
        if tolerance is None or not 0 < top < np.inf:
            break
        added, is_last = _refinement(omega, values / top, at, tolerance)
        if round_ == 0:
            between = _flat_top(omega, values / top, tolerance)
            added, is_last = np.concatenate([added, between]), is_last and not len(between)
        if not len(added):
            break
        omega, first = np.unique(np.concatenate([omega, added]), return_index=True)
        values = np.concatenate([values, np.fmin(gains(added), np.inf)])[first]
        at = _local_maxima(values)
        if is_last:
            break
    return Sweep(grid, grid_gains, omega[at], values[at])


def follow_peaks(
    places: Array, were_peaks: Array, peaks: Array, allowed: Array | bool = True
) -> tuple[Array, Array]:
    """Move former peaks, in frequency or in time, to the nearest of the present `peaks`.

    One that would move too far has vanished, and stays where it was. Row i of `allowed` says
    which peaks can continue place i. Returns the places, and which of them are still peaks.
    """
    finite = np.minimum(places, 1e300)
    distance = np.where(allowed, abs(finite[:, None] - np.minimum(peaks, 1e300)), np.inf)
    are_peaks = were_peaks & (distance.min(axis=1) <= _PEAK_DRIFT * finite)
    return np.where(are_peaks, peaks[distance.argmin(axis=1)], places), are_peaks


def _local_maxima(values: Array) -> Array:
    is_peak = values >= SECONDARY * values.max()
    rises = values[1:] > values[:-1]
    is_peak[1:] &= rises
    is_peak[:-1] &= ~rises
    return is_peak.nonzero()[0]


def _flat_top(omega: Array, heights: Array, tolerance: float) -> Array:
    """Return midpoints where the curve is near its top: optimal loops hide small peaks there."""
    left, right = heights[:-1], heights[1:]
    is_high = (np.minimum(left, right) > 0.97) & (abs(left - right) > tolerance)
    middles = (omega[:-1] + omega[1:])[is_high] / 2
    return middles[middles < np.inf]


def _refinement(omega: Array, heights: Array, at: Array, tolerance: float) -> tuple[Array, bool]:
    """Return points at the likely top of each unresolved peak, and whether they settle all."""
    added: list[float] = []
    is_last = True
    # There are only a few peaks, and for those plain floats are far quicker than arrays.
    for index in at.tolist():
        if not 0 < index < len(omega) - 1:
            continue
        below, centre, above = omega[index - 1 : index + 2].tolist()
        before, height, after = heights[index - 1 : index + 2].tolist()
        left, right = centre - below, above - centre
        if above == np.inf or min(left, right) <= 1e-12 * centre:  # the end, or a jump of a bound
            continue
        # Near a resonance 1 / gain**2 is a parabola, so that is what we interpolate.
        rise_left = (height / max(before, 1e-3 * height)) ** 2 - 1
        rise_right = (height / max(after, 1e-3 * height)) ** 2 - 1
        bend = max((rise_left / left + rise_right / right) / (left + right), 1e-300)
        shift = min(max((rise_left / left / bend - left) / 2, -left / 2), right / 2)
        allowed = tolerance + 1e-3 * (1 - height)
        if 0.1 * rise_left * rise_right > allowed:  # the bracket is too wide to trust the parabola
            width = min(max(left, right) / 16, (left + shift) / 2, (right - shift) / 2)
            added += [centre + shift - width, centre + shift, centre + shift + width]
            is_last = False
        elif bend * shift**2 > allowed / 10:
            added.append(centre + shift)
    return np.array(added), is_last
