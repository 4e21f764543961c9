"""The graph of a diagram: what acts on what, and what lies in feedback loops."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from .._typing import Array
from ..systems._realization import Realization
from ._diagram import Tap, leaf_channels


def signal_graph(plant: Realization, leaves: Sequence[Any], cut: int | None = None) -> Array:
    """Return which of the plant's states, inputs and outputs (columns) act on which (rows).

    The leaves, but for the one numbered `cut`, close the last channels of the plant.
    """
    n, m = plant.nstates, plant.ninputs
    edges = np.zeros((n + m + plant.noutputs,) * 2, dtype=bool)
    edges[np.r_[:n, n + m : len(edges)], : n + m] = plant.system_matrix
    for number, (leaf, drives, reads) in enumerate(leaf_channels(plant, leaves)):
        within = np.eye(leaf.ninputs, dtype=bool) if isinstance(leaf, Tap) else number != cut
        edges[n:, n + m :][np.ix_(drives, reads)] = within
    return edges


def loop_labels(edges: Array) -> tuple[Array, Array]:
    """Number each vertex by its strongly connected part, and mark those that share theirs."""
    labels = connected_components(scipy.sparse.csr_array(edges), connection="strong")[1]
    return labels, np.bincount(labels)[labels] > 1


def looped_entries(
    plant: Realization, leaves: Sequence[Any], cut: int | None = None
) -> list[Array]:
    """Return for each leaf the entries that lie on a cycle of the `signal_graph`."""
    labels = loop_labels(signal_graph(plant, leaves, cut))[0]
    inputs, outputs = np.split(labels[plant.nstates :], [plant.ninputs])
    channels = leaf_channels(plant, leaves)
    return [inputs[drives, None] == outputs[reads] for _, drives, reads in channels]


def reached(edges: Array, marked: Array) -> Array:
    """Mark also the vertices that the marked ones lead to."""
    new = marked
    while new.any():
        new = edges[:, new].any(axis=1) & ~marked
        marked = marked | new
    return marked
