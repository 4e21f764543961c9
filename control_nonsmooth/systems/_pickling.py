"""Stand-ins for python-control's state-space models, which hold lambdas and do not pickle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control as ct

from ._realization import Realization


@dataclass(frozen=True)
class _Stored:
    matrices: Realization
    names: dict[str, Any]


def storable(value: Any) -> Any:
    """Replace each `StateSpace`, in lists and dicts too, by something that pickles."""
    if isinstance(value, ct.StateSpace):
        names = {
            "inputs": value.input_labels,
            "outputs": value.output_labels,
            "states": value.state_labels,
            "name": value.name,
        }
        return _Stored(Realization(value.A, value.B, value.C, value.D, value.dt), names)
    return _within(storable, value)


def restored(value: Any) -> Any:
    """Undo `storable`."""
    if isinstance(value, _Stored):
        return value.matrices.to_control(**value.names)
    return _within(restored, value)


def _within(convert: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: convert(entry) for key, entry in value.items()}
    return [convert(entry) for entry in value] if isinstance(value, list) else value
