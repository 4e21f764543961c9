"""MATLAB's goals on the gain from inputs to outputs, and on poles."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from ... import goals
from ...goals._gains import RelativeError
from ...goals._poles import PolesAt
from ._goal import TuningGoal, is_left_out

_SHORT_FORM = "ResponseTime", "DCError", "PeakError"


class Gain(TuningGoal):
    """``Gain(input, output, maxgain)``: the gain stays below a number or a system's magnitude.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Gain("d", "y", 0.1)
    >>> goal.Focus, goal.Models = [0, 10], [1, 3]
    """

    _optional = "Focus", "Stabilize", "InputScaling", "OutputScaling"
    _native = goals.Gain, "Input", "Output", "MaxGain", "Focus"

    def __init__(self, inputname: Any, outputname: Any, maxgain: Any) -> None:
        super().__init__(Input=inputname, Output=outputname, MaxGain=maxgain)


class WeightedGain(TuningGoal):
    """``WeightedGain(input, output, WL, WR)``: the gain of ``WL * T * WR`` stays below 1.

    ``[]`` leaves a weight out.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, tf
    >>> goal = TuningGoal.WeightedGain("r", "e", tf(1, [1, 0]), [])
    """

    _optional = "Focus", "Stabilize"
    _native = goals.WeightedGain, "Input", "Output", "WL", "WR", "Focus"

    def __init__(self, inputname: Any, outputname: Any, WL: Any, WR: Any) -> None:
        super().__init__(Input=inputname, Output=outputname, WL=WL, WR=WR)


class Tracking(TuningGoal):
    """``Tracking(input, output, responsetime[, dcerror[, peakerror]])``: a small relative error.

    ``Tracking(input, output, maxerror)`` bounds the error by a system's magnitude instead. Either
    way, that profile is the property ``MaxError``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Tracking("r", "y", 2, 0.001, 1.2)
    """

    _optional = "Focus", "InputScaling"

    def __init__(
        self,
        inputname: Any,
        outputname: Any,
        responsetime: Any,
        dcerror: Any = None,
        peakerror: Any = None,
    ) -> None:
        errors = {"DCError": dcerror, "PeakError": peakerror}
        errors = {key: value for key, value in errors.items() if not is_left_out(value)}
        if not callable(responsetime):
            profile = {"ResponseTime": responsetime, "DCError": 1e-3, "PeakError": 1} | errors
        elif errors:
            raise TypeError("dcerror and peakerror go with a response time, not with a profile")
        else:
            profile = {"MaxError": responsetime}
        super().__init__(Input=inputname, Output=outputname, **profile)

    def __getattr__(self, name: str) -> Any:
        if name != "MaxError" or "ResponseTime" not in vars(self):
            raise AttributeError(f"{name!r} is not supported; the properties are {[*vars(self)]}")
        time, steady, peak = (np.asarray(vars(self)[key], float).item() for key in _SHORT_FORM)
        return ct.tf([peak, steady * 2 / time], [1, 2 / time])

    def __setattr__(self, name: str, value: Any) -> None:
        if name == "MaxError":
            kept = {key: item for key, item in vars(self).items() if key not in _SHORT_FORM}
            self._replace_properties(kept | {name: value})
        else:
            super().__setattr__(name, value)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        signals = given["Input"], given["Output"]
        if "MaxError" in given:
            return RelativeError(*signals, given["MaxError"], given["Focus"])
        return goals.Tracking(*signals, given["ResponseTime"], given["DCError"], given["PeakError"])


class Poles(TuningGoal):
    """``Poles([location, ]mindecay, mindamping, maxfreq)``: a region for the closed-loop poles.

    With a location, only the poles of the sensitivity there count. ``Focus`` chooses poles by
    their natural frequency.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Poles()
    >>> goal.MinDamping = 0.5
    """

    def __init__(self, *args: Any, location: Any = (), **limits: float) -> None:
        if args and isinstance(args[0], str | list | tuple | set):
            location, args = args[0], args[1:]
        super().__init__(Location=location, **_limits(*args, **limits))

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        limits = given["MinDecay"], given["MinDamping"], given["MaxFrequency"]
        return (
            PolesAt(given["Location"], *limits) if given.get("Location") else goals.Poles(*limits)
        )


class ControllerPoles(TuningGoal):
    """``ControllerPoles(blockname, mindecay, mindamping, maxfreq)``: a region for a block's poles.

    With the name alone, the block must be stable.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.ControllerPoles("C", 0.1, 0, 100)
    """

    def __init__(
        self, blockID: str, mindecay: float = 0, mindamping: float = 0, maxfreq: float = np.inf
    ) -> None:
        super().__init__(Block=blockID, **_limits(mindecay, mindamping, maxfreq))

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        if given["Block"] is None:
            raise TypeError("Block must be the name of a tunable block")
        limits = given["MinDecay"], given["MinDamping"], given["MaxFrequency"]
        return goals.Poles(*limits, block=given["Block"])


def _limits(mindecay: float = 0, mindamping: float = 0, maxfreq: float = np.inf) -> dict[str, Any]:
    return {"MinDecay": mindecay, "MinDamping": mindamping, "MaxFrequency": maxfreq}
