"""Step responses with delays, by the method of steps on polynomial elements.

On each element of a mesh every signal is a polynomial, and the states follow by collocation at
the Radau points, which is stable at any stiffness. A delay reads the polynomials of earlier
elements, or of the element itself where that is longer than the delay. Signals may jump from one
element to the next, so a kink or a jump at an edge costs no accuracy.

Two things measure the error. A polynomial misses the value with which its element truly begins
by about its largest error. And a delayed polynomial must pass through the values with which the
elements that it reads begin. Elements that fail the first test are split, and the second one
says where an edge is missing.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from numpy.polynomial import legendre

from .._arrays import solved
from .._typing import Array
from ._mesh import NODES, SAME_TIME, TOLERANCE, first_mesh, merged
from ._response import in_batches
from ._system import DelaySystem

_MAX_PASSES = 25
_NEARLY, _TURNS_AHEAD = 0.3, 12
_BATCH_ENTRIES = 2**21
_MAX_STATES = 500  # each length of an element costs ten inverses of that size
# In the matrices of all elements: as a rule, and where that would leave too few elements.
_ENTRIES, _MAX_ENTRIES, _FEW_ELEMENTS = 2e7, 1.8e8, 200

_RADAU = np.sort(legendre.legroots([0] * (NODES - 1) + [-1, 1]).real)
_POINTS = np.append((_RADAU[:-1] + 1) / 2, 1.0)
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(2 * _POINTS - 1, NODES - 1))
_BARYCENTRIC = 1 / np.prod(_POINTS[:, None] - _POINTS + np.eye(NODES), axis=1)
_INTEGRAL = legendre.legval(2 * _POINTS - 1, legendre.legint(_TO_LEGENDRE, lbnd=-1)).T / 2
_TRIANGLE, _UNITARY = scipy.linalg.schur(np.linalg.inv(_INTEGRAL), output="complex")


def _weights(places: Array) -> Array:
    """Return the weights of the nodes' values in a polynomial's value at places from 0 to 1."""
    terms = _BARYCENTRIC / (places[..., None] - _POINTS + 1e-100)
    return terms / terms.sum(axis=-1, keepdims=True)


_AT_START = _weights(np.zeros(1))[0]


@dataclass(frozen=True)
class Signals:
    """Polynomials on a mesh. `values` has the shape (elements, signals, nodes, cases)."""

    edges: Array
    values: Array

    def at(self, times: Array) -> Array:
        """Return the values, of shape (times, signals, cases); at a jump, those after it."""
        return in_batches(self._at, times, self.values[0].size)

    def _at(self, times: Array) -> Array:
        edges = self.edges
        which = edges[1:-1].searchsorted(times * (1 + SAME_TIME / 10), "right")
        places = (times - edges[which]) / (edges[which + 1] - edges[which])
        return (_weights(places)[:, None, None, :] @ self.values[which])[:, :, 0]

    def jumps(self) -> Array:
        """Return the edges at which some signal jumps."""
        gaps = abs(_AT_START @ self.values[1:] - self.values[:-1, :, -1])
        sizes = abs(self.values).max(axis=(0, 2))
        return self.edges[1:-1][(gaps > 100 * TOLERANCE * sizes).any(axis=(1, 2))]


class Stepper:
    """The response of a system on one mesh, to any inputs that are polynomials on it."""

    def __init__(self, system: DelaySystem, edges: Array) -> None:
        self.system, self.edges, self.lengths = system, edges, np.diff(edges)
        n, count = system.rational.nstates, len(system.times)
        self._carried = n + count * NODES
        _, first, self._kinds = np.unique(
            np.round(np.log(self.lengths), 9), return_index=True, return_inverse=True
        )
        width = n + system.rational.ninputs * NODES
        height = n + system.rational.noutputs * NODES
        self._maps = np.empty((len(first), height, width))
        batch = max(_BATCH_ENTRIES // (max(NODES * n, height) * width), 1)
        for k in range(0, len(first), batch):
            self._maps[k : k + batch] = _element_maps(system, self.lengths[first[k : k + batch]])
        # Where each node of each delay reads. Element -1 is the past, in which all is zero.
        nodes = edges[:-1, None] + self.lengths[:, None] * _POINTS
        read = nodes[:, None, :] - system.times[:, None]
        sources = edges[:-1].searchsorted(read - 2 * SAME_TIME * nodes[:, None, :]) - 1
        places = np.clip((read - edges[sources]) / self.lengths[sources], 0, 1)
        self._sources = sources.reshape(len(nodes), -1)
        self._weights = _weights(places).reshape(len(nodes), -1, 1, NODES)
        self._rows = np.repeat(n + NODES * np.arange(count), NODES)[:, None] + np.arange(NODES)

    def run(self, inputs: Array) -> tuple[Array, Array]:
        """Return the outputs, with the delays' inputs last, and what each element starts from.

        `inputs` and the outputs are shaped like the values of `Signals`.
        """
        n, carried, maps = self.system.rational.nstates, self._carried, self._maps
        elements, cases = len(inputs), inputs.shape[-1]
        inputs = inputs.reshape(elements, -1, cases)
        history = np.zeros((elements + 1, carried, cases))
        forced = maps[:, :carried, carried:][self._kinds] @ inputs
        flat, free = history.reshape(-1, cases), list(maps[:, :carried, :carried])
        index = (self._sources[:, :, None] + 1) * carried + self._rows
        start, closings = np.zeros((carried, cases)), self._closings
        states, delayed = start[:n], start[n:, None]
        steps = zip(self._kinds.tolist(), self._weights, index, forced, history[1:], strict=True)
        for number, (kind, weights, where, push, end) in enumerate(steps):
            np.matmul(weights, flat.take(where, axis=0), out=delayed)
            np.add(free[kind] @ start, push, out=end)
            if number in closings:
                end[:] = closings[number] @ end
            states[:] = end[:n]
        starts = np.concatenate([history[:-1, :n], (self._weights @ flat[index])[:, :, 0]], axis=1)
        given = np.concatenate([starts, inputs], axis=1)
        outputs = np.concatenate([maps[:, carried:][self._kinds] @ given, history[1:, n:]], axis=1)
        return outputs.reshape(elements, -1, NODES, cases), starts

    @cached_property
    def _closings(self) -> dict[int, Array]:
        """For the elements that read themselves, the solution of that loop."""
        n, carried = self.system.rational.nstates, self._carried
        is_own = self._sources == np.arange(len(self.lengths))[:, None]
        looping = np.flatnonzero(is_own.any(axis=1))
        closings: dict[int, Array] = {}
        batch = max(_BATCH_ENTRIES // max(carried, 1) ** 2, 1)
        for which in (looping[k : k + batch] for k in range(0, len(looping), batch)):
            reads = np.zeros((len(which), carried - n, carried))
            weights = self._weights[which, :, 0] * is_own[which, :, None]
            reads[:, np.arange(carried - n)[:, None], self._rows] = weights
            loops = self._maps[self._kinds[which], :carried, n:carried] @ reads
            closings.update(
                zip(which.tolist(), np.linalg.inv(np.eye(carried) - loops), strict=True)
            )
        return closings


class Steps:
    """The responses to a unit step at each of the first `count` inputs, up to a horizon.

    `poles` are some of the system's, as hints for the mesh, which has at `most` so many elements.
    `error` is the largest that was estimated on an element, as a share of the signal's size.
    """

    def __init__(
        self, system: DelaySystem, count: int, horizon: float, poles: Array, most: int
    ) -> None:
        if system.rational.nstates > _MAX_STATES:
            raise ValueError(
                f"a step response with delays takes at most {_MAX_STATES} states, and this system "
                f"has {system.rational.nstates}. Reduce it, or simulate cn.sample_system of it."
            )
        (p, m), size = system.shape, system.rational.nstates + len(system.times) * NODES
        entries = (size + p * NODES) * (size + m * NODES)
        most = min(most, int(np.clip(_FEW_ELEMENTS, _ENTRIES / entries, _MAX_ENTRIES / entries)))
        edges = first_mesh(system, count, horizon, poles, most // 2)
        for pass_ in range(_MAX_PASSES):
            self.stepper = Stepper(system, edges)
            inputs = np.zeros((len(edges) - 1, m, NODES, count))
            inputs[:, range(count), :, range(count)] = 1
            outputs, starts = self.stepper.run(inputs)
            self.outputs = Signals(edges, outputs[:, :p])
            self.error, added = _estimate_errors(self.stepper, outputs, starts)
            if not len(added):
                break
            edges = merged(np.concatenate([edges, added[: max(most - len(edges), 0)]]))
            if len(edges) == len(self.outputs.edges):
                break
            if pass_ < _MAX_PASSES - 1:
                del self.stepper  # its matrices would double the memory


def _estimate_errors(stepper: Stepper, outputs: Array, starts: Array) -> tuple[float, Array]:
    """Return the largest relative error of some step responses, and the edges that lower it."""
    system, edges, lengths = stepper.system, stepper.edges, stepper.lengths
    whole, (p, m), n = system.rational, system.shape, system.rational.nstates
    elements, cases = len(lengths), outputs.shape[-1]
    delayed = starts[:, n:].reshape(elements, -1, NODES, cases)
    first = np.concatenate([starts[:, :n], _AT_START @ delayed], axis=1)
    reads = np.concatenate([whole.C, whole.D[:, m:]], axis=1)
    begins, peaks = _AT_START @ outputs, abs(outputs).max(axis=2)
    # A signal that is the difference of large terms cannot be held to its own size, and the
    # place of a very short element is blurred by the rounding of time.
    terms = abs(reads) @ abs(first) + abs(whole.D[:, :cases])
    sizes = peaks * (1 + 1e-14 / TOLERANCE * edges[1:] / lengths)[:, None, None] + 1e-3 * terms
    sizes += np.tensordot(lengths / edges[-1], peaks, 1) + 1e-300
    sizes += _rounding(system, abs(first).max(axis=0), edges[-1]) / TOLERANCE
    errors = (abs(begins - reads @ first - whole.D[:, :cases]) / sizes).max(axis=(1, 2), initial=0)
    if not np.isfinite(errors).all():  # an unstable response has overflowed
        return np.inf, np.zeros(0)

    arrivals = edges[:-1, None] + system.times
    source, line = np.nonzero(arrivals < edges[-1] * (1 - 4 * SAME_TIME))
    arrivals = arrivals[source, line]
    target = edges[1:-1].searchsorted(arrivals * (1 + 2 * SAME_TIME), "right")
    places = np.maximum(arrivals - edges[target], 0) / lengths[target]
    found = (_weights(places)[:, None, :] @ delayed[target, line])[:, 0]
    misses = (abs(found - begins[source, p + line]) / sizes[source, p + line]).max(axis=1)
    is_inside = arrivals * (1 - 2 * SAME_TIME) > edges[target]

    np.maximum.at(errors, target[~is_inside], misses[~is_inside])
    if (error := float(max(errors.max(), misses.max(initial=0)))) <= TOLERANCE:
        return error, np.zeros(0)
    # Another pass costs more than spare elements do. So it also splits what nearly fails, and
    # its new edges come round again with the delays.
    missed = (misses > _NEARLY * TOLERANCE) & is_inside
    errors[target[missed]] = 0  # an element that gets an edge may need no more
    coarse = np.flatnonzero(errors > _NEARLY * TOLERANCE)
    rough = coarse[errors[coarse] > 300 * TOLERANCE]
    cuts = [edges[coarse] + lengths[coarse] / 2]
    cuts += [edges[rough] + lengths[rough] * share for share in (0.125, 0.25, 0.75)]
    turns = np.arange(1 + _TURNS_AHEAD // max(len(system.times), 1) ** 2)
    again = (arrivals[missed, None] + np.outer(turns, system.times).ravel()).ravel()
    return error, merged(np.concatenate([*cuts, again[again < edges[-1] * (1 - 1e-9)]]))


def _rounding(system: DelaySystem, largest: Array, horizon: float) -> Array:
    """Estimate what rounding adds to each output, given the largest states and delayed signals.

    A channel that a decoupler keeps at rest holds nothing else. Each equation errs by a share of
    its terms, and that passes through the system as a slow input would.
    """
    whole, (p, m), n = system.rational, system.shape, system.rational.nstates
    matrix = system.characteristic(np.array([(1 + 1j) / horizon]))[0]
    steps = np.vstack([whole.B, whole.D[p:]])[:, : largest.shape[1]]
    passed = abs(solved(matrix, np.eye(n + len(system.times))[None])[0])
    errors = passed @ (abs(matrix[0]) @ largest + abs(steps))
    return np.nan_to_num(1e-14 * abs(np.hstack([whole.C, whole.D[:, m:]])) @ errors, posinf=0)


def _element_maps(system: DelaySystem, lengths: Array) -> Array:
    """Return for each length the matrix from (x, d, inputs) to (next x, q, outputs).

    A signal stands there with its values at all nodes. The collocation equations are triangular
    in the Schur vectors of their own matrix, which leaves one resolvent of A for each node.
    """
    whole, (p, m) = system.rational, system.shape
    n, count = whole.nstates, len(lengths)
    rows, columns = np.r_[p : whole.noutputs, :p], np.r_[m : whole.ninputs, :m]
    B, C, D = whole.B[:, columns], whole.C[rows], whole.D[np.ix_(rows, columns)]
    rates, back = 1 / lengths[:, None, None], _UNITARY.conj().T
    pencils = _TRIANGLE.diagonal()[:, None, None, None] * rates * np.eye(n) - whole.A
    resolvents = np.linalg.inv(pencils)
    width = n + len(columns) * NODES
    states = np.empty((NODES, count, n, width), complex)
    states[..., :n] = (_TRIANGLE @ back).sum(axis=1)[:, None, None, None] * rates * np.eye(n)
    states[..., n:] = (B[:, :, None] * back[:, None, None, :]).reshape(NODES, 1, n, width - n)
    flat = states.reshape(NODES, -1)
    for node in reversed(range(NODES)):
        later = (_TRIANGLE[node, node + 1 :] @ flat[node + 1 :]).reshape(count, n, width)
        states[node] = resolvents[node] @ (states[node] - rates * later)
    values = (_UNITARY @ flat).real.reshape(states.shape)
    outputs = (C @ values).transpose(1, 2, 0, 3).reshape(count, -1, width)
    outputs[:, :, n:] += (D[:, None, :, None] * np.eye(NODES)[:, None]).reshape(-1, width - n)
    return np.concatenate([values[-1], outputs], axis=1)
