"""Frequency responses of a realization, for many frequencies at once."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from .._typing import Array
from ._realization import Index, Realization

EVERY = slice(None)
_HUGE = 1e100  # stands in for an infinite frequency: the resolvent vanishes, and nothing overflows
_MODAL_GROWTH_LIMIT = 1e6  # the modal form loses about this factor over machine precision
_FEW_CHANNELS, _FEW_FREQUENCIES = 200, 48
_BATCH_ENTRIES = 2**21  # complex numbers in one intermediate array: 32 MiB


def boundary_points(omega: Array, period: float) -> Array:
    """Return s or z at frequencies in rad/s; `period` is 0 in continuous time."""
    return np.exp(1j * period * omega) if period else 1j * np.minimum(omega, _HUGE)


def to_s_plane(poles: Array, period: float) -> Array:
    """Return ``log(pole) / period`` in discrete time; a pole at z = 0 maps far to the left."""
    if not period:
        return poles
    return (np.log(np.maximum(abs(poles), 1e-300)) + 1j * np.angle(poles)) / period


def balanced(system: Realization) -> Realization:
    """Scale the states by powers of two, so that the rows and columns of A are alike."""
    if system.nstates == 0:
        return system
    if not system.is_finite():
        raise np.linalg.LinAlgError("the system has overflowed")
    # Without a floor on the diagonal, the couplings in a chain of integrators would be scaled
    # down to the rounding errors in its poles.
    sizes = abs(system.A)
    sizes.flat[:: system.nstates + 1] += 1e-7 * sizes.diagonal().max()
    return system.transformed(lapack.dgebal(sizes, scale=1, permute=0)[3])


class Resolvent:
    """One factorization of a system, from which its poles and any response follow cheaply.

    In modal coordinates a response costs one matrix product. Where the eigenvectors are too
    close to dependent for that, the Schur form takes over.
    """

    def __init__(self, system: Realization) -> None:
        self.system = balanced(system)
        poles, self._vectors = np.linalg.eig(self.system.A)
        self.poles: Array = poles.astype(complex)
        self._last: tuple[Array | None, Array] = None, np.zeros(0)

    @cached_property
    def modal_outputs(self) -> Array:
        """``C @ V``: column i says how pole i shows in the outputs."""
        return (self.system.C @ self._vectors).astype(complex, copy=False)

    @cached_property
    def modal_inputs(self) -> Array:
        """``inv(V) @ B``: row i says how the inputs excite pole i. Huge for a defective pole."""
        B = self.system.B
        try:
            return np.linalg.solve(self._vectors, B).astype(complex, copy=False)
        except np.linalg.LinAlgError:
            return np.full(B.shape, np.inf, dtype=complex)

    @cached_property
    def is_modal(self) -> bool:
        """Whether the modal form is accurate."""
        growth = abs(self.modal_inputs).max(axis=0, initial=0)
        return bool((growth <= _MODAL_GROWTH_LIMIT * abs(self.system.B).max(0, initial=0)).all())

    def modal_weights(self, omega: Array) -> Array:
        """Return ``1 / (s - pole)``, of shape (frequencies, poles)."""
        return 1 / (boundary_points(omega, self.system.period)[:, None] - self.poles)

    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        """Return the response, of shape (frequencies, outputs, inputs)."""
        if self.system.D.size <= _FEW_CHANNELS and len(omega) <= _FEW_FREQUENCIES:
            # Callers ask for several channels in a row, and here a call costs more than its flops.
            if omega is not self._last[0]:
                self._last = omega, self._response(omega, EVERY, EVERY)
            return self._last[1][:, outputs][:, :, inputs].copy()
        return self._response(omega, outputs, inputs)

    def _response(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        D = self.system.D[outputs][:, inputs]
        batch = max(1, _BATCH_ENTRIES // max(1, len(self.poles) * max(D.shape)))
        if len(omega) > batch:
            parts = (omega[start : start + batch] for start in range(0, len(omega), batch))
            return np.concatenate([self._response(part, outputs, inputs) for part in parts])
        if not self.is_modal:
            return self._schur_response(omega, outputs, inputs) + D
        left = self.modal_weights(omega)[:, None, :] * self.modal_outputs[outputs]
        flat = left.reshape(len(omega) * len(D), len(self.poles)) @ self.modal_inputs[:, inputs]
        return flat.reshape(len(omega), *D.shape) + D

    @cached_property
    def _schur(self) -> tuple[Array, Array, Array]:
        triangle, unitary = scipy.linalg.rsf2csf(*scipy.linalg.schur(self.system.A))
        return triangle, unitary.conj().T @ self.system.B, self.system.C @ unitary

    def _schur_response(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        """Back-substitute row by row, for all frequencies together."""
        triangle, B, C = self._schur
        B, C = B[:, inputs], C[outputs]
        count, width = len(omega), B.shape[1]
        pivots = boundary_points(omega, self.system.period) - triangle.diagonal()[:, None]
        weights = np.repeat(1 / pivots, width, axis=1)
        states = np.tile(B, count)
        for row in reversed(range(len(triangle))):
            states[row] += triangle[row, row + 1 :] @ states[row + 1 :]
            states[row] *= weights[row]
        return (C @ states).reshape(len(C), count, width).transpose(1, 0, 2)


def solve_response(system: Realization, points: Array) -> Array:
    """Return the response at complex `points` by an LU solve for each: slow, and most accurate."""
    n = system.nstates
    batch = max(1, _BATCH_ENTRIES // max(1, n * max(n, system.ninputs)))
    parts = [np.zeros((0, *system.D.shape), dtype=complex)]
    for start in range(0, len(points), batch):
        pencils = points[start : start + batch, None, None] * np.eye(n) - system.A
        parts.append(system.C @ np.linalg.solve(pencils, system.B[None]) + system.D)
    return np.concatenate(parts)
