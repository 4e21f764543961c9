"""Parameter values at which tunables are evaluated, many at a time.

Every tunable maps a batch of values to a batch of packed matrices ``[[D, C], [B, A]]``, using
only operations that are analytic. Its derivative then comes from the complex step,
``f'(x) = Im f(x + ih) / h``, which subtracts nothing and is exact to rounding.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ..._typing import Array, Timebase
from ._owner import Owner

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
    def current(cls, blocks: Iterable[Owner], dt: Timebase) -> Point:
        return cls({block._key: block._vector[None] for block in blocks}, dt)

    @classmethod
    def generic(cls, blocks: Iterable[Owner], dt: Timebase) -> Point:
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
