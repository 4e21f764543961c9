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
from ._bounds import Bound, Show, prove_demand, prove_stability
from ._study import Member
from ._worst_case_search import Candidate, WorstCaseSearch, highest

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
    """Prove a bound near the worst candidate of each demand, and then that all loops are stable.

    Where there is no proof, search harder instead.
    """
    study, bounds = worst_case.study, [Bound(candidate, np.inf) for candidate in candidates]
    settled = set(study.ignored)

    def unstable(instability: Instability) -> Assessment:
        return Assessment(tuple(replace(b, value=np.inf, doubt="") for b in bounds), instability)

    for number, (demand, target) in enumerate(zip(study.demands, worst_case.goals, strict=True)):
        bound = bounds[number]
        if bound.candidate.value < np.inf:
            bound = prove_demand(worst_case, number, bound.candidate, show)
        if bound.value == np.inf and bound.candidate.value < np.inf and not worst_case.is_late:
            harder = worst_case.worst(target, [bound.candidate.point], effort=3)
            bound = replace(bound, candidate=highest(bound.candidate, harder))
        bounds[number] = bound
        if worst_case.is_unstable(target.model, bound.candidate):
            return unstable(Instability(target.model, bound.candidate))
        if bound.value < np.inf and worst_case.band_of(number) is None:
            settled.add(demand.loop)  # a bound at all frequencies proves stability too
    for number, loop in enumerate(study.all_loops):
        if loop.is_stabilized and number not in settled:
            bound = prove_stability(worst_case, number, show)
            if bound.candidate.value == np.inf:
                return unstable(Instability(loop.model, bound.candidate))
            if bound.value == np.inf:
                lost = find_instability(worst_case, loop.model, effort=3)
                if lost := lost or _unstable_corner(worst_case, loop.model, bounds):
                    return unstable(lost)
                bounds = [replace(b, value=np.inf, doubt=b.doubt or bound.doubt) for b in bounds]
                return Assessment(tuple(bounds), None, bound.doubt)
    return Assessment(tuple(bounds))


def find_instability(
    worst_case: WorstCaseSearch, model: int, known: Sequence = (), effort: int = 1
) -> Instability | None:
    """Search for the least stable member, and return it if it is not stable."""
    risks = worst_case.risks(model)
    for target, found in zip(risks, worst_case.search(risks, known, effort=effort), strict=True):
        if (candidate := worst_case.meaning(target, found[0])).value == np.inf:
            return Instability(model, candidate)
    return None


def _unstable_corner(
    worst_case: WorstCaseSearch, model: int, bounds: Sequence[Bound]
) -> Instability | None:
    """Test the worst members and some corners in full, since on data the search keeps to a grid."""
    if time.time() >= worst_case.last_moment:
        return None
    low, high = worst_case.box(model)
    pairs = zip(worst_case.goals, bounds, strict=True)
    points = [bound.candidate.point for target, bound in pairs if target.model == model]
    points += list(np.where(corners(len(low), _CORNERS) > 0, high, low))
    lost = (point for point in points if not worst_case.is_stable(model, point))
    return next((Instability(model, Candidate(np.inf, point)) for point in lost), None)


class ExactMembers:
    """Members with all their values put in, posed as ordinary loops, to verify the search."""

    def __init__(self, worst_case: WorstCaseSearch, members: Sequence[Member]) -> None:
        # Every loop must be there, for the unknowns to be the same.
        study, present = worst_case.study, {member.model for member in members}
        absent = [study.nominal_member(k) for k in range(len(study.loops)) if k not in present]
        self._instance = study.posed([*members, *absent], worst_case.options, worst_case.tuned)
        self._design, self._ignored = self._instance.design, study.ignored

    def is_stable(self, member: int) -> bool:
        loops = (
            self._closed(index)
            for index, posed in enumerate(self._instance.loops)
            if posed.member == member and posed.loop not in self._ignored
        )
        return all(loop is not None and loop.stable for loop in loops)

    def measure(self, demand: int, member: int) -> tuple[Loop, Measure] | None:
        """Return a demand's loop and measure on a member of its model, if that is stable."""
        item = self._requirement(demand, member)
        loop = self._closed(item.model)
        return None if loop is None or not loop.stable else (loop, item.measure(loop))

    def verdict(self, demand: int, member: int) -> Verdict:
        if (found := self.measure(demand, member)) is None:
            return not_stable(self._closed(self._requirement(demand, member).model))
        return found[1].verify()

    def _closed(self, index: int) -> Loop | None:
        return self._design.models[index].examined(self._design.unknowns.x0)

    def _requirement(self, demand: int, member: int) -> Requirement:
        pairs = [(number, posed.member) for number, posed in self._instance.placements]
        return self._design.requirements[pairs.index((demand, member))]


def random_members(worst_case: WorstCaseSearch, model: int, count: int) -> list[Member]:
    drawn = random_values(worst_case.study.loops[model], count, np.random.default_rng(0))
    return [Member(model, values) for values in drawn]


def stable_samples(worst_case: WorstCaseSearch, model: int) -> list[bool]:
    """Tell for each of some random members whether it is stable."""
    if worst_case.dynamic_risks(model):  # each must then be posed anew, which is slow
        count = _SHARE_SAMPLES // 2
        exact = ExactMembers(worst_case, random_members(worst_case, model, count))
        return [exact.is_stable(k) for k in range(count)]
    members, names = random_members(worst_case, model, _SHARE_SAMPLES), worst_case.names[model]
    return [worst_case.is_stable(model, np.array([m.values[n] for n in names])) for m in members]
