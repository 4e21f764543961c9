"""One start on its way: its record, and the unit of work that a worker does on it."""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..optimize._outcome import Outcome, Solver, Status, Step, Stopping, rank
from ..systems._threads import quiet_single_thread
from ._lower_abscissa import lower_abscissa
from ._nyquist_start import find_stable

_HASTY_STEPS, _MAX_STABILIZING_STEPS = 15, 200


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
        problem = design.problem()
        outcome = self.solver(problem, run.x, stop, run.memory)
        if outcome.status is Status.OUTSIDE or (not run.nfev and _is_too_slow(design, outcome)):
            is_short = self.hasty and not run.nfev and outcome.status is Status.OUTSIDE
            steps = _HASTY_STEPS if is_short else _MAX_STABILIZING_STEPS
            entry = enter_stable_region(design, run.x, stop, steps)
            run = replace(run, x=entry.x, nfev=run.nfev + entry.nfev, instability=entry.fun)
            outcome = self.solver(problem, run.x, stop)
            if outcome.status is Status.OUTSIDE:
                goes_on = is_short and entry.status is Status.MAX_ITER
                status = entry.status if goes_on or entry.status.is_abort else outcome.status
                return replace(run, status=status)
        return after(run, outcome)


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
    decay = max(model.min_decay for model in design.state_models)
    margin = 1e-2 * design.slowest_rate
    # Steps towards stability are not steps of the design, so the watch sees only null steps.
    inner = Stopping(
        1e-3,
        steps,
        -1.01 * decay - margin,
        lambda step: stop.watch(Step(step.x, np.inf, np.inf, serious=False)),
    )
    return lower_abscissa(design, x, inner, enough=-1.001 * decay - 1e-4 * margin)


def _is_too_slow(design: Design, outcome: Outcome) -> bool:
    """Whether the solver failed on min_decay, where colliding poles may be to blame."""
    has_decay = any(model.min_decay for model in design.state_models)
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
            run = strategy(design, run, replace(stop, watch=record))
    except KeyboardInterrupt:
        best = min(steps, key=lambda step: rank(step.fun, step.violation), default=None)
        if best is not None and rank(best.fun, best.violation) < run.rank[:2]:
            run = replace(run, x=best.x, fun=best.fun, violation=best.violation)
        run = replace(run, status=Status.INTERRUPTED, nit=run.nit + sum(s.serious for s in steps))
    return replace(run, history=tuple(steps))
