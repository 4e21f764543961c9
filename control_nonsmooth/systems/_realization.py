"""State-space matrices as plain arrays, and the feedback connection between them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._arrays import block_diagonal
from .._storage import stored
from .._typing import Array, Timebase

Index = slice | Array


class IllPosedLoop(ValueError):
    """An algebraic loop has no unique solution."""


@stored("realization")
@dataclass(frozen=True, eq=False)
class Realization:
    """Real 2-D float arrays of a linear system; far cheaper to build than a `StateSpace`."""

    A: Array
    B: Array
    C: Array
    D: Array
    dt: Timebase = None

    @classmethod
    def static(cls, gain: Array, dt: Timebase = None) -> Realization:
        noutputs, ninputs = gain.shape
        return cls(np.zeros((0, 0)), np.zeros((0, ninputs)), np.zeros((noutputs, 0)), gain, dt)

    @classmethod
    def unpack(cls, theta: Array, order: int, dt: Timebase = None) -> Realization:
        """Split ``[[D, C], [B, A]]``; the inverse of `packed`."""
        rows, cols = theta.shape[0] - order, theta.shape[1] - order
        return cls(
            theta[rows:, cols:], theta[rows:, :cols], theta[:rows, cols:], theta[:rows, :cols], dt
        )

    @classmethod
    def split(cls, matrix: Array, n: int, dt: Timebase = None) -> Realization:
        """Split a `system_matrix` of n states."""
        return cls(matrix[:n, :n], matrix[:n, n:], matrix[n:, :n], matrix[n:, n:], dt)

    @classmethod
    def unconnected(cls, poles: Iterable[complex], dt: Timebase = None) -> Realization:
        """Return modes without inputs or outputs. A complex pole brings its conjugate."""
        blocks = ([[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles)
        A = block_diagonal([np.zeros((0, 0)), *map(np.array, blocks)])
        return cls.split(A, len(A), dt)

    @property
    def nstates(self) -> int:
        return self.A.shape[0]

    @property
    def ninputs(self) -> int:
        return self.D.shape[1]

    @property
    def noutputs(self) -> int:
        return self.D.shape[0]

    @property
    def period(self) -> float:
        """The sampling period: 0 in continuous time, 1 where it is unspecified."""
        return float(self.dt or 0)

    def packed(self) -> Array:
        """Return ``[[D, C], [B, A]]``, the static gain that this system is to its integrators."""
        return np.block([[self.D, self.C], [self.B, self.A]])

    @cached_property
    def system_matrix(self) -> Array:
        """``[[A, B], [C, D]]``. It must not be written to."""
        return np.block([[self.A, self.B], [self.C, self.D]])

    def select(self, outputs: Index, inputs: Index) -> Realization:
        """Keep some channels, and every state."""
        return Realization(
            self.A, self.B[:, inputs], self.C[outputs], self.D[outputs][:, inputs], self.dt
        )

    def transformed(self, scale: Array) -> Realization:
        """Return the same system in the states ``x / scale``."""
        column = scale[:, None]
        return Realization(
            self.A * scale / column, self.B / column, self.C * scale, self.D, self.dt
        )

    def is_finite(self) -> bool:
        return all(np.isfinite(matrix).all() for matrix in (self.A, self.B, self.C, self.D))

    def to_control(self, **names: Any) -> ct.StateSpace:
        """Return a `StateSpace` with every state kept; `names` are keywords of `control.ss`."""
        return ct.StateSpace(
            self.A, self.B, self.C, self.D, self.dt, remove_useless_states=False, **names
        )


def common_timebase(*timebases: Timebase) -> Timebase:
    """Combine ``dt`` values by python-control's rules, with an error that says what to do."""
    common: Timebase = None
    for dt in timebases:
        try:
            common = ct.common_timebase(common, dt)
        except ValueError:
            raise ValueError(
                f"mixed timebases: dt={common} and dt={dt}. Give every system and tunable the "
                "same dt; cn.sample_system discretizes a continuous one, data and tunables too. "
                "To simulate a sampled controller on a continuous plant, use cn.interconnect."
            ) from None
    return common


def append(*systems: Realization) -> Realization:
    """Place systems side by side, unconnected."""
    A, B, C, D = (block_diagonal([getattr(system, name) for system in systems]) for name in "ABCD")
    return Realization(A, B, C, D, common_timebase(*(system.dt for system in systems)))


def dual(system: Realization) -> Realization:
    """Return the transposed system."""
    return Realization(system.A.T, system.C.T, system.B.T, system.D.T, system.dt)


def in_series(second: Realization, first: Realization) -> Realization:
    """Return ``second * first``, with the states of `first` first."""
    A = block_diagonal([first.A, second.A])
    A[first.nstates :, : first.nstates] = second.B @ first.C
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return Realization(A, B, C, second.D @ first.D, first.dt or second.dt)


def with_integrators(plant: Realization, order: int) -> Realization:
    """Append a controller's integrators (or delays), so that it acts as its `packed` gain."""
    if order == 0:
        return plant
    zero, eye = np.zeros((order, order)), np.eye(order)
    return append(plant, Realization(zero, eye, eye, zero))


def close_static(plant: Realization, gain: Array) -> Realization:
    """Feed ``u = gain @ y + delta`` back around the last channels, and keep them open.

    The inputs are ``(w, delta)`` and the outputs ``(z, y)``. The change of the closed loop
    with the gain is then ``T[z, delta] @ d(gain) @ T[y, w]``.
    """
    matrix, n = plant.system_matrix, len(plant.A)
    y, u = matrix.shape[0] - gain.shape[1], matrix.shape[1] - gain.shape[0]
    if np.count_nonzero(D22 := matrix[y:, u:]):
        gain = _solve_algebraic_loop(gain, D22)
    closed = matrix + matrix[:, u:].dot(gain).dot(matrix[y:])
    return Realization.split(closed, n, plant.dt)


def lower_lft(plant: Realization, controller: Realization) -> Realization:
    """Close ``u = K y`` around the last channels; the controller's states come last."""
    nw, nz = plant.ninputs - controller.noutputs, plant.noutputs - controller.ninputs
    loop = close_static(with_integrators(plant, controller.nstates), controller.packed())
    dt = common_timebase(plant.dt, controller.dt)
    return Realization(loop.A, loop.B[:, :nw], loop.C[:nz], loop.D[:nz, :nw], dt)


def to_continuous(system: Realization) -> Realization:
    """Substitute ``z = (1 + s T / 2) / (1 - s T / 2)``, which keeps stability and all gains."""
    if not system.period:
        return system
    eye, root = np.eye(system.nstates), 2 / np.sqrt(system.period)
    lead = np.linalg.inv(eye + system.A)
    A, B, C = lead @ (system.A - eye) * (2 / system.period), lead @ system.B, system.C
    return Realization(A, root * B, root * C @ lead, system.D - C @ B, 0)


def to_timebase(system: Realization, dt: Timebase) -> Realization:
    """Undo `to_continuous`."""
    if not dt:
        return system
    eye, root = np.eye(system.nstates), np.sqrt(float(dt))
    lag = np.linalg.inv(eye - dt / 2 * system.A)
    B, C = lag @ system.B, system.C
    return Realization(2 * lag - eye, root * B, root * C @ lag, system.D + dt / 2 * C @ B, dt)


def _solve_algebraic_loop(gain: Array, D22: Array) -> Array:
    """Return ``inv(I - gain @ D22) @ gain``."""
    product = gain @ D22
    # Eigenvalues, unlike a condition number, do not depend on the units of the signals.
    if not np.isfinite(product).all() or abs(1 - np.linalg.eigvals(product)).min() < 1e-10:
        raise IllPosedLoop(
            "the loop is ill-posed: I - D_K D22 is singular, so its algebraic loop has no unique "
            "solution. Change the direct gain of the controller, or add a fast lag to the loop."
        )
    return np.linalg.solve(np.eye(len(product)) - product, gain)
