"""March a network through time, with SciPy's integrators between the instants at which it jumps.

Those breaks are the ticks of clocks, the jumps and bends of the inputs, and what delays make of
them. Each stretch begins with Runge-Kutta steps, which need no history, and goes on with LSODA,
which is cheaper on a long or a stiff one. After each step, delays and rate limits take note of
their inputs. If the step was too long for them, it is taken back, and split by further breaks.
"""

from __future__ import annotations

import heapq
import warnings
from collections.abc import Callable
from typing import Any, NoReturn

import control as ct
import numpy as np
import scipy.integrate

from .._typing import Array
from ..systems._realization import Realization
from ._equations import Equations
from ._inputs import Inputs
from ._parts import NODES

_RTOL = 1e-7
_PAST_RTOL, _STEP_RTOL = 1e-6, 1e-5  # of a delay's polynomials, and of what a long step assumed
# Absolute tolerances, as shares of the largest state: the first, the most for a state that holds
# only rounding errors, and the most for a few steps across a jump.
_FLOOR, _ROUNDING, _MAX_FLOOR = 1e-25, 1e-13, 1e-6
_SAME_TIME = 1e-12
_EXPLICIT_STEPS, _STEPS_PER_START = 8, 400
_MAX_SPLITS = 12
_KINK = 1e-4  # of a signal, over the longest step: such a bend is a break after its delay too
_WINDOW, _MAX_STEPS, _STEPS_PER_POINT = 10_000, 300_000, 50
_DIVERGED = 1e30  # times the inputs and the initial states
_ROUGHNESS = np.array([1, -2, 2, -2, 1]) / 8  # the last Chebyshev coefficient, from the nodes


class Run:
    """`signals` is always the vector at the time `t`, and `found` has a row for each time."""

    def __init__(self, equations: Equations, inputs: Inputs, initial: Array) -> None:
        self.equations, self.inputs, self.times = equations, inputs, inputs.times
        self.t, self.end = float(self.times[0]), float(self.times[-1])
        spacing = float(np.spacing(abs(self.times).max()))
        self.instant = _SAME_TIME * (self.end - self.t) + 4 * spacing
        self.signals = np.pad(initial, (0, equations.width - len(initial)))
        self.found, self.count = np.zeros((len(self.times), equations.width)), 0
        self.scale = max(abs(initial).max(initial=0), abs(inputs.samples).max(initial=0))
        self.bound = _DIVERGED * max(self.scale, 1)

    def linear(self, system: Realization) -> Array:
        """Return the signals of a network without parts, by its exact transition matrix."""
        samples, order = self.inputs.samples, system.nstates
        self.found[:, order:] = samples.T
        if order:
            # A further input and output let python-control take a system that has none.
            B, U = np.pad(system.B, ((0, 0), (0, 1))), np.pad(samples, ((0, 1), (0, 0)))
            states = ct.StateSpace(system.A, B, np.eye(1, order), 0, remove_useless_states=False)
            response = ct.forced_response(states, self.times, U, self.signals[:order])
            self.found[:, :order] = response.states.T
        first = np.argmin(abs(self.found).max(axis=1, initial=0) < self.bound)
        self.t = self.times[first]
        self._check(self.found[first])
        return self.found

    def discrete(self, period: float) -> Array:
        """Return the signals of a discrete network. Between its samples they are held."""
        equations, signals, start = self.equations, self.signals, self.t
        ticks = np.floor((self.times - start + 4 * self.instant) / period + 1e-9).astype(int)
        ends = np.searchsorted(ticks, np.arange(ticks[-1] + 1), side="right").tolist()
        for k, end in enumerate(ends):
            self.t = t = start + k * period
            signals[equations.inputs] = self.inputs.at(t, t + self.instant)
            equations.settle(t, signals, (period,))
            self._check(signals)
            self.found[self.count : end], self.count = signals, end
            states = equations.dynamics.dot(signals)
            updates = [(slot.states, slot.update(t, signals).copy()) for slot in equations.clocked]
            for place, values in (slice(equations.order), states), *updates:
                signals[place] = values
        return self.found

    def _check(self, signals: Array) -> None:
        if not abs(signals).max(initial=0) < self.bound:
            self._diverged(signals)

    def _diverged(self, signals: Array) -> NoReturn:
        if (size := np.nanmax(abs(signals), initial=0)) > 1e6 * max(self.scale, 1):
            raise RuntimeError(
                f"the simulation diverges: by t = {self.t:.6g} a signal has reached {size:.3g}. "
                "The model is unstable there. Check the signs in its loops, or end the run sooner "
                "to see how it begins."
            )
        raise RuntimeError(
            f"the simulation cannot go on at t = {self.t:.6g}: a function of the model returns NaN "
            "or infinity there, or diverges. Look for the root or logarithm of a negative number "
            "or a division by zero, and check initial=, since other states start at 0."
        )


class ContinuousRun(Run):
    def __init__(self, equations: Equations, inputs: Inputs, initial: Array) -> None:
        super().__init__(equations, inputs, initial)
        self.start, duration = self.t, self.end - self.t
        self.ticks = {slot.unit.period: 0 for slot in equations.slots if slot.unit.period}
        self.lines, self.slews = equations.delays, equations.slews
        self.breaks = [self.end, *inputs.breaks(self.instant)]
        heapq.heapify(self.breaks)
        # No step may pass over a pulse that the times would show.
        spacing = duration / max(len(self.times) - 1, 100) * (1 + 1e-6)
        self.longest = min(
            [spacing, *(line.unit.time for line in self.lines if not line.unit.is_direct)]
        )
        self.into_lines = np.vstack([np.zeros((0, equations.width)), *(s.rows for s in self.lines)])
        self.sizes, self.line_sizes = abs(initial[: equations.size]), np.zeros(len(self.lines))
        self.slew_sizes = [np.zeros(slot.unit.nstates) for slot in self.slews]
        self.floor, self.slack, self.step, self.window = _FLOOR, 1.0, self.longest, (self.t, 0)
        points = len(self.times) + len(self.breaks) + sum(duration / dt for dt in self.ticks)
        self.budget = _MAX_STEPS + _STEPS_PER_POINT * points
        self.stretch = self.t, self.t
        self.waiting = self.signals.copy()  # its sampled states are those for the next ticks
        for slot in self.slews:
            slot.unit.since = self.t

    def continuous(self) -> Array:
        """Return the signals at the times. At a jump they are those after it."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "lsoda")  # its failures are handled
            while True:
                self._jump()
                if self.count == len(self.times):
                    return self.found
                ticks = [self.start + count * period for period, count in self.ticks.items()]
                self._flow(min([self.breaks[0], *ticks]))

    def _jump(self) -> None:
        """Pass a break, at which the clocks tick that are due."""
        equations, t, later = self.equations, self.t, self.t + 4 * self.instant
        due = tuple(dt for dt, count in self.ticks.items() if self.start + count * dt <= later)
        signals, before = self.signals, self.signals.copy()
        ticking = [slot for slot in equations.clocked if slot.unit.period in due]
        for slot in ticking:
            signals[slot.states] = self.waiting[slot.states]
        signals[equations.inputs] = self.inputs.at(t, later + self.instant)
        equations.settle(later + self.instant, signals, due)
        self._check(signals)
        for slot in ticking:
            self.waiting[slot.states] = slot.update(t, signals)
        for period in due:
            self.ticks[period] += 1
        while self.count < len(self.times) and self.times[self.count] <= later:
            self.found[self.count], self.count = signals, self.count + 1
        self._foresee(before)
        while len(self.breaks) > 1 and self.breaks[0] <= later:
            heapq.heappop(self.breaks)

    def _foresee(self, before: Array) -> None:
        """Add the breaks at which a jump leaves a delay, or a rate limit has caught up with it."""
        t, signals = self.t, self.signals
        if self.lines:
            values = self.into_lines.dot(signals)
            self.line_sizes = np.maximum(self.line_sizes, abs(values))
            has_jumped = abs(values - self.into_lines.dot(before)) > _PAST_RTOL * self.line_sizes
            for line, value, jumps in zip(self.lines, values.tolist(), has_jumped, strict=True):
                if jumps:
                    heapq.heappush(self.breaks, t + line.unit.time)
                    line.unit.last, line.unit.slope = value, 0.0
        for slot, sizes in zip(self.slews, self.slew_sizes, strict=True):
            u = slot.rows.dot(signals)
            has_jumped = abs(u - slot.rows.dot(before)) > _PAST_RTOL * sizes
            for wait in slot.unit.waits(u, signals[slot.outputs])[has_jumped].tolist():
                if wait < min(self.ticks, default=np.inf):
                    heapq.heappush(self.breaks, t + wait)

    def _at(self, t: float, x: Array) -> Array:
        """Return the signals within a stretch. At its ends they are the limits from inside."""
        equations, signals = self.equations, self.signals.copy()
        inside = self._inside(t)
        signals[: equations.size] = x[: equations.size]
        signals[equations.inputs] = self.inputs.at(t, inside)
        equations.settle(inside, signals)
        return signals

    def _inside(self, t: float) -> float:
        return min(max(t, self.stretch[0]), self.stretch[1])

    def _rates(self, t: float, x: Array) -> Array:
        return (
            self.equations.rates(self._inside(t), self._at(t, x)) if self.equations.size else 0 * x
        )

    def _flow(self, stop: float) -> None:
        """Integrate up to a break, or until a step is taken back."""
        margin = min(5 * self.instant, (stop - self.t) / 2)
        self.stretch = self.t + margin, stop - margin
        is_explicit, self.slack = True, 1.0
        while self.t < stop:
            solver, since = self._solver(stop, is_explicit), self.t
            for _ in range(_EXPLICIT_STEPS if is_explicit else _STEPS_PER_START):
                self._count_step()
                solver.step()
                if solver.t == self.t or not np.isfinite(solver.y).all():  # it failed
                    if is_explicit:
                        self._loosen()
                    break
                if not self._accept(solver) or solver.status == "finished":
                    return
            else:
                if not is_explicit and self._is_too_slow(since, _STEPS_PER_START):
                    self.floor = min(1e4 * self.floor, _ROUNDING)  # it may be chasing rounding
                # LSODA goes on, with tolerances that fit the states as they are now.
                is_explicit, self.slack = True, 1.0
            is_explicit = not is_explicit

    def _solver(self, stop: float, is_explicit: bool) -> Any:
        size = self.equations.size
        x = self.signals[:size].copy() if size else np.zeros(1)
        options = {"rtol": _RTOL, "atol": self._atol(x) if size else 1.0, "max_step": self.longest}
        if not is_explicit:
            return scipy.integrate.LSODA(self._rates, self.t, x, stop, **options)
        first = min(stop - self.t, 10 * self.step)
        return scipy.integrate.RK45(self._rates, self.t, x, stop, first_step=first, **options)

    def _atol(self, x: Array) -> Array:
        """Hold each state to its own size, however small, unless that is what rounding leaves."""
        largest = max(self.sizes.max(), self.scale) or 1.0
        atol = _RTOL / 10 * self.sizes + self.slack * self.floor * largest
        if atol.min() >= _ROUNDING * largest:
            return atol
        moved = x * (1 + _ROUNDING * np.cos(np.arange(len(x))))
        noise = abs(self._rates(self.t, moved) - self._rates(self.t, x))
        terms = abs(self.equations.dynamics) @ abs(self.signals)  # which may cancel exactly
        noise[: len(terms)] += _ROUNDING * terms
        return atol + np.fmin(noise * self.longest, _ROUNDING * largest)

    def _loosen(self) -> None:
        """A state that is still zero allows no step across a jump that no break foresaw."""
        self.slack *= 1e3
        if self.slack * self.floor > _MAX_FLOOR:
            self._diverged(self.signals)

    def _is_too_slow(self, since: float, steps: int) -> bool:
        return (self.t - since) * self.budget < steps * (self.end - self.t)

    def _count_step(self) -> None:
        since, count = self.window
        self.window = since, count + 1
        if count < _WINDOW:
            return
        if self._is_too_slow(since, _WINDOW):
            raise RuntimeError(
                f"the simulation is stuck at t = {self.t:.6g}, with steps of "
                f"{(self.t - since) / _WINDOW:.2g} s. The model is too stiff or too fast there for "
                "a run of this length, or it diverges, or a switch such as sign(x) chatters. "
                "Smooth the switch, as in tanh(x / 0.001), leave out the fastest dynamics, or end "
                "the run sooner."
            )
        self.window = self.t, 0

    def _accept(self, solver: Any) -> bool:
        """Move on to the end of the solver's step, unless it was too long for a part."""
        a, b, equations = self.t, solver.t, self.equations
        last = self._at(b, solver.y)
        self._check(last)
        stop = self.count
        limit = b - 4 * self.instant if solver.status == "finished" else b
        while stop < len(self.times) - 1 and self.times[stop] < limit:
            stop += 1
        if stop > self.count or self.lines or self.slews:
            dense = solver.dense_output()

            def between(times: Array) -> list[Array]:
                return [self._at(t, x) for t, x in zip(times.tolist(), dense(times).T, strict=True)]

            if stop > self.count:
                self.found[self.count : stop] = between(self.times[self.count : stop])
            if (self.lines or self.slews) and not self._remember(a, b, last, between):
                return False
        self.t, self.signals, self.count = b, last, stop
        self.step = max(b - a, self.step if solver.status == "finished" else 0)
        self.sizes = np.maximum(self.sizes, abs(last[: equations.size]))
        for slot in self.slews:
            last[slot.states], slot.unit.since = last[slot.outputs], b
        return True

    def _remember(
        self, a: float, b: float, last: Array, between: Callable[[Array], list[Array]]
    ) -> bool:
        """Give delays and rate limits the step's signals. If they object, split the step."""
        times = a + (b - a) * NODES
        nodes = np.array([self.signals, *between(times[1:-1]), last])
        can_split = b - a > 1e3 * self.instant
        for slot, sizes in zip(self.slews, self.slew_sizes, strict=True):
            u, y = nodes @ slot.rows.T, nodes[:, slot.outputs]
            np.maximum(sizes, abs(y).max(axis=0), out=sizes)
            first = slot.unit.first_error(times, u, y, _STEP_RTOL * (sizes + self._noise()))
            if can_split and first is not None:
                return self._split(times[max(first, 1)], times[first + 1])
        if not self.lines:
            return True

        pieces = self._pieces(a, b, nodes[0], nodes[-1], between, _MAX_SPLITS, nodes)
        for k, line in enumerate(self.lines):
            unit = line.unit
            unit.record([(start, end, values[:, k]) for start, end, values in pieces])
            if unit.is_direct and b - a > 2 * unit.time and can_split:
                error = abs(unit.value(self._inside(b), 0.0) - last[line.outputs.start])
                if error > _STEP_RTOL * (self.line_sizes[k] + self._noise()):
                    for other in self.lines[: k + 1]:
                        other.unit.forget()
                    return self._split((a + b) / 2, b)
            bends = abs(unit.bend) * self.longest > _KINK * self.line_sizes[k]
            if bends and a <= self.stretch[0] and a + unit.time > b:
                heapq.heappush(self.breaks, a + unit.time)
        return True

    def _pieces(
        self,
        a: float,
        b: float,
        first: Array,
        last: Array,
        between: Callable[[Array], list[Array]],
        splits: int,
        nodes: Array | None = None,
    ) -> list[tuple[float, float, Array]]:
        """Return intervals on which polynomials fit the delays' inputs, with the nodes' values."""
        if nodes is None:
            nodes = np.array([first, *between(a + (b - a) * NODES[1:-1]), last])
        values = nodes @ self.into_lines.T
        self.line_sizes = np.maximum(self.line_sizes, abs(values).max(axis=0))
        allowed = _PAST_RTOL * (self.line_sizes + self._noise())
        if not splits or (abs(_ROUGHNESS @ values) <= allowed).all():
            return [(a, b, values)]
        self._count_step()
        middle = (a + b) / 2
        return [
            *self._pieces(a, middle, first, nodes[2], between, splits - 1),
            *self._pieces(middle, b, nodes[2], last, between, splits - 1),
        ]

    def _noise(self) -> float:
        """A signal of this size matters little, however small it has been so far."""
        return 1e-6 * max(self.sizes.max(initial=0), self.scale)

    def _split(self, *times: float) -> bool:
        for time in times:
            heapq.heappush(self.breaks, float(time))
        return False
