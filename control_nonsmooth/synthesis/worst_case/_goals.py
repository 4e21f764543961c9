"""Goals on uncertain loops: what their reports gain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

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
from ...robust._study import Study
from ...robust._worst_case_search import WorstCaseSearch
from .._conclusion import confirm_worst
from .._goal_loops import goal_loops
from ._studies import goal_study
from ._tuning import WorstMembers

_UNSTABLE = "A member of the uncertain set is unstable."


def with_spreads(
    reports: Sequence[GoalReport], uses: Sequence[AppliedGoal], worst_members: WorstMembers
) -> tuple[GoalReport, ...]:
    """Add to each goal's report its proved bound, its worst member, and charts of some others."""
    worst_case, count = worst_members.worst_case, len(worst_members.worst_case.spans)
    each = max(SAMPLES // count, 1)
    samples = [own for model in range(count) for own in random_members(worst_case, model, each)]
    exact_members = ExactMembers(worst_case, [*worst_members.members, *samples])

    def charts(demand: int, members: Sequence[int]) -> list:
        found = (exact_members.measure(demand, member) for member in members)
        return [uses[demand].chart(own[1]) for own in found if own is not None]

    def spread(report: GoalReport) -> Spread:
        own = [k for k, use in enumerate(uses) if use.key == report.key]
        worst = max(own, key=lambda k: worst_members.verdicts[k].value)
        model = uses[worst].model
        first = len(worst_members.members) + model * each
        return Spread(
            max((worst_members.verdicts[k].bounds or (0, np.inf))[1] for k in own),
            model,
            describe_values(worst_members.members[worst].values),
            tuple(charts(worst, [worst])),
            tuple(charts(worst, range(first, first + each))),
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
    finite = [use for use in uses if nominal[use.key].verdicts[use.model].value < np.inf]
    if len(finite) == len(uses):
        found, basis = _worst_reports(nominal, goal_study(loops, uses), loops, uses, options)
        if basis:
            return tuple(found), [basis]
    # Some loop is not stable. Each goal answers for the loops that it is measured on.
    groups: dict[frozenset[int], list[AppliedGoal]] = {}
    for use, placed in zip(finite, goal_loops(loops, finite)[1], strict=True):
        groups.setdefault(_subjects_of(placed), []).append(use)
    merged, notes = dict(nominal), []
    for group in groups.values():
        study = goal_study(loops, group)
        others = frozenset(range(len(study.subjects))) - _subjects_of(
            goal_loops(loops, group)[1][0]
        )
        study = replace(study, ignored=others)
        found, basis = _worst_reports(nominal, study, loops, group, options)
        for own in found:
            merged[own.key] = _joined(merged[own.key], own)
        keys = ", ".join(own.key for own in found)
        notes.append(f"On the loop of {keys}: {basis}" if basis else _UNSTABLE)
    return tuple(merged.values()), list(dict.fromkeys(notes))


def _subjects_of(use: AppliedGoal) -> frozenset[int]:
    if not use.is_stabilized:
        return frozenset([use.model])
    return frozenset([use.loop, use.loop if use.source is None else use.source])


def _worst_reports(
    nominal: Mapping[str, GoalReport],
    study: Study,
    loops: Sequence[Tunable],
    uses: Sequence[AppliedGoal],
    options: Options,
) -> tuple[Sequence[GoalReport], str]:
    """Return the reports on some uses, and their basis, which is empty if a member is unstable."""
    worst_case = WorstCaseSearch(study, options)
    with Progress(options, worst_case.design.unknowns, "value") as progress:
        candidates = [worst_case.worst(target) for target in worst_case.goals]
        found = assess(worst_case, candidates, lambda share: progress.show_stage("proving", share))

    def reports(verdicts: Sequence[Verdict]) -> list[GoalReport]:
        by_key: dict[str, dict[int, Verdict]] = {}
        for use, verdict in zip(uses, verdicts, strict=True):
            by_key.setdefault(use.key, {})[use.model] = verdict
        return [replace(own, verdicts=by_key[key]) for key, own in nominal.items() if key in by_key]

    if found.instability is not None:
        model, candidate = found.instability.model, found.instability.candidate
        state = (
            "stability undecided" if worst_case.is_undecided(model, candidate.point) else "unstable"
        )
        values = worst_case.member(model, candidate).values
        verdict = Verdict(np.inf, place=f"{state} with {describe_values(values)}")
        return reports([verdict] * len(uses)), ""
    worst_members = WorstMembers.of(worst_case, found)
    confirm_worst(worst_members, loops, goal_loops(loops, uses)[1])
    return with_spreads(reports(worst_members.verdicts), uses, worst_members), worst_members.basis()


def _joined(known: GoalReport, new: GoalReport) -> GoalReport:
    """Return a goal's report with the worst cases on more of its models."""
    joined = replace(known, verdicts={**known.verdicts, **new.verdicts})
    if joined.value == np.inf or new.spread is None:
        return replace(joined, spread=None)
    if known.spread is None:
        return replace(joined, spread=new.spread)
    worst = max(known.spread, new.spread, key=lambda own: joined.verdicts[own.model].value)
    return replace(joined, spread=replace(worst, bound=max(known.spread.bound, new.spread.bound)))
