"""A loop on a projection, with the evidence that the full model agrees."""

from __future__ import annotations

from dataclasses import replace

from ...channels._filters import Filters
from ...measures._measure import Verdict
from ...systems._loop import Stability
from ...systems._peaks import Curve, Evidence, PeakBound
from ...systems._realization import Index
from ..rational._h2_norm import H2Norm
from ..rational._loop import StateLoop
from ..rational._step import StateStep


class SparseLoop(StateLoop):
    """Until it is given a `verdict` on the full model, it speaks only for the projection."""

    has_fast_poles = False
    is_wide = False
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
        if self.is_wide and curve.band is not None:
            raise ValueError(
                "the norm of a sparse system with so many inputs or outputs is found only over all "
                "frequencies; leave out band, or pick some channels, as in P[:4, :2]"
            )
        return replace(super().verify_peak(curve), **vars(self.gain_evidence))

    def step(self, output: Index, input_: Index, horizon: float) -> StateStep:
        step = super().step(output, input_, horizon)
        step.evidence = self.gain_evidence
        return step

    def h2_norm(self, outputs: Index, inputs: Index, filters: Filters, upper: float) -> H2Norm:
        return _ProjectedH2Norm(outputs, inputs, filters, upper, self)


class _ProjectedH2Norm(H2Norm):
    def __init__(
        self, outputs: Index, inputs: Index, filters: Filters, upper: float, loop: SparseLoop
    ) -> None:
        super().__init__(outputs, inputs, filters, upper, loop)
        self._evidence = loop.gain_evidence

    def verify(self) -> Verdict:
        return replace(super().verify(), evidence=(self._evidence,))
