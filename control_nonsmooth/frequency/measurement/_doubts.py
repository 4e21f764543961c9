"""Warn where data pass the Nyquist test, and still leave its verdict in doubt."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .._interpolant import likely_unstable_poles
from .._measured import Measured, name_frequencies
from .._table import Table
from .._tabulated_loop import TabulatedLoop
from ._consistent_plants import levelled_leaves

_COARSE = 0.15  # a step, as a share of its frequency: fifteen points a decade
_HIDDEN_DAMPING = 5e-4
_EVEN_COARSE, _EVEN_HIDDEN_DAMPING = 0.3, 1.5e-2


def unsettled_start(table: Table) -> ValueError:
    return ValueError(
        f"the data begin at {table.omega[0]:.4g} rad/s, where the phase has not settled, so "
        "the Nyquist curve cannot be followed down to 0. Add lower frequencies, drop the first "
        "points if they are mostly noise, or pass as stabilized_by a controller that works and "
        "has a high loop gain there."
    )


def describe_left_out(table: Table, which: str) -> list[str]:
    leaf = table.leaf
    if not (isinstance(leaf, Measured) and len(leaf.left_out)):
        return []
    several = len(leaf.left_out) > 1
    return [
        f"The first {'bins' if several else 'bin'} of the data{which}, at "
        f"{name_frequencies(leaf.left_out)}, {'were' if several else 'was'} left out as leakage "
        "or noise."
    ]


def crosses_below(table: Table, loop: TabulatedLoop) -> bool:
    """Whether the loop gain may pass through 1 below the data, where the plant is not flat."""
    if not table.omega[0] or table.low_end.is_flat:
        return False
    omega = loop.contour.omega[loop.contour.omega <= table.omega[0]]
    N = loop.loop_factors(omega)[0]
    for D in loop.leaves(omega), levelled_leaves(loop, omega):
        if np.ptp((abs(np.linalg.eigvals(np.nan_to_num(N @ D))) > 1).sum(axis=1)):
            return True
    return False


def stability_doubts(
    table: Table, loop: TabulatedLoop, count: int, is_inferred: bool, which: str
) -> list[str]:
    """Return the warnings for looped data that were taken to have `count` unstable poles."""
    notes = []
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
    return notes


def _could_hide_a_mode(table: Table, loop: TabulatedLoop) -> Array:
    """Return the points around the steps that a destabilizing mode fits into.

    A mode of damping zeta, in the middle of a step h, moves the points beside it by the share
    ``2 zeta / h`` of its height. That passes unseen if it is below the error of the table.
    """
    points, contour = table.leaf.omega, loop.contour  # type: ignore[attr-defined]
    middles = (contour.omega[1:] + contour.omega[:-1]) / 2
    inside = (middles > points[0]) & (middles < points[-1])
    where = np.searchsorted(points, middles[inside]) - 1
    steps = np.diff(points)
    shares = (2 * steps / (points[1:] + points[:-1]))[where].clip(max=1)
    damping = contour.risk[inside] * shares / 2
    # The first steps of every even grid are wide. They count where the loop crosses over.
    is_even = abs(np.gradient(steps))[where] < 0.02 * steps[where]
    near = (shares > _EVEN_COARSE) & (damping > _EVEN_HIDDEN_DAMPING) & (contour.gain[inside] < 2)
    hides = np.where(is_even, near, (shares > _COARSE) & (damping > _HIDDEN_DAMPING))
    return points[np.union1d(where[hides], where[hides] + 1)]
