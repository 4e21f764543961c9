"""A goal on one model: the interface through which the layers above use goals."""

from __future__ import annotations

import contextlib
import traceback
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import control as ct
import numpy as np

from ..channels._weighted import WeightedChannel
from ..diagram._tunable import Tunable
from ..measures._chart import Chart, Curves
from ..measures._measure import Measure
from ..measures._multiple import scaled_factory, without_factor
from ..measures._variance import H2Measure
from ..systems._realization import Index
from ..systems._response import boundary_points, solve_response
from ._frequency_goal import peak_gain_of, plotted_frequencies
from ._goal import Goal, GoalChannel, InfiniteValue, MeasureFactory, View


@dataclass(frozen=True)
class AppliedGoal:
    """One goal on one model, with its channel in one of the loops that `goal_loops` returns."""

    goal: Goal
    hard: bool
    position: int
    """The index of the goal in its list."""
    model: int
    outputs: Sequence[int] = ()
    inputs: Sequence[int] = ()
    loop: int = 0
    """The index of its loop, among the user's loops and then those that goals derive."""
    source: int | None = None
    """The loop with the goal's channel, if `loop` is a transform of that."""
    group: str = ""
    """The name of the goal's list, if not "soft" or "hard"."""

    @property
    def key(self) -> str:
        return f"{self.group or ('hard' if self.hard else 'soft')}[{self.position}]"

    @property
    def channel(self) -> tuple[Index, Index]:
        return _as_index(self.outputs), _as_index(self.inputs)

    @property
    def is_inside(self) -> bool:
        """Whether the goal's names mean internal signals."""
        return self.goal._inside

    @property
    def at(self) -> tuple[str, ...]:
        """The signals at which the goal measures a loop."""
        return tuple(np.ravel(self.goal.inputs).tolist()) if self.is_inside else ()

    @property
    def is_signed(self) -> bool:
        """Whether the value may fall below zero."""
        return self.goal._is_signed

    @property
    def is_stabilized(self) -> bool:
        return self.goal._stabilized

    @property
    def view(self) -> View:
        return self.goal._view

    def transformed(self, channel: Tunable) -> Tunable | None:
        return self.goal._transformed(channel)

    def factory(self, site: GoalChannel) -> MeasureFactory:
        """Apply the goal to its model, or raise why it does not fit."""
        with self.named_errors():
            return scaled_factory(self.goal._measure_factory(site), self.goal._multiplier)

    def chart(self, measure: Measure | None) -> Chart:
        """Return what to plot of a measure; for None, the bound alone."""
        measure = without_factor(measure)[0]
        chart = self.goal._with_multiplier(self.goal._chart(measure))
        data = gain.loop.measured if (gain := peak_gain_of(measure)) else None
        if data is not None and isinstance(chart, Curves):
            is_beyond = chart.points[0] < data[0] or chart.points[-1] > data[-1]
            return replace(chart, measured=(data[0], data[-1])) if is_beyond else chart
        return chart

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
            kind = next((k for k in (InfiniteValue, TypeError) if isinstance(error, k)), ValueError)
            raise kind(f"{self.key}, {self.goal!r}: {error}") from error.with_traceback(None)


def measured_system(measure: Measure | None) -> Any:
    """Return the weighted transfer whose norm a measure is, or None if it is no norm."""
    if isinstance(measure, H2Measure) and (normalized := measure.normalized) is not None:
        return normalized.to_control()
    if (gain := peak_gain_of(measure)) is None:
        return None
    channel = cast(WeightedChannel, gain.channel)
    omega = plotted_frequencies(channel, gain.sweep)
    response, period = channel.response(omega), channel.loop.period
    with contextlib.suppress(np.linalg.LinAlgError):  # at the pole of a weight that was levelled
        if (system := channel.realization()) is not None:
            own = solve_response(system, boundary_points(omega, period))
            if np.allclose(own, response, 1e-4, 1e-6 * gain.value):
                return system.to_control()
    return ct.frd(np.moveaxis(response, 0, -1), omega, dt=period)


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


def uses_of(
    soft: Sequence[Goal], hard: Sequence[Goal], count: int, group: str = ""
) -> list[AppliedGoal]:
    """Return each goal on each of the `count` models that it applies to."""
    if not soft and not hard:
        raise ValueError("there is no goal; give soft=[...], hard=[...] or both, from cn.goals")
    uses = []
    for is_hard, goals in (False, soft), (True, hard):
        for position, goal in enumerate(goals):
            own = [
                AppliedGoal(goal, is_hard, position, model, group=group)
                for model in goal.models or range(count)
            ]
            if (last := max(use.model for use in own)) >= count:
                with own[0].named_errors():
                    raise ValueError(
                        f"models has the index {last}, but they run from 0 to {count - 1}"
                    )
            uses += own[:1] if goal._view is View.PARAMETERS else own
    return uses


def _as_index(positions: Sequence[int]) -> Index:
    """Prefer a slice, which selects without copying."""
    run = range(positions[0], positions[-1] + 1)
    return slice(run.start, run.stop) if list(run) == list(positions) else np.array(positions)
