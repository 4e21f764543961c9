"""Fixed PID controllers: python-control systems that know their gains."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from ..._patches import _improper  # noqa: F401 (it lets a plant multiply a PID without a filter)
from ..._patches._names import spelled
from ..._patches._pickling import attributes_of, blank_state_space
from ..._storage import store_as
from ..._typing import Timebase
from ...blocks._pid import PID, PID2, formula_weights, tunable_pid, tunable_pid2, with_formulas
from ...diagram._conversion import SYSTEMS, as_tunable, holds, realization_at_values
from ...diagram._interface import blocks_of, started_from, state_space
from ...diagram._operand import Operand
from ...diagram._param import Param
from ...diagram._tunable import Tunable
from ...diagram.algebra._arithmetic import as_operand, is_improper
from ...diagram.uncertainty._members import at_nominal
from ...diagram.uncertainty._values import UncertainReal, uncertainties_of
from ...systems._convert import (
    as_choice,
    as_limit,
    as_non_negative,
    as_number,
    as_positive,
    as_real_array,
    as_sampling_time,
    sampling_time_of,
)
from ._model import split_properties

FORMULAS = {"ForwardEuler": 0.0, "Trapezoidal": 0.5, "BackwardEuler": 1.0}
PARAMETERS = {"Kp": "kp", "Ki": "ki", "Kd": "kd", "Tf": "tf", "b": "b", "c": "c"}
_DEFAULTS = {"Kp": 1.0, "Ki": 0.0, "Kd": 0.0, "Tf": 0.0, "b": 1.0, "c": 1.0}
_IN_ANY_CASE = "Kp", "Ki", "Kd", "Tf", "Ti", "Td", "N", "Ts", "IFormula", "DFormula"

Settings = dict[str, Any]
"""Kp, Ki, Kd, Tf, with two degrees of freedom b and c, IFormula, DFormula and dt.

Those of `pidstd` have is_standard and N too.
"""


def formula_name(formula: Any) -> str:
    names = {name.lower(): name for name in FORMULAS}
    return names[as_choice(formula, names, "formula")]


def formulas_of(block: Tunable) -> dict[str, str]:
    names, weights = {weight: name for name, weight in FORMULAS.items()}, formula_weights(block)
    return {"IFormula": names[weights["integrator"]], "DFormula": names[weights["filter"]]}


def with_named_formulas(block: Tunable, formulas: Settings) -> PID:
    integrator, lag = (
        FORMULAS[formulas.get(key, "ForwardEuler")] for key in ("IFormula", "DFormula")
    )
    return with_formulas(block, integrator=integrator, filter=lag)


def _setting(name: str) -> Any:
    def read(self: FixedPID) -> Any:
        if name not in self._settings:
            raise AttributeError(f"only a PID with two degrees of freedom has {name}")
        return self._settings[name]

    def write(self: FixedPID, value: Any) -> None:
        read(self)
        if self._settings.get("is_standard") and name == "Kp":
            self._change(**_parallel(_standard(self._settings) | {name: value}))
        else:
            self._change(**{name: value})

    return property(read, write)


def _standard_setting(name: str) -> Any:
    def write(self: FixedPID, value: Any) -> None:
        self._change(**_parallel(_standard(self._settings) | {name: value}))

    return property(lambda self: _standard(self._settings)[name], write)


def _standard(gains: Settings) -> Settings:
    """Return Kp, Ti, Td and N for the gains of the parallel form."""
    Kp, Ki, Kd, Tf = (gains[key] for key in ("Kp", "Ki", "Kd", "Tf"))
    if not Kp or min(Ki / Kp, Kd / Kp) < 0:
        raise ValueError("the standard form needs a Kp, and no Ki or Kd of the other sign; use pid")
    N = Kd / Kp / Tf if Kd and Tf else gains.get("N", np.inf)
    return {"Kp": Kp, "Ti": Kp / Ki if Ki else np.inf, "Td": Kd / Kp, "N": N}


def _parallel(standard: Settings) -> Settings:
    """Undo `_standard`. N stays, since the gains lose it while Td is zero."""
    if holds(list(standard.values()), Operand):
        raise TypeError('pidstd takes numbers; to tune them, use cn.tunable_pid(form="standard")')
    Kp, Td = as_number(standard["Kp"], "Kp"), as_non_negative(standard["Td"], "Td")
    Ti, N = as_positive(standard["Ti"], "Ti"), as_positive(standard["N"], "N")
    return {"Kp": Kp, "Ki": Kp / Ti, "Kd": Kp * Td, "Tf": Td / N, "N": N}


class FixedPID:
    """Gives a python-control system the properties of MATLAB's pid. Setting one rebuilds it."""

    _settings: Settings

    Kp, Ki, Kd, Tf, b, c = map(_setting, PARAMETERS)
    IFormula, DFormula = _setting("IFormula"), _setting("DFormula")
    Ti, Td, N = map(_standard_setting, ("Ti", "Td", "N"))

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(spelled(name, _IN_ANY_CASE), value)

    if not TYPE_CHECKING:  # type checkers would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if name in ("b", "c"):  # the weights, which it lacks, and not its matrices
                return object.__getattribute__(self, name)
            return super().__getattr__(spelled(name, _IN_ANY_CASE))

    @property
    def Ts(self) -> float:
        return sampling_time_of(self._settings["dt"])

    @Ts.setter
    def Ts(self, Ts: Any) -> None:
        self._change(dt=as_sampling_time(Ts))

    def _change(self: Any, **changes: Any) -> None:
        names = {"inputs": self.input_labels, "outputs": self.output_labels, "name": self.name}
        new = fixed_pid(self._settings | changes, names, isinstance(self, ct.StateSpace))
        vars(self).update(vars(new))
        self.__class__ = type(new)  # without its filter, a derivative has no state-space model

    def __str__(self) -> str:
        settings = self._settings
        shown = {key: settings[key] for key in PARAMETERS if key in settings}
        shown = _standard(settings) if settings.get("is_standard") and self.Kp else shown
        gains = ", ".join(f"{key} = {gain:.6g}" for key, gain in shown.items())
        period = f", Ts = {self.Ts:g}" if self.Ts else ""
        return f"PID with {gains}{period}\n{super().__str__()}"


class PIDStateSpace(FixedPID, ct.StateSpace):
    pass


class PIDTransferFunction(FixedPID, ct.TransferFunction):
    pass


def _saved(system: Any) -> dict[str, Any]:
    attributes = attributes_of(system)
    return {"settings": attributes.pop("_settings"), "attributes": attributes}


def _restored(blank: Callable[[], Any], state: dict[str, Any]) -> Any:
    system = blank()
    vars(system).update(state["attributes"])
    return _with_settings(system, state["settings"])


store_as(PIDStateSpace, "matlab fixed pid", _saved, partial(_restored, blank_state_space))
_blank_ratio = partial(ct.TransferFunction, 1, 1, name="blank")
store_as(PIDTransferFunction, "matlab fixed pid ratio", _saved, partial(_restored, _blank_ratio))


def _with_settings(system: Any, settings: Settings) -> Any:
    system.__class__ = PIDStateSpace if isinstance(system, ct.StateSpace) else PIDTransferFunction
    system._settings = settings
    return system


def settings_of(system: Any) -> Settings | None:
    """Return the settings of a fixed or a tunable SISO PID, and None for any other system."""
    if isinstance(system, FixedPID):
        return system._settings
    if not isinstance(system, PID) or np.ndim(system.parameters["kp"]):
        return None
    names = list(PARAMETERS)[: 6 if isinstance(system, PID2) else 4]
    gains = {name: system.parameters.get(PARAMETERS[name], _DEFAULTS[name]) for name in names}
    unused = {} if gains["Kd"] else {"Tf": 0.0}
    return gains | unused | formulas_of(system) | {"dt": system.dt or 0}


def block_value(block: Tunable, dt: Timebase, name: str) -> Any:
    """Return a block as a python-control system; a PID with its gains."""
    if (settings := settings_of(block)) is None:
        return state_space(block, dt, name)
    settings |= {"dt": dt or 0}
    if _is_improper(settings):
        names = {"inputs": block.input_labels, "outputs": block.output_labels, "name": name}
        return fixed_pid(settings, names)
    return _with_settings(state_space(block, dt, name), settings)


def sampled_pid(system: Any, Ts: Any, method: str, discretized: Callable[[], Any]) -> Any:
    """Return a discretized PID with its gains, in the formulas that suit the method."""
    formula = "Trapezoidal" if method in ("tustin", "bilinear") else "ForwardEuler"
    settings, formulas = system._settings, {"IFormula": formula, "DFormula": formula}
    if not settings["dt"] and (_is_improper(settings) or not (settings["Ki"] or settings["Kd"])):
        # Without a filter only a backward difference is causal and stable.
        changes = formulas | {"DFormula": "BackwardEuler", "dt": as_limit(Ts, "Ts")}
        names = {"inputs": system.input_labels, "outputs": system.output_labels}
        return fixed_pid(settings | changes, names, isinstance(system, ct.StateSpace))
    discrete = discretized()
    with contextlib.suppress(ValueError):  # no PID has this response
        return _with_settings(discrete, fitted(discrete, "b" in settings, formulas))
    return discrete


def _is_improper(settings: Settings) -> bool:
    is_explicit = not settings["dt"] or settings["DFormula"] == "ForwardEuler"
    return bool(settings["Kd"]) and not settings["Tf"] and is_explicit


def fixed_pid(settings: Settings, names: dict[str, Any], has_states: bool = False) -> Any:
    """Return a transfer function, or if `has_states` and it is proper, a state-space model."""
    settings = settings | {key: formula_name(settings[key]) for key in ("IFormula", "DFormula")}
    for key in settings.keys() & PARAMETERS:
        gain = as_real_array(settings[key], key)
        if gain.size != 1 or (key == "Tf" and gain < 0):
            raise ValueError(
                f"{key} must be one number, and Tf not negative; not {settings[key]!r}"
            )
        settings[key] = gain.item()
    if "b" in settings and not _is_improper(settings):  # its two inputs must share their states
        gains = {
            PARAMETERS[key]: settings[key] for key in PARAMETERS if key != "Tf" or settings[key]
        }
        block = with_named_formulas(tunable_pid2(dt=settings["dt"]), settings)
        return _with_settings(
            ct.ss(block.with_fixed({"tf": 1e-9} | gains).value, **names), settings
        )
    system = _sum_of_terms(settings, 1, 1)
    if "b" in settings:
        system = ct.combine_tf([[_sum_of_terms(settings, settings["b"], settings["c"]), -system]])
    if has_states and not _is_improper(settings):
        return _with_settings(ct.ss(as_tunable(system, "the PID").value, **names), settings)
    return _with_settings(ct.tf(system, **names), settings)


def _sum_of_terms(settings: Settings, b: Any, c: Any) -> Any:
    """Add the terms whose gains are not zero, so that there is no pole to cancel."""
    dt = settings["dt"]

    def integral(formula: str) -> ct.TransferFunction:
        weight, period = FORMULAS[formula_name(settings[formula])], float(dt)
        return (
            ct.tf([period * weight, period * (1 - weight)], [1, -1], dt) if dt else 1 / ct.tf("s")
        )

    Kp, Ki, Kd, Tf = (settings[key] for key in ("Kp", "Ki", "Kd", "Tf"))
    total = b * Kp * ct.tf(1, 1, dt)
    if isinstance(Ki, Operand) or Ki:
        total = total + Ki * integral("IFormula")
    if isinstance(Kd, Operand) or c * Kd:
        lag = integral("DFormula")
        num, den = (ct.tf(part[0, 0], 1, dt) for part in (lag.num_array, lag.den_array))
        total = total + c * Kd * (den / (Tf * den + num))
    return total


def pid(*args: Any, **keywords: Any) -> Any:
    """Create ``Kp + Ki / s + Kd s / (Tf s + 1)``: ``pid(Kp[, Ki[, Kd[, Tf[, Ts]]]])``.

    It is a python-control system whose ``Kp``, ``Ki``, ``Kd``, ``Tf``, ``Ts``, ``IFormula`` and
    ``DFormula`` can be read and set. ``pid(sys)`` converts a block or a system of this form.
    Properties may follow, in pairs or as keywords. Tunable gains make a tunable model.

    Examples
    --------
    >>> from control_nonsmooth.matlab import pid, tf
    >>> C = pid(tf([2, 3], [1, 0]))
    >>> round(C.Kp, 9), round(C.Ki, 9)
    (2.0, 3.0)
    """
    return _constructed("pid", 4, args, keywords)


def pid2(*args: Any, **keywords: Any) -> Any:
    """Create a PID with the inputs (r, y), like `pid`: ``pid2(Kp, Ki, Kd, Tf, b, c[, Ts])``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import pid2
    >>> pid2(2, 0, 0, 0, 0.5).D
    array([[ 1., -2.]])
    """
    return _constructed("pid2", 6, args, keywords)


def pidstd(*args: Any, **keywords: Any) -> Any:
    """Create ``Kp (1 + 1 / (Ti s) + Td s / (Td s / N + 1))``: ``pidstd(Kp, Ti, Td, N[, Ts])``.

    It is a `pid` whose ``Ti``, ``Td`` and ``N`` stay when ``Kp`` is set. Left out, they leave their
    terms out. ``pidstd(sys)`` converts.

    Examples
    --------
    >>> from control_nonsmooth.matlab import pid, pidstd
    >>> pidstd(2, 4).Ki, pidstd(pid(2, 4)).Ti
    (0.5, 0.5)
    """
    count = next((k for k, arg in enumerate(args[:4]) if isinstance(arg, str)), min(len(args), 4))
    if count == 1 and holds(args[0], SYSTEMS) and not _is_gain(args[0]):
        system = pid(*args, **keywords)
        standard = _standard(system._settings)
    else:
        standard = {"Kp": 1, "Ti": np.inf, "Td": 0, "N": np.inf}
        standard |= zip(list(standard), args[:count], strict=False)
        system = pid(*list(_parallel(standard).values())[:4], *args[count:], **keywords)
    system._settings |= {"is_standard": True, "N": standard["N"]}
    return system


def _constructed(function: str, count: int, args: tuple[Any, ...], keywords: Settings) -> Any:
    args, names = split_properties(args, keywords, ("IFormula", "DFormula"))
    given: Settings = {
        key: names.pop(key) for key in ("IFormula", "DFormula", "dt") if key in names
    }
    if len(args) > count + 1:
        raise TypeError(f"{function} takes {', '.join(list(PARAMETERS)[:count])} and Ts")
    if len(args) == count + 1:
        given["dt"] = as_sampling_time(args[count])
    if len(args) == 1 and holds(args, SYSTEMS) and not _is_gain(args[0]):
        system = args[0]._unwrapped() if isinstance(args[0], Operand) else args[0]
        return fixed_pid(fitted(system, count == 6, given) | given, names)
    defaults = dict(list(_DEFAULTS.items())[:count])
    formulas = {"IFormula": "ForwardEuler", "DFormula": "ForwardEuler", "dt": 0}
    settings = defaults | formulas | dict(zip(defaults, args, strict=False)) | given
    if not holds(args, Operand):
        return fixed_pid(settings, names)
    if count == 6 or names:
        raise TypeError(
            "with tunable gains, use tunablePID2 in place of pid2, and set any names afterwards"
        )
    return _sum_of_terms(settings, 1, 1)


def _is_gain(given: Any) -> bool:
    """Tell an expression in parameters, which is Kp, from a system that is to be converted."""
    if not isinstance(given, Operand):
        return False
    system = as_operand(given)
    blocks = [*blocks_of(system), *uncertainties_of(system).values()]
    if not blocks or not all(isinstance(block, Param | UncertainReal) for block in blocks):
        return False
    return not is_improper(system) and not realization_at_values(at_nominal(system), "sys").nstates


def fitted(system: Any, has_weights: bool, formulas: Settings) -> Settings:
    """Return the settings at which a PID with these formulas is `system`."""
    formulas = {key: formula_name(name) for key, name in formulas.items() if key != "dt"}
    own = settings_of(system)
    if own and ("b" in own) == has_weights and (not own["dt"] or own | formulas == own):
        return {k: entry for k, entry in own.items() if k not in ("is_standard", "N")} | formulas
    if isinstance(system, ct.TransferFunction) and system.issiso() and not system.dt:
        num, den = system.num_array[0, 0], system.den_array[0, 0]
        if len(num) == len(den) + 1 and not has_weights:  # a derivative without a filter
            proper = ct.tf(np.polysub(num, num[0] / den[0] * np.r_[den, 0])[1:], den)
            rest = fitted(proper, False, formulas)
            if not rest["Kd"]:
                return rest | {"Kd": num[0] / den[0]}
    block = with_named_formulas((tunable_pid2 if has_weights else tunable_pid)(), formulas)
    settings = settings_of(started_from(block, system))
    assert settings is not None
    return settings
