"""The response of any model to any inputs."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from .._warn import warn
from ..diagram._conversion import as_tunable
from ..diagram._diagram import Diagram
from ..diagram._names import numbered
from ..diagram.nonlinear._named import describe_loop, members_of, showing
from ..diagram.nonlinear._network import as_network, elementary
from ..diagram.nonlinear._sources import open_signals
from ..diagram.opening._wirings import with_inner_signals
from ..systems._convert import as_real_array
from ..systems._threads import quiet_single_thread
from ._dynamics import as_vector
from ._equations import Equations, UnsolvedLoop
from ._inputs import Inputs
from ._parts import Plant
from ._run import ContinuousRun, Run

_MAX_SAMPLES = 2_000_000
_INSTANT = 1e-6  # of the run: the tracking time of a controller that has no time scale
_GROWTH = 30.0  # in each quarter of the run, which no power of time below the twelfth keeps up


def simulate(
    model: Any,
    timepts: Any,
    inputs: Any = 0.0,
    initial: Any = None,
    *,
    outputs: Any = None,
    squeeze: bool | None = None,
) -> Any:
    """Simulate any diagram: linear or not, with exact delays, and with sampled parts.

    Parameters
    ----------
    model : diagram or system, or a list of them
        A tunable is taken at its present values. Sampled parts tick from the first time on, and
        hold their outputs.
    timepts : array_like
        Rising times, in seconds. They need not be evenly spaced, nor match a sampling period.
    inputs : optional
        As in `control.input_output_response`: an array with a row for each input, or a list with a
        number or samples for each. Samples are joined by straight lines. A function of time may
        stand for any or all of them. A dict gives inputs by name, and leaves the others at 0.
        Signals that schedules follow, and that the model lacks, come after its inputs.
    initial : dict, optional
        The states of systems, by their names; an operating point will do. A rate limit's state is
        its output. Other states start at 0, and delays are empty. A linear system, or one of
        python-control's, also takes one vector.
    outputs : str or list of str, optional
        The signals to return, inner ones too. By default, the model's outputs.
    squeeze : bool, optional
        As in `control.input_output_response`.

    Returns
    -------
    control.TimeResponseData
        For a list, a `control.TimeResponseList`. At a jump, the value is the one after it.

    Raises
    ------
    RuntimeError
        If the run diverges or gets stuck, or an algebraic loop has no solution. It says when.

    Warns
    -----
    UserWarning
        If the response grows exponentially to the end.

    Examples
    --------
    >>> T = cn.feedback(cn.delay(1) * ct.tf(1, [1, 0]) * cn.saturation(-0.5, 0.5))
    >>> cn.simulate(T, [0, 1, 2, 3], 1).outputs.round(6) + 0  # -0 becomes 0
    array([0. , 0. , 0.5, 1. ])
    """
    if isinstance(model, list | tuple) and all(hasattr(part, "ninputs") for part in model):
        run = partial(simulate, timepts=timepts, inputs=inputs, initial=initial, outputs=outputs)
        return ct.TimeResponseList([run(part, squeeze=squeeze) for part in model])
    times = _checked_times(timepts)
    start, duration = float(times[0]), float(times[-1] - times[0])
    system = as_tunable(with_inner_signals(model), "model")
    diagram = elementary(system, 1 / (_INSTANT * duration), float(times[1] - start))
    if outputs is not None:
        diagram = showing(diagram, outputs)
    network = as_network(diagram)
    equations = Equations(network, start, duration)
    periods = [network.linear.period, *(slot.unit.period for slot in equations.slots)]
    if (count := max(duration / period if period else 0 for period in periods)) > _MAX_SAMPLES:
        raise ValueError(
            f"the run would take {count:,.0f} samples of the model, and the limit is "
            f"{_MAX_SAMPLES:,}. Simulate a shorter time."
        )
    signals = Inputs(inputs, times, network.inputs, open_signals(system))
    states = _initial_states(initial, model, diagram, equations)
    try:
        with quiet_single_thread():
            if period := network.linear.period:
                found = Run(equations, signals, states).discrete(period)
            elif not network.parts and signals.is_evenly_sampled:
                found = Run(equations, signals, states).linear(network.linear)
            else:
                found = ContinuousRun(equations, signals, states).continuous()
    except UnsolvedLoop as error:
        number, time = error.args
        raise RuntimeError(
            f"no solution was found at t = {time:.6g} for the algebraic loop through "
            f"{describe_loop(diagram, number)}. Break it with a lag or a sample of delay."
        ) from None
    response = equations.outputs @ found.T
    _warn_of_growth(times, response, signals.samples)
    return ct.TimeResponseData(
        times,
        response,
        found[:, : equations.nstates].T if equations.nstates else None,
        signals.samples,
        issiso=len(response) == len(network.inputs) == 1,
        output_labels=list(network.outputs),
        input_labels=list(network.inputs),
        state_labels=_state_labels(model, equations) or None,
        title=f"Simulation of {system.name}",
        sysname=system.name,
        squeeze=squeeze,
    )


def _checked_times(timepts: Any) -> Array:
    times = as_real_array(timepts, "timepts").squeeze()
    if times.ndim != 1 or len(times) < 2 or not (np.diff(times) > 0).all():
        raise ValueError(
            "timepts must be a 1-D array of at least two rising times, such as "
            "np.linspace(0, 10, 501)"
        )
    if len(times) > _MAX_SAMPLES:
        raise ValueError(f"timepts has {len(times):,} times, and the limit is {_MAX_SAMPLES:,}")
    return times


def _initial_states(initial: Any, model: Any, diagram: Diagram, equations: Equations) -> Array:
    states = np.zeros(equations.nstates)
    if initial is None:
        return states
    if not isinstance(initial, Mapping):
        initial = getattr(initial, "states", initial)
        if not isinstance(model, ct.InterconnectedSystem) or isinstance(model, ct.LTI):
            owners = [slot.unit.nstates for slot in equations.slots] + [equations.order]
            if np.count_nonzero(owners) > 1 and np.any(as_real_array(initial, "initial")):
                raise TypeError(
                    'give the states by the names of the systems, as in initial={"plant": x0}'
                )
            return as_vector(initial, len(states), "initial")
        ends = np.cumsum([system.nstates for system in model.syslist])
        vectors = np.split(as_vector(initial, ends[-1], "initial"), ends[:-1])
        initial = {s.name: x for s, x in zip(model.syslist, vectors, strict=True) if x.any()}
    for name, given in initial.items():
        if name == getattr(model, "name", None) and isinstance(model, ct.InputOutputSystem):
            states = states + _initial_states(given, model, diagram, equations)
            continue
        linear, numbers = members_of(diagram, name)
        places = np.r_[(linear, *(equations.slots[k].states for k in numbers))].astype(int)
        states[places] = as_vector(
            getattr(given, "states", given), len(places), f"initial[{name!r}]"
        )
    return states


def _state_labels(model: Any, equations: Equations) -> list[str]:
    """Name the states of nonlinear systems as python-control does, and number the others."""
    if isinstance(model, ct.NonlinearIOSystem) and not isinstance(model, ct.InterconnectedSystem):
        return list(model.state_labels)
    labels = list(numbered("x", equations.nstates))
    for slot in equations.slots:
        if isinstance(slot.unit, Plant):
            plant = slot.unit.element
            labels[slot.states] = [f"{plant.name}_{label}" for label in plant.system.state_labels]
    return labels if len(set(labels)) == len(labels) else list(numbered("x", len(labels)))


def _warn_of_growth(times: Array, outputs: Array, inputs: Array) -> None:
    quarters = np.searchsorted(times, np.linspace(times[0], times[-1], 5)[:-1])

    def grows(signals: Array) -> bool:
        sizes = np.maximum.reduceat(abs(signals).max(axis=0, initial=0), quarters)
        return bool(sizes[0] and (sizes[1:] > _GROWTH * sizes[:-1]).all())

    if grows(outputs) and not grows(inputs):
        warn(
            f"the response diverges: it grows exponentially, to {abs(outputs).max():.3g} by the "
            "end. The model is unstable; check the signs in its loops."
        )
