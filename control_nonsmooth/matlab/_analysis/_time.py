"""Time responses."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import control as ct
import control.matlab
import numpy as np

from ...diagram._conversion import SYSTEMS, as_tunable, holds
from ...diagram._tunable import Tunable
from ...simulation._impulse import differentiated
from ...simulation._simulate import simulate
from ...synthesis._analysis import check_sample_count, step_response
from .._models._generalized import is_array, values_of
from .._models._model import Struct, split_properties
from ._arguments import NOT_RATIONAL, for_each, is_uncertain, rational, split_models
from ._frequency import dcgain

_INFO_POINTS = 5001


def step(sys: Any, *args: Any, **keywords: Any) -> Any:
    """Return a step response, ``y, t = step(sys[, T])``, as `control.matlab.step` does.

    A tunable model is taken at its values, and delays are exact. The members of a `stack` make a
    last axis of y. ``step(sys1, sys2, ...[, T])`` draws the responses, and returns the plot;
    so does ``step(usys)``, for the nominal value and some samples of an uncertain model.

    Examples
    --------
    >>> from control_nonsmooth.matlab import step, tf
    >>> y, t = step(tf(1, [1, 0], "InputDelay", 1), [0, 1, 2, 3])
    >>> y.round(6) + 0  # adding 0 turns -0 into 0
    array([0., 0., 1., 2.])
    """
    if holds(args, SYSTEMS) or any(isinstance(arg, str) for arg in args) or is_uncertain(sys):
        return _plot_steps(*split_models((sys, *args)), **keywords)
    first, *others = values_of(sys)
    found = _step(first, *args, **keywords)
    if not is_array(sys):
        return found
    keywords.pop("T", None)
    rest = [_step(system, found[1], *args[1:], **keywords)[0] for system in others]
    return np.stack([found[0], *rest], axis=-1), found[1]


def _step(
    sys: Any, T: Any = None, input: Any = 0, output: Any = None, return_x: bool = False
) -> tuple[Any, ...]:
    if not isinstance(sys, NOT_RATIONAL):
        return _checked_simulation(
            control.matlab.step, sys, T, input=input, output=output, return_x=return_x
        )
    if return_x:
        raise ValueError("a system with a delay has no state vector; leave out return_x")
    sys = as_tunable(sys, "sys")
    chosen = sys[slice(None) if output is None else output, slice(None) if input is None else input]
    response = step_response(chosen, T, squeeze=False)
    y = np.moveaxis(response.outputs, -1, 0)
    return y[:, 0, 0] if y.shape[1:] == (1, 1) else y, response.time


def _checked_simulation(respond: Any, system: Any, *args: Any, **keywords: Any) -> Any:
    """Call a time response of python-control's, unless T asks for too many samples."""
    if isinstance(system, ct.StateSpace | ct.TransferFunction):
        shape, times = (system.noutputs, system.ninputs), args[0] if args else keywords.get("T")
        if keywords.get("input") is not None:
            shape = shape[0], 1
        states = system.nstates or max(len(den) - 1 for den in ct.tf(system).den_array.flat)
        check_sample_count(times, float(system.dt or 0), shape, states)
    # To choose the times it balances the system, where SciPy casts the scales to integers.
    with np.errstate(invalid="ignore"):
        return respond(system, *args, **keywords)


def _plot_steps(systems: list[Any], others: list[Any], T: Any = None, **keywords: Any) -> Any:
    styles = [arg for arg in others if isinstance(arg, str)]
    T = next((arg for arg in others if not isinstance(arg, str)), T)
    for index, system in enumerate(systems):
        if isinstance(system, NOT_RATIONAL):
            response = step_response(system, T)
        else:
            response = _checked_simulation(ct.step_response, system, T)
        style = styles[index : index + 1] if len(styles) == len(systems) else []
        plot = response.plot(*style, **{"title": "Step response"} | keywords)
    return plot


def stepinfo(sysdata: Any, *args: Any, **keywords: Any) -> Any:
    """Return ``RiseTime``, ``Overshoot`` and the like, as `control.matlab.stepinfo` does.

    They are attributes of the dict too. Models are taken as in `step`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import stepinfo, tf
    >>> round(stepinfo(tf(1, [1, 1], "InputDelay", 2)).SettlingTime, 1)
    5.9
    """
    (sysdata, *rest), keywords = split_properties(
        (sysdata, *args), keywords, ("SettlingTimeThreshold", "RiseTimeLimits")
    )

    @np.errstate(divide="ignore", invalid="ignore")  # an entry that is zero has no overshoot
    def info(system: Any) -> Any:
        if not isinstance(system, NOT_RATIONAL):
            return _as_structs(
                _checked_simulation(control.matlab.stepinfo, system, *rest, **keywords)
            )
        named = dict(zip(("T", "yfinal"), rest, strict=False)) | keywords
        times = named.pop("T", None)
        if np.ndim(times) == 0:
            times = np.linspace(0, times or step_response(system).time[-1], _INFO_POINTS)
        y = step_response(system, times, squeeze=False).outputs
        final = np.broadcast_to(named.pop("yfinal", dcgain(system)), y.shape[:2])
        rows = [
            [
                ct.step_info(y[i, j], times, None, [[final[i, j]]], **named)
                for j in range(y.shape[1])
            ]
            for i in range(len(y))
        ]
        return _as_structs(rows[0][0] if final.size == 1 else rows)

    return for_each(info, sysdata)


def _as_structs(info: Any) -> Any:
    return Struct(info) if isinstance(info, dict) else [_as_structs(entry) for entry in info]


def impulse(sys: Any, *args: Any, **keywords: Any) -> Any:
    """Return ``y, t`` as `control.matlab.impulse` does, for a tunable model at its values.

    Delays are exact.

    Examples
    --------
    >>> from control_nonsmooth.matlab import impulse, realp, tf
    >>> impulse(tf(realp("k", 3), [1, 0]), [0, 1])[0].tolist()
    [3.0, 3.0]
    """
    return _simulated("impulse", sys, args, keywords)


def initial(sys: Any, *args: Any, **keywords: Any) -> Any:
    """Return ``y, t`` as `control.matlab.initial` does, for a tunable model at its values.

    Delays are exact, and start empty.

    Examples
    --------
    >>> from control_nonsmooth.matlab import initial, realp, ss
    >>> initial(ss(0, 1, realp("c", 3), 0), [0, 1], 2)[0].tolist()
    [6.0, 6.0]
    """
    return _simulated("initial", sys, args, keywords)


def lsim(sys: Any, *args: Any, **keywords: Any) -> Any:
    """Return ``y, t, x`` as `control.matlab.lsim` does, for a tunable model at its values.

    Delays are exact, and start empty. x has the states of the rational part.

    Examples
    --------
    >>> from control_nonsmooth.matlab import lsim, realp, tf
    >>> lsim(tf(realp("k", 3), [1, 0]), [1, 1], [0, 1])[0].tolist()
    [0.0, 3.0]
    """
    return _simulated("lsim", sys, args, keywords)


def _simulated(name: str, model: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    plain = getattr(control.matlab, name)
    if name != "lsim":  # lsim returns only as many samples as it is given
        plain = partial(_checked_simulation, plain)

    def response(system: Any) -> Any:
        if isinstance(system, Tunable):
            return _WITH_DELAYS[name](system, *args, **keywords)
        return plain(rational(system, name), *args, **keywords)

    return for_each(response, model)


def _impulse(sys: Tunable, *args: Any, **keywords: Any) -> Any:
    return _step(differentiated(sys, "impulse"), *args, **keywords)


def _initial(
    sys: Tunable,
    T: Any = None,
    X0: Any = 0.0,
    input: Any = None,
    output: Any = None,
    return_x: bool = False,
) -> Any:
    y, t = _step(differentiated(sys, "initial", X0), T, 0, output, return_x)
    return y.reshape(y.shape[:2]), t


def _lsim(sys: Tunable, U: Any = 0.0, T: Any = None, X0: Any = 0.0) -> Any:
    response = simulate(sys, T, np.transpose(U), X0, squeeze=False)
    y = np.asarray(response.outputs).T
    x = np.zeros((len(y), 0)) if response.states is None else np.asarray(response.states).T
    return y[:, 0] if sys.ninputs == sys.noutputs == 1 else y, response.time, x


_WITH_DELAYS: dict[str, Callable[..., Any]] = {
    "impulse": _impulse,
    "initial": _initial,
    "lsim": _lsim,
}
