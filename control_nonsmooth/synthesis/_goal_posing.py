"""Apply goals to closed loops: find their signals, and turn them into requirements."""

from __future__ import annotations

import contextlib
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..goals._goal import Goal, Site
from ..systems._loop import Loop
from ..systems._realization import Index
from ..tunable._base import Tunable
from ..tunable._signals import Signal, between, internal_signals, resolve
from ._design import Design, Requirement

_SAMPLE_TRIES = 5


@dataclass(frozen=True)
class Use:
    """One goal on one model, with its channel in the loop that `expose` returns."""

    goal: Goal
    hard: bool
    position: int
    """Of the goal, in its list."""
    model: int
    outputs: Sequence[int] = ()
    inputs: Sequence[int] = ()

    @property
    def key(self) -> str:
        return f"{'hard' if self.hard else 'soft'}[{self.position}]"

    @property
    def channel(self) -> tuple[Index, Index]:
        return _as_index(self.outputs), _as_index(self.inputs)

    @contextlib.contextmanager
    def named_errors(self) -> Iterator[None]:
        """Say which goal an error is about."""
        try:
            yield
        except (TypeError, ValueError, IndexError) as error:
            *_, (origin, _) = traceback.walk_tb(error.__traceback__)
            if not origin.f_globals.get("__name__", "").startswith("control_nonsmooth."):
                error.add_note(f"In {self.key}, {self.goal!r}.")  # a user's error stays their own
                raise
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{self.key}, {self.goal!r}: {error}") from error.with_traceback(None)


def as_goals(given: Any, name: str) -> list[Goal]:
    """Return None, one goal or several as a list."""
    if isinstance(given, np.ndarray):
        given = given.ravel().tolist()
    goals = [] if given is None else list(given) if isinstance(given, list | tuple) else [given]
    for goal in goals:
        if not isinstance(goal, Goal):
            found = f"the class {goal.__name__}" if isinstance(goal, type) else type(goal).__name__
            raise TypeError(
                f"{name} must be a goal from cn.goals, or a list of them, such as "
                f'[cn.goals.Gain("r", "e", 2)]; it has {found}'
            )
    return goals


def uses_of(soft: Sequence[Goal], hard: Sequence[Goal], count: int) -> list[Use]:
    """Return each goal on each of the `count` models that it applies to."""
    if not soft and not hard:
        raise ValueError("there is no goal; give soft=[...], hard=[...] or both, from cn.goals")
    uses = []
    for is_hard, goals in (False, soft), (True, hard):
        for position, goal in enumerate(goals):
            own = [Use(goal, is_hard, position, model) for model in goal.models or range(count)]
            if (last := max(use.model for use in own)) >= count:
                with own[0].named_errors():
                    raise ValueError(
                        f"models has the index {last}, but they run from 0 to {count - 1}"
                    )
            uses += own if goal._reads_plant else own[:1]
    return uses


def expose(loops: Sequence[Tunable], uses: Sequence[Use]) -> tuple[list[Tunable], list[Use]]:
    """Append to each loop's own inputs and outputs the internal signals that its goals name."""
    diagrams = [loop._diagram() for loop in loops]
    columns = [resolve(diagram, slice(None), "input", False) for diagram in diagrams]
    rows = [resolve(diagram, slice(None), "output", False) for diagram in diagrams]
    placed = []
    for use in uses:
        diagram, goal = diagrams[use.model], use.goal
        with use.named_errors():
            if goal._inside and not internal_signals(diagram):
                raise ValueError(
                    "the closed loop has no named signal inside, so it cannot be opened. Build "
                    "it with cn.interconnect, whose systems' outputs all serve."
                )
            inputs, outputs = (
                _positions(
                    resolve(diagram, slice(None) if key is None else key, what, goal._inside), known
                )
                for key, what, known in (
                    (goal.inputs, "input", columns[use.model]),
                    (goal.outputs, "output", rows[use.model]),
                )
            )
            if goal._inside and len(set(inputs)) < len(inputs):
                raise ValueError("a signal is listed twice")
        placed.append(replace(use, outputs=outputs, inputs=inputs))
    return list(map(between, diagrams, columns, rows)), placed


def sample_loops(design: Design, seed: int = 0) -> list[Loop]:
    """Return the loops near the given values, at a point where nothing vanishes by accident."""
    unknowns, rng = design.unknowns, np.random.default_rng(seed)
    x0 = unknowns.x0
    for _ in range(_SAMPLE_TRIES):
        share = rng.uniform(0.1, 0.5, len(x0))
        reach = abs(x0) + design.scale
        up, down = np.minimum(unknowns.upper - x0, reach), np.minimum(x0 - unknowns.lower, reach)
        x = x0 + share * np.where(up >= down, up, -down)
        loops = [loop for model in design.models if (loop := model.close(x)) is not None]
        if len(loops) == len(design.models):
            return loops
    raise ValueError(
        "the loop is ill-posed, or its tunables are not finite, all around their initial values; "
        "start them elsewhere, or bound them"
    )


def requirements(design: Design, uses: Sequence[Use]) -> list[Requirement]:
    """Return a requirement for each use, or raise why a goal does not fit its model."""
    samples, found = sample_loops(design), []
    for use in uses:
        shape, rate = (len(use.outputs), len(use.inputs)), design.models[use.model].band[0]
        site = Site(*use.channel, shape, samples[use.model], design.unknowns, design.scale, rate)
        with use.named_errors():
            found.append(Requirement(use.model, use.goal._gauge(site), use.hard))
    return found


def _positions(signals: Sequence[Signal], known: list[Signal]) -> list[int]:
    """Return where the signals are among the `known` ones, adding those that are new."""
    if not signals:
        raise ValueError("it selects no signal")
    known.extend(dict.fromkeys(signal for signal in signals if signal not in known))
    return [known.index(signal) for signal in signals]


def _as_index(positions: Sequence[int]) -> Index:
    """Prefer a slice, which selects without copying."""
    run = range(positions[0], positions[-1] + 1)
    return slice(run.start, run.stop) if list(run) == list(positions) else np.array(positions)
