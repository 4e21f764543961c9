"""Conditions on the coefficients of a characteristic polynomial, which are worked out exactly.

As the gain grows, the frequency at which a loop fails grows without bound, so no test point rules
out a box that reaches an infinite gain. These conditions do, by the coefficients' exact zeros.

- Routh: in a stable polynomial, ``a[k + 1] / a[k]`` falls from each k to k + 2.
- With a loop gain B / A that has a phase margin, ``A + exp(j phase) B`` is stable too. Derivatives
  and reversals of a stable polynomial are stable, so three consecutive coefficients of it make a
  stable quadratic. Where B first appears, that limits its size.

In discrete time the variable's stable region is a disk in the left half-plane, so both hold too.
The roots of each derivative lie in that disk, which limits every ratio.
"""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import cast

import numpy as np

from .._typing import Array
from ..channels._curve import shifted
from ..channels._weighted import InverseChannel
from ..channels._weights import Constant, Factored, Weight
from ..design._design import Design
from ..goals._frequency_goal import PeakGainFactory
from ..kinds._model import PoleModel
from ..systems._response import to_s_plane
from ._balls import IDENTITY, Ball
from ._coordinates import Coordinates, inexact, probe_points
from ._inequalities import HARD_LIMIT, gain_of

_UNDAMPED = 1e-8  # of the plant's fastest rate
_SAFETY = 1.001


class Polynomial:
    """`coefficients` has a linear form in each row, for falling powers. It may have no row.

    Exact arithmetic takes `work`, counted in boxes. If that is more than is granted, it `is_due`.
    """

    def __init__(self, design: Design, coordinates: Coordinates, number: int, work: float) -> None:
        self.work = (coordinates.expansions[number].plant.order / 3.6) ** 4
        self._period = coordinates.expansions[number].plant.period
        self.is_due = self.work > work
        self._open, self._loop = _parts(design, coordinates, number, not self.is_due)
        self.coefficients = self._open + self._loop
        self._first = int(np.argmax(np.r_[self._loop.radius.any(axis=1), True]))
        is_strictly_proper = 0 < self._first < len(self._loop.center)
        self._margins = list(_margins(design, coordinates, number)) if is_strictly_proper else []

    def bounds(self, corners: Array, level: float) -> Array:
        """Return a bound for each box: infinite if it has no admissible loop. `level` is the aim.

        At these corners a stable loop's coefficients are positive.
        """
        least, most = _ranges(self.coefficients, corners)
        lowest, highest = (
            _ratio_below(least[:, 1:], most[:, :-1]),
            _ratio_above(most[:, 1:], least[:, :-1]),
        )
        if self._period:
            j = np.arange(len(highest))[:, None]
            highest = np.minimum(highest, 2 / self._period * (len(highest) - j) / (j + 1))
        # Two neighbours may add up to nothing positive, though neither has one sign.
        first, last = _factors(most[:, :-1], -most[:, 1:])
        fails = _fails_routh(lowest, highest) | (_SAFETY * first < last).any(axis=0)
        bounds = np.where(fails, np.inf, 0)
        for is_hard, direct, looped, weight in self._margins:
            if not is_hard:  # at infinite frequency L is zero, however high the gain
                bounds = np.maximum(bounds, abs(direct) * weight * (1 - 1e-6))
            limit = (HARD_LIMIT if is_hard else level) / weight
            if self._first > 1 and 0 < (room := limit**2 - direct * looped) < np.inf:
                cosine = 1 - min((direct - looped) ** 2 / room / _SAFETY, 2) / 2
                k, capped = self._first - 1, highest.copy()
                capped[k] = np.fmin(capped[k], self._limit(corners, highest[k - 1], cosine))
                fails = _fails_routh(lowest, capped)
                bounds[fails] = np.maximum(bounds[fails], np.inf if is_hard else level)
        return bounds

    def _limit(self, corners: Array, before: Array, cosine: float) -> Array:
        """Return how large a phase margin lets the ratio get in which B first appears.

        ``s**2 + b s + c``, with a real b, is stable only if ``b**2 Re c > (Im c)**2``. The ratio
        `before` bounds b.
        """
        k, degree = self._first - 2, len(self._loop.center) - 1
        before = (
            before * 4 * (k + 1) * (degree - k - 1) / ((k + 2) * (degree - k))
        )  # by derivatives
        least, most = _ranges(self._open[k + 1 : k + 3], corners)
        of_A, square = _ratio_above(most[:, 1], least[:, 0]), 1 - cosine**2
        root = np.sqrt((before * cosine) ** 2 + 4 * square * before * of_A)
        return of_A + (before * cosine + root) / (2 * square)


def _fails_routh(lowest: Array, highest: Array) -> Array:
    """Tell where ratios within these limits cannot fall from each to the next but one."""
    fails = (lowest[k::2] > _SAFETY * np.minimum.accumulate(highest[k::2]) for k in (0, 1))
    return np.asarray(np.vstack(list(fails)).any(axis=0))


def _ratio_above(top: Array, bottom: Array) -> Array:
    """Return a bound above ``top / bottom``, where in the box both are positive."""
    first, last = _factors(top, bottom)
    return np.where(_SAFETY * first < last, first, np.inf)


def _ratio_below(top: Array, bottom: Array) -> Array:
    first, last = _factors(-top, -bottom)
    return np.where(_SAFETY * first < last, last, 0)


def _factors(u: Array, v: Array) -> tuple[Array, Array]:
    """Return the ends of the positive factors t for which ``u <= t v`` at every corner."""
    ratios = u / (v + 0.0)
    lowest = np.fmax.reduce(np.where(v >= 0, ratios, 0), initial=0)
    return lowest, np.where(v < 0, ratios, np.inf).min(axis=0)


def _ranges(forms: Ball, corners: Array) -> tuple[Array, Array]:
    values, errors = forms.center @ corners, forms.radius @ abs(corners)
    return values - errors + 0.0, values + errors + 0.0  # a zero is then a positive one


def _parts(
    design: Design, coordinates: Coordinates, number: int, is_affordable: bool
) -> tuple[Ball, Ball]:
    """Return the coefficients of A and of B, or none."""
    expansion, mix = coordinates.expansions[number], coordinates.mixes[number]
    model, plant = cast(PoleModel, design.models[number]), expansion.plant
    used = np.flatnonzero(mix.any(axis=0))
    none, terms = Ball.rounded(np.zeros((0, len(mix)))), [expansion.terms[k] for k in used]
    # An opened loop may keep an undamped mode that its goal does not see.
    is_undamped = (to_s_plane(model.fixed, plant.period).real > -_UNDAMPED * model.band[1]).any()
    is_coupled = any(len(term.paths) > 1 for term in terms)
    if plant.dead_time or not is_affordable or is_coupled or is_undamped:
        return none, none
    polynomials = {paths: plant.polynomial(*paths) for paths in {term.paths for term in terms}}
    exact = np.zeros((len(terms), plant.order + expansion.order + 1), object)
    for row, term in zip(exact, terms, strict=True):
        row[expansion.order - term.power :][: plant.order + 1] = polynomials[term.paths]
    if any(entry and not Fraction(1, 10**140) < abs(entry) < 10**140 for entry in exact.flat):
        return none, none
    rounded = Ball(values := exact.astype(float).T, IDENTITY * abs(values))
    is_looped = np.array([bool(term.paths) for term in terms])
    A, B = (rounded[:, own] @ inexact(mix[:, used[own]].T) for own in (~is_looped, is_looped))
    return A, B


def _margins(
    design: Design, coordinates: Coordinates, number: int
) -> Iterator[tuple[bool, float, float, float]]:
    """Yield the goals whose value is at least ``weight |direct + looped L| / |1 + L|``.

    For each: whether it is hard, `direct`, `looped` and `weight`. L is the loop gain B / A.
    """
    expansion, mix = coordinates.expansions[number], coordinates.mixes[number]
    used = np.flatnonzero(mix.any(axis=0))
    is_looped = np.array([bool(expansion.terms[k].paths) for k in used])
    for item in design.requirements:
        gain = gain_of(item) if item.model == number else None
        if not isinstance(gain, PeakGainFactory) or gain.band or gain.kind is InverseChannel:
            continue
        points = probe_points(design.models[number], expansion.plant)
        p, n, _ = expansion.at(points, np.eye(mix.shape[1])[used])
        n, weight = (
            n[:, :, gain.outputs][:, :, :, gain.inputs],
            _least_gain(gain.after, gain.before),
        )
        ratios = shifted(n.center / p.center[:, :, None, None], gain.shift)
        errors = (n.radius[:, :, 0, 0] + p.radius) / abs(p.center)
        is_sharp = errors < 1e-8
        sides = [ratios[is_sharp & own] for own in (~is_looped, is_looped)]
        if weight and ratios.shape[2:] == (1, 1) and is_sharp.mean() > 0.7:
            direct, looped = (float(np.median(side.real)) for side in sides)
            if max(abs(sides[0] - direct).max(), abs(sides[1] - looped).max()) < 1e-7 * abs(
                direct - looped
            ):
                yield item.hard, direct, looped, weight


def _least_gain(*weights: Weight) -> float:
    """Return a number below the product of some scalar weights at all frequencies; perhaps 0."""
    least = 1.0
    for weight in weights:
        if isinstance(weight, Constant) and weight.shape == (1, 1):
            least *= abs(weight.gain.item())
        elif (
            isinstance(weight, Factored)
            and not weight.period
            and len(weight.zeros) == len(weight.poles)
        ):
            zeros, poles = (roots[np.argsort(abs(roots))] for roots in (weight.zeros, weight.poles))
            is_real, damping = (zeros.imag == 0) & (poles.imag == 0), abs(zeros.real)
            each = np.where(
                is_real,
                np.minimum(abs(zeros) / abs(poles), 1),
                damping / (damping + abs(zeros - poles)),
            )
            least *= abs(weight.gain) * float(np.nan_to_num(each).prod())
        else:
            return 0.0
    return least
