"""Block diagrams as linear fractional transformations, and the one routine that wires them.

All that is fixed and rational is collected in one plant. All else is a *leaf* in feedback with it:
a tunable block, a formula in parameters, a named signal, a delay, data or an analytic plant.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import control as ct
import numpy as np
import scipy.sparse.csgraph

from .._arrays import block_diagonal, inverse
from .._storage import stored
from .._typing import Array, Timebase
from ..delays._hold import shift_register
from ..delays._system import reachable
from ..frequency._leaves import Delay, FrequencyLeaf
from ..frequency._measured import as_data, shared_frequencies
from ..sparse._plant import SparsePlant
from ..systems._convert import as_name
from ..systems._realization import (
    IllPosedLoop,
    Realization,
    append,
    common_timebase,
    lower_lft,
    with_integrators,
)
from ..systems._response import boundary_points, solve_feedback
from ..systems._transfer import returned
from ._names import numbered, signal_labels
from ._tunable import Tunable
from .parameters._owner import Owner
from .parameters._point import Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Leaf(Tunable):
    """A system whose matrices are a smooth function of the parameters; by default, of none."""

    _is_element: ClassVar[bool] = False
    """True for the leaves of nonlinear models that have no matrices after all."""

    @property
    def order(self) -> int:
        """The number of states."""
        return 0

    @property
    def _general(self) -> bool:
        """Whether it can represent every system of its order and sizes."""
        return False

    @property
    def value(self) -> ct.StateSpace | ct.FrequencyResponseData:
        return plain_system(self)


@stored("tap")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tap(Leaf):
    """An identity on named signals, so that they can still be read, driven or cut.

    Its name is the path to the system that puts them out, such as "inner.C".
    """

    _points: tuple[str, ...] = ()
    """The signals that the user marked as analysis points."""

    def _packed(self, point: Point) -> Array:
        return point.repeat(np.eye(self.ninputs))


@stored("diagram")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Diagram(Tunable):
    """``lft(plant, diag(leaves))``. A leaf that is used twice is listed twice.

    The plant's inputs are the diagram's and then the leaves' outputs. Its outputs are the
    diagram's and then the leaves' inputs.
    """

    _children = "_leaves", "_cancelled"

    _plant: Realization
    _leaves: tuple[Leaf | FrequencyLeaf, ...] = ()
    _cancelled: tuple[Diagram, ...] = ()
    """Copies, without inputs or outputs, that a product such as ``C * S`` has dropped.

    In a further loop they count again.
    """

    def __post_init__(self) -> None:
        if self.dt and any(isinstance(leaf, Delay) for leaf in self._leaves):
            shifted = replace(self, dt=None)._with_delays_as(partial(shift_register, dt=self.dt))
            vars(self).update(_plant=shifted._plant, _leaves=shifted._leaves)

    @classmethod
    def _fixed(cls, plant: Realization, leaves: Sequence[Leaf | FrequencyLeaf] = ()) -> Diagram:
        """Return the diagram of `plant`, with numbered signals."""
        return cls(
            dt=common_timebase(plant.dt, *(leaf.dt for leaf in leaves)),
            _inputs=numbered("u", plant.ninputs - sum(leaf.noutputs for leaf in leaves)),
            _outputs=numbered("y", plant.noutputs - sum(leaf.ninputs for leaf in leaves)),
            _plant=plant,
            _leaves=tuple(leaves),
        )

    @classmethod
    def _around(cls, leaf: Leaf | FrequencyLeaf) -> Diagram:
        """Return the diagram that is one leaf."""
        swap = np.roll(np.eye(leaf.ninputs + leaf.noutputs), leaf.ninputs, axis=1)
        return cls._fixed(Realization.static(swap), [leaf])

    @property
    def value(self) -> ct.StateSpace | ct.FrequencyResponseData:
        return plain_system(self)

    def __call__(self, x: Any, squeeze: bool | None = None) -> Any:
        """Return the response at complex points, at the present values, as an LTI system does."""
        points = np.asarray(x, dtype=complex)
        if points.ndim > 1:
            raise ValueError("give one complex point, or a 1-D array of them")
        response = np.moveaxis(self._response(np.atleast_1d(points)), 0, -1)
        response = response if points.ndim else response[:, :, 0]
        if squeeze or (squeeze is None and self._shape == (1, 1)):
            return (response.squeeze() if squeeze else response[0, 0])[()]
        return response

    def _response(self, points: Array) -> Array:
        """Return the response, of shape (points, outputs, inputs); NaN at a pole."""
        rest, leaves = self._opened(FrequencyLeaf)
        values = [leaf.evaluate(points) for leaf in leaves]
        with np.errstate(all="ignore"):
            gains = block_diagonal(values or [np.zeros((len(points), 0, 0))])
            return solve_feedback(rest._realization(self.dt), gains, points)

    def _summary(self) -> str:
        if self._elements():
            return "model to linearize or simulate"
        sizes = [len(leaf.pencil) for leaf in self._leaves if isinstance(leaf, SparsePlant)]
        if sizes and not self._blocks:
            return f"sparse system of {sum(sizes) + self._plant.nstates} states"
        if self._needs_frequencies and not self._blocks:
            return "system known by its frequency response"
        return super()._summary()

    def _sources(self) -> tuple[Owner, ...]:  # the cancelled copies add no unknowns
        return tuple(b for leaf in self._leaves if isinstance(leaf, Leaf) for b in leaf._blocks)

    def _with_cancelled(self) -> Diagram:
        """Return the diagram with the dropped copies as the hidden modes that they were."""
        if not self._cancelled:
            return self
        parts = self, *self._cancelled
        leaves = tuple(leaf for part in parts for leaf in part._leaves)
        plant = append(*(part._plant for part in parts))
        return replace(self, _plant=plant, _leaves=leaves, _cancelled=())

    @property
    def _is_plain(self) -> bool:
        return not self._leaves

    @property
    def _needs_frequencies(self) -> bool:
        return any(isinstance(leaf, FrequencyLeaf) for leaf in self._leaves)

    @property
    def _nstates(self) -> int:
        return self._plant.nstates + sum(leaf.order for leaf in self._modelled_leaves())

    def _modelled_leaves(self) -> list[Leaf]:
        if any(isinstance(leaf, SparsePlant) for leaf in self._leaves):
            raise TypeError(
                "this needs a dense model, and a large sparse plant is never made one. Call it, as "
                "in G(1j * omega), or use cn.hinfnorm, cn.poles or cn.step_response."
            )
        if self._needs_frequencies:
            for element in self._elements():
                element._require_linear()
            raise TypeError(
                "this needs a state-space model, but the system contains frequency data, a delay "
                "or an analytic plant. Call it, as in G(1j * omega), for its response."
            )
        return [leaf for leaf in self._leaves if isinstance(leaf, Leaf)]

    def _elements(self) -> list[Any]:
        return [leaf for leaf in self._leaves if isinstance(leaf, Leaf) and leaf._is_element]

    def _channels(self) -> Iterator[tuple[Leaf | FrequencyLeaf, range, range]]:
        return leaf_channels(self._plant, self._leaves)

    def _reordered(self, order: Sequence[int]) -> Diagram:
        """Return the diagram with these of its leaves, in this order."""
        channels = list(self._channels())
        inputs = [*range(self.ninputs), *(i for k in order for i in channels[k][1])]
        outputs = [*range(self.noutputs), *(i for k in order for i in channels[k][2])]
        plant = self._plant.select(np.array(outputs, int), np.array(inputs, int))
        return replace(self, _plant=plant, _leaves=tuple(self._leaves[k] for k in order))

    def _sorted(self, keys: Sequence[Any]) -> Diagram:
        """Return the same system with its leaves in the order of their keys."""
        return self._reordered(sorted(range(len(keys)), key=keys.__getitem__))

    def _opened(self, kind: Any) -> tuple[Diagram, tuple[Any, ...]]:
        """Return the diagram with open channels, after its own, for some leaves; and those."""
        stays = [not isinstance(leaf, kind) for leaf in self._leaves]
        ordered, count = self._sorted(stays), stays.count(False)
        return Diagram._fixed(ordered._plant, ordered._leaves[count:]), ordered._leaves[:count]

    def _with_delays_as(self, model: Callable[[float], Realization]) -> Diagram:
        """Return the diagram with a rational model, made from its time, in place of each delay."""
        models = {k: model(d.time) for k, d in enumerate(self._leaves) if isinstance(d, Delay)}
        if not models:
            return self
        ordered = self._sorted([k in models for k in range(len(self._leaves))])
        plant = lower_lft(ordered._plant, append(*models.values()))
        return replace(self, dt=plant.dt, _plant=plant, _leaves=ordered._leaves[: -len(models)])

    def _without_taps(self) -> Diagram:
        is_tap = [isinstance(leaf, Tap) for leaf in self._leaves]
        if not any(is_tap):
            return self
        ordered, count = self._sorted(is_tap), is_tap.count(False)
        size = sum(tap.ninputs for tap in ordered._leaves[count:])
        m, p = self._plant.ninputs - size, self._plant.noutputs - size
        connect = block_diagonal([np.zeros((m, p)), np.eye(size)])
        closed = _connected(ordered._plant, connect, np.eye(m + size, m), np.eye(p, p + size))
        return replace(self, _plant=closed, _leaves=ordered._leaves[:count])

    def _packed(self, point: Point) -> Array:
        leaves = self._modelled_leaves()
        theta = packed_leaves(leaves, point)
        order = sum(leaf.order for leaf in leaves)
        plant = with_integrators(self._plant, order)
        whole, p, m = plant.packed(), self.noutputs, self.ninputs
        rows = np.r_[:p, plant.noutputs : len(whole)]
        columns = np.r_[:m, plant.ninputs : whole.shape[1]]
        reads, drives = whole[p : plant.noutputs], whole[rows, m : plant.ninputs]
        loop = reads[:, m : plant.ninputs]
        if loop.any():
            theta = loop_inverse(theta @ loop) @ theta
        return whole[np.ix_(rows, columns)] + drives @ theta @ reads[:, columns]

    def _realization(self, dt: Timebase) -> Realization:
        """Return the system at its present values."""
        self._require_certain()
        diagram = self._without_taps()
        leaves = diagram._modelled_leaves()
        with np.errstate(all="ignore"):
            theta = packed_leaves(leaves, Point.current(self._blocks, dt))[0]
        if not np.isfinite(theta).all():
            raise ValueError(
                f"the system does not exist at the values {self.parameters}: it divides by zero "
                "there. Choose others with with_values."
            )
        order = sum(leaf.order for leaf in leaves)
        return lower_lft(diagram._plant, Realization.unpack(theta, order, dt))


def as_diagram(tunable: Tunable) -> Diagram:
    """Return a diagram, a leaf or a `Fraction` as a fixed plant in feedback with leaves."""
    if isinstance(tunable, Diagram):
        return tunable
    own: Any = tunable
    diagram = Diagram._around(own) if isinstance(own, Leaf) else own._realized
    return replace(diagram, name=own.name, _inputs=own._inputs, _outputs=own._outputs)


def leaf_channels(plant: Realization, leaves: Sequence[Any]) -> Iterator[tuple[Any, range, range]]:
    """Yield each leaf with the plant's inputs that it drives and the outputs that it reads."""
    drives = plant.ninputs - sum(leaf.noutputs for leaf in leaves)
    reads = plant.noutputs - sum(leaf.ninputs for leaf in leaves)
    for leaf in leaves:
        yield leaf, range(drives, drives + leaf.noutputs), range(reads, reads + leaf.ninputs)
        drives, reads = drives + leaf.noutputs, reads + leaf.ninputs


def placements(leaves: Sequence[Leaf]) -> tuple[list[tuple[Array, Array]], tuple[int, int]]:
    """Return each leaf's rows and columns in the packed block diagonal, and its shape."""
    # Label each row and column with its leaf: first come the signals, and then the states.
    labels, orders = [*range(len(leaves))] * 2, [leaf.order for leaf in leaves]
    rows = np.repeat(labels, [leaf.noutputs for leaf in leaves] + orders)
    columns = np.repeat(labels, [leaf.ninputs for leaf in leaves] + orders)
    places = [((rows == k).nonzero()[0], (columns == k).nonzero()[0]) for k in range(len(leaves))]
    return places, (len(rows), len(columns))


def packed_leaves(leaves: Sequence[Leaf], point: Point) -> Array:
    """Return a batch of ``[[D, C], [B, A]]`` of the leaves side by side."""
    places, shape = placements(leaves)
    theta = point.zeros(*shape)
    for leaf, (rows, columns) in zip(leaves, places, strict=True):
        theta[:, rows[:, None], columns] = leaf._packed(point)
    return theta


def loop_inverse(gains: Array) -> Array:
    """Return a batch of ``inv(I - gain)``, exactly zero where no path leads.

    Rounding would otherwise give a strictly proper system a direct term.
    """
    eye = np.eye(gains.shape[1])
    return inverse(eye - gains) * reachable(gains.any(axis=0) + eye)


def wire(
    parts: Sequence[Tunable],
    connect: Array | None,
    into: Array,
    out_of: Array,
    direct: Array | None = None,
) -> Diagram:
    """Connect systems whose stacked inputs are v and whose stacked outputs are y.

    With ``v = connect @ y + into @ w``, the result maps w to ``out_of @ y + direct @ w``.
    Each part occurs once in it, and its states are kept as they are, in order.
    """
    diagrams = [as_diagram(part) for part in parts]
    if connect is not None and any(diagram._cancelled for diagram in diagrams):
        looped = zip(diagrams, _are_looped(diagrams, connect), strict=True)
        diagrams = [diagram._with_cancelled() if is_in else diagram for diagram, is_in in looped]
    stacked = append(*(diagram._plant for diagram in diagrams))
    outer_input = np.concatenate([np.arange(d._plant.ninputs) < d.ninputs for d in diagrams])
    outer_output = np.concatenate([np.arange(d._plant.noutputs) < d.noutputs for d in diagrams])
    inputs, outputs = np.eye(stacked.ninputs), np.eye(stacked.noutputs)
    to_parts, from_parts = inputs[:, outer_input], outputs[outer_output]
    plant = _connected(
        stacked,
        None if connect is None else to_parts @ connect @ from_parts,
        np.hstack([to_parts @ into, inputs[:, ~outer_input]]),
        np.vstack([out_of @ from_parts, outputs[~outer_output]]),
    )
    if direct is not None:
        plant.D[: len(direct), : direct.shape[1]] += direct
    dt = common_timebase(*(diagram.dt for diagram in diagrams))
    diagram = Diagram._fixed(replace(plant, dt=dt), [leaf for d in diagrams for leaf in d._leaves])
    if cancelled := tuple(part for d in diagrams for part in d._cancelled):
        diagram = replace(diagram, _cancelled=cancelled)
    diagram._check_names()
    return diagram


def _are_looped(parts: Sequence[Diagram], connect: Array) -> Array:
    """Mark the parts whose outputs come back to their inputs."""
    eye = np.eye(len(parts))
    inputs = eye.repeat([part.ninputs for part in parts], axis=1)
    outputs = eye.repeat([part.noutputs for part in parts], axis=0)
    return reachable(inputs @ abs(connect) @ outputs).diagonal()


def _connected(
    system: Realization, connect: Array | None, into: Array, out_of: Array
) -> Realization:
    """Return the map from w to ``out_of @ y``, where ``u = connect @ y + into @ w``."""
    A, B, C, D = system.A, system.B, system.C, system.D
    if connect is not None:
        gain = connect @ D
        if gain.any():
            paths = _solve_direct_paths(gain)
            connect, into = paths @ connect, paths @ into
        from_states = connect @ C
        A, C = A + B @ from_states, C + D @ from_states
    return Realization(A, B @ into, out_of @ C, out_of @ D @ into, system.dt)


def _solve_direct_paths(gain: Array) -> Array:
    """Return ``inv(I - gain)``, or refuse an algebraic loop that has no unique solution."""
    count, labels = scipy.sparse.csgraph.connected_components(gain != 0, connection="strong")
    if count == len(gain) and not gain.diagonal().any():
        # With no loop the geometric series ends, and copies entries without rounding them.
        total = np.eye(count)
        for _ in range(len(gain).bit_length()):
            total, gain = total + total @ gain, gain @ gain
        return total
    within_loops = gain * (labels[:, None] == labels)
    if abs(1 - np.linalg.eigvals(within_loops)).min() < 1e-10:
        raise IllPosedLoop(
            "the connection is ill-posed: it has an algebraic loop of gain 1, which has no unique "
            "solution. Check the signs, or add a fast lag to the loop."
        )
    return loop_inverse(gain[None])[0]


def renamed(tunable: Tunable, inputs: Any = None, outputs: Any = None, name: Any = None) -> Tunable:
    """Return the same unknowns under other signal names or another system name."""
    if inputs is None and outputs is None and name is None:
        return tunable
    diagram = as_diagram(tunable)
    if inputs is not None:
        diagram = replace(diagram, _inputs=signal_labels(inputs, tunable.ninputs, "inputs"))
    if outputs is not None:
        diagram = replace(diagram, _outputs=signal_labels(outputs, tunable.noutputs, "outputs"))
    return diagram if name is None else replace(diagram, name=as_name(name))


def state_space(tunable: Tunable, dt: Timebase, name: str | None = None) -> ct.StateSpace:
    """Return a tunable's `value` in the timebase `dt`, which must agree with the tunable's own."""
    system = as_diagram(tunable)._realization(dt)
    if dt is None and system.nstates and tunable._blocks:
        system = replace(system, dt=0)
    name = tunable.name if name is None else name
    return returned(
        system,
        inputs=tunable.input_labels,
        outputs=tunable.output_labels,
        # python-control reserves the dot for "system.signal".
        name=None if name == Tunable.name else name.replace(".", "_"),
    )


def plain_system(
    tunable: Tunable, omega: Array | None = None
) -> ct.StateSpace | ct.FrequencyResponseData:
    """Return a tunable's `value`; with delays or analytic parts, its response at `omega`."""
    diagram = as_diagram(tunable)
    own = shared_frequencies(diagram._leaves)
    omega = omega if own is None else own
    if omega is None or not diagram._needs_frequencies:
        return state_space(tunable, tunable.dt)
    response = diagram._response(boundary_points(omega, float(tunable.dt or 0)))
    exists = np.isfinite(response).all(axis=(1, 2))  # not at an integrator's pole
    return as_data(
        np.moveaxis(response[exists], 0, -1),
        omega[exists],
        dt=tunable.dt or 0,
        inputs=tunable.input_labels,
        outputs=tunable.output_labels,
    )
