"""The H2 norm, with its exact gradient and Hessian from Lyapunov equations.

With the Gramians P and Q, and Theta's own channels (Bd, Dzd) and (Cy, Dyw), the squared norm
has the gradient ``2 (seen @ P @ Cy' + driven @ Dyw')`` by Theta. Here ``seen = Bd' Q A + Dzd' C``
and ``driven = Bd' Q B + Dzd' D``; in continuous time the identity stands for A, and D is zero.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._typing import Array
from ...channels._channel import Channel
from ...channels._filters import Filters
from ...measures._measure import Verdict
from ...measures._variance import H2Measure
from ...optimize._problem import Pieces
from ...systems._loop import HasStateSpace
from ...systems._lyapunov import Lyapunov, impulse_energy_root
from ...systems._realization import Index, Realization

_RESOLVED = 2e-15  # of the fastest rate: LAPACK moves any pole that is nearer to the axis
_AGREEMENT = 1e-6
_MAX_HESSIAN_WORK = 2e9  # unknowns times states cubed; above it secant updates are cheaper


class H2Norm(H2Measure):
    """The H2 norm of a filtered channel over `upper`. In continuous time it has no direct term."""

    def __init__(
        self, outputs: Index, inputs: Index, filters: Filters, upper: float, loop: HasStateSpace
    ) -> None:
        self._loop, self.channel, self.upper = loop, Channel(loop, outputs, inputs), upper
        whole = filters.around(loop.system, outputs, inputs, loop.y, loop.delta)
        p, m = filters.left.noutputs, filters.right.ninputs
        self._system = system = whole.select(slice(p), slice(m))
        self._Bd, self._Dzd = whole.B[:, m:], whole.D[:p, m:]
        self._Cy, self._Dyw = whole.C[p:], whole.D[p:, :m]
        self._lyapunov = Lyapunov(system.A, bool(loop.period))
        self._P = self._lyapunov.solve(system.B @ system.B.T)
        self.norm = self._root(system.C, self._P)
        slowest = -filters.s_poles.real.max(initial=-np.inf) * (loop.period or 1)
        if slowest < _RESOLVED * abs(system.A).max(initial=0):
            self.norm = np.inf  # the Gramians would be wrong, and both alike
        self.value = self.norm / upper

    @property
    def transfer(self) -> Realization:
        return self._loop.system.select(self.channel.outputs, self.channel.inputs)

    @property
    def normalized(self) -> Realization:
        system = self._system
        return replace(system, C=system.C / self.upper, D=system.D / self.upper)

    def verify(self) -> Verdict:
        """Take the larger of the two Gramians' values; if they differ, ask a better method."""
        system, other = self._system, self._root(self._system.B.T, self._Q)
        norm = max(self.norm, other)
        if self._loop.stable and _AGREEMENT * norm < abs(other - self.norm) < np.inf:
            root = impulse_energy_root(system.A, system.B, system.C, bool(system.period))
            norm = float(np.hypot(root, np.linalg.norm(system.D) if system.period else 0))
        return Verdict(norm / self.upper)

    def pieces(self) -> Pieces:
        gradient = self._loop.feedback.pull_back(self._by_theta[None]) * self._chain
        return Pieces(np.array([self.value]), gradient, np.zeros((1, 1)))

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        loop, system, feedback = self._loop, self._system, self._loop.feedback
        count = len(feedback.x)
        if count * system.nstates**3 > _MAX_HESSIAN_WORK:
            return None
        Bd, Cy, P = self._Bd, self._Cy, self._P
        source = Cy @ (P @ system.A.T if loop.period else P) + self._Dyw @ system.B.T
        through_gramian = np.empty((count, *feedback.theta.shape))
        for index, move in enumerate(np.eye(count)):
            half = Bd @ feedback.change(move) @ source
            through_gramian[index] = self._seen @ self._lyapunov.solve(half + half.T) @ Cy.T
        hessian = 2 * feedback.pull_back(through_gramian)
        hessian = hessian + hessian.T

        out_of, into = self._Dzd.T @ self._Dzd, Bd.T @ self._Q @ Bd
        states, direct = Cy @ P @ Cy.T, self._Dyw @ self._Dyw.T
        pairs = (
            [(out_of + into, states + direct)]
            if loop.period
            else [(out_of, states), (into, direct)]
        )
        hessian += 2 * feedback.quadratic_form(*map(np.array, zip(*pairs, strict=True)))
        rows = len(feedback.theta)
        algebraic = loop.system.D[loop.y, loop.delta][None]
        hessian += feedback.hessian(np.eye(rows), self._by_theta, np.ones(rows), algebraic)

        gradient = self.pieces().gradients[0]
        hessian = self._chain * hessian - np.outer(gradient, gradient) / max(self.value, 1e-150)
        return weights.sum() * hessian

    def _root(self, factor: Array, gramian: Array) -> float:
        direct = (self._system.D**2).sum() if self._loop.period else 0.0
        # Rounding can make a tiny trace negative; its size is then the honest answer.
        return float(np.sqrt(abs((factor @ gramian * factor).sum()) + direct))

    @property
    def _chain(self) -> float:
        """The derivative of the value by the squared norm."""
        return 0.5 / (max(self.norm, 1e-150) * self.upper)

    @cached_property
    def _Q(self) -> Array:
        return self._lyapunov.solve(self._system.C.T @ self._system.C, transposed=True)

    @cached_property
    def _seen(self) -> Array:
        seen = self._Bd.T @ self._Q
        return (seen @ self._system.A if self._loop.period else seen) + self._Dzd.T @ self._system.C

    @cached_property
    def _by_theta(self) -> Array:
        driven = self._Bd.T @ self._Q @ self._system.B
        if self._loop.period:
            driven += self._Dzd.T @ self._system.D
        return 2 * (self._seen @ self._P @ self._Cy.T + driven @ self._Dyw.T)
