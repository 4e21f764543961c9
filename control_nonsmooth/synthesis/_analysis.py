"""The poles and the step response of any model, with delays or without."""

from __future__ import annotations

from typing import Any, cast

import control as ct
import numpy as np

from .._typing import Array
from .._warn import warn
from ..channels._channel import Channel
from ..delays._mesh import TOLERANCE, merged
from ..delays._response import in_batches
from ..delays._rightmost import near_poles, rightmost_poles
from ..delays._simulation import Steps
from ..delays._system import DelaySystem, check_delay_count
from ..design._design import Design
from ..design._options import Options
from ..diagram._conversion import as_tunable
from ..diagram._interface import renamed, state_space
from ..diagram._tunable import Tunable
from ..diagram.algebra._delayed import delay_system
from ..diagram.algebra._removable import removable_poles
from ..diagram.sparse._systems import bundled, is_sparse
from ..kinds._model import ProjectedModel
from ..report._diagnosis import check_well_posed
from ..systems._convert import as_count, as_real_array
from ..systems._loop import HasStateSpace
from ..systems._poles import pair_up
from ..systems._threads import quiet_single_thread
from ..systems._transition import Transition

_MAX_POLES, _MAX_SPARSE_POLES = 1000, 50
_SAME_POLE = 1e-3  # over the longest delay: rounding scatters a repeated pole
_MAX_ELEMENTS = 40_000
_POINTS, _MAX_POINTS = 500, 20_000
_MAX_SAMPLES, _MAX_VALUES = 5_000_000, 50_000_000
_SETTLED = 7.0  # time constants


def poles(T: Any, count: int = 10) -> Array:
    """Return the rightmost poles of a model, exact also where it has delays.

    Parameters
    ----------
    T : system
        Any diagram of rational parts and delays, or of rational parts and sparse plants. A tunable
        is taken at its present values.
    count : int, default 10
        How many poles to return, at most. A delay in a feedback loop gives infinitely many.

    Returns
    -------
    array of complex
        From right to left, with multiplicity; in discrete time, by falling modulus. Hidden modes
        count. With delays, the argument principle confirms that none between them is missing.

    Warns
    -----
    UserWarning
        If an arbitrarily small change of the delays makes the system unstable, though the poles
        returned are stable; or if they could not be confirmed to be the rightmost.

    Notes
    -----
    A direct path around a delay makes a loop neutral: a chain of poles runs up a vertical line.
    If it nears that line from the left, none of its poles is rightmost. So once the poles right
    of the line run out, the rightmost of those of low frequency follow.

    Examples
    --------
    >>> T = cn.feedback(cn.delay(1) * ct.tf(1, [1, 0]))
    >>> print(cn.poles(T, 4).round(4))
    [-0.3181+1.3372j -0.3181-1.3372j -2.0623+7.5886j -2.0623-7.5886j]
    """
    if (count := as_count(count, "count", 1)) > _MAX_POLES:
        raise ValueError(f"count must be at most {_MAX_POLES}, not {count}")
    tunable = as_tunable(T, "T")
    if is_sparse(tunable):
        return _sparse_poles(tunable, count)
    system, cancelled = delay_system(tunable, "poles"), removable_poles(tunable)
    if system.rational.period:
        own = np.linalg.eigvals(system.rational.A).astype(complex)
        return own[np.lexsort([-own.imag, -abs(own)])][:count]
    looped = system.looped()[1]
    check_delay_count(looped[looped])  # the others make no poles
    with quiet_single_thread():
        found = rightmost_poles(system, count + len(cancelled))
    # A cancelled pole may lie left of all that were found.
    partners = pair_up(cancelled, found.poles)
    is_found = abs(found.poles[partners] - cancelled) * system.longest <= _SAME_POLE
    kept = np.delete(found.poles, partners[is_found])[:count]
    if found.chain >= 0 > kept.real.max(initial=-np.inf):
        warn(
            "these poles are stable, but the system is not strongly stable: an arbitrarily small "
            f"change of its delays puts poles of high frequency at real part {found.chain:.4g}. "
            "Lower the direct gain around the delays, or add a lag."
        )
    elif not found.proved:
        warn(
            "these are poles of the system, but others may lie further right: the loop gain stays "
            "large over too many turns of the delays' phase to count them all. Ask for fewer, or "
            "let the loop roll off sooner."
        )
    return kept


def step_response(T: Any, timepts: Any = None, *, squeeze: bool | None = None) -> Any:
    """Return the response to a unit step at each input, exact also where there are delays.

    Parameters
    ----------
    T : system, or list of systems
        Any diagram of rational parts and delays, at rest before time 0. A tunable is taken at its
        present values.
    timepts : array or float, optional
        Rising times, in seconds, which need not be evenly spaced unless T is discrete. Or the
        final time; by default, one at which the response has settled. Times that are chosen for
        you include the kinks.
    squeeze : bool, optional
        As in `control.step_response`.

    Returns
    -------
    control.TimeResponseData
        With no states; for a list, a `control.TimeResponseList`. The error is about 1e-8 of each
        signal's size, whatever `timepts` are. At a jump, the value is the one after it.

    Raises
    ------
    ValueError
        If there are over 5,000,000 samples, or fewer for a large system; or too many delays.

    Warns
    -----
    UserWarning
        If that accuracy was not reached.

    Examples
    --------
    >>> T = cn.feedback(cn.delay(1) * ct.tf(1, [1, 0]))
    >>> print(cn.step_response(T, [0, 1, 2, 3, 4]).outputs.round(6) + 0)  # -0 becomes 0
    [0.       0.       1.       1.5      1.166667]
    """
    if isinstance(T, list | tuple) and all(hasattr(part, "ninputs") for part in T):
        return ct.TimeResponseList([step_response(part, timepts, squeeze=squeeze) for part in T])
    tunable, times = as_tunable(T, "T"), _checked_times(timepts)
    if is_sparse(tunable):
        loop = _projected(tunable, 1)
        for note in Channel(loop, loop.z, loop.w).verify_peak().warnings:
            warn(note.replace("{which}", ""))
        small = as_tunable(loop.system.select(loop.z, loop.w), "T")
        tunable = renamed(small, tunable.input_labels, tunable.output_labels, tunable.name)
    system = delay_system(tunable, "step_response")
    states = 0 if len(system.times) else system.rational.nstates
    check_sample_count(times, system.rational.period, system.shape, states)
    if system.rational.period:
        span = times if times is None or times.ndim else float(times)
        return ct.step_response(state_space(tunable, tunable.dt), span, squeeze=squeeze)
    check_delay_count(system.looped()[1])
    with quiet_single_thread():
        near = near_poles(system)
        horizon = _settling_time(system, near) if times is None else float(times.max())
        given = times if times is not None and times.ndim else None
        simulate = _delayed_steps if len(system.times) else _rational_steps
        times, outputs, error = simulate(system, near, horizon, given)
    if not (error <= 10 * TOLERANCE and np.isfinite(outputs).all()):
        reached = f"is accurate only to about {error:.0e} of its size, not {TOLERANCE:g}"
        warn(
            f"the step response {reached if 0 < error < np.inf else 'overflows'}. Ask for a "
            "shorter time."
        )
    return _as_response(tunable, times, np.moveaxis(outputs, 0, -1), squeeze)


def _sparse_poles(system: Tunable, count: int) -> Array:
    if count > _MAX_SPARSE_POLES:
        raise ValueError(f"for a sparse plant, count must be at most {_MAX_SPARSE_POLES}")
    loop = _projected(bundled(system), count)
    for note in loop.pole_evidence.warnings:
        warn(note.replace("{which}", ""))
    return loop.poles.astype(complex)[np.lexsort([-loop.poles.imag, -loop.s_poles.real])][:count]


def _projected(system: Tunable, poles: int) -> HasStateSpace:
    """Return a small loop that has the response and the rightmost poles of a sparse system."""
    with quiet_single_thread():
        design = Design.of((system,), Options())
        check_well_posed(design)
        loop = cast(ProjectedModel, design.models[0]).examined(design.unknowns.x0, poles)
    assert loop is not None
    for note in design.warnings_in({0: [loop.stability]}):
        warn(note)
    return loop


def check_sample_count(times: Any, period: float, shape: tuple[int, int], states: int) -> None:
    """Refuse a response that is too long. A single time is the final one."""
    count: float = np.size(times)
    if times is not None and count == 1 and period:
        count = np.ceil(np.asarray(times, float).item() / period) + 1
    limit = min(_MAX_SAMPLES, _MAX_VALUES // max(shape[1] * (sum(shape) + states), 1))
    if count > limit:
        raise ValueError(
            f"the time response would have {count:,.0f} samples, and the limit for a system of "
            f"this size is {limit:,}. Ask for {'a shorter time' if period else 'fewer times'}, or "
            "simulate fewer channels and states."
        )


def _delayed_steps(
    system: DelaySystem, poles: Array, horizon: float, times: Array | None
) -> tuple[Array, Array, float]:
    """Return times, the responses in the shape (times, outputs, inputs), and their error."""
    # A little further, so that a jump at the last time is seen.
    steps = Steps(system, system.shape[1], horizon * (1 + 1e-6), poles, _MAX_ELEMENTS)
    times = _plotted_times(steps, horizon) if times is None else times
    return times, steps.outputs.at(times), steps.error


def _rational_steps(
    system: DelaySystem, poles: Array, horizon: float, times: Array | None
) -> tuple[Array, Array, float]:
    """The same without delays, where the steps are further states."""
    if times is None:
        count = np.clip(3 * horizon * poles.imag.max(initial=0), _POINTS, _MAX_POINTS)
        times = np.linspace(0, horizon, int(count) + 1)
    plant, m = system.rational, system.shape[1]
    A = np.pad(np.hstack([plant.A, plant.B]), ((0, m), (0, 0)))
    transition, start = Transition(A, 0.0, horizon), np.eye(len(A))[-m:]
    reads = np.hstack([plant.C, plant.D])

    def outputs(part: Array) -> Array:
        return reads @ transition.apply(part, start).swapaxes(1, 2)

    return times, in_batches(outputs, times, start.size), 0.0


def _checked_times(timepts: Any) -> Array | None:
    """Return rising times, or a final time as a scalar array."""
    if timepts is None:
        return None
    times = as_real_array(timepts, "timepts").squeeze()
    if times.ndim > 1 or not times.size or times.min() < 0 or not times.max() > 0:
        raise ValueError(
            "timepts must be a positive final time, or a 1-D array of times from 0 on; the step "
            "comes at time 0"
        )
    if times.ndim and (np.diff(times) < 0).any():
        raise ValueError("timepts must rise; sort them")
    return times


def _settling_time(system: DelaySystem, poles: Array) -> float:
    """Return a time in which the poles settle, grow a hundredfold, or ring for ten periods."""
    poles = poles[abs(poles) > 1e-9 * abs(poles).max(initial=0)]
    if (poles.real > 1e-6 * abs(poles)).any():
        spans = np.array([min(5 / poles.real.max(), 300 / abs(poles[poles.real.argmax()]))])
    else:
        spans = np.minimum(_SETTLED / np.maximum(-poles.real, 1e-300), 300 / abs(poles))
    return float(spans.max(initial=0) + 2 * system.longest) or 1.0


def _plotted_times(steps: Steps, horizon: float) -> Array:
    """Return times that show the response: even ones, all edges, and the instant before a jump."""
    edges = steps.outputs.edges
    inside = edges[:-1, None] + np.diff(edges)[:, None] * np.arange(4) / 4
    inside = inside.ravel() if inside.size <= _MAX_POINTS else edges
    before = steps.outputs.jumps() * (1 - 1e-9)
    times = merged(np.concatenate([np.linspace(0, horizon, _POINTS + 1), inside, before]))
    return times[times <= horizon * (1 + 1e-11)]


def _as_response(tunable: Tunable, times: Array, outputs: Array, squeeze: bool | None) -> Any:
    count, labels = tunable.ninputs, tunable.input_labels
    return ct.TimeResponseData(
        times,
        outputs,
        None,
        np.eye(count)[:, :, None] * np.ones(len(times)),
        issiso=outputs.shape[:2] == (1, 1),
        output_labels=tunable.output_labels,
        input_labels=labels,
        title=f"Step response for {tunable.name}",
        squeeze=squeeze,
        sysname=tunable.name,
        trace_labels=[f"From {label}" for label in labels],
        trace_types=["step"] * count,
        plot_inputs=False,
    )
