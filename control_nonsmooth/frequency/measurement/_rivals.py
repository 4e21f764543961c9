"""Other plants that the same data allow. A verdict that one of them overturns gets a warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import scipy.ndimage
from numpy.polynomial.polynomial import polyvander

from ..._typing import Array
from .._measured import Measured
from .._table import Table
from .._tabulated_loop import TabulatedLoop

_TURNS = 1j ** np.arange(4)
_NEGLIGIBLE_NOISE = 3e-3
_NOISE_MARGIN = 1.5  # standard deviations of one point, around the smoothed data
_MAX_MODES = 4
_FLANK = 6  # points on each side of a mode
_RESOLVED = 0.6  # half-width of a mode, in steps, that the points follow
_BLURRED = 0.9  # the most that a spectral window makes of a narrower one
_LEAST_DAMPING = 1e-3  # that is suspected without evidence


@dataclass(frozen=True)
class Rival:
    """A table in place of the data's own, what is unknown, and how to find it out."""

    table: Table
    unknown: str
    mend: str
    bears_on_stability: bool = False


@dataclass(frozen=True, eq=False)
class Continued(Table):
    """Data that go on otherwise beyond their ends."""

    held_below: float = 0.0
    rise: Array | float = 0.0
    """The power of 1 / omega by which the response exceeds the table's below the first point."""
    slower: Array | float = 0.0
    """The same, of omega, above the last point. There it is also multiplied by `turn`."""
    turn: complex = 1.0

    def in_closed_loop(self, omega: Array, exact: bool = False) -> Array:
        values = super().in_closed_loop(np.maximum(omega, self.held_below))
        at = np.clip(omega, 1e-6 * self.omega[0], 1e6 * self.omega[-1])[:, None, None]
        if self.omega[0]:
            values = values * np.maximum(self.omega[0] / at, 1) ** self.rise
        beyond = self.turn * (at / self.omega[-1]) ** self.slower
        return np.where(at > self.omega[-1], values * beyond, values)


def rivals(table: Table, loop: TabulatedLoop) -> Iterator[Rival]:
    yield from _beyond_the_ends(table)
    if table.looped.any():
        yield from _sharper_modes(table, loop)
    yield from _within_the_noise(table)


def levelled_off(table: Table) -> Table:
    """Return the table with its integrators as the fastest slow poles that could pass for them."""
    return _variant(table, held_below=table.low_end.reach * table.omega[0])


def below_the_data(table: Table) -> tuple[str, str]:
    """Return a `Rival`'s two phrases."""
    return (
        f"nothing was measured from 0 to {table.omega[0]:.4g} rad/s",
        "Measure lower frequencies, or give the goal a band that begins there",
    )


def _variant(table: Table, **changes: Any) -> Table:
    own = {field.name: getattr(table, field.name) for field in fields(Table)}
    variant = Continued(**own | changes)
    vars(variant).update(low_end=table.low_end, trend=table.trend)
    return variant


def _beyond_the_ends(table: Table) -> Iterator[Rival]:
    first, last = table.omega[[0, -1]]
    if table.integrators:
        yield Rival(levelled_off(table), *below_the_data(table))
    elif first and not table.looped.any():
        later = min(np.searchsorted(table.omega, 2 * first), len(table.omega) - 1)
        sizes = np.maximum(abs(table.values[[0, later]]), 1e-150)
        rise = np.log(sizes[0] / sizes[1]) / np.log(table.omega[later] / first)
        yield Rival(_variant(table, rise=rise.round().clip(0, 2)), *below_the_data(table))
    if table.period and last >= np.pi / table.period:
        return
    phrases = (
        f"nothing was measured above {last:.4g} rad/s",
        "Measure higher frequencies, or give the goal a band that ends there",
    )
    yield Rival(_variant(table, slower=1.0 * table.looped), *phrases)
    for turn in _TURNS[1:] if table.looped.all() else ():
        yield Rival(_variant(table, turn=turn), *phrases)


def _within_the_noise(table: Table) -> Iterator[Rival]:
    """Yield the smoothed data, moved in four directions by what smoothing leaves of the noise."""
    omega, values = table.omega, table.values
    # The window of a spectral estimate ties each bin to its neighbours.
    stride = 2 if _is_even(omega)[len(omega) // 2] else 1
    if len(omega) < 12 * stride:
        return
    weights = np.where(table.looped, omega[:, None, None] ** table.orders.max(), 1)
    kernel = np.zeros(4 * stride + 1)
    kernel[::stride] = 1, -4, 6, -4, 1
    rough = scipy.ndimage.convolve1d(values * weights, kernel, axis=0) / weights
    rough[: 2 * stride] = rough[-2 * stride :] = 0
    noise = scipy.ndimage.median_filter(abs(rough), (15, 1, 1), mode="reflect") / 7
    if not (noise > _NEGLIGIBLE_NOISE * abs(values)).any():
        return
    change = 3 / 35 * rough  # Savitzky and Golay's parabola through five points
    smooth = values - change * np.minimum(2 * noise / np.maximum(abs(change), 1e-300), 1)
    steps = _NOISE_MARGIN * noise * np.exp(1j * np.angle(smooth))
    for turn in _TURNS:
        yield Rival(
            _variant(table, values=smooth + turn * steps),
            "the data are noisy near {peak:.4g} rad/s",
            "Average more there, or leave the goal a margin",
        )


def _is_even(omega: Array) -> Array:
    """Return at which points the steps on both sides are equal."""
    steps = np.diff(omega)
    return np.pad(abs(np.diff(steps)) < 2e-3 * steps[1:], 1, "edge")


def _sharper_modes(table: Table, loop: TabulatedLoop) -> Iterator[Rival]:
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
        found = _sharpest_pole(t, curve, least, _is_even(omega)[centre])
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
        yield Rival(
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
    t: Array, curve: Array, least: float, is_even: bool
) -> tuple[complex, Array] | None:
    """Return the least damped pole in t that fits the curve, and the points that it rests on."""
    used = np.ones(len(t), dtype=bool)
    poles, misfits = _misfits(t, curve)
    margin = 0.0
    if poles[misfits.argmin()].imag > _BLURRED:
        return None
    if is_even and misfits.min() > 0.05:
        # A spectral estimate flattens the top of a resonance, and leaves its flanks alone.
        used, margin = abs(t - poles[misfits.argmin()].real) > 1.4, 0.05
        if used.sum() < 7:
            return None
        poles, misfits = _misfits(t[used], curve[used])
    fitting = np.flatnonzero(misfits <= 1.3 * misfits.min() + margin)
    pole = poles[
        fitting[np.lexsort((misfits[fitting], abs(np.log(poles[fitting].imag / least))))[0]]
    ]
    return (pole, used) if misfits.min() < 0.6 and pole.imag < _RESOLVED else None


def _misfits(t: Array, curve: Array) -> tuple[Array, Array]:
    """Return stable poles, and the share that each leaves unexplained of what no parabola fits."""
    poles = np.add.outer(np.linspace(-1, 1, 101), 1j * np.geomspace(3e-3, 3, 70)).ravel()
    basis = np.linalg.qr(polyvander(t, 2))[0]
    rest = np.eye(len(t)) - basis @ basis.T
    shapes, curve = (1 / (t - poles[:, None])) @ rest, curve @ rest
    cosines = abs(shapes.conj() @ curve) / np.linalg.norm(shapes, axis=1) / np.linalg.norm(curve)
    return poles, np.sqrt(np.maximum(1 - np.nan_to_num(cosines) ** 2, 0))
