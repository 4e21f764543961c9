"""A loop on frequency responses that verifies its peaks, and remembers the evidence."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Self

import numpy as np

from .._typing import Array
from ..systems._peaks import Band, Sweep
from ..systems._realization import Index
from ._bracket import Bracket, bracket
from ._tabulated_loop import TabulatedLoop


class FrequencyLoop(TabulatedLoop):
    """A `TabulatedLoop` whose verified peaks are bracketed."""

    @cached_property
    def brackets(self) -> list[Bracket]:
        """What each verification of a curve has found."""
        return []

    def verified_peaks(self, outputs: Index, inputs: Index, band: Band | None) -> Sweep:
        exact = self if self.exact else self.with_nodes(np.zeros(0), exact=True)
        found = bracket(
            exact, lambda omega: exact.gains(omega, outputs, inputs), band, (outputs, inputs)
        )
        self.brackets.append(found)
        return found.peaks

    def verified_curve(
        self, gains: Callable[[Array], Array], band: Band | None, extra: Array | None = None
    ) -> Sweep:
        self.brackets.append(bracket(self, gains, band, None, extra))
        return self.brackets[-1].peaks

    def with_nodes(self, omega: Array, exact: bool = False, proven: bool = False) -> Self:
        loop = super().with_nodes(omega, exact, proven)
        loop.brackets = []
        return loop
