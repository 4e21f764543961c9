"""A parameter in MATLAB's style, with Value, Free, Minimum and Maximum."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ..._storage import stored
from ..._typing import Array
from ...diagram.parameters._parameter import Parameter
from ...systems._convert import as_real_array
from ._model import Settable


def _array_property(key: str) -> Any:
    def read(self: Field) -> Any:
        array = self._arrays[key]
        return array if array.ndim else array.item()

    def write(self: Field, value: Any) -> None:
        name = f"{self._name}.{key}"
        array = self._template.shaped(as_real_array(value, name, finite=key == "Value"), name)
        self._arrays[key] = array.astype(bool) if key == "Free" else array

    return property(read, write)


@stored("matlab field", "_template", "_name", "_arrays")
class Field(Settable):
    """The arrays may be assigned whole, or changed in place: ``Gain.Free[0, 1] = False``."""

    def __init__(self, parameter: Parameter, name: str) -> None:
        self._template, self._name = parameter, name
        self._arrays: dict[str, Array] = {
            "Value": np.array(parameter.value),
            "Free": np.array(~parameter.fixed),
            "Minimum": np.array(parameter.lower),
            "Maximum": np.array(parameter.upper),
        }

    Value = _array_property("Value")
    Free = _array_property("Free")
    Minimum = _array_property("Minimum")
    Maximum = _array_property("Maximum")

    @property
    def _keeps_form(self) -> bool:
        """Whether the structural entries, such as a tridiagonal form's zeros, are untouched."""
        changed = self._arrays["Free"] | (self._arrays["Value"] != self._template.value)
        return not changed[self._template.structural].any()

    def _assign(self, value: Any) -> None:
        """Set the value, and refuse one outside the user's bounds, which a snapshot would clip."""
        self.Value = value
        value, free, lower, upper = self._arrays.values()
        lower = np.where(lower > self._template.domain[0], lower, -np.inf)
        if (free & ~np.isclose(value, np.clip(value, lower, upper), 1e-9, 0)).any():
            raise ValueError(
                f"{self._name} = {value.tolist()} is outside its bounds; change its Minimum or "
                "Maximum first"
            )

    def _parameter(self, instead: Any = None, *, keep_form: bool = True) -> Parameter:
        """Return a snapshot. A free value outside its bounds moves to the nearer one."""
        value, free, lower, upper = self._arrays.values()
        value = as_real_array(value if instead is None else instead, f"{self._name}.Value")
        structural = self._template.structural & keep_form
        blank = Parameter.create(self._template.value, domain=self._template.domain)
        blank = replace(blank, structural=structural)
        # A fixed value holds whatever its bounds.
        lower = np.where(free, lower, np.minimum(lower, value))
        upper = np.where(free, upper, np.maximum(upper, value))
        bounded = blank.with_bounds((lower, upper), self._name)
        start = np.where(free & ~structural, np.clip(value, bounded.lower, bounded.upper), value)
        return replace(bounded.with_value(start, self._name), fixed=np.array(~free | structural))

    def __repr__(self) -> str:
        return "\n".join(f"{key:>7}: {array.tolist()}" for key, array in self._arrays.items())
