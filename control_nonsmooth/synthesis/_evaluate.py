"""A loop as it is: the values of goals on it, and its margins."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from .._warn import warn
from ..crosscheck._checks import WrittenLoop
from ..design._design import Design
from ..design._options import Options, check_options
from ..diagram._interface import blocks_of, has_data
from ..diagram._tunable import Tunable
from ..diagram.opening._wirings import with_inner_signals
from ..diagram.uncertainty._members import at_nominal
from ..goals._goal import Goal, InfiniteValue
from ..goals._use import AppliedGoal, as_goals, uses_of
from ..goals._variance import H2NormFactory
from ..kinds._model import ReportedValue
from ..measures._measure import Measure, Verdict, not_stable
from ..measures._multiple import unscaled_factory
from ..report._diagnosis import check_well_posed
from ..report._goal_report import goal_reports
from ..report._goal_values import GoalValues
from ..report._result import Result, solution_of
from ..report.review._margins import LoopMargins
from ..report.review._measuring import measure_margins
from ..report.review._signals import broken_at
from ..systems._loop import Loop
from ..systems._peaks import Evidence
from ..systems._threads import quiet_single_thread
from ._arguments import as_plants
from ._goal_loops import goal_loops
from ._goal_posing import design_of, factory_of
from .worst_case._goals import at_worst

_LIST = "goals"


def evaluate(
    CL: Any, goals: Any, *, tuned: Any = None, Hz: bool | None = None, **options: Any
) -> GoalValues:
    """Return the value of each goal on a closed loop, without tuning it.

    Parameters
    ----------
    CL : closed loop, or a list of them, or None
        Fixed, or with tunables inside, which count at their present values. With None the values
        are NaN, and the plot shows the bounds alone. An uncertain loop counts at its worst.
    goals : goal, or list of goals
        From `control_nonsmooth.goals`.
    tuned : result, optional
        Take the tunables at the values of this result. The loops need not be those that it was
        tuned on, so this checks a `schedule` between its design points.
    Hz : bool, optional
        Whether the table and the plot show Hz; by default as python-control's plots do.
    **options
        The keywords of `hinfstruct` that describe measured data, such as `unstable_poles`.

    Returns
    -------
    report
        `values` holds the verified value of each goal, on the worst of its models; at most 1 means
        met. It is infinite where the loop is unstable, which for a goal with `openings` is the
        opened loop; and where its stability is undecided, with a warning that says why. Where
        measured data cannot decide that, it is NaN, and the warning says what to measure.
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
    checked, goals = _checked(evaluate, options, Hz), as_goals(goals, _LIST)
    if not goals:
        raise ValueError("goals is empty; give at least one from cn.goals")
    loops = [] if CL is None else _loops(CL, tuned)
    return measured(loops, goals, checked)[0]


def margins(
    CL: Any, at: Any = None, *, tuned: Any = None, Hz: bool | None = None, **options: Any
) -> LoopMargins:
    """Return the gain, phase, delay and disk margins of a closed loop, one signal at a time.

    The loop is opened at each signal in turn, with all other loops closed. Delays are exact, and
    every crossover counts, the Nyquist frequency too.

    Parameters
    ----------
    CL : closed loop, or a list of them
        Fixed, or with tunables inside, which count at their present values. For an uncertain
        loop each margin is the worst that a search finds.
    at : name, or list of names, optional
        Signals inside `interconnect`. By default, one for each distinct loop gain; in a loop with
        no named signals, the outputs of its tunables.
    tuned : result, optional
        Take the tunables at the values of this result.
    Hz : bool, optional
        Whether the table and the plot show Hz; by default as python-control's plots do. The
        arrays are in rad/s either way.
    **options
        The keywords of `hinfstruct` that describe measured data, such as `unstable_poles`.

    Returns
    -------
    margins
        `crossover` (rad/s), `gain` (a ratio), `phase` (degrees), `delay` (s), `disk` and `peak`
        (of the sensitivity) are arrays [model, signal]. It prints a table, and ``plot()`` draws
        Bode and Nyquist plots. An unstable loop has gain 1, an infinite peak, and 0 for the other
        margins. Where stability is undecided, all are NaN.

    Warns
    -----
    UserWarning
        If a loop is unstable, or its stability is undecided.

    Examples
    --------
    >>> G = cn.ss(cn.delay(1) * ct.tf(1, [1, 0]), inputs="u", outputs="y")
    >>> K = ct.tf(-0.5, 1, inputs="y", outputs="u")
    >>> found = cn.margins(cn.interconnect([G, K], inputs="u", outputs="y"), "u")
    >>> found.gain.round(4), found.phase.round(2)
    (array([[3.1416]]), array([[61.35]]))
    """
    checked = _checked(margins, options, Hz)
    loops = _loops(CL, tuned)
    with quiet_single_thread():
        found, warnings = measure_margins(broken_at(loops, at, checked), checked)
    for text in warnings:
        warn(text)
    return found


def _loops(CL: Any, tuned: Any) -> list[Tunable]:
    loops = as_plants(with_inner_signals(CL), "CL")[0]
    if tuned is None:
        return loops
    if not isinstance(tuned, Result):
        raise TypeError(
            f"tuned must be a result of tune, hinfstruct or stabilize, not {type(tuned).__name__}"
        )
    if not blocks_of(*loops):
        raise ValueError("CL has no tunable inside to take the tuned values; leave out tuned=")
    return [solution_of(tuned).tuned(loop) for loop in loops]


def _checked(caller: Callable[..., Any], options: dict[str, Any], Hz: Any) -> Options:
    allowed = Options().about_plants
    if unknown := [name for name in options if name not in allowed]:
        raise TypeError(
            f"{caller.__name__} has no keyword {unknown[0]!r}; it does not search, so it takes "
            f"only {', '.join(allowed)}, tuned, Hz"
        )
    return check_options(caller, {**options, "Hz": Hz})


def measured(
    loops: Sequence[Tunable], goals: Sequence[Goal], options: Options
) -> tuple[GoalValues, list[Measure | None]]:
    """Return the report, and the measure of each goal on its worst model, where it is finite."""
    if not loops:
        asked = [AppliedGoal(goal, False, k, 0, group=_LIST) for k, goal in enumerate(goals)]
        with np.errstate(all="ignore"):
            bounds = goal_reports(asked, repeat((None, Verdict(np.nan))))
        return GoalValues(bounds, 1, (), options.Hz), [None] * len(goals)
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
        remarks = design.remarks(x) if any(map(has_data, nominal)) else []
        if all(loop is not None and loop.stable and not _is_open(loop) for loop in closed):
            notes += design.warnings(x, evidence, design.doubts(x, claims))
        else:
            notes += design.warnings_in(evidence)
        reports, basis = at_worst(goal_reports(uses, found), loops, asked, options)
    notes = list(dict.fromkeys(notes))
    for note in notes:
        warn(note)
    rising = np.argsort([verdict.value for _, verdict in found], kind="stable")
    worst = {uses[k].key: found[k][0] for k in rising}
    values = GoalValues(reports, len(loops), (*notes, *remarks, *basis), options.Hz)
    return values, [worst[own.key] for own in reports]


def _is_open(loop: Loop) -> bool:
    """Whether it holds data that cannot decide its stability."""
    return loop.measured is not None and loop.stability.state == "undecided"


def _verified(
    use: AppliedGoal, design: Design, closed: Sequence[Loop | None], notes: list[str], claims: list
) -> tuple[Measure | None, Verdict]:
    """Measure a goal, unless its value is infinite. Add to the `notes` and the `claims`."""
    loop, source = closed[use.loop], closed[use.loop if use.source is None else use.source]
    if loop is None or source is None:
        return None, not_stable(None)
    if use.is_stabilized and _is_open(source):
        return None, replace(not_stable(source), value=np.nan)
    is_stable = source.stable or not use.is_stabilized
    try:
        factory = factory_of(use, design, loop, notes)
    except InfiniteValue:
        return None, Verdict(np.inf, place="unbounded weight") if is_stable else not_stable(source)
    if not is_stable:
        return None, not_stable(source)
    if use.is_stabilized and not loop.stable:
        return None, not_stable(loop, "unstable zero")
    if isinstance(own := unscaled_factory(factory), H2NormFactory) and own.has_direct_term(loop):
        return None, Verdict(np.inf, place="direct term")
    measure = factory(loop)
    verdict = measure.verify()
    claims.append(ReportedValue(factory, verdict.value, 1.0, hard=False))
    return measure, verdict
