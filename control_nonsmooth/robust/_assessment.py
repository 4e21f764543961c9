"""The worst case of every demand at given tunables: searched for, proved, and verified."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..design._design import Requirement
from ..diagram.uncertainty._forms import corners
from ..diagram.uncertainty._members import random_values
from ..measures._measure import Measure, Verdict
from ..systems._loop import Loop
from ._adversary import Adversary, Finding
from ._bounds import Abscissa, Bound, Show, prove_decay, prove_gain, prove_stability
from ._study import Instance, Member
from ._worst_dynamics import WorstDynamics

_SHARE_SAMPLES = 200
_CORNERS = 8


@dataclass(frozen=True)
class Instability:
    """A member of the user's loop `model` that is not stable."""

    model: int
    finding: Finding


@dataclass(frozen=True)
class Assessment:
    """A bound for each demand. They are all infinite unless stability was proved."""

    bounds: tuple[Bound, ...]
    instability: Instability | None = None
    doubt: str = ""
    """Why the stability of the whole set is not proved."""


def assess(adversary: Adversary, findings: Sequence[Finding], show: Show) -> Assessment:
    """Prove what can be proved of some findings, and search harder for the rest."""
    study, bounds = adversary.study, [Bound(finding, np.inf) for finding in findings]
    stable = set()
    for number, (demand, target) in enumerate(zip(study.demands, adversary.goals, strict=True)):
        bound = bounds[number]
        if bound.finding.value < np.inf:
            prove = prove_decay if isinstance(target.measure, Abscissa) else prove_gain
            bound = prove(adversary, number, bound.finding, show)
        if bound.value == np.inf and bound.finding.value < np.inf and not adversary.is_late:
            harder = adversary.worst(target, [bound.finding.point], effort=3)
            bound = replace(bound, finding=max(bound.finding, harder, key=lambda f: f.value))
        bounds[number] = bound
        if bound.finding.value == np.inf and adversary.is_unstable(target.model, bound.finding):
            return _lost(bounds, Instability(target.model, bound.finding))
        if bound.value < np.inf and adversary.band_of(number) is None:
            stable.add(demand.subject)
    for number, subject in enumerate(study.subjects):
        if subject.is_stabilized and number not in stable | study.ignored:
            bound = prove_stability(adversary, number, show)
            if bound.finding.value == np.inf:
                return _lost(bounds, Instability(subject.model, bound.finding))
            if bound.value == np.inf:
                lost = find_instability(adversary, subject.model, effort=3)
                if (
                    lost := lost or _exactly_unstable(adversary, subject.model, bounds)
                ) is not None:
                    return _lost(bounds, lost)
                bounds = [
                    replace(own, value=np.inf, doubt=own.doubt or bound.doubt) for own in bounds
                ]
                return Assessment(tuple(bounds), None, bound.doubt)
    return Assessment(tuple(bounds))


def find_instability(
    adversary: Adversary, model: int, known: Sequence = (), effort: int = 1
) -> Instability | None:
    """Return about the least stable member, if that is unstable."""
    risks = adversary.risks(model)
    for target, found in zip(risks, adversary.search(risks, known, effort=effort), strict=True):
        if (finding := adversary.meaning(target, found[0])).value == np.inf:
            return Instability(model, finding)
    return None


def _exactly_unstable(
    adversary: Adversary, model: int, bounds: Sequence[Bound]
) -> Instability | None:
    """Judge the worst members and corners with full care; on data, the search keeps to a grid."""
    low, high = adversary.box(model)
    pairs = zip(adversary.goals, bounds, strict=True)
    points = [bound.finding.point for target, bound in pairs if target.model == model]
    points += list(np.where(corners(len(low), _CORNERS) > 0, high, low))
    if time.time() >= adversary.last_moment:
        return None
    findings = [Finding(np.inf, point) for point in points]
    witnesses = Witnesses(adversary, [adversary.member(model, own) for own in findings])
    lost = (own for number, own in enumerate(findings) if not witnesses.is_stable(number))
    return next((Instability(model, own) for own in lost), None)


def _lost(bounds: Sequence[Bound], instability: Instability) -> Assessment:
    return Assessment(tuple(replace(own, value=np.inf, doubt="") for own in bounds), instability)


class Witnesses:
    """Members with all their values, posed as ordinary loops, so that nothing is taken on trust."""

    def __init__(self, adversary: Adversary, members: Sequence[Member]) -> None:
        # Every loop must be there, for the unknowns to be the same.
        study, present = adversary.study, {member.model for member in members}
        absent = [own for own in study.nominal_members() if own.model not in present]
        self.instance: Instance = study.posed(
            [*members, *absent], adversary.options, adversary.tuned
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
            return Verdict(np.inf, place="unstable loop")
        return self.design.models[self._requirement(demand, member).model].verdict(*found)

    def _requirement(self, demand: int, member: int) -> Requirement:
        pairs = [(own, self.instance.copies[copy].member) for own, copy in self.instance.pairs]
        return self.design.requirements[pairs.index((demand, member))]


def refined(finding: Finding) -> Finding:
    """Return a finding whose dynamics were sought with full care."""
    if isinstance(finding.measure, WorstDynamics) and finding.value < np.inf:
        return replace(finding, value=finding.measure.verify().value)
    return finding


def random_members(adversary: Adversary, model: int, count: int) -> list[Member]:
    values = random_values(adversary.study.loops[model], count, np.random.default_rng(0))
    return [Member(model, own) for own in values]


def stable_share(adversary: Adversary, model: int) -> tuple[float, int]:
    """Return the share of some random members that are stable, and how many they were."""
    members = random_members(adversary, model, _SHARE_SAMPLES)
    if not adversary.dynamic_risks(model):
        points = (
            np.array([own.values[name] for name in adversary.names[model]]) for own in members
        )
        return float(np.mean([adversary.is_stable(model, point) for point in points])), len(members)
    members = members[: _SHARE_SAMPLES // 2]
    witnesses = Witnesses(adversary, members)
    return float(np.mean([witnesses.is_stable(k) for k in range(len(members))])), len(members)
