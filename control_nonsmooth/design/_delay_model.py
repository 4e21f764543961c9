"""A plant of rational parts and delays, whose stability its rightmost poles decide."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import control as ct
import numpy as np

from .._arrays import largest
from .._typing import Array
from ..delays._loop import DelayLoop, DelayPlant, ModelLoop
from ..delays._response import Responses
from ..delays._rightmost import near_poles
from ..delays._system import DelaySystem, check_delay_count
from ..diagram._cycles import looped_entries
from ..frequency._leaves import Delay
from ..frequency._measured import as_data
from ..measures._measure import Measure, Verdict
from ..measures._pole_region import DelayedPoleLimit, FasterThan, WorstPole
from ..optimize._problem import FAR, Maximum, Plane
from ..systems._loop import StateLoop
from ..systems._peaks import Band, merge_frequencies
from ..systems._poles import common_poles
from ..systems._realization import IllPosedLoop
from ._certificate import Grounds
from ._model import _BACK_OFF, _FASTEST, _NEAR, PoleModel, StateModel

_ROUGH_ORDER, _FINE_ORDER = 4, 14
_MAX_HINTS = 8
_MAX_FAR_GAIN = 0.98
_LOOSE = 1.01  # a bound this far above the gain that was found is worth a warning
_SHOWN_TURNS, _PER_TURN, _PER_DECADE = 8, 24, 30


@dataclass(frozen=True, eq=False)
class DelayModel(PoleModel):
    """A plant whose frequency leaves are all delays."""

    is_gridded = True  # the search looks for far poles only where they are likely

    hints: Array = field(default_factory=lambda: np.zeros(0, complex))
    """Far poles that verification found, and the search had not."""

    @cached_property
    def band(self) -> Band:
        times, rational = self._plant.times, StateModel(self.form, self.upper)
        low, high = rational.band if rational.open_poles.any() else (np.inf, 0.0)
        return min(low, 0.3 / times.max()), max(high, 3 / times.max())

    @cached_property
    def open_poles(self) -> Array:
        return near_poles(self._open)

    def open_response(self, omega: Array) -> Array:
        # A little to the right of the axis, undamped modes do not dominate; delays still pass.
        return self._open_responses(
            omega - 1j * np.minimum(0.1234 * omega, 0.3 / self._open.longest)
        )

    def close(self, x: Array, exact: bool = False) -> DelayLoop | None:
        feedback = self.form.controller.feedback(x, self.upper)
        try:
            return DelayLoop(self._plant, feedback, self.extra, self.hints, exact)
        except (IllPosedLoop, np.linalg.LinAlgError):
            return None

    def examined(self, x: Array) -> DelayLoop | None:
        # A result asks for the winner's loop several times, and wants what was proved of it.
        if (key := x.tobytes()) not in self._examined:
            self._examined.clear()
            self._examined[key] = self.close(x, exact=True)
        return self._examined[key]

    def blur(self, loop: DelayLoop) -> float:
        return loop.margin

    def guards(self, loop: ModelLoop) -> list[Maximum]:
        far: Maximum = FAR
        if (found := cast(DelayLoop, loop).far_gain()) is not None:
            # In units in which a gain of 1 is so far past the guard that the step is refused.
            unit = 1 - _MAX_FAR_GAIN
            far = Plane((found[0] - _MAX_FAR_GAIN) / unit, np.nan_to_num(found[1]) / unit)
        return [*super().guards(loop), far]

    def speed_guard(self, loop: DelayLoop) -> Maximum:
        """Watch the rational part, since a chain of poles has no bound on its frequency."""
        limit = _FASTEST * self.band[1]
        if largest(abs(loop.responses.rational_poles)) < _NEAR * limit:
            return FAR
        cut = StateLoop(self._augmented, loop.feedback, self.extra)
        return WorstPole(cut, FasterThan(limit, -1), np.zeros(0), near=_NEAR - 1)

    def speed_constraints(self, loop: DelayLoop) -> list[Maximum]:
        if self.max_frequency == np.inf:
            return []
        loop.look_at_fast_poles()
        limit = FasterThan(self.max_frequency * (1 - _BACK_OFF))
        return [
            WorstPole(loop, DelayedPoleLimit(limit, loop.dead_time, self.min_decay), self.fixed)
        ]

    def remarks(self, x: Array, which: str) -> list[str]:
        dead_time = self._plant.times[self._plant.looped].max(initial=0)
        if self.max_frequency == np.inf or not dead_time:
            return []
        rule = DelayedPoleLimit(FasterThan(self.max_frequency), dead_time, self.min_decay)
        return [f"For max_frequency{which}, {rule.describe()}: a delay makes infinitely many."]

    def closed_loop(self, x: Array) -> ct.FrequencyResponseData | None:
        """Return the response on a grid that shows it, with the peaks; None if ill-posed."""
        if (loop := self.examined(x)) is None:
            return None
        omega, turn = loop.grid[1:-1], 2 * np.pi / loop.model.longest
        decades = np.log10(omega[-1] / omega[0])
        parts = [omega, np.geomspace(omega[0], omega[-1], int(_PER_DECADE * decades))]
        parts.append(turn * (np.arange(_SHOWN_TURNS * _PER_TURN) + 0.97) / _PER_TURN)
        if loop.stable:
            own = loop.peaks(lambda at: loop.gains(at, loop.z, loop.w), loop.grid, 1e-12).peaks
            peaks = np.concatenate([own, *(proof.peaks.peaks for proof in loop.proofs)])
            # At 0 the controller may have a pole.
            parts.append(np.where(peaks > 0, peaks, 1e-4 * omega[0])[peaks < np.inf])
        omega = merge_frequencies(*parts)
        return as_data(
            np.moveaxis(loop.response(omega, loop.z, loop.w), 0, -1),
            omega,
            self.form.plant.dt,
            inputs=list(self.form.input_labels),
            outputs=list(self.form.output_labels),
        )

    def refined(self, x: Array, frequencies: Array) -> Self:
        hints = self.hints
        if (exact := self.examined(x)) is not None and (quick := self.close(x)) is not None:
            quick.look_at_fast_poles()
            poles = exact.poles
            missed = poles[(poles.imag >= 0) & ~quick.spectrum.covers(poles)]
            hints = np.append(missed[np.argsort(-missed.real)[:1]], hints)[:_MAX_HINTS]
        return replace(super().refined(x, frequencies), hints=hints)

    def surveyed(self, draws: Sequence[Array]) -> Self:
        loops = [loop for x in draws if (loop := self.close(x)) is not None]
        shared = common_poles(loop.spectrum.windows[0].model for loop in loops)
        return replace(self, fixed=shared[loops[0].spectrum.covers(shared)] if loops else shared)

    def fixed_mode_model(self) -> StateModel:
        return replace(self._rational(_FINE_ORDER), fixed=self.fixed)

    def rational_approximation(self) -> StateModel:
        return self._rational_fit

    def verdict(self, loop: DelayLoop, measure: Measure) -> Verdict:
        known = len(loop.proofs)
        verdict = measure.verify()
        ratios = [proof.ratio for proof in loop.proofs[known:]]
        return replace(verdict, bounds=(verdict.value, verdict.value * max(ratios, default=1.0)))

    def grounds(self, loop: DelayLoop) -> Grounds:
        sentences = [
            "The delays are exact, and stability is proved by the argument principle"
            + ", for small changes of the delays too" * (loop.chain is not None)
            + "."
        ]
        for proof in loop.proofs:
            if proof.upper is None:
                sentences.append("A gain whose weight has no realization is sampled, not proved.")
            else:
                sentences.append(
                    "Peak gains are proved at all frequencies, up to rounding, by bounds on the "
                    "closed loop's slope and bend that come from its realization."
                )
            sentences += [
                f"From {low:.7g} to {high:.7g} rad/s, where a weight is infinite, they are not."
                for low, high in proof.gaps
            ]
        grids = [proof.nodes for proof in loop.proofs] or [loop.grid]
        return Grounds(" ".join(dict.fromkeys(sentences)), grids)

    def caveats(self, x: Array, which: str) -> list[str]:
        if (loop := self.examined(x)) is None:
            return []
        doubts = list(loop.doubts)
        if (found := loop.far_gain()) is not None and found[0] > 0.95 * _MAX_FAR_GAIN:
            doubts.append(
                "the gain around the delays is still about 1 at high frequency, so a change of "
                "them by a fraction of a percent may destabilize it"
            )
        if (ratio := max((proof.ratio for proof in loop.proofs), default=1.0)) > _LOOSE:
            doubts.append(
                f"a peak gain is proved only to be at most {ratio:.3g} times the value found, "
                "since the delays still shape it after thousands of turns of their phase"
            )
        return [
            f"In the loop{which}, {doubt}. Let the loop roll off sooner, with a weight or a filter."
            for doubt in dict.fromkeys(doubts)
        ]

    def explain_instability(self, x: Array, which: str) -> list[str]:
        if (loop := self.examined(x)) is None or loop.stable:
            return []
        if loop.is_fragile:
            return [
                f"The loop{which} is not strongly stable: its direct gain around the delays is 1 "
                "or more at some phases, so an arbitrarily small change of them destabilizes it. "
                "Lower that gain, or add a lag to the loop."
            ]
        if loop.is_undecided:
            return [
                f"The stability of the loop{which} could not be proved: near "
                f"{loop.count.doubt:.3g} rad/s its gain around the delays is still 1 or more, "
                "after thousands of turns of their phase. Let the loop roll off sooner."
            ]
        count = loop.count.poles
        sentence = f"In the loop{which}, the argument principle counts {count} unstable pole"
        return [sentence + "s" * (count != 1) + "."] if count else []

    @cached_property
    def _examined(self) -> dict[bytes, DelayLoop | None]:
        return {}

    @cached_property
    def _plant(self) -> DelayPlant:
        form = self.form
        leaves: Any = form.frequency_leaves
        times = np.array([leaf.time for leaf in leaves])
        every = [*leaves, *(leaf for leaf, *_ in form.controller.occurrences)]
        looped = np.concatenate(looped_entries(form.plant, every)[: len(times)]).ravel()
        check_delay_count(looped)
        shape = len(form.output_labels), len(form.input_labels)
        return DelayPlant(self._augmented, shape, times, looped)

    @cached_property
    def _open(self) -> DelaySystem:
        """The plant from (w, u) to (z, y)."""
        return replace(self._plant, rational=self.form.plant).delays_last(self.form.plant)

    @cached_property
    def _open_responses(self) -> Responses:
        return Responses(self._open)

    @cached_property
    def _rational_fit(self) -> StateModel:
        return self._rational(_ROUGH_ORDER)

    def _rational(self, order: int) -> StateModel:
        plant = self._open.approximant([order] * len(self._open.times))
        return StateModel(replace(self.form, plant=plant, frequency_leaves=()), self.upper)


def has_only_delays(leaves: Sequence[object]) -> bool:
    return all(isinstance(leaf, Delay) for leaf in leaves)
