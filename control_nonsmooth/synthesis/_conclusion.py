"""The one place where the outcome of a search becomes a result, a warning or an error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

from .._warn import warn
from ..crosscheck._checks import Disagreement, WrittenLoop
from ..design._options import Options
from ..design._posed import PosedLoops
from ..diagram._tunable import Tunable
from ..diagram.uncertainty._members import at_nominal, describe_values
from ..goals._use import AppliedGoal
from ..report._progress import Progress
from ..report._result import AnyResult, StabilizationError
from ..robust._assessment import ExactMembers
from ..search._result import SearchResult
from .worst_case._tuning import WorstMembers


def conclude(
    found: SearchResult,
    report: Callable[[SearchResult], AnyResult],
    options: Options,
    progress: Progress,
    posed: PosedLoops,
    uses: Sequence[AppliedGoal] = (),
    worst: WorstMembers | None = None,
) -> AnyResult:
    """Return the `report` of a search, and give its warnings.

    Raise if it failed, or if the `posed` loops, as they were written, do not bear it out. `uses`
    are the goals of the first requirements, and `worst` the members that set their values.
    """
    try:
        if not found.is_failure:
            _confirm(found, posed.loops, uses)
        if worst is not None:
            confirm_worst(worst, posed.uncertain, uses)
    except Disagreement as error:
        error.result = report(replace(found, is_failure=True, headline=str(error), remarks=()))
        raise
    result = report(replace(found, remarks=(*found.remarks, *options.overrun())))
    if found.is_failure:
        raise StabilizationError(result.info.message, result)
    if progress.part is None:  # a sweep warns once, of all its parts
        for note in dict.fromkeys(found.warnings):
            warn(note)
        if not result.info.success:
            warn(result.info.message)
    progress.conclude(result[2], result.info.message, found.runs)
    return result


def confirm_worst(
    worst: WorstMembers, loops: Sequence[Tunable], uses: Sequence[AppliedGoal]
) -> None:
    """Check the value of each worst member on the user's diagram at that member's values."""
    search = worst.worst_case
    exact = ExactMembers(search, worst.members)
    for k, (member, verdict) in enumerate(zip(worst.members, worst.verdicts, strict=True)):
        if (measured := exact.measure(k, k)) is not None:
            system = at_nominal(search.tuned(loops[member.model]), member.values)
            which = f" with {describe_values(member.values)}" if member.values else ""
            WrittenLoop(system, which).confirm(*measured, verdict, uses[k] if uses else None)


def _confirm(found: SearchResult, loops: Sequence[Tunable], uses: Sequence[AppliedGoal]) -> None:
    """Check the winner's poles and, unless they are those of worst members, its verdicts."""
    design, x = found.design, found.winner.x
    checked = found.verification
    assert checked is not None
    written = WrittenLoop.each_of([design.unknowns.tuned(system, x) for system in loops])
    closed: Sequence[Any] = checked.loops or [model.examined(x) for model in design.models]
    for own, loop in zip(written, closed, strict=False):  # the loops that goals derive come last
        own.confirm_poles(loop, are_reported=not design.requirements)
    values = zip(checked.measures, checked.verdicts, strict=False)  # none for an uncertain set
    for item, value, use in zip(design.requirements, values, uses or repeat(None), strict=False):
        written[use.model if use else item.model].confirm(closed[item.model], *value, use)
