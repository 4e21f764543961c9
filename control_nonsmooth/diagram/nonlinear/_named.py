"""Find by their names the signals and states of what `elementary` gives."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._typing import Array
from .._cycles import loop_labels, reached, signal_graph
from .._diagram import Diagram, Tap
from .._signals import between, resolve
from ._elements import Element, NonlinearSystem


def showing(diagram: Diagram, outputs: Any) -> Diagram:
    """Return the model with these of its outputs and inner signals as its outputs."""
    inputs = [(label, k) for k, label in enumerate(diagram._inputs)]
    rows = list(dict.fromkeys(resolve(diagram, outputs, "output", inside=False)))
    if not rows:
        raise ValueError("outputs is empty; name the signals to show, or leave it out")
    return replace(between(diagram, inputs, rows), _inputs=diagram._inputs)


def members_of(diagram: Diagram, name: str) -> tuple[Array, list[int]]:
    """Return the linear states of a system in an interconnection, and the numbers of its parts.

    Wiring keeps no names of states. But each system's outputs pass a tap, so it is all that
    reaches its tap without passing that of another.
    """
    channels, n = list(diagram._channels()), diagram._plant.nstates
    parts = [(leaf, drives) for leaf, drives, _ in channels if not isinstance(leaf, Tap)]
    own = [
        k
        for k, (leaf, _) in enumerate(parts)
        if isinstance(leaf, NonlinearSystem) and leaf.name == name
    ]
    taps = [(leaf.name, drives) for leaf, drives, _ in channels if isinstance(leaf, Tap)]
    paths = [path for path, _ in taps if f".{path}".endswith(f".{name}")]
    if len(own) == 1:
        return np.zeros(0, int), own
    if not own and not paths:
        plants = [leaf.name for leaf, _ in parts if isinstance(leaf, NonlinearSystem)]
        names = sorted({*plants, *(path.rpartition(".")[2] for path, _ in taps)} - {"schedules"})
        raise ValueError(
            f"the model has no system named {name!r}; it has {names}. Give the system that name=, "
            "and connect it with cn.interconnect."
        )
    outermost = [p for p in paths if p.count(".") == min(other.count(".") for other in paths)]
    if len(outermost) != 1:
        raise ValueError(f"several systems are named {name!r}; give each its own name")
    edges = signal_graph(diagram._plant, diagram._leaves)
    edges[:n, :n] |= edges[:n, :n].T  # a state that no output shows belongs to its neighbours
    start = np.zeros(len(edges), bool)
    for path, drives in taps:
        if path == outermost[0]:
            start[n + np.array(drives, int)] = True
        elif not path.startswith(f"{outermost[0]}."):
            edges[n + np.array(drives, int)] = False
    inside = reached(edges.T, start)
    numbers = [k for k, (_, drives) in enumerate(parts) if inside[n:][drives].any()]
    return np.flatnonzero(inside[:n]), numbers


def describe_loop(diagram: Diagram, number: int) -> str:
    """Name the signals and the elements on the direct loops through a part."""
    edges, n = signal_graph(diagram._plant, diagram._leaves), diagram._plant.nstates
    edges[:n] = False
    labels = loop_labels(edges)[0][n:]
    channels = list(diagram._channels())
    own = [drives for leaf, drives, _ in channels if not isinstance(leaf, Tap)][number]
    is_on = np.isin(labels, labels[own])
    signals = [
        label
        for leaf, drives, _ in channels
        if isinstance(leaf, Tap)
        for label, k in zip(leaf._inputs, drives, strict=True)
        if is_on[k]
    ]
    elements = [
        leaf._summary()
        for leaf, drives, _ in channels
        if isinstance(leaf, Element) and is_on[drives].any()
    ]
    return ", ".join(dict.fromkeys([*signals, *elements])) or "a short delay"
