"""The polyhedral model of a problem around one iterate, and its tangent program."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._arrays import largest
from .._typing import Array
from ._problem import Evaluation, Maximum, Pieces, Problem
from ._tangent import Planes, Tangent, solve_tangent

_GUARD_SHARE = 0.5  # of the way to the domain's boundary that one step may go
_DIVISOR_SHARE = 0.9  # of its way to zero that a divisor may go
_FAR_BELOW = 0.5  # an objective this share below the largest gets no pieces
_NEGLIGIBLE_WEIGHT = 1e-10


@dataclass(slots=True)
class Active:
    """Pieces of one term that shaped a step, with their multipliers."""

    pieces: Pieces
    weights: Array

    @property
    def gradient(self) -> Array:
        return self.weights @ self.pieces.gradients


ActiveSet = dict[int, Active]
"""By the position of the term in `terms_of` an evaluation."""


def terms_of(evaluation: Evaluation) -> list[Maximum]:
    return [*evaluation.objectives, *evaluation.constraints, *evaluation.guards]


def follow(active: ActiveSet, evaluation: Evaluation) -> ActiveSet:
    """Return the same pieces, with the same multipliers, at another point."""
    terms = terms_of(evaluation)
    return {
        k: Active(terms[k].follow(old.pieces.tags), old.weights)
        for k, old in active.items()
        if terms[k].value > -np.inf
    }


class WorkingModel:
    """The pieces in hand at `x`, term by term. `recycled` pieces must already be valid there."""

    def __init__(
        self, problem: Problem, x: Array, here: Evaluation, recycled: ActiveSet | None = None
    ) -> None:
        self.here = here
        # An unknown that may not be zero, such as a time constant, is often a divisor.
        self.lower, self.upper = problem.lower - x, problem.upper - x
        for k in problem.nonzero[0]:
            self.lower[k] = max(self.lower[k], -_DIVISOR_SHARE * x[k])
        for k in problem.nonzero[1]:
            self.upper[k] = min(self.upper[k], -_DIVISOR_SHARE * x[k])
        self._terms = terms_of(here)
        first, second = len(here.objectives), len(here.objectives) + len(here.constraints)
        floor = here.value - _FAR_BELOW * (abs(here.value) + problem.unit)
        self.parts = {
            k: term.pieces()
            for k, term in enumerate(self._terms)
            if term.value >= floor or (k >= first and term.value > -np.inf)
        }
        for k, active in (recycled or {}).items():
            if k in self.parts:
                self.parts[k] += active.pieces
        self._groups = (
            [k for k in self.parts if k < first],
            [k for k in self.parts if first <= k < second],
            [k for k in self.parts if k >= second],
        )

    def solve(self, whiten: Array, expected: float, penalty: float = 1.0) -> Tangent | None:
        """Solve the tangent program on the pieces in hand."""
        objective, constraints, guards = [
            stack([self.parts[k] for k in group]) for group in self._groups
        ]
        assert objective is not None
        return solve_tangent(
            whiten,
            objective,
            self.lower,
            self.upper,
            expected,
            limits=guards and (np.minimum(guards[0], 0) * _GUARD_SHARE, guards[1]),
            constraints=constraints and (constraints[0] - self.here.limit, constraints[1]),
            penalty=penalty,
        )

    def refine(self, tangent: Tangent, slack: float, penalty: float = 1.0) -> bool:
        """Add cuts if, at the step, a convex model is more than `slack` above the pieces."""
        levels = dict.fromkeys(self._groups[0], (tangent.level, slack))
        levels |= dict.fromkeys(
            self._groups[1], (self.here.limit + tangent.violation, slack / penalty)
        )
        found, needed = {}, False
        for k, (level, allowed) in levels.items():
            if (cuts := self._terms[k].cuts(tangent.step)) is not None:
                excess = cuts.at(tangent.step) - level
                found[k] = cuts, excess
                needed |= largest(excess) > allowed
        if needed:
            for k, (cuts, excess) in found.items():
                self.parts[k] += cuts[excess > 0]
        return needed

    def active(self, tangent: Tangent) -> ActiveSet:
        """Return the pieces with a positive multiplier, but for guards, which only limit a step."""
        objectives, constraints = [{k: self.parts[k] for k in group} for group in self._groups[:2]]
        active = active_set(objectives, tangent.weights, _NEGLIGIBLE_WEIGHT)
        return active | active_set(constraints, tangent.constraint_weights)


def active_set(parts: dict[int, Pieces], weights: Array, least: float = 0.0) -> ActiveSet:
    """Return the pieces whose multiplier exceeds `least`; `weights` has those of all the parts."""
    active, start = {}, 0
    for k, pieces in parts.items():
        own = weights[start : start + len(pieces.values)]
        start += len(own)
        if len(rows := (own > least).nonzero()[0]):
            active[k] = Active(pieces.take(rows), own[rows])
    return active


def stack(parts: Sequence[Pieces]) -> Planes | None:
    if len(parts) < 2:
        return (parts[0].values, parts[0].gradients) if parts else None
    return np.concatenate([p.values for p in parts]), np.concatenate([p.gradients for p in parts])
