"""Push the closed-loop poles to the left: the way from any start to a stable loop."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..kinds._model import PoleModel
from ..measures._abscissa import Abscissa, SmoothedAbscissa
from ..optimize._bundle import minimize
from ..optimize._outcome import Outcome, Status, Step, Stopping, rank
from ..optimize._problem import Evaluation, Maximum, Plane, Problem
from ..systems._loop import HasPoles
from ._gather_poles import Gathering


def abscissa_problem(
    design: Design,
    width: float = 0.0,
    floor: float = -np.inf,
    seen: Callable[[Array, float, float], None] = lambda x, abscissa, violation: None,
) -> Problem:
    """Return the problem of minimizing the abscissa of the movable poles, smoothed by `width`.

    Nothing is gained below `floor`, so steps towards it are as short as they can be. `seen` is
    told the true abscissa of every point that is evaluated.
    """
    models = design.pole_models

    def evaluate(x: Array) -> Evaluation | None:
        pairs: list[tuple[PoleModel, HasPoles]] = []
        for model in models:
            if (loop := model.close(x)) is None:
                return None
            pairs.append((model, loop))
        objectives: list[Maximum] = [Abscissa(loop, m.fixed) for m, loop in pairs]
        constraints = [term for model, loop in pairs for term in model.speed_constraints(loop)]
        guards = [model.speed_guard(loop) for model, loop in pairs]
        exact = Evaluation(objectives, constraints, guards, limit=1.0)
        seen(x, exact.value, exact.violation)
        if width:
            objectives = [
                SmoothedAbscissa(loop, width, model.fixed) if term.value > -np.inf else term
                for (model, loop), term in zip(pairs, objectives, strict=True)
            ]
        if floor > -np.inf:
            objectives = [*objectives, Plane(floor, np.zeros(len(x)))]
        return replace(exact, objectives=objectives)

    return design.problem(evaluate, unit=design.slowest_rate / 10)


def lower_abscissa(
    design: Design, x: Array, stop: Stopping, enough: float = -np.inf, thorough: bool = False
) -> Outcome:
    """Lower the abscissa to `stop.target`, or else as far as it goes.

    The abscissa itself comes first, since a few steps on it usually do. Where they stall, poles
    have typically collided; then ever less smoothed abscissas take over, for the sake of the
    target, or only while the abscissa is above `enough`. A `thorough` descent ends by gathering
    the slowest poles.
    """
    policy, descent = design.policy, _Descent(design, x, stop)
    steps = policy.long_run if thorough else policy.stage_steps
    x, width = descent.stage(x, 0.0, steps), np.inf
    for stage in range(policy.stages):
        abscissa = descent.best.fun
        if descent.is_over or not enough < abscissa < np.inf:
            break
        reach = abs(abscissa) + design.slowest_rate / 10
        if descent.status is not Status.SLOW or not stage:  # else the last stage is unfinished
            width = min(width / policy.narrowing, 0.3 * reach)
        if width < stop.tol * reach:
            break
        # A start that is exactly defective, or not minimal, has no useful gradient at all.
        x = descent.stage(_nudged(design, x) if stage == 0 else x, width, steps)
    is_open = thorough and not descent.is_over and descent.best.fun < 0
    if is_open and design.has_states and policy.gathers_poles:
        descent.gather()
    if is_open and not descent.is_over:
        descent.stage(descent.best.x, 0.0, steps)
    return replace(descent.best, status=descent.status, nit=descent.nit, nfev=descent.nfev)


def _nudged(design: Design, x: Array) -> Array:
    """Return a generic point close to x; entries that are zero move by their typical size."""
    noise = np.random.default_rng(0).standard_normal(len(x))
    moved = x + design.policy.nudge * noise * np.where(x, abs(x), 100 * design.scale)
    return np.clip(moved, design.unknowns.lower, design.unknowns.upper)


class _Descent:
    """Runs stages, and keeps the point with the best true abscissa that any of them meets."""

    def __init__(self, design: Design, x: Array, stop: Stopping) -> None:
        self.design, self.stop = design, stop
        self.best = Outcome(x, np.inf, np.inf, Status.OUTSIDE, np.nan, 0, 0)
        self.status = Status.OUTSIDE
        self.nit = self.nfev = 0

    @property
    def is_over(self) -> bool:
        return self.status.is_abort or self._reached or self.nit >= self.stop.max_iter

    @property
    def _reached(self) -> bool:
        return rank(self.best.fun, self.best.violation) <= (0, self.stop.target)

    def stage(self, x: Array, width: float, steps: int) -> Array:
        # Aiming a little past the target makes up for the error of the linear model.
        problem = abscissa_problem(self.design, width, 1.5 * self.stop.target, self._see)
        steps = min(steps, self.stop.max_iter - self.nit)
        outcome = minimize(problem, x, Stopping(self.stop.tol, steps, watch=self._watch))
        self.nit, self.nfev = self.nit + outcome.nit, self.nfev + outcome.nfev
        self.best = replace(self.best, criticality=outcome.criticality)
        self.status = Status.TARGET if self._reached else outcome.status
        if self.status is Status.MAX_ITER and self.nit < self.stop.max_iter:
            self.status = Status.SLOW
        return outcome.x

    def gather(self) -> None:
        """Try the points at which the slowest poles nearly coincide."""
        attempts, problem = (
            Gathering(self.design, self.best.x),
            abscissa_problem(self.design, seen=self._see),
        )
        for x in attempts:
            problem.evaluate(x)
        self.nfev += attempts.nfev
        self.status = self._watch(Step(self.best.x, self.best.fun)) or self.status

    def _see(self, x: Array, abscissa: float, violation: float) -> None:
        if rank(abscissa, violation) < rank(self.best.fun, self.best.violation):
            self.best = replace(self.best, x=x, fun=abscissa, violation=violation)

    def _watch(self, step: Step) -> Status | None:
        best = self.best
        status = self.stop.watch(replace(step, x=best.x, fun=best.fun, violation=best.violation))
        return status or (Status.TARGET if self._reached else None)
