"""Cover all coordinates with boxes, and split those whose bound is lowest.

Coordinates matter only up to a factor, so one of them can be taken as 1 and the others as smaller.
That leaves one face of a cube for each, which holds infinite gains and every filter constant too.
The faces are cut into orthants, so that no box straddles zero.

A box is split along the side that most keeps its best tests from succeeding. That alone stalls
where all the terms of a test vanish together, so a side loses weight with each split in vain.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._boxes import Judge, inner_points
from ._members import Members

_BATCH, _LARGEST_STEP = 400, 4000  # boxes that are judged at once, and that a step splits
_STEP_WORK = 60  # a batch's overhead, in boxes
_PROGRESS, _FADING = 0.3, 0.85  # a split is in vain unless the excess grows by the first
_BY_LENGTH, _BY_LENGTH_OUTSIDE = 0.1, 0.5  # weight of a side's relative length, beside its share
_SMALLEST, _THINNEST = 1e-30, 1e-9  # of a side; beyond, rounding or underflow would decide
_TOWARDS_ZERO = 0.01, 0.25  # where a side that begins at zero is split; scales lie decades apart


class _Boxes(NamedTuple):
    """Boxes along the last axis. `excess` and `shares` are the `Findings` on each."""

    low: Array
    high: Array
    bound: Array
    excess: Array
    shares: Array
    vain_splits: Array

    def take(self, which: Array) -> _Boxes:
        return _Boxes(*(own[..., which] for own in self))


class BranchAndBound:
    """Boxes that hold every admissible controller.

    `work` counts those that were judged, and `closed` is the least bound of those that are done
    with, be it only because they are too small to split.
    """

    def __init__(self, scale: Array, members: Members) -> None:
        count = len(scale)
        signs = np.array(list(itertools.product((-1.0, 1.0), repeat=count - 1)), ndmin=2)
        far = np.vstack([np.insert(signs, face, 1, axis=1) for face in range(count)]).T
        near = np.eye(count).repeat(len(signs), axis=1)
        low, high = (pick(near, far) * scale[:, None] for pick in (np.minimum, np.maximum))
        zeros = np.zeros(far.shape[1])
        self._open = _Boxes(low, high, zeros, zeros - np.inf, 0 * low, 0 * low)
        self._members, self._scale, self.closed, self.work = members, scale, np.inf, 0

    @property
    def bound(self) -> float:
        """No admissible controller has a lower objective. It is infinite if there is none."""
        return min(self.closed, float(self._open.bound.min(initial=np.inf)))

    @property
    def open_boxes(self) -> int:
        return len(self._open.bound)

    def step(self, judge: Judge, level: float) -> Array | None:
        """Split and judge the boxes of lowest bound, and close those that reach `level`.

        Return the most promising point that was met, if any seems admissible.
        """
        pool = self._open
        order = np.argsort(pool.bound, kind="stable")
        if self.work:
            count = min(max(_BATCH // 2, len(order) // 16), _LARGEST_STEP)
            order, rest = np.split(order, [min(count, int((pool.bound < level).sum()))])
            boxes, sides = _halves(pool.take(order), self._members)
        else:
            boxes, sides, rest = pool, np.zeros(pool.low.shape), order[:0]
        possible = np.flatnonzero(self._members.may_lie_in(boxes.low, boxes.high))
        parts, best, least = [pool.take(rest)], None, np.inf
        for start in range(0, len(possible), _BATCH):
            own = possible[start : start + _BATCH]
            old = boxes.take(own)
            found = judge(old.low, old.high, level)
            is_vain = found.excess < np.maximum(old.excess * (1 + _PROGRESS), 0)
            bound, vain = np.fmax(old.bound, found.bound), old.vain_splits + sides[:, own] * is_vain
            parts.append(_Boxes(old.low, old.high, bound, found.excess, found.shares, vain))
            if found.inside.min() < least:
                best, least = (
                    inner_points(old.low, old.high)[:, found.inside.argmin()],
                    found.inside.min(),
                )
        pool = _Boxes(*(np.concatenate(own, -1) for own in zip(*parts, strict=True)))
        sizes = np.maximum(-pool.low, pool.high)
        is_open = (pool.bound < level) & (pool.high - pool.low > _THINNEST * sizes).any(axis=0)
        is_open &= (sizes > _SMALLEST * self._scale[:, None]).all(axis=0)
        self.closed = min(self.closed, float(pool.bound[~is_open].min(initial=np.inf)))
        self._open = pool.take(is_open)
        self.work += len(possible) + _STEP_WORK
        return best


def _halves(boxes: _Boxes, members: Members) -> tuple[_Boxes, Array]:
    """Return the lower halves of some boxes and then the upper ones, and mark the split sides."""
    low, high, each = boxes.low, boxes.high, np.arange(len(boxes.bound))
    point = inner_points(low, high)
    is_member = members.may_lie_in(point, point)
    lengths = (high - low) / np.maximum(-low, high)
    weights = (
        np.log(boxes.shares + np.where(is_member, _BY_LENGTH, _BY_LENGTH_OUTSIDE) * lengths)
        + np.log(_FADING) * boxes.vain_splits
    )
    side = np.where(lengths > _THINNEST, weights, -np.inf).argmax(axis=0)
    first, last = low[side, each], high[side, each]
    share = boxes.shares[side, each] / (boxes.shares.sum(axis=0) + 1e-300)
    middle = np.sign(first + last) * np.sqrt(abs(first)) * np.sqrt(abs(last))
    middle = np.where(middle == 0, (1 - share).clip(*_TOWARDS_ZERO) * (first + last), middle)
    both = boxes.take(np.r_[each, each])
    both.high[side, each] = both.low[side, each + len(each)] = middle.clip(first, last)
    return both, np.eye(len(low))[:, np.r_[side, side]]
