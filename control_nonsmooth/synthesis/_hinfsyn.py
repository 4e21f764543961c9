"""H-infinity synthesis with a controller of full order."""

from __future__ import annotations

import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._time_limit import until
from ..design._design import Design, Requirement
from ..design._options import Options, check_options
from ..design._posed import PosedLoops
from ..diagram._interface import blocks_of, needs_frequencies, realization_of, renamed
from ..diagram._tunable import Tunable
from ..diagram._wiring import lft
from ..diagram.algebra._connections import augw
from ..diagram.uncertainty._members import Known
from ..diagram.uncertainty._values import uncertainties_of
from ..optimize._outcome import Status
from ..report._diagnosis import explain_fixed_modes
from ..report._progress import Progress
from ..report._result import NormResult, StabilizationError, make_result, with_wiring
from ..search._methods import Task
from ..search._result import SearchResult
from ..search._run import Run
from ..systems._realization import Realization, lower_lft
from ..systems._threads import quiet_single_thread
from ..systems.full_order._bound import lower_bound
from ..systems.full_order._optimal import Candidate, optimal_controller, sharper_bound
from ._arguments import as_plants, standard_plants, with_stable_weights
from ._conclusion import conclude
from ._hinfstruct import open_loop_gain, whole_norm
from ._solve import solve

_TASK = Task("hinfsyn", "gamma")
_TOL = 0.005
_CLOSE = 0.01  # a wider gap to the bound gets a warning, unless tol allows it
_VANISHED = 1e-8  # of the open loop's gain: to go lower only makes the controller faster
_NEARLY = 100.0  # times that norm: rounding errors may end the search so much sooner
_LARGEST_GAIN = 100.0  # a higher one may be that of a weight, whose integrator is levelled off
_VERY_FAST = 1e3  # times the plant's band
_NONE_FOUND = (
    "no stabilizing controller was found, as rounding errors spoil the Riccati equations. The "
    "controls may barely reach, or the measurements barely see, an unstable pole. Add an actuator "
    "or a sensor, or remove poles that nearly cancel with ct.minreal."
)
_SINGULAR = (
    "If the problem is singular, weight each control, and add noise to each measurement, at all "
    "frequencies."
)
_FAST = "The controller has a pole at {:.2g} rad/s; a higher target or tol slows it."


def hinfsyn(
    P: Any,
    nmeas: int,
    ncon: int,
    *,
    target: float | None = None,
    tol: float | None = None,
    max_time: float | None = None,
    display: str = "auto",
) -> NormResult:
    """Find a controller of full order that minimizes the closed-loop H-infinity norm.

    Parameters
    ----------
    P : system
        A state-space model or transfer function from (w, u) to (z, y), closed by ``u = +K y`` as
        in `control.hinfsyn`. It may be continuous or discrete, singular, and not minimal. A
        weight's integrator is levelled off at a very low frequency, with a warning.
    nmeas, ncon : int
        How many of the last outputs are measurements y, and of the last inputs controls u.
    target : float, optional
        A norm that is low enough. One above the optimum gives a gentler controller.
    tol : float, default 0.005
        The share by which the norm may exceed the optimum. It is spent on slower poles.
    max_time : float, optional
        Seconds after which the best controller so far is returned.
    display : {"auto", "off", "final"}
        As for `hinfstruct`.

    Returns
    -------
    Result
        As from `hinfstruct`: it unpacks into K, the stable closed loop CL, its verified norm
        `gamma`, and `info`. K has at most the plant's order. No controller can go below
        `info.lower_bound`.

    Raises
    ------
    StabilizationError
        If the plant cannot be stabilized.

    Warns
    -----
    UserWarning
        If `gamma` stays over 1% above that bound, and above `target`.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> P = cn.augw(1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2)
    >>> K, CL, gamma, info = cn.hinfsyn(P, 1, 1)
    >>> round(gamma, 2), round(info.lower_bound, 3)
    (0.75, 0.747)
    """
    given = {"target": target, "tol": tol, "max_time": max_time, "display": display}
    options, plant = check_options(hinfsyn, given), _rational(P)
    static = standard_plants(plant, nmeas, ncon, None, 0, None)
    nmeas, ncon = len(static.measurements), len(static.controls)
    (plant,) = with_stable_weights([plant], nmeas, ncon)
    static = standard_plants(plant, nmeas, ncon, None, 0, None)
    with quiet_single_thread():
        design = Design.of(static.loops, options).requiring([Requirement(0, whole_norm)])
        if (reason := explain_fixed_modes(design)) is not None:
            raise StabilizationError(reason)
        system = realization_of(plant)
        zero = _VANISHED * min(open_loop_gain(design), _LARGEST_GAIN)
        best, bound, goal = _full_order(system, nmeas, ncon, zero, options)
        design = replace(design, lower_bound=bound, is_blank=True)
        close = max(goal, bound * (1 + _CLOSE))
        K = None if best is None else best.controller
        with Progress(options, design.unknowns, _TASK.quantity) as progress:
            if best is None or best.norm > close:
                # A static gain has no Riccati equation to be spoilt by rounding.
                progress.is_muted = True
                other = solve(_TASK, design, replace(options, tol=None), progress, zero)
                if not other.is_failure and (best is None or other.winner.fun < best.norm):
                    K = other.design.models[0].form.controller_at(other.winner.x)
        if K is None:
            raise StabilizationError(_NONE_FOUND)
        posed, found = _verified(plant, static, K, bound, options)
        found = _explained(found, close, zero, options)
        speed = 0 if system.period else abs(np.linalg.eigvals(K.A)).max(initial=0)
        if speed > _VERY_FAST * max(design.models[0].band[1], _middle_rate(system, K)):
            found = replace(found, remarks=(*found.remarks, _FAST.format(speed)))

        def report(found: SearchResult) -> NormResult:
            result = make_result(NormResult, posed, options, found, gamma=found.winner.fun)
            assert result.controller is not None
            return with_wiring(replace(result, blocks={"K": result.controller}), posed.loops)

        return conclude(found, report, options, progress, posed)


def mixsyn(G: Any, w1: Any = None, w2: Any = None, w3: Any = None, **options: Any) -> NormResult:
    """Find a controller of full order that minimizes the norm of ``[w1 S; w2 K S; w3 T]``.

    Parameters
    ----------
    G : system
        The plant, under negative feedback: ``u = K (r - y)``.
    w1, w2, w3 : system, matrix or number, optional
        The weights, as `augw` takes them.
    **options
        Those of `hinfsyn`.

    Returns
    -------
    Result
        That of `hinfsyn`, whose closed loop is the weighted stack.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> round(cn.mixsyn(1 / (s + 1) ** 3, (0.5 * s + 0.3) / (s + 0.003), 0.2).gamma, 2)
    0.75
    """
    plant = _rational(G, "G")
    return hinfsyn(augw(plant, w1, w2, w3), plant.noutputs, plant.ninputs, **options)


def _rational(given: Any, name: str = "P") -> Tunable:
    """Return the one plant, if Riccati equations can describe it."""
    plant, *others = as_plants(given, name)[0]
    if others:
        fault, mend = "is a list of plants", "Pass one of them"
    elif names := list(uncertainties_of(plant)):
        fault, mend = f"has uncertain values, {', '.join(names)}", "Pass its nominal model"
    elif blocks := blocks_of(plant):
        fault, mend = f"holds the tunable {blocks[0].name}", "Pass its value"
    elif needs_frequencies(plant):
        fault = "has a delay, frequency data or an analytic part, or is large and sparse"
        mend = "Pass a rational model, such as pade gives for a delay"
    else:
        return plant
    raise TypeError(
        f"a controller of full order needs one fixed rational model, but {name} {fault}. {mend}, "
        "or call hinfstruct, which takes it as it is, at an order that you choose."
    )


def _full_order(
    plant: Realization, nmeas: int, ncon: int, zero: float, options: Options
) -> tuple[Candidate | None, float, float]:
    """Return the best controller, the lower bound, and the norm that was aimed at."""
    bound, tol = lower_bound([(plant, nmeas, ncon)]), options.tol or _TOL

    def goal() -> float:
        return options.target if options.target > bound else bound * (1 + tol) or zero

    with until(options.deadline):
        best = optimal_controller(plant, nmeas, ncon, bound, goal(), tol)
        if best is None or best.norm <= goal():
            return best, bound, goal()
        if bound * (1 + tol) < (sharper := sharper_bound(plant, best.controller)) <= best.norm:
            bound = sharper
            again = optimal_controller(plant, nmeas, ncon, bound, goal(), tol)
            best = again if again is not None and again.norm <= max(best.norm, goal()) else best
    return best, bound, goal()


def _middle_rate(plant: Realization, K: Realization) -> float:
    """Return the median speed of the closed loop's poles, for a plant whose own are all slow."""
    rates = abs(np.linalg.eigvals(lower_lft(plant, K).A))
    return float(np.median(rates)) if len(rates) else 0.0


def _verified(
    plant: Tunable, static: PosedLoops, K: Realization, bound: float, options: Options
) -> tuple[PosedLoops, SearchResult]:
    """Pose the loop with a fixed controller, whose entries may be more than a block can hold."""
    controller = renamed(Known.of(K), name="K")
    posed = replace(static, loops=(lft(plant, controller),), controller=controller)
    design = Design.of(posed.loops, options).requiring([Requirement(0, whole_norm)])
    design, x = replace(design, lower_bound=bound), design.unknowns.x0
    if (checked := design.verify(x)) is None:
        raise StabilizationError(_NONE_FOUND)
    run = Run("full order", x, checked.value, 0.0, Status.TARGET, nfev=1)
    peaks = checked.verdicts[0].frequencies
    return posed, SearchResult(design, [run], run, Status.TARGET, checked, peak_frequencies=peaks)


def _explained(found: SearchResult, close: float, zero: float, options: Options) -> SearchResult:
    """Say how near the optimum a result is, and warn if its norm is not `close`."""
    gamma, bound = found.winner.fun, found.lower_bound
    if gamma <= options.target:
        return found
    if gamma <= _NEARLY * zero and not bound:
        return replace(found, status=Status.VANISHED, remarks=(_SINGULAR,))
    gap = f"{100 * (gamma / bound - 1):.2g}%" if bound and gamma < 2 * bound else "far"
    if gamma <= close * (1 + 1e-6):
        return replace(found, headline=f"Within {gap} of what any controller can reach.")
    cause = f"Rounding errors limit the search, or the bound. {_SINGULAR}"
    if time.time() >= options.deadline:
        cause = Status.MAX_TIME.value
    known = (
        f"stays {gap} above the lower bound {bound:.5g}" if bound else "has no lower bound but 0"
    )
    text = f"gamma = {gamma:.5g} {known}, so a better controller may exist. {cause}"
    return replace(found, headline=text, warnings=(text,))
