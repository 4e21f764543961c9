"""The peak gain of a channel under its best constant scaling.

The scaling follows the unknowns, and mostly sits where two peaks are equal. Then neither peak's
gradient is that of the value: the scaling trades one against the other. With f the pieces of the
peak gain at the present scaling, and a their slopes in its logarithm d, the value after a step is
about the minimum over d of ``max(f(step) + a d) + bend |d|**2 / 2``. By duality, that is the
maximum over mixtures m of the planes ``m @ f(step) - |m @ a|**2 / (2 bend)``, which are the
pieces here. A tag holds, for as many pieces of the peak gain as there are loops, their share in
the mixture and their own tag.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from .._typing import Array
from ..channels._loop_scaling import best_scaled, scale_slopes
from ..channels._weighted import WeightedChannel
from ..optimize._problem import Pieces
from ..optimize._tangent import solve_tangent
from ._measure import Measure, Verdict
from ._peak_gain import PeakGain

_MISSED = 1e-6  # a peak this far above the solver's may call for another scaling


class ScaledPeakGain(Measure):
    """`gain` is the peak gain at the best scaling of the `unscaled` channel."""

    def __init__(self, unscaled: WeightedChannel) -> None:
        self._unscaled, self.channel = unscaled, best_scaled(unscaled)
        self.gain = PeakGain(self.channel)
        self.value = self.gain.value
        self._size = self.channel.response(self.gain.sweep.peaks[:1]).shape[2]

    def verify(self) -> Verdict:
        best = latest = self.gain.verify()
        extra, claimed = np.zeros(0), self.value
        for _ in range(3):
            if not claimed * (1 + _MISSED) < latest.value < np.inf:
                break
            extra = np.concatenate([extra, latest.frequencies])
            channel = best_scaled(self._unscaled, extra)
            again = PeakGain(channel)
            claimed, latest = max(again.value, channel.gains(extra).max()), again.verify()
            best = min(best, latest, key=lambda verdict: verdict.value)
        return best

    def pieces(self) -> Pieces:
        pieces, slopes = self._own
        alone = np.zeros((len(pieces), self._size))
        alone[:, 0] = 1
        members = np.arange(len(pieces)).repeat(self._size)
        singles = self._mixed(pieces[members], slopes[members], alone)
        return self._best_mixture(pieces, slopes, pieces.values) + singles

    def cuts(self, step: Array) -> Pieces:
        pieces, slopes = self._own
        if (more := self.gain.cuts(step)) is not None:
            pieces, slopes = pieces + more, np.concatenate([slopes, self._slopes(more)])
        return self._best_mixture(pieces, slopes, pieces.at(step))

    def follow(self, tags: Array) -> Pieces:
        shares, own = self._unpacked(tags)
        pieces = self.gain.follow(own)
        return self._mixed(pieces, self._slopes(pieces), shares)

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        """Return the Hessian at a fixed scaling, which is no smaller than the true one."""
        shares, own = self._unpacked(tags)
        weights = (weights[:, None] * shares).ravel()
        return self.gain.curvature(own[weights > 0], weights[weights > 0])

    def sensitivity(self) -> Array | None:
        return self.gain.sensitivity()

    @cached_property
    def _own(self) -> tuple[Pieces, Array]:
        pieces = self.gain.pieces()
        return pieces, self._slopes(pieces)

    @cached_property
    def _bend(self) -> float:
        """The curvature of a peak in d: about the coupling between the loops there."""
        response = self.channel.response(self.gain.sweep.peaks)
        blocks = response.reshape(-1, self._size, self._size)
        coupling = abs(blocks * (1 - np.eye(self._size))).max()
        return float(coupling + 1e-6 * self.value + 1e-150)

    def _slopes(self, pieces: Pieces) -> Array:
        directions = pieces.tags[:, 2:]
        response = self.channel.response(pieces.tags[:, 0].real)
        return scale_slopes((response @ directions[:, :, None])[:, :, 0], directions)

    def _best_mixture(self, pieces: Pieces, slopes: Array, values: Array) -> Pieces:
        free = np.full(self._size - 1, np.inf)
        whiten = np.eye(len(free)) / np.sqrt(self._bend)
        tangent = solve_tangent(whiten, (values, slopes), -free, free, 1e-4 * self.value)
        weights = 1.0 * (values == values.max()) if tangent is None else tangent.weights
        members = np.resize(np.argsort(-weights, kind="stable"), self._size)
        shares = weights[members] * (np.arange(self._size) < len(weights))
        return self._mixed(pieces[members], slopes[members], (shares / shares.sum())[None])

    def _mixed(self, pieces: Pieces, slopes: Array, shares: Array) -> Pieces:
        """Return a piece for each row of `shares`, from as many consecutive ones."""

        def mean(rows: Array) -> Array:
            return (shares[:, :, None] * rows.reshape(*shares.shape, -1)).sum(axis=1)

        values = mean(pieces.values)[:, 0] - (mean(slopes) ** 2).sum(axis=1) / (2 * self._bend)
        tags = np.column_stack([shares.ravel(), pieces.tags]).reshape(len(shares), -1)
        return Pieces(values, mean(pieces.gradients), tags)

    def _unpacked(self, tags: Array) -> tuple[Array, Array]:
        rows = tags.reshape(len(tags) * self._size, -1)
        return rows[:, 0].real.reshape(len(tags), self._size), rows[:, 1:]
