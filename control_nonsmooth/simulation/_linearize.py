"""The linear loop that a nonlinear model is at an operating point."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from .._warn import warn
from ..diagram._conversion import as_tunable
from ..diagram._interface import is_plain, without_taps
from ..diagram._signals import internal_signals
from ..diagram._tunable import Tunable
from ..diagram.nonlinear._elements import Element, NonlinearSystem, ScheduledGain
from ..diagram.nonlinear._linear import all_elements, at_samples, linearized
from ..diagram.opening._wirings import remembering, with_inner_signals
from ..systems._realization import Realization
from ._dynamics import Dynamics, as_vector
from ._jacobian import jacobian

# A point is an equilibrium if moving each variable by a share of itself, of the largest one, and
# of 1 could make it one. The last two allow for what a solver leaves in a variable that is zero.
_OWN_SHARE, _LARGEST_SHARE, _RESIDUE = 1e-4, 1e-9, 1e-14
_SAME_SIGNAL = 1e-3


def linearize(model: Any, points: Any = None, signals: Mapping[str, Any] | None = None) -> Any:
    """Return the linear loop that a nonlinear model is at an operating point, still tunable.

    Limits count as inactive, and schedules are frozen. Delays, uncertain values and the names of
    inner signals are kept. A model with sampled parts among continuous ones becomes the discrete
    loop at the samples, with its inputs held.

    Parameters
    ----------
    model : diagram or system
    points : dict, optional
        For each `control.nlsys`, by its name, ``(states, inputs)`` or the result of
        `control.find_operating_point`. If there is only one, the point alone will do.
    signals : dict, optional
        The value of each signal that a schedule follows. By default, that of the input or output
        of that name at `points`.

    Returns
    -------
    Tunable, or a `StateSpace` if nothing in it is tunable, uncertain or delayed

    Warns
    -----
    UserWarning
        If a point is not an equilibrium, or `signals` disagrees with it.

    Examples
    --------
    >>> tank = ct.nlsys(lambda t, x, u, params: u - np.sqrt(x), None, states=1, inputs="u",
    ...                 outputs="h", name="tank")
    >>> model = cn.feedback(tank * cn.saturation(0, 3) * cn.param("k", 1.0))
    >>> cn.linearize(model, {"tank": (4, 2)}).value.A.round(9)
    array([[-1.25]])
    """
    system = as_tunable(with_inner_signals(model), "model")
    points = _named_points(system, points)

    def is_whole(element: Element) -> bool:
        return element.name in points

    elements = list(all_elements(system, is_whole))
    plants = [element for element in elements if isinstance(element, NonlinearSystem)]
    _check_names(plants, points)
    known: dict[str, float] = {}
    linear = {
        plant.name: _at_point(plant, points[plant.name], system, known)
        for plant in {plant.name: plant for plant in plants}.values()
    }
    followed = [name for e in elements if isinstance(e, ScheduledGain) for name in e.signals]
    values = _signal_values(signals, followed, known, system)

    def choose(element: NonlinearSystem | ScheduledGain) -> Tunable:
        if isinstance(element, NonlinearSystem):
            return linear[element.name]
        return element.schedule.at(*(values[name] for name in element.signals))

    loop = at_samples(linearized(system, choose, is_whole))
    return remembering(loop.value, loop) if is_plain(without_taps(loop)) else loop


def _named_points(system: Tunable, points: Any) -> Mapping[str, Any]:
    if points is None or isinstance(points, Mapping):
        return points or {}
    for is_whole in True, False:
        elements = all_elements(system, lambda _, flag=is_whole: flag)  # type: ignore[misc]
        names = sorted({e.name for e in elements if isinstance(e, NonlinearSystem)})
        if len(names) == 1:
            return {names[0]: points}
    raise TypeError(
        'give the operating points in a dict, as in {"plant": (x0, u0)}; the nonlinear systems '
        f"are {names}"
    )


def _check_names(plants: list[NonlinearSystem], points: Mapping[str, Any]) -> None:
    names = [plant.name for plant in plants]
    if unknown := [name for name in points if name not in names]:
        raise ValueError(
            f"the model has no nonlinear system named {unknown[0]!r}; it has {names}. Linear "
            "parts need no operating point."
        )
    for name in names:
        if name not in points:
            raise ValueError(
                f"the nonlinear system {name!r} needs an operating point: pass "
                f"{{{name!r}: (states, inputs)}}, or what ct.find_operating_point returns"
            )
        if len({id(plant.system) for plant in plants if plant.name == name}) > 1:
            raise ValueError(f"two nonlinear systems are named {name!r}; give each its own name")


def _at_point(
    plant: NonlinearSystem, point: Any, model: Tunable, known: dict[str, float]
) -> Tunable:
    """Return a system's linearization, and note the values of its signals in `known`."""
    dynamics, name = Dynamics(plant), plant.name
    n, system = dynamics.nstates, plant.system
    if isinstance(point, ct.OperatingPoint):
        point = point.states, point.inputs
    elif not isinstance(point, list | tuple) or len(point) != 2:
        raise TypeError(
            f"the operating point of {name!r} must be a pair (states, inputs), or what "
            "ct.find_operating_point returns"
        )
    if point[0] is None and n:
        raise ValueError(
            f"the operating point of {name!r} has no states: ct.find_operating_point returns none "
            "when it fails. Give it a better first guess."
        )
    x = as_vector(point[0], n, f"the states of {name!r} at its operating point")
    u = as_vector(point[1], plant.ninputs, f"the inputs of {name!r} at its operating point")

    def both(z: Array) -> Array:
        update = dynamics.update(0.0, z[:n].copy(), z[n:].copy())
        return np.concatenate([update, dynamics.output(0.0, z[:n].copy(), z[n:].copy())])

    z = np.concatenate([x, u])
    with np.errstate(all="ignore"):
        value, slopes = jacobian(both, z)
    variables = [*system.state_labels, *system.input_labels]
    if not np.isfinite(value).all() or not np.isfinite(slopes).all():
        culprit = variables[int(np.isfinite(slopes).all(axis=0).argmin())]
        fault = f"no derivative by {culprit}" if np.isfinite(value).all() else "no finite value"
        raise ValueError(
            f"{name!r} has {fault} at the states {x.tolist()} and the inputs {u.tolist()}. Choose "
            "a point inside the range where its equations hold."
        )
    dt = system.dt if system.dt is not None or not n else model.dt or 0
    drift, sensitivity = value[:n] - bool(dt) * x, slopes[:n] - bool(dt) * np.eye(n, len(z))
    slack = _OWN_SHARE * abs(z) + _LARGEST_SHARE * abs(z).max(initial=0) + _RESIDUE
    if len(moving := np.flatnonzero(abs(drift) > abs(sensitivity) @ slack)):
        rates = ", ".join(f"{variables[k]} by {drift[k]:.3g}" for k in moving[:4])
        warn(
            f"the operating point of {name!r} is not an equilibrium: it changes {rates} per "
            f"{'sample' if dt else 'second'}. The linear model leaves that drift out. "
            "ct.find_operating_point finds an equilibrium."
        )
    known.update(zip(system.input_labels + system.output_labels, [*u, *value[n:]], strict=True))
    return as_tunable(Realization.split(slopes, n, dt).to_control(), name)


def _signal_values(
    signals: Any, followed: list[str], known: dict[str, float], model: Tunable
) -> dict[str, float]:
    if not isinstance(signals, Mapping | None):
        raise TypeError(f'give signals in a dict, as in {{"mach": 3}}, not {signals!r}')
    given = {k: as_vector(v, 1, f"signals[{k!r}]").item() for k, v in (signals or {}).items()}
    valid = {*followed, *known, *model.input_labels, *internal_signals(model)}
    for name, value in given.items():
        if name not in valid:
            raise ValueError(
                f"the model has no signal {name!r}; its schedules follow {sorted(set(followed))}"
            )
        there = known.get(name, value)
        if name in followed and not np.isclose(value, there, _SAME_SIGNAL, 1e-9):
            warn(
                f"signals has {name} = {value:.6g}, but it is {there:.6g} at the operating point. "
                "The schedules are taken at the first, and in a simulation they would be at the "
                "second. Check its units."
            )
    if missing := sorted(set(followed) - {*given, *known}):
        raise ValueError(
            f"schedules follow {missing}; give their values, as in signals={{{missing[0]!r}: 1.0}}"
        )
    return known | given
