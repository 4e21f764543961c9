"""The `info` of MATLAB's tuners: an entry for each start."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..._storage import store_as, stored
from ...optimize._outcome import rank
from ...report._result import Result, solution_of
from .._models._blocks import design_block
from .._models._model import Struct


@stored("matlab run summary")
@dataclass(frozen=True)
class RunSummary:
    """How one start of `hinfstruct` went: the norm that it reached, its steps, and why it ended."""

    Objective: float
    Iterations: int
    Message: str = field(repr=False)
    TunedBlocks: Any = field(default=None, repr=False, compare=False)


@stored("matlab tuning summary")
@dataclass(frozen=True)
class TuningSummary:
    """How one start of `systune` went: its largest soft value, its steps, and why it ended."""

    Run: int
    f: float
    Iterations: int
    Message: str = field(repr=False)
    TunedBlocks: Any = field(default=None, repr=False, compare=False)
    wcPert: Any = field(default=None, repr=False, compare=False)
    """For an uncertain model and the start that was returned, a list of the worst values."""


class Runs(list[Any]):
    """A summary of each start. The list also has the fields of the start that was returned."""

    def __init__(self, runs: Any = (), winner: int = 0) -> None:
        super().__init__(runs)
        self._winner = winner

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self[self._winner], name)


store_as(
    Runs,
    "matlab runs",
    lambda runs: {"runs": list(runs), "winner": runs._winner},
    lambda state: Runs(state["runs"], state["winner"]),
)


def summaries(result: Result, is_norm: bool = False) -> Runs:
    """Return the `info` of `systune`, or that of `hinfstruct`."""
    solution, info = solution_of(result), result.info
    best_run = next((k for k, run in enumerate(info.runs) if run.history is info.history), 0)
    entries: list[Any] = []
    for number, run in enumerate(info.runs):
        best = min(run.history, key=lambda step: rank(step.fun, step.violation), default=None)
        blocks = None
        if best is not None or number == best_run:  # else the start found no stable loop
            x = solution.x if number == best_run or best is None else best.x
            tuned = solution.unknowns.tuned
            owners = solution.unknowns.owners.items()
            blocks = Struct((name, design_block(tuned(block, x))) for name, block in owners)
        own = run.fun, run.nit, info.message if number == best_run else run.message, blocks
        worst = Runs([Struct(info.worst_case)]) if info.worst_case and number == best_run else None
        entries.append(RunSummary(*own) if is_norm else TuningSummary(number + 1, *own, worst))
    return Runs(entries, best_run)
