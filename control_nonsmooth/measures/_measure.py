"""The value of a goal on one closed loop."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._storage import stored
from .._typing import Array
from ..optimize._problem import Maximum, Pieces
from ..systems._loop import Loop
from ..systems._peaks import Evidence


def _without_evidence(state: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in state.items() if key != "evidence"}


@stored("verdict", save=_without_evidence)
@dataclass(frozen=True)
class Verdict:
    """A verified value, and the frequencies, in rad/s, at or near which it is reached."""

    value: float
    frequencies: Array = field(default_factory=lambda: np.zeros(0))
    place: str = ""
    """Where a value that is not a peak in frequency is reached, in words."""
    bounds: tuple[float, float] | None = None
    """Below and above the true value, where the plant leaves room between them."""
    evidence: tuple[Evidence, ...] = field(default=(), repr=False)
    """What the value rests on. It is not stored: a result has it in its certificate and message."""

    @property
    def interval(self) -> tuple[float, float]:
        return self.bounds or (self.value, self.value)


def largest_of(*verdicts: Verdict) -> Verdict:
    """Return the verdict on the maximum of several values, which rests on them all."""
    lower, upper = np.max([verdict.interval for verdict in verdicts], axis=0).tolist()
    evidence = tuple(one for verdict in verdicts for one in verdict.evidence)
    worst = max(verdicts, key=lambda verdict: verdict.value)
    return replace(worst, bounds=(lower, upper), evidence=evidence)


def not_stable(loop: Loop | None, unstable: str = "unstable loop") -> Verdict:
    """Return the verdict on a loop that is not known to be stable; None is an ill-posed one."""
    if loop is None:
        return Verdict(np.inf, place="ill-posed loop")
    if (found := loop.stability).state != "undecided":
        return Verdict(np.inf, place=unstable, evidence=(Evidence(warnings=found.warnings),))
    evidence = Evidence(warnings=(found.reason,))
    return Verdict(np.inf, place="stability undecided", evidence=(evidence,))


class Measure(Maximum):
    """A maximum whose `value` is quick, for the solver, and can be verified, for the user."""

    def verify(self) -> Verdict:
        """Return the value over the whole continuum. By default the quick value is exact."""
        return Verdict(self.value)


class Scaled(Measure):
    """A measure times a positive factor."""

    def __init__(self, measure: Measure, factor: float) -> None:
        self._measure, self._factor = measure, factor
        self.value = factor * measure.value

    def verify(self) -> Verdict:
        verdict = self._measure.verify()
        lower, upper = (self._factor * end for end in verdict.interval)
        return replace(verdict, value=self._factor * verdict.value, bounds=(lower, upper))

    def pieces(self) -> Pieces:
        return self._scaled(self._measure.pieces())

    def cuts(self, step: Array) -> Pieces | None:
        cuts = self._measure.cuts(step)
        return None if cuts is None else self._scaled(cuts)

    def follow(self, tags: Array) -> Pieces:
        return self._scaled(self._measure.follow(tags))

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        return self._measure.curvature(tags, self._factor * weights)

    def sensitivity(self) -> Array | None:
        return self._measure.sensitivity()

    def _scaled(self, pieces: Pieces) -> Pieces:
        return Pieces(self._factor * pieces.values, self._factor * pieces.gradients, pieces.tags)
