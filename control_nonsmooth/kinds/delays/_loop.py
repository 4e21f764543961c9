"""A loop of rational parts and delays: what goals measure on such a plant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._arrays import largest, perron_bound
from ..._typing import Array
from ...channels._curve import WeightedCurve, shifted
from ...channels._filters import Filters, on_each
from ...delays._chains import worst_chain, worst_phases
from ...delays._count import Count, count_unstable
from ...delays._proof import CurveModel, prove_peak
from ...delays._response import Responses
from ...delays._rightmost import EXACT, complete
from ...delays._ripples import Ripples
from ...delays._system import DelaySystem
from ...delays._windows import DEPTH, Spectrum
from ...systems._feedback import Feedback
from ...systems._loop import ROUNDING, HasPoles, Stability
from ...systems._peaks import (
    Curve,
    Evidence,
    Gains,
    PeakBound,
    Sweep,
    frequency_grid,
    merge_frequencies,
)
from ...systems._realization import Index, Realization, close_static
from ...systems._response import EVERY, balanced

_QUICK = 1e-6  # the error of a window's delays at its very edge; well inside it, there is none
_BEHIND = 0.1  # over the longest delay: poles this far left of the rightmost are looked for
_MAX_WINDOWS = 5
_INFINITE = 1e9  # over the longest delay: the frequency that stands for the far end of a chain
_FAR = 1e3  # over the longest delay: there, a change of it by 0.3% reverses the phase
_NOTABLE_GAIN = 0.2
MAX_FAR_GAIN = 0.98
_LOOSE = 1.01  # a bound this far above the gain that was found is worth a warning


@dataclass(frozen=True, eq=False)
class DelayPlant:
    """A plant from (w, d, u) to (z, q, y), where d is q after `times`, and all that never changes.

    `looped` marks the delays that lie in a feedback loop. Only they make poles.
    """

    rational: Realization
    shape: tuple[int, int]
    times: Array
    looped: Array

    @cached_property
    def ripples(self) -> Ripples:
        return Ripples.of(self.times)

    @cached_property
    def _orders(self) -> tuple[Array, Array]:
        count, sizes = len(self.times), self.rational.D.shape
        rows, columns = (
            np.r_[:own, own + count : size, own : own + count]
            for own, size in zip(self.shape, sizes, strict=True)
        )
        return rows, columns

    @cached_property
    def long_delays(self) -> Array:
        """The looped delays that are about as long as the longest."""
        lengths = self.times * self.looped
        return np.flatnonzero(self.looped & (lengths > 0.1 * lengths.max()))

    def delays_last(self, system: Realization) -> DelaySystem:
        """Return a system with this plant's channels, with those of the delays moved to the end."""
        return DelaySystem(system.select(*self._orders), self.times)


class DelayLoop(HasPoles):
    """A loop whose response is exact at any frequency, and whose rightmost poles are known.

    A neutral loop has the end of its worst chain first among its `s_poles`, as a pair of huge
    frequency. An `exact` loop proves its stability, and that no pole is missing. `extra` are
    frequencies, and `hints` are poles, that verification once found.
    """

    def __init__(
        self, plant: DelayPlant, feedback: Feedback, extra: Array, hints: Array, exact: bool = False
    ) -> None:
        super().__init__(plant.shape, feedback, 0.0, extra)
        self.model = plant.delays_last(balanced(close_static(plant.rational, feedback.theta)))
        self.responses, self.exact = Responses(self.model, plant.looped), exact
        self._long_delays = plant.long_delays
        self._ripples, self._hints = plant.ripples, hints
        self._inner = self.model.select(self.y, self.delta, plant.looped)
        self.spectrum = Spectrum(self._inner, self.responses, EXACT if exact else _QUICK)
        self.near_poles = self.spectrum.poles
        """Those in the first window, around the origin."""
        self.chain = worst_chain(self._inner)
        self._edge = self.chain.edge if self.chain else -np.inf
        self.dead_time = self._inner.longest
        self._has_fast_poles, self._is_complete = False, True

    @cached_property
    def margin(self) -> float:
        return ROUNDING * float(abs(self.spectrum.windows[0].values).max(initial=0))

    @cached_property
    def stable(self) -> bool:
        if self.exact:
            return self._may_be_stable and self.count.poles == 0
        return self._may_be_stable and largest(self.s_poles.real) < -self.margin

    @property
    def stability(self) -> Stability:
        if self.stable:
            return self._proved_stability()
        if self.is_fragile:
            return Stability(
                "unstable",
                "The loop{which} is not strongly stable: its direct gain around the delays is 1 "
                "or more at some phases, so an arbitrarily small change of them destabilizes it. "
                "Lower that gain, or add a lag to the loop.",
            )
        if not self.exact:  # it has found an unstable pole, and a count would cost much more
            return Stability("unstable")
        if count := self.count.poles:
            poles = f"{count} unstable pole{'s' * (count != 1)}"
            return Stability(
                "unstable", f"In the loop{{which}}, the argument principle counts {poles}."
            )
        if count is None and self._may_be_stable and largest(self.s_poles.real) < -self.margin:
            return Stability(
                "undecided",
                "The stability of the loop{which} could not be proved: near "
                f"{self.count.doubt:.3g} rad/s its gain around the delays is still 1 or more, "
                "after thousands of turns of their phase. Let the loop roll off sooner.",
            )
        return Stability("unstable")

    def _proved_stability(self) -> Stability:
        basis = "The delays are exact, and stability is proved by the argument principle"
        basis += "." if self.chain is None else ", for small changes of the delays too."
        found = Stability("stable", basis=(basis,), grid=self.grid)
        if (far := self.far_gain()) is None or not far[0] > 0.95 * MAX_FAR_GAIN:
            return found
        fault = (
            "the gain around the delays is still about 1 at high frequency, so a change of them "
            "by a fraction of a percent may destabilize it"
        )
        return replace(found, warnings=(inaccuracy(fault),))

    @property
    def is_fragile(self) -> bool:
        """Whether it is neutral, and an arbitrarily small change of the delays destabilizes it."""
        return self.chain is not None and self.chain.abscissa * self.dead_time >= -1e-9

    @property
    def _may_be_stable(self) -> bool:
        return not self.is_fragile and largest(self.near_poles.real) < -self.margin

    @cached_property
    def count(self) -> Count:
        """The number of poles in the right half plane, by the argument principle."""
        inner, outer = self._inner.split()
        found = count_unstable(inner)
        unstable = int((outer.real >= -self.margin).sum())
        return found if found.poles is None else Count(found.poles + unstable)

    @cached_property
    def s_poles(self) -> Array:
        spectrum = self.spectrum
        if self.dead_time:
            for hint in self._hints[~spectrum.covers(self._hints, 0.8)] if len(self._hints) else ():
                spectrum.open(hint)
            self._explore(self.near_poles)
        if self.exact and self.dead_time:
            # Enough to hold the rightmost of the fast poles too.
            count = int(np.count_nonzero(abs(spectrum.poles) * self.dead_time <= np.pi)) + 2
            self._is_complete = complete(spectrum, count, self._edge)
        return self._with_chain(spectrum.polished() if self.exact else spectrum.poles)

    @property
    def poles(self) -> Array:
        """The `s_poles` without the end of a chain."""
        return self.s_poles[2 * (self.chain is not None) :]

    @property
    def pole_evidence(self) -> Evidence:
        if not len(self.s_poles) or self._is_complete:
            return Evidence()
        fault = "the rightmost poles were found, but could not all be counted"
        return Evidence(warnings=(inaccuracy(fault),))

    def look_at_fast_poles(self) -> None:
        """Add to `s_poles` the rightmost of those beyond half a turn of the delay's phase."""
        if len(self.s_poles) and self.dead_time and not (self.exact or self._has_fast_poles):
            self._explore(self.near_poles[abs(self.near_poles) * self.dead_time > np.pi])
            self.s_poles, self._has_fast_poles = self._with_chain(self.spectrum.poles), True

    @cached_property
    def grid(self) -> Array:
        rational = self.responses.rational_poles
        # Near the origin the loop has moved the rational part's poles, which may be undamped.
        is_far = abs(rational) >= 0.9 * self.spectrum.windows[0].radius
        far = np.minimum(-abs(rational.real), -1e-6 * abs(rational)) + 1j * rational.imag
        shaping = [self.spectrum.poles, far[is_far], -1 / self.model.times]
        grid = frequency_grid(np.concatenate(shaping), 0.0, sparse=True)
        return merge_frequencies(grid, self._ripples.first, self._extra)

    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        return self.responses(omega, outputs, inputs)

    def peaks(self, gains: Gains, grid: Array, tolerance: float | None) -> Sweep:
        return self._ripples.peaks(gains, grid, tolerance)

    def verify_peak(self, curve: Curve) -> PeakBound:
        if not self.stable:  # the proof presumes it
            return super().verify_peak(curve)
        found = prove_peak(curve.gains, curve.grid, self._ripples, self._model_of(curve))
        if not (ratio := found.spread[1]) > _LOOSE:
            return found
        fault = (
            f"a peak gain is proved only to be at most {ratio:.3g} times the value found, "
            "since the delays still shape it after thousands of turns of their phase"
        )
        return replace(found, warnings=(inaccuracy(fault),))

    def _model_of(self, curve: Curve) -> CurveModel | None:
        """Return a curve as the gain of one system, unless a weight has no realization."""
        if curve.channel is not None:
            return CurveModel(self.model.select(*curve.channel))
        if not isinstance(curve, WeightedCurve):
            return None
        left, right = curve.after.realization(), curve.before.realization()
        if left is None or right is None:
            return None
        system = self.model.select(curve.outputs, curve.inputs)
        (p, m), shift = system.shape, shifted(np.zeros(system.shape), curve.shift)
        sides = Filters(on_each(left, p), on_each(right, m), Realization.static(-shift))
        if not (system := filtered(system, sides)).rational.is_finite():
            return None
        return CurveModel(system, curve.is_inverse, curve.scales, curve.gaps)

    def far_gain(self) -> tuple[float, Array] | None:
        """Return the largest gain around the long delays at high frequency, and its gradient.

        It is taken at the worst phases, and is None while it is small. Paths through several
        delays may cancel, as in a Smith predictor. Their gain could then grow without any pole to
        show for it, until the least change of a delay destabilized the loop.
        """
        if len(self._long_delays) < 2:
            return None
        start, rational = _FAR / self.dead_time, self.responses.rational_poles
        omega = np.append(start * 3.0 ** np.arange(4), abs(rational[abs(rational) > start]))
        N, into, out_of = self.responses.around(omega, self._long_delays)
        gains = perron_bound(np.nan_to_num(abs(N)))
        if not gains[worst := gains.argmax()] > _NOTABLE_GAIN:
            return None
        radius, phases, left, right = worst_phases(N[worst])
        left, right = left @ into[worst][:, self.delta], out_of[worst][self.y] @ (phases * right)
        return radius, self.feedback.gradients(left[None], right[None])[0]

    def pole_factors(self, which: Array) -> tuple[Array, Array]:
        if self.chain is None:
            return self.spectrum.factors(which)
        (p, m), D, is_pole = self._inner.shape, self._inner.rational.D, which >= 2
        left = np.tile(self.chain.left @ D[p:, :m], (len(which), 1))
        right = np.tile(D[:p, m:] @ self.chain.right, (len(which), 1))
        left[is_pole], right[is_pole] = self.spectrum.factors(which[is_pole] - 2)
        return left, right

    def pole_coupling(self, which: Array, among: Array) -> Array:
        """The end of a chain has none."""
        poles, first = self.s_poles, 2 * (self.chain is not None)
        apart = (abs(poles[which, None] - poles) * ~among).max(axis=1) * (1 + 1e-6)
        coupling = np.zeros((len(which), *self._inner.shape), complex)
        is_pole = which >= first
        coupling[is_pole] = self.spectrum.coupling(which[is_pole] - first, apart[is_pole])
        return coupling

    def _explore(self, poles: Array) -> None:
        """Look for poles that lie about as far right as the rightmost of these."""
        line = max(largest(poles.real), -DEPTH / self.dead_time) - _BEHIND / self.dead_time
        self.spectrum.explore(max(line, self._edge), _MAX_WINDOWS)

    def _with_chain(self, poles: Array) -> Array:
        if self.chain is None:
            return poles
        end = complex(self.chain.abscissa, _INFINITE / self.dead_time)
        return np.concatenate([[end, end.conjugate()], poles])


def filtered(system: DelaySystem, filters: Filters) -> DelaySystem:
    p, m = system.shape
    whole = filters.around(system.rational, slice(p), slice(m), slice(p, None), slice(m, None))
    return DelaySystem(whole, system.times)


def inaccuracy(fault: str) -> str:
    """Return the warning for a fault that comes from the delays' effect at high frequency."""
    return (
        f"In the loop{{which}}, {fault}. Let the loop roll off sooner, with a weight or a filter."
    )
