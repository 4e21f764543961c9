"""A step response between two bounds, at every time up to a horizon."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from ..measures._chart import Curves
from ..measures._step import Envelope, StepExcess
from ..measures._step_response import HasStepResponse
from ..systems._convert import as_limit
from ..systems._peaks import subdivided
from ._goal import Goal, GoalChannel, MeasureFactory

_MAX_SAMPLES = 200_000


class StepEnvelope(Goal):
    """Keep the response to a unit step between two bounds, from time 0 to `final_time`.

    The value is 0 in the middle of the envelope and 1 on a bound: it is 1 plus the worst distance
    outside, over half the local width. That unit is at most the largest magnitude of the bounds,
    and at least a thousandth of it. The loop may hold delays, but no data. In continuous time the
    bounds hold at all times, and in discrete time at the samples.

    Parameters
    ----------
    input, output : name or index
        One signal each; see `Goal`.
    lower, upper : float, function of time, or None
        A function may jump, and be infinite where there is no bound. None is no bound. Since most
        responses start at zero, ``lower=0`` at time 0 keeps the value from falling below 1.
    final_time : float
        In seconds.
    models, openings, name
        See `Goal`.

    Examples
    --------
    At most 10% overshoot, and within 2% from 5 seconds on:

    >>> lower = lambda t: 0.98 if t >= 5 else -0.1
    >>> upper = lambda t: 1.02 if t >= 5 else 1.1
    >>> cn.goals.StepEnvelope("r", "y", lower, upper, final_time=20)
    StepEnvelope(r -> y)
    """

    _is_signed = False

    def __init__(
        self,
        input: Any,
        output: Any,
        lower: Any,
        upper: Any,
        final_time: float,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(input, output, models=models, openings=openings, name=name)
        with np.errstate(all="ignore"):
            self._envelope = Envelope(lower, upper, as_limit(final_time, "final_time"))

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        site.require(HasStepResponse)
        if site.shape != (1, 1):
            raise ValueError(
                f"it takes one input and one output, not {site.shape[1]} and {site.shape[0]}; "
                'make a goal for each pair, naming entries of a vector as in "y[0]"'
            )
        period = site.sample.period
        if period and self._envelope.horizon > _MAX_SAMPLES * period:
            raise ValueError(
                f"final_time spans more than {_MAX_SAMPLES} samples; shorten it, or sample slower"
            )
        return partial(StepExcess, site.outputs, site.inputs, self._envelope)

    def _chart(self, measure: StepExcess | None) -> Curves:
        envelope = self._envelope
        if measure is None:
            times = np.union1d(np.linspace(0, envelope.horizon, 200), envelope.landmarks)
        else:
            times = measure.grid() if measure.loop.period else subdivided(measure.grid(), 4)
        response = measure.response(times)[:, None] if measure else np.zeros((len(times), 0))
        return Curves("time", "Step response", times, response, *envelope.bounds(times))
