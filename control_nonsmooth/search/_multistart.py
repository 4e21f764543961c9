"""Advance several starts in batches of steps, on one core or on many.

The starts are first screened at a rough tolerance. After each batch the `StartRules` drop those
that cannot win, and begin new ones. The best is then polished.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..design._design import Design, Verification
from ..design._options import Options
from ..optimize._outcome import Status, Step, Stopping, rank
from ._result import TIE, SearchResult
from ._run import Run, Strategy, advance
from ._schedule import GLOBAL, StartRules
from ._workers import Workers, open_workers
from .starts._portfolio import OPENING, SHAKEN, next_start, shaken_start

_AT_REST = Status.CRITICAL, Status.STALLED, Status.STUCK, Status.NO_DESCENT, Status.OUTPACED
_FINISHED = *_AT_REST, Status.SLOW, Status.MAX_ITER


class Observer(Protocol):
    """Who is told how a search is going."""

    is_muted: bool
    """While set, the steps belong to an auxiliary problem."""

    def watch(self, start: int, step: Step) -> Status | None:
        """See one step of a start, and perhaps end the search."""

    def update(self, runs: Sequence[Run], rules: StartRules) -> None:
        """See the runs after a batch."""


class Multistart:
    """All the starts of one call. `seeds` go first, and reaching `target` ends it."""

    def __init__(
        self,
        design: Design,
        strategy: Strategy,
        rules: StartRules,
        options: Options,
        progress: Observer,
        target: float,
        seeds: Sequence[Run] = (),
    ) -> None:
        self.design, self.strategy, self.rules = design, strategy, rules
        self.options, self.progress, self.target = options, progress, target
        self.runs = list(seeds)
        self.ending: Status | None = None
        self._enough = max(target, rules.bound * (1 + GLOBAL)) if rules.bound else target

    def open(self) -> float:
        """Run only the starts that draw no random numbers, and return their best feasible value."""
        self._screen(OPENING)
        return min((run.fun for run in self.runs if run.rank[0] == 0), default=np.inf)

    def run(self) -> SearchResult:
        """Run the starts; the winner's value is the solver's own."""
        self._screen()
        leader = self.standings()[0]
        is_rough = self.rules.screening_tol > self.rules.tol and self.ending is None
        needs_polish = is_rough and self.runs[leader].status in _AT_REST
        if self.ending is Status.TARGET and self.runs[leader].fun > self.target:  # at the bound
            self._end_runs(Status.OUTPACED)
            self.ending, needs_polish, leader = None, True, self.standings()[0]
        try:
            if needs_polish:
                self.run_alone(leader, self.runs[leader])
        except KeyboardInterrupt:
            self.ending = Status.INTERRUPTED
        if self.ending is Status.INTERRUPTED and all(run.fun == np.inf for run in self.runs):
            raise KeyboardInterrupt  # there is nothing to give back
        self._end_runs(self.ending)
        return self.result(self.standings()[0], None)

    def end(self, status: Status) -> None:
        """End the search, and all its runs."""
        self.ending = status
        self._end_runs(status)

    def _screen(self, most: float = np.inf) -> None:
        """Advance the runs, and begin up to `most` in all, until the rules want no more."""
        try:
            with open_workers(self.options.n_jobs) as workers:
                while self.ending is None and (live := self._fill(most)):
                    # The shaken best run comes last, so it may as well be polished at once.
                    is_last = self.runs[live[0]].start == SHAKEN
                    tol = self.rules.tol if is_last else self.rules.screening_tol
                    self._advance(live, workers, tol, self._enough)
                    self._judge(range(len(self.runs)))
        except KeyboardInterrupt:
            self.ending = Status.INTERRUPTED

    def _end_runs(self, status: Status | None) -> None:
        """End the runs that are under way, and forget those that have not begun."""
        begun = [run for run in self.runs if run.draw is None and (run.status or run.nfev)]
        self.runs = [replace(run, status=run.status or status) for run in begun]

    def run_alone(self, index: int, run: Run) -> None:
        """Take one run to its end, at the full tolerance."""
        self.runs[index] = replace(run, status=None)
        while self.runs[index].status is None:
            self._advance([index], None, self.rules.tol, self.target)
            self._judge([index], alone=True)

    def result(self, index: int, verification: Verification | None) -> SearchResult:
        winner = self.runs[index]
        status = self.ending or winner.status
        assert status is not None
        if status is Status.OUTPACED:  # a tie, or the leader failed verification
            status = Status.SLOW
        if status in _FINISHED and self.rules.is_global(winner):
            status = Status.GLOBAL
        is_contested = self.ending is None and self.rules.disagree(self.runs, winner)
        return SearchResult(self.design, self.runs, winner, status, verification, is_contested)

    def standings(self) -> list[int]:
        """Return the runs' numbers, the best first. Of equal ones, the smaller controller wins."""
        order = sorted(range(len(self.runs)), key=lambda index: self.runs[index].rank)
        violation, value, _ = self.runs[order[0]].rank
        if value == np.inf:
            return order
        level = violation, value + TIE * abs(value)
        tied = [index for index in order if self.runs[index].rank[:2] <= level]
        tied.sort(key=lambda index: float(np.linalg.norm(self.runs[index].x / self.design.scale)))
        return tied + order[len(tied) :]

    def _fill(self, most: float) -> list[int]:
        """Begin new starts where there is room, and return the runs that go on."""
        while len(self.runs) < most and self.rules.wants_start(self.runs):
            if self.runs and time.time() >= self.options.deadline:
                self.ending = None if self.rules.ready(self.runs) else Status.MAX_TIME
                break
            is_counted = self.rules.starts is not None
            self.runs.append(next_start(self.design, self.options.rng, self.runs, is_counted))
        if len(self.runs) < most and self.ending is None and self.rules.wants_shake(self.runs):
            self.runs.append(shaken_start(self.design, self.options.rng))
        return self.rules.ready(self.runs)

    def _advance(
        self, live: Sequence[int], workers: Workers | None, tol: float, target: float
    ) -> None:
        """Advance some runs by a batch. If one ends the search, the later ones are ignored."""
        jobs = [
            partial(
                advance,
                *(self.strategy, self.design, self._for_worker(index)),
                Stopping(tol, self.rules.batch(self.runs[index], self.runs), target),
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

    def _for_worker(self, index: int) -> Run:
        """Return what a worker needs of a run: no history, and a point to derive it from."""
        run = replace(self.runs[index], history=())
        if run.draw is None:
            return run
        leader = min(self.runs[:index], key=lambda other: other.rank)
        return replace(
            run, draw=partial(run.draw, leader=leader.x if leader.fun < np.inf else None)
        )

    def _judge(self, live: Sequence[int], alone: bool = False) -> None:
        """End the runs that should not go on. A run `alone` is not compared with the others."""
        if self.ending is not None:
            return
        runs = list(self.runs)
        if alone:
            runs = [replace(run, fun=np.inf, violation=np.inf) for run in runs]
            runs[live[0]] = self.runs[live[0]]
        for index in live:
            if runs[index].status is None and runs[index].nfev:
                status = self.rules.reason_to_end(index, runs)
                self.runs[index] = replace(runs[index], status=status)
        self.progress.update(self.runs, self.rules)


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
