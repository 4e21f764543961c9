"""Compare what was measured on a reduced loop with the diagram as it was written.

The first route goes through the standard form, the removal of hidden modes, tables and the closed
loop's matrices. The second solves the `SignalEquations`. A difference counts only if rounding
cannot explain it, so a point at which the equations are singular or not finite decides nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..diagram._diagram import as_diagram
from ..diagram._signals import between, resolve
from ..diagram._tunable import Tunable
from ..goals._frequency_goal import peak_gain_of
from ..goals._goal import View
from ..goals._use import AppliedGoal
from ..measures._bandwidth import OverBandwidth
from ..measures._measure import Measure, Verdict
from ..measures._multiple import without_factor
from ..measures._pole_excess import PoleExcess
from ..measures._pole_region import WorstPole
from ..systems._loop import HasPoles, Loop
from ..systems._response import boundary_points, to_s_plane
from ..systems._singular import largest_gains
from ._equations import SignalEquations, Signals

_AGREEMENT = 2e-3  # of a value; the peaks that a verdict lists are up to 1e-3 below the highest
_NOISE = 1e-11  # of the fastest pole or the largest gain: the rounding of the first route
_POINTS, _WORK = 12, 1000  # the coarse grid has fewer points where the equations are many
_FEW = 3  # the least points, and the most peaks and resonances


class Disagreement(RuntimeError):
    """The two routes disagree, so nothing is verified. A tuner leaves its attempt in `result`."""

    result: Any = None


class WrittenLoop:
    """One of the user's closed loops, at the values of a result and with nothing uncertain.

    `which` is a phrase such as " of plant 2", or nothing, for messages.
    """

    def __init__(self, system: Tunable, which: str = "") -> None:
        self._diagram, self._which = as_diagram(system), which
        self._equations: dict[tuple[int, ...], SignalEquations] = {}
        self._has_poles_confirmed = False

    @classmethod
    def each_of(cls, systems: Sequence[Tunable]) -> list[WrittenLoop]:
        if len(systems) == 1:
            return [cls(systems[0])]
        return [cls(system, f" of plant {number}") for number, system in enumerate(systems)]

    def confirm(
        self, loop: Loop | None, measure: Measure | None, verdict: Verdict, use: AppliedGoal | None
    ) -> None:
        """Raise a `Disagreement` unless the diagram bears out a loop, and a verdict on it.

        `use` is the goal that was measured on that loop. Without one, it is the whole closed loop.
        """
        if loop is None or (use is not None and use.view is View.PARAMETERS):
            return
        measure, factor = without_factor(measure)
        gain, verdict = peak_gain_of(measure), replace(verdict, value=verdict.value / factor)
        loop = loop if gain is None else gain.channel.loop
        subject = "the closed loop" if use is None else f"{use.key}, {use.goal!r},"
        with np.errstate(all="ignore"):
            check = _Comparison(loop, *self._seen_by(use, loop.period), subject + self._which)
            is_channel = use is None or (use.is_stabilized and use.view is View.CHANNEL)
            if use is None or use.loop == use.model:
                self.confirm_poles(loop, isinstance(measure, PoleExcess | WorstPole | None))
            else:
                check.opened_poles(is_channel)
            if not verdict.value < np.inf:
                return
            if isinstance(measure, PoleExcess):
                pieces = measure.pieces()
                check.pole(pieces.tags[pieces.values.argmax(), 0])
            elif gain is not None:
                if use is not None:  # a loop shape reads its outputs twice
                    rows, columns = check.signals
                    rows = [rows[use.outputs.index(k)] for k in np.r_[gain.channel.outputs]]
                    check = replace(check, signals=(rows, columns))
                if isinstance(measure, OverBandwidth):
                    check.gains(*measure.up_to(verdict))
                else:
                    check.gains(gain.channel, verdict, is_value=gain is measure)
            elif is_channel:
                check.responses(Channel(loop, *(use.channel if use else (loop.z, loop.w))))

    def confirm_poles(self, loop: Loop, are_reported: bool) -> None:
        """Raise a `Disagreement` unless the whole closed loop has the diagram's rightmost pole.

        Poles behind a delay are dear to find, so they are checked only if they `are_reported`.
        """
        equations, signals = self._seen_by(None, loop.period)
        with np.errstate(all="ignore"):
            if not self._has_poles_confirmed and (are_reported or len(equations.poles)):
                check = _Comparison(loop, equations, signals, "the closed loop" + self._which)
                check.all_poles(are_reported)
                self._has_poles_confirmed = are_reported

    def _seen_by(self, use: AppliedGoal | None, period: float) -> tuple[SignalEquations, Signals]:
        """Return the equations with a goal's openings cut, and the goal's signals in them."""
        diagram, cut = self._diagram, tuple[int, ...]()
        signals: Signals = range(diagram.noutputs), range(diagram.ninputs)
        if use is not None:
            goal = use.goal
            inputs, outputs = (
                resolve(diagram, slice(None) if key is None else key, what, use.is_inside)
                for key, what in ((goal.inputs, "input"), (goal.outputs, "output"))
            )
            signals = [row for _, row in outputs], [column for _, column in inputs]
            opened = resolve(diagram, goal.openings, "input", inside=True)
            # A goal on a loop gain measures the sensitivity at its own location, which is closed.
            cut = tuple(k for _, k in opened if not (use.is_inside and k in signals[1]))
            if use.source is not None:
                system = use.transformed(between(diagram, inputs, outputs, cut))
                assert system is not None
                signals = range(system.noutputs), range(system.ninputs)
                return SignalEquations(system, period), signals
        if cut not in self._equations:
            self._equations[cut] = SignalEquations(diagram, period, cut)
        return self._equations[cut], signals


@dataclass(frozen=True)
class _Comparison:
    """A loop of the first route, and the equations that it must agree with."""

    loop: Loop
    equations: SignalEquations
    signals: Signals
    subject: str

    def gains(self, channel: Channel, verdict: Verdict, is_value: bool) -> None:
        """Check a weighted gain. If the value is its peak, that is reached and not exceeded."""
        peaks = verdict.frequencies[:_FEW]
        if not len(omega := self._frequencies(channel, peaks)):
            return
        expected = channel.gains(omega)
        if is_value:
            is_peak = (omega[:, None] == peaks).any(axis=1)
            expected = np.where(is_peak, verdict.value, np.minimum(expected, verdict.value))

        def gains(which: slice, response: Array) -> Array:
            return largest_gains(channel.weighted(omega[which], response))

        allowed = _AGREEMENT * max(verdict.value, expected.max())
        if (found := self._mismatch(omega, gains, expected, allowed)) is not None:
            k, response = found
            raise self._disagreement(
                f"at {omega[k]:.4g} rad/s, its value is {expected[k]:.4g} on the reduced loop, but "
                f"{gains(slice(k, k + 1), response[None])[0]:.4g} on the diagram as written"
            )

    def responses(self, channel: Channel) -> None:
        """Check the response from which a variance, a step or a user's goal was worked out."""
        if not len(omega := self._frequencies(channel, np.zeros(0))):
            return
        own = self.loop.response(omega, channel.outputs, channel.inputs)

        def gaps(which: slice, response: Array) -> Array:
            return abs(response - own[which]).max(axis=(1, 2), initial=0)

        allowed = _AGREEMENT * abs(own).max(initial=0)
        if (found := self._mismatch(omega, gaps, np.zeros(len(omega)), allowed)) is not None:
            k, response = found
            entry = abs(response - own[k]).argmax()
            raise self._disagreement(
                f"at {omega[k]:.4g} rad/s, its response is {own[k].flat[entry]:.4g} on the reduced "
                f"loop, but {response.flat[entry]:.4g} on the diagram as written"
            )

    def all_poles(self, are_reported: bool) -> None:
        """Check that the rightmost pole is one of the diagram, which has none further right.

        Rounding blurs clustered poles. So stable ones that are not reported need only be stable.
        """
        if not len(poles := self._claimed_poles):
            return
        rightmost, edge = poles[poles.real.argmax()], self._pole_noise
        if are_reported or not self.loop.stable:
            self.pole(rightmost)
            edge += rightmost.real + _AGREEMENT * abs(rightmost.real)
        if lost := self._poles_beyond(edge):
            raise self._disagreement(
                f"the diagram as written has a pole at s = {self._as_s(lost[0][0]):.4g}, but the "
                f"rightmost pole of the reduced loop is {rightmost:.4g}"
            )

    def opened_poles(self, is_channel: bool) -> None:
        """Check the stability of a loop from which hidden modes were removed."""
        if not self.loop.stable:
            if len(poles := self._claimed_poles):
                self.pole(poles[poles.real.argmax()])
        elif is_channel and len(self.equations.poles):
            for pole, beyond in self._poles_beyond(self._pole_noise):
                (near, error), (far, _) = (
                    self.equations.bounded_response(pole + share * beyond, self.signals)
                    for share in (1e-6, 1e-5)
                )
                if (abs(near) > 5 * abs(far) + 10 * error).any():
                    raise self._disagreement(
                        "the reduced loop is stable, but on the diagram as written its channel "
                        f"has a pole at s = {self._as_s(pole):.4g}"
                    )

    def pole(self, pole: complex) -> None:
        """Check that a point of the s-plane is a pole of the diagram."""
        if not self.equations.is_model:
            return
        period = self.loop.period
        point = np.exp(pole * period) if period else pole
        allowed = _AGREEMENT * abs(point - bool(period)) + self._pole_noise * (period or 1)
        if (abs(self.equations.poles - point) <= allowed).any():
            return
        step, blur = self.equations.distance_to_pole(point)
        if step > allowed + blur:
            raise self._disagreement(
                f"the reduced loop has a pole at s = {pole:.4g}, and the diagram as written has "
                "none there"
            )

    @property
    def _claimed_poles(self) -> Array:
        return self.loop.s_poles if isinstance(self.loop, HasPoles) else np.zeros(0)

    @property
    def _pole_noise(self) -> float:
        """How far the first route's rounding may move a pole, in rad/s."""
        if self.loop.period:
            return _NOISE / self.loop.period
        poles = self.loop.poles if isinstance(self.loop, HasPoles) else self.equations.poles
        return _NOISE * abs(poles).max(initial=0)

    def _as_s(self, pole: complex) -> complex:
        return to_s_plane(np.array([pole]), self.loop.period)[0]

    def _poles_beyond(self, edge: float) -> list[tuple[complex, float]]:
        """Return a few of the diagram's poles that are surely right of `edge`, and by how far."""
        poles, period, order = self.equations.poles, self.loop.period, self.equations.order
        poles = poles[poles.imag >= 0]
        beyond = abs(poles) - np.exp(edge * period) if period else poles.real - edge
        found = []
        for k in np.argsort(-beyond)[: min(np.count_nonzero(beyond > 0), _FEW)]:
            # A polynomial has a root within its degree times Newton's step.
            step, blur = self.equations.distance_to_pole(poles[k] + 0.01 * beyond[k] / order)
            if order * step + blur < beyond[k] / 2:
                found.append((poles[k], beyond[k]))
        return found

    def _frequencies(self, channel: Channel, peaks: Array) -> Array:
        """Return the peaks, a coarse grid, and the sharpest resonances of the diagram itself."""
        grid = channel.grid()
        count = max(min(_WORK // (self.equations.work + 1), _POINTS), _FEW)
        coarse = grid[(2 * np.arange(count) + 1) * len(grid) // (2 * count)]
        poles = to_s_plane(self.equations.poles, self.loop.period)
        poles = poles[(poles.imag > -poles.real) & (poles.real < 0)]
        resonances = poles.imag[np.argsort(poles.imag / poles.real)[: count // _FEW]]
        omega = self.equations.known(channel.regular(np.concatenate([peaks, coarse, resonances])))
        return omega[(omega >= grid[0]) & (omega <= grid[-1]) & (omega == channel.regular(omega))]

    def _mismatch(
        self, omega: Array, size: Callable[[slice, Array], Array], expected: Array, allowed: float
    ) -> tuple[int, Array] | None:
        """Return where some `size` of the response is not as expected, and the response there."""
        points = boundary_points(omega, self.loop.period)
        quick = np.nan_to_num(self.equations.response(points, self.signals), posinf=0, neginf=0)
        suspects = np.flatnonzero(abs(size(slice(None), quick) - expected) > allowed).tolist()
        noise = _NOISE * np.nanmax(abs(self.loop.response(omega))) if suspects else 0.0
        for k in suspects:
            response, error = self.equations.bounded_response(points[k], self.signals)
            if np.isfinite(response).all() and np.isfinite(error := error + noise).all():
                nearby = (response + turn * error for turn in (0, 1, 1j, -1, -1j))
                sizes = np.concatenate([size(slice(k, k + 1), one[None]) for one in nearby])
                if abs(sizes[0] - expected[k]) > allowed + np.ptp(sizes):
                    return k, response
        return None

    def _disagreement(self, what: str) -> Disagreement:
        return Disagreement(
            f"Two independent checks of {self.subject} disagree: {what}. So no value is verified. "
            "Either rounding has spoiled the reduced loop, which other units, balanced "
            "realizations or bounds on the gains may cure, or this is a fault in "
            "control_nonsmooth; please report it."
        )
