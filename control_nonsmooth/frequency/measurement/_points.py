"""Sort the points of a measurement, average their repeats, and read between them."""

from __future__ import annotations

import numpy as np

from ..._typing import Array

SAME = 1e-9
"""The relative distance within which two frequencies are one."""


def in_order(omega: Array, values: Array, stated: Array) -> tuple[Array, Array, Array]:
    """Return rising, distinct frequencies, with their values and stated radii; NaN for none.

    Repeats are weighted by their radii. Their mean is only as good as their agreement shows.
    """
    order = np.argsort(omega, kind="stable")
    omega, values, stated = omega[order], values[order], stated[order]
    is_new = np.diff(omega, prepend=-np.inf) > SAME * abs(omega)
    if is_new.all():
        return omega, values, stated
    first, group = np.flatnonzero(is_new), np.cumsum(is_new) - 1
    counts = np.bincount(group)[:, None, None]
    with np.errstate(all="ignore"):
        least = np.minimum.reduceat(stated, first)
        weights = np.nan_to_num(least[group] / stated, nan=1.0) ** 2
        total = np.add.reduceat(weights, first)
        means = np.add.reduceat(weights * values, first) / total
        squares = np.add.reduceat(weights * abs(values - means[group]) ** 2, first)
        # Student's circle: 95% of the F distribution with 2 and 2 (n - 1) degrees of freedom.
        spread = np.sqrt(squares / total * (20 ** (1 / (counts - 1)) - 1))
    radii = least / np.sqrt(total)
    # A copied row is no second measurement. Stated radii stand unless the repeats belie them.
    is_copy = ~(spread > SAME * abs(means))
    is_belied = ~(squares <= 2 * counts * least**2)
    return omega[first], means, np.where(is_copy, least, np.where(is_belied, spread, radii))


def interpolate(nodes: Array, values: Array, omega: Array) -> Array:
    """Return matrices on straight lines between the nodes, and constant beyond the ends."""
    before = nodes[1:-1].searchsorted(omega)
    left, right = nodes[before], nodes[before + 1]
    share = ((np.minimum(np.maximum(omega, left), right) - left) / (right - left))[:, None, None]
    return values[before] * (1 - share) + values[before + 1] * share
