"""What the plot of a goal shows, as plain arrays that pickle whatever the goal was made of."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._storage import stored
from .._typing import Array

DISK_MARGIN = "Disk margin"
"""The quantity whose plot also reads in decibels and degrees."""


@stored("curves")
@dataclass(frozen=True)
class Curves:
    """The columns of `values` over frequency or time, which belong between the bounds."""

    axis: Literal["frequency", "time"]
    quantity: str
    points: Array
    values: Array
    lower: Array | None = None
    upper: Array | None = None
    target: Array | None = None
    """Columns that the values should follow."""
    measured: tuple[float, float] | None = None
    """The first and the last frequency of the data, if the points go beyond them."""
    errors: Array | None = None
    """The least and the greatest `values` within the error radii of the data, stacked."""


@stored("pole map")
@dataclass(frozen=True)
class PoleMap:
    """Poles in the s-plane, and the region where they belong."""

    poles: Array
    min_decay: float
    min_damping: float
    max_frequency: float


@stored("level")
@dataclass(frozen=True)
class Level:
    """A number, which belongs below `upper`."""

    quantity: str
    value: float
    upper: float = 1.0


Chart = Curves | PoleMap | Level


def envelope(curves: list[Array]) -> Array:
    """Return the least and the greatest of some curves, stacked."""
    return np.array([np.min(curves, axis=0), np.max(curves, axis=0)])
