"""``InputName`` and ``OutputName``, or ``u`` and ``y``, on fixed systems.

They stay mere attributes, since a program may use these names for something else. This module's
functions read them, and so does indexing.
"""

from __future__ import annotations

import contextlib
import copy
import functools
from typing import Any

import control as ct

from ...diagram._interface import renamed
from ...diagram._tunable import Tunable
from ...diagram.algebra._stated_delays import DelayedSystem, notes_on, split_delays
from ._live import LiveList
from ._model import labels_for

_SPELLINGS = {"inputs": ("inputname", "u"), "outputs": ("outputname", "y")}


def notes_of(system: Any) -> dict[str, Any]:
    return {key.lower(): note for key, note in notes_on(system).items()}


def named(system: Any) -> Any:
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
    """Of the spellings of one property, the last that was set holds."""

    def attributes(system: Any) -> dict[str, Any]:
        return notes_on(system) if isinstance(system, DelayedSystem) else vars(system)

    def spelled(system: Any) -> list[str]:
        return [key for key in attributes(system) if key.lower() in _SPELLINGS[keyword]]

    def read(system: Any) -> Any:
        is_short = name in ("u", "y")
        if name in attributes(system) and (is_short or isinstance(system, ct.LTI)):
            return attributes(system)[name]
        if is_short and not spelled(system):
            raise AttributeError(f"{type(system).__name__!r} object has no attribute {name!r}")
        labels = getattr(named(system), f"{keyword[:-1]}_labels")
        return LiveList(labels, functools.partial(write, system))

    def write(system: Any, names: Any) -> None:
        forget(system)
        attributes(system)[name] = list(names) if isinstance(names, LiveList) else names

    def forget(system: Any) -> None:
        for key in spelled(system):
            del attributes(system)[key]

    return property(read, write, forget)


def _index_with_names(kind: Any) -> None:
    select = kind.__getitem__

    @functools.wraps(select)
    def selecting(system: Any, key: Any) -> Any:
        unit = notes_of(system).get("timeunit")
        with contextlib.suppress(TypeError, ValueError):  # they are no names
            system = named(system)
        part = select(system, key)
        if unit and isinstance(part, ct.LTI | DelayedSystem):
            part.TimeUnit = unit
        return part

    kind.__getitem__ = selecting


for _kind in ct.LTI, DelayedSystem:
    for _name in "InputName", "u":
        setattr(_kind, _name, _names_property(_name, "inputs"))
    for _name in "OutputName", "y":
        setattr(_kind, _name, _names_property(_name, "outputs"))
for _kind in ct.StateSpace, ct.TransferFunction, ct.FrequencyResponseData, DelayedSystem:
    _index_with_names(_kind)
