"""Tell the user how a call is going: the progress bar, printed steps and the callback."""

from __future__ import annotations

import collections
import sys
import time
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.optimize import OptimizeResult

from ..optimize._outcome import Status, Step, wants_result
from ..tunable._unknowns import Unknowns
from ._options import Options
from ._run import Run
from ._schedule import Schedule

_BAR_DELAY = 2.0  # seconds; a quick call shows nothing


class Progress:
    """The one place that prints. `quantity` names the objective, such as "gamma"."""

    def __init__(self, options: Options, unknowns: Unknowns, quantity: str) -> None:
        self._options, self._unknowns, self._quantity = options, unknowns, quantity
        self._steps: collections.Counter[int] = collections.Counter()
        self._wants_result = options.callback is not None and wants_result(options.callback)
        self._wants_bar = options.display == "auto" and _is_interactive()
        self._bar: Any = None
        self.is_muted = False
        """While set, the steps belong to an auxiliary problem, and only the bar shows them."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        if self._bar is not None:
            self._bar.close()

    def watch(self, start: int, step: Step) -> Status | None:
        """Report one step of a start."""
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

    def update(self, runs: Sequence[Run], schedule: Schedule) -> None:
        """Move the bar after a round."""
        if self._bar is None:
            return
        if schedule.starts is None:
            done = sum(run.nfev for run in runs) / schedule.budget
        else:
            done = sum(run.status is not None for run in runs) / schedule.starts
        best = min(runs, key=lambda run: run.rank).fun
        state = f"{self._quantity} {best:.6g}" if best < np.inf else "stabilizing"
        self._bar.n = min(int(100 * done), 99)
        self._bar.set_postfix_str(f"{state}, {len(runs)} starts")

    def conclude(self, value: float, message: str, runs: Sequence[Run]) -> None:
        if self._options.display in ("final", "iter"):
            steps = sum(run.nit for run in runs)
            print(
                f"{self._quantity} = {value:.7g} from {len(runs)} starts, {steps} steps. {message}"
            )

    def _show_bar(self) -> None:
        if self._wants_bar and time.time() > self._options.started + _BAR_DELAY:
            # The plain bar needs no widgets, and works in notebooks too.
            from tqdm import tqdm

            self._wants_bar = False
            self._bar = tqdm(total=100, leave=False, bar_format="{l_bar}{bar}| {elapsed}{postfix}")


def _is_interactive() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel") or bool(sys.stderr and sys.stderr.isatty())
