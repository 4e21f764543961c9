"""MATLAB's goals on time responses, and on the response to noise."""

from __future__ import annotations

from numbers import Real
from typing import Any

import control as ct
import numpy as np

from ... import goals
from ...goals import _overshoot, _reference_models, _responses
from ...goals._variance import root_of
from ...systems._convert import as_limit, unboxed
from ._goal import TuningGoal, is_left_out

_SCALINGS = "InputScaling", "OutputScaling"


class StepTracking(TuningGoal):
    """``StepTracking(input, output, refsys)``: the step response follows that of a model.

    ``StepTracking(input, output, tau)`` has the model ``1 / (tau * s + 1)``. With an overshoot in
    percent after `tau`, it is of second order, with the natural frequency ``1 / tau``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.StepTracking("r", "y", 0.5, 10)
    >>> goal.RelGap = 0.2
    """

    _optional = ("InputScaling",)
    _native = goals.StepTracking, "Input", "Output", "ReferenceModel", "RelGap"

    def __init__(self, inputname: Any, outputname: Any, refsys: Any, overshoot: Any = None) -> None:
        if isinstance(unboxed(refsys), Real):
            refsys = _reference_models.step_model(refsys, overshoot)
        elif overshoot is not None:
            raise TypeError("an overshoot goes with a time constant, not with a reference model")
        super().__init__(Input=inputname, Output=outputname, ReferenceModel=refsys, RelGap=0.1)


class Transient(TuningGoal):
    """``Transient(input, output, refsys[, inputtype])``: a response follows that of a model.

    The input is an "impulse", a "step", a "ramp", or the impulse response of a SISO system.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, tf
    >>> goal = TuningGoal.Transient("d", "y", tf([1, 0], [1, 2, 1]), "step")
    """

    _optional = _SCALINGS
    _native = _responses.Transient, "Input", "Output", "ReferenceModel", "InputShaping", "RelGap"

    def __init__(
        self, inputname: Any, outputname: Any, refsys: Any, inputtype: Any = "impulse"
    ) -> None:
        model = {"ReferenceModel": refsys, "InputShaping": inputtype, "RelGap": 0.1}
        super().__init__(Input=inputname, Output=outputname, **model)


class StepRejection(TuningGoal):
    """``StepRejection(input, output, refsys)``: reject a step as well as a model does.

    The gain stays below the model's. ``StepRejection(input, output, peak, tSettle[, zeta])`` makes
    a model whose step response has this peak, and stays within 2% of it from `tSettle` on.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.StepRejection("d", "y", 0.1, 5)
    """

    _optional = _SCALINGS

    def __init__(
        self, inputname: Any, outputname: Any, refsys: Any, tSettle: Any = None, zeta: Any = None
    ) -> None:
        if tSettle is not None:
            refsys = _reference_models.rejection_model(refsys, tSettle, 1 if zeta is None else zeta)
        elif zeta is not None:
            raise TypeError("zeta goes with a peak and a settling time")
        super().__init__(Input=inputname, Output=outputname, ReferenceModel=refsys)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        if not isinstance(given["ReferenceModel"], ct.LTI):
            raise TypeError("give a SISO reference model, or a peak and a settling time")
        return goals.Gain(given["Input"], given["Output"], given["ReferenceModel"])


class Overshoot(TuningGoal):
    """``Overshoot(input, output, maxpercent)``: limit the overshoot of a unit step response.

    The gain must stay below the resonance peak of a second-order system with that overshoot,
    which is 1 below about 4.3%. On a SISO state-space loop with no ``Focus``, the step response
    itself must stay below ``1 + maxpercent / 100`` too.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Overshoot("r", "y", 10)
    """

    _optional = "Focus", "InputScaling"
    _native = _overshoot.Overshoot, "Input", "Output", "MaxOvershoot"

    def __init__(self, inputname: Any, outputname: Any, maxpercent: float) -> None:
        super().__init__(Input=inputname, Output=outputname, MaxOvershoot=maxpercent)


class Variance(TuningGoal):
    """``Variance(input, output, maxamp)``: the H2 norm stays below `maxamp`.

    In discrete time the norm is divided by the root of the sampling time, so that `maxamp` means
    the same for a sampled loop as for a continuous one.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Variance("n", "u", 2)
    """

    _optional = _SCALINGS

    def __init__(self, inputname: Any, outputname: Any, maxamp: float) -> None:
        super().__init__(Input=inputname, Output=outputname, MaxAmplification=maxamp)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        return _variance(given, period, as_limit(given["MaxAmplification"], "MaxAmplification"))


class WeightedVariance(TuningGoal):
    """``WeightedVariance(input, output, WL, WR)``: the H2 norm of ``WL * T * WR`` stays below 1.

    ``[]`` leaves a weight out. In discrete time the norm is scaled as for `Variance`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, tf
    >>> goal = TuningGoal.WeightedVariance("n", "u", [], tf(1, [1, 1]))
    """

    _optional = ()

    def __init__(self, inputname: Any, outputname: Any, WL: Any, WR: Any) -> None:
        super().__init__(Input=inputname, Output=outputname, WL=WL, WR=WR)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        return _variance(given, period, left=given["WL"], right=given["WR"])


class LQG(TuningGoal):
    """``LQG(wname, zname, QW, QZ)``: the root of ``E[z' QZ z]``, for white noise of covariance QW.

    A number stands for that multiple of the identity, and ``[]`` for the identity. In discrete
    time the value is scaled as for `Variance`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.LQG(["d", "n"], ["y", "u"], 1, [[10, 0], [0, 1]])
    """

    _optional = ()

    def __init__(self, wname: Any, zname: Any, QW: Any = 1, QZ: Any = 1) -> None:
        super().__init__(Input=wname, Output=zname, NoiseCovariance=QW, PerformanceWeight=QZ)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        left, right = (
            None if is_left_out(given[key]) else root_of(given[key], key)
            for key in ("PerformanceWeight", "NoiseCovariance")
        )
        return _variance(given, period, left=left, right=right)


def _variance(given: dict[str, Any], period: float, upper: float = 1, **sides: Any) -> goals.Goal:
    """In discrete time, MATLAB's noise has the variance 1 / Ts, like sampled white noise."""
    return goals.Variance(given["Input"], given["Output"], upper * np.sqrt(period or 1), **sides)
