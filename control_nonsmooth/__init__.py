"""Structured controller design for python-control, by nonsmooth optimization."""

from ._version import __version__
from .tunable._function import tunable_function
from .tunable._gain import param, tunable_gain
from .tunable._pid import tunable_pid, tunable_pid2
from .tunable._registry import decentralized, register_structure, structures
from .tunable._statespace import tunable_ss, tunable_tf

__all__ = [
    "__version__",
    "decentralized",
    "param",
    "register_structure",
    "structures",
    "tunable_function",
    "tunable_gain",
    "tunable_pid",
    "tunable_pid2",
    "tunable_ss",
    "tunable_tf",
]
