"""Prove that no member of a set closes a singular loop, at any frequency of a band.

The product of the box of real parameters and the band is covered by pieces, each with its own
multipliers. Intervals are halved until those of their ends hold between them. Where there is no
multiplier, the box is halved, for those frequencies alone; the slack of the scalings vanishes
with the size of the box. The dual solution says which parameter to split, and points to a member
that may refute the claim. Delays are parts too, whose sets depend on the frequency; see `Arcs`.

The set is connected, so if one member is stable and none has a pole on the axis or is ill-posed,
all are stable. A bound on a gain is the same claim with one more part, closed around the channel.
"""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from ..._arrays import solved
from ..._time_limit import OutOfTime, check_time, until
from ..._typing import Array
from ...diagram.uncertainty._forms import Part
from ...systems._peaks import Band
from ...systems._realization import IllPosedLoop, Realization, close_static, to_continuous
from ...systems._response import Resolvent
from ...systems._singular import adjoint
from .._layout import Layout
from ._arcs import Arcs
from ._intervals import excess, framed, frequencies_at, holds, places_of
from ._multipliers import MultiplierProgram, Multipliers, in_batches

GAP = 0.009
"""The share by which a claim is weaker than what was found, so that the two are within 1%."""

_WORK = 20_000.0  # in units of one multiplier for a small problem, about a millisecond
_GRACE = 400.0  # the work that may follow the deadline, for a rough bound
_WORTH_THREADS = 50.0  # less work than this is done in one thread
_LOOSEST = 1e4  # the slack at which a proof is given up
_MAX_HALVINGS, _MAX_INTERVALS = 24, 1000
_PROBES = np.linspace(-1, 1, 5)  # places in an interval, to try multipliers before the exact test
_SAMPLES = np.linspace(-1, 1, 33)  # and to sample a weight
_BATCH_ENTRIES = 1_000_000

Interval = tuple[float, float]


@dataclass(frozen=True)
class ProofTarget:
    """A claim: the gain is below `level`, and the poles are left of `line`.

    It is made for normalized reals from `low` to `high`, and dynamics of a gain up to `size`.
    """

    low: Array
    high: Array
    size: float = 1.0
    level: float = np.inf
    line: float = 0.0


@dataclass(frozen=True)
class RowWeights:
    """Weights on the rows of the gain that have no realization, smooth between their `knots`."""

    gains: Callable[[Array], Array]
    knots: Array
    band: Band
    """Beyond these frequencies it is held."""


class Incumbent(Protocol):
    """The search for the worst member, as the proof sees it."""

    def claim(self, slack: float) -> ProofTarget | None:
        """Return what is to be proved, a share `slack` beyond the worst found; None if nothing."""

    def challenge(self, point: Array) -> bool:
        """Look for a worse member near a point of the box, and tell whether there is one."""

    def show(self, share: float) -> None:
        """Report what share of the box is proved."""


@dataclass(frozen=True)
class _Box:
    """A box, with the frequencies that are still to be covered on it."""

    low: Array
    high: Array
    intervals: list[Interval]
    share: float = 1.0


@dataclass(frozen=True)
class _Obstacle:
    """Why a box has no multiplier: a member that may refute the claim, and a score per axis.

    The box is split along the axis of the highest `blame`.
    """

    point: Array
    blame: Array


def axes_of(parts: Sequence[Part]) -> list[str]:
    """Return the names of the box's axes: the real parts, then what only delays depend on."""
    reals = [part.name for part in parts if part.is_real and part.time is None]
    others = [name for part in parts if part.time is not None for name in part.time.names]
    return list(dict.fromkeys([*reals, *others]))


class Prover:
    """The proof for a system that is closed by the performance blocks `channel`, then `parts`.

    At the `deadline` it settles for a rough bound, and at the `last_moment` it gives up.
    """

    def __init__(
        self,
        system: Realization,
        channel: Sequence[Part],
        parts: Sequence[Part],
        deadline: float,
        last_moment: float = np.inf,
        n_jobs: int = 1,
        weight: RowWeights | None = None,
    ) -> None:
        self._system, self._deadline, self._weight = system, deadline, weight
        self._layout = layout = Layout([*channel, *parts])
        self._programs: dict[tuple[int, ...], MultiplierProgram] = {}
        self._last_moment = last_moment
        self._axes = axes_of(parts)
        self._ngains = sum(part.ninputs for part in channel)
        self._reals = [k for k, p in enumerate(layout.parts) if p.is_real and p.time is None]
        self._node_cost = 1 + (self._program().nentries / 100) ** 2 + (layout.ncolumns / 12) ** 3
        self._work, self._limit, self._n_jobs = 0.0, _WORK, n_jobs
        self.is_cut_short = False
        """Whether the limit on work or time was reached."""

    def prove(self, incumbent: Incumbent, band: Band | None = None) -> ProofTarget | None:
        """Return the strongest claim that could be proved, if any."""
        try:
            with until(self._last_moment):
                return self._prove(incumbent, band)
        except OutOfTime:
            self.is_cut_short = True
            return None

    def _prove(self, incumbent: Incumbent, band: Band | None) -> ProofTarget | None:
        slack, done = GAP, 0.0
        if (claim := incumbent.claim(slack)) is None:
            return None
        whole = _Box(claim.low, claim.high, self._first_intervals(band))
        queue = deque([whole])
        while queue and slack < _LOOSEST and (claim := incumbent.claim(slack)) is not None:
            if self._is_exhausted():
                if self.is_cut_short:
                    return None
                # From here on, weaken the claim instead of splitting boxes.
                is_late, self.is_cut_short = time.time() >= self._deadline, True
                self._deadline, self._limit = np.inf, self._work + (_GRACE if is_late else _WORK)
                if is_late:
                    queue, slack = deque([whole]), 0.1
                continue
            box = queue.popleft()
            low, high = np.maximum(box.low, claim.low), np.minimum(box.high, claim.high)
            box = replace(box, low=low, high=high)
            intervals, obstacle = self._cover(box, claim) if (low <= high).all() else ([], None)
            box = replace(box, intervals=intervals)
            if not intervals:
                done += box.share
                incumbent.show(done)
            elif obstacle is None or incumbent.challenge(obstacle.point):
                queue.appendleft(box)
            elif self.is_cut_short or not obstacle.blame.any():
                slack *= 1.5 if slack < 0.1 else 2.5
                queue.appendleft(box)
            else:
                queue.extend(_halves(box, int(obstacle.blame.argmax())))
        return None if queue else claim

    def _program(self, discs: tuple[int, ...] = ()) -> MultiplierProgram:
        """Return the program in which these parts, which are delays, are complex."""
        if discs not in self._programs:
            parts = enumerate(self._layout.parts)
            layout = Layout([replace(p, is_real=False) if k in discs else p for k, p in parts])
            self._programs[discs] = MultiplierProgram(layout)
        return self._programs[discs]

    def _jobs(self, work: float) -> int:
        return self._n_jobs if work > _WORTH_THREADS else 1

    def _is_exhausted(self) -> bool:
        return self._work > self._limit or time.time() >= self._deadline

    def _first_intervals(self, band: Band | None) -> list[Interval]:
        """Divide the band into intervals of about a decade, in `_warped` frequencies."""
        system, ends = self._system, self._warped(np.array(band or (0, np.inf), float))
        rates = abs(np.linalg.eigvals(system.A) - bool(system.period)) / (system.period or 1)
        delays = filter(None, (part.time for part in self._layout.parts))
        times = [delay.at(np.zeros((1, len(delay.names)))) for delay in delays]
        rates = np.concatenate([rates, *(1 / length for length in times)])
        rates = rates[(rates > 0) & (rates < np.inf)] if rates.any() else np.ones(1)
        decades = 10 ** np.arange(np.log10(rates.min()) - 0.9, np.log10(rates.max()) + 1.5)
        nodes = [ends[0], *decades[(decades > ends[0]) & (decades < ends[1])], ends[1]]
        return list(zip(nodes, nodes[1:], strict=False))

    def _warped(self, omega: Array) -> Array:
        """Map frequencies by the bilinear transform, since the proof is in continuous time."""
        if not (period := self._system.period):
            return omega
        angles = np.minimum(omega * period / 2, np.pi / 2)
        return np.where(angles < np.pi / 2, np.tan(angles) * 2 / period, np.inf)

    def _squared_weights(self, warped: Array) -> Array:
        if self._weight is None:
            return np.ones((warped.size, 1))
        period = self._system.period
        omega = 2 / period * np.arctan(warped * period / 2) if period else warped
        gains = self._weight.gains(np.clip(omega, *self._weight.band).ravel())
        return np.maximum(gains, 1e-30) ** 2

    def _weight_factors(self, low: Array, high: Array, first: Array, last: Array) -> Array:
        """Return how much to raise the multipliers of the gain, to cover a weight between ends."""
        assert self._weight is not None
        knots = self._warped(self._weight.knots)
        factors, w = np.ones((*first.shape[:2], self._ngains)), self._layout.nrows
        for k, ends in enumerate(zip(low[:, None], high[:, None], strict=True)):
            inner = knots[(knots > ends[0]) & (knots < ends[1])]
            t = np.concatenate([_SAMPLES, places_of(*ends, inner)])
            start, end = (pi[k].diagonal(axis1=1, axis2=2).real[:, None] for pi in (first, last))
            line = start * (1 - t[:, None]) + end * (1 + t[:, None])
            weights = self._squared_weights(frequencies_at(*ends, t))
            factors[k] = (weights * -line[:, :, [w]] / line[:, :, : self._ngains]).max(axis=1)
        return factors * (1 + 1e-4)

    def _cover(self, box: _Box, claim: ProofTarget) -> tuple[list[Interval], _Obstacle | None]:
        """Return the intervals that the box cannot be covered on, and why, unless work ran out."""
        centre, radius = (box.low + box.high) / 2, (box.high - box.low) / 2
        self._work += self._node_cost
        try:
            arcs = Arcs(self._layout, self._axes, centre, radius)
            resolvent = Resolvent(self._normalized(centre, radius, claim, arcs))
        except (IllPosedLoop, np.linalg.LinAlgError):
            return box.intervals, _Obstacle(centre, radius)
        forms: dict[float, Array | None] = {}
        todo, stuck = box.intervals, list[Interval]()
        least, obstacle = np.inf, _Obstacle(centre, radius)
        for halvings in range(_MAX_HALVINGS):
            if not todo:
                break
            if self._is_exhausted():
                return stuck + todo, None
            if len(todo) > _MAX_INTERVALS:  # halving has ceased to help, so weaken the claim
                self.is_cut_short = True
                return box.intervals, obstacle
            if nodes := sorted({end for interval in todo for end in interval} - set(forms)):
                omega = np.array(nodes)
                found, best = self._multipliers(resolvent, omega, arcs, (omega, omega))
                forms.update(zip(nodes, found, strict=True))
                if best.margins[worst := best.margins.argmin()] < min(least, 0):
                    least = best.margins[worst]
                    obstacle = self._obstacle(
                        nodes[worst], best.moments[worst], arcs, centre, radius
                    )
            missing = [sum(forms[end] is None for end in interval) for interval in todo]
            ready = [interval for interval, count in zip(todo, missing, strict=True) if not count]
            pairs = [(forms[low], forms[high]) for low, high in ready]
            # With delays, each end's multiplier must hold for the arcs of the whole interval.
            if arcs.parts and ready:
                bands = np.repeat(ready, 2, axis=0).T
                found = self._multipliers(resolvent, np.ravel(ready), arcs, bands)[0]
                pairs = list(zip(found[::2], found[1::2], strict=True))
            usable = zip(ready, pairs, strict=True)
            ends = {key: (a, b) for key, (a, b) in usable if a is not None and b is not None}
            proved = self._proved(resolvent, ends)
            rest = []
            for interval, count in zip(todo, missing, strict=True):
                # A few halvings narrow down the trouble that the smaller boxes inherit.
                if count == 2 or (count and (halvings > 1 or interval[1] < 1.1 * interval[0])):
                    stuck.append(interval)
                elif interval not in proved:
                    rest += _halved(*interval)
            todo = rest
        return stuck + todo, obstacle

    def _normalized(
        self, centre: Array, radius: Array, claim: ProofTarget, arcs: Arcs
    ) -> Realization:
        """Return the continuous system for which the claim on a box is one on the unit set."""
        system, layout = self._system, self._layout
        gain = np.zeros(system.D.shape[::-1])
        sizes = np.full((system.noutputs, 1), claim.size, float)
        sizes[: self._ngains] = 1 / claim.level
        for k, middle, half in zip(self._reals, centre, radius, strict=False):
            gain[layout.drives[k], layout.reads[k]], sizes[layout.reads[k]] = middle, half
        for k in arcs.parts:
            sizes[layout.reads[k]] = 1
        system = arcs.closed(close_static(system, gain))
        A, B = system.A - claim.line * np.eye(system.nstates), system.B
        if system.period:
            A, B = (matrix * np.exp(-claim.line * system.period) for matrix in (system.A, B))
        return to_continuous(Realization(A, B, sizes * system.C, sizes * system.D, system.dt))

    def _multipliers(
        self, resolvent: Resolvent, omega: Array, arcs: Arcs, bands: Any
    ) -> tuple[list, Multipliers]:
        """Return a multiplier or None for each frequency, and all that the program found.

        The delays take any phase that they have between the lower and upper ends in `bands`.
        """
        self._work += self._node_cost * len(omega) + 3
        responses = np.nan_to_num(resolvent.response(omega), nan=1e30, posinf=1e30, neginf=1e30)
        weights, goal = self._squared_weights(omega)[:, :, None], slice(self._ngains)
        responses[:, goal] *= np.sqrt(weights)
        found = self._solved(responses, arcs, bands)
        works = (found.margins > 0) & (excess(responses, found.forms) < 0)
        # Multipliers are to be joined by straight lines, so they need like sizes.
        frames = framed(responses)
        depths = abs((adjoint(frames) @ found.forms @ frames).diagonal(axis1=1, axis2=2))
        sizes = np.exp(np.log(np.maximum(depths, 1e-300)).mean(axis=1))
        found.forms[:, goal] *= weights
        forms = [
            form / size if ok else None
            for form, size, ok in zip(found.forms, sizes, works, strict=True)
        ]
        return forms, found

    def _solved(self, responses: Array, arcs: Arcs, bands: Any) -> Multipliers:
        """Solve the program in the coordinates of the arcs, and take the multipliers back."""
        jobs = self._jobs(len(responses) * self._node_cost)
        if not arcs.parts:
            return self._program().solve(responses, n_jobs=jobs)
        phases, halves = arcs.over(*bands)
        maps, nrows = arcs.coordinates(phases, halves), self._layout.nrows
        frames = maps @ framed(responses)
        seen = solved(frames[:, nrows:].mT, frames[:, :nrows].mT).mT
        seen = np.nan_to_num(seen, nan=1e30, posinf=1e30, neginf=1e30)
        found = Multipliers(np.empty_like(maps), np.empty(len(maps)), np.empty_like(maps))
        for kind in np.unique(halves == np.inf, axis=0):
            alike = ((halves == np.inf) == kind).all(axis=1)
            program = self._program(tuple(np.compress(kind, arcs.parts)))
            part = program.solve(seen[alike], n_jobs=jobs)
            found.forms[alike] = adjoint(maps[alike]) @ part.forms @ maps[alike]
            found.margins[alike], found.moments[alike] = part.margins, part.moments
        return found

    def _proved(
        self, resolvent: Resolvent, forms: dict[Interval, tuple[Array, Array]]
    ) -> set[Interval]:
        """Return the intervals on which an end's multiplier, or the line between both, holds."""
        proved, intervals = set(), list(forms)
        pencil_size = 2 * resolvent.system.nstates + self._layout.ncolumns
        batch = max(_BATCH_ENTRIES // (pencil_size**2 + 60 * self._layout.nrows**2), 1)
        for start in range(0, len(intervals), batch):
            check_time()
            some = intervals[start : start + batch]
            low, high = np.array(some).T
            ends = np.array([forms[interval] for interval in some])
            first, last = ends[:, [0, 0, 1]], ends[:, [1, 0, 1]]
            if self._weight is not None:
                factors = self._weight_factors(low, high, first, last)[..., None]
                first[:, :, : self._ngains] *= factors
                last[:, :, : self._ngains] *= factors
            # Samples choose among the line and the two ends' multipliers, and spare most of the
            # exact tests that would fail.
            omega = frequencies_at(low, high, _PROBES)
            responses = resolvent.response(omega.ravel()).reshape(len(some), 1, *_PROBES.shape, -1)
            responses = responses.reshape(*responses.shape[:3], *resolvent.system.D.shape)
            t = (1 + _PROBES[:, None, None]) / 2
            between = (1 - t) * first[:, :, None] + t * last[:, :, None]
            worst = excess(responses, between).max(axis=2)
            likely = np.flatnonzero(worst.min(axis=1) < 0)
            choice = likely, worst.argmin(axis=1)[likely]
            work = len(likely) * (0.2 + (pencil_size / 40) ** 3)
            self._work += work
            tests = low[likely], high[likely], first[choice], last[choice]
            passed = in_batches(partial(holds, resolvent.system), tests, 1, self._jobs(work))
            proved |= {some[k] for k in likely[np.concatenate(passed)]}
        return proved

    def _obstacle(
        self, omega: float, moments: Array, arcs: Arcs, centre: Array, radius: Array
    ) -> _Obstacle:
        """Fit ``w = delta z`` to the dual's signals. The misfit is the slack of the scalings."""
        deltas, blame = arcs.suspects(omega, moments, len(centre))
        layout, moments = self._layout, moments.real
        for index, k in enumerate(self._reals):
            z, w = layout.reads[k], layout.nrows + layout.drives[k]
            zz, zw, ww = moments[z, z].sum(), moments[z, w].sum(), moments[w, w].sum()
            deltas[index] = delta = np.clip(zw / max(zz, 1e-300), -1, 1)
            blame[index] += max(ww - 2 * delta * zw + delta**2 * zz, 0) + 1e-3 * ww
        return _Obstacle(centre + radius * deltas, blame * (radius > 1e-9))


def _halved(low: float, high: float) -> list[Interval]:
    middle = high / 8 if low == 0 else 8 * low if high == np.inf else np.sqrt(low * high)
    return [(low, middle), (middle, high)]


def _halves(box: _Box, axis: int) -> list[_Box]:
    middle = np.where(np.arange(len(box.low)) == axis, (box.low + box.high) / 2, np.nan)
    half = replace(box, share=box.share / 2)
    return [
        replace(half, high=np.fmin(half.high, middle)),
        replace(half, low=np.fmax(half.low, middle)),
    ]
