"""Tuning for soft goals under hard ones."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import control as ct
import numpy as np

from ..design._design import Design
from ..design._options import Options, check_options
from ..design._posed import Posed
from ..diagram._tunable import Tunable
from ..frequency._measured import as_data
from ..goals._use import Use, as_goals, uses_of
from ..goals._variance import H2Goal
from ..optimize._outcome import Status
from ..report._goal_report import GoalReport
from ..report._info import Info
from ..report._result import StabilizationError, make_result, with_wiring
from ..report._tune_result import TuneInfo, TuneResult
from ..search._methods import Task
from ..search._race import Finish
from ..systems._convert import as_realization
from ..systems._threads import quiet_single_thread
from ..systems._transfer import returned
from ._arguments import closed_loops
from ._goal_posing import Posing, pose
from ._solve import solve
from .worst_case._goals import tune_for_worst
from .worst_case._tuning import Rounds, at_nominal_values

_TASK = Task("tune", "soft")
_ALL_MET = "Stopped: every hard goal is met, and there is no soft goal to improve."
_VANISHED = 1e-12  # of a goal's bound
_SMOOTH_TOL = 1e-8
_SMALL = 40  # states


def tune(CL0: Any, soft: Any = None, hard: Any = None, **options: Any) -> TuneResult:
    """Minimize the largest soft goal while every hard goal is met, and the loop is stable.

    Parameters
    ----------
    CL0 : closed loop with tunables inside, or a list of them
        The values of the tunables are the first start; it need be neither stable nor feasible.
        A list shares its tunables, and each goal holds for the worst of its `models`.
    soft, hard : goal, or list of goals
        From `control_nonsmooth.goals`. With no soft goal, the search stops at the first design
        that meets the hard ones.
    **options
        The keywords of `hinfstruct`. `target` is a value of the largest soft goal.
        Of the published methods, `method` may be "phase-one-two".

    Returns
    -------
    Result
        `soft` and `hard` hold the verified value of each goal; at most 1 means met. It prints a
        table of the goals, `plot` draws them, and `blocks`, `parameters` and `tuned` give the
        design. It unpacks into None, the closed loop, the largest soft value and `info`.

    Warns
    -----
    UserWarning
        If the hard goals were not all met. The result is then the stable design that violates
        them least, and ``info.success`` is False.

    Raises
    ------
    StabilizationError
        If no stabilizing values were found.

    Examples
    --------
    >>> G = ct.tf(1, [1, 3, 3, 1], inputs="u", outputs="y")
    >>> C = cn.tunable_pid("pi", name="C", inputs="e", outputs="u")
    >>> error = ct.summing_junction(["r", "-y"], "e")
    >>> CL0 = cn.interconnect([G, C, error], inputs="r", outputs="y")
    >>> fast = cn.goals.Tracking("r", "y", response_time=5, peak_error=1.5)
    >>> result = cn.tune(CL0, soft=fast, hard=cn.goals.Margins("u", gain_db=6, phase_deg=65))
    >>> result.info.success, result.hard.round(4)
    (True, array([1.]))
    """
    checked = check_options(tune, options)
    given = closed_loops(CL0, "CL0", "Put one in with cn.interconnect, cn.feedback or cn.lft.")
    given = at_nominal_values(given)
    uses = uses_of(as_goals(soft, "soft"), as_goals(hard, "hard"), len(given.loops))
    with quiet_single_thread():
        posing = pose(given.loops, uses, checked)

        def report(finish: Finish, info: Info) -> TuneResult:
            return _result(given, posing, checked, finish, info)

        is_signed = any(use.is_signed and not use.hard for use in uses)
        if checked.tol is None and _is_small_and_smooth(posing.design, uses):
            checked = replace(checked, tol=_SMOOTH_TOL)
        negligible = -np.inf if is_signed else _VANISHED
        solver = partial(solve, _TASK, negligible=negligible)
        if given.uncertain:
            solver = partial(tune_for_worst, Rounds(solver, _TASK.quantity), given, posing, uses)
        try:
            result = solver(posing.design, checked.after_setup(), report)
        except StabilizationError as error:
            error.args = (" ".join([str(error), *_also_stabilized(posing)]),)
            raise
    for note in posing.notes:
        warnings.warn(note, UserWarning, stacklevel=2)
    if not result.info.success:
        warnings.warn(result.info.message, UserWarning, stacklevel=2)
    return result


def _is_small_and_smooth(design: Design, uses: Sequence[Use]) -> bool:
    """Whether a tighter tolerance is both needed and cheap.

    At the smooth minimum of one H2 norm the parameters have half the digits of the value, and
    each Newton step doubles them.
    """
    form = design.models[uses[0].model].form
    is_small = form.plant.nstates + form.controller.order <= _SMALL
    return is_small and len(uses) == 1 and isinstance(uses[0].goal, H2Goal)


def _also_stabilized(posing: Posing) -> list[str]:
    """Return what to add to the message of a failure, where goals ask for more to be stable."""
    notes = []
    if any(use.goal.openings and use.is_stabilized for use in posing.uses):
        notes.append(
            "What a goal with openings sees of its opened loop must be stable too, so leave closed "
            "the loops that stabilize that part. In the MATLAB module, Stabilize=False waives this."
        )
    if any(use.source is not None for use in posing.uses):
        notes.append(
            "A passivity or sector goal is finite only if its inverse, that of I + T for plain "
            "passivity, is stable too; check the sign of the goal's output."
        )
    return notes


def _result(
    given: Posed, posing: Posing, options: Options, finish: Finish, info: Info
) -> TuneResult:
    goals = _reports(posing.uses, finish)
    soft, hard = (np.array([g.value for g in goals if g.hard == kind]) for kind in (False, True))
    info, notes = _judged(info, goals, finish), list(posing.notes)
    if posing.zeroed:
        notes.append(f"Fixed at zero, to keep the H2 norm finite: {', '.join(posing.zeroed)}.")
    info = replace(info, message=" ".join([info.message, *notes]))
    own = replace(finish.design, models=finish.design.models[: len(posing.loops)], requirements=())
    result = make_result(
        TuneResult,
        replace(given, loops=posing.loops),
        options,
        replace(finish, design=own),
        TuneInfo(**vars(info), soft=soft, hard=hard),
        gamma=float(soft.max()) if len(soft) else 0.0,
        soft=soft,
        hard=hard,
        _goals=goals,
    )
    closed = result.closed_loop if given.is_list else [result.closed_loop]
    closed = list(map(_own_channels, closed, given.loops))
    result = replace(result, closed_loop=closed if given.is_list else closed[0])
    return with_wiring(result, given.loops)


def _reports(uses: Sequence[Use], finish: Finish) -> tuple[GoalReport, ...]:
    reports = {use.key: GoalReport(use.key, repr(use.goal), use.hard, {}, {}) for use in uses}
    design, found = finish.design, finish.verification
    if found is not None:
        loops: list[Any] = [model.close(finish.winner.x) for model in design.models]
        for use, item, verdict in zip(uses, design.requirements, found.verdicts, strict=False):
            reports[use.key].verdicts[use.model] = verdict
            reports[use.key].charts[use.model] = use.chart(item.measure(loops[item.model]))
    return tuple(reports.values())


def _judged(info: Info, goals: Sequence[GoalReport], finish: Finish) -> Info:
    """Let the hard goals decide on success, and on the first sentences of the message."""
    reason = next((status.value for status in Status if info.message.startswith(status.value)), "")
    if not reason:  # the message of a StabilizationError
        return info
    notes = info.message.removeprefix(reason)
    success = all(goal.is_met for goal in goals if goal.hard)
    if not success:
        reason = _explain_violation(goals, finish)
    elif all(goal.hard for goal in goals):
        reason = _ALL_MET
    return replace(info, success=success, message=reason + notes)


def _explain_violation(goals: Sequence[GoalReport], finish: Finish) -> str:
    missed = [goal for goal in goals if goal.hard and not goal.is_met]
    listed = "; ".join(f"{goal.key}, {goal.title}, is {_above_one(goal.value)}" for goal in missed)
    advice = "Relax them or make them soft, enrich the structure, or try more random_starts."
    if finish.status.is_abort or finish.status is Status.MAX_ITER:
        advice = finish.status.value
    return (
        f"The hard goals could not be met: {listed}. This is the least violation found in "
        f"{len(finish.runs)} start{'s' * (len(finish.runs) > 1)}. {advice}"
    )


def _above_one(value: float) -> str:
    """Return a value in enough digits to show that it is not 1."""
    return f"{value:.8g}" if value > 1 + 1e-7 else repr(float(value))


def _own_channels(system: Any, loop: Tunable) -> Any:
    """Drop the internal signals that were exposed for the goals."""
    names = {"inputs": loop.input_labels, "outputs": loop.output_labels}
    rows, columns = slice(loop.noutputs), slice(loop.ninputs)
    if isinstance(system, ct.FrequencyResponseData):
        data = system.frdata[rows, columns]
        return as_data(data, system.omega, system.dt, **names)
    return returned(as_realization(system, "the closed loop").select(rows, columns), **names)
