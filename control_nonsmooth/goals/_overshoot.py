"""A limit on overshoot with no horizon to choose, for the MATLAB module."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..measures._measure import Measure, Verdict, largest_of
from ..measures._step import Envelope, StepExcess
from ..measures._step_response import HasStepResponse
from ..optimize._problem import Pieces
from ..systems._convert import as_limit
from ..systems._realization import Index
from ._gains import Gain
from ._goal import GoalChannel, MeasureFactory

_SETTLED = 10.0  # time constants of the slowest pole
_MAX_SAMPLES = 20_000


class Overshoot(Gain):
    """Keep the gain below the resonance peak of a second-order system with this overshoot.

    Loops of higher order overshoot more than their peak gain suggests. So on a SISO channel
    of a model, with no band, the step response itself must stay below ``1 + percent / 100`` too.
    """

    def __init__(self, inputs: Any, outputs: Any, percent: float) -> None:
        share = as_limit(percent, "the overshoot, in percent,", 0, 100, "[)") / 100
        # Its poles lie at this angle from the imaginary axis; it has no peak beyond pi/4.
        angle = np.arctan(-np.log(max(share, np.exp(-np.pi))) / np.pi)
        super().__init__(inputs, outputs, 1 / np.sin(2 * angle))
        self._envelope = Envelope(None, 1 + share, 1.0)

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        gain = super()._measure_factory(site)
        if site.shape != (1, 1) or self._band or not isinstance(site.sample, HasStepResponse):
            return gain
        return partial(_GainAndStep, gain, site.outputs, site.inputs, self._envelope)


class _GainAndStep(Measure):
    """The larger of two measures. A tag is that of either, and then 0 or 1 to say which."""

    def __init__(
        self,
        gain: MeasureFactory,
        output: Index,
        input_: Index,
        envelope: Envelope,
        loop: HasStepResponse,
    ) -> None:
        envelope = copy.copy(envelope)
        envelope.horizon = _SETTLED / -loop.s_poles.real.max(initial=-1e100)
        envelope.horizon += 1.1 * loop.total_delay
        if loop.period:  # delays have no time constant
            samples = min(envelope.horizon / loop.period, _MAX_SAMPLES) + len(loop.s_poles) + 1
            envelope.horizon = samples * loop.period
        self.gain, self._step = gain(loop), StepExcess(output, input_, envelope, loop)
        self.value = max(self.gain.value, self._step.value)

    def verify(self) -> Verdict:
        return largest_of(self.gain.verify(), self._step.verify())

    def pieces(self) -> Pieces:
        return _marked(self.gain.pieces(), 0) + _marked(self._step.pieces(), 1)

    def follow(self, tags: Array) -> Pieces:
        is_step = tags[:, -1].real > 0
        parts = []
        if not is_step.all():
            parts.append(_marked(self.gain.follow(tags[~is_step, :-1]), 0))
        if is_step.any():
            parts.append(_marked(self._step.follow(tags[is_step, :-1].real), 1))
        return sum(parts[1:], parts[0])[np.argsort(np.argsort(is_step, kind="stable"))]

    def sensitivity(self) -> Array | None:
        return self.gain.sensitivity()


def _marked(pieces: Pieces, mark: int) -> Pieces:
    tags = np.column_stack([pieces.tags, np.full(len(pieces), mark, complex)])
    return Pieces(pieces.values, pieces.gradients, tags)
