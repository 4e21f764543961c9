"""The proof's part in a call: when it runs, how long, and what the user is told.

The two starts that draw no random numbers go first. If the proof then closes the gap, the others
are not needed. Its budget is counted in boxes, so the outcome does not depend on the machine.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..design._design import Design
from ..design._limits import IGNORED, limited
from ..design._options import Options
from ..optimize._outcome import MET, Status
from ..report._diagnosis import explain_failure
from ..report._progress import Progress
from ..search._multistart import Multistart
from ..search._result import SearchResult
from ..search._run import Run
from ..search._verification import verified
from ._coordinates import Coordinates, NotCovered
from ._inequalities import gain_of
from ._relaxation import Relaxation, point_work
from ._words import impossible, no_controller, rounded_down, within_bounds

Starts = Callable[[Design, Sequence[Run]], Multistart]
Search = Callable[[Design, Sequence[Run]], SearchResult]

_BOXES_A_SECOND = 20_000
_FIRST_POINTS = 700  # about so many responses of the plant are needed at least


class Proof:
    """A lower bound on the objective over a design's own structure, raised as a call goes on."""

    def __init__(self, design: Design, options: Options, progress: Progress | None = None) -> None:
        self._design, self._options, self._policy = design, options, design.policy
        self._gap = options.gap or design.policy.gap
        self._coordinates: Coordinates | None = None
        self._relaxation: Relaxation | None = None
        self._obstacle, self._met_better = "", False
        self._progress, self._is_on_members = progress, False

    @property
    def bound(self) -> float:
        return 0.0 if self._relaxation is None else self._relaxation.bound

    def ceiling(self, found: SearchResult) -> float:
        """Return how far the objective may rise without leaving the gap, if it is within it."""
        return self._proved(found) * (1 + self._gap) if self._is_closed(found) else np.inf

    def search(self, all_starts: Search, starts: Starts, is_default: bool) -> SearchResult:
        """Return the best design, from as few starts as the proof allows."""
        options, design, seeds = self._options, self._design, list[Run]()
        is_asked = options.gap is not None
        if not is_asked and not (is_default and options.max_iter is None):
            return all_starts(design, seeds)
        is_free = is_default and options.random_starts is None and options.max_iter is None
        polish = starts if is_free or is_asked else None
        if is_free and _bounds_objective(design) and self._is_quick():
            opening = starts(design, seeds)
            opening.open()
            found = _finished(opening)
            halfway = (time.time() + options.deadline) / 2
            found = self._pursue(found, polish, self._policy.proof_budget, halfway)
            if _was_stopped(found) or self._is_closed(found):
                return found
            if found.verification is not None:
                design, seeds = found.design, list(found.runs)
            elif self.bound == np.inf and not any(item.hard for item in design.requirements):
                return found
        return self.after(all_starts(design, seeds), polish)

    def after(self, found: SearchResult, polish: Starts | None = None) -> SearchResult:
        """Raise the bound for a search that has ended. With `polish`, take a better controller."""
        options, work = self._options, self._policy.proof_budget
        if options.gap is not None:
            work = self._policy.longest_proof if options.max_time == np.inf else np.inf
        elif self._is_closed(found) or not self._is_quick():
            work = work / 4 if _value(found) == np.inf else 0
        return self._pursue(found, polish, work, options.deadline) if work else found

    def on_members(self, found: SearchResult) -> None:
        """Raise the bound on the members of an uncertain set that a design was tuned on."""
        self._is_on_members = True
        if found.scenarios is not None:
            own = found.scenarios.design
            own = own.requiring(own.requirements[: len(found.scenarios.demands)])
            self._design = replace(own, lower_bound=found.design.lower_bound)
        if self._options.gap is not None or self._options.max_iter is None:
            self.after(found)

    def concluded(self, found: SearchResult) -> SearchResult:
        """Add the bound to a call's final design, with the words for it."""
        value, design = _value(found), self._design
        if self._relaxation is not None and self._relaxation.rules_out(found.winner.x, value):
            self._relaxation, self._obstacle = None, "its check on the result failed"
        found = replace(found, structure_bound=min(self.bound, value))
        if self._relaxation is not None:  # the first start is charged, as for the lower orders
            first = replace(found.runs[0], nfev=found.runs[0].nfev + self._relaxation.nfev)
            found = replace(found, runs=[first, *found.runs[1:]])
        if self.bound == np.inf:
            has_goals = any(item.hard for item in design.requirements)
            if has_goals and found.verification is None:
                has_goals = not is_impossible(design.requiring([]), self._options)
            return _impossible(found, design, has_goals, self._is_on_members)
        bound, is_closed = self._proved(found), self._is_closed(found)
        is_told = self.bound > found.lower_bound or (is_closed and self._is_one_loop)
        if bound > 0 and value < np.inf and (is_told or self._options.gap):
            subject, number = no_controller(design), rounded_down(bound, value)
            found = _remarked(
                found, f"Proved: {subject} does better than {number}{within_bounds(design)}."
            )
        if is_closed:
            return replace(found, is_contested=False)
        if self._options.gap is not None and value > 0 and not found.is_failure:
            return replace(found, warnings=(*found.warnings, self._shortfall(found)))
        if self._met_better and not self._is_on_members:
            return _remarked(
                found, "A better controller exists; leave out random_starts, or set gap."
            )
        return found

    @property
    def _is_one_loop(self) -> bool:
        return [(own.noutputs, own.ninputs) for own in self._design.unknowns.blocks] == [(1, 1)]

    def _is_quick(self) -> bool:
        """Whether the default budget can be expected to end the proof."""
        if not self._is_covered(self._policy.proof_budget):
            return False
        return cast(Coordinates, self._coordinates).count <= 1 + self._policy.few_coefficients

    def _is_covered(self, work: float) -> bool:
        """Whether there are coordinates. They are not sought if even that is too much `work`."""
        if self._coordinates is None and not self._obstacle:
            models = self._design.pole_models
            setup = _FIRST_POINTS * max(map(point_work, models), default=0)
            setup += sum(100 * (1 + point_work(model)) for model in models)
            # Nothing can cut the setup short.
            seconds = max(self._options.deadline - time.time(), 0) + 1
            if setup > min(work / 2, self._policy.longest_proof / 2, _BOXES_A_SECOND * seconds):
                return False
            try:
                self._coordinates = Coordinates(self._design)
            except NotCovered as error:
                self._obstacle = str(error)
        return self._coordinates is not None

    def _pursue(
        self, found: SearchResult, polish: Starts | None, work: float, deadline: float
    ) -> SearchResult:
        """Raise the bound until the gap is closed, or so much `work` has been done in all."""
        options, policy = self._options, self._policy
        if _was_stopped(found) or self._is_closed(found) or time.time() >= deadline:
            return found
        if _value(found) < np.inf and not (_value(found) > 0 and _bounds_objective(self._design)):
            self._obstacle = self._obstacle or "no soft goal bounds a gain or a margin of one loop"
            return found
        if not self._is_covered(work):
            return found
        # The second stage may yet raise the objective a little.
        has_more = sum(not item.hard for item in self._design.requirements) > 1
        gap = (self._gap - min(1.2 * policy.slack, self._gap / 2) * has_more) * (1 - 1e-6)

        def may_go_on() -> bool:
            if self._progress is not None and options.gap is not None:
                self._progress.show_stage("proving", self.bound / _value(found), _value(found))
            return relaxation.work < work and time.time() < deadline

        x, standing = found.winner.x, _standing(found)
        try:
            coordinates = cast(Coordinates, self._coordinates)
            relaxation = self._relaxation or Relaxation(self._design, coordinates, x)
            self._relaxation = relaxation
            while (better := relaxation.raise_bound(x, standing, gap, may_go_on)) is not None:
                x, standing = better
                self._met_better = polish is None
                if polish is None:  # the bound then comes near a controller that is not returned
                    continue
                polished = _finished(
                    polish(found.design, [*found.runs, Run("proof", x, is_direct=True)])
                )
                if _standing(polished) <= _standing(found):
                    found = polished
                if _was_stopped(polished):
                    return replace(found, status=polished.status)
                if _standing(found) < standing:
                    x, standing = found.winner.x, _standing(found)
        except KeyboardInterrupt:
            if found.verification is None:
                raise
            return replace(found, status=Status.INTERRUPTED)
        return found

    def _proved(self, found: SearchResult) -> float:
        return min(max(self.bound, found.lower_bound), _value(found))

    def _is_closed(self, found: SearchResult) -> bool:
        return 0 < _value(found) <= self._proved(found) * (1 + self._gap) < np.inf

    def _shortfall(self, found: SearchResult) -> str:
        """Say why the gap that the user asked for was not reached."""
        relaxation, design = self._relaxation, self._design
        self._is_covered(np.inf)  # a search on projections never asks
        if found.status is Status.TARGET:
            reason = "the search stopped at its target"
        elif self._obstacle:
            reason = f"the proof does not apply: {self._obstacle}"
        elif found.status in (Status.INTERRUPTED, Status.CALLBACK):
            reason = "the call was stopped"
        elif time.time() >= self._options.deadline:
            reason = "max_time ran out"
        elif relaxation is None:
            reason = "the plants are too large for the proof"
        elif not relaxation.was_cut_short:
            is_whole = all(map(gain_of, design.requirements)) and not self._is_on_members
            reason = "the proof cannot rule out a better controller"
            reason += (
                " of extreme gain, or beyond a limit that it leaves out"
                if is_whole
                else ", since it leaves out some goals or members of the uncertain set"
            )
        else:
            reason = "the proof was given up as too long"
            reason += "; set max_time to let it go on" if self._options.max_time == np.inf else ""
        return f"The result is not proved to be within gap={self._gap:g}, because {reason}."


def is_impossible(design: Design, options: Options) -> bool:
    """Whether it is proved, with the default budget, that no controller is admissible.

    An admissible one is of the design's structure and within its bounds. It stabilizes every model,
    with `min_decay`, and meets the hard requirements.
    """
    design = limited(design, [1.0 if item.hard else IGNORED for item in design.requirements])
    run = Run("given", design.unknowns.x0)
    proof = Proof(design, replace(options, gap=None))
    proof.after(SearchResult(design, [run], run, Status.OUTSIDE))
    return proof.bound == np.inf


def with_impossibility(
    found: SearchResult, design: Design, options: Options, decay: float | None, is_nominal: bool
) -> SearchResult:
    """Add to a failure to stabilize a design that no controller can, if that can be proved."""
    if decay is not None and options.min_decay < decay < np.inf:
        models = (replace(model, min_decay=decay) for model in design.pole_models)
        design = replace(design, models=tuple(models))
    # With no evaluation, the failure is that of a fixed mode, and says more already.
    if found.status.is_abort or not found.nfev or not is_impossible(design, options):
        return found
    return _impossible(found, design, False, is_nominal)


def _impossible(
    found: SearchResult, design: Design, has_goals: bool, is_partial: bool
) -> SearchResult:
    """Say that no controller is admissible. The design may be a part of an uncertain set."""
    found, words = replace(found, structure_bound=np.inf), impossible(design, has_goals)
    if is_partial or not found.is_failure:
        return _remarked(
            found, f"Proved: {words}{', even for a part of the set' if is_partial else ''}."
        )
    decay = max(model.min_decay for model in design.pole_models)
    return replace(found, headline=explain_failure(found, decay, words))


def _finished(starts: Multistart) -> SearchResult:
    """Take the runs to their end and verify the best, but begin no more."""
    starts.rules = replace(starts.rules, starts=len(starts.runs))
    return verified(starts)


def _standing(found: SearchResult) -> tuple[float, float]:
    """Return the verified violation, which is 0 if the hard goals are met, and the objective."""
    if (checked := found.verification) is None:
        return np.inf, np.inf
    return checked.violation if checked.violation > MET else 0.0, checked.value


def _value(found: SearchResult) -> float:
    """Return the verified objective, which is infinite unless the design is admissible."""
    violation, value = _standing(found)
    return np.inf if violation else value


def _was_stopped(found: SearchResult) -> bool:
    return found.status.is_abort or found.status in (Status.TARGET, Status.VANISHED)


def _bounds_objective(design: Design) -> bool:
    return any(gain_of(item) for item in design.requirements if not item.hard)


def _remarked(found: SearchResult, remark: str) -> SearchResult:
    return replace(found, remarks=(remark, *found.remarks))
