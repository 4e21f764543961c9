"""Extrapolate a stretch of slow, steady progress.

Valleys in which gains run off to infinity follow power laws. They are far straighter in the
logarithms of the unknowns than in the unknowns themselves, so that is where we extrapolate.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array

LENGTH = 6
_MOST = 30.0  # the factor by which one leap may scale an unknown
_SLOW = 0.2  # a larger relative fall over the stretch needs no help
_STEADY = 0.2  # the least share of the fall that its later half must bring


@dataclass(frozen=True)
class Trend:
    """A stretch from `old` to `new` over which the objective fell by `fall`."""

    old: Array
    new: Array
    fall: float

    def step(self, stride: float) -> Array:
        """Return the step from `new` that continues the stretch for `stride` times its length."""
        old, new = self.old, self.new
        is_scaled = (new * old > 0) & (abs(new) < 4 * abs(old)) & (abs(old) < 4 * abs(new))
        growth = np.where(is_scaled, new, 1) / np.where(is_scaled, old, 1)
        return np.where(
            is_scaled, new * (np.clip(growth**stride, 1 / _MOST, _MOST) - 1), stride * (new - old)
        )


def trend(trail: Sequence[tuple[Array, float]], size: float) -> Trend | None:
    """Return the trend of some iterates with their values, if it is worth following."""
    (old, first), (_, middle), (new, last) = trail[0], trail[len(trail) // 2], trail[-1]
    fall = first - last
    if 0 < fall < _SLOW * size and middle - last > _STEADY * fall:
        return Trend(old, new, fall)
    return None
