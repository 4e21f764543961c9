"""Other plants that the same data allow. A verdict that one of them overturns gets a warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.polynomial.polynomial import polyvander

from ..._arrays import block_diagonal
from ..._typing import Array
from .._ends import Approach
from .._measured import Measured, interpolate
from .._table import Table
from .._tabulated_loop import TabulatedLoop
from ._first_bins import first_bin

_TURNS = 1j ** np.arange(4)
_NEGLIGIBLE_NOISE = 3e-3
# Standard deviations of one point, around the smoothed data.
_NOISE_MARGIN, _DENSE_MARGIN = 1.5, 0.6
_DENSE = 0.02  # a step, as a share of its frequency
_HEAD = 6  # points that smooth the first two
_FEWEST = 24  # points from which noise can be read
_MAX_MODES = 4
_FLANK = 6  # points on each side of a mode
# Half-widths of a mode, in steps: that the points follow, that a spectral window makes of a far
# narrower one, and that it no longer changes.
_RESOLVED, _BLURRED, _UNBLURRED = 0.6, 0.7, 2.0
_EXPLAINED = 0.5  # the most that a mode may leave of a bump
_LEAST_DAMPING = 1e-3  # that is suspected without evidence


@dataclass(frozen=True)
class ConsistentPlant:
    """A table in place of the data's own, what is unknown, and how to find it out."""

    table: Table
    unknown: str
    advice: str
    bears_on_stability: bool = False
    is_likely: bool = False
    """Whether it is a better guess than the data themselves, and no extreme."""


@dataclass(frozen=True, eq=False)
class Continued(Table):
    """Data that go on otherwise beyond their ends."""

    held_below: float = 0.0
    slow_pole: float = 0.0
    """A stable pole, as a share of the first frequency, in place of one integrator."""
    rise: Array | float = 0.0
    """The power of 1 / omega by which the response exceeds the table's below the first point."""
    slower: Array | float = 0.0
    """The same, of omega, above the last point."""
    lag: float = 0.0
    """The phase that a delay takes away in the octave above the last point."""

    @cached_property
    def _approach(self) -> Approach:
        return Approach(self.values[0] * self.looped, self.orders, self.slow_pole)

    def in_closed_loop(self, omega: Array, exact: bool = False) -> Array:
        values = super().in_closed_loop(np.maximum(omega, self.held_below))
        at = np.clip(omega, 1e-6 * self.omega[0], 1e6 * self.omega[-1])[:, None, None]
        if self.omega[0]:
            values = values * np.maximum(self.omega[0] / at, 1) ** self.rise
        ratio = at / self.omega[-1]
        beyond = np.exp(-1j * self.lag * (ratio - 1)) * ratio**self.slower
        return np.where(at > self.omega[-1], values * beyond, values)


def consistent_plants(table: Table, loop: TabulatedLoop) -> Iterator[ConsistentPlant]:
    yield from _beyond_the_ends(table)
    if table.looped.any():
        yield from _sharper_modes(table, loop)
    assert isinstance(table.leaf, Measured)
    if len(omega := table.leaf.omega) < _FEWEST:
        return
    at_bends, at_start = _blur(table)
    yield from _within_the_noise(table, at_bends)
    if (blur := at_bends + at_start).any():
        yield ConsistentPlant(
            _variant(table, values=table.values - interpolate(omega, blur, table.omega)),
            "the points are too coarse near {peak:.4g} rad/s, where a spectral window blurs them",
            "Raise nperseg",
            is_likely=True,
        )


def levelled_leaves(loop: TabulatedLoop, omega: Array) -> Array:
    """Return the leaves, with integrators of data as the fastest poles that could pass for them."""
    return block_diagonal([t.at(np.maximum(omega, _levelling(t))) for t in loop.tables])


def _levelling(table: Table) -> float:
    return table.low_end.reach * table.omega[0] if table.is_measured and table.integrators else 0.0


def below_the_data(table: Table) -> tuple[str, str]:
    """Return a `ConsistentPlant`'s two phrases."""
    return (
        f"nothing was measured from 0 to {table.omega[0]:.4g} rad/s",
        "Measure lower frequencies, or give the goal a band that begins there",
    )


def _variant(table: Table, **changes: Any) -> Table:
    own = {field.name: getattr(table, field.name) for field in fields(Table)}
    variant = Continued(**own | changes)
    vars(variant).update(low_end=table.low_end, trend=table.trend)
    return variant


def _beyond_the_ends(table: Table) -> Iterator[ConsistentPlant]:
    first, last = table.omega[[0, -1]]
    if table.integrators:
        yield ConsistentPlant(_variant(table, held_below=_levelling(table)), *below_the_data(table))
        if table.looped.all():
            slow = max(table.low_end.slow_pole, table.low_end.reach)
            yield ConsistentPlant(_variant(table, slow_pole=slow), *below_the_data(table))
    elif first and not table.looped.any():
        later = min(np.searchsorted(table.omega, 2 * first), len(table.omega) - 1)
        sizes = np.maximum(abs(table.values[[0, later]]), 1e-150)
        rise = np.log(sizes[0] / sizes[1]) / np.log(table.omega[later] / first)
        yield ConsistentPlant(_variant(table, rise=rise.round().clip(0, 2)), *below_the_data(table))
    if table.period and last >= np.pi / table.period:
        return
    phrases = (
        f"nothing was measured above {last:.4g} rad/s",
        "Measure higher frequencies, or give the goal a band that ends there",
    )
    yield ConsistentPlant(
        _variant(table, slower=np.where(table.trend == 1, 0.5, 1) * table.looped), *phrases
    )
    if table.looped.all():
        yield ConsistentPlant(_variant(table, lag=np.pi), *phrases)


def _within_the_noise(table: Table, blur: Array) -> Iterator[ConsistentPlant]:
    """Yield the smoothed data, moved in four directions by what smoothing leaves of the noise."""
    assert isinstance(table.leaf, Measured)
    omega, values = table.leaf.omega, table.leaf.values
    weights = np.where(table.looped, omega[:, None, None] ** table.orders.max(), 1)
    rough, wide = (_fourth_differences(values * weights, stride) / weights for stride in (1, 2))
    noise, tied = (
        scipy.ndimage.median_filter(abs(part), (15, 1, 1), mode="reflect") / 7
        for part in (rough, wide)
    )
    # The window of a spectral estimate ties each bin to its neighbours, and hides some noise.
    noise = np.clip(tied, noise, 2 * noise) if _is_spectral(table.leaf) else noise
    if not (noise > _NEGLIGIBLE_NOISE * abs(values)).any():
        return
    change = 3 / 35 * rough  # Savitzky and Golay's parabola through five points
    head = (values * weights)[:_HEAD].reshape(_HEAD, -1)  # and a line, at the start
    line = polyvander(np.log(omega[:_HEAD] + omega[1]), 1)
    strays = (head - line @ np.linalg.lstsq(line, head)[0]).reshape(_HEAD, *values.shape[1:])
    change[:2] = (strays / weights[:_HEAD])[:2]
    change *= np.minimum(2 * noise / np.maximum(abs(change), 1e-300), 1)
    # Where many points share a peak, the highest of them errs on the safe side.
    margins = np.where(np.gradient(omega) > _DENSE * omega, _NOISE_MARGIN, _DENSE_MARGIN)
    steps = margins[:, None, None] * noise * np.exp(1j * np.angle(values))
    change += blur * (abs(blur) > noise)
    for turn in _TURNS:
        moves = interpolate(omega, turn * steps - change, table.omega)
        yield ConsistentPlant(
            _variant(table, values=table.values + moves),
            "the data are noisy near {peak:.4g} rad/s",
            "Average more there, or leave the goal a margin",
        )


def _blur(table: Table) -> tuple[Array, Array]:
    """Return what the window of a spectral estimate may have added: to its bends, and at the start.

    Hann's window adds a sixth of the second difference. That counts where it stands out of the
    noise, and is read from the power of the frequency at first bins that follow leaky ones.
    """
    leaf = table.leaf
    assert isinstance(leaf, Measured)
    omega, values, leaks = leaf.omega, leaf.values, np.any(leaf.left_out)
    near, wide = np.zeros((2, *values.shape), complex)
    if not _is_spectral(leaf):
        return near, wide
    powers = np.where(table.looped, table.orders.max(), 0)
    bins = np.maximum(omega / (omega[1] - omega[0]), 1)[:, None, None]
    regular = values * bins**powers
    noise = scipy.ndimage.median_filter(abs(_fourth_differences(regular, 1)), (31, 1, 1)) / 7
    if leaks or np.median(noise / abs(regular).clip(1e-300)) > _NEGLIGIBLE_NOISE / 3:
        near[2:-2] = np.diff(regular, 2, axis=0)[1:-1]
        wide[2:-2] = (regular[4:] - 2 * regular[2:-2] + regular[:-4]) / 4
    bends = np.where(abs(near) > 6 * noise, near, wide) / bins**powers
    return bends / 6, values * powers * (powers + 1) / bins**2 * leaks / 6


def _fourth_differences(values: Array, stride: int) -> Array:
    kernel = np.zeros(4 * stride + 1)
    kernel[::stride] = 1, -4, 6, -4, 1
    rough = scipy.ndimage.convolve1d(values, kernel, axis=0)
    rough[: 2 * stride] = rough[-2 * stride :] = 0
    return rough


def _is_spectral(leaf: Measured) -> bool:
    """Whether the frequencies are those of an FFT, so that a window may have blurred the data."""
    return bool(len(leaf.left_out)) or first_bin(leaf.omega) is not None


def _is_even(omega: Array) -> Array:
    """Return at which points the steps on both sides are equal."""
    steps = np.diff(omega)
    return np.pad(abs(np.diff(steps)) < 2e-3 * steps[1:], 1, "edge")


def _sharper_modes(table: Table, loop: TabulatedLoop) -> Iterator[ConsistentPlant]:
    """Yield each resonance that the points do not follow, as sharp as its flanks allow."""
    leaf = table.leaf
    assert isinstance(leaf, Measured)
    omega = leaf.omega
    if len(omega) < 2 * _FLANK:
        return
    power = np.where(table.looped, table.orders.max(), 0)
    regular = leaf.values * omega[:, None, None] ** power
    flat = (regular * table.looped).reshape(len(omega), -1)
    bends = np.pad(abs(np.diff(flat, 2, axis=0)), ((1, 1), (0, 0)))
    usual = scipy.ndimage.median_filter(bends, (31, 1), mode="reflect")
    prominence = bends / np.maximum(4 * usual + 0.01 * abs(flat), 1e-300)
    heights = (bends * (prominence > 1)).max(axis=1)
    at = np.flatnonzero((heights > 0) & (heights == scipy.ndimage.maximum_filter1d(heights, 5)))
    contour = loop.contour
    risks = scipy.ndimage.maximum_filter1d(np.nan_to_num(contour.risk), 5)
    risks = np.interp(omega[at], contour.omega[:-1], risks)
    for centre in at[np.argsort(-risks)][:_MAX_MODES]:
        near = np.arange(max(centre - _FLANK, 0), min(centre + _FLANK + 1, len(omega)))
        step = (omega[centre + 1] - omega[centre - 1]) / 2
        t = (omega[near] - omega[centre]) / step
        curve, least = (
            flat[near, prominence[centre].argmax()],
            omega[centre] / step * _LEAST_DAMPING,
        )
        found = _sharpest_pole(t, curve, least, _is_even(omega)[centre], _is_spectral(leaf))
        if found is None:
            continue
        pole, used = found
        nodes = pole.real + pole.imag * np.sinh(np.linspace(-6, 6, 81))
        nodes = nodes[abs(nodes) < 1.9]
        nodes = nodes[(nodes > t[0]) & (nodes < t[-1])]
        terms = [np.column_stack([polyvander(x, 2), 1 / (x - pole)]) for x in (t[used], nodes)]
        parts = np.linalg.lstsq(terms[0], regular[near[used]].reshape(used.sum(), -1))[0]
        nodes = omega[centre] + step * nodes
        values = (terms[1] @ parts).reshape(-1, *power.shape) / nodes[:, None, None] ** power
        before, after = (table.omega < nodes[0]), (table.omega > nodes[-1])
        yield ConsistentPlant(
            _variant(
                table,
                omega=np.concatenate([table.omega[before], nodes, table.omega[after]]),
                values=np.concatenate([table.values[before], values, table.values[after]]),
                doubt=0.0,
            ),
            f"the points are too coarse for the resonance near {omega[centre]:.4g} rad/s, which "
            "may be sharper than they show",
            "Measure more closely there; for a spectral estimate, raise nperseg",
            bears_on_stability=True,
        )


def _sharpest_pole(
    t: Array, curve: Array, least: float, is_even: bool, is_spectral: bool
) -> tuple[complex, Array] | None:
    """Return the least damped pole in t that fits the curve, and the points that it rests on.

    Below the half-width `least`, it is only as narrow as the points demand.
    """
    used, margin = np.ones(len(t), dtype=bool), 0.0
    poles, misfits = _misfits(t, curve)
    seen = poles[misfits.argmin()]
    is_blurred = is_even and misfits.min() > (0.01 if is_spectral else 0.05)
    widest = _UNBLURRED if is_blurred and is_spectral else _RESOLVED
    if seen.imag > max(widest, 1.3 * _BLURRED):
        return None
    if _misfits(t, curve.conj())[1].min() < misfits.min() / 2:  # the mode is an unstable one
        return None
    if is_blurred:  # the window flattens the top of a resonance, and leaves its flanks alone
        used = abs(t - seen.real) > 1.4
        if used.sum() < 7:
            return None
        if seen.imag > 1.3 * _BLURRED:
            pole = complex(seen.real, np.sqrt(seen.imag**2 - _BLURRED**2))
            return (pole, used) if misfits.min() < _EXPLAINED else None
        (poles, misfits), margin = _misfits(t[used], curve[used]), 0.05
    fitting = np.flatnonzero(misfits <= 1.3 * misfits.min() + margin)
    ranks = np.lexsort((misfits[fitting], abs(np.log(poles[fitting].imag / least))))
    pole = poles[fitting[ranks[0]]]
    return (pole, used) if misfits.min() < _EXPLAINED and pole.imag < widest else None


def _misfits(t: Array, curve: Array) -> tuple[Array, Array]:
    """Return stable poles, and the share that each leaves unexplained of what no parabola fits."""
    poles = np.add.outer(np.linspace(-1, 1, 101), 1j * np.geomspace(3e-3, 3, 70)).ravel()
    basis = np.linalg.qr(polyvander(t, 2))[0]
    rest = np.eye(len(t)) - basis @ basis.T
    shapes, curve = (1 / (t - poles[:, None])) @ rest, curve @ rest
    cosines = abs(shapes.conj() @ curve) / np.linalg.norm(shapes, axis=1) / np.linalg.norm(curve)
    return poles, np.sqrt(np.maximum(1 - np.nan_to_num(cosines) ** 2, 0))
