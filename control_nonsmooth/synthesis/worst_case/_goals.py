"""Goals on uncertain loops: what their reports gain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ...design._design import Design
from ...design._options import Options
from ...design._posed import Posed
from ...diagram._interface import blocks_of, with_blocks
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._members import describe_values
from ...diagram.uncertainty._values import uncertainties_of
from ...goals._use import Use
from ...measures._measure import Verdict
from ...report._goal_report import GoalReport, Spread
from ...report._info import Info
from ...report._member_plot import SAMPLES
from ...report._progress import Progress
from ...report._tune_result import TuneResult, goals_of, with_goals
from ...robust._adversary import Adversary
from ...robust._assessment import Witnesses, assess, random_members
from ...search._race import Finish
from .._goal_posing import Posing
from ._studies import goal_study
from ._tuning import Judged, Rounds, solve_for_worst


def tune_for_worst(
    rounds: Rounds,
    given: Posed,
    posing: Posing,
    uses: Sequence[Use],
    nominal: Design,
    options: Options,
    report: Callable[[Finish, Info], TuneResult],
) -> TuneResult:
    """Do for the uncertain loops what `solve` does for the nominal ones, posed as `posing`."""
    blocks = blocks_of(*posing.loops)  # some of their parameters may now be fixed at zero
    study = goal_study([with_blocks(loop, blocks) for loop in given.uncertain], uses)

    def complete(result: TuneResult, judged: Judged) -> TuneResult:
        return with_goals(result, _with_spreads(goals_of(result), uses, judged))

    return solve_for_worst(study, rounds, nominal, options, report, complete)


def _with_spreads(
    reports: Sequence[GoalReport], uses: Sequence[Use], judged: Judged
) -> tuple[GoalReport, ...]:
    """Add to each goal's report its proved bound, its worst member, and charts of some others."""
    adversary, count = judged.adversary, len(judged.adversary.spans)
    each = max(SAMPLES // count, 1)
    samples = [own for model in range(count) for own in random_members(adversary, model, each)]
    witnesses = Witnesses(adversary, [*judged.members, *samples])

    def charts(demand: int, members: Sequence[int]) -> list:
        found = (witnesses.measure(demand, member) for member in members)
        return [uses[demand].chart(own[1]) for own in found if own is not None]

    def spread(report: GoalReport) -> Spread:
        own = [k for k, use in enumerate(uses) if use.key == report.key]
        worst = max(own, key=lambda k: judged.verdicts[k].value)
        model = uses[worst].model
        first = len(judged.members) + model * each
        return Spread(
            max((judged.verdicts[k].bounds or (0, np.inf))[1] for k in own),
            model,
            describe_values(judged.members[worst].values),
            tuple(charts(worst, [worst])),
            tuple(charts(worst, range(first, first + each))),
        )

    return tuple(replace(report, spread=spread(report)) for report in reports)


def at_worst(
    reports: Sequence[GoalReport], loops: Sequence[Tunable], uses: Sequence[Use], options: Options
) -> tuple[tuple[GoalReport, ...], list[str]]:
    """Turn the nominal loops' reports into those of the uncertain ones, and say on what basis."""
    if not uncertainties_of(*loops):
        return tuple(reports), []
    adversary = Adversary(goal_study(loops, uses), options)
    with Progress(options, adversary.design.unknowns, "value") as progress:
        findings = [adversary.worst(target) for target in adversary.goals]
        found = assess(adversary, findings, lambda share: progress.show_stage("proving", share))
    if found.instability is not None:
        values = adversary.member(found.instability.model, found.instability.finding).values
        verdict = Verdict(np.inf, place=f"unstable with {describe_values(values)}")
        lost = (replace(own, verdicts=dict.fromkeys(own.verdicts, verdict)) for own in reports)
        return tuple(lost), ["A member of the uncertain set is unstable."]
    judged = Judged.of(adversary, found)
    verdicts: dict[str, dict[int, Verdict]] = {report.key: {} for report in reports}
    for use, verdict in zip(uses, judged.verdicts, strict=True):
        verdicts[use.key][use.model] = verdict
    reports = [replace(report, verdicts=verdicts[report.key]) for report in reports]
    return _with_spreads(reports, uses, judged), [judged.basis()]
