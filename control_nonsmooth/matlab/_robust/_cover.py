"""`ucover`."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..._typing import Array
from ...diagram._conversion import as_tunable, is_empty
from ...diagram._interface import has_data
from ...diagram._tunable import Tunable
from ...diagram._wiring import describe_size
from ...frequency._cover import covering_gains, fit_above
from ...systems._convert import as_choice, as_count
from ...systems._peaks import merge_frequencies
from ...systems._realization import append, common_timebase
from .._analysis._frequency import covering_grid
from .._models._building import parallel, series
from .._models._constructors import sampled_response
from .._models._generalized import snapshots_of, values_of
from .._models._model import Struct
from ._elements import ultidyn

_TYPES = {name.lower(): name for name in ("InputMult", "OutputMult", "Additive")}
_MAX_ORDER, _POINTS = 12, 1000
_NUMBERS = itertools.count(1)  # two covers in one model must not share their dynamics


def ucover(Parray: Any, Pnom: Any, ord1: Any, *args: Any) -> tuple[Any, Struct]:
    """Cover an array of models or of frequency data with one uncertain model.

    The call forms are::

        usys, info = ucover(Parray, Pnom, ord[, utype])
        usys, info = ucover(Parray, Pnom, ord1, ord2[, utype])
        usys, info = ucover(Pnom, info, ord1, ord2)      # fit again, at other orders

    With ``E = W1 * Delta * W2``, `usys` is ``Pnom * (I + E)`` for "InputMult", the default,
    ``(I + E) * Pnom`` for "OutputMult" and ``Pnom + E`` for "Additive". The weights are diagonal,
    stable and of minimum phase. An order is one number, or one for each entry; ``[]`` leaves that
    weight out. Every member is covered at the frequencies of ``info.W1opt``: those of the data, or
    a grid across the models' dynamics. `info` has ``W1``, ``W2``, the gains ``W1opt`` and ``W2opt``
    that they lie above, ``ord1``, ``ord2`` and ``DeltaName``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import stack, tf, ucover
    >>> usys, info = ucover(stack(1, tf(0.8, [1, 1]), tf(1.2, [1, 1])), tf(1, [1, 1]), 1)
    >>> round(float(abs(info.W1(1j))), 3)
    0.2
    """
    has_type = bool(args) and isinstance(args[-1], str)
    kind = _TYPES[as_choice(args[-1], _TYPES, "utype")] if has_type else "InputMult"
    ord2, *more = args[: len(args) - has_type] or [[]]
    if more or (is_empty(ord1) and is_empty(ord2)):
        raise TypeError("call ucover(Parray, Pnom, ord1[, ord2][, utype]), with at least one order")
    if isinstance(Pnom, Mapping):
        Pnom, info = Parray, Struct(Pnom)
        if has_type and kind != info.Type:
            raise ValueError(f"info is that of {info.Type}; for {kind}, pass the array again")
    else:
        name = f"Parray{next(_NUMBERS)}_{kind}Delta"
        info = Struct(_errors_of(Parray, Pnom, kind), Type=kind, DeltaName=name)
    (nominal,) = values_of(Pnom)
    omega, dt = info.Frequency, as_tunable(nominal, "Pnom").dt or 0
    both = covering_gains(info.Errors, not is_empty(ord1), not is_empty(ord2))
    orders: list[Any] = [ord1, ord2]
    for side, gains, order in zip("12", both, orders, strict=True):
        response = gains.T[:, None] * np.eye(gains.shape[1])[:, :, None]
        info[f"W{side}opt"], info[f"ord{side}"] = ct.frd(response, omega, dt=dt), order
        info[f"W{side}"] = _weight(omega, gains, order, f"ord{side}", dt)
    shape = info.Errors.shape[2:]
    error = series(info.W2, ultidyn(info.DeltaName, shape), info.W1)
    if info.Type == "Additive":
        return parallel(nominal, error), info
    factor = parallel(np.eye(*shape), error)
    return series(*(factor, nominal)[:: 1 if info.Type == "InputMult" else -1]), info


def _errors_of(Parray: Any, Pnom: Any, kind: str) -> dict[str, Array]:
    """Return the frequencies, and there the error E of each member."""
    if len(nominal := values_of(Pnom)) != 1:
        raise TypeError("Pnom must be one model, not an array")
    given = [value for one in snapshots_of(Parray, "Parray") for value in values_of(one)]
    systems = [as_tunable(system, "Parray") for system in (*nominal, *given)]
    if not given or len(sizes := {describe_size(system) for system in systems}) > 1:
        raise ValueError("Parray must hold at least one model, each of the size of Pnom")
    common_timebase(*(system.dt for system in systems))
    omega = _frequencies(systems)
    responses = np.array([_response(system, omega) for system in systems])
    is_finite = np.isfinite(responses).all(axis=(0, 1, 2))
    centre, *others = np.moveaxis(responses[..., is_finite], -1, 1)
    errors = gaps = np.array(others) - centre
    if kind != "Additive":
        inverse = np.linalg.pinv(centre)
        errors = inverse @ gaps if kind == "InputMult" else gaps @ inverse
        left = (centre @ errors if kind == "InputMult" else errors @ centre) - gaps
        if (abs(left).max(axis=(2, 3)) > 1e-6 * abs(gaps).max(axis=(2, 3))).any():
            raise ValueError(
                f"{kind} cannot cover the array, which differs from Pnom in directions that Pnom "
                f'({sizes.pop()}) does not have; use "Additive", or the other side'
            )
    return {"Frequency": omega[is_finite], "Errors": errors}


def _response(system: Tunable, omega: Array) -> Array:
    data = system.value if has_data(system) else sampled_response(system, omega)
    return data.frdata[:, :, np.argsort(data.omega)]


def _frequencies(systems: list[Tunable]) -> Array:
    if data := [np.sort(system.value.omega) for system in systems if has_data(system)]:
        if any(len(own) != len(data[0]) or not np.allclose(own, data[0], atol=0) for own in data):
            raise ValueError("the frequency data must all have the same frequencies")
        return data[0]
    modes = merge_frequencies(*(covering_grid(system, 10) for system in systems))
    omega = merge_frequencies(modes, np.geomspace(modes[0], modes[-1], _POINTS))
    return omega * (1 - 1e-9)  # a round frequency may be that of an undamped pole


def _weight(omega: Array, gains: Array, order: Any, name: str, dt: Any) -> ct.StateSpace:
    count = gains.shape[1]
    if is_empty(order):
        return ct.ss([], [], [], np.eye(count), dt)
    orders = [as_count(one, name) for one in np.ravel(order)]
    if len(orders) not in (1, count) or max(orders) > _MAX_ORDER:
        raise ValueError(f"{name} must be one order or {count}, of at most {_MAX_ORDER}: {order!r}")
    pairs = zip(gains.T, np.resize(orders, count), strict=True)
    weight = append(*(fit_above(omega, own, n, float(dt)) for own, n in pairs))
    return replace(weight, dt=dt).to_control()
