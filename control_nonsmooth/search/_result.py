"""What a search returns. It raises nothing and warns of nothing; all that it found is here."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._typing import Array
from ..design._design import Design, Verification
from ..optimize._outcome import Status
from ._run import Run

TIE = 1e-6
"""Values that differ by less than this share are equal."""


@dataclass(frozen=True)
class Scenarios:
    """The members of an uncertain set that a winner was tuned on."""

    design: Design
    demands: Array
    """For each of the design's first requirements, the index of its demand."""
    is_exact: bool
    """False with uncertain dynamics, which the design leaves out."""
    points: Sequence[Any]
    worst: Any
    """What a further search goes on from, and the worst member for each demand."""


@dataclass(frozen=True)
class SearchResult:
    """The runs of a search, and the best of them. `verification` is None if no loop was stable."""

    design: Design
    runs: Sequence[Run]
    winner: Run
    status: Status
    verification: Verification | None = None
    is_contested: bool = False
    """Whether the starts ended so far apart that further ones might well do better."""
    is_failure: bool = False
    """Whether the poles are not where they must be. The `headline` then says why."""
    headline: str = ""
    """The first sentence of the message, if not that of the `status`."""
    remarks: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    peak_frequencies: Array = field(default_factory=lambda: np.zeros(0))
    other_nfev: int = 0
    """Evaluations that were spent outside the `runs`."""
    worst_case: Mapping[str, Any] | None = None
    """For uncertain plants, the values of the worst member."""
    family: Any = None
    """For uncertain plants, the tuned loops, from which a plot draws members."""
    scenarios: Scenarios | None = None
    structure_bound: float = 0.0
    """What is proved of the design's own structure, beyond its `lower_bound`."""

    @property
    def values(self) -> Array:
        """The verified value of each demand."""
        assert self.verification is not None
        return np.array([verdict.value for verdict in self.verification.verdicts])

    @property
    def rank(self) -> tuple[float, float, float]:
        return self.winner.rank

    @property
    def nfev(self) -> int:
        return self.other_nfev + sum(run.nfev for run in self.runs)

    @property
    def lower_bound(self) -> float:
        """The design's bound, unless the winner disproves it."""
        bound = self.design.lower_bound
        return 0.0 if self.winner.fun < bound * (1 - TIE) else min(bound, self.winner.fun)
