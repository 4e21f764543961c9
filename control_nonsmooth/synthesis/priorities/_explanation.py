"""Put into words which hard goals were not met, and which have no price."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ...optimize._outcome import Status
from ...report._goal_report import GoalReport
from ._stages import Staged

_STEEP = 10
_RELAX = "Relax what is named, make it soft"


def smallest_conflict(hard: Sequence[GoalReport], staged: Staged) -> tuple[int, ...]:
    """Return the smallest set that is known to conflict. Unsearched, that is all that is missed."""
    if not (missed := tuple(k for k, goal in enumerate(hard) if not goal.is_met)):
        return ()
    return min((conflict.goals for conflict in staged.conflicts), key=len, default=missed)


def explain_violation(hard: Sequence[GoalReport], staged: Staged) -> str:
    found, sentences = staged.found, []
    known = [conflict for conflict in staged.conflicts if conflict.is_smallest]
    for conflict in known:
        members = [hard[k] for k in conflict.goals]
        basis = "This was searched for, not proved."
        if conflict.is_proved:
            basis = "This is proved for the structure, within its bounds."
        sentences += [_conflict(members, conflict.needs), basis]
    blamed = {k for conflict in known for k in conflict.goals}
    others = [goal for k, goal in enumerate(hard) if k not in blamed]
    if missed := [goal for goal in others if not goal.is_met]:
        listed = "; ".join(f"{_named(goal)} is {_above_one(goal.value)}" for goal in missed)
        sentences.append(
            f"{listed}. This is the least violation found in {len(found.runs)} "
            f"start{'s' * (len(found.runs) > 1)}, and not all of these need be to blame."
        )
    elif others:
        sentences.append("All other hard goals are met.")
    if found.status.is_abort or found.status is Status.MAX_ITER:
        sentences.append(found.status.value)
    elif not missed and all(conflict.is_proved for conflict in known):
        sentences.append(f"{_RELAX}, or enrich the structure.")
    else:
        sentences.append(f"{_RELAX}, enrich the structure, or try more random_starts.")
    return f"The hard goals could not be met: {' '.join(sentences)}"


def explain_prices(hard: Sequence[GoalReport], staged: Staged) -> tuple[str, ...]:
    """Say why some prices of a design that meets its hard goals are missing, or one-sided."""
    prices, notes = staged.prices, []
    if missing := [hard[k].key for k in np.flatnonzero(np.isnan(prices.values)).tolist()]:
        notes.append(f"No price for {_listed(missing)}: {prices.reason}.")
    if keys := [hard[k].key for k in prices.one_sided]:
        notes.append(
            f"The price of {_listed(keys)} holds for slack only: something else binds there too, "
            "so tightening costs more."
        )
    if keys := [hard[k].key for k in np.flatnonzero(prices.values > _STEEP).tolist()]:
        notes.append(
            f"The price of {_listed(keys)} is so high that it holds only for far less than 1% of "
            "slack; cn.tradeoff shows the curve."
        )
    return tuple(notes)


def _conflict(members: Sequence[GoalReport], needs: Sequence[float]) -> str:
    if len(members) == 1:
        goal = members[0]
        return (
            f"{_named(goal)} is out of reach even alone. Beside the rest it is "
            f"{_above_one(goal.value)}, so it would have to give {_percent(goal.value)}."
        )
    values = _listed([_above_one(goal.value) for goal in members])
    text = f"{' and '.join(map(_named, members))} conflict. They are {values}."
    pairs = list(zip(members, needs, strict=False))
    if ways := [f"{goal.key} by {_percent(need)}" for goal, need in pairs if need < np.inf]:
        text += f" If only one is to give way, that is {', or '.join(ways)}."
    return text


def _named(goal: GoalReport) -> str:
    return f"{goal.key}, {goal.title},"


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _percent(value: float) -> str:
    """Return the excess over 1, rounded up to three digits, so that giving as much is enough."""
    if not 0 < (excess := 100 * (value - 1)) < np.inf:
        return f"{max(excess, 0):g}%"
    digit = 10.0 ** (math.floor(math.log10(excess)) - 2)
    return f"{math.ceil(excess / digit - 1e-6) * digit:.6g}%"


def _above_one(value: float) -> str:
    """Return a value in the fewest digits, from three, that tell it from 1."""
    texts = (f"{value:.{digits}g}" for digits in range(3, 18))
    return next((text for text in texts if text != "1"), "1")
