"""The peak gain of a channel, as a maximum of pieces.

A piece is ``|T(x, omega) v|`` for one frequency and one input direction v. With
``u = T v / |T v|`` its gradient is that of ``Re(u* left dTheta right v)``. Its tag is the row
``(omega, whether omega is a peak, *v)``.

Singular values that are close form a cluster. Within a cluster the best direction turns too
fast for any quadratic model, so cuts describe it; all else that bends a piece is curvature.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._arrays import largest, lengths, real_gram
from .._typing import Array
from ..channels._channel import Channel
from ..channels._weighted import WeightedChannel
from ..optimize._problem import Pieces
from ..systems._loop import Loop
from ..systems._peaks import SECONDARY, Band, follow_peak
from ..systems._singular import adjoint
from ._measure import Measure, Verdict

_PEAK_TOLERANCE = 1e-7
_CLUSTER = 0.05
_SHOULDER = 0.8
_MAX_SHOULDERS = 16  # with fewer, controllers of high order end at higher norms
_MAX_PEAKS = 40
_MAX_RANK = 12
_SAMPLES = 16
_DRIFT_STEP = 0.02
_FLAT = 0.1
_INNER = 0.3
_ACTIVE = 1e-3


class _Table:
    """A channel's singular triplets and derivative factors, with a row for each frequency."""

    def __init__(self, channel: Channel, frequencies: list[float]) -> None:
        self.row = {omega: row for row, omega in enumerate(frequencies)}
        self.omega = omega = np.array(frequencies)
        U, sigma, V = channel.triplets(omega)
        if sigma.shape[1] > _MAX_RANK:
            U, sigma, V = U[:, :, :_MAX_RANK], sigma[:, :_MAX_RANK], V[:, :, :_MAX_RANK]
        self.sigma, self.V = sigma, V
        self.left, self.right = channel.left(omega), channel.right(omega)
        # The derivative in the singular bases is ``outs @ dTheta @ ins``.
        self.outs, self.ins = adjoint(U) @ self.left, self.right @ V

    def singular(self, rows: Array, which: Array) -> _Directions:
        """Return the singular directions numbered `which`."""
        return _Directions(
            self.sigma[rows, which],
            *(self.outs[rows, which], self.ins[rows, :, which], self.V[rows, :, which]),
        )

    def mixed(self, rows: Array, mix: Array) -> _Directions:
        """Return the directions ``V @ mix[i]``, for unit vectors `mix`."""
        image = self.sigma.take(rows, 0) * mix
        values, column = lengths(image), mix[:, :, None]
        u = image.conj() / np.maximum(values, 1e-300)[:, None]
        return _Directions(
            values,
            (u[:, None, :] @ self.outs.take(rows, 0))[:, 0],
            (self.ins.take(rows, 0) @ column)[:, :, 0],
            (self.V.take(rows, 0) @ column)[:, :, 0],
        )

    def nearest(self, rows: Array, v: Array) -> tuple[_Directions, Array | None]:
        """Project each direction on its nearest cluster, and return the clusters' members too."""
        if self.sigma.shape[1] == 1:
            parts = self.sigma[:, 0], self.outs[:, 0], self.ins[:, :, 0], self.V[:, :, 0]
            return _Directions(*[part.take(rows, 0) for part in parts]), None
        mix = (v.conj()[:, None, :] @ self.V.take(rows, 0))[:, 0]
        which = abs(mix).argmax(axis=1)
        level = self.sigma[rows, which][:, None]
        cluster = abs(self.sigma.take(rows, 0) - level) <= _CLUSTER * level
        if np.count_nonzero(cluster) == len(rows):
            return self.singular(rows, which), cluster
        mix = (mix.conj() + 1e-100) * cluster
        return self.mixed(rows, mix / lengths(mix)[:, None]), cluster


@dataclass(slots=True)
class _Directions:
    """Gains in the input directions `v`. Gain i changes by ``Re(a[i] @ dTheta @ b[i])``."""

    values: Array
    a: Array
    b: Array
    v: Array


@dataclass(slots=True)
class _Followed:
    """Pieces that came from a nearby point, with what their curvature needs.

    The `rows` of the `table`, the `directions` and their `gradients` are first those of the
    pieces, then those just below the `drifting` ones, then those just above.
    """

    pieces: Pieces
    table: _Table
    rows: Array
    directions: _Directions
    gradients: Array
    cluster: Array | None
    drifting: list[int]


class PeakGain(Measure):
    """The largest singular value of a channel over frequency."""

    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.loop = channel.loop
        self.sweep = self.loop.peaks(
            channel.gains, channel.grid(), _PEAK_TOLERANCE if self.loop.is_continuum else None
        )
        self.value = self.sweep.highest
        self._table: _Table | None = None
        self._followed: _Followed | None = None

    def verify(self) -> Verdict:
        bound = self.channel.verify_peak()
        found = bound.peaks
        active = found.peaks[found.peak_gains >= (1 - _ACTIVE) * found.highest]
        return Verdict(found.highest, active, bounds=(bound.lower, bound.upper), evidence=(bound,))

    def pieces(self) -> Pieces:
        """Return the high singular values at each high peak and on the shoulders of the peaks."""
        return self._pieces

    def cuts(self, step: Array) -> Pieces | None:
        """Return the directions within each cluster that `step` raises most."""
        if self._clusters is None:
            return None
        table, (rows, both, levels) = self._covering(), self._clusters
        size = levels.shape[1]
        change = table.outs[rows, :size] @ self.loop.feedback.change(step)
        change = change @ table.ins[rows, :, :size]
        mix = np.zeros((len(rows), table.sigma.shape[1]), dtype=complex)
        mix[:, :size] = np.linalg.eigh((change + adjoint(change)) * both + levels)[1][:, :, -1]
        return self._planes(table, rows, table.mixed(rows, mix))

    def follow(self, tags: Array) -> Pieces:
        """Return the pieces at the peaks' new frequencies, in the directions' new clusters."""
        return self._follow(tags).pieces

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        """Return the exact Hessian, with directions and peak frequencies moving along."""
        found = self._followed
        if found is None or found.pieces.tags is not tags:
            found = self._follow(tags)
        count, table, feedback = len(tags), found.table, self.loop.feedback
        rows, a, b = found.rows[:count], found.directions.a[:count], found.directions.b[:count]
        values = np.maximum(found.pieces.values, 1e-150)
        shifts = by_a, by_b = feedback.shifts(a, b)
        inner = self.channel.inner(table.omega).take(rows, 0)
        hessian = feedback.hessian(a, b, weights, inner, shifts)

        # The rest is the second-order perturbation of an eigenvalue of T* T: a sum of squares.
        # The image T v grows; v turns towards other clusters, and out of the span of V.
        squares = [table.left.take(rows, 0) @ by_b]
        if table.V.shape[1] > 1:
            into = table.ins.take(rows, 0).swapaxes(1, 2) @ by_a
            if found.cluster is not None:
                value, sigma = values[:, None], table.sigma.take(rows, 0)
                gap = value**2 - sigma**2
                turn = (~found.cluster[:count] & (gap > 0)) / np.sqrt(np.maximum(gap, 1e-300))
                out = table.outs.take(rows, 0) @ by_b
                squares.append(
                    (turn * sigma)[:, :, None] * out + (turn * value)[:, :, None] * into.conj()
                )
            if table.V.shape[1] > table.V.shape[2]:
                whole = table.right.take(rows, 0).swapaxes(1, 2) @ by_a
                squares.append(whole - table.V.take(rows, 0).conj() @ into)
        shares, gradients = weights / values, found.pieces.gradients
        hessian += real_gram(np.concatenate(squares, axis=1) * np.sqrt(shares)[:, None, None])
        hessian -= (gradients.T * shares).dot(gradients)
        return hessian + _drift_curvature(found, weights) if found.drifting else hessian

    def sensitivity(self) -> Array | None:
        """Return the mean squared relative change of the response and of the loop's own signals.

        Unlike the length of a step in x, it depends on neither the units nor the state
        coordinates of the controller.
        """
        grid = self.sweep.grid
        omega = np.concatenate([grid[:: 1 + len(grid) // _SAMPLES], self._peaks])
        if not (self.value > 0 and len(omega := self.channel.precise(omega))):
            return None
        left, right = self.channel.left(omega) / self.value, self.channel.right(omega)
        L, R, inner = adjoint(left) @ left, right @ adjoint(right), self.channel.inner(omega)
        inner_L = adjoint(inner) @ (inner * _inverse_levels(R)[:, :, None])
        inner_R = (inner * _inverse_levels(L)[:, None, :]) @ adjoint(inner)
        form = self.loop.feedback.quadratic_form(
            np.concatenate([L + _INNER * inner_L, L]), np.concatenate([R, _INNER * inner_R])
        )
        return form / len(omega)

    @cached_property
    def _peaks(self) -> list[float]:
        """The frequencies of the highest peaks, from the top down."""
        pairs = zip(self.sweep.peak_gains.tolist(), self.sweep.peaks.tolist(), strict=True)
        return [peak for _, peak in sorted(pairs, reverse=True)[:_MAX_PEAKS]]

    @cached_property
    def _modelled(self) -> list[float]:
        """The frequencies that get pieces: the `_peaks`, then their shoulders."""
        found = self.sweep
        high = found.grid[found.grid_gains >= _SHOULDER * self.value]
        shoulders = high[:: 1 + len(high) // _MAX_SHOULDERS]
        if not self.loop.is_continuum:  # on a grid, a peak hands over to its neighbours
            beside = found.grid.searchsorted(self._peaks[:8])[:, None] + np.array([-2, -1, 1, 2])
            shoulders = np.union1d(shoulders, found.grid.take(beside, mode="clip"))
        return list(dict.fromkeys(self._peaks + shoulders.tolist()))

    def _covering(self, wanted: Iterable[float] = ()) -> _Table:
        """Return a table that begins with the `_modelled` frequencies, and holds the `wanted`.

        A solver follows its pieces to a point before it asks for more, so one table serves all.
        """
        if self._table is None or not self._table.row.keys() >= set(wanted):
            self._table = _Table(self.channel, list(dict.fromkeys([*self._modelled, *wanted])))
        return self._table

    @cached_property
    def _pieces(self) -> Pieces:
        table = self._covering()
        sigma = table.sigma[: len(self._modelled)]
        rows, which = (sigma >= SECONDARY * largest(sigma)).nonzero()
        return self._planes(table, rows, table.singular(rows, which))

    @cached_property
    def _clusters(self) -> tuple[Array, Array, Array] | None:
        """The rows whose top is a cluster, 1/2 for each pair of members, and their levels."""
        sigma = self._covering().sigma[: len(self._modelled)]
        if sigma.shape[1] == 1:
            return None
        members = sigma >= (1 - _CLUSTER) * sigma[:, :1]
        if not len(rows := members[:, 1].nonzero()[0]):
            return None
        size = int(members.any(axis=0).sum())
        members = members[rows, :size]
        levels = np.where(members, sigma[rows, :size], -self.value)[:, :, None] * np.eye(size)
        return rows, (members[:, :, None] & members[:, None, :]) / 2, levels

    def _follow(self, tags: Array) -> _Followed:
        places, drifting, below, above = [], [], [], []
        are_peaks, peaks = [], self.sweep.peaks.tolist()
        for number, (place, was_peak) in enumerate(tags[:, :2].real.tolist()):
            peak = follow_peak(place, peaks) if was_peak else None
            places.append(place if peak is None else peak)
            are_peaks.append(peak is not None)
            if peak is not None and (offset := self._drift_step(peak)):
                drifting.append(number)
                below.append(peak - offset)
                above.append(peak + offset)
        count, wanted = len(tags), places + below + above
        table = self._covering(wanted)
        rows = np.array([table.row[omega] for omega in wanted])
        v = tags.take([*range(count), *drifting, *drifting], 0)[:, 2:]
        found, cluster = table.nearest(rows, v)
        gradients = self.loop.feedback.gradients(found.a, found.b)
        pieces = Pieces(
            found.values[:count], gradients[:count], _tags(places, are_peaks, found.v[:count])
        )
        self._followed = _Followed(pieces, table, rows, found, gradients, cluster, drifting)
        return self._followed

    def _drift_step(self, peak: float) -> float:
        """Return the step in frequency over which a peak's shape is judged; 0 if it cannot move."""
        grid = self.sweep.grid
        if not (self.loop.is_continuum and grid.item(0) < peak < grid.item(-1)):
            return 0.0
        after = int(grid.searchsorted(peak))
        spacing = grid.item(min(after + 1, len(grid) - 1)) - grid.item(after - 1)
        return _DRIFT_STEP * min(spacing, peak) / 2

    def _planes(self, table: _Table, rows: Array, found: _Directions) -> Pieces:
        """Return the pieces of directions at `_modelled` frequencies."""
        tags = _tags(table.omega.take(rows), rows < len(self._peaks), found.v)
        return Pieces(found.values, self.loop.feedback.gradients(found.a, found.b), tags)


def _tags(omega: Array | list[float], is_peak: Array | list[bool], v: Array) -> Array:
    tags = np.empty((len(v), 2 + v.shape[1]), dtype=complex)
    tags[:, 0], tags[:, 1], tags[:, 2:] = omega, is_peak, v
    return tags


def _drift_curvature(found: _Followed, weights: Array) -> Array:
    """Return the curvature that peaks gain by moving in frequency as x changes."""
    below = len(weights)
    above = below + len(found.drifting)
    values, shares = found.directions.values.tolist(), []
    for k, number in enumerate(found.drifting):
        bend = abs(2 * values[number] - values[below + k] - values[above + k])
        # On a flat top the peak would run far away; the shoulders' pieces describe that better.
        bend = max(bend, _FLAT * _DRIFT_STEP**2 * values[number], 1e-150)
        shares.append(weights.item(number) / bend / 4)
    twist = found.gradients[above:] - found.gradients[below:above]
    return (twist.T * shares).dot(twist)


def _inverse_levels(grams: Array) -> Array:
    """Return weights that give each signal unit power at each frequency, and sum to one."""
    power = grams.diagonal(0, 1, 2).real
    power = (power + 0.1 / len(power) * power.sum(axis=0)) * power.shape[1]
    return (power > 0) / np.maximum(power, 1e-200)


@dataclass(frozen=True)
class NormFactory:
    """The peak gain of a whole loop, from w to z."""

    band: Band | None = None

    def channel(self, loop: Loop) -> WeightedChannel:
        return WeightedChannel(loop, loop.z, loop.w, self.band)

    def __call__(self, loop: Loop) -> PeakGain:
        return PeakGain(Channel(loop, loop.z, loop.w, self.band))
