"""Lists and tuples that write through to a property, so that ``G.InputName[0] = "w"`` works.

A getter returns a new list each time, so an assignment to an entry would be lost. These classes
pass the changed list to `write`, the property's setter, which may refuse it. Copies are plain.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from .._warn import warn

Write = Callable[[Any], None]


def detaching(method: Any) -> Any:
    """Wrap a method that cannot write through, such as `append`, to warn and detach the list."""

    def edit(self: Any, *args: Any, **keywords: Any) -> Any:
        if vars(self).pop("_write", None):
            warn(
                f"{method.__name__} changes only this copy of a property, not the model. Assign "
                "the property to change the model, or call .copy() first to keep the two apart."
            )
        return method(self, *args, **keywords)

    return edit


class LiveList(list[Any]):
    _write: Write | None = None

    def __init__(self, entries: Iterable[Any] = (), write: Write | None = None) -> None:
        super().__init__(entries)
        self._write = write

    def __setitem__(self, key: Any, value: Any) -> None:
        changed = list(self)
        changed[key] = value
        if self._write:
            self._write(changed)
        super().__setitem__(slice(None), changed)

    append, extend, insert = map(detaching, (list.append, list.extend, list.insert))
    pop, remove, clear = map(detaching, (list.pop, list.remove, list.clear))
    sort, reverse, __delitem__ = map(detaching, (list.sort, list.reverse, list.__delitem__))

    def __iadd__(self, more: Any) -> Any:  # type: ignore[misc]
        return [*self, *more]

    def __reduce__(self) -> Any:
        return list, (list(self),)


class LiveTuple(tuple[Any, ...]):
    """A tuple cannot change, so a list beside it accumulates the assignments."""

    _write: Write
    _latest: list[Any]

    def __new__(cls, entries: Iterable[Any], write: Write | None = None) -> Any:
        if write is None:  # other code may call type(value)(entries)
            return tuple(entries)
        self = super().__new__(cls, entries)
        self._write, self._latest = write, LiveList(self, lambda changed: write(tuple(changed)))
        return self

    def __setitem__(self, key: Any, value: Any) -> None:
        self._latest[key] = value

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)
