"""MATLAB's spelling of the library, the counterpart of `control.matlab`.

Import it last, since it extends that module's functions to tunable models and to delays::

    from control.matlab import *
    from control_nonsmooth.matlab import *
"""

from . import TuningGoal, ltiblock
from ._analysis._frequency import (
    bandwidth,
    bode,
    bodemag,
    dcgain,
    evalfr,
    freqresp,
    margin,
    nichols,
    nyquist,
    sigma,
)
from ._analysis._rational import c2d, damp, minreal, pade, pole, pzmap, rlocus, ssdata, tfdata, zero
from ._analysis._time import impulse, initial, lsim, step, stepinfo
from ._models._analysis_point import AnalysisPoint, loopswitch
from ._models._blocks import realp, tunableGain, tunablePID, tunablePID2, tunableSS, tunableTF
from ._models._building import append, augw, blkdiag, feedback, lft, parallel, series, stack
from ._models._connect import connect, sumblk
from ._models._constructors import exp, frd, genss, makeweight, ss, tf, zpk
from ._models._loops import (
    getCompSensitivity,
    getIOTransfer,
    getLoopTransfer,
    getPoints,
    getSensitivity,
)
from ._models._pid import pid, pid2
from ._models._surface import evalSurf, tunableSurface
from ._models._values import getBlockValue, getValue, replaceBlock, setBlockValue, showTunable
from ._robust._cover import ucover
from ._robust._elements import ultidyn, ureal
from ._robust._loops import allmargin, diskmargin, loopsens
from ._robust._members import getNominal, usample, uss, usubs
from ._robust._mu import lftdata, mussv
from ._robust._worst_case import musyn, musynOptions, robgain, robstab, wcgain, wcsigma
from ._tuning._evaluation import evalGoal, viewGoal
from ._tuning._hinfstruct import hinfstruct, hinfstructOptions
from ._tuning._hinfsyn import hinfsyn, hinfsynOptions, mixsyn
from ._tuning._looptune import looptune, looptuneOptions
from ._tuning._systune import systune, systuneOptions
from ._unsupported import looptuneSetup, loopview, slLinearizer, slTuner

__all__ = [
    "AnalysisPoint",
    "TuningGoal",
    "allmargin",
    "append",
    "augw",
    "bandwidth",
    "blkdiag",
    "bode",
    "bodemag",
    "c2d",
    "connect",
    "damp",
    "dcgain",
    "diskmargin",
    "evalGoal",
    "evalSurf",
    "evalfr",
    "exp",
    "feedback",
    "frd",
    "freqresp",
    "genss",
    "getBlockValue",
    "getCompSensitivity",
    "getIOTransfer",
    "getLoopTransfer",
    "getNominal",
    "getPoints",
    "getSensitivity",
    "getValue",
    "hinfstruct",
    "hinfstructOptions",
    "hinfsyn",
    "hinfsynOptions",
    "impulse",
    "initial",
    "lft",
    "lftdata",
    "loopsens",
    "loopswitch",
    "looptune",
    "looptuneOptions",
    "looptuneSetup",
    "loopview",
    "lsim",
    "ltiblock",
    "makeweight",
    "margin",
    "minreal",
    "mixsyn",
    "mussv",
    "musyn",
    "musynOptions",
    "nichols",
    "nyquist",
    "pade",
    "parallel",
    "pid",
    "pid2",
    "pole",
    "pzmap",
    "realp",
    "replaceBlock",
    "rlocus",
    "robgain",
    "robstab",
    "series",
    "setBlockValue",
    "showTunable",
    "sigma",
    "slLinearizer",
    "slTuner",
    "ss",
    "ssdata",
    "stack",
    "step",
    "stepinfo",
    "sumblk",
    "systune",
    "systuneOptions",
    "tf",
    "tfdata",
    "tunableGain",
    "tunablePID",
    "tunablePID2",
    "tunableSS",
    "tunableSurface",
    "tunableTF",
    "ucover",
    "ultidyn",
    "ureal",
    "usample",
    "uss",
    "usubs",
    "viewGoal",
    "wcgain",
    "wcsigma",
    "zero",
    "zpk",
]
