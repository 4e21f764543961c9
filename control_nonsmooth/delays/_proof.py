"""A proved bound on the peak gain of a system with delays, over all frequencies of a band.

Each interval gets the lower of two bounds from `_enclosure`. One follows the phases of the delays,
and is tight where an interval holds a small part of a turn. The other holds for any phases, and
serves where there are too many turns, up to infinity. Intervals are split until every bound is
within the tolerance of the highest gain that was found.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._arrays import balancing_scales
from .._typing import Array
from ..systems._peaks import Gains, PeakBound, Sweep, merge_frequencies, subdivided, sweep
from ..systems._singular import adjoint, largest_gains
from ._count import largest_gain
from ._enclosure import Enclosure, enclose, enclose_rational, geometric_series, halves
from ._ripples import Ripples
from ._system import DelaySystem

TOLERANCE = 5e-4
_MAX_ROUNDS, _MAX_INTERVALS = 40, 20_000
_MAX_WORK = 3e9  # intervals times the cube of the size
_AGREEMENT = 1e-4
_FAR_SAMPLES, _PARENTS, _MAX_GENERATIONS = 2000, 200, 40
_FAR_PHASES = 1e6, 1e9, 1e11  # radians: the least and the largest start, and where rounding blurs
_SETTLED = 1e-7
_SAMPLED = "A gain whose weight has no realization is sampled, not proved."
_PROVED = (
    "Peak gains are proved at all frequencies, up to rounding, by bounds on the closed loop's "
    "slope and bend that come from its realization."
)
_GAP = "From {:.7g} to {:.7g} rad/s, where a weight is infinite, they are not."


@dataclass(frozen=True)
class CurveModel:
    """A gain curve as the largest singular value of a system.

    Or that of its `inverse`; or that under the diagonal `scales` that suit each frequency. The
    system has `gaps`: intervals in which a weight is infinite, and the proof does not look.
    """

    system: DelaySystem
    inverse: bool = False
    scales: Callable[[Array], Array] | None = None
    gaps: tuple[tuple[float, float], ...] = ()

    def bound(self, found: Enclosure) -> Array:
        """Bound the gain of whatever lies in each enclosure."""
        tops = np.full(len(found.rest), np.inf)
        is_known = np.isfinite(found.sizes).all(axis=(1, 2))
        if not is_known.any():
            return tops
        found = found[is_known]
        if self.inverse:
            tops[is_known] = 1 / np.maximum(_least_gain(found), 0)
        elif self.scales is not None:
            scales = self.scales(found.middle if found.middle.any() else found.sizes + 0j)
            tops[is_known] = largest_gain(found, scales[:, :, None] / scales[:, None, :])
        else:
            tops[is_known] = largest_gain(found)
        return np.fmin(tops, np.inf)  # a bound that overflowed proves nothing

    def values(self, omega: Array) -> Array:
        return self.bound(enclose(self.system, omega, omega))


def prove_peak(gains: Gains, grid: Array, ripples: Ripples, curve: CurveModel | None) -> PeakBound:
    """Find the peak of a curve on the range of a grid that resolves it, and bound it."""
    found = _sampled_peaks(gains, grid, ripples)
    probes = np.append(found.peaks, grid[len(grid) // 2 :][:1])
    probes, limit = probes[probes < np.inf], np.inf
    if len(grid) > 1 and grid[-1] == np.inf and 0 < found.highest < np.inf:
        if curve is not None and not _in_gaps(curve, grid[-1:], grid[-1:]).any():
            limit = _blind_bound(curve, np.full(1, 1e300), grid[-1:])[0]
        found = _with_far_crest(found, gains, grid[-2], ripples.longest, limit)
    sampled = PeakBound(found, basis=(_SAMPLED,), grid=grid)
    if curve is None:
        return sampled
    if not 0 < found.highest < np.inf or len(grid) < 2:
        return replace(sampled, basis=(_PROVED,))
    probes = probes[~_in_gaps(curve, probes, probes)]
    if not (abs(curve.values(probes) - gains(probes)) <= _AGREEMENT * found.highest).all():
        return sampled

    # No split brings a bound below that at infinity.
    upper, best, nodes = _branch_and_bound(
        curve, grid, found.highest, limit if limit < np.inf else 0.0
    )
    if best is not None:
        after = nodes.searchsorted(best)
        found = _higher(found, sweep(gains, np.union1d(nodes[max(after - 2, 0) : after + 2], best)))
    ratio = upper / found.highest if upper > found.highest else 1.0
    basis = _PROVED, *(_GAP.format(*gap) for gap in curve.gaps)
    return PeakBound(found, (1.0, ratio), basis=basis, grid=nodes)


def _sampled_peaks(gains: Gains, grid: Array, ripples: Ripples) -> Sweep:
    """Sweep a finer grid, and close in on the highest of the far crests."""
    found = ripples.peaks(gains, subdivided(grid, 4), 1e-12)
    for width in 0.2, 0.02:
        if not ripples.first[-1] < (peak := found.peaks[found.peak_gains.argmax()]) < np.inf:
            break
        near = np.unique(np.clip(peak * (1 + width * np.linspace(-1, 1, 21)), grid[0], grid[-1]))
        found = _higher(found, ripples.peaks(gains, near, 1e-12))
    return found


def _with_far_crest(found: Sweep, gains: Gains, top: float, longest: float, limit: float) -> Sweep:
    """Add the height that the crests approach at infinite frequency, which is at most `limit`.

    Far above `top` the gain depends on the phases of the delays alone. Their worst values may meet
    only once in very many turns, and delays in a whole ratio never take some of them. But phases
    add as frequencies do: if a, b and c are near the worst phases, then so is ``a + b - c``. So
    differential evolution closes in on them, and meets only phases that the delays can take.
    """
    enough = limit / (1 + _SETTLED)
    if found.highest >= enough:
        return found
    rng, (least, most, blurred) = np.random.default_rng(0), np.array(_FAR_PHASES) / longest
    start = np.clip(1e3 * top, least, most)
    trials, parents, heights = start * (1 + rng.random(_FAR_SAMPLES)), np.zeros(0), np.zeros(0)
    for _ in range(_MAX_GENERATIONS):
        parents = np.append(parents, trials)
        heights = np.append(heights, np.nan_to_num(gains(trials), posinf=0))
        order = np.argsort(-heights)
        # One parent from each turn, or all would gather on one crest that is only nearly the best.
        first = np.unique(np.floor(parents[order] * longest / (2 * np.pi)), return_index=True)[1]
        best = order[np.sort(first)[:_PARENTS]]
        parents, heights = parents[best], heights[best]
        if heights[0] >= enough or np.ptp(heights) <= _SETTLED * max(heights[0], found.highest):
            break
        trials = abs(rng.choice(parents, (_FAR_SAMPLES, 3)) @ [1, 1, -1])
        trials = trials[(trials > start) & (trials < blurred)]
    if heights[0] <= (1 + _SETTLED) * found.highest:  # a crest that repeats is named by its first
        return found
    return _higher(found, Sweep(parents[:1], heights[:1], parents[:1], heights[:1]))


def _higher(found: Sweep, other: Sweep) -> Sweep:
    """Add the highest peak of another sweep, if it is higher."""
    if not other.highest > found.highest:
        return found
    top = other.peaks[other.peak_gains.argmax()]
    where = found.peaks.searchsorted(top)
    peaks, values = (
        np.insert(found.peaks, where, top),
        np.insert(found.peak_gains, where, other.highest),
    )
    return replace(found, peaks=peaks, peak_gains=values)


def _branch_and_bound(
    curve: CurveModel, grid: Array, lower: float, limit: float
) -> tuple[float, float | None, Array]:
    """Return a bound, a frequency at which the gain is above `lower` if any is, and the nodes."""
    system, upper, best = curve.system, 0.0, None
    nodes = merge_frequencies(grid, np.clip(np.ravel(curve.gaps), grid[0], grid[-1]))
    kept = ~_in_gaps(curve, nodes[:-1], nodes[1:])
    low, high, every = nodes[:-1][kept], nodes[1:][kept], [nodes]
    size = system.rational.nstates + len(system.times)
    budget = int(min(_MAX_INTERVALS, max(_MAX_WORK / size**3, 2000)))
    for round_ in range(_MAX_ROUNDS):
        tops, turns = np.full(len(low), np.inf), (high - low) * system.times.min()
        if (narrow := turns < 6).any():
            found = enclose(system, low[narrow], high[narrow])
            tops[narrow] = curve.bound(found)
            zero = np.zeros(found.rest.shape)
            values = curve.bound(replace(found, slope=zero, rest=zero))
            if lower * (1 + 1e-7) < values.max() < np.inf:
                lower, best = values.max(), (low + high)[narrow][values.argmax()] / 2
        level = (1 + TOLERANCE) * max(lower, limit)
        if (wide := (tops > level) & (high * system.longest > 6)).any():
            tops[wide] = np.fmin(tops[wide], _blind_bound(curve, low[wide], high[wide]))
        which = np.flatnonzero((tops > level) & (high - low > 1e-12 * low))
        which = which[np.argsort(-tops[which])][: budget // 4 * (round_ < _MAX_ROUNDS - 1)]
        upper = max(upper, np.delete(tops, which).max(initial=0))
        which = which[tops[which] > upper]
        if not len(which):
            break
        low, high = halves(*halves(low[which], high[which]))
        every.append(low)
        budget -= len(low)
    return float(upper), best, np.unique(np.concatenate(every))


def _in_gaps(curve: CurveModel, low: Array, high: Array) -> Array:
    starts, ends = np.reshape(curve.gaps, (-1, 2)).T
    inside = (low[:, None] >= starts * (1 - 1e-12)) & (high[:, None] <= ends * (1 + 1e-12))
    return np.asarray(inside.any(axis=1))


def _blind_bound(curve: CurveModel, low: Array, high: Array) -> Array:
    """Bound the gain whatever the phases of the delays are."""
    found, (p, m) = enclose_rational(curve.system.rational, low, high), curve.system.shape
    sizes, own = found.sizes, found[:, :p, :m]
    series, converges = geometric_series(sizes[:, p:, m:])
    added = np.where(converges[:, None, None], sizes[:, :p, m:] @ series @ sizes[:, p:, :m], np.inf)
    tops = curve.bound(replace(own, rest=own.rest + added))
    is_known = np.isfinite(sizes).all(axis=(1, 2))
    if len(curve.system.times) == 1:
        return np.fmin(tops, curve.bound(_on_circle(found)))
    if curve.inverse or not is_known.any():
        return tops
    # Where the paths cancel each other, norms say more than absolute values.
    found, scales = found[is_known], balancing_scales(sizes[is_known][:, p:, m:])
    around = largest_gain(found[:, p:, m:], scales[:, :, None] / scales[:, None, :])
    passed = largest_gain(found[:, :p, m:], 1 / scales[:, None, :])
    passed *= largest_gain(found[:, p:, :m], scales[:, :, None])
    by_norms = largest_gain(found[:, :p, :m]) + passed / np.maximum(1 - around, 0)
    tops[is_known] = np.fmin(tops[is_known], by_norms)
    return tops


def _on_circle(found: Enclosure) -> Enclosure:
    """Close one delay of any phase. With n around it, ``1 / (exp(j phase) - n)`` is on a circle."""
    spread, sizes = abs(found.slope) + found.rest, found.sizes
    n, reach = found.middle[:, -1:, -1:], 1 - spread[:, -1:, -1:]
    scale = 1 / np.where(reach > abs(n), reach**2 - abs(n) ** 2, np.nan)
    centre, own = n.conj() * scale, found[:, :-1, :-1]
    passed = found.middle[:, :-1, -1:] * found.middle[:, -1:, :-1]
    most = sizes[:, :-1, -1:] * sizes[:, -1:, :-1]
    rest = own.rest + abs(centre) * (most - abs(passed)) + reach * scale * most
    return replace(own, middle=own.middle + centre * passed, rest=rest)


def _least_gain(found: Enclosure) -> Array:
    """Bound the least singular value from below: less its square term, a Gram matrix is linear."""
    middle, slope = found.middle, found.slope
    if middle.shape[1] < middle.shape[2]:
        middle, slope = adjoint(middle), adjoint(slope)
    gram, change = adjoint(middle) @ middle, adjoint(middle) @ slope
    least = (np.linalg.eigvalsh(gram + sign * (change + adjoint(change)))[:, 0] for sign in (-1, 1))
    return np.sqrt(np.maximum(np.minimum(*least), 0)) - largest_gains(found.rest)
