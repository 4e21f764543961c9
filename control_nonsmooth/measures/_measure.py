"""The value of a goal on one closed loop."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._storage import stored
from .._typing import Array
from ..optimize._problem import Maximum, Pieces


@stored("verdict")
@dataclass(frozen=True)
class Verdict:
    """A verified value, and the frequencies, in rad/s, at or near which it is reached."""

    value: float
    frequencies: Array = field(default_factory=lambda: np.zeros(0))
    place: str = ""
    """Where a value that is not a peak in frequency is reached, in words."""
    bounds: tuple[float, float] | None = None
    """Below and above the true value, where the plant leaves room between them."""


class Measure(Maximum):
    """A maximum whose `value` is quick, for the solver, and can be verified, for the user."""

    def verify(self) -> Verdict:
        """Return the value over the whole continuum. By default the quick value is exact."""
        return Verdict(self.value)


class Scaled(Measure):
    """A measure times a positive factor."""

    def __init__(self, measure: Measure, factor: float) -> None:
        self._measure, self._factor = measure, factor
        self.value = factor * measure.value

    def verify(self) -> Verdict:
        verdict = self._measure.verify()
        return replace(verdict, value=self._factor * verdict.value, bounds=None)

    def pieces(self) -> Pieces:
        return self._scaled(self._measure.pieces())

    def cuts(self, step: Array) -> Pieces | None:
        cuts = self._measure.cuts(step)
        return None if cuts is None else self._scaled(cuts)

    def follow(self, tags: Array) -> Pieces:
        return self._scaled(self._measure.follow(tags))

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        return self._measure.curvature(tags, self._factor * weights)

    def sensitivity(self) -> Array | None:
        return self._measure.sensitivity()

    def _scaled(self, pieces: Pieces) -> Pieces:
        return Pieces(self._factor * pieces.values, self._factor * pieces.gradients, pieces.tags)
