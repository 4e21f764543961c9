"""Goals that make a time response follow that of a reference model."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from .._typing import Array
from ..channels._filters import Filters, decaying_part, in_timebase, leaking, on_each, s_poles
from ..channels._weighted import WeightedChannel
from ..channels._weights import as_weight
from ..diagram._conversion import realization_at_values
from ..measures._chart import Chart, Curves, Level
from ..measures._variance import H2Measure
from ..systems._convert import as_choice, as_limit, unboxed
from ..systems._lyapunov import Lyapunov
from ..systems._realization import Realization, in_series
from ..systems._response import boundary_points, solve_response
from ._goal import GoalChannel
from ._reference_models import step_model
from ._variance import LEAK, SLIGHT_LEAK, H2Goal

_SHAPES = {"impulse": [1], "step": [1, 0], "ramp": [1, 0, 0]}
_UNDAMPED = 1e-6  # of the reference's slowest rate
_SHOWN, _POINTS = 8.0, 600  # time constants of the reference in a plot, and its samples


class Transient(H2Goal):
    """Keep the response to an input near that of a reference model.

    The input is the impulse response of `shape`. The value is the H2 norm of
    ``(T - reference) * shape``, over `gap` times that of the part of ``reference * shape`` that
    dies away.
    """

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        reference: Any,
        shape: Any = "impulse",
        gap: float = 0.1,
        **common: Any,
    ) -> None:
        super().__init__(inputs, outputs, **common)
        self._gap = as_limit(gap, "gap")
        self._reference = realization_at_values(reference, "reference")
        poles = s_poles(self._reference)
        if not len(poles) or poles.real.max() >= 0:
            raise ValueError(
                "reference must be a stable system with at least one pole, such as "
                "1 / (0.5 * s + 1): its own transient is the yardstick"
            )
        self._rate = float(-poles.real.max())
        if isinstance(unboxed(shape), str):
            shape = ct.tf(1, _SHAPES[as_choice(shape, _SHAPES, "shape")])
        self._shape = realization_at_values(shape, "shape")
        if self._shape.D.shape != (1, 1) or (s_poles(self._shape).real > LEAK * self._rate).any():
            raise ValueError(
                f"shape must be one of {list(_SHAPES)}, or a SISO system whose impulse response "
                "is the input, and does not grow exponentially"
            )

    def _filters(self, site: GoalChannel) -> tuple[Filters, float]:
        period, (p, m) = site.sample.period, site.shape
        reference, shape = self._sampled(period, site.shape)
        transient = decaying_part(in_series(reference, on_each(shape, m)), _UNDAMPED * self._rate)
        rows, columns = self._scales(site.shape) or (np.ones(p), np.ones(m))
        left, right = (Realization.static(np.diag(scale), period) for scale in (rows, columns))
        size = _h2_norm(in_series(left, in_series(transient, right)))
        if not 0 < size < np.inf:
            raise ValueError(
                "the reference's own response to this input is zero or holds an impulse, so it is "
                'no yardstick; make the reference strictly proper, or use the shape "step"'
            )
        shape = leaking(shape, self._leak(site, reference, shape) * self._rate)
        return Filters(left, in_series(right, on_each(shape, m)), reference), self._gap * size

    def _sampled(self, period: float, size: tuple[int, int]) -> tuple[Realization, Realization]:
        """Return the reference at full size, and the shape, in the loop's timebase."""
        for name, system in ("reference", self._reference), ("shape", self._shape):
            if system.nstates and system.period not in (0, period):
                raise ValueError(
                    f"the {name} has dt={system.period:g}, but the loop has dt={period:g}; give it "
                    "the loop's timebase, or make it continuous"
                )
        reference = in_timebase(on_each(self._reference, size[1]), period, hold=True)
        if reference.D.shape != size:
            raise ValueError(
                f"the goal has {size[0]} outputs and {size[1]} inputs, and the reference must have "
                "as many. A scalar one serves where these numbers are equal."
            )
        shape = self._shape
        if period and shape.nstates and not shape.period:  # the samples of the same input
            A = scipy.linalg.expm(shape.A * period)
            shape = Realization(A, A @ shape.B, shape.C, shape.C @ shape.B + shape.D / period)
        return reference, replace(shape, dt=period)

    def _leak(self, site: GoalChannel, reference: Realization, shape: Realization) -> float:
        """Return the share of the reference's rate at which an input that persists must fade."""
        poles = s_poles(shape)
        persists = poles.real > -_UNDAMPED * self._rate
        if persists.sum() != 1:
            return LEAK * persists.any()
        steady = solve_response(reference, boundary_points(np.zeros(1), reference.period))[0].real
        step = as_weight(ct.tf(1, [1, 0]), "shape", None)
        error = WeightedChannel(site.sample, site.outputs, site.inputs, after=step, shift=-steady)
        return SLIGHT_LEAK if error.unbounded_at() is None else LEAK

    def _chart(self, measure: Any) -> Chart:
        if measure is None:
            return self._responses(None)
        if isinstance(measure, H2Measure):
            if (transfer := measure.transfer) is not None:
                return self._responses(transfer)
            if not self._shape.D.any():
                channel = measure.channel
                shape = channel.loop.response(np.ones(1), channel.outputs, channel.inputs).shape[1:]
                chart = self._responses(Realization.static(np.zeros(shape)))
                if (values := measure.response(self._shape, chart.points)) is not None:
                    return replace(chart, values=values)
        return Level("Relative gap", measure.value * self._gap, self._gap)

    def _responses(self, transfer: Realization | None) -> Curves:
        like = transfer or self._reference
        reference, shape = self._sampled(like.period or self._shape.period, like.D.shape)
        horizon = _SHOWN / self._rate
        stride = max(round(horizon / _POINTS / reference.period), 1) if reference.period else 1
        interval = stride * reference.period or horizon / _POINTS
        times = interval * np.arange(max(round(horizon / interval), 8) + 1)
        source = on_each(shape, like.ninputs)
        target, own = (
            _impulse_response(in_series(system, source), stride, times) if system else None
            for system in (reference, transfer)
        )
        values = np.zeros((len(times), 0)) if own is None else own
        return Curves("time", "Response", times, values, target=target)


class StepTracking(Transient):
    """Make the step response follow that of a reference model.

    The value is the H2 norm of ``(T - reference) / s``, over `gap` times that of
    ``(reference - I) / s``. So it is the root of a ratio of integrated squared errors. If the
    steady states differ, the step is made to fade a thousand times more slowly than the reference
    settles, which keeps the value finite.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        The references, and the outputs that follow them; see `Goal`.
    reference : system or float
        A stable system, or the time constant of ``1 / (reference * s + 1)``. A scalar one applies
        to each channel, and asks that they be decoupled. For a discrete loop, a continuous one is
        sampled. If its steady state is not I, its own takes the place of I.
    gap : float
        The relative error that is allowed.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> T = cn.feedback(ct.tf(1, [1, 0]) * cn.param("k", 1.0))
    >>> result = cn.tune(T, cn.goals.StepTracking(0, 0, reference=0.25))
    >>> round(result.parameters["k"], 2)
    4.0
    """

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        reference: Any,
        gap: float = 0.1,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        if isinstance(unboxed(reference), Real):
            reference = step_model(reference)
        super().__init__(
            inputs, outputs, reference, "step", gap, models=models, openings=openings, name=name
        )


def _h2_norm(system: Realization) -> float:
    if system.D.any() and not system.period:
        return np.inf
    gramian = Lyapunov(system.A, bool(system.period)).solve(system.B @ system.B.T)
    return float(np.sqrt(abs((system.C @ gramian * system.C).sum()) + (system.D**2).sum()))


def _impulse_response(system: Realization, stride: int, times: Array) -> Array:
    """Return a column for each entry, at even times that are `stride` samples apart."""
    A, state = system.A, system.B
    if system.period:
        step = np.linalg.matrix_power(A, stride)
        samples, state = [system.D], np.linalg.matrix_power(A, stride - 1) @ state
    else:
        step, samples = scipy.linalg.expm(A * times[1]), []
    while len(samples) < len(times):
        samples.append(system.C @ state)
        state = step @ state
    return np.reshape(samples, (len(times), -1))
