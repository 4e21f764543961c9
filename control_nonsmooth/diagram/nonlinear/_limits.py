"""The public constructors of limits."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array, Timebase
from ...systems._convert import as_real_array, as_timebase
from .._conversion import as_tunable
from .._diagram import as_diagram, renamed
from .._tunable import Tunable
from ._elements import (
    AntiWindup,
    Clocked,
    NonlinearSystem,
    RateLimit,
    Saturation,
    elements_of,
)
from ._sources import enclosed


def saturation(
    lower: Any,
    upper: Any,
    *,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a block that clips its input.

    Parameters
    ----------
    lower, upper : float or array_like
        The limits, or one for each channel. None or infinity is no limit.
    inputs, outputs, name, dt : optional
        As in `control.ss`. A list of names, or a count, also tells the number of channels; so
        does a vector signal of that name in `interconnect`.

    Returns
    -------
    Tunable
        A part for diagrams. `linearize` takes it for a gain of 1.

    Examples
    --------
    >>> cn.simulate(cn.saturation(0, 2), [0, 1, 2], [-1, 1, 3]).outputs.tolist()
    [0.0, 1.0, 2.0]
    """
    lower, upper = _limits(lower, upper, _channel_count(inputs, outputs))
    size = len(lower)
    element = Saturation.of(size, size, lower=lower, upper=upper, dt=as_timebase(dt))
    return renamed(as_diagram(element), inputs, outputs, name)


def rate_limit(
    rate: Any,
    *,
    falling: Any = None,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a block whose output follows its input, but no faster than `rate`.

    Parameters
    ----------
    rate : float or array_like
        The largest slope, per second, or one for each channel.
    falling : float or array_like, optional
        The largest slope downwards, as a positive number, if it differs from `rate`.
    inputs, outputs, name, dt : optional
        As for `saturation`.

    Returns
    -------
    Tunable
        A part for diagrams. `linearize` takes it for a gain of 1. Its output starts at 0.

    Examples
    --------
    >>> cn.simulate(cn.rate_limit(2), [0, 1, 2], 3).outputs.round(6)
    array([0., 2., 3.])
    """
    rates = {"rate": rate, "falling": rate if falling is None else falling}
    for key, given in rates.items():
        rates[key] = as_real_array(given, key, finite=False)
        if not (rates[key] > 0).all():
            raise ValueError(
                f"{key} must be positive, not {given!r}. It is the size of the largest slope; for "
                "another one downwards, write rate_limit(2, falling=5)."
            )
    lower, upper = _limits(-rates["falling"], rates["rate"], _channel_count(inputs, outputs))
    size = len(lower)
    element = RateLimit.of(size, size, lower=lower, upper=upper, dt=as_timebase(dt))
    return renamed(as_diagram(element), inputs, outputs, name)


def anti_windup(
    C: Any,
    lower: Any,
    upper: Any,
    *,
    inputs: Any = None,
    outputs: Any = None,
    name: str | None = None,
) -> Tunable:
    """Limit a controller's outputs, and keep its states from winding up meanwhile.

    It is exactly C until an output saturates. Then what is cut off is fed back to the states. For
    a PI that is back-calculation, with the integral time as the tracking time.

    Parameters
    ----------
    C : system or tunable
        Any proper controller, continuous or discrete. It may hold schedules that follow signals.
    lower, upper : float or array_like
        The limits, or one for each output. None or infinity is no limit.
    inputs, outputs, name : optional
        Names, as in `control.ss`. By default they are those of C.

    Returns
    -------
    Tunable
        A part for diagrams, with the parameters of C. `linearize` takes it for C.

    Examples
    --------
    >>> C = cn.anti_windup(ct.tf([1, 1], [1, 0]), -2, 2)
    >>> cn.simulate(C, [0, 0.5, 10], 1).outputs.round(3)
    array([1. , 1.5, 2. ])
    """
    controller = as_diagram(as_tunable(C, "C"))
    if controller._needs_frequencies:
        raise TypeError(
            "anti_windup needs a state-space model of C, but it holds a delay, frequency data or "
            "an analytic part. Put anti_windup around the rational part, such as the PI inside a "
            "Smith predictor, or sample C first with cn.sample_system."
        )
    for element in elements_of(controller):
        if isinstance(element, NonlinearSystem | Clocked):
            raise TypeError(
                f"anti_windup cannot correct the states of {element._summary()}. Put it around "
                "the linear or scheduled part of the controller, and connect the rest to that."
            )
    lower, upper = _limits(lower, upper, controller.noutputs)
    controller = replace(controller, _cancelled=())
    limited = enclosed(AntiWindup, controller, lower=lower, upper=upper, dt=controller.dt)
    return renamed(limited, inputs, outputs, name)


def _channel_count(*names: Any) -> int | None:
    for given in names:
        if isinstance(given, list | tuple):
            return len(given)
        if isinstance(given, int | np.integer):
            return int(given)
    return None


def _limits(lower: Any, upper: Any, count: int | None) -> tuple[Array, Array]:
    """Return both limits, with an entry for each channel."""

    def read(given: Any, name: str, absent: float) -> Array:
        if isinstance(given, list | tuple):
            given = [absent if entry is None else entry for entry in given]
        return as_real_array(absent if given is None else given, name, finite=False).ravel()

    low, high = read(lower, "lower", -np.inf), read(upper, "upper", np.inf)
    count = max(len(low), len(high)) if count is None else count
    if count < 1 or not {len(low), len(high)} <= {1, count}:
        raise ValueError(
            f"there are {len(low)} lower and {len(high)} upper limits for {count} channels; give "
            "one number, or one for each channel"
        )
    low, high = np.resize(low, count), np.resize(high, count)
    if not (low < high).all():
        raise ValueError(
            f"each lower limit must lie below its upper one, but they are {low.tolist()} and "
            f"{high.tolist()}"
        )
    return low, high
