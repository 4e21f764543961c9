"""Reach the named signals inside a diagram: drive them, read them, or cut them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._typing import Timebase
from ._diagram import Diagram, Tap, as_diagram
from ._names import distinct_labels, find_signal, numbered, signal_indices
from ._tunable import Tunable

Signal = tuple[str, int]
"""A label, with its column or row in a diagram's plant."""


def tap(name: str, labels: Sequence[str], dt: Timebase = None) -> Tap:
    """Return a unit gain that marks signals with these labels."""
    return Tap(name=name, dt=dt, _inputs=tuple(labels), _outputs=tuple(labels))


def internal_signals(system: Tunable) -> list[str]:
    """Return the labels of the signals that `transfer` reaches inside a system."""
    taps = [leaf for leaf in as_diagram(system)._leaves if isinstance(leaf, Tap)]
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

    found = []
    for leaf, drives, reads in diagram._channels():
        if isinstance(leaf, Tap):
            qualified = [f"{leaf.name}.{label}" for label in leaf._inputs]
            for index in find_signal(leaf._inputs, key) or find_signal(qualified, key):
                found.append((leaf._inputs[index], (drives if what == "input" else reads)[index]))
    if not found:
        valid = list(dict.fromkeys([*(() if inside else own), *internal_signals(diagram)]))
        kind = "internal signal" if inside else f"{what} or internal signal"
        raise ValueError(f"there is no {kind} named {key!r}; the valid names are {valid}")
    if len({label for label, _ in found}) < len(found):
        raise ValueError(
            f"the signal {key!r} occurs more than once in the diagram. Call it "
            f'"system.{key}", or use the part that contains it only once.'
        )
    return found


def _is_own(diagram: Diagram, own: tuple[str, ...], name: str) -> bool:
    """Whether a name means the diagram's own signals.

    The automatic labels "u[0]" and "y[0]" do not hide an internal signal that the user called
    "u" or "y". The outputs of unnamed parts are "y[0]" too, so those do not count as such.
    """
    if name in ("u", "y") and own == numbered(name, len(own)):
        internal = internal_signals(diagram)
        return not (name in internal or (name == "u" and find_signal(internal, name)))
    return bool(find_signal(own, name))
