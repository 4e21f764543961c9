"""An uncertain system as a fixed one whose uncertain parts are cut out, as analysis needs it."""

from __future__ import annotations

import contextlib
import itertools
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from ..._time_limit import OutOfTime, check_time, time_left, until
from ..._typing import Array
from ...frequency._leaves import Delay
from ...systems._realization import IllPosedLoop, Realization
from .._diagram import Diagram, Leaf, as_diagram
from .._names import numbered
from .._tunable import Tunable
from ..algebra._copies import with_parts
from ._delay import UncertainDelay, times_at
from ._lifting import NoLinearFraction, lifted, lifted_leaf
from ._members import describe_values, frozen, with_dynamics_as_leaves
from ._reduction import reduced
from ._values import Uncertain, UncertainDynamics, UncertainReal, span_of, uncertainties_of

_MAX_CORNERS = 128
_SHARE_OF_TIME = 0.2  # of what is left, for the search for an ill-posed member
_NEARLY_REAL = 1e-3  # rounding scatters a multiple root off the axis


@dataclass(frozen=True)
class Part:
    """A block of the perturbation Delta: `repeats` copies of one value of gain at most 1."""

    name: str
    is_real: bool = False
    noutputs: int = 1
    ninputs: int = 1
    repeats: int = 1
    time: DelayTime | None = None
    """Makes it a dead time."""


@dataclass(frozen=True, eq=False)
class DelayTime:
    """The length of a delay: a number, or an expression that is monotone in each of `names`."""

    expression: Tunable | float
    names: tuple[str, ...] = ()
    has_division: bool = False

    @classmethod
    def of(cls, leaf: Delay | UncertainDelay) -> DelayTime:
        if isinstance(leaf, Delay):
            return cls(leaf.time)
        # A linear fraction is monotone in a parameter that it holds once.
        system, parts = linear_fraction(leaf._time)
        if repeated := [part.name for part in parts if part.repeats > 1]:
            raise NoLinearFraction(f"a delay that is of a higher degree in {repeated[0]}")
        is_nilpotent = not np.linalg.matrix_power(system.D[1:, 1:] != 0, len(parts)).any()
        return cls(leaf._time, tuple(real_spans(leaf)), not is_nilpotent)

    def at(self, deviations: Array) -> Array:
        """Return the lengths at rows of deviations, which run from -1 to 1 over the ranges."""
        if not isinstance(self.expression, Tunable):
            return np.full(len(deviations), self.expression)
        _, low, high = np.array(list(real_spans(self.expression).values())).T
        values = (low + high) / 2 + (high - low) / 2 * deviations
        return times_at(self.expression, dict(zip(self.names, values.T, strict=True)))


def real_spans(*systems: Tunable) -> dict[str, tuple[float, float, float]]:
    """Return the nominal, lowest and highest value of each uncertain real."""
    inside = uncertainties_of(*systems)
    return {name: span_of(b) for name, b in inside.items() if isinstance(b, UncertainReal)}


def dynamic_bounds(*systems: Tunable) -> dict[str, float]:
    inside = uncertainties_of(*systems)
    return {name: span_of(b)[2] for name, b in inside.items() if isinstance(b, UncertainDynamics)}


def resized(system: Tunable, size: float) -> Tunable:
    """Return the system with every uncertain set scaled about its nominal value."""
    blocks = {}
    for name, block in uncertainties_of(system).items():
        span = block._parameters[name]
        low, high = (span.value + size * (end - span.value) for end in (span.lower, span.upper))
        span = replace(span, lower=low, upper=high, domain=(low.item(0), high.item(0)))
        blocks[block._key] = replace(block, _parameters={name: span})
    return system._replaced(blocks)


def without_dynamics(system: Tunable) -> tuple[Tunable, list[Part]]:
    """Cut out the uncertain dynamics. Their channels follow the system's own inputs and outputs."""
    if not dynamic_bounds(system):
        return system, []
    diagram = with_dynamics_as_leaves(system)
    keys = [
        leaf.name if isinstance(leaf, UncertainDynamics) and leaf._shape == (1, 1) else None
        for leaf in diagram._leaves
    ]
    diagram = reduced(diagram, keys)
    owners = [leaf if isinstance(leaf, UncertainDynamics) else None for leaf in diagram._leaves]
    return _cut(diagram, owners)


def linear_fraction(system: Tunable) -> tuple[Realization, list[Part]]:
    """Cut out all that is uncertain, with the tunables at their values; or `NoLinearFraction`.

    The channels of the parts follow the system's own. A real one runs from -1 to 1. The delays,
    uncertain or not, are the first parts.
    """
    diagram, delays = _without_delays(as_diagram(frozen(system))._without_taps())
    diagram = lifted(diagram)
    owners = [cast(Uncertain, leaf._blocks[0]) for leaf in diagram._modelled_leaves()]
    cut, parts = _cut(diagram, owners)
    return replace(cut._plant, dt=cut.dt), [*delays, *parts]


def _without_delays(diagram: Diagram) -> tuple[Diagram, list[Part]]:
    """Turn the channels of the delays into inputs and outputs. Equal delays make one part."""
    groups: dict[tuple, tuple[DelayTime, list[int]]] = {}
    for k, leaf in enumerate(diagram._leaves):
        if isinstance(leaf, Delay | UncertainDelay):
            length = DelayTime.of(leaf)
            probes = np.random.default_rng(0).uniform(-1, 1, (3, len(length.names)))
            groups.setdefault((length.names, *length.at(probes)), (length, []))[1].append(k)
    first = [k for _, places in groups.values() for k in places]
    diagram = diagram._reordered(first + sorted(set(range(len(diagram._leaves))) - set(first)))
    parts = [Part("", True, repeats=len(places), time=key) for key, places in groups.values()]
    return _exposed(diagram, len(first), "delayed"), parts


def _exposed(diagram: Diagram, count: int, label: str) -> Diagram:
    """Turn the channels of the first leaves into inputs and outputs."""
    gone = diagram._leaves[:count]
    inputs = diagram._inputs + numbered(label, sum(leaf.noutputs for leaf in gone))
    outputs = diagram._outputs + numbered(label, sum(leaf.ninputs for leaf in gone))
    return replace(diagram, _leaves=diagram._leaves[count:], _inputs=inputs, _outputs=outputs)


def _cut(diagram: Diagram, owners: Sequence[Uncertain | None]) -> tuple[Diagram, list[Part]]:
    """Turn the channels of the leaves that have an owner into inputs and outputs."""
    diagram = diagram._sorted([(owner is None, owner.name if owner else "") for owner in owners])
    found = sorted(filter(None, owners), key=lambda owner: owner.name)
    counts = Counter(owner.name for owner in found)
    parts = [
        Part(name, isinstance(owner, UncertainReal), *owner._shape, counts[name])
        for name, owner in {owner.name: owner for owner in found}.items()
    ]
    plant, gains = diagram._plant, np.ones((diagram._plant.noutputs, 1))
    for owner, (_, _, reads) in zip(found, diagram._channels(), strict=False):
        gains[reads] = span_of(owner)[2] if isinstance(owner, UncertainDynamics) else 1
    scaled = replace(diagram, _plant=replace(plant, C=gains * plant.C, D=gains * plant.D))
    return _exposed(scaled, len(found), "uncertain"), parts


def check_well_posed(system: Tunable) -> None:
    """Raise if the model divides by zero, or has a singular algebraic loop, within its ranges."""
    size, values = nearest_singularity(system)
    if size <= 1 + 1e-9:
        raise IllPosedLoop(
            f"the model is ill-posed at {describe_values(values)}, inside the stated range: it "
            "divides by zero there, as with a mass or a time constant that passes through zero. "
            "Narrow the range."
        )


def nearest_singularity(system: Tunable) -> tuple[float, dict[str, float]]:
    """Return the least multiple of the ranges found to hold an ill-posed member, and its values.

    Along a ray from the nominal values, those members are the roots of an eigenvalue problem.
    Tunable blocks count as open, since they are yet to change.
    """
    try:
        with until(time.time() + _SHARE_OF_TIME * time_left()):
            return _nearest_singularity(system)
    except OutOfTime:  # the search matters more, and a proof would show such a member
        return np.inf, {}


def _nearest_singularity(system: Tunable) -> tuple[float, dict[str, float]]:
    spans = real_spans(system)
    try:
        loop, names = _algebraic_loop(as_diagram(system)._without_taps())
        nominal, low, high = np.array([spans[name] for name in names]).reshape(-1, 3).T
        middle, radius = (low + high) / 2, (high - low) / 2
        loop = np.linalg.solve(np.eye(len(loop)) - loop * ((nominal - middle) / radius), loop)
    except IllPosedLoop as error:
        raise IllPosedLoop(
            f"the model is ill-posed in the middle of the stated ranges: {error}. Narrow them, so "
            "that no mass or time constant passes through zero."
        ) from None
    except np.linalg.LinAlgError:
        return 0.0, {name: span[0] for name, span in spans.items()}
    distinct = list(dict.fromkeys(names))
    if not distinct:
        return np.inf, {}
    signs = np.vstack([np.eye(len(distinct)), -np.eye(len(distinct)), corners(len(distinct))])
    signs = signs[:, [distinct.index(name) for name in names]]
    steps = abs(signs) * (np.where(signs > 0, high, low) - nominal)
    roots = np.zeros(steps.shape, complex)
    for row, step in zip(roots, steps, strict=True):
        check_time()
        row[:] = np.linalg.eigvals(loop * (step / radius))
    reach = np.where(abs(roots.imag) < _NEARLY_REAL * roots.real, roots.real, 0).max(axis=1)
    ray = np.argmax(reach >= reach.max() * (1 - 1e-3))  # of equals, one that moves a single value
    if reach[ray] < 1e-9:
        return np.inf, {}
    point = nominal + steps[ray] / reach[ray]
    point[abs(point) < _NEARLY_REAL * radius] = 0
    moved = zip(names, point.tolist(), steps[ray], strict=True)
    return 1 / float(reach[ray]), {name: value for name, value, step in moved if step}


def corners(count: int, most: int = _MAX_CORNERS, seed: int = 0) -> Array:
    """Return rows of signs: all there are, or `most` random ones."""
    if 2**count <= most:
        return np.array(list(itertools.product((-1.0, 1.0), repeat=count)))
    return np.random.default_rng(seed).choice([-1.0, 1.0], (most, count))


def _algebraic_loop(diagram: Diagram) -> tuple[Array, list[str]]:
    """Return the direct gain around the real deviations that lie on a loop, and their names."""

    def part(leaf: Any) -> Diagram:
        if isinstance(leaf, Leaf) and real_spans(leaf):
            with contextlib.suppress(NoLinearFraction):
                return lifted_leaf(leaf)
        return Diagram._fixed(Realization.static(np.zeros((leaf.noutputs, leaf.ninputs))))

    diagram = with_parts(diagram, [part(leaf) for leaf in diagram._leaves])
    found = [
        (name, drives[0], reads[0])
        for leaf, drives, reads in diagram._channels()
        for name in real_spans(cast(Leaf, leaf))
    ]
    loop = diagram._plant.D[[row for *_, row in found]][:, [column for _, column, _ in found]]
    keep = np.ones(len(loop), bool)
    for _ in loop:
        keep &= loop[:, keep].any(axis=1) & loop[keep].any(axis=0)
    return loop[np.ix_(keep, keep)], [found[k][0] for k in np.flatnonzero(keep)]
