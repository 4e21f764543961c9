"""The structure that the published methods exploit: ``max over omega of lambda_1(F(x, omega))``.

A unit vector v and a frequency give the plane ``v* (F + F' step) v``. The maximum of all these
planes is the convex model ``phi(step) = max over omega of lambda_1(F + F' step)``. The tag of a
plane is the row ``(omega, *v)``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .._typing import Array
from ._problem import Maximum, Pieces

_MAX_PEAKS = 40
_MAX_SAMPLES = 24
_MAX_MULTIPLICITY = 12
THRESHOLD = 0.5
"""The default lower edge of an extended frequency set, as a share of the maximum."""


class Linearization(ABC):
    """Hermitian matrices F(x, omega) at some frequencies, with their derivatives by x."""

    omega: Array
    matrices: Array

    @abstractmethod
    def change(self, step: Array) -> Array:
        """Return ``F' step`` at each frequency."""

    @abstractmethod
    def gradients(self, where: Array, vectors: Array) -> Array:
        """Return in row i the gradient of ``v* F v``, for ``vectors[i]`` at ``omega[where[i]]``."""

    @cached_property
    def spectrum(self) -> tuple[Array, Array]:
        """The eigenvalues in falling order, and the eigenvectors as columns."""
        values, vectors = np.linalg.eigh(self.matrices)
        return values[:, ::-1], vectors[:, :, ::-1]

    def planes(self, where: Array, vectors: Array) -> Pieces:
        values = np.einsum("ki,kij,kj->k", vectors.conj(), self.matrices[where], vectors).real
        tags = np.column_stack([self.omega[where], vectors])
        return Pieces(values, self.gradients(where, vectors), tags)

    def eigenplanes(self, floor: float, multiplicity: int = _MAX_MULTIPLICITY) -> Pieces:
        """Return the plane of each largest eigenvalue, and of the next ones above `floor`."""
        values, vectors = self.spectrum
        chosen = values[:, :multiplicity] >= np.minimum(floor, values[:, :1])
        where, which = np.nonzero(chosen)
        return self.planes(where, vectors[where, :, which])

    def model(self, step: Array) -> Array:
        """Return the convex model at `step`, frequency by frequency."""
        return np.linalg.eigvalsh(self.matrices + self.change(step))[:, -1]

    def cuts(self, step: Array) -> Pieces:
        """Return for each frequency the plane that touches its convex model at `step`."""
        vectors = np.linalg.eigh(self.matrices + self.change(step))[1][:, :, -1]
        return self.planes(np.arange(len(self.omega)), vectors)


class EigenvalueMaximum(Maximum):
    """The largest eigenvalue of F(x, omega) over a set of frequencies, at one x."""

    peaks: Array
    """The frequencies of the local maxima, and `peak_values` their heights."""
    peak_values: Array
    grid: Array
    """Frequencies that resolve the curve, and `grid_values` its heights there."""
    grid_values: Array
    depth: float
    """How far the curve may fall below `value`; thresholds are shares of it."""

    @abstractmethod
    def at(self, omega: Array) -> Linearization: ...

    @abstractmethod
    def model_peak(self, step: Array) -> float:
        """Return a frequency where the convex model at `step` is largest among all there are."""

    @property
    def rates(self) -> Array | None:
        """How fast each unknown changes F, in the mean over frequency; None if not known."""
        return None

    def floor(self, threshold: float) -> float:
        return self.value - (1 - threshold) * self.depth

    def high_peaks(self, threshold: float) -> Array:
        """Return the active and the secondary peaks, the highest first."""
        order = np.argsort(-self.peak_values)[:_MAX_PEAKS]
        return self.peaks[order[self.peak_values[order] >= self.floor(threshold)]]

    def extended(self, threshold: float) -> Array:
        """Return the extended set: the high peaks, and samples of the curve around them."""
        high = self.grid[self.grid_values >= self.floor(threshold)]
        return np.union1d(self.high_peaks(threshold), high[:: 1 + len(high) // _MAX_SAMPLES])

    def recycled(self, tags: Array) -> Pieces:
        """Return the planes here of the same frequencies and vectors as at another point."""
        omega, where = np.unique(tags[:, 0].real, return_inverse=True)
        return self.at(omega).planes(where, tags[:, 1:])

    def pieces(self) -> Pieces:
        return self._nearby.eigenplanes(self.floor(THRESHOLD))

    def cuts(self, step: Array) -> Pieces | None:
        return self._nearby.cuts(step)

    def follow(self, tags: Array) -> Pieces:
        return self.recycled(tags)

    @cached_property
    def _nearby(self) -> Linearization:
        return self.at(self.extended(THRESHOLD))
