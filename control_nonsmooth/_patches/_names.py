"""``InputName`` and ``OutputName``, or ``u`` and ``y``, on python-control's systems.

They are stored as plain attributes, and leave python-control's own labels alone, since a program
may use these names for something else. The MATLAB module's functions read them, as does indexing.
"""

from __future__ import annotations

import contextlib
import copy
import functools
import re
from collections.abc import Collection
from typing import Any

import control as ct
import numpy as np

from .._warn import warn
from ..diagram._interface import renamed
from ..diagram._names import signal_indices, signal_labels
from ..diagram._tunable import Tunable
from ..diagram.algebra._stated_delays import DelayedSystem, notes_on, split_delays
from ._live import LiveList

_SPELLINGS = {"inputs": ("inputname", "u"), "outputs": ("outputname", "y")}
_READ_AS = {name.lower(): name for name in ("A", "B", "C", "D", "Ts", "InputName", "OutputName")}
_READ_AS["name"] = "name"


def spelled(name: str, known: Collection[str]) -> str:
    """Return the known name that differs in letter case alone, as MATLAB would; or else `name`."""
    return name if name in known else next((k for k in known if k.lower() == name.lower()), name)


def signal_names(names: Any) -> Any:
    """Translate MATLAB's name for an entry of a vector signal, "e(1)", to "e[0]"."""
    if isinstance(names, str):
        return re.sub(r"\(([1-9]\d*)\)$", lambda match: f"[{int(match[1]) - 1}]", names)
    if isinstance(names, set | frozenset):
        raise TypeError(f"write names in a list, {sorted(names)}: in Python, braces lose the order")
    return [signal_names(name) for name in names] if isinstance(names, list | tuple) else names


def labels_for(names: Any, count: int, keyword: str) -> tuple[str, ...]:
    """Read signal names. One name for several signals, in a list or not, makes them a vector."""
    names = signal_names(names.tolist() if isinstance(names, np.ndarray) else names)
    if isinstance(names, list) and len(names) == 1:
        names = names[0]
    return signal_labels(names or None, count, keyword)


def notes_of(system: Any) -> dict[str, Any]:
    """Return `notes_on` a system, by lowercase names."""
    return {key.lower(): note for key, note in notes_on(system).items()}


def with_stated_names(system: Any) -> Any:
    """Return a fixed system with the names that a script has set on it."""
    notes = notes_of(system)
    names: dict[str, Any] = {"name": notes["name"]} if notes.get("name") else {}
    for keyword, (long, short) in _SPELLINGS.items():
        if (given := notes.get(long, notes.get(short))) is not None:
            names[keyword] = labels_for(given, getattr(system, f"n{keyword}"), keyword)
    if not names:
        return system
    undelayed, delays = split_delays(system)
    twin = with_names(undelayed, names)
    return DelayedSystem(twin, delays, notes_on(system)) if delays else twin


def with_names(system: Any, names: dict[str, Any]) -> Any:
    """Return a copy of a tunable or a python-control system with other inputs, outputs or name."""
    if isinstance(system, Tunable) or not names:
        return renamed(system, **names)
    twin = copy.copy(system)
    signals = {key: list(labels) for key, labels in names.items() if key != "name"}
    # python-control reserves the dot for "system.signal".
    twin.update_names(name=names.get("name", twin.name).replace(".", "_"), **signals)
    return twin


def _names_property(name: str, keyword: str) -> property:
    """Return a property that shares its value with the other spellings of its name."""

    def attributes(system: Any) -> dict[str, Any]:
        return notes_on(system) if isinstance(system, DelayedSystem) else vars(system)

    def keys_in_use(system: Any) -> list[str]:
        return [key for key in attributes(system) if key.lower() in _SPELLINGS[keyword]]

    def read(system: Any) -> Any:
        is_short = name in ("u", "y")
        if name in attributes(system) and (is_short or isinstance(system, ct.LTI)):
            return attributes(system)[name]
        if is_short and not keys_in_use(system):
            raise AttributeError(f"{type(system).__name__!r} object has no attribute {name!r}")
        labels = getattr(with_stated_names(system), f"{keyword[:-1]}_labels")
        return LiveList(labels, functools.partial(write, system))

    def write(system: Any, names: Any) -> None:
        forget(system)
        attributes(system)[name] = list(names) if isinstance(names, LiveList) else names

    def forget(system: Any) -> None:
        for key in keys_in_use(system):
            del attributes(system)[key]

    return property(read, write, forget)


def _as_pair(system: Any, key: Any) -> Any:
    """Return outputs and inputs by position. One index will do for a row or a column."""
    is_data = isinstance(system, ct.FrequencyResponseData)  # which unpack by one number
    if isinstance(key, str) or (isinstance(key, int | np.integer | slice) and not is_data):
        if 1 not in system.shape:
            raise IndexError("index a system as [outputs, inputs], by positions, slices or names")
        key = (0, key) if system.noutputs == 1 else (key, 0)
    sides = system.output_labels, system.input_labels
    if not isinstance(key, tuple) or len(key) != 2 or tuple(map(len, sides)) != system.shape:
        return key
    return tuple(
        part if isinstance(part, slice) else signal_indices(labels, part, what)
        for labels, part, what in zip(sides, key, ("output", "input"), strict=True)
    )


def _warned_when_set(name: str) -> property:
    """Return a matrix under its small letter. Programs may keep values of their own there."""
    proper = name.upper()

    def read(system: Any) -> Any:
        return vars(system)[name] if name in vars(system) else getattr(system, proper)

    def write(system: Any, value: Any) -> None:
        warn(f"setting {name} does not change the system; in Python its property is {proper}")
        vars(system)[name] = value

    return property(read, write)


def _in_any_case(system: Any, name: str) -> Any:
    """Read MATLAB's ``sys.a`` or ``sys.ts``, unless the program has set one of that name."""
    if name.lower() == "statename":
        return LiveList(system.state_labels, functools.partial(setattr, system, name))
    return object.__getattribute__(system, _READ_AS.get(name.lower(), name))


def _index_with_names(kind: Any) -> None:
    select = kind.__getitem__

    @functools.wraps(select)
    def selecting(system: Any, key: Any) -> Any:
        unit = notes_of(system).get("timeunit")
        with contextlib.suppress(TypeError, ValueError):  # the attributes hold no names
            system = with_stated_names(system)
        part = select(system, _as_pair(system, key) if isinstance(system, ct.LTI) else key)
        if unit and isinstance(part, ct.LTI | DelayedSystem):
            part.TimeUnit = unit
        return part

    kind.__getitem__ = selecting


for _kind in ct.LTI, DelayedSystem:
    for _name in "InputName", "u":
        setattr(_kind, _name, _names_property(_name, "inputs"))
    for _name in "OutputName", "y":
        setattr(_kind, _name, _names_property(_name, "outputs"))
ct.LTI.__getattr__ = _in_any_case
for _name in "abcd":
    setattr(ct.StateSpace, _name, _warned_when_set(_name))
for _kind in ct.StateSpace, ct.TransferFunction, ct.FrequencyResponseData, DelayedSystem:
    _index_with_names(_kind)
