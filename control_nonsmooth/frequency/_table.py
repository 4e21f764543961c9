"""A frequency leaf's values at some frequencies, and what may lie between and beyond them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._typing import Array
from ..systems._peaks import Band
from ..systems._response import boundary_points
from ._ends import DEPARTURE, Approach, LowEnd, final_slopes, levelling
from ._leaves import Delay, FrequencyLeaf
from ._measured import Measured
from ._slopes import tangent_errors
from .measurement._points import interpolate
from .measurement._scatter import joint_radii

_BLIND = 0.45  # an error of this share of the gain leaves the phase unknown
_UNBOUNDED = 1e100


@dataclass(frozen=True, eq=False)
class Table:
    """A leaf at the rising frequencies `omega`, read on straight lines between them.

    Below the first it follows its Laurent series at 0, and above the last it falls to `limit`.
    `looped` marks the entries that lie in a feedback loop; only they bear on stability. With
    `proven`, the errors rest on the leaf's derivative bound and not on estimates.
    """

    leaf: FrequencyLeaf
    omega: Array
    values: Array
    period: float
    looped: Array
    proven: bool = False
    is_anchored: bool = False
    """Whether a loop that is known to be stable vouches for the turns below the first point."""

    @property
    def is_measured(self) -> bool:
        return isinstance(self.leaf, Measured)

    def extended(self, omega: Array) -> Table:
        """Return the table with more frequencies evaluated, if the leaf can be."""
        omega = omega[(omega > self.omega[0]) & (omega <= self.omega[-1])]
        after = np.searchsorted(self.omega, omega)
        gap = np.minimum(self.omega[after] - omega, omega - self.omega[after - 1])
        omega = np.unique(omega[gap > 1e-11 * omega])
        if self.is_measured or not len(omega):
            return self
        places = np.searchsorted(self.omega, omega)
        return replace(
            self,
            omega=np.insert(self.omega, places, omega),
            values=np.insert(self.values, places, sample(self.leaf, omega, self.period), axis=0),
        )

    def at(self, omega: Array, exact: bool = False) -> Array:
        """Return the response less `limit`; `exact` evaluates the leaf between the nodes."""
        values = interpolate(self.omega, self._regular, omega)
        if self.integrators:
            values /= self._weights(np.clip(omega, self.omega[0], self.omega[-1]))
        below, above = omega < self.omega[0], omega > self.omega[-1]
        if exact and not self.is_measured:
            inside = ~(below | above)
            values[inside] = sample(self.leaf, omega[inside], self.period)
        if below.any():
            ratio = (omega[below] / self.omega[0])[:, None, None]
            values[below] = self._approach.at(ratio) + self._bend * (1 - ratio**2)
            if not self.looped.all():
                values[below] += levelling(self.values[0] * ~self.looped, ratio)
        values -= self.limit
        if above.any():
            values[above] *= (self.omega[-1] / omega[above, None, None]) ** self._last_powers
        return values

    def in_closed_loop(self, omega: Array, exact: bool = False) -> Array:
        """Like `at`, but data with entries outside the loop stay at their first value below it.

        Such entries share poles with the others, and the closed loop is what is left when those
        cancel. Continued one by one they would not.
        """
        is_held = self.is_measured and not self.looped.all()
        return self.at(np.maximum(omega, self.omega[0]) if is_held else omega, exact)

    def slack(self, omega: Array) -> tuple[Array, Array]:
        """Return bounds on each entry's error from `at`, and on its size, around each frequency."""
        where = np.searchsorted(self.omega, omega)
        error, bound = self._slack[0][where], self._slack[1][where]
        if self.fall.any() and (above := omega > self.omega[-1]).any():
            # The factor allows for the width of the interval around each frequency.
            share = np.minimum(1.3 * self.omega[-1] / omega[above, None, None], 1) ** self.fall
            error[above], bound[above] = error[above] * share, bound[above] * share
        return error, bound

    @cached_property
    def fall(self) -> Array:
        """The power of 1 / omega, up to 2, at which each entry of a function has been falling."""
        sizes = abs(self.values - self.limit)
        before = sizes[self.omega <= self.omega[-1] / 10][-3:]
        if self.is_measured or self.period or not len(before):
            return np.zeros(self.limit.shape)
        ratio = before.min(axis=0) / np.maximum(sizes[-1], 1e-150)
        return np.floor(np.log10(np.clip(ratio, 1, 100)) + 0.02)

    @cached_property
    def trend(self) -> Array:
        """The same for data. It guides the goals, and stability does not rest on it."""
        return final_slopes(self.omega, self.values) if self.is_measured else self.fall

    @cached_property
    def limit(self) -> Array:
        """The real value at infinity of the entries that have settled on one, and else zero."""
        last = self.values[-1]
        if self.period or self.is_measured:  # flat data may as well end before its first pole
            return np.zeros(last.shape)
        recent = self.values[self.omega >= self.omega[-1] / 10]
        return np.where((abs(recent - last.real) <= 1e-3 * abs(last)).all(axis=0), last.real, 0)

    @cached_property
    def low_end(self) -> LowEnd:
        if self.is_measured and self.leaf.integrators == 0:
            return LowEnd(np.zeros(1), np.zeros(1, int))
        values = self.values * self.looped
        end = LowEnd.of(self.omega, values, self._radii * self.looped)
        if self.is_anchored and abs(values[0].imag).max() > abs(values[0].real).max():
            # Levelling off would lose the high gain that the known loop is taken to keep.
            return replace(end, powers=end.powers.clip(1))
        return end

    @property
    def orders(self) -> Array:
        """The order of the pole at 0 in each direction of the looped entries."""
        return self.low_end.orders

    @property
    def powers(self) -> Array:
        """The same with zeros at 0 as negative orders, where data show them clearly."""
        return self.low_end.powers if self.is_measured and self.low_end.has_settled else self.orders

    @property
    def is_adrift(self) -> bool:
        """Whether nothing tells the phase of data below their first point."""
        return self.is_measured and not (self.low_end.has_settled or self.is_anchored)

    @cached_property
    def integrators(self) -> int:
        return int(self.orders.sum())

    @cached_property
    def shares(self) -> Array:
        """The looped gain at each node, as a share of its peak; an integrator's rise is no peak."""
        gains = abs(self.values * self.looped).max(axis=(1, 2))
        knee = self.band[0] if self.band is not None else 0.0
        return gains / max(gains[self.omega >= knee].max(), 1e-300)

    @cached_property
    def determinant(self) -> Table:
        """The table of a square response's determinant, in a unit of its own."""
        values = np.linalg.det(self.values / np.median(abs(self.values).max(axis=(1, 2))))
        return replace(self, values=values[:, None, None], looped=np.ones((1, 1), bool))

    @cached_property
    def fits(self) -> dict[int, Any]:
        """For each order, the rational fit that has been made."""
        return {}

    @cached_property
    def band(self) -> Band | None:
        """Where the dynamics lie; None for a constant or a power of s."""
        omega, values = self.omega[self.omega > 0], self.values[self.omega > 0]
        relevant = self.looped if self.looped.any() else True
        entries = (values * relevant).reshape(len(omega), -1)
        entries = entries[:, (entries != 0).mean(axis=0) > 0.5]
        if not entries.size:
            return None
        steps = np.log(np.maximum(abs(entries), 1e-300)) + 1j * np.unwrap(np.angle(entries), axis=0)
        logs = np.log(omega / omega[0])[:, None]
        octave = min(np.searchsorted(omega, 2 * omega[0]), len(omega) - 1)
        power = np.round((steps[octave] - steps[0]).real / logs[octave])
        departure = abs(steps - steps[0] - power * logs).max(axis=1)
        if not (departure > DEPARTURE).any():
            return (omega[0], omega[-1]) if self.is_measured else None
        knee = int((departure > DEPARTURE).argmax())
        gains = abs((values - self.limit) * relevant).max(axis=(1, 2))[knee:]
        turns = abs(steps.imag - steps[0].imag).max(axis=1)[knee:]
        alive = (gains >= 0.01 * gains.max()) & (np.maximum.accumulate(turns) < 4 * np.pi)
        return omega[knee], omega[knee:][alive].max(initial=omega[knee])

    def _weights(self, omega: Array) -> Array:
        return np.where(self.looped, omega[:, None, None] ** self.orders.max(), 1)

    @cached_property
    def _regular(self) -> Array:
        """The values times the power of the frequency that cancels their pole at 0.

        A chord of 1 / s errs by a share of a huge gain, which would swamp the other directions.
        """
        return self.values * self._weights(self.omega)

    @cached_property
    def _last_powers(self) -> Array:
        return np.maximum(self.trend, self.looped if self.is_measured else 1)

    @cached_property
    def _bend(self) -> Array | float:
        """What the real part of flat data gains from the first point down to 0."""
        first = slice(self.low_end.count)
        if not (self.is_measured and first.stop and self.looped.all()) or self.integrators:
            return 0.0
        parts = self.values[first].real.reshape(first.stop, -1)
        rise = -np.polyfit((self.omega[first] / self.omega[0]) ** 2, parts, 1)[0]
        most = abs(parts[0]) / 2 * (self.low_end.slopes.min() > -0.5)
        return np.clip(rise, -most, most).reshape(self.values.shape[1:])

    @cached_property
    def _approach(self) -> Approach:
        return Approach(self.values[0] * self.looped, self.powers)

    @cached_property
    def _slack(self) -> tuple[Array, Array]:
        """Errors and sizes: below the first node, in each interval, and above the last node."""
        values = self.values - self.limit
        sizes = abs(values)
        ends = np.maximum(sizes[1:], sizes[:-1])
        widths = np.diff(self.omega)[:, None, None]
        if isinstance(self.leaf, Delay):
            error, bound = np.minimum((self.leaf.time * widths) ** 2 / 8, 2), np.ones(ends.shape)
        elif self.proven and self.leaf.derivative_bound is not None:
            error = self._given_slopes() * widths / 2 * (1 + self.orders.any())
            bound = (sizes[1:] + sizes[:-1]) / 2 + error
        else:
            error = interpolation_error(self.omega, self._regular) / self._weights(self.omega[:-1])
            bound = ends + np.minimum(error, interpolation_error(self.omega, sizes))
            if self.leaf.derivative is not None:
                powers = self.looped * self.orders.max()
                bend, rise = tangent_errors(self.leaf, self.omega, self.period, powers, self.limit)
                error, bound = np.maximum(error, bend), np.maximum(bound, ends + rise)
            blind = error > _BLIND * ends
            blind |= (abs(np.diff(values, axis=0)) > 1.2 * ends) & (error > 0.2 * _BLIND * ends)
            blind[1:-1] |= blind[2:] & blind[:-2]
            # Where noise explains the bends, the radii say all that there is to say.
            radii = np.maximum(self._radii[1:], self._radii[:-1])
            is_noise = error < radii
            bound = np.maximum(bound, _resonance_heights(values) * ~is_noise)
            error = np.where(blind | (bound > 2 * ends), 2 * bound, error)
            error = np.where(is_noise, radii, error)
            bound = np.where(is_noise, np.hypot(ends, radii / 2), bound)
        tail = sizes[self.omega >= self.omega[-1] / 1.2].max(axis=0, keepdims=True)
        first = self.values[:1]
        # The real part is even in frequency, so it errs by about the square of the phase.
        low = first.imag**2 / np.maximum(abs(first), 1e-300) * (not self.orders.any())
        most = np.full(low.shape, _UNBOUNDED) * (first != 0)
        if self.is_adrift:  # only a small loop gain can settle the count there
            most = most if self.integrators else 2 * abs(first)
            low = 2 * most
        elif self.is_measured:
            low = low * (self.powers.min() >= 0) + self._radii[:1]
        elif (vanishing := np.flatnonzero(self.low_end.slopes < -0.5)).size:  # a zero at 0
            sigma = np.linalg.svd(first[0] * self.looped, compute_uv=False)
            low = low + 2 * sigma[vanishing[0]] * self.looped
        return np.concatenate([low, error, 2 * tail]), np.concatenate([most, bound, tail])

    @cached_property
    def _radii(self) -> Array:
        """The error radius of data at each node. That of their determinant is not known."""
        if not isinstance(self.leaf, Measured) or self.leaf.error[0].shape != self.looped.shape:
            return np.zeros(self.values.shape)
        radii = joint_radii(self.leaf.values, self.leaf.error)
        return interpolate(self.leaf.omega, radii, self.omega)

    def _given_slopes(self) -> Array:
        omega = self.omega
        slopes = self.leaf.slope_bounds(omega[:-1], omega[1:])
        change = abs(np.diff(self.values, axis=0)).max(axis=(1, 2))
        rounding = 1e-9 * abs(self.values[1:]).max(axis=(1, 2))
        if len(wrong := np.flatnonzero(~(slopes * np.diff(omega) >= change - rounding))):
            k = wrong[0]
            raise ValueError(
                f"derivative_bound is {slopes[k]:.4g} between {omega[k]:.6g} and "
                f"{omega[k + 1]:.6g} rad/s, but the response has a slope of "
                f"{change[k] / (omega[k + 1] - omega[k]):.4g} there; raise it"
            )
        return np.minimum(slopes, _UNBOUNDED)[:, None, None] * np.ones(self.values.shape[1:])


def sample(leaf: FrequencyLeaf, omega: Array, period: float) -> Array:
    """Return a leaf's response at frequencies in rad/s, or refuse one that is not finite."""
    values = leaf.evaluate(boundary_points(omega, period))
    if (bad := ~np.isfinite(values).all(axis=(1, 2))).any():
        raise ValueError(
            f"the analytic plant is NaN or infinite at {omega[bad][0]:.6g} rad/s. If its formula "
            "overflows there, write it with decaying exponentials. If it has an undamped pole "
            "there, move that into a rational factor: cn.analytic(rest) * ct.tf(...)."
        )
    return values


def interpolation_error(omega: Array, values: Array) -> Array:
    """Return twice the likely distance of a curve from its chord, in each interval."""
    widths = np.diff(omega)[:, None, None]
    changes = np.diff(values, axis=0)
    bends = abs(np.diff(changes / widths, axis=0)) / (widths[1:] + widths[:-1])
    bends = np.sqrt(np.concatenate([bends[:1], bends, bends[-1:]]))
    # Between two close points noise would pass for an enormous curvature.
    return np.minimum(bends[1:] * bends[:-1] * widths**2, largest_nearby(abs(changes))) / 2


def largest_nearby(values: Array) -> Array:
    """Return the largest of each row and its two neighbours."""
    largest = values.copy()
    largest[1:] = np.maximum(largest[1:], values[:-1])
    largest[:-1] = np.maximum(largest[:-1], values[1:])
    return largest


def _resonance_heights(values: Array) -> Array:
    """Return the height of a resonance that falls between two points, and zero where none does.

    Its flanks rise towards the gap with steady phases, and across the gap the phase flips.
    Near it the inverse of the response runs on a straight line.
    """
    heights = np.zeros((len(values) - 1, *values.shape[1:]))
    before, left, right, after = values[:-3], values[1:-2], values[2:-1], values[3:]
    flanks = (abs(left) > 1.2 * abs(before)) & (abs(right) > 1.2 * abs(after))
    steady = (abs(np.angle(left * before.conj())) < 0.7) & (
        abs(np.angle(after * right.conj())) < 0.7
    )
    turn = np.angle(left * right.conj())
    height = abs(left - right) / np.maximum(abs(np.sin(turn)), 1e-6)
    heights[1:-1] = np.where(flanks & steady & (abs(turn) > np.pi / 2), 1.5 * height, 0)
    return heights
