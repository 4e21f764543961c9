"""The functions of a `control.nlsys`, with their parameters and with checks of what they return."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..diagram.nonlinear._elements import NonlinearSystem
from ..systems._convert import as_real_array


class Dynamics:
    def __init__(self, element: NonlinearSystem) -> None:
        self.system, self.name = element.system, element.name
        self.params = {**element.system.params, **(element.params or {})}
        self.nstates: int = element.system.nstates
        self._update, self._output = element.system.updfcn, element.system.outfcn
        if isinstance(self.system, ct.InterconnectedSystem):  # only these pass parameters on
            self._update, self._output = self.system.dynamics, self.system.output

    def update(self, t: float, x: Array, u: Array) -> Array:
        """Return the derivative of the states, or their next values."""
        if not self.nstates:
            return x
        return self._checked(self._update(t, x, u, self.params), self.nstates, "update")

    def output(self, t: float, x: Array, u: Array) -> Array:
        count = self.system.noutputs
        found = x[:count] if self._output is None else self._output(t, x, u, self.params)
        return self._checked(found, count, "output")

    def _checked(self, values: Any, count: int, what: str) -> Array:
        try:
            array = np.asarray(values, float).ravel()
        except ValueError:  # numbers and arrays of one entry, side by side
            array = np.hstack(values).astype(float)
        if len(array) != count:
            raise ValueError(
                f"the {what} function of {self.name!r} returned {len(array)} values, but its "
                f"ct.nlsys declares {count}"
            )
        return array


def as_vector(given: Any, size: int, name: str) -> Array:
    """Read states or inputs, as python-control does: one number stands for all."""
    if isinstance(given, list | tuple):
        given = [number for entry in given for number in np.ravel(entry)]
    vector = as_real_array(0 if given is None and not size else given, name)
    if vector.ndim and vector.size != size:
        raise ValueError(f"{name} must have {size} entries, not {vector.size}")
    return np.resize(vector, size)
