"""Bracket the peak of a gain curve between grid points, and say what the bracket rests on.

Lemma 5 of Apkarian, Noll and Ravanbod, "Non-smooth optimization for robust control of
infinite-dimensional systems": if a curve's slope is at most M between two nodes h apart, it stays
below the mean of its values there plus ``M h / 2``. The verification grid is split until that is
within the tolerance of the highest value in every interval, which is their rule (17) with one
level for all intervals, so the grid stays coarse where the gain is low.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from .._typing import Array
from ._peaks import Band, Sweep, merge_frequencies, restrict, sweep
from ._realization import Index
from ._sampled import Delay
from ._survey import split
from ._table import Table, largest_nearby

if TYPE_CHECKING:
    from ._sampled_loop import SampledLoop

TOLERANCE = 1e-3
"""The paper's theta, as a share of the norm."""
_SAFETY = 2.0  # times the steepest finite difference nearby
_MAX_ROUNDS, _MAX_ADDED, _MAX_PROVEN = 30, 1500, 6000
_UNMEASURED = 0.02  # a peak between data points counts once it is this far above them all

Gains = Callable[[Array], Array]
Channel = tuple[Index, Index] | None


@dataclass(frozen=True)
class Certificate:
    """What a design on frequency data, delays or analytic plants rests on.

    Attributes
    ----------
    lower : float
        The largest gain found. The true norm is at least this.
    upper : float
        A bound on the true norm, valid under `basis`. Both are NaN for `stabilize`.
    omega : array
        The verification grid, in rad/s.
    basis : str
        What the bound and the verdict of stability assume.
    """

    lower: float
    upper: float
    omega: Array = field(repr=False)
    basis: str


@dataclass(frozen=True)
class Bracket:
    """The peaks of a curve, bounds on the highest, and the loop with all the nodes it took."""

    peaks: Sweep
    lower: float
    upper: float
    loop: SampledLoop
    proven_to: float = 0.0
    """The frequency up to which a derivative bound from the user bears out `upper`."""


def lemma_bound(omega: Array, values: Array) -> Array:
    """Return lemma 5's bound in each interval, with the slope estimated from those nearby."""
    widths, changes = np.diff(omega), abs(np.diff(values))
    with np.errstate(all="ignore"):
        rise = largest_nearby(np.nan_to_num(changes / widths)) * widths
    # Noise between two close points says nothing of a wide interval beside them.
    rise = np.fmin(rise, 4 * largest_nearby(changes))
    return (values[1:] + values[:-1] + _SAFETY * np.where(widths < np.inf, rise, changes / 2)) / 2


def bracket(loop: SampledLoop, gains: Gains, band: Band | None, channel: Channel) -> Bracket:
    """Bracket the peak of a curve. If it is a `channel`'s gain, the leaves' errors are bounded."""
    known = _known(loop)
    if band is not None and (band[1] < known[0] or band[0] > known[-1]):
        raise ValueError(
            f"the band from {band[0]:g} to {band[1]:g} rad/s misses the data, which reach from "
            f"{known[0]:.4g} to {known[-1]:.4g} rad/s"
        )
    omega = restrict(loop.grid, band)
    if len(omega) == 1:
        found = sweep(gains, omega, None)
        return Bracket(found, found.highest, found.highest, loop)
    with np.errstate(all="ignore"):
        if loop.measured is not None:
            return _on_data(loop, gains, omega, channel)
        return _on_continuum(loop, gains, omega, channel)


def _known(loop: SampledLoop) -> Array:
    return loop.grid if loop.measured is None else loop.measured


def _on_data(loop: SampledLoop, gains: Gains, omega: Array, channel: Channel) -> Bracket:
    """Take the measured points at their word, unless the loop resonates between them."""
    assert loop.measured is not None
    points = loop.measured[(loop.measured >= omega[0]) & (loop.measured <= omega[-1])]
    between = sweep(gains, restrict(omega, (loop.measured[0], loop.measured[-1])), 1e-6)
    found = sweep(gains, points, None) if len(points) else between
    tops = lemma_bound(omega, gains(omega))
    if channel is not None:  # past the last point there is only the trend, with no error known
        tops = np.where(omega[1:] <= loop.measured[-1], loop.ceilings(omega, tops, *channel), tops)
    upper = max(between.highest, tops.max())
    is_missed = between.highest > (1 + _UNMEASURED) * found.highest
    return Bracket(between if is_missed else found, found.highest, upper, loop)


def _on_continuum(loop: SampledLoop, gains: Gains, omega: Array, channel: Channel) -> Bracket:
    proven_to = 0.0
    loop, omega, tops = _refined(loop, gains, omega, channel, proven=False)
    if channel is not None and any(t.leaf.derivative_bound is not None for t in loop.tables):
        strict, omega, proven = _refined(loop, gains, omega, channel, proven=True)
        loop = loop.with_nodes(omega)
        values = gains(omega)
        tops = loop.ceilings(omega, lemma_bound(omega, values), *channel)
        fails = ~(proven <= (1 + 10 * TOLERANCE) * values.max())
        count = int(fails.argmax()) if fails.any() else len(fails)
        tops[:count] = proven[:count]
        proven_to = min(omega[count], *(table.omega[-1] for table in strict.tables))
    values = gains(omega)
    # Only peaks that can be the highest are worth more evaluations.
    floor = 0.9 * values.max()
    found = sweep(lambda at: np.maximum(gains(at) - floor, 0) + floor, omega, 1e-9)
    high = found.peak_gains > floor if floor > 0 else slice(None)
    found = Sweep(omega, values, found.peaks[high], found.peak_gains[high])
    if not (len(found.peaks) and loop.decided(10, _MAX_ADDED).stable):
        found = replace(found, peaks=omega[:1], peak_gains=np.array([np.inf]))
    upper = max(found.highest, float(np.nan_to_num(tops, nan=np.inf, posinf=np.inf).max()))
    return Bracket(found, found.highest, upper, loop, proven_to)


def _refined(
    loop: SampledLoop, gains: Gains, omega: Array, channel: Channel, proven: bool
) -> tuple[SampledLoop, Array, Array]:
    """Split intervals until each bound is within the tolerance; return the last bounds."""
    most = len(omega) + (_MAX_PROVEN if proven else _MAX_ADDED)
    known = min(table.omega[-1] for table in loop.tables)
    for round_ in range(_MAX_ROUNDS + 1):
        loop = loop.with_nodes(omega, proven=proven)
        values = gains(omega)
        tops = lemma_bound(omega, values)
        if channel is not None:
            tops = loop.ceilings(omega, tops, *channel)
        open_ = ~(tops <= (1 + TOLERANCE) * values.max())
        open_ &= (omega[:-1] > 0) & (omega[1:] <= known) & (np.diff(omega) > 1e-9 * omega[1:])
        # Lowest first: a loop that does not roll off has more ripples than can be followed.
        which = np.flatnonzero(open_)[: min(most - len(omega), max(len(omega) // 2, 100))]
        if not len(which) or round_ == _MAX_ROUNDS:
            break
        omega = merge_frequencies(omega, split(omega, which))
    return loop, omega, tops


def certify(
    loops: Sequence[SampledLoop], claims: Sequence[tuple[float, Sequence[Bracket]]]
) -> Certificate:
    """Return the certificate of the largest of some values, each with the brackets behind it."""
    lowers, uppers = [], []
    for value, brackets in claims:
        live = [found for found in brackets if 0 < found.peaks.highest < np.inf]
        lowers.append(value * min((b.lower / b.peaks.highest for b in live), default=1.0))
        uppers.append(value * max((b.upper / b.peaks.highest for b in live), default=1.0))
    grids = [[found.peaks.grid for found in loop.brackets] or [_known(loop)] for loop in loops]
    omega = merge_frequencies(*(grid for own in grids for grid in own))
    bases = [_describe(loop) for loop in loops]
    if len(set(bases)) > 1:
        bases = [f"({number}) {basis}" for number, basis in enumerate(bases, 1)]
    lower, upper = (float(max(ends, default=0.0)) for ends in (lowers, uppers))
    return Certificate(lower, upper, omega[omega < np.inf], " ".join(dict.fromkeys(bases)))


def _describe(loop: SampledLoop) -> str:
    """Say what a loop's verdict of stability, and its brackets, rest on."""
    proven_to = min((found.proven_to for found in loop.brackets), default=0.0)
    sentences = [_between(table, proven_to) + _beyond(table) for table in loop.tables]
    if not all(isinstance(table.leaf, Delay) for table in loop.tables):
        sentences.append(
            f"The Nyquist test takes {loop.unstable_poles} unstable open-loop poles as stated, "
            f"and {loop.integrators} integrators from the slope at low frequency, besides those of "
            "the rational parts."
        )
    return " ".join(dict.fromkeys(sentences))


def _between(table: Table, proven_to: float) -> str:
    if table.is_measured:
        omega = table.leaf.omega  # type: ignore[attr-defined]
        return (
            f"The measured points alone, {len(omega)} from {omega[0]:.4g} to {omega[-1]:.4g} "
            "rad/s: the response is assumed to run smoothly between them, and gamma says nothing "
            "of other frequencies."
        )
    if isinstance(table.leaf, Delay):
        return (
            "The delay's exact derivative bound, with an estimated one for the rational parts "
            "on a grid that resolves their poles."
        )
    if table.leaf.derivative_bound is not None and proven_to > table.omega[0]:
        rest = bool(proven_to < table.omega[-1])
        return (
            f"The derivative bound given by the user, up to {proven_to:.4g} rad/s"
            + "; above that, finite differences of the samples" * rest
            + ". The rational parts are sampled on a grid that resolves their poles."
        )
    return (
        "An estimated derivative bound, from finite differences: a mode that leaves no trace in "
        "the samples would be missed."
    )


def _beyond(table: Table) -> str:
    last = table.omega[-1]
    if isinstance(table.leaf, Delay) or (table.period and last >= np.pi / table.period):
        return ""
    size = table.slack(np.array([1.01 * last]))[1].max()
    what = "distance from its limit" if table.limit.any() else "gain"
    falls = ", and to fall on as it has" * bool(table.fall.any())
    return (
        f" Beyond {last:.4g} rad/s the plant's {what} is assumed to stay below {size:.3g}{falls}."
    )
