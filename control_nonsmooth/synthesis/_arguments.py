"""Read the call forms of the synthesis functions: plants, sizes and the controller."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from numbers import Number
from typing import Any

import numpy as np

from .._warn import warn
from ..blocks._registry import make_structure
from ..blocks._statespace import tunable_ss
from ..design._posed import PosedLoops
from ..diagram._conversion import SYSTEMS, as_tunable, holds, is_empty, is_list_of_systems
from ..diagram._interface import blocks_of, realization_of
from ..diagram._tunable import Tunable
from ..diagram._wiring import append, describe_size, lft
from ..diagram.algebra._substitution import with_leaky_weights
from ..diagram.nonlinear._elements import require_linear
from ..diagram.sparse._systems import bundled
from ..systems._convert import as_count, unboxed
from ..systems._realization import common_timebase


def as_plants(given: Any, name: str) -> tuple[list[Tunable], bool]:
    """Return one or several systems as a list, and whether they came as one."""
    if _is_parts_of_a_system(given):
        raise TypeError(
            f"{name} looks like the arrays of a system; build it with ct.ss(A, B, C, D) or "
            "ct.tf(num, den)"
        )
    if not (is_list := is_list_of_systems(given)):
        plants = [as_tunable(given, name)]
    elif is_empty(given):
        raise ValueError(f"{name} is an empty list; give at least one system")
    else:
        plants = [as_tunable(G, f"{name}[{k}]") for k, G in enumerate(given) if not is_empty(G)]
    for plant in plants:
        require_linear(plant)
    common_timebase(*(plant.dt for plant in plants))
    return plants, is_list


def as_controller(C0: Any) -> Tunable:
    """Return C0 as a tunable; a plain controller becomes one of its own order."""
    if is_list_of_systems(C0):
        if is_empty(C0):
            raise ValueError("C0 is an empty list; give at least one tunable")
        return append(*(as_controller(part) for part in C0 if not is_empty(part)))
    plain = as_tunable(C0, "C0")
    if isinstance(C0, Tunable) or blocks_of(plain):
        return plain
    system = realization_of(plain)
    return tunable_ss(
        system.nstates, system.noutputs, system.ninputs, "full", init=system, name="K", dt=system.dt
    )


def choose_controller(
    plants: Sequence[Tunable],
    C0: Any,
    size: Callable[[], tuple[int, int]],
    order: Any,
    structure: Any,
) -> Tunable:
    """Return C0, or else the named structure with ``size() = (ncon, nmeas)``."""
    structure = unboxed(structure)
    if C0 is None and structure is not None and not isinstance(structure, str):
        raise TypeError(
            f"structure must be a name from cn.structures(), not {type(structure).__name__}; "
            "pass a tunable as C0, the second argument"
        )
    if C0 is None:
        dt = common_timebase(*(plant.dt for plant in plants)) or 0
        return make_structure(
            structure or "tridiagonal", *size(), 0 if order is None else order, dt
        )
    if order is not None or structure is not None:
        raise TypeError("C0 fixes the structure and the order; leave out order= and structure=")
    return as_controller(C0)


def closed_loops(given: Any, name: str, advice: str) -> PosedLoops:
    """Pose loops that hold their tunables themselves."""
    loops, is_list = as_plants(given, name)
    if not any(blocks_of(loop) for loop in loops):
        raise TypeError(f"{name} has no tunable inside. {advice}")
    return PosedLoops(tuple(loops), is_list)


def standard_plants(
    P: Any, nmeas: Any, ncon: Any, C0: Any, order: Any, structure: Any
) -> PosedLoops:
    """Pose the call forms of `hinfstruct`."""
    if ncon is None and C0 is None and not isinstance(nmeas, Number):
        nmeas, C0 = None, nmeas
    if C0 is None and nmeas is None and ncon is None and order is None and structure is None:
        given = closed_loops(P, "P", "Call hinfstruct(P, nmeas, ncon) or hinfstruct(P, C0).")
        return PosedLoops(tuple(map(bundled, given.loops)), given.is_list)
    if C0 is None and (nmeas is None or ncon is None):
        raise TypeError("give both nmeas and ncon, as in hinfstruct(P, nmeas, ncon), or give C0")
    plants, is_list = as_plants(P, "P")

    def size() -> tuple[int, int]:
        counts = as_count(ncon, "ncon", 1), as_count(nmeas, "nmeas", 1)
        _check_room(plants, *counts)
        return counts

    controller = choose_controller(plants, C0, size, order, structure)
    for name, given, actual in (
        ("nmeas", nmeas, controller.ninputs),
        ("ncon", ncon, controller.noutputs),
    ):
        if given is not None and as_count(given, name, 1) != actual:
            raise ValueError(
                f"{name}={given}, but C0 has {describe_size(controller)}; leave it out"
            )
    _check_room(plants, controller.noutputs, controller.ninputs)
    return PosedLoops(
        tuple(bundled(lft(plant, controller)) for plant in plants),
        is_list,
        controller,
        plants[0].output_labels[-controller.ninputs :],
        plants[0].input_labels[-controller.noutputs :],
        [partial(lft, plant) for plant in plants],
    )


def with_stable_weights(loops: Sequence[Tunable], nmeas: int = 0, ncon: int = 0) -> list[Tunable]:
    """Level off the integrators that lie outside the loop, and say so."""
    pairs = [with_leaky_weights(loop, nmeas, ncon) for loop in loops]
    if rate := max((rate for _, rate in pairs), default=0):
        warn(
            "the model has an integrator outside the feedback loop, which no controller can move. "
            f"It was taken for a weight's and levelled off below {rate:.2g} rad/s; gamma and the "
            "returned loop are those of that model. To choose, write 1 / (s + 1e-4) for 1 / s."
        )
    return [loop for loop, _ in pairs]


def _check_room(plants: Sequence[Tunable], ncon: int, nmeas: int) -> None:
    for plant in plants:
        if ncon >= plant.ninputs or nmeas >= plant.noutputs:
            raise ValueError(
                f"P has {describe_size(plant)}, too few for a controller with nmeas={nmeas} inputs "
                f"and ncon={ncon} outputs and at least one performance input and output. P maps "
                "(w, u) to (z, y); cn.augw builds it from a bare plant and weights."
            )


def _is_parts_of_a_system(given: Any) -> bool:
    """Recognize SciPy's tuples, which would pass for a static plant or for a list of them."""
    is_tuple = isinstance(given, tuple) and 2 <= len(given) <= 4
    return is_tuple and all(
        isinstance(part, Number | np.ndarray)
        or (isinstance(part, list) and not holds(part, SYSTEMS))
        for part in given
    )
