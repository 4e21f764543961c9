"""A frequency over the bandwidth: the first frequency at which a loop's gain falls to 1.

Let g be the largest singular value of ``inv(L)``. The bandwidth w is where g first reaches 1, so
the peak of g up to w is 1, and lies at w. That peak's pieces serve, each stretched about 1:

- At w, a rise of g moves w down by that much over the slope of log g on log w.
- Where the loop gain dips towards 1 before w, the bandwidth is about to jump down to the dip. Its
  piece is steep, and overtakes the others just before that. So the solver sees a continuous
  maximum, which is never below the true value, and keeps the dip above 1.

A loop whose gain is nowhere above 1 has an infinite value, which would give the solver no lead.
So where w is below a `floor`, it sees the value at the floor times twice the peak of S up to there.
That factor is at least 1, and lowering it raises the loop gain with the right sign.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.optimize

from .._typing import Array
from ..channels._channel import Channel
from ..channels._weighted import InverseChannel, WeightedChannel
from ..optimize._problem import Pieces
from ..systems._peaks import Curve, subdivided, sweep
from ._measure import Measure, Verdict
from ._peak_gain import PeakGain

_STEEP = 50.0  # a dip's piece, and the steepest at w
_CLEARANCE = 1e-3  # by which a dip far below w stays above 1; times _STEEP, well below 1
_NEARBY = 1e-4
_FAR = np.geomspace(1, 1e6, 13)  # times the last finite frequency of the grid


@dataclass(frozen=True)
class InverseLoopGain(InverseChannel):
    """``-inv(L) = I + inv(M)``, where the loop's channel M is ``S - I``."""

    def left(self, omega: Array) -> Array:
        return -self._inverse(omega, self.unweighted(omega)) @ Channel.left(self, omega)

    def unbounded_at(self) -> None:
        return None

    def curve(self) -> Curve:
        return Curve(self.gains, self.grid(), self.band)

    def _weighted(self, omega: Array, response: Array) -> Array:
        return np.eye(response.shape[1]) + self._inverse(omega, response)


def first_crossover(channel: InverseLoopGain, grid: Array) -> float:
    """Return where g first reaches 1: 0 if it starts there, and the axis' end if it never does."""
    if grid[-1] == np.inf:
        grid = np.append(grid[:-2], max(grid[-2], 1e-100) * _FAR) if grid[-2] else np.r_[0, _FAR]
    gains = channel.gains(grid)
    if not gains[0] < 1:
        return 0.0
    reached = grid[~(gains < 1)]
    below = grid[grid < reached[0]] if len(reached) else grid
    dips = sweep(channel.gains, below, 1e-9)
    if not len(reached := np.append(dips.peaks[dips.peak_gains >= 1], reached)):
        return np.pi / channel.loop.period if channel.loop.period else np.inf
    low, high = below[below < reached[0]][-1], reached[0]

    def excess(omega: float) -> float:
        # The ends keep their signs, whatever rounding does to a single point.
        if omega in (low, high):
            return float(np.copysign(gap(omega), omega - (low + high) / 2))
        return gap(omega)

    def gap(omega: float) -> float:
        return float(np.tanh(np.log(channel.gains(np.array([omega])).item() + 1e-300) / 4))

    return scipy.optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-12, disp=False)


class OverBandwidth(Measure):
    """`target` over the bandwidth. A tag is that of `gain`, and then whether it lies at w."""

    def __init__(self, channel: InverseLoopGain, target: float, floor: float) -> None:
        self._channel, self._target = channel, target
        self._crossover = first_crossover(channel, channel.grid())
        self._is_short = self._crossover < floor
        self._edge = edge = max(self._crossover, floor)
        self._S = WeightedChannel(channel.loop, channel.outputs, channel.inputs, shift=1.0)
        self.gain = PeakGain(replace(self._S if self._is_short else channel, band=(0.0, edge)))
        self._level, self._stretch = target / edge, 0.0
        if not self._is_short and edge < channel.grid()[-1]:
            near = channel.gains(edge * np.array([1 - _NEARBY, 1 + _NEARBY]))
            self._stretch = 1 / max(np.log(near[1] / near[0]) / (2 * _NEARBY), 1 / _STEEP)
        found = self.gain.sweep
        peaks = self._mapped(found.peak_gains, found.peaks)[0]
        self.value = float(peaks.max(initial=self._level))

    def verify(self) -> Verdict:
        exact = replace(self._channel, loop=self._channel.loop.exactly())
        grid = subdivided(exact.grid())
        if not (crossover := first_crossover(exact, grid)):
            return Verdict(np.inf, place="the loop gain starts below 1")
        bound = replace(self._channel, band=(0.0, crossover)).verify_peak()
        if len(missed := bound.peaks.peaks[bound.peaks.peak_gains > 1 + 1e-9]):
            crossover = first_crossover(exact, np.union1d(grid, missed))
        return Verdict(self._target / crossover, np.array([crossover]), evidence=(bound,))

    def up_to(self, verdict: Verdict) -> tuple[Channel, Verdict, bool]:
        """Restate a verdict for the second route: the peak of g up to the bandwidth is 1."""
        crossover = verdict.frequencies.item()
        channel = replace(self._channel, loop=self._channel.loop.exactly(), band=(0.0, crossover))
        return channel, replace(verdict, value=1.0), crossover < self._channel.grid()[-1]

    def pieces(self) -> Pieces:
        own = self.gain.pieces()
        # The shoulders of the peak at w say nothing that it does not.
        return self._stretched(own[(own.tags[:, 1] != 0) | (own.tags[:, 0] == self._edge)])

    def cuts(self, step: Array) -> Pieces | None:
        if (own := self.gain.cuts(step)) is None:
            return None
        return self._stretched(own) if len(own := own[own.tags[:, 1] != 0]) else None

    def follow(self, tags: Array) -> Pieces:
        return self._stretched(self.gain.follow(self._own_tags(tags)))

    def curvature(self, tags: Array, weights: Array) -> Array | None:
        own = self.gain.follow(self._own_tags(tags))
        slopes = self._mapped(own.values, own.tags[:, 0].real)[1]
        return self.gain.curvature(own.tags, weights * slopes)

    def sensitivity(self) -> Array | None:
        """Return that of S, since g is huge where the loop gain is small."""
        return PeakGain(self._S).sensitivity()

    def _own_tags(self, tags: Array) -> Array:
        own, is_edge = tags[:, :-1].copy(), tags[:, -1] != 0
        own[is_edge, :2] = self._edge, 0
        own[:, 0] = np.minimum(own[:, 0].real, self._edge)
        return own

    def _stretched(self, own: Pieces) -> Pieces:
        omega = own.tags[:, 0].real
        values, slopes = self._mapped(own.values, omega)
        tags = np.column_stack([own.tags, omega >= self._edge])
        return Pieces(values, slopes[:, None] * own.gradients, tags)

    def _mapped(self, gains: Array, omega: Array) -> tuple[Array, Array]:
        """Return the values of pieces that have these g, and their derivatives by g."""
        if self._is_short:
            return 2 * self._level * gains, np.full(len(gains), 2 * self._level)
        is_dip = omega < self._edge
        slopes = self._level * np.where(is_dip, _STEEP, self._stretch)
        clearance = np.where(is_dip, _CLEARANCE * (1 - omega / self._edge), 0)
        return self._level + slopes * (gains - 1 + clearance), slopes
