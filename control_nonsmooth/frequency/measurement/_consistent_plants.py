"""Other plants that the same data allow. A verdict that one of them overturns gets a warning."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from ..._arrays import block_diagonal
from ..._typing import Array
from .._ends import Approach
from .._measured import Measured
from .._table import Table
from .._tabulated_loop import TabulatedLoop
from ._points import interpolate
from ._scatter import FEWEST, scatter, strays

TURNS = 1j ** np.arange(4)
_NEGLIGIBLE = 5e-3  # a radius, as a share of the response
# Shares of the radius that smoothing leaves of the noise; less where many points share a peak.
_LEFT, _LEFT_IF_DENSE = 0.7, 0.3
_DENSE = 0.02  # a step, as a share of its frequency


@dataclass(frozen=True)
class ConsistentPlant:
    """A table in place of the data's own, what is unknown, and how to find it out."""

    table: Table
    unknown: str
    advice: str
    bears_on_stability: bool = False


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
        return Approach(self.values[0] * self.looped, self.powers, self.slow_pole)

    def in_closed_loop(self, omega: Array, exact: bool = False) -> Array:
        values = super().in_closed_loop(np.maximum(omega, self.held_below))
        at = np.clip(omega, 1e-6 * self.omega[0], 1e6 * self.omega[-1])[:, None, None]
        if self.omega[0]:
            values = values * np.maximum(self.omega[0] / at, 1) ** self.rise
        ratio = at / self.omega[-1]
        beyond = np.exp(-1j * self.lag * (ratio - 1)) * ratio**self.slower
        return np.where(at > self.omega[-1], values * beyond, values)


def consistent_plants(table: Table) -> Iterator[ConsistentPlant]:
    assert isinstance(table.leaf, Measured)
    yield from _beyond_the_ends(table)
    if table.looped.any():
        yield from _sharper_modes(table, table.leaf)
    yield from _within_the_radii(table, table.leaf)


def at_the_radii(table: Table) -> list[Table]:
    """Return the data, moved by their whole radii in each of the `TURNS`."""
    leaf = table.leaf
    assert isinstance(leaf, Measured)
    steps = interpolate(leaf.omega, leaf.error, table.omega) * np.exp(1j * np.angle(table.values))
    return [_variant(table, values=table.values + turn * steps) for turn in TURNS]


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


def _within_the_radii(table: Table, leaf: Measured) -> Iterator[ConsistentPlant]:
    """Yield the smoothed data, moved in four directions by what smoothing leaves of the radii."""
    omega, values, radii = leaf.omega, leaf.values, leaf.error
    if not (radii > _NEGLIGIBLE * abs(values)).any():
        return
    noise, change = np.minimum(scatter(omega, values), radii), np.zeros(values.shape)
    if len(omega) >= FEWEST:
        weights = np.where(table.looped, omega[:, None, None] ** table.orders.max(), 1)
        change = strays(omega, values * weights) / weights
        change *= np.minimum(noise / np.maximum(abs(change), 1e-300), 1)
    left = np.where(np.gradient(omega) > _DENSE * omega, _LEFT, _LEFT_IF_DENSE)[:, None, None]
    # What exceeds the scatter, by more than that can be misjudged, is bias and does not average.
    steps = np.maximum(left * radii, radii - 1.5 * noise) * np.exp(1j * np.angle(values))
    for turn in TURNS:
        moves = interpolate(omega, turn * steps - change, table.omega)
        yield ConsistentPlant(
            _variant(table, values=table.values + moves),
            "the data are noisy near {peak:.4g} rad/s",
            "Average more there, raise nperseg if a window blurs them, or leave the goal a margin",
        )


def _sharper_modes(table: Table, leaf: Measured) -> Iterator[ConsistentPlant]:
    """Yield each resonance that the points do not follow, as sharp as its flanks allow."""
    for mode in leaf.resonances:
        if (sharpest := mode.sharpest()) is None or not len(sharpest[0]):
            continue
        nodes, values = sharpest
        before, after = (table.omega < nodes[0]), (table.omega > nodes[-1])
        yield ConsistentPlant(
            _variant(
                table,
                omega=np.concatenate([table.omega[before], nodes, table.omega[after]]),
                values=np.concatenate([table.values[before], values, table.values[after]]),
            ),
            f"the points are too coarse for the resonance near {mode.omega:.4g} rad/s, which "
            "may be sharper than they show",
            "Measure more closely there; for a spectral estimate, raise nperseg",
            bears_on_stability=True,
        )
