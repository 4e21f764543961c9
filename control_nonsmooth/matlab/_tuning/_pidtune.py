"""`pidtune`: MATLAB's call, stated as goals for the library's own tuner."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from ... import goals
from ..._warn import warn
from ...diagram._conversion import as_tunable
from ...diagram._interface import has_data, renamed
from ...diagram._param import param
from ...diagram._tunable import Tunable
from ...diagram.algebra._connections import interconnect
from ...diagram.algebra._substitution import rates_of
from ...synthesis._tune import tune
from ...systems._convert import as_limit
from .._analysis._arguments import for_each
from .._analysis._frequency import margin
from .._analysis._norms import isstable
from .._models._building import feedback, series
from .._models._connect import sumblk
from .._models._constructors import sampled_response
from .._models._generalized import is_array
from .._models._model import Struct
from .._models._pid import FixedPID, pid, pidstd
from ._options import PidtuneOptions, split_options

_TYPES = "p", "i", "pi", "pd", "pdf", "pid", "pidf"
_FILTER, _NO_FILTER = 2e-2, 1e-4  # Tf, times the crossover; the second is only for the search
_NEAR = 1e-3  # how far from 1 the loop's gain may be at a given crossover
_FIRM = 10  # so that the phase margin gives way first, where the two conflict


def pidtuneOptions(*pairs: Any, **named: Any) -> Any:
    """Create options for `pidtune`: ``PhaseMargin``, 60 by default, ``Display`` and the like.

    Examples
    --------
    >>> from control_nonsmooth.matlab import pidtuneOptions
    >>> options = pidtuneOptions("PhaseMargin", 45)
    """
    return PidtuneOptions(*pairs, **named)


def pidtune(sys: Any, kind: Any, *args: Any) -> tuple[Any, Any]:
    """Design a PID for negative feedback: ``C, info = pidtune(sys, type[, wc][, options])``.

    The type is "P", "I", "PI", "PD", "PDF", "PID" or "PIDF", or a `pid` or `pidstd` to take the
    form of. It keeps the phase margin, at the crossover `wc` if that is given, and within that
    rejects a load at the plant's input. The gains are not MATLAB's. `info` has ``Stable``,
    ``CrossoverFrequency`` and ``PhaseMargin``; a warning says if they miss what was asked.

    Examples
    --------
    >>> from control_nonsmooth.matlab import pidtune, tf
    >>> C, info = pidtune(tf(1, [1, 3, 3, 1]), "PI", 0.5)
    >>> round(info.CrossoverFrequency, 2), info.PhaseMargin > 59.9
    (0.5, True)
    """
    args, options = split_options(args, PidtuneOptions)
    if len(args) > 1:
        raise TypeError("pidtune takes (sys, type[, wc][, options]), with pidtuneOptions")
    found = for_each(lambda plant: _designed(plant, kind, args, options), sys)
    if is_array(sys):
        return [C for C, _ in found], [info for _, info in found]
    return found


def _form(kind: Any) -> tuple[str, dict[str, Any]]:
    """Return the terms and the formulas. Only a backward difference is causal with any filter."""
    if isinstance(kind, FixedPID) and not hasattr(kind, "b"):
        gains = zip("pidf", (kind.Kp, kind.Ki, kind.Kd, kind.Kd * kind.Tf), strict=True)
        formulas = {"IFormula": kind.IFormula, "DFormula": kind.DFormula}
        return "".join(term for term, gain in gains if gain) or "p", formulas
    if not isinstance(kind, str) or kind.lower() not in _TYPES:
        raise ValueError(
            f"the type must be one of {_TYPES}, a pid or a pidstd. For another structure, such as "
            "tunablePID2, use systune."
        )
    return kind.lower(), {"DFormula": "BackwardEuler"}


def _designed(system: Any, kind: Any, wc: tuple[Any, ...], options: Any) -> tuple[Any, Struct]:
    plant, (terms, formulas) = as_tunable(system, "sys"), _form(kind)
    if (plant.noutputs, plant.ninputs) != (1, 1) or plant.dt is True:
        raise ValueError("pidtune takes a SISO plant, with a known Ts; for others, use looptune")
    Ts, target = plant.dt or 0, options.PhaseMargin or 60
    omega = as_limit(wc[0], "wc", 0, np.pi / Ts if Ts else np.inf) if wc else _pace(plant)
    if not 0 < abs(response := _response(plant, omega)) < np.inf:
        raise ValueError(f"the plant has a pole or a zero at {omega:g} rad/s; give another wc")
    Tf = (_FILTER if "f" in terms else _NO_FILTER) / omega
    if Ts and formulas["DFormula"] == "ForwardEuler":
        Tf = max(Tf, Ts)  # or it would be unstable
    # At the gain 1, each term alone gives the loop a gain of about 1 at omega.
    units = dict(zip("pid", np.array([1, omega, 1 / omega]) / abs(response), strict=True))
    used = [term for term in "pid" if term in terms]

    def controller(gains: dict[str, Any], lag: float = Tf) -> Any:
        scaled = (units[term] * gains[term] if term in used else 0 for term in "pid")
        return pid(*scaled, lag if "d" in used else 0, Ts, **formulas if Ts else {})

    none = dict.fromkeys(used, 0)
    parts = {term: response * _response(controller(none | {term: 1}), omega) for term in used}

    def loop_gain(gains: dict[str, Any]) -> complex:
        return sum(gains[term] * parts[term] for term in used)

    def excess(gains: dict[str, Any]) -> float:
        return abs(loop_gain(gains)) - 1

    def phase_margin(gains: dict[str, Any]) -> float:
        return abs(np.angle(-loop_gain(gains), deg=True))

    sign = -1 if np.angle(response) > 0 and response.real < 0 else 1
    C0 = as_tunable(controller({term: param(term, 0.1 * sign) for term in used}), "C")
    CL0 = interconnect(
        [renamed(plant, "u", "y"), renamed(C0, "e", "u"), sumblk("e = r - y")],
        inputs="r",
        outputs="y",
    )
    integral = ct.tf(omega, [1, 0]) if "i" in used else 1
    soft: list[Any] = [goals.WeightedGain("u", "y", left=integral / abs(response))]
    if wc:
        soft.append(goals.Sensitivity("u", 1))
        hard: list[Any] = [
            goals.Custom(lambda p: 1 + _FIRM * (excess(p) - _NEAR), name="crossover, from above"),
            goals.Custom(lambda p: 1 - _FIRM * (excess(p) + _NEAR), name="crossover, from below"),
            goals.Custom(lambda p: 1 + (target - phase_margin(p)) / 90, name="phase margin"),
        ]
    else:
        soft.append(goals.MaxLoopGain("u", ct.tf(omega, [1, 0])))
        hard = [goals.Margins("u", 0, target)]
    if used == list("pid"):  # complex zeros would reject a load better, but they ring
        hard += [goals.Custom(lambda p: 1 + 4 * p["i"] * p["d"] - p["p"] ** 2, name="real zeros")]
    result = tune(CL0, soft, hard, **options._keywords())
    is_ideal = "f" not in terms and not (Ts and formulas["DFormula"] == "ForwardEuler")
    C = controller(result.parameters, 0 if is_ideal else Tf)
    L = series(C, system)
    _, phase, _, crossover = margin(L)
    if not isstable(feedback(L, 1)):
        raise ValueError('the loop is unstable without a filter on the derivative; use "PIDF"')
    if result.info.success and phase < target - 0.1:
        warn(
            f"the loop has a phase margin of {phase:.1f} degrees at {crossover:.4g} rad/s, not "
            f"{target:g}. Choose another wc, or another type."
        )
    info = Struct(Stable=1, CrossoverFrequency=float(crossover), PhaseMargin=float(phase))
    is_standard = isinstance(kind, FixedPID) and kind._settings.get("is_standard")
    return pidstd(C) if is_standard else C, info


def _response(system: Any, omega: float) -> complex:
    if isinstance(system, Tunable) and has_data(system):
        data = system.value
        if not data.omega.min() <= omega <= data.omega.max():
            raise ValueError(f"wc = {omega:g} rad/s lies outside the frequencies of the data")
        return complex(np.interp(omega, data.omega, data.frdata[0, 0]))
    return sampled_response(system, [omega]).frdata.item()


def _pace(plant: Tunable) -> float:
    """Return a crossover to aim at, if the margin allows: beyond the plant's slowest dynamics."""
    if has_data(plant):
        return float(np.median(plant.value.omega))
    rates = rates_of(plant)
    return float(min(2 * rates.min() if rates.size else 1, 0.5 / plant.dt if plant.dt else np.inf))
