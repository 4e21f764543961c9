"""The default solver: a second-order proximal bundle method.

At each iterate the working model holds a plane for every near-active branch of every maximum,
and the planes that shaped the last step, followed to the new point. A step solves ::

    minimize  model(step) + penalty * violation(step) + step @ (trust H + tau M) @ step / 2

where H is the curvature of the Lagrangian and M measures how much a step changes the problem
(see `_metric`). Then:

1. Cuts from the convex models refine the planes until they predict the step well. That costs
   no evaluation.
2. If the step disappoints, it has typically left a curved valley. Up to a few corrections, from
   the pieces at the trial point and in the same metric, bring it back.
3. If it still fails, it is a null step and `tau` rises. After a good step `tau` falls, and
   `trust` falls too if the step shows that making H convex has overstated the curvature.
4. Every few steps of slow, steady progress, a leap extrapolates them (see `_trail`).

An infeasible start first minimizes its violation. From there the penalty follows the
multipliers, so that it is exact, and the result is the best feasible point.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._typing import Array
from . import _trail
from ._metric import Metric, known_curvature, proximity_matrix, secant_update
from ._outcome import FEASIBLE, Outcome, Status, Step, Stopping, rank
from ._problem import Evaluation, Plane, Problem
from ._tangent import Tangent, whitener
from ._working_model import ActiveSet, WorkingModel, follow

_CUT_ROUNDS = 6
_CUT_SLACK = 0.5  # share of the predicted decrease that the convex model may take back
_MAX_NULL_STEPS = 14
_MAX_CORRECTIONS = 4
# Ratios of the true to the predicted decrease. An exact quadratic model achieves 1/2.
_HOPELESS, _SERIOUS, _FAIR, _GOOD, _TOO_GOOD = -1000.0, 0.01, 0.25, 0.45, 0.75
_TAU_MIN, _TRUST_MIN = 1e-10, 1e-3
_MAX_LEAPS, _MAX_STRIDE = 3, 64
_WINDOW = 8  # steps over which progress is judged
_MAX_RESTORATION_STEPS = 20
_MAX_PENALTY = 1e8
_AT_REST = Status.CRITICAL, Status.STUCK, Status.NO_DESCENT
_STALE = 0.1  # a path this long, by the proximity matrix, may have changed that matrix
_NEARLY = 30.0  # tolerances of predicted decrease, within which a blocked point counts as critical


@dataclass
class _Memory:
    """What the method has learnt along the way. It can be pickled."""

    x: Array
    feasibility: bool
    """Whether the aim is still to meet the constraints."""
    tau: float = 1.0
    trust: float = 1.0
    penalty: float = 10.0
    """In units of the objective's size."""
    expected: float = np.nan
    active: ActiveSet = field(default_factory=dict)
    arrival: ActiveSet = field(default_factory=dict)
    """The `active` pieces as they were before they were followed to `x`."""
    secant: Array | None = None
    learning: frozenset[int] = frozenset()
    """The terms that were found not to know their curvature, which `secant` estimates."""
    proximity: Array | None = None
    travelled: float = 0.0
    """The length of the path since `proximity` was computed."""
    merits: list[float] = field(default_factory=list)
    trail: tuple[tuple[Array, float], ...] = ()
    """The iterates since the last leap, with their merits."""
    stride: float = 1.0
    """How far the next leap goes, in lengths of the trail."""
    paused: tuple[Problem, _Point] | None = None
    """The evaluation at `x`, which saves time and changes nothing. Pickles leave it out."""

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"paused": None}


@dataclass(slots=True)
class _Point:
    """An evaluation, and the `view` of it that the present phase works on."""

    x: Array
    true: Evaluation
    view: Evaluation


@dataclass(frozen=True)
class _Trial:
    """A trial point, with the pieces that shaped the step from `origin` to it."""

    point: _Point
    origin: Array
    active: ActiveSet
    ratio: float

    @cached_property
    def followed(self) -> ActiveSet:
        return follow(self.active, self.point.view)


@dataclass(slots=True)
class _Merit:
    """The exact penalty function, relative to the iterate."""

    here: Evaluation
    penalty: float

    def fall(self, value: float, violation: float) -> float:
        return self.here.value - value + self.penalty * (self.here.violation - violation)

    def predicted(self, tangent: Tangent) -> float:
        return self.fall(tangent.level, tangent.violation)


def minimize(problem: Problem, x: Array, stop: Stopping, memory: _Memory | None = None) -> Outcome:
    """Minimize from `x`, or from where the run that left `memory` stopped."""
    search = _Search(problem, stop)
    start = search.evaluate(x, feasibility=False) if memory is None else search.recall(memory)
    if start is None:
        return Outcome(x, np.inf, np.inf, Status.OUTSIDE, np.nan, 0, search.nfev)
    if memory is None:
        memory = _Memory(x, feasibility=start.true.violation > FEASIBLE)
        status = search.report(start, serious=True, tau=memory.tau)
    else:
        memory, status = replace(memory, merits=list(memory.merits), paused=None), None
        # Retracing the last step makes a new evaluation round exactly as the paused one does.
        memory.active = follow(memory.arrival, start.view)
        search.consider(start)
    if status is None and memory.feasibility:
        status, start = search.descend(start, memory, stop.max_iter)
        if status is Status.TARGET:
            memory, status = _Memory(start.x, feasibility=False), None
    if status is None:
        status, end = search.descend(start, memory, stop.max_iter - search.nit)
        if status is Status.MAX_ITER and memory.arrival and end.true.violation <= FEASIBLE:
            memory.paused = problem, end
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
        x = np.minimum(np.maximum(x, self.problem.lower), self.problem.upper)
        self.nfev += 1
        true = self.problem.evaluate(x)
        if true is None or not math.isfinite(true.value + true.violation):
            return None
        return _in_phase(x, true, feasibility)

    def recall(self, memory: _Memory) -> _Point | None:
        """Return the point where a run paused. It counts as an evaluation, as on a worker."""
        if memory.paused is None or memory.paused[0].evaluate != self.problem.evaluate:
            return self.evaluate(memory.x, memory.feasibility)
        self.nfev += 1
        return memory.paused[1]

    def consider(self, point: _Point) -> None:
        new, old = point.true, (self.best or point).true
        if rank(new.value, new.violation) <= rank(old.value, old.violation):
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
        for count in range(max(max_iter, 0) + 1):
            if point.view.value <= target and point.view.violation <= FEASIBLE:
                return Status.TARGET, point
            size = abs(point.view.value) + (1.0 if memory.feasibility else self.problem.unit)
            if not (len(point.x) and size > 0):
                return Status.CRITICAL, point
            recent = memory.merits[-_WINDOW - 1 :]
            if (
                len(recent) > _WINDOW
                and max(recent) - min(recent) < _WINDOW * self._tol(memory) * size
            ):
                return Status.STALLED, point
            if count >= max_iter:
                break
            if memory.proximity is None or not memory.travelled < _STALE:
                memory.proximity = proximity_matrix(point.view, point.x, self.problem.scale)
                memory.travelled = 0.0
            proximity = size * memory.proximity
            if not memory.active:
                memory.active = self._first_multipliers(point, proximity, memory, size)
            known, unknown = known_curvature(point.view, memory.active, len(point.x))
            memory.learning = memory.learning.union(unknown)
            secant = memory.secant if unknown else None
            try:
                metric = Metric.of(proximity, known if secant is None else known + secant)
            except np.linalg.LinAlgError:  # the derivatives have overflowed
                return Status.STUCK, point
            leap = self._leap(point, memory, metric, size)
            found = leap or self._serious_step(point, memory, metric, size)
            if isinstance(found, Status):
                if found in _AT_REST and secant is not None and len(recent) > _WINDOW:
                    # Curvature learnt at a kink can hide a way down: forget it, and look again.
                    memory.secant, memory.tau, memory.merits = None, min(memory.tau, 1.0), []
                    continue
                return found, point
            moved = found.point.x - point.x
            memory.travelled += math.sqrt(abs(moved.dot(proximity).dot(moved)) / size)
            point, memory.x = found.point, found.point.x
            memory.arrival, memory.active = found.active, found.followed
            if leap is None and (learners := [k for k in found.followed if k in memory.learning]):
                changes = [found.followed[k].gradient - found.active[k].gradient for k in learners]
                memory.secant = secant_update(
                    np.zeros_like(known) if memory.secant is None else memory.secant,
                    *(point.x - found.origin, np.sum(changes, axis=0), proximity),
                )
            memory.merits.append(point.view.value + size * point.view.violation)
            memory.trail += ((point.x, memory.merits[-1]),)
            self.nit += 1
            if (status := self.report(point, serious=True, tau=memory.tau)) is not None:
                return status, point
        return Status.MAX_ITER, point

    def _tol(self, memory: _Memory) -> float:
        """However rough the objective may be, the constraints must end up met."""
        return min(self.stop.tol, 10 * FEASIBLE) if memory.feasibility else self.stop.tol

    def _first_multipliers(
        self, point: _Point, proximity: Array, memory: _Memory, size: float
    ) -> ActiveSet:
        """Guess what is active at a start: without curvature, no step may fit a narrow valley."""
        model = WorkingModel(self.problem, point.x, point.view)
        # A short step, so that only what is nearly active now gets a multiplier.
        tangent = model.solve(whitener(100 * proximity), 0.01 * size, memory.penalty * size)
        return {} if tangent is None else model.active(tangent)

    def _leap(self, point: _Point, memory: _Memory, metric: Metric, size: float) -> _Trial | None:
        """Every few steps, extrapolate them for as long as that lowers the merit."""
        if len(memory.trail) < _trail.LENGTH or memory.feasibility:
            return None
        trend, memory.trail = _trail.trend(memory.trail, size), memory.trail[-1:]
        if trend is None:
            return None
        merit, best, fallen = _Merit(point.view, memory.penalty * size), None, 0.0
        for _ in range(_MAX_LEAPS):
            step, hoped = trend.step(memory.stride), min(2 * memory.stride * trend.fall, size)
            trial = self._corrected(point, step, memory.active, hoped, metric, memory, merit)
            if trial is None or trial.ratio <= max(_SERIOUS, fallen / hoped):
                memory.stride = max(memory.stride / 2, 0.5)
                break
            best, fallen, memory.trail = trial, trial.ratio * hoped, ()
            if trial.ratio < _FAIR / 2:
                break
            memory.stride = min(2 * memory.stride, _MAX_STRIDE)
        return best

    def _serious_step(
        self, point: _Point, memory: _Memory, metric: Metric, size: float
    ) -> Status | _Trial:
        """Take null steps until one is good enough, and return that one."""
        model = WorkingModel(self.problem, point.x, point.view, memory.active)
        failed, is_blocked, hoped = False, False, 0.0
        if not memory.expected > 0:
            memory.expected = 0.1 * size
        for _ in range(_MAX_NULL_STEPS):
            tangent, merit = _steered_tangent(model, metric, memory, size)
            if tangent is None:
                memory.tau, failed = 4 * memory.tau, True
                continue
            self.criticality = max(merit.predicted(tangent), 0.0)
            if self.criticality <= (0.3 if failed else 0.03) * self._tol(memory) * size:
                # Any point looks critical once tau has grown enough.
                if is_blocked and hoped > _NEARLY * self._tol(memory) * size:
                    return Status.STUCK
                if failed or memory.tau <= 1e-6:
                    return Status.CRITICAL
                memory.tau = max(memory.tau / 100, _TAU_MIN)  # only the proximity term held it
                continue
            trial = self._corrected(
                point, tangent.step, model.active(tangent), self.criticality, metric, memory, merit
            )
            if trial is not None and trial.ratio > _SERIOUS:
                _adapt(memory, trial.ratio, corrected=trial.origin is not point.x)
                memory.penalty = _next_penalty(memory.penalty, tangent, size)
                return trial
            if (status := self.report(point, serious=False, tau=memory.tau)) is not None:
                return status
            is_blocked, hoped = trial is None, max(hoped, self.criticality)
            # Below the curvature along the step, a rise of tau would change nothing.
            tau = memory.tau + memory.trust * metric.curvature_along(tangent.step) / 4
            memory.tau = tau * (4 if trial is not None and trial.ratio > -10 else 8)
            memory.trust, failed = min(4 * memory.trust, 1.0), True
        return Status.NO_DESCENT

    def _corrected(
        self,
        point: _Point,
        step: Array,
        active: ActiveSet,
        predicted: float,
        metric: Metric,
        memory: _Memory,
        merit: _Merit,
    ) -> _Trial | None:
        """Try the step, and correct it for as long as that is needed and helps quickly."""
        best: _Trial | None = None
        for corrections in range(_MAX_CORRECTIONS + 1):
            reached = self.evaluate(point.x + step, memory.feasibility)
            if reached is None or _overshoots(merit.here, reached.view):
                break
            ratio = merit.fall(reached.view.value, reached.view.violation) / predicted
            before: float = -np.inf if best is None else best.ratio
            if ratio <= before:
                break
            best = _Trial(reached, point.x, active, ratio)
            is_slow = 0.5 - ratio > 0.6 * (0.5 - before)
            if is_slow or not _HOPELESS < ratio < _FAIR or corrections == _MAX_CORRECTIONS:
                break
            point = reached
            model = WorkingModel(self.problem, point.x, point.view, best.followed)
            whiten = metric.whitener(2 * memory.tau, memory.trust)
            correction = model.solve(whiten, memory.expected, merit.penalty)
            if correction is None or merit.predicted(correction) < 0.1 * predicted:
                break
            step, active = correction.step, model.active(correction)
        return best


def _overshoots(here: Evaluation, there: Evaluation) -> bool:
    """Whether a step went far past a guard, whose linear model had not seen that coming."""
    pairs = zip(here.guards, there.guards, strict=True)
    return any(after.value > max(before.value, 1.0) for before, after in pairs)


def _adapt(memory: _Memory, ratio: float, corrected: bool) -> None:
    """Adapt the metric to how well a serious step was predicted."""
    factor = 2 if ratio < _FAIR else 1 if ratio < _GOOD else 1 / 3 if corrected else 1 / 4
    memory.tau = max(memory.tau * factor, _TAU_MIN)
    if ratio > _TOO_GOOD and not corrected:
        memory.trust = max(memory.trust / 2, _TRUST_MIN)
    elif ratio < _GOOD:
        memory.trust = min(2 * memory.trust, 1.0)


def _in_phase(x: Array, true: Evaluation, feasibility: bool) -> _Point:
    if not feasibility:
        return _Point(x, true, true)
    # The floor makes the last step the shortest one that meets the constraints.
    floor = Plane(true.limit - FEASIBLE, np.zeros(len(x)))
    return _Point(x, true, Evaluation([*true.constraints, floor], guards=true.guards))


def _steered_tangent(
    model: WorkingModel, metric: Metric, memory: _Memory, size: float
) -> tuple[Tangent | None, _Merit]:
    """Raise the penalty until the step does not trade feasibility for a lower objective."""
    while True:
        merit = _Merit(model.here, memory.penalty * size)
        tangent = _refined_tangent(model, metric, memory, merit)
        if tangent is None or memory.penalty >= _MAX_PENALTY:
            return tangent, merit
        is_worse = tangent.violation > max(model.here.violation, FEASIBLE)
        if not (is_worse and tangent.constraint_weights.sum() > 0.9 * merit.penalty):
            return tangent, merit
        memory.penalty *= 4


def _refined_tangent(
    model: WorkingModel, metric: Metric, memory: _Memory, merit: _Merit
) -> Tangent | None:
    """Solve the tangent program, adding cuts until the convex models agree with it."""
    whiten = metric.whitener(memory.tau, memory.trust)
    for rounds in range(_CUT_ROUNDS + 1):
        tangent = model.solve(whiten, memory.expected, merit.penalty)
        if tangent is None or not (predicted := merit.predicted(tangent)) > 0:
            break
        memory.expected, slack = predicted, _CUT_SLACK * predicted
        if rounds == _CUT_ROUNDS or not model.refine(tangent, slack, merit.penalty):
            break
    return tangent


def _next_penalty(penalty: float, tangent: Tangent, size: float) -> float:
    """Keep the penalty above the multipliers, which makes it exact, but not far above."""
    needed = 2 * sum(tangent.constraint_weights.tolist()) / size + 1e-3
    return min(max(needed, (penalty + needed) / 2), _MAX_PENALTY)
