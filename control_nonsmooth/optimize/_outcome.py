"""How a solver is told when to stop, and what it reports."""

from __future__ import annotations

import enum
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from .._storage import stored
from .._typing import Array
from ._problem import Problem

FEASIBLE = 1e-6
"""A constraint violation this small counts as none."""
MET = 2 * FEASIBLE
"""The same for a verified violation: verification may find a peak a little above the solver's."""


def rank(fun: float, violation: float) -> tuple[float, float]:
    """Order points: the less violation the better, and among feasible ones the lower value."""
    return (violation if violation > FEASIBLE else 0.0), fun


def wants_result(callback: Callable[..., Any]) -> bool:
    """Apply SciPy's rule: the name of the parameter chooses between a result and a vector."""
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-ins have no signature
        return False


class Status(enum.Enum):
    """Why a run ended; the value is the message for the user."""

    CRITICAL = "Converged: no step is predicted to lower the objective by more than tol."
    STALLED = "Converged: the last steps lowered the objective by less than tol."
    SLOW = "Converged as far as is worthwhile: progress became very slow. Set tol to go further."
    NO_DESCENT = (
        "Stalled: no trial step gave the predicted decrease, so this may not be an optimum. "
        "Try another start or method."
    )
    STUCK = (
        "Stalled: the steps became too short to go on, at a point that is not shown to be an "
        "optimum. Try another start or method."
    )
    VANISHED = "Converged: the objective is zero to working precision."
    GLOBAL = "Converged to the global optimum: no controller of any order is better by over 0.1%."
    TARGET = "Stopped: the target was reached."
    MAX_ITER = "Stopped at max_iter while still improving; raise max_iter for a better result."
    MAX_TIME = "Stopped at max_time with the best result so far; raise max_time for a better one."
    INTERRUPTED = "Interrupted by the user; this is the best result so far."
    CALLBACK = "Stopped by the callback; this is the best result so far."
    OUTPACED = "Dropped, because other starts did better."
    OUTSIDE = "The start lies outside the domain, and no way into it was found."

    @property
    def is_abort(self) -> bool:
        """Whether something outside the problem ended the whole call."""
        return self in (Status.MAX_TIME, Status.INTERRUPTED, Status.CALLBACK)


@stored("step")
@dataclass(frozen=True)
class Step:
    """One entry of a run's history.

    Attributes
    ----------
    x : array
        The iterate after the step.
    fun : float
        The objective there.
    violation : float
        The largest constraint violation there.
    serious : bool
        False for a null step, which improves the model and leaves the iterate alone.
    parameter : float
        The method's own step control, such as its proximity parameter or trust radius.
    criticality : float
        The decrease that the tangent program predicted; zero at a critical point.
    """

    x: Array = field(repr=False)
    fun: float
    violation: float = 0.0
    serious: bool = True
    parameter: float = np.nan
    criticality: float = np.nan


@dataclass(frozen=True)
class Stopping:
    """Stop rules. `watch` sees the start and each step, and may end the run with a status."""

    tol: float = 1e-5
    max_iter: int = 500
    target: float = -np.inf
    watch: Callable[[Step], Status | None] = lambda step: None


@dataclass(frozen=True)
class Outcome:
    """The best point of a run. `memory` lets the method that made it resume where it stopped."""

    x: Array
    fun: float
    violation: float
    status: Status
    criticality: float
    nit: int
    nfev: int
    memory: Any = None


class Solver(Protocol):
    """A method. It gets back the `memory` of its own last outcome, if it left one."""

    def __call__(
        self, problem: Problem, x: Array, stop: Stopping, memory: Any = None
    ) -> Outcome: ...
