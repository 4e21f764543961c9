"""Bounds on a response over whole intervals of frequency, from its realization.

Away from the middle of an interval, the change of s and that of each ``exp(-s time)`` act as a
diagonal feedback Delta around the system at the middle, so that ::

    T = T0 + left Delta right + left Delta inner Delta (I - inner Delta)^-1 right

The first-order term is the exact slope. The rest is bounded entry by entry, by the same series in
absolute values, which converges if ``|inner| |Delta|`` has a Perron root below one. No sample is
differenced, so nothing can hide between two frequencies. Only rounding is not accounted for.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import solved
from .._typing import Array
from ..systems._realization import Realization
from ._system import DelaySystem

_BATCH_ENTRIES = 2**20
_OFF_CENTRE = 0.47  # keeps the ends of intervals off round numbers


@dataclass(frozen=True)
class Enclosure:
    """In each interval the response is ``middle + t * slope``, ``|t| <= 1``, give or take `rest`.

    `rest` is infinite where the interval is too wide. Elsewhere no pole lies in it, and the phase
    of the characteristic function stays within `turn` of its value at the middle.
    """

    middle: Array
    slope: Array
    rest: Array
    turn: Array

    def __getitem__(self, key: Any) -> Enclosure:
        """Select intervals, and after them rows and columns."""
        turn = self.turn[key[0] if isinstance(key, tuple) else key]
        return Enclosure(self.middle[key], self.slope[key], self.rest[key], turn)

    @property
    def sizes(self) -> Array:
        """A bound on the magnitude of each entry."""
        return np.maximum(abs(self.middle - self.slope), abs(self.middle + self.slope)) + self.rest


def enclose(system: DelaySystem, low: Array, high: Array) -> Enclosure:
    """Enclose the response between the finite frequencies `low` and `high`."""
    size = system.rational.nstates + len(system.times)
    batch = max(1, _BATCH_ENTRIES // max(size, 1) ** 2)
    parts = [
        _enclosed(system, low[start : start + batch], high[start : start + batch])
        for start in range(0, max(len(low), 1), batch)
    ]
    return Enclosure(*map(np.concatenate, zip(*parts, strict=True)))


def enclose_rational(system: Realization, low: Array, high: Array) -> Enclosure:
    """Enclose a rational response. An infinite `high` stands for all s with ``|s| >= low``."""
    is_tail = high == np.inf
    found = enclose(DelaySystem(system, np.zeros(0)), low, np.where(is_tail, low, high))
    for index in np.flatnonzero(is_tail).tolist():
        series, converges = geometric_series(abs(system.A)[None] / low[index])
        found.middle[index], found.slope[index] = system.D, 0
        found.rest[index] = abs(system.C) @ series[0] @ abs(system.B) / low[index]
        found.rest[index] += 0 if converges.all() else np.inf
    return found


def geometric_series(ratios: Array) -> tuple[Array, Array]:
    """Return ``inv(I - ratio)`` for non-negative matrices, and whether each series converges."""
    eye = np.eye(ratios.shape[1])
    is_finite = np.asarray(np.isfinite(ratios).all(axis=(1, 2)))
    series = solved(eye - np.where(is_finite[:, None, None], ratios, 0), eye[None])
    # A positive vector that the matrix shrinks proves that its Perron root is below one.
    sums = series.sum(axis=2)
    converges = np.asarray(is_finite & ((sums > 0.5) & (sums < np.inf)).all(axis=1))
    return np.where(converges[:, None, None], abs(series), 0), converges


def halves(low: Array, high: Array) -> tuple[Array, Array]:
    """Split each interval in two; one from 0 or to infinity loses a few decades."""
    cut = low + _OFF_CENTRE * (high - low)
    cut = np.where(high > 4 * low, low * (high / np.maximum(low, 1e-300)) ** _OFF_CENTRE, cut)
    cut = np.where(low == 0, high / 13, np.where(high == np.inf, 130 * low, cut))
    return np.concatenate([low, cut]), np.concatenate([cut, high])


def _enclosed(system: DelaySystem, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
    whole, times, (p, m) = system.rational, system.times, system.shape
    n, size = whole.nstates, whole.nstates + len(times)
    points, radius = 0.5j * (low + high)[:, None], (high - low)[:, None] / 2
    ones, factors = np.ones((len(low), n)), np.exp(-points * times)
    # The unknowns are the states and the inputs q of the delays.
    reads = np.concatenate([whole.C[p:], whole.D[p:, m:]], axis=1)
    couples = np.concatenate([np.concatenate([whole.A, whole.B[:, m:]], axis=1), reads])
    driven = np.concatenate([whole.B[:, :m], whole.D[p:, :m]])
    seen = np.concatenate([whole.C[:p], whole.D[:p, m:]], axis=1)
    passed = np.concatenate([ones, factors], axis=1)[:, None, :]
    diagonal = np.concatenate([points * ones, np.ones(factors.shape)], axis=1)
    inverse = solved(diagonal[:, :, None] * np.eye(size) - couples * passed, np.eye(size)[None])
    right = inverse @ driven
    inner = np.concatenate([inverse[:, :, :n], inverse @ couples[:, n:]], axis=2)
    left = (seen * passed) @ inner
    left[:, :, n:] += seen[:, n:]

    turns = radius * times
    rates = -1j * np.concatenate([radius * ones, turns * factors], axis=1)[:, None, :]
    reach = np.concatenate([radius * ones, np.minimum(turns, 2)], axis=1)[:, None, :]
    bends = np.concatenate([0 * ones, turns**2 / 2], axis=1)[:, None, :]
    ratios = abs(inner) * reach
    series, converges = geometric_series(ratios)
    rest = (abs(left) * bends + (abs(left) * reach) @ ratios @ series) @ abs(right)
    rest[~converges] = np.inf
    turn = np.where(converges, np.linalg.slogdet(series)[1], np.inf)
    middle = whole.D[:p, :m] + (seen * passed) @ right
    return middle, (left * rates) @ right, rest, turn
