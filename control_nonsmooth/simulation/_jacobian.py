"""Derivatives of a user's function, whose variables have unknown scales.

No one step suits a variable that is zero at the point, and functions with ``abs`` or tables rule
out complex steps. So central differences are taken over the whole range of steps, and
extrapolated. Short steps are spoilt by rounding, which is measured on them, and long ones by
curvature. Each entry takes the longest step that agrees with all shorter ones within their rounding
(Lepski's rule), and so never mistakes the slope beyond a kink for the one at the point.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._typing import Array

_RATIO = 2.7  # between steps; a power of two would repeat its rounding errors
_SHORTEST, _LONGEST = 1e-15, 1e4
_LOCAL = 1e-6  # of a variable: within such a step a smooth function shows only its rounding
_WINDOW = 6
_WIDTH = 4.0


def jacobian(function: Callable[[Array], Array], point: Array) -> tuple[Array, Array]:
    """Return the value and the derivative, which is NaN where it does not exist."""
    value = function(point)
    sweeps = [_Sweep(function, point, value, k) for k in range(len(point))]
    noise = np.max([np.zeros(len(value)), *(sweep.noise() for sweep in sweeps)], axis=0)
    slopes = np.zeros((len(value), len(point)))
    for _ in range(2):  # at an equilibrium only the slopes tell the size of the terms that cancel
        terms = abs(value) + abs(np.nan_to_num(slopes)) @ abs(point)
        for k, sweep in enumerate(sweeps):
            slopes[:, k] = sweep.best(np.maximum(noise, np.finfo(float).eps * terms))
    return value, slopes


class _Sweep:
    """Richardson's extrapolation of the central differences by one variable, at every step."""

    def __init__(self, function: Callable[[Array], Array], point: Array, value: Array, k: int):
        self.size = size = max(abs(point[k]), 1e-100) if point[k] else 0.0
        low, high = _SHORTEST * min(size or 1, 1), _LONGEST * max(size, 1)
        steps = np.exp(np.arange(np.log(max(low, _SHORTEST * size)), np.log(high), np.log(_RATIO)))
        steps = (size + steps) - size  # which makes them exact

        def moved(step: float) -> Array:
            there = point.copy()
            there[k] += step
            try:
                return function(there)
            except Exception:  # far from the point, a model may fail in any way
                return np.full(len(value), np.nan)

        right, left = (np.array([moved(h) for h in sign * steps]) for sign in (1, -1))
        central = (right - left) / (2 * steps[:, None])
        ratios = (steps[1:, None] / steps[:-1, None]) ** 2
        self.estimates = (ratios * central[:-1] - central[1:]) / (ratios - 1)
        self.steps, self.sizes = steps[:-1, None], np.maximum(abs(right), abs(left))[:-1]

    def noise(self) -> Array:
        """Return the scatter of each value, over the first steps that change it."""
        steps = self.steps[1:]
        scatter = np.nan_to_num(abs(np.diff(self.estimates, axis=0)) * self.steps[:-1], posinf=0)
        is_first = np.cumsum(np.cumsum(scatter > 0, axis=0) > 0, axis=0) <= _WINDOW
        is_local = (steps <= _LOCAL * self.size) | is_first & (steps <= _LOCAL * max(self.size, 1))
        return (scatter * is_local).max(axis=0)

    def best(self, noise: Array) -> Array:
        widths = _WIDTH * np.maximum(noise, np.finfo(float).eps * self.sizes) / self.steps
        lowest = np.maximum.accumulate(self.estimates - widths)
        agrees = lowest <= np.minimum.accumulate(self.estimates + widths)
        # The last step that agrees may be off by the width of the one before.
        chosen = np.maximum(agrees.sum(axis=0) - 2, 0), np.arange(len(noise))
        slopes = self.estimates[chosen]
        return np.where(abs(slopes) <= widths[chosen], 0.0, slopes)
