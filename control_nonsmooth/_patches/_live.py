"""What a property reads, such that ``G.InputName[0] = "w"`` sets that property.

A getter builds its list or tuple anew, so an assignment to an entry would be lost with it. These
hand the changed whole to `write`, the property's setter, which may refuse it. Copies are plain.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

from .._warn import warn

Write = Callable[[Any], None]


def on_the_copy(method: Any) -> Any:
    """Let an edit that no property could take, such as `append`, say that it sets none."""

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

    append, extend, insert = map(on_the_copy, (list.append, list.extend, list.insert))
    pop, remove, clear = map(on_the_copy, (list.pop, list.remove, list.clear))
    sort, reverse, __delitem__ = map(on_the_copy, (list.sort, list.reverse, list.__delitem__))

    def __iadd__(self, more: Any) -> Any:  # type: ignore[misc]
        return [*self, *more]

    def __reduce__(self) -> Any:
        return list, (list(self),)


class LiveTuple(tuple[Any, ...]):
    """It keeps its own entries, so each assignment starts from what the last one left."""

    _write: Write
    _latest: list[Any]

    def __new__(cls, entries: Iterable[Any], write: Write | None = None) -> Any:
        if write is None:  # as where a function builds another of its argument's type
            return tuple(entries)
        self = super().__new__(cls, entries)
        self._write, self._latest = write, LiveList(self, lambda changed: write(tuple(changed)))
        return self

    def __setitem__(self, key: Any, value: Any) -> None:
        self._latest[key] = value

    def __reduce__(self) -> Any:
        return tuple, (tuple(self),)
