"""`solve` for uncertain loops: exchange scenarios, and report the worst case."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ...design._certificate import Certificate
from ...design._design import Design, Verification
from ...design._options import Options
from ...design._posed import Posed
from ...diagram.uncertainty._members import at_nominal, describe_values, frozen
from ...diagram.uncertainty._values import uncertainties_of
from ...measures._measure import Verdict
from ...optimize._outcome import MET, Status
from ...report._diagnosis import CUT_SHORT
from ...report._info import CONTESTED, Info, summarize
from ...report._member_plot import Family
from ...report._progress import Progress
from ...report._result import AnyResult, StabilizationError, with_family
from ...robust._adversary import Adversary
from ...robust._assessment import Assessment, Witnesses, find_instability, refined, stable_share
from ...robust._exchange import Ending, Exchange
from ...robust._study import Member, Study
from ...search._race import Finish
from ...search._schedule import GLOBAL
from ._studies import check_options_fit

_CLOSE = 2e-3
_UNSETTLED = (
    "Stopped after many rounds while the worst case still moved; start again from this result."
)


def at_nominal_values(posed: Posed) -> Posed:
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
class _Raced:
    """What a tuner reports of one round, in place of a result."""

    finish: Finish
    info: Info


@dataclass
class Rounds:
    """Lets a tuner solve its problem on each round's scenarios; see `Stage`.

    `solve` takes a design, options and a function that reports, and raises on failure.
    """

    solve: Callable[[Design, Options, Any], Any]
    quantity: str
    decay: float = 0.0
    """The value must be below minus this, if that is not zero."""
    leeway: float = _CLOSE
    """The share by which the set may fall short of scenarios that have reached their own target."""
    floor: Callable[[Design], float] = lambda design: 0.0
    depth: int = 4
    """Of the user's call, as seen from `solve_for_worst`, for warnings."""
    progress: Any = None
    reason: str = ""
    """Why the last race failed."""
    _reports: list[tuple[Finish, str, list[str]]] = field(default_factory=list)

    def race(self, design: Design, options: Options) -> Finish:
        display = "iter" if options.display == "iter" else "off"
        notes: list[str] = []
        options = replace(options, display=display, pulse=self.progress.pulse, notes=notes)
        if np.isfinite(options.target):  # the scenarios must do a little better than the set
            options = replace(options, target=options.target - _CLOSE * abs(options.target))
        try:
            raced: _Raced = self.solve(design, options, _Raced)
        except StabilizationError as error:
            self.reason = str(error)
            return replace(cast(_Raced, error.result).finish, verification=None)
        finish = raced.finish
        finish = replace(finish, verification=finish.verification or design.verify(finish.winner.x))
        self._reports.append((finish, raced.info.message, notes))
        return finish

    def suffices(self, found: float, claimed: float, options: Options) -> bool:
        enough = -self.decay if self.decay else options.target
        return found <= (enough if claimed < enough else claimed + self.leeway * abs(claimed))

    def show(self, stage: str, share: float, value: float) -> None:
        self.progress.show_stage(stage, share, value)

    def report_of(self, finish: Finish) -> tuple[str, list[str]]:
        """Return the message and the warnings of a round."""
        return next((message, notes) for own, message, notes in self._reports if own is finish)


@dataclass(frozen=True)
class Judged:
    """The worst member for each demand, with its verified value and the proved bound."""

    adversary: Adversary
    assessment: Assessment
    members: Sequence[Member]
    verdicts: Sequence[Verdict]

    @classmethod
    def of(cls, adversary: Adversary, assessment: Assessment) -> Judged:
        members = [
            adversary.member(target.model, refined(bound.finding))
            for target, bound in zip(adversary.goals, assessment.bounds, strict=True)
        ]
        witnesses = Witnesses(adversary, members)
        verdicts = []
        for number, bound in enumerate(assessment.bounds):
            verdict = witnesses.verdict(number, number)
            verdicts.append(
                replace(verdict, bounds=(verdict.value, max(bound.value, verdict.value)))
            )
        return cls(adversary, assessment, members, verdicts)

    def basis(self) -> str:
        """Say what was proved, and what was only searched for."""
        if self.assessment.doubt:
            return f"The worst case was searched for, not proved: {self.assessment.doubt}."
        sentences = ["Every member of the uncertain set is proved stable."]
        demands = self.adversary.study.demands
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
    study: Study,
    rounds: Rounds,
    nominal: Design,
    options: Options,
    report: Callable[[Finish, Info], AnyResult],
    complete: Callable[[AnyResult, Judged], AnyResult] = lambda result, judged: result,
) -> AnyResult:
    """Like `solve`, with the arguments of the nominal loops. `complete` has the last word."""
    check_options_fit(study, options, rounds.decay)
    adversary = Adversary(study, options)
    with Progress(options, nominal.unknowns, rounds.quantity) as rounds.progress:
        ending = Exchange(adversary, options, rounds, nominal).run()
    best = ending.best
    if best is None or best.instability or best.limit > 1 + MET or best.value > -rounds.decay < 0:
        raise _failure(adversary, ending, rounds.reason, nominal, report)
    assert best.assessment is not None
    judged = Judged.of(adversary, best.assessment)
    pairs = list(zip(study.demands, judged.verdicts, strict=True))
    soft = [k for k, (demand, _) in enumerate(pairs) if not demand.hard]
    hard = max((verdict.value for demand, verdict in pairs if demand.hard), default=0.0)
    value = max((judged.verdicts[k].value for k in soft), default=0.0)
    worst = max(soft or range(len(pairs)), key=lambda k: judged.verdicts[k].value, default=None)

    bounds = [judged.verdicts[k].bounds for k in soft or range(len(pairs))]
    lower, upper = np.max(np.array(bounds), axis=0).tolist() if bounds else (np.nan, np.nan)
    assert best.finish.verification is not None
    known = best.finish.verification.certificate
    certificate = Certificate(lower, upper, np.zeros(0), judged.basis())
    if known is not None:
        certificate = replace(
            certificate, omega=known.omega, basis=f"{judged.basis()} {known.basis}"
        )
    found = Verification(tuple(judged.verdicts), value, max(hard - 1, 0.0), certificate)
    finish = _on_nominal(best.finish, ending, nominal, found)
    message, notes = rounds.report_of(best.finish)
    for note in dict.fromkeys([*notes, *[judged.basis()] * bool(best.assessment.doubt)]):
        warnings.warn(note, stacklevel=rounds.depth)
    if ending.status is None or ending.status.is_abort:
        reason = _UNSETTLED if ending.status is None else ending.status.value
        message = " ".join([reason, *notes])
    if value > finish.design.lower_bound * (
        1 + GLOBAL
    ):  # the scenarios came that near, the set not
        message = message.replace(Status.GLOBAL.value, Status.STALLED.value)
    if ending.race is not None and ending.race.is_contested and CONTESTED not in message:
        message = f"{message} {CONTESTED}"
    message = " ".join([message, judged.basis(), *options.overrun()])
    peaks = np.zeros(0) if worst is None else judged.verdicts[worst].frequencies
    member = Member(0, {}) if worst is None else judged.members[worst]
    info = _summary(finish, ending, hard <= 1 + MET, message, peaks, member)
    result = complete(with_family(report(finish, info), _family(adversary, member)), judged)
    rounds.progress.conclude(result[2], result.info.message, finish.runs)
    return result


def _on_nominal(own: Finish, ending: Ending, nominal: Design, found: Verification | None) -> Finish:
    """Return a round's finish as one of the nominal design, after the starts of the last race."""
    raced = [] if ending.race is None or ending.race is own else ending.race.runs
    winner = own.winner
    if own is not ending.race and len(ending.finishes) > 1:
        winner = replace(winner, start="worst-case round")
    winner = winner if found is None else replace(winner, fun=found.value)
    runs = [*raced, *(winner if run is own.winner else run for run in own.runs)]
    nominal = replace(nominal, lower_bound=max(nominal.lower_bound, own.design.lower_bound))
    return replace(own, design=nominal, runs=runs, winner=winner, verification=found)


def _summary(
    finish: Finish, ending: Ending, success: bool, message: str, peaks: Any, member: Member
) -> Info:
    nfev = sum(run.nfev for own in ending.finishes for run in own.runs)
    info = summarize(finish, success, message, peaks)
    return replace(info, nfev=nfev, worst_case=dict(member.values))


def _family(adversary: Adversary, member: Member) -> Family:
    tuned = map(adversary.tuned, adversary.study.loops)
    return Family(tuple(map(frozen, tuned)), [(member.model, dict(member.values))])


def _failure(
    adversary: Adversary,
    ending: Ending,
    reason: str,
    nominal: Design,
    report: Callable[[Finish, Info], AnyResult],
) -> StabilizationError:
    """Name a member that the best attempt leaves unstable, or too slow."""
    best, count = ending.best, len(adversary.spans)
    own = ending.failure if best is None else best.finish
    assert own is not None
    adversary.x = own.winner.x
    lost = None if best is None else best.instability
    cut_short = ending.status and CUT_SHORT.get(ending.status)
    for model in range(0 if cut_short else count):
        lost = lost or find_instability(adversary, model)
    member = Member(0, {}) if lost is None else adversary.member(lost.model, lost.finding)
    if cut_short:
        message = f"No controller for the whole uncertain set yet: {cut_short}."
    elif lost is None:
        message = "No controller was found that places the poles for the whole uncertain set."
    else:
        share, samples = stable_share(adversary, lost.model)
        message = (
            "No controller was found that stabilizes the whole uncertain set. The best attempt is "
            f"unstable{f' on plant {lost.model}' * (count > 1)} with "
            f"{describe_values(member.values)}, and stable on {share:.0%} of the set, by {samples} "
            "random members. The values are in error.result.info.worst_case. Narrow the "
            "uncertainty, or enrich the structure."
        )
    if best is None and not cut_short:
        message = f"Not even the nominal loop could be stabilized: {reason} {message}"
    elif ending.failure is not None and not cut_short:
        message += f" On the members that were tuned for: {reason}"
    finish = _on_nominal(own, ending, nominal, None)
    info = _summary(finish, ending, False, message, np.zeros(0), member)
    return StabilizationError(
        message, with_family(report(finish, info), _family(adversary, member))
    )
