"""Smeared generalized gradients and their nearest points: (3.8) and appendix C of Polak and
Wardi's method for control design under singular value inequalities (Automatica 18, 1982).

Eigenvectors cannot be computed well near a multiple eigenvalue, but the subspace of a whole
cluster can. The smeared gradient is the convex hull of the gradients of ``v* F v`` over all unit
v in that subspace. It has infinitely many corners, yet the one farthest in a given direction is
an eigenvector, and that is all a nearest-point procedure needs.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from .._eigenvalues import Linearization
from .._problem import Maximum
from .._tangent import solve_tangent

_MAX_ROUNDS = 25

Sampled = Linearization | Maximum
"""A term of a problem with finitely many frequencies, or one that has no frequencies."""


def height(term: Sampled) -> float:
    return term.value if isinstance(term, Maximum) else float(term.spectrum[0][:, 0].max())


class SmearedGradient:
    """The gradients of a term over `size`, at whatever is within `epsilon` of `level`."""

    def __init__(self, term: Sampled, level: float, size: float, epsilon: float) -> None:
        self._term, self._size = term, size
        self._floor = level - epsilon * size
        if isinstance(term, Maximum):
            pieces = term.pieces()
            high = pieces.values >= min(self._floor, pieces.values.max())
            self.corners = pieces.gradients[high] / size
            return
        values, vectors = term.spectrum
        where = np.flatnonzero(values[:, 0] >= self._floor)
        # (3.7): a cluster reaches down to the first gap wider than epsilon.
        gaps = -np.diff(values[where], axis=1, prepend=values[where, :1])
        members = np.logical_and.accumulate(gaps <= epsilon * size, axis=1)
        self.corners = term.gradients(where, vectors[where, :, 0]) / size
        counts = members.sum(axis=1)
        self._where, self._members = where[counts > 1], members[counts > 1, : counts.max()]

    def farthest(self, step: Array) -> Array:
        """Return further corners, among them one on which `step` rises most: (C.1)."""
        term = self._term
        if isinstance(term, Maximum):
            cuts = term.cuts(step)
            if cuts is None:
                return self.corners[:0]
            return cuts.gradients[cuts.values >= self._floor] / self._size
        if not len(self._where):
            return self.corners[:0]
        members = self._members
        basis = term.spectrum[1][self._where, :, : members.shape[1]] * members[:, None, :]
        change = basis.conj().swapaxes(1, 2) @ term.change(step)[self._where] @ basis
        below = -1 - 2 * abs(change).sum(axis=(1, 2))
        change += (below[:, None] * ~members)[:, :, None] * np.eye(members.shape[1])
        vectors = (basis @ np.linalg.eigh(change)[1][:, :, -1:])[:, :, 0]
        return term.gradients(self._where, vectors) / self._size


def nearest_point(
    sets: Sequence[SmearedGradient], scale: Array, room: tuple[Array, Array], accuracy: float
) -> Array:
    """Return h near the shortest vector of the hull, with ``g h >= h h`` for all its members g.

    The unknowns count in units of `scale`, and ``-scale * h`` stays within the `room`. The search
    ends when h is right to a quarter of `accuracy` (C.3), or with zero when ``h h`` is below it.
    The paper keeps only the segment from h to the newest corner. We keep all the corners, whose
    hull holds that segment, since the segments alone zigzag for millions of rounds.
    """
    corners = np.concatenate([item.corners for item in sets])
    expected = ((corners * scale) ** 2).sum(axis=1).min()
    if not accuracy <= expected < np.inf:
        return np.zeros(len(scale))
    for _ in range(_MAX_ROUNDS):
        planes = np.zeros(len(corners)), corners
        tangent = solve_tangent(np.diag(scale), planes, *room, expected)
        h = np.zeros(len(scale)) if tangent is None else -tangent.step / scale
        if (expected := h @ h) < accuracy:
            return np.zeros(len(scale))
        corners = np.concatenate([corners, *(item.farthest(-scale * h) for item in sets)])
        least = (corners @ (scale * h)).min()
        if least >= expected - accuracy / 4:
            break
    return h * np.clip(least / expected, 0, 1)  # (C.5)
