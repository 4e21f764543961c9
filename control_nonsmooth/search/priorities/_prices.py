"""What each hard goal costs: the share that the objective falls per share of slack.

That is the goal's multiplier. Where several goals bind as one, their multipliers are not unique,
and the price of slack is the least that this goal's can be. Solving the tangent program with its
limit a little looser gives just that, and with the limit a little tighter, the most.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .._result import SearchResult
from ._local import LocalModel

ACTIVE = 1e-3
"""A goal within this share of its limit is active."""
_NUDGE = 2e-4  # of the limit: far above the solver's tolerance, and too little to change a price
_KINK, _LEAST = 1.5, 0.02  # a ratio and a difference of prices that no curvature explains


@dataclass(frozen=True)
class Prices:
    values: Array
    """For each hard goal; NaN where it has none."""
    reason: str = "the search ended short of an optimum"
    """Why some have none."""
    one_sided: tuple[int, ...] = ()
    """The goals that would cost clearly more to tighten than their slack gains."""


def unknown_prices(hard: Array) -> Prices:
    """Return what the values of the hard goals alone tell."""
    return Prices(np.where(hard < 1 - ACTIVE, 0.0, np.nan))


def prices_at(found: SearchResult, limits: Array, goals: Sequence[Array]) -> Prices:
    """Return the prices at a feasible design. `goals` has the demands of each hard goal."""
    prices = unknown_prices(np.array([found.values[own].max() for own in goals])).values
    active = np.flatnonzero(np.isnan(prices))
    if not len(active) or not len(found.winner.x):
        return Prices(np.zeros(len(goals)))
    local, one_sided = LocalModel(found), []
    solved = local.solve(limits)
    if solved is None or abs(solved.gain) > found.design.policy.same:  # this is no optimum
        return Prices(prices)
    for goal in active.tolist():
        sides = []
        for nudge in _NUDGE, -_NUDGE:
            moved = limits.copy()
            moved[goals[goal]] += nudge
            solved = local.solve(moved)
            sides.append(np.nan if solved is None else solved.weights[goals[goal]].sum())
        prices[goal] = sides[0]
        if sides[1] > _KINK * sides[0] + _LEAST:
            one_sided.append(goal)
    return Prices(prices, one_sided=tuple(one_sided))
