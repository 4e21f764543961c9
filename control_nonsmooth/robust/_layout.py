"""Where the parts of a block diagonal perturbation meet the matrix M that they close."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._arrays import balancing_scales
from .._typing import Array
from ..diagram.uncertainty._forms import Part

_NEGLIGIBLE = 0.01  # a squared coupling that need not be balanced away, since the limit is 1


class Layout:
    """For each part, the rows of M that it `reads` and the columns that it `drives`.

    Both are arrays with a row for each copy of the part.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = tuple(parts)
        self.reads, self.nrows = _consecutive([(part.repeats, part.ninputs) for part in parts])
        self.drives, self.ncolumns = _consecutive([(p.repeats, p.noutputs) for p in parts])

    @cached_property
    def copies(self) -> tuple[Array, Array]:
        """Matrices that say, with a 1, which copy each row of M and each column belongs to."""
        count = sum(part.repeats for part in self.parts)
        rows, columns = (
            np.repeat(np.eye(count), [len(copy) for part in side for copy in part], axis=0)
            for side in (self.reads, self.drives)
        )
        return rows, columns

    def balancing(self, matrices: Array) -> tuple[Array, Array]:
        """Return scales of the rows and of the columns under which no coupling dwarfs its reverse.

        They commute with the perturbation.
        """
        rows, columns = self.copies
        scales = balancing_scales(np.sqrt(rows.T @ abs(matrices) ** 2 @ columns), _NEGLIGIBLE)
        return scales @ rows.T, scales @ columns.T


def _consecutive(shapes: Sequence[tuple[int, int]]) -> tuple[list[Array], int]:
    ends = np.cumsum([0, *(rows * columns for rows, columns in shapes)])
    ranges = [np.arange(*ends[k : k + 2]).reshape(shape) for k, shape in enumerate(shapes)]
    return ranges, int(ends[-1])
