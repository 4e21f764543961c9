"""`lqg`, from python-control's Riccati equations."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
import scipy.linalg

from ...diagram._conversion import as_tunable
from ...systems._convert import as_choice, as_real_array
from .._analysis._arguments import rational
from .._models._generalized import at_values


def lqg(sys: Any, QXU: Any, QWV: Any, QI: Any = None, form: str = "2dof") -> ct.StateSpace:
    """Return the LQG regulator ``u = reg * y``, for positive feedback.

    `QXU` weighs the states and inputs, and `QWV` is the covariance of the noise on the states and
    outputs. With a weight `QI` on the integral of ``r - y`` it is a servo controller, from
    ``[r; y]``, or for the `form` "1dof" from ``r - y``. In discrete time the estimate is delayed.

    Examples
    --------
    >>> from control_nonsmooth.matlab import lqg, ss
    >>> lqg(ss(0, 1, 1, 0), np.eye(2), np.eye(2)).poles().round(6)
    array([-2.+0.j])
    """
    if isinstance(QI, str):
        raise TypeError('lqg has no option "current"; cn.tune with goals.Variance finds that one')
    form = as_choice(form, ("1dof", "2dof"), "form")
    plant = as_tunable(rational(at_values(sys), "lqg"), "sys").value
    (A, B, C, D), dt, n, (p, m) = ct.ssdata(plant), plant.dt or 0, plant.nstates, plant.shape
    cost, noise = _weight(QXU, "QXU", n + m), _weight(QWV, "QWV", n + p)
    L = _gain(A.T, C.T, noise, dt, "QWV", "detectable").T
    if QI is not None:  # the integrals come first among the states
        step = float(dt or 1)
        A = np.block([[np.eye(p) * bool(dt), -step * C], [np.zeros((n, p)), A]])
        B, cost = np.vstack([-step * D, B]), scipy.linalg.block_diag(_weight(QI, "QI", p), cost)
    K = _gain(A, B, cost, dt, "QXU", "stabilizable")
    if QI is None:
        return ct.ss(A - B @ K - L @ (C - D @ K), L, -K, 0, dt)
    dynamics = scipy.linalg.block_diag(A[:p, :p], plant.A - L @ C)
    dynamics[p:] -= (plant.B - L @ D) @ K
    from_r, from_y = step * np.eye(p + n, p), np.vstack([-step * np.eye(p), L])
    return ct.ss(dynamics, -from_y if form == "1dof" else np.hstack([from_r, from_y]), -K, 0, dt)


def _weight(given: Any, name: str, size: int) -> Any:
    weight = np.atleast_2d(as_real_array(given, name))
    if weight.shape != (size, size):
        raise ValueError(f"{name} must be {size}x{size} for this model, not {weight.shape}")
    return (weight + weight.T) / 2


def _gain(A: Any, B: Any, weight: Any, dt: Any, name: str, need: str) -> Any:
    n = len(A)
    try:
        solve = ct.dlqr if dt else ct.lqr
        gain, _, poles = solve(A, B, weight[:n, :n], weight[n:, n:], weight[:n, n:])
        if (abs(poles) < 1 if dt else poles.real < 0).all():
            return gain
    except (ArithmeticError, ValueError):
        pass
    raise ValueError(
        f"lqg found no stabilizing gain. The model must be {need}, and {name} positive "
        "semidefinite, with a definite last block, and must reach each undamped mode."
    )
