"""Reach the named signals inside a diagram: drive them, read them, or cut them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._storage import stored
from .._typing import Timebase
from ._diagram import Diagram, Tap, as_diagram, wire
from ._names import distinct_labels, find_signal, numbered, signal_indices
from ._tunable import Tunable

Signal = tuple[str, int]
"""A label, with its column or row in a diagram's plant."""


def tap(name: str, labels: Sequence[str], dt: Timebase = None, *, is_point: bool = False) -> Tap:
    """Return a unit gain that marks signals with these labels, maybe as analysis points."""
    labels = tuple(labels)
    points = labels if is_point else ()
    return Tap(name=name, dt=dt, _inputs=labels, _outputs=labels, _points=points)


@stored("inlet")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Inlet(Tap):
    """Marks where a named system reads its inputs, so that another can be put in its place.

    Its signals cannot be named; they have their names from the systems that put them out.
    """


def behind_inlet(name: str, part: Tunable) -> Diagram:
    count = part.ninputs
    inlet = Inlet(name=name, dt=None, _inputs=part._inputs, _outputs=part._inputs)
    size = count + part.noutputs
    connect = np.eye(2 * count, size, -count)
    return wire([inlet, part], connect, np.eye(2 * count, count), np.eye(size)[count:])


def within(name: str, part: Tunable) -> Diagram:
    """Return a part of a larger diagram, with its name put before the paths of its taps."""
    diagram = as_diagram(part)
    leaves = (
        replace(leaf, name=f"{name}.{leaf.name}") if isinstance(leaf, Tap) else leaf
        for leaf in diagram._leaves
    )
    return replace(diagram, _leaves=tuple(leaves))


def with_points(diagram: Diagram, names: Any) -> Diagram:
    """Return the diagram with some of its internal signals marked as analysis points."""
    marked = {column for _, column in resolve(diagram, names, "input", inside=True)}
    leaves = []
    for leaf, drives, _ in diagram._channels():
        if isinstance(leaf, Tap):
            new = [label for label, k in zip(leaf._inputs, drives, strict=True) if k in marked]
            leaf = replace(leaf, _points=(*leaf._points, *new))
        leaves.append(leaf)
    return replace(diagram, _leaves=tuple(leaves))


def analysis_points(system: Tunable) -> list[str]:
    """Return the labels of the internal signals that the user marked."""
    taps = [leaf for leaf in as_diagram(system)._leaves if isinstance(leaf, Tap)]
    return list(dict.fromkeys(label for tap in taps for label in tap._points))


def internal_signals(system: Tunable) -> list[str]:
    """Return the labels of the signals that `transfer` reaches inside a system."""
    taps = [leaf for leaf in as_diagram(system)._leaves if type(leaf) is Tap]
    return list(dict.fromkeys(label for tap in taps for label in tap._inputs))


def transfer(
    system: Tunable, inputs: Any, outputs: Any, openings: Any = (), *, inside: bool = False
) -> Diagram:
    """Return the map between any named signals, with every state and block of the system.

    An input at an internal signal is added to it, and an output reads it before that addition.
    An opening cuts it between the two, so ``transfer(system, at, at, at, inside=True)`` is the
    loop transfer L of ``u = +L u``, and without the opening it is ``L / (1 - L)``.

    `inputs` and `outputs` are names, indices of the system's own signals, or lists of them. A name
    means the system's own signal where it has one, unless `inside` is set.
    """
    diagram = as_diagram(system)
    return between(
        diagram,
        resolve(diagram, inputs, "input", inside),
        resolve(diagram, outputs, "output", inside),
        [column for _, column in resolve(diagram, openings, "input", inside=True)],
    )


def between(
    diagram: Diagram, columns: Sequence[Signal], rows: Sequence[Signal], cut: Sequence[int] = ()
) -> Diagram:
    """Return the map between resolved signals, with the plant's columns `cut` disconnected."""
    plant = diagram._plant
    selected = plant.select(
        np.array([*(row for _, row in rows), *range(diagram.noutputs, plant.noutputs)], int),
        np.array([*(index for _, index in columns), *range(diagram.ninputs, plant.ninputs)], int),
    )
    keep = np.ones(selected.ninputs)
    keep[np.array(cut, int) - diagram.ninputs + len(columns)] = 0
    return replace(
        diagram,
        name=Tunable.name,
        _plant=replace(selected, B=selected.B * keep, D=selected.D * keep),
        _inputs=distinct_labels([label for label, _ in columns], "inputs"),
        _outputs=distinct_labels([label for label, _ in rows], "outputs"),
    )


def resolve(diagram: Diagram, key: Any, what: str, inside: bool) -> list[Signal]:
    """Find names, indices or lists of them. `what` is "input" or "output"."""
    if isinstance(key, list | tuple | range | np.ndarray):
        return [signal for part in key for signal in resolve(diagram, part, what, inside)]
    own = diagram._inputs if what == "input" else diagram._outputs
    if not inside and (not isinstance(key, str) or _is_own(diagram, own, key)):
        return [(own[index], index) for index in signal_indices(own, key, what)]
    if not isinstance(key, str):
        raise TypeError(f"an internal signal is chosen by its name, not by {key!r}")

    found = _internal(diagram, key, what)
    if not found:
        valid = list(dict.fromkeys([*(() if inside else own), *internal_signals(diagram)]))
        kind = "internal signal" if inside else f"{what} or internal signal"
        raise ValueError(f"there is no {kind} named {key!r}; the valid names are {valid}")
    if not _is_unique(found):
        paths = dict.fromkeys(f"{leaf.name}.{key.rpartition('.')[2]}" for leaf, _, _ in found)
        distinct = [path for path in paths if _is_unique(_internal(diagram, path, what))]
        raise ValueError(
            f"the signal {key!r} occurs more than once in the diagram. "
            + (f"Call it one of {distinct}, or give" if distinct else "Give")
            + " each its own name, and use the part that contains it only once."
        )
    return [(label, index) for _, label, index in found]


def _internal(diagram: Diagram, key: str, what: str) -> list[tuple[Tap, str, int]]:
    """Return the signals that a name, or a path that ends in one, may mean.

    As with variables, an outer name hides an inner one; an analysis point hides all others.
    """
    path, _, name = key.rpartition(".")
    found = []
    for leaf, drives, reads in diagram._channels():
        if type(leaf) is Tap and (not path or f".{leaf.name}".endswith(f".{path}")):
            is_whole = leaf._points == leaf._inputs and leaf.name.rpartition(".")[2] == name
            for index in find_signal(leaf._inputs, name) or range(leaf.ninputs if is_whole else 0):
                label, position = leaf._inputs[index], (drives if what == "input" else reads)[index]
                rank = label not in leaf._points, leaf.name.count(".")
                found.append((rank, (leaf, label, position)))
    exact = [(rank, signal) for rank, signal in found if signal[1] == name]
    best: dict[str, tuple[bool, int]] = {}
    for rank, (_, label, _) in exact or found:
        best[label] = min(rank, best.get(label, rank))
    return [signal for rank, signal in exact or found if rank == best[signal[1]]]


def _is_unique(found: list[tuple[Tap, str, int]]) -> bool:
    return len({label for _, label, _ in found}) == len(found)


def _is_own(diagram: Diagram, own: tuple[str, ...], name: str) -> bool:
    """Whether a name means the diagram's own signals.

    The automatic labels "u[0]" and "y[0]" do not hide an internal signal that the user called
    "u" or "y". The outputs of unnamed parts are "y[0]" too, so those do not count as such.
    """
    if name in ("u", "y") and own == numbered(name, len(own)):
        internal = internal_signals(diagram)
        return not (name in internal or (name == "u" and find_signal(internal, name)))
    return bool(find_signal(own, name))
