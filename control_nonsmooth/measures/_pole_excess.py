"""How far poles miss limits on their decay, damping and frequency."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..optimize._problem import Pieces
from ..systems._loop import HasPoles
from ..systems._peaks import Band
from ._measure import Measure, Verdict
from ._pole_region import DelayedPoleLimit, Excess, WorstPole, shortfall


@dataclass(frozen=True)
class Decay:
    """The shortfall of ``1 + (decay - least) / unit``."""

    least: float
    unit: float

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        values, slopes = shortfall(1 - (poles.real + self.least) / self.unit)
        return values, -slopes / self.unit


@dataclass(frozen=True)
class Damping:
    """The shortfall of the damping ratio over `least`."""

    least: float

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        size = np.maximum(abs(poles), 1e-100)
        values, slopes = shortfall(-poles.real / size / self.least)
        return values, slopes / self.least * (poles.real * poles.conj() / size**2 - 1) / size


@dataclass(frozen=True)
class Within:
    """An excess that counts only for poles whose modulus lies in a band."""

    excess: Excess
    band: Band

    def __call__(self, poles: Array) -> tuple[Array, Array]:
        inside = (abs(poles) >= self.band[0]) & (abs(poles) <= self.band[1])
        values, factors = self.excess(poles)
        return values * inside, factors * inside


class PoleExcess(Measure):
    """The largest of several excesses over the poles. A tag is (pole, number of the excess).

    Where the search aims at a little more than was asked, the `stated` excesses give the verdict.
    """

    def __init__(
        self,
        excesses: list[Excess],
        fixed: Array,
        loop: HasPoles,
        stated: list[Excess] | None = None,
    ) -> None:
        self._stated, self._fixed, self._loop = stated, fixed, loop
        self._rules = {e.describe() for e in excesses if isinstance(e, DelayedPoleLimit)}
        if self._rules:
            loop.look_at_fast_poles()
        self._terms = [WorstPole(loop, excess, fixed) for excess in excesses]
        poles = self._terms[0]._poles
        self.poles = poles[len(loop.s_poles) - len(loop.poles) :]  # less the end of a chain
        self.value = max(term.value for term in self._terms)

    def verify(self) -> Verdict:
        if self._stated:
            return PoleExcess(self._stated, self._fixed, self._loop).verify()
        if not self.value:
            return Verdict(0.0, place="no pole in the band", evidence=(self._loop.pole_evidence,))
        pieces = self.pieces()
        poles = pieces.tags[pieces.values >= (1 - 1e-3) * self.value, 0]
        names = list(dict.fromkeys(map(_name, poles)))
        place = f"s = {', '.join(names[:3])}{', ...' if len(names) > 3 else ''}"
        place = "; ".join([place, *self._rules])
        return Verdict(self.value, place=place, evidence=(self._loop.pole_evidence,))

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
        first, *rest = (
            Pieces(part.values, part.gradients, np.insert(part.tags, 1, number, axis=1))
            for number, part in enumerate(term.pieces() for term in self._terms)
        )
        return sum(rest, first)


def _name(pole: complex) -> str:
    is_real = abs(pole.imag) <= 1e-4 * abs(pole)
    return f"{pole.real:.3g}" if is_real else f"{pole.real:.3g} +/- {abs(pole.imag):.3g}j"
