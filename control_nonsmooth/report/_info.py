"""How a search went."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._storage import stored
from .._typing import Array
from ..design._certificate import Certificate
from ..optimize._outcome import MET, Step
from ..search._result import SearchResult
from ._plain_systems import restored, storable

VIOLATION = "violation of the hard goals"
"""The objective of a design that has no other."""
_CONTESTED = (
    "The starts ended far apart, so a better optimum may exist; to look for it, pass "
    "random_starts=30 or more, or another rng."
)


@stored("run info")
@dataclass(frozen=True)
class RunInfo:
    """How one start went.

    Attributes
    ----------
    start : str
        The kind of start, such as "given", "random" or "reduced LQG".
    fun : float
        The best objective that it reached; infinite if it found no stable loop. Only the
        winner's is verified.
    message, nit, nfev, history
        As in `Info`, for this start alone.
    """

    start: str
    fun: float
    message: str
    nit: int
    nfev: int
    history: tuple[Step, ...] = field(repr=False)


@stored("info", save=storable, restore=restored)
@dataclass(frozen=True)
class Info:
    """How the search went.

    Attributes
    ----------
    success : bool
        Whether the loop is verified to be stable and to meet every constraint. `message` says
        whether the search also converged.
    message : str
        Why the search ended.
    criticality : float
        The decrease that the last tangent program predicted; zero at a local optimum.
    peak_frequencies : array
        Where the objective peaks, in rad/s.
    nit : int
        Accepted steps of the winning start.
    nfev : int
        Evaluations of the closed loop, over all starts.
    history : tuple
        The steps of the winning start, each with `x`, `fun`, `violation`, `serious`,
        `parameter` and `criticality`.
    runs : tuple of RunInfo
        One for each start.
    certificate : Certificate or None
        For frequency data and analytic plants, what the norm rests on. For uncertain plants, its
        `upper` is proved for the whole set.
    lower_bound : float
        For `hinfstruct`, a norm that no controller of any order can go below; see `hinfbound`.
        It is 0 where none is known: for plants of over 30 states, or without a state-space model.
    structure_bound : float
        A value that no controller of this structure, within its bounds, is proved to go below. It
        is `lower_bound` where no more is proved, and infinite if stability or the hard goals are
        proved impossible.
    worst_case : dict or None
        For uncertain plants, the values at which the objective is reached, as `at` takes them.
    """

    success: bool
    message: str
    criticality: float
    peak_frequencies: Array
    nit: int
    nfev: int
    history: tuple[Step, ...] = field(repr=False)
    runs: tuple[RunInfo, ...] = field(repr=False)
    certificate: Certificate | None = None
    lower_bound: float = 0.0
    worst_case: dict[str, Any] | None = None
    structure_bound: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "structure_bound", max(self.structure_bound, self.lower_bound))


def summarize(found: SearchResult) -> Info:
    runs = tuple(
        RunInfo(
            run.start,
            run.fun,
            run.status.value if run.status else "",
            run.nit,
            run.nfev,
            run.history,
        )
        for run in found.runs
    )
    sentences = [found.headline or found.status.value]
    if found.is_contested and not found.is_failure:
        sentences.append(_CONTESTED)
    verification = None if found.is_failure else found.verification
    return Info(
        verification is not None and verification.violation <= MET,
        " ".join(dict.fromkeys([*sentences, *found.remarks, *found.warnings])),
        found.winner.criticality,
        found.peak_frequencies,
        found.winner.nit,
        found.nfev,
        found.winner.history,
        runs,
        None if verification is None else verification.certificate,
        found.lower_bound,
        None if found.worst_case is None else dict(found.worst_case),
        found.structure_bound,
    )
