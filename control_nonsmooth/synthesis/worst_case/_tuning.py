"""`solve` for uncertain loops: tune on scenarios, and report the worst case."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._time_limit import until
from ..._typing import Array
from ...design._certificate import Certificate
from ...design._design import Design, Verification
from ...design._options import Options
from ...design._posed import PosedLoops
from ...diagram.uncertainty._forms import dynamic_bounds
from ...diagram.uncertainty._members import at_nominal, describe_values, frozen
from ...diagram.uncertainty._values import uncertainties_of
from ...measures._measure import Verdict
from ...optimize._outcome import MET, Status
from ...report._diagnosis import CUT_SHORT
from ...report._member_plot import Family
from ...robust._assessment import Assessment, ExactMembers, find_instability, stable_samples
from ...robust._dk_iteration import DKIteration
from ...robust._scenarios import ScenarioTuning, Tuner
from ...robust._study import Member, Study
from ...robust._worst_case_search import WorstCaseSearch
from ...search._result import Scenarios, SearchResult
from ...search._schedule import GLOBAL
from ._studies import check_options_fit

_UNSETTLED = (
    "Stopped after many rounds while the worst case still moved; start again from this result."
)


def at_nominal_values(posed: PosedLoops) -> PosedLoops:
    """Return the posed loops at their nominal values, with the uncertain ones kept beside them."""
    if not uncertainties_of(*posed.loops):
        return posed
    if posed.controller is not None and (names := list(uncertainties_of(posed.controller))):
        raise ValueError(
            f"C0 holds the uncertain {', '.join(names)}, so it is no one controller. Move that to "
            "the plant, or pass the closed loop with the tunables inside."
        )
    return replace(posed, loops=tuple(map(at_nominal, posed.loops)), uncertain=posed.loops)


@dataclass(frozen=True)
class WorstMembers:
    """The worst member for each demand, with its verified value and the proved bound."""

    worst_case: WorstCaseSearch
    assessment: Assessment
    members: Sequence[Member]
    verdicts: Sequence[Verdict]

    @classmethod
    def of(cls, worst_case: WorstCaseSearch, assessment: Assessment) -> WorstMembers:
        members = [
            worst_case.member(target.model, bound.candidate.refined())
            for target, bound in zip(worst_case.goals, assessment.bounds, strict=True)
        ]
        exact = ExactMembers(worst_case, members)
        verdicts = [exact.verdict(k, k) for k in range(len(members))]
        verdicts = [
            replace(verdict, bounds=(verdict.value, max(bound.value, verdict.value)))
            for verdict, bound in zip(verdicts, assessment.bounds, strict=True)
        ]
        return cls(worst_case, assessment, members, verdicts)

    def basis(self) -> str:
        """Say what was proved, and what was only searched for."""
        if self.assessment.doubt:
            return f"The worst case was searched for, not proved: {self.assessment.doubt}."
        sentences = ["Every member of the uncertain set is proved stable."]
        demands = self.worst_case.study.demands
        for demand, bound in zip(demands, self.assessment.bounds, strict=True):
            subject = f"The worst case of {demand.name}" if demand.name else "The worst case"
            if bound.value == np.inf:
                sentences.append(f"{subject} was searched for, not proved: {bound.doubt}.")
            elif bound.doubt:
                sentences.append(f"{subject} is bounded only roughly: {bound.doubt}.")
            if bound.assumption:
                sentences.append(f"In the proof for {demand.name} {bound.assumption}.")
        return " ".join(dict.fromkeys(sentences))


def solve_for_worst(
    pose: Callable[[], Study], tuner: Tuner, nominal: Design, options: Options
) -> tuple[SearchResult, WorstMembers | None]:
    """Like `solve`, given the design of the nominal loops. Also return the worst members."""
    with until(options.deadline):  # the search for an ill-posed member may take a share of it
        study = pose()
    check_options_fit(study.loops, options, tuner.decay)
    worst_case = WorstCaseSearch(study, options)
    return _run(_tuning_of(worst_case, options, tuner, nominal), worst_case, tuner, nominal)


def solve_again(
    start: SearchResult, limits: Array, tuner: Tuner, nominal: Design, options: Options
) -> SearchResult:
    """Go on from a result of `solve_for_worst`, under other limits on the demands."""
    assert start.scenarios is not None
    worst_case = start.scenarios.worst.worst_case
    worst_case.x = start.winner.x
    tuning = _tuning_of(worst_case, options, tuner, nominal)
    tuning.resume(start.scenarios.points, limits)
    return _run(tuning, worst_case, tuner, nominal)[0]


def _tuning_of(
    worst_case: WorstCaseSearch, options: Options, tuner: Tuner, nominal: Design
) -> ScenarioTuning:
    kind = DKIteration if dynamic_bounds(*worst_case.study.loops) else ScenarioTuning
    return kind(worst_case, options, tuner, nominal)


def _run(
    tuning: ScenarioTuning, worst_case: WorstCaseSearch, tuner: Tuner, nominal: Design
) -> tuple[SearchResult, WorstMembers | None]:
    ending, study = tuning.run(), worst_case.study
    best = tuning.best if tuning.rounds else None
    if best is None or best.instability or best.limit > 1 + MET or best.value > -tuner.decay < 0:
        return _failure(worst_case, tuning, ending, nominal), None
    assert best.assessment is not None and best.result.verification is not None
    worst = WorstMembers.of(worst_case, best.assessment)
    verdicts, basis = worst.verdicts, worst.basis()
    soft = [k for k, demand in enumerate(study.demands) if not demand.hard]
    value = max((verdicts[k].value for k in soft), default=0.0)
    hard = max((verdict.value for k, verdict in enumerate(verdicts) if k not in soft), default=0.0)
    member, frequencies, bounds = Member(0, {}), np.zeros(0), [np.nan, np.nan]
    if reported := soft or range(len(verdicts)):
        top = max(reported, key=lambda k: verdicts[k].value)
        member, frequencies = worst.members[top], verdicts[top].frequencies
        bounds = np.array([verdicts[k].bounds for k in reported]).max(axis=0).tolist()
    certificate = Certificate(bounds[0], bounds[1], np.zeros(0), basis)
    if (known := best.result.verification.certificate) is not None:
        certificate = replace(certificate, omega=known.omega, basis=f"{basis} {known.basis}")
    found = _on_nominal(best.result, tuning, nominal, worst_case, member, value)
    if ending is Status.MAX_ITER:
        found = replace(found, headline=_UNSETTLED)
    elif ending is not None:
        found = replace(found, status=ending, headline="")
    if found.status is Status.GLOBAL and value > found.design.lower_bound * (1 + GLOBAL):
        found = replace(found, status=Status.STALLED)  # the scenarios came that near, the set not
    tuned_on = replace(best.instance.design, models=best.result.design.models)
    demands = np.array([demand for demand, _ in best.instance.placements], int)
    return replace(
        found,
        scenarios=Scenarios(tuned_on, demands, tuning.is_exact, tuning.scenarios, worst),
        verification=Verification(tuple(verdicts), value, max(hard - 1, 0.0), certificate),
        remarks=(*found.remarks, basis),
        warnings=(*found.warnings, basis) if best.assessment.doubt else found.warnings,
        peak_frequencies=frequencies,
    ), worst


def _on_nominal(
    result: SearchResult,
    tuning: ScenarioTuning,
    nominal: Design,
    worst_case: WorstCaseSearch,
    member: Member,
    value: float,
) -> SearchResult:
    """Restate a round's result for the nominal design, with the runs of the last multistart."""
    multistart, winner = tuning.multistart or result, replace(result.winner, fun=value)
    if result is not tuning.multistart and len(tuning.searches) > 1:
        winner = replace(winner, start="worst-case round")
    runs = [winner if run is result.winner else run for run in result.runs]
    if multistart is not result:
        runs = [*multistart.runs, *runs]
    tuned = tuple(frozen(worst_case.tuned(loop)) for loop in worst_case.study.loops)
    return replace(
        result,
        design=replace(nominal, lower_bound=max(nominal.lower_bound, result.design.lower_bound)),
        runs=runs,
        winner=winner,
        is_contested=result.is_contested or multistart.is_contested,
        other_nfev=sum(search.nfev for search in tuning.searches) - sum(run.nfev for run in runs),
        worst_case=member.values,
        family=Family(tuned, [(member.model, dict(member.values))]),
    )


def _failure(
    worst_case: WorstCaseSearch, tuning: ScenarioTuning, ending: Status | None, nominal: Design
) -> SearchResult:
    """Name a member that the best attempt leaves unstable, or too slow."""
    best, count = tuning.best if tuning.rounds else None, len(worst_case.spans)
    last = tuning.searches[-1]
    result = last if best is None else best.result
    worst_case.x = result.winner.x
    lost = None if best is None else best.instability
    cut_short = CUT_SHORT.get(ending or last.status)
    for model in range(0 if cut_short else count):
        lost = lost or find_instability(worst_case, model)
    member = Member(0, {}) if lost is None else worst_case.member(lost.model, lost.candidate)
    if cut_short:
        message = f"No controller for the whole uncertain set yet: {cut_short}."
    elif lost is None:
        message = "No controller was found that places the poles for the whole uncertain set."
    else:
        samples = stable_samples(worst_case, lost.model)
        where = f" on plant {lost.model}" if count > 1 else ""
        is_undecided = worst_case.is_undecided(lost.model, lost.candidate.point)
        state = "of undecided stability" if is_undecided else "unstable"
        message = (
            "No controller was found that stabilizes the whole uncertain set. The best attempt is "
            f"{state}{where} with {describe_values(member.values)}, and stable on "
            f"{np.mean(samples):.0%} of the set, by {len(samples)} random members. The values are "
            "in error.result.info.worst_case. Narrow the uncertainty, or enrich the structure."
        )
    if best is None and not cut_short:
        message = f"Not even the nominal loop could be stabilized: {last.headline} {message}"
    elif last.is_failure and not cut_short:
        message += f" On the members that were tuned for: {last.headline}"
    found = _on_nominal(result, tuning, nominal, worst_case, member, result.winner.fun)
    return replace(
        found, verification=None, is_failure=True, headline=message, remarks=(), warnings=()
    )
