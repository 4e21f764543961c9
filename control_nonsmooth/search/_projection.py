"""Search on small projections of large plants, and verify the result on the plants themselves."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, cast

import numpy as np

from .._time_limit import until
from ..design._design import Design, Verification
from ..design._options import Options
from ..design._strictly_met import strictly_met
from ..kinds._model import ProjectedModel
from ..optimize._outcome import MET, Status
from ..systems._loop import HasPoles
from ._refinement import Refinement
from ._result import SearchResult

_MAX_ROUNDS = 6
_SAME_VALUE = 1e-3
_NEAR = 0.05  # after an error of less than this share, the last result is a good enough start
_UNSETTLED = (
    "Stopped while the projections still disagreed with the sparse plant. The values are verified "
    "on that plant, but they may not be its optimum; start again from this result."
)
_LOST = (
    "no stabilizing controller: those that were found stabilize projections of the sparse plant, "
    "and not the plant itself. Bound the gains, or let the controller roll off sooner."
)

Search = Callable[[Design, Options], SearchResult]


class Stages(Protocol):
    def show_stage(self, stage: str, share: float, value: float = np.inf) -> None: ...


def is_projected(design: Design) -> bool:
    return any(isinstance(model, ProjectedModel) for model in design.models)


def on_projections(
    search: Search, design: Design, options: Options, progress: Stages, decay: float = 0.0
) -> SearchResult:
    """Return what a search finds on projections, with the values of the full plants.

    A search without requirements is one on the poles, which must lie left of `-decay`.
    """
    with until(options.deadline):
        for model in design.models:
            if isinstance(model, ProjectedModel):
                model.prepare(progress.show_stage)
    refinement = _Projections(search, design, options, progress, decay)
    ending = refinement.run()
    found = refinement.best
    found = replace(found, other_nfev=found.other_nfev + refinement.nfev - found.nfev)
    if found.is_failure or ending is None:
        return found
    if ending is Status.MAX_ITER:
        return replace(found, status=ending, headline=_UNSETTLED)
    return replace(found, status=ending, headline="")


class _Projections(Refinement[SearchResult]):
    """Verification enlarges the projections, and each disagreement makes the search's finer."""

    def __init__(
        self, search: Search, design: Design, options: Options, progress: Stages, decay: float
    ) -> None:
        super().__init__(_MAX_ROUNDS)
        self._search, self._design, self._options = search, design, options
        self._progress, self._decay = progress, decay
        self._error = np.inf  # of the last round's search, as a share of the verified values
        self.nfev = 0

    def solve(self) -> SearchResult:
        design, options, level = self._design, self._options, len(self.rounds)
        self._progress.show_stage(f"round {level + 1}", level / (level + 1))
        models = (m.relaxed(level) if isinstance(m, ProjectedModel) else m for m in design.models)
        small = replace(design, models=tuple(models))
        if self.rounds and self._error < _NEAR:
            options = replace(options, random_starts=0)
            small = replace(small, unknowns=copy.copy(design.unknowns), is_blank=False)
            small.unknowns.x0 = self.rounds[-1].winner.x
        found = self._search(small, options)
        self.nfev += found.nfev
        self._progress.show_stage("checking the full model", (level + 1) / (level + 2))
        try:
            return self._on_full_plants(found)
        except KeyboardInterrupt:  # a result must be verified, so only a second Ctrl-C ends this
            return replace(self._on_full_plants(found), status=Status.INTERRUPTED)

    def enlarge(self, last: SearchResult) -> bool:
        return self._error > _SAME_VALUE

    def _on_full_plants(self, found: SearchResult) -> SearchResult:
        design, x = self._design, found.winner.x
        checked = design.verify(x)
        if found.is_failure:
            # A truncation may have dropped the very modes that make a design possible.
            self._error = 0.0 if self.rounds else np.inf
            return replace(found, design=design, verification=None)
        if checked is None or (not design.requirements and _abscissa(checked) >= -self._decay):
            self._error = np.inf
            winner = replace(found.winner, fun=np.inf, violation=np.inf)
            headline = " ".join([_LOST, *design.explain_instability(x)])
            return SearchResult(
                design, found.runs, winner, found.status, is_failure=True, headline=headline
            )
        assert found.verification is not None
        self._error = _error(design, found.verification, checked)
        evidence = dict(checked.evidence)
        if design.requirements:
            if self._error <= _SAME_VALUE and self._options.max_iter != 0:
                x, checked = strictly_met(design, x, checked)
            winner = replace(found.winner, x=x, fun=checked.value, violation=checked.violation)
        else:
            winner = replace(found.winner, fun=_abscissa(checked))
            for k, loop in enumerate(checked.loops):
                evidence[k] = [*evidence[k], cast(HasPoles, loop).pole_evidence]
        if checked.violation > MET >= found.verification.violation or (
            checked.value > self._options.target >= found.verification.value
        ):
            self._error = max(self._error, 2 * _SAME_VALUE)
        return replace(
            found,
            design=design,
            runs=[winner if run is found.winner else run for run in found.runs],
            winner=winner,
            verification=checked,
            warnings=(*found.warnings, *design.warnings_in(evidence)),
        )


def _abscissa(checked: Verification) -> float:
    loops = (loop for loop in checked.loops if isinstance(loop, HasPoles))
    return max(loop.s_poles.real.max(initial=-np.inf) for loop in loops)


def _error(design: Design, claimed: Verification, true: Verification) -> float:
    if not design.requirements:
        return abs(_abscissa(claimed) / _abscissa(true) - 1)
    unit = max(abs(true.value), design.unit, 1e-300)
    return max(abs(claimed.value - true.value) / unit, abs(claimed.violation - true.violation))
