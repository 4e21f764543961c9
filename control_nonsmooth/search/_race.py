"""Race the starts in rounds, on one core or on many, and verify the winner."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..design._design import Design, Verification
from ..design._options import Options
from ..design._strictly_met import strictly_met
from ..optimize._outcome import FEASIBLE, Status, Step, Stopping, rank
from ._run import Run, Strategy, advance
from ._schedule import GLOBAL, Schedule
from ._workers import Workers, open_workers
from .starts._portfolio import OPENING, SHAKEN, next_start, shaken_start

_MAX_REFINEMENTS = 12
_AT_REST = Status.CRITICAL, Status.STALLED, Status.STUCK, Status.NO_DESCENT, Status.OUTPACED
_FINISHED = *_AT_REST, Status.SLOW, Status.MAX_ITER
_SAME_CLAIM = 1e-3
_TIE = 1e-6  # relative difference below which the smaller controller wins


class Observer(Protocol):
    """Who is told how a race is going."""

    is_muted: bool
    """While set, the steps belong to an auxiliary problem."""

    def watch(self, start: int, step: Step) -> Status | None:
        """See one step of a start, and perhaps end the race."""

    def update(self, runs: Sequence[Run], schedule: Schedule) -> None:
        """See the runs after a round."""


@dataclass(frozen=True)
class Finish:
    """The end of a race. `verification` is None if no loop was stable."""

    design: Design
    runs: Sequence[Run]
    winner: Run
    status: Status
    verification: Verification | None = None
    is_contested: bool = False
    """Whether the starts ended so far apart that further ones might well do better."""

    @property
    def lower_bound(self) -> float:
        """The design's bound, unless the winner disproves it."""
        bound = self.design.lower_bound
        return 0.0 if self.winner.fun < bound * (1 - _TIE) else min(bound, self.winner.fun)


class Race:
    """All the starts of one call. `seeds` go first, and reaching `target` ends it."""

    def __init__(
        self,
        design: Design,
        strategy: Strategy,
        schedule: Schedule,
        options: Options,
        progress: Observer,
        target: float,
        seeds: Sequence[Run] = (),
    ) -> None:
        self.design, self.strategy, self.schedule = design, strategy, schedule
        self.options, self.progress, self.target = options, progress, target
        self.runs = list(seeds)
        self.ending: Status | None = None
        self._enough = max(target, schedule.bound * (1 + GLOBAL)) if schedule.bound else target

    def open(self) -> float:
        """Run only the starts that draw no random numbers, and return their best feasible value."""
        self._heats(OPENING)
        return self._best_value()

    def run(self) -> Finish:
        """Run the starts; the winner's value is the solver's own."""
        self._heats()
        leader = self._standings()[0]
        is_rough = self.schedule.heat_tol > self.schedule.tol and self.ending is None
        needs_polish = is_rough and self.runs[leader].status in _AT_REST
        if self.ending is Status.TARGET and self.runs[leader].fun > self.target:  # but the bound
            self._end_runs(Status.OUTPACED)
            self.ending, needs_polish, leader = None, True, self._standings()[0]
        try:
            if needs_polish:
                self._run_alone(leader, self.runs[leader])
        except KeyboardInterrupt:
            self.ending = Status.INTERRUPTED
        if self.ending is Status.INTERRUPTED and all(run.fun == np.inf for run in self.runs):
            raise KeyboardInterrupt  # there is nothing to give back
        self._end_runs(self.ending)
        return self._finish(self._standings()[0], None)

    def verified(self) -> Finish:
        """Run the starts, and return the best one that verification bears out."""
        unverified = self.run()
        try:
            best = self._best_verified()
        except KeyboardInterrupt:  # a result must be verified, so only a second Ctrl-C ends this
            self.ending = Status.INTERRUPTED
            self._end_runs(self.ending)
            best = self._best_verified()
        return unverified if best is None else self._finish(*best)

    def _heats(self, most: float = np.inf) -> None:
        """Advance the runs, and begin up to `most` in all, until the schedule wants no more."""
        try:
            with open_workers(self.options.n_jobs) as workers:
                while self.ending is None and (live := self._fill(most)):
                    # A shake comes last, and of the leader, so it is as good as a polish.
                    is_last = self.runs[live[0]].start == SHAKEN
                    tol = self.schedule.tol if is_last else self.schedule.heat_tol
                    rival = self._best_value() if self.schedule.starts is None else np.inf
                    self._round(live, workers, tol, self._enough, rival)
                    self._judge(range(len(self.runs)))
        except KeyboardInterrupt:
            self.ending = Status.INTERRUPTED

    def _best_value(self) -> float:
        return min((run.fun for run in self.runs if run.rank[0] == 0), default=np.inf)

    def _end_runs(self, status: Status | None) -> None:
        """End the runs that are under way, and forget those that have not begun."""
        begun = [run for run in self.runs if run.draw is None and (run.status or run.nfev)]
        self.runs = [replace(run, status=run.status or status) for run in begun]

    def _best_verified(self) -> tuple[int, Verification] | None:
        best: tuple[int, Verification] | None = None
        settled: list[tuple[float, float]] = []
        for index in self._standings():
            claim = self.runs[index].rank[:2]
            if claim[1] == np.inf or (best is not None and claim >= self.runs[best[0]].rank[:2]):
                break
            # Starts that found one optimum overlook the same peaks, and would end alike.
            if any(np.allclose(claim, other, rtol=_SAME_CLAIM, atol=0) for other in settled):
                continue
            if (found := self._settle(index)) is not None:
                settled.append(claim)
                if best is None or self.runs[index].rank < self.runs[best[0]].rank:
                    best = index, found
        return best

    def _settle(self, index: int) -> Verification | None:
        """Verify a run. While that finds what the solver overlooked, add it and go on."""
        best: tuple[Run, Verification] | None = None
        for _ in range(_MAX_REFINEMENTS):
            run = self.runs[index]
            found = self.design.verify(run.x)
            if found is None or not np.isfinite(found.value):
                break
            x = run.x
            if self.options.max_iter != 0:
                x, found = strictly_met(self.design, x, found)
            checked = replace(run, x=x, fun=found.value, violation=found.violation)
            if best is None or checked.rank <= best[0].rank:
                best = checked, found
            confirmed = found.value <= run.fun + 10 * self.schedule.tol * abs(run.fun) and (
                found.violation <= max(run.violation * 1.001, FEASIBLE)
            )
            if confirmed or (self.ending is not None and self.ending.is_abort):
                break
            if found.value <= self.target and found.violation <= FEASIBLE:
                break
            self.design, self.ending = self.design.refined(x, found), None
            self._run_alone(index, replace(checked, memory=None))
        latest = self.runs[index]
        if best is None:
            self.runs[index] = replace(latest, fun=np.inf, violation=np.inf, status=Status.OUTSIDE)
            return None
        run = best[0]
        self.runs[index] = replace(latest, x=run.x, fun=run.fun, violation=run.violation)
        return best[1]

    def _run_alone(self, index: int, run: Run) -> None:
        """Take one run to its end, at the full tolerance."""
        self.runs[index] = replace(run, status=None)
        while self.runs[index].status is None:
            self._round([index], None, self.schedule.tol, self.target)
            self._judge([index], alone=True)

    def _finish(self, index: int, verification: Verification | None) -> Finish:
        winner = self.runs[index]
        status = self.ending or winner.status
        assert status is not None
        if status is Status.OUTPACED:  # a tie, or the leader failed verification
            status = Status.SLOW
        if status in _FINISHED and self.schedule.is_global(winner):
            status = Status.GLOBAL
        is_contested = self.ending is None and self.schedule.disagree(self.runs, winner)
        return Finish(self.design, self.runs, winner, status, verification, is_contested)

    def _standings(self) -> list[int]:
        order = sorted(range(len(self.runs)), key=lambda index: self.runs[index].rank)
        violation, value, _ = self.runs[order[0]].rank
        if value == np.inf:
            return order
        level = violation, value + _TIE * abs(value)
        tied = [index for index in order if self.runs[index].rank[:2] <= level]
        tied.sort(key=lambda index: float(np.linalg.norm(self.runs[index].x / self.design.scale)))
        return tied + order[len(tied) :]

    def _fill(self, most: float) -> list[int]:
        """Begin new starts where there is room, and return the runs that go on."""
        while len(self.runs) < most and self.schedule.has_room(self.runs):
            if self.runs and time.time() >= self.options.deadline:
                self.ending = None if self.schedule.ready(self.runs) else Status.MAX_TIME
                break
            is_counted = self.schedule.starts is not None
            self.runs.append(next_start(self.design, self.options.rng, self.runs, is_counted))
        if len(self.runs) < most and self.ending is None and self.schedule.wants_shake(self.runs):
            self.runs.append(shaken_start(self.design, self.options.rng))
        return self.schedule.ready(self.runs)

    def _round(
        self,
        live: Sequence[int],
        workers: Workers | None,
        tol: float,
        target: float,
        rival: float = np.inf,
    ) -> None:
        """Advance some runs by a leg. What comes after a run that ends the race is void."""
        jobs = [
            partial(
                advance,
                *(self.strategy, self.design, replace(self._briefed(index), rival=rival)),
                Stopping(tol, self.schedule.leg(index, self.runs), target),
                self.options.deadline,
            )
            for index in live
        ]
        remote = None
        if workers is not None and len(live) > 1:
            remote = workers(jobs)
        for position, index in enumerate(live):
            watch = partial(self.progress.watch, index)
            run = jobs[position](watch) if remote is None else _replayed(remote[position], watch)
            if run.status is Status.MAX_ITER:
                run = replace(run, status=None)
            self.runs[index] = replace(run, history=self.runs[index].history + run.history)
            if run.status is not None and (run.status.is_abort or run.status is Status.TARGET):
                self.ending = run.status
                if remote is None or run.status is not Status.MAX_TIME:
                    break

    def _briefed(self, index: int) -> Run:
        """Return what a worker needs of a run: no history, and a point to derive it from."""
        run = replace(self.runs[index], history=())
        if run.draw is None:
            return run
        leader = min(self.runs[:index], key=lambda other: other.rank)
        return replace(
            run, draw=partial(run.draw, leader=leader.x if leader.fun < np.inf else None)
        )

    def _judge(self, live: Sequence[int], alone: bool = False) -> None:
        if self.ending is not None:
            return
        runs = list(self.runs)
        if alone:
            runs = [replace(run, fun=np.inf, violation=np.inf) for run in runs]
            runs[live[0]] = self.runs[live[0]]
        for index in live:
            if runs[index].status is None and runs[index].nfev:
                self.runs[index] = replace(runs[index], status=self.schedule.verdict(index, runs))
        self.progress.update(self.runs, self.schedule)


def _replayed(run: Run, watch: Any) -> Run:
    """Show a worker's steps to the watch, and cut the run short where the watch stops it."""
    for count, step in enumerate(run.history, 1):
        try:
            status = watch(step)
        except KeyboardInterrupt:
            status = Status.INTERRUPTED
        if status is not None:
            history = run.history[:count]
            best = min(history, key=lambda step: rank(step.fun, step.violation))
            unseen = sum(step.serious for step in run.history[count:])
            return replace(
                run,
                x=best.x,
                fun=best.fun,
                violation=best.violation,
                status=status,
                nit=run.nit - unseen,
                history=history,
            )
    return run
