"""What the derivative of an analytic plant tells, where the user gives it.

This is remark 12 of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust control of
infinite-dimensional systems": with G' known, the slopes in their lemma 5 need no differences.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._typing import Array
from ..systems._response import boundary_points
from ._leaves import Analytic, FrequencyLeaf

_CHECK_STEP = 1e-4  # of the frequency: long enough for a plant that is solved to eight digits


def checked_derivative(leaf: FrequencyLeaf, derivative: Any, point: complex) -> Analytic:
    """Return the user's derivative as a leaf, if it fits `leaf` at a point of the axis."""
    if not callable(derivative):
        raise TypeError(
            f"derivative must be a function of one complex number, not {derivative!r}; for a "
            "bound on it, use derivative_bound"
        )
    found = Analytic(derivative, point, leaf.dt, 0, None, None)
    given = found.evaluate(np.array([point]))[0]
    if given.shape != (shape := (leaf.noutputs, leaf.ninputs)):
        raise ValueError(f"derivative must return the shape {shape} of fun, not {given.shape}")
    ends = point * np.exp(np.array([-1, 1]) * _CHECK_STEP * (1j if leaf.dt else 1))
    before, after = leaf.evaluate(ends)
    with np.errstate(all="ignore"):
        seen = (after - before) / (ends[1] - ends[0])
        wrong = abs(seen - given) > 0.05 * abs(seen) + 10 * _CHECK_STEP * abs(after / point)
    if wrong.any():
        raise ValueError(
            f"derivative is {given[wrong][0]:.4g} at {point:.4g}, but fun changes at the rate "
            f"{seen[wrong][0]:.4g} there. It must be the derivative by {'z' if leaf.dt else 's'}, "
            "not by the frequency."
        )
    return found


def tangent_errors(
    leaf: FrequencyLeaf, omega: Array, period: float, powers: Array, limit: Array
) -> tuple[Array, Array]:
    """Return how far the response, and its distance from `limit`, may stray from their chords.

    A cubic with given slopes at the ends of an interval stays within a quarter of the width,
    times their larger difference from the chord's; the result is twice that. The response is
    read on the chords of its product with ``omega**powers``.
    """
    assert leaf.derivative is not None
    points, at = boundary_points(omega, period), omega[:, None, None]
    values, slopes = leaf.evaluate(points), leaf.derivative.evaluate(points)
    if (bad := ~np.isfinite(slopes).all(axis=(1, 2))).any():
        raise ValueError(
            f"derivative is NaN or infinite at {omega[bad][0]:.6g} rad/s, although fun is not. If "
            "its formula overflows there, write it with decaying exponentials."
        )
    slopes = 1j * slopes * (period * points[:, None, None] if period else 1)

    def strays(curve: Array, slopes: Array) -> Array:
        rises, widths = np.diff(curve, axis=0), np.diff(at, axis=0)
        return np.maximum(abs(slopes[:-1] * widths - rises), abs(slopes[1:] * widths - rises)) / 2

    weights, turned = at**powers, slopes * np.exp(-1j * np.angle(values - limit))
    error = strays(values * weights, (slopes + powers * values / at) * weights) / weights[:-1]
    return error, np.minimum(error, strays(abs(values - limit), turned.real))
