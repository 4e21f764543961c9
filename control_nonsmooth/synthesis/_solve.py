"""Meet a design's requirements: the driver that `hinfstruct` and `tune` share."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from ..optimize._outcome import FEASIBLE, Status
from ._design import Design
from ._diagnosis import check_well_posed, explain_failure, explain_fixed_modes
from ._methods import choose_method
from ._options import Options
from ._progress import Progress
from ._race import Finish, Race
from ._result import Info, Result, StabilizationError, summarize
from ._run import MeetRequirements, Run
from ._schedule import Schedule

AnyResult = TypeVar("AnyResult", bound=Result)

_ACTIVE = 1e-3


def solve(
    caller: str,
    design: Design,
    options: Options,
    report: Callable[[Finish, Info], AnyResult],
    negligible: float = 0.0,
) -> AnyResult:
    """Race the starts, verify the winner, and `report` it; raise unless its poles are in place.

    An objective of `negligible` or less counts as zero.
    """
    method = choose_method(caller, design, options)
    refuse_hopeless(design, report)
    schedule = Schedule.of(design, options, legs=method.is_default)
    target = max(options.target, negligible)
    with Progress(options, design.unknowns, "gamma") as progress:
        race = Race(design, MeetRequirements(method.solver), schedule, options, progress, target)
        finish = race.verified()
    found = finish.verification
    if found is None or not _poles_in_place(finish):
        raise failure(explain_failure(finish), finish, report)
    status = finish.status
    if status is Status.TARGET and found.value > options.target:
        status = Status.VANISHED
    peaks = [
        verdict.frequencies
        for item, verdict in zip(design.requirements, found.verdicts, strict=True)
        if verdict.value >= (1 - _ACTIVE) * (1 if item.hard else found.value)
    ]
    frequencies = np.unique(np.concatenate([np.zeros(0), *peaks]))
    progress.conclude(found.value, status.value, finish.runs)
    return report(finish, summarize(finish, found.violation <= FEASIBLE, status.value, frequencies))


def refuse_hopeless(
    design: Design, report: Callable[[Finish, Info], Result], decay: float = 0.0
) -> None:
    """Raise at once if a loop is ill-posed, or has a fixed mode right of `-decay`."""
    check_well_posed(design)
    if (reason := explain_fixed_modes(design, decay)) is not None:
        run = Run("given", design.unknowns.x0, status=Status.OUTSIDE)
        raise failure(reason, Finish(design, [run], run, Status.OUTSIDE), report)


def failure(
    message: str, finish: Finish, report: Callable[[Finish, Info], Result]
) -> StabilizationError:
    info = summarize(finish, False, message, np.zeros(0))
    return StabilizationError(message, report(finish, info))


def _poles_in_place(finish: Finish) -> bool:
    if finish.winner.violation <= FEASIBLE:
        return True
    design, x = finish.design, finish.winner.x
    terms = (term for model in design.models for term in model.constraints(model.close(x)))
    return all(term.value <= 1 + FEASIBLE for term in terms)
