"""A region for the poles of the closed loop, or of one block."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._typing import Array
from ..optimize._problem import Pieces
from ..systems._feedback import Feedback
from ..systems._loop import Loop, StateLoop
from ..systems._peaks import Band
from ..systems._realization import Realization, with_integrators
from ..tunable._base import Tunable, as_tunable
from ..tunable._form import Parametrization
from ..tunable._operand import Operand
from ._chart import PoleMap
from ._goal import Gauge, Goal, Site, as_limit
from ._measure import Measure, Verdict
from ._pole_region import Excess, FasterThan, WorstPole

_STABLE = 1e-3  # of the plant's slowest rate: the decay that a stable block must have


@dataclass(frozen=True)
class _Decay:
    """The shortfall of ``1 + (decay - least) / unit``."""

    least: float
    unit: float

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        values, slopes = _shortfall(1 - (poles.real + self.least) / self.unit)
        return values, -slopes / self.unit


@dataclass(frozen=True)
class _Damping:
    """The shortfall of the damping ratio over `least`."""

    least: float

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        size = np.maximum(abs(poles), 1e-100)
        values, slopes = _shortfall(-poles.real / size / self.least)
        return values, slopes / self.least * (poles.real * poles.conj() / size**2 - 1) / size


@dataclass(frozen=True)
class _Within:
    """An excess that counts only for poles whose modulus lies in a band."""

    excess: Excess
    band: Band

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        inside = (abs(poles) >= self.band[0]) & (abs(poles) <= self.band[1])
        values, factors = self.excess(poles)
        return values * inside, factors * inside


def _shortfall(ratios: Array) -> tuple[Array, Array]:
    """Return ``1 / ratio``, continued below 1 by its tangent to stay finite, and its slope."""
    inverses = 1 / np.maximum(ratios, 1)
    return np.where(ratios < 1, 2 - ratios, inverses), -(inverses**2)


class PoleExcess(Measure):
    """The largest of several excesses over the poles. A tag is (pole, number of the excess)."""

    def __init__(self, excesses: list[Excess], fixed: Array, loop: StateLoop) -> None:
        self._terms = [WorstPole(loop, excess, fixed) for excess in excesses]
        self.poles = self._terms[0]._poles
        self.value = max(term.value for term in self._terms)

    def verify(self) -> Verdict:
        pieces = self.pieces()
        poles = pieces.tags[pieces.values >= (1 - 1e-3) * self.value, 0]
        names = list(dict.fromkeys(map(_name, poles)))
        return Verdict(self.value, place=f"s = {', '.join(names[:3])}{', ...' * (len(names) > 3)}")

    def pieces(self) -> Pieces:
        return self._pieces

    def follow(self, tags: Array) -> Pieces:
        own = self._pieces.tags
        distance = np.where(tags[:, 1:] == own[:, 1], abs(tags[:, :1] - own[:, 0]), np.inf)
        return self._pieces[distance.argmin(axis=1)]

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        hessians = [
            term.curvature(tags[rows, :1], weights[rows])
            for number, term in enumerate(self._terms)
            if (rows := tags[:, 1] == number).any()
        ]
        return np.sum(np.array(hessians), axis=0)

    @cached_property
    def _pieces(self) -> Pieces:
        parts = [term.pieces() for term in self._terms]
        tags = [np.insert(part.tags, 1, number, axis=1) for number, part in enumerate(parts)]
        return Pieces(
            np.concatenate([part.values for part in parts]),
            np.concatenate([part.gradients for part in parts]),
            np.concatenate(tags),
        )


@dataclass(frozen=True)
class _BlockGauge:
    """Measures one tunable of the problem as a loop of its own, whatever the plant is."""

    plant: Realization
    controller: Parametrization
    upper: Array
    excesses: list[Excess]
    integrators: Array

    def close(self, x: Array) -> StateLoop:
        return StateLoop(self.plant, Feedback(self.controller, x, self.upper), np.zeros(0))

    def __call__(self, loop: Loop) -> PoleExcess:
        return PoleExcess(self.excesses, self.integrators, self.close(loop.feedback.x))


class Poles(Goal):
    """Keep the poles of the closed loop, or of one block, in a region.

    ``Poles(block="C")`` asks for a stable controller. In discrete time the limits apply to
    ``log(pole) / dt``. Every pole of the loop counts, even one that no controller moves; of a
    block, the integrators that its structure dictates do not.

    The value is the largest of ``modulus / max_frequency``, ``min_decay / decay`` and
    ``min_damping / damping``. Where one of the last two would exceed 1 it is replaced by 2 minus
    its inverse, which is finite for an unstable pole too.

    Parameters
    ----------
    min_decay : float
        Real parts are at most ``-min_decay``.
    min_damping : float
        The least damping ratio, from 0 to 1.
    max_frequency : float
        The largest modulus, in rad/s.
    block : str or tunable, optional
        The name of a block, or any tunable of the problem. Without one, the loop needs a
        state-space model.
    models, name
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
        models: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(models=models, name=name)
        self._decay = as_limit(min_decay, "min_decay", ends="[)")
        self._damping = as_limit(min_damping, "min_damping", 0, 1, "[]")
        self._frequency = as_limit(
            max_frequency, "max_frequency, above min_decay,", self._decay, ends="(]"
        )
        if not isinstance(block, str | Operand | None):
            raise TypeError(f"block must be a tunable or its name, not {type(block).__name__}")
        self._reads_plant = block is None
        self._block: str | Tunable | None = (
            as_tunable(block, "block") if isinstance(block, Operand) else block
        )

    def _subject(self) -> str:
        block = self._block
        return "closed loop" if block is None else block if isinstance(block, str) else block.name

    def _gauge(self, site: Site) -> Gauge:
        if self._block is not None:
            return self._block_gauge(site, self._block)
        site.require_states()
        assert isinstance(site.sample, StateLoop)
        if not site.sample.system.nstates:
            raise ValueError("the closed loop is static, so it has no poles")
        return partial(PoleExcess, self._excesses(site.rate, 0.0), np.zeros(0))

    def _block_gauge(self, site: Site, given: str | Tunable) -> Gauge:
        unknowns = site.unknowns
        if isinstance(given, str) and given not in unknowns.owners:
            raise ValueError(
                f"there is no block named {given!r}; the blocks are {list(unknowns.owners)}"
            )
        block = unknowns.owners[given] if isinstance(given, str) else given
        diagram = unknowns.tuned(block, unknowns.x0)._diagram()._without_taps()
        controller = Parametrization(diagram._modelled_leaves(), unknowns)
        plant = with_integrators(diagram._plant, controller.order)
        plant = Realization(plant.A, plant.B, plant.C, plant.D, unknowns.dt)
        excesses = self._excesses(site.rate, _STABLE * site.rate)
        gauge = _BlockGauge(plant, controller, unknowns.upper, excesses, np.zeros(0))
        sample = gauge.close(site.sample.feedback.x)
        is_integrator = abs(sample.s_poles) <= 1e-7 * site.rate
        if is_integrator.all():
            raise ValueError(f"{block.name!r} has no poles to place, so leave this goal out")
        integrators = sample.resolvent.poles[is_integrator]
        return _BlockGauge(plant, controller, unknowns.upper, excesses, integrators)

    def _excesses(self, rate: float, margin: float) -> list[Excess]:
        excesses: list[Excess] = []
        if self._decay:
            excesses.append(_Decay(self._decay, max(self._decay, 1e-3 * rate)))
        elif self._block is not None or not (self._damping or self._frequency < np.inf):
            excesses.append(_Decay(margin, rate))
        if self._damping:
            excesses.append(_Damping(self._damping))
        if self._frequency < np.inf:
            excesses.append(FasterThan(self._frequency))
        return excesses if self._band is None else [_Within(e, self._band) for e in excesses]

    def _chart(self, measure: PoleExcess) -> PoleMap:
        return PoleMap(measure.poles, self._decay, self._damping, self._frequency)


def _name(pole: complex) -> str:
    is_real = abs(pole.imag) <= 1e-4 * abs(pole)
    return f"{pole.real:.3g}" if is_real else f"{pole.real:.3g} +/- {abs(pole.imag):.3g}j"
