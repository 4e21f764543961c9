"""Put the controller that the user gave as `stabilized_by` where the tunables stand."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .._storage import stored
from ..systems._realization import common_timebase
from ._block import Block
from ._conversion import as_tunable, holds
from ._cycles import looped_entries
from ._diagram import Diagram, Leaf
from ._interface import blocks_of, realization_of, started_from, with_blocks, without_taps
from ._operand import Operand
from ._tunable import Tunable
from ._wiring import append, describe_size
from .algebra._copies import with_parts
from .uncertainty._members import at_nominal

_NAME = "stabilized_by"


@stored("known loop")
@dataclass(frozen=True)
class KnownLoop:
    """A loop in which the known controller already stands."""

    loop: Tunable


Known = Tunable | dict[str, Tunable] | KnownLoop


def as_known(given: Any, name: str) -> Known | list[Known]:
    """Read one system, a dict of them, or a list of those, into a form that can be stored."""
    if isinstance(given, Mapping):
        return {key: as_tunable(part, f"{name}[{key!r}]") for key, part in given.items()}
    is_flat = isinstance(given, list | tuple) and not any(
        isinstance(k, list | tuple) for k in given
    )
    if is_flat and holds(given, ct.LTI | Operand | Mapping):
        return [as_known(part, f"{name}[{k}]") for k, part in enumerate(given)]  # type: ignore[misc]
    return as_tunable(given, name)


def in_place_of(
    controller: Tunable, known: Known | list[Known], closings: Sequence[Callable[..., Tunable]]
) -> list[Known]:
    """Let a system stand for the whole `controller`. Each of `closings` connects one plant."""
    if isinstance(known, list) and len(closings) == 1 < len(known):
        known = append(*known)  # like a list C0
    each = known if isinstance(known, list) else [known] * len(closings)
    if len(each) != len(closings):
        raise wrong_length(len(each), len(closings))
    return [
        KnownLoop(close(_fitted(part, controller, "the controller")))
        if isinstance(part, Tunable)
        else part
        for part, close in zip(each, closings, strict=True)
    ]


def wrong_length(entries: int, plants: int) -> ValueError:
    return ValueError(
        f"{_NAME} has {entries} entries for {plants} plant{'s' * (plants > 1)}; give one "
        "controller, one for each plant, or for several blocks a dict by name"
    )


def known_loop(loop: Tunable, known: Known, owners: Mapping[str, Block]) -> Tunable:
    """Return the loop with the known controller. `owners` are the problem's blocks, by name."""
    if isinstance(known, KnownLoop):
        return at_nominal(known.loop)
    diagram = without_taps(at_nominal(loop))
    if isinstance(known, dict):
        return _by_name(diagram, known, owners)
    leaves = diagram._leaves
    tuned = [k for k, leaf in enumerate(leaves) if isinstance(leaf, Leaf) and blocks_of(leaf)]
    if len({getattr(leaves[k], "_key", leaves[k]) for k in tuned}) == 1:  # perhaps used twice
        parts = {k: _fitted(known, leaves[k], "the tunable") for k in tuned}
    elif tuned and _are_in_series(diagram, tuned):
        parts = {k: as_tunable(np.eye(leaves[k].ninputs), _NAME) for k in tuned}
        parts[tuned[0]] = _fitted(known, leaves[tuned[0]], "the tunable")
    else:
        raise ValueError(
            f"the loop has the tunables {list(owners)}, so {_NAME} must be a dict with a system "
            "or a number for each of these names"
            if tuned
            else f"the loop has no tunable for which {_NAME} could stand; pass unstable_poles"
        )
    return with_parts(diagram, [parts.get(k) for k in range(len(leaves))])


def _are_in_series(diagram: Diagram, tuned: Sequence[int]) -> bool:
    """Whether they are factors of one controller: without any one, no other is in a loop."""
    plant, leaves = diagram._plant, diagram._leaves
    if len({size for k in tuned for size in (leaves[k].ninputs, leaves[k].noutputs)}) > 1:
        return False
    whole = looped_entries(plant, leaves)
    cuts = ((cut, looped_entries(plant, leaves, cut)) for cut in tuned)
    return all(whole[k].any() for k in tuned) and not any(
        looped[k].any() for cut, looped in cuts for k in tuned if k != cut
    )


def _by_name(diagram: Diagram, known: dict[str, Tunable], owners: Mapping[str, Block]) -> Tunable:
    if set(known) != set(owners):
        raise ValueError(
            f"{_NAME} names {list(known)}, but the tunables are {list(owners)}; give a system or "
            "a number for each of those"
        )
    systems = {
        block._key: _fitted(known[name], block, repr(name)) for name, block in owners.items()
    }
    # A parameter inside a formula keeps its place there, and takes the value.
    formulas = [leaf for leaf in diagram._leaves if isinstance(leaf, Leaf)]
    inside = blocks_of(*(leaf for leaf in formulas if not isinstance(leaf, Block)))
    values = [started_from(b, realization_of(systems[b._key]).to_control()) for b in inside]
    diagram = with_blocks(diagram, values)
    parts = [systems[leaf._key] if isinstance(leaf, Block) else None for leaf in diagram._leaves]
    return with_parts(diagram, parts)


def _fitted(known: Tunable, tunable: Any, what: str) -> Tunable:
    if known._shape != tunable._shape:
        raise ValueError(
            f"{_NAME} has {describe_size(known)}, but {what} has {describe_size(tunable)}; it "
            "must stand where that does"
        )
    common_timebase(known.dt, tunable.dt)
    return known
