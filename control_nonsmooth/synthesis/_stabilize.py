"""Stabilization by a controller of a given structure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..design._design import Design, Requirement
from ..design._options import Options, check_options
from ..design._placement import with_placed_filters
from ..design._posed import PosedLoops
from ..diagram._interface import blocks_of
from ..diagram._tunable import Tunable
from ..diagram._wiring import describe_size, labelled, loop
from ..diagram.sparse._systems import bundled
from ..diagram.uncertainty._forms import dynamic_bounds
from ..kinds._model import CLEARLY, CLEARLY_STABLE
from ..optimality._proof import with_impossibility
from ..optimize._outcome import FEASIBLE, Status, Stopping
from ..report._diagnosis import explain_failure
from ..report._progress import Progress
from ..report._result import AbscissaResult, make_result
from ..robust._scenarios import Tuner
from ..search._lower_abscissa import lower_abscissa
from ..search._methods import Task, choose_method
from ..search._multistart import Multistart
from ..search._projection import is_projected, on_projections
from ..search._published._start import Descent
from ..search._result import SearchResult
from ..search._run import Run, after
from ..search._schedule import StartRules
from ..search._verification import until_confirmed
from ..systems._convert import as_non_negative, as_number
from ..systems._loop import HasPoles
from ..systems._response import to_s_plane
from ..systems._threads import quiet_single_thread
from ._arguments import as_plants, choose_controller
from ._conclusion import conclude
from ._solve import hopeless, solve
from .worst_case._studies import check_options_fit, stability_measure_study, stability_study
from .worst_case._tuning import at_nominal_values, solve_for_worst

_OVERLOOKED = 1e-2  # of the slowest rate; rounding moves a multiple pole by less
_ENOUGH = 0.8  # the loop is to bear a quarter more than the stated dynamics, if it can
_FASTER = 1.005  # the scenarios must do a little better than the set
_CLEAR_LEEWAY = 0.5  # "clearly stable" is no exact demand, so the set may be slower than they are
_BY_MARGIN = Task("stabilize", "inverse margin")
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
        The keywords of `hinfstruct`, but for `gap`. `target` is an abscissa at which to stop.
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
    RuntimeError
        If a second check, on the diagram as it was written, disagrees with the result.

    Examples
    --------
    >>> G = ct.tf(1, [1, 0, -1])
    >>> K, CL, abscissa, info = cn.stabilize(G, order=1, decay=0.5)
    >>> bool(ct.feedback(G, K).poles().real.max() < -0.5)
    True
    """
    checked = check_options(stabilize, options)
    if checked.gap is not None:
        raise TypeError("gap bounds a norm or a soft goal, and stabilize has neither; leave it out")
    decay = None if decay is None else as_non_negative(decay, "decay")
    posed = with_placed_filters(at_nominal_values(_pose(G, C0, order, structure, sign)))
    checked = posed.completed(checked)

    def report(found: SearchResult) -> AbscissaResult:
        abscissa, verification = np.nan, found.verification
        bounds = np.nan, np.nan
        if found.design.has_poles:  # of an uncertain set, these are the nominal member's
            abscissa = _abscissa(found)
            if verification is not None and verification.verdicts:
                assert verification.certificate is not None
                abscissa = max(abscissa, verification.value)
                bounds = abscissa, max(verification.certificate.upper, abscissa)
        if verification is not None and verification.certificate is not None:
            certificate = replace(verification.certificate, lower=bounds[0], upper=bounds[1])
            found = replace(found, verification=replace(verification, certificate=certificate))
        return make_result(AbscissaResult, posed, checked, found, abscissa=abscissa)

    with quiet_single_thread():
        design = Design.of(posed.loops, checked)
        checked, has_dynamics = checked.after_setup(), bool(dynamic_bounds(*posed.uncertain))
        task = _BY_MARGIN if has_dynamics else _BY_POLES if design.has_poles else _BY_NYQUIST
        worst = None
        with Progress(checked, design.unknowns, task.quantity) as progress:
            if has_dynamics:
                found = _against_dynamics(posed.uncertain, design, checked, progress, decay)
            elif posed.uncertain:
                search = partial(_stabilized, decay=decay, headroom=_FASTER)
                required = decay if decay and decay < np.inf else 0.0
                leeway = _CLEAR_LEEWAY if decay is None else Tuner.leeway
                tuner = Tuner(search, progress, required, leeway)
                study = partial(stability_measure_study, posed.uncertain)
                found, worst = solve_for_worst(study, tuner, design, checked)
            else:
                found = _stabilized(design, checked, progress, decay)
        if found.is_failure:
            found = with_impossibility(found, design, checked, decay, bool(posed.uncertain))
        return conclude(found, report, checked, progress, posed, worst=worst)


def _stabilized(
    design: Design, options: Options, progress: Progress, decay: float | None, headroom: float = 1.0
) -> SearchResult:
    """Move the poles left of `headroom` times the `decay` that the user asked for."""
    if not design.has_poles:
        return _stabilize_by_nyquist(design, options, progress, decay)
    if is_projected(design):
        on_small = partial(_stabilized, progress=progress, decay=decay, headroom=_FASTER)
        least = max(decay if decay and decay < np.inf else 0.0, options.min_decay)
        return on_projections(on_small, design, options, progress, least)
    method, aim = choose_method(_BY_POLES, design, options), decay and headroom * decay
    required = aim if aim is not None and aim < np.inf else 0.0
    if (failure := hopeless(design, required)) is not None:
        return failure
    progress.begin()
    required = max(required, options.min_decay)
    target = _target(design, aim, required, options)
    enough = -required - 1e-3 * design.slowest_rate if decay is None else -np.inf
    strategy = _LowerAbscissa(method.descent, enough)
    schedule = StartRules.of(design, options, is_resumable=False, unit=design.slowest_rate / 10)
    schedule = replace(schedule, required=-required)
    if method.is_default and schedule.impatient:
        schedule = replace(schedule, screening_tol=design.policy.screening_tol)

    def search(design: Design) -> SearchResult:
        return Multistart(design, strategy, schedule, options, progress, target, method.seeds).run()

    found = until_confirmed(design, search, _overlooked_poles)
    design, winner = found.design, found.winner
    verification = design.verify(winner.x)
    is_slow = winner.rank[:2] >= (0, -required) or _overlooked_poles(found, required)
    if verification is None or is_slow:
        return replace(found, is_failure=True, headline=explain_failure(found, required))
    if found.status is Status.TARGET and winner.fun > options.target:
        found = replace(found, headline=_reason_to_stop(decay, winner.fun < _abscissa(found)))
    evidence = {
        k: [*verification.evidence[k], cast(HasPoles, own).pole_evidence]
        for k, own in enumerate(verification.loops)
    }
    return replace(
        found,
        verification=replace(verification, violation=0.0),  # the limits were checked above
        remarks=tuple(design.remarks(winner.x)),
        warnings=tuple(design.warnings(winner.x, evidence)),
        peak_frequencies=_active_frequencies(found),
    )


def _overlooked_poles(found: SearchResult, decay: float | None = None) -> bool:
    """Whether verification finds poles right of those that the search saw, and of `-decay`."""
    for model in found.design.pole_models:
        if (loop := model.close(found.winner.x)) is not None:
            seen, true = (
                own.s_poles.real.max(initial=-np.inf)
                for own in (loop, cast(HasPoles, model.examined(found.winner.x)))
            )
            if true > (seen + _OVERLOOKED * model.band[0] if decay is None else max(seen, -decay)):
                return True
    return False


def _against_dynamics(
    loops: Sequence[Tunable],
    nominal: Design,
    options: Options,
    progress: Progress,
    decay: float | None,
) -> SearchResult:
    """Uncertain dynamics may have any stable poles, so raise the margin against them instead."""
    check_options_fit(loops, options, decay or options.target > -np.inf)
    study = partial(stability_study, loops)
    options = replace(options, target=_ENOUGH, tol=options.tol or options.policy.screening_tol)
    found = solve_for_worst(study, Tuner(partial(solve, _BY_MARGIN), progress), nominal, options)[0]
    return _on_target(found, "the loop bears clearly more than the stated uncertain dynamics")


def _on_target(found: SearchResult, reason: str) -> SearchResult:
    """Say what it means that a target was reached which the user did not set."""
    if found.status is not Status.TARGET or found.headline:
        return found
    return replace(found, headline=f"Stopped: {reason}.")


def _stabilize_by_nyquist(
    design: Design, options: Options, progress: Progress, decay: float | None
) -> SearchResult:
    """With no poles to push left, push the Nyquist curve away from its critical point."""
    if decay or options.target > -np.inf:
        raise ValueError(
            f"{'decay' if decay else 'target'} limits the closed-loop poles, and frequency data "
            "and analytic plants do not show them. Leave it out; for a faster loop, call "
            "hinfstruct with weights."
        )
    design = design.requiring(
        [Requirement(k, model.stability_measure) for k, model in enumerate(design.models)]
    )
    options = replace(options, target=CLEARLY_STABLE, tol=options.tol or 1e-2)
    found = solve(_BY_NYQUIST, design, options, progress)
    return _on_target(found, "the loop is clearly stable, by the Nyquist test")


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


def _pose(G: Any, C0: Any, order: Any, structure: Any, sign: Any) -> PosedLoops:
    if as_number(sign, "sign") not in (-1, 1):
        raise ValueError(f"sign must be -1 or 1, not {sign!r}")
    plants, is_list = as_plants(G, "G")
    if C0 is None and order is None and structure is None and any(blocks_of(p) for p in plants):
        return PosedLoops(tuple(map(bundled, plants)), is_list)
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
    return PosedLoops(tuple(loops), is_list, controller, *names, closings)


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


def _poles(found: SearchResult) -> Any:
    loops: Any = (model.examined(found.winner.x) for model in found.design.pole_models)
    return np.concatenate([[np.inf] if item is None else item.s_poles for item in loops])


def _abscissa(found: SearchResult) -> float:
    return float(_poles(found).real.max(initial=-np.inf))


def _active_frequencies(found: SearchResult) -> Any:
    """Return the frequencies of the rightmost poles."""
    poles, abscissa = _poles(found), _abscissa(found)
    return np.unique(abs(poles.imag[poles.real >= abscissa - 1e-3 * abs(abscissa)]))
