"""MATLAB's control design blocks, as mutable descriptions of the library's own."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ..._storage import stored
from ...blocks._gain import Gain, tunable_gain
from ...blocks._pid import KINDS, PID, PID2, tunable_pid, tunable_pid2
from ...blocks._statespace import (
    StateSpaceBlock,
    TransferBlock,
    in_full_form,
    tunable_ss,
    tunable_tf,
)
from ...diagram._block import Block
from ...diagram._conversion import realization_at_values
from ...diagram._interface import (
    full_name,
    like_values,
    parameters_of,
    started_from,
    with_name,
    with_parameters,
)
from ...diagram._param import Param, param
from ...diagram._tunable import Tunable
from ...diagram.parameters._batches import relative_degree
from ...systems._convert import as_choice, as_name, as_sampling_time
from ...systems._realization import common_timebase
from ._fields import Field
from ._model import SHARED_STATE, Model
from ._pid import PARAMETERS, fitted, formula_name, formulas_of, with_named_formulas

_STRUCTURES = {"tridiag": "tridiagonal", "full": "full", "companion": "companion"}
_STATE = "_template", "_fields", *SHARED_STATE


def _field(local: str) -> Any:
    def read(self: DesignBlock) -> Field:
        if local not in self._fields:
            raise AttributeError(f"the block {self.Name!r} has no parameter {local!r}")
        return self._fields[local]

    def write(self: DesignBlock, value: Any) -> None:
        if not isinstance(value, Field):
            raise AttributeError(
                "set a parameter through its .Value, .Free, .Minimum or .Maximum, as in "
                "C.Kp.Value = 1"
            )
        for key in "Value", "Free", "Minimum", "Maximum":
            setattr(read(self), key, getattr(value, key))

    return property(read, write)


def _formula(key: str) -> Any:
    def read(self: DesignBlock) -> str:
        return formulas_of(self._template)[key]

    def write(self: DesignBlock, formula: Any) -> None:
        formulas = formulas_of(self._template) | {key: formula_name(formula)}
        self._template = with_named_formulas(self._template, formulas)

    return property(read, write)


def _own_field(key: str) -> Any:
    def read(self: DesignBlock) -> Any:
        return getattr(self._fields[self.Name], key)

    def write(self: DesignBlock, value: Any) -> None:
        setattr(self._fields[self.Name], key, value)

    return property(read, write)


@stored("matlab block", *_STATE)
class DesignBlock(Model):
    """A tunable block: the library's own as a template, and a `Field` for each parameter."""

    def __init__(self, block: Tunable) -> None:
        super().__init__(block)
        self._template = cast(Block, block)
        self._fields = {
            local: Field(parameter, full_name(self._template, local))
            for local, parameter in parameters_of(self._template).items()
        }

    @property
    def Name(self) -> str:
        return self._template.name

    @Name.setter
    def Name(self, name: Any) -> None:
        DesignBlock.__init__(self, with_name(self._unwrapped(), as_name(name)))

    def _assign(self, value: Any) -> None:
        """Copy the values of a block of the same form, or else fit this block to a system."""
        given = value._unwrapped() if isinstance(value, Model) else value
        values = like_values(self._template, given) or self._values_for(given)
        for local, entry in values.items():
            self._fields[local]._assign(entry)

    def _values_for(self, value: Any) -> Mapping[str, Any]:
        block = started_from(self._unwrapped(), value)
        return {local: parameter.value for local, parameter in parameters_of(block).items()}

    def _unwrapped(self) -> Block:
        parameters = {local: field._parameter() for local, field in self._fields.items()}
        return self._labelled(with_parameters(self._template, parameters))


@stored("matlab param", *_STATE)
class RealParameter(DesignBlock):
    Value, Free = _own_field("Value"), _own_field("Free")
    Minimum, Maximum = _own_field("Minimum"), _own_field("Maximum")


@stored("matlab gain", *_STATE)
class TunableGain(DesignBlock):
    Gain = _field("gain")


@stored("matlab pid", *_STATE)
class TunablePID(DesignBlock):
    Kp, Ki, Kd, Tf = _field("kp"), _field("ki"), _field("kd"), _field("tf")
    IFormula, DFormula = _formula("IFormula"), _formula("DFormula")

    def _unwrapped(self) -> Block:
        """Keep a Tf of zero, which the library's own blocks never have; see `with_filters`."""
        lag = self._fields.get("tf")
        if lag is None or lag.Value or (lag.Free and lag.Minimum > lag._template.domain[0]):
            return super()._unwrapped()
        parameters = {key: f._parameter() for key, f in self._fields.items() if f is not lag}
        parameters["tf"] = replace(lag._parameter(lag._template.domain[0]), value=np.zeros(()))
        return self._labelled(
            with_parameters(self._template, {key: parameters[key] for key in self._fields})
        )

    def _values_for(self, value: Any) -> Mapping[str, Any]:
        if np.ndim(self.Kp.Value):
            return super()._values_for(value)
        settings = fitted(value, "b" in self._fields, formulas_of(self._template))
        common_timebase(self._dt, settings["dt"] if settings["Ki"] or settings["Kd"] else None)
        values = {local: settings[key] for key, local in PARAMETERS.items() if key in settings}
        if lacking := [key for key in ("ki", "kd") if values[key] and key not in self._fields]:
            raise ValueError(f"the value of {self.Name} has {lacking[0]}, which the block lacks")
        unused = () if values["kd"] else ("tf", "c")
        return {key: values[key] for key in self._fields if key not in unused}


@stored("matlab pid2", *_STATE)
class TunablePID2(TunablePID):
    b, c = _field("b"), _field("c")


@stored("matlab tf", *_STATE)
class TunableTF(DesignBlock):
    Numerator = num = _field("num")
    Denominator = den = _field("den")


@stored("matlab ss", *_STATE)
class TunableSS(DesignBlock):
    A = a = _field("A")
    B = b = _field("B")
    C = c = _field("C")
    D = d = _field("D")

    def _unwrapped(self) -> Block:
        if self._fields["A"]._keeps_form:
            return super()._unwrapped()
        parameters = {key: field._parameter(keep_form=False) for key, field in self._fields.items()}
        return self._labelled(in_full_form(self._template, parameters))


WRAPPERS: dict[type, type[DesignBlock]] = {
    Param: RealParameter,
    Gain: TunableGain,
    PID: TunablePID,
    PID2: TunablePID2,
    TransferBlock: TunableTF,
    StateSpaceBlock: TunableSS,
}


def design_block(block: Tunable) -> DesignBlock:
    return WRAPPERS.get(type(block), DesignBlock)(block)


def realp(name: str, value: Any) -> Any:
    """Create a real parameter, with ``Value``, ``Free``, ``Minimum`` and ``Maximum``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, tf
    >>> a = realp("a", 10)
    >>> a.Minimum = 1
    >>> tf(a, [1, a]).Blocks["a"].Value
    10.0
    """
    return design_block(param(name, value))


def tunableGain(name: str, *args: Any) -> Any:
    """Create a static gain: ``tunableGain(name, ny, nu)`` or ``tunableGain(name, G)``.

    Its parameter is ``Gain``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tunableGain
    >>> K = tunableGain("K", 2, 2)
    >>> K.Gain.Free[0, 1] = False
    """
    _check_form("tunableGain", args, (1, 2), "(name, ny, nu) or (name, G)")
    if len(args) == 2:
        return design_block(tunable_gain(*args, name=as_name(name)))
    shape = realization_at_values(args[0], "G").D.shape
    return design_block(tunable_gain(*shape, init=args[0], name=as_name(name)))


def tunablePID(name: str, *args: Any) -> Any:
    """Create a PID: ``tunablePID(name, type[, Ts])`` or ``tunablePID(name, sys)``.

    The type is "P", "PI", "PD" or "PID". The parameters are ``Kp``, ``Ki``, ``Kd`` and ``Tf``;
    those that the type lacks are fixed. In discrete time ``IFormula`` and ``DFormula`` are
    "ForwardEuler" (the default), "BackwardEuler" or "Trapezoidal".

    Examples
    --------
    >>> from control_nonsmooth.matlab import tunablePID
    >>> C = tunablePID("C", "pi")
    >>> C.Kp.Value, C.Kp.Maximum = 2, 10
    >>> C.Kd.Free
    False
    """
    return _pid("tunablePID", tunable_pid(name=as_name(name)), args)


def tunablePID2(name: str, *args: Any) -> Any:
    """Create a PID with inputs (r, y), like `tunablePID`, with the set-point weights b and c.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tunablePID2
    >>> tunablePID2("C", "pid").b.Value
    1.0
    """
    return _pid("tunablePID2", tunable_pid2(name=as_name(name)), args)


def _pid(function: str, tunable: Tunable, args: tuple[Any, ...]) -> DesignBlock:
    _check_form(function, args, (1, 2), "(name, type), (name, type, Ts) or (name, sys)")
    kind, dt, settings = args[0], as_sampling_time(args[1]) if args[1:] else None, {}
    if isinstance(kind, str):
        kind = as_choice(kind, KINDS, "type")
    else:
        given = kind._unwrapped() if isinstance(kind, Model) else kind
        settings = fitted(given, isinstance(tunable, PID2), {})
        kind = "".join(term for term in "pid" if settings["K" + term])
        dt = common_timebase(dt, settings["dt"] if kind.strip("p") else None)
    block = with_named_formulas(replace(tunable, dt=dt), settings)
    # Forward Euler makes the filter stable only for Tf > Ts / 2.
    block = block.with_values(tf=max(block.parameters["tf"], 2 * (block.dt or 0)))
    if "i" not in kind:
        block = block.with_fixed(ki=0)
    if "d" not in kind:
        unused = {key: value for key, value in block.parameters.items() if key in ("tf", "c")}
        block = block.with_fixed(unused, kd=0)
    model = design_block(block)
    if settings:
        model._assign(given)
    return model


def tunableTF(name: str, *args: Any) -> Any:
    """Create a transfer function: ``tunableTF(name, nz, np[, Ts])`` or ``tunableTF(name, sys)``.

    Its parameters are ``Numerator`` and ``Denominator``, whose first entry is always 1.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tf, tunableTF
    >>> tunableTF("F", tf(4, [2, 6])).Denominator.Value
    array([1., 3.])
    """
    _check_form("tunableTF", args, (1, 2, 3), "(name, nz, np), (name, nz, np, Ts) or (name, sys)")
    if len(args) > 1:
        dt = as_sampling_time(args[2]) if len(args) == 3 else None
        return design_block(tunable_tf(*args[:2], name=as_name(name), dt=dt))
    system = realization_at_values(args[0], "sys")
    order = system.nstates
    missing = relative_degree(system.packed()) if system.D.size == 1 else 0
    nzeros = 0 if missing is None else order - missing
    return design_block(tunable_tf(nzeros, order, init=system, name=as_name(name)))


def tunableSS(name: str, *args: Any) -> Any:
    """Create a state-space model, with the parameters ``A``, ``B``, ``C`` and ``D``.

    The forms are ``tunableSS(name, nx, ny, nu[, Ts][, Astruct])`` and
    ``tunableSS(name, sys[, Astruct])``. Astruct is "tridiag" (the default), "full" or "companion".

    Examples
    --------
    >>> from control_nonsmooth.matlab import tunableSS
    >>> K = tunableSS("K", 3, 1, 2)
    >>> K.D.Value, K.D.Free = 0, False
    """
    form = "tridiagonal"
    if args and isinstance(args[-1], str):
        args, form = args[:-1], _STRUCTURES[as_choice(args[-1], _STRUCTURES, "Astruct")]
    _check_form("tunableSS", args, (1, 3, 4), "(name, nx, ny, nu[, Ts]) or (name, sys)")
    if len(args) > 1:
        dt = as_sampling_time(args[3]) if len(args) == 4 else None
        return design_block(tunable_ss(args[0], args[1], args[2], form, name=as_name(name), dt=dt))
    system = realization_at_values(args[0], "sys")
    sizes = system.nstates, system.noutputs, system.ninputs
    return design_block(tunable_ss(*sizes, form, init=system, name=as_name(name)))


def _check_form(function: str, args: tuple[Any, ...], counts: tuple[int, ...], forms: str) -> None:
    if len(args) not in counts:
        raise TypeError(f"{function} takes {forms}")
