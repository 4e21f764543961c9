"""The signals at which a closed loop is broken to measure its margins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._cycles import looped_entries
from .._diagram import Diagram, Leaf, Tap
from .._interface import blocks_of
from .._names import numbered
from .._signals import between, internal_signals, resolve, tap
from .._tunable import Tunable
from .._wiring import product
from ..algebra._copies import as_final, with_parts


def at_breaks(system: Tunable, at: Any = None) -> Diagram:
    """Return the closed loop from inputs added at some signals to those signals: ``S - I``.

    By default they are all named signals in a feedback loop; with none, the tunables' outputs.
    """
    diagram = as_final(system)
    if at is not None:
        if not internal_signals(diagram):
            raise ValueError(
                f"the closed loop has no named signal inside, so it cannot be opened at {at!r}. "
                "Build it with cn.interconnect, whose systems' outputs all serve. For a tuned "
                "loop on data, pass CL0 itself, with tuned=result."
            )
        columns, rows = (resolve(diagram, at, what, inside=True) for what in ("input", "output"))
        columns, rows = list(dict.fromkeys(columns)), list(dict.fromkeys(rows))
        looped = {column for column, _ in _looped_taps(diagram).values()}
        if outside := [label for label, column in columns if column not in looped]:
            raise ValueError(
                f"the signal {outside[0]!r} lies in no feedback loop, so it has no margins; "
                f"those that do are {list(_looped_taps(diagram))}"
            )
        return between(diagram, columns, rows)
    if not (found := _looped_taps(diagram)):
        diagram = with_parts(diagram, [_tapped_leaf(leaf) for leaf in diagram._leaves])
        found = _looped_taps(diagram)
    columns, rows = ([(name, ends[side]) for name, ends in found.items()] for side in (0, 1))
    return between(diagram, columns, rows)


def with_named_outputs(system: Tunable, labels: Sequence[str]) -> Diagram:
    """Return the system with its outputs as internal signals, at which a loop can be broken."""
    return product(tap(system.name, labels), system)


def _tapped_leaf(leaf: Any) -> Diagram | None:
    if not (isinstance(leaf, Leaf) and (blocks := blocks_of(leaf))):
        return None
    name = "+".join(block.name for block in blocks)
    return with_named_outputs(leaf, numbered(name, leaf.noutputs) if leaf.noutputs > 1 else [name])


def _looped_taps(diagram: Diagram) -> dict[str, tuple[int, int]]:
    """Return the column and the row of each named signal in a feedback loop."""
    found: dict[str, tuple[int, int]] = {}
    looped = looped_entries(diagram._plant, diagram._leaves)
    for (leaf, drives, reads), entries in zip(diagram._channels(), looped, strict=True):
        if isinstance(leaf, Tap):
            for k in np.flatnonzero(entries.diagonal()).tolist():
                label = leaf._inputs[k]
                if label in found:  # as in two parts that each have an inner "u"
                    label = f"{label} ({len(found)})"
                found[label] = drives[k], reads[k]
    return found
