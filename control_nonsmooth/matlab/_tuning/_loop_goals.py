"""MATLAB's goals at the location of a loop."""

from __future__ import annotations

from typing import Any

import control as ct

from ... import goals
from ...goals import _loop_gains
from ...systems._convert import as_count, as_limit
from ._goal import TuningGoal


class Sensitivity(TuningGoal):
    """``Sensitivity(location, maxsens)``: the sensitivity there stays below a bound.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, tf
    >>> goal = TuningGoal.Sensitivity("u", tf([2, 0], [1, 1]))
    """

    _optional = "Focus", "LoopScaling"
    _native = goals.Sensitivity, "Location", "MaxSensitivity", "Focus"

    def __init__(self, location: Any, maxsens: Any) -> None:
        super().__init__(Location=location, MaxSensitivity=maxsens)


class Rejection(TuningGoal):
    """``Rejection(distloc, attfact)``: disturbances there are attenuated at least this much.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Rejection("u", 10)
    >>> goal.Focus = [0, 0.5]
    """

    _optional = "Focus", "LoopScaling"
    _native = _loop_gains.Rejection, "Location", "MinAttenuation", "Focus"

    def __init__(self, distloc: Any, attfact: Any) -> None:
        super().__init__(Location=distloc, MinAttenuation=attfact)


class MinLoopGain(TuningGoal):
    """``MinLoopGain(location, loopgain)``: the loop gain stays above a profile.

    ``MinLoopGain(location, fmin, gmin)`` is an integrator with the gain `gmin` at `fmin` rad/s.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.MinLoopGain("u", 0.1, 20)
    """

    _optional = "Focus", "Stabilize", "LoopScaling"
    _native = goals.MinLoopGain, "Location", "MinGain", "Focus"

    def __init__(self, location: Any, loopgain: Any, gmin: Any = None) -> None:
        super().__init__(Location=location, MinGain=_profile(loopgain, gmin))


class MaxLoopGain(TuningGoal):
    """``MaxLoopGain(location, loopgain)``: the loop gain stays below a profile.

    ``MaxLoopGain(location, fmax, gmax)`` is an integrator with the gain `gmax` at `fmax` rad/s.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.MaxLoopGain("u", 100, 0.1)
    """

    _optional = "Focus", "Stabilize", "LoopScaling"
    _native = goals.MaxLoopGain, "Location", "MaxGain", "Focus"

    def __init__(self, location: Any, loopgain: Any, gmax: Any = None) -> None:
        super().__init__(Location=location, MaxGain=_profile(loopgain, gmax))


class LoopShape(TuningGoal):
    """``LoopShape(location, loopgain[, crosstol])``: the loop gain follows a profile.

    In place of the profile may stand a crossover frequency, or a range ``[low, high]`` for it.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> TuningGoal.LoopShape("u", [1, 100]).CrossTol
    1.0
    """

    _optional = "Focus", "Stabilize", "LoopScaling"
    _native = goals.LoopShape, "Location", "LoopGain", "CrossTol", "Focus"

    def __init__(self, location: Any, loopgain: Any, crosstol: float | None = None) -> None:
        gain, tolerance = _loop_gains.as_loop_shape(loopgain, "loopgain")
        if tolerance is not None and crosstol is not None:
            raise ValueError("a range for the crossover sets CrossTol; leave that out")
        crosstol = next(value for value in (tolerance, crosstol, 0.1) if value is not None)
        super().__init__(Location=location, LoopGain=gain, CrossTol=crosstol)


class Margins(TuningGoal):
    """``Margins(location, gainmargin, phasemargin)``: disk margins, in decibels and degrees.

    Several loops are scaled at each frequency, which is as good as any ``ScalingOrder``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Margins("u", 6, 45)
    """

    def __init__(self, location: Any, gainmargin: float, phasemargin: float) -> None:
        margins = {"GainMargin": gainmargin, "PhaseMargin": phasemargin}
        super().__init__(Location=location, **margins, ScalingOrder=0)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        as_count(given.get("ScalingOrder", 0), "ScalingOrder")
        return goals.Margins(given["Location"], given["GainMargin"], given["PhaseMargin"])


def _profile(first: Any, gain: Any) -> Any:
    if gain is None:
        return first
    return ct.tf(as_limit(first, "the frequency") * as_limit(gain, "the gain"), [1, 0])
