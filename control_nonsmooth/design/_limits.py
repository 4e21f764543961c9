"""A design asked anew: each demand is minimized, held below a limit of its own, or ignored.

A *demand* is one goal on one model. For a known plant it is one requirement; for an uncertain one,
a requirement on each scenario. The *limits* have an entry for each demand.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..measures._measure import Measure, Scaled, Verdict
from ..optimize._problem import Pieces, Plane
from ..systems._loop import Loop
from ._design import Design, Requirement

MINIMIZED, IGNORED = math.nan, math.inf
WIDER_FOCUS = 4
"""Near an optimum many plants bind, so the search takes in this many times the usual few."""


class Constant(Plane, Measure):
    """By default, the objective where nothing is minimized."""

    def __init__(self, loop: Loop, value: float = 0.0) -> None:
        super().__init__(value, np.zeros(len(loop.feedback.x)))


def posed_limits(are_hard: Sequence[bool]) -> Array:
    """Return the limits as the user posed them."""
    return np.where(are_hard, 1.0, MINIMIZED)


def against(value: float, limit: float, unit: float) -> float:
    """Return a value on the scale where its limit is 1. `unit` is that of the design."""
    if math.isnan(limit) or limit == 1:
        return value
    return -math.inf if limit == IGNORED else 1 + (value - limit) / (abs(limit) + unit)


class Limited(Scaled):
    """A measure `against` a finite limit, which may be negative."""

    def __init__(self, measure: Measure, limit: float, unit: float) -> None:
        super().__init__(measure, 1 / (abs(limit) + unit))
        self._offset = 1 - limit / (abs(limit) + unit)
        self.value += self._offset

    def verify(self) -> Verdict:
        verdict = super().verify()
        lower, upper = (end + self._offset for end in verdict.interval)
        return replace(verdict, value=verdict.value + self._offset, bounds=(lower, upper))

    def _scaled(self, pieces: Pieces) -> Pieces:
        scaled = super()._scaled(pieces)
        return replace(scaled, values=scaled.values + self._offset)


@dataclass(frozen=True)
class _LimitedFactory:
    measure: Callable[[Loop], Measure]
    limit: float
    unit: float

    def __call__(self, loop: Loop) -> Measure:
        return Limited(self.measure(loop), self.limit, self.unit)


def limited(design: Design, limits: Sequence[float] | Array) -> Design:
    """Return the design with a limit for each of its first requirements. Later hard ones stay."""
    required = []
    for item, limit in zip(design.requirements, map(float, limits), strict=False):
        if math.isnan(limit) or limit == 1:
            required.append(replace(item, hard=limit == 1))
        elif limit != IGNORED:
            measure = _LimitedFactory(item.measure, limit, design.unit)
            required.append(Requirement(item.model, measure, hard=True))
    required += [item for item in design.requirements[len(limits) :] if item.hard]
    if all(item.hard for item in required):
        required.append(Requirement(0, Constant))
    policy = replace(design.policy, few_plants=WIDER_FOCUS * design.policy.few_plants)
    return replace(design, requirements=tuple(required), lower_bound=0.0, policy=policy)


def starting_at(design: Design, x: Array) -> Design:
    """Return the design with x as the given values of its unknowns."""
    unknowns = copy.copy(design.unknowns)
    unknowns.x0 = x
    return replace(design, unknowns=unknowns, is_blank=False)
