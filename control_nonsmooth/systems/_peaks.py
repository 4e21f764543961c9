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
_STENCIL = np.array([-1.0, 0.0, 1.0])
_MAX_ROUNDS = 12
SECONDARY = 0.5
"""Peaks above this share of the highest one may become active within a step."""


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
    omega, values = grid, gains(grid)
    grid_gains = values
    for round_ in range(_MAX_ROUNDS if tolerance is not None else 0):
        assert tolerance is not None
        added = _refinement(omega, values, tolerance, first=round_ == 0)
        if not len(added):
            break
        omega = np.concatenate([omega, added])
        values = np.concatenate([values, gains(added)])
        order = np.argsort(omega)
        omega, values = omega[order], values[order]
        distinct = np.append(omega[:-1] < omega[1:], True)
        omega, values = omega[distinct], values[distinct]
    at = _local_maxima(values)
    return Sweep(grid, grid_gains, omega[at], values[at])


def _local_maxima(values: Array) -> Array:
    is_peak = values >= SECONDARY * values.max()
    is_peak[1:] &= values[1:] > values[:-1]
    is_peak[:-1] &= values[:-1] >= values[1:]
    return np.flatnonzero(is_peak)


def _refinement(omega: Array, values: Array, tolerance: float, first: bool) -> Array:
    """Return three points around the likely top of each peak that is not yet resolved."""
    top = values.max()
    if not 0 < top < np.inf:
        return omega[:0]
    last = len(omega) - (2 if omega[-1] == np.inf else 1)
    at = _local_maxima(values)
    at = at[(at > 0) & (at < last)]
    centre = omega[at]
    left, right = centre - omega[at - 1], omega[at + 1] - centre
    smooth = np.minimum(left, right) > 1e-9 * centre  # else the peak is a jump of a user's bound
    at, centre, left, right = at[smooth], centre[smooth], left[smooth], right[smooth]
    # Near a resonance 1 / gain**2 is a parabola, so that is what we interpolate.
    height = values[at]
    floor = 1e-3 * height
    rise_left = (height / np.maximum(values[at - 1], floor)) ** 2 - 1
    rise_right = (height / np.maximum(values[at + 1], floor)) ** 2 - 1
    bend = np.maximum((rise_left / left + rise_right / right) / (left + right), 1e-300)
    shift = np.clip((rise_left / left / bend - left) / 2, -left / 2, right / 2)
    # The parabola's own gain, plus what its error in a wide bracket may hide.
    missing = bend * shift**2 + 0.1 * rise_left * rise_right
    open_ = missing > tolerance + 1e-3 * (1 - height / top)
    width = np.minimum(np.maximum(left, right) / 16, np.minimum(left + shift, right - shift) / 2)
    added = ((centre + shift)[open_, None] + width[open_, None] * _STENCIL).ravel()
    if first:  # a nearly flat top, as optimal loops have, hides small peaks between the samples
        high = np.flatnonzero(np.minimum(values[:last], values[1 : last + 1]) > 0.97 * top)
        high = high[abs(values[high] - values[high + 1]) > tolerance * top]
        added = np.concatenate([added, (omega[high] + omega[high + 1]) / 2])
    return added
