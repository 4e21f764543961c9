"""The Riccati equation of a regular half, solved so that its errors are known."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..._arrays import balancing_powers
from ..._typing import Array
from ._half import EPS, Half, largest_gain, size

_SHIFTS = 1e-10, 1e-8, 1e-6, 1e-4  # of the fastest rate
_LEAST_NEGATIVE = 1e-7
_WORST_ERROR = 1e-3


@dataclass(frozen=True)
class RiccatiSolution:
    """A matrix that is sure to lie below the stabilizing solution X, unless X is indefinite.

    Its eigenvalues are the tangents of `angles`, in rising order. They grow as the level falls,
    and pass a right angle where X grows through infinity and comes back negative. `root` is a
    factor of its modulus, in the plant's states.
    """

    angles: Array
    root: Array


class Riccati:
    """The equation of a normalized `half`. No level below `floor` has a solution."""

    def __init__(self, half: Half) -> None:
        self.half, self.floor = half, largest_gain(half.D1)
        self._shifts = [shift * (size(half.A) or 1.0) for shift in reversed(_SHIFTS)]
        if not half.C.any():  # nothing else would set the common scale of the states
            common = size(half.B2) / np.sqrt(size(half.A) or 1.0) or 1.0
            self.half = half.scaled(np.full(len(half.A), common))
        # Scaling the states and the costates inversely keeps the matrix a Hamiltonian.
        scale = balancing_powers(abs(self._hamiltonian(np.inf)))
        states, costates = np.split(scale, 2)
        self.half = self.half.scaled(2 ** np.round(np.log2(states / costates) / 2))

    def relax(self) -> bool:
        """Move the boundary of stability right, away from zeros that blur it; False if far enough.

        A norm is also the largest gain in the right half plane, so this lowers the optimum.
        """
        if not self._shifts:
            return False
        A = self.half.A
        self.half = replace(self.half, A=A - self._shifts.pop() * np.eye(len(A)))
        return True

    def solve(self, level: float) -> RiccatiSolution | Array:
        """Return the solution, or else the frequencies at which the level may be crossed."""
        count = len(self.half.A)
        _, stable, real, imag, basis, _, failed = lapack.dgees(
            lambda real, imag: real < 0, self._hamiltonian(level), sort_t=1
        )
        # An eigenvalue off the axis has a mirror image, which rounding moves by far less.
        roots = real + 1j * imag
        is_lone = abs(roots[:, None] + roots.conj()).min(axis=1) >= 0.1 * abs(real)
        if failed or stable != count or is_lone.any():
            return np.unique(abs(imag[is_lone]))
        top, bottom = basis[:count, :count], basis[count:, :count]
        product = top.T @ bottom
        # The Schur form knows nothing of the symmetry, so a lack of it shows the error.
        error = 10 * size(product - product.T) + 100 * EPS
        if error > _WORST_ERROR:
            return np.zeros(0)
        # Turned back by one radian, no angle from zero to a right one has a large tangent.
        cos, sin = np.cos(1), np.sin(1)
        turned = np.linalg.solve((cos * top + sin * bottom).T, (cos * bottom - sin * top).T)
        tangents, vectors = np.linalg.eigh(turned + turned.T)
        angles = (np.arctan(tangents / 2) + 1 - error) % np.pi
        angles[angles > np.pi - max(_LEAST_NEGATIVE, 100 * error)] = 0
        root = vectors * np.sqrt(abs(np.tan(angles)))
        return RiccatiSolution(np.sort(angles), root.T @ self.half.states)

    def _hamiltonian(self, level: float) -> Array:
        half, count = self.half, len(self.half.A)
        B1, D1 = half.B1 / level, half.D1 / level
        worst: Array = np.hstack([D1.T @ half.C, B1.T])  # the worst w, by state and costate
        if self.floor:
            worst = np.linalg.solve(np.eye(D1.shape[1]) - D1.T @ D1, worst)
        matrix = np.vstack([B1, -half.C.T @ D1]) @ worst
        matrix[:count, :count] += half.A
        matrix[:count, count:] -= half.B2 @ half.B2.T
        matrix[count:, :count] -= half.C.T @ half.C
        matrix[count:, count:] -= half.A.T
        if not np.isfinite(matrix).all():
            raise np.linalg.LinAlgError("the Hamiltonian overflows")
        return matrix
