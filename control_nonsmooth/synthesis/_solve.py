"""Meet a design's requirements: the search that `hinfstruct` and `tune` share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from ..design._design import Design, Verification
from ..design._options import Options
from ..optimality._proof import Proof
from ..optimize._outcome import MET, Status
from ..report._diagnosis import check_well_posed, explain_failure, explain_fixed_modes
from ..report._progress import Progress
from ..search._active_plants import OnActivePlants
from ..search._caution import Caution, Doubts, doubts_of
from ..search._methods import Task, choose_method
from ..search._multistart import Multistart
from ..search._order_continuation import continue_in_order
from ..search._projection import is_projected, on_projections
from ..search._result import SearchResult
from ..search._run import Run
from ..search._schedule import StartRules
from ..search._verification import until_confirmed, verified

_ACTIVE = 1e-3
_CAUTIOUS = "A value of {:.4g} was passed over, since it rested on what the data leave open."


def solve(
    task: Task,
    design: Design,
    options: Options,
    progress: Progress,
    negligible: float = 0.0,
    proof: Proof | None = None,
) -> SearchResult:
    """Run the starts, and verify the best. An objective of `negligible` or less counts as zero.

    A `proof` for the design may find a better controller, or make further starts needless.
    """
    found, doubts = search(task, design, options, progress, negligible, proof)
    return found if found.is_failure else described(found, doubts)


def search(
    task: Task,
    design: Design,
    options: Options,
    progress: Progress,
    negligible: float,
    proof: Proof | None = None,
) -> tuple[SearchResult, Doubts]:
    """Return the verified winner, and the doubts that its data leave."""
    if is_projected(design):
        on_small = partial(solve, task, progress=progress, negligible=negligible)
        found = on_projections(on_small, design, options, progress)
        return found, [] if found.is_failure else doubts_of(found)
    method = choose_method(task, design, options)
    if (failure := hopeless(design)) is not None:
        return failure, []
    progress.begin()
    schedule = StartRules.of(design, options, is_resumable=method.is_default)
    target = max(options.target, negligible)
    strategy = method.strategy(hasty=schedule.starts is None)
    if method.is_default:
        strategy = OnActivePlants(strategy)

    def starts(design: Design, seeds: Sequence[Run]) -> Multistart:
        return Multistart(design, strategy, schedule, options, progress, target, seeds)

    def from_all_starts(design: Design, seeds: Sequence[Run]) -> SearchResult:
        if task.has_lower_orders and method.is_default:
            return continue_in_order(design, strategy, options, progress, target, seeds=seeds)
        return verified(starts(design, seeds or method.seeds))

    def confirmed(design: Design, seeds: Sequence[Run] = ()) -> SearchResult:
        return until_confirmed(design, partial(from_all_starts, seeds=seeds), _was_misled)

    if proof is None:
        found = confirmed(design)
    else:
        found = proof.search(confirmed, starts, method.is_default)
    if found.verification is None or _only_poles_are_amiss(found.design, found.verification):
        return replace(found, is_failure=True, headline=explain_failure(found)), []
    if (doubts := doubts_of(found)) and method.is_default:
        safer = Caution(found, doubts, strategy, options, progress, target).safer()
        if safer is not None:
            if safer.winner.fun > max(target, (1 + _ACTIVE) * found.winner.fun):
                safer = replace(safer, remarks=(_CAUTIOUS.format(found.winner.fun),))
            found, doubts = safer, []
    if found.status is Status.TARGET and found.winner.fun > options.target:
        found = replace(found, status=Status.VANISHED)
    return found, doubts


def described(found: SearchResult, doubts: Doubts) -> SearchResult:
    """Add what the user must know of a verified design."""
    assert found.verification is not None
    design, x = found.design, found.winner.x
    return replace(
        found,
        remarks=(*found.remarks, *design.remarks(x)),
        warnings=tuple(design.warnings(x, found.verification.evidence, doubts)),
        peak_frequencies=_active_frequencies(found),
    )


def hopeless(design: Design, decay: float = 0.0) -> SearchResult | None:
    """Return a failure at once if a fixed mode lies right of `-decay`; raise for a bad loop."""
    check_well_posed(design)
    design.check()
    if (reason := explain_fixed_modes(design, decay)) is None:
        return None
    run = Run("given", design.unknowns.x0, status=Status.OUTSIDE)
    return SearchResult(design, [run], run, Status.OUTSIDE, is_failure=True, headline=reason)


def _was_misled(found: SearchResult) -> bool:
    """Whether the search's grid called a loop stable, and a finer one did not."""
    return found.verification is None and found.winner.fun < np.inf


def _only_poles_are_amiss(design: Design, found: Verification) -> bool:
    """Whether min_decay or max_frequency is violated though every hard requirement is met."""
    pairs = zip(design.requirements, found.verdicts, strict=True)
    hard = max((verdict.value for item, verdict in pairs if item.hard), default=0.0)
    return found.violation > MET and hard <= 1 + MET


def _active_frequencies(found: SearchResult) -> np.ndarray:
    """Return the peaks of the requirements that set the value, or are at their limit."""
    assert found.verification is not None
    pairs = zip(found.design.requirements, found.verification.verdicts, strict=True)
    peaks = [
        verdict.frequencies
        for item, verdict in pairs
        if verdict.value >= (1 - _ACTIVE) * (1 if item.hard else found.verification.value)
    ]
    return np.unique(np.concatenate([np.zeros(0), *peaks]))
