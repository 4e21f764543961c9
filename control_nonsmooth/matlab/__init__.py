"""MATLAB's spelling of the library, the counterpart of `control.matlab`.

Import it last, since it extends `tf`, `ss`, `feedback` and `connect` to tunable models::

    from control.matlab import *
    from control_nonsmooth.matlab import *
"""

from ._blocks import realp, tunableGain, tunablePID, tunablePID2, tunableSS, tunableTF
from ._connect import connect, getIOTransfer, sumblk
from ._functions import augw, blkdiag, feedback, getBlockValue, lft, showTunable, ss, stack, tf
from ._hinfstruct import hinfstruct, hinfstructOptions

__all__ = [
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
    "tf",
    "tunableGain",
    "tunablePID",
    "tunablePID2",
    "tunableSS",
    "tunableTF",
]
