"""What MATLAB's mutable models share: signal names, a sampling time and the operators."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import Any

from ..._typing import Timebase
from ...diagram._names import signal_labels
from ...diagram._operand import Operand
from ...diagram._tunable import Tunable
from ...systems._convert import as_timebase

SHARED_STATE = "_inputs", "_outputs", "_dt"
"""What is stored of every model."""


def signal_names(names: Any) -> Any:
    """Translate MATLAB's name for an entry of a vector signal, "e(1)", to "e[0]"."""
    if isinstance(names, str):
        return re.sub(r"\(([1-9]\d*)\)$", lambda match: f"[{int(match[1]) - 1}]", names)
    if isinstance(names, set | frozenset):
        raise TypeError(f"write names in a list, {sorted(names)}: in Python, braces lose the order")
    return [signal_names(name) for name in names] if isinstance(names, list | tuple) else names


def timebase(Ts: Any) -> Timebase:
    """Translate a sampling time, where -1 means discrete with no period given."""
    return True if isinstance(Ts, int | float) and Ts == -1 else as_timebase(Ts)


class Settable:
    """Refuses to set an attribute that it does not have, which would silently do nothing."""

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and not isinstance(getattr(type(self), name, None), property):
            kind = type(self)
            known = [key for key in dir(kind) if isinstance(getattr(kind, key), property)]
            raise AttributeError(
                f"{name!r} is not supported; the properties are "
                f"{[key for key in known if not key.startswith('_')]}"
            )
        super().__setattr__(name, value)


class Model(Settable, Operand, ABC):
    """A mutable description of a tunable. Whatever is built from it takes a snapshot."""

    _is_wrapper = True

    _inputs: tuple[str, ...]
    _outputs: tuple[str, ...]
    _dt: Timebase

    @abstractmethod
    def _unwrapped(self) -> Tunable: ...

    @property
    def InputName(self) -> list[str]:
        return list(self._inputs)

    @InputName.setter
    def InputName(self, names: Any) -> None:
        self._inputs = signal_labels(signal_names(names), len(self._inputs), "inputs")

    @property
    def OutputName(self) -> list[str]:
        return list(self._outputs)

    @OutputName.setter
    def OutputName(self, names: Any) -> None:
        self._outputs = signal_labels(signal_names(names), len(self._outputs), "outputs")

    u, y = InputName, OutputName

    @property
    def Ts(self) -> float:
        return -1 if self._dt is True else self._dt or 0

    @Ts.setter
    def Ts(self, Ts: Any) -> None:
        self._set_timebase(timebase(Ts))

    def _set_timebase(self, dt: Timebase) -> None:
        self._dt = dt

    def __repr__(self) -> str:
        return repr(self._unwrapped())

    def _repr_html_(self) -> str | None:
        return self._unwrapped()._repr_html_()
