"""A loop on frequency responses, judged by the Nyquist test and by brackets on its peaks."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from ...frequency._bracket import Bracket, bracket
from ...frequency._diagnosis import explain_count
from ...frequency._tabulated_loop import TabulatedLoop
from ...systems._loop import Stability, known_frequencies
from ...systems._peaks import Band, Curve, PeakBound, restrict, sweep
from ...systems._realization import Index
from ._basis import peak_basis, stability_basis


class FrequencyLoop(TabulatedLoop):
    """A `TabulatedLoop` that gives verdicts."""

    @property
    def stability(self) -> Stability:
        if self.stable:
            return Stability("stable", basis=stability_basis(self), grid=known_frequencies(self))
        # A negative count shows only that the stated number of unstable poles is wrong.
        is_unstable = (self.contour.unstable or 0) > 0
        reason = explain_count(self, self.is_inferred, "{which}")
        return Stability("unstable" if is_unstable else "undecided", reason)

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
