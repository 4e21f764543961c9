"""The values of goals on a loop as it is."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import numpy as np

from .._warn import warn
from ..crosscheck._checks import WrittenLoop
from ..design._design import Design
from ..design._options import Options, check_options
from ..diagram._tunable import Tunable
from ..diagram.opening._wirings import with_inner_signals
from ..diagram.uncertainty._members import at_nominal
from ..goals._goal import Goal, InfiniteValue
from ..goals._use import AppliedGoal, as_goals, uses_of
from ..goals._variance import H2NormFactory
from ..kinds._model import ReportedValue
from ..measures._measure import Measure, Verdict, not_stable
from ..report._diagnosis import check_well_posed
from ..report._goal_report import goal_reports
from ..report._goal_values import GoalValues
from ..systems._loop import Loop
from ..systems._peaks import Evidence
from ..systems._threads import quiet_single_thread
from ._arguments import as_plants
from ._goal_loops import goal_loops
from ._goal_posing import design_of, factory_of
from .worst_case._goals import at_worst

_LIST = "goals"


def evaluate(CL: Any, goals: Any, **options: Any) -> GoalValues:
    """Return the value of each goal on a closed loop, without tuning it.

    Parameters
    ----------
    CL : closed loop, or a list of them, or None
        Fixed, or with tunables inside, which count at their present values. With None the values
        are NaN, and the plot shows the bounds alone. An uncertain loop counts at its worst.
    goals : goal, or list of goals
        From `control_nonsmooth.goals`.
    **options
        The keywords of `hinfstruct` that describe measured data, such as `unstable_poles`.

    Returns
    -------
    report
        `values` holds the verified value of each goal, on the worst of its models; at most 1 means
        met. It is infinite where the loop is unstable, which for a goal with `openings` is the
        opened loop; and where its stability is undecided, with a warning that says why.
        The report prints a table of the goals, and ``plot(ax=None)`` draws them.

    Raises
    ------
    RuntimeError
        If a second check, on the diagram as it was written, disagrees with a value.

    Examples
    --------
    >>> T = ct.feedback(ct.tf(3, [1, 1]))
    >>> report = cn.evaluate(T, [cn.goals.Gain(0, 0, 1), cn.goals.Poles(min_decay=2)])
    >>> report.values.round(4)
    array([0.75, 0.5 ])
    """
    allowed = Options().about_plants
    if unknown := [name for name in options if name not in allowed]:
        raise TypeError(
            f"evaluate has no keyword {unknown[0]!r}; it does not search, so it takes only "
            f"{', '.join(allowed)}"
        )
    checked, goals = check_options(evaluate, options), as_goals(goals, _LIST)
    if not goals:
        raise ValueError("goals is empty; give at least one from cn.goals")
    loops = [] if CL is None else as_plants(with_inner_signals(CL), "CL")[0]
    return measured(loops, goals, checked)[0]


def measured(
    loops: Sequence[Tunable], goals: Sequence[Goal], options: Options
) -> tuple[GoalValues, list[Measure | None]]:
    """Return the report, and the measure of each goal on its worst model, where it is finite."""
    if not loops:
        asked = [AppliedGoal(goal, False, k, 0, group=_LIST) for k, goal in enumerate(goals)]
        with np.errstate(all="ignore"):
            bounds = goal_reports(asked, repeat((None, Verdict(np.nan))))
        return GoalValues(bounds, 1), [None] * len(goals)
    with quiet_single_thread():
        asked = uses_of(goals, [], len(loops), _LIST)
        nominal = [at_nominal(loop) for loop in loops]
        parts, uses = goal_loops(nominal, asked)
        written = WrittenLoop.each_of(nominal)
        design = design_of(parts, options)
        check_well_posed(design)
        design.check()
        x, notes = design.unknowns.x0, list[str]()
        closed = [model.examined(x) for model in design.models]
        claims = [list[ReportedValue]() for _ in closed]
        evidence: dict[int, list[Evidence]] = {
            k: [loop.stability] if loop and loop.stable else [] for k, loop in enumerate(closed)
        }
        found = [_verified(use, design, closed, notes, claims[use.loop]) for use in uses]
        for use, (measure, verdict) in zip(uses, found, strict=True):
            evidence[use.loop] += verdict.evidence
            written[use.model].confirm(closed[use.loop], measure, verdict, use)
        if all(loop is not None and loop.stable for loop in closed):
            notes += design.warnings(x, evidence, design.doubts(x, claims))
        else:
            notes += design.warnings_in(evidence)
        reports, basis = at_worst(goal_reports(uses, found), loops, asked, options)
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warn(note)
    rising = np.argsort([verdict.value for _, verdict in found], kind="stable")
    worst = {uses[k].key: found[k][0] for k in rising}
    return GoalValues(reports, len(loops), (*notes, *basis)), [worst[own.key] for own in reports]


def _verified(
    use: AppliedGoal, design: Design, closed: Sequence[Loop | None], notes: list[str], claims: list
) -> tuple[Measure | None, Verdict]:
    """Measure a goal, unless its value is infinite. Add to the `notes` and the `claims`."""
    loop, source = closed[use.loop], closed[use.loop if use.source is None else use.source]
    if loop is None or source is None:
        return None, not_stable(None)
    is_stable = source.stable or not use.is_stabilized
    try:
        factory = factory_of(use, design, loop, notes)
    except InfiniteValue:
        return None, Verdict(np.inf, place="unbounded weight") if is_stable else not_stable(source)
    if not is_stable:
        return None, not_stable(source)
    if use.is_stabilized and not loop.stable:
        return None, not_stable(loop, "unstable zero")
    if isinstance(factory, H2NormFactory) and factory.has_direct_term(loop):
        return None, Verdict(np.inf, place="direct term")
    measure = factory(loop)
    verdict = measure.verify()
    claims.append(ReportedValue(factory, verdict.value, 1.0, hard=False))
    return measure, verdict
