"""The stored form of tunables and results.

A pickle names nothing in this package but `load`. It holds each object as a version, a kind and
a dict of fields, which are plain data or further such objects. So classes may move or be renamed,
while `load`, the kinds and the names of their fields stay for good. A new field needs a default.
Any other change needs a new `VERSION`, with a step in `load` that brings older fields up to date.
The library's own goals are the exception: they pickle by the names of their classes and attributes.
"""

from __future__ import annotations

import copyreg
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

from ._foreign import with_plain_functions, with_portable_functions

VERSION = 2

State = dict[str, Any]
Kind = TypeVar("Kind", bound=type)

_kinds: dict[str, tuple[type, Callable[[State], Any]]] = {}

importers: list[Callable[[], object]] = []
"""Functions that each import a further part of the package, whose classes then register here.

The top-level package supplies them, so that this one need not know what lies above it.
"""


def load(version: int, kind: str, state: State) -> Any:
    """Return the object that was stored with these fields."""
    if version > VERSION or class_of(kind) is None:
        raise ValueError(
            f"this {kind} was stored by a newer control_nonsmooth, in format {version}; this one "
            f"reads formats up to {VERSION}. Upgrade the package."
        )
    return _kinds[kind][1](with_plain_functions(state))


def import_until(is_found: Callable[[], bool]) -> None:
    for importer in importers:
        if is_found():
            return
        importer()


def class_of(kind: str) -> type | None:
    import_until(lambda: kind in _kinds)
    return _kinds[kind][0] if kind in _kinds else None


def store_as(
    cls: type, kind: str, save: Callable[[Any], State], build: Callable[[State], Any]
) -> None:
    """Make instances of exactly this class pickle, and copy, as a `kind`."""
    _kinds[kind] = cls, build
    copyreg.pickle(cls, lambda item: (load, (VERSION, kind, with_portable_functions(save(item)))))


def stored(
    kind: str,
    *attributes: str,
    save: Callable[[State], State] = dict,
    restore: Callable[[State], State] = dict,
) -> Callable[[Kind], Kind]:
    """Store a class by its `attributes`, or a dataclass by its fields, less leading underscores.

    `save` makes plain data of them, and `restore` undoes that.
    """

    def register(cls: Kind) -> Kind:
        own = attributes or [field.name for field in dataclasses.fields(cls)]
        names = {name.lstrip("_"): name for name in own}

        def fields_of(item: Any) -> State:
            return save({key: getattr(item, name) for key, name in names.items()})

        def build(state: State) -> Any:
            values = {names[key]: value for key, value in restore(state).items()}
            if not attributes:
                return cls(**values)
            item = cls.__new__(cls)  # type: ignore[call-overload]
            for name, value in values.items():
                setattr(item, name, value)
            return item

        store_as(cls, kind, fields_of, build)
        return cls

    return register
