"""Frequency responses of a system with delays."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._arrays import perron_bound, solved
from .._typing import Array
from ..systems._realization import IllPosedLoop, Index, close_static
from ..systems._response import EVERY, Resolvent
from ._system import DelaySystem

_FEW_CHANNELS = 100
_BATCH_ENTRIES = 2**18
_LAST_TURN = 1e15  # radians: beyond, a delay has no phase that could be told from another


class Responses:
    """One factorization of a system with delays, from which any response follows cheaply.

    The rational part is factored with the delays closed as if they were zero, and they then add
    only ``exp(-s time) - 1``. So an integrator in a loop is no pole of it, and nothing cancels.
    Only the `looped` delays count in the loop gain.
    """

    def __init__(self, system: DelaySystem, looped: Index = EVERY) -> None:
        self.system, self._eye, self._looped = system, np.eye(len(system.times)), looped
        try:
            closed, self._closed = close_static(system.rational, self._eye), 1.0
        except IllPosedLoop:
            closed, self._closed = system.rational, 0.0
        self._resolvent = Resolvent(closed)
        self._last = b"none", np.zeros(0)

    @cached_property
    def rational_poles(self) -> Array:
        """The poles with the delays cut, which shape the response at high frequency."""
        return np.linalg.eigvals(self.system.rational.A).astype(complex)

    def __call__(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        """Return the response, of shape (frequencies, outputs, inputs)."""
        (p, m), whole = self.system.shape, self.system.rational
        if p * m > _FEW_CHANNELS or len(omega) * whole.D.size > _BATCH_ENTRIES:
            rows = np.append(np.arange(p)[outputs], np.arange(p, whole.noutputs))
            columns = np.append(np.arange(m)[inputs], np.arange(m, whole.ninputs))
            return in_batches(
                lambda part: self._with_delays(part, self._resolvent.response(part, rows, columns)),
                omega,
                len(rows) * len(columns),
            )
        # Callers ask for several channels in a row.
        if self._last[0] != (asked := omega.dtype.char.encode() + omega.tobytes()):
            self._last = asked, self._with_delays(omega, self._resolvent.response(omega))
        return self._last[1][:, outputs][:, :, inputs].copy()

    def loop_gains(self, points: Array) -> Array:
        """Bound the gain around the delays at any phases. No pole lies where it is below one."""
        (p, m), looped = self.system.shape, np.arange(len(self._eye))[self._looped]
        if not len(looped):
            return np.zeros(len(points))
        eye, times = np.eye(len(looped)), self.system.times[looped]

        def bounds(part: Array) -> Array:
            closed = self._resolvent.response(-1j * part, p + looped, m + looped)
            sizes = abs(solved(eye + self._closed * closed, closed))
            return perron_bound(np.fmin(sizes * np.exp(-part.real[:, None, None] * times), 1e100))

        return in_batches(bounds, points, eye.size)

    def around(self, omega: Array, which: Array) -> tuple[Array, Array, Array]:
        """Return the response N around some delays, with the others taken as zero.

        Also return the responses from the inputs to these delays, and from them to the outputs.
        """
        (p, m), whole = self.system.shape, self._resolvent.response(omega)
        into, out_of = whole[:, p + which], whole[:, :p, m + which]
        eye = np.eye(len(which))
        opening = solved(eye + self._closed * into[:, :, m + which], eye[None])
        return opening @ into[:, :, m + which], opening @ into[:, :, :m], out_of @ opening

    def _with_delays(self, omega: Array, N: Array) -> Array:
        times, count = self.system.times, len(self._eye)
        turns = np.minimum(omega, _LAST_TURN / self.system.longest)[:, None, None] * times
        added = np.exp(-1j * turns) - self._closed
        into, around = N[:, -count:, :-count], N[:, -count:, -count:] * added
        if count == 1:
            return N[:, :-1, :-1] + N[:, :-1, -1:] * (into * (added / (1 - around)))
        if around.any():
            into = solved(self._eye - around, into)
        return N[:, :-count, :-count] + (N[:, :-count, -count:] * added) @ into


def in_batches(function: Callable[[Array], Array], points: Array, entries: int) -> Array:
    """Apply a function that needs so many `entries` for each point, in bounded memory."""
    batch = max(_BATCH_ENTRIES // max(entries, 1), 1)
    if len(points) <= batch:
        return function(points)
    return np.concatenate([function(points[k : k + batch]) for k in range(0, len(points), batch)])
