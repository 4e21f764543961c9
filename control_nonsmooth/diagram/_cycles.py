"""Which leaves of a diagram lie in feedback loops, as its graph shows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse.csgraph

from .._typing import Array
from ..systems._realization import Realization


def looped_entries(
    plant: Realization, leaves: Sequence[Any], cut: int | None = None
) -> list[Array]:
    """Return for each leaf the entries that lie on a cycle, without the leaf numbered `cut`.

    The leaves close the last channels of the plant.
    """
    n, m = plant.nstates, plant.ninputs
    # The vertices are the states, the plant's inputs, and its outputs.
    edges = np.zeros((n + m + plant.noutputs,) * 2, dtype=bool)
    edges[np.r_[:n, n + m : len(edges)], : n + m] = np.block(
        [[plant.A, plant.B], [plant.C, plant.D]]
    )
    drives = n + m - sum(leaf.noutputs for leaf in leaves)
    reads = len(edges) - sum(leaf.ninputs for leaf in leaves)
    places = []
    for number, leaf in enumerate(leaves):
        places.append((slice(drives, drives + leaf.noutputs), slice(reads, reads + leaf.ninputs)))
        edges[places[-1]] = number != cut
        drives, reads = drives + leaf.noutputs, reads + leaf.ninputs
    cycles = scipy.sparse.csgraph.connected_components(edges, connection="strong")[1]
    return [cycles[rows, None] == cycles[columns] for rows, columns in places]
