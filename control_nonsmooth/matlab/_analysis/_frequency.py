"""Frequency responses, their plots, and the figures that are read from them."""

from __future__ import annotations

import bisect
from typing import Any

import control as ct
import control.matlab
import numpy as np
import scipy.optimize

from ..._arrays import perron_bound, solved
from ..._typing import Array
from ...diagram._conversion import as_tunable
from ...diagram._diagram import as_diagram
from ...diagram._interface import has_data
from ...diagram._tunable import Tunable
from ...diagram.algebra._delayed import is_model
from ...diagram.algebra._removable import as_written
from ...diagram.algebra._substitution import delay_times, rates_of
from ...frequency._crossings import Crossings, crossings
from ...systems._peaks import merge_frequencies
from ...systems._response import boundary_points, to_s_plane
from .._models._constructors import sampled_response
from .._models._generalized import is_array
from ._arguments import approximant, for_each, rational

_POINTS = 2000
# Where to sample each mode, in multiples of its half-width.
_ACROSS = np.outer([-1, 1], [0.05, 0.2, 0.4, 0.7, 1, 1.5, 2.5, 5, 10, 30, 100]).ravel()
_BEYOND = 1e6  # times the end of the grid: a loop that does not roll off has its final gain there
_MAX_CONDITION = 1e13  # of a point's distance from the poles; beyond it the response is noise
ROUNDING = 1e-11  # a smaller gain margin is an artefact of rounding
_TURNS = 100  # radians of the shortest delay, up to which its windings are resolved


def covering_grid(system: Tunable, points: int = _POINTS) -> Array:
    """Return frequencies that cover a system with delays or analytic parts, and its crossover."""
    rates, modes = rates_of(system), np.zeros(0)
    if is_model(system):
        near = approximant(system, 2)
        poles = to_s_plane(near.poles(), float(system.dt or 0))
        rates = np.r_[rates, abs(poles), 1 / system.dt if system.dt else []]
        zeros = near.zeros() if near.issiso() else np.zeros(0)
        roots = np.append(poles, to_s_plane(zeros.astype(complex), float(system.dt or 0)))
        roots = roots[roots.imag > abs(roots.real)]
        # Across each mode and notch; just beside one that is undamped.
        widths = np.maximum(abs(roots.real), 1e-6 * roots.imag)
        modes = (roots.imag[:, None] + widths[:, None] * _ACROSS).ravel()
        rates = rates[rates > 1e-7 * rates.max()] if rates.any() else np.ones(1)
        # Below its slowest pole an integrating loop may still have to cross over.
        slow = rates.min() * np.geomspace(1e-6, 1, 25)
        gains = np.linalg.norm(
            near(boundary_points(slow, float(system.dt or 0)), squeeze=False, warn_infinite=False),
            axis=(0, 1),
        )
        rates = np.r_[rates, slow[1:][(gains[:-1] > 1.001) & (gains[1:] <= 1.001)]]
    else:
        rates = np.r_[rates, 0.1, 10]
    low, high = rates.min() / 100, np.pi / system.dt if system.dt else rates.max() * 10
    even = np.linspace(0, _TURNS / min(delay_times(system), default=np.inf), points)
    extra = np.r_[even, modes]
    return merge_frequencies(np.geomspace(low, high, points), extra[(extra > low) & (extra < high)])


def evalfr(sys: Any, x: Any, squeeze: bool | None = None) -> Any:
    """Return the response at complex points, of a model taken as in `bode`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import evalfr, realp, tf
    >>> complex(evalfr(tf(realp("k", 3), [1, 1]), 2))
    (1+0j)
    """
    return for_each(lambda system: system(x, squeeze=squeeze), sys)


def dcgain(*args: Any) -> Any:
    """Return the steady-state gain, as `control.matlab.dcgain` does, at a model's values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import dcgain, tf
    >>> float(dcgain(tf(3, [1, 2], "InputDelay", 1)))
    1.5
    """
    if len(args) != 1:
        return control.matlab.dcgain(*args)

    def gain(system: Any) -> Any:
        if not isinstance(system, Tunable):
            return rational(system, "dcgain").dcgain()
        if is_model(system):
            return approximant(system, 1).dcgain()
        return system(1 if system.dt else 0).real  # type: ignore[operator]

    return for_each(gain, args[0])


def margin(*args: Any) -> Any:
    """Return ``gm, pm, wcg, wcp`` of a loop gain, as `control.matlab.margin` does.

    A model is taken as in `bode`. For a `stack` each of the four is an array. With delays, and in
    discrete time, the crossings are roots of the exact response. Of several, those count whose
    margins are nearest to 1 and to 0 degrees.

    Examples
    --------
    >>> from control_nonsmooth.matlab import margin, tf
    >>> [round(float(x), 3) for x in margin(tf(1, [1, 0], "InputDelay", 1))]
    [1.571, 32.704, 1.571, 1.0]
    """
    if len(args) != 1:
        return control.matlab.margin(*args)

    def margins(system: Any) -> Any:
        gm, pm, wcg, wcp = _margins(system)
        # Rounding may put an integrator just right of 0, which looks like a phase crossover.
        return (np.inf, pm, np.nan, wcp) if gm < ROUNDING else (gm, pm, wcg, wcp)

    found = for_each(margins, args[0])
    return tuple(np.transpose(found)) if is_array(args[0]) else found


def _margins(system: Any) -> Any:
    # In discrete time, python-control's polynomials fail on samples of delay.
    is_sampled = isinstance(system, ct.StateSpace | ct.TransferFunction) and system.dt
    if (
        not (isinstance(system, Tunable) or is_sampled)
        or not system.noutputs == system.ninputs == 1
    ):
        return ct.margin(
            sampled_response(system, [1, 2]) if isinstance(system, Tunable) else system
        )
    loop = as_tunable(system, "sys")
    if has_data(loop):
        return ct.margin(sampled_response(loop, covering_grid(loop)))
    return crossings_of(loop).nearest()


def crossings_of(loop: Tunable, within: float = 1.0) -> Crossings:
    """Return the `crossings` of a SISO loop gain that holds no data."""
    omega, period = covering_grid(loop), float(loop.dt or 0)
    lag = sum(delay_times(as_written(loop)))
    if is_model(loop):
        near = approximant(loop, 2)
        omega = _above_rounding(near, np.append(0, omega if period else _extended(omega)))
        lag += period * near.nstates
    diagram = as_diagram(loop)
    return crossings(
        lambda at: diagram(boundary_points(at, period), False)[0, 0], omega, lag, within
    )


def _extended(omega: Array) -> Array:
    return np.append(omega, omega[-1] * np.geomspace(1, _BEYOND, _POINTS // 10)[1:])


def _above_rounding(system: ct.StateSpace, omega: Array) -> Array:
    """Drop the low frequencies where rounding errors in the integrators dominate the response."""
    A, eye, period = system.A, np.eye(system.nstates), float(system.dt or 0)

    def is_noise(at: float) -> bool:
        inverse = abs(solved((boundary_points(np.array([at]), period) * eye - A)[None], eye[None]))
        # About the inverse of the relative change of A's entries that makes this point a pole.
        return not perron_bound(inverse @ abs(A))[0] < _MAX_CONDITION

    with np.errstate(all="ignore"):
        first = bisect.bisect(omega, False, hi=len(omega) // 2, key=lambda at: not is_noise(at))
    return omega[first:] if system.nstates else omega


def bandwidth(sys: Any, dbdrop: float = -3) -> Any:
    """Return the first frequency at which the gain is `dbdrop` below that at 0, as in `bode`.

    For data, the gain at their first frequency stands for that at 0.

    Examples
    --------
    >>> from control_nonsmooth.matlab import bandwidth, tf
    >>> round(bandwidth(tf(1, [1, 1], "InputDelay", 1)), 4)
    0.9976
    """

    def first_drop(system: Any) -> float:
        if (system.noutputs, system.ninputs) != (1, 1) or not dbdrop < 0:
            raise ValueError("bandwidth takes a SISO system, and a dbdrop below zero")
        gain, omega = _gain_and_grid(system)
        steady = gain(0) if isinstance(system, ct.FrequencyResponseData) else abs(dcgain(system))
        if not np.isfinite(level := steady * 10 ** (dbdrop / 20)):
            return np.nan
        if not (below := np.flatnonzero(gain(omega) < level)).size:
            return np.inf
        ends = np.r_[0, omega][below[0] : below[0] + 2]
        return scipy.optimize.brentq(lambda at: gain([at]).item() - level, *ends)

    return for_each(first_drop, sys)


def _gain_and_grid(system: Any) -> tuple[Any, Array]:
    """Return a SISO system's gain as a function of frequency, and frequencies that cover it."""
    if isinstance(system, ct.FrequencyResponseData):
        order = np.argsort(system.omega)
        omega, gains = system.omega[order], abs(system.frdata[0, 0, order])
        return lambda at: np.interp(at, omega, gains), omega
    if isinstance(system, ct.LTI) and not system.dt:  # which may be improper
        omega = _extended(ct.frequency_response(system).omega)
    else:
        omega = covering_grid(system := as_tunable(system, "sys"))
        omega = _extended(omega) if is_model(system) and not system.dt else omega
    return lambda at: sampled_response(system, at).magnitude, omega
