"""Controller structures by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from .._typing import Timebase
from ..diagram._diagram import renamed
from ..diagram._tunable import Tunable
from ..diagram._wiring import append, describe_size
from ..systems._convert import as_choice, as_count, as_name, as_timebase
from ..systems._realization import common_timebase
from ._filters import resonant, tunable_lead, tunable_lowpass, tunable_notch, with_gain
from ._gain import tunable_gain
from ._pid import KINDS, rectangular_pid
from ._statespace import FORMS, tunable_ss

Factory = Callable[[int, int, int, Timebase], Tunable]

_NAME = "K"


def decentralized(
    *blocks: Any,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Place blocks on a diagonal: each sees its own measurements and drives its own controls.

    Parameters
    ----------
    *blocks : tunables, LTI systems or matrices
        Each keeps its name and its values. One object given twice is one set of unknowns.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> list(cn.decentralized(cn.tunable_pid("pi"), cn.tunable_pid("pi")).parameters)
    ['pi_1.kp', 'pi_1.ki', 'pi_2.kp', 'pi_2.ki']
    """
    if len(blocks) == 1 and isinstance(blocks[0], list | tuple):
        blocks = tuple(blocks[0])
    diagonal = append(*blocks)
    diagonal = replace(diagonal, dt=common_timebase(diagonal.dt, as_timebase(dt)))
    return renamed(diagonal, inputs, outputs, name)


def _gain(ncon: int, nmeas: int, order: int, dt: Timebase) -> Tunable:
    if order:
        raise ValueError(f'structure "gain" is static; leave out order={order}, or the structure')
    return tunable_gain(ncon, nmeas, name=_NAME, dt=dt)


def _pid(kind: str, ncon: int, nmeas: int, order: int, dt: Timebase) -> Tunable:
    block = rectangular_pid(kind, (ncon, nmeas), name=_NAME, dt=dt)
    if order not in (0, block.order):
        raise ValueError(
            f'structure "{kind}" has {block.order} states here; leave out order={order}'
        )
    return block


def _state_space(form: str, ncon: int, nmeas: int, order: int, dt: Timebase) -> Tunable:
    return tunable_ss(order, ncon, nmeas, form, name=_NAME, dt=dt)


def _names_of_pairs(structure: str, ncon: int, nmeas: int) -> list[str]:
    if ncon != nmeas:
        raise ValueError(
            f'structure "{structure}" pairs each control with a measurement, but ncon={ncon} '
            f"and nmeas={nmeas}. Build the blocks yourself, with cn.decentralized."
        )
    return [f"{_NAME}{index + 1}" for index in range(ncon)]


def _decentralized(ncon: int, nmeas: int, order: int, dt: Timebase) -> Tunable:
    names = _names_of_pairs("decentralized", ncon, nmeas)
    return decentralized(*(tunable_ss(order, name=name, dt=dt) for name in names))


def _filters(kind: str, ncon: int, nmeas: int, order: int, dt: Timebase) -> Tunable:
    """Return a filter with a tunable gain for each pair of channels."""
    make: dict[str, Callable[[str], Any]] = {
        "notch": lambda name: with_gain(tunable_notch(name=name, dt=dt)),
        "lead": lambda name: tunable_lead(name=name, dt=dt),
        "lowpass": lambda name: with_gain(tunable_lowpass(order=order or 2, name=name, dt=dt)),
        "resonant": lambda name: resonant(None, (name, None, None, dt)),
    }
    names = _names_of_pairs(kind, ncon, nmeas)
    blocks = [make[kind](name if ncon > 1 else _NAME) for name in names]
    if order not in (0, blocks[0].order):
        raise ValueError(f'structure "{kind}" has order {blocks[0].order}; leave out order={order}')
    return decentralized(blocks) if ncon > 1 else blocks[0]


_BUILT_IN: dict[str, Factory] = {
    "gain": _gain,
    **{kind: partial(_pid, kind) for kind in KINDS},
    **{form: partial(_state_space, form) for form in FORMS},
    "decentralized": _decentralized,
}
# Users may have registered structures of their own under these names, so they can be replaced.
_FILTERS = {kind: partial(_filters, kind) for kind in ("notch", "lead", "lowpass", "resonant")}
_factories = _BUILT_IN | _FILTERS


def register_structure(name: str, factory: Factory) -> None:
    """Make a structure available as ``structure=name``.

    Parameters
    ----------
    name : str
        In any letter case. Registering a name again replaces it. Of the built-in names, only
        those of the four filters may be taken.
    factory : callable
        ``factory(ncon, nmeas, order, dt)`` returns a tunable with `ncon` outputs and `nmeas`
        inputs.

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> cn.register_structure("lag", lambda ncon, nmeas, order, dt: cn.tunable_tf(0, 1, dt=dt))
    >>> "lag" in cn.structures()
    True
    """
    key = as_name(name).lower()
    if key in _BUILT_IN:
        raise ValueError(f"{name!r} is a built-in structure; register yours under another name")
    if not callable(factory):
        raise TypeError(f"factory must be a function of (ncon, nmeas, order, dt), not {factory!r}")
    _factories[key] = factory


def structures() -> list[str]:
    """Return the names that ``structure=`` accepts.

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> {"gain", "pid", "tridiagonal"} <= set(cn.structures())
    True
    """
    return list(_factories)


def is_built_in(name: str) -> bool:
    return _factories.get(as_name(name).lower()) in (*_BUILT_IN.values(), *_FILTERS.values())


def make_structure(name: str, ncon: int, nmeas: int, order: int, dt: Timebase) -> Tunable:
    factory = _factories[as_choice(name, _factories, "structure")]
    ncon, nmeas = as_count(ncon, "ncon", 1), as_count(nmeas, "nmeas", 1)
    tunable = factory(ncon, nmeas, as_count(order, "order"), dt)
    if not isinstance(tunable, Tunable):
        raise TypeError(
            f"the factory of structure {name!r} must return a tunable, not {type(tunable).__name__}"
        )
    if (tunable.noutputs, tunable.ninputs) != (ncon, nmeas):
        raise ValueError(
            f"structure {name!r} has {describe_size(tunable)}, but ncon={ncon} and nmeas={nmeas}"
        )
    return tunable
