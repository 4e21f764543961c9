"""Read from the first and the last points of a response how it goes on beyond them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from .measurement._scatter import relative_radii

DEPARTURE = 0.3
"""From the low-frequency asymptote, in radians or nepers."""
_SURE_SLOPE = 0.12
_RADIUS = 2.7  # in standard deviations of the gain
_WIDEST = 3.0  # times the first frequency: how far up the low end is read


@dataclass(frozen=True)
class LowEnd:
    """How a response begins.

    Attributes
    ----------
    slopes, powers : arrays
        For each singular value, the power of 1 / omega that it follows, and the whole number that
        suits its phase too: the order of its pole at 0, or minus that of its zero.
    count : int
        How many points they were read from.
    scatter : float
        The standard error of the slopes.
    offset, rate : float
        How far the phase of the largest entry is from its asymptote, and how much it moves in
        the first octave.
    leads : bool
        Whether that phase is ahead of its asymptote.
    slow_pole : float
        The pole, as a share of the first frequency, that would explain the phase's course.
    """

    slopes: Array
    powers: Array
    count: int = 0
    scatter: float = 0.0
    offset: float = 0.0
    rate: float = 0.0
    leads: bool = False
    slow_pole: float = 0.0

    @classmethod
    def of(cls, omega: Array, values: Array, radii: Array) -> LowEnd:
        if omega[0] == 0 or not values[0].any():
            return cls(np.zeros(1), np.zeros(1, int))
        live = np.ix_(np.arange(len(omega)), values[0].any(axis=1), values[0].any(axis=0))
        values, head = values[live], slice(np.searchsorted(omega, _WIDEST * omega[0]) + 3)
        count, scatter = _sure_count(omega, relative_radii(values[head], radii[live][head]))
        first = slice(count)
        slopes = falling_slopes(omega[first], values[first])
        if slopes.max() > 2.5 and len(omega) > count + 2:  # perhaps the flank of a resonance
            later = slice(count, max(int(np.searchsorted(omega, 2 * omega[count])), count + 3))
            slopes = np.minimum(slopes, max(falling_slopes(omega[later], values[later]).max(), 2))
        orders, slow = np.round(slopes).astype(int), 0.0
        if (len(slopes),) * 2 == values.shape[1:]:
            # Between two whole slopes, the phase tells an odd order from an even one.
            determinant = np.linalg.det(values[first])
            total, *phase = _asymptote(omega[first], determinant, slopes.sum(), scatter)
            slow = _slow_pole(*phase)
            if change := np.sign(total - orders.sum()):
                orders[(change * (slopes - orders)).argmax()] += change
        entries = values[first].reshape(count, -1)
        curve = entries[:, abs(entries[0]).argmax()]
        offset = rate = 0.0
        if curve.all():
            slope = slopes if entries.shape[1] == 1 else falling_slopes(omega[first], curve)
            order, offset, rate = _asymptote(omega[first], curve, slope[0], scatter)
            slow = max(slow, _slow_pole(offset, rate))
            # A flat gain whose phase leaves the asymptote towards 0 has more dynamics further down.
            if order == 0 and abs(offset) > DEPARTURE and rate / offset < -0.2:
                rate = np.inf
        return cls(slopes, orders, count, scatter, abs(offset), abs(rate), offset > 0, slow)

    @property
    def orders(self) -> Array:
        return np.maximum(self.powers, 0)

    @property
    def has_settled(self) -> bool:
        """Whether the phase leaves no doubt about the sign of the asymptote."""
        return self.offset <= 1.1 and self.rate <= 0.8

    @property
    def is_flat(self) -> bool:
        """Whether it has come so near its static gain that the sign of that is plain."""
        return self.offset < 2 * DEPARTURE and abs(self.slopes).max() < 0.5

    @property
    def reach(self) -> float:
        """The share of the first frequency below which an integrator may be a slow pole."""
        # A slow lag takes from the slope and leads in phase; a soft spring adds to the slope.
        excess = (self.slopes - self.orders)[self.orders > 0]
        deviation = np.where(self.orders[self.orders > 0] > 1, abs(excess), -excess).max(initial=0)
        by_phase = self.offset / max(self.orders.max(), 1) if self.leads else self.offset / 3
        return min(max(by_phase, np.sqrt(deviation + self.scatter)), 1.0)


class Approach:
    """How a response goes from its `first` value to 0, where it has poles of these `orders`.

    Negative ones are zeros. Where they differ, the steepest directions are eliminated and the rest
    goes on by itself. So the determinant has the sum of the orders, however noise has turned the
    directions. With `slow`, one pole in each lies at that share of the first frequency instead.
    """

    def __init__(self, first: Array, orders: Array, slow: float = 0.0) -> None:
        self._order = int(max(orders, default=0))
        self._slow = slow if self._order > 0 else 0.0
        self._leading = first * 1j**self._order
        self._rest: Approach | None = None
        rank = np.count_nonzero(orders == self._order)
        if orders.any() and rank < min(first.shape):
            self._U, _, self._Vt = np.linalg.svd(self._leading.real)
            turned = self._U.T @ first @ self._Vt.T
            pivot = turned[:rank, :rank]
            self._leading, inverse = pivot * 1j**self._order, np.linalg.pinv(pivot)
            self._left, self._right = turned[:, :rank] @ inverse, inverse @ turned[:rank]
            rest = (turned - self._left @ turned[:rank])[rank:, rank:]
            self._rest = Approach(rest, orders[orders < self._order], slow)

    def at(self, ratio: Array) -> Array:
        """Return the response at shares of the first frequency, of shape (count, 1, 1)."""
        values = levelling(self._leading, ratio) * (ratio**-self._order / 1j**self._order)
        if self._slow:
            values *= (1 - 1j * self._slow) / (1 - 1j * self._slow / ratio)
        if self._rest is None:
            return values
        rank = len(self._leading)
        values = levelling(self._left, ratio) @ values @ levelling(self._right, ratio)
        values[:, rank:, rank:] += self._rest.at(ratio)
        return self._U @ values @ self._Vt


def levelling(first: Array, ratio: Array) -> Array:
    """Continue a value towards 0, where the real part is even and the imaginary one is odd."""
    return first.real + 1j * first.imag * ratio


def falling_slopes(omega: Array, values: Array) -> Array:
    """Return the power of 1 / omega that each singular value follows."""
    logs = _log_gains(values)
    return -np.polyfit(np.log(omega / omega[0]), logs, 1)[0] if logs.size else np.zeros(1)


def final_slopes(omega: Array, values: Array) -> Array:
    """Return the whole power of 1 / omega, up to 3, at which each entry of data falls at last."""
    tops = omega[-1] / np.array([2.5, 1])
    ends = np.maximum(np.searchsorted(omega, tops, "right"), 1 + (omega[0] == 0))
    parts = [
        slice(min(np.searchsorted(omega, top / 1.25), end - 1), end)
        for top, end in zip(tops, ends, strict=True)
    ]
    before, last = (np.maximum(np.median(abs(values[part]), axis=0), 1e-150) for part in parts)
    span = np.log(np.median(omega[parts[1]]) / np.median(omega[parts[0]]))
    return np.clip(np.floor(np.log(before / last) / max(span, 0.1) + 0.3), 0, 3)


def _log_gains(values: Array) -> Array:
    sigma = abs(values)[:, None] if values.ndim == 1 else np.linalg.svd(values, compute_uv=False)
    return np.log(sigma[:, (sigma > 1e-12 * sigma[:, :1]).all(axis=0)])


def _sure_count(omega: Array, shares: Array) -> tuple[int, float]:
    """Return how many points fix the slopes, an octave unless noise asks more, and how well."""
    count = max(int(np.searchsorted(omega, 2 * omega[0])), 3)
    while True:
        noise = np.median(shares[:count]) / _RADIUS
        scatter = noise / (np.log(omega[:count]).std() * np.sqrt(count))
        if scatter <= _SURE_SLOPE or count >= len(omega) or omega[count] > _WIDEST * omega[0]:
            return count, float(scatter)
        count = min(count + 1 + count // 4, len(omega))


def _slow_pole(offset: float, rate: float) -> float:
    """Part the lead of a slow pole, which fades with frequency, from a lag, which grows."""
    return float(np.tan(np.clip(max(offset, (offset - rate) / 1.5), 0, 1.1)))


def _asymptote(
    omega: Array, curve: Array, slope: float, scatter: float
) -> tuple[int, float, float]:
    """Return the order that suits slope and phase best, and the phase's offset and rate."""
    rate, phase = np.polyfit(omega / omega[0] - 1, np.unwrap(np.angle(curve)), 1)
    orders = np.floor(slope) + np.arange(2)
    offsets = (phase + (orders + 1) * np.pi / 2) % np.pi - np.pi / 2
    best = np.hypot((orders - slope) / (1 + 2 * scatter), offsets / (np.pi / 2)).argmin()
    return int(orders[best]), float(offsets[best]), float(rate)
