"""The reports of goals on uncertain loops: worst values, proved bounds, and charts of members."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..._typing import Array
from ..._warn import warn
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._members import describe_values
from ...diagram.uncertainty._values import uncertainties_of
from ...goals._use import AppliedGoal
from ...measures._measure import Verdict
from ...report._goal_report import GoalReport, Spread
from ...report._member_plot import SAMPLES
from ...report._progress import Progress
from ...robust._assessment import ExactMembers, assess, random_members
from ...robust._worst_case_search import WorstCaseSearch
from .._conclusion import confirm_worst
from .._goal_loops import goal_loops
from ._studies import goal_study
from ._tuning import WorstMembers


def with_spreads(
    reports: Sequence[GoalReport], uses: Sequence[AppliedGoal], worst: WorstMembers
) -> tuple[GoalReport, ...]:
    """Add to each goal's report its proved bound, its worst member, and charts of some others."""
    worst_case, count = worst.worst_case, len(worst.worst_case.spans)
    each = max(SAMPLES // count, 1)
    samples = [drawn for k in range(count) for drawn in random_members(worst_case, k, each)]
    exact = ExactMembers(worst_case, [*worst.members, *samples])

    def charts(demand: int, members: Sequence[int]) -> tuple:
        measured = filter(None, (exact.measure(demand, member) for member in members))
        return tuple(uses[demand].chart(measure) for _, measure in measured)

    def spread(report: GoalReport) -> Spread:
        demands = [k for k, use in enumerate(uses) if use.key == report.key]
        top = max(demands, key=lambda k: worst.verdicts[k].value)
        first = len(worst.members) + uses[top].model * each
        return Spread(
            max((worst.verdicts[k].bounds or (0, np.inf))[1] for k in demands),
            uses[top].model,
            describe_values(worst.members[top].values),
            charts(top, [top]),
            charts(top, range(first, first + each)),
        )

    return tuple(replace(report, spread=spread(report)) for report in reports)


def at_worst(
    reports: Sequence[GoalReport],
    loops: Sequence[Tunable],
    uses: Sequence[AppliedGoal],
    options: Options,
) -> tuple[tuple[GoalReport, ...], list[str]]:
    """Turn the nominal loops' reports into those of the uncertain ones, and say on what basis."""
    if not uncertainties_of(*loops):
        return tuple(reports), []
    nominal = {report.key: report for report in reports}

    def judged(uses: Sequence[AppliedGoal], alone: bool) -> tuple[Sequence[GoalReport], str, bool]:
        """Return the reports on some uses, a remark, and whether all members were stable."""
        study, placed = goal_study(loops, uses), goal_loops(loops, uses)[1]
        if alone:
            others = frozenset(range(len(study.all_loops))) - _loops_of(placed[0])
            study = replace(study, ignored=others)
        worst_case = WorstCaseSearch(study, options)
        with Progress(options, worst_case.design.unknowns, "value") as progress:
            candidates = [worst_case.worst(target) for target in worst_case.goals]
            found = assess(worst_case, candidates, partial(progress.show_stage, "proving"))
        if (lost := found.instability) is None:
            worst = WorstMembers.of(worst_case, found)
            confirm_worst(worst, loops, placed)
            reports = _with_verdicts(nominal, uses, worst.verdicts)
            return with_spreads(reports, uses, worst), worst.basis(), True
        value, state, remark = np.inf, "unstable", "A member of the uncertain set is unstable."
        if worst_case.is_undecided(lost.model, lost.candidate.point):
            state, remark = "stability undecided", "The stability of a member is undecided."
            if reasons := _what_to_measure(worst_case, lost.model, lost.candidate.point):
                value = np.nan
                warn(" ".join([remark, *reasons]))
        values = describe_values(worst_case.member(lost.model, lost.candidate).values)
        verdicts = [Verdict(value, place=f"{state} with {values}")] * len(uses)
        return _with_verdicts(nominal, uses, verdicts), remark, False

    finite = [use for use in uses if nominal[use.key].verdicts[use.model].value < np.inf]
    if len(finite) == len(uses):
        found, remark, is_stable = judged(uses, alone=False)
        if is_stable:
            return tuple(found), [remark]
    # Some loop is not stable. Each goal answers for the loops that it is measured on.
    groups: dict[frozenset[int], list[AppliedGoal]] = {}
    for use, placed in zip(finite, goal_loops(loops, finite)[1], strict=True):
        groups.setdefault(_loops_of(placed), []).append(use)
    merged, remarks = dict(nominal), []
    for group in groups.values():
        found, remark, is_stable = judged(group, alone=True)
        merged |= {report.key: _joined(merged[report.key], report) for report in found}
        keys = ", ".join(report.key for report in found)
        remarks.append(f"On the loop of {keys}: {remark}" if is_stable else remark)
    return tuple(merged.values()), list(dict.fromkeys(remarks))


def _what_to_measure(worst_case: WorstCaseSearch, model: int, point: Array) -> list[str]:
    """Return why the data in a member's loops cannot decide their stability."""
    loops = (worst_case.examined(model, index, point) for index in worst_case.models_of(model))
    reasons = (loop.stability.reason for loop in loops if loop and loop.measured is not None)
    return [reason.replace("{which}", "") for reason in dict.fromkeys(reasons) if reason]


def _loops_of(use: AppliedGoal) -> frozenset[int]:
    """Return the loops that must be stable for a goal to have a value."""
    if not use.is_stabilized:
        return frozenset([use.model])
    return frozenset([use.loop, use.loop if use.source is None else use.source])


def _with_verdicts(
    reports: Mapping[str, GoalReport], uses: Sequence[AppliedGoal], verdicts: Sequence[Verdict]
) -> list[GoalReport]:
    by_key: dict[str, dict[int, Verdict]] = {}
    for use, verdict in zip(uses, verdicts, strict=True):
        by_key.setdefault(use.key, {})[use.model] = verdict
    return [replace(reports[key], verdicts=by_key[key]) for key in reports if key in by_key]


def _joined(known: GoalReport, new: GoalReport) -> GoalReport:
    """Return a goal's report with the worst cases on more of its models."""
    joined = replace(known, verdicts={**known.verdicts, **new.verdicts})
    if joined.value == np.inf or new.spread is None:
        return replace(joined, spread=None)
    if known.spread is None:
        return replace(joined, spread=new.spread)
    worst = max(known.spread, new.spread, key=lambda at: joined.verdicts[at.model].value)
    return replace(joined, spread=replace(worst, bound=max(known.spread.bound, new.spread.bound)))
