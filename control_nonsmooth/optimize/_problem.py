"""What a solver sees of a problem: maxima, and the affine pieces that model them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array


@dataclass(slots=True)
class Pieces:
    """Planes ``values[i] + gradients[i] @ step`` below a maximum, to first order in the step.

    Row i of `tags` lets the maximum that made piece i find it again at another point: a
    frequency and a direction, say, or a pole. Solvers only pass tags back.
    """

    values: Array
    gradients: Array
    tags: Array

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Array | slice) -> Pieces:
        return Pieces(self.values[rows], self.gradients[rows], self.tags[rows])

    def take(self, rows: Array) -> Pieces:
        """Like indexing by an array of integers, and quicker."""
        return Pieces(self.values[rows], self.gradients.take(rows, 0), self.tags.take(rows, 0))

    def __add__(self, other: Pieces) -> Pieces:
        return Pieces(
            np.concatenate([self.values, other.values]),
            np.concatenate([self.gradients, other.gradients]),
            np.concatenate([self.tags, other.tags]),
        )

    def at(self, step: Array) -> Array:
        return self.values + self.gradients.dot(step)


class Maximum(ABC):
    """A maximum of smooth functions, evaluated at one point.

    Only `value` and `pieces` are required; the other methods speed a solver up.
    """

    value: float

    @abstractmethod
    def pieces(self) -> Pieces:
        """Return a piece for each branch that is active, or may become so within a step."""

    def cuts(self, step: Array) -> Pieces | None:
        """Return pieces of a convex model that are exact at `step`; None if it is `pieces`."""
        return None

    def follow(self, tags: Array) -> Pieces:
        """Return the continuation here of pieces from a nearby point: the nearest tags."""
        pieces = self.pieces()
        distance = abs(tags[:, None, :] - pieces.tags[None, :, :]).sum(axis=2)
        return pieces[distance.argmin(axis=1)]

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        """Return the Hessian of a weighted sum of pieces, or None where it is not known."""
        return None

    def sensitivity(self) -> Array | None:
        """Return M such that ``step @ M @ step`` is the squared relative change it causes."""
        return None


class Plane(Maximum):
    """A smooth function: a maximum with a single piece."""

    def __init__(self, value: float, gradient: Array) -> None:
        self.value = value
        self._gradient = gradient

    def pieces(self) -> Pieces:
        return Pieces(np.array([self.value]), self._gradient[None], np.zeros((1, 1)))


class _Far(Maximum):
    value = -np.inf

    def pieces(self) -> Pieces:
        return Pieces(np.zeros(0), np.zeros((0, 0)), np.zeros((0, 1)))


FAR = _Far()
"""Holds the place of a term that is out of reach. Solvers ask nothing more of a value of -inf."""


@dataclass(frozen=True)
class Evaluation:
    """A problem at one point. Each list has the same length and order at every point.

    The largest of the `objectives` is minimized while the `constraints` stay at most `limit`.
    The `guards` are negative throughout the domain, and zero on its boundary: a step should
    go only part of the way there.
    """

    objectives: Sequence[Maximum]
    constraints: Sequence[Maximum] = ()
    guards: Sequence[Maximum] = ()
    limit: float = 0.0

    @cached_property
    def value(self) -> float:
        return max([term.value for term in self.objectives])

    @cached_property
    def violation(self) -> float:
        return max([0.0, *[term.value - self.limit for term in self.constraints]])


@dataclass(frozen=True)
class Problem:
    """A nonsmooth program over a box.

    `evaluate` returns None outside the domain, for instance where a loop is unstable. `scale`
    is a typical size of each unknown, and `unit` a size of the objective below which its
    changes are judged absolutely, not relatively.
    """

    evaluate: Callable[[Array], Evaluation | None]
    lower: Array
    upper: Array
    scale: Array
    unit: float = 0.0

    @cached_property
    def nonzero(self) -> tuple[list[int], list[int]]:
        """The unknowns that their bounds keep positive, and those that they keep negative."""
        return np.flatnonzero(self.lower > 0).tolist(), np.flatnonzero(self.upper < 0).tolist()
