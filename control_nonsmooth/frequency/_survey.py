"""Choose the frequencies at which a frequency leaf is tabulated, before any controller is tried.

A function is probed outwards from 1 rad/s, a decade at a time, until it has settled at both
ends. A logarithmic lattice between them is then split wherever the response bends, and wherever
its values betray a lightly damped pole between two nodes.

Samples alone can miss a mode that is very narrow, very slow or very fast. A user's derivative bound
cannot, since it is far larger around the mode than beside it. So it also says where to sample.
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..systems._peaks import merge_frequencies
from ..systems._response import boundary_points
from ._ends import DEPARTURE, falling_slopes
from ._leaves import Delay, FrequencyLeaf
from ._measured import Measured
from ._modes import narrow_modes
from ._table import Table, interpolation_error, largest_nearby, sample
from .measurement._bumps import with_arcs

PER_DECADE = 10
_OFFSET = 0.37  # keeps the nodes off round numbers, where users put their poles and zeros
_SPLIT = 0.45  # off centre, so that equal steps never alias a delay
_SETTLED = 1e-5
_LOWEST, _HIGHEST = -12, 10  # decades
_FARTHEST = 1e16  # factor from 1 rad/s up to which a derivative bound is consulted
_NEGLIGIBLE = 1e-3  # of the gain: a change that a derivative bound may leave room for
_TURNS = 6  # of phase that are followed; no loop has its crossover beyond
_PHASE_STEP, _BEND = 0.5, 0.1
_MAX_NODES, _MAX_ROUNDS, _MAX_MODE_SEARCHES = 1000, 80, 6


class UnmovableIntegrator(ValueError):
    """An analytic plant has a pole at 0 that lies in no feedback loop."""


def node(index: Array | int) -> Array:
    """Return frequencies of the one lattice that all grids share, so that values are reused."""
    return np.array([10 ** ((k + _OFFSET) / PER_DECADE) for k in np.atleast_1d(index).tolist()])


def lattice(low: float, high: float) -> Array:
    """Return the nodes from `low` to `high`."""
    first, last = np.log10([low, high]) * PER_DECADE - _OFFSET
    return node(np.arange(np.ceil(first - 1e-6), np.floor(last + 1e-6) + 1))


def split(omega: Array, intervals: Array) -> Array:
    """Return a new frequency in each of the intervals, given by a mask or by indices."""
    left, right = omega[:-1][intervals], omega[1:][intervals]
    return left + _SPLIT * (right - left)


def first_frequency(period: float) -> float:
    """Return the frequency at which a survey begins."""
    return np.pi / period if period else float(node(0)[0])


def tabulate(leaf: FrequencyLeaf, period: float, looped: Array) -> Table:
    """Return a table that resolves the leaf, or refuse a function that is no real plant."""
    if isinstance(leaf, Measured):
        if period not in leaf.surveys:
            leaf.surveys[period] = with_arcs(*_closed_at_nyquist(leaf, period), leaf.resonances)
        omega, values = leaf.surveys[period]
        return Table(leaf, omega, values, period, looped)
    if period not in leaf.surveys:
        omega = _survey(leaf, period)
        leaf.surveys[period] = omega, sample(leaf, omega, period)
    omega, values = leaf.surveys[period]
    table = Table(leaf, omega, values, period, looped)
    _check_integrators(table)
    return table


def _closed_at_nyquist(leaf: Measured, period: float) -> tuple[Array, Array]:
    """Bridge a small gap up to the Nyquist frequency, where the response is real."""
    omega, values = leaf.omega, leaf.values
    gap = np.pi / period - omega[-1] if period else np.inf
    if gap < 1e-9 * omega[-1]:
        return np.append(omega[:-1], np.pi / period), values
    if gap <= max(1.5 * (omega[-1] - omega[-2]), 0.02 * omega[-1]) and (
        abs(values[-1].imag).max() < 0.5 * abs(values[-1]).max()
    ):
        return np.append(omega, np.pi / period), np.concatenate([values, values[-1:].real])
    return omega, values


def _check_integrators(table: Table) -> None:
    slopes = falling_slopes(table.omega[:3], table.values[:3])
    if (abs(slopes - np.round(slopes)) > 0.2)[slopes > 0].any():
        raise ValueError(
            f"near {table.omega[0]:.3g} rad/s the analytic plant grows like 1 / s**"
            f"{slopes.max():.2g}; only poles of whole order can lie at 0"
        )
    if table.low_end.offset > 0.3:
        raise ValueError(
            f"the analytic plant is not real: near {table.omega[0]:.3g} rad/s its phase is no "
            "multiple of 90 degrees. It must satisfy fun(conj(s)) = conj(fun(s))."
        )
    seen, declared = _count(slopes), table.leaf.integrators
    if declared is not None and declared != seen:
        raise ValueError(
            f"integrators={declared}, but near {table.omega[0]:.3g} rad/s the analytic plant "
            f"behaves as if it had {seen}; pass integrators={seen}, or correct the function"
        )
    if seen > table.orders.sum():
        raise UnmovableIntegrator(
            "the analytic plant has an integrator outside the feedback loop, which no controller "
            "can move. If it belongs to a weight, write 1 / (s + 1e-4) for 1 / s."
        )


def _count(slopes: Array) -> int:
    return int(np.maximum(np.round(slopes), 0).sum())


def _survey(leaf: FrequencyLeaf, period: float) -> Array:
    if isinstance(leaf, Delay):
        even = np.arange(2, 2 * np.pi * _TURNS, 0.8 * _PHASE_STEP)
        # Where the loop gain does not roll off, the peak is the worst over one far turn.
        far = 1e6 + np.arange(0, 2 * np.pi, _PHASE_STEP / 2)
        ends = (
            lattice(1e-5 / leaf.time, 2 / leaf.time),
            lattice(even[-1] / leaf.time, 1e7 / leaf.time),
        )
        return merge_frequencies(*ends, even / leaf.time, far / leaf.time)
    start = int(np.log10(first_frequency(period)) - 1) if period else 0
    low, peak = _lower_end(leaf, period, start)
    if period:
        omega = np.append(lattice(low, 0.9 * np.pi / period), np.pi / period)
    else:
        omega = lattice(low, _upper_end(leaf, peak))
    if leaf.derivative_bound is not None:
        omega = _widened(leaf, omega, period)
    everywhere = np.ones((leaf.noutputs, leaf.ninputs), dtype=bool)
    table = Table(leaf, omega, sample(leaf, omega, period), period, everywhere)
    knee = (table.band or (first_frequency(period),))[0]
    coarse = table.omega, largest_nearby(abs(table.values))
    searches = 0
    for _ in range(_MAX_ROUNDS):
        room = _MAX_NODES - len(table.omega)
        open_ = _unresolved(table, knee, *coarse)
        if callable(leaf.derivative_bound):
            open_ |= _has_peak_of_bound(table)
        added = split(table.omega, open_)[: max(room, 0)]
        if not len(added) and searches < _MAX_MODE_SEARCHES:
            added, searches = _hidden_modes(table)[:60], searches + 1
        size, table = len(table.omega), table.extended(added)
        if len(table.omega) == size:
            break
    _refuse_undamped(table)
    return table.omega


def _widened(leaf: FrequencyLeaf, omega: Array, period: float) -> Array:
    """Extend the nodes to wherever the derivative bound leaves room for a mode."""
    values = sample(leaf, omega, period)
    gains, rise = abs(values).max(axis=(1, 2)), falling_slopes(omega[:3], values[:3]).max().round()
    wide = lattice(omega[0] / _FARTHEST, omega[-1] if period else _FARTHEST)
    rough = np.interp(wide, omega, gains) * np.maximum(omega[0] / wide, 1) ** max(rise, 0)
    rough = np.maximum(rough, _SETTLED * np.median(gains))
    # A mode allows a far larger relative change than the intervals a decade to either side do.
    change = leaf.slope_bounds(wide[:-1], wide[1:]) * np.diff(wide) / rough[1:]
    around = np.maximum(change[: -2 * PER_DECADE], change[2 * PER_DECADE :])
    inner = slice(PER_DECADE, -PER_DECADE)
    found = wide[:-1][inner][change[inner] > np.maximum(_NEGLIGIBLE, 2 * around)]
    low = min(omega[0], found.min(initial=np.inf) / 1e4)
    if rise <= 0:  # go down until the bound leaves no room for a change on the way to 0
        below, gain = wide[wide <= low * 1.01], gains.max() if rise else gains[0]
        settled = below[leaf.slope_bounds(0 * below, below) * below <= _NEGLIGIBLE * gain]
        low = settled[-1] if len(settled) else low
    high = omega[-1] if period else max(omega[-1], 1e3 * found.max(initial=0))
    return merge_frequencies(lattice(low, omega[0]), omega, lattice(omega[-1], high)[1:])


def _has_peak_of_bound(table: Table) -> Array:
    """Return in which intervals the derivative bound is far above that at an end, and matters."""
    bounds, gains = table.leaf.slope_bounds, abs(table.values).max(axis=(1, 2))
    low, high, widths = table.omega[:-1], table.omega[1:], np.diff(table.omega)
    whole = bounds(low, high)
    ends = np.minimum(bounds(low, low + 1e-3 * widths), bounds(high - 1e-3 * widths, high))
    matters = whole * widths > 10 * _NEGLIGIBLE * np.maximum(gains[1:], gains[:-1])
    return matters & (whole > 3 * ends) & (widths > 1e-10 * high)


def _lower_end(leaf: FrequencyLeaf, period: float, start: int) -> tuple[float, Array]:
    """Return where every entry follows a power of s, and the largest gains on the way."""
    omega = node(start * PER_DECADE)
    values = sample(leaf, omega, period)
    for decade in range(start - 1, start + _LOWEST - 1, -1):
        omega = np.concatenate([node(decade * PER_DECADE), omega])
        values = np.concatenate([sample(leaf, omega[:1], period), values])
        live = (abs(values[:2]) > 1e-12 * abs(values[0]).max()).all(axis=0)
        powers = np.log10(values[0][live] / values[1][live])
        if decade > start - 4 or (abs(powers - np.round(powers.real)) > 1e-3).any():
            continue
        seen = _count(falling_slopes(omega[:2], values[:2]))
        # What looks like an integrator may yet be a slow pole.
        if seen == (leaf.integrators or 0) or (leaf.integrators is None and decade < start - 6):
            break
    if leaf.integrators != 0:
        split_at = _split_by_rounding(omega, values, start)
        omega, values = omega[split_at:], values[split_at:]
    return omega[0], abs(values).max(axis=0) * (not _count(falling_slopes(omega[:2], values[:2])))


def _split_by_rounding(omega: Array, values: Array, start: int) -> int:
    """Return how many of the lowest decades show only the rounding of a double integrator.

    In a state-space model it is split into two poles of about 1e-8, on the real or the imaginary
    axis, where the Nyquist test would pass them on the wrong side. The gain then levels off with
    no gradual turn of the phase, which slow stable poles would bring.
    """
    largest = values.reshape(len(omega), -1)[:, abs(values[0]).argmax()]
    ratios = largest[:-1] / np.where(largest[1:], largest[1:], 1)
    is_double = abs(ratios / 100 - 1) < 2e-3
    first = int(is_double.argmax())
    is_abrupt = (abs(ratios.imag) <= 1e-2 * abs(ratios))[:first].all()
    return first if is_abrupt and omega[first] < 10.0 ** (start - 3) else 0


def _upper_end(leaf: FrequencyLeaf, low_peak: Array) -> float:
    """Return where every entry has rolled off, or has settled on a constant."""
    values = sample(leaf, node(0), 0.0)
    for decade in range(1, _HIGHEST + 1):
        omega = node(decade * PER_DECADE)
        peak = abs(values).max(axis=0)
        if (abs(values[-1]) <= 1e-2 * np.maximum(peak, low_peak)).all() and _overflows(leaf, omega):
            return node((decade - 1) * PER_DECADE)[0]
        values = np.concatenate([values, sample(leaf, omega, 0.0)])
        last = abs(values[-1])
        if not low_peak.any():  # an integrator's rise is no peak, so that begins at the knee
            peak = abs(values[_knee(values) :]).max(axis=0)
        gone = last <= np.maximum(_SETTLED * peak, 1e-2 * _SETTLED * low_peak * (decade > 1))
        steady = (abs(values[-1] - values[-2]) <= 10 * _SETTLED * last) & (decade >= 6)
        if (gone | steady).all():
            return omega[0]
    gains = abs(values[-3:]).max(axis=(1, 2))
    if (gains[1:] > 2 * gains[:-1]).all():
        raise ValueError(
            f"the analytic plant is improper: its gain still grows at {omega[0]:.3g} rad/s. Add "
            "fast poles to the function, such as 1 / (s / 1000 + 1)."
        )
    return omega[0]


def _knee(values: Array) -> int:
    """Return the last of some values, a decade apart, up to which they follow one power of s."""
    largest = values.reshape(len(values), -1)[:, abs(values[0]).argmax()]
    logs = np.log(np.where(largest, largest, 1e-300) / (largest[0] or 1))
    power = np.round(logs[1].real / np.log(10)) * np.log(10)
    return int(np.cumprod(abs(logs - power * np.arange(len(logs)))[1:] <= DEPARTURE).sum())


def _overflows(leaf: FrequencyLeaf, omega: Array) -> bool:
    try:
        return not np.isfinite(leaf.evaluate(boundary_points(omega, 0.0))).all()
    except OverflowError:  # cmath's way to say so
        return True


def _unresolved(table: Table, knee: float, coarse: Array, typical: Array) -> Array:
    """Return which intervals the phase or the gain bends too much in."""
    omega, values = table.omega, table.values
    sizes = np.maximum(abs(values), 1e-300)
    turns = np.angle(values[1:] * values[:-1].conj())
    logs = np.log(sizes) + 1j * np.cumsum(np.concatenate([turns[:1], turns]), axis=0)
    ends = np.maximum(sizes[1:], sizes[:-1])
    share = ends / sizes[omega >= min(knee, omega[-1])].max(axis=0)
    # A zero on the axis bends the logarithm without end, and harms nobody.
    nearby = typical[np.searchsorted(coarse, omega[1:])]
    errs = interpolation_error(omega, values) > 5e-3 * np.minimum(nearby, ends + 0.1 * nearby)
    bends = 4 * interpolation_error(np.log(omega), logs) > _BEND
    followed = np.cumsum(abs(turns), axis=0) < 2 * np.pi * _TURNS
    by_phase = followed & ((share > 3e-2) & bends | (share > 1e-3) & (abs(turns) > _PHASE_STEP))
    by_gain = (share > 3e-2) & (4 * interpolation_error(np.log(omega), logs.real) > 2 * _BEND)
    return (errs & (by_phase | by_gain)).any(axis=(1, 2)) & (np.diff(omega) > 1e-10 * omega[1:])


def _hidden_modes(table: Table) -> Array:
    """Return frequencies across each pole that lies too near the axis for the nodes to show."""
    omega = table.omega
    error, bound = table.slack(split(omega, np.arange(len(omega) - 1)))
    nodes, values, blind = omega, table.values, np.asarray((error > bound).any(axis=(1, 2)))
    if table.period:  # only the middle of a window shows a mode, so mirror the end of the circle
        beyond = 2 * omega[-1] - omega[-2:-6:-1]
        nodes, values = np.r_[omega, beyond], np.r_[values, values[-2:-6:-1].conj()]
        blind = np.r_[blind, blind[:-5:-1]]
    poles = narrow_modes(nodes, values, blind)
    poles = poles[poles.real < omega[-1]]
    spread = abs(poles.imag) + 1e-9 * poles.real
    is_new = np.diff(poles.real, prepend=-np.inf) > np.maximum(3 * spread, 1e-3 * poles.real)
    after = np.searchsorted(omega, poles.real)
    is_new &= np.minimum(omega[after] - poles.real, poles.real - omega[after - 1]) > spread / 2
    return (poles.real[:, None] + spread[:, None] * np.array([-1.0, 0.1, 1.0]))[is_new].ravel()


def _refuse_undamped(table: Table) -> None:
    omega, sizes = table.omega, abs(table.values).max(axis=(1, 2))
    narrow = np.flatnonzero(np.diff(omega) < 1e-8 * omega[1:])
    around = np.interp(omega[narrow] * 1.01, omega, sizes)
    flips = (table.values[narrow] * table.values[narrow + 1].conj()).real.sum(axis=(1, 2)) < 0
    if len(poles := narrow[flips & (sizes[narrow] > 1e2 * around)]):
        raise ValueError(
            f"the analytic plant has an undamped pole at {omega[poles[0]]:.6g} rad/s, which the "
            "Nyquist curve cannot pass. Move it into a rational factor, as in "
            "cn.analytic(rest) * ct.tf(1, [1, 0, w**2]), or give it some damping."
        )
