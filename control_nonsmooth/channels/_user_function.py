"""Bounds that a user gives as functions: how to call them, and where they jump or bend."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from .._storage import stored
from .._typing import Array
from ..systems._convert import as_real_array

_BEND_PER_POINT = 0.2  # in roots of second differences: chords then stray by about 0.2**2 / 8
_MAX_CORNERS = 100
_ZOOM = np.linspace(0, 1, 9)
_CORNER_WIDTH = 2e-11


@stored("user function", "_function", "_name", "_takes_arrays")
class UserFunction:
    """A function of one number. It is called with whole arrays if that gives the same values."""

    def __init__(self, function: Callable[[Any], Any], name: str, samples: Array) -> None:
        self._function, self._name = function, name
        self._takes_arrays = False
        samples = samples[:: 1 + len(samples) // 16]
        one_by_one = self(samples)
        try:
            with np.errstate(all="ignore"):
                together = np.asarray(function(samples.copy()), float)
            self._takes_arrays = together.shape == samples.shape and np.allclose(
                together, one_by_one, rtol=1e-12, atol=0
            )
        except Exception:  # whatever a function of one number does with an array
            pass

    def __call__(self, points: Array) -> Array:
        if self._takes_arrays:
            found = self._function(points.copy())
        else:
            found = [self._function(point) for point in points.tolist()]
        values = as_real_array(found, f"the result of {self._name}", finite=False)
        if values.size != len(points):
            raise ValueError(f"{self._name} must return one number for each point")
        if np.isnan(values).any():
            raise ValueError(
                f"{self._name} is NaN at {points[np.isnan(values.ravel())][0]:g}; return a number "
                "there, or inf where there is no bound"
            )
        return values.ravel()


def landmarks(curve: Callable[[Array], Array], samples: Array) -> Array:
    """Return points between which a finite curve is nearly straight, from evenly spaced samples.

    Each jump and kink is pinned between two points that differ by little more than rounding,
    since that is where a response most often touches its bound.
    """
    bends = abs(np.diff(curve(samples), 2))
    inner = samples[1:-1]
    share = np.floor(np.cumsum(np.sqrt(bends)) / _BEND_PER_POINT)
    points = [inner[np.diff(share, prepend=0) > 0]]

    padded = np.pad(bends, 2, mode="constant")
    is_corner = (bends > padded[1:-3]) & (bends >= padded[3:-1]) & (bends > 1e-9)
    is_corner &= bends > 3 * np.minimum(padded[:-4], padded[4:])
    corners = np.flatnonzero(is_corner)
    spacing = samples[1] - samples[0]
    for index in corners[np.argsort(-bends[corners])[:_MAX_CORNERS]]:
        low, high = _pinned(curve, samples[index], samples[index + 2])
        # The outer two show whether the response still rises as it leaves the corner.
        points.append(np.array([low - spacing / 4, low, high, high + spacing / 4]))
    return np.unique(np.clip(np.concatenate(points), samples[0], samples[-1]))


def _pinned(curve: Callable[[Array], Array], low: float, high: float) -> tuple[float, float]:
    width = _CORNER_WIDTH * max(abs(low), abs(high), 1e-3 * (high - low))
    while high - low > width:
        points = low + (high - low) * _ZOOM
        index = int(abs(np.diff(curve(points), 2)).argmax())
        low, high = points[index], points[index + 2]
    # A little slack keeps each on its own side after a change of variable.
    return low - width / 4, high + width / 4
