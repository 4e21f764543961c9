"""Find every high local maximum of a gain curve, with all peaks refined in the same batches."""

from __future__ import annotations

import bisect
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._arrays import largest
from .._typing import Array
from ._realization import Index

Band = tuple[float, float]
Gains = Callable[[Array], Array]

_PER_DECADE = 6
_BEYOND_POLES = 10  # steps of the lattice; this far past the poles the gain is flat to about 1e-3
_NEAR_POLE = 3  # steps of the lattice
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
        return largest(self.peak_gains)


@dataclass(frozen=True)
class Curve:
    """A non-negative function of frequency that is made of a loop's response.

    The `grid` resolves it, within the `band`.
    """

    gains: Gains
    grid: Array
    band: Band | None = None
    channel: tuple[Index, Index] | None = None
    """The outputs and the inputs, if the curve is simply the gain between them."""


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """What a verified statement rests on. All is empty where dense linear algebra decided.

    In a warning, ``{which}`` stands for a phrase such as " of plant 2", or for nothing.
    """

    basis: tuple[str, ...] = ()
    """Sentences for the certificate: what was proved, and what was assumed."""
    grid: Array = field(default_factory=lambda: np.zeros(0))
    """The frequencies that were checked."""
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class PeakBound(Evidence):
    """The verified peaks of a curve."""

    peaks: Sweep
    spread: tuple[float, float] = (1.0, 1.0)
    """The true peak lies between these multiples of the highest one that was found."""

    @property
    def lower(self) -> float:
        return self.peaks.highest * self.spread[0]

    @property
    def upper(self) -> float:
        return self.peaks.highest * self.spread[1]

    def scaled(self, factor: float) -> Self:
        old = self.peaks
        new = Sweep(old.grid, factor * old.grid_gains, old.peaks, factor * old.peak_gains)
        return replace(self, peaks=new)


def frequency_grid(s_poles: Array, period: float, sparse: bool = False) -> Array:
    """Return frequencies that resolve the response of a system with these poles.

    A response varies no faster than the distance to the nearest pole, so a logarithmic
    lattice and a few points across each resonance bracket its peaks. Far from every pole, a
    `sparse` grid has half as many points.
    """
    top = np.pi / period if period else np.inf
    places, across = set(), [0.0, top]
    for pole in s_poles.tolist():
        if 0 < (rate := min(abs(pole), top)) < np.inf:
            places.add(round(_PER_DECADE * math.log10(rate)))
        if (centre := pole.imag) > (width := abs(pole.real)):
            across += centre - width, centre, centre + width
    if not places:
        return np.array([0.0, top])
    parts = [_lattice(frozenset(places), sparse), np.array(across)]
    if not period:
        return merge_frequencies(*parts)
    # Delays ripple evenly in frequency, with no pole near the circle to show for it.
    grid = np.concatenate([*parts, np.linspace(0, top, 2 * len(s_poles) + 8)])
    return merge_frequencies(np.minimum(grid, top))


@functools.lru_cache(maxsize=256)
def _lattice(places: frozenset[int], sparse: bool) -> Array:
    """Return the logarithmic lattice around poles that lie at these of its steps."""
    near = {place + k for place in places for k in range(-_NEAR_POLE, _NEAR_POLE + 1)}
    steps = range(min(places) - _BEYOND_POLES, max(places) + _BEYOND_POLES + 1)
    kept = [step for step in steps if not sparse or step % 2 == 0 or step in near]
    return 10 ** (np.array(kept) / _PER_DECADE)


def merge_frequencies(*grids: Array) -> Array:
    """Return the sorted union, without points that differ by rounding alone."""
    grid = np.concatenate(grids)
    grid.sort()
    is_apart = grid[:-1] < grid[1:] * (1 - 1e-13)
    return grid if np.count_nonzero(is_apart) == len(is_apart) else grid[np.append(is_apart, True)]


def subdivided(grid: Array, parts: int = 8) -> Array:
    """Return the grid with each finite interval cut into equal parts.

    Verification sweeps that much finer than the search, so it sees peaks between its points.
    """
    finite = grid[grid < np.inf]
    between = finite[:-1, None] + np.diff(finite)[:, None] * np.arange(1, parts) / parts
    return merge_frequencies(grid, between.ravel())


def restrict(grid: Array, band: Band | None) -> Array:
    """Return the part of a grid within a band, with the band's ends."""
    if band is None:
        return grid
    low, high = np.clip(band, grid[0], grid[-1])
    # Far outside its poles a gain still falls or rises towards the end of the band.
    ends = np.array([low, min(low * 1.01, high), max(high / 1.01, low), high])
    return merge_frequencies(grid[(grid > low) & (grid < high)], ends)


def sweep(gains: Gains, grid: Array, tolerance: float | None = 1e-8) -> Sweep:
    """Sample a non-negative curve and refine its peaks; with no `tolerance`, keep to the grid."""
    grid_gains = np.fmin(gains(grid), np.inf)  # a value that overflowed is infinite
    top = largest(grid_gains)
    # Few points are high, and for those plain floats are far quicker than arrays.
    high = (grid_gains >= SECONDARY * top).nonzero()[0]
    part = slice(max(high.item(0) - 1, 0), high.item(-1) + 2)
    omega, values = grid[part].tolist(), grid_gains[part].tolist()
    at = _local_maxima(values, top)
    for round_ in range(_MAX_ROUNDS):
        if tolerance is None or not 0 < top < np.inf:
            break
        added, is_last = _refinement(omega, values, at, top, tolerance)
        if round_ == 0 and (between := _flat_top(omega, values, top, tolerance)):
            added, is_last = added + between, False
        if not added:
            break
        for place, value in zip(added, gains(np.array(added)).tolist(), strict=True):
            if omega[index := bisect.bisect_left(omega, place)] != place:
                omega.insert(index, place)
                values.insert(index, value if value < np.inf else np.inf)
        top = max(values)
        at = _local_maxima(values, top)
        if is_last:
            break
    peaks, peak_gains = np.array([omega[k] for k in at]), np.array([values[k] for k in at])
    return Sweep(grid, grid_gains, peaks, peak_gains)


def follow_peak(place: float, peaks: list[float]) -> float | None:
    """Return the nearest of the `peaks` to a former one, or None if all are too far to be it."""
    finite = min(place, 1e300)
    distance, nearest = min(
        [(abs(min(peak, 1e300) - finite), peak) for peak in peaks], default=(np.inf, None)
    )
    return nearest if distance <= _PEAK_DRIFT * finite else None


def _local_maxima(values: list[float], top: float) -> list[int]:
    floor, padded = SECONDARY * top, [-np.inf, *values, -np.inf]
    return [
        k for k, value in enumerate(values) if value >= floor and padded[k] < value >= padded[k + 2]
    ]


def _flat_top(omega: list[float], values: list[float], top: float, tolerance: float) -> list[float]:
    """Return midpoints where the curve is near its top: optimal loops hide small peaks there."""
    floor, flat = 0.97 * top, tolerance * top
    return [
        (omega[k] + omega[k + 1]) / 2
        for k, (left, right) in enumerate(itertools.pairwise(values))
        if left > floor and right > floor and abs(left - right) > flat and omega[k + 1] < np.inf
    ]


def _refinement(
    omega: list[float], values: list[float], at: list[int], top: float, tolerance: float
) -> tuple[list[float], bool]:
    """Return points at the likely top of each unresolved peak, and whether they settle all."""
    added: list[float] = []
    is_last = True
    for index in at:
        if not 0 < index < len(omega) - 1:
            continue
        below, centre, above = omega[index - 1 : index + 2]
        before, height, after = values[index - 1 : index + 2]
        left, right = centre - below, above - centre
        if above == np.inf or min(left, right) <= 1e-12 * centre:  # the end, or a jump of a bound
            continue
        # Near a resonance 1 / gain**2 is a parabola, so that is what we interpolate.
        rise_left = (height / max(before, 1e-3 * height)) ** 2 - 1
        rise_right = (height / max(after, 1e-3 * height)) ** 2 - 1
        bend = max((rise_left / left + rise_right / right) / (left + right), 1e-300)
        shift = min(max((rise_left / left / bend - left) / 2, -left / 2), right / 2)
        allowed = tolerance + 1e-3 * (1 - height / top)
        if 0.1 * rise_left * rise_right > allowed:  # the bracket is too wide to trust the parabola
            width = min(max(left, right) / 16, (left + shift) / 2, (right - shift) / 2)
            added += [centre + shift - width, centre + shift, centre + shift + width]
            is_last = False
        elif bend * shift**2 > allowed / 10:
            added.append(centre + shift)
    return added, is_last
