"""Linear forms in the coordinates that all have one strict sign for a stable loop.

The characteristic function has no real root in the unstable region, so its values there are such
forms. So are the coefficients of a characteristic polynomial, which are worked out exactly. Their
zeros decide the boxes that reach the boundary of stability or an infinite gain, where no test point
can. So does a condition of Routh's: ``a[k + 1] / a[k]`` falls from each k to k + 2.
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from .._typing import Array
from ._balls import IDENTITY, Ball
from ._coordinates import Coordinates, inexact

_ROUTH_TERMS = 9
_MOST_ORDER = 14  # exact arithmetic takes the fifth power of it


class Signs:
    """The forms of one model. `rates` are real points of the s-plane."""

    def __init__(self, coordinates: Coordinates, number: int, rates: Array) -> None:
        self._coefficients = _coefficients(coordinates, number)
        forms = Ball.joined(np.vstack, [_values(coordinates, number, rates), self._coefficients])
        self._forms, self._sizes = forms.center, abs(forms.center)
        self._least, self._most = forms.center - forms.radius, forms.center + forms.radius

    def exclude(self, low: Array, high: Array) -> Array:
        """Tell for each box whether no loop in it is stable."""
        # No box straddles zero, so the error of each term has a known sign.
        plus, minus = (low.clip(0), high.clip(0)), (low.clip(max=0), high.clip(max=0))
        least = _least(self._least, *plus) + _least(self._most, *minus)
        most = -_least(-self._most, *plus) - _least(-self._least, *minus)
        is_positive, is_negative = (least >= 0).any(axis=0), (most <= 0).any(axis=0)
        excluded = is_positive & is_negative
        # Where a gain is finite, test points decide.
        own = np.flatnonzero((is_positive != is_negative) & (low * high == 0).any(axis=0))
        if len(self._coefficients.center) > 3 and len(own):
            corners = at_corners(np.eye(len(low))[:, :, None], low[:, own], high[:, own])
            excluded[own] = self._fails_routh(corners * np.where(is_positive[own], 1, -1))
        return excluded

    def nearest(self, point: Array, half: Array) -> tuple[Array, Array]:
        """Return by how much of its change over a box a form has the wrong sign at some points.

        Also return each side's share of that change.
        """
        spread, boxes = self._sizes @ half + 1e-300, np.arange(point.shape[1])
        scores = (self._forms @ point / spread).clip(-1e9, 1e9)
        highest, lowest = scores.argmax(axis=0), scores.argmin(axis=0)
        weaker = np.where(scores[highest, boxes] < -scores[lowest, boxes], highest, lowest)
        excess = np.minimum(scores[highest, boxes], -scores[lowest, boxes])
        return excess, self._sizes[weaker].T * half / spread[weaker, boxes]

    def _fails_routh(self, corners: Array) -> Array:
        """At these corners a stable loop's coefficients are positive. Ratios are extreme there."""
        values = self._coefficients.center[:_ROUTH_TERMS] @ corners
        errors = self._coefficients.radius[:_ROUTH_TERMS] @ abs(corners)
        least, most = values - errors + 0.0, values + errors + 0.0
        # A corner at which both coefficients vanish does not count.
        highest = np.fmax.reduce(most[:, 1:] / least[:, :-1])
        lowest = np.fmin.reduce(least[:, 1:] / most[:, :-1])
        is_positive = (least >= 0).all(axis=0)
        is_valid = is_positive[1:] & is_positive[:-1]
        return ((lowest[2:] > highest[:-2]) & is_valid[2:] & is_valid[:-2]).any(axis=0)


def at_corners(slopes: Array, low: Array, high: Array) -> Array:
    """Return linear forms at every corner, along a new first axis. One side has no length."""
    free = np.argsort(high == low, axis=0, kind="stable")[:-1, None]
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


def _coefficients(coordinates: Coordinates, number: int) -> Ball:
    """Return those of the characteristic polynomial, in falling powers, or none.

    In discrete time the stable region of its variable lies within the left half-plane too.
    """
    expansion, mix = coordinates.expansions[number], coordinates.mixes[number]
    plant, used = expansion.plant, np.flatnonzero(mix.any(axis=0))
    none, terms = Ball.rounded(np.zeros((0, len(mix)))), [expansion.terms[k] for k in used]
    if plant.dead_time or plant.order > _MOST_ORDER or any(len(term.paths) > 1 for term in terms):
        return none
    polynomials = {paths: plant.polynomial(*paths) for paths in {term.paths for term in terms}}
    exact = np.zeros((len(terms), plant.order + expansion.order + 1), object)
    for row, term in zip(exact, terms, strict=True):
        row[expansion.order - term.power :][: plant.order + 1] = polynomials[term.paths]
    if any(entry and not Fraction(1, 10**140) < abs(entry) < 10**140 for entry in exact.flat):
        return none
    mixed = inexact(mix[:, used]) @ Ball.rounded(exact.astype(float))
    return Ball(mixed.center.T, (mixed.radius + IDENTITY * abs(mixed.center)).T)


def _normalized(forms: Ball) -> Ball:
    """Drop the forms that overflow or underflow: a zero must be an exact one."""
    sizes = abs(forms.center).max(axis=1, initial=0)
    rows = np.isfinite(forms.radius).all(axis=1) & (sizes > 1e-140) & (sizes < 1e140)
    return Ball(forms.center[rows], forms.radius[rows] + 1e-100 * sizes[rows, None])
