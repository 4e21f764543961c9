"""The step response of a state-space loop, by the matrix exponential."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._typing import Array
from ...measures._step_response import THOROUGH, StepResponse, even_times
from ...systems._loop import HasStateSpace
from ...systems._peaks import merge_frequencies
from ...systems._realization import Index
from ...systems._transition import Transition

_PER_DECADE = 8
_PER_PERIOD = 8  # times in a period of each mode: enough to bracket every crest
_LIFETIME = 10.0  # time constants after which a mode no longer shapes the response
_MAX_PER_MODE = 1000


class StateStep(StepResponse):
    """A loop with the step as one more state: ``dA = into @ dTheta @ out_of``."""

    def __init__(self, loop: HasStateSpace, output: Index, input_: Index, horizon: float) -> None:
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
        horizon, poles = self._horizon, self._loop.s_poles
        if period := self._loop.period:
            return np.arange(int(horizon / period + 1e-9) + 1) * period
        parts = [even_times(horizon)]
        decades = np.log10(max(10 * abs(poles).max(initial=0) * horizon, 100.0))
        parts.append(horizon * 10 ** (-np.arange(int(decades * _PER_DECADE)) / _PER_DECADE))
        covered, most = 0.0, _MAX_PER_MODE * THOROUGH**thorough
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
