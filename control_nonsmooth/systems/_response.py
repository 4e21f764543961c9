"""Frequency responses of a realization, for many frequencies at once."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.linalg

from .._arrays import balancing_powers, inverse, largest
from .._typing import Array
from ._modes import Modes
from ._realization import Index, Realization

EVERY = slice(None)
_HUGE = 1e100  # in place of an infinite frequency: the resolvent vanishes, and nothing overflows
_MAX_CONDITION = 2e6  # of the eigenvectors, over the root of their count: digits that are lost
_MAX_CANCELLATION = 1e8  # of the terms of the modal sum
_OUTSIDE = 1.02 + 0.1j  # a value of z just outside the unit circle
_FEW_RESIDUES, _FEW_PRODUCTS = 16_000, 300_000  # up to here a call costs more than its arithmetic
_SMALL = 48  # states
_FEW_SOLVES = 4000  # entries of the pencils; up to here LU solves beat a Schur form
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
    sizes = abs(system.A)
    # Without a floor on the diagonal, the couplings in a chain of integrators would be scaled
    # down to the rounding errors in its poles.
    diagonal = sizes.diagonal()
    sizes.flat[:: len(sizes) + 1] = diagonal + 1e-7 * largest(diagonal)
    return system.transformed(balancing_powers(sizes))


class Resolvent:
    """One factorization of a system, from which its poles and any response follow cheaply.

    In modal coordinates a response costs one matrix product. Where the eigenvectors are too
    close to dependent for that, the Schur form takes over.
    """

    def __init__(self, system: Realization) -> None:
        self.system = balanced(system)
        self._modes = Modes(self.system.A)
        self.poles = self._modes.poles
        self._last = b"none", np.zeros(0)

    @cached_property
    def modal_outputs(self) -> Array:
        """``C @ V``: column i says how pole i shows in the outputs."""
        return self._modes.outputs(self.system.C)

    @cached_property
    def modal_inputs(self) -> Array:
        """``inv(V) @ B``: row i says how the inputs excite pole i. Huge for a defective pole."""
        return self._modes.inputs(self.system.B)

    @cached_property
    def is_modal(self) -> bool:
        """Whether the modal form is accurate, in the small entries of a response too."""
        is_modal = self._modes.condition <= _MAX_CONDITION * len(self.poles) ** 0.5
        if not (is_modal and self.system.period):
            return is_modal
        # Balancing moves a shift register's growth into C, so see how far the terms cancel.
        C, B = self.modal_outputs / (_OUTSIDE - self.poles), self.modal_inputs
        terms, total = abs(C).dot(abs(B)), abs(C.dot(B)) + abs(self.system.D)
        return not largest(terms) > _MAX_CANCELLATION * max(largest(total), 0.0)

    def modal_weights(self, omega: Array) -> Array:
        """Return ``1 / (s - pole)``, of shape (frequencies, poles)."""
        return np.reciprocal(boundary_points(omega, self.system.period)[:, None] - self.poles)

    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        """Return the response, of shape (frequencies, outputs, inputs)."""
        D = self.system.D
        count = D.size * len(self.poles)
        if count > _FEW_RESIDUES or count * len(omega) > _FEW_PRODUCTS:
            entries = len(self.poles) * max(D[outputs][:, inputs].shape)
            return _in_batches(lambda at: self._response(at, outputs, inputs), entries, omega)
        # Callers ask for several channels in a row, so work out all of them at once.
        key, whole = self._last
        if key != (asked := omega.dtype.char.encode() + omega.tobytes()):
            if self.is_modal:
                residues, direct = self._partial_fractions
                whole = self.modal_weights(omega).dot(residues)
                whole += direct
                whole = whole.reshape(len(omega), *D.shape)
            else:
                whole = self._response(omega, EVERY, EVERY)
            self._last = asked, whole
        return whole[:, outputs][:, :, inputs].copy()

    @cached_property
    def _partial_fractions(self) -> tuple[Array, Array]:
        """The residue matrix of each pole, and D, each flattened into a row."""
        residues = _residues(self.modal_outputs, self.modal_inputs)
        return residues, self.system.D.astype(complex).ravel()

    def _response(self, omega: Array, outputs: Index, inputs: Index) -> Array:
        D = self.system.D[outputs][:, inputs]
        if not self.is_modal:
            if len(omega) * self.system.A.size <= _FEW_SOLVES:
                with contextlib.suppress(np.linalg.LinAlgError):  # a point lies on a pole
                    points = boundary_points(omega, self.system.period)
                    return solve_response(self.system.select(outputs, inputs), points)
            return self._schur_response(omega, outputs, inputs) + D
        C, B = self.modal_outputs[outputs], self.modal_inputs[:, inputs]
        weights = self.modal_weights(omega)
        # Of the three factors, multiply out first the two that give the smallest array.
        if max(D.shape) <= len(omega):
            flat = weights.dot(_residues(C, B))
        elif len(C) <= B.shape[1]:
            flat = (weights[:, None, :] * C).reshape(len(omega) * len(C), len(B)).dot(B)
        else:
            flat = C @ (weights[:, :, None] * B)
        response = flat.reshape(len(omega), *D.shape)
        response += D.astype(complex)
        return response

    @cached_property
    def _schur(self) -> tuple[Array, Array, Array]:
        if len(A := self.system.A) <= _SMALL:
            triangle, unitary = scipy.linalg.schur(A, "complex")
        else:  # real arithmetic saves more than the conversion's loop in Python costs
            triangle, unitary = scipy.linalg.rsf2csf(*scipy.linalg.schur(A))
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


def _residues(C: Array, B: Array) -> Array:
    """Return in row i the outer product of column i of C and row i of B."""
    return np.multiply(C.T[:, :, None], B[:, None, :], order="C").reshape(
        len(B), len(C) * B.shape[1]
    )


def _in_batches(response: Callable[..., Array], entries: int, *arrays: Array) -> Array:
    """Call `response` on few enough rows of the arrays at once; each row takes `entries`."""
    count, batch = len(arrays[0]), max(1, _BATCH_ENTRIES // max(1, entries))
    if count <= batch:
        return response(*arrays)
    parts = ([array[k : k + batch] for array in arrays] for k in range(0, count, batch))
    return np.concatenate([response(*part) for part in parts])


def solve_response(system: Realization, points: Array) -> Array:
    """Return the response at complex `points` by an LU solve for each; raise at a pole."""
    n, A, B = system.nstates, system.A, system.B[None]

    def response(at: Array) -> Array:
        return system.C @ np.linalg.solve(at[:, None, None] * np.eye(n) - A, B) + system.D

    return _in_batches(response, n * max(n, system.ninputs), points.astype(complex))


def solve_feedback(plant: Realization, gains: Array, points: Array) -> Array:
    """Return the response of a plant under ``u = gains @ y`` on its last channels, at `points`.

    `gains` is one matrix, or one for each point. At a pole the response is NaN.

    The states, u and y are solved for together, with iterative refinement. The result is then
    exact for data that are each off by a rounding error. At a high gain, neither the closed loop's
    matrices nor the open loop's response keep such digits.
    """
    n, (ncon, nmeas) = plant.nstates, gains.shape[-2:]
    nw, nz = plant.ninputs - ncon, plant.noutputs - nmeas
    size = n + ncon + nmeas  # the unknowns are x, u and y
    B, C, D = plant.B, plant.C, plant.D
    fixed = np.diag(np.r_[np.zeros(n), np.ones(ncon + nmeas)]).astype(complex)
    fixed[:n, : n + ncon] = -np.hstack([plant.A, B[:, nw:]])
    fixed[n + ncon :, : n + ncon] = -np.hstack([C[nz:], D[nz:, nw:]])
    drive = np.vstack([B[:, :nw], np.zeros((ncon, nw)), D[nz:, :nw]])
    view = np.hstack([C[:nz], D[:nz, nw:], np.zeros((nz, nmeas))])

    def response(at: Array, gains: Array) -> Array:
        equations = np.tile(fixed, (len(at), 1, 1))
        equations[:, range(n), range(n)] += at[:, None]
        equations[:, n : n + ncon, n + ncon :] = -gains
        rows = np.exp2(-np.frexp(abs(equations).max(axis=2, keepdims=True, initial=0))[1])
        equations, right = equations * rows, drive * rows
        solver = inverse(equations)
        signals = solver @ right
        for _ in range(2):
            signals += solver @ (right - equations @ signals)
        return view @ signals + D[:nz, :nw]

    gains = np.broadcast_to(gains, (len(points), ncon, nmeas))
    return _in_batches(response, size * max(size, nw), points, gains)
