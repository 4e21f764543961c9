"""A loop on frequency responses, judged by the Nyquist test and by brackets on its peaks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Literal, Self

import numpy as np

from ...frequency._bracket import Bracket, bracket
from ...frequency._diagnosis import cannot_decide, coverage, explain_count
from ...frequency._tabulated_loop import TabulatedLoop
from ...frequency.measurement._consistent_plants import TURNS, at_the_radii
from ...frequency.measurement._signs import conjugation, negation
from ...systems._loop import Stability, known_frequencies
from ...systems._peaks import Band, Curve, PeakBound, restrict, sweep
from ...systems._realization import Index
from ._basis import peak_basis, stability_basis


class FrequencyLoop(TabulatedLoop):
    """A `TabulatedLoop` that gives verdicts."""

    @property
    def stability(self) -> Stability:
        hints = [one for t in self.tables for one in conjugation(t, max(self.unstable_poles, 0))]
        if self.stable and (guessed := coverage(self)[0]).any():
            return Stability("undecided", cannot_decide(self, guessed, "{which}"))
        if self.stable:
            basis, grid = stability_basis(self), known_frequencies(self)
            return Stability("stable", basis=basis, grid=grid, warnings=tuple(hints))
        # A negative count shows only that the stated number of unstable poles is wrong.
        state: Literal["unstable", "undecided"]
        state = "unstable" if (self.contour.unstable or 0) > 0 else "undecided"
        hints += negation(self)
        reason = explain_count(self, self.is_inferred, "{which}")
        reason = " ".join([reason, *(hint for hint in hints if hint not in reason)])
        return Stability(state, reason, warnings=tuple(hints))

    @property
    def instability(self) -> float:
        """The number of unstable poles, and half a pole more for a loop that is undecided."""
        if self.contour.unstable is not None:
            return abs(self.contour.unstable)
        return 0.5 + np.nan_to_num(abs(self.contour.count), nan=100)

    @property
    def known_band(self) -> Band:
        """The ends of the grid; but measured data go on with their trend."""
        inner = self.grid[(self.grid > 0) & (self.grid < np.inf)]
        return inner[0], inner[-1] if self.measured is None else np.inf

    def within_errors(self) -> list[Self]:
        loops = [self] * len(TURNS) if self.measured is not None else []
        for table in (table for table in self.tables if table.is_measured):
            moved = zip(loops, at_the_radii(table), strict=True)
            loops = [loop.with_table(table, other) for loop, other in moved]
        return loops

    def verify_peak(self, curve: Curve) -> PeakBound:
        if curve.channel is not None:
            found = self.bracket_gain(*curve.channel, curve.band)
        elif not self.stable:  # a bracket presumes it
            return super().verify_peak(curve)
        else:
            found = bracket(self, curve)
        found = replace(found, basis=peak_basis(found), grid=found.peaks.grid)
        if curve.channel is not None or self.measured is not None:
            return found
        if np.array_equal(curve.grid, restrict(self.grid, curve.band)):
            return found
        # The loop's own grid knows nothing of a weight's resonances and corners.
        own = sweep(curve.gains, curve.grid, 1e-9)
        return replace(found, peaks=own) if own.highest > found.peaks.highest else found

    def bracket_gain(self, outputs: Index, inputs: Index, band: Band | None = None) -> Bracket:
        """Bracket the gain of a channel, on the plant's own values."""
        exact = self.exactly()
        gains = partial(exact.gains, outputs=outputs, inputs=inputs)
        return bracket(exact, Curve(gains, exact.grid, band, (outputs, inputs)))
