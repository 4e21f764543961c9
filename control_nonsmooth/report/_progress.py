"""Tell the user how a call is going: the progress bar, printed steps and the callback."""

from __future__ import annotations

import collections
import contextlib
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.optimize import OptimizeResult

from ..design._options import Options
from ..diagram._unknowns import Unknowns
from ..optimize._outcome import Status, Step, rank, wants_result
from ..search._run import Run
from ..search._schedule import StartRules

_BAR_DELAY = 2.0  # seconds; a quick call shows nothing
_BAR_INTERVAL = 0.2


class Part(NamedTuple):
    """One of several tunings in a call, with the shares of the bar before it and its own."""

    name: str
    before: float
    share: float


class Progress:
    """The one place that prints. `quantity` names the objective, such as "gamma"."""

    def __init__(
        self, options: Options, unknowns: Unknowns, quantity: str, part: Part | None = None
    ) -> None:
        self.part = part
        self._options, self._unknowns, self._quantity = options, unknowns, quantity
        self._steps: collections.Counter[int] = collections.Counter()
        self._wants_result = options.callback is not None and wants_result(options.callback)
        self._wants_bar = options.display == "auto" and _is_interactive()
        self._bar: Any = None
        self._next_draw = options.started + _BAR_DELAY
        self._best, self._starts, self._done = (np.inf, np.inf), 1, 0.0
        self._stage: tuple[str, float, float] | None = None
        self._aside: tuple[str, float] | None = None
        self.is_muted = False
        """While set, the steps belong to an auxiliary problem, and only the bar shows them."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def begin(self) -> None:
        """Count the steps anew, for another search of the same call."""
        self._steps.clear()

    @contextlib.contextmanager
    def aside(self, stage: str, value: float) -> Iterator[None]:
        """Show a stage with objectives of its own, in whose place `value` is reported."""
        self._aside = stage, value
        if self._options.display == "iter":
            print(f"{stage.capitalize()}:")
        try:
            yield
        finally:
            self._aside = None

    def watch(self, start: int, step: Step) -> Status | None:
        """Report one step of a start."""
        if self._aside is not None:
            step = replace(step, fun=self._aside[1])
        self._best = min(self._best, rank(step.fun, step.violation))
        self._starts = max(self._starts, start + 1)
        self._show_bar()
        if self.is_muted or not step.serious:
            return None
        nit = self._steps[start]
        if self._options.display == "iter":
            if not self._steps:
                print(
                    f"{'start':>5} {'step':>5} {self._quantity:>14} {'violation':>10} criticality"
                )
            print(
                f"{start:5d} {nit:5d} {step.fun:14.7g} {step.violation:10.3g} "
                f"{step.criticality:11.3g}"
            )
        self._steps[start] += 1
        callback = self._options.callback
        if callback is None or nit == 0:
            return None
        try:
            if self._wants_result:
                parameters = self._unknowns.parameters(step.x)
                callback(
                    intermediate_result=OptimizeResult(
                        x=step.x.copy(), fun=step.fun, nit=nit, start=start, parameters=parameters
                    )
                )
            else:
                callback(step.x.copy())
        except StopIteration:
            return Status.CALLBACK
        return None

    def update(self, runs: Sequence[Run], schedule: StartRules) -> None:
        """Move the bar after a batch."""
        if schedule.starts is None:
            self._done = sum(run.nfev for run in runs) / schedule.budget
        else:
            self._done = sum(run.status is not None for run in runs) / schedule.starts
        self._best, self._starts = min(run.rank[:2] for run in runs), len(runs)
        self._show_bar()

    def show_stage(self, stage: str, share: float, value: float = np.inf) -> None:
        """Show a stage of a longer task, and the `share` that is done, in place of one search."""
        self._stage = stage, share, value
        self._show_bar()

    def conclude(self, value: float, message: str, runs: Sequence[Run]) -> None:
        if self._options.display in ("final", "iter"):
            steps = sum(run.nit for run in runs)
            name = f"{self.part.name}: {self._quantity}" if self.part else self._quantity
            print(f"{name} = {value:.7g} from {len(runs)} starts, {steps} steps. {message}")

    def _show_bar(self) -> None:
        if not self._wants_bar or (now := time.time()) < self._next_draw:
            return
        self._next_draw = now + _BAR_INTERVAL
        violation, best = self._best
        state = f"{self._quantity} {best:.6g}" if best < np.inf else "stabilizing"
        if 0 < violation < np.inf:
            state = f"violation {violation:.3g}"
        elapsed = now - self._options.started
        notes = [f"{elapsed:.0f} s", state, f"{self._starts} start{'s' * (self._starts > 1)}"]
        # The budget is only a guide: runs under way go on past it.
        done = self._done / (1 + self._done**4) ** 0.25
        if shown := (self._aside[0], 1.0, self._aside[1]) if self._aside else self._stage:
            stage, done, value = shown
            notes[1:] = [f"{self._quantity} {value:.6g}", stage] if value < np.inf else [stage]
        elif self.is_muted:
            notes.append("at a lower order")
        if self.part is None:
            done = max(done, elapsed / (self._options.max_time or 1))
        else:
            notes.insert(1, self.part.name)
            done = self.part.before + self.part.share * done
        text, percent = ", ".join(notes), min(int(100 * done), 99)
        if self._bar is None:
            # The plain bar needs no widgets, and works in notebooks too.
            from tqdm import tqdm

            layout = "{percentage:3.0f}%|{bar:20}| {desc}"
            self._bar = tqdm(desc=text, total=100, initial=percent, leave=False, bar_format=layout)
        else:
            self._bar.n = percent
            self._bar.set_description_str(text)


def _is_interactive() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
