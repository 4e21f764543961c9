"""The step response of one channel of a loop, and its gradient, at any times up to a horizon."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._typing import Array
from ..delays._loop import DelayLoop, ModelLoop
from ..delays._mesh import TOLERANCE
from ..delays._simulation import Signals, Steps
from ..systems._loop import StateLoop
from ..systems._peaks import merge_frequencies
from ..systems._realization import Index
from ..systems._transition import Transition

_EVEN_POINTS = 41
_PER_DECADE = 8
_PER_PERIOD = 8
_LIFETIME = 10.0  # time constants after which a mode no longer shapes the response
_MAX_PER_MODE = 1000
_MAX_ELEMENTS = 1500
_THOROUGH = 20  # times those limits
_IN_ELEMENT = np.arange(3) / 3
_AROUND_JUMP = 1 + np.array([-1e-5, -3e-13, 1e-5])


def step_of(loop: ModelLoop, output: Index, input_: Index, horizon: float) -> StateStep | DelayStep:
    if isinstance(loop, DelayLoop):
        return DelayStep(loop, output, input_, horizon)
    return StateStep(loop, output, input_, horizon)


class StateStep:
    """A loop with the step as one more state: ``dA = into @ dTheta @ out_of``."""

    def __init__(self, loop: StateLoop, output: Index, input_: Index, horizon: float) -> None:
        self._loop, self._horizon, system = loop, horizon, loop.system
        n, driven = system.nstates, system.select(slice(None), input_)
        self._A = A = np.zeros((n + 1, n + 1))
        A[:n, :n], A[:n, n:], A[n, n] = system.A, driven.B, bool(loop.period)
        reads = np.hstack([driven.C, driven.D])
        self._output, self._out_of = reads[output][0], reads[loop.y]
        self._direct = system.D[output][0, loop.delta]
        self._start = np.eye(n + 1)[-1:]
        self._transition = Transition(A, loop.period, horizon)

    def grid(self, thorough: bool) -> Array:
        """Return times that resolve the response."""
        horizon, poles = self._horizon, self._loop.s_poles
        if period := self._loop.period:
            return np.arange(int(horizon / period + 1e-9) + 1) * period
        parts = [_even_times(horizon)]
        decades = np.log10(max(10 * abs(poles).max(initial=0) * horizon, 100.0))
        parts.append(horizon * 10 ** (-np.arange(int(decades * _PER_DECADE)) / _PER_DECADE))
        covered, most = 0.0, _MAX_PER_MODE * _THOROUGH**thorough
        for pole in sorted(poles[poles.imag > 0], key=lambda pole: -pole.imag):
            spacing = 2 * np.pi / pole.imag / _PER_PERIOD
            end = min(horizon, _LIFETIME / max(-pole.real, 1e-300), covered + most * spacing)
            parts.append(np.arange(covered, end, spacing))  # faster modes cover the time before
            covered = max(covered, end)
        return merge_frequencies(*parts)

    def response(self, times: Array) -> Array:
        return self._transition.apply(times, self._start)[:, 0] @ self._output

    def sensitivities(self, times: Array) -> tuple[Array, Array]:
        """Return the response, and its gradient by x: a convolution of two responses."""
        size, into = len(self._A), self._loop.system.B[:, self._loop.delta]
        start = np.zeros((1 + into.shape[1], 2 * size))
        start[:1, :size], start[1:, size:-1] = self._start, into.T
        states = self._cascade.apply(times, start)[:, :, :size]
        signals = states @ self._out_of.T
        by_theta = signals[:, 1:] + self._direct[:, None] * signals[:, :1]
        return states[:, 0] @ self._output, self._loop.feedback.pull_back(by_theta)

    @cached_property
    def _cascade(self) -> Transition:
        """The loop, driven by the response of a copy of itself."""
        A = np.block([[self._A, self._start.T * self._output], [np.zeros_like(self._A), self._A]])
        return Transition(A, self._loop.period, self._horizon)


class DelayStep:
    """A loop with delays, simulated with Theta's own channels open."""

    def __init__(self, loop: DelayLoop, output: Index, input_: Index, horizon: float) -> None:
        self._loop, self._horizon = loop, horizon
        rows, columns = map(np.arange, loop.model.shape)
        system = loop.model.select(
            np.append(rows[output], rows[loop.y]), np.append(columns[input_], columns[loop.delta])
        )
        self._steps = Steps(
            system, 1, horizon, loop.near_poles, _MAX_ELEMENTS * _THOROUGH**loop.exact
        )
        self._own = Signals(self._steps.outputs.edges, self._steps.outputs.values[:, :1])
        if not self._steps.error <= 10 * TOLERANCE:
            loop.doubts.append(f"a step response is accurate only to about {self._steps.error:.0e}")

    def grid(self, thorough: bool) -> Array:
        """Return times that resolve the response, with each kink and both sides of each jump."""
        edges = self._own.edges
        inside = edges[:-1, None] + self._steps.stepper.lengths[:, None] * _IN_ELEMENT
        around = np.minimum(self._own.jumps()[:, None] * _AROUND_JUMP, self._horizon)
        return merge_frequencies(inside.ravel(), around.ravel(), _even_times(self._horizon))

    def response(self, times: Array) -> Array:
        return self._own.at(times)[:, 0, 0]

    def sensitivities(self, times: Array) -> tuple[Array, Array]:
        """Return the response, and its gradient by x."""
        return self.response(times), self._slopes.at(times)[:, 0]

    @cached_property
    def _slopes(self) -> Signals:
        """The response to ``dTheta y``, added to Theta's output, for each unknown."""
        feedback, values = self._loop.feedback, self._steps.outputs.values
        moves = np.array([feedback.change(move) for move in np.eye(len(feedback.x))])
        inputs = np.zeros((len(values), 1 + len(feedback.theta), values.shape[2], len(moves)))
        inputs[:, 1:] = np.tensordot(values[:, 1:, :, 0], moves, (1, 2)).transpose(0, 3, 1, 2)
        return Signals(self._own.edges, self._steps.stepper.run(inputs)[0][:, :1])


def _even_times(horizon: float) -> Array:
    """Return even times, and one that shows a peak just before the end."""
    return np.append(np.linspace(0, horizon, _EVEN_POINTS), horizon * (1 - 1e-3))
