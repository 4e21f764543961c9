"""Tuning for soft goals under hard ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..design._design import Design
from ..design._limits import starting_at
from ..design._options import Options, check_options
from ..design._placement import with_placed_filters
from ..design._posed import PosedLoops
from ..diagram._interface import blocks_of, with_blocks
from ..diagram._tunable import Tunable
from ..frequency._measured import as_data
from ..goals._goal import View
from ..goals._use import AppliedGoal, as_goals, uses_of
from ..goals._variance import H2Goal
from ..report._goal_report import goal_reports
from ..report._progress import Part, Progress
from ..report._result import make_result, solution_of, with_wiring
from ..report._tune_result import TuneInfo, TuneResult
from ..search._methods import Task
from ..search._result import SearchResult
from ..systems._convert import as_realization
from ..systems._threads import quiet_single_thread
from ..systems._transfer import returned
from ._arguments import closed_loops
from ._conclusion import conclude
from ._goal_posing import PosedGoals, pose
from .priorities._explanation import explain_prices, explain_violation, smallest_conflict
from .priorities._stages import Staged, Stages
from .worst_case._goals import with_spreads
from .worst_case._studies import goal_study
from .worst_case._tuning import at_nominal_values

_TASK = Task("tune", "soft")
_ALL_MET = "Stopped: every hard goal is met, and there is no soft goal to improve."
_VANISHED = 1e-12  # of a goal's bound
_SMOOTH_TOL = 1e-8
_SMALL = 40  # states


def tune(CL0: Any, soft: Any = None, hard: Any = None, **options: Any) -> TuneResult:
    """Minimize the largest soft goal while every hard goal is met, and the loop is stable.

    A second stage then lowers the other soft goals, and the same goal on other models, as far as
    that goes while the largest rises by less than 0.1%.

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
        `soft` and `hard` hold the verified value of each goal; at most 1 means met. `table` has
        them for each model, and `prices` says what each hard goal costs. It prints a table of
        the goals, `plot` draws them, and `blocks`, `parameters` and `tuned` give the design.
        It unpacks into None, the closed loop, the largest soft value and `info`.

    Warns
    -----
    UserWarning
        If the hard goals were not all met. ``info.success`` is then False, and ``info.conflict``
        holds a smallest set of them that conflict. The design meets those that are in no
        conflict, and violates the others least.

    Raises
    ------
    StabilizationError
        If no stabilizing values were found.
    RuntimeError
        If a second check, on the diagram as it was written, disagrees with the result.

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
    given = posed_for_tuning(CL0)
    uses = uses_of(as_goals(soft, "soft"), as_goals(hard, "hard"), len(given.loops))
    return tune_posed(given, uses, checked)[0]


def posed_for_tuning(CL0: Any) -> PosedLoops:
    given = closed_loops(CL0, "CL0", "Put one in with cn.interconnect, cn.feedback or cn.lft.")
    return with_placed_filters(at_nominal_values(given))


def tune_posed(
    given: PosedLoops,
    uses: Sequence[AppliedGoal],
    checked: Options,
    part: Part | None = None,
    start: TuneResult | None = None,
) -> tuple[TuneResult, SearchResult]:
    """Tune, and conclude. For a `part` of a longer call, the warnings are left to that.

    The design of `start` replaces the given values, which still set the sizes of the unknowns.
    """
    with quiet_single_thread():
        posing = pose(given.loops, uses, checked)
        design = posing.design
        if checked.tol is None and _is_small_and_smooth(design, uses):
            checked = replace(checked, tol=_SMOOTH_TOL)
        # An objective that may pass through zero has a unit, and does not end there.
        negligible = -np.inf if design.unit else _VANISHED
        # Some parameters may now be fixed at zero.
        loops = [with_blocks(loop, blocks_of(*posing.loops)) for loop in given.uncertain]
        if start is not None:
            design = starting_at(design, design.unknowns.gather(start.parameters))
            loops = list(map(solution_of(start).tuned, loops))
        study = partial(goal_study, loops, uses) if loops else None
        checked = checked.after_setup()
        with Progress(checked, design.unknowns, _TASK.quantity, part) as progress:
            stages = Stages(_TASK, design, progress, negligible, study, _hard_demands(uses))
            staged = stages.solve(checked)
        report = partial(_result, given, posing, checked, staged)
        found = _with_notes(staged.found, posing)
        result = conclude(found, report, checked, progress, given, posing.uses, staged.worst)
    return result, found


def _hard_demands(uses: Sequence[AppliedGoal]) -> list[Array]:
    """Return for each hard goal the indices of its uses."""
    positions = np.array([use.position if use.hard else -1 for use in uses])
    return [np.flatnonzero(positions == goal) for goal in range(positions.max() + 1)]


def _is_small_and_smooth(design: Design, uses: Sequence[AppliedGoal]) -> bool:
    """Whether a tighter tolerance is both needed and cheap.

    At the smooth minimum of one H2 norm the parameters have half the digits of the value, and
    each Newton step doubles them.
    """
    form = design.models[uses[0].model].form
    is_small = form.plant.nstates + form.controller.order <= _SMALL
    return is_small and len(uses) == 1 and isinstance(uses[0].goal, H2Goal)


def _with_notes(found: SearchResult, posing: PosedGoals) -> SearchResult:
    """Add what the user must know of how the goals were applied."""
    remarks = list(found.remarks)
    if posing.zeroed:
        remarks.append(f"Fixed at zero, to keep the H2 norm finite: {', '.join(posing.zeroed)}.")
    if found.is_failure and any(use.goal.openings and use.is_stabilized for use in posing.uses):
        remarks.append(
            "What a goal with openings sees of its opened loop must be stable too, so leave closed "
            "the loops that stabilize that part. In the MATLAB module, Stabilize=False waives this."
        )
    if found.is_failure and any(use.source is not None for use in posing.uses):
        remarks.append(
            "A passivity or sector goal is finite only if its inverse, that of I + T for plain "
            "passivity, is stable too; check the sign of the goal's output."
        )
    return replace(found, remarks=tuple(remarks), warnings=(*found.warnings, *posing.notes))


def _result(
    given: PosedLoops,
    posing: PosedGoals,
    options: Options,
    staged: Staged,
    found: SearchResult,
) -> TuneResult:
    design, verdicts = found.design, found.verification.verdicts if found.verification else ()
    loops: list[Any] = [model.close(found.winner.x) for model in design.models]
    measures = (item.measure(loops[item.model]) for item in design.requirements if verdicts)
    goals = goal_reports(posing.uses, zip(measures, verdicts, strict=False))
    every = tuple(range(len(given.loops)))
    shared = {
        use.key: use.goal.models or every for use in posing.uses if use.view is View.PARAMETERS
    }
    goals = tuple(replace(goal, shared_by=shared.get(goal.key, ())) for goal in goals)
    if staged.worst is not None:
        goals = with_spreads(goals, posing.uses, staged.worst)
    soft, hard = (np.array([g.value for g in goals if g.hard == kind]) for kind in (False, True))
    limits = [goal for goal in goals if goal.hard]
    success = not found.is_failure and all(goal.is_met for goal in limits)
    if success and not len(soft):
        found = replace(found, headline=_ALL_MET)
    elif not (success or found.is_failure):
        found = replace(found, headline=explain_violation(limits, staged))
    own = replace(design, models=design.models[: len(posing.loops)], requirements=())
    result = make_result(
        TuneResult,
        replace(given, loops=posing.loops),
        options,
        replace(found, design=own),
        gamma=float(soft.max()) if len(soft) else 0.0,
        soft=soft,
        hard=hard,
        _goals=goals,
        _prices=staged.prices.values,
        _price_notes=explain_prices(limits, staged) if success else (),
    )
    conflict = () if found.is_failure else smallest_conflict(limits, staged)
    common = vars(replace(result.info, success=success))
    info = TuneInfo(**common, soft=soft, hard=hard, conflict=conflict)
    closed = result.closed_loop if given.is_list else [result.closed_loop]
    closed = list(map(_own_channels, closed, given.loops))
    result = replace(result, info=info, closed_loop=closed if given.is_list else closed[0])
    return with_wiring(result, given.loops)


def _own_channels(system: Any, loop: Tunable) -> Any:
    """Drop the internal signals that were exposed for the goals."""
    names = {"inputs": loop.input_labels, "outputs": loop.output_labels}
    rows, columns = slice(loop.noutputs), slice(loop.ninputs)
    if isinstance(system, Tunable):  # a sparse plant stays one
        return system[rows, columns]
    if isinstance(system, ct.FrequencyResponseData):
        data = system.frdata[rows, columns]
        return as_data(data, system.omega, system.dt, **names)
    return returned(as_realization(system, "the closed loop").select(rows, columns), **names)
