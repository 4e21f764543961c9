"""`worst_case_gain` and `robust_stability`."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from ..._time_limit import OutOfTime, check_time, until
from ...design._design import Design
from ...design._options import Options, check_options
from ...diagram._diagram import as_diagram
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._members import at_nominal, frozen
from ...diagram.uncertainty._values import uncertainties_of
from ...report._progress import Progress
from ...report._worst_case import StabilityMargin, WorstCaseGain, worst_of
from ...robust._assessment import ExactMembers, assess
from ...robust._band_margin import BandSearch
from ...robust._margin import LARGEST, Margin
from ...robust._study import Study
from ...robust._worst_case_search import Candidate, WorstCaseSearch
from ...robust._worst_dynamics import WorstDynamics
from ...systems._convert import as_band
from ...systems._loop import HasPoles
from ...systems._peaks import Band
from ...systems._response import boundary_points
from ...systems._threads import quiet_single_thread
from .._arguments import as_plants
from ._studies import norm_study, stability_study

_KEYWORDS = ("max_time", "n_jobs", "display")
_OVERTIME = 0.6  # seconds, to verify what was found


def worst_case_gain(
    sys: Any, band: tuple[float, float] | None = None, **options: Any
) -> WorstCaseGain:
    """Bracket the largest H-infinity norm of any member of an uncertain system.

    Parameters
    ----------
    sys : uncertain system, or list of them
        In continuous or discrete time. Tunables count at their present values.
    band : (float, float), optional
        Look only at these frequencies, in rad/s. Stability is judged at all of them.
    max_time : float, optional
        Seconds after which the bounds so far are returned. They hold, and `message` says that
        they were cut short; `lower` may then be a member's gain at one frequency, or 0.
    n_jobs : int, default 1
        Threads for the proof.
    display : {"auto", "off"}
        As for `hinfstruct`.

    Returns
    -------
    result
        `lower` is the norm of ``sys.at(result.values)``, reached at `frequency`. No member has
        a norm above `upper`, which is proved, and within 1% of `lower` unless `message` says
        otherwise. Both are infinite if a member is unstable, and `values` is then that member.
        `plot` draws the nominal system, some samples and the worst case.

    Warns
    -----
    UserWarning
        If the bounds are more than 1% apart, with the reason.

    Examples
    --------
    >>> damping = cn.uncertain("damping", 0.2, 0.1, 0.3)
    >>> worst = cn.worst_case_gain(cn.tf(1, [1, 2 * damping, 1]))
    >>> print(f"{worst.lower:.3f} to {worst.upper:.3f} at {worst.values}")
    5.025 to 5.070 at {'damping': 0.1}
    """
    checked, systems = _options(worst_case_gain, options), _systems(sys)
    band = as_band(band, "band", float(systems[0].dt or 0))
    with quiet_single_thread():
        results = [_gain(system, band, checked) for system in systems]
    return worst_of(results, "upper")


def robust_stability(sys: Any, **options: Any) -> StabilityMargin:
    """Bracket how many times the stated uncertainty a system bears and stays stable.

    A multiple stretches each range about its nominal value, and each bound on dynamics.

    Parameters
    ----------
    sys : uncertain system, or list of them
        In continuous or discrete time. Tunables count at their present values.
    **options
        As for `worst_case_gain`.

    Returns
    -------
    result
        Every member within `lower` times the set is stable, which is proved; so above 1, the
        whole stated set is. ``sys.at(result.values)`` lies at `upper` times the set, and has a pole
        just across the boundary, at `frequency`. The two are within 1% unless `message` says
        otherwise. On data, it may instead say that this member's stability is undecided.
        `plot` draws the poles.

    Warns
    -----
    UserWarning
        If the bounds are more than 1% apart, with the reason.

    Examples
    --------
    >>> k = cn.uncertain("k", 4, percent=50)
    >>> margin = cn.robust_stability(cn.feedback(k * ct.tf(1, [1, 3, 3, 1])))
    >>> print(f"{margin.lower:.2f} to {margin.upper:.2f} at k = {margin.values['k']:.2f}")
    1.98 to 2.00 at k = 8.00
    """
    checked, systems = _options(robust_stability, options), _systems(sys)
    with quiet_single_thread():
        results = [_margin(system, checked) for system in systems]
    return worst_of(results, "lower")


def band_margins(system: Tunable, bands: Sequence[Band]) -> list[StabilityMargin]:
    """Bracket the stability margin on each band of frequencies, which may be a single one."""
    whole, margins, search = robust_stability(system), [], None
    with quiet_single_thread():
        for band in bands:
            margin = whole
            if whole.upper not in (0, np.inf) and not band[0] < whole.frequency < band[1]:
                search = search or BandSearch(
                    _worst_case(stability_study, frozen(system), Options())
                )
                lower, upper, frequency, values = search.on(band)
                lower = min(max(lower, whole.lower), upper)
                margin = replace(
                    whole, lower=lower, upper=upper, frequency=frequency, values=values
                )
            margins.append(margin)
    return margins


def _options(caller: Callable[..., Any], given: dict[str, Any]) -> Options:
    allowed = [*_KEYWORDS, *Options().about_plants]
    if unknown := [name for name in given if name not in allowed]:
        raise TypeError(
            f"{caller.__name__} has no keyword {unknown[0]!r}; it takes {', '.join(allowed)}"
        )
    return check_options(caller, given)


def _systems(given: Any) -> list[Tunable]:
    systems = [frozen(system) for system in as_plants(given, "sys")[0]]
    uncertainties_of(*systems)  # two values of one name are refused, in a list too
    return systems


def _gain(system: Tunable, band: Any, options: Options) -> WorstCaseGain:
    worst_case, upper, is_undecided = None, np.inf, False
    try:
        with _time_limit(options):
            worst_case = _worst_case(partial(norm_study, band=band), system, options)
            with Progress(options, worst_case.design.unknowns, "gain") as progress:
                start = worst_case.worst(worst_case.goals[0], [worst_case.spans[0][0]], effort=2)
                show = partial(progress.show_stage, "proving", value=start.value)
                found = assess(worst_case, [start], show)
            upper, doubt = found.bounds[0].value, found.bounds[0].doubt
            worst = (found.instability or found.bounds[0]).candidate.refined()
            member = worst_case.member(0, worst)
            verdict = (
                None if found.instability else ExactMembers(worst_case, [member]).verdict(0, 0)
            )
            if verdict is None or verdict.value == np.inf:
                lower, frequency = np.inf, _crossing(worst_case, worst)
                is_undecided = worst_case.is_undecided(0, worst.point)
            else:
                lower, frequency = verdict.value, float(verdict.frequencies[0])
            values = dict(member.values)
    except OutOfTime:
        lower, frequency, values = _highest_seen(worst_case, system)
        doubt = "that member's gain may be higher at another frequency" if lower else ""
    upper = max(upper, lower)
    doubt = "" if upper <= 1.01 * lower else _with_time(doubt, options)
    found_at = frequency, values, system, options.about_plants
    return WorstCaseGain(lower, upper, *found_at, doubt, band, _is_undecided=is_undecided)


def _highest_seen(
    worst_case: WorstCaseSearch | None, system: Tunable
) -> tuple[float, float, dict[str, Any]]:
    """Return the highest gain that the search saw, which its member's norm cannot be below."""
    if worst_case is None or not worst_case.worst_seen:
        return 0.0, np.nan, {}
    candidate = worst_case.worst_seen[worst_case.goals[0]]
    measure, values = cast(Any, candidate.measure), dict(worst_case.member(0, candidate).values)
    if candidate.value == np.inf:
        return np.inf, np.nan, values
    if isinstance(measure, WorstDynamics):
        omega = measure.frequency
    else:
        omega = float(measure.sweep.peaks[measure.sweep.peak_gains.argmax()])
    if not measure.loop.is_continuum and measure.loop.measured is None and 0 < omega < np.inf:
        # The search has read a table, and the function itself has the last word.
        point = boundary_points(np.array([omega]), float(system.dt or 0)).item()
        response = as_diagram(at_nominal(system, values))(point, squeeze=False)
        return float(np.linalg.norm(response, 2)), omega, values
    return measure.value, omega, values


def _margin(system: Tunable, options: Options) -> StabilityMargin:
    margin, lower, doubt, frequency = None, 0.0, "", np.nan
    with contextlib.suppress(OutOfTime), _time_limit(options):
        worst_case = _worst_case(stability_study, system, options)
        with Progress(options, worst_case.design.unknowns, "margin") as progress:
            margin = Margin(worst_case, partial(progress.show_stage, "proving"))
            margin.search()
            lower, doubt = margin.prove()
        if margin.size < np.inf:
            frequency = _crossing(worst_case, margin.candidate) if margin.is_well_posed else np.inf
    upper, searched, values, is_undecided = np.inf, 0.0, {}, False
    if margin is not None:
        upper, searched = float(margin.size), max(margin.searched, lower)
        values = dict(worst_case.member(0, margin.candidate).values) if upper < np.inf else {}
        is_undecided = margin.is_undecided
    doubt = "" if 1.01 * lower >= min(upper, LARGEST) else _with_time(doubt, options)
    lower, found_at = min(float(lower), upper), (frequency, values, system, options.about_plants)
    return StabilityMargin(lower, upper, *found_at, doubt, searched, _is_undecided=is_undecided)


def _worst_case(
    study_of: Callable[[list[Tunable]], Study], system: Tunable, options: Options
) -> WorstCaseSearch:
    check_time()
    worst_case = WorstCaseSearch(study_of([system]), options)
    worst_case.design.check()
    return worst_case


def _time_limit(options: Options) -> contextlib.AbstractContextManager[None]:
    return until(options.deadline + max(_OVERTIME, 0.1 * options.max_time))


def _with_time(doubt: str, options: Options) -> str:
    if time.time() < options.deadline:
        return doubt
    return "; ".join(filter(None, [doubt, "max_time cut the work short"]))


def _crossing(worst_case: WorstCaseSearch, candidate: Candidate) -> float:
    """Return the frequency at which a member's stability is lost."""
    if isinstance(candidate.measure, WorstDynamics):
        return candidate.measure.frequency
    loop = worst_case.examined(0, 0, candidate.point)
    if loop is None:
        return np.inf
    if not isinstance(loop, HasPoles):
        return np.nan
    pole = loop.s_poles[loop.s_poles.real.argmax()]
    nominal = Design.of([at_nominal(worst_case.study.loops[0])], Options()).models[0]
    # A pole that has come through infinity is faster than anything else by far.
    return np.inf if pole.real > 1e3 * nominal.band[1] else float(abs(pole.imag))
