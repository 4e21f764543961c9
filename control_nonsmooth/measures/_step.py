"""How far a step response leaves an envelope, at its worst time."""

from __future__ import annotations

from functools import partial
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..channels._user_function import UserFunction, landmarks
from ..optimize._problem import Pieces
from ..systems._convert import as_limit
from ..systems._peaks import follow_peak, merge_frequencies, subdivided, sweep
from ..systems._realization import Index
from ._measure import Measure, Verdict
from ._peak_gain import PeakGain
from ._step_response import HasStepResponse

_SURVEYED = 4001  # times at which a bound is searched for jumps and kinks
_NARROWEST = 1e-3  # of the envelope's size: the least unit of the value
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


class StepExcess(Measure):
    """How far a step response leaves its envelope. A tag is (time, side, whether it is a peak)."""

    def __init__(
        self, output: Index, input_: Index, envelope: Envelope, loop: HasStepResponse
    ) -> None:
        self.loop, self.envelope, self._channel = loop, envelope, Channel(loop, output, input_)
        self._step = loop.step(output, input_, envelope.horizon)
        self.response = self._step.response
        self._sweep = sweep(self._worst, self.grid(), None if loop.period else 1e-8)
        self.value = self._sweep.highest

    def grid(self, thorough: bool = False) -> Array:
        """Return times that resolve the response and the bounds."""
        times = self._step.grid(thorough)
        return times if self.loop.period else merge_frequencies(times, self.envelope.landmarks)

    def verify(self) -> Verdict:
        found = self._sweep
        if not self.loop.period:
            found = sweep(self._worst, subdivided(self.grid(thorough=True)), 1e-12)
        value = max(found.highest, self.value)
        times = found.peaks[np.argsort(-found.peak_gains, kind="stable")]
        count = max(int((found.peak_gains >= (1 - _ACTIVE) * value).sum()), 1)
        names = dict.fromkeys(f"{time:.3g}" for time in np.sort(times[: min(count, 4)]))
        place = f"t = {', '.join(names)}{', ...' if count > 4 else ''} s"
        return Verdict(value, place=place, evidence=(self._step.evidence,))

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
        response, slopes = self._step.sensitivities(times)
        both = self._planes(tags, response, slopes) + self._planes(
            tags + [0, 1, 0], response, slopes
        )
        floor = Pieces(np.zeros(1), np.zeros((1, slopes.shape[1])), np.array([[0.0, -1, 0]]))
        return both[np.isfinite(both.values)] + floor

    def follow(self, tags: Array) -> Pieces:
        tags, peaks = tags.copy(), self._sweep.peaks
        sides = self.envelope.measure(peaks, self.response(peaks))[0].argmax(axis=0)
        for k in tags[:, 2].nonzero()[0]:
            peak = follow_peak(tags[k, 0], peaks[sides == tags[k, 1]].tolist())
            tags[k, 0], tags[k, 2] = (tags[k, 0], False) if peak is None else (peak, True)
        return self._planes(tags, *self._step.sensitivities(tags[:, 0]))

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
