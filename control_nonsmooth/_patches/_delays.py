"""MATLAB's ``InputDelay``, ``OutputDelay``, ``IODelay`` and ``Ts``, on python-control's systems.

python-control lets any attribute be set and heeds none, so ``G * H``, ``ct.ss(G)`` and all its
other functions would drop a delay before it got here. Importing this module therefore makes them
properties. ``Ts`` is another name for ``dt``. A delay turns the object itself into a
`DelayedSystem`, which python-control refuses as it does a tunable, and whose operators keep it.
A user's subclass keeps its class, and the delay as a plain attribute, which `as_stated` reads.
"""

from __future__ import annotations

import copy
from typing import Any

import control as ct
import numpy as np

from .._warn import warn
from ..diagram._conversion import as_stated, is_users_subclass
from ..diagram._tunable import Tunable
from ..diagram.algebra._stated_delays import (
    DelayedSystem,
    notes_on,
    restated,
    split_delays,
    stated_delay,
)
from ..systems._convert import as_sampling_time, sampling_time_of


def _refuse_shared(system: Any, name: str) -> None:
    if system is ct.TransferFunction.s or system is ct.TransferFunction.z:
        raise ValueError(
            f'ct.tf("{system.name}") is one object for the whole program, so its {name} cannot be '
            "set; create your own, with ct.tf([1, 0], [1], dt)"
        )


def _delay_property(name: str) -> property:
    def read(system: Any) -> Any:
        if is_users_subclass(system) and name in vars(system):
            return vars(system)[name]
        return stated_delay(split_delays(system)[1], name, system.shape)

    def write(system: Any, value: Any) -> None:
        if is_users_subclass(system):
            vars(system)[name] = value
            if np.any(value):
                warn(
                    f"python-control's operators and functions ignore the {name} of this "
                    f"{type(system).__name__}. Those of control_nonsmooth heed it, and cn.ss(G) is "
                    "a system whose operators do."
                )
            return
        undelayed, delays = split_delays(system)
        delays = restated(delays, name, value, system.shape)
        if not delays and undelayed is system:
            return
        _refuse_shared(system, name)
        notes = notes_on(system)
        if delays or isinstance(undelayed, Tunable):
            _become(system, DelayedSystem(copy.copy(undelayed), delays, notes))
        else:
            vars(undelayed).update(notes)
            _become(system, undelayed)

    return property(read, write)


def _become(system: Any, other: Any) -> None:
    """Give a system the class and the state of another, in place."""
    vars(system).clear()
    vars(system).update(vars(other))
    system.__class__ = type(other)


def _set_sampling_time(system: Any, Ts: Any) -> None:
    _refuse_shared(system, "Ts")
    before, system.dt = system.dt, as_sampling_time(Ts)
    vars(system).pop("Ts", None)
    if isinstance(system, ct.LTI) and sampling_time_of(before) != sampling_time_of(system.dt):
        warn(
            f"setting Ts changed this system's dt from {before} to {system.dt}, with the same "
            "coefficients, as in MATLAB; importing control_nonsmooth makes Ts another name for dt. "
            "Set dt if that is meant, discretize with c2d, or keep a note under another name."
        )


_kind: Any
for _kind in ct.LTI, DelayedSystem:
    _kind.Ts = property(lambda system: sampling_time_of(as_stated(system).dt), _set_sampling_time)
    for _name in "InputDelay", "OutputDelay", "IODelay":
        # MATLAB ignores the case. These spellings are common; `as_stated` catches any other.
        _prefix = _name.removesuffix("Delay")
        for _spelling in _name, _name.lower(), _prefix.lower() + "Delay", _prefix + "delay":
            setattr(_kind, _spelling, _delay_property(_name))
