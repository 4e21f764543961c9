"""The peaks of a gain curve that ripples for ever.

Over the first turns of the delays' phase a grid resolves every ripple. Further up there are too
many, but their height changes only as slowly as the rational part does. So each node of the
logarithmic grid there stands for the crest next to it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._arrays import largest
from .._typing import Array
from ..systems._peaks import SECONDARY, Gains, Sweep, sweep

_TURNS, _PER_TURN, _MAX_SAMPLES = 2, 8, 48
_PROBES = np.array([-0.37, -0.13, 0.11, 0.38])  # of the span of a ripple
_UNSEEN = 0.3  # of the swing between the probes: a cosine rises no further above them
_ASIDE = np.array([-1.0, 0.0, 1.0])
_NEARLY = 0.9
_MAX_CRESTS = 3
_BEYOND_GRID = 25.0


@dataclass(frozen=True)
class Ripples:
    """Frequencies that resolve the `first` ripples, and `offsets` that span any later one."""

    first: Array
    offsets: Array
    longest: float

    @classmethod
    def of(cls, times: Array) -> Ripples:
        step = 2 * np.pi / min(times.sum(), 2 * times.max()) / _PER_TURN
        count = min(round(2 * np.pi / times.min() / step), _MAX_SAMPLES)
        first = np.arange(0.97 * step, _TURNS * 2 * np.pi / times.max(), step)
        return cls(first, step * (np.arange(count + 1) - count // 2), float(times.max()))

    def peaks(self, gains: Gains, grid: Array, tolerance: float | None) -> Sweep:
        """Return what `sweep` would, with the highest of the far crests among the peaks."""
        step = self.offsets[1] - self.offsets[0]
        # Where nodes lie closer than the ripples, they resolve a resonance by themselves.
        is_close = grid[1:] - grid[:-1] < 1.5 * step
        is_plain = grid <= max(self.first[-1] + step, grid[0])
        is_plain[1:] |= is_close
        is_plain[:-1] |= is_close
        found, far = sweep(gains, grid[is_plain], tolerance), grid[~is_plain]
        if not len(far):
            return found
        if far[-1] == np.inf:
            far[-1] = _BEYOND_GRID * max(grid[-2], self.first[-1])
        ends = grid[0], grid[-1]
        # A few probes around each node show whether its crest can be among the highest.
        probed = _sampled(gains, far, _PROBES * (self.offsets[-1] - self.offsets[0]), ends)[1]
        highest, lowest = probed.max(axis=1), probed.min(axis=1)
        # A ripple is a cosine in the gain, or, if a loop makes it, in the gain's inverse square.
        # Such a crest can be sharp, and far above all the probes.
        dip = 1 - _UNSEEN * ((highest / np.maximum(lowest, 1e-3 * highest + 1e-300)) ** 2 - 1)
        ceiling = np.fmax(2 * highest - lowest, highest / np.sqrt(np.maximum(dip, 1e-12)))
        far = far[ceiling >= _NEARLY * max(found.highest, largest(highest))]
        return _joined(found, *self._crests(gains, far, ends)) if len(far) else found

    def _crests(
        self, gains: Gains, nodes: Array, ends: tuple[float, float]
    ) -> tuple[Array, Array, Array, Array]:
        """Return the crest by each node with its gain, and the samples around it with theirs."""
        around, heights = _sampled(gains, nodes, self.offsets, ends)
        rows, best = np.arange(len(nodes)), heights.argmax(axis=1)
        crests, tops = around[rows, best], heights[rows, best]
        width, centres = self.offsets[1] - self.offsets[0], crests
        for _ in range(4):
            places, values = _sampled(gains, centres, width * _ASIDE, ends)
            best = values.argmax(axis=1)
            crests = np.where(values[rows, best] > tops, places[rows, best], crests)
            tops = np.maximum(values[rows, best], tops)
            # As in `sweep`, the inverse square of the gain is nearly a parabola.
            before, middle, after = (tops / np.maximum(values.T, 1e-3 * tops + 1e-300)) ** 2
            bend = np.maximum(before + after - 2 * middle, 1e-14)
            shift = np.clip((before - after) / (2 * bend), -1, 1)
            if largest(abs(before - after) * abs(shift) * (tops >= 0.99 * largest(tops))) < 1e-8:
                break
            centres, width = centres + width * shift, width / 8
        return crests, tops, around, heights


def _sampled(
    gains: Gains, nodes: Array, offsets: Array, ends: tuple[float, float]
) -> tuple[Array, Array]:
    places = np.minimum(np.maximum(nodes[:, None] + offsets, ends[0]), ends[1])
    return places, np.fmin(gains(places.ravel()), np.inf).reshape(places.shape)


def _joined(found: Sweep, crests: Array, tops: Array, around: Array, heights: Array) -> Sweep:
    """Add the results of `_crests` to a sweep. Only the few highest crests count as peaks."""
    padded = np.concatenate([[-np.inf], tops, [-np.inf]])
    at = np.flatnonzero((tops > padded[:-2]) & (tops >= padded[2:]))
    at = at[np.argsort(-tops[at])[:_MAX_CRESTS]]
    grid = np.concatenate([found.grid, crests, around[at].ravel()])
    grid, first = np.unique(grid, return_index=True)
    grid_gains = np.concatenate([found.grid_gains, tops, heights[at].ravel()])[first]
    peaks, first = np.unique(np.append(found.peaks, crests[at]), return_index=True)
    peak_gains = np.append(found.peak_gains, tops[at])[first]
    high = peak_gains >= SECONDARY * largest(peak_gains)
    return Sweep(grid, grid_gains, peaks[high], peak_gains[high])
