"""Reduce diagrams to the one form that solvers know: a fixed plant and a matrix Theta(x)."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse

from .._typing import Array
from ..frequency._leaves import FrequencyLeaf
from ..systems._convert import check_state_count
from ..systems._feedback import Feedback
from ..systems._realization import Realization, common_timebase
from ._block import Block
from ._diagram import Leaf, as_diagram, placements
from ._tunable import Tunable
from ._unknowns import Unknowns
from .parameters._owner import distinct_blocks
from .parameters._point import COMPLEX_STEP, Point

_DENSE_ENTRIES = 40_000  # up to here a dense product beats the overhead of a sparse one
_BATCH_ENTRIES = 1_000_000


class LeafMap:
    """One leaf's packed matrix, flattened, as a function of the entries `indices` of x."""

    def __init__(self, leaf: Leaf, unknowns: Unknowns) -> None:
        self.leaf, self.dt = leaf, unknowns.dt
        self.indices = unknowns.indices(leaf)
        self.entries = (leaf.noutputs + leaf.order) * (leaf.ninputs + leaf.order)
        blocks = leaf._blocks
        self.is_opaque = any(block._is_opaque for block in blocks)
        ends = np.cumsum([0, *(len(block._vector) for block in blocks)]).tolist()
        self._slices = {b._key: slice(*ends[k : k + 2]) for k, b in enumerate(blocks)}
        self._vector = np.concatenate([np.zeros(0), *(block._vector for block in blocks)])
        self._free = np.flatnonzero([free for block in blocks for free in block._free])

    def value(self, own: Array) -> Array:
        vector = self._vector.copy()
        vector[self._free] = own
        return self._evaluate(vector[None], float)[0]

    def matrices(self, own: Array) -> Array:
        """Return the packed matrix for each row of `own`."""
        vectors = np.tile(self._vector, (len(own), 1))
        vectors[:, self._free] = own
        rows = self.leaf.noutputs + self.leaf.order
        return self._evaluate(vectors, float).reshape(len(own), rows, -1).copy()

    def slopes(self, own: Array, which: slice = slice(None)) -> Array:
        """Return the derivatives by the entries `which` of `own`, one in each column.

        For several rows of `own`, there is a leading axis.
        """
        moving = self._free[which]
        vectors = np.empty((*own.shape[:-1], len(moving), len(self._vector)), complex)
        vectors[:] = self._vector
        vectors[..., self._free] = own[..., None, :]
        vectors.imag[..., np.arange(len(moving)), moving] = COMPLEX_STEP
        values = self._evaluate(vectors.reshape(-1, len(self._vector)), complex)
        slopes = values.imag.reshape(*vectors.shape[:-1], self.entries) / COMPLEX_STEP
        return slopes.swapaxes(-1, -2)

    def curvature(self, own: Array, weights: Array, steps: Array) -> Array:
        """Return the Hessian of a weighted sum of the entries, by differences over `steps`."""
        count = len(own)
        points = own + np.eye(count + 1, count, -1) * steps
        batch = max(_BATCH_ENTRIES // (self.entries * count), 1)
        gradients = np.concatenate(
            [weights @ self.slopes(points[k : k + batch]) for k in range(0, count + 1, batch)]
        )
        return (gradients[1:] - gradients[0]) / steps[:, None]

    def affine_parts(self) -> tuple[Array, scipy.sparse.coo_array] | None:
        """Return the offset and the constant slopes, or None if the slopes vary."""
        count = len(self.indices)
        if count == 0:
            return self.value(np.zeros(0)), scipy.sparse.coo_array((self.entries, 0))
        if self.is_opaque:
            return None
        first, second = np.random.default_rng(0).uniform(0.5, 2, (2, count))
        batch = max(_BATCH_ENTRIES // self.entries, 1)
        columns = []
        for start in range(0, count, batch):
            which = slice(start, start + batch)
            slopes = self.slopes(first, which)
            # A rational function with equal slopes at two random points is affine.
            if not np.allclose(slopes, self.slopes(second, which), 1e-14, 0):
                return None
            columns.append(scipy.sparse.coo_array(slopes))
        offset = self.value(np.zeros(count))
        if not np.isfinite(offset).all():
            return None
        return offset, columns[0] if len(columns) == 1 else scipy.sparse.hstack(columns, "coo")

    def _evaluate(self, vectors: Array, dtype: type) -> Array:
        by_block = {key: vectors[:, where] for key, where in self._slices.items()}
        with np.errstate(all="ignore"):
            theta = self.leaf._packed(Point(by_block, self.dt, len(vectors), dtype))
        return theta.reshape(len(vectors), self.entries)


class Parametrization:
    """The block diagonal of a diagram's tunable leaves, closed as ``u = +K y``.

    Attributes
    ----------
    ncon, nmeas, order : int
        The sizes of u and y, and the number of states, which are stacked leaf by leaf.
    affine : bool
        Whether `jacobian` is constant.
    occurrences : tuple of (leaf, rows, columns)
        Each use of a leaf, with its slices of u and y.
    """

    def __init__(self, leaves: Sequence[Leaf], unknowns: Unknowns) -> None:
        self.ncon = self.nmeas = self.order = 0
        occurrences = []
        for leaf in leaves:
            rows = slice(self.ncon, self.ncon + leaf.noutputs)
            columns = slice(self.nmeas, self.nmeas + leaf.ninputs)
            occurrences.append((leaf, rows, columns))
            self.ncon, self.nmeas, self.order = rows.stop, columns.stop, self.order + leaf.order
        self.occurrences: tuple[tuple[Leaf, slice, slice], ...] = tuple(occurrences)

        places, self._shape = placements(leaves)
        uses: dict[Leaf, list[Array]] = {}
        for leaf, (down, across) in zip(leaves, places, strict=True):
            uses.setdefault(leaf, []).append((down[:, None] * self._shape[1] + across).ravel())

        self._offset = np.zeros(self._shape[0] * self._shape[1])
        self._curved: list[tuple[LeafMap, Array]] = []
        triplets = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for leaf, positions in uses.items():
            leaf_map = LeafMap(leaf, unknowns)
            if (parts := leaf_map.affine_parts()) is None:
                self._curved.append((leaf_map, np.array(positions)))
                continue
            offset, slopes = parts
            for where in positions:
                self._offset[where] = offset
                triplets.append((slopes.data, where[slopes.row], leaf_map.indices[slopes.col]))
        self.affine = not self._curved

        data, down, across = map(np.concatenate, zip(*triplets, strict=True))
        shape = len(self._offset), len(unknowns.x0)
        constant = scipy.sparse.csr_array((data, (down, across)), shape)
        self._constant = constant.toarray() if shape[0] * shape[1] <= _DENSE_ENTRIES else constant
        self._last: Feedback | None = None

    def feedback(self, x: Array, upper: Array) -> Feedback:
        """Return Theta at x. Plants that share this controller share its derivatives too."""
        last = self._last
        if last is None or last.x.tobytes() != x.tobytes():
            last = self._last = Feedback(self, x.copy(), upper)
        return last

    def matrix(self, x: Array) -> Array:
        """Return ``Theta = [[D, C], [B, A]]``, with non-finite entries where it does not exist."""
        theta = self._offset + self._constant @ x
        for leaf_map, positions in self._curved:
            theta[positions] = leaf_map.value(x[leaf_map.indices])
        return theta.reshape(self._shape)

    def jacobian(self, x: Array) -> Array | scipy.sparse.csr_array:
        """Return the derivative of ``Theta.ravel()`` by x. It must not be written to."""
        if self.affine:
            return self._constant
        is_dense = isinstance(self._constant, np.ndarray)
        jacobian = self._constant.copy() if is_dense else self._constant.toarray()
        for leaf_map, positions in self._curved:
            indices = leaf_map.indices
            jacobian[positions[:, :, None], indices] = leaf_map.slopes(x[indices])
        return jacobian

    def curvature(self, x: Array, by_theta: Array, steps: Array) -> Array:
        """Return the Hessian of ``by_theta @ Theta.ravel()``, by differences over `steps`."""
        hessian = np.zeros((len(x), len(x)))
        for leaf_map, positions in self._curved:
            own, weights = leaf_map.indices, by_theta[positions].sum(axis=0)
            hessian[own[:, None], own] += leaf_map.curvature(x[own], weights, steps[own])
        return hessian


@dataclass(frozen=True, eq=False)
class StandardForm:
    """A closed loop as ``lft(plant, diag(*frequency_leaves, controller))``.

    The plant's inputs are w, the outputs of the frequency leaves, and u. Its outputs are z, the
    inputs of the frequency leaves, and y. The labels are those of w and z.
    """

    plant: Realization
    frequency_leaves: tuple[FrequencyLeaf, ...]
    controller: Parametrization
    input_labels: tuple[str, ...]
    output_labels: tuple[str, ...]

    def controller_at(self, x: Array) -> Realization:
        """Return all the tunable leaves at x, as one system."""
        return Realization.unpack(self.controller.matrix(x), self.controller.order, self.plant.dt)


def standard_forms(loops: Sequence[Tunable]) -> tuple[Unknowns, list[StandardForm]]:
    """Pose closed loops over one vector of unknowns, in their common timebase."""
    diagrams = [as_diagram(loop)._without_taps() for loop in loops]
    for diagram in diagrams:
        diagram._require_certain()
        check_state_count(diagram._plant.nstates, "the fixed part of the closed loop")
    dt = common_timebase(*(loop.dt for loop in loops)) or 0
    if dt:  # delays become shift registers
        diagrams = [replace(diagram, dt=dt) for diagram in diagrams]
    owners = distinct_blocks(block for diagram in diagrams for block in diagram._blocks)
    position = {block._key: index for index, block in enumerate(owners)}

    def rank(leaf: Leaf | FrequencyLeaf) -> tuple[int, ...]:
        if not isinstance(leaf, Leaf):
            return (0,)
        return 1 if isinstance(leaf, Block) else 2, *(position[b._key] for b in leaf._blocks)

    distinct: dict[Hashable, Leaf] = {}
    sorted_diagrams = []
    for diagram in diagrams:
        diagram = diagram._sorted([rank(leaf) for leaf in diagram._leaves])
        leaves = [
            distinct.setdefault(leaf._key if isinstance(leaf, Block) else leaf, leaf)
            for leaf in diagram._leaves
            if isinstance(leaf, Leaf)
        ]
        sorted_diagrams.append((diagram, tuple(leaves)))

    unknowns = Unknowns(sorted(distinct.values(), key=rank), dt)
    controllers = {
        leaves: Parametrization(leaves, unknowns)
        for leaves in dict.fromkeys(leaves for _, leaves in sorted_diagrams)
    }
    return unknowns, [
        StandardForm(
            replace(diagram._plant, dt=dt),
            tuple(leaf for leaf in diagram._leaves if isinstance(leaf, FrequencyLeaf)),
            controllers[leaves],
            diagram._inputs,
            diagram._outputs,
        )
        for diagram, leaves in sorted_diagrams
    ]
