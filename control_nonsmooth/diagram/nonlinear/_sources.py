"""Connect schedules to the signals that they follow, which they know only by name."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._diagram import Diagram, as_diagram
from .._signals import internal_signals, resolve
from .._tunable import Tunable
from .._wiring import append, channels, product
from ._elements import Element, Enclosure, Source, elements_of


def sources_of(system: Tunable) -> list[str]:
    """Return the signals that schedules follow and that the system does not have, each once."""
    return list(dict.fromkeys(e.name for e in elements_of(system) if isinstance(e, Source)))


def open_signals(system: Tunable) -> list[str]:
    """Return those of `sources_of` that are not even among the system's inputs or inner signals."""
    return sources_of(bound(as_diagram(system)))


def following(element: Element, names: Sequence[str]) -> Diagram:
    """Return an element with its last inputs fed by the signals of these names."""
    if not names:
        return as_diagram(element)
    own = np.eye(element.ninputs - len(names))
    return product(element, append(own, *(Source.of(1, 0, name=name) for name in names)))


def enclosed(kind: type[Enclosure], system: Tunable, **fields: Any) -> Diagram:
    """Return a system inside an element, under the same names."""
    inner, names = with_sources_as_inputs(bound(as_diagram(system)))
    element = kind.of(*inner._shape, name=system.name, inner=inner, **fields)
    outer = following(element, names)
    return replace(outer, name=system.name, _inputs=system._inputs, _outputs=system._outputs)


def bound(diagram: Diagram) -> Diagram:
    """Feed each `Source` by the diagram's input or inner signal of that name, if there is one."""
    columns = {}
    for name in sources_of(diagram):
        if name in diagram._inputs:
            columns[name] = diagram._inputs.index(name)
        elif name.rpartition(".")[2] in internal_signals(diagram):
            columns[name] = resolve(diagram, name, "input", inside=True)[0][1]
    return _fed(diagram, columns)


def with_sources_as_inputs(diagram: Diagram) -> tuple[Diagram, list[str]]:
    """Return a diagram with a further input for each of `sources_of`, and their names."""
    if not (names := sources_of(diagram)):
        return diagram, names
    m = diagram.ninputs
    wider = channels(
        append(diagram, np.zeros((1, len(names)))), range(diagram.noutputs), range(m + len(names))
    )
    wider = replace(
        wider, name=diagram.name, _inputs=(*diagram._inputs, *names), _outputs=diagram._outputs
    )
    return _fed(wider, {name: m + k for k, name in enumerate(names)}), names


def _fed(diagram: Diagram, columns: dict[str, int]) -> Diagram:
    """Replace sources by the signals that enter the plant at these of its inputs."""
    if not columns:
        return diagram
    plant, kept = diagram._plant, []
    mix = np.eye(plant.ninputs)
    for k, (leaf, drives, _) in enumerate(diagram._channels()):
        if isinstance(leaf, Source) and leaf.name in columns:
            mix[drives[0], columns[leaf.name]] = 1
        else:
            kept.append(k)
    fed = replace(diagram, _plant=replace(plant, B=plant.B @ mix, D=plant.D @ mix))
    return fed._reordered(kept)
