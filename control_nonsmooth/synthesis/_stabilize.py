"""Stabilization by a controller of a given structure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..delays._loop import ModelLoop
from ..design._design import Design, Requirement
from ..design._model import CLEAR_UNREST, CLEARLY
from ..design._options import Options, check_options
from ..design._posed import Posed
from ..diagram._interface import blocks_of
from ..diagram._wiring import describe_size, labelled, loop
from ..optimize._outcome import FEASIBLE, Status, Stopping
from ..report._diagnosis import explain_failure
from ..report._info import CONTESTED, Info, summarize
from ..report._progress import Progress
from ..report._result import AbscissaResult, make_result
from ..search._lower_abscissa import lower_abscissa
from ..search._methods import Task, choose_method
from ..search._published._start import Descent
from ..search._race import Finish, Race
from ..search._run import Run, after
from ..search._schedule import Schedule
from ..systems._convert import as_non_negative, as_number
from ..systems._response import to_s_plane
from ..systems._threads import quiet_single_thread
from ._arguments import as_plants, choose_controller, closed_loops
from ._solve import failure, refuse_hopeless, solve, tell
from .worst_case._stability import Report, stabilize_worst
from .worst_case._tuning import at_nominal_values

_HEAT_TOL = 2e-3  # the last digits of an abscissa are dear, so only the winner gets them
_MAX_RACES = 3
_OVERLOOKED = 1e-2  # of the slowest rate; rounding moves a multiple pole by less
_BY_POLES = Task("stabilize", "abscissa", is_on_poles=True)
_BY_NYQUIST = Task("stabilize", "peak sensitivity")


def stabilize(
    G: Any,
    C0: Any = None,
    *,
    order: int | None = None,
    structure: str | None = None,
    sign: float = -1,
    decay: float | None = None,
    **options: Any,
) -> AbscissaResult:
    """Find a controller of a given structure for which ``control.feedback(G, K)`` is stable.

    Parameters
    ----------
    G : system, or list of systems
        The bare plant, from the controls to the measurements. One controller stabilizes every
        plant of a list. A closed loop with tunables inside is stabilized as it stands.
    C0, order, structure
        The controller, as in `hinfstruct`.
    sign : {-1, 1}
        The sign of the feedback, as in `control.feedback`.
    decay : float, optional
        Put every pole left of ``-decay``. `numpy.inf` asks for a local minimum of the abscissa.
        By default the search stops once the loop is clearly stable, with modest gains.
    **options
        The keywords of `hinfstruct`. `target` is an abscissa at which to stop.
        The published methods are "first-order" and "second-order".

    Returns
    -------
    Result
        It unpacks into the controller K, the closed loop CL, its `abscissa` and `info`. The
        abscissa is the largest real part of a pole; in discrete time, of ``log(pole) / dt``.
        With delays it is exact too; if they make the loop neutral, it holds after any small
        enough change of them. It is NaN for frequency data and analytic plants, where the search
        goes on until the sensitivity is below 2, or as low as it gets.

    Raises
    ------
    StabilizationError
        If no stabilizing controller was found, or none with the finite `decay` asked for.

    Examples
    --------
    >>> G = ct.tf(1, [1, 0, -1])
    >>> K, CL, abscissa, info = cn.stabilize(G, order=1, decay=0.5)
    >>> bool(ct.feedback(G, K).poles().real.max() < -0.5)
    True
    """
    checked = check_options(stabilize, options)
    decay = None if decay is None else as_non_negative(decay, "decay")
    posed = at_nominal_values(_pose(G, C0, order, structure, sign))
    checked = posed.completed(checked)

    def report(finish: Finish, info: Info) -> AbscissaResult:
        abscissa = _abscissa(finish) if finish.design.has_poles else np.nan
        return make_result(AbscissaResult, posed, checked, finish, info, abscissa=abscissa)

    with quiet_single_thread():
        design = Design.of(posed.loops, checked)
        checked = checked.after_setup()
        if posed.uncertain:
            return stabilize_worst(posed.uncertain, _stabilized, design, checked, decay, report)
        return _stabilized(design, checked, decay, report)


def _stabilized(
    design: Design, options: Options, decay: float | None, report: Report
) -> AbscissaResult:
    if not design.has_poles:
        return _stabilize_by_nyquist(design, options, decay, report)
    method = choose_method(_BY_POLES, design, options)
    required = decay if decay is not None and decay < np.inf else 0.0
    refuse_hopeless(design, report, required)
    required = max(required, options.min_decay)
    target = _target(design, decay, required, options)
    enough = -required - 1e-3 * design.slowest_rate if decay is None else -np.inf
    strategy = _LowerAbscissa(method.descent, enough)
    schedule = Schedule.of(design, options, legs=False, unit=design.slowest_rate / 10)
    schedule = replace(schedule, required=-required)
    if method.is_default and schedule.impatient:
        schedule = replace(schedule, heat_tol=_HEAT_TOL)
    with Progress(options, design.unknowns, _BY_POLES.quantity) as progress:
        for _ in range(_MAX_RACES):
            race = Race(design, strategy, schedule, options, progress, target, method.seeds)
            if (finish := race.run()).status.is_abort or not _overlooked_poles(finish):
                break
            models = (model.refined(finish.winner.x, np.zeros(0)) for model in design.models)
            design = replace(design, models=tuple(models))
    winner, found = finish.winner, finish.design.verify(finish.winner.x)
    is_slow = winner.rank[:2] >= (0, -required) or _overlooked_poles(finish, required)
    if found is None or is_slow:
        raise failure(explain_failure(finish, required), finish, report)
    message, abscissa = finish.status.value, _abscissa(finish)
    if finish.status is Status.TARGET and winner.fun > options.target:
        message = _reason_to_stop(decay, winner.fun < abscissa)
    doubts = finish.design.caveats(winner.x)
    tell(doubts, options)
    message = " ".join(
        [message, *[CONTESTED] * finish.is_contested, *doubts, *finish.design.remarks(winner.x)]
    )
    message = " ".join([message, *options.overrun()])
    progress.conclude(abscissa, message, finish.runs)
    info = summarize(
        replace(finish, verification=found), True, message, _active_frequencies(finish)
    )
    return report(finish, _without_bounds(info))


def _overlooked_poles(finish: Finish, decay: float | None = None) -> bool:
    """Whether verification finds poles right of those that the search saw, and of `-decay`."""
    for model in finish.design.pole_models:
        if model.is_gridded and (loop := model.close(finish.winner.x)) is not None:
            seen, true = (
                own.s_poles.real.max(initial=-np.inf)
                for own in (loop, cast(ModelLoop, model.examined(finish.winner.x)))
            )
            if true > (seen + _OVERLOOKED * model.band[0] if decay is None else max(seen, -decay)):
                return True
    return False


def _without_bounds(info: Info) -> Info:
    """Return the info with a certificate that claims no norm."""
    certificate = info.certificate and replace(info.certificate, lower=np.nan, upper=np.nan)
    return replace(info, certificate=certificate)


def _stabilize_by_nyquist(
    design: Design, options: Options, decay: float | None, report: Report
) -> AbscissaResult:
    """With no poles to push left, push the Nyquist curve away from its critical point."""
    if decay or options.target > -np.inf:
        raise ValueError(
            f"{'decay' if decay else 'target'} limits the closed-loop poles, and frequency data "
            "and analytic plants do not show them. Leave it out; for a faster loop, call "
            "hinfstruct with weights."
        )

    def reworded(finish: Finish, info: Info) -> AbscissaResult:
        message = info.message.replace(
            Status.TARGET.value, "Stopped: the loop is clearly stable, by the Nyquist test."
        )
        return report(finish, _without_bounds(replace(info, message=message)))

    design = design.requiring(
        [Requirement(k, model.unrest) for k, model in enumerate(design.models)]
    )
    options = replace(options, target=CLEAR_UNREST, tol=options.tol or 1e-2)
    return solve(_BY_NYQUIST, design, options, reworded)


@dataclass(frozen=True)
class _LowerAbscissa:
    """The strategy of `stabilize`: a published solver, or else the default descent."""

    published: Descent | None
    enough: float

    def __call__(self, design: Design, run: Run, stop: Stopping) -> Run:
        if self.published is not None:
            outcome = self.published(design, run.x, stop)
        else:
            outcome = lower_abscissa(design, run.x, stop, self.enough, self.enough == -np.inf)
        is_enough = outcome.fun <= self.enough and outcome.violation <= FEASIBLE
        if is_enough and not outcome.status.is_abort:
            outcome = replace(outcome, status=Status.TARGET)
        return after(run, outcome)


def _pose(G: Any, C0: Any, order: Any, structure: Any, sign: Any) -> Posed:
    if as_number(sign, "sign") not in (-1, 1):
        raise ValueError(f"sign must be -1 or 1, not {sign!r}")
    plants, is_list = as_plants(G, "G")
    if C0 is None and order is None and structure is None and any(blocks_of(p) for p in plants):
        return closed_loops(G, "G", "")
    first = plants[0]
    controller = choose_controller(
        plants, C0, lambda: (first.ninputs, first.noutputs), order, structure
    )
    for plant in plants:
        if (plant.ninputs, plant.noutputs) != (controller.noutputs, controller.ninputs):
            raise ValueError(
                f"G has {describe_size(plant)}, but the controller has "
                f"{describe_size(controller)}; it needs an input for each output of every "
                "plant, and an output for each input"
            )
    loops = (
        labelled(loop(plant, controller, float(sign)), plant.input_labels, plant.output_labels)
        for plant in plants
    )
    closings = [partial(loop, plant, sign=float(sign)) for plant in plants]
    names = first.output_labels, first.input_labels
    return Posed(tuple(loops), is_list, controller, *names, closings)


def _target(design: Design, decay: float | None, required: float, options: Options) -> float:
    """Return the abscissa of the movable poles at which to stop."""
    models = design.pole_models
    if decay == np.inf:  # past the slowest fixed mode there is nothing to gain
        rates = [to_s_plane(m.fixed, m.form.plant.period).real.max(initial=-np.inf) for m in models]
        wanted = max(rates) * (1 + 1e-6)
    elif decay:
        wanted = -decay
    elif options.target > -np.inf:
        wanted = options.target
    else:
        growth = max(
            to_s_plane(m.open_poles, m.form.plant.period).real.max(initial=0) for m in models
        )
        wanted = -CLEARLY * max(design.slowest_rate, growth)
    return min(max(wanted, options.target), -required * (1 + 1e-6) - 1e-9 * design.slowest_rate)


def _reason_to_stop(decay: float | None, fixed_mode_is_active: bool) -> str:
    if decay == np.inf and fixed_mode_is_active:
        return "Converged to the global optimum: the slowest pole is one that no controller moves."
    if decay:
        return f"Stopped: every pole is left of -{decay:g}."
    return "Stopped: the loop is clearly stable. Set decay for a faster one."


def _poles(finish: Finish) -> Any:
    loops: Any = (model.examined(finish.winner.x) for model in finish.design.pole_models)
    return np.concatenate([[np.inf] if item is None else item.s_poles for item in loops])


def _abscissa(finish: Finish) -> float:
    return float(_poles(finish).real.max(initial=-np.inf))


def _active_frequencies(finish: Finish) -> Any:
    """Return the frequencies of the rightmost poles."""
    poles, abscissa = _poles(finish), _abscissa(finish)
    return np.unique(abs(poles.imag[poles.real >= abscissa - 1e-3 * abs(abscissa)]))
