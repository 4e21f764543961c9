"""Prove bounds on the worst case that was found, by branch and bound.

The search supplies the incumbent, the worst member so far. The proof tries a bound just beyond its
value. Where that fails it points to a member, from which the search starts again.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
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
from ._m_delta import MDeltaFactory, held, no_channel, performance_parts
from ._worst_case_search import Candidate, Target, WorstCaseSearch, highest
from ._worst_dynamics import WorstDynamics
from .proof._cover import ProofTarget, Prover, RowWeights, axes_of
from .proof._multipliers import NoProof, check_program_size

_HELD = 1e4  # this far beyond every pole, a weight that is sampled is held constant
_WORSE = 1e-4  # a member must be worse by this share to count as a new incumbent
_CUT_SHORT = "the limit on work or time was reached"

NO_PROOF = NoLinearFraction, NoProof, OutOfTime

Show = Callable[[float], None]
"""Is told what share of a proof is done."""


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

    def __init__(self, worst_case: WorstCaseSearch, index: int) -> None:
        loop = worst_case.study.all_loops[index]
        self.worst_case, self.model = worst_case, loop.model
        with until(worst_case.last_moment):
            self.system, self.parts = linear_fraction(worst_case.tuned(loop.system))
        check_program_size(self.parts)
        self.system = replace(self.system, dt=worst_case.design.unknowns.dt)
        names = worst_case.names[loop.model]
        self._places = [names.index(name) for name in axes_of(self.parts)]
        _, low, high = worst_case.spans[loop.model][:, self._places]
        self._middle, self._radius = (low + high) / 2, (high - low) / 2
        layout = Layout(self.parts)
        self.reads = slice(self.system.noutputs - layout.nrows, None)
        self.drives = slice(self.system.ninputs - layout.ncolumns, None)
        self.M = self.system.select(self.reads, self.drives)
        """The system that the uncertain parts see."""

    @property
    def is_certain(self) -> bool:
        return not self._places and all(part.time is not None for part in self.parts)

    def claim(self, size: float = 1) -> ProofTarget:
        """Return the claim that all members within `size` times the set are stable."""
        ends = self.worst_case.box(self.model, size)
        low, high = ((end[self._places] - self._middle) / self._radius for end in ends)
        return ProofTarget(low, high, size)

    def point(self, deviations: Array) -> Array:
        """Return the search's point for normalized values."""
        point = self.worst_case.spans[self.model][0].copy()
        point[self._places] = self._middle + self._radius * deviations
        return point

    def stability(self) -> Prover:
        return self.prover(self.M, [])

    def prover(
        self, system: Realization, closing: Sequence[Part], weight: RowWeights | None = None
    ) -> Prover:
        search = self.worst_case
        limits = search.deadline, search.last_moment, search.options.n_jobs
        return Prover(system, closing, self.parts, *limits, weight)


@dataclass
class _Incumbent:
    """The worst candidate of some targets. `claim_at` makes a claim of its value and a slack."""

    lft: UncertainLFT
    targets: Sequence[Target]
    candidate: Candidate
    claim_at: Callable[[float, float], ProofTarget]
    show: Show
    challenges: int = 0

    def claim(self, slack: float) -> ProofTarget | None:
        value = self.candidate.value
        return self.claim_at(value, slack) if value < np.inf else None

    def challenge(self, point: Array) -> bool:
        worst_case, before = self.lft.worst_case, self.candidate.value
        point = np.clip(self.lft.point(point), *worst_case.box(self.lft.model))
        self.challenges += 1
        # A local search is costly, and as the boxes shrink their own points become good enough.
        climbs = self.challenges <= 4 or self.challenges.bit_count() == 1
        for target in self.targets:
            if climbs and not target.is_risk:
                found = worst_case.confirmed(target, [point])
            else:
                found = worst_case.evaluate(target, point)
            if climbs or (not target.is_risk and found.value > before):
                found = worst_case.climb(target, found)
            self.candidate = highest(self.candidate, worst_case.meaning(target, found))
        return self.candidate.value > before + _WORSE * abs(before)


def prove_stability(worst_case: WorstCaseSearch, index: int, show: Show) -> Bound:
    """Return 0 if every member of a loop is stable; the candidate is infinite if one is not."""
    model = worst_case.study.all_loops[index].model
    nominal = Candidate(0.0, worst_case.spans[model][0])
    try:
        lft = UncertainLFT(worst_case, index)
    except NO_PROOF as error:
        return Bound(nominal, np.inf, why_not(error))
    if lft.is_certain:
        return Bound(nominal, 0.0)
    incumbent = _Incumbent(lft, worst_case.risks(model), nominal, lambda *_: lft.claim(), show)
    prover = lft.stability()
    if prover.prove(incumbent) is None:
        return Bound(incumbent.candidate, np.inf, doubt_of(prover))
    return Bound(incumbent.candidate, 0.0)


def prove_demand(worst_case: WorstCaseSearch, demand: int, found: Candidate, show: Show) -> Bound:
    """Bound a demand over the whole set, just beyond the worst value that was `found`."""
    is_decay = isinstance(worst_case.goals[demand].measure, AbscissaFactory)
    try:
        return (_prove_decay if is_decay else _prove_gain)(worst_case, demand, found, show)
    except NO_PROOF as error:
        return Bound(found, np.inf, why_not(error))


def _prove_decay(worst_case: WorstCaseSearch, demand: int, found: Candidate, show: Show) -> Bound:
    """Return a vertical line that the poles of all members are left of."""
    target = worst_case.goals[demand]
    lft = UncertainLFT(worst_case, worst_case.study.demands[demand].loop)
    loop: Any = worst_case.close(target.model, target.index, found.point)
    slowest = loop.s_poles.real.max(initial=-1e100)  # with the poles that nothing moves
    if lft.is_certain:
        return Bound(found, slowest)
    if any(part.time is not None for part in lft.parts):
        raise NoProof("there is no proof for the decay of a loop with delays")

    def claim(value: float, slack: float) -> ProofTarget:
        return replace(lft.claim(), line=max(value, slowest) / (1 + slack))

    incumbent, prover = _Incumbent(lft, [target], found, claim, show), lft.stability()
    line = np.inf if (proved := prover.prove(incumbent)) is None else proved.line
    is_close = line < np.inf and line <= 0.99 * max(incumbent.candidate.value, slowest)
    return Bound(incumbent.candidate, line, "" if is_close else doubt_of(prover))


def _prove_gain(worst_case: WorstCaseSearch, demand: int, found: Candidate, show: Show) -> Bound:
    """Return a gain that no member exceeds."""
    target, factory = worst_case.goals[demand], worst_case.design.requirements[demand].measure
    loop = worst_case.close(target.model, target.index, found.point)
    parts, channel = worst_case.instance.loops[target.index].parts, None
    if hasattr(factory, "channel") and loop is not None:
        channel = factory.channel(MDeltaFactory(no_channel, parts).view(loop))
    if channel is None or type(channel) not in (WeightedChannel, ScaledChannel, StructuredChannel):
        raise NoProof("there is no proof for this kind of goal")
    lft = UncertainLFT(worst_case, worst_case.study.demands[demand].loop)
    system, closing, sampled = _weighted(lft, channel)
    prover = lft.prover(system, closing, sampled)

    def claim(value: float, slack: float) -> ProofTarget:
        return replace(lft.claim(), level=max(value, 1e-12) * (1 + slack))

    start, doubt, assumption = found, "", ""
    if is_rescaled := getattr(factory, "is_rescaled", False):
        # Each member may scale its loops as it likes. One scaling for all of them is a bound.
        m_delta_of = MDeltaFactory(on := held(channel), parts)
        gain = partial(WorstDynamics, m_delta_of) if parts else lambda loop: PeakGain(on(loop))
        target, doubt = replace(target, measure=gain), "one scaling of the loops serves all members"
        start = worst_case.worst(target, [found.point])
    incumbent = _Incumbent(lft, [target], start, claim, show)
    level = np.inf if (proved := prover.prove(incumbent, channel.band)) is None else proved.level
    worst = incumbent.candidate
    if is_rescaled:
        worst = highest(found, worst_case.evaluate(worst_case.goals[demand], worst.point))
    if sampled is not None:
        ends = "{:.3g} and {:.3g}".format(*sampled.band)
        assumption = f"its weight is sampled between {ends} rad/s, and held beyond"
    is_close = level <= 1.01 * max(worst.value, 1e-12)
    return Bound(worst, level, "" if is_close else doubt or doubt_of(prover), assumption)


def why_not(error: Exception) -> str:
    if not isinstance(error, NoLinearFraction):
        return str(error) or _CUT_SHORT
    return f"a proof needs a ratio of polynomials, and the model holds {error}"


def doubt_of(prover: Prover) -> str:
    return _CUT_SHORT if prover.is_cut_short else "the scalings of the dynamics leave a gap"


def _weighted(
    lft: UncertainLFT, channel: WeightedChannel
) -> tuple[Realization, list[Part], RowWeights | None]:
    """Return the weighted LFT, its performance blocks, and the weights that have no realization."""
    system, period = lft.system, lft.system.period
    shape = system.select(channel.outputs, channel.inputs).D.shape
    filters, sampled = [], list[Weight]()
    for is_before, weight in enumerate((channel.after, channel.before)):
        model = weight.realization()
        if model is None or len(weight.singular) or (model.nstates and model.period != period):
            if weight.shape != (1, 1) and (is_before or not _is_diagonal(weight)):
                raise NoProof("a matrix weight is unbounded, or in another timebase")
            sampled.append(weight)
            model = ONE.realization()
        filters.append(on_each(model, shape[is_before]))
    shift = channel.shift
    shift = shift if isinstance(shift, np.ndarray) else shift * np.eye(*shape)
    whole = Filters(filters[0], filters[1], Realization.static(-shift)).around(
        system, channel.outputs, channel.inputs, lft.reads, lft.drives
    )
    closing = performance_parts(channel, (filters[0].noutputs, filters[1].ninputs))
    row_weights = _row_weights(sampled, system) if sampled else None
    return replace(whole, dt=system.dt), closing, row_weights


def _is_diagonal(weight: Weight) -> bool:
    response = weight.response(np.array([0.0123, 0.987, 45.6]))
    rows, columns = weight.shape
    return rows == columns and not (response * (1 - np.eye(rows))).any()


def _row_weights(weights: Sequence[Weight], system: Realization) -> RowWeights:
    knots = np.concatenate([weight.grid for weight in weights])
    rates = abs(to_s_plane(np.linalg.eigvals(system.A).astype(complex), system.period))
    rates = rates[rates > 0] if rates.any() else np.ones(1)

    def gains(omega: Array) -> Array:
        each = (abs(weight.response(omega).diagonal(axis1=1, axis2=2)) for weight in weights)
        return reduce(np.multiply, each, np.ones((len(omega), 1)))

    band = rates.min() / _HELD, np.pi / system.period if system.period else rates.max() * _HELD
    return RowWeights(gains, knots, band)
