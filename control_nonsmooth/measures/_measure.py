"""The value of a goal on one closed loop."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._storage import stored
from .._typing import Array
from ..optimize._problem import Maximum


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
