"""Meet a design's requirements: the driver that `hinfstruct` and `tune` share."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..design._design import Design, Verification
from ..design._options import Options
from ..optimize._outcome import MET, Status
from ..report._diagnosis import check_well_posed, explain_failure, explain_fixed_modes
from ..report._info import CONTESTED, Info, summarize
from ..report._progress import Progress
from ..report._result import AnyResult, Result, StabilizationError
from ..search._active_plants import OnActivePlants
from ..search._caution import doubts_of, undoubted
from ..search._ladder import climb
from ..search._methods import Task, choose_method
from ..search._race import Finish, Race
from ..search._run import Run
from ..search._schedule import Schedule

_ACTIVE = 1e-3
_MAX_RACES = 4
_CAUTIOUS = "A value of {:.4g} was passed over, since it rested on what the data leave open."


def solve(
    task: Task,
    design: Design,
    options: Options,
    report: Callable[[Finish, Info], AnyResult],
    negligible: float = 0.0,
) -> AnyResult:
    """Race the starts, verify the winner, and `report` it; raise unless its poles are in place.

    An objective of `negligible` or less counts as zero.
    """
    method = choose_method(task, design, options)
    refuse_hopeless(design, report)
    schedule = Schedule.of(design, options, legs=method.is_default)
    target = max(options.target, negligible)
    with Progress(options, design.unknowns, task.quantity) as progress:
        strategy = method.strategy(hasty=schedule.starts is None)
        if method.is_default:
            strategy = OnActivePlants(strategy)
            if schedule.starts != 1:
                strategy = strategy.piloted(design, options.deadline)
        for _ in range(_MAX_RACES):
            if task.has_ladder and method.is_default:
                finish = climb(design, strategy, options, progress, target)
            else:
                race = Race(design, strategy, schedule, options, progress, target, method.seeds)
                finish = race.verified()
            if not _was_misled(finish):
                break
            models = (model.refined(finish.winner.x, np.zeros(0)) for model in design.models)
            design = replace(design, models=tuple(models))
        found = finish.verification
        if found is None or _only_poles_are_amiss(finish, found):
            raise failure(explain_failure(finish), finish, report)
        remarks = [CONTESTED] * finish.is_contested
        if (doubts := doubts_of(finish)) and method.is_default:
            safer = undoubted(finish, doubts, strategy, options, progress, target)
            if safer is not None and safer.verification is not None:
                if safer.verification.value > max(target, (1 + _ACTIVE) * found.value):
                    remarks.append(_CAUTIOUS.format(found.value))
                finish, found, doubts = safer, safer.verification, []
    status = finish.status
    if status is Status.TARGET and found.value > options.target:
        status = Status.VANISHED
    peaks = [
        verdict.frequencies
        for item, verdict in zip(design.requirements, found.verdicts, strict=True)
        if verdict.value >= (1 - _ACTIVE) * (1 if item.hard else found.value)
    ]
    frequencies = np.unique(np.concatenate([np.zeros(0), *peaks]))
    design, x = finish.design, finish.winner.x
    notes = design.warnings(x, doubts)
    tell(notes, options)
    message = " ".join([status.value, *remarks, *design.remarks(x), *notes, *options.overrun()])
    result = report(finish, summarize(finish, found.violation <= MET, message, frequencies))
    progress.conclude(found.value, result.info.message, finish.runs)
    return result


def tell(notes: list[str], options: Options) -> None:
    if options.notes is not None:
        options.notes.extend(notes)
        return
    for note in notes:
        warnings.warn(note, stacklevel=4)


def refuse_hopeless(
    design: Design, report: Callable[[Finish, Info], Result], decay: float = 0.0
) -> None:
    """Raise at once if a loop is ill-posed, or has a fixed mode right of `-decay`."""
    check_well_posed(design)
    design.check()
    if (reason := explain_fixed_modes(design, decay)) is not None:
        run = Run("given", design.unknowns.x0, status=Status.OUTSIDE)
        raise failure(reason, Finish(design, [run], run, Status.OUTSIDE), report)


def failure(
    message: str, finish: Finish, report: Callable[[Finish, Info], Result]
) -> StabilizationError:
    info = summarize(finish, False, message, np.zeros(0))
    return StabilizationError(message, report(finish, info))


def _was_misled(finish: Finish) -> bool:
    """Whether the optimization grid called a loop stable, and a finer one did not."""
    is_gridded = any(model.is_gridded for model in finish.design.models)
    unconfirmed = finish.verification is None and finish.winner.fun < np.inf
    return is_gridded and unconfirmed and not finish.status.is_abort


def _only_poles_are_amiss(finish: Finish, found: Verification) -> bool:
    """Whether min_decay or max_frequency is violated though every hard requirement is met."""
    pairs = zip(finish.design.requirements, found.verdicts, strict=True)
    hard = max((verdict.value for item, verdict in pairs if item.hard), default=0.0)
    return found.violation > MET and hard <= 1 + MET
