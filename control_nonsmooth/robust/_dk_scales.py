"""Tuning against uncertain dynamics: the K-step of a D-K iteration, with tabulated scales.

A goal stays below `level` for all dynamics if ``D M inv(D)`` has a gain below 1, with the goal's
rows of M divided by that level, for any D that commutes with the perturbation. A solver here
needs only frequency responses, so D need not be fitted by a stable rational system: it is the
best one at each frequency of a grid, joined by straight lines.
"""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..kinds._model import Model
from ..measures._peak_gain import PeakGain
from ..systems._loop import Loop
from ..systems._peaks import PeakBound, merge_frequencies, restrict, subdivided, sweep
from ..systems._singular import adjoint, largest_gains, triplets
from ._m_delta import MDelta, MDeltaFactory
from .proof._multipliers import MultiplierProgram

_ROUNDS = 3
_FIRST_FREQUENCIES = 60
_SLACK = 0.9  # of the peak: where the gain is lower, well-centred scales serve better


@dataclass(frozen=True)
class Scales:
    """Triangular factors for the rows and for the columns of M, at rising frequencies."""

    omega: Array
    rows: Array
    columns: Array

    @classmethod
    def best(cls, m_delta: MDelta, level: float) -> Scales:
        """The D-step: return the scales of least gain, with the goal's rows divided by `level`."""
        grid = subdivided(m_delta.channel.grid(), 2)
        omega = grid[(grid > 0) & (grid < np.inf)]
        omega = omega if len(omega) > 1 else np.array([1.0, 2.0])
        M, nrows = m_delta.factors(omega)[0].copy(), m_delta.layout.nrows
        M[:, : m_delta.shape[0]] /= level
        program = MultiplierProgram(m_delta.layout)
        size = largest_gains(M).min() or 1.0
        rows, columns = (
            s[:, :, None] * np.eye(s.shape[1], dtype=complex)
            for s in m_delta.layout.balancing(M / size)
        )
        for _ in range(_ROUNDS):
            scaled = rows @ M @ np.linalg.inv(columns)
            gains = largest_gains(scaled)
            gains = 1.001 * np.maximum(gains, _SLACK * gains.max()) + 1e-100
            found = program.solve(scaled / gains[:, None, None], precision=0.05)
            forms, ok = found.forms, found.margins > 0
            rows[ok] = adjoint(np.linalg.cholesky(forms[ok, :nrows, :nrows])) @ rows[ok]
            columns[ok] = adjoint(np.linalg.cholesky(-forms[ok, nrows:, nrows:])) @ columns[ok]
        sizes = np.exp(np.log(abs(rows.diagonal(axis1=1, axis2=2))).mean(axis=1))[:, None, None]
        return cls(omega, rows / sizes, columns / sizes)

    @classmethod
    def first(cls, m_delta: MDelta, model: Model) -> Scales:
        """Return scales to begin with, which move weights from behind the dynamics to their front.

        ``W * D`` and ``D * W`` are one set, and the scales to begin with should not tell them
        apart. A perturbation that the measurements see just like another input of the plant, but
        for a factor, has that factor as its weight.
        """
        (low, high), period = model.band, model.form.plant.period
        omega = np.geomspace(low, np.pi / period if period else 100 * high, _FIRST_FREQUENCIES)
        layout, controller = m_delta.layout, model.form.controller
        seen = model.open_response(omega)[:, -controller.nmeas :]
        end = seen.shape[2] - controller.ncon
        is_dynamic = np.isin(range(seen.shape[2]), range(end - m_delta.dynamics.ncolumns, end))
        dynamic, others = seen[:, :, is_dynamic], seen[:, :, ~is_dynamic]
        with np.errstate(all="ignore"):
            first = np.linalg.norm(dynamic, axis=1)[:, :, None]
            second = np.linalg.norm(others, axis=1)[:, None]
            is_alike = abs(adjoint(dynamic) @ others) > (1 - 1e-6) * first * second
            logs = np.log(first / second)
            swings = np.where(is_alike.all(axis=0), np.ptp(logs, axis=0), np.inf)
        # Of several such inputs, the nearest has the flattest factor.
        nearest = logs[:, range(dynamic.shape[2]), swings.argmin(axis=1)]
        by_column = np.zeros((len(omega), layout.ncolumns))
        by_column[:, -dynamic.shape[2] :] = np.where(swings.min(axis=1) < np.inf, nearest, 0)
        rows, columns = layout.copies
        weights = np.exp(by_column @ columns / columns.sum(axis=0))
        return cls(omega, *((weights @ m.T)[:, :, None] * np.eye(len(m)) for m in (rows, columns)))

    def at(self, omega: Array) -> tuple[Array, Array]:
        """Return the factor on the left of M, and the one on its right."""
        known = self.omega
        place = np.interp(
            np.log(np.clip(omega, known[0], known[-1])), np.log(known), range(len(known))
        )
        below = np.minimum(place.astype(int), len(known) - 2)
        share = (place - below)[:, None, None]
        rows, columns = (
            (1 - share) * table[below] + share * table[below + 1]
            for table in (self.rows, self.columns)
        )
        return rows, np.linalg.inv(columns)


@dataclass(frozen=True)
class ScaledGainFactory:
    """`level` times the scaled gain: at most `level` only if the goal is, under all dynamics."""

    m_delta_of: MDeltaFactory
    scales: Scales | None
    level: float

    def __call__(self, loop: Loop) -> PeakGain:
        m_delta = self.m_delta_of(loop)
        band = m_delta.channel.band
        return PeakGain(_ScaledChannel(loop, loop.z, loop.w, band, m_delta=m_delta, factory=self))


@dataclass(frozen=True, kw_only=True)
class _ScaledChannel(Channel):
    m_delta: MDelta
    factory: ScaledGainFactory
    _last: list = field(default_factory=lambda: [None, None], compare=False)

    def grid(self) -> Array:
        return self.m_delta.channel.grid()

    def gains(self, omega: Array) -> Array:
        return largest_gains(self._response(omega))

    def triplets(self, omega: Array) -> tuple[Array, Array, Array]:
        return triplets(self._response(omega))

    def left(self, omega: Array) -> Array:
        return self._sides(omega)[0] @ self.m_delta.factors(omega)[1]

    def right(self, omega: Array) -> Array:
        return self.m_delta.factors(omega)[2] @ self._sides(omega)[1]

    def inner(self, omega: Array) -> Array:
        return self.m_delta.factors(omega)[3]

    def verify_peak(self) -> PeakBound:
        """Only steers the search; what is reported is proved by other means."""
        grid, scales = self.grid(), self.factory.scales
        if not self.loop.is_continuum:
            return PeakBound(sweep(self.gains, grid, None))
        grid = grid if scales is None else merge_frequencies(grid, scales.omega)
        return PeakBound(sweep(self.gains, restrict(grid, self.band), 1e-7))

    def _response(self, omega: Array) -> Array:
        left, right = self._sides(omega)
        return left @ self.m_delta.factors(omega)[0] @ right

    def _sides(self, omega: Array) -> tuple[Array, Array]:
        if omega is not self._last[0]:
            layout, scales = self.m_delta.layout, self.factory.scales
            plain = np.eye(layout.nrows), np.eye(layout.ncolumns)
            left, right = plain if scales is None else scales.at(omega)
            is_goal = np.arange(layout.nrows) < self.m_delta.shape[0]
            self._last[:] = omega, (left * np.where(is_goal, 1, self.factory.level), right)
        return self._last[1]
