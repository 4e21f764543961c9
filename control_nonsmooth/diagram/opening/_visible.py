"""The part of a diagram that lies between its inputs and its outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..._typing import Array
from ...systems._hidden_modes import without_hidden_modes
from ...systems._realization import Realization
from .._diagram import Diagram, Tap
from .._signals import Signal, between


def visible_part(diagram: Diagram, minimal: bool = False) -> Diagram:
    """Drop the leaves and states that lie on no path from an input to an output.

    Hidden modes of the fixed part that remain go too, unless they are stable. With `minimal`,
    those go as well.
    """
    diagram = diagram._without_taps()
    plant, graph = diagram._plant, signal_graph(diagram)
    n, m = plant.nstates, plant.ninputs
    reached = _reached(graph.T, n + np.arange(diagram.ninputs))
    is_live = reached & _reached(graph, n + m + np.arange(diagram.noutputs))
    leaves, columns, rows = [], [*range(diagram.ninputs)], [*range(diagram.noutputs)]
    for leaf, drives, reads in diagram._channels():
        if is_live[n + np.array(drives)].any():
            leaves.append(leaf)
            columns += drives
            rows += reads
    plant, states = plant.select(np.array(rows), np.array(columns)), is_live[:n]
    # A leaf's other channels lead nowhere, or come from nowhere.
    drives_live, reads_live = is_live[n + np.array(columns)], is_live[n + m + np.array(rows)]
    plant = Realization(
        plant.A[states][:, states],
        plant.B[states] * drives_live,
        plant.C[:, states] * reads_live[:, None],
        plant.D * drives_live * reads_live[:, None],
        diagram.dt,
    )
    return replace(diagram, _plant=without_hidden_modes(plant, minimal), _leaves=tuple(leaves))


def closed_loops_part(diagram: Diagram, cut: Sequence[int]) -> Diagram:
    """Return the loops that stay closed when the columns `cut` are; if none does, everything."""
    opened = between(diagram, [("", 0)], [("", 0)], cut)
    n, m = opened._plant.nstates, opened._plant.ninputs
    labels = connected_components(signal_graph(opened), connection="strong")[1]
    is_looped = np.bincount(labels)[labels] > 1
    columns: list[Signal] = [("", k) for k in np.flatnonzero(is_looped[n : n + m]).tolist()]
    rows: list[Signal] = [("", k) for k in np.flatnonzero(is_looped[n + m :]).tolist()]
    return visible_part(between(opened, columns, rows), minimal=True) if columns else opened


def signal_graph(diagram: Diagram) -> scipy.sparse.csr_array:
    """Return which of the plant's states, inputs and outputs (columns) act on which (rows)."""
    plant = diagram._plant
    n, m = plant.nstates, plant.ninputs
    edges = np.zeros((n + m + plant.noutputs,) * 2, dtype=bool)
    edges[np.r_[:n, n + m : len(edges)], : n + m] = np.block(
        [[plant.A, plant.B], [plant.C, plant.D]]
    )
    for leaf, drives, reads in diagram._channels():
        within = np.eye(leaf.ninputs, dtype=bool) if isinstance(leaf, Tap) else True
        edges[np.ix_(n + np.array(drives), n + m + np.array(reads))] = within
    return scipy.sparse.csr_array(edges)


def _reached(graph: scipy.sparse.sparray, sources: Array) -> Array:
    return np.isfinite(dijkstra(graph, indices=sources, unweighted=True, min_only=True))
