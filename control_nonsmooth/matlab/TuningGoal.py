"""The goals of `systune`. Each has the properties ``Name`` and ``Models``, and most ``Focus``.

``Models`` lists the members of a model array that a goal applies to, counted from 1. ``Focus`` is
a band ``[low, high]`` in rad/s. A signal is an input or output of the closed loop, the location of
an `AnalysisPoint`, or any signal inside a `connect`.
"""

from ._tuning._goals import (
    ControllerPoles,
    Gain,
    Margins,
    Overshoot,
    Poles,
    Sensitivity,
    Tracking,
    Variance,
    WeightedGain,
)

__all__ = [
    "ControllerPoles",
    "Gain",
    "Margins",
    "Overshoot",
    "Poles",
    "Sensitivity",
    "Tracking",
    "Variance",
    "WeightedGain",
]
