"""Name data that were saved with another convention: conjugated, or as minus the loop gain."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._ends import falling_slopes
from .._measured import Measured
from .._table import Table
from .._tabulated_loop import TabulatedLoop

_SURE = 0.3  # a radius, as a share of the response, that leaves the phase readable


def conjugation(table: Table, unstable_poles: int | None = None) -> list[str]:
    """Return a sentence if the phase of data rises as no plant's with that many poles does.

    By Bode's relation, a stable plant's phase gains at most a quarter turn for each unit that its
    slope does, and an unstable pole adds half a turn. With no count, any clear rise is named.
    """
    if not (isinstance(leaf := table.leaf, Measured) and table.looped.any()):
        return []
    entry = (np.median(abs(leaf.values), axis=0) * table.looped).argmax()
    curve, radii = (part.reshape(len(part), -1)[:, entry] for part in (leaf.values, leaf.error))
    sure = (radii < _SURE * abs(curve)) & (leaf.omega > 0)
    omega, curve = leaf.omega[sure], curve[sure]
    if len(omega) < 6:
        return []
    steps = np.angle(curve[1:] / curve[:-1])
    lead = np.where(abs(steps) < np.pi / 2, steps, -abs(steps)).sum() / np.pi
    first = slice(max(np.searchsorted(omega, 2 * omega[0]), 3))
    last = slice(min(np.searchsorted(omega, omega[-1] / 1.5), len(omega) - 3), None)
    before, after = (falling_slopes(omega[part], curve[part])[0] for part in (first, last))
    allowed = 0.25 if unstable_poles is None else unstable_poles + 1.25
    if not lead > max(before - after, 0) / 2 + allowed:
        return []
    return [
        f"The phase of the data{{which}} rises by {180 * lead:.0f} degrees, so they look "
        "conjugated, as when a cross spectrum is taken the other way round; if they are, pass "
        "their conjugate."
    ]


def negation(loop: TabulatedLoop) -> list[str]:
    """Return a sentence if an unstable loop feeds back positively, and only its sign is amiss."""
    for table in loop.tables:
        if table.is_measured and table.looped.any() and (loop.contour.unstable or 0) > 0:
            at = table.omega[table.omega > 0][:1]
            gains = np.linalg.eigvals(np.nan_to_num(loop.loop_factors(at)[0] @ loop.leaves(at)))
            other = replace(table, values=-table.values)
            if abs(gains).max() > 1 and loop.with_table(table, other, recount=True).stable:
                return [
                    "The loop{which} is unstable, and would be stable with the data negated. "
                    "An analyser often saves minus the loop gain; if so, pass -G."
                ]
    return []
