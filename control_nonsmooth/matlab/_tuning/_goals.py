"""MATLAB's tuning goals, as mutable descriptions of the library's own."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from ... import goals
from ...goals import _overshoot
from ...goals._gains import checked_band
from ...goals._goal import describe_signals, focus, subject_of
from ...systems._convert import as_count, as_limit, as_real_array
from .._models._model import signal_names


class TuningGoal(ABC):
    """Properties are plain attributes. Setting one checks the whole goal."""

    _defaults: ClassVar[dict[str, Any]] = {"Name": "", "Models": np.nan, "Focus": (0, np.inf)}

    def __init__(self, **properties: Any) -> None:
        vars(self).update(properties | self._defaults)
        self._goal(0.0)

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in vars(self):
            raise AttributeError(f"{name!r} is not supported; the properties are {[*vars(self)]}")
        before, vars(self)[name] = vars(self)[name], value
        try:
            self._goal(0.0)
        except (TypeError, ValueError):
            vars(self)[name] = before
            raise

    def __repr__(self) -> str:
        lines = (f"{name:>16}: {value!r}" for name, value in vars(self).items())
        return "\n".join([f"TuningGoal.{type(self).__name__}", *lines])

    @abstractmethod
    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        """Return the library's goal for the properties, all but Name, Models and Focus."""

    def _goal(self, period: float) -> goals.Goal:
        """Return the library's goal, for a loop with this sampling period."""
        given = dict(vars(self))
        for key in given.keys() & {"Input", "Output", "Location"}:
            given[key] = _names(given[key], key)
        goal: Any = self._convert(given, period)
        if not isinstance(given["Name"], str):
            raise TypeError(f"Name must be a string, not {given['Name']!r}")
        goal.name = given["Name"] or f"{type(self).__name__}({subject_of(goal)})"
        models = as_real_array(given["Models"], "Models", finite=False).ravel()
        if not np.isnan(models).all():
            goal.models = tuple(as_count(k, "Models, which counts from 1,", 1) - 1 for k in models)
        if (band := checked_band(given.get("Focus"), "Focus")) and band != (0, np.inf):
            focus(goal, band)
        return goal


class Gain(TuningGoal):
    """``Gain(input, output, maxgain)``: the gain stays below a number or a system's magnitude.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Gain("d", "y", 0.1)
    >>> goal.Focus, goal.Models = [0, 10], [1, 3]
    """

    def __init__(self, inputname: Any, outputname: Any, maxgain: Any) -> None:
        super().__init__(Input=inputname, Output=outputname, MaxGain=maxgain)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        return goals.Gain(given["Input"], given["Output"], given["MaxGain"], given["Focus"])


class WeightedGain(TuningGoal):
    """``WeightedGain(input, output, WL, WR)``: the gain of ``WL * T * WR`` stays below 1.

    ``[]`` leaves a weight out.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, tf
    >>> goal = TuningGoal.WeightedGain("r", "e", tf(1, [1, 0]), [])
    """

    def __init__(self, inputname: Any, outputname: Any, WL: Any, WR: Any) -> None:
        super().__init__(Input=inputname, Output=outputname, WL=WL, WR=WR)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        left, right = (None if _is_empty(given[key]) else given[key] for key in ("WL", "WR"))
        return goals.WeightedGain(given["Input"], given["Output"], left, right, given["Focus"])


class Variance(TuningGoal):
    """``Variance(input, output, maxamp)``: the H2 norm stays below `maxamp`.

    In discrete time the norm is divided by the root of the sampling time, so that `maxamp` means
    the same for a sampled loop as for a continuous one.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Variance("n", "u", 2)
    """

    _defaults = {"Name": "", "Models": np.nan}

    def __init__(self, inputname: Any, outputname: Any, maxamp: float) -> None:
        super().__init__(Input=inputname, Output=outputname, MaxAmplification=maxamp)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        upper = as_limit(given["MaxAmplification"], "MaxAmplification") * np.sqrt(period or 1)
        return goals.Variance(given["Input"], given["Output"], upper)


class Tracking(TuningGoal):
    """``Tracking(input, output, responsetime[, dcerror[, peakerror]])``: a small relative error.

    ``Tracking(input, output, maxerror)`` bounds the error by a system's magnitude instead.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Tracking("r", "y", 2, 0.001, 1.2)
    """

    def __init__(
        self,
        inputname: Any,
        outputname: Any,
        responsetime: Any,
        dcerror: Any = None,
        peakerror: Any = None,
    ) -> None:
        errors = {"DCError": dcerror, "PeakError": peakerror}
        errors = {key: value for key, value in errors.items() if not _is_empty(value)}
        if not callable(responsetime):
            profile = {"ResponseTime": responsetime, "DCError": 1e-3, "PeakError": 1} | errors
        elif errors:
            raise TypeError("dcerror and peakerror go with a response time, not with a profile")
        else:
            profile = {"MaxError": responsetime}
        super().__init__(Input=inputname, Output=outputname, **profile)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        signals = given["Input"], given["Output"]
        if "MaxError" in given:
            return _Error(*signals, given["MaxError"], given["Focus"])
        return goals.Tracking(*signals, given["ResponseTime"], given["DCError"], given["PeakError"])


class Sensitivity(TuningGoal):
    """``Sensitivity(location, maxsens)``: the sensitivity there stays below a bound.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, tf
    >>> goal = TuningGoal.Sensitivity("u", tf([2, 0], [1, 1]))
    """

    def __init__(self, location: Any, maxsens: Any) -> None:
        super().__init__(Location=location, MaxSensitivity=maxsens)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        location = given["Location"]
        return _Sensitivity(location, location, given["MaxSensitivity"], given["Focus"])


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

    def __init__(self, inputname: Any, outputname: Any, maxpercent: float) -> None:
        super().__init__(Input=inputname, Output=outputname, MaxOvershoot=maxpercent)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        return _overshoot.Overshoot(given["Input"], given["Output"], given["MaxOvershoot"])


class Margins(TuningGoal):
    """``Margins(location, gainmargin, phasemargin)``: disk margins, in decibels and degrees.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Margins("u", 6, 45)
    """

    def __init__(self, location: Any, gainmargin: float, phasemargin: float) -> None:
        super().__init__(Location=location, GainMargin=gainmargin, PhaseMargin=phasemargin)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        return goals.Margins(given["Location"], given["GainMargin"], given["PhaseMargin"])


class Poles(TuningGoal):
    """``Poles(mindecay, mindamping, maxfreq)``: a region for the closed-loop poles.

    ``Focus`` chooses poles by their natural frequency.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal
    >>> goal = TuningGoal.Poles()
    >>> goal.MinDamping = 0.5
    """

    def __init__(self, mindecay: float = 0, mindamping: float = 0, maxfreq: float = np.inf) -> None:
        if isinstance(mindecay, str | list):
            raise TypeError(
                "Poles(location, ...) is not supported; leave the location out to constrain "
                "every closed-loop pole"
            )
        super().__init__(MinDecay=mindecay, MinDamping=mindamping, MaxFrequency=maxfreq)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        return goals.Poles(given["MinDecay"], given["MinDamping"], given["MaxFrequency"])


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
        super().__init__(
            Block=blockID, MinDecay=mindecay, MinDamping=mindamping, MaxFrequency=maxfreq
        )

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        if given["Block"] is None:
            raise TypeError("Block must be the name of a tunable block")
        limits = given["MinDecay"], given["MinDamping"], given["MaxFrequency"]
        return goals.Poles(*limits, block=given["Block"])


class _Error(goals.Gain):
    _shift = -1.0
    _quantity = "Relative error"


class _Sensitivity(goals.Gain):
    _inside = True
    _shift = 1.0  # an added input comes back as S - I
    _quantity = "Sensitivity"

    def _subject(self) -> str:
        return describe_signals(self.inputs)


def _is_empty(value: Any) -> bool:
    return value is None or (isinstance(value, list | tuple | np.ndarray) and not len(value))


def _names(value: Any, name: str) -> Any:
    """Return signal names. Indices are refused, since it would be unclear where they start."""
    names = signal_names(value)
    if not all(isinstance(part, str) for part in (names if isinstance(names, list) else [names])):
        raise TypeError(f"{name} must be the name of a signal, or a list of names, not {value!r}")
    return names
