"""The step response of one channel of a loop, and its gradient, at any times up to a horizon."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from .._typing import Array
from ..systems._loop import HasPoles
from ..systems._peaks import Evidence
from ..systems._realization import Index

THOROUGH = 20
"""Verification may take this many times as many points as the search."""
_EVEN_POINTS = 41


class StepResponse(ABC):
    evidence = Evidence()

    @abstractmethod
    def grid(self, thorough: bool) -> Array:
        """Return times that resolve the response."""

    @abstractmethod
    def response(self, times: Array) -> Array: ...

    @abstractmethod
    def sensitivities(self, times: Array) -> tuple[Array, Array]:
        """Return the response, and its gradient by x."""


class HasStepResponse(HasPoles):
    """A loop that can be simulated."""

    @property
    def total_delay(self) -> float:
        """By how much its delays may hold a response back."""
        return 0.0

    @abstractmethod
    def step(self, output: Index, input_: Index, horizon: float) -> StepResponse: ...


def even_times(horizon: float) -> Array:
    """Return even times, and one that shows a peak just before the end."""
    return np.append(np.linspace(0, horizon, _EVEN_POINTS), horizon * (1 - 1e-3))
