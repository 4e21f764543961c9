"""Warn where data pass the Nyquist test, and still leave its verdict in doubt."""

from __future__ import annotations

import numpy as np

from ..._arrays import block_diagonal
from ..._typing import Array
from .._interpolant import likely_unstable_poles
from .._measured import Measured, name_frequencies
from .._table import Table
from .._tabulated_loop import TabulatedLoop
from ._consistent_plants import levelled_leaves
from ._signs import conjugation

_COARSE = 0.15  # a step, as a share of its frequency: fifteen points a decade
_HIDDEN_DAMPING = 5e-4


def describe_left_out(table: Table, which: str) -> list[str]:
    leaf = table.leaf
    if not (isinstance(leaf, Measured) and len(leaf.left_out)):
        return []
    return [
        f"The data{which} at {name_frequencies(leaf.left_out)} were left out as leakage, noise or "
        "a disturbance."
    ]


def crosses_below(table: Table, loop: TabulatedLoop) -> bool:
    """Whether the loop gain may pass through 1 below the data, where the plant is not flat."""
    if not table.omega[0] or table.low_end.is_flat:
        return False
    return bool(np.ptp(_high_gains_below(table, loop), axis=1).any())


def has_high_gain_below(table: Table, loop: TabulatedLoop) -> bool:
    counts = _high_gains_below(table, loop)
    return bool(counts.all() and not np.ptp(counts))


def _high_gains_below(table: Table, loop: TabulatedLoop) -> Array:
    """Count the loop gains above 1 at each node below the data, on their trend and levelled."""
    omega = loop.contour.omega[loop.contour.omega <= table.omega[0]]
    L = loop.loop_factors(omega)[0] @ np.array([loop.leaves(omega), levelled_leaves(loop, omega)])
    return (abs(np.linalg.eigvals(np.nan_to_num(L))) > 1).sum(axis=2)


def stability_doubts(
    table: Table, loop: TabulatedLoop, count: int, is_inferred: bool, which: str
) -> list[str]:
    """Return the warnings for looped data that were taken to have `count` unstable poles."""
    notes = []
    if len(spikes := _reaching_spikes(table, loop)):
        notes.append(
            f"The data{which} at {name_frequencies(spikes)} were left out as a disturbance. If "
            "they are a sharp resonance instead, the loop may be unstable. Measure again there, or "
            "give cn.frd their coherence."
        )
    if len(span := _could_hide_a_mode(table, loop)):
        notes.append(
            f"Between {span[0]:.4g} and {span[-1]:.4g} rad/s the data{which} are so coarse that "
            "a lightly damped mode could hide between two points, and make the loop unstable. "
            "Measure more closely there."
        )
    # A fit knows little of poles at the edge of the data, and less than a controller that works.
    poles = likely_unstable_poles(table)[0]
    if (seen := int((abs(poles) > table.omega[0] * (1 + is_inferred)).sum())) > count:
        notes.append(
            f"The data{which} look like those of a plant with {seen} unstable "
            f"pole{'s' * (seen > 1)}, not {count}, and then the loop is unstable. They are too "
            "noisy to prove it; check unstable_poles, or the controller given as stabilized_by."
        )
        notes[-1] = " ".join([notes[-1], *conjugation(table)]).replace("{which}", which)
    return notes


def _reaching_spikes(table: Table, loop: TabulatedLoop) -> Array:
    """Return the spikes that, as the top of a resonance's circle, enclose the critical point."""
    omega, heights = table.leaf.spikes  # type: ignore[attr-defined]
    if not len(omega):
        return omega
    parts = [heights if own is table else 0 * own.at(omega) for own in loop.tables]
    gains = np.linalg.eigvals(np.nan_to_num(loop.around_leaves(omega) @ block_diagonal(parts)))
    return omega[gains.real.max(axis=1) >= 1]


def _could_hide_a_mode(table: Table, loop: TabulatedLoop) -> Array:
    """Return the points around the steps that a destabilizing mode fits into.

    A mode of damping zeta, in the middle of a step h, moves the points beside it by the share
    ``2 zeta / h`` of its height. That passes unseen if it is below the error of the table.
    """
    assert isinstance(table.leaf, Measured)
    points, contour = np.union1d(table.leaf.omega, table.leaf.left_out), loop.contour
    points = points[points >= table.omega[0]]
    middles = (contour.omega[1:] + contour.omega[:-1]) / 2
    inside = (middles > points[0]) & (middles < points[-1])
    where = np.searchsorted(points, middles[inside]) - 1
    steps = np.diff(points)
    shares = (2 * steps / (points[1:] + points[:-1]))[where].clip(max=1)
    damping = contour.risk[inside] * shares / 2
    is_even = abs(np.gradient(steps))[where] < 0.02 * steps[where]  # its first steps are all wide
    hides = ~is_even & (shares > _COARSE) & (damping > _HIDDEN_DAMPING)
    return points[np.union1d(where[hides], where[hides] + 1)]
