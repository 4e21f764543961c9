"""Let a user's derivative bound say where a function must be sampled, at whatever frequency.

The samples alone can miss a mode that is very narrow, very slow or very fast. A valid bound cannot:
it is far larger around the mode than beside it.
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ._leaves import FrequencyLeaf

_NEGLIGIBLE = 1e-3  # of the gain
_UNEVEN = 3.0
_PROBE = 1e-3  # of an interval


def given_slopes(leaf: FrequencyLeaf, low: Array, high: Array) -> Array:
    """Return the user's bound on each interval; infinite where its formula breaks down."""
    bound, known = leaf.derivative_bound, leaf.slope_bounds
    if not callable(bound):
        return np.full(len(low), bound, float)
    pairs = list(zip(low.tolist(), high.tolist(), strict=True))
    for pair in pairs:
        if pair not in known:
            try:
                with np.errstate(all="ignore"):
                    known[pair] = float(np.max(bound(*pair)))
            except ArithmeticError:
                known[pair] = np.inf
    return np.array([known[pair] for pair in pairs], float)


def announced(leaf: FrequencyLeaf, omega: Array, gains: Array, decade: int) -> Array:
    """Return the nodes at which the bound allows a feature that it does not allow around them.

    `gains` are rough sizes of the response, and `decade` is the number of nodes in one.
    """
    room = given_slopes(leaf, omega[:-1], omega[1:]) * np.diff(omega) / gains[1:]
    around = np.maximum(room[: -2 * decade], room[2 * decade :])
    room = room[decade:-decade]
    return omega[decade : -decade - 1][(room > _NEGLIGIBLE) & (room > 2 * around)]


def settled_below(leaf: FrequencyLeaf, omega: Array, gain: float) -> Array:
    """Return which frequencies have no room below them for a change that counts against `gain`."""
    return given_slopes(leaf, 0 * omega, omega) * omega <= _NEGLIGIBLE * gain


def uneven(leaf: FrequencyLeaf, omega: Array, gains: Array) -> Array:
    """Return in which intervals the bound peaks, high enough to matter."""
    if not callable(leaf.derivative_bound):
        return np.zeros(len(omega) - 1, dtype=bool)
    low, high, widths = omega[:-1], omega[1:], np.diff(omega)
    whole = given_slopes(leaf, low, high)
    ends = np.minimum(
        given_slopes(leaf, low, low + _PROBE * widths),
        given_slopes(leaf, high - _PROBE * widths, high),
    )
    matters = whole * widths > 10 * _NEGLIGIBLE * np.maximum(gains[1:], gains[:-1])
    return matters & (whole > _UNEVEN * ends) & (widths > 1e-10 * high)
