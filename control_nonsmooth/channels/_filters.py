"""Stable filters around a channel, for measures that integrate over time or frequency."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from .._arrays import block_diagonal
from .._typing import Array
from ..systems._realization import Index, Realization, append, in_series
from ..systems._response import balanced, boundary_points, solve_response, to_s_plane


@dataclass(frozen=True, eq=False)
class Filters:
    """``left @ (T - reference) @ right``. Each is stable, proper, of full size, in T's timebase."""

    left: Realization
    right: Realization
    reference: Realization

    @cached_property
    def s_poles(self) -> Array:
        return np.concatenate([s_poles(part) for part in (self.left, self.right, self.reference)])

    def responses(self, omega: Array) -> tuple[Array, Array, Array]:
        """Return those of `left`, `right` and `reference`, of shape (frequencies, ...)."""
        left, right, reference = (
            solve_response(part, boundary_points(omega, part.period))
            for part in (self.left, self.right, self.reference)
        )
        return left, right, reference

    def around(
        self, system: Realization, outputs: Index, inputs: Index, reads: Index, drives: Index
    ) -> Realization:
        """Filter one channel of a system. Its `reads` and `drives` follow that channel, as is."""
        rows, columns = np.arange(system.noutputs), np.arange(system.ninputs)
        system = system.select(
            np.concatenate([rows[outputs], rows[reads]]),
            np.concatenate([columns[inputs], columns[drives]]),
        )
        p, m = len(rows[reads]), len(columns[drives])
        if self.reference.nstates or self.reference.D.any():
            system = _difference(system, _beside(self.reference, np.zeros((p, m))))
        if not _is_identity(self.right):
            system = in_series(system, _beside(self.right, np.eye(m)))
        if not _is_identity(self.left):
            system = in_series(_beside(self.left, np.eye(p)), system)
        # A loop's gain into a fast mode may be huge, and would swamp a filter's slow pole.
        return balanced(system) if self.left.nstates or self.right.nstates else system


def s_poles(system: Realization) -> Array:
    return to_s_plane(np.linalg.eigvals(system.A).astype(complex), system.period)


def on_each(system: Realization, count: int) -> Realization:
    """Return a scalar system times the identity, and any other as it is."""
    return append(*[system] * count) if system.D.shape == (1, 1) else system


def in_timebase(system: Realization, period: float, hold: bool = False) -> Realization:
    """Sample a continuous system: for a zero-order `hold`, or else by the bilinear map."""
    if period and system.nstates and not system.period:
        sampled = replace(system, dt=0).to_control().sample(period, "zoh" if hold else "bilinear")
        system = Realization(sampled.A, sampled.B, sampled.C, sampled.D)
    return replace(system, dt=period)


def leaking(system: Realization, rate: float) -> Realization:
    """Return the system whose impulse response is this one's times ``exp(-rate * t)``."""
    if system.period:
        fading = np.exp(-rate * system.period)
        return replace(system, A=system.A * fading, B=system.B * fading)
    return replace(system, A=system.A - rate * np.eye(system.nstates))


def decaying_part(system: Realization, slowest: float) -> Realization:
    """Drop the modes that decay more slowly than at this rate: the steady state of a response."""
    period = system.period

    def decays(real: float, imaginary: float) -> bool:
        return np.hypot(real, imaginary) < np.exp(-slowest * period) if period else real < -slowest

    if not system.nstates:
        return system
    T, U, n = scipy.linalg.schur(system.A, sort=decays)
    if n == system.nstates:
        return system
    B, C = U.T @ system.B, system.C @ U
    coupling = scipy.linalg.solve_sylvester(T[:n, :n], -T[n:, n:], T[:n, n:]) if n else T[:0]
    D = system.D
    if period:  # the steady state has its share in the first sample too
        D = D - (C[:, n:] - C[:, :n] @ coupling) @ np.linalg.solve(T[n:, n:], B[n:])
    return Realization(T[:n, :n], B[:n] + coupling @ B[n:], C[:, :n], D, system.dt)


def _is_identity(system: Realization) -> bool:
    return not system.nstates and np.array_equal(system.D, np.eye(system.ninputs))


def _beside(system: Realization, gain: Array) -> Realization:
    return append(system, Realization.static(gain))


def _difference(first: Realization, second: Realization) -> Realization:
    A = block_diagonal([first.A, second.A])
    B, C = np.concatenate([first.B, second.B]), np.concatenate([first.C, -second.C], axis=1)
    return Realization(A, B, C, first.D - second.D, first.dt)
