"""Coordinates in which every closed loop of a structure is a ratio of two linear forms.

For one controller K = N / D, the loop is ``T = n / p``, with ``p = D - P22 N`` and
``n = P11 D - (P11 P22 - P12 P21) N``. Both are linear in the coefficients of N and D. For several
leaves the same holds of the products of their coefficients, each times a minor of the plant.

Most of these products are redundant. Some are combinations of others as functions of the unknowns,
as when a filter is fixed. Some multiply the same function of s, as kp tf and kd do in a PID that is
written as a sum. Removing both kinds leaves the coefficients of N and D, however the user wrote
them. Every controller of the structure has coordinates; not all coordinates need be of one.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..diagram._form import LeafMap, StandardForm
from ..frequency._leaves import Delay
from ..kinds._model import Model, PoleModel
from ._balls import IDENTITY, ROUNDING, Ball, echelon, minors
from ._plant import Plant

_MOST_COORDINATES, _MOST_TERMS = 8, 200
_MOST_ORDER = 5  # of one leaf
_SAMPLES = 40  # and three more for each term
_PROBES = 24
_BEYOND = 1e5  # times the plant's band: identities in s are checked so far out

Path = tuple[int, int]
"""An output and an input of a leaf; or a control and a measurement of the plant."""


class NotCovered(Exception):
    """The proof does not apply. The text completes "..., because"."""


@dataclass(frozen=True)
class Term:
    """A power of s, times the minor of the plant that some paths through the leaves close."""

    paths: tuple[Path, ...]
    power: int


class Expansion:
    """One loop's p and n as sums of terms, each times a function of the unknowns."""

    def __init__(self, form: StandardForm, design: Design) -> None:
        self.plant, self.order = Plant(form), form.controller.order
        self._leaves, self._paths = [], []
        for leaf, rows, columns in form.controller.occurrences:
            self._leaves.append(LeafMap(leaf, design.unknowns))
            own = itertools.product(
                range(rows.start, rows.stop), range(columns.start, columns.stop)
            )
            self._paths.append([(), *((path,) for path in own)])
        self.terms = [
            Term(sum(choice, ()), power)
            for choice in itertools.product(*self._paths)
            for power in range(self.order, -1, -1)
        ]

    def factors(self, xs: Array) -> Ball:
        """Return what multiplies each term, with a row for each row of unknowns."""
        each = [_polynomials(leaf, xs, self.plant.period) for leaf in self._leaves]
        one = Ball(np.ones((len(xs), 1, 1)), np.zeros((len(xs), 1, 1)))
        return reduce(_products, each or [one]).map(lambda part: part.reshape(len(xs), -1))

    def at(self, points: Array, mix: Array) -> tuple[Ball, Ball, Ball]:
        """Return p, n, and the logarithm of what p lacks of the characteristic function.

        Their second axis runs over the rows of `mix`, each a combination of the terms.
        """
        response, logarithm = self.plant.at(points)
        z, w = self.plant.shape

        def entry(row: int, column: int) -> Ball:  # -1 stands for all of z, or all of w
            rows = slice(z) if row < 0 else slice(z + row, z + row + 1)
            return response[:, rows, slice(w) if column < 0 else slice(w + column, w + column + 1)]

        minor = minors(entry, Ball.rounded(np.ones((len(points), 1, 1))))
        variable = self.plant.variable(points)[:, None, None]
        used, terms = np.flatnonzero(mix.any(axis=0)), []
        for term in (self.terms[k] for k in used):
            u, y = zip(*term.paths, strict=True) if term.paths else ((), ())
            power = (-1) ** len(u) * variable**term.power
            factor = Ball(power, 2 * term.power * ROUNDING * abs(power))
            both = [factor * minor(y, u), factor * minor((-1, *y), (-1, *u))]
            flat = [part.map(lambda own: own.reshape(len(points), 1, -1)) for part in both]
            terms.append(Ball.joined(partial(np.concatenate, axis=2), flat))
        mixed = inexact(mix[:, used]) @ Ball.joined(np.hstack, terms)
        n = mixed[:, :, 1:].map(lambda part: part.reshape(len(points), len(mix), z, w))
        return mixed[:, :, 0], n, logarithm


class Coordinates:
    """The coordinates of a design, shared by all of its loops that the proof covers.

    Attributes
    ----------
    expansions, mixes : dict
        For each such model by its number, the terms, and their combination for each coordinate.
    samples : array
        Values of the unknowns all over, and beyond their bounds but for the sign.
    """

    def __init__(self, design: Design) -> None:
        if not len(design.scale):
            raise NotCovered("no parameter is free")
        obstacles = [_obstacle(model, design) for model in design.models]
        if all(obstacles):
            raise NotCovered(obstacles[0])
        self.expansions = {
            k: Expansion(model.form, design)
            for k, model in enumerate(design.models)
            if not obstacles[k]
        }
        self._controllers = {k: design.models[k].form.controller for k in self.expansions}
        self._distinct = {self._controllers[k]: own for k, own in self.expansions.items()}
        counts = [len(own.terms) for own in self._distinct.values()]
        if sum(counts) > _MOST_TERMS:
            raise NotCovered("there are too many tunables")
        xs = _samples(design, _SAMPLES + 3 * sum(counts))
        factors = self._factors(xs)
        is_finite = np.isfinite(factors.radius).all(axis=1)
        if is_finite.mean() < 0.5:
            raise NotCovered("the tunables are not finite for most values")
        self.samples = xs[is_finite]
        self._kept, by_factor = echelon(factors[is_finite])
        parts = dict(zip(self._distinct, np.split(by_factor, np.cumsum(counts), 1), strict=False))
        mixes = {k: parts[controller] for k, controller in self._controllers.items()}
        rows = [row for k, mix in mixes.items() for row in self._probed(design, k, mix)]
        probed = Ball.joined(np.vstack, rows)
        if not len(probed.center):
            raise NotCovered("the plant's response is lost to rounding")
        basis, self._merged = echelon(probed)
        self.mixes = {k: mix[basis] for k, mix in mixes.items()}
        self.count = len(basis)
        if self.count > _MOST_COORDINATES:
            raise NotCovered(f"the tunables have {self.count - 1} independent coefficients")

    def of(self, xs: Array) -> Ball:
        """Return the coordinates of each row of unknowns."""
        return self._factors(xs)[:, self._kept] @ inexact(self._merged.T)

    def at(self, model: int, points: Array) -> tuple[Ball, Ball, Ball]:
        """Return `Expansion.at` for each coordinate."""
        return self.expansions[model].at(points, self.mixes[model])

    def _factors(self, xs: Array) -> Ball:
        return Ball.joined(np.hstack, [own.factors(xs) for own in self._distinct.values()])

    def _probed(self, design: Design, model: int, mix: Array) -> Iterator[Ball]:
        """Yield real samples of p and n over all frequencies, with a column for each row of mix."""
        expansion = self.expansions[model]
        p, n, _ = expansion.at(probe_points(design.models[model], expansion.plant), mix)
        for ball in p, n.map(lambda part: np.moveaxis(part, 1, -1).reshape(-1, len(mix))):
            ball = ball[np.isfinite(ball.radius).all(axis=1)]
            yield from (Ball(ball.center.real, ball.radius), Ball(ball.center.imag, ball.radius))


def probe_points(model: Model, plant: Plant) -> Array:
    """Return points off the axis, over all frequencies, at which identities are checked."""
    low, high = model.band
    top = 3 / plant.period if plant.period else high * _BEYOND
    rates = np.r_[np.geomspace(low / _BEYOND, top, _PROBES), np.geomspace(low, high, _PROBES)]
    longest = plant.times.sum()
    return np.minimum(0.3 * rates, 1 / longest if longest else np.inf) + 1j * rates


def inexact(factors: Array) -> Ball:
    """Return the factors of an identity, with all that its check leaves open."""
    return Ball(factors, np.where(factors == 1, 0, IDENTITY * abs(factors)))


def _obstacle(model: Model, design: Design) -> str:
    """Return why a model must be left out, if it must."""
    if not isinstance(model, PoleModel) or not all(
        isinstance(leaf, Delay) for leaf in model.form.frequency_leaves
    ):
        return "the plant is neither a dense state-space model nor one with delays"
    leaves = [leaf for leaf, _, _ in model.form.controller.occurrences]
    if any(min(leaf.noutputs, leaf.ninputs) > 1 for leaf in leaves):
        return "a tunable has several inputs and several outputs"
    if any(LeafMap(leaf, design.unknowns).is_opaque for leaf in leaves):
        return "a tunable is given by a function, of which nothing is known"
    choices = math.prod(1 + leaf.noutputs * leaf.ninputs for leaf in leaves)
    too_many = choices * (1 + model.form.controller.order) > _MOST_TERMS
    if too_many or any(leaf.order > _MOST_ORDER for leaf in leaves):
        return "there are too many tunables"
    return ""


def _samples(design: Design, count: int) -> Array:
    """Return unknowns of their typical sizes, of wildly different ones, and at their bounds."""
    rng, unknowns = np.random.default_rng(0), design.unknowns
    shape = count, len(design.scale)
    decades = np.resize([0.5, 1, 1, 2, 5], count)[:, None] * rng.uniform(-1, 1, shape)
    signs = np.where(unknowns.lower >= 0, 1, np.where(unknowns.upper <= 0, -1, 0))
    xs = np.where(signs, signs, rng.choice([-1, 1], shape)) * design.scale * 10**decades
    xs[::7] = xs[::7].clip(unknowns.lower, unknowns.upper)
    return xs


def _polynomials(leaf: LeafMap, xs: Array, period: float) -> Ball:
    """Return a leaf's denominator and then each numerator, in falling powers along the last axis.

    The coefficients of ``det [[D, C], [-B, s - A]]`` are sums of principal minors.
    """
    theta, n = Ball.rounded(leaf.matrices(xs[:, leaf.indices])), leaf.leaf.order
    p, m = leaf.leaf.noutputs, leaf.leaf.ninputs
    if period:
        theta.center[:, p:, m:] -= np.eye(n)
    theta.center[:, p:] /= -(period or 1)
    theta.radius[:, p:] *= 2 / (period or 1)
    minor = minors(lambda row, column: theta[:, row, column], Ball.rounded(np.ones(len(xs))))

    def coefficient(rows: tuple[int, ...], columns: tuple[int, ...], size: int) -> Ball:
        states = itertools.combinations(range(n), size)
        own = (minor((*rows, *(p + k for k in s)), (*columns, *(m + k for k in s))) for s in states)
        return reduce(Ball.__add__, own)

    sides = [((), ()), *(((row,), (column,)) for row in range(p) for column in range(m))]
    columns = [coefficient(*side, size) for side in sides for size in range(n + 1)]
    joined = Ball.joined(np.array, columns).map(lambda part: part.T.reshape(len(xs), -1, n + 1))
    # What cancels to rounding, as at an integrator, is zero.
    return Ball(np.where(abs(joined.center) > joined.radius, joined.center, 0), 2 * joined.radius)


def _products(first: Ball, second: Ball) -> Ball:
    """Multiply each polynomial of one batch by each of another."""
    length = second.center.shape[2]
    shifted: Sequence[Ball] = [
        (first[:, :, None] * second[:, None, :, k, None]).map(
            partial(np.pad, pad_width=[(0, 0)] * 3 + [(k, length - 1 - k)])
        )
        for k in range(length)
    ]
    total = reduce(Ball.__add__, shifted)
    return total.map(lambda part: part.reshape(len(part), -1, part.shape[3]))
