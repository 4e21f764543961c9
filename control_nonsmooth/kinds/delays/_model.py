"""A plant of rational parts and delays, whose stability its rightmost poles decide."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np

from ..._arrays import largest
from ..._typing import Array
from ...channels._filters import Filters
from ...delays._response import Responses
from ...delays._rightmost import near_poles
from ...delays._system import DelaySystem, check_delay_count
from ...diagram._cycles import looped_entries
from ...diagram._form import StandardForm
from ...frequency._leaves import Delay
from ...measures._pole_region import DelayedPoleLimit, FasterThan, WorstPole
from ...measures._step_response import HasStepResponse
from ...measures._variance import HasVariance
from ...optimize._problem import FAR, Maximum, Plane
from ...systems._loop import HasPoles
from ...systems._peaks import Band, merge_frequencies
from ...systems._poles import common_poles
from ...systems._realization import IllPosedLoop, Index, Realization, lower_lft
from .._model import FASTEST, NEAR, PoleModel
from ..rational._loop import StateLoop
from ..rational._model import StateModel
from ._h2_norm import DelayedH2Norm
from ._loop import MAX_FAR_GAIN, DelayLoop, DelayPlant
from ._step import DelayStep

_ROUGH_ORDER, _FINE_ORDER = 4, 14
_MAX_HINTS = 8
_SHOWN_TURNS, _PER_TURN, _PER_DECADE = 8, 24, 30


class _MeasurableLoop(DelayLoop, HasStepResponse, HasVariance):
    """A `DelayLoop` with the measures that are built on it."""

    @property
    def total_delay(self) -> float:
        return float(self.model.times.sum())

    def step(self, output: Index, input_: Index, horizon: float) -> DelayStep:
        return DelayStep(self, output, input_, horizon)

    def h2_norm(
        self, outputs: Index, inputs: Index, filters: Filters, upper: float
    ) -> DelayedH2Norm:
        return DelayedH2Norm(outputs, inputs, filters, upper, self)

    def direct_paths(self) -> Realization:
        """Return the loop with generic gains for its delays."""
        times = self.model.times
        gains = Realization.static(np.diag(np.exp(-0.7 * times / times.max())))
        return lower_lft(self.model.rational, gains)


@dataclass(frozen=True, eq=False)
class DelayModel(PoleModel):
    """A plant whose frequency leaves are all delays."""

    hints: Array = field(default_factory=lambda: np.zeros(0, complex))
    """Far poles that verification found, and the search had not."""

    @classmethod
    def takes(cls, form: StandardForm) -> bool:
        return all(isinstance(leaf, Delay) for leaf in form.frequency_leaves)

    @cached_property
    def band(self) -> Band:
        times, rational = self._plant.times, StateModel(self.form, self.upper)
        low, high = rational.band if rational.open_poles.any() else (np.inf, 0.0)
        return min(low, 0.3 / times.max()), max(high, 3 / times.max())

    @cached_property
    def open_poles(self) -> Array:
        return near_poles(self._open)

    def open_response(self, omega: Array) -> Array:
        # A little to the right of the axis, undamped modes do not dominate; delays still pass.
        return self._open_responses(
            omega - 1j * np.minimum(0.1234 * omega, 0.3 / self._open.longest)
        )

    def close(self, x: Array, exact: bool = False) -> DelayLoop | None:
        feedback = self.form.controller.feedback(x, self.upper)
        try:
            return _MeasurableLoop(self._plant, feedback, self.extra, self.hints, exact)
        except (IllPosedLoop, np.linalg.LinAlgError):
            return None

    def examined(self, x: Array) -> DelayLoop | None:
        # A result asks for the winner's loop several times, and its proof is costly.
        if (key := x.tobytes()) not in self._examined:
            self._examined.clear()
            self._examined[key] = self.close(x, exact=True)
        return self._examined[key]

    def guards(self, loop: HasPoles) -> list[Maximum]:
        far: Maximum = FAR
        if (found := cast(DelayLoop, loop).far_gain()) is not None:
            # In units in which a gain of 1 is so far past the guard that the step is refused.
            unit = 1 - MAX_FAR_GAIN
            far = Plane((found[0] - MAX_FAR_GAIN) / unit, np.nan_to_num(found[1]) / unit)
        return [*super().guards(loop), far]

    def speed_guard(self, loop: DelayLoop) -> Maximum:
        """Watch the rational part, since a chain of poles has no bound on its frequency."""
        limit = FASTEST * self.band[1]
        if largest(abs(loop.responses.rational_poles)) < NEAR * limit:
            return FAR
        cut = StateLoop(self._augmented, loop.feedback, self.extra)
        return WorstPole(cut, FasterThan(limit, -1), np.zeros(0), near=NEAR - 1)

    def remarks(self, x: Array, which: str) -> list[str]:
        dead_time = self._plant.times[self._plant.looped].max(initial=0)
        if self.max_frequency == np.inf or not dead_time:
            return []
        rule = DelayedPoleLimit(FasterThan(self.max_frequency), dead_time, self.min_decay)
        return [f"For max_frequency{which}, {rule.describe()}: a delay makes infinitely many."]

    def _shown_frequencies(self, loop: DelayLoop, peaks: Array) -> Array:
        omega, turn = loop.grid[1:-1], 2 * np.pi / loop.model.longest
        decades = np.log10(omega[-1] / omega[0])
        parts = [omega, np.geomspace(omega[0], omega[-1], int(_PER_DECADE * decades))]
        parts.append(turn * (np.arange(_SHOWN_TURNS * _PER_TURN) + 0.97) / _PER_TURN)
        if loop.stable:
            own = loop.peaks(lambda at: loop.gains(at, loop.z, loop.w), loop.grid, 1e-12).peaks
            peaks = np.concatenate([own, peaks])
            # At 0 the controller may have a pole.
            parts.append(np.where(peaks > 0, peaks, 1e-4 * omega[0])[peaks < np.inf])
        return merge_frequencies(*parts)

    def refined(self, x: Array, frequencies: Array) -> Self:
        hints = self.hints
        if (exact := self.examined(x)) is not None and (quick := self.close(x)) is not None:
            quick.look_at_fast_poles()
            poles = exact.poles
            missed = poles[(poles.imag >= 0) & ~quick.spectrum.covers(poles)]
            hints = np.append(missed[np.argsort(-missed.real)[:1]], hints)[:_MAX_HINTS]
        return replace(super().refined(x, frequencies), hints=hints)

    def surveyed(self, draws: Sequence[Array]) -> Self:
        loops = [loop for x in draws if (loop := self.close(x)) is not None]
        shared = common_poles(loop.spectrum.windows[0].model for loop in loops)
        return replace(self, fixed=shared[loops[0].spectrum.covers(shared)] if loops else shared)

    def fixed_mode_model(self) -> StateModel:
        return replace(self._rational(_FINE_ORDER), fixed=self.fixed)

    def rational_approximation(self) -> StateModel:
        return self._rational_fit

    @cached_property
    def _examined(self) -> dict[bytes, DelayLoop | None]:
        return {}

    @cached_property
    def _plant(self) -> DelayPlant:
        form = self.form
        leaves: Any = form.frequency_leaves
        times = np.array([leaf.time for leaf in leaves])
        every = [*leaves, *(leaf for leaf, *_ in form.controller.occurrences)]
        looped = np.concatenate(looped_entries(form.plant, every)[: len(times)]).ravel()
        check_delay_count(looped)
        shape = len(form.output_labels), len(form.input_labels)
        return DelayPlant(self._augmented, shape, times, looped)

    @cached_property
    def _open(self) -> DelaySystem:
        """The plant from (w, u) to (z, y)."""
        return replace(self._plant, rational=self.form.plant).delays_last(self.form.plant)

    @cached_property
    def _open_responses(self) -> Responses:
        return Responses(self._open)

    @cached_property
    def _rational_fit(self) -> StateModel:
        return self._rational(_ROUGH_ORDER)

    def _rational(self, order: int) -> StateModel:
        plant = self._open.approximant([order] * len(self._open.times))
        return StateModel(replace(self.form, plant=plant, frequency_leaves=()), self.upper)
