"""The one refinement loop: solve a relaxed problem, check it on the whole, enlarge, and repeat.

A design must hold at every frequency, for every plant and for every member of an uncertain set. A
solver can only work on a few of each. So it solves a relaxation, the solution is checked on the
whole problem, and whatever it violates is added. In semi-infinite programming this is the exchange
method.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Generic, Protocol, TypeVar

from ..optimize._outcome import Status


class Checked(Protocol):
    """A solution, with its values on the whole problem."""

    @property
    def rank(self) -> Any:
        """The lower, the better."""

    @property
    def status(self) -> Status | None:
        """Why the search for it ended."""


Solution = TypeVar("Solution", bound=Checked)


class Refinement(ABC, Generic[Solution]):
    """A relaxation that can be enlarged. `rounds` holds the solution of each round so far."""

    def __init__(self, max_rounds: int) -> None:
        self._max_rounds = max_rounds
        self.rounds: list[Solution] = []

    @abstractmethod
    def solve(self) -> Solution | None:
        """Solve the relaxation and check the solution; None if there is none."""

    @abstractmethod
    def enlarge(self, last: Solution) -> bool:
        """Add to the relaxation what `last` has missed, and tell whether there was anything."""

    @property
    def best(self) -> Solution:
        """The best solution so far; of equal ones, the latest."""
        return min(reversed(self.rounds), key=lambda solution: solution.rank)

    def run(self) -> Status | None:
        """Repeat until nothing is missed. Return what ended it sooner, if anything did."""
        try:
            for _ in range(self._max_rounds):
                if (last := self.solve()) is None:
                    return None
                self.rounds.append(last)
                if last.status is not None and last.status.is_abort:
                    return last.status
                if not self.enlarge(last):
                    return None
        except KeyboardInterrupt:
            if not self.rounds:  # there is nothing to give back
                raise
            return Status.INTERRUPTED
        return Status.MAX_ITER
