"""A loop with a state-space model, for which dense linear algebra decides everything."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._typing import Array
from ...channels._curve import WeightedCurve, shifted
from ...channels._filters import Filters
from ...measures._step_response import HasStepResponse
from ...measures._variance import HasVariance
from ...systems._feedback import Feedback
from ...systems._loop import HasStateSpace
from ...systems._norm import confirm_peak, level_crossings, verified_peaks
from ...systems._peaks import Curve, PeakBound
from ...systems._poles import is_stable, rounding_margin
from ...systems._realization import Index, Realization, close_static
from ...systems._response import (
    EVERY,
    Resolvent,
    balanced,
    boundary_points,
    solve_feedback,
    to_s_plane,
)
from ...systems._singular import channel_gains, is_wide, leading_triplets
from ._h2_norm import H2Norm
from ._step import StateStep


class StateLoop(HasStateSpace, HasStepResponse, HasVariance):
    """`plant` already holds the controller's integrators."""

    poles: Array = np.zeros(0)  # a plain attribute, since the search reads it often

    def __init__(self, plant: Realization, feedback: Feedback, extra: Array) -> None:
        theta = feedback.theta
        shape = plant.noutputs - theta.shape[1], plant.ninputs - theta.shape[0]
        super().__init__(shape, feedback, plant.period, extra)
        self.resolvent = Resolvent(close_static(plant, theta))
        self.system = self.resolvent.system
        self.poles = self.resolvent.poles
        self.s_poles = to_s_plane(self.poles, self.period)
        self._plant = plant

    @cached_property
    def stable(self) -> bool:
        return is_stable(self.resolvent)

    @property
    def margin(self) -> float:
        return rounding_margin(self.system) / (self.period or 1)

    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        return self.resolvent.response(omega, outputs, inputs)

    def solved_response(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        points = boundary_points(omega, self.period)
        return solve_feedback(self._plant, self.feedback.theta, points)[:, outputs][:, :, inputs]

    def verify_peak(self, curve: Curve) -> PeakBound:
        if curve.channel is not None:
            system = self.system.select(*curve.channel)
            return PeakBound(verified_peaks(Resolvent(system), curve.band))
        found = super().verify_peak(curve).peaks
        if isinstance(curve, WeightedCurve):
            found = confirm_peak(curve.gains, found, partial(self._crossings, curve))
        return PeakBound(found)

    def step(self, output: Index, input_: Index, horizon: float) -> StateStep:
        return StateStep(self, output, input_, horizon)

    def h2_norm(self, outputs: Index, inputs: Index, filters: Filters, upper: float) -> H2Norm:
        return H2Norm(outputs, inputs, filters, upper, self)

    def direct_paths(self) -> Realization:
        return self.system

    def gains(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        # The grid only serves to locate peaks.
        return channel_gains(self.resolvent, omega, outputs, inputs, rough=omega is self.grid)

    def triplets(self, omega: Array, outputs: Index, inputs: Index) -> tuple[Array, Array, Array]:
        if is_wide(self.resolvent, outputs, inputs):
            return leading_triplets(self.resolvent, omega, outputs, inputs)
        return super().triplets(omega, outputs, inputs)

    def pole_factors(self, which: Array) -> tuple[Array, Array]:
        left = self.resolvent.modal_inputs[:, self.delta].take(which, 0)
        if self.period:
            poles = self.resolvent.poles[which]
            left = left / (np.where(abs(poles) > 1e-100, poles, 1e-100)[:, None] * self.period)
        return left, self.resolvent.modal_outputs[self.y].T.take(which, 0)

    def pole_coupling(self, which: Array, among: Array) -> Array:
        resolvent = self.resolvent
        gaps = resolvent.poles[which, None] - resolvent.poles
        weights = np.where(among & (gaps != 0), 1 / np.where(gaps, gaps, 1), 0)
        seen = resolvent.modal_outputs[self.y] * weights[:, None, :]
        return seen @ resolvent.modal_inputs[:, self.delta] + self.system.D[self.y, self.delta]

    def _crossings(self, curve: WeightedCurve, level: float, peak: float) -> Array:
        """Return the frequencies where a curve may equal `level`, if it has a realization."""
        if not level > 0 or (system := curve.realization(self)) is None:
            return np.zeros(0)
        if curve.scales is not None:
            # Hold the scaling of the peak: the curve can exceed the level only where that one does.
            response = self.response(np.array([peak]), curve.outputs, curve.inputs)
            rows = curve.scales(shifted(response, curve.shift)).T
            B, C, D = system.B / rows.T, rows * system.C, rows * system.D / rows.T
            if not (system := replace(system, B=B, C=C, D=D)).is_finite():
                return np.zeros(0)
            system = balanced(system)
        return level_crossings(system, 1 / level if curve.is_inverse else level)
