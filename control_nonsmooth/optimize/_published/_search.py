"""The bookkeeping that the published methods share, so that each file holds only its algorithm."""

from __future__ import annotations

import difflib
import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from ..._typing import Array
from .._eigenvalues import EigenvalueMaximum
from .._outcome import FEASIBLE, Outcome, Status, Step, Stopping
from .._problem import Evaluation, Problem
from ._criticality import relative_decrease

ROUNDING = 1e-13
"""A relative decrease this small cannot be told from rounding."""
_FARTHEST = 1e3  # times its own size, for an unknown that has no effect for now
_TYPES: dict[type, tuple[Any, str]] = {  # what a parameter takes, by the type of its default
    bool: (bool | np.bool_, "True or False"),
    int: (numbers.Integral, "an integer"),
    float: (numbers.Real, "a number"),
    type(None): (numbers.Real | None, "a number"),
    str: (str, "a string"),
}


@dataclass(frozen=True)
class Point:
    """A point of the domain, with the problem evaluated there."""

    x: Array
    evaluation: Evaluation

    @property
    def value(self) -> float:
        return self.evaluation.value


class _Ended(Exception):
    """A stop rule from outside the method holds; the argument is the status."""


class Search:
    """One run: it evaluates, counts, reports, and ends the run when the caller's rules say so."""

    def __init__(self, problem: Problem, stop: Stopping) -> None:
        self.problem, self.stop = problem, stop
        self.nfev = 0
        self.criticality = np.nan
        self.iterate: Point | None = None
        self.merits: list[tuple[float, float]] = []

    def evaluate(self, x: Array) -> Point | None:
        """Return None outside the domain, which the papers treat as an infinite objective."""
        x = np.clip(x, self.problem.lower, self.problem.upper)
        self.nfev += 1
        found = self.problem.evaluate(x) if np.isfinite(x).all() else None
        if found is None or not found.value + found.violation < np.inf:
            return None
        if self.iterate is not None:
            guards = zip(found.guards, self.iterate.evaluation.guards, strict=True)
            if any(new.value > max(old.value, 0) for new, old in guards):
                return None
        return Point(x, found)

    def room(self, point: Point) -> tuple[Array, Array]:
        """Return the bounds on a step from `point`."""
        return self.problem.lower - point.x, self.problem.upper - point.x

    def size(self, point: Point) -> float:
        """Return the size against which changes of the objective are judged."""
        return abs(point.value) + self.problem.unit

    def reach(self, point: Point, scaled: bool = True) -> Array:
        """Return the change of each unknown that would change the matrices by their own size.

        In the papers' Euclidean norm a descent crawls where the units differ. And where a slow
        pole hardly shows in the norm, it runs into the stability boundary: only at low
        frequencies does the closed loop react strongly to the gains that move this pole.
        Under constraints, or where the terms give no rates, it is each unknown's own size.
        """
        if not scaled:
            return np.ones(len(point.x))
        terms, scale = point.evaluation.objectives, np.maximum(self.problem.scale, abs(point.x))
        if point.evaluation.constraints:
            return scale
        rates = [term.rates if isinstance(term, EigenvalueMaximum) else None for term in terms]
        if any(item is None for item in rates) or not (size := self.size(point)) > 0:
            return scale
        return 1 / np.fmax(np.max(np.array(rates), axis=0) / size, 1 / (_FARTHEST * scale))

    def accept(self, point: Point, parameter: float) -> None:
        """Report the start or a serious step."""
        self.iterate = point
        self.merits.append((point.value, point.evaluation.violation))
        self._report(True, parameter)
        if point.value <= self.stop.target and point.evaluation.violation <= FEASIBLE:
            raise _Ended(Status.TARGET)
        if not len(point.x):
            raise _Ended(Status.CRITICAL)
        if len(self.merits) > self.stop.max_iter:
            raise _Ended(Status.MAX_ITER)

    def reject(self, parameter: float) -> None:
        """Report a null step."""
        self._report(False, parameter)

    def has_stalled(self, window: int = 10) -> bool:
        """Whether the last `window` serious steps gained less than `tol` on average."""
        if len(self.merits) <= window:
            return False
        (before, excess_before), (value, excess) = self.merits[-window - 1], self.merits[-1]
        allowed = window * self.stop.tol
        if excess_before > 0:
            return excess_before - excess < allowed * excess
        return before - value < allowed * (abs(value) + self.problem.unit)

    def judged(self, status: Status) -> Status:
        """Let a claim of convergence stand only where the iterate is nearly critical.

        The papers' rules also hold where steps are short for another reason, such as the
        boundary of the domain. Within `tol` of a minimum the gradient is about its square root.
        """
        assert self.iterate is not None
        if status not in (Status.CRITICAL, Status.STALLED):
            return status
        point, allowed = self.iterate, np.sqrt(max(self.stop.tol, ROUNDING))
        sizes = self.size(point), self.reach(point)
        left = relative_decrease(point.evaluation, *sizes, self.room(point), allowed)
        return status if left <= allowed else Status.STUCK

    def _report(self, serious: bool, parameter: float) -> None:
        assert self.iterate is not None
        step = Step(self.iterate.x, *self.merits[-1], serious, parameter, self.criticality)
        if (status := self.stop.watch(step)) is not None:
            raise _Ended(status)


def is_small_step(
    old: Point, new: Point, tol_value: float, tol_x: float, scale: Array | float = 1.0
) -> bool:
    """Whether a step changed both the objective and the point but little: the papers' rule."""
    return bool(
        old.value - new.value <= tol_value * (1 + abs(old.value))
        and np.linalg.norm((new.x - old.x) / scale) <= tol_x * (1 + np.linalg.norm(old.x / scale))
    )


def resumed(stop: Stopping, steps: int) -> Stopping:
    """Return the rules for the rest of a run, whose start has been reported already."""
    has_started = False

    def watch(step: Step) -> Status | None:
        nonlocal has_started
        is_start, has_started = not has_started, True
        return None if is_start else stop.watch(step)

    return replace(stop, max_iter=stop.max_iter - steps, watch=watch)


@dataclass(frozen=True)
class PublishedMethod(ABC):
    """A `Solver` whose fields are the parameters of its paper."""

    name: ClassVar[str]
    ranges: ClassVar[tuple[str, ...]]
    """Chains of inequalities that the parameters must obey, such as ``0 < beta <= 1``."""

    def __post_init__(self) -> None:
        given = vars(self)
        for item in fields(self):
            value, (kind, wanted) = given[item.name], _TYPES[type(item.default)]
            if not isinstance(value, kind) or (type(value) is bool and item.type != "bool"):
                raise TypeError(
                    f'option {item.name} of method "{self.name}" must be {wanted}, not {value!r}'
                )
        for chain in self.ranges:
            words, signs = chain.split()[::2], chain.split()[1::2]
            values = [given[word] if word in given else float(word) for word in words]
            links = zip(values, signs, values[1:], strict=False)
            if None in values or all(a < b if sign == "<" else a <= b for a, sign, b in links):
                continue
            found = ", ".join(f"{word}={given[word]}" for word in words if word in given)
            raise ValueError(f'method "{self.name}" needs {chain}, but has {found}')

    @abstractmethod
    def descend(self, search: Search, point: Point) -> Status:
        """Iterate from `point`, which is not reported yet, and return why that ended."""

    def __call__(self, problem: Problem, x: Array, stop: Stopping, memory: Any = None) -> Outcome:
        search = Search(problem, stop)
        if (start := search.evaluate(x)) is None:
            return Outcome(x, np.inf, np.inf, Status.OUTSIDE, np.nan, 0, search.nfev)
        try:
            status = search.judged(self.descend(search, start))
        except _Ended as ended:
            status = ended.args[0]
        assert search.iterate is not None
        return Outcome(
            *(search.iterate.x, *search.merits[-1], status),
            *(search.criticality, len(search.merits) - 1, search.nfev),
        )

    @classmethod
    def configured(cls, options: Mapping[str, Any]) -> Self:
        """Return the method with a user's parameters, checked."""
        known = [item.name for item in fields(cls)]
        for key in options:
            if key not in known:
                close = difflib.get_close_matches(str(key), known, 1)
                hint = f"Did you mean {close[0]!r}? " if close else ""
                raise ValueError(
                    f'method "{cls.name}" has no option {key!r}. {hint}'
                    f"Its options are {', '.join(known)}."
                )
        return cls(**options)
