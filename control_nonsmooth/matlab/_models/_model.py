"""What MATLAB's mutable models share: signal names, a sampling time and the operators."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._patches._live import LiveList, Write, detaching
from ..._patches._names import labels_for, signal_names, spelled
from ..._storage import VERSION, load, store_as
from ..._typing import Timebase
from ...diagram._interface import revised
from ...diagram._operand import Operand
from ...diagram._tunable import AnyTunable, Tunable
from ...systems._convert import as_choice, as_real_array, as_sampling_time, sampling_time_of

SHARED_STATE = "_inputs", "_outputs", "_dt", "_time_unit"
"""What is stored of every model."""

_KEYWORDS = {
    "InputName": "inputs",
    "OutputName": "outputs",
    "StateName": "states",
    "Name": "name",
    "Ts": "dt",
}
PROPERTY_OF = {keyword: name for name, keyword in _KEYWORDS.items()}
_TIME_UNITS = (
    *("nanoseconds", "microseconds", "milliseconds", "seconds", "minutes"),
    *("hours", "days", "weeks", "months", "years"),
)


def name_value_pairs(
    pairs: Sequence[Any], keywords: Mapping[str, Any], what: str = "properties"
) -> list[tuple[Any, Any]]:
    """Return MATLAB's ``name, value, ...`` arguments, and then the keywords, as pairs."""
    if len(pairs) % 2:
        raise TypeError(f"{what} come in pairs of a name and a value, not {pairs}")
    return [*zip(pairs[::2], pairs[1::2], strict=True), *keywords.items()]


def split_properties(
    args: tuple[Any, ...], keywords: dict[str, Any], own: Sequence[str] = ()
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """Split off name-value pairs. Translate them and the keywords to python-control's, or `own`."""
    first = next((k for k in range(1, len(args)) if isinstance(args[k], str)), len(args))
    names = _KEYWORDS | {name: name for name in own}
    known, translated = {name.lower(): keyword for name, keyword in names.items()}, {}
    for key, value in name_value_pairs(args[first:], keywords):
        if key not in keywords and str(key).lower() not in known:
            raise ValueError(f"the property {key!r} is not supported; use one of {list(names)}")
        key = known.get(key.lower(), key)
        if key in ("inputs", "outputs", "states"):
            value = signal_names(value)
            value = value[0] if isinstance(value, list) and len(value) == 1 else value
        elif key == "name" and isinstance(value, str):
            value = value.replace(".", "_")  # python-control reserves the dot for "system.signal"
        translated[key] = as_sampling_time(value) if key == "dt" else value
    return args[:first], translated


def sampling_grid(domain: Any) -> Struct:
    """Read the values of the scheduling variables at some design points."""
    if not isinstance(domain, Mapping) or not domain:
        raise TypeError('give the design points as a dict, such as {"speed": [10, 20, 30]}')
    grid = Struct((name, as_real_array(values, name)) for name, values in domain.items())
    if len({values.shape for values in grid.values()}) > 1 or not all(map(np.size, grid.values())):
        raise ValueError(
            "each variable must have one value for each design point; for a grid, pass the "
            'arrays of np.meshgrid(..., indexing="ij")'
        )
    return grid


def time_unit(unit: Any) -> str:
    return as_choice(unit, _TIME_UNITS, "TimeUnit")


class Struct(dict[str, Any]):
    """A dict whose entries are attributes too, like the fields of MATLAB's struct."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"there is no field {name!r}; the fields are {list(self)}")
        return self[name]

    def __setattr__(self, name: str, value: Any) -> None:
        self[name] = value


store_as(
    Struct,
    "matlab struct",
    lambda struct: {"fields": dict(struct)},
    lambda state: Struct(state["fields"]),
)


def store_properties(cls: Any, family: str) -> None:
    """Pickle a class by its attributes, which `_restore` takes. Pickles hold the class's name."""

    def build(properties: dict[str, Any]) -> Any:
        item = cls.__new__(cls)
        item._restore(properties)
        return item

    # A user's subclass pickles in the ordinary way.
    if cls.__module__.startswith("control_nonsmooth.matlab."):
        store_as(cls, f"{family} {cls.__name__}", lambda item: dict(vars(item)), build)


class LiveStruct(Struct):
    """The value of a property, whose fields can be set in place; see `LiveList`."""

    def __init__(self, fields: Any = (), write: Write | None = None) -> None:
        super().__init__(fields)
        vars(self)["_write"] = write

    def update(self, *fields: Any, **named: Any) -> None:
        changed = {**self, **dict(*fields, **named)}
        if write := vars(self).get("_write"):
            write(changed)
        super().update(changed)

    def __setitem__(self, name: str, value: Any) -> None:
        self.update({name: value})

    def setdefault(self, name: str, value: Any = None) -> Any:
        if name not in self:
            self[name] = value
        return self[name]

    def __ior__(self, fields: Any) -> Any:  # type: ignore[misc,override]
        return Struct(self | fields)

    pop, popitem, clear = map(detaching, (dict.pop, dict.popitem, dict.clear))
    __delitem__ = detaching(dict.__delitem__)

    def __reduce__(self) -> Any:
        return load, (VERSION, "matlab struct", {"fields": dict(self)})


def properties_of(item: Any) -> list[str]:
    kind = type(item)
    return [k for k in dir(kind) if k[0] != "_" and isinstance(getattr(kind, k, None), property)]


class Settable:
    """Has properties in any letter case, and refuses to set others, which would do nothing."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            known = properties_of(self)
            if (name := spelled(name, known)) not in known:
                raise AttributeError(f"{name!r} is not supported; the properties are {known}")
        super().__setattr__(name, value)

    if not TYPE_CHECKING:  # type checkers would accept any attribute

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self, spelled(name, properties_of(self)))


def labels_property(attribute: str, keyword: str) -> Any:
    """Return a property for the signal names that a model keeps in `attribute`."""

    def write(model: Any, names: Any) -> None:
        setattr(model, attribute, labels_for(names, len(getattr(model, attribute)), keyword))

    return property(lambda model: LiveList(getattr(model, attribute), partial(write, model)), write)


class Model(Settable, Operand, ABC):
    """A mutable description of a tunable. Whatever is built from it takes a snapshot."""

    _is_wrapper = True

    _inputs: tuple[str, ...]
    _outputs: tuple[str, ...]
    _dt: Timebase
    _time_unit: str | None = None

    def __init__(self, tunable: Tunable) -> None:
        self._inputs, self._outputs = tuple(tunable.input_labels), tuple(tunable.output_labels)
        self._dt = tunable.dt

    @abstractmethod
    def _unwrapped(self) -> Tunable:
        """Return a snapshot: the library's own, immutable tunable at the present settings."""

    def _labelled(self, tunable: AnyTunable) -> AnyTunable:
        """Return a tunable with this model's signal names and sampling time."""
        return revised(tunable, self._inputs, self._outputs, self._dt)

    InputName = u = labels_property("_inputs", "inputs")
    OutputName = y = labels_property("_outputs", "outputs")

    @property
    def Ts(self) -> float:
        return sampling_time_of(self._dt)

    @Ts.setter
    def Ts(self, Ts: Any) -> None:
        self._set_timebase(as_sampling_time(Ts))

    @property
    def TimeUnit(self) -> str:
        """A label, as in MATLAB: all times and frequencies are in it, and none is converted."""
        return self._time_unit or "seconds"

    @TimeUnit.setter
    def TimeUnit(self, unit: Any) -> None:
        self._time_unit = time_unit(unit)

    def _set_timebase(self, dt: Timebase) -> None:
        self._dt = dt

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._outputs), len(self._inputs)

    def __repr__(self) -> str:
        return repr(self._unwrapped())

    def _repr_html_(self) -> str | None:
        return self._unwrapped()._repr_html_()
