"""MATLAB's spelling of the library, the counterpart of `control.matlab`.

Import it last, since it extends `tf`, `ss`, `feedback` and `connect` to tunable models::

    from control.matlab import *
    from control_nonsmooth.matlab import *
"""

from . import TuningGoal
from ._models._analysis_point import AnalysisPoint
from ._models._blocks import realp, tunableGain, tunablePID, tunablePID2, tunableSS, tunableTF
from ._models._building import (
    augw,
    blkdiag,
    feedback,
    getBlockValue,
    lft,
    showTunable,
    ss,
    stack,
    tf,
)
from ._models._connect import connect, getIOTransfer, sumblk
from ._tuning._hinfstruct import hinfstruct, hinfstructOptions
from ._tuning._systune import systune, systuneOptions

__all__ = [
    "AnalysisPoint",
    "TuningGoal",
    "augw",
    "blkdiag",
    "connect",
    "feedback",
    "getBlockValue",
    "getIOTransfer",
    "hinfstruct",
    "hinfstructOptions",
    "lft",
    "realp",
    "showTunable",
    "ss",
    "stack",
    "sumblk",
    "systune",
    "systuneOptions",
    "tf",
    "tunableGain",
    "tunablePID",
    "tunablePID2",
    "tunableSS",
    "tunableTF",
]
