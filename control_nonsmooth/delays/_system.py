"""A rational system in feedback with dead times.

With ``d(t) = q(t - time)`` for each delay, where q are the last outputs and d the last inputs, it
can stand for any diagram of rational parts and delays.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._typing import Array
from ..systems._realization import Index, Realization
from ..systems._response import balanced

MAX_DELAYS, MAX_LOOPED = 128, 64  # in a loop, each adds about 15 states to an eigenvalue problem


@dataclass(frozen=True, eq=False)
class DelaySystem:
    """`rational`, whose last outputs come back to its last inputs after `times`."""

    rational: Realization
    times: Array

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of outputs and inputs, without those of the delays."""
        count = len(self.times)
        return self.rational.noutputs - count, self.rational.ninputs - count

    @cached_property
    def longest(self) -> float:
        return float(self.times.max(initial=0))

    @cached_property
    def around(self) -> Realization:
        """What the delays see: the system N from d to q."""
        p, m = self.shape
        return self.rational.select(slice(p, None), slice(m, None))

    def select(self, outputs: Index, inputs: Index, delays: Index = slice(None)) -> DelaySystem:
        """Keep some channels. The `delays` that are not kept are cut."""
        (p, m), own = self.shape, np.arange(len(self.times))[delays]
        rows = np.concatenate([np.arange(p)[outputs], p + own])
        columns = np.concatenate([np.arange(m)[inputs], m + own])
        return DelaySystem(self.rational.select(rows, columns), self.times[own])

    def shifted(self, point: complex) -> DelaySystem:
        """Return the system as a function of ``s - point``. It is complex if the point is."""
        system = self.rational
        factors = np.concatenate([np.ones(self.shape[1]), np.exp(-point * self.times)])
        A = system.A - point * np.eye(system.nstates)
        moved = Realization(A, system.B * factors, system.C, system.D * factors, system.dt)
        return DelaySystem(moved, self.times)

    def characteristic(self, points: Array) -> tuple[Array, Array]:
        """Return the matrices that are singular at the poles, and their derivatives by s."""
        N, count = self.around, len(points)
        n, size = N.nstates, N.nstates + len(self.times)
        driven = np.vstack([N.B, N.D]) * np.exp(-points[:, None, None] * self.times)
        matrices, slopes = np.zeros((2, count, size, size), complex)
        matrices[:, :, :n], matrices[:, :, n:] = -np.vstack([N.A, N.C]), -driven
        states, delays = np.arange(n), np.arange(n, size)
        matrices[:, states, states] += points[:, None]
        matrices[:, delays, delays] += 1
        slopes[:, states, states], slopes[:, :, n:] = 1, driven * self.times
        return matrices, slopes

    def approximant(self, orders: Sequence[int]) -> Realization:
        """Return the system with a strictly proper Pade model of some order for each delay."""
        system, (p, m) = self.rational, self.shape
        n, (A_line, into, out_of, owners) = system.nstates, _lines(tuple(orders))
        rates = 1 / self.times[owners, None]
        fed = (into * rates) @ np.concatenate([system.C[p:], system.D[p:]], axis=1)
        A = np.empty((n + len(owners),) * 2, np.result_type(system.A, system.B))
        A[:n, :n], A[:n, n:] = system.A, system.B[:, m:] @ out_of
        A[n:, :n], A[n:, n:] = fed[:, :n], A_line * rates + fed[:, n + m :] @ out_of
        B = np.concatenate([system.B[:, :m], fed[:, n : n + m]])
        C = np.concatenate([system.C[:p], system.D[:p, m:] @ out_of], axis=1)
        return Realization(A, B, C, system.D[:p, :m], 0)

    def looped(self) -> tuple[Array, Array]:
        """Return masks of the states and of the delays that share a feedback loop with a delay."""
        N = self.around
        n, reach = N.nstates, reachable(N.system_matrix)
        return np.count_nonzero((reach & reach.T)[:n, n:], axis=1) > 0, reach.diagonal()[n:]

    def split(self) -> tuple[DelaySystem, Array]:
        """Return the feedback loops through delays, and the poles of all that lies outside them."""
        (states, delays), N = self.looped(), self.around
        inner = Realization(
            N.A[np.ix_(states, states)],
            N.B[np.ix_(states, delays)],
            N.C[np.ix_(delays, states)],
            N.D[np.ix_(delays, delays)],
            0,
        )
        outer = np.linalg.eigvals(N.A[np.ix_(~states, ~states)]).astype(complex)
        return DelaySystem(balanced(inner), self.times[delays]), outer


def check_delay_count(looped: Array) -> None:
    """Refuse too many delays, given which of them lie in feedback loops."""
    for count, limit, where in (
        (len(looped), MAX_DELAYS, ""),
        (np.count_nonzero(looped), MAX_LOOPED, " in feedback loops"),
    ):
        if count > limit:
            raise ValueError(
                f"the system has {count} delays{where}, and the limit is {limit}. Each use counts, "
                "so factor out a delay that several paths share. Or replace the short ones by "
                "ct.pade, or sample the plant with cn.sample_system and work in discrete time."
            )


def pade_model(time: float, order: int) -> Realization:
    """Return the Pade model of a delay, with equal degrees, well conditioned at any order.

    It comes from the continued fraction of ``tanh(s / 2)``, whose matrix in 1 / s is tridiagonal.
    """
    if not order:
        return Realization.static(np.eye(1), 0)
    links = np.diag(0.5 / np.sqrt(4 * np.arange(1, order) ** 2 - 1), 1)
    links[0, 0] = -0.5
    A = np.linalg.inv(links - np.triu(links, 1).T)
    return Realization(A / time, A[:, :1] / time, A[:1], np.full((1, 1), (-1.0) ** order), 0)


def reachable(edges: Array) -> Array:
    """Return between which vertices of a directed graph a path leads; cycles mark the diagonal."""
    reach = (edges != 0).astype(np.float32)
    for _ in range(len(reach).bit_length()):
        reach = np.minimum(reach + reach @ reach, 1)
    return reach > 0


def _lines(orders: tuple[int, ...]) -> tuple[Array, Array, Array, Array]:
    """Return A, B and C of unit delays side by side, and the delay that each state belongs to.

    The states are the Legendre coefficients of the signal that is on its way. Its transfer
    function is the Pade model of degrees (order - 1, order), here well conditioned at any order.
    """
    owners = np.repeat(np.arange(len(orders)), orders)
    degrees = np.concatenate([np.zeros(0), *map(np.arange, orders)])
    roots, member = np.sqrt(2 * degrees + 1), owners[:, None] == np.arange(len(orders))
    gaps = degrees[:, None] - degrees
    signs = np.where((gaps > 0) & (gaps % 2 == 1), 1, -1) * (owners[:, None] == owners)
    into = member * (roots * (-1) ** degrees)[:, None]
    return signs * np.outer(roots, roots), into, member.T * roots, owners
