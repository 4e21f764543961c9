"""Structured controller design for python-control, by nonsmooth optimization."""

from . import goals, optimize
from ._version import __version__
from .synthesis._hinfnorm import hinfnorm
from .synthesis._hinfstruct import hinfstruct
from .synthesis._result import StabilizationError
from .synthesis._stabilize import stabilize
from .synthesis._tune import tune
from .tunable._analytic import analytic, delay
from .tunable._connections import append, augw, feedback, interconnect, lft, parallel, series
from .tunable._function import tunable_function
from .tunable._gain import param, tunable_gain
from .tunable._models import ss, tf
from .tunable._pid import tunable_pid, tunable_pid2
from .tunable._registry import decentralized, register_structure, structures
from .tunable._statespace import tunable_ss, tunable_tf

__all__ = [
    "StabilizationError",
    "__version__",
    "analytic",
    "append",
    "augw",
    "decentralized",
    "delay",
    "feedback",
    "goals",
    "hinfnorm",
    "hinfstruct",
    "interconnect",
    "lft",
    "optimize",
    "parallel",
    "param",
    "register_structure",
    "series",
    "ss",
    "stabilize",
    "structures",
    "tf",
    "tunable_function",
    "tunable_gain",
    "tunable_pid",
    "tunable_pid2",
    "tunable_ss",
    "tunable_tf",
    "tune",
]
