"""`worst_case_gain` and `robust_stability`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...design._design import Design
from ...design._options import Options, check_options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._members import at_nominal, frozen
from ...diagram.uncertainty._values import uncertainties_of
from ...report._progress import Progress
from ...report._worst_case import StabilityMargin, WorstCaseGain, worst_of
from ...robust._adversary import Adversary, Finding
from ...robust._assessment import Witnesses, assess, refined
from ...robust._margin import LARGEST, Margin
from ...robust._worst_dynamics import WorstDynamics
from ...systems._convert import as_band
from ...systems._threads import quiet_single_thread
from .._arguments import as_plants
from ._studies import norm_study, stability_study

_KEYWORDS = ("max_time", "n_jobs", "display")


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
        Seconds after which the bounds so far are returned.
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
        otherwise. `plot` draws the poles.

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
    adversary = Adversary(norm_study([system], band), options)
    adversary.design.check()
    with Progress(options, adversary.design.unknowns, "gain") as progress:
        finding = adversary.worst(adversary.goals[0], [adversary.spans[0][0]], effort=2)
        found = assess(
            adversary, [finding], lambda share: progress.show_stage("proving", share, finding.value)
        )
    bound = found.bounds[0]
    finding = refined(found.instability.finding if found.instability else bound.finding)
    member = adversary.member(0, finding)
    witnesses = Witnesses(adversary, [member])
    verdict = witnesses.verdict(0, 0)
    if found.instability or verdict.value == np.inf:
        lower, upper, frequency, doubt = np.inf, np.inf, _crossing(adversary, finding), ""
    else:
        lower, frequency = verdict.value, float(verdict.frequencies[0])
        upper, doubt = max(bound.value, lower), bound.doubt
    return WorstCaseGain(
        *(lower, upper, frequency, dict(member.values)), system, options.about_plants, doubt, band
    )


def _margin(system: Tunable, options: Options) -> StabilityMargin:
    adversary = Adversary(stability_study([system]), options)
    adversary.design.check()
    with Progress(options, adversary.design.unknowns, "margin") as progress:
        margin = Margin(adversary, lambda share: progress.show_stage("proving", share, margin.size))
        lower, doubt = margin.prove()
    values, frequency, upper = {}, np.nan, float(margin.size)
    if upper < np.inf:
        member = adversary.member(0, margin.finding)
        values, frequency = dict(member.values), np.inf
        if margin.is_well_posed:
            frequency = _crossing(adversary, margin.finding)
    return StabilityMargin(
        *(min(float(lower), upper), upper, frequency, values),
        system,
        options.about_plants,
        doubt,
        LARGEST,
    )


def _crossing(adversary: Adversary, finding: Finding) -> float:
    """Return the frequency at which a member's stability is lost."""
    if isinstance(finding.measure, WorstDynamics):
        return finding.measure.frequency
    loop: Any = adversary.examined(0, 0, finding.point)
    if loop is None:
        return np.inf
    if not hasattr(loop, "s_poles"):
        return np.nan
    pole = loop.s_poles[loop.s_poles.real.argmax()]
    nominal = Design.of([at_nominal(adversary.study.loops[0])], Options()).models[0]
    # A pole that has come through infinity is faster than anything else by far.
    return np.inf if pole.real > 1e3 * nominal.band[1] else float(abs(pole.imag))
