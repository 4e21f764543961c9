"""The gain of a plant with thousands of disturbances w and outputs z.

Its response is only ever applied to vectors. Kept to a few directions of w and z, the plant is
narrow, and its gain is no larger. It is the same at any frequency whose leading singular vectors
are among those directions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from .._typing import Array
from ._pencil import Factors
from ._plant import BundledPlant, SparsePlant

_MAX_STEPS = 60
_NEW = 1e-5  # the share of a singular vector that must be new; the gain errs by its square


@dataclass(frozen=True)
class Triplet:
    """The largest singular value, and its directions of z and w."""

    gain: float
    z: Array
    w: Array


class Directions:
    """Orthonormal directions of a wide plant's w and z. They only grow."""

    def __init__(self, bundled: BundledPlant) -> None:
        self._plant = plant = bundled.plant
        self._nmeas, self._ncon = bundled.nmeas, bundled.ncon
        nz, nw = plant.noutputs - self._nmeas, plant.ninputs - self._ncon
        self._z, self._w = np.zeros((nz, 0)), np.zeros((nw, 0))
        # Feedback changes the gain only through what u does to z, and what y shows of w.
        factors = Factors(plant.pencil, plant.pencil.shift)
        u, y = np.eye(plant.ninputs, self._ncon, -nw), np.eye(plant.noutputs, self._nmeas, -nz)
        z = np.hstack([self._forward(factors, u), plant.D @ u])[:nz]
        w = np.hstack([self._backward(factors, y), plant.D.T @ y])[:nw]
        first = self.triplet(plant.pencil.shift, np.zeros((self._ncon, self._nmeas)), np.inf)
        self.add(np.column_stack([z, first.z]), np.column_stack([w, first.w]))

    @property
    def shape(self) -> tuple[int, int]:
        return self._z.shape[1], self._w.shape[1]

    def narrow(self) -> SparsePlant:
        """Return the plant with w and z kept to the directions."""
        outputs = scipy.linalg.block_diag(self._z.T, np.eye(self._nmeas))
        return self._plant.between(outputs, scipy.linalg.block_diag(self._w, np.eye(self._ncon)))

    def add(self, z: Array, w: Array) -> bool:
        """Add the real and imaginary parts of some vectors, and tell whether any was new."""
        before = self.shape
        self._z, self._w = _extended(self._z, z), _extended(self._w, w)
        return self.shape != before

    def triplet(self, point: complex, feedback: Array, level: float) -> Triplet:
        """Return the leading triplet of ``G11 + G12 feedback G21``, by Golub and Kahan's method.

        A gain that is clearly below `level` comes out only roughly.
        """
        factors, nz, nw = Factors(self._plant.pencil, point), len(self._z), len(self._w)
        u = np.eye(nw + self._ncon, self._ncon, -nw)
        y = np.eye(nz + self._nmeas, self._nmeas, -nz)
        from_u, to_y = self._forward(factors, u)[:nz] @ feedback, self._backward(factors, y)[:nw]

        def forward(w: Array) -> Array:
            return self._forward(factors, np.pad(w, (0, self._ncon)))[:nz] + from_u @ (w @ to_y)

        def adjoint(z: Array) -> Array:
            z = z.conj()
            w = self._backward(factors, np.pad(z, (0, self._nmeas)))[:nw] + to_y @ (z @ from_u)
            return w.conj()

        rng = np.random.default_rng(0)
        new = _unit(rng.standard_normal(nw)) + self._w @ rng.standard_normal(self._w.shape[1])
        basis, images, gain = np.zeros((0, nw), complex), np.zeros((0, nz), complex), 0.0
        for step in range(min(_MAX_STEPS, nw)):
            basis = np.vstack([basis, _unit(new)])
            images = np.vstack([images, forward(basis[-1])])
            values, vectors = np.linalg.eigh(images.conj() @ images.T)
            before, gain = gain, float(np.sqrt(max(values[-1], 0)))
            if step > 2 and gain - before <= 1e-10 * gain + 1e-3 * max(min(level - gain, gain), 0):
                break
            new = adjoint(images[-1])
            size = np.linalg.norm(new)
            for _ in range(2):
                new -= (basis.conj() @ new) @ basis
            if not np.linalg.norm(new) > 1e-12 * size:
                break
        return Triplet(gain, _unit(vectors[:, -1] @ images), vectors[:, -1] @ basis)

    def _forward(self, factors: Factors, inputs: Array) -> Array:
        plant = self._plant
        return plant.C @ factors.solve(plant.B @ inputs) + plant.D @ inputs

    def _backward(self, factors: Factors, outputs: Array) -> Array:
        plant = self._plant
        return plant.B.T @ factors.solve(plant.C.T @ outputs, True) + plant.D.T @ outputs


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=0), 1e-300)


def _extended(basis: Array, vectors: Array) -> Array:
    vectors = _unit(vectors.reshape(len(basis), -1))
    new = np.hstack([vectors.real, vectors.imag])
    for _ in range(2):
        new -= basis @ (basis.T @ new)
    new, triangle = scipy.linalg.qr(new, mode="economic", pivoting=True)[:2]
    # A plant with no gain at all still needs a direction.
    count = max(np.count_nonzero(abs(triangle.diagonal()) > _NEW), int(not basis.shape[1]))
    return np.hstack([basis, new[:, :count]])
