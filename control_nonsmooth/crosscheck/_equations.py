"""The signal equations of a diagram, with nothing eliminated, removed or approximated.

The unknowns v are the states of the fixed plant and of each leaf, and then the leaves' inputs and
outputs. At a complex point s they obey ``E(s) v = drive w``, and ``z = view v + direct w``. The
poles are the points at which E is singular.

This repeats on purpose what other packages do faster: a fault in code that both routes shared
would be confirmed, not caught.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import inverse
from .._typing import Array
from ..diagram._interface import written_parts
from ..diagram._tunable import Tunable
from ..frequency._leaves import Delay, FrequencyLeaf
from ..frequency._measured import Measured
from ..sparse._plant import SparsePlant

_ROUNDING = 1e-11
"""Both routes are exact only for coefficients that are each off by up to this share."""

Signals = tuple[Sequence[int], Sequence[int]]
"""The rows of a diagram's plant that are read, and the columns that are driven."""


class SignalEquations:
    """A diagram at its present values. The taps that drive the plant's columns `cut` are open."""

    def __init__(self, system: Tunable, period: float, cut: Sequence[int] = ()) -> None:
        plant, leaves = written_parts(system, period)
        n, p, m = plant.nstates, system.noutputs, system.ninputs
        self.period = period
        self.order = n + sum(leaf.nstates for leaf in leaves if not isinstance(leaf, FrequencyLeaf))
        first_output = self.order + plant.noutputs - p
        self.size = first_output + plant.ninputs - m
        y, u = slice(self.order, first_output), slice(first_output, self.size)

        self._drive = np.zeros((self.size, plant.ninputs))
        self._drive[:n], self._drive[y] = plant.B, plant.D[p:]
        self._view = np.zeros((plant.noutputs, self.size))
        self._view[:, :n], self._view[:, u] = plant.C, plant.D[:, m:]
        self._direct = plant.D

        # E(s) is s on the states' diagonal and 1 on the signals', less these gains.
        self._gains = gains = np.zeros((self.size, self.size))
        gains[:n, :n], gains[:n, u], gains[y] = plant.A, plant.B[:, m:], self._view[p:]
        self._by_frequency: list[tuple[FrequencyLeaf, slice, slice]] = []
        x, y, u = slice(n, n), slice(y.start, y.start), slice(u.start, u.start)
        for leaf in leaves:
            y, u = slice(y.stop, y.stop + leaf.ninputs), slice(u.stop, u.stop + leaf.noutputs)
            if isinstance(leaf, FrequencyLeaf):
                self._by_frequency.append((leaf, u, y))
            else:
                x = slice(x.stop, x.stop + leaf.nstates)
                gains[x, x], gains[x, y], gains[u, x], gains[u, y] = leaf.A, leaf.B, leaf.C, leaf.D
        gains[[first_output + column - m for column in cut]] = 0

    @property
    def work(self) -> int:
        """How many equations are solved at each point, with those inside sparse plants."""
        leaves = (leaf for leaf, _, _ in self._by_frequency)
        return self.size + sum(len(leaf.pencil) for leaf in leaves if isinstance(leaf, SparsePlant))

    @property
    def is_model(self) -> bool:
        """Whether the equations are known off the stability boundary too."""
        return all(isinstance(leaf, Delay) for leaf, _, _ in self._by_frequency)

    def known(self, omega: Array) -> Array:
        """Return those frequencies at which every leaf is known; for data, the nearest such."""
        leaves = [leaf for leaf, _, _ in self._by_frequency]
        if self.is_model:
            return omega[omega < np.inf] if leaves else omega
        if data := [leaf.omega for leaf in leaves if isinstance(leaf, Measured)]:
            points = data[0][data[0] > 0]
            for others in data[1:]:
                points = np.intersect1d(points, others)
            omega = points[points[:-1].searchsorted(omega)] if len(points) else points
        # Beyond the range that was surveyed, a user's function may overflow or raise.
        for leaf in leaves:
            if (survey := leaf.surveys.get(self.period)) is not None:
                omega = omega[(omega > 0) & (omega >= survey[0][0]) & (omega <= survey[0][-1])]
        return omega

    def response(self, points: Array, signals: Signals) -> Array:
        """Return the response quickly, by one LU solve for each point; NaN if one is a pole."""
        view, drive, direct = self._channel(signals)
        try:
            return view @ np.linalg.solve(self._matrices(points), drive[None]) + direct
        except np.linalg.LinAlgError:
            return np.full((len(points), *direct.shape), np.nan, complex)

    def bounded_response(self, point: complex, signals: Signals) -> tuple[Array, Array]:
        """Return the response at one point, refined, and a bound on each entry's error."""
        view, drive, direct = self._channel(signals)
        E, sizes, solver = self._inverted(point)
        v = solver @ drive
        for _ in range(2):
            v += solver @ (drive - E @ v)
        unexplained = abs(drive - E @ v) + _ROUNDING * sizes @ abs(v)
        error = abs(view @ solver) @ unexplained + _ROUNDING * (abs(view) @ abs(v) + abs(direct))
        return view @ v + direct, error

    @cached_property
    def poles(self) -> Array:
        """The poles of a rational diagram, as s or z; of any other, none."""
        if self._by_frequency:
            return np.zeros(0, complex)
        gains, n = self._gains, self.order
        signals = inverse(np.eye(self.size - n)[None] - gains[n:, n:])[0] @ gains[n:, :n]
        A = gains[:n, :n] + gains[:n, n:] @ signals
        return np.linalg.eigvals(A if np.isfinite(A).all() else A[:0, :0]).astype(complex)

    def distance_to_pole(self, point: complex) -> tuple[float, float]:
        """Return the length of Newton's step on ``det E``, and how far rounding may move its end.

        The determinant changes by the share ``trace(inv(E) dE)``, which no scaling of the states
        or signals alters. Both numbers are NaN right at a pole.
        """
        E, sizes, solver = self._inverted(point)
        slope = solver.diagonal()[: self.order].sum()
        for leaf, u, y in self._by_frequency:
            assert isinstance(leaf, Delay)
            slope -= leaf.time * (solver[y, u] * E[u, y]).item()
        step = 1 / max(abs(slope), 1e-300)
        return step, step * _ROUNDING * float((abs(solver.T) * sizes).sum())

    def _channel(self, signals: Signals) -> tuple[Array, Array, Array]:
        rows, columns = map(list, signals)
        return self._view[rows], self._drive[:, columns], self._direct[rows][:, columns]

    def _matrices(self, points: Array) -> Array:
        E = np.empty((len(points), self.size, self.size), complex)
        E[:] = -self._gains
        diagonal = E.reshape(len(points), self.size**2)[:, :: self.size + 1]
        diagonal[:, : self.order] += points[:, None]
        diagonal[:, self.order :] += 1
        for leaf, u, y in self._by_frequency:
            E[:, u, y] = -leaf.evaluate(points)
        return E

    def _inverted(self, point: complex) -> tuple[Array, Array, Array]:
        """Return E, the sizes of the terms that make up its entries, and its inverse."""
        E = self._matrices(np.array([point], complex))[0]
        rows = 1 / abs(E).max(axis=1, initial=1e-300)
        try:
            solver = np.linalg.inv(E * rows[:, None]) * rows
        except np.linalg.LinAlgError:
            solver = np.full_like(E, np.nan)
        return E, abs(E) + abs(self._gains), solver
