"""Tune for the worst case on a growing set of scenarios, after Apkarian, Dao and Noll.

A controller is tuned on a few members of the uncertain set. The worst-case search looks for worse
ones, which join them, and so on until there are none; the proof has the last word on that. Most
rounds only go on from the last controller. A multistart is run once the scenarios represent the
set.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..design._limits import against, limited, posed_limits
from ..design._options import Options
from ..optimize._outcome import MET, Status
from ..search._refinement import Refinement
from ..search._result import SearchResult
from ._assessment import Assessment, Instability, assess, find_instability
from ._study import Instance, Member
from ._worst_case_search import Candidate, Target, WorstCaseSearch

CLOSE = 2e-3
"""A member that is worse than the scenarios by less than this share adds nothing."""


@dataclass(frozen=True)
class Tuner:
    """The search of a public call, to be run on the scenarios of each round."""

    search: Callable[[Design, Options, Any], SearchResult]
    progress: Any
    decay: float = 0.0
    """The value must be below minus this, if that is not zero."""
    leeway: float = CLOSE
    """The share by which the set may fall short of scenarios that have reached their own target."""
    lower_bound: Callable[[Design], float] = lambda design: 0.0
    """Gives a value that no controller goes below on some scenarios, or 0."""

    def suffices(self, worst: float, tuned: float, target: float) -> bool:
        """Tell whether the worst case will do, where the scenarios have reached their target."""
        enough = -self.decay if self.decay else target
        return worst <= (enough if tuned < enough else tuned + self.leeway * abs(tuned))


@dataclass
class Round:
    """A controller, with the worst that is known of each demand. Its proof may revise that."""

    result: SearchResult
    status: Status
    candidates: tuple[Candidate, ...]
    limits: Array
    instance: Instance
    """The scenarios that it was tuned on."""
    instability: Instability | None
    limit: float
    """The worst value of the limits on the poles, which hold at 1."""
    risk: float
    """The inverse of the margin against dynamics, where that was looked for."""
    gap: float = np.inf
    """The share by which the scenarios fell short of the worst case."""
    assessment: Assessment | None = None

    @property
    def values(self) -> Array:
        """The worst value of each demand, against its limit."""
        pairs, unit = zip(self.candidates, self.limits, strict=True), self.instance.design.unit
        return np.array([against(candidate.value, limit, unit) for candidate, limit in pairs])

    @property
    def value(self) -> float:
        soft = self.values[np.isnan(self.limits)].tolist()
        return max(soft, default=0.0 if self.candidates else self.risk)

    @property
    def violation(self) -> float:
        return max([1.0, self.limit, *self.values[~np.isnan(self.limits)].tolist()]) - 1

    @property
    def rank(self) -> tuple[bool, float, float]:
        return self.instability is not None, self.violation * (self.violation > 1e-10), self.value


@dataclass(eq=False)
class Scenario:
    model: int
    point: Array


class ScenarioTuning(Refinement[Round]):
    """Tuning against uncertain parameters. `nominal` is the design of the nominal loops."""

    is_exact = True
    """Whether the scenarios are plain members of the set, with the values of the demands."""

    def __init__(
        self, worst_case: WorstCaseSearch, options: Options, tuner: Tuner, nominal: Design
    ) -> None:
        self._policy = policy = options.policy
        super().__init__(policy.rounds)
        self.searches: list[SearchResult] = []
        self.multistart: SearchResult | None = None
        """The last search with all the starts."""
        self._worst_case, self._study, self._tuner = worst_case, worst_case.study, tuner
        self._options = replace(options, max_time=options.max_time * (1 - policy.proof_share))
        self._scenarios = [Scenario(k, spans[0]) for k, spans in enumerate(worst_case.spans)]
        self._limits = posed_limits([demand.hard for demand in self._study.demands])
        self._is_resumed = False
        self._is_blank, self._lower_bound = nominal.is_blank, nominal.lower_bound
        self._is_first = True
        self._multistarts_left = 0 if options.random_starts == 0 else policy.multistarts
        self._is_multistart = False
        self._explored = -np.inf
        """The value at which the last multistart ended."""

    @property
    def scenarios(self) -> tuple[Scenario, ...]:
        return tuple(self._scenarios)

    @property
    def _hard(self) -> tuple[bool, ...]:
        """Whether each demand has a limit, and is not minimized."""
        return tuple((~np.isnan(self._limits)).tolist())

    def resume(self, scenarios: Sequence[Scenario], limits: Array) -> None:
        """Begin with the scenarios of an earlier tuning, and give the demands other limits."""
        self._scenarios, self._limits, self._is_resumed = list(scenarios), limits, True
        self._is_blank, self._lower_bound = False, 0.0

    def run(self) -> Status | None:
        """Run the rounds. The best one is then either proved, or known to be unstable."""
        if (ending := super().run()) is Status.INTERRUPTED:
            self._worst_case.deadline = time.time()
        while self.rounds and self.best.assessment is None and self.best.instability is None:
            self._prove(self.best)
        if self.rounds:
            self._worst_case.x = self.best.result.winner.x
        last = self.searches[-1].status
        return last if ending is None and last.is_abort else ending

    def solve(self) -> Round | None:
        found, may_restart = self._tune(), self._options.random_starts != 0
        if found.is_failure and may_restart and not (self._is_multistart or found.status.is_abort):
            self._is_multistart = True
            found = self._tune()
        if found.is_failure:
            return None
        is_first, last = self._is_first, self._check(found)
        if self._is_multistart and not is_first:
            self._explored = found.winner.fun
        if found.status is Status.MAX_ITER and (is_first or self._is_multistart):
            last.gap = max(last.gap, 2 * CLOSE)  # it was stopped early on purpose
        return last

    def enlarge(self, last: Round) -> bool:
        """The scenarios have been added, so decide whether and how to go on."""
        is_reached, near = last.status is Status.TARGET, self._policy.apart
        # A multistart on scenarios that turn out to be far from the worst may have chosen wrongly.
        is_explored = last.value <= self._explored + near * abs(self._explored)
        self._is_multistart = False
        if self._multistarts_left > 0 and last.gap < near and not (is_reached or is_explored):
            self._is_multistart = self._may_gain(last)
            self._explored = self._explored if self._is_multistart else last.value
        is_done = is_reached and last.rank[:2] == (False, 0)
        is_done &= self._tuner.suffices(last.value, last.result.winner.fun, self._options.target)
        if self._is_multistart or (last.gap > CLOSE and not is_done):
            return True
        return self.best.assessment is None and not self._prove(self.best)

    def _may_gain(self, last: Round) -> bool:
        """Whether the lower bound leaves a multistart anything to gain."""
        self._lower_bound = max(self._lower_bound, self._tuner.lower_bound(last.result.design))
        return not 0 < last.value < self._lower_bound * (1 + self._policy.alike)

    def _tune(self) -> SearchResult:
        """Tune on the scenarios, from the last controller alone or from all the starts."""
        self._show("tuning from all starts" if self._is_multistart else "tuning")
        options, policy = self._options, self._policy
        if not self._is_multistart:
            return self._search(
                self._design(self._lower_bound),
                random_starts=0,
                tol=options.tol or policy.round_tol,
                max_iter=policy.long_run if options.max_iter is None else options.max_iter,
            )
        self._multistarts_left -= not self._is_first
        # The bound is that of single members. Being near it is no reason to stop early.
        self.multistart = self._search(self._design(0.0))
        return self.multistart

    def _design(self, lower_bound: float) -> Design:
        members = [
            Member(own.model, dict(zip(self._worst_case.names[own.model], own.point, strict=True)))
            for own in self._scenarios
        ]
        self._instance = self._study.posed(members, self._options, self._worst_case.tuned)
        design = self._design_of(self._instance)
        if self._is_resumed:
            design = limited(design, [self._limits[k] for k, _ in self._instance.placements])
        return replace(design, is_blank=self._is_blank and self._is_first, lower_bound=lower_bound)

    def _design_of(self, instance: Instance) -> Design:
        return instance.design

    def _search(self, design: Design, **changes: Any) -> SearchResult:
        options = replace(self._options, **changes)
        if np.isfinite(options.target):  # the scenarios must do a little better than the set
            options = replace(options, target=options.target - CLOSE * abs(options.target))
        self.searches.append(self._tuner.search(design, options, self._tuner.progress))
        return self.searches[-1]

    def _check(self, result: SearchResult) -> Round:
        """Look for worse members than the scenarios, and add them."""
        worst_case, hard = self._worst_case, self._hard
        worst_case.x, self._is_first = result.winner.x, False
        self._show("searching")
        extra = [t for k in range(len(worst_case.spans)) for t in worst_case.limits(k)]
        risks = [t for k in range(len(worst_case.spans)) for t in worst_case.dynamic_risks(k)]
        covered = {t.index for k, t in enumerate(worst_case.goals) if worst_case.band_of(k) is None}
        risks = [target for target in risks if target.index not in covered]
        targets = [*worst_case.goals, *extra, *risks]
        found = self._worst_members(targets)
        worst = [own[0] for own in found]
        lost = [
            Instability(target.model, candidate)
            for target, own in zip(targets, worst, strict=True)
            if worst_case.is_unstable(target.model, candidate := worst_case.meaning(target, own))
        ]
        limit = max((own.value for own in worst[len(hard) : len(hard) + len(extra)]), default=0.0)
        risk = max((own.value for own in worst[len(hard) + len(extra) :]), default=0.0)
        is_late = time.time() >= self._options.deadline and not result.status.is_abort
        status, candidates = (
            Status.MAX_TIME if is_late else result.status,
            tuple(worst[: len(hard)]),
        )
        first = next(iter(lost), None)
        last = Round(result, status, candidates, self._limits, self._instance, first, limit, risk)
        if real := [
            own for own in lost if not worst_case.is_stable(own.model, own.candidate.point)
        ]:
            for model, own in {own.model: own for own in real}.items():
                least = find_instability(worst_case, model, [own.candidate.point]) or own
                self._add(model, least.candidate.point)
            return last
        is_hard = [True] * len(extra) + [bool(hard)] * len(risks)
        last.gap = self._add_worse(targets, np.r_[self._limits, posed_limits(is_hard)], found)
        return last

    def _worst_members(self, targets: Sequence[Target]) -> list[list[Candidate]]:
        found: dict[Target, list[Candidate]] = {}
        for model in sorted({target.model for target in targets}):
            own = [target for target in targets if target.model == model]
            worst = self._worst_case.search(own, self._points(model))
            found.update(zip(own, worst, strict=True))
        return [found[target] for target in targets]

    def _add_worse(
        self,
        targets: Sequence[Target],
        limits: Array,
        found: Sequence[Sequence[Candidate]],
    ) -> float:
        """Add the members that the scenarios do not account for, and return the largest gap."""
        unit = self._instance.design.unit
        known = np.array(
            [
                [
                    against(self._worst_case.evaluate(target, own.point).value, limit, unit)
                    if own.model == target.model
                    else -np.inf
                    for own in self._scenarios
                ]
                for target, limit in zip(targets, limits, strict=True)
            ]
        )
        hard = ~np.isnan(limits)
        levels = np.where(hard, known[hard].max(initial=1), known[~hard].max(initial=-np.inf))
        is_feasible = known[hard].max(initial=1) <= 1 + MET
        gap = 0.0
        for k, (target, row, level, binds) in enumerate(
            zip(targets, known, levels, hard, strict=True)
        ):
            for candidate in found[k]:
                value = against(candidate.value, limits[k], unit)
                excess = (value - level) / max(abs(level), 1e-12) if level < np.inf else 1.0
                if binds and is_feasible and value > max(1 - 1e-7, row.max() + 1e-10):
                    excess = max(excess, 2 * CLOSE)  # a hard goal has no tolerance
                if (
                    excess > CLOSE
                    and (binds or is_feasible)
                    and self._add(target.model, candidate.point)
                ):
                    gap = max(gap, excess)
        return gap

    def _points(self, model: int) -> list[Array]:
        return [scenario.point for scenario in self._scenarios if scenario.model == model]

    def _add(self, model: int, point: Array) -> bool:
        if any(np.array_equal(point, known) for known in self._points(model)):
            return False
        self._scenarios.append(Scenario(model, point))
        self._scenarios.sort(key=lambda scenario: scenario.model)
        return True

    def _prove(self, own: Round) -> bool:
        """Run the proofs on a round, and tell whether it stands. If not, add what they found."""
        worst_case, value = self._worst_case, own.value
        worst_case.x = own.result.winner.x
        starts = [
            worst_case.confirmed(target, [candidate.point, *self._points(target.model)])
            for target, candidate in zip(worst_case.goals, own.candidates, strict=True)
        ]
        found = assess(worst_case, starts, lambda share: self._show("proving", share))
        claimed, limit = max(value, own.result.winner.fun), 1 + own.violation
        own.candidates = tuple(bound.candidate for bound in found.bounds)
        own.instability, own.assessment = found.instability, found
        if found.instability is not None:
            return not self._add(found.instability.model, found.instability.candidate.point)
        stands = True
        for k, (target, worst) in enumerate(zip(worst_case.goals, own.values, strict=True)):
            level = limit if self._hard[k] else claimed + CLOSE * abs(claimed)
            if worst > level + 1e-10 and self._add(target.model, own.candidates[k].point):
                stands = False
        return stands

    def _show(self, stage: str, share: float | None = None) -> None:
        value = self.best.value if self.rounds and not self.best.instability else np.inf
        done = 0.8 * (1 - 0.85 ** len(self.rounds)) if share is None else 0.8 + 0.2 * share
        self._tuner.progress.show_stage(f"{stage}, {len(self._scenarios)} scenarios", done, value)
