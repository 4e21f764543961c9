"""The methods by name, and which problems each one fits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..design._options import Options
from ..measures._squared_gain import squared
from ..optimize._bundle import minimize
from ..optimize._outcome import Outcome, Solver, Step, Stopping
from ..optimize._problem import Evaluation, Problem
from ..optimize._published._first_order import FirstOrder
from ..optimize._published._linesearch import LineSearch
from ..optimize._published._phase_one_two import PhaseOneTwo
from ..optimize._published._proximity import Proximity
from ..optimize._published._search import PublishedMethod
from ..optimize._published._second_order import SecondOrder
from ..optimize._published._trust_region import TrustRegion
from ..systems._convert import as_choice
from ..systems._response import to_s_plane


@dataclass(frozen=True)
class Task:
    """What a public call asks of the search."""

    name: str
    quantity: str
    """What progress calls the objective."""
    is_on_poles: bool = False
    """Whether the objective is the abscissa, and not a gain."""
    has_ladder: bool = False
    """Whether the requirements suit any controller order, so that lower ones can give starts."""


@dataclass(frozen=True)
class Method:
    """A solver, ready to run."""

    solver: Solver
    is_default: bool
    """Only the default solver can be paused and resumed, which a race needs."""


@dataclass(frozen=True)
class _Scope:
    """The functions that a published method serves, and what more it can cope with."""

    method: type[PublishedMethod]
    callers: tuple[str, ...]
    frequency_data: bool = False
    constraints: bool = False

    def objection(self, task: Task, design: Design, options: Options) -> str | None:
        if task.name not in self.callers:
            return f"is for {' and '.join(self.callers)}, not for {task.name}"
        if not design.has_poles and not self.frequency_data:
            return "needs a state-space model, not frequency data or an analytic plant"
        if options.max_frequency < np.inf and not self.constraints:
            return "takes no constraints, such as max_frequency"
        # For stabilize, min_decay only says when to stop.
        if options.min_decay and not task.is_on_poles and not self.constraints:
            return "takes no constraints, such as min_decay"
        return None


_PUBLISHED = {
    scope.method.name: scope
    for scope in (
        _Scope(Proximity, ("hinfstruct",)),
        _Scope(LineSearch, ("hinfstruct",)),
        _Scope(TrustRegion, ("hinfstruct",), frequency_data=True),
        _Scope(PhaseOneTwo, ("hinfstruct", "tune"), frequency_data=True, constraints=True),
        _Scope(FirstOrder, ("stabilize",)),
        _Scope(SecondOrder, ("stabilize",)),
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
        return Method(minimize, is_default=True)
    solver = _PUBLISHED[name].method.configured(options.method_options)
    if not task.is_on_poles:
        return Method(_OnSquares(solver), is_default=False)
    fixed = [to_s_plane(model.fixed, model.form.plant.period) for model in design.state_models]
    abscissa = float(np.concatenate(fixed).real.max(initial=-np.inf))
    return Method(_AboveFixedModes(solver, abscissa), is_default=False)


@dataclass(frozen=True)
class _OnSquares:
    """Run a method on squared gains, as its paper does, and report the gains themselves."""

    solver: Solver

    def __call__(self, problem: Problem, x: Array, stop: Stopping, memory: Any = None) -> Outcome:
        def evaluate(x: Array) -> Evaluation | None:
            if (found := problem.evaluate(x)) is None:
                return None
            return replace(
                found,
                objectives=[squared(term) for term in found.objectives],
                constraints=[squared(term) for term in found.constraints],
            )

        def watch(step: Step) -> Any:
            return stop.watch(replace(step, **_roots(step)))

        outcome = self.solver(
            replace(problem, evaluate=evaluate, unit=problem.unit**2),
            x,
            replace(stop, target=stop.target * abs(stop.target), watch=watch),
        )
        return replace(outcome, **_roots(outcome))


def _roots(record: Step | Outcome) -> dict[str, Any]:
    """Undo the squaring. Constraints have the limit 1. Criticality stays the method's own."""
    return {
        "fun": float(np.sign(record.fun) * np.sqrt(abs(record.fun))),
        "violation": float(np.sqrt(1 + record.violation) - 1),
    }


@dataclass(frozen=True)
class _AboveFixedModes:
    """Run a method on the movable poles, and note when a fixed mode takes over the `abscissa`.

    A fixed mode has a zero gradient, so the optimality function vanishes where it is active
    (remark 1 of Bompart, Apkarian and Noll).
    """

    solver: Solver
    abscissa: float

    def __call__(self, problem: Problem, x: Array, stop: Stopping, memory: Any = None) -> Outcome:
        outcome = self.solver(problem, x, stop)
        return replace(outcome, criticality=0.0) if outcome.fun <= self.abscissa else outcome
