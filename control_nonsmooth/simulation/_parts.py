"""What each part of a network does in a simulation."""

from __future__ import annotations

import bisect
from typing import Any

import numpy as np

from .._typing import Array
from ..blocks._schedule import gain_function
from ..diagram.nonlinear._anti_windup import Excess, Tracking
from ..diagram.nonlinear._elements import NonlinearSystem, RateLimit, Saturation, ScheduledGain
from ..diagram.nonlinear._network import Hold, Register
from ..frequency._leaves import Delay
from ._dynamics import Dynamics

NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
"""Where in a step, from 0 to 1, the signals are read that the past matters of."""

_TO_POWERS = np.linalg.inv(np.vander(NODES))
_SHORT = 2e-4  # of the run: steps are not held below a shorter delay


class Unit:
    """A part at work. It has the states `x`, and by default passes its input on."""

    nstates = 0
    is_direct = True
    """Whether its output may depend on its present input."""

    def __init__(self, element: Any) -> None:
        self.element, self.period = element, getattr(element, "period", 0.0)

    def output(self, t: float, x: Array, u: Array) -> Array:
        return u

    def update(self, t: float, x: Array, u: Array) -> Array:
        """Return the derivative of the states, or their next values if it has a period."""
        raise NotImplementedError


class _Clip(Unit):
    def output(self, t: float, x: Array, u: Array) -> Array:
        return np.minimum(np.maximum(u, self.element.lower), self.element.upper)


class _Excess(_Clip):
    def output(self, t: float, x: Array, u: Array) -> Array:
        return super().output(t, x, u) - u


class _Gain(Unit):
    def __init__(self, element: ScheduledGain) -> None:
        super().__init__(element)
        self.gain, self.width = gain_function(element.schedule), element.width

    def output(self, t: float, x: Array, u: Array) -> Array:
        return self.gain(u[self.width :]).dot(u[: self.width])


class _Tracking(Unit):
    def __init__(self, element: Tracking) -> None:
        super().__init__(element)
        self.gains = [gain_function(gain.schedule) for gain in element.gains]
        sizes = [len(gain.signals) for gain in element.gains]
        self.ends = (element.ninputs - sum(sizes) + np.cumsum([0, *sizes])).tolist()

    def output(self, t: float, x: Array, u: Array) -> Array:
        if not (excess := u[: self.ends[0]]).any():
            return np.zeros(self.element.noutputs)
        points = zip(self.gains, self.ends, self.ends[1:], strict=False)
        entries = [gain(u[start:end]).ravel() for gain, start, end in points]
        return self.element.correction(excess, np.concatenate(entries))


class _Register(Unit):
    is_direct = False

    def __init__(self, element: Register) -> None:
        super().__init__(element)
        self.nstates = element.ninputs

    def output(self, t: float, x: Array, u: Array) -> Array:
        return x

    def update(self, t: float, x: Array, u: Array) -> Array:
        return u


class _SampledRateLimit(Unit):
    def __init__(self, element: RateLimit) -> None:
        super().__init__(element)
        self.nstates = element.ninputs
        self.down, self.up = element.lower * self.period, element.upper * self.period

    def output(self, t: float, x: Array, u: Array) -> Array:
        return np.minimum(np.maximum(u, x + self.down), x + self.up)

    update = output


class Plant(Unit):
    def __init__(self, element: NonlinearSystem) -> None:
        super().__init__(element)
        self.dynamics = Dynamics(element)
        self.nstates, self.is_direct = self.dynamics.nstates, element.system.outfcn is not None

    def output(self, t: float, x: Array, u: Array) -> Array:
        return self.dynamics.output(t, x.copy(), u)

    def update(self, t: float, x: Array, u: Array) -> Array:
        return self.dynamics.update(t, x.copy(), u)


class Slew(Unit):
    """A continuous rate limit: the input, clipped to the cone that opens where the step began.

    That is exact while it follows, while it slews, and as it catches up. Other changes within
    one step are not, and `first_error` finds them.
    """

    def __init__(self, element: RateLimit) -> None:
        super().__init__(element)
        self.nstates, self.since = element.ninputs, 0.0
        # An infinite rate would make NaN of the cone's tip.
        self.down, self.up = np.maximum(element.lower, -1e150), np.minimum(element.upper, 1e150)

    def output(self, t: float, x: Array, u: Array) -> Array:
        passed = max(t - self.since, 1e-100)
        return np.minimum(np.maximum(u, x + self.down * passed), x + self.up * passed)

    def first_error(self, times: Array, u: Array, y: Array, allowed: Array) -> int | None:
        """Return the first interval in which the input outran the rate, and may have been met."""
        moves, steps = u[1:] - u[:-1], (times[1:] - times[:-1])[:, None]
        is_off = np.maximum(moves - self.up * steps, self.down * steps - moves) > allowed
        if not is_off.any():
            return None
        side = np.sign(u - y)
        is_off &= (side[1:] != side[:-1]) | (side[1:] == 0)
        is_off &= (self.up - self.down) * steps > allowed
        return int(is_off.any(axis=1).argmax()) if is_off.any() else None

    def waits(self, u: Array, y: Array) -> Array:
        """Return how long it would take to catch up with a constant input."""
        return (u - y) / np.where(u > y, self.up, self.down)


class DelayLine(Unit):
    """A delay, which keeps its past input as a polynomial on each step.

    A step may be longer than a short delay. Within it, the input is then the parabola from the
    end of the known past to the present value.
    """

    def __init__(self, element: Delay, start: float, duration: float) -> None:
        super().__init__(element)
        self.time, self.is_direct = element.time, element.time < _SHORT * duration
        self.starts: list[float] = []
        self.pieces: list[tuple[float, ...]] = []
        self.first = self.end = start
        self.last = self.slope = self.bend = 0.0

    def output(self, t: float, x: Array, u: Array) -> Array:
        return np.array([self.value(t, u[0])])

    def value(self, t: float, present: float) -> float:
        then = t - self.time
        if then < self.first:
            return 0.0
        if then > self.end or not self.pieces:
            if not self.is_direct:  # only by rounding
                return self.last
            ahead, passed = then - self.end, t - self.end
            bend = present - self.last - self.slope * passed
            return self.last + self.slope * ahead + bend * (ahead / passed) ** 2
        k = bisect.bisect_right(self.starts, then) - 1
        length, a, b, c, d, e = self.pieces[k]
        place = (then - self.starts[k]) / length
        return (((a * place + b) * place + c) * place + d) * place + e

    def record(self, intervals: list[tuple[float, float, Array]]) -> None:
        """Append intervals, each with the input at its `NODES`. `bend` is the change of slope."""
        self._before = len(self.pieces), self.end, self.last, self.slope
        for start, end, values in intervals:
            a, b, c, d, _ = (_TO_POWERS @ (values - values[0])).tolist()
            if len(self.pieces) == self._before[0]:
                self.bend = d / (end - start) - self.slope
            self.starts.append(start)
            self.pieces.append((end - start, a, b, c, d, float(values[0])))
            self.end, self.last = end, float(values[-1])
            self.slope = (4 * a + 3 * b + 2 * c + d) / (end - start)

    def forget(self) -> None:
        """Undo the last `record`."""
        count, self.end, self.last, self.slope = self._before
        del self.starts[count:], self.pieces[count:]


def unit_of(element: Any, start: float, duration: float) -> Unit:
    if isinstance(element, Delay):
        return DelayLine(element, start, duration)
    if isinstance(element, RateLimit):
        return _SampledRateLimit(element) if element.period else Slew(element)
    kinds: dict[type, type[Unit]] = {
        Saturation: _Clip,
        Excess: _Excess,
        ScheduledGain: _Gain,
        Tracking: _Tracking,
        Register: _Register,
        Hold: Unit,
        NonlinearSystem: Plant,
    }
    return kinds[type(element)](element)
