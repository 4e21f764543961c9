"""Prove bounds on what the adversary found, and let the proof lead it to anything worse."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..channels._filters import Filters, on_each
from ..channels._scaling import StructuredChannel
from ..channels._weighted import ScaledChannel, WeightedChannel
from ..channels._weights import ONE, Weight
from ..diagram.uncertainty._forms import Part, linear_fraction
from ..diagram.uncertainty._lifting import NoLinearFraction
from ..diagram.uncertainty._time_limit import OutOfTime, until
from ..measures._measure import Measure
from ..measures._peak_gain import PeakGain
from ..measures._pole_region import RightOf, WorstPole
from ..systems._realization import Realization
from ..systems._response import to_s_plane
from ._adversary import Adversary, Finding, Target
from ._exposed import HeldChannel, closing_parts
from ._layout import Layout
from ._worst_dynamics import WorstDynamicsGauge
from .proof._cover import Claim, Magnitude, Prover, axes_of
from .proof._multipliers import TooLarge, check_program_size

_HELD = 1e4  # this far beyond every pole, a weight that is sampled is held constant
_WORSE = 1e-4
_CUT_SHORT = "the limit on work or time was reached"

NO_PROOF = NoLinearFraction, TooLarge, OutOfTime

Show = Callable[[float], None]


@dataclass(frozen=True)
class Bound:
    """What was proved. `doubt` says why it is not within 1% of the `finding`, or not finite."""

    finding: Finding
    value: float
    doubt: str = ""
    assumption: str = ""


@dataclass(frozen=True)
class Abscissa:
    """The gauge of the rightmost pole that is not among the `fixed` ones."""

    fixed: Array

    def __call__(self, loop: Any) -> Measure:
        return WorstPole(loop, RightOf(), self.fixed)


class Fraction:
    """One subject's exact LFT at the adversary's tunables, with the way between the two boxes."""

    def __init__(self, adversary: Adversary, subject: int) -> None:
        own = adversary.study.subjects[subject]
        self.adversary, self.model = adversary, own.model
        with until(adversary.last_moment):
            self.system, self.parts = linear_fraction(adversary.tuned(own.system))
        check_program_size(self.parts)
        self.system = replace(self.system, dt=adversary.design.unknowns.dt)
        names = adversary.names[own.model]
        self._places = [names.index(name) for name in axes_of(self.parts)]
        _, low, high = adversary.spans[own.model][:, self._places]
        self._middle, self._radius = (low + high) / 2, (high - low) / 2
        layout = Layout(self.parts)
        self.reads = slice(self.system.noutputs - layout.nrows, None)
        self.drives = slice(self.system.ninputs - layout.ncolumns, None)

    @property
    def is_certain(self) -> bool:
        return not self._places and all(part.time is not None for part in self.parts)

    def claim(self, size: float = 1) -> Claim:
        """Return the claim that all members within `size` times the set are stable."""
        ends = self.adversary.box(self.model, size)
        low, high = ((end[self._places] - self._middle) / self._radius for end in ends)
        return Claim(low, high, size)

    def point(self, deviations: Array) -> Array:
        point = self.adversary.spans[self.model][0].copy()
        point[self._places] = self._middle + self._radius * deviations
        return point

    def stability(self) -> Prover:
        return self.prover(self.system.select(self.reads, self.drives), [])

    def prover(
        self, system: Realization, closing: Sequence[Part], weight: Magnitude | None = None
    ) -> Prover:
        limits = self.adversary.deadline, self.adversary.last_moment, self.adversary.options.n_jobs
        return Prover(system, closing, self.parts, *limits, weight)


class _Contest:
    """Holds the worst finding of some targets. Claims follow from its value, if that is finite."""

    def __init__(
        self,
        fraction: Fraction,
        targets: Sequence[Target],
        finding: Finding,
        claim: Callable[[float, float], Claim],
        show: Show,
    ) -> None:
        self.finding, self.show = finding, show
        self._fraction, self._targets, self._claim = fraction, targets, claim
        self._challenges = 0

    def claim(self, slack: float) -> Claim | None:
        return self._claim(self.finding.value, slack) if self.finding.value < np.inf else None

    def challenge(self, point: Array) -> bool:
        adversary, before = self._fraction.adversary, self.finding.value
        point = np.clip(self._fraction.point(point), *adversary.box(self._fraction.model))
        self._challenges += 1
        # A climb is dear, and as the boxes shrink their suspects are good enough by themselves.
        climbs = self._challenges <= 4 or self._challenges.bit_count() == 1
        for target in self._targets:
            is_careful = climbs and not target.is_risk
            found = (
                adversary.confirmed(target, [point])
                if is_careful
                else adversary.evaluate(target, point)
            )
            if climbs or (not target.is_risk and found.value > before):
                found = adversary.climb(target, found)
            self.finding = max(
                self.finding, adversary.meaning(target, found), key=lambda f: f.value
            )
        return self.finding.value > before + _WORSE * abs(before)


def prove_stability(adversary: Adversary, subject: int, show: Show) -> Bound:
    """Return 0 if every member is stable; the finding is infinite if one is not."""
    model = adversary.study.subjects[subject].model
    nominal = Finding(0.0, adversary.spans[model][0])
    try:
        fraction = Fraction(adversary, subject)
    except NO_PROOF as error:
        return Bound(nominal, np.inf, why_not(error))
    if fraction.is_certain:
        return Bound(nominal, 0.0)
    contest = _Contest(fraction, adversary.risks(model), nominal, lambda *_: fraction.claim(), show)
    prover = fraction.stability()
    if prover.prove(contest) is None:
        return Bound(contest.finding, np.inf, doubt_of(prover))
    return Bound(contest.finding, 0.0)


def prove_decay(adversary: Adversary, demand: int, finding: Finding, show: Show) -> Bound:
    """Return a line, near the `Abscissa` that was found, that all members' poles are left of."""
    target = adversary.goals[demand]
    try:
        fraction = Fraction(adversary, adversary.study.demands[demand].subject)
    except NO_PROOF as error:
        return Bound(finding, np.inf, why_not(error))
    loop: Any = adversary.close(target.model, target.index, finding.point)
    slowest = loop.s_poles.real.max(initial=-1e100)  # with the poles that nothing moves
    if fraction.is_certain:
        return Bound(finding, slowest)
    if any(part.time is not None for part in fraction.parts):
        return Bound(finding, np.inf, "there is no proof for the decay of a loop with delays")

    def claim(value: float, slack: float) -> Claim:
        return replace(fraction.claim(), line=max(value, slowest) / (1 + slack))

    contest, prover = _Contest(fraction, [target], finding, claim, show), fraction.stability()
    if (proved := prover.prove(contest)) is None:
        return Bound(contest.finding, np.inf, doubt_of(prover))
    is_close = proved.line <= 0.99 * max(contest.finding.value, slowest)
    return Bound(contest.finding, proved.line, "" if is_close else doubt_of(prover))


def prove_gain(adversary: Adversary, demand: int, finding: Finding, show: Show) -> Bound:
    """Bound a demand on a set whose members are all stable, if it is a gain."""
    target, gauge = adversary.goals[demand], adversary.design.requirements[demand].measure
    loop = adversary.close(target.model, target.index, finding.point)
    channel = None
    if hasattr(gauge, "channel") and loop is not None:
        channel = gauge.channel(adversary.exposure(target.index).view(loop))
    if type(channel) not in (WeightedChannel, ScaledChannel, StructuredChannel):
        return Bound(finding, np.inf, "there is no proof for this kind of goal")
    assert channel is not None
    try:
        fraction = Fraction(adversary, adversary.study.demands[demand].subject)
        if (weighted := _weighted(fraction, channel)) is None:
            return Bound(finding, np.inf, "a matrix weight is unbounded, or in another timebase")
        system, closing, magnitude = weighted
        prover = fraction.prover(system, closing, magnitude)
    except NO_PROOF as error:
        return Bound(finding, np.inf, why_not(error))

    def claim(value: float, slack: float) -> Claim:
        return replace(fraction.claim(), level=max(value, 1e-12) * (1 + slack))

    start, doubt = finding, ""
    if is_rescaled := getattr(gauge, "is_rescaled", False):
        # Each member may scale its loops as it likes. One scaling for all of them is a bound.
        exposure = adversary.exposure(target.index, held := HeldChannel.of(channel))
        own = WorstDynamicsGauge(exposure) if exposure.parts else lambda loop: PeakGain(held(loop))
        target, doubt = replace(target, measure=own), "one scaling of the loops serves all members"
        start = adversary.worst(target, [finding.point])
    contest = _Contest(fraction, [target], start, claim, show)
    proved = prover.prove(contest, channel.band)
    level = np.inf if proved is None else proved.level
    found = contest.finding
    if is_rescaled:
        found = adversary.evaluate(adversary.goals[demand], found.point)
        found = max(finding, found, key=lambda own: own.value)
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
    fraction: Fraction, channel: WeightedChannel
) -> tuple[Realization, list[Part], Magnitude | None] | None:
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


def _magnitude(weights: Sequence[Weight], system: Realization) -> Magnitude:
    knots = np.concatenate([weight.grid for weight in weights])
    rates = abs(to_s_plane(np.linalg.eigvals(system.A).astype(complex), system.period))
    rates = rates[rates > 0] if rates.any() else np.ones(1)

    def gains(omega: Array) -> Array:
        own = (abs(weight.response(omega).diagonal(axis1=1, axis2=2)) for weight in weights)
        return functools.reduce(np.multiply, own, np.ones((len(omega), 1)))

    band = rates.min() / _HELD, np.pi / system.period if system.period else rates.max() * _HELD
    return Magnitude(gains, knots, band)
