"""Plants with no state-space model: functions of s, and delays."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ...frequency._leaves import Analytic, Delay
from ...frequency._slopes import checked_derivative
from ...frequency._survey import first_frequency
from ...systems._convert import as_count, as_limit, as_timebase
from ...systems._realization import Realization
from ...systems._response import boundary_points
from .._conversion import as_tunable
from .._diagram import Diagram, as_diagram, renamed
from .._operand import Operand
from .._tunable import Tunable
from ..uncertainty._delay import UncertainDelay


def analytic(
    fun: Callable[[complex], Any],
    unstable_poles: int = 0,
    integrators: int | None = None,
    *,
    derivative_bound: float | Callable[[float, float], float] | None = None,
    derivative: Callable[[complex], Any] | None = None,
    dt: Any = 0,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
) -> Tunable:
    """Create a plant from its transfer function, which need not be rational.

    Parameters
    ----------
    fun : callable
        Maps one complex point s to a number, or to a matrix of shape (outputs, inputs). Designs
        call it only on the imaginary axis, and once for each frequency, so it may solve a PDE.
        It must be proper and real: ``fun(conj(s)) == conj(fun(s))``.
    unstable_poles : int, default 0
        How many poles lie in the open right half plane. The Nyquist test relies on it.
    integrators : int, optional
        How many poles lie at 0. By default it is read from the slope at low frequency. Other
        poles on the axis belong in a rational factor.
    derivative_bound : float or callable, optional
        A bound on ``abs(d fun(1j * w) / dw)`` for every entry: one number, or a function of the
        ends ``(low, high)`` of an interval of w. The samples then follow whatever it announces,
        and the verdict rests on it, at the price of some thousand more evaluations.
    derivative : callable, optional
        The derivative of `fun` by s, called like it. Exact slopes then reveal what bends
        between two samples, and give the first-order bounds of the method "trust-region".
    dt : float or True, default 0
        With a sampling period, `fun` is a function of z, and the unit circle is the axis.
    name, inputs, outputs : optional
        Names, as in `control.ss`.

    Returns
    -------
    Tunable
        It has no parameters, takes part in arithmetic and diagrams, and is callable: ``G(s)``.

    Examples
    --------
    >>> G = cn.analytic(lambda s: np.exp(-np.sqrt(s + 1)))
    >>> print(f"{abs(G(1j)):.4f}")
    0.3333
    """
    if not callable(fun):
        raise TypeError(f"fun must be a function of one complex number, not {type(fun).__name__}")
    if derivative_bound is not None and not callable(derivative_bound):
        derivative_bound = as_limit(derivative_bound, "derivative_bound", ends="[)")
    unstable_poles = as_count(unstable_poles, "unstable_poles")
    integrators = None if integrators is None else as_count(integrators, "integrators")
    dt = as_timebase(dt) or 0
    # The first value, which gives the shape, is one that every design needs.
    point = boundary_points(np.array([first_frequency(float(dt))]), float(dt)).item()
    leaf = Analytic(fun, point, dt, unstable_poles, integrators, derivative_bound)
    if derivative is not None:
        leaf.derivative = checked_derivative(leaf, derivative, point)
    return renamed(Diagram._around(leaf), inputs, outputs, name)


def delay(
    time: Any, *, name: str | None = None, inputs: Any = None, outputs: Any = None
) -> Tunable:
    """Create the exact dead time ``exp(-time * s)``.

    Parameters
    ----------
    time : float, or an expression in `uncertain` parameters
        The delay, in seconds. It joins a discrete system if that is a whole number of samples;
        `sample_system` discretizes any other together with its plant.
    name, inputs, outputs : optional
        Names, as in `control.ss`.

    Returns
    -------
    Tunable
        It has no parameters, takes part in arithmetic and diagrams, and is callable: ``G(s)``.
        Times a MIMO system, it delays every channel. `poles` and `step_response` take any
        diagram of rational parts and delays.

    Examples
    --------
    >>> G = cn.delay(0.2) * ct.tf(1, [1, -1])
    >>> print(f"{G(0).real:.1f}")
    -1.0
    """
    if isinstance(time, Operand) and (length := as_tunable(time, "time"))._blocks:
        return renamed(as_diagram(UncertainDelay.of(length)), inputs, outputs, name)
    time = as_limit(time, "time", ends="[)")
    system = Diagram._around(Delay(time)) if time else Diagram._fixed(Realization.static(np.eye(1)))
    return renamed(system, inputs, outputs, name)
