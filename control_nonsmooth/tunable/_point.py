"""Parameter values at which tunables are evaluated, many at a time.

Every tunable maps a batch of values to a batch of packed matrices ``[[D, C], [B, A]]``, using
only operations that are analytic. Its derivative then comes from the complex step,
``f'(x) = Im f(x + ih) / h``, which subtracts nothing and is exact to rounding.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array, Timebase

if TYPE_CHECKING:
    from ._block import Block

COMPLEX_STEP = 2.0**-130


@dataclass(eq=False)
class Point:
    vectors: dict[Hashable, Array]
    """For each block's key, all of its entries, in an array of shape (size, entries)."""
    dt: Timebase
    size: int = 1
    dtype: type = float
    cache: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def current(cls, blocks: Iterable[Block], dt: Timebase) -> Point:
        return cls({block._key: block._vector[None] for block in blocks}, dt)

    @classmethod
    def generic(cls, blocks: Iterable[Block], dt: Timebase) -> Point:
        """Return a point near the blocks' values at which nothing vanishes by accident."""
        rng = np.random.default_rng(0)
        return cls({block._key: block._generic_vector(rng)[None] for block in blocks}, dt)

    @property
    def period(self) -> float:
        return float(self.dt or 0)

    def zeros(self, *shape: int) -> Array:
        return np.zeros((self.size, *shape), self.dtype)

    def repeat(self, array: Array) -> Array:
        return array[None].repeat(self.size, axis=0)


def pack(A: Array, B: Array, C: Array, D: Array) -> Array:
    """Return a batch of ``[[D, C], [B, A]]``."""
    return np.concatenate([np.concatenate([D, C], 2), np.concatenate([B, A], 2)], 1)


def unpack(theta: Array, order: int) -> tuple[Array, Array, Array, Array]:
    """Return the batches of A, B, C and D, as views."""
    p, m = theta.shape[1] - order, theta.shape[2] - order
    return theta[:, p:, m:], theta[:, p:, :m], theta[:, :p, m:], theta[:, :p, :m]


def inverses(matrices: Array) -> Array:
    """Invert a batch, with NaN in place of an error."""
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.full_like(matrices, np.nan)


def companion_form(numerator: Array, denominator: Array) -> Array:
    """Return packed realizations of proper fractions, from coefficients in falling powers."""
    size, length = denominator.shape
    monic = denominator / denominator[:, :1]
    theta = np.zeros((size, length, length), np.result_type(numerator, denominator))
    theta[:, 0, length - numerator.shape[1] :] = numerator / denominator[:, :1]
    if length > 1:
        theta[:, 0, 1:] -= theta[:, 0, :1] * monic[:, 1:]
        theta[:, 1:, :-1] = np.eye(length - 1)
        theta[:, 1, 1:] = -monic[:, 1:]
    return theta


def polynomial_product(first: Array, second: Array) -> Array:
    length = first.shape[1] + second.shape[1] - 1
    product = np.zeros((len(first), length), np.result_type(first, second))
    for shift in range(second.shape[1]):
        product[:, shift : shift + first.shape[1]] += first * second[:, shift, None]
    return product


def transfer_coefficients(theta: Array) -> Array:
    """Return numerators and monic denominators of packed SISO systems, shape (size, 2, n + 1).

    Berkowitz's recursion has no division and no branch, and keeps an integrator exactly at 0.
    """
    order = theta.shape[1] - 1
    A = unpack(theta, order)[0]
    denominator = np.ones((len(theta), 1), theta.dtype)
    for k in range(order - 1, -1, -1):
        series = np.insert(-markov_parameters(A[:, k:, k:]), 0, 1, axis=1)
        denominator = polynomial_product(series, denominator)[:, : order - k + 1]
    numerator = polynomial_product(markov_parameters(theta), denominator)[:, : order + 1]
    return np.stack([numerator, denominator], axis=1)


def markov_parameters(theta: Array) -> Array:
    """Return D, CB, CAB, ... of packed SISO systems: one more than they have states."""
    A, B, C, D = unpack(theta, theta.shape[1] - 1)
    terms = [D]
    for _ in range(A.shape[1]):
        terms.append(C @ B)
        B = A @ B
    return np.concatenate(terms, axis=2)[:, 0]
