"""Run a method on squared gains, as its paper does, and report the gains themselves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...measures._squared_gain import squared
from ...optimize._outcome import Outcome, Solver, Step, Stopping
from ...optimize._problem import Evaluation, Problem


def descend_on_squares(solver: Solver, design: Design, x: Array, stop: Stopping) -> Outcome:
    """Meet the design's requirements, each of them squared."""

    def evaluate(x: Array) -> Evaluation | None:
        if (found := design.evaluate(x)) is None:
            return None
        return replace(
            found,
            objectives=[squared(term) for term in found.objectives],
            constraints=[squared(term) for term in found.constraints],
        )

    return solve_for_roots(solver, design.problem(evaluate), x, stop)


def solve_for_roots(solver: Solver, problem: Problem, x: Array, stop: Stopping) -> Outcome:
    """Solve a problem of squares, for a caller who thinks in their roots."""

    def watch(step: Step) -> Any:
        return stop.watch(replace(step, **_roots(step)))

    outcome = solver(problem, x, replace(stop, target=stop.target * abs(stop.target), watch=watch))
    return replace(outcome, **_roots(outcome))


def _roots(record: Step | Outcome) -> dict[str, Any]:
    """Undo the squaring. Constraints have the limit 1. Criticality stays the method's own."""
    return {
        "fun": float(np.sign(record.fun) * np.sqrt(abs(record.fun))),
        "violation": float(np.sqrt(1 + record.violation) - 1),
    }
