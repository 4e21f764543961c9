"""What MATLAB's tuning goals share. They are mutable descriptions of the library's own."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import control as ct
import numpy as np

from ... import goals
from ..._patches._live import LiveTuple
from ..._patches._names import signal_names, spelled
from ..._typing import Array
from ...channels._weights import Sketch
from ...diagram._conversion import is_empty
from ...goals._frequency_goal import checked_band
from ...goals._goal import adjust
from ...systems._convert import as_choice, as_count, as_real_array
from .._models._model import store_properties

_DEFAULTS: dict[str, Any] = {
    "Name": "",
    "Models": np.nan,
    "Openings": (),
    "Focus": (0, np.inf),
    "Stabilize": True,
    "LoopScaling": "on",
    "InputScaling": (),
    "OutputScaling": (),
}
_SIGNALS = {"Input", "Output", "Location", "Openings"}


class TuningGoal:
    """Properties are plain attributes. Setting one checks the whole goal."""

    _optional: ClassVar[tuple[str, ...]] = ("Focus",)
    """The shared properties that it has, besides Name, Models and Openings."""
    _native: ClassVar[tuple[Any, ...]]
    """The library's goal, and then the properties that are its arguments; None if it lacks one."""

    def __init_subclass__(cls) -> None:
        store_properties(cls, "matlab goal")

    def __init__(self, **properties: Any) -> None:
        self._restore(properties)
        self._goal(0.0)

    def _restore(self, properties: dict[str, Any]) -> None:
        """Take these properties, and the defaults of the shared ones that they lack."""
        vars(self).update(properties)
        for name in "Name", "Models", "Openings", *self._optional:
            vars(self).setdefault(name, _DEFAULTS[name])

    def __setattr__(self, name: str, value: Any) -> None:
        if (name := spelled(name, vars(self))) not in vars(self):
            raise AttributeError(f"{name!r} is not supported; the properties are {[*vars(self)]}")
        self._replace_properties(vars(self) | {name: value})

    if not TYPE_CHECKING:  # type checkers would accept any attribute

        def __getattribute__(self, name: str) -> Any:
            name = spelled(name, super().__getattribute__("__dict__"))
            value = super().__getattribute__(name)
            if type(value) is tuple and not name.startswith("_"):
                return LiveTuple(value, partial(setattr, self, name))
            return value

    def __repr__(self) -> str:
        lines = (f"{name:>17}: {value!r}" for name, value in vars(self).items())
        return "\n".join([f"TuningGoal.{type(self).__name__}", *lines])

    def _replace_properties(self, properties: dict[str, Any]) -> None:
        """Take these properties in place of the present ones, unless they make no goal."""
        self._goal(0.0, properties)
        vars(self).clear()
        vars(self).update(properties)

    def _convert(self, given: dict[str, Any], period: float) -> goals.Goal:
        """Return the library's goal for the properties, all but the shared ones."""
        kind, *names = self._native
        return kind(*map(given.get, names))

    def _goal(self, period: float, properties: dict[str, Any] | None = None) -> goals.Goal:
        """Return the library's goal, for a loop with this sampling period."""
        given = _DEFAULTS | (properties or vars(self))
        for key, value in given.items():
            if key in _SIGNALS:
                given[key] = _names(value, key)
            elif key in ("WL", "WR") and is_left_out(value):
                given[key] = None
            elif isinstance(value, ct.FrequencyResponseData):
                given[key] = Sketch(value)
        goal = self._convert(given, period)
        if not isinstance(given["Name"], str):
            raise TypeError(f"Name must be a string, not {given['Name']!r}")
        goal.name, goal.openings = given["Name"], given["Openings"]
        models = as_real_array(given["Models"], "Models", finite=False).ravel()
        if not np.isnan(models).all():
            goal.models = tuple(as_count(k, "Models, which counts from 1,", 1) - 1 for k in models)
        band = checked_band(given["Focus"], "Focus")
        inputs, outputs = (_scaling(given[key], key) for key in ("InputScaling", "OutputScaling"))
        # A tracking goal has no OutputScaling: its outputs are in the units of its inputs.
        units = outputs if "OutputScaling" in self._optional else inputs, inputs
        stabilized, rescales = (_switch(given[key], key) for key in ("Stabilize", "LoopScaling"))
        adjust(goal, type(self).__name__, band, stabilized, rescales, units)
        return goal


def varyingGoal(FH: Callable[..., Any], *parameters: Any) -> list[Any]:
    """Return a list of goals: for model k of an array, ``FH(p1[k], p2[k], ...)``.

    Grids are taken in the order of `numpy.ravel`. A model with a NaN gets no goal.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, varyingGoal
    >>> goals = varyingGoal(lambda time: TuningGoal.Tracking("r", "y", time), [1, 2, 4])
    >>> goals[2].ResponseTime, goals[2].Models
    (4.0, 3)
    """
    columns = [as_real_array(given, "a parameter", finite=False).ravel() for given in parameters]
    if not callable(FH) or len({len(column) for column in columns} - {1}) != 1:
        raise ValueError("varyingGoal takes a function, and arrays with one number for each model")
    found = []
    for number, point in enumerate(np.transpose(np.broadcast_arrays(*columns)), 1):
        if not np.isnan(point).any():
            found.append(copy.deepcopy(FH(*point.tolist())))
            found[-1].Models = number
    return found


def library_goals(given: Any, period: float) -> list[Any]:
    """Convert goals, and flatten nested lists of them as MATLAB's brackets do."""
    if isinstance(given, list | tuple | np.ndarray):
        return [goal for part in given for goal in library_goals(part, period)]
    if given is None:
        return []
    return [given._goal(period) if isinstance(given, TuningGoal) else given]


def is_left_out(value: Any) -> bool:
    return value is None or is_empty(value)


def _names(value: Any, name: str) -> Any:
    """Return signal names. Indices are refused, since it would be unclear where they start."""
    if name in ("Openings", "Location") and (is_left_out(value) or str(value) == ""):
        return []
    names = signal_names(value.tolist() if isinstance(value, np.ndarray) else value)
    if not all(isinstance(part, str) for part in (names if isinstance(names, list) else [names])):
        raise TypeError(f"{name} must be the name of a signal, or a list of names, not {value!r}")
    return names


def _switch(value: Any, name: str) -> bool:
    if isinstance(value, str):
        return as_choice(value, ("on", "off"), name) == "on"
    if not isinstance(value, int | float | np.number | np.bool_) or value not in (0, 1):
        raise TypeError(f'{name} must be True or False, or "on" or "off", not {value!r}')
    return bool(value)


def _scaling(value: Any, name: str) -> Array | None:
    if is_left_out(value):
        return None
    sizes = as_real_array(value, name)
    if sizes.squeeze().ndim > 1 or (sizes <= 0).any():
        raise ValueError(f"{name} must be a list of positive sizes, one per signal, not {value!r}")
    return sizes.ravel()
