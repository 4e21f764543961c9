"""What the layers above know of a system that is given only by its frequency response."""

from __future__ import annotations

from abc import ABC, abstractmethod

from .._typing import Array, Timebase


class SampledSystem(ABC):
    """Measured data or a function of s: a leaf of a diagram that has no state-space model."""

    ninputs: int
    noutputs: int
    dt: Timebase

    @abstractmethod
    def evaluate(self, points: Array) -> Array:
        """Return the response at complex `points` (s or z), of shape (points, outputs, inputs)."""
