"""Linear forms in the coordinates that all have one strict sign for a stable loop.

The characteristic function has no real root in the unstable region, so its values there are such
forms. So are the coefficients of a characteristic polynomial. A change of sign rules out a whole
half-space, however many stable poles lie near the unstable one.
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..design._design import Design
from ._balls import IDENTITY, Ball
from ._coordinates import Coordinates
from ._polynomial import Polynomial
from ._test_points import real_points


class Signs:
    """The forms of one model. So much `work` may go into its polynomial."""

    def __init__(self, design: Design, coordinates: Coordinates, number: int, work: float) -> None:
        self.polynomial = Polynomial(design, coordinates, number, work)
        values = _values(coordinates, number, real_points(design.models[number]))
        forms = Ball.joined(np.vstack, [values, self.polynomial.coefficients])
        self._forms, self._sizes = forms.center, abs(forms.center)
        self._least, self._most = forms.center - forms.radius, forms.center + forms.radius

    def bounds(self, low: Array, high: Array, level: float) -> Array:
        """Return inf for the boxes with no stable loop, and the polynomial's bounds elsewhere."""
        # No box straddles zero, so the error of each term has a known sign.
        plus, minus = (low.clip(0), high.clip(0)), (low.clip(max=0), high.clip(max=0))
        least = _least(self._least, *plus) + _least(self._most, *minus)
        most = -_least(-self._most, *plus) - _least(-self._least, *minus)
        is_positive, is_negative = np.asarray(np.any([least >= 0, most <= 0], axis=1))
        bounds = np.where(is_positive & is_negative, np.inf, 0)
        if len(self.polynomial.coefficients.center) and (own := is_positive != is_negative).any():
            corners = at_corners(np.eye(len(low))[:, :, None], low[:, own], high[:, own])
            corners *= np.where(is_positive[own], 1, -1)
            bounds[own] = self.polynomial.bounds(corners, level)
        return bounds

    def nearest(self, point: Array, half: Array) -> tuple[Array, Array]:
        """Return by how much of its change over a box a form has the wrong sign at some points.

        Also return each side's share of that change.
        """
        if not len(self._forms):
            return np.full(point.shape[1], -np.inf), np.zeros(point.shape)
        spread, boxes = self._sizes @ half + 1e-300, np.arange(point.shape[1])
        scores = (self._forms @ point / spread).clip(-1e9, 1e9)
        highest, lowest = scores.argmax(axis=0), scores.argmin(axis=0)
        weaker = np.where(scores[highest, boxes] < -scores[lowest, boxes], highest, lowest)
        excess = np.minimum(scores[highest, boxes], -scores[lowest, boxes])
        return excess, self._sizes[weaker].T * half / spread[weaker, boxes]


def at_corners(slopes: Array, low: Array, high: Array) -> Array:
    """Return linear forms at every corner, along a new first axis."""
    free = np.argsort(high == low, axis=0, kind="stable")[: -1 if (high > low).any() else 0, None]
    first = (slopes * low[:, None]).sum(axis=0)
    values = np.empty((2 ** len(free), *first.shape), slopes.dtype)
    values[0] = first
    for k, step in enumerate(np.take_along_axis(slopes * (high - low)[:, None], free, 0)):
        np.add(values[: 2**k], step, out=values[2**k : 2 ** (k + 1)])
    return values


def _least(forms: Array, low: Array, high: Array) -> Array:
    return forms.clip(0) @ low + forms.clip(max=0) @ high


def _values(coordinates: Coordinates, number: int, rates: Array) -> Ball:
    """Return the characteristic function at real points, up to positive factors."""
    expansion = coordinates.expansions[number]
    points, signs = rates + 0j, np.ones(len(rates))
    if period := expansion.plant.period:  # the real axis goes on through infinity to z = -1
        beyond = np.geomspace(1e-3, 10, 8) + 1j * np.pi
        points = np.r_[points, beyond / period]
        signs = np.r_[
            signs, np.full(len(beyond), (-1) ** (expansion.plant.order + expansion.order))
        ]
    p, _, logarithm = coordinates.at(number, points)
    signs *= np.sign(np.cos(logarithm.center.imag))
    radius = p.radius + abs(p.center.imag) + IDENTITY * abs(p.center)
    return _normalized(Ball(p.center.real * signs[:, None], radius))


def _normalized(forms: Ball) -> Ball:
    """Drop the forms that overflow or underflow: a zero must be an exact one."""
    sizes = abs(forms.center).max(axis=1, initial=0)
    rows = np.isfinite(forms.radius).all(axis=1) & (sizes > 1e-140) & (sizes < 1e140)
    return Ball(forms.center[rows], forms.radius[rows] + 1e-100 * sizes[rows, None])
