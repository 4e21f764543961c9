"""The methods by name, and which problems each one fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..design._options import Options
from ..optimize._bundle import minimize
from ..optimize._outcome import Outcome, Stopping
from ..optimize._published._abscissa_descent import FirstOrder, SecondOrder
from ..optimize._published._linesearch import LineSearch
from ..optimize._published._phase_one_two import PhaseOneTwo
from ..optimize._published._proximity import Proximity
from ..optimize._published._search import PublishedMethod
from ..systems._convert import as_choice
from ._published._discretized import GriddedTrustRegion, descend_on_grids
from ._published._squares import descend_on_squares
from ._published._stabilization import descend_on_abscissa
from ._published._start import Descent, FromStableStart, first_start
from ._run import MeetRequirements, Run, Strategy


@dataclass(frozen=True)
class Task:
    """What a public call asks of the search."""

    name: str
    quantity: str
    """What progress calls the objective."""
    is_on_poles: bool = False
    """Whether the objective is the abscissa, and not a gain."""
    has_lower_orders: bool = False
    """Whether the requirements suit any controller order, so that lower ones can give starts."""


@dataclass(frozen=True)
class Method:
    """A published `descent` with the start of its single run, or else the default solver."""

    descent: Descent | None = None
    seeds: tuple[Run, ...] = ()

    @property
    def is_default(self) -> bool:
        """Only the default solver can be paused and resumed, which a multistart needs."""
        return self.descent is None

    def strategy(self, hasty: bool) -> Strategy:
        """Return the way from a start to a design that meets its requirements."""
        if self.descent is None:
            return MeetRequirements(minimize, hasty)
        return FromStableStart(self.descent)


@dataclass(frozen=True)
class _Scope:
    """The functions that a published method serves, and what more it can cope with."""

    method: type[PublishedMethod]
    descend: Callable[[Any, Design, Array, Stopping], Outcome]
    callers: tuple[str, ...]
    frequency_data: bool = False
    constraints: bool = False

    def objection(self, task: Task, design: Design, options: Options) -> str | None:
        if task.name not in self.callers:
            return f"is for {' and '.join(self.callers)}, not for {task.name}"
        if not design.has_states and not self.frequency_data:
            return "needs a state-space model, not frequency data, a delay or an analytic plant"
        if options.max_frequency < np.inf and not self.constraints:
            return "takes no constraints, such as max_frequency"
        # For stabilize, min_decay only says when to stop.
        if options.min_decay and not task.is_on_poles and not self.constraints:
            return "takes no constraints, such as min_decay"
        return None


_PUBLISHED = {
    scope.method.name: scope
    for scope in (
        _Scope(Proximity, descend_on_squares, ("hinfstruct",)),
        _Scope(LineSearch, descend_on_squares, ("hinfstruct",)),
        _Scope(GriddedTrustRegion, descend_on_grids, ("hinfstruct",), frequency_data=True),
        _Scope(
            PhaseOneTwo,
            descend_on_squares,
            ("hinfstruct", "tune"),
            frequency_data=True,
            constraints=True,
        ),
        _Scope(FirstOrder, descend_on_abscissa, ("stabilize",)),
        _Scope(SecondOrder, descend_on_abscissa, ("stabilize",)),
    )
}


def choose_method(task: Task, design: Design, options: Options) -> Method:
    """Return the method for a task, or refuse an unfit one."""
    objections = {
        name: scope.objection(task, design, options) for name, scope in _PUBLISHED.items()
    }
    fitting = ["auto", *(name for name, objection in objections.items() if objection is None)]
    listed = ", ".join(f'"{name}"' for name in fitting)
    if objection := objections.get(options.method.lower()):
        raise ValueError(
            f'method "{options.method}" {objection}. The methods that fit this problem: {listed}.'
        )
    name = as_choice(options.method, fitting, "method")
    if name == "auto":
        if options.method_options:
            raise ValueError(
                'method "auto" has no method_options; they belong to the published methods. '
                f"The methods that fit this problem: {listed}."
            )
        return Method()
    scope = _PUBLISHED[name]
    descent = partial(scope.descend, scope.method.configured(options.method_options))
    return Method(descent, (first_start(design, options.rng),))
