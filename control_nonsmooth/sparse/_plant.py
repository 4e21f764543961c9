"""Sparse plants as leaves of a diagram."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse

from .._storage import stored
from .._typing import Array, Timebase
from ..frequency._leaves import FrequencyLeaf
from ._pencil import BLURRED, Factors, Pencil, Sparse

MOST_CHANNELS = 50
"""A plant with more inputs or outputs is wide: its response is never formed."""
_INFINITE = 1e50  # with a singular E, a solve that far out is all rounding


@stored("sparse plant", "pencil", "B", "C", "D", "dt")
class SparsePlant(FrequencyLeaf):
    """``E x' = A x + B u`` and ``y = C x + D u``, with sparse matrices."""

    def __init__(self, pencil: Pencil, B: Sparse, C: Sparse, D: Sparse, dt: Timebase) -> None:
        self.pencil, self.dt = pencil, dt
        self.B, self.C, self.D = (scipy.sparse.csc_array(matrix) for matrix in (B, C, D))

    @property
    def ninputs(self) -> int:  # type: ignore[override]
        return self.B.shape[1]

    @property
    def noutputs(self) -> int:  # type: ignore[override]
        return self.C.shape[0]

    @property
    def is_wide(self) -> bool:
        return max(self.D.shape) > MOST_CHANNELS

    def between(self, outputs: Sparse, inputs: Sparse) -> SparsePlant:
        """Return ``outputs @ self @ inputs``."""
        outputs, inputs = scipy.sparse.csr_array(outputs), scipy.sparse.csc_array(inputs)
        B, C, D = self.B @ inputs, outputs @ self.C, outputs @ self.D @ inputs
        return SparsePlant(self.pencil, B, C, D, self.dt)

    def evaluate(self, points: Array) -> Array:
        """Return the response, solved once a point. It is NaN at infinity and right by a pole."""
        values = np.full((len(points), *self.D.shape), np.nan, complex)
        for index, point in enumerate(points.tolist()):
            if point not in self._values and abs(point) < _INFINITE:
                try:
                    self.states(Factors(self.pencil, point), point)
                except np.linalg.LinAlgError:
                    continue
            values[index] = self._values.get(point, np.nan)
        return values

    def states(self, factors: Factors, point: complex) -> Array:
        """Return the states' response to the `distinct_inputs`, from the factors at a point."""
        inputs, places = self.distinct_inputs
        states, error = factors.solve_with_error(inputs)
        value = (self.C @ states)[:, places] + self.D.toarray()
        self._values[point] = value if error <= BLURRED else np.full_like(value, np.nan)
        return states

    @cached_property
    def distinct_inputs(self) -> tuple[Array, Array]:
        """The distinct columns of B, and the place of each input among them.

        A load often enters where a control does, and sensor noise nowhere.
        """
        B, firsts = self.B.toarray(), dict[bytes, int]()
        twins = [firsts.setdefault(column.tobytes(), k) for k, column in enumerate(B.T)]
        kept, places = np.unique(twins, return_inverse=True)
        return B[:, kept], places

    @cached_property
    def _values(self) -> dict[complex, Array]:
        return {}


@stored("bundled plant", "plant", "nmeas", "ncon")
class BundledPlant(FrequencyLeaf):
    """A wide plant from (w, u) to (z, y), with one channel that stands for all w and one for all z.

    A diagram holds a dense matrix over its channels, so it could not take them one by one.
    """

    def __init__(self, plant: SparsePlant, nmeas: int, ncon: int) -> None:
        self.plant, self.nmeas, self.ncon = plant, nmeas, ncon

    @property
    def ninputs(self) -> int:  # type: ignore[override]
        return 1 + self.ncon

    @property
    def noutputs(self) -> int:  # type: ignore[override]
        return 1 + self.nmeas

    @property
    def dt(self) -> Timebase:  # type: ignore[override]
        return self.plant.dt

    def without_bundles(self) -> SparsePlant:
        """Return the plant from u to y, after one input and one output that do nothing."""
        plant, sides = self.plant, []
        for total, own in (plant.noutputs, self.nmeas), (plant.ninputs, self.ncon):
            side = np.eye(1 + own, total, total - 1 - own)
            side[0] = 0
            sides.append(side)
        return plant.between(sides[0], sides[1].T)

    def evaluate(self, points: Array) -> Array:
        """Return NaN, since a bundle has no one response."""
        return np.full((len(points), self.noutputs, self.ninputs), np.nan, complex)
