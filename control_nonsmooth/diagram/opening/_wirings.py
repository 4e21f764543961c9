"""The named signals inside fixed diagrams, which their python-control systems have lost."""

from __future__ import annotations

import weakref
from typing import Any

import control as ct
import numpy as np

from .._diagram import renamed
from .._tunable import Tunable

_known: weakref.WeakKeyDictionary[Any, tuple[Tunable, list[Any]]] = weakref.WeakKeyDictionary()


def remembering(system: Any, diagram: Tunable) -> Any:
    """Return a system, having noted for as long as it lives that it is this diagram."""
    if isinstance(system, ct.StateSpace):
        _known[system] = diagram, _contents(system)
    return system


def with_inner_signals(given: Any) -> Any:
    """Return the diagram that a system, or each in a list, was made from; else the system."""
    if isinstance(given, list):
        return [with_inner_signals(entry) for entry in given]
    if not isinstance(given, ct.StateSpace) or given not in _known:
        return given
    diagram, contents = _known[given]
    if not all(map(np.array_equal, contents, _contents(given))):  # it was changed since
        return given
    return renamed(diagram, given.input_labels, given.output_labels)


def _contents(system: ct.StateSpace) -> list[Any]:
    return [*(np.array(getattr(system, key)) for key in "ABCD"), float(system.dt or 0)]
