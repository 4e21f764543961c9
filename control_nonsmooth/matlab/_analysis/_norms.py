"""Norms, stability and passivity."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import control as ct
import numpy as np

from ...diagram._conversion import SYSTEMS, as_tunable, holds
from ...diagram._interface import has_data
from ...diagram._operand import Operand
from ...diagram._tunable import Tunable
from ...diagram.algebra._arithmetic import as_operand, is_improper
from ...diagram.algebra._connections import feedback
from ...diagram.algebra._stated_delays import split_delays
from ...goals import Variance
from ...synthesis import _hinfnorm
from ...synthesis._evaluate import evaluate
from ...systems._convert import as_non_negative
from ...systems._norm import linfnorm
from .._models._generalized import is_array, members, nominal_of
from .._models._regularization import with_filters
from ._arguments import NOT_RATIONAL, for_each

_PASSIVE = 1 + 1e-9  # the index of a lossless or strictly proper system is 1, but for rounding


class Peak(float):
    """A gain. It also unpacks as MATLAB's two results do: ``gain, frequency = peak``."""

    frequency: float

    def __new__(cls, gain: float, frequency: float) -> Peak:
        peak = super().__new__(cls, gain)
        peak.frequency = frequency
        return peak

    def __iter__(self) -> Iterator[float]:
        return iter((float(self), self.frequency))

    def __getitem__(self, index: Any) -> Any:
        return tuple(self)[index]

    def __reduce__(self) -> Any:
        return float, (float(self),)


def hinfnorm(sys: Any, tol: float = 0.01) -> Any:
    """Return the H-infinity norm of a model at its values; infinite if it is unstable.

    The result is a number that also unpacks, ``ninf, fpeak = hinfnorm(sys)``. A `stack` gives a
    list. It is accurate to about 1e-7, whatever `tol` is.

    Examples
    --------
    >>> from control_nonsmooth.matlab import hinfnorm, tf
    >>> round(hinfnorm(tf(3, [1, 2])), 6), hinfnorm(tf(3, [1, -2]))
    (1.5, inf)
    """
    as_non_negative(tol, "tol")
    return _for_each_loop(lambda system: Peak(*_stable_peak(system)), sys)


def _for_each_loop(function: Callable[[Any], Any], model: Any) -> Any:
    """Like `for_each`, but keep a loop around data, whose response would hide instability."""
    if not holds(model, Operand) or not any(map(has_data, loops := members(model, "sys"))):
        return for_each(function, model)
    results = [function(loop) for loop in with_filters(list(map(nominal_of, loops)))]
    return results if is_array(model) else results[0]


def _stable_peak(system: Any, band: Any = None) -> tuple[float, float]:
    if band is None and is_improper(as_operand(system, "sys")):
        return np.inf, np.inf
    return _hinfnorm.hinfnorm(system, band)


def getPeakGain(sys: Any, tol: float = 0.01, fband: Any = None) -> Any:
    """Return the peak gain over all frequencies, or over `fband`, as `hinfnorm` does.

    As in MATLAB it is finite for an unstable model too, so it says nothing about stability.

    Examples
    --------
    >>> from control_nonsmooth.matlab import getPeakGain, tf
    >>> gpeak, fpeak = getPeakGain(tf(1, [1, -0.2, 1]))
    >>> round(gpeak, 4), round(fpeak, 4)
    (5.0252, 0.9899)
    """
    as_non_negative(tol, "tol")
    band: Any = sorted(fband) if isinstance(fband, set) else fband

    def peak(system: Any) -> Peak:
        if not isinstance(system, NOT_RATIONAL) and not is_improper(as_operand(system, "sys")):
            return Peak(*linfnorm(as_tunable(system, "sys").value, band))
        gain, omega = _stable_peak(system, band)
        if np.isnan(omega):
            raise ValueError(
                "this model is not stable, and its peak gain then needs a rational model. "
                "Approximate a delay, as in getPeakGain(pade(sys, 5)), or pass frd(sys, w)."
            )
        return Peak(gain, omega)

    undelayed, delays = split_delays(sys)
    return for_each(peak, undelayed if np.size(delays.get("IODelay", 0)) == 1 else sys)


def norm(x: Any, *args: Any, **keywords: Any) -> Any:
    """Return the H2 norm of a model, ``norm(sys[, 2])``, or `getPeakGain`, ``norm(sys, inf)``.

    Of a matrix it is `numpy.linalg.norm`, so MATLAB's ``norm(A)`` is ``norm(A, 2)``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import norm, tf
    >>> round(norm(tf(2, [1, 2])), 6), round(norm(tf(2, [1, 2]), "inf"), 6), float(norm([3, 4]))
    (1.0, 1.0, 5.0)
    """
    if not holds(x, SYSTEMS):
        return np.linalg.norm(x, *args, **keywords)
    kind, *tol = args or (keywords.pop("p", 2),)
    if keywords.keys() - {"tol"} or len(tol) > 1 or str(kind).lower() not in ("2", "2.0", "inf"):
        raise ValueError("of a model, write norm(sys), norm(sys, 2) or norm(sys, inf[, tol])")
    return for_each(_h2_norm, x) if float(kind) == 2 else getPeakGain(x, *tol, **keywords)


def _h2_norm(system: Any) -> float:
    if _stable_peak(system)[0] == np.inf:
        return np.inf
    if not isinstance(system, NOT_RATIONAL):
        system = as_tunable(system, "sys").value
        if not system.dt and system.D.any():
            return np.inf
    system = as_tunable(system, "sys")
    if has_data(system):
        raise TypeError("the H2 norm needs a model, not frequency data; fit one with fitfrd")
    goal = Variance(list(range(system.ninputs)), list(range(system.noutputs)))
    return float(evaluate(system, goal).values[0])


def isstable(sys: Any) -> Any:
    """Return whether a model is stable at its values. Hidden modes count, and delays are exact.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, isstable, tf
    >>> isstable(feedback(tf(2, [1, 0], "InputDelay", 1), 1))
    False
    """

    def stable(system: Any) -> bool:
        if isinstance(system, ct.FrequencyResponseData):
            raise TypeError("frequency data do not show their poles; judge a loop by cn.margins")
        if is_improper(as_operand(system, "sys")) and not isinstance(system, Tunable):
            system = ct.tf(1, system.den_array[0, 0], system.dt)
        return not np.isnan(_hinfnorm.hinfnorm(system)[1])

    return _for_each_loop(stable, sys)


def isPassive(G: Any) -> Any:
    """Return whether a square model is passive: ``(I - G) / (I + G)`` has a norm of at most 1.

    Examples
    --------
    >>> from control_nonsmooth.matlab import isPassive, tf
    >>> isPassive(tf(1, [1, 0])), isPassive(tf(1, [1, 1, 1]))
    (True, False)
    """

    def passive(system: Any) -> bool:
        system = as_operand(system, "G")
        if system.ninputs != system.noutputs:
            raise ValueError("only a model with as many inputs as outputs can be passive")
        eye = np.eye(system.ninputs)
        return _stable_peak(2 * feedback(eye, system) - eye)[0] <= _PASSIVE

    return _for_each_loop(passive, G)
