"""Put the controller that the user gave as `stabilized_by` where the tunables stand."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import control as ct
import numpy as np

from .._storage import stored
from .._typing import Array
from ..systems._realization import common_timebase
from ._block import Block
from ._conversion import as_tunable, holds
from ._cycles import looped_entries, reached, signal_graph
from ._diagram import Diagram, Leaf, Tap, as_diagram
from ._interface import blocks_of, realization_of, started_from, with_blocks, without_taps
from ._operand import Operand
from ._signals import Inlet
from ._tunable import Tunable
from ._wiring import append, describe_size, lft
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
    whole = as_diagram(at_nominal(loop))
    if isinstance(known, dict):
        for name in [name for name in known if name not in owners and _inlets(whole, name)]:
            whole, known = _for_system(whole, name, known[name]), _without(known, name)
            owners = {key: own for key, own in owners.items() if _holds(whole, own)}
        return _by_name(without_taps(whole), known, owners)
    diagram = without_taps(whole)
    leaves = diagram._leaves
    tuned = [k for k, leaf in enumerate(leaves) if isinstance(leaf, Leaf) and blocks_of(leaf)]
    if not tuned:
        raise ValueError(
            f"the loop has no tunable for which {_NAME} could stand; pass unstable_poles"
        )
    if len({getattr(leaves[k], "_key", leaves[k]) for k in tuned}) == 1:  # perhaps used twice
        parts = {k: _fitted(known, leaves[k], "the tunable") for k in tuned}
    elif _are_in_series(diagram, tuned):
        parts = {k: as_tunable(np.eye(leaves[k].ninputs), _NAME) for k in tuned}
        parts[tuned[0]] = _fitted(known, leaves[tuned[0]], "the tunable")
    elif (joined := _for_all(diagram, tuned, known)) is not None:
        return joined
    else:
        raise ValueError(
            f"the loop has the tunables {list(owners)}, so {_NAME} must be a dict with a system "
            "or a number for each of these names, or for a system of interconnect that holds them"
        )
    return with_parts(diagram, [parts.get(k) for k in range(len(leaves))])


def _without(known: dict[str, Tunable], name: str) -> dict[str, Tunable]:
    return {key: part for key, part in known.items() if key != name}


def _holds(diagram: Diagram, block: Block) -> bool:
    return any(own._key == block._key for own in blocks_of(diagram))


def _inlets(diagram: Diagram, name: str) -> list[int]:
    inlets = [(k, leaf) for k, leaf in enumerate(diagram._leaves) if isinstance(leaf, Inlet)]
    return [k for k, leaf in inlets if f".{leaf.name}".endswith(f".{name}")]


def _for_system(diagram: Diagram, name: str, known: Tunable) -> Diagram:
    """Put a system in place of all that lies between a named system's inlet and its tap."""
    while inlets := _inlets(diagram, name):
        plant, leaves, channels = diagram._plant, diagram._leaves, list(diagram._channels())
        inlet, inside, reads = channels[inlets[0]]
        assert isinstance(inlet, Inlet)
        same = [k for k, leaf in enumerate(leaves) if type(leaf) is Tap and leaf.name == inlet.name]
        outlet, drives, _ = channels[same[0]]
        if known._shape != (outlet.noutputs, inlet.ninputs):
            raise ValueError(
                f"{_NAME} has {describe_size(known)}, but {name!r} has {outlet.noutputs} and "
                f"{inlet.ninputs}; it must stand where that does"
            )
        n, edges = plant.nstates, signal_graph(plant, leaves)
        edges[n + np.array(drives)] = False
        inner = reached(edges, np.isin(np.arange(len(edges)), n + np.array(inside)))
        gone = [k for k, (_, own, _) in enumerate(channels) if inner[n + own[0]] or k == same[0]]
        kept = ~inner[:n]
        plant = replace(plant, A=plant.A[kept][:, kept], B=plant.B[kept], C=plant.C[:, kept])
        diagram = _spliced(replace(diagram, _plant=plant), gone, reads, drives, known)
    return diagram


def _for_all(diagram: Diagram, tuned: Sequence[int], known: Tunable) -> Diagram | None:
    """Put one system in place of tunables that lie side by side, if its size is theirs together.

    It reads each distinct signal that reaches them from outside, and drives each that leaves.
    """
    plant, channels = diagram._plant, list(diagram._channels())
    drives, reads = (np.concatenate([channels[k][side] for k in tuned]) for side in (1, 2))
    rows = np.hstack([plant.C[reads], np.delete(plant.D[reads], drives, axis=1)])
    columns = np.vstack([plant.B[:, drives], np.delete(plant.D[:, drives], reads, axis=0)]).T
    reads, drives = reads[_distinct(rows)], drives[_distinct(columns)]
    if known._shape != (len(drives), len(reads)):
        return None
    return _spliced(diagram, tuned, reads, drives, known)


def _distinct(rows: Array) -> Array:
    first = np.sort(np.unique(rows, axis=0, return_index=True)[1])
    return first[rows[first].any(axis=1)]


def _spliced(
    diagram: Diagram, gone: Sequence[int], reads: Any, drives: Any, known: Tunable
) -> Diagram:
    """Return the diagram without some leaves, and with a system between two of their channels."""
    others = [channel for k, channel in enumerate(diagram._channels()) if k not in gone]
    inputs = [*range(diagram.ninputs), *drives, *(k for _, own, _ in others for k in own)]
    outputs = [*range(diagram.noutputs), *reads, *(k for _, _, own in others for k in own)]
    plant = replace(diagram._plant.select(np.array(outputs), np.array(inputs)), dt=diagram.dt)
    opened = Diagram._fixed(plant, [leaf for leaf, _, _ in others])
    return as_diagram(lft(opened, known, len(drives), len(reads)))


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
