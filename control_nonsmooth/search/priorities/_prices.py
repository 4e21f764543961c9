"""What each hard goal costs: the share that the objective falls per share of slack.

In the limit that is the goal's multiplier. But where several goals bind as one, their multipliers
are not unique, and on a grid of data they jump from one frequency to the next. So the tangent
program is solved again with a little slack, and the price is read off its value.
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
_SLACK = 5e-3  # wide enough to span a few points of data, and narrow enough for a slope
_STEEP = 4  # a higher price gets less slack, to keep the step within the model's reach
_NUDGE = 2e-4  # tightens a limit by far more than the solver's tolerance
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
    base = local.solve(limits)
    if base is None or abs(base.gain) > found.design.policy.same:  # this is no optimum
        return Prices(prices)
    for goal in active.tolist():
        slack = max(_SLACK / max(base.weights[goals[goal]].sum() / _STEEP, 1), _NUDGE)
        looser, tighter = limits.copy(), limits.copy()
        looser[goals[goal]], tighter[goals[goal]] = 1 + slack, 1 - _NUDGE
        if (solved := local.solve(looser, like=base)) is not None:
            fall = np.clip(solved.net_gain - base.net_gain, 0, 0.5)
            prices[goal] = -np.log1p(-fall) / np.log1p(slack)
        solved = local.solve(tighter, like=base)
        if solved is None or solved.weights[goals[goal]].sum() > _KINK * prices[goal] + _LEAST:
            one_sided.append(goal)
    return Prices(prices, one_sided=tuple(one_sided))
