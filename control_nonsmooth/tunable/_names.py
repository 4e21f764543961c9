"""Names of signals, of blocks and of their parameters."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._typing import Timebase
from ..systems._convert import unboxed

if TYPE_CHECKING:
    from ._block import Block


def numbered(base: str, count: int) -> tuple[str, ...]:
    return tuple(f"{base}[{index}]" for index in range(count))


def signal_labels(names: Any, count: int, keyword: str) -> tuple[str, ...]:
    """Read ``inputs=`` or ``outputs=``. One name for several signals makes them a vector."""
    if names is None or (isinstance(names, int | np.integer) and names == count):
        return numbered("u" if keyword == "inputs" else "y", count)
    if isinstance(names, str):
        names = (names,) if count == 1 else numbered(names, count)
    if isinstance(names, int | np.integer):
        raise ValueError(f"{keyword}={names} does not fit a system with {count} {keyword}")
    if not isinstance(names, Iterable) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"{keyword} must be a name or a list of names, not {names!r}")
    labels = tuple(map(str, names))
    if len(labels) != count:
        raise ValueError(f"{keyword} has {len(labels)} names, but the system has {count} {keyword}")
    if any("." in label or not label for label in labels):
        raise ValueError(f"{keyword} has a name that is empty or contains a dot: {list(labels)}")
    if len(set(labels)) < count:
        raise ValueError(f"{keyword} repeats a name: {list(labels)}. Give each signal its own.")
    return labels


def distinct_labels(labels: Sequence[str], keyword: str) -> tuple[str, ...]:
    """Keep the labels if no two are alike; else number the signals."""
    keep = len(set(labels)) == len(labels)
    return tuple(labels) if keep else signal_labels(None, len(labels), keyword)


def find_signal(labels: Sequence[str], name: str) -> list[int]:
    """Return the positions of a signal, or of the entries of a vector signal; maybe none."""
    exact = [index for index, label in enumerate(labels) if label == name]
    return exact or [
        index
        for index, label in enumerate(labels)
        if label.endswith("]") and label.rpartition("[")[0] == name
    ]


def signal_indices(labels: Sequence[str], key: Any, what: str) -> list[int]:
    """Resolve a name, an index, a slice or a list of them. `what` is "input" or "output"."""
    if isinstance(key, slice):
        return list(range(len(labels))[key])
    if isinstance(key, str):
        if found := find_signal(labels, key):
            return found
        raise ValueError(f"there is no {what} named {key!r}; the {what}s are {list(labels)}")
    if isinstance(key, int | np.integer) and not isinstance(key, bool):
        if not -len(labels) <= key < len(labels):
            raise IndexError(f"{what} {key} is out of range for {len(labels)} {what}s")
        return [int(key) % len(labels)]
    if isinstance(key, list | tuple | range | np.ndarray):
        return [index for part in key for index in signal_indices(labels, part, what)]
    raise TypeError(f"an {what} is chosen by its name or its index, not by {key!r}")


def as_name(name: Any) -> str:
    name = unboxed(name)
    if not isinstance(name, str) or not name:
        raise TypeError(f"name must be a string that is not empty, not {name!r}")
    return str(name)


def as_choice(value: Any, choices: Iterable[str], name: str) -> str:
    """Return one of the lowercase `choices`, given in any letter case."""
    value = unboxed(value)
    if not isinstance(value, str):
        raise TypeError(f"{name} must be one of {list(choices)}, not {value!r}")
    if value.lower() not in choices:
        raise ValueError(f"unknown {name} {value!r}; choose from {list(choices)}")
    return value.lower()


def as_timebase(dt: Any) -> Timebase:
    dt = unboxed(dt)
    if dt is None:
        return None
    if isinstance(dt, bool | np.bool_):
        return True if dt else 0
    if not isinstance(dt, int | float | np.integer | np.floating) or not 0 <= dt < np.inf:
        raise ValueError(f"dt must be 0, a positive sampling period, True or None, not {dt!r}")
    return float(dt) or 0


def distinct_blocks(blocks: Iterable[Block]) -> tuple[Block, ...]:
    """Return each block once, in an order that does not depend on how they were connected."""
    found: dict[Hashable, Block] = {}
    for block in blocks:
        known = found.setdefault(block._key, block)
        if known is not block and not known._same_as(block):
            raise ValueError(
                f"two different tunables are named {block.name!r}. Give each its own name or, to "
                "share the unknowns, use one object in both places."
            )
    return tuple(sorted(found.values(), key=lambda block: block._rank))


def name_blocks(blocks: Sequence[Block]) -> dict[str, Block]:
    """Name distinct blocks. Unnamed ones take their kind, numbered where there are several."""
    counts = Counter(block.name for block in blocks)
    taken = {block.name for block in blocks if block._is_named}
    named = {}
    for block in blocks:
        name = block.name
        if not block._is_named and counts[name] > 1:
            candidates = (f"{block.name}_{number}" for number in range(1, len(blocks) + 1))
            name = next(candidate for candidate in candidates if candidate not in taken)
            taken.add(name)
        named[name] = block
    return named


def name_parameters(blocks: Sequence[Block]) -> dict[str, tuple[Block, str]]:
    """Map "block.parameter", or the own name of a `param`, to the block and its local name."""
    table = {}
    for name, block in name_blocks(blocks).items():
        for local in block._parameters:
            full = block._full_name(name, local)
            if full in table:
                raise ValueError(f"two different parameters are named {full!r}; rename one")
            table[full] = block, local
    return table
