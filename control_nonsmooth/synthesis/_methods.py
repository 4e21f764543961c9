"""The methods by name, and which problems each one fits."""

from __future__ import annotations

from dataclasses import dataclass

from ..optimize._bundle import minimize
from ..optimize._outcome import Solver
from ..tunable._names import as_choice
from ._design import Design
from ._options import Options


@dataclass(frozen=True)
class Method:
    """A solver, ready to run."""

    solver: Solver
    is_default: bool
    """Only the default solver can be paused and resumed, which a race needs."""


def choose_method(caller: str, design: Design, options: Options) -> Method:
    """Return the method for "hinfstruct", "stabilize" or "tune", or refuse an unfit one."""
    as_choice(options.method, ["auto"], "method")
    if options.method_options:
        raise ValueError('method "auto" has no method_options; choose a published method')
    return Method(minimize, is_default=True)
