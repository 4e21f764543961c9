"""Which coordinates belong to a controller of the structure, within its bounds.

A bound on kp is no box in the coefficients of a PID. But identities tie the two together, such as
``n2 = kp d2 + kd d1`` and ``n0 = ki d1``. Two kinds are looked for: those that are linear in the
coordinates and in the unknowns, and ratios of coordinates that are products of powers of unknowns.
On a box of coordinates each narrows the intervals of the unknowns. If one becomes empty, the box
holds no controller. Where no identity is found, the bound on an unknown is simply not used.
"""

from __future__ import annotations

import itertools

import numpy as np

from .._typing import Array
from ..design._design import Design
from ._balls import Ball, echelon
from ._coordinates import Coordinates

_SLACK = 1e-9
_HUGE = 1e150  # stands for infinity, and can be multiplied by zero
_TINY = 1e-60
_MOST_UNKNOWNS = 12
_NEWTON_STEPS, _STARTS, _DIFFERENCE, _FITTED = 16, 4, 1e-7, 1e-6

Interval = tuple[Array, Array]


class Members:
    """The structure's controllers, among all that have coordinates."""

    def __init__(self, coordinates: Coordinates, design: Design) -> None:
        self._coordinates, self._scale = coordinates, design.scale
        self._lower, self._upper = design.unknowns.lower, design.unknowns.upper
        xs = coordinates.samples
        self._sampled = sampled = coordinates.of(xs)
        self._tied = np.flatnonzero(np.isfinite(self._lower) | np.isfinite(self._upper))
        is_thin = coordinates.count - 1 > len(self._scale)
        self._linear = _linear_identities(sampled, xs[:, self._tied])
        self._ratios: list[tuple[int, int, float, Array]] = []
        # One identity for each bounded unknown, with no other in it, says all that there is.
        used = np.count_nonzero(self._linear[:, 1:], axis=2) > 0
        is_complete = used[used.sum(axis=1) == 1].any(axis=0).all()
        if (is_thin or not is_complete) and len(self._scale) <= _MOST_UNKNOWNS:
            self._tied = np.arange(len(self._scale))
            self._linear = _linear_identities(sampled, xs)
            self._ratios = _power_laws(sampled, xs)

    def may_lie_in(self, low: Array, high: Array) -> Array:
        """Tell for each box, a column, whether it may hold a controller with no zero coordinate.

        The others are limits of those, so the boxes that remain hold them too.
        """
        low, high = np.where(low == 0, _TINY * high, low), np.where(high == 0, _TINY * low, high)
        possible = np.ones(low.shape[1], bool)
        ends = (np.r_[1, own[self._tied]].clip(-_HUGE, _HUGE) for own in (self._lower, self._upper))
        bottom, top = (np.repeat(own[:, None], low.shape[1], 1) for own in ends)
        if len(self._linear):
            forms = _linear_forms(self._linear, low, high)
            bottom, top = _narrowed(forms, (bottom, top))
            possible &= (bottom <= top).all(axis=0)
        if self._ratios:
            possible &= self._ratios_may_hold((low, high), (bottom, top))
        return possible

    def nearest(self, target: Array, start: Array) -> Array:
        """Return unknowns within their bounds whose coordinates are about `target`, up to a factor.

        This is Newton's method from several starts at once, with positive unknowns in logarithms.
        """
        sampled, lower, upper = self._sampled.center, self._lower, self._upper
        pivot = int(np.argmin(np.nan_to_num(np.log(abs(sampled)).std(axis=0), nan=np.inf)))

        def misfit(values: Array) -> Array:
            return values / values[:, pivot, None] * (target[pivot] / target) - 1

        order = np.argsort(np.nan_to_num(abs(np.log(misfit(sampled) + 1 + 0j)).sum(1), nan=np.inf))
        xs = np.vstack([start, self._coordinates.samples[order[: _STARTS - 1]]]).clip(lower, upper)
        best, least, count, is_positive = start, np.inf, len(start), lower > 0
        for _ in range(_NEWTON_STEPS):
            units = np.where(is_positive, xs, abs(xs) + 1e-3 * self._scale)
            near = xs[:, None] + _DIFFERENCE * units[:, None] * np.eye(count + 1, count, -1)
            values = misfit(self._coordinates.of(near.reshape(-1, count)).center)
            values = np.nan_to_num(values.reshape(len(xs), count + 1, -1), nan=_HUGE).clip(
                -1e99, 1e99
            )
            errors = abs(values[:, 0]).max(axis=1)
            if errors.min() < least:
                best, least = xs[errors.argmin()], errors.min()
            if least < _FITTED:
                break
            slopes = (values[:, 1:] - values[:, :1]) / _DIFFERENCE
            steps = -(values[:, :1] @ np.linalg.pinv(slopes, 1e-7))[:, 0]
            moved = np.where(is_positive, xs * np.exp(steps.clip(-3, 3)), xs + steps * units)
            xs = moved.clip(lower, upper)
        return best

    def _ratios_may_hold(self, box: Interval, unknowns: Interval) -> Array:
        """In logarithms, a product of powers is linear too."""
        above, below, factors, powers = map(np.array, zip(*self._ratios, strict=True))
        signs = np.sign(box[0]) * (box[0] * box[1] > 0)
        agree = signs[above] * signs[below] * factors.real[:, None] >= 0
        least, most = _logarithms(box)
        offset = np.log(abs(factors))[:, None]
        rest = (
            offset + least[below] - most[above] - _SLACK,
            offset + most[below] - least[above] + _SLACK,
        )
        powers = np.broadcast_to(powers[:, :, None], (*powers.shape, len(signs.T)))
        forms = (np.concatenate([own[:, None], powers], axis=1) for own in rest)
        bottom, top = _logarithms(unknowns)
        bottom[0] = top[0] = 1
        bottom, top = _narrowed((next(forms), next(forms)), (bottom, top))
        return agree.all(axis=0) & (bottom <= top).all(axis=0)


def _linear_identities(sampled: Ball, xs: Array) -> Array:
    """Return matrices W for which ``[1, x] @ W @ coordinates`` is zero."""
    factors, count = np.hstack([np.ones((len(xs), 1)), xs]), sampled.center.shape[1]
    if not xs.size or factors.shape[1] * count > 0.8 * len(xs):
        return np.zeros((0, factors.shape[1], count))
    columns = Ball.rounded(factors[:, :, None]) * sampled[:, None]
    basis, mix = echelon(columns.map(lambda part: part.reshape(len(xs), -1)))
    identities = np.eye(mix.shape[1])
    identities[:, basis] -= mix.T
    # A column that vanishes, or cancels to rounding, at every sample says nothing.
    return identities[np.count_nonzero(identities, axis=1) > 1].reshape(-1, factors.shape[1], count)


def _power_laws(sampled: Ball, xs: Array) -> list[tuple[int, int, float, Array]]:
    """Return ``(i, j, factor, powers)`` where coordinate i over j is ``factor * prod(x**powers)``.

    The factor is imaginary if only the magnitudes are equal, and the ratio takes either sign.
    """
    laws, noise = [], sampled.radius / abs(sampled.center)
    for above, below in itertools.combinations(range(noise.shape[1]), 2):
        error = noise[:, above] + noise[:, below]
        rows = (error < 0.1 * _SLACK) & xs.all(axis=1)
        if rows.mean() < 0.5:
            continue
        ratios, sizes = (
            sampled.center[rows, above] / sampled.center[rows, below],
            np.log(abs(xs[rows])),
        )
        logs = np.log(abs(ratios))
        powers = (
            np.round(2 * np.linalg.lstsq(sizes - sizes.mean(axis=0), logs - logs.mean())[0]) / 2
        )
        if np.ptp(rest := logs - sizes @ powers) < 0.3 * _SLACK:
            sign = np.sign(ratios[0]) if np.ptp(np.sign(ratios)) == 0 else 1j
            laws.append((above, below, sign * np.exp(np.median(rest)), powers))
    return laws


def _linear_forms(matrices: Array, low: Array, high: Array) -> Interval:
    """Return the range of ``matrices @ c`` over each box. An end that is exactly zero stays so."""
    plus, minus = matrices.clip(0), matrices.clip(max=0)
    low, high = low - _SLACK * abs(low), high + _SLACK * abs(high)
    return plus @ low + minus @ high, plus @ high + minus @ low


def _logarithms(interval: Interval) -> Interval:
    low, high = interval
    least, most = np.maximum(np.maximum(low, -high), 0), np.maximum(-low, high)
    return np.log(least).clip(-_HUGE), np.where(most < _HUGE, np.log(most).clip(-700), _HUGE)


def _narrowed(forms: Interval, unknowns: Interval) -> Interval:
    """Narrow the unknowns, given that in each identity the sum of ``forms * unknowns`` is zero."""
    (low, high), (bottom, top) = forms, unknowns
    others, is_negative = 1 - np.eye(len(bottom)), high <= 0
    small, large = np.where(is_negative, -high, low) + 0.0, np.where(is_negative, -low, high) + 0.0
    for _ in range(min(len(low), 3)):
        products = np.array([low * bottom, low * top, high * bottom, high * top])
        least, most = products.min(axis=0), products.max(axis=0)
        least, most = others @ (least - _SLACK * abs(least)), others @ (most + _SLACK * abs(most))
        # Now ``form * unknown`` lies between `first` and `last`, with a form that is not negative.
        first, last = np.where(is_negative, least, -most), np.where(is_negative, most, -least)
        rising = np.where(small >= 0, first / np.where(first > 0, large, small), np.nan)
        falling = np.where(small >= 0, last / np.where(last < 0, large, small), np.nan)
        bottom = np.fmax(bottom, np.fmax.reduce(rising)).clip(max=2 * _HUGE)
        top = np.fmin(top, np.fmin.reduce(falling)).clip(-2 * _HUGE)
    return bottom, top
