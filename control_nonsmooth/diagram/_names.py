"""Names of signals."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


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
