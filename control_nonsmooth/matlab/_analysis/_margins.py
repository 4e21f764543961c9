"""Gain and phase margins, by root finding on an exact response."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._typing import Array

Response = Callable[[Array], Array]

_STEP = 0.3  # between two nodes: the most that the response's logarithm, or a delay, may move
_ROUNDS, _SPLITS = 24, 500
_SLACK = 0.7  # how far the logarithm of the gain may stray inside an unresolved interval
_CANDIDATES = 200
_BISECTIONS = 45


@np.errstate(all="ignore")  # at poles and zeros on the axis
def margins_of(response: Response, omega: Array, lag: float) -> tuple[float, float, float, float]:
    """Return ``gm, pm, wcg, wcp``: of several, the margins nearest to 1 and to 0 degrees.

    The grid `omega` must show every resonance. No path is delayed by more than `lag`.
    """
    omega, values = _resolved(response, omega, lag)
    low, high, gains = omega[:-1], omega[1:], abs(values)
    crossed = np.flatnonzero(_crosses_axis(values))
    crossed = crossed[np.argsort(_distances(values)[crossed], kind="stable")[:_CANDIDATES]]
    at_axis = _roots(lambda at: response(at).imag, low[crossed], high[crossed])
    # At frequency 0, and at the Nyquist frequency, the response is real.
    is_real = (values.real < 0) & (abs(values.imag) <= 1e-12 * gains) & np.isfinite(gains)
    at_axis = np.append(at_axis, omega[[0, -1]][is_real[[0, -1]]])
    crossed = np.flatnonzero(
        (gains[:-1] > 1) & (gains[1:] <= 1) | (gains[:-1] < 1) & (gains[1:] >= 1)
    )
    at_circle = _roots(lambda at: abs(response(at)) - 1, low[crossed], high[crossed])

    gm, pm, wcg, wcp = np.inf, np.inf, np.nan, np.nan
    if len(at_axis):
        factors = 1 / abs(response(at_axis))
        best = np.lexsort([at_axis, abs(np.log(factors)).round(12)])[0]
        gm, wcg = factors[best], at_axis[best]
    if len(at_circle):
        angles = np.angle(response(at_circle), deg=True) % 360 - 180
        best = abs(angles).argmin()
        pm, wcp = angles[best], at_circle[best]
    return gm, pm, wcg, wcp


def _resolved(response: Response, omega: Array, lag: float) -> tuple[Array, Array]:
    """Split the intervals that may hide a crossing nearer to gain 1 than the best so far."""
    values = response(omega)
    for _ in range(_ROUNDS):
        widths, distances = np.diff(omega), _distances(values)
        is_coarse = (widths * lag > _STEP) | (abs(np.log(values[1:] / values[:-1])) > _STEP)
        best = distances[_crosses_axis(values) & ~is_coarse].min(initial=np.inf)
        which = np.flatnonzero(
            is_coarse & (distances < best + _SLACK) & (widths > 1e-12 * omega[1:])
        )
        which = which[np.argsort(distances[which].round(12), kind="stable")[:_SPLITS]]
        if not len(which):
            break
        added = (omega[which, None] + widths[which, None] * [0.24, 0.51, 0.77]).ravel()
        omega, values = np.append(omega, added), np.append(values, response(added))
        order = np.argsort(omega)
        omega, values = omega[order], values[order]
    return omega, values


def _distances(values: Array) -> Array:
    """Return for each interval how near the logarithm of the gain comes to zero."""
    logs = np.log(abs(values))
    return np.where(logs[:-1] * logs[1:] < 0, 0, np.minimum(abs(logs[:-1]), abs(logs[1:])))


def _crosses_axis(values: Array) -> Array:
    """Return which intervals cross the negative real axis; not by a jump at a pole or a zero."""
    before, after = values[:-1], values[1:]
    is_left = (before.real < 0) & (after.real < 0) & np.isfinite(before * after)
    return is_left & (before.imag != 0) & (np.sign(before.imag) != np.sign(after.imag))


def _roots(function: Response, low: Array, high: Array) -> Array:
    """Bisect all brackets together."""
    if not len(low):
        return low
    signs = np.sign(function(low))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        is_above = np.sign(function(middle)) == signs
        low, high = np.where(is_above, middle, low), np.where(is_above, high, middle)
    return (low + high) / 2
