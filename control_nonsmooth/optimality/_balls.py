"""Arrays that carry a bound on their rounding errors, and the identities that hold among them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from .._typing import Array

ROUNDING = 4 * float(np.finfo(float).eps)
"""Of one operation on complex numbers, with room to spare."""
IDENTITY = 1e-11
"""A sum that is this small beside its terms, at every sample, is taken to be zero."""
_SUSPECT = 1e-6


@dataclass(frozen=True)
class Ball:
    """The true values lie within `radius` of `center`."""

    center: Array
    radius: Array

    @classmethod
    def rounded(cls, values: Array) -> Ball:
        return cls(values, ROUNDING * abs(values))

    @classmethod
    def joined(cls, join: Callable[[list[Array]], Array], parts: Sequence[Ball]) -> Ball:
        return cls(join([part.center for part in parts]), join([part.radius for part in parts]))

    def map(self, rearrange: Callable[[Array], Array]) -> Ball:
        return Ball(rearrange(self.center), rearrange(self.radius))

    def __getitem__(self, index: Any) -> Ball:
        return Ball(self.center[index], self.radius[index])

    def __neg__(self) -> Ball:
        return Ball(-self.center, self.radius)

    def __add__(self, other: Ball) -> Ball:
        center = self.center + other.center
        return Ball(center, self.radius + other.radius + ROUNDING * abs(center))

    def __mul__(self, other: Ball) -> Ball:
        return self._product(np.multiply, other, 1)

    def __matmul__(self, other: Ball) -> Ball:
        return self._product(np.matmul, other, self.center.shape[-1])

    def _product(self, times: Callable[[Array, Array], Array], other: Ball, terms: int) -> Ball:
        size, others = abs(self.center), abs(other.center)
        radius = times(self.radius, others + other.radius)
        radius += times(size, other.radius + terms * ROUNDING * others)
        return Ball(times(self.center, other.center), radius)


def minors(entry: Callable[[int, int], Ball], one: Ball) -> Callable[[tuple, tuple], Ball]:
    """Return the determinant of some rows and columns, by Laplace's rule, which never divides."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Ball:
        if len(rows) <= 1:
            return entry(rows[0], columns[0]) if rows else one
        total = None
        for k, column in enumerate(columns):
            term = entry(rows[0], column) * minor(rows[1:], columns[:k] + columns[k + 1 :])
            total = term if total is None else total + (-term if k % 2 else term)
        assert total is not None
        return total

    return minor


def echelon(samples: Ball) -> tuple[list[int], Array]:
    """Return the real columns that no earlier ones make up, and how they make up every column.

    Each row is a sample of some functions. An identity counts only if it holds in each row, beside
    that row's own terms. One that is missed costs a dimension, and cannot make a proof wrong.
    """
    values, radii = samples.center, samples.radius
    is_used = abs(values) > radii
    logs = np.log(abs(values), out=np.zeros(values.shape), where=is_used)
    sizes = np.exp(logs.sum(axis=0) / np.maximum(is_used.sum(axis=0), 1))
    values, noise = values / sizes, (radii + IDENTITY * abs(values)) / sizes
    live = np.flatnonzero(is_used.any(axis=0))
    weighted = values / np.maximum(noise[:, live].max(axis=1, initial=0), 1e-300)[:, None]
    distances = np.zeros(len(live))
    if len(live):
        diagonal = abs(np.diagonal(np.linalg.qr(weighted[:, live], "r")))
        distances[: len(diagonal)] = diagonal / np.linalg.norm(weighted[:, live], axis=0)
    basis: list[int] = []
    mix = np.zeros((len(sizes), len(sizes)))
    for column, distance in zip(live.tolist(), distances, strict=True):
        if distance < _SUSPECT:
            rough = _least_squares(weighted[:, basis], weighted[:, column])
            shares = abs(rough) * np.linalg.norm(weighted[:, basis], axis=0)
            is_needed = shares > 1e-8 * np.linalg.norm(weighted[:, column])
            used = np.array(basis, int)[is_needed]
            allowed = noise[:, used] @ abs(rough[is_needed]) + noise[:, column] + 1e-300
            terms, total = values[:, used] / allowed[:, None], values[:, column] / allowed
            factors = _least_squares(terms, total)
            if (abs(terms @ factors - total) <= 1).all():
                mix[used, column] = factors * sizes[column] / sizes[used]
                continue
        basis.append(column)
        mix[column, column] = 1
    return basis, mix[basis]


def _least_squares(matrix: Array, target: Array) -> Array:
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    return np.linalg.lstsq(matrix / norms, target)[0] / norms
