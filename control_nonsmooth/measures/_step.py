"""How far a step response leaves an envelope, at its worst time."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..channels._user_function import UserFunction, landmarks
from ..channels._weighted import subdivided
from ..optimize._problem import Pieces
from ..systems._convert import as_limit
from ..systems._loop import StateLoop
from ..systems._peaks import follow_peaks, merge_frequencies, sweep
from ..systems._realization import Index
from ..systems._transition import Transition
from ._measure import Measure, Verdict
from ._peak_gain import PeakGain

_SURVEYED = 4001  # times at which a bound is searched for jumps and kinks
_NARROWEST = 1e-3  # of the envelope's size: the least unit of the value
_EVEN_POINTS = 41
_PER_DECADE = 8
_PER_PERIOD = 8
_LIFETIME = 10.0  # time constants after which a mode no longer shapes the response
_MAX_PER_MODE = 1000
_MAX_PEAKS = 30
_MAX_SHOULDERS = 30
_ACTIVE = 1e-3


class Envelope:
    """Two bounds, and the unit in which a response's distance to them is measured."""

    def __init__(self, lower: Any, upper: Any, horizon: float) -> None:
        self.horizon = horizon
        times = np.linspace(0, horizon, _SURVEYED)
        self._bounds = _as_bound(lower, "lower", times), _as_bound(upper, "upper", times)
        sampled = np.array(self.bounds(times))
        if not np.isfinite(sampled).any():
            raise ValueError("lower and upper are both absent or infinite; give at least one")
        self._size = abs(sampled[np.isfinite(sampled)]).max() or 1.0
        found = [
            landmarks(partial(self._outline, bound), times)
            for bound in self._bounds
            if callable(bound)
        ]
        self.landmarks = np.concatenate([np.zeros(0), *found])
        times = np.sort(np.append(times, self.landmarks))
        low, high = self.bounds(times)
        if (wrong := (low > high) | (low == np.inf) | (high == -np.inf)).any():
            first = wrong.argmax()
            raise ValueError(
                f"lower is above upper at t = {times[first]:g}: {low[first]:g} > {high[first]:g}. "
                "The order of the arguments is lower, upper."
            )

    def bounds(self, times: Array) -> tuple[Array, Array]:
        lower, upper = (b(times) if callable(b) else np.full(len(times), b) for b in self._bounds)
        return lower, upper

    def measure(self, times: Array, response: Array) -> tuple[Array, Array]:
        """Return the value against the lower and the upper bound, in rows, and its unit."""
        lower, upper = self.bounds(times)
        unit = np.clip((upper - lower) / 2, _NARROWEST * self._size, self._size)
        return 1 + np.array([lower - response, response - upper]) / unit, unit

    def _outline(self, bound: UserFunction, times: Array) -> Array:
        # Magnified, since a few percent of the step is the usual width of an envelope.
        return 10 * np.clip(bound(times) / self._size, -2, 2)


@dataclass(frozen=True)
class _Step:
    """A loop with the step as one more state: ``dA = into @ dTheta @ out_of``."""

    A: Array
    output: Array
    into: Array
    out_of: Array
    direct: Array
    """The direct term from Theta's output to the response."""

    @classmethod
    def of(cls, loop: StateLoop, output: Index, input_: Index) -> _Step:
        system = loop.system
        n, driven = system.nstates, system.select(slice(None), input_)
        A = np.zeros((n + 1, n + 1))
        A[:n, :n], A[:n, n:], A[n, n] = system.A, driven.B, bool(loop.period)
        reads = np.hstack([driven.C, driven.D])
        into = np.pad(system.B[:, loop.delta], ((0, 1), (0, 0)))
        return cls(A, reads[output][0], into, reads[loop.y], system.D[output][0, loop.delta])

    @property
    def start(self) -> Array:
        return np.eye(len(self.A))[-1:]


class StepExcess(Measure):
    """How far a step response leaves its envelope. A tag is (time, side, whether it is a peak)."""

    def __init__(self, output: Index, input_: Index, envelope: Envelope, loop: StateLoop) -> None:
        self.loop, self.envelope, self._channel = loop, envelope, Channel(loop, output, input_)
        self._step = _Step.of(loop, output, input_)
        self._transition = Transition(self._step.A, loop.period, envelope.horizon)
        self._sweep = sweep(self._worst, self.grid(), None if loop.period else 1e-8)
        self.value = self._sweep.highest

    def grid(self, most: int = _MAX_PER_MODE) -> Array:
        """Return times that resolve the response and the bounds."""
        horizon, poles = self.envelope.horizon, self.loop.s_poles
        if period := self.loop.period:
            return np.arange(int(horizon / period + 1e-9) + 1) * period
        parts = [np.linspace(0, horizon, _EVEN_POINTS), self.envelope.landmarks]
        decades = np.log10(max(10 * abs(poles).max(initial=0) * horizon, 100.0))
        parts.append(horizon * 10 ** (-np.arange(int(decades * _PER_DECADE)) / _PER_DECADE))
        parts.append(np.array([horizon * (1 - 1e-3)]))  # shows a peak just before the end
        covered = 0.0
        for pole in sorted(poles[poles.imag > 0], key=lambda pole: -pole.imag):
            spacing = 2 * np.pi / pole.imag / _PER_PERIOD
            end = min(horizon, _LIFETIME / max(-pole.real, 1e-300), covered + most * spacing)
            parts.append(np.arange(covered, end, spacing))  # faster modes cover the time before
            covered = max(covered, end)
        return merge_frequencies(*parts)

    def response(self, times: Array) -> Array:
        return self._transition.apply(times, self._step.start)[:, 0] @ self._step.output

    def verify(self) -> Verdict:
        found = self._sweep
        if not self.loop.period:
            found = sweep(self._worst, subdivided(self.grid(20 * _MAX_PER_MODE)), 1e-12)
        value = max(found.highest, self.value)
        times = found.peaks[np.argsort(-found.peak_gains, kind="stable")]
        count = max(int((found.peak_gains >= (1 - _ACTIVE) * value).sum()), 1)
        names = dict.fromkeys(f"{time:.3g}" for time in np.sort(times[: min(count, 4)]))
        return Verdict(value, place=f"t = {', '.join(names)}{', ...' * (count > 4)} s")

    def pieces(self) -> Pieces:
        found = self._sweep
        peaks = found.peaks[np.argsort(-found.peak_gains)[:_MAX_PEAKS]]
        # Evenly spread times see what a long step would do to the rest of the response.
        near = found.grid[found.grid_gains >= 0.8 * self.value]
        shoulders = near[:: 1 + len(near) // _MAX_SHOULDERS]
        spread = found.grid[:: 1 + len(found.grid) // _MAX_SHOULDERS]
        corners = self.envelope.landmarks[: 0 if self.loop.period else _MAX_SHOULDERS]
        others = np.setdiff1d(np.concatenate([shoulders, spread, corners]), peaks)
        times = np.concatenate([peaks, others])
        tags = np.column_stack([times, np.zeros(len(times)), np.arange(len(times)) < len(peaks)])
        response, slopes = self._sensitivities(times)
        both = self._planes(tags, response, slopes) + self._planes(
            tags + [0, 1, 0], response, slopes
        )
        floor = Pieces(np.zeros(1), np.zeros((1, slopes.shape[1])), np.array([[0.0, -1, 0]]))
        return both[np.isfinite(both.values)] + floor

    def follow(self, tags: Array) -> Pieces:
        tags, peaks = tags.copy(), self._sweep.peaks
        sides = self.envelope.measure(peaks, self.response(peaks))[0].argmax(axis=0)
        tags[:, 0], tags[:, 2] = follow_peaks(
            tags[:, 0], tags[:, 2] > 0, peaks, tags[:, 1:2] == sides
        )
        return self._planes(tags, *self._sensitivities(tags[:, 0]))

    def sensitivity(self) -> Array | None:
        return PeakGain(self._channel).sensitivity()

    def _worst(self, times: Array) -> Array:
        values = self.envelope.measure(times, self.response(times))[0]
        return np.nan_to_num(values.max(axis=0, initial=0), nan=np.inf, posinf=np.inf)

    def _planes(self, tags: Array, response: Array, slopes: Array) -> Pieces:
        """Return the pieces of the tags' sides: 0 is lower, 1 upper, and -1 the floor at zero."""
        values, unit = self.envelope.measure(tags[:, 0], response)
        sides = tags[:, 1].astype(int)
        values, signs = values[sides, np.arange(len(tags))], np.array([-1, 1, 0])[sides]
        return Pieces(np.where(signs, values, 0), slopes * (signs / unit)[:, None], tags)

    def _sensitivities(self, times: Array) -> tuple[Array, Array]:
        """Return the response, and its gradient by x: a convolution of two responses."""
        step, size = self._step, len(self._step.A)
        start = np.zeros((1 + step.into.shape[1], 2 * size))
        start[:1, :size], start[1:, size:] = step.start, step.into.T
        states = self._cascade.apply(times, start)[:, :, :size]
        signals = states @ step.out_of.T
        by_theta = signals[:, 1:] + step.direct[:, None] * signals[:, :1]
        return states[:, 0] @ step.output, self.loop.feedback.pull_back(by_theta)

    @cached_property
    def _cascade(self) -> Transition:
        """The loop, driven by the response of a copy of itself."""
        step = self._step
        A = np.block([[step.A, step.start.T * step.output], [np.zeros_like(step.A), step.A]])
        return Transition(A, self.loop.period, self.envelope.horizon)


def _as_bound(given: Any, name: str, times: Array) -> UserFunction | float:
    if given is None:
        return -np.inf if name == "lower" else np.inf
    if isinstance(given, ct.InputOutputSystem):
        raise TypeError(
            f"{name} must be a number or a function of time, not a system. To follow a model, "
            "interpolate its step response: lambda t: np.interp(t, time, response)"
        )
    if callable(given):
        return UserFunction(given, name, times)
    return as_limit(given, f"{name}, unless it is a function of time,", -np.inf, np.inf, "[]")
