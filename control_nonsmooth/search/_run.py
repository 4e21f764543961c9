"""One start on its way: its record, and the unit of work that a worker does on it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..optimize._bundle import minimize
from ..optimize._outcome import Outcome, Solver, Status, Step, Stopping, rank
from ..systems._threads import quiet_single_thread
from ._lower_abscissa import lower_abscissa
from ._nyquist_start import find_stable

_CLEARLY_BETTER = 0.8


@dataclass(frozen=True)
class Run:
    """The state of one start. `fun` is infinite until its loop is stable."""

    start: str
    x: Array
    fun: float = np.inf
    violation: float = np.inf
    status: Status | None = None
    """None while the run can go on."""
    criticality: float = np.nan
    nit: int = 0
    nfev: int = 0
    history: tuple[Step, ...] = ()
    memory: Any = None
    instability: float = np.inf
    """For a run that found no stable loop, how far from one it ended."""
    draw: Callable[..., Run] | None = None
    """Until the run has begun, what gives it its first point from the design and the run."""
    is_direct: bool = False
    """Whether it goes for the hard requirements at once, however bad the soft ones are."""

    @property
    def rank(self) -> tuple[float, float, float]:
        return *rank(self.fun, self.violation), self.instability


class Strategy(Protocol):
    """What a synthesis function does with a start. It must pickle, for workers."""

    def __call__(self, design: Design, run: Run, stop: Stopping) -> Run:
        """Return `run` after at most `stop.max_iter` more steps; its history is kept elsewhere."""
        ...


@dataclass(frozen=True)
class MeetRequirements:
    """Stabilize the loop if need be, then hand the design's problem to a solver.

    A `hasty` first attempt at stability is short, and pauses the run if it fails: by then
    another start is often stable, and this one can be dropped.
    """

    solver: Solver
    hasty: bool = False

    def __call__(self, design: Design, run: Run, stop: Stopping) -> Run:
        problem, is_new = design.problem(), not run.nfev
        if is_new:
            run = self._softened(design, _or_known(design, run, stop), stop)
        outcome = self.solver(problem, run.x, stop, run.memory)
        if outcome.status is Status.OUTSIDE or (is_new and _is_too_slow(design, outcome)):
            is_short = self.hasty and is_new and outcome.status is Status.OUTSIDE
            steps = design.policy.short_run if is_short else design.policy.max_iter
            entry = enter_stable_region(design, run.x, stop, steps)
            run = replace(run, x=entry.x, nfev=run.nfev + entry.nfev, instability=entry.fun)
            run = self._softened(design, run, stop)
            outcome = self.solver(problem, run.x, stop)
            if outcome.status is Status.OUTSIDE:
                goes_on = is_short and entry.status is Status.MAX_ITER
                status = entry.status if goes_on or entry.status.is_abort else outcome.status
                return replace(run, status=status)
        return after(run, outcome)

    def _softened(self, design: Design, run: Run, stop: Stopping) -> Run:
        """Let a start that is far off in every respect first treat all its requirements as soft.

        On their own, hard requirements such as margins lead to a loop that does nothing, and
        from there no step can help the soft ones.
        """
        if run.is_direct or not any(item.hard for item in design.requirements):
            return run
        policy, here = design.policy, design.evaluate(run.x)
        if here is None or min(here.violation, here.value - 1) < policy.far_from_goals:
            return run
        soft = design.requiring([replace(item, hard=False) for item in design.requirements])
        rough = Stopping(policy.screening_tol, policy.long_run, 1.0, _null_steps(stop))
        outcome = minimize(soft.problem(), run.x, rough)
        return replace(run, x=outcome.x, nfev=run.nfev + outcome.nfev)


def _or_known(design: Design, run: Run, stop: Stopping) -> Run:
    """Move a stable start to a controller that is known to work, if that is clearly better.

    Between a low gain and the running loop's, data may hold a band that no step can cross.
    """
    guesses = (x for model in design.models for x in model.guesses(design.unknowns, [run.x]))
    if run.start != "given" or run.is_direct or not stop.max_iter:
        return run
    if (x := next(guesses, None)) is None or (here := design.evaluate(run.x)) is None:
        return run
    if (there := design.evaluate(x)) is None:
        return run
    far, near = (max(one.value, one.violation and 1 + one.violation) for one in (here, there))
    return replace(run, x=x) if near < _CLEARLY_BETTER * far else run


def _null_steps(stop: Stopping) -> Callable[[Step], Status | None]:
    """Return a watch for steps that prepare a run: they are not steps of the design."""
    return lambda step: stop.watch(Step(step.x, np.inf, np.inf, serious=False))


def after(run: Run, outcome: Outcome) -> Run:
    """Return the run with an outcome added."""
    return replace(
        run,
        x=outcome.x,
        fun=outcome.fun,
        violation=outcome.violation,
        status=outcome.status,
        criticality=outcome.criticality,
        nit=run.nit + outcome.nit,
        nfev=run.nfev + outcome.nfev,
        memory=outcome.memory,
    )


def enter_stable_region(design: Design, x: Array, stop: Stopping, steps: int) -> Outcome:
    """Look for a stable loop near x. The outcome's `fun` says how unstable its best one is."""
    if not design.has_poles:
        return find_stable(design, x, stop)
    decay = max(model.min_decay for model in design.pole_models)
    margin = 1e-2 * design.slowest_rate
    inner = Stopping(design.policy.screening_tol, steps, -1.01 * decay - margin, _null_steps(stop))
    return lower_abscissa(design, x, inner, enough=-1.001 * decay - 1e-4 * margin)


def _is_too_slow(design: Design, outcome: Outcome) -> bool:
    """Whether the solver failed on min_decay, where colliding poles may be to blame."""
    has_decay = any(model.min_decay for model in design.pole_models)
    return has_decay and rank(outcome.fun, outcome.violation)[0] > 0 and not outcome.status.is_abort


def advance(
    strategy: Strategy,
    design: Design,
    run: Run,
    stop: Stopping,
    deadline: float,
    watch: Callable[[Step], Status | None] | None = None,
) -> Run:
    """Apply a strategy under the call's deadline. Ctrl-C keeps the best step so far."""
    steps: list[Step] = []

    def record(step: Step) -> Status | None:
        if step.fun < np.inf:
            steps.append(step)
        status = watch(step) if watch is not None else None
        return status or (Status.MAX_TIME if time.time() >= deadline else None)

    try:
        with quiet_single_thread():
            if run.draw is not None:
                if time.time() >= deadline:
                    return replace(run, status=Status.MAX_TIME)
                if (run := run.draw(design, run)).status is not None:
                    return run
            run = strategy(design, run, replace(stop, watch=record))
    except KeyboardInterrupt:
        best = min(steps, key=lambda step: rank(step.fun, step.violation), default=None)
        if best is not None and rank(best.fun, best.violation) < run.rank[:2]:
            run = replace(run, x=best.x, fun=best.fun, violation=best.violation)
        run = replace(run, status=Status.INTERRUPTED, nit=run.nit + sum(s.serious for s in steps))
    return replace(run, history=tuple(steps))
