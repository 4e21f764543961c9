"""The working model of the proximity and trust-region methods: planes below the convex model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

import numpy as np

from ..._typing import Array
from .._eigenvalues import EigenvalueMaximum
from .._problem import Pieces
from .._tangent import Planes, Tangent, solve_tangent
from .._working_model import Active, ActiveSet, active_set
from ._search import Point

_MAX_ROUNDS = 10
_ACTIVE = 1e-9


def eigenvalue_terms(point: Point) -> Sequence[EigenvalueMaximum]:
    return cast(Sequence[EigenvalueMaximum], point.evaluation.objectives)


class CuttingPlanes:
    """The planes in hand at one iterate.

    They start as the eigenvectors of the extended frequency set, which include an exactness
    plane, and the `recycled` planes, which must already be those of this iterate.
    """

    def __init__(self, point: Point, threshold: float, recycled: ActiveSet | None = None) -> None:
        self.value, self.terms = point.value, eigenvalue_terms(point)
        self.aggregate: Planes | None = None
        self._aggregated: ActiveSet = {}  # what the aggregate is made of, for recycling
        self.planes: dict[int, Pieces] = {}
        self._frequencies = {}
        for k, term in enumerate(self.terms):
            self._frequencies[k] = term.at(term.extended(threshold))
            self.planes[k] = self._frequencies[k].eigenplanes(term.floor(threshold))
        self._initial = {k: len(planes) for k, planes in self.planes.items()}
        for k, active in (recycled or {}).items():
            self.planes[k] += self._lowered(active.pieces)

    def __len__(self) -> int:
        return sum(map(len, self.planes.values())) + (self.aggregate is not None)

    def stacked(self) -> Planes:
        """Return all the planes, with the aggregate last."""
        parts = [(planes.values, planes.gradients) for planes in self.planes.values()]
        values, gradients = zip(*parts, *filter(None, [self.aggregate]), strict=True)
        return np.concatenate(values), np.concatenate(gradients)

    def at(self, step: Array) -> float:
        """Return the working model at `step`."""
        values, gradients = self.stacked()
        return float((values + gradients @ step).max())

    def solve(
        self, whiten: Array, room: tuple[Array, Array], expected: float, tolerance: float = np.inf
    ) -> Tangent | None:
        """Solve the tangent program on the planes in hand.

        With a `tolerance`, solve the semidefinite one, on all the vectors at the frequencies in
        hand: add cuts until they take back no more than that share of the predicted decrease.
        """
        for rounds in range(_MAX_ROUNDS + 1):
            tangent = solve_tangent(whiten, self.stacked(), *room, expected)
            if tangent is None or tolerance == np.inf or rounds == _MAX_ROUNDS:
                break
            if not (expected := self.value - tangent.level) > 0:
                break
            cuts = {k: self._lowered(at.cuts(tangent.step)) for k, at in self._frequencies.items()}
            gaps = {k: planes.at(tangent.step) - tangent.level for k, planes in cuts.items()}
            if max(gap.max() for gap in gaps.values()) <= tolerance * expected:
                break
            for k, planes in cuts.items():
                self.planes[k] += planes[gaps[k] > 0.1 * tolerance * expected]
        return tangent

    def cut(self, step: Array, trial: Point | None, ideal: bool = False) -> tuple[int, Pieces]:
        """Return the cutting plane at `step`, with the index of its term.

        The `ideal` model looks at all frequencies. The cheap one looks at the samples and the
        peaks of the iterate, and at the peaks of the `trial` point if that is in the domain.
        """
        found = []
        for k, term in enumerate(self.terms):
            if ideal:
                omega = np.array([term.model_peak(step)])
            else:
                seen = term.peaks if trial is None else eigenvalue_terms(trial)[k].peaks
                omega = np.unique(np.concatenate([term.grid, term.peaks, seen]))
            cuts = self._lowered(term.at(np.union1d(omega, self._frequencies[k].omega)).cuts(step))
            found.append((k, cuts[cuts.at(step).argmax(0, keepdims=True)]))
        return max(found, key=lambda item: item[1].at(step)[0])

    def add(self, k: int, cut: Pieces) -> None:
        """Keep a cutting plane, and its frequency."""
        self.planes[k] += cut
        omega = np.union1d(self._frequencies[k].omega, cut.tags[:, 0].real)
        self._frequencies[k] = self.terms[k].at(omega)

    def active(self, tangent: Tangent) -> ActiveSet:
        """Return the planes with a multiplier in `tangent`, with the aggregate taken apart."""
        parts, weights = dict(self.planes), self._split(tangent.weights)
        for k, old in self._aggregated.items():
            parts[k] += old.pieces
            weights[k] = np.append(weights[k], tangent.weights[-1] * old.weights)
        return active_set(parts, np.concatenate(list(weights.values())), _ACTIVE)

    def compress(self, tangent: Tangent) -> None:
        """Form the aggregate plane of `tangent`, and drop the cuts that had no part in it."""
        values, gradients = self.stacked()
        self._aggregated = self.active(tangent)
        for k, weights in self._split(tangent.weights).items():
            kept = (weights > _ACTIVE) | (np.arange(len(weights)) < self._initial[k])
            self.planes[k] = self.planes[k][kept]
        self.aggregate = (tangent.weights @ values)[None], (tangent.weights @ gradients)[None]

    def taper(self, count: int, step: Array) -> None:
        """Keep `count` planes: the aggregate, an exactness plane, and the highest at `step`."""
        if len(self) <= count:
            return
        tagged = len(self) - (self.aggregate is not None)
        values, gradients = (part[:tagged] for part in self.stacked())
        heights = values + gradients @ step
        heights[values.argmax()] = np.inf
        kept = np.zeros(tagged, dtype=bool)
        kept[np.argsort(-heights)[: count - (self.aggregate is not None)]] = True
        for k, own in self._split(kept).items():
            self.planes[k], self._initial[k] = self.planes[k][own], own[: self._initial[k]].sum()

    def _lowered(self, planes: Pieces) -> Pieces:
        """Keep the model exact where a plane's frequency lies between the iterate's samples."""
        return Pieces(np.minimum(planes.values, self.value), planes.gradients, planes.tags)

    def _split(self, entries: Array) -> dict[int, Array]:
        ends = np.cumsum([len(planes) for planes in self.planes.values()])
        return dict(zip(self.planes, np.split(entries, ends), strict=False))


def recycle(active: ActiveSet, point: Point) -> ActiveSet:
    """Return the planes of the same frequencies and vectors at a new iterate."""
    terms = eigenvalue_terms(point)
    return {k: Active(terms[k].recycled(old.pieces.tags), old.weights) for k, old in active.items()}
