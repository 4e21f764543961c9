"""Bound the objective from below on many boxes of coordinates at once.

At a point inside, ``|n|`` is replaced by its tangent plane, which lies below it. Then
``tangent - level * |p|`` is concave, and so is any positive mix of such tests. If one is positive
at every corner, no controller in the box reaches the level. Mixing matters near an optimum, where
several peaks are equal and no single one rules out a box of any size.

Every array has the boxes along its last axis.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._inequalities import CHUNK, SOFT, STABILITY, Tests
from ._signs import Signs, at_corners

_GAIN_TESTS, _STABILITY_TESTS, _MIXINGS = 5, 2, 3
_SHARES = np.array([0.07, 0.2, 0.45, 0.75])
_NEAR_ZERO = 0.05
_SHARPNESS = 3.0
_BLOCK = 64  # boxes whose scores for all the tests fit in the cache
_TINY, _HUGE = 1e-300, 1e50


class Findings(NamedTuple):
    """What is known of each box.

    Attributes
    ----------
    bound
        On the objective; infinite if the box holds no admissible controller.
    excess, shares
        By how much of its change over the box the best test fails at the inner point, and each
        side's share of that change.
    inside
        About the objective at the inner point.
    """

    bound: Array
    excess: Array
    shares: Array
    inside: Array


class Judge:
    """A table of tests, with the quadratic forms from which the best for a box are chosen."""

    def __init__(self, tests: Tests, signs: Sequence[Signs]) -> None:
        self.tests, self._signs = tests, signs
        count, *shape = tests.n.shape[1:]
        self._pairs = rows, columns = np.triu_indices(count)
        flat = tests.n.reshape(len(tests.n), count, shape[0] * shape[1])
        twice = np.where(rows == columns, 1, 2)[:, None]
        self._n_form = twice * (flat @ flat.conj().mT).real[:, rows, columns].T
        self._p_form = twice * (tests.p[:, rows] * tests.p[:, columns].conj()).real.T
        self._is_stability = tests.kind[::CHUNK] == STABILITY

    def __call__(self, low: Array, high: Array, level: float) -> Findings:
        bounds, count = self._by_signs(low, high, level), low.shape[1]
        found = Findings(
            bounds, np.full(count, -np.inf), np.zeros(low.shape), np.full(count, np.inf)
        )
        if not (is_left := bounds < level).any():
            return found
        low, high = low[:, is_left], high[:, is_left]
        point = inner_points(low, high)
        bound, excess, shares, inside = (own[..., is_left] for own in found)
        if len(self.tests.n):
            by_tests, excess, shares, inside = self._by_tests(low, high, level)
            bound = np.fmax(bound, by_tests)
        inside = np.fmax(inside, self._by_signs(point, point, 1.1 * level))
        for signs in self._signs:
            own, own_shares = signs.nearest(point, (high - low) / 2)
            shares = np.where(own > excess.clip(0), own_shares + 0.3 * shares, shares)
            excess = np.fmax(excess, own)
        for whole, part in zip(found, (bound, excess, np.nan_to_num(shares), inside), strict=True):
            whole[..., is_left] = part
        return found

    def value(self, point: Array, level: float) -> float:
        """Return the objective at a point as far as it shows; infinite if it is not admissible."""
        column = point[:, None]
        return max(self.tests.value(point), self._by_signs(column, column, level).item())

    def _by_signs(self, low: Array, high: Array, level: float) -> Array:
        return np.max([own.bounds(low, high, level) for own in self._signs], axis=0)

    def _by_tests(self, low: Array, high: Array, level: float) -> Findings:
        tests, point, half = self.tests, inner_points(low, high), (high - low) / 2
        chosen = self._choose(point, half, level)
        tangent, p = _tangents(tests.n[chosen], point), tests.p[chosen].transpose(2, 0, 1)
        size = np.maximum(-low, high).T
        n_error, p_error = (np.vecdot(own[chosen], size) for own in (tests.n_error, tests.p_error))
        below = at_corners(tangent, low, high) - n_error
        above = abs(at_corners(p, low, high)) + p_error

        # A mix bounds the objective by `fixed / scaled`, where hard tests count only in the first.
        is_soft = tests.kind[chosen] == SOFT
        fixed, scaled = below - above * ~is_soft, above * is_soft
        bound = _ratio(fixed, scaled).max(axis=0)

        n0, p0 = (tangent * point[:, None]).sum(axis=0), (p * point[:, None]).sum(axis=0)
        ratios, levels = (
            (n0 - n_error) / (abs(p0) + p_error),
            np.where(is_soft, min(level, _HUGE), 1),
        )
        inside = np.fmax.reduce(
            np.where(is_soft, ratios, np.where(ratios > 1, np.inf, 0)), initial=0
        )
        changes = _changes(tangent, levels * p, levels * p0, half)
        spread = changes.sum(axis=0) + _TINY
        if len(hopeful := np.flatnonzero((bound < level) & (inside >= level))):
            fixed, scaled = (own[:, :, hopeful] / spread[:, hopeful] for own in (fixed, scaled))
            mix = _best_mix(fixed - levels[:, hopeful] * scaled)
            mixed = _ratio((fixed * mix).sum(axis=1), (scaled * mix).sum(axis=1))
            bound[hopeful] = np.fmax(bound[hopeful], mixed)

        excess = (n0 - levels * abs(p0)) / spread
        weights = np.exp(_SHARPNESS * (excess - excess.max(axis=0)))
        weights *= (ratios / levels - 0.9).clip(0.02, 2)
        shares = (changes * (weights / spread)).sum(axis=1) / weights.sum(axis=0)
        return Findings(bound, excess.max(axis=0), shares, inside)

    def _choose(self, point: Array, half: Array, level: float) -> Array:
        """Return the tests that each point fails by most, beside their change over its box."""
        rows, columns = self._pairs
        p_form = self._p_form * np.where(self.tests.kind == SOFT, min(level, _HUGE), 1) ** 2
        difference, total = self._n_form - p_form, self._n_form + p_form
        products, squares, diagonal = (
            (point[rows] * point[columns]).T,
            half.T**2,
            total[rows == columns],
        )
        best, tops = [], []
        for start in range(0, len(products), _BLOCK):
            own = slice(start, start + _BLOCK)
            # The signed square of (|n| - |p|) / change, but for a factor between 1 and 2.
            scores = products[own] @ difference
            scores *= abs(scores / (products[own] @ total))
            scores /= squares[own] @ diagonal
            chunks = scores.reshape(-1, CHUNK)
            within = chunks.argmax(axis=1)
            best.append(within.reshape(len(scores), -1))
            tops.append(chunks[np.arange(len(chunks)), within].reshape(len(scores), -1))
        numbers, top, chosen = (
            np.vstack(best) + np.arange(0, total.shape[1], CHUNK),
            np.vstack(tops),
            [],
        )
        for group, count in (
            (~self._is_stability, _GAIN_TESTS),
            (self._is_stability, _STABILITY_TESTS),
        ):
            order = np.argsort(-top[:, group], axis=1)[:, :count]
            chosen.append(np.take_along_axis(numbers[:, group], order, 1))
        return np.hstack(chosen).T


def inner_points(low: Array, high: Array) -> Array:
    """Return the centers, but near zero on the sides that reach it.

    A test that fails only far from zero would leave the same box, smaller, after every split.
    """
    return np.where((low == 0) | (high == 0), _NEAR_ZERO, 0.5) * (low + high)


def _changes(tangent: Array, p: Array, p0: Array, half: Array) -> Array:
    """Estimate how much ``tangent - |p|`` changes along each side, with the bend of ``|p|``."""
    size, half = abs(p0), half[:, None]
    turned = p * (p0.conj() / (size + _TINY))
    along, across = abs(turned.real) * half, abs(turned.imag) * half
    reach = across.sum(axis=0)
    bends = across * (reach / (2 * size + reach + _TINY)) + along * (along.sum(axis=0) > size)
    return abs(tangent - turned.real) * half + bends


def _tangents(n: Array, center: Array) -> Array:
    """Return the slopes of ``Re(u* n v)``, for unit vectors that suit each center."""
    matrices = np.einsum("tbcij,cb->tbij", n, center)
    u = matrices[..., 0]
    if n.shape[-1] > 1:
        gram = matrices.conj().mT @ matrices
        v = np.linalg.eigh(np.nan_to_num(gram))[1][..., -1]
        u, n = np.einsum("tbij,tbj->tbi", matrices, v), np.einsum("tbcij,tbj->tbci", n, v)
    u = u / (abs(u).max(axis=-1, keepdims=True) + _TINY)
    u = u / np.maximum(np.linalg.norm(u, axis=-1, keepdims=True), 1)
    return np.einsum("tbi,tbci->ctb", u.conj(), n.reshape(n.shape[:4])).real


def _ratio(fixed: Array, scaled: Array) -> Array:
    """Return the least ratio over the corners, or 0 unless all are positive."""
    return np.where((fixed > 0).all(axis=0), (fixed / scaled).min(axis=0), 0)


def _best_mix(margins: Array) -> Array:
    """Return weights of the tests that raise the worst corner, adding one test at a time."""
    count, boxes = margins.shape[1], np.arange(margins.shape[2])
    margins = np.nan_to_num(margins).clip(-1e6, 1e6).astype(np.float32)
    shares = _SHARES.astype(np.float32)
    first = margins.min(axis=0).argmax(axis=0)
    weights, mixed = np.eye(count)[:, first], margins[:, first, boxes]
    for _ in range(_MIXINGS):
        change = margins - mixed[:, None]
        worst = np.concatenate([(mixed[:, None] + share * change).min(axis=0) for share in shares])
        step, test = np.divmod(worst.argmax(axis=0), count)
        share = np.where(worst.max(axis=0) > mixed.min(axis=0), shares[step], 0)
        mixed += share * change[:, test, boxes]
        weights *= 1 - share
        weights[test, boxes] += share
    return weights
