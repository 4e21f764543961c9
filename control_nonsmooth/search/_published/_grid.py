"""The optimization grid of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust
control of infinite-dimensional systems", section 4.3.

If the slope of a gain curve phi is at most M between two neighbouring nodes, and ::

    M (omega[i + 1] - omega[i]) < |phi[i + 1] - phi[i]| + 2 tolerance                  (17)

then phi stays within the tolerance of the higher of the two (lemma 5).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...frequency._leaves import FrequencyLeaf
from ...frequency._survey import split
from ...frequency._tabulated_loop import TabulatedLoop
from ...systems._peaks import merge_frequencies
from ...systems._response import boundary_points

Curve = Callable[[TabulatedLoop, Array], Array]

_MAX_ROUNDS, _MAX_ADDED = 20, 1000
_NUDGE = 1e-7  # of the frequency


def optimization_grid(loop: TabulatedLoop, curve: Curve, fine: Array, tolerance: float) -> Array:
    """Return nodes that obey rule (17), from a `fine` grid that is split where it breaks it."""
    ends, fine = fine[fine == np.inf], fine[fine < np.inf]
    room = _MAX_ADDED if loop.measured is None else 0
    for rounds in range(_MAX_ROUNDS + 1):
        values = curve(loop, fine)
        slopes = first_order_bounds(loop, curve, fine, values)
        breaks = slopes * np.diff(fine) >= abs(np.diff(values)) + 2 * tolerance
        # Highest first: a loop that does not roll off has more ripples than can be followed.
        which = np.flatnonzero(breaks & (fine[:-1] > 0))
        which = which[np.argsort(-values[which])[:room]]
        if not len(which) or rounds == _MAX_ROUNDS:
            break
        fine, room = merge_frequencies(fine, split(fine, which)), room - len(which)
    return np.append(fine[longest_intervals(fine, values, slopes, tolerance)], ends)


def longest_intervals(omega: Array, values: Array, slopes: Array, tolerance: float) -> Array:
    """Return the positions of the nodes, each as far from the one before as rule (17) allows."""
    nodes = [0]
    while (i := nodes[-1]) < len(omega) - 1:
        reach = np.maximum.accumulate(slopes[i:]) * (omega[i + 1 :] - omega[i])
        holds = reach < abs(values[i + 1 :] - values[i]) + 2 * tolerance
        nodes.append(i + 1 + int(np.flatnonzero(holds).max(initial=0)))
    return np.array(nodes)


def first_order_bounds(loop: TabulatedLoop, curve: Curve, omega: Array, values: Array) -> Array:
    """Return M in each interval: the steepest of its chord and the slopes at its ends.

    Those are exact where the plant has a derivative (remark 12), and else the next chords.
    """
    chords = abs(np.diff(values)) / np.diff(omega)
    if any(table.leaf.derivative is not None for table in loop.tables):
        slopes = abs(_slopes(loop, curve, omega))
    else:
        slopes = np.maximum(np.append(0, chords), np.append(chords, 0))
    return np.maximum(chords, np.maximum(slopes[:-1], slopes[1:]))


def _slopes(loop: TabulatedLoop, curve: Curve, omega: Array) -> Array:
    """Differentiate the curve, with each function that has a derivative moving on its tangent."""
    moving = loop.with_nodes(np.zeros(0), exact=True)
    moving.tables = tuple(
        table
        if table.leaf.derivative is None
        else replace(table, leaf=_Tangents(table.leaf, omega, loop.period))
        for table in loop.tables
    )
    steps = _NUDGE * omega
    return (curve(moving, omega) - curve(moving, omega - steps)) / np.where(steps, steps, 1)


class _Tangents(FrequencyLeaf):
    """A leaf just below the frequencies `omega`, from its values and derivatives there."""

    def __init__(self, leaf: FrequencyLeaf, omega: Array, period: float) -> None:
        self.ninputs, self.noutputs, self.dt = leaf.ninputs, leaf.noutputs, leaf.dt
        self._leaf, self._nodes = leaf, boundary_points(omega, period)

    def evaluate(self, points: Array) -> Array:
        assert self._leaf.derivative is not None
        nodes = self._nodes[abs(points[:, None] - self._nodes).argmin(axis=1)]
        moves = (points - nodes)[:, None, None]
        return self._leaf.evaluate(nodes) + self._leaf.derivative.evaluate(nodes) * moves
