"""A region for the poles of the closed loop, or of one block."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from .._typing import Array
from ..diagram._conversion import as_tunable
from ..diagram._form import Parametrization
from ..diagram._interface import modelled_parts
from ..diagram._operand import Operand
from ..diagram._tunable import Tunable
from ..kinds.rational._loop import StateLoop
from ..measures._chart import PoleMap
from ..measures._pole_excess import Damping, Decay, PoleExcess, Within
from ..measures._pole_region import DelayedPoleLimit, Excess, FasterThan, movable
from ..systems._convert import as_limit
from ..systems._feedback import Feedback
from ..systems._loop import HasPoles, Loop
from ..systems._peaks import Band
from ..systems._realization import Realization, with_integrators
from ._frequency_goal import checked_band
from ._goal import Goal, GoalChannel, MeasureFactory, View, describe_signals

_KNOWN = 10.0  # over the longest delay: all poles of a smaller modulus are found
_STABLE = 1e-3  # of the plant's slowest rate: the decay that the search gives a stable block


@dataclass(frozen=True)
class _BlockPolesFactory:
    """Measures one tunable of the problem as a loop of its own, whatever the plant is."""

    plant: Realization
    controller: Parametrization
    upper: Array
    excesses: list[Excess]
    integrators: Array
    stated: list[Excess]

    def close(self, x: Array) -> StateLoop:
        return StateLoop(self.plant, Feedback(self.controller, x, self.upper), np.zeros(0))

    def __call__(self, loop: Loop) -> PoleExcess:
        return PoleExcess(self.excesses, self.integrators, self.close(loop.feedback.x), self.stated)


class Poles(Goal):
    """Keep the poles of the closed loop, or of one block, in a region.

    ``Poles(block="C")`` asks for a stable controller. In discrete time the limits apply to
    ``log(pole) / dt``. Every pole of the loop counts, even one that no controller moves; of a
    block, the integrators that its structure dictates do not. With `openings`, the poles are
    those of the loops that stay closed, or all poles if none does.

    The value is the largest of ``modulus / max_frequency``, ``min_decay / decay`` and
    ``min_damping / damping``. Where one of the last two would exceed 1 it is replaced by 2 minus
    its inverse, which is finite for an unstable pole too.

    A delay T in a feedback loop makes infinitely many poles, whose frequency has no bound and
    whose damping falls to zero. `min_decay` holds for all of them. The other two limits let a
    pole off if its modulus is above ``pi / T`` and its decay above ``min_decay + 1 / T``.

    Parameters
    ----------
    min_decay : float
        Real parts are at most ``-min_decay``.
    min_damping : float
        The least damping ratio, from 0 to 1.
    max_frequency : float
        The largest modulus, in rad/s.
    block : str or tunable, optional
        The name of a block, or any tunable of the problem. Without one, the loop must be a
        model: rational, or with delays.
    band : (float, float), optional
        Only poles whose modulus lies between these frequencies count, in rad/s. A pole may thus
        meet the goal by leaving the band. With none in it, the value is 0.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.Poles(min_decay=0.5, min_damping=0.7)
    Poles(closed loop)
    """

    _is_signed = False
    _band: Band | None = None

    def __init__(
        self,
        min_decay: float = 0,
        min_damping: float = 0,
        max_frequency: float = np.inf,
        block: Any = None,
        *,
        band: Band | None = None,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(models=models, openings=openings, name=name)
        self._band = checked_band(band)
        self._decay = as_limit(min_decay, "min_decay", ends="[)")
        self._damping = as_limit(min_damping, "min_damping", 0, 1, "[]")
        self._frequency = as_limit(
            max_frequency, "max_frequency, above min_decay,", self._decay, ends="(]"
        )
        if not isinstance(block, str | Operand | None):
            raise TypeError(f"block must be a tunable or its name, not {type(block).__name__}")
        self._view = View.LOOPS if block is None else View.PARAMETERS
        self._block: str | Tunable | None = (
            as_tunable(block, "block") if isinstance(block, Operand) else block
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_reads_plant" in state:  # the first format of pickles
            self._view = View.LOOPS if state.pop("_reads_plant") else View.PARAMETERS
        vars(self).update(state)

    def _subject(self) -> str:
        block = self._block
        return "closed loop" if block is None else block if isinstance(block, str) else block.name

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        if self._block is not None:
            return self._block_factory(site, self._block)
        site.require(HasPoles)
        loop = cast(HasPoles, site.sample)
        if not len(loop.s_poles):
            raise ValueError("the closed loop is static, so it has no poles")
        if self._frequency < np.inf and not loop.has_fast_poles:
            raise ValueError(
                "max_frequency limits every closed-loop pole, and the fast poles of a sparse plant "
                "are not computed. Leave it out, or limit the controller's own with block=."
            )
        excesses = self._excesses(site.rate, 0.0)
        if loop.dead_time:
            self._check_band(loop.dead_time)
            # Those on damping and frequency come last.
            for index in range(-bool(self._damping) - (self._frequency < np.inf), 0):
                excesses[index] = DelayedPoleLimit(excesses[index], loop.dead_time, self._decay)
        return partial(PoleExcess, excesses, loop.hidden)

    def _check_band(self, dead_time: float) -> None:
        """Of infinitely many poles, the slow ones are known, and the rightmost of all others."""
        low, high = self._band or (0, np.inf)
        is_known = high * dead_time <= _KNOWN or (low * dead_time <= np.pi and high == np.inf)
        if not (is_known or self._levels_off):
            raise ValueError(
                f"with a delay of {dead_time:.3g} s in the loop, not every pole in that band is "
                f"found. End the band below {_KNOWN / dead_time:.3g} rad/s, or let it run from "
                f"below {np.pi / dead_time:.3g} rad/s to inf."
            )

    def _block_factory(self, site: GoalChannel, given: str | Tunable) -> MeasureFactory:
        unknowns = site.unknowns
        if isinstance(given, str) and given not in unknowns.owners:
            raise ValueError(
                f"there is no block named {given!r}; the blocks are {list(unknowns.owners)}"
            )
        block = unknowns.owners[given] if isinstance(given, str) else given
        fixed, leaves = modelled_parts(unknowns.tuned(block, unknowns.x0))
        controller = Parametrization(leaves, unknowns)
        plant = with_integrators(fixed, controller.order)
        plant = Realization(plant.A, plant.B, plant.C, plant.D, unknowns.dt)
        stated = self._excesses(site.rate, 0.0)
        factory = _BlockPolesFactory(plant, controller, unknowns.upper, stated, np.zeros(0), stated)
        sample = factory.close(site.sample.feedback.x)
        # A block that is far slower than the plant is still no integrator.
        rate = site.rate if sample.period else min(site.rate, abs(sample.system.A).max(initial=0))
        is_integrator = abs(sample.s_poles) <= 1e-7 * rate
        if is_integrator.all():
            raise ValueError(f"{block.name!r} has no poles to place, so leave this goal out")
        integrators = sample.resolvent.poles[is_integrator]
        # The margin keeps the search off the axis. A slow pole that is given may be fixed there.
        start = factory.close(unknowns.x0)
        decays = -start.s_poles[movable(start, integrators)].real
        margin = (decays[decays > 0] / 2).min(initial=_STABLE * site.rate)
        return replace(factory, excesses=self._excesses(site.rate, margin), integrators=integrators)

    def _excesses(self, rate: float, margin: float) -> list[Excess]:
        excesses: list[Excess] = []
        if self._decay:
            # A block may be unstable on the way, so its search needs a unit that is not tiny.
            excesses.append(Decay(self._decay, max(self._decay, _STABLE * rate if margin else 0)))
        elif self._block is not None or not (self._damping or self._frequency < np.inf):
            excesses.append(Decay(margin, rate))
        if self._damping:
            excesses.append(Damping(self._damping))
        if self._frequency < np.inf:
            excesses.append(FasterThan(self._frequency))
        return excesses if self._band is None else [Within(e, self._band) for e in excesses]

    def _chart(self, measure: PoleExcess | None) -> PoleMap:
        poles = measure.poles if measure else np.zeros(0, complex)
        low, high = self._band or (0, np.inf)
        poles = poles[(abs(poles) >= low) & (abs(poles) <= high)]
        return PoleMap(poles, self._decay, self._damping, self._frequency)


class PolesAt(Poles):
    """Keep the poles of the sensitivity at some signals in a region: the poles of that loop."""

    _inside = True

    def __init__(self, at: Any, min_decay: float, min_damping: float, max_frequency: float) -> None:
        super().__init__(min_decay, min_damping, max_frequency)
        self.inputs = self.outputs = at
        self._view = View.MODES

    def _subject(self) -> str:
        return describe_signals(self.inputs)
