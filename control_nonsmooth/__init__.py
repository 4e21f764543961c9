"""Structured controller design for python-control, by nonsmooth optimization."""

import importlib as _importlib
import typing as _hints

from ._version import __version__
from .tunable._analytic import analytic, delay
from .tunable._connections import append, augw, feedback, interconnect, lft, parallel, series
from .tunable._function import tunable_function
from .tunable._gain import param, tunable_gain
from .tunable._models import ss, tf
from .tunable._pid import tunable_pid, tunable_pid2
from .tunable._registry import decentralized, register_structure, structures
from .tunable._statespace import tunable_ss, tunable_tf

# The solvers are loaded on first use, which keeps importing the package quick.
_LAZY = {
    "StabilizationError": "._result",
    "hinfnorm": "._hinfnorm",
    "hinfstruct": "._hinfstruct",
    "stabilize": "._stabilize",
    "tune": "._tune",
}

if _hints.TYPE_CHECKING:
    from . import goals, optimize
    from .synthesis._hinfnorm import hinfnorm
    from .synthesis._hinfstruct import hinfstruct
    from .synthesis._result import StabilizationError
    from .synthesis._stabilize import stabilize
    from .synthesis._tune import tune
else:

    def __getattr__(name: str) -> object:
        if name in ("goals", "optimize"):
            return _importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _importlib.import_module(f".synthesis{_LAZY[name]}", __name__)
        return globals().setdefault(name, getattr(module, name))


def __dir__() -> list[str]:
    return list(__all__)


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
