"""Which goal holds a design back, on which model, and where."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..diagram._display import Table
from ._canvas import FrequencyUnit
from ._goal_report import GoalReport, are_active

_MAX_NAMED = 4
_MAX_MODELS = 24


def values_by_model(goals: Sequence[GoalReport], count: int) -> Array:
    """Return an array [goal, model]. It is NaN where a goal does not apply."""
    table = np.full((len(goals), count), np.nan)
    for row, goal in zip(table, goals, strict=True):
        for model in goal.verdicts:
            row[model] = _on(goal, model).value
        if goal.shared_by or not goal.verdicts:
            row[list(goal.shared_by or range(count))] = goal.value
    return table


def binding_places(goals: Sequence[GoalReport], count: int, unit: FrequencyUnit) -> str:
    """Name the soft goals and the models whose value is gamma."""
    table, places = values_by_model(goals, count), []
    for goal, is_active in zip(goals, are_active(goals, table), strict=True):
        for model in goal.verdicts:
            if is_active[model] and not goal.hard:
                place = _on(goal, model).place(count > 1, unit)
                places.append(f"{goal.key} at {place}" if place else goal.key)
    more = f"; and {len(places) - _MAX_NAMED} more" if places[_MAX_NAMED:] else ""
    return "; ".join(places[:_MAX_NAMED]) + more


def model_table(goals: Sequence[GoalReport], count: int) -> Table:
    """Return a row for each model; of very many, for those that are nearest to being active."""
    table = values_by_model(goals, count)
    is_active = are_active(goals, table)
    ranks = np.argsort(np.argsort(-table, axis=1, kind="stable"), axis=1).min(axis=0)
    shown = np.sort(np.lexsort([ranks, ~is_active.any(axis=0)])[:_MAX_MODELS])
    rows = [("model", *(goal.key for goal in goals), "(* active)")]
    for model in shown:
        pairs = zip(table[:, model], np.where(is_active[:, model], " *", ""), strict=True)
        rows.append((str(model), *("" if np.isnan(v) else f"{v:#.5g}{s}" for v, s in pairs), ""))
    if count > _MAX_MODELS:
        rows.append(("...", *[""] * len(goals), f"{count - _MAX_MODELS} more in result.table"))
    return rows


def _on(goal: GoalReport, model: int) -> GoalReport:
    spread = goal.spread if goal.spread and goal.spread.model == model else None
    return replace(goal, verdicts={model: goal.verdicts[model]}, spread=spread)
