"""Channels that are weighted, shifted or inverted, so that `PeakGain` measures many goals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np

from .._typing import Array
from ..delays._loop import DelayLoop
from ..delays._proof import Curve
from ..systems._loop import Loop, StateLoop
from ..systems._norm import level_crossings
from ..systems._peaks import Sweep, merge_frequencies, restrict, sweep
from ..systems._realization import Realization
from ..systems._response import balanced
from ..systems._singular import adjoint, largest_gains, triplets
from ._channel import Channel
from ._delayed import gaps_around, weighted_system
from ._filters import in_series, on_each
from ._weights import ONE, Constant, Factored, Weight

_BEYOND_GRID = 30.0  # this far past the grid a gain is within about 1e-6 of its limit
_BESIDE_POLE = 1e-6  # relative distance at which an undamped pole of a weight is sampled
_PROBES = 10.0 ** -np.arange(6)
_MAX_AMPLIFICATION = 2e5  # of rounding errors, by a probe's approach to a pole
_SUBDIVISIONS = 8
_LEVEL_MARGIN = 1e-7
_MAX_LEVELS = 6
_SMALL, _STIFF = 30, 1e3  # states, and the ratio of the fastest pole to the slowest
_ROUNDING = 1e-11  # of the usual response; a modal sum beside three integrators has 1e-12
_NOISE = 1e-3  # of a goal's bound
_VANISHED = 1e-12  # a smallest singular value this far below its bound counts as zero


@dataclass(frozen=True)
class WeightedChannel(Channel):
    """``after @ (T + shift * I) @ before``.

    Where a weight is infinite the product may still have a limit, so the channel is evaluated
    just beside such frequencies, and verification checks that the limit exists.
    """

    after: Weight = ONE
    before: Weight = ONE
    shift: float | Array = 0.0
    """A matrix stands for ``shift * I``."""
    is_solved: bool = False
    """Whether a state-space response comes from an LU solve, which keeps a stiff loop's digits."""

    def response(self, omega: Array) -> Array:
        omega = self.regular(omega)
        return self._weighted(omega, self.unweighted(omega))

    def unweighted(self, omega: Array) -> Array:
        if isinstance(loop := self.loop, StateLoop) and (self.is_solved or self._is_noisy):
            return self._shifted(loop.solved_response(omega, self.outputs, self.inputs))
        return self._shifted(self.loop.response(omega, self.outputs, self.inputs))

    def weighted(self, omega: Array, response: Array) -> Array:
        return self._weighted(omega, self._shifted(response))

    def precise(self, omega: Array) -> Array:
        return omega[self._noise(omega) < _NOISE**2] if self._is_noisy else omega

    def grid(self) -> Array:
        return self._grid

    def gains(self, omega: Array) -> Array:
        return largest_gains(self.response(omega))

    def triplets(self, omega: Array) -> tuple[Array, Array, Array]:
        return triplets(self.response(omega))

    def left(self, omega: Array) -> Array:
        omega = self.regular(omega)
        return _product(self.after.response(omega), super().left(omega))

    def right(self, omega: Array) -> Array:
        omega = self.regular(omega)
        weight = self.before.response(omega)
        right = super().right(omega)
        return right * weight if self.before.shape == (1, 1) else right @ weight

    def verified_peaks(self) -> Sweep:
        """Sweep densely, then look between the frequencies where the gain crosses its peak."""
        if not self.is_solved and _stiffness(self.loop) > _STIFF:
            return replace(self, is_solved=True).verified_peaks()
        if (omega := self.unbounded_at()) is not None:
            return Sweep(self._grid, self.gains(self._grid), np.array([omega]), np.array([np.inf]))
        if self.loop.stable:  # proofs and brackets presume that
            if isinstance(self.loop, DelayLoop):
                return self.loop.proved_peaks(self.gains, self._grid, self._curve(self.loop))
            if not self.loop.is_continuum:
                return self._bracketed_peaks()
        found = sweep(self.gains, subdivided(self._grid), 1e-12)
        for _ in range(_MAX_LEVELS):
            level = found.highest * (1 + _LEVEL_MARGIN)
            crossings = self._crossings(level, found.peaks[found.peak_gains.argmax()])
            crossings = crossings[(crossings > found.grid[0]) & (crossings < found.grid[-1])]
            suspects = np.concatenate([crossings, (crossings[1:] + crossings[:-1]) / 2])
            if not len(suspects) or self.gains(suspects).max() <= level:
                break
            found = sweep(self.gains, merge_frequencies(found.grid, suspects), 1e-12)
        return found

    def unbounded_at(self) -> float | None:
        """Return a frequency where the loop fails to cancel a weight's pole, if there is one."""
        if len(self._singular) and not self.is_solved and _is_small(self.loop):
            return replace(self, is_solved=True).unbounded_at()
        for omega in self._singular:
            probes = self._approach(omega)
            sizes = np.ones(len(probes))
            for weight in self.after, self.before:
                sizes = sizes * largest_gains(weight.response(probes))
            if not sizes[1] > 1.5 * sizes[0]:
                continue
            probes = probes[: max(2, np.count_nonzero(sizes <= _MAX_AMPLIFICATION * sizes[0]))]
            gains = largest_gains(self._weighted(probes, self.unweighted(probes)))
            # Where the loop cancels the pole, the weight still magnifies the rounding errors.
            usual = np.nanmedian(largest_gains(self.unweighted(self.regular(self._grid))))
            noise = _ROUNDING * sizes[len(probes) - 1] * max(usual, np.abs(self.shift).max())
            if gains[-1] > max(5 * gains[0], 1e-3 * self.gains(self._grid).min(), noise):
                return float(omega)
        return None

    def _approach(self, pole: float) -> Array:
        """Return frequencies that come ten times closer to a pole of a weight, one by one."""
        beside = self.regular(np.array([pole]))
        probes = _PROBES
        if not self.loop.is_continuum and pole in (0, np.inf):
            probes = np.array([10.0, 1.0])  # the response is not known any closer
        return beside / probes if pole == np.inf else pole + (beside - pole) * probes

    def _bracketed_peaks(self) -> Sweep:
        found = self.loop.verified_curve(self.gains, self.band, self._grid)
        if self.loop.measured is not None or not (len(self.after.grid) or len(self.before.grid)):
            return found
        # The loop's own grid knows nothing of a weight's resonances and corners.
        own = sweep(self.gains, self._grid, 1e-9)
        return max(found, own, key=lambda peaks: peaks.highest)

    def _shifted(self, response: Array) -> Array:
        if isinstance(self.shift, np.ndarray):
            return response + self.shift
        return response + self.shift * np.eye(*response.shape[-2:]) if self.shift else response

    def _weighted(self, omega: Array, response: Array) -> Array:
        response = _product(self.after.response(omega), response)
        if self.before is ONE:
            return response
        weight = self.before.response(omega)
        return response * weight if self.before.shape == (1, 1) else response @ weight

    def _crossings(self, level: float, peak: float) -> Array:
        """Return the frequencies where the gain may equal `level`, if a model can tell."""
        system = self.realization()
        return np.zeros(0) if system is None else level_crossings(system, level)

    def _curve(self, loop: DelayLoop) -> Curve | None:
        """Return the gain as that of one system with delays, unless a weight has no realization."""
        system = loop.model.select(self.outputs, self.inputs)
        shift = self._shifted(np.zeros(system.shape))
        gaps = gaps_around(self._singular, self._ends, _BESIDE_POLE)
        weighted = weighted_system(system, self.after, self.before, shift)
        return None if weighted is None else Curve(weighted, gaps=gaps)

    def realization(self) -> Realization | None:
        """Return a system with about this response, where the loop and the weights have one."""
        after, before = (side.envelope().realization() for side in (self.after, self.before))
        if not isinstance(self.loop, StateLoop) or after is None or before is None:
            return None
        if any(part.nstates and part.period != self.loop.period for part in (after, before)):
            return None
        system = self.loop.system.select(self.outputs, self.inputs)
        system = replace(system, D=self._shifted(system.D))
        after, before = on_each(after, system.noutputs), on_each(before, system.ninputs)
        product = replace(in_series(after, in_series(system, before)), dt=system.dt)
        return balanced(product) if product.is_finite() else None

    @cached_property
    def _is_noisy(self) -> bool:
        """Whether the weights would magnify the rounding of the quick response into false peaks."""
        return _stiffness(self.loop) > _STIFF and self._noise(self._grid[[0, -1]]).max() > _NOISE

    def _noise(self, omega: Array) -> Array:
        """Estimate that error. The fastest pole sets the rounding, which slow signals feel most."""
        rates, omega = abs(cast(StateLoop, self.loop).s_poles), self.regular(omega)
        after, before = (largest_gains(side.response(omega)) for side in (self.after, self.before))
        slowness = rates.max() / omega.clip(rates.min(), rates.max())
        return np.finfo(float).eps * slowness * after * before

    @cached_property
    def _whole_grid(self) -> Array:
        grid = self.loop.grid
        extra = np.concatenate([self.after.grid, self.before.grid])
        extra = extra[(extra > grid[0]) & (extra < grid[-1])]
        return merge_frequencies(grid, extra) if len(extra) else grid

    @cached_property
    def _grid(self) -> Array:
        return restrict(self._whole_grid, self.band)

    @cached_property
    def _singular(self) -> Array:
        low, high = self.band or (0.0, np.inf)
        if self.loop.period:
            high = min(high, np.pi / self.loop.period * (1 + 1e-12))
        singular = np.concatenate([self.after.singular, self.before.singular])
        return np.unique(singular[(singular >= low) & (singular <= high)])

    @cached_property
    def _ends(self) -> tuple[float, float]:
        """The frequencies that stand in for zero and infinity."""
        grid, beyond = np.concatenate([self._whole_grid, self.band or ()]), _BEYOND_GRID
        if not self.loop.is_continuum:
            grid, beyond = self.loop.grid, 1.0
        inner = grid[(grid > 0) & (grid < np.inf)]
        low, high = (inner.min(), inner.max()) if len(inner) else (1.0, 1.0)
        if self.loop.measured is not None:  # their trend reaches as far as a weight has corners
            high = _BEYOND_GRID * self._whole_grid[self._whole_grid < np.inf].max()
        return low / beyond, high * beyond

    def regular(self, omega: Array) -> Array:
        """Move frequencies off the poles of the weights."""
        for pole in self._singular:
            if pole == 0:
                omega = np.maximum(omega, self._ends[0])
            elif pole == np.inf:
                omega = np.minimum(omega, self._ends[1])
            else:
                near = abs(omega - pole) < _BESIDE_POLE * pole
                omega = np.where(near, pole * (1 - _BESIDE_POLE), omega)
        return omega


@dataclass(frozen=True)
class InverseChannel(WeightedChannel):
    """``after * pinv(T)``, whose gain is a scalar bound over the smallest singular value of T."""

    def left(self, omega: Array) -> Array:
        omega = self.regular(omega)
        return -self.response(omega) @ Channel.left(self, omega)

    def right(self, omega: Array) -> Array:
        omega = self.regular(omega)
        return Channel.right(self, omega) @ self._inverse(omega, self.unweighted(omega))

    def inner(self, omega: Array) -> Array:
        omega = self.regular(omega)
        return super().inner(omega) - self.right(omega) @ Channel.left(self, omega)

    def unbounded_at(self) -> float | None:
        ends = self._grid[[0, -1]]
        if (is_zero := self.gains(ends) >= 0.5 / _VANISHED).any():
            return float(ends[is_zero][0])
        return super().unbounded_at()

    def _weighted(self, omega: Array, response: Array) -> Array:
        return self.after.response(omega) * self._inverse(omega, response)

    def _inverse(self, omega: Array, response: Array) -> Array:
        U, sigma, Vh = np.linalg.svd(response, full_matrices=False)
        floor = np.maximum(_VANISHED * abs(self.after.response(omega))[:, 0], 1e-100)
        return adjoint(U / np.maximum(sigma, floor)[:, None, :] @ Vh)

    def _crossings(self, level: float, peak: float) -> Array:
        """Return where any singular value of T over the bound is the inverse of `level`."""
        if not (isinstance(self.after, Constant | Factored) and level > 0):
            return np.zeros(0)
        scaled = WeightedChannel(self.loop, self.outputs, self.inputs, after=self.after.inverse())
        return scaled._crossings(1 / level, peak)

    def _curve(self, loop: DelayLoop) -> Curve | None:
        if not isinstance(self.after, Constant | Factored):
            return None
        scaled = WeightedChannel(loop, self.outputs, self.inputs, self.band, self.after.inverse())
        return (curve := scaled._curve(loop)) and replace(curve, inverse=True)


def subdivided(grid: Array, parts: int = _SUBDIVISIONS) -> Array:
    """Return the grid with each finite interval cut into equal parts."""
    finite = grid[grid < np.inf]
    between = finite[:-1, None] + np.diff(finite)[:, None] * np.arange(1, parts) / parts
    return merge_frequencies(grid, between.ravel())


def _is_small(loop: Loop) -> TypeGuard[StateLoop]:
    return isinstance(loop, StateLoop) and 0 < loop.system.nstates <= _SMALL


def _stiffness(loop: Loop) -> float:
    """Return the fastest pole over the slowest, for a loop that is small enough to solve."""
    if not (_is_small(loop) and loop.stable):
        return 1.0
    rates = abs(loop.s_poles)
    return float(rates.max() / rates.min())


def _product(weight: Array, response: Array) -> Array:
    return weight * response if weight.shape[1:] == (1, 1) else weight @ response


@dataclass(frozen=True)
class ScaledChannel(WeightedChannel):
    """A channel times a positive number, which keeps the loop's own fast paths and verification."""

    @cached_property
    def _factor(self) -> float:
        return abs(self.after.response(np.zeros(1)).item())

    def grid(self) -> Array:
        return Channel.grid(self)

    def gains(self, omega: Array) -> Array:
        return self._factor * Channel.gains(self, omega)

    def triplets(self, omega: Array) -> tuple[Array, Array, Array]:
        U, sigma, V = Channel.triplets(self, omega)
        return U, self._factor * sigma, V

    def left(self, omega: Array) -> Array:
        return self._factor * Channel.left(self, omega)

    def right(self, omega: Array) -> Array:
        return Channel.right(self, omega)

    def verified_peaks(self) -> Sweep:
        found, factor = Channel.verified_peaks(self), self._factor
        return Sweep(found.grid, factor * found.grid_gains, found.peaks, factor * found.peak_gains)
