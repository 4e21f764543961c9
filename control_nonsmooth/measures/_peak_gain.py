"""The peak gain of a channel, as a maximum of pieces.

A piece is ``|T(x, omega) v|`` for one frequency and one input direction v. With
``u = T v / |T v|`` its gradient is that of ``Re(u* left dTheta right v)``. Its tag is the row
``(omega, whether omega is a peak, *v)``.

Singular values that are close form a cluster. Within a cluster the best direction turns too
fast for any quadratic model, so cuts describe it; all else that bends a piece is curvature.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..optimize._problem import Pieces
from ..systems._peaks import SECONDARY, follow_peaks, sweep
from ..systems._singular import adjoint
from ._measure import Measure, Verdict

_PEAK_TOLERANCE = 1e-7
_CLUSTER = 0.05
_SHOULDER = 0.8
_MAX_SHOULDERS = 16
_MAX_PEAKS = 40
_MAX_RANK = 12
_SAMPLES = 16
_DRIFT_STEP = 0.02
_FLAT = 0.1
_INNER = 0.3
_ACTIVE = 1e-3


@dataclass(frozen=True)
class _Slice:
    """A channel's singular triplets and derivative factors at some frequencies."""

    omega: Array
    is_peak: Array
    U: Array
    sigma: Array
    V: Array
    left: Array
    right: Array

    @classmethod
    def of(cls, channel: Channel, omega: Array, is_peak: Array) -> _Slice:
        U, sigma, V = channel.triplets(omega)
        rank = slice(_MAX_RANK)
        factors = channel.left(omega), channel.right(omega)
        return cls(omega, is_peak, U[:, :, rank], sigma[:, rank], V[:, :, rank], *factors)

    @cached_property
    def factors(self) -> tuple[Array, Array]:
        """``U* left`` and ``right V``: the derivative in the singular bases."""
        return adjoint(self.U) @ self.left, self.right @ self.V

    def align(self, v: Array) -> tuple[Array, Array]:
        """Project a direction per frequency on its nearest cluster.

        Returns its unit coordinates in the basis V, and the members of the cluster.
        """
        mix = (adjoint(self.V) @ v[:, :, None])[:, :, 0] + 1e-100
        nearest = self.sigma[np.arange(len(v)), abs(mix).argmax(axis=1), None]
        cluster = abs(self.sigma - nearest) <= _CLUSTER * nearest
        mix = mix * cluster
        return mix / np.linalg.norm(mix, axis=1, keepdims=True), cluster


class PeakGain(Measure):
    """The largest singular value of a channel over frequency."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.loop = channel.loop
        self.sweep = sweep(
            channel.gains, channel.grid(), _PEAK_TOLERANCE if self.loop.is_continuum else None
        )
        self.value = self.sweep.highest
        self._last: _Slice | None = None

    def verify(self) -> Verdict:
        found = self.channel.verified_peaks()
        return Verdict(
            found.highest, found.peaks[found.peak_gains >= (1 - _ACTIVE) * found.highest]
        )

    def pieces(self) -> Pieces:
        """Return the high singular values at each high peak and on the shoulders of the peaks."""
        model = self._model
        where, which = np.nonzero(model.sigma >= SECONDARY * model.sigma.max())
        return self._planes(model, where, np.eye(model.sigma.shape[1])[which])

    def cuts(self, step: Array) -> Pieces | None:
        """Return the directions within each cluster that `step` raises most."""
        model = self._model
        members = model.sigma >= (1 - _CLUSTER) * model.sigma[:, :1]
        where = np.flatnonzero(members.sum(axis=1) > 1)
        if not len(where):
            return None
        size = members.sum(axis=1).max()
        members = members[where, :size]
        left, right = model.factors
        change = left[where, :size] @ self.loop.feedback.change(step) @ right[where, :, :size]
        moved = (change + adjoint(change)) / 2 * (members[:, :, None] & members[:, None, :])
        diagonal = np.arange(size)
        moved[:, diagonal, diagonal] += np.where(members, model.sigma[where, :size], -self.value)
        mix = np.zeros((len(where), model.sigma.shape[1]), dtype=complex)
        mix[:, :size] = np.linalg.eigh(moved)[1][:, :, -1]
        return self._planes(model, where, mix)

    def follow(self, tags: Array) -> Pieces:
        """Return the pieces at the peaks' new frequencies, in the directions' new clusters."""
        omega, is_peak = follow_peaks(tags[:, 0].real, tags[:, 1].real > 0, self.sweep.peaks)
        here = self._slice_at(omega, is_peak)
        return self._planes(here, np.arange(len(omega)), here.align(tags[:, 2:])[0])

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        """Return the exact Hessian, with directions and peak frequencies moving along."""
        here = self._slice_at(tags[:, 0].real, tags[:, 1].real > 0)
        mix, cluster = here.align(tags[:, 2:])
        left, right = here.factors
        image = here.sigma * mix
        values = np.maximum(np.linalg.norm(image, axis=1), 1e-150)
        a = ((image.conj() / values[:, None])[:, None, :] @ left)[:, 0]
        b = (right @ mix[:, :, None])[:, :, 0]
        # Second-order perturbation of the eigenvalue value**2 of T* T.
        value, sigma = values[:, None, None], here.sigma[:, :, None]
        gap = value**2 - sigma**2
        turn = (~cluster[:, :, None] & (gap > 0)) / np.maximum(gap, 1e-300)
        grams = (
            (adjoint(here.left) @ here.left + adjoint(left) @ (turn * sigma**2 * left)) / value,
            (here.right @ adjoint(here.right) + right @ ((turn * value**2 - 1) * adjoint(right)))
            / value,
        )
        coupling = self.channel.inner(here.omega) + right @ (turn * sigma * left)
        feedback = self.loop.feedback
        gradients = feedback.gradients(a, b)
        hessian = feedback.hessian(a, b, weights, coupling, grams)
        hessian -= (gradients.T * (weights / values)) @ gradients
        return hessian + self._drift_curvature(tags, weights, values)

    def sensitivity(self) -> Array | None:
        """Return the mean squared relative change of the response and of the loop's own signals.

        Unlike the length of a step in x, it depends on neither the units nor the state
        coordinates of the controller.
        """
        if not self.value > 0:
            return None
        grid, model = self.sweep.grid, self._model
        omega = np.concatenate([grid[:: 1 + len(grid) // _SAMPLES], model.omega[model.is_peak]])
        left, right = self.channel.left(omega) / self.value, self.channel.right(omega)
        L, R, inner = adjoint(left) @ left, right @ adjoint(right), self.channel.inner(omega)
        inner_L = adjoint(inner) @ (inner * _inverse_levels(R)[:, :, None])
        inner_R = (inner * _inverse_levels(L)[:, None, :]) @ adjoint(inner)
        form = self.loop.feedback.quadratic_form(
            np.concatenate([L + _INNER * inner_L, L]), np.concatenate([R, _INNER * inner_R])
        )
        return form / len(omega)

    def _slice_at(self, omega: Array, is_peak: Array) -> _Slice:
        """Return the slice at some frequencies; mostly they are among those of the model."""
        model = self._model
        matches = omega[:, None] == model.omega
        if not matches.any(axis=1).all():
            if self._last is None or not np.array_equal(self._last.omega, omega):
                self._last = _Slice.of(self.channel, omega, is_peak)
            return self._last
        rows = matches.argmax(axis=1)
        parts = model.U, model.sigma, model.V, model.left, model.right
        return _Slice(omega, is_peak, *(part[rows] for part in parts))

    def _drift_curvature(self, tags: Array, weights: Array, values: Array) -> Array | float:
        """Return the curvature that peaks gain by moving in frequency as x changes."""
        omega, grid = tags[:, 0].real, self.sweep.grid
        moving = np.flatnonzero((tags[:, 1].real > 0) & (omega > grid[0]) & (omega < grid[-1]))
        if not (len(moving) and self.loop.is_continuum):
            return 0.0
        omega, count = omega[moving], len(moving)
        after = np.searchsorted(grid, omega)
        spacing = grid[np.minimum(after + 1, len(grid) - 1)] - grid[after - 1]
        offset = _DRIFT_STEP * np.minimum(spacing, omega) / 2
        around = np.concatenate([omega - offset, omega + offset])
        sides = _Slice.of(self.channel, around, np.zeros(2 * count))
        mix = sides.align(np.tile(tags[moving, 2:], (2, 1)))[0]
        planes = self._planes(sides, np.arange(2 * count), mix)
        twist = (planes.gradients[count:] - planes.gradients[:count]) / 2
        bend = abs(2 * values[moving] - planes.values[count:] - planes.values[:count])
        # On a flat top the peak would run far away; the shoulders' pieces describe that better.
        bend = np.maximum(bend, _FLAT * _DRIFT_STEP**2 * values[moving])
        return (twist.T * (weights[moving] / bend)) @ twist

    @cached_property
    def _model(self) -> _Slice:
        found = self.sweep
        peaks = found.peaks[np.argsort(-found.peak_gains)[:_MAX_PEAKS]]
        high = found.grid[found.grid_gains >= _SHOULDER * self.value]
        shoulders = high[:: 1 + len(high) // _MAX_SHOULDERS]
        if not self.loop.is_continuum:  # on a grid, a peak hands over to its neighbours
            beside = np.searchsorted(found.grid, peaks[:8])[:, None] + np.array([-2, -1, 1, 2])
            shoulders = np.union1d(shoulders, found.grid.take(beside, mode="clip"))
        omega = np.concatenate([peaks, shoulders])
        return _Slice.of(self.channel, omega, np.arange(len(omega)) < len(peaks))

    def _planes(self, here: _Slice, where: Array, mix: Array) -> Pieces:
        """Return the piece at frequency ``where[i]`` in the direction ``V @ mix[i]``."""
        left, right = here.factors
        image = here.sigma[where] * mix
        values = np.sqrt((image.real**2 + image.imag**2).sum(axis=1))
        u = image.conj() / np.maximum(values, 1e-300)[:, None]
        column = mix[:, :, None]
        gradients = self.loop.feedback.gradients(
            (u[:, None, :] @ left[where])[:, 0], (right[where] @ column)[:, :, 0]
        )
        tags = np.empty((len(where), 2 + here.V.shape[1]), dtype=complex)
        tags[:, 0], tags[:, 1] = here.omega[where], here.is_peak[where]
        tags[:, 2:] = (here.V[where] @ column)[:, :, 0]
        return Pieces(values, gradients, tags)


def _inverse_levels(grams: Array) -> Array:
    """Return weights that give each signal unit power at each frequency, and sum to one."""
    power = np.einsum("kii->ki", grams).real
    power = (power + 0.1 * power.mean(axis=0)) * power.shape[1]
    return (power > 0) / np.maximum(power, 1e-200)
