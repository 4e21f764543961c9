"""A plant with a state-space model."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..._arrays import all_finite
from ..._typing import Array
from ...diagram._form import StandardForm
from ...systems._feedback import Feedback
from ...systems._hidden_modes import projector, sees
from ...systems._peaks import Band
from ...systems._poles import common_poles, rounding_margin
from ...systems._realization import IllPosedLoop, Realization, close_static, lower_lft
from ...systems._response import Resolvent, balanced, to_s_plane
from ...systems._transfer import returned
from .._model import PoleModel
from ._loop import StateLoop

_DAMPING = 1e-7  # of the plant's slowest rate
_ON_BOUNDARY = 1e-9
_CLEAR = 1e3  # times that damping: from there on, the derivatives do not feel it


@dataclass(frozen=True, eq=False)
class StateModel(PoleModel):
    """A plant that has no frequency leaves."""

    @classmethod
    def takes(cls, form: StandardForm) -> bool:
        return not form.frequency_leaves

    @cached_property
    def open_loop(self) -> Resolvent:
        return Resolvent(self.form.plant)

    @property
    def open_poles(self) -> Array:
        return self.open_loop.poles

    @cached_property
    def band(self) -> Band:
        period = self.form.plant.period
        nyquist = np.pi / period if period else np.inf
        rates = np.minimum(abs(to_s_plane(self.open_loop.poles, period)), nyquist)
        # Rounding scatters the poles of a chain of integrators around zero.
        size = abs(self.open_loop.system.A).max(initial=0) / (period or 1)
        rates = rates[rates > 1e-7 * size]
        if not len(rates):
            rates = np.array([0.1 * nyquist if period else size or 1.0])
        return rates.min() / 3, min(rates.max() * 3, nyquist)

    def open_response(self, omega: Array) -> Array:
        # A little to the right of the axis, undamped modes do not dominate.
        return self.open_loop.response(omega * (1 - 0.1234j))

    def close(self, x: Array) -> StateLoop | None:
        feedback = self.form.controller.feedback(x, self.upper)
        try:
            return StateLoop(self._augmented, feedback, self.extra)
        except (IllPosedLoop, np.linalg.LinAlgError):
            return None

    def fixed_mode_model(self) -> StateModel:
        return self

    def rational_approximation(self) -> StateModel:
        return self

    def closed_loop(self, x: Array, peaks: Array) -> Any:
        loop = lower_lft(self.form.plant, self.form.controller_at(x))
        return returned(loop, inputs=self.form.input_labels, outputs=self.form.output_labels)

    def surveyed(self, draws: Sequence[Array]) -> Self:
        def systems() -> Iterator[Realization]:  # `close` would decompose each one in vain
            for x in draws:
                with contextlib.suppress(IllPosedLoop):
                    system = close_static(self._augmented, self.form.controller.matrix(x))
                    if all_finite(system.A):
                        yield system

        return replace(self, fixed=common_poles(systems()))

    def opened(self, sample: Array) -> StateModel:
        if not self._is_undamped.any() or (loop := self.close(sample)) is None:
            return self
        undamped = self.fixed[self._is_undamped]
        closed = close_static(self._augmented, loop.feedback.theta)  # the loop's own is balanced
        if sees(closed.select(loop.z, loop.w), undamped):
            return self
        own = {item.name: getattr(self, item.name) for item in fields(self)}
        return _OpenedModel(**own, undamped=undamped)

    @property
    def _is_undamped(self) -> Array:
        rates = to_s_plane(self.fixed, self.form.plant.period).real
        return abs(rates) <= _ON_BOUNDARY * self.band[1]


class _DampedLoop(StateLoop):
    """The loop of an `_OpenedModel`. Its grid stays above the damped poles."""

    lowest = 0.0

    @cached_property
    def grid(self) -> Array:
        grid = super().grid
        return np.append(self.lowest, grid[grid > 2 * self.lowest])


@dataclass(frozen=True, eq=False)
class _OpenedModel(StateModel):
    """A loop whose undamped `fixed` poles the channel from w to z never sees.

    Two integrators that feed one actuator are such a case. Which mix of them is hidden depends on
    the unknowns, so it cannot be pruned from the diagram. It is damped slightly at each point
    instead, which leaves the channel exactly as it is.
    """

    undamped: Array = field(kw_only=True)

    def close(self, x: Array) -> StateLoop | None:
        feedback, plant = Feedback(self.form.controller, x, self.upper), self._augmented
        try:
            closed = close_static(plant, feedback.theta)
            rate = _DAMPING * self.band[0] * (plant.period or 1)
            rate = max(rate, 100 * rounding_margin(balanced(closed)))
            push = projector(closed.A, self.undamped) * rate
            A = plant.A - (push @ closed.A if plant.period else push)
            loop = _DampedLoop(replace(plant, A=A), feedback, self.extra)
        except (IllPosedLoop, np.linalg.LinAlgError, ValueError):
            return None
        loop.lowest = _CLEAR * rate / (plant.period or 1)
        loop.hidden = self.undamped
        return loop

    def fixed_mode_model(self) -> StateModel:
        return replace(self, fixed=self.fixed[~self._is_undamped])
