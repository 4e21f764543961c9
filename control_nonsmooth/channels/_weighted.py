"""Channels that are weighted, shifted or inverted, so that `PeakGain` measures many goals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeGuard, cast

import numpy as np

from .._arrays import product
from .._typing import Array
from ..systems._loop import HasStateSpace, Loop
from ..systems._peaks import Curve, PeakBound, Sweep, merge_frequencies, restrict
from ..systems._realization import Realization
from ..systems._singular import adjoint, largest_gains, triplets
from ._channel import Channel
from ._curve import WeightedCurve, shifted
from ._weights import ONE, Constant, Factored, Weight

_BEYOND_GRID = 30.0  # this far past the grid a gain is within about 1e-6 of its limit
_BESIDE_POLE = 1e-6  # relative distance at which an undamped pole of a weight is sampled
_PROBES = 10.0 ** -np.arange(6)
_MAX_AMPLIFICATION = 2e5  # of rounding errors, by a probe's approach to a pole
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
        if isinstance(loop := self.loop, HasStateSpace) and (self.is_solved or self._is_noisy):
            return shifted(loop.solved_response(omega, self.outputs, self.inputs), self.shift)
        return shifted(self.loop.response(omega, self.outputs, self.inputs), self.shift)

    def weighted(self, omega: Array, response: Array) -> Array:
        return self._weighted(omega, shifted(response, self.shift))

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
        return product(self.after.response(omega), super().left(omega))

    def right(self, omega: Array) -> Array:
        omega = self.regular(omega)
        return self._times_before(omega, super().right(omega))

    def verify_peak(self) -> PeakBound:
        if not self.is_solved and _stiffness(self.loop) > _STIFF:
            return replace(self, is_solved=True).verify_peak()
        if (omega := self.unbounded_at()) is not None:
            peak = np.array([omega]), np.array([np.inf])
            return PeakBound(Sweep(self._grid, self.gains(self._grid), *peak))
        return self.loop.verify_peak(self.curve())

    def realization(self) -> Realization | None:
        """Return a system with about this response, where the loop and the weights have one."""
        loop = self.loop
        return self._weighted_curve().realization(loop) if isinstance(loop, HasStateSpace) else None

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
            usual = np.nanquantile(largest_gains(self.unweighted(self.regular(self._grid))), 0.9)
            noise = _ROUNDING * sizes[len(probes) - 1] * max(usual, np.abs(self.shift).max())
            if gains[-1] > max(5 * gains[0], 1e-3 * self.gains(self._grid).min(), noise):
                return float(omega)
        return None

    def _approach(self, pole: float) -> Array:
        """Return frequencies that come ten times closer to a pole of a weight, one by one."""
        beside = self.regular(np.array([pole]))
        probes = _PROBES
        if pole in (0, np.inf) and self.loop.known_band != (0, np.inf):
            probes = np.array([10.0, 1.0])  # the response is not known any closer
        return beside / probes if pole == np.inf else pole + (beside - pole) * probes

    def _weighted(self, omega: Array, response: Array) -> Array:
        return self._times_before(omega, product(self.after.response(omega), response))

    def _times_before(self, omega: Array, response: Array) -> Array:
        if self.before is ONE:
            return response
        weight = self.before.response(omega)
        return response * weight if self.before.shape == (1, 1) else response @ weight

    def curve(self) -> Curve:
        """Return the gain, with all that is known of how it is made."""
        return self._weighted_curve()

    def _weighted_curve(self) -> WeightedCurve:
        at_ends = {0.0: (0.0, self._ends[0]), np.inf: (self._ends[1], np.inf)}
        gaps = tuple(
            at_ends.get(pole, (pole * (1 - _BESIDE_POLE), pole * (1 + _BESIDE_POLE)))
            for pole in self._singular.tolist()
        )
        return WeightedCurve(
            self.gains,
            self._grid,
            self.band,
            outputs=self.outputs,
            inputs=self.inputs,
            after=self.after,
            before=self.before,
            shift=self.shift,
            gaps=gaps,
        )

    @cached_property
    def _is_noisy(self) -> bool:
        """Whether the weights would magnify the rounding of a stiff loop's matrices into peaks."""
        return _stiffness(self.loop) > _STIFF and self._noise(self._grid[[0, -1]]).max() > _NOISE

    def _noise(self, omega: Array) -> Array:
        """Estimate that error. The fastest pole sets the rounding, which slow signals feel most."""
        rates, omega = abs(cast(HasStateSpace, self.loop).s_poles), self.regular(omega)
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
        grid = np.concatenate([self._whole_grid, self.band or ()])
        inner = grid[(grid > 0) & (grid < np.inf)]
        low, high = (inner.min(), inner.max()) if len(inner) else (1.0, 1.0)
        first, last = self.loop.known_band
        return max(low / _BEYOND_GRID, first), min(high * _BEYOND_GRID, last)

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

    def curve(self) -> Curve:
        if not isinstance(self.after, Constant | Factored):  # the bound has no inverse
            return Curve(self.gains, self._grid, self.band)
        own = WeightedChannel(self.loop, self.outputs, self.inputs, self.band, self.after.inverse())
        return replace(own._weighted_curve(), gains=self.gains, grid=self._grid, is_inverse=True)


def _is_small(loop: Loop) -> TypeGuard[HasStateSpace]:
    return isinstance(loop, HasStateSpace) and 0 < loop.system.nstates <= _SMALL


def _stiffness(loop: Loop) -> float:
    """Return the fastest pole over the slowest, for a loop that is small enough to solve."""
    if not (_is_small(loop) and loop.stable):
        return 1.0
    rates = abs(loop.s_poles)
    return float(rates.max() / rates.min())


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

    def verify_peak(self) -> PeakBound:
        return Channel.verify_peak(self).scaled(self._factor)
