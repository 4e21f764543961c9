"""The goals of `systune`. Each has the properties ``Name``, ``Models`` and ``Openings``.

``Models`` lists the members of a model array that a goal applies to, counted from 1. ``Openings``
are signals that are cut for that goal alone. Printing a goal shows which of ``Focus``, a band
``[low, high]`` in rad/s, ``Stabilize``, ``LoopScaling``, ``InputScaling`` and ``OutputScaling`` it
has. A signal is an input or output of the closed loop, the location of an `AnalysisPoint`, or any
signal inside a `connect`.
"""

from ._tuning._goals import ControllerPoles, Gain, Poles, Tracking, WeightedGain
from ._tuning._loop_goals import (
    LoopShape,
    Margins,
    MaxLoopGain,
    MinLoopGain,
    Rejection,
    Sensitivity,
)
from ._tuning._sector_goals import ConicSector, Passivity, WeightedPassivity
from ._tuning._time_goals import (
    LQG,
    Overshoot,
    StepRejection,
    StepTracking,
    Transient,
    Variance,
    WeightedVariance,
)

__all__ = [
    "LQG",
    "ConicSector",
    "ControllerPoles",
    "Gain",
    "LoopShape",
    "Margins",
    "MaxLoopGain",
    "MinLoopGain",
    "Overshoot",
    "Passivity",
    "Poles",
    "Rejection",
    "Sensitivity",
    "StepRejection",
    "StepTracking",
    "Tracking",
    "Transient",
    "Variance",
    "WeightedGain",
    "WeightedPassivity",
    "WeightedVariance",
]
