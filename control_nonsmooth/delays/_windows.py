"""The poles of a system with delays, in discs of the s-plane.

Within a disc around any point, each delay is its value there times a Pade model of the offset.
The eigenvalues of that rational system are the poles in the disc, to any accuracy that one asks
for, and its eigenvectors give their derivatives. One disc around the origin mostly holds all the
poles that matter. Others can lie only where the gain around the delays reaches one, and there
further discs are opened, at a cost that does not grow with the frequency.
"""

from __future__ import annotations

import math
from functools import cache, cached_property

import numpy as np

from .._arrays import solved
from .._typing import Array
from ._response import Responses
from ._system import DelaySystem

_REACH, _MAX_REACH = 11, 50  # radii, times the longest delay
DEPTH = 11.0
"""Further left of its centre, times the longest delay, rounding spoils a window."""
_OFF_AXIS = 0.05  # of the radius: a complex window cannot tell real poles from pairs
_LEAST_ORDER = 4
_PER_DECADE = 5
FLOOR = -600.0
"""Further left, times the longest delay, its value overflows."""


class Window:
    """The poles near `centre`; off the real axis, only those above it."""

    def __init__(self, system: DelaySystem, centre: complex, error: float) -> None:
        self.centre, longest = centre, system.longest
        # Where the rational part is large, a wider disc costs little more.
        reach = min(_REACH + system.rational.nstates // max(len(system.times), 1) // 2, _MAX_REACH)
        self.radius, self._depth = (reach / longest, DEPTH / longest) if longest else (np.inf,) * 2
        orders = [_order(time * self.radius, error) for time in system.times.tolist()]
        self.model = (system.shifted(centre) if centre else system).approximant(orders)
        values, self._vectors = np.linalg.eig(self.model.A)
        self.values: Array = values + complex(centre)
        """The poles, and outside the disc guesses of poles."""

    def holds(self, points: Array, share: float = 1.0) -> Array:
        """Return which points lie in the disc, or in a `share` of it."""
        offsets = points - self.centre
        inside = (abs(offsets) <= share * self.radius) & (offsets.real >= -share * self._depth)
        return inside & (points.imag > _OFF_AXIS * self.radius) if self.centre.imag else inside

    @cached_property
    def modal_inputs(self) -> Array:
        return solved(self._vectors[None], self.model.B[None])[0]

    @cached_property
    def modal_outputs(self) -> Array:
        return self.model.C @ self._vectors


class Spectrum:
    """The poles that some windows show, each once, with its conjugate."""

    def __init__(self, system: DelaySystem, responses: Responses, error: float) -> None:
        self.system, self._responses, self._error = system, responses, error
        self.loop_gains = responses.loop_gains
        self.windows: list[Window] = []
        self.poles = np.zeros(0, complex)
        self._modes: list[tuple[Window, int, bool]] = []  # of each pole; True for a conjugate
        self._guesses = np.zeros(0, complex)
        self.open(0.0)

    def open(self, point: complex) -> None:
        """Add the poles of a window near a point."""
        if self.windows and point.imag < 0.6 * self.windows[0].radius:
            point = point.real
        window = Window(self.system, point, self._error)
        values, inside = window.values, window.holds(window.values)
        new = np.flatnonzero(inside & ~self.covers(values) if self.windows else inside)
        if not self.windows:
            self._guesses = values[~inside & (values.imag >= 0)]
        elif not inside.any():  # the approximant still points the way
            self._guesses = np.append(self._guesses, values[abs(values - point).argmin()])
        for mirrored in (False, True) if point.imag else (False,):
            self._modes += [(window, k, mirrored) for k in new.tolist()]
            self.poles = np.append(self.poles, values[new].conj() if mirrored else values[new])
        self.windows.append(window)

    def covers(self, points: Array, share: float = 1.0) -> Array:
        points = points.real + 1j * abs(points.imag)
        return np.any([window.holds(points, share) for window in self.windows], axis=0)

    def explore(self, line: float, most: int, omega: Array | None = None) -> bool:
        """Open at `most` some windows where poles right of a line may be; say if any was opened.

        By default only the crests of the far chains are looked at; else all frequencies `omega`.
        """
        if not self.system.longest:
            return False
        known, targets = len(self.windows), self._chain_points(line, omega)
        for _ in range(most):
            points = np.concatenate([targets, self._guesses[self._guesses.real > line]])
            points = points[~self.covers(points, 0.9)] if len(points) else points
            if not len(points):
                break
            # Of a level chain, the lowest frequencies come first.
            ranks = np.round(points.real * self.system.longest, 6)
            point = points[np.lexsort([points.imag, -ranks])[0]]
            targets, self._guesses = (own[own != point] for own in (targets, self._guesses))
            self.open(complex(point.real, abs(point.imag)))
        return len(self.windows) > known

    def factors(self, which: Array) -> tuple[Array, Array]:
        """Return how the inputs excite some poles, and how those show in the outputs, in rows."""
        p, m = self.system.shape
        left, right = np.empty((len(which), m), complex), np.empty((len(which), p), complex)
        for row, (window, k, mirrored) in enumerate(self._modes[i] for i in which.tolist()):
            sides = window.modal_inputs[k], window.modal_outputs[:, k]
            left[row], right[row] = (side.conj() for side in sides) if mirrored else sides
        return left, right

    def coupling(self, which: Array, apart: Array) -> Array:
        """Return the response at some poles, less the modes within the distances `apart`."""
        found = np.empty((len(which), *self.system.shape), complex)
        for row, (window, k, mirrored) in enumerate(self._modes[i] for i in which.tolist()):
            gaps = window.values[k] - window.values
            weights = 1 / np.where(abs(gaps) > apart[row], gaps, np.inf)
            rest = (window.modal_outputs * weights) @ window.modal_inputs + window.model.D
            found[row] = rest.conj() if mirrored else rest
        return found

    def polished(self) -> Array:
        """Return the poles after Newton's method on the exact characteristic function."""
        poles = self.poles
        gaps = abs(poles[:, None] - poles) + np.diag(np.full(len(poles), self.windows[0].radius))
        for _ in range(2):
            steps = 1 / np.einsum("kii->k", solved(*self.system.characteristic(poles)))
            # In a cluster, eigenvalues keep the mean right, and single steps would not.
            steps = np.where(abs(steps) < 1e-3 * gaps.min(axis=1, initial=np.inf), steps, 0)
            poles = poles - np.where(poles.imag == 0, steps.real, steps)
        return poles

    def _chain_points(self, line: float, omega: Array | None) -> Array:
        """Return points of the chains of poles, where those lie right of the line."""
        longest, radius = self.system.longest, self.windows[0].radius
        line, own = max(line, FLOOR / longest), self._responses.rational_poles
        crests = omega is None
        if omega is None:
            decades = math.log10(max(10 * abs(own).max(initial=0) / radius, 10))
            omega = 0.8 * radius * 10 ** (np.arange(decades * _PER_DECADE) / _PER_DECADE)
        # Around a resonance, a chain may go on beside the poles that are known.
        known = self.poles.imag[(self.poles.real > line) & (not crests)]
        more = np.concatenate([own.imag, known - 0.5 * radius, known + 0.5 * radius])
        omega = np.sort(np.concatenate([omega, more[more > omega[0]]]))
        gains = self.loop_gains(line + 1j * omega)
        is_near = gains > (0.95 if crests else 0.7)
        if crests and len(self.system.times) == 1:  # with more, a lower gain may hold a pole too
            is_near[1:] &= gains[1:] > 1.0001 * gains[:-1]
            is_near[:-1] &= 1.0001 * gains[:-1] >= gains[1:]
        points = line + 1j * omega[is_near]
        if not len(points):
            return points  # a pole of the rational part that hardly moves is among the guesses
        points = points + np.clip(np.log(gains[is_near]), 0, DEPTH / 2) / longest
        for _ in range(0 if crests else 6):
            moved = points.real + np.log(self.loop_gains(points) + 1e-300) / longest / 1.5
            points = np.maximum(moved, line) + 1j * points.imag
        return np.concatenate([points, own[(own.real > line) & (own.imag >= 0)]])


@cache
def _order(reach: float, error: float) -> int:
    """Return the order at which a Pade model of ``exp(-z)`` is that accurate up to ``|z|``."""
    order = _LEAST_ORDER
    while True:
        lead = math.lgamma(order + 1) + math.lgamma(order)
        lead -= math.lgamma(2 * order + 1) + math.lgamma(2 * order)
        if lead + 2 * order * math.log(reach) < math.log(error):
            return order
        order += 1
