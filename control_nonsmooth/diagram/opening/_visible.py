"""The part of a diagram that lies between its inputs and its outputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...systems._hidden_modes import without_hidden_modes
from ...systems._realization import Realization
from .._cycles import loop_labels, reached, signal_graph
from .._diagram import Diagram
from .._signals import Signal, between


def visible_part(diagram: Diagram, minimal: bool = False) -> Diagram:
    """Drop the leaves and states that lie on no path from an input to an output.

    Hidden modes of the fixed part that remain go too, unless they are stable. With `minimal`,
    those go as well.
    """
    diagram = diagram._without_taps()
    plant, graph = diagram._plant, signal_graph(diagram._plant, diagram._leaves)
    n, m = plant.nstates, plant.ninputs
    inputs, outputs = np.zeros((2, len(graph)), bool)
    inputs[n : n + diagram.ninputs] = outputs[n + m : n + m + diagram.noutputs] = True
    states, columns, rows = np.split(reached(graph, inputs) & reached(graph.T, outputs), [n, n + m])
    # A leaf that stays may have further channels, which lead nowhere or come from nowhere.
    A, B, C = plant.A[states][:, states], plant.B[states] * columns, plant.C[:, states]
    plant = Realization(A, B, C * rows[:, None], plant.D * np.outer(rows, columns), diagram.dt)
    kept = [k for k, (_, drives, _) in enumerate(diagram._channels()) if columns[drives].any()]
    visible = replace(diagram, _plant=plant)._reordered(kept)
    return replace(visible, _plant=without_hidden_modes(visible._plant, minimal))


def closed_loops_part(diagram: Diagram, cut: Sequence[int]) -> Diagram:
    """Return the loops that remain once the plant's columns `cut` are opened; with none, all."""
    opened = between(diagram, [("", 0)], [("", 0)], cut)
    n, m = opened._plant.nstates, opened._plant.ninputs
    is_looped = loop_labels(signal_graph(opened._plant, opened._leaves))[1]
    columns: list[Signal] = [("", k) for k in np.flatnonzero(is_looped[n : n + m]).tolist()]
    rows: list[Signal] = [("", k) for k in np.flatnonzero(is_looped[n + m :]).tolist()]
    return visible_part(between(opened, columns, rows), minimal=True) if columns else opened
