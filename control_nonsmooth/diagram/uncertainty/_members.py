"""The members of an uncertain system: what `nominal`, `at` and `sample` return."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..._storage import stored
from ..._typing import Array
from ...frequency._measured import Measured
from ...systems._convert import as_count, as_realization
from ...systems._realization import IllPosedLoop, Realization, common_timebase, in_series
from ...systems._response import to_s_plane
from .._cycles import looped_entries
from .._diagram import Diagram, Leaf, Tap, as_diagram
from .._interface import blocks_of, has_data, is_plain, without_taps
from .._names import numbered
from .._param import param
from .._tunable import Tunable
from ..algebra._arithmetic import OPERATORS, as_transfer_function, is_realizable
from ..algebra._copies import with_parts
from ..nonlinear._elements import Element
from ..parameters._owner import Owner
from ..parameters._point import Point
from ._all_pass import diagonal
from ._delay import UncertainDelay
from ._lifting import NoLinearFraction, lifted_leaf
from ._values import (
    Uncertain,
    UncertainDynamics,
    UncertainReal,
    sample_order,
    span_of,
    uncertainties_of,
)

Values = Mapping[str, Any]
"""A number for each real parameter, and a system for each dynamics, by name."""


@stored("known")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Known(Leaf):
    """A fixed system where a block stood."""

    _system: Realization

    @classmethod
    def of(cls, system: Realization) -> Known:
        inputs, outputs = numbered("u", system.ninputs), numbered("y", system.noutputs)
        return cls(dt=system.dt, _inputs=inputs, _outputs=outputs, _system=system)

    @property
    def order(self) -> int:
        return self._system.nstates

    def _packed(self, point: Point) -> Array:
        return point.repeat(self._system.packed())


def fixed_at(system: Tunable, values: Values) -> Tunable:
    """Return the system with some uncertain values known. The others stay uncertain."""
    inside = uncertainties_of(system)
    if unknown := [name for name in values if name not in inside]:
        raise ValueError(f"there is no uncertain value {unknown[0]!r}; they are {list(inside)}")
    known = {name: _as_known(inside[name], value) for name, value in values.items()}
    try:
        system = _with_plain_weights(system, [inside[name] for name in values])
        system = _with_leaves(system, {k: leaf for k, leaf in known.items() if not leaf.order})
        if dynamic := {name: leaf for name, leaf in known.items() if leaf.order}:
            system = _with_leaves(with_dynamics_as_leaves(system), dynamic)
        return system
    except IllPosedLoop:
        raise IllPosedLoop(
            f"the system is ill-posed at {describe_values(values)}: it divides by zero there, or "
            "has an algebraic loop of gain 1. Keep the uncertain values away from that point."
        ) from None


def at_nominal(system: Tunable, values: Values | None = None) -> Tunable:
    """Return the system at some uncertain values, with the others at their nominal ones."""
    nominal = {name: span_of(block)[0] for name, block in uncertainties_of(system).items()}
    return fixed_at(system, {**nominal, **(values or {})})


def frozen(system: Tunable) -> Tunable:
    """Return the system with its tunables turned into fixed parts, at their present values."""
    dt = system.dt or (0 if any(block.order for block in blocks_of(system)) else system.dt)
    known = {b._key: Known.of(as_diagram(b)._realization(dt)) for b in blocks_of(system)}
    return _with_leaves(system, known)


def with_free_reals(system: Tunable) -> Tunable:
    """Return the system with each uncertain real as a bounded `param`; see `free_name`."""
    reals = [b for b in uncertainties_of(system).values() if isinstance(b, UncertainReal)]
    return _with_leaves(system, {b.name: param(free_name(b.name), *span_of(b)) for b in reals})


def free_name(name: str) -> str:
    return f"uncertain {name}"


def with_dynamics_as_leaves(system: Tunable) -> Diagram:
    """Return the same system with all its uncertain dynamics as leaves of their own."""

    def unpacked(leaf: Any) -> Diagram | None:
        hides = isinstance(leaf, Leaf) and not isinstance(leaf, UncertainDynamics)
        if hides and any(isinstance(block, UncertainDynamics) for block in leaf._blocks):
            return lifted_leaf(leaf)
        return None

    diagram = as_diagram(system)
    try:
        return with_parts(diagram, [unpacked(leaf) for leaf in diagram._leaves])
    except NoLinearFraction as error:
        raise ValueError(
            f"uncertain dynamics in one formula with {error} are not supported. Connect proper "
            "parts instead: cn.feedback(1 / (m * s), D) in place of 1 / (m * s + D)."
        ) from None


def describe_values(values: Values) -> str:
    """Say which member of the set is meant, as in "m = 1.8, k = 2"."""

    def shown(value: Any) -> str:
        system = as_realization(value, "the value")
        if system.nstates:
            return f"a system of order {system.nstates}"
        return f"{system.D.item():.6g}" if system.D.size == 1 else "a constant matrix"

    return ", ".join(f"{name} = {shown(value)}" for name, value in values.items())


def random_values(system: Tunable, count: int, rng: np.random.Generator) -> list[dict[str, Any]]:
    """Draw reals evenly from their ranges, and dynamics whose phase turns near the system's own."""
    inside = uncertainties_of(system)
    has_dynamics = any(isinstance(block, UncertainDynamics) for block in inside.values())
    low, high = np.log(_band(system)) if has_dynamics else (0, 0)

    def draw(block: Uncertain) -> Any:
        _, lower, upper = span_of(block)
        if isinstance(block, UncertainReal):
            return rng.uniform(lower, upper)
        rank, order = min(block._shape), sample_order(block)
        gains, core = upper * np.sqrt(rng.random(rank)), Realization.static(np.eye(rank))
        for done in range(0, order or 1, rank):  # each complex value takes a state
            turns = np.exp(2j * np.pi * rng.random(rank))
            turns[order - done :] = np.sign(turns[order - done :].real)
            layer = diagonal(gains * turns, np.exp(rng.uniform(low, high)), system.dt or 0)
            gains, core = np.ones(rank), replace(in_series(layer, core), dt=layer.dt)
        left, right = (np.linalg.qr(rng.standard_normal((n, rank)))[0] for n in block._shape)
        turned = replace(core, B=core.B @ right.T, C=left @ core.C, D=left @ core.D @ right.T)
        return turned.to_control()

    return [{name: draw(block) for name, block in inside.items()} for _ in range(count)]


def member(system: Tunable, values: Values) -> Any:
    """Return a python-control system, unless tunables or parts without a model remain."""
    system = at_nominal(system, values)
    if system._blocks:
        return system
    if not is_realizable(system) and (improper := as_transfer_function(system)) is not None:
        return improper
    return system.value if is_plain(without_taps(system)) else system


def samples(system: Tunable, count: Any, rng: Any) -> Any:
    drawn = random_values(system, as_count(count, "count"), np.random.default_rng(rng))
    return [member(system, values) for values in drawn]


OPERATORS.update(member=member, samples=samples)


def _as_known(block: Uncertain, value: Any) -> Known:
    system = as_realization(value, f"the value of {block.name}")
    if isinstance(block, UncertainReal) and (system.nstates or system.D.size != 1):
        raise ValueError(f"the value of {block.name} must be one number")
    if system.D.size == 1 and not system.nstates and not system.D.any():
        system = Realization.static(np.zeros(block._shape))
    if system.D.shape != block._shape:
        raise ValueError(
            f"the value of {block.name} must be {block.noutputs}x{block.ninputs}, not "
            f"{system.noutputs}x{system.ninputs}"
        )
    dt = common_timebase(block.dt, system.dt) if system.nstates else block.dt
    return Known.of(replace(system, dt=dt))


def _with_plain_weights(system: Tunable, blocks: Sequence[Uncertain]) -> Tunable:
    """Mark tables of magnitudes that are in a loop only through dynamics, whose size they give."""
    dynamics = [block for block in blocks if isinstance(block, UncertainDynamics)]
    if not (dynamics and is_realizable(system) and has_data(system)):
        return system
    zeros = {block.name: _as_known(block, np.zeros(block._shape)) for block in dynamics}
    diagram = as_diagram(system)
    weights = _looped_sizes(diagram) - _looped_sizes(as_diagram(_with_leaves(system, zeros)))
    if not weights:
        return system
    leaves = (
        leaf.as_weight if isinstance(leaf, Measured) and leaf in weights else leaf
        for leaf in diagram._leaves
    )
    return replace(diagram, _leaves=tuple(leaves))


def _looped_sizes(diagram: Diagram) -> set[Measured]:
    pairs = zip(diagram._leaves, looped_entries(diagram._plant, diagram._leaves), strict=True)
    data = (leaf for leaf, looped in pairs if isinstance(leaf, Measured) and looped.any())
    return {leaf for leaf in data if (leaf.values == abs(leaf.values)).all()}


def _with_leaves(system: Tunable, leaves: Mapping[Any, Any]) -> Tunable:
    """Put leaves in place of blocks, by key, and merge into the plant what that leaves fixed."""
    if not leaves:
        return system
    replacements = cast(Mapping[Hashable, Owner], leaves)
    if not is_realizable(system):
        return system._replaced(replacements)
    diagram = as_diagram(system)._replaced(replacements)

    def settled(leaf: Any) -> Diagram | None:
        if isinstance(leaf, UncertainDelay):
            return leaf.settled()
        if not isinstance(leaf, Leaf) or isinstance(leaf, Tap | Element) or leaf._blocks:
            return None
        with np.errstate(all="ignore"):
            packed = leaf._packed(Point({}, diagram.dt))[0]
        if not np.isfinite(packed).all():
            raise IllPosedLoop("the system divides by zero at the present values")
        return Diagram._fixed(Realization.unpack(packed, leaf.order, leaf.dt))

    return with_parts(diagram, [settled(leaf) for leaf in diagram._leaves])


def _band(system: Tunable) -> tuple[float, float]:
    """Return frequencies around those of the nominal system's poles."""
    nominal = as_diagram(frozen(at_nominal(system)))._plant
    rates = abs(to_s_plane(np.linalg.eigvals(nominal.A).astype(complex), nominal.period))
    rates = rates[rates > 1e-7 * rates.max(initial=0)]
    top = 2 / nominal.period if nominal.period else np.inf
    low, high = (rates.min(), rates.max()) if len(rates) else (1.0, 1.0)
    return min(low, top) / 3, min(3 * high, top)
