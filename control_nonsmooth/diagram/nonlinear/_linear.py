"""Replace the elements of a model: by linear systems, or by their tuned twins."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...frequency._leaves import FrequencyLeaf
from ...systems._realization import Realization, common_timebase
from .._cycles import reached, signal_graph
from .._diagram import Diagram, Leaf, Tap, as_diagram
from .._signals import within
from .._tunable import Tunable
from .._wiring import append, lft, product
from ..algebra._copies import with_parts
from ..algebra._delayed import is_model
from ..algebra._sampled import sample_system
from ._elements import AntiWindup, Clocked, Element, Enclosure, NonlinearSystem, ScheduledGain
from ._network import unpacked

Choice = Callable[[NonlinearSystem | ScheduledGain], Tunable]


def all_elements(system: Tunable, is_whole: Callable[[Element], bool]) -> Iterator[Element]:
    """Yield the elements at any depth, but for those inside the systems that are to stay whole."""
    for leaf in as_diagram(system)._leaves:
        if isinstance(leaf, Enclosure):
            yield from all_elements(leaf.inner, is_whole)
        elif isinstance(leaf, NonlinearSystem) and not is_whole(leaf) and (inner := unpacked(leaf)):
            yield from all_elements(inner, is_whole)
        elif isinstance(leaf, Element):
            yield leaf


def linearized(system: Tunable, choose: Choice, is_whole: Callable[[Element], bool]) -> Diagram:
    """Return a model with its limits inactive, and what `choose` gives for the other elements."""

    def linear(leaf: Any) -> Tunable | None:
        if isinstance(leaf, AntiWindup):
            return within(leaf.name, linearized(leaf.inner, choose, is_whole))
        if isinstance(leaf, Clocked):
            return replace(leaf, inner=within(leaf.name, linearized(leaf.inner, choose, is_whole)))
        if isinstance(leaf, NonlinearSystem):
            inner = None if is_whole(leaf) else unpacked(leaf)
            if inner is None:
                return choose(leaf)
            return within(leaf.name, linearized(inner, choose, is_whole))
        if isinstance(leaf, ScheduledGain):
            return product(choose(leaf), _gain(np.eye(leaf.width, leaf.ninputs)))
        return _gain(np.eye(*leaf._shape)) if isinstance(leaf, Element) else None

    diagram = as_diagram(system)
    return with_parts(diagram, [linear(leaf) for leaf in diagram._leaves])


def at_samples(diagram: Diagram) -> Diagram:
    """Return a linear model of sampled and continuous parts as the discrete loop that it is."""
    clocked = [leaf for leaf in diagram._leaves if isinstance(leaf, Clocked)]
    if not clocked:
        return diagram
    try:
        dt = common_timebase(*(leaf.inner.dt for leaf in clocked))
    except ValueError as error:
        error.add_note("Parts at several rates have no linear model here; cn.simulate runs them.")
        raise
    if not is_model(diagram):
        raise TypeError(
            "linearize cannot sample frequency data or an analytic plant inside a diagram. Sample "
            "the data first, with cn.sample_system, and connect the discrete parts."
        )
    stays = _is_sampled_or_held(diagram)
    ordered, count = diagram._sorted([not flag for flag in stays]), sum(stays)
    continuous = Diagram._fixed(ordered._plant, ordered._leaves[count:])
    kept: Any = ordered._leaves[:count]
    discrete = append(*(leaf.inner if isinstance(leaf, Clocked) else leaf for leaf in kept))
    closed = lft(sample_system(continuous, float(dt or 0)), discrete, *discrete._shape)
    return replace(closed, name=diagram.name, _inputs=diagram._inputs, _outputs=diagram._outputs)


def _is_sampled_or_held(diagram: Diagram) -> list[bool]:
    """Mark the sampled parts, and the named signals that lie between no two continuous lags."""
    plant, n = diagram._plant, diagram._plant.nstates
    edges = signal_graph(plant, diagram._leaves)
    is_dynamic = np.arange(len(edges)) < n
    for leaf, drives, _ in diagram._channels():
        if isinstance(leaf, Clocked):
            edges[n + np.array(drives, int)] = False
        elif isinstance(leaf, FrequencyLeaf) or (isinstance(leaf, Leaf) and leaf.order):
            is_dynamic[n + np.array(drives, int)] = True
    is_between = (reached(edges, is_dynamic) & reached(edges.T, is_dynamic))[n:]
    return [
        isinstance(leaf, Clocked) or (isinstance(leaf, Tap) and not is_between[drives].any())
        for leaf, drives, _ in diagram._channels()
    ]


def with_schedules(system: Tunable, revise: Callable[[Any], Any]) -> Diagram:
    """Return a model with ``revise(schedule)`` in place of each schedule that follows signals."""

    def revised(leaf: Any) -> Any:
        if isinstance(leaf, Enclosure):
            return replace(leaf, inner=with_schedules(leaf.inner, revise))
        if isinstance(leaf, ScheduledGain):
            return replace(leaf, schedule=revise(leaf.schedule))
        return leaf

    diagram = as_diagram(system)
    return replace(diagram, _leaves=tuple(map(revised, diagram._leaves)))


def _gain(matrix: np.ndarray) -> Diagram:
    return Diagram._fixed(Realization.static(matrix))
