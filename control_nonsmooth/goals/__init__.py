"""Design goals for `control_nonsmooth.tune`. Each has a value that is at most 1 when it is met."""

from ._bandwidth import Bandwidth
from ._custom import Custom
from ._gains import Gain, MinGain, Tracking, WeightedGain
from ._goal import Goal
from ._loop_gains import LoopShape, MaxLoopGain, MinLoopGain, Sensitivity
from ._margins import Margins
from ._poles import Poles
from ._responses import StepTracking
from ._sector import Passivity, Sector
from ._step import StepEnvelope
from ._variance import Variance

__all__ = [
    "Bandwidth",
    "Custom",
    "Gain",
    "Goal",
    "LoopShape",
    "Margins",
    "MaxLoopGain",
    "MinGain",
    "MinLoopGain",
    "Passivity",
    "Poles",
    "Sector",
    "Sensitivity",
    "StepEnvelope",
    "StepTracking",
    "Tracking",
    "Variance",
    "WeightedGain",
]
