"""Structured controller design for python-control, by nonsmooth optimization."""

import functools as _functools
import importlib as _importlib
import typing as _hints

from . import _patches, _storage  # noqa: F401 (the first changes python-control's classes)
from ._storage._version1 import install as _open_old_pickles
from ._version import __version__
from .blocks._filters import tunable_lead, tunable_lowpass, tunable_notch, tunable_resonant
from .blocks._function import tunable_function
from .blocks._gain import tunable_gain
from .blocks._pid import tunable_pid, tunable_pid2
from .blocks._registry import decentralized, register_structure, structures
from .blocks._schedule import schedule
from .blocks._statespace import tunable_ss, tunable_tf
from .diagram._param import param
from .diagram.algebra._analytic import analytic, delay
from .diagram.algebra._connections import (
    append,
    augw,
    feedback,
    interconnect,
    lft,
    parallel,
    series,
)
from .diagram.algebra._constructors import ss, tf
from .diagram.algebra._sampled import sample_system
from .diagram.nonlinear._limits import anti_windup, rate_limit, saturation
from .diagram.uncertainty import _members  # noqa: F401 (it supplies `at` and `sample`)
from .diagram.uncertainty._values import uncertain, uncertain_dynamics
from .frequency.measurement._frd import frd

# The solvers are loaded on first use, which keeps importing the package quick.
_LAZY = {
    "StabilizationError": ".report._result",
    "estimate_frd": ".identification._estimate",
    "fit_frd": ".identification._fit",
    "read_frd": ".files._read",
    "evaluate": ".synthesis._evaluate",
    "hinfbound": ".synthesis._hinfbound",
    "hinfnorm": ".synthesis._hinfnorm",
    "hinfstruct": ".synthesis._hinfstruct",
    "hinfsyn": ".synthesis._hinfsyn",
    "mixsyn": ".synthesis._hinfsyn",
    "margins": ".synthesis._evaluate",
    "linearize": ".simulation._linearize",
    "poles": ".synthesis._analysis",
    "robust_stability": ".synthesis.worst_case._analysis",
    "worst_case_gain": ".synthesis.worst_case._analysis",
    "sections": ".export._sections",
    "to_c": ".export._c_code",
    "simulate": ".simulation._simulate",
    "stabilize": ".synthesis._stabilize",
    "step_response": ".synthesis._analysis",
    "tradeoff": ".synthesis.priorities._tradeoff",
    "tune": ".synthesis._tune",
}

# A pickle may hold classes that are not loaded yet. The MATLAB module is the last to be tried,
# since importing it changes python-control's classes further.
_storage.importers.extend(
    _functools.partial(_importlib.import_module, module, __name__)
    for module in (*_LAZY.values(), ".matlab")
)
_open_old_pickles()

if _hints.TYPE_CHECKING:
    from . import goals, optimize
    from .export._c_code import to_c
    from .export._sections import sections
    from .files._read import read_frd
    from .identification._estimate import estimate_frd
    from .identification._fit import fit_frd
    from .report._result import StabilizationError
    from .simulation._linearize import linearize
    from .simulation._simulate import simulate
    from .synthesis._analysis import poles, step_response
    from .synthesis._evaluate import evaluate, margins
    from .synthesis._hinfbound import hinfbound
    from .synthesis._hinfnorm import hinfnorm
    from .synthesis._hinfstruct import hinfstruct
    from .synthesis._hinfsyn import hinfsyn, mixsyn
    from .synthesis._stabilize import stabilize
    from .synthesis._tune import tune
    from .synthesis.priorities._tradeoff import tradeoff
    from .synthesis.worst_case._analysis import robust_stability, worst_case_gain
else:

    def __getattr__(name: str) -> object:
        if name in ("goals", "optimize"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _importlib.import_module(_LAZY[name], __name__)
        return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return list(__all__)


__all__ = [
    "StabilizationError",
    "__version__",
    "analytic",
    "anti_windup",
    "append",
    "augw",
    "decentralized",
    "delay",
    "estimate_frd",
    "evaluate",
    "feedback",
    "fit_frd",
    "frd",
    "goals",
    "hinfbound",
    "hinfnorm",
    "hinfstruct",
    "hinfsyn",
    "interconnect",
    "lft",
    "linearize",
    "margins",
    "mixsyn",
    "optimize",
    "parallel",
    "param",
    "poles",
    "rate_limit",
    "read_frd",
    "register_structure",
    "robust_stability",
    "sample_system",
    "saturation",
    "schedule",
    "sections",
    "series",
    "simulate",
    "ss",
    "stabilize",
    "step_response",
    "structures",
    "tf",
    "tradeoff",
    "to_c",
    "tunable_function",
    "tunable_gain",
    "tunable_lead",
    "tunable_lowpass",
    "tunable_notch",
    "tunable_pid",
    "tunable_pid2",
    "tunable_resonant",
    "tunable_ss",
    "tunable_tf",
    "tune",
    "uncertain",
    "uncertain_dynamics",
    "worst_case_gain",
]
