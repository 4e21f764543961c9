"""Tune for many plants by working on the few that matter.

At any point, only a handful of a hundred plants are the worst ones. So a run takes its steps on
those in its *focus*, and then all the plants are surveyed. If none is worse than those in focus,
the steps stand. Otherwise the worst ones join the focus, and the run goes on from the better end
of those steps. The values of the steps on the way are those of the focus.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._arrays import largest
from .._typing import Array
from ..design._design import Design
from ..optimize._outcome import FEASIBLE, Status, Step, Stopping, rank
from ._refinement import Refinement
from ._run import Run, Strategy


@dataclass(frozen=True)
class _Memory:
    focus: tuple[int, ...]
    inner: Any = None
    """What the strategy left, which fits this focus alone."""


@dataclass(frozen=True)
class OnActivePlants:
    """A `strategy` that meets the requirements, applied to the plants in focus."""

    strategy: Strategy

    def __call__(self, design: Design, run: Run, stop: Stopping) -> Run:
        if len(design.models) <= design.policy.few_plants:
            return self.strategy(design, run, stop)
        memory = run.memory or _Memory(_Survey(design, run.x).first_focus())
        refinement = _MissedPlants(self.strategy, design, replace(run, memory=memory), stop)
        if refinement.run() is Status.INTERRUPTED:
            return replace(refinement.rounds[-1], status=Status.INTERRUPTED)
        return refinement.rounds[-1]


class _MissedPlants(Refinement[Run]):
    """A batch of steps is taken again while it ends where a plant out of focus is the worst."""

    def __init__(self, strategy: Strategy, design: Design, run: Run, stop: Stopping) -> None:
        super().__init__(len(design.models))  # the focus grows each time
        self._strategy, self._design, self._run, self._stop = strategy, design, run, stop
        self._missed: tuple[int, ...] = ()

    def solve(self) -> Run:
        design, run, focus = self._design, self._run, self._run.memory.focus
        trial, steps = self._attempt()
        nfev = trial.nfev + (self.rounds[-1].nfev - run.nfev if self.rounds else 0)
        trial, self._missed = replace(trial, nfev=nfev, memory=_Memory(focus, trial.memory)), ()
        if trial.fun == np.inf:  # not even these plants are stable
            return trial
        survey = _Survey(design, trial.x)
        self._missed = survey.worse_than(focus)
        if not self._missed:
            return _shown(design, run, trial, steps, self._stop)
        if run.fun == np.inf and not self.rounds:
            run = _Survey(design, run.x).improve(run)
        memory = _Memory(focus + self._missed)
        return replace(survey.improve(run), status=trial.status, nfev=trial.nfev, memory=memory)

    def enlarge(self, last: Run) -> bool:
        self._run = replace(last, status=None, nfev=self._run.nfev)
        return bool(self._missed)

    def _attempt(self) -> tuple[Run, list[Step]]:
        """Advance the run, but hold its steps back: meanwhile the watch sees only null steps."""
        steps: list[Step] = []

        def hold(step: Step) -> Status | None:
            if step.fun < np.inf:
                steps.append(step)
            return self._stop.watch(Step(step.x, np.inf, np.inf, serious=False))

        memory = self._run.memory
        run = replace(self._run, fun=np.inf, violation=np.inf, memory=memory.inner)
        focused = self._design.only(memory.focus)
        return self._strategy(focused, run, replace(self._stop, watch=hold)), steps


def _shown(design: Design, run: Run, trial: Run, steps: list[Step], stop: Stopping) -> Run:
    """Show the steps from `run` to `trial` to the watch, which may cut them short."""
    for count, step in enumerate(steps, 1):
        if (status := stop.watch(step)) is None:
            continue
        if status is not Status.CALLBACK:  # the work is done, so keep it
            return replace(trial, status=status)
        unseen = sum(later.serious for later in steps[count:])
        run = _Survey(design, step.x).improve(run)
        return replace(run, status=status, nit=trial.nit - unseen, nfev=trial.nfev, memory=None)
    return trial


class _Survey:
    """How each plant fares at `x`: its worst soft and hard values, or how unstable it is."""

    def __init__(self, design: Design, x: Array) -> None:
        self.x, count = x, len(design.models)
        self._values, self._limits = np.full((2, count), -np.inf)
        self._soft = [item.model for item in design.requirements if not item.hard]
        self._unstable: dict[int, tuple[float, float]] = {}
        loops: list[Any] = [model.close(x) for model in design.models]
        for k, (model, loop) in enumerate(zip(design.models, loops, strict=True)):
            if loop is None:
                self._unstable[k] = np.inf, np.inf
            elif not loop.stable:
                self._unstable[k] = loop.instability, model.stability_measure(loop).value
            else:
                self._limits[k] = max([-np.inf, *(term.value for term in model.constraints(loop))])
        self.value = self.violation = np.inf
        if self._unstable:
            return
        for item in design.requirements:
            value = item.measure(loops[item.model]).value
            if not value < np.inf:
                self._unstable[item.model] = 0.0, 0.0  # as far outside the solver's domain
            scores = self._limits if item.hard else self._values
            scores[item.model] = max(scores[item.model], value)
        if not self._unstable:
            self.value, self.violation = largest(self._values), max(largest(self._limits) - 1, 0.0)

    def first_focus(self) -> tuple[int, ...]:
        """Return the worst plants, and one from the other end, whose turn is likely to come."""
        by_value = sorted(self._soft, key=self._values.__getitem__)
        return tuple(dict.fromkeys([*self.worse_than(()), *by_value[-1:], *by_value[:1]]))

    def worse_than(self, focus: tuple[int, ...]) -> tuple[int, ...]:
        """Return the worst plant in each respect, unless one in `focus` is as bad."""
        if self._unstable:
            outside = [k for k in self._unstable if k not in focus]
            return (max(outside, key=self._unstable.__getitem__),) if outside else ()
        worst = [
            int(scores.argmax())
            for scores, floor in ((self._values, -np.inf), (self._limits, 1 + FEASIBLE))
            if largest(scores) > max(floor, largest(scores[list(focus)]))
        ]
        return tuple(dict.fromkeys(worst))

    def improve(self, run: Run) -> Run:
        """Return the run at this point, unless it was better off where it is."""
        if run.rank[:2] < rank(self.value, self.violation):
            return run
        return replace(run, x=self.x, fun=self.value, violation=self.violation)
