"""python-control's systems as plain data, so that stored results outlive its releases."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import control as ct

from ..frequency._measured import as_data
from ..systems._realization import Realization


def storable(value: Any) -> Any:
    """Replace each system, in lists and dicts too, by a tuple of its kind, data and names."""
    if isinstance(value, ct.StateSpace):
        names = _names(value) | {"states": value.state_labels}
        return "state space", (value.A, value.B, value.C, value.D, value.dt), names
    if isinstance(value, ct.FrequencyResponseData):
        return "frequency data", (value.frdata, value.omega, value.dt), _names(value)
    return _within(storable, value)


def restored(value: Any) -> Any:
    """Undo `storable`."""
    match value:
        case ("state space", tuple(matrices), dict(names)):
            return Realization(*matrices).to_control(**names)
        case ("frequency data", (response, omega, dt), dict(names)):
            return as_data(response, omega, dt, **names)
    return _within(restored, value)


def _names(system: ct.LTI) -> dict[str, Any]:
    return {"inputs": system.input_labels, "outputs": system.output_labels, "name": system.name}


def _within(convert: Callable[[Any], Any], value: Any) -> Any:
    if isinstance(value, dict):
        return {key: convert(entry) for key, entry in value.items()}
    return [convert(entry) for entry in value] if isinstance(value, list) else value
