"""Put other systems in place of blocks, of delays, and of the integrators of weights."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from ..._typing import Array
from ...frequency._leaves import Delay, FrequencyLeaf
from ...frequency._measured import shared_frequencies
from ...systems._response import to_s_plane
from ...systems._transfer import minimal
from .._block import Block
from .._cycles import reached
from .._diagram import Diagram, Leaf, as_diagram
from .._tunable import Tunable
from .._wiring import describe_size, repeated
from ._copies import with_parts
from ._formula import Formula
from ._polynomial import at_generic_point, picked
from ._removable import as_written

_SCATTER = 1e-7  # of the size of A: rounding scatters a double integrator so far
_LEAK = 1e-4  # of the slowest rate


def substituted(system: Tunable, parts: Mapping[Block, Tunable]) -> Diagram:
    """Return a system with others in place of some of its blocks. A scalar is repeated to fit."""
    by_key: dict[Hashable, Tunable] = {}
    for block, part in parts.items():
        if part._shape == (1, 1) and block.noutputs == block.ninputs:
            part = repeated(part, block.ninputs)
        if part._shape != block._shape:
            raise ValueError(
                f"{block.name} has {describe_size(block)}, but its replacement has "
                f"{describe_size(part)}"
            )
        by_key[block._key] = part

    def other(leaf: Leaf | FrequencyLeaf) -> Tunable | None:
        if isinstance(leaf, FrequencyLeaf):
            return None
        if isinstance(leaf, Block):
            return by_key.get(leaf._key)
        inside: dict[Any, Any] = {
            block._key: _as_coefficient(block, by_key[block._key])
            for block in leaf._blocks
            if block._key in by_key
        }
        if not inside:
            return None
        formula = leaf._replaced(inside)
        if formula._blocks:
            return formula
        return Diagram._fixed(as_diagram(formula)._realization(system.dt))

    diagram = as_diagram(system)
    return with_parts(diagram, [other(leaf) for leaf in diagram._leaves])


def _as_coefficient(block: Any, part: Tunable) -> Formula:
    diagram = as_diagram(part)._without_taps()
    if block.order or diagram._needs_frequencies or diagram._nstates:
        raise ValueError(
            f"{block.name} stands in a formula, as in 1 / (s + {block.name}), where only a gain "
            "can replace a gain. Build the model again, with the replacement in it."
        )
    return Formula.of(picked(diagram), diagram._shape, dt=part.dt)


def delay_times(system: Tunable) -> list[float]:
    return [leaf.time for leaf in as_written(system)._leaves if isinstance(leaf, Delay)]


def with_minimal_plant(system: Tunable) -> Diagram:
    """Return a system without the fixed states that neither its own signals nor a leaf's reach."""
    diagram = as_diagram(system)
    return replace(diagram, _plant=minimal(diagram._plant))


def rates_of(system: Tunable) -> Array:
    """Return the frequencies that mark the fixed part: of its poles, its delays and its data."""
    diagram = as_diagram(system)
    period = float(diagram.dt or 0)
    parts = [diagram._plant.A]
    for leaf in diagram._leaves:
        if isinstance(leaf, Formula) and leaf.order:  # part of the plant may have gone into it
            parts.append(at_generic_point(picked(leaf), diagram.dt)[-leaf.order :, -leaf.order :])
    A = scipy.linalg.block_diag(*parts)
    shifted = np.nan_to_num(A, posinf=0, neginf=0) - bool(period) * np.eye(len(A))
    poles = np.linalg.eigvals(shifted).astype(complex)
    poles = poles[abs(poles) > _SCATTER * _size(shifted)] + bool(period)
    rates = np.minimum(abs(to_s_plane(poles, period)), np.pi / period if period else np.inf)
    data = shared_frequencies(diagram._leaves)
    rates = np.r_[rates, 1 / np.array(delay_times(diagram)), [] if data is None else data]
    return rates[rates > 0]


def with_leaky_weights(system: Tunable, nmeas: int = 0, ncon: int = 0) -> tuple[Tunable, float]:
    """Move the integrators that no loop passes through a little into the stable region.

    The loops are those through the leaves, and through the last `nmeas` outputs and `ncon` inputs.
    Returns the system and the rate of the new poles, which is 0 if there were none to move.
    """
    diagram = as_diagram(system)
    plant, period = diagram._plant, float(diagram.dt or 0)
    shifted = plant.A - bool(period) * np.eye(plant.nstates)
    outside = _outside_loops(diagram._without_taps(), nmeas, ncon)
    count, groups = scipy.sparse.csgraph.connected_components(shifted != 0, connection="strong")
    leak = np.zeros_like(shifted)
    for states in (np.flatnonzero(groups == group) for group in range(count)):
        if outside[states].all():
            block = shifted[np.ix_(states, states)]
            near = _SCATTER * max(_size(block), bool(period))
            _, basis, still = scipy.linalg.schur(
                block, sort=lambda a, b, r=near: abs(a + 1j * b) <= r
            )
            leak[np.ix_(states, states)] = basis[:, :still] @ basis[:, :still].T
    if not leak.any():
        return system, 0.0
    rates = rates_of(diagram)
    rate = _LEAK * (rates.min() if len(rates) else 0.01 / period if period else 1.0)
    return replace(diagram, _plant=replace(plant, A=plant.A - rate * (period or 1) * leak)), rate


def _outside_loops(diagram: Diagram, nmeas: int, ncon: int) -> Array:
    """Tell for each state whether no control reaches it, or it reaches no measurement."""
    plant = diagram._plant
    driven: Any = plant.B[:, diagram.ninputs - ncon :].any(axis=1)
    seen: Any = plant.C[diagram.noutputs - nmeas :].any(axis=0)
    return ~(reached(plant.A, driven) & reached(plant.A.T, seen))


def _size(A: Array) -> float:
    return float(abs(A).max(initial=0))
