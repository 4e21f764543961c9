"""Tune for the worst case by an exchange of scenarios, after Apkarian, Dao and Noll.

A controller is tuned on a few members of the set. The adversary looks for worse ones, which join
them, and so on until there are none; the proof has the last word on that. Against uncertain
dynamics, each round also renews the scales of a D-K iteration. Most rounds only follow the last
controller. All the starts are raced when the scenarios have come to represent the set.
"""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from .._typing import Array
from ..design._design import Design, Requirement
from ..design._options import Options
from ..optimize._outcome import MET, Status
from ..search._race import Finish
from ..search.starts._portfolio import DERIVED
from ._adversary import Adversary, Finding, Target
from ._assessment import Assessment, Instability, assess, find_instability
from ._exposed import Exposure, HeldChannel, no_channel
from ._scaled import ScaledGauge, Scales
from ._study import Instance, Member

_MAX_ROUNDS = 60
_MAX_RACES = 3
_CLOSE = 2e-3  # a member that is worse than the scenarios by less than this adds nothing
_ROUGH = 0.03  # from here on the scenarios represent the set well enough for a race
_NEARLY_BEST = 0.01  # this near the bound for all controllers, a race has nothing to win
_IDLE = 0.98  # of the worst value: a scenario below it is left out of a race
_FIRST_STEPS, _ROUND_STEPS, _ROUND_TOL = 15, 100, 1e-4
_MORE_STARTS, _MORE_STEPS = 10, 40
_PROOF_SHARE = 0.25  # of max_time
_STABLE_ENOUGH = 0.98
"""The loop is to bear dynamics of the inverse of this size, which leaves room for the proof."""
_MAX_LOST_ROUNDS = 14


class Stage(Protocol):
    """Where the rounds are played."""

    def race(self, design: Design, options: Options) -> Finish:
        """Return the best design; its verification is None if it fails to place the poles."""

    def floor(self, design: Design) -> float:
        """Return a value that no controller goes below on these scenarios, or 0."""

    def suffices(self, found: float, claimed: float, options: Options) -> bool:
        """Tell whether the worst case will do, where the scenarios have reached their target."""

    def show(self, stage: str, share: float, value: float) -> None:
        """Hear how far the work is, and the worst case so far."""


@dataclass(frozen=True)
class Round:
    """A controller, with the worst that is known of each demand."""

    finish: Finish
    findings: tuple[Finding, ...]
    hard: tuple[bool, ...]
    instability: Instability | None = None
    limit: float = 0.0
    """The worst value of the limits on the poles, which hold at 1."""
    risk: float = 0.0
    """The inverse of the margin against dynamics, where that was looked for."""
    assessment: Assessment | None = None

    @property
    def value(self) -> float:
        soft = (f.value for f, hard in zip(self.findings, self.hard, strict=True) if not hard)
        return max(soft, default=0.0 if self.findings else self.risk)

    @property
    def violation(self) -> float:
        hard = (f.value for f, hard in zip(self.findings, self.hard, strict=True) if hard)
        return max([1.0, self.limit, *hard]) - 1

    @property
    def rank(self) -> tuple[bool, float, float]:
        return self.instability is not None, self.violation * (self.violation > 1e-10), self.value


@dataclass(frozen=True)
class Ending:
    best: Round | None
    """None if not even the first scenarios could be stabilized."""
    status: Status | None
    """None if the rounds did not settle."""
    failure: Finish | None = None
    """The race that could not stabilize the scenarios, if that is how it ended."""
    finishes: Sequence[Finish] = ()
    race: Finish | None = None
    """The last one with all the starts."""


@dataclass
class _Scenario:
    model: int
    point: Array
    height: float = np.inf
    """Its largest value at the last round, relative to what binds."""
    scales: dict[tuple[int, int | None], Scales] = field(default_factory=dict)


class Exchange:
    """`nominal` is the design of the nominal loops, for what is known of it."""

    def __init__(
        self, adversary: Adversary, options: Options, stage: Stage, nominal: Design
    ) -> None:
        self._adversary, self._study = adversary, adversary.study
        self._options, self._stage, self._is_blank = options, stage, nominal.is_blank
        self._scenarios = [_Scenario(k, spans[0]) for k, spans in enumerate(adversary.spans)]
        self._hard = tuple(demand.hard for demand in self._study.demands)
        self._level, self._floor = 1.0, 0.0 if self._study.has_dynamics else nominal.lower_bound
        self._is_first = self._has_grown = True
        self._rounds: list[Round] = []
        self._finishes: list[Finish] = []
        self._race: Finish | None = None
        self._races = _MAX_RACES if options.random_starts == 0 else 0

    def run(self) -> Ending:
        status, failure = None, None
        try:
            status, failure = self._play()
        except KeyboardInterrupt:
            if not self._rounds:
                raise
            status, self._adversary.deadline = Status.INTERRUPTED, time.time()
        while self._rounds and self._best.assessment is None and self._best.instability is None:
            self._assess(self._best)
        best = self._best if self._rounds else None
        if best is not None:
            self._adversary.x = best.finish.winner.x
        return Ending(best, status, failure, self._finishes, self._race)

    @property
    def _best(self) -> Round:
        return min(reversed(self._rounds), key=lambda own: own.rank)

    def _play(self) -> tuple[Status | None, Finish | None]:
        is_race, raced_at = self._study.has_dynamics and not self._races, -np.inf
        given = self._given_round()
        for number in range(_MAX_ROUNDS):
            finish = self._tune(is_race)
            if finish.verification is None and not (is_race or finish.status.is_abort):
                is_race = self._options.random_starts != 0
                finish = self._tune(is_race) if is_race else finish
            if finish.verification is None:
                return finish.status, finish
            raced_at = finish.verification.value if is_race and number else raced_at
            before = self._best if self._rounds else None
            last, gap = self._answer(finish)
            if finish.status is Status.MAX_ITER and (not number or is_race):
                gap = max(gap, 2 * _CLOSE)
            if finish.status.is_abort or time.time() >= self._tuning(self._options).deadline:
                return finish.status if finish.status.is_abort else Status.MAX_TIME, None
            if self._study.has_dynamics:
                gap = max(gap, self._gain_of_scales(before, last, is_race))
                if not number and given is not None and given.rank < last.rank:
                    self._adversary.x, gap = given.finish.winner.x, np.inf
                    self._level = given.value or 1.0
                if self._is_hopeless():
                    return finish.status, None
            is_reached = finish.status is Status.TARGET
            is_done = is_reached and last.rank[:2] == (False, 0)
            is_done &= self._stage.suffices(last.value, finish.verification.value, self._options)
            # A race on scenarios that turn out to be far from the worst may have chosen wrongly.
            wants_race = not is_reached and self._races < _MAX_RACES
            is_race = (
                wants_race and gap < _ROUGH and not last.value <= raced_at + _ROUGH * abs(raced_at)
            )
            if is_race and not self._study.has_dynamics:
                is_race = not self._is_confirmed(last)
                raced_at = raced_at if is_race else last.value
            if is_race or (gap > _CLOSE and not is_done):
                continue
            if (best := self._best).assessment is not None or self._assess(best):
                return finish.status, None
        return None, None

    def _given_round(self) -> Round | None:
        """If the start bears the dynamics already, play a round with its own scales.

        The iteration proper begins with plain scales, which is better from a poor start.
        """
        adversary = self._adversary
        if self._is_blank or not self._study.has_dynamics:
            return None
        values = [adversary.evaluate(t, adversary.spans[t.model][0]).value for t in adversary.goals]
        if not np.isfinite(values).all():
            return None
        soft = (value for value, hard in zip(values, self._hard, strict=True) if not hard)
        start, self._level, self._is_first = adversary.x, max(soft, default=0.0) or 1.0, False
        finish = self._tune(False)
        own = None if finish.verification is None else self._answer(finish)[0]
        adversary.x, self._level, self._is_first = start, 1.0, True
        for scenario in self._scenarios:
            scenario.scales.clear()
        return own

    def _is_confirmed(self, last: Round) -> bool:
        """Whether a race has nothing to win, by the bound or by a cheap second opinion.

        The opinion counts only for a structure that could reach the bound on the nominal plants.
        """
        self._floor = max(self._floor, self._stage.floor(last.finish.design))
        if 0 < last.value < self._floor * (1 + _NEARLY_BEST):
            return True
        if self._finishes[0].status is not Status.GLOBAL or self._options.random_starts is not None:
            return False
        options = replace(
            self._tuning(self._options), random_starts=1, max_iter=_MORE_STEPS, tol=1e-3
        )
        self._finishes.append(self._stage.race(last.finish.design, options))
        claimed, values = last.finish.winner.fun, [run.fun for run in self._finishes[-1].runs]
        return len(values) > 1 and all(abs(value - claimed) < _CLOSE * claimed for value in values)

    def _tuning(self, options: Options) -> Options:
        return replace(options, max_time=options.max_time * (1 - _PROOF_SHARE))

    def _tune(self, is_race: bool) -> Finish:
        """Tune on the scenarios, from the last controller alone or from all the starts."""
        options = self._tuning(self._options)
        if is_race:
            self._races += not self._is_first
            first = {scenario.model: scenario for scenario in self._scenarios[::-1]}
            busy = [scenario for scenario in self._scenarios if scenario.height >= _IDLE]
            idle = [own for model, own in first.items() if all(s.model != model for s in busy)]
            self._scenarios = sorted(idle + busy, key=lambda scenario: scenario.model)
        else:
            steps = _FIRST_STEPS if self._is_first else _ROUND_STEPS
            options = replace(
                options,
                random_starts=int(self._is_first and self._floor > 0 and not self._races),
                tol=options.tol or _ROUND_TOL,
                max_iter=steps if options.max_iter is None else options.max_iter,
            )
        self._show("tuning from all starts" if is_race else "tuning")
        members = [
            Member(own.model, dict(zip(self._adversary.names[own.model], own.point, strict=True)))
            for own in self._scenarios
        ]
        instance = self._study.posed(members, options, self._adversary.tuned)
        design = replace(self._scaled(instance), is_blank=self._is_blank and self._is_first)
        # The bound is that of single members. Being near it is no reason to cut a race short.
        design = replace(design, lower_bound=0.0 if is_race else self._floor)
        finish = self._stage.race(design, options)
        self._finishes.append(finish)
        if is_race and self._races == 1 and self._is_doubtful(finish):
            more = replace(options, random_starts=_MORE_STARTS, max_iter=_MORE_STEPS, tol=1e-3)
            self._finishes.append(second := self._stage.race(design, more))
            if second.verification is not None and second.winner.rank < finish.winner.rank:
                finish = replace(second, runs=[*finish.runs, *second.runs], status=Status.MAX_ITER)
        self._race = finish if is_race else self._race
        return finish

    def _is_doubtful(self, finish: Finish) -> bool:
        """Whether few fresh starts bear out the winner; a set has more optima than one plant."""
        if self._options.random_starts is not None or self._study.has_dynamics:
            return False
        if finish.verification is None or finish.status.is_abort or finish.status is Status.TARGET:
            return False
        best = finish.winner.fun
        fresh = [run.fun for run in finish.runs if run.start not in ("given", *DERIVED)]
        return sum(value <= best + _CLOSE * abs(best) for value in fresh) < 2

    def _scaled(self, instance: Instance) -> Design:
        """Return the design with scaled gains in place of the goals that face dynamics."""
        design, required, covered = instance.design, list(instance.design.requirements), set()

        def gauge(
            demand: int | None, copy: int, index: int, level: float, measure: Any = None
        ) -> ScaledGauge:
            own = instance.copies[copy]
            channel_of = no_channel if demand is None else measure.channel
            exposure, scenario = Exposure(channel_of, own.parts), self._scenarios[own.member]
            loop = design.models[index].close(design.unknowns.x0)
            if loop is not None and getattr(measure, "is_rescaled", False):
                exposure = Exposure(HeldChannel.of(channel_of(exposure.view(loop))), own.parts)
            if not self._is_first and loop is not None and loop.stable:
                scenario.scales[own.subject, demand] = Scales.best(exposure(loop), level)
            elif loop is not None and (own.subject, demand) not in scenario.scales:
                first = Scales.first(exposure(loop), design.models[index])
                scenario.scales[own.subject, demand] = first
            return ScaledGauge(exposure, scenario.scales.get((own.subject, demand)), level)

        for number, (demand, copy) in enumerate(instance.pairs):
            if instance.copies[copy].parts:
                item = required[number]
                level = 1.0 if item.hard else self._level
                required[number] = replace(
                    item, measure=gauge(demand, copy, item.model, level, item.measure)
                )
                if self._adversary.band_of(demand) is None:
                    covered.add(copy)
        for index, copy in enumerate(instance.modelled):
            if instance.copies[copy].parts and copy not in covered:
                level = 1 / _STABLE_ENOUGH if self._hard else 1.0
                required.append(
                    Requirement(index, gauge(None, copy, index, level), bool(self._hard))
                )
        return design.requiring(required)

    def _answer(self, finish: Finish) -> tuple[Round, float]:
        """Let the adversary add scenarios. Also return by what share the old ones fell short."""
        adversary, hard = self._adversary, self._hard
        adversary.x, self._is_first = finish.winner.x, False
        self._show("searching")
        extra = [t for k in range(len(adversary.spans)) for t in adversary.limits(k)]
        risks = [t for k in range(len(adversary.spans)) for t in adversary.dynamic_risks(k)]
        covered = {t.index for k, t in enumerate(adversary.goals) if adversary.band_of(k) is None}
        risks = [target for target in risks if target.index not in covered]
        targets = [*adversary.goals, *extra, *risks]
        found = self._search(targets)
        worst = [own[0] for own in found]
        lost = [
            Instability(target.model, finding)
            for target, own in zip(targets, worst, strict=True)
            if adversary.is_unstable(target.model, finding := adversary.meaning(target, own))
        ]
        limit = max((own.value for own in worst[len(hard) : len(hard) + len(extra)]), default=0.0)
        risk = max((own.value for own in worst[len(hard) + len(extra) :]), default=0.0)
        last = Round(finish, tuple(worst[: len(hard)]), hard, next(iter(lost), None), limit, risk)
        self._rounds.append(last)
        if real := [own for own in lost if not adversary.is_stable(own.model, own.finding.point)]:
            for model, own in {own.model: own for own in real}.items():
                least = find_instability(adversary, model, [own.finding.point]) or own
                self._add(model, least.finding.point)
            return last, np.inf
        is_hard = [*hard, *[True] * len(extra), *[bool(hard)] * len(risks)]
        return last, self._add_worse(targets, is_hard, found)

    def _search(self, targets: Sequence[Target]) -> list[list[Finding]]:
        # While only the scales change, the worst members stay near those that are known.
        effort = int(self._has_grown or not self._study.has_dynamics or len(self._rounds) % 5 == 1)
        self._has_grown = False
        found: dict[Target, list[Finding]] = {}
        for model in sorted({target.model for target in targets}):
            own = [target for target in targets if target.model == model]
            found.update(
                zip(
                    own,
                    self._adversary.search(own, self._points(model), effort=effort),
                    strict=True,
                )
            )
        return [found[target] for target in targets]

    def _add_worse(
        self, targets: Sequence[Target], is_hard: Sequence[bool], found: Sequence[Sequence[Finding]]
    ) -> float:
        """Add the members that the scenarios do not account for, and return the largest gap."""
        known = np.array(
            [
                [
                    self._adversary.evaluate(target, own.point).value
                    if own.model == target.model
                    else -np.inf
                    for own in self._scenarios
                ]
                for target in targets
            ]
        )
        hard = np.array(is_hard)
        levels = np.where(hard, known[hard].max(initial=1), known[~hard].max(initial=-np.inf))
        is_feasible = known[hard].max(initial=1) <= 1 + MET
        with np.errstate(all="ignore"):
            heights = 1 - (levels[:, None] - known) / abs(levels[:, None])
        for scenario, height in zip(self._scenarios, np.nan_to_num(heights, nan=1).T, strict=True):
            scenario.height = height.max()
        gap = 0.0
        for target, own, row, level, binds in zip(targets, found, known, levels, hard, strict=True):
            for finding in own[:2]:
                excess = (finding.value - level) / max(abs(level), 1e-12) if level < np.inf else 1.0
                if binds and is_feasible and finding.value > max(1 - 1e-7, row.max() + 1e-10):
                    excess = max(excess, 2 * _CLOSE)  # a hard goal has no tolerance
                if (
                    excess > _CLOSE
                    and (binds or is_feasible)
                    and self._add(target.model, finding.point)
                ):
                    gap = max(gap, excess)
        return gap

    def _points(self, model: int) -> list[Array]:
        return [scenario.point for scenario in self._scenarios if scenario.model == model]

    def _add(self, model: int, point: Array) -> bool:
        if any(np.array_equal(point, known) for known in self._points(model)):
            return False
        self._has_grown = True
        self._scenarios.append(_Scenario(model, point))
        self._scenarios.sort(key=lambda scenario: scenario.model)
        return True

    def _gain_of_scales(self, before: Round | None, last: Round, was_race: bool) -> float:
        """Choose the next level of the D-K iteration, and guess what it may still gain."""
        assert last.finish.verification is not None
        excess = last.finish.verification.value / self._level
        if self._hard and not all(self._hard) and excess > 0:
            # A level that is too high hides the goal behind stability, and the iteration crawls.
            growth = np.sqrt(excess) if 0.25 < excess < 4 else excess
            if last.value == np.inf and len(self._rounds) > 3:
                growth = max(growth, 2.0)
            self._level = max(min(last.value, self._level * growth), 1e-12)
        if before is None or last.instability is not None or before.instability is not None:
            return np.inf
        if before.rank[1] > 0:
            return 4 * (before.violation - last.violation) / (1 + last.violation) + (
                not last.rank[1]
            )
        return max(
            4 * (before.value - last.value) / max(before.value, 1e-300), 2 * _CLOSE * was_race
        )

    def _is_hopeless(self) -> bool:
        """Whether dynamics have destabilized every recent design, the last race's too."""
        recent = self._rounds[-_MAX_LOST_ROUNDS:]
        return len(recent) == _MAX_LOST_ROUNDS and all(own.instability for own in recent)

    def _assess(self, own: Round) -> bool:
        """Run the proofs on a round. Tell whether it stands; else go on from it, with what fell."""
        adversary = self._adversary
        adversary.x = own.finish.winner.x
        starts = [
            adversary.confirmed(target, [finding.point, *self._points(target.model)])
            for target, finding in zip(adversary.goals, own.findings, strict=True)
        ]
        found = assess(adversary, starts, lambda share: self._show("proving", share))
        findings = tuple(bound.finding for bound in found.bounds)
        revised = replace(own, findings=findings, instability=found.instability, assessment=found)
        self._rounds[[other is own for other in self._rounds].index(True)] = revised
        if found.instability is not None:
            return not self._add(found.instability.model, found.instability.finding.point)
        assert own.finish.verification is not None
        stands, claimed = True, max(own.value, own.finish.verification.value)
        for target, finding, hard in zip(adversary.goals, findings, own.hard, strict=True):
            level = 1 + own.violation if hard else claimed + _CLOSE * abs(claimed)
            if finding.value > level + 1e-10 and self._add(target.model, finding.point):
                stands = False
        return stands

    def _show(self, stage: str, share: float | None = None) -> None:
        value = self._best.value if self._rounds and not self._best.instability else np.inf
        done = 0.8 * (1 - 0.85 ** len(self._rounds)) if share is None else 0.8 + 0.2 * share
        self._stage.show(f"{stage}, {len(self._scenarios)} scenarios", done, value)
