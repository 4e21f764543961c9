"""MATLAB's spelling of the library, the counterpart of `control.matlab`.

Import it last, since it extends that module's functions to tunable models and to delays::

    from control.matlab import *
    from control_nonsmooth.matlab import *
"""

from . import TuningGoal, ltiblock
from ._analysis._conversions import d2c, fitfrd, inv, reduce
from ._analysis._frequency import bandwidth, dcgain, evalfr, margin
from ._analysis._norms import getPeakGain, hinfnorm, isPassive, isstable, norm
from ._analysis._plots import (
    bode,
    bodemag,
    bodeplot,
    freqresp,
    nichols,
    nicholsplot,
    nyquist,
    nyquistplot,
    sigma,
)
from ._analysis._rational import (
    c2d,
    damp,
    minreal,
    order,
    pade,
    pole,
    pzmap,
    pzplot,
    rlocus,
    rlocusplot,
    ssdata,
    tfdata,
    zero,
)
from ._analysis._time import (
    gensig,
    impulse,
    impulseplot,
    initial,
    initialplot,
    lsim,
    lsimplot,
    step,
    stepinfo,
    stepplot,
)
from ._load import load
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
from ._models._pid import pid, pid2, pidstd
from ._models._properties import get
from ._models._properties import set as set
from ._models._surface import evalSurf, tunableSurface, viewSurf
from ._models._values import getBlockValue, getValue, replaceBlock, setBlockValue, showTunable
from ._robust._cover import ucover
from ._robust._elements import ultidyn, ureal
from ._robust._loops import allmargin, diskmargin, loopsens
from ._robust._members import getNominal, usample, uss, usubs
from ._robust._mu import lftdata, mussv
from ._robust._worst_case import musyn, musynOptions, robgain, robstab, wcgain, wcsigma
from ._tuning._evaluation import evalGoal, viewGoal
from ._tuning._goal import varyingGoal
from ._tuning._hinfstruct import hinfstruct, hinfstructOptions
from ._tuning._hinfsyn import hinfsyn, hinfsynOptions, mixsyn
from ._tuning._looptune import looptune, looptuneOptions
from ._tuning._lqg import lqg
from ._tuning._pidtune import pidtune, pidtuneOptions
from ._tuning._systune import systune, systuneOptions
from ._unsupported import bodeoptions, looptuneSetup, loopview, setoptions, slLinearizer, slTuner

# MATLAB's other names for the same jobs.
evalSpec, viewSpec, getTunedValue, sigmaplot, tzero = evalGoal, viewGoal, getBlockValue, sigma, zero

# Without `set`, which would cover Python's.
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
    "bodeoptions",
    "bodeplot",
    "c2d",
    "connect",
    "d2c",
    "damp",
    "dcgain",
    "diskmargin",
    "evalGoal",
    "evalSpec",
    "evalSurf",
    "evalfr",
    "exp",
    "feedback",
    "fitfrd",
    "frd",
    "freqresp",
    "gensig",
    "genss",
    "get",
    "getBlockValue",
    "getCompSensitivity",
    "getIOTransfer",
    "getLoopTransfer",
    "getNominal",
    "getPeakGain",
    "getPoints",
    "getSensitivity",
    "getTunedValue",
    "getValue",
    "hinfnorm",
    "hinfstruct",
    "hinfstructOptions",
    "hinfsyn",
    "hinfsynOptions",
    "impulse",
    "impulseplot",
    "initial",
    "initialplot",
    "inv",
    "isPassive",
    "isstable",
    "lft",
    "lftdata",
    "load",
    "loopsens",
    "loopswitch",
    "looptune",
    "looptuneOptions",
    "looptuneSetup",
    "loopview",
    "lqg",
    "lsim",
    "lsimplot",
    "ltiblock",
    "makeweight",
    "margin",
    "minreal",
    "mixsyn",
    "mussv",
    "musyn",
    "musynOptions",
    "nichols",
    "nicholsplot",
    "norm",
    "nyquist",
    "nyquistplot",
    "order",
    "pade",
    "parallel",
    "pid",
    "pid2",
    "pidstd",
    "pidtune",
    "pidtuneOptions",
    "pole",
    "pzmap",
    "pzplot",
    "realp",
    "reduce",
    "replaceBlock",
    "rlocus",
    "rlocusplot",
    "robgain",
    "robstab",
    "series",
    "setBlockValue",
    "setoptions",
    "showTunable",
    "sigma",
    "sigmaplot",
    "slLinearizer",
    "slTuner",
    "ss",
    "ssdata",
    "stack",
    "step",
    "stepinfo",
    "stepplot",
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
    "tzero",
    "ucover",
    "ultidyn",
    "ureal",
    "usample",
    "uss",
    "usubs",
    "varyingGoal",
    "viewGoal",
    "viewSpec",
    "viewSurf",
    "wcgain",
    "wcsigma",
    "zero",
    "zpk",
]
