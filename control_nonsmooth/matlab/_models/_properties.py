"""`get` and `set`."""

from __future__ import annotations

import contextlib
from typing import Any

import control as ct

from ..._patches._names import notes_of, spelled, with_stated_names
from ...diagram.algebra._stated_delays import DelayedSystem
from ._model import Struct, name_value_pairs, properties_of

_STATED = "InputName", "OutputName", "Ts", "InputDelay", "OutputDelay", "IODelay"
_NOTED = "Name", "TimeUnit"
_READ_ONLY = "A", "B", "C", "D", "num", "den"


def _names(item: Any) -> list[str]:
    if isinstance(item, ct.LTI | DelayedSystem):  # which would take any attribute, and ignore it
        gains = [name for name in properties_of(item) if name[0].isupper() or len(name) == 1]
        return [*dict.fromkeys([*_STATED, *_NOTED, *gains])]
    if not type(item).__module__.startswith("control_nonsmooth.matlab."):
        raise TypeError(
            "get and set take a model, a goal or options. For a plot, use plt.getp and plt.setp."
        )
    return properties_of(item) or list(item if isinstance(item, dict) else vars(item))


def get(sys: Any, name: str | None = None) -> Any:
    """Return a property of a model, a goal or options, named in any case; or a dict of them all.

    Examples
    --------
    >>> from control_nonsmooth.matlab import get, tf
    >>> get(tf(1, [1, 1], "InputDelay", 2), "inputdelay")
    2.0
    """
    known = [*_names(sys), *(key for key in _READ_ONLY if isinstance(sys, ct.LTI | DelayedSystem))]
    if name is None:
        found = Struct()
        for key in known:
            with contextlib.suppress(AttributeError, TypeError, ValueError):  # this one lacks it
                found[key] = get(sys, key)
        return found
    if (name := spelled(name, known)) in _NOTED and isinstance(sys, ct.LTI | DelayedSystem):
        unit = notes_of(sys).get("timeunit", "seconds")
        return with_stated_names(sys).name if name == "Name" else unit
    if name not in known:
        raise AttributeError(f"{name!r} is not supported; the properties are {known}")
    return getattr(sys, name)


def set(sys: Any, *pairs: Any, **named: Any) -> None:
    """Set properties in place, from pairs or keywords. ``import *`` leaves Python's `set` alone.

    Examples
    --------
    >>> import control_nonsmooth.matlab as ml
    >>> G = ml.tf(1, [1, 1])
    >>> ml.set(G, "inputname", "force", InputDelay=2)
    >>> G.InputName, G.InputDelay
    (['force'], 2.0)
    """
    for name, value in name_value_pairs(pairs, named):
        if (name := spelled(str(name), known := _names(sys))) not in known:
            raise AttributeError(
                f"set does not support {name!r}; it takes {known}. For other coefficients, create "
                "the model anew."
            )
        setattr(sys, name, value)
