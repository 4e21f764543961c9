"""The worst case of every demand at given tunables: searched for, proved, and verified."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..design._design import Requirement
from ..diagram.uncertainty._forms import corners
from ..diagram.uncertainty._members import random_values
from ..measures._measure import Measure, Verdict, not_stable
from ..systems._loop import Loop
from ._bounds import AbscissaFactory, Bound, Show, prove_decay, prove_gain, prove_stability
from ._study import Instance, Member
from ._worst_case_search import Candidate, WorstCaseSearch
from ._worst_dynamics import WorstDynamics

_SHARE_SAMPLES = 200
_CORNERS = 8


@dataclass(frozen=True)
class Instability:
    """A member of the user's loop `model` that is not stable."""

    model: int
    candidate: Candidate


@dataclass(frozen=True)
class Assessment:
    """A bound for each demand. They are all infinite unless stability was proved."""

    bounds: tuple[Bound, ...]
    instability: Instability | None = None
    doubt: str = ""
    """Why the stability of the whole set is not proved."""


def assess(worst_case: WorstCaseSearch, candidates: Sequence[Candidate], show: Show) -> Assessment:
    """Prove what can be proved of some candidates, and search harder for the rest."""
    study, bounds = worst_case.study, [Bound(candidate, np.inf) for candidate in candidates]
    stable = set()
    for number, (demand, target) in enumerate(zip(study.demands, worst_case.goals, strict=True)):
        bound = bounds[number]
        if bound.candidate.value < np.inf:
            prove = prove_decay if isinstance(target.measure, AbscissaFactory) else prove_gain
            bound = prove(worst_case, number, bound.candidate, show)
        if bound.value == np.inf and bound.candidate.value < np.inf and not worst_case.is_late:
            harder = worst_case.worst(target, [bound.candidate.point], effort=3)
            bound = replace(bound, candidate=max(bound.candidate, harder, key=lambda f: f.value))
        bounds[number] = bound
        if bound.candidate.value == np.inf and worst_case.is_unstable(
            target.model, bound.candidate
        ):
            return _lost(bounds, Instability(target.model, bound.candidate))
        if bound.value < np.inf and worst_case.band_of(number) is None:
            stable.add(demand.subject)
    for number, subject in enumerate(study.subjects):
        if subject.is_stabilized and number not in stable | study.ignored:
            bound = prove_stability(worst_case, number, show)
            if bound.candidate.value == np.inf:
                return _lost(bounds, Instability(subject.model, bound.candidate))
            if bound.value == np.inf:
                lost = find_instability(worst_case, subject.model, effort=3)
                if (
                    lost := lost or _exactly_unstable(worst_case, subject.model, bounds)
                ) is not None:
                    return _lost(bounds, lost)
                bounds = [
                    replace(own, value=np.inf, doubt=own.doubt or bound.doubt) for own in bounds
                ]
                return Assessment(tuple(bounds), None, bound.doubt)
    return Assessment(tuple(bounds))


def find_instability(
    worst_case: WorstCaseSearch, model: int, known: Sequence = (), effort: int = 1
) -> Instability | None:
    """Return about the least stable member, if that is unstable."""
    risks = worst_case.risks(model)
    for target, found in zip(risks, worst_case.search(risks, known, effort=effort), strict=True):
        if (candidate := worst_case.meaning(target, found[0])).value == np.inf:
            return Instability(model, candidate)
    return None


def _exactly_unstable(
    worst_case: WorstCaseSearch, model: int, bounds: Sequence[Bound]
) -> Instability | None:
    """Verify the worst members and the corners, since on data the search keeps to a grid."""
    low, high = worst_case.box(model)
    pairs = zip(worst_case.goals, bounds, strict=True)
    points = [bound.candidate.point for target, bound in pairs if target.model == model]
    points += list(np.where(corners(len(low), _CORNERS) > 0, high, low))
    if time.time() >= worst_case.last_moment:
        return None
    candidates = [Candidate(np.inf, point) for point in points]
    exact_members = ExactMembers(worst_case, [worst_case.member(model, own) for own in candidates])
    lost = (own for number, own in enumerate(candidates) if not exact_members.is_stable(number))
    return next((Instability(model, own) for own in lost), None)


def _lost(bounds: Sequence[Bound], instability: Instability) -> Assessment:
    return Assessment(tuple(replace(own, value=np.inf, doubt="") for own in bounds), instability)


class ExactMembers:
    """Members with all their values put in, posed as ordinary loops, to verify the search."""

    def __init__(self, worst_case: WorstCaseSearch, members: Sequence[Member]) -> None:
        # Every loop must be there, for the unknowns to be the same.
        study, present = worst_case.study, {member.model for member in members}
        absent = [own for own in study.nominal_members() if own.model not in present]
        self.instance: Instance = study.posed(
            [*members, *absent], worst_case.options, worst_case.tuned
        )
        self.design, self._ignored = self.instance.design, study.ignored

    def loops(self, member: int) -> list[Loop | None]:
        own = zip(self.design.models, self.instance.modelled, strict=True)
        x, copies = self.design.unknowns.x0, self.instance.copies
        return [
            model.examined(x)
            for model, copy in own
            if copies[copy].member == member and copies[copy].subject not in self._ignored
        ]

    def is_stable(self, member: int) -> bool:
        return all(loop is not None and loop.stable for loop in self.loops(member))

    def measure(self, demand: int, member: int) -> tuple[Loop, Measure] | None:
        """Return a demand's loop and measure on a member of its model, if that is stable."""
        item = self._requirement(demand, member)
        loop = self.design.models[item.model].examined(self.design.unknowns.x0)
        return None if loop is None or not loop.stable else (loop, item.measure(loop))

    def verdict(self, demand: int, member: int) -> Verdict:
        if (found := self.measure(demand, member)) is None:
            model = self.design.models[self._requirement(demand, member).model]
            return not_stable(model.examined(self.design.unknowns.x0))
        return found[1].verify()

    def _requirement(self, demand: int, member: int) -> Requirement:
        pairs = [(own, self.instance.copies[copy].member) for own, copy in self.instance.pairs]
        return self.design.requirements[pairs.index((demand, member))]


def refined(candidate: Candidate) -> Candidate:
    """Return the candidate with its worst dynamics computed to full accuracy."""
    if isinstance(candidate.measure, WorstDynamics) and candidate.value < np.inf:
        return replace(candidate, value=candidate.measure.verify().value)
    return candidate


def random_members(worst_case: WorstCaseSearch, model: int, count: int) -> list[Member]:
    values = random_values(worst_case.study.loops[model], count, np.random.default_rng(0))
    return [Member(model, own) for own in values]


def stable_share(worst_case: WorstCaseSearch, model: int) -> tuple[float, int]:
    """Return the share of some random members that are stable, and how many they were."""
    members = random_members(worst_case, model, _SHARE_SAMPLES)
    if not worst_case.dynamic_risks(model):
        points = (
            np.array([own.values[name] for name in worst_case.names[model]]) for own in members
        )
        return float(np.mean([worst_case.is_stable(model, point) for point in points])), len(
            members
        )
    members = members[: _SHARE_SAMPLES // 2]
    exact_members = ExactMembers(worst_case, members)
    return float(np.mean([exact_members.is_stable(k) for k in range(len(members))])), len(members)
