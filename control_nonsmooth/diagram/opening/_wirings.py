"""Find the diagram that a python-control system was made from, to reach its inner signals."""

from __future__ import annotations

import weakref
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._conversion import as_tunable
from .._diagram import renamed
from .._signals import internal_signals
from .._tunable import Tunable
from ..algebra._delayed import is_model
from ..algebra._interconnect import laid_out

_NOTED = ct.StateSpace | ct.FrequencyResponseData
_known: weakref.WeakKeyDictionary[Any, tuple[Tunable, list[Any]]] = weakref.WeakKeyDictionary()


def remembering(system: Any, diagram: Tunable) -> Any:
    """Return a system, having noted for as long as it lives that it is this diagram.

    One with data or an analytic plant is not noted: it could not be judged without the count of
    that plant's unstable poles, which its closed loop's response does not need.
    """
    if isinstance(system, _NOTED) and internal_signals(diagram) and is_model(diagram):
        _known[system] = diagram, _contents(system)
    return system


def with_inner_signals(given: Any) -> Any:
    """Return the diagram that a system, or each in a list, was made from; else the system."""
    if type(given) in (list, tuple):
        return type(given)(with_inner_signals(entry) for entry in given)
    if isinstance(given, ct.LinearICSystem):
        return _from_parts(given)
    if not isinstance(given, _NOTED) or given not in _known:
        return given
    diagram, contents = _known[given]
    if not all(map(np.array_equal, contents, _contents(given))):  # it was changed since
        return given
    return renamed(diagram, given.input_labels, given.output_labels)


def _from_parts(system: ct.LinearICSystem) -> Any:
    """Return the diagram behind a result of `control.interconnect`, which keeps its parts."""
    if not all(isinstance(part, ct.StateSpace) for part in system.syslist):
        return system
    parts = [as_tunable(with_inner_signals(part), part.name) for part in system.syslist]
    diagram = replace(laid_out(parts, system), dt=system.dt)
    rebuilt = diagram._realization(system.dt)
    for key in "ABCD":
        ours, theirs = getattr(rebuilt, key), getattr(system, key)
        # python-control found its matrices by finite differences.
        slack = 1e-6 * abs(theirs).max(initial=0)
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, 1e-6, slack):
            return system  # it, or a part, was changed since
    return renamed(diagram, system.input_labels, system.output_labels)


def _contents(system: ct.LTI) -> list[Any]:
    keys = "ABCD" if isinstance(system, ct.StateSpace) else ("frdata", "omega")
    return [*(np.array(getattr(system, key)) for key in keys), float(system.dt or 0)]
