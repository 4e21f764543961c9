"""Reference models of low order, from what their step responses should look like."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
import scipy.optimize

from ..systems._convert import as_limit

_SETTLED = 0.02  # of the peak


def step_model(time_constant: Any, overshoot: Any = None) -> ct.TransferFunction:
    """Return a lag; with an `overshoot` in percent, one of second order and the same speed."""
    tau = as_limit(time_constant, "the time constant")
    if overshoot is None:
        return ct.tf(1, [tau, 1])
    share = as_limit(overshoot, "the overshoot, in percent,", 0, 100, "[)") / 100
    damping = np.sin(np.arctan(-np.log(share) / np.pi)) if share else 1.0
    return ct.tf(1, [tau**2, 2 * damping * tau, 1])


def rejection_model(peak: Any, settling_time: Any, damping: Any) -> ct.TransferFunction:
    """Return ``k s / (s**2 + 2 damping w s + w**2)``, whose step response has these features."""
    zeta = as_limit(damping, "the damping", 0, 1, "(]")
    ringing = np.sqrt(1 - zeta**2)

    def size(time: float) -> float:
        """That of the step response for k = w = 1."""
        return float(abs(np.exp(-zeta * time) * time * np.sinc(ringing * time / np.pi)))

    first = np.arccos(zeta) / ringing if ringing else 1.0
    # Its extremes are half a period apart, and shrink by a constant factor.
    swings = np.floor(-np.log(_SETTLED) * ringing / (zeta * np.pi))
    last = first + (swings * np.pi / ringing if swings else 0.0)
    end = min((swings + 1) * np.pi / ringing if ringing else np.inf, last + 20 / zeta)
    settled = scipy.optimize.brentq(lambda time: size(time) - _SETTLED * size(first), last, end)
    speed = settled / as_limit(settling_time, "the settling time")
    gain = as_limit(peak, "the peak") * speed / size(first)
    return ct.tf([gain, 0], [1, 2 * zeta * speed, speed**2])
