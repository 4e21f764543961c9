"""The step response of a loop with delays, by simulation."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...delays._mesh import TOLERANCE
from ...delays._simulation import Signals, Steps
from ...measures._step_response import THOROUGH, StepResponse, even_times
from ...systems._peaks import Evidence, merge_frequencies
from ...systems._realization import Index
from ._loop import DelayLoop, inaccuracy

_MAX_ELEMENTS = 1500
_IN_ELEMENT = np.arange(3) / 3
_AROUND_JUMP = 1 + np.array([-1e-5, -3e-13, 1e-5])


class DelayStep(StepResponse):
    """A loop with delays, simulated with Theta's own channels open."""

    def __init__(self, loop: DelayLoop, output: Index, input_: Index, horizon: float) -> None:
        self._loop, self._horizon = loop, horizon
        rows, columns = map(np.arange, loop.model.shape)
        system = loop.model.select(
            np.append(rows[output], rows[loop.y]), np.append(columns[input_], columns[loop.delta])
        )
        self._steps = Steps(
            system, 1, horizon, loop.near_poles, _MAX_ELEMENTS * THOROUGH**loop.exact
        )
        self._own = Signals(self._steps.outputs.edges, self._steps.outputs.values[:, :1])
        if not self._steps.error <= 10 * TOLERANCE:
            fault = f"a step response is accurate only to about {self._steps.error:.0e}"
            self.evidence = Evidence(warnings=(inaccuracy(fault),))

    def grid(self, thorough: bool) -> Array:
        """Return times that resolve the response, with each kink and both sides of each jump."""
        edges = self._own.edges
        inside = edges[:-1, None] + self._steps.stepper.lengths[:, None] * _IN_ELEMENT
        around = np.minimum(self._own.jumps()[:, None] * _AROUND_JUMP, self._horizon)
        return merge_frequencies(inside.ravel(), around.ravel(), even_times(self._horizon))

    def response(self, times: Array) -> Array:
        return self._own.at(times)[:, 0, 0]

    def sensitivities(self, times: Array) -> tuple[Array, Array]:
        return self.response(times), self._slopes.at(times)[:, 0]

    @cached_property
    def _slopes(self) -> Signals:
        """The response to ``dTheta y``, added to Theta's output, for each unknown."""
        feedback, values = self._loop.feedback, self._steps.outputs.values
        moves = np.array([feedback.change(move) for move in np.eye(len(feedback.x))])
        inputs = np.zeros((len(values), 1 + len(feedback.theta), values.shape[2], len(moves)))
        inputs[:, 1:] = np.tensordot(values[:, 1:, :, 0], moves, (1, 2)).transpose(0, 3, 1, 2)
        return Signals(self._own.edges, self._steps.stepper.run(inputs)[0][:, :1])
