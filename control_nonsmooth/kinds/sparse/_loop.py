"""A loop on a projection, with the evidence that the full model agrees."""

from __future__ import annotations

from dataclasses import replace
from typing import NoReturn

from ...systems._loop import Stability
from ...systems._peaks import Curve, Evidence, PeakBound
from ..rational._loop import StateLoop


class SparseLoop(StateLoop):
    """Until it is given a `verdict` on the full model, it speaks only for the projection."""

    has_fast_poles = False
    verdict: Stability | None = None
    gain_evidence = Evidence()
    pole_evidence = Evidence()

    @property
    def stable(self) -> bool:  # type: ignore[override]
        return super().stable if self.verdict is None else self.verdict.state == "stable"

    @property
    def stability(self) -> Stability:
        return self.verdict or super().stability

    def verify_peak(self, curve: Curve) -> PeakBound:
        return replace(super().verify_peak(curve), **vars(self.gain_evidence))

    def direct_paths(self) -> NoReturn:
        raise ValueError(
            "a variance is an integral over all frequencies, and that of a sparse plant cannot be "
            "verified on the full model. Limit the gain instead, with Gain or WeightedGain."
        )
