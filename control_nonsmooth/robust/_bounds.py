"""Prove bounds on the worst case that was found. Where a proof fails, search there again."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._time_limit import OutOfTime, until
from .._typing import Array
from ..channels._filters import Filters, on_each
from ..channels._scaling import StructuredChannel
from ..channels._weighted import ScaledChannel, WeightedChannel
from ..channels._weights import ONE, Weight
from ..diagram.uncertainty._forms import Part, linear_fraction
from ..diagram.uncertainty._lifting import NoLinearFraction
from ..measures._measure import Measure
from ..measures._peak_gain import PeakGain
from ..measures._pole_region import RightOf, WorstPole
from ..systems._realization import Realization
from ..systems._response import to_s_plane
from ._layout import Layout
from ._m_delta import HeldChannel, closing_parts
from ._worst_case_search import Candidate, Target, WorstCaseSearch
from ._worst_dynamics import WorstDynamicsFactory
from .proof._cover import ProofTarget, Prover, RowWeights, axes_of
from .proof._multipliers import TooLarge, check_program_size

_HELD = 1e4  # this far beyond every pole, a weight that is sampled is held constant
_WORSE = 1e-4
_CUT_SHORT = "the limit on work or time was reached"

NO_PROOF = NoLinearFraction, TooLarge, OutOfTime

Show = Callable[[float], None]


@dataclass(frozen=True)
class Bound:
    """What was proved. `doubt` says why it is not within 1% of the `candidate`, or not finite."""

    candidate: Candidate
    value: float
    doubt: str = ""
    assumption: str = ""


@dataclass(frozen=True)
class AbscissaFactory:
    """Measures the rightmost pole that is not among the `fixed` ones."""

    fixed: Array

    def __call__(self, loop: Any) -> Measure:
        return WorstPole(loop, RightOf(), self.fixed)


class UncertainLFT:
    """An uncertain loop as an exact LFT, whose real parameters are normalized to -1 to 1."""

    def __init__(self, worst_case: WorstCaseSearch, subject: int) -> None:
        own = worst_case.study.subjects[subject]
        self.worst_case, self.model = worst_case, own.model
        with until(worst_case.last_moment):
            self.system, self.parts = linear_fraction(worst_case.tuned(own.system))
        check_program_size(self.parts)
        self.system = replace(self.system, dt=worst_case.design.unknowns.dt)
        names = worst_case.names[own.model]
        self._places = [names.index(name) for name in axes_of(self.parts)]
        _, low, high = worst_case.spans[own.model][:, self._places]
        self._middle, self._radius = (low + high) / 2, (high - low) / 2
        layout = Layout(self.parts)
        self.reads = slice(self.system.noutputs - layout.nrows, None)
        self.drives = slice(self.system.ninputs - layout.ncolumns, None)

    @property
    def is_certain(self) -> bool:
        return not self._places and all(part.time is not None for part in self.parts)

    def claim(self, size: float = 1) -> ProofTarget:
        """Return the claim that all members within `size` times the set are stable."""
        ends = self.worst_case.box(self.model, size)
        low, high = ((end[self._places] - self._middle) / self._radius for end in ends)
        return ProofTarget(low, high, size)

    def point(self, deviations: Array) -> Array:
        point = self.worst_case.spans[self.model][0].copy()
        point[self._places] = self._middle + self._radius * deviations
        return point

    def stability(self) -> Prover:
        return self.prover(self.system.select(self.reads, self.drives), [])

    def prover(
        self, system: Realization, closing: Sequence[Part], weight: RowWeights | None = None
    ) -> Prover:
        limits = (
            self.worst_case.deadline,
            self.worst_case.last_moment,
            self.worst_case.options.n_jobs,
        )
        return Prover(system, closing, self.parts, *limits, weight)


class _Incumbent:
    """The worst candidate of some targets. Its value, if finite, sets the bound to prove."""

    def __init__(
        self,
        fraction: UncertainLFT,
        targets: Sequence[Target],
        candidate: Candidate,
        claim: Callable[[float, float], ProofTarget],
        show: Show,
    ) -> None:
        self.candidate, self.show = candidate, show
        self._fraction, self._targets, self._claim = fraction, targets, claim
        self._challenges = 0

    def claim(self, slack: float) -> ProofTarget | None:
        return self._claim(self.candidate.value, slack) if self.candidate.value < np.inf else None

    def challenge(self, point: Array) -> bool:
        worst_case, before = self._fraction.worst_case, self.candidate.value
        point = np.clip(self._fraction.point(point), *worst_case.box(self._fraction.model))
        self._challenges += 1
        # A local search is costly, and as the boxes shrink their own points become good enough.
        climbs = self._challenges <= 4 or self._challenges.bit_count() == 1
        for target in self._targets:
            is_careful = climbs and not target.is_risk
            found = (
                worst_case.confirmed(target, [point])
                if is_careful
                else worst_case.evaluate(target, point)
            )
            if climbs or (not target.is_risk and found.value > before):
                found = worst_case.climb(target, found)
            self.candidate = max(
                self.candidate, worst_case.meaning(target, found), key=lambda f: f.value
            )
        return self.candidate.value > before + _WORSE * abs(before)


def prove_stability(worst_case: WorstCaseSearch, subject: int, show: Show) -> Bound:
    """Return 0 if every member is stable; the candidate is infinite if one is not."""
    model = worst_case.study.subjects[subject].model
    nominal = Candidate(0.0, worst_case.spans[model][0])
    try:
        fraction = UncertainLFT(worst_case, subject)
    except NO_PROOF as error:
        return Bound(nominal, np.inf, why_not(error))
    if fraction.is_certain:
        return Bound(nominal, 0.0)
    incumbent = _Incumbent(
        fraction, worst_case.risks(model), nominal, lambda *_: fraction.claim(), show
    )
    prover = fraction.stability()
    if prover.prove(incumbent) is None:
        return Bound(incumbent.candidate, np.inf, doubt_of(prover))
    return Bound(incumbent.candidate, 0.0)


def prove_decay(
    worst_case: WorstCaseSearch, demand: int, candidate: Candidate, show: Show
) -> Bound:
    """Return a line, near the abscissa that was found, that all members' poles are left of."""
    target = worst_case.goals[demand]
    try:
        fraction = UncertainLFT(worst_case, worst_case.study.demands[demand].subject)
    except NO_PROOF as error:
        return Bound(candidate, np.inf, why_not(error))
    loop: Any = worst_case.close(target.model, target.index, candidate.point)
    slowest = loop.s_poles.real.max(initial=-1e100)  # with the poles that nothing moves
    if fraction.is_certain:
        return Bound(candidate, slowest)
    if any(part.time is not None for part in fraction.parts):
        return Bound(candidate, np.inf, "there is no proof for the decay of a loop with delays")

    def claim(value: float, slack: float) -> ProofTarget:
        return replace(fraction.claim(), line=max(value, slowest) / (1 + slack))

    incumbent, prover = _Incumbent(fraction, [target], candidate, claim, show), fraction.stability()
    if (proved := prover.prove(incumbent)) is None:
        return Bound(incumbent.candidate, np.inf, doubt_of(prover))
    is_close = proved.line <= 0.99 * max(incumbent.candidate.value, slowest)
    return Bound(incumbent.candidate, proved.line, "" if is_close else doubt_of(prover))


def prove_gain(worst_case: WorstCaseSearch, demand: int, candidate: Candidate, show: Show) -> Bound:
    """Bound a demand on a set whose members are all stable, if it is a gain."""
    target, factory = worst_case.goals[demand], worst_case.design.requirements[demand].measure
    loop = worst_case.close(target.model, target.index, candidate.point)
    channel = None
    if hasattr(factory, "channel") and loop is not None:
        channel = factory.channel(worst_case.m_delta_of(target.index).view(loop))
    if type(channel) not in (WeightedChannel, ScaledChannel, StructuredChannel):
        return Bound(candidate, np.inf, "there is no proof for this kind of goal")
    assert channel is not None
    try:
        fraction = UncertainLFT(worst_case, worst_case.study.demands[demand].subject)
        if (weighted := _weighted(fraction, channel)) is None:
            return Bound(candidate, np.inf, "a matrix weight is unbounded, or in another timebase")
        system, closing, magnitude = weighted
        prover = fraction.prover(system, closing, magnitude)
    except NO_PROOF as error:
        return Bound(candidate, np.inf, why_not(error))

    def claim(value: float, slack: float) -> ProofTarget:
        return replace(fraction.claim(), level=max(value, 1e-12) * (1 + slack))

    start, doubt = candidate, ""
    if is_rescaled := getattr(factory, "is_rescaled", False):
        # Each member may scale its loops as it likes. One scaling for all of them is a bound.
        m_delta_of = worst_case.m_delta_of(target.index, held := HeldChannel.of(channel))
        own = (
            WorstDynamicsFactory(m_delta_of)
            if m_delta_of.parts
            else lambda loop: PeakGain(held(loop))
        )
        target, doubt = replace(target, measure=own), "one scaling of the loops serves all members"
        start = worst_case.worst(target, [candidate.point])
    incumbent = _Incumbent(fraction, [target], start, claim, show)
    proved = prover.prove(incumbent, channel.band)
    level = np.inf if proved is None else proved.level
    found = incumbent.candidate
    if is_rescaled:
        found = worst_case.evaluate(worst_case.goals[demand], found.point)
        found = max(candidate, found, key=lambda own: own.value)
    is_close = level <= 1.01 * max(found.value, 1e-12)
    assumption = ""
    if magnitude is not None:
        ends = "{:.3g} and {:.3g}".format(*magnitude.band)
        assumption = f"its weight is sampled between {ends} rad/s, and held beyond"
    return Bound(found, level, "" if is_close else doubt or doubt_of(prover), assumption)


def why_not(error: Exception) -> str:
    if not isinstance(error, NoLinearFraction):
        return str(error) or _CUT_SHORT
    return f"a proof needs a ratio of polynomials, and the model holds {error}"


def doubt_of(prover: Prover) -> str:
    return _CUT_SHORT if prover.is_cut_short else "the scalings of the dynamics leave a gap"


def _weighted(
    fraction: UncertainLFT, channel: WeightedChannel
) -> tuple[Realization, list[Part], RowWeights | None] | None:
    """Return the weighted LFT, what closes its goal, and the weights that are no part of it."""
    system, period = fraction.system, fraction.system.period
    shape = system.select(channel.outputs, channel.inputs).D.shape
    filters, sampled = [], list[Weight]()
    for side, (weight, count) in enumerate(
        zip((channel.after, channel.before), shape, strict=True)
    ):
        own = weight.realization()
        if own is None or len(weight.singular) or (own.nstates and own.period != period):
            if weight.shape != (1, 1) and (side or not _is_diagonal(weight)):
                return None
            sampled.append(weight)
            own = ONE.realization()
        filters.append(on_each(own, count))
    shift = (
        channel.shift if isinstance(channel.shift, np.ndarray) else channel.shift * np.eye(*shape)
    )
    whole = Filters(filters[0], filters[1], Realization.static(-shift)).around(
        system, channel.outputs, channel.inputs, fraction.reads, fraction.drives
    )
    closing = closing_parts(channel, (filters[0].noutputs, filters[1].ninputs))
    return replace(whole, dt=system.dt), closing, _magnitude(sampled, system) if sampled else None


def _is_diagonal(weight: Weight) -> bool:
    response = weight.response(np.array([0.0123, 0.987, 45.6]))
    return (
        weight.shape[0] == weight.shape[1] and not (response * (1 - np.eye(weight.shape[0]))).any()
    )


def _magnitude(weights: Sequence[Weight], system: Realization) -> RowWeights:
    knots = np.concatenate([weight.grid for weight in weights])
    rates = abs(to_s_plane(np.linalg.eigvals(system.A).astype(complex), system.period))
    rates = rates[rates > 0] if rates.any() else np.ones(1)

    def gains(omega: Array) -> Array:
        own = (abs(weight.response(omega).diagonal(axis1=1, axis2=2)) for weight in weights)
        return functools.reduce(np.multiply, own, np.ones((len(omega), 1)))

    band = rates.min() / _HELD, np.pi / system.period if system.period else rates.max() * _HELD
    return RowWeights(gains, knots, band)
