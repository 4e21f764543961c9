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
from ...systems._convert import as_choice, as_limit
from .._models._generalized import is_array, values_of
from .._models._model import Struct, split_properties
from ._arguments import NOT_RATIONAL, for_each, is_drawn, plot_function, rational, styled_models
from ._frequency import dcgain

_INFO_POINTS = 5001
_ROUNDING = 1e-12  # of times, so that a sample on an edge counts as after it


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
    if is_drawn((sys, *args)):
        return stepplot(sys, *args, **keywords)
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
        if isinstance(system, ct.TransferFunction):
            as_tunable(system, "sys")  # which refuses an improper one
        shape, times = (system.noutputs, system.ninputs), args[0] if args else keywords.get("T")
        if keywords.get("input") is not None:
            shape = shape[0], 1
        states = system.nstates or max(len(den) - 1 for den in ct.tf(system).den_array.flat)
        check_sample_count(times, float(system.dt or 0), shape, states)
    # To choose the times it balances the system, where SciPy casts the scales to integers.
    with np.errstate(invalid="ignore"):
        return respond(system, *args, **keywords)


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

    Delays are exact. With several models or a line style, it is `impulseplot`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import impulse, realp, tf
    >>> impulse(tf(realp("k", 3), [1, 0]), [0, 1])[0].tolist()
    [3.0, 3.0]
    """
    if holds(args, SYSTEMS | str):
        return impulseplot(sys, *args, **keywords)
    return _simulated("impulse", sys, args, keywords)


def initial(sys: Any, *args: Any, **keywords: Any) -> Any:
    """Return ``y, t`` as `control.matlab.initial` does, for a tunable model at its values.

    Delays are exact, and start empty. T comes before X0; but with several models or a line style
    it is `initialplot`, which has MATLAB's order.

    Examples
    --------
    >>> from control_nonsmooth.matlab import initial, realp, ss
    >>> initial(ss(0, 1, realp("c", 3), 0), [0, 1], 2)[0].tolist()
    [6.0, 6.0]
    """
    if holds(args, SYSTEMS | str):
        return initialplot(sys, *args, **keywords)
    return _simulated("initial", sys, args, keywords)


def lsim(sys: Any, *args: Any, **keywords: Any) -> Any:
    """Return ``y, t, x`` as `control.matlab.lsim` does, for a tunable model at its values.

    Delays are exact, and start empty. x has the states of the rational part. With several models or
    a line style, it is `lsimplot`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import lsim, realp, tf
    >>> lsim(tf(realp("k", 3), [1, 0]), [1, 1], [0, 1])[0].tolist()
    [0.0, 3.0]
    """
    if holds(args, SYSTEMS | str):
        return lsimplot(sys, *args, **keywords)
    return _simulated("lsim", sys, args, keywords)


def gensig(kind: str, tau: float, Tf: float | None = None, Ts: float | None = None) -> Any:
    """Return ``u, t``: a "sine", "square" or "pulse" of period `tau` and height 1, for `lsim`.

    By default there are 5 periods, of 64 samples each. A square wave starts at 0.

    Examples
    --------
    >>> from control_nonsmooth.matlab import gensig
    >>> gensig("square", 2, 3, 0.5)[0]
    array([0., 0., 1., 1., 0., 0., 1.])
    """
    kind, tau = as_choice(kind, ("sin", "sine", "square", "pulse"), "type"), as_limit(tau, "tau")
    final = 5 * tau if Tf is None else as_limit(Tf, "Tf")
    period = tau / 64 if Ts is None else as_limit(Ts, "Ts")
    check_sample_count(final, period, (0, 1), 0)
    t = period * np.arange(int(final / period * (1 + _ROUNDING)) + 1)
    phase = (t * (1 + _ROUNDING)) % tau
    waves = {"square": phase >= tau / 2, "pulse": phase < period}
    return waves.get(kind, np.sin(2 * np.pi * t / tau)).astype(float), t


def _simulated(name: str, model: Any, args: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
    # lsim returns only as many samples as it is given.
    plain: Callable[..., Any] = _plain_lsim
    if name != "lsim":
        plain = partial(_checked_simulation, getattr(control.matlab, name))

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


def _plain_lsim(sys: Any, U: Any = 0.0, T: Any = None, X0: Any = 0.0) -> Any:
    if np.ndim(U) and np.size(U) != sys.ninputs * (len(U) if T is None else np.size(T)):
        raise ValueError(
            f"U needs a row for each time and a column for each of the {sys.ninputs} inputs, but "
            f"it has the shape {np.shape(U)}"
        )
    if isinstance(sys, ct.TransferFunction) and not np.any(X0):
        as_tunable(sys, "sys")  # which refuses an improper one
        sys = ct.ss(sys)  # or python-control would warn that its states mean nothing
    U = np.ravel(U) if np.ndim(U) and sys.ninputs == 1 else U
    return control.matlab.lsim(sys, U, T if T is None else np.ravel(T), X0)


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


def _time_plot(name: str, what: str, respond: Callable[..., Any], *fields: str) -> Any:
    """Return a plot of ``respond(system, *arguments)``, whose arguments have these names."""

    def draw(*args: Any, **keywords: Any) -> Any:
        groups, others = styled_models(args)
        if len(others) > len(fields):
            raise TypeError(f"after its models, {name} takes {', '.join(fields)}")
        given = dict(zip(fields, others, strict=False))
        given |= {field: keywords.pop(field) for field in fields if field in keywords}
        if given.get("T") is None and "U" not in fields:  # one horizon, that suits the slowest
            given["T"] = max(respond(systems[0], **given).time[-1] for systems, _ in groups)
        for systems, style in groups:
            look = {"title": what.capitalize()} | style | keywords
            for system in systems:
                drawn = respond(system, **given).plot(**look)
        return drawn

    return plot_function(name, f"each {what}", draw, f"[, {', '.join(fields)}]")


def _step_data(system: Any, T: Any = None) -> Any:
    if isinstance(system, NOT_RATIONAL):
        return step_response(system, T)
    return _checked_simulation(ct.step_response, system, T)


def _impulse_data(system: Any, T: Any = None) -> Any:
    if isinstance(system, Tunable):
        return _step_data(differentiated(system, "impulse"), T)
    return _checked_simulation(ct.impulse_response, rational(system, "impulse"), T)


def _initial_data(system: Any, X0: Any = 0.0, T: Any = None) -> Any:
    if isinstance(system, Tunable):
        return _step_data(differentiated(system, "initial", X0), T)
    return _checked_simulation(ct.initial_response, rational(system, "initial"), T, X0)


def _lsim_data(system: Any, U: Any = 0.0, T: Any = None, X0: Any = 0.0) -> Any:
    y, t, _ = lsim(system, U, T, X0)
    names = {"output_labels": system.output_labels, "sysname": system.name}
    outputs = np.reshape(y, (len(t), -1)).T
    return ct.TimeResponseData(t, outputs, issiso=len(outputs) == 1, plot_inputs=False, **names)


stepplot = _time_plot("stepplot", "step response", _step_data, "T")
impulseplot = _time_plot("impulseplot", "impulse response", _impulse_data, "T")
initialplot = _time_plot("initialplot", "response to an initial state", _initial_data, "X0", "T")
lsimplot = _time_plot("lsimplot", "simulated response", _lsim_data, "U", "T", "X0")
