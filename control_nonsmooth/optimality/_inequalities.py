"""Inequalities ``|n(c)| <= level * |p(c)|`` that every admissible controller meets.

Both n and p are linear in the coordinates c. There is one for each test point s:

- A bound on a gain holds at each frequency of its band. Without weights or a band, the maximum
  principle extends it to the right half-plane. The level is the objective, or 1 for a hard goal.
- A stable loop's characteristic function shrinks from s to any point on the way to its mirror image
  in the boundary, since each of its roots comes nearer. The level is 1.

So too few test points cost time, and cannot make a bound wrong.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from .._typing import Array
from ..channels._curve import shifted
from ..channels._weighted import InverseChannel, ScaledChannel, WeightedChannel
from ..channels._weights import Constant, Weight
from ..design._design import Design, Requirement
from ..goals._frequency_goal import PeakGainFactory
from ..kinds._model import PoleModel
from ..measures._multiple import with_factor_in_weight
from ..measures._peak_gain import NormFactory
from ..optimize._outcome import MET
from ..systems._response import to_s_plane
from ._balls import Ball
from ._coordinates import Coordinates
from ._plant import Plant

SOFT, HARD, STABILITY = range(3)
HARD_LIMIT = 1 + 5 * MET
CHUNK = 12
"""Tests come in runs of so many neighbours, of which a box tries at most one."""
_SLACK = 1e-10  # of each term: the rounding of the weights, and of the sums over a box
_STEP = 0.4  # of a test point's modulus
_MOST_SIGNALS = 6
_FREQUENCIES = 1e-8, 1e10  # a weight that is a function has been checked between these


@dataclass(frozen=True)
class Tests:
    """A test in each row. The errors bound those of each coordinate's n, in norm, and p."""

    n: Array
    p: Array
    n_error: Array
    p_error: Array
    kind: Array

    @classmethod
    def of(cls, n: Ball, p: Ball, kind: int) -> Tests:
        """Drop the tests that are not finite, and fill the last chunk with copies."""
        n_error = np.linalg.norm(n.radius + _SLACK * abs(n.center), axis=(2, 3))
        p_error = p.radius + _SLACK * abs(p.center)
        sizes = (n_error + p_error).max(axis=1, initial=0) / _SLACK
        rows = np.flatnonzero((sizes > 1e-140) & (sizes < 1e140))
        rows = np.append(rows, rows[-1:].repeat(-len(rows) % CHUNK))
        size = sizes[rows, None]
        matrices = _compressed(n.center[rows] / size[:, :, None, None])
        errors = n_error[rows] / size, p_error[rows] / size
        return cls(matrices, p.center[rows] / size, *errors, np.full(len(rows), kind))

    @classmethod
    def joined(cls, parts: list[Tests]) -> Tests:
        shape = np.max([part.n.shape[2:] for part in parts], axis=0)
        n = np.zeros((sum(len(part.n) for part in parts), parts[0].n.shape[1], *shape), complex)
        ends = np.cumsum([len(part.n) for part in parts])
        for part, end in zip(parts, ends, strict=True):
            n[end - len(part.n) : end, :, : part.n.shape[2], : part.n.shape[3]] = part.n
        names = "p", "n_error", "p_error", "kind"
        return cls(n, *(np.concatenate([getattr(part, name) for part in parts]) for name in names))

    def value(self, c: Array) -> float:
        """Return a lower bound on the objective at one point; infinite if it fails a test."""
        n = np.tensordot(self.n, c, (1, 0))
        gains = np.linalg.norm(n, 2 if n.shape[2] > 1 else None, axis=(1, 2))
        ratios = (gains - self.n_error @ abs(c)) / (abs(self.p @ c) + self.p_error @ abs(c))
        is_soft = self.kind == SOFT
        is_admissible = not (ratios[~is_soft] > 1).any()
        return float(np.fmax.reduce(ratios[is_soft], initial=0)) if is_admissible else np.inf


def gain_of(item: Requirement) -> PeakGainFactory | NormFactory | None:
    """Return the gain that a requirement bounds, if it is a ratio of two linear forms."""
    factory = with_factor_in_weight(item.measure)
    if isinstance(factory, PeakGainFactory) and not factory.is_rescaled:
        is_linear = factory.kind in (WeightedChannel, ScaledChannel)
        return factory if is_linear or factory.kind is InverseChannel else None
    return factory if isinstance(factory, NormFactory) else None


def tests_at(
    design: Design, coordinates: Coordinates, number: int, omega: Array, inside: Array
) -> Iterator[Tests]:
    """Yield the tests of one model at some frequencies, and at points `inside` the half-plane."""
    model, expansion = cast(PoleModel, design.models[number]), coordinates.expansions[number]
    plant, period, decay = expansion.plant, expansion.plant.period, decay_of(model, expansion.plant)
    own = [(item, gain_of(item)) for item in design.requirements if item.model == number]
    gains = [(item, gain) for item, gain in own if gain is not None]
    omega = np.unique(omega.clip(_FREQUENCIES[0], np.pi / period if period else _FREQUENCIES[1]))
    omega = omega if gains else omega[:0]
    inside = inside[inside.real > -decay]
    # Far from the axis, stable roots near the mirror image would hide an unstable one.
    steps = np.minimum(2 * (inside.real + decay), _STEP * abs(inside + decay))
    if period:  # only the whole way shows the poles that an infinite gain sends to infinity
        steps = np.where(inside.real * period > 0.9, 2 * (inside.real + decay), steps)
    points = np.concatenate([1j * omega, inside, inside - steps])
    if not len(points):
        return
    p, n, logarithm = coordinates.at(number, points)
    count = len(omega) + len(inside)
    for item, gain in gains:
        if (pair := _weighted(gain, points[:count], n[:count], p[:count])) is not None:
            limit = Ball.rounded(np.array(HARD_LIMIT if item.hard else 1.0))
            yield Tests.of(pair[0], pair[1] * limit, HARD if item.hard else SOFT)

    here, image = slice(len(omega), count), slice(count, None)
    # The image gains from each sample of a discrete loop's order, and loses by each delay.
    growth = period * (plant.order + expansion.order) - plant.dead_time
    exponent = logarithm[image] + -logarithm[here] + Ball.rounded(growth * steps / 2)
    factor = np.exp(exponent.center.real - exponent.radius)
    mirrored = p[image] * Ball.rounded(factor[:, None])
    yield Tests.of(mirrored[:, :, None, None], p[here], STABILITY)


def _weighted(
    gain: PeakGainFactory | NormFactory, points: Array, n: Ball, p: Ball
) -> tuple[Ball, Ball] | None:
    """Return n and p of a goal's weighted channel, at those points where its bound holds."""
    weights = () if isinstance(gain, NormFactory) else (gain.after, gain.before)
    is_inverse = isinstance(gain, PeakGainFactory) and gain.kind is InverseChannel
    is_analytic = not (gain.band or is_inverse) and all(isinstance(w, Constant) for w in weights)
    low, high = gain.band or (0, np.inf)
    in_band = (points.real == 0) & (points.imag >= low) & (points.imag <= high)
    rows = points.real >= 0 if is_analytic else in_band
    n, p, omega = n[rows], p[rows], points.imag[rows]
    if isinstance(gain, NormFactory):
        return n, p
    if not len(omega):
        return None
    n = n[:, :, gain.outputs][:, :, :, gain.inputs]
    shift = shifted(np.zeros(n.center.shape[2:]), gain.shift)
    n = n + p[:, :, None, None] * Ball.rounded(shift)
    if is_inverse:
        if shift.size > 1:
            return None
        n, p = p[:, :, None, None], n[:, :, 0, 0]
    after, before = map(partial(_response, omega), weights)
    n = after * n if gain.after.shape == (1, 1) else after @ n
    return n * before if gain.before.shape == (1, 1) else n @ before, p


def _response(omega: Array, weight: Weight) -> Ball:
    response = weight.response(omega)[:, None]
    return Ball(response, _SLACK * abs(response))


def decay_of(model: PoleModel, plant: Plant) -> float:
    """Return min_decay, or 0 if it lets off a fixed pole that the characteristic function has."""
    if not model.min_decay:
        return 0.0
    outside = ~plant.is_looped[: plant.states]
    poles = model.fixed, np.linalg.eigvals(model.form.plant.A[np.ix_(outside, outside)])
    fixed, left_out = (to_s_plane(own + 0j, plant.period).real for own in poles)
    limit = -1.001 * model.min_decay
    return model.min_decay if (fixed > limit).sum() <= (left_out > limit).sum() else 0.0


def _compressed(n: Array) -> Array:
    """Return tall matrices of few rows and columns, whose combinations have no larger norm."""
    for _ in range(2):
        if n.shape[2] > _MOST_SIGNALS:
            flat = n.transpose(0, 2, 1, 3).reshape(len(n), n.shape[2], n.shape[1] * n.shape[3])
            n = (
                np.linalg.svd(flat, full_matrices=False)[0][:, None, :, :_MOST_SIGNALS].conj().mT
                @ n
            )
        n = n.mT
    return n if n.shape[2] >= n.shape[3] else n.mT
