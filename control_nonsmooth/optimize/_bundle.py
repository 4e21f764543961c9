"""The default solver: a second-order proximal bundle method.

At each iterate the working model holds a plane for every near-active branch of every maximum,
and the planes that shaped the last step, followed to the new point. A step solves ::

    minimize  model(step) + penalty * violation(step) + step @ (H + tau M) @ step / 2

where H is the curvature of the Lagrangian and M measures how much a step changes the problem
(see `_metric`). Then:

1. Cuts from the convex models refine the planes until they predict the step well. That costs
   no evaluation.
2. If the step disappoints, it is corrected for the curvature of the active pieces.
3. If it still fails, it is a null step and `tau` rises. After a good step `tau` falls.

An infeasible start first minimizes its violation. From there the penalty follows the
multipliers, so that it is exact, and the result is the best feasible point.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .._typing import Array
from ._metric import Metric, known_curvature, proximity_matrix, secant_update
from ._outcome import FEASIBLE, Outcome, Status, Step, Stopping, rank
from ._problem import Evaluation, Plane, Problem
from ._tangent import Tangent
from ._working_model import ActiveSet, WorkingModel, follow

_CUT_ROUNDS = 6
_CUT_SLACK = 0.5  # share of the predicted decrease that the convex model may take back
_MAX_NULL_STEPS = 14
_MAX_CORRECTIONS = 2
# Ratios of the true to the predicted decrease. An exact quadratic model achieves 1/2.
_SERIOUS, _FAIR, _GOOD, _HOPELESS = 0.01, 0.2, 0.45, -30.0
_TAU_MIN = 1e-10
_WINDOW = 8  # steps over which progress is judged
_MAX_RESTORATION_STEPS = 20
_MAX_PENALTY = 1e8


@dataclass
class _Memory:
    """What the method has learnt along the way. It holds only arrays, so it can be pickled."""

    x: Array
    feasibility: bool
    """Whether the aim is still to meet the constraints."""
    tau: float = 1.0
    penalty: float = 10.0
    """In units of the objective's size."""
    expected: float = np.nan
    active: ActiveSet = field(default_factory=dict)
    secant: Array | None = None
    merits: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class _Point:
    """An evaluation, and the `view` of it that the present phase works on."""

    x: Array
    true: Evaluation
    view: Evaluation


def minimize(problem: Problem, x: Array, stop: Stopping, memory: _Memory | None = None) -> Outcome:
    """Minimize from `x`, or from where the run that left `memory` stopped."""
    search = _Search(problem, stop)
    start = search.evaluate(x if memory is None else memory.x, feasibility=False)
    if start is None:
        return Outcome(x, np.inf, np.inf, Status.OUTSIDE, np.nan, 0, search.nfev)
    if memory is None:
        memory = _Memory(x, feasibility=start.true.violation > FEASIBLE)
        status = search.report(start, serious=True, tau=memory.tau)
    else:
        memory, status = replace(memory, merits=list(memory.merits)), None
        search.consider(start)
    if status is None and memory.feasibility:
        status, start = search.descend(start, memory, stop.max_iter)
        if status is Status.TARGET:
            memory, status = _Memory(start.x, feasibility=False), None
    if status is None:
        status, end = search.descend(start, memory, stop.max_iter - search.nit)
        if end.true.violation > FEASIBLE and not status.is_abort:
            search.descend(end, _Memory(end.x, True, memory.tau), _MAX_RESTORATION_STEPS)
    best = search.best
    assert best is not None
    return Outcome(
        *(best.x, best.true.value, best.true.violation, status),
        *(search.criticality, search.nit, search.nfev, memory),
    )


class _Search:
    """One call of the solver: its counts, and the best point so far."""

    def __init__(self, problem: Problem, stop: Stopping) -> None:
        self.problem, self.stop = problem, stop
        self.nit = self.nfev = 0
        self.criticality = np.nan
        self.best: _Point | None = None

    def evaluate(self, x: Array, feasibility: bool) -> _Point | None:
        x = np.clip(x, self.problem.lower, self.problem.upper)
        self.nfev += 1
        true = self.problem.evaluate(x)
        if true is None or not np.isfinite(true.value + true.violation):
            return None
        return _in_phase(x, true, feasibility)

    def consider(self, point: _Point) -> None:
        ranks = [rank(p.true.value, p.true.violation) for p in (point, self.best or point)]
        if ranks[0] <= ranks[1]:
            self.best = point

    def report(self, point: _Point, serious: bool, tau: float) -> Status | None:
        self.consider(point)
        true = point.true
        return self.stop.watch(
            Step(point.x, true.value, true.violation, serious, tau, self.criticality)
        )

    def descend(self, point: _Point, memory: _Memory, max_iter: int) -> tuple[Status, _Point]:
        """Take serious steps until a stop rule holds."""
        point = _in_phase(point.x, point.true, memory.feasibility)
        target = point.true.limit + FEASIBLE if memory.feasibility else self.stop.target
        known, unknown = known_curvature(point.view, memory.active, len(point.x))
        for count in range(max(max_iter, 0) + 1):
            if point.view.value <= target and point.view.violation <= FEASIBLE:
                return Status.TARGET, point
            size = abs(point.view.value) + (1.0 if memory.feasibility else self.problem.unit)
            if not (len(point.x) and size > 0):
                return Status.CRITICAL, point
            recent = memory.merits[-_WINDOW - 1 :]
            if len(recent) > _WINDOW and np.ptp(recent) < _WINDOW * self.stop.tol * size:
                return Status.STALLED, point
            if count >= max_iter:
                break
            proximity = size * proximity_matrix(point.view, point.x, self.problem.scale)
            learnt = memory.secant if unknown else None
            metric = Metric.of(proximity, known if learnt is None else known + learnt)
            found = self._serious_step(point, memory, metric, size)
            if isinstance(found, Status):
                if found is Status.CRITICAL and learnt is not None and len(recent) > _WINDOW:
                    # Curvature learnt at a kink can hide a way down: forget it, and look again.
                    memory.secant, memory.tau, memory.merits = None, min(memory.tau, 1.0), []
                    continue
                return found, point
            reached, active, memory.active = found
            known, unknown = known_curvature(reached.view, memory.active, len(point.x))
            if unknown:
                change = np.sum(
                    [memory.active[k].gradient - active[k].gradient for k in unknown], 0
                )
                learnt = np.zeros_like(known) if memory.secant is None else memory.secant
                memory.secant = secant_update(learnt, reached.x - point.x, change, proximity)
            point, memory.x = reached, reached.x
            memory.merits.append(point.view.value + size * point.view.violation)
            self.nit += 1
            if (status := self.report(point, serious=True, tau=memory.tau)) is not None:
                return status, point
        return Status.MAX_ITER, point

    def _serious_step(
        self, point: _Point, memory: _Memory, metric: Metric, size: float
    ) -> Status | tuple[_Point, ActiveSet, ActiveSet]:
        """Return the next iterate, with the active pieces before and after the step."""
        here = point.view
        model = WorkingModel(self.problem, point.x, here, memory.active)
        penalty, failed = memory.penalty * size, False
        if not memory.expected > 0:
            memory.expected = 0.1 * size

        def gain(value: float, violation: float) -> float:
            return here.value - value + penalty * (here.violation - violation)

        for _ in range(_MAX_NULL_STEPS):
            whiten = metric.whitener(memory.tau)
            tangent = _refined_tangent(model, whiten, memory, penalty, gain)
            if tangent is None:
                memory.tau, failed = 4 * memory.tau, True
                continue
            predicted = gain(tangent.level, tangent.violation)
            self.criticality = max(predicted, 0.0)
            if predicted <= 1e-2 * self.stop.tol * size:
                if failed or memory.tau <= 1e-6:
                    break
                memory.tau = max(memory.tau / 100, _TAU_MIN)  # only the proximity term held it
                continue
            active = model.active(tangent)
            best: tuple[float, _Point, ActiveSet | None] | None = None
            step = tangent.step
            for corrections in range(_MAX_CORRECTIONS + 1):
                trial = self.evaluate(point.x + step, memory.feasibility)
                if trial is None:
                    break
                ratio = gain(trial.view.value, trial.view.violation) / predicted
                if best is not None and ratio <= best[0]:
                    break
                slow = best is not None and 0.5 - ratio > 0.4 * (0.5 - best[0])
                best = ratio, trial, None
                if slow or not _HOPELESS < ratio < 0.25 or corrections == _MAX_CORRECTIONS:
                    break
                followed = follow(active, trial.view)
                best = ratio, trial, followed
                parts = model.corrected(
                    trial.x - point.x, trial.view, followed, active, 0.2 * predicted
                )
                bent = model.solve(whiten, memory.expected, penalty, parts)
                if bent is None or gain(bent.level, bent.violation) < 0.1 * predicted:
                    break
                step = bent.step
            ratio = -np.inf if best is None else best[0]
            if best is not None and ratio > _SERIOUS:
                factor = 0.33 if ratio > _GOOD else 1 if ratio > _FAIR else 2
                if ratio > _GOOD and corrections:
                    factor = 0.5
                memory.tau = max(memory.tau * factor, _TAU_MIN)
                memory.penalty = _next_penalty(memory.penalty, tangent, size)
                return best[1], active, best[2] or follow(active, best[1].view)
            if (status := self.report(point, serious=False, tau=memory.tau)) is not None:
                return status
            # Below the curvature along the step, a rise of tau would change nothing.
            coordinates = np.linalg.solve(metric.basis, tangent.step) ** 2
            along = coordinates @ metric.curvatures / max(coordinates.sum(), 1e-300)
            memory.tau = (memory.tau + 0.25 * along) * (4 if ratio > -10 else 8)
            failed = True
        return Status.CRITICAL


def _in_phase(x: Array, true: Evaluation, feasibility: bool) -> _Point:
    if not feasibility:
        return _Point(x, true, true)
    # The floor makes the last step the shortest one that meets the constraints.
    floor = Plane(true.limit - FEASIBLE, np.zeros(len(x)))
    return _Point(x, true, Evaluation([*true.constraints, floor], guards=true.guards))


def _refined_tangent(
    model: WorkingModel,
    whiten: Array,
    memory: _Memory,
    penalty: float,
    gain: Callable[[float, float], float],
) -> Tangent | None:
    """Solve the tangent program, adding cuts until the convex models agree with it."""
    for rounds in range(_CUT_ROUNDS + 1):
        tangent = model.solve(whiten, memory.expected, penalty)
        if tangent is None or not (predicted := gain(tangent.level, tangent.violation)) > 0:
            break
        memory.expected = predicted
        if rounds == _CUT_ROUNDS or not model.refine(tangent, _CUT_SLACK * predicted, penalty):
            break
    return tangent


def _next_penalty(penalty: float, tangent: Tangent, size: float) -> float:
    """Keep the penalty above the multipliers, which makes it exact, but not far above."""
    if tangent.violation > FEASIBLE:
        return min(3 * penalty, _MAX_PENALTY)
    needed = 2 * tangent.constraint_weights.sum() / size + 0.1
    return min(max(needed, (penalty + needed) / 2), _MAX_PENALTY)
