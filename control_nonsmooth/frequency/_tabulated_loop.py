"""A loop that holds frequency data, delays or analytic plants."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from .._arrays import block_diagonal, inverse, perron_bound, product
from .._typing import Array
from ..systems._feedback import Feedback
from ..systems._loop import Loop
from ..systems._peaks import Band, merge_frequencies
from ..systems._realization import Index, Realization, close_static
from ..systems._response import EVERY, Resolvent, boundary_points, solve_feedback
from ..systems._singular import largest_gains
from ._nyquist import SMALL_GAIN, Contour, OpenLoop, trace
from ._survey import split
from ._table import Table, largest_nearby

_CANCELLATION = 1e7  # a response this much below its terms has lost half of its digits
_SAFETY = 2.0  # times the steepest finite difference nearby
_FEW_ENTRIES = 3000
_PROOF_ROUNDS, _PROOF_NODES = 60, 1500  # a constant bound never settles high frequencies


class TabulatedLoop(Loop):
    """The rational part of a loop, closed by Theta, in feedback with tabulated leaves.

    The inputs of `plant` are w, the outputs of the leaves less their limits, and u; its outputs
    are z, the inputs of the leaves, and y. `nodes` are positive and resolve the tables. An
    `exact` loop evaluates the leaves wherever it is asked; any other reads only the tables.
    """

    is_continuum = False
    is_inferred = False
    """Whether the count of `unstable_poles` comes from a controller that is known to work."""

    def __init__(
        self,
        plant: Realization,
        feedback: Feedback,
        tables: Sequence[Table],
        nodes: Array,
        unstable_poles: int,
        measured: Array | None,
    ) -> None:
        reads = sum(table.leaf.ninputs for table in tables)
        drives = sum(table.leaf.noutputs for table in tables)
        nz = plant.noutputs - feedback.theta.shape[1] - reads
        nw = plant.ninputs - feedback.theta.shape[0] - drives
        super().__init__((nz, nw), feedback, plant.period)
        self.rational = Resolvent(close_static(plant, feedback.theta))
        self.tables, self.nodes, self.unstable_poles = tuple(tables), nodes, unstable_poles
        self.integrators = sum(table.integrators for table in tables)
        self.measured = measured
        self.exact = False
        self.unproven: Band | None = None
        """Where `heeding_bounds` found a user's derivative bound too loose to show stability."""
        self._last: tuple[Array, Array] | None = None
        self._reads, self._drives = np.arange(nz, nz + reads), np.arange(nw, nw + drives)
        self._outputs = np.delete(np.arange(plant.noutputs), self._reads)
        self._inputs = np.delete(np.arange(plant.ninputs), self._drives)

    @cached_property
    def contour(self) -> Contour:
        loop = OpenLoop(
            lambda omega: self.rational.response(
                self.off_nyquist(omega), self._reads, self._drives
            ),
            self.leaves,
            self.slack,
            self.rational.poles,
            self.period,
            self.unstable_poles,
            self.integrators,
        )
        with np.errstate(all="ignore"):
            return trace(loop, self.nodes, 3e-4 if self.exact else 1e-2)

    @property
    def stable(self) -> bool:
        return self.contour.unstable == 0

    @cached_property
    def grid(self) -> Array:
        omega = np.append(0.0, self.contour.omega)
        return omega if self.measured is None else merge_frequencies(omega, self.measured)

    def response(self, omega: Array, outputs: Index = EVERY, inputs: Index = EVERY) -> Array:
        if len(omega) * len(self._outputs) * len(self._inputs) > _FEW_ENTRIES:
            return self._closed(omega, self._outputs[outputs], self._inputs[inputs])
        # A derivative asks for four parts of one small response in a row.
        if self._last is None or not np.array_equal(self._last[0], omega):
            self._last = omega.copy(), self._closed(omega, self._outputs, self._inputs)
        return self._last[1][:, outputs][:, :, inputs]

    def with_nodes(self, omega: Array, exact: bool = False, proven: bool = False) -> Self:
        """Return the same loop with the leaves evaluated at more frequencies."""
        loop = copy.copy(self)
        for name in ("contour", "grid"):
            vars(loop).pop(name, None)
        tables = (table.extended(omega) for table in self.tables)
        loop.tables = tuple(
            replace(t, proven=True) if proven and not t.proven else t for t in tables
        )
        inside = (omega > self.nodes[0]) & (omega < self.nodes[-1])
        loop.nodes = merge_frequencies(self.nodes, omega[inside])
        loop.exact, loop._last = exact or self.exact, None
        return loop

    def exactly(self) -> Self:
        return self if self.exact else self.with_nodes(np.zeros(0), exact=True)

    def with_table(self, old: Table, new: Table, recount: bool = False) -> Self:
        """Return the loop around another table; unless it is to `recount`, on the same contour."""
        loop = self.with_nodes(new.omega if recount else np.zeros(0))
        loop.tables = tuple(new if table is old else table for table in self.tables)
        if not recount:
            loop.contour = self.contour
        return loop

    def heeding_bounds(self) -> Self:
        """Evaluate the leaves until their derivative bounds leave no room for another count."""
        bounded = [t for t in self.tables if t.leaf.derivative_bound is not None and t.looped.any()]
        if not bounded:
            return self
        strict, most = self.with_nodes(np.zeros(0), proven=True), len(self.nodes) + _PROOF_NODES
        for _ in range(_PROOF_ROUNDS):
            contour = strict.contour
            unsure = (contour.gain >= SMALL_GAIN) & ~(contour.risk < 1)
            middles = split(contour.omega, unsure & (contour.omega[1:] < np.inf))
            middles = middles[(middles > min(t.omega[0] for t in bounded))]
            middles = middles[middles < max(table.omega[-1] for table in bounded)]
            if not len(middles) or len(strict.nodes) >= most:
                break
            # Lowest first: a constant bound asks for even steps all the way up.
            strict = strict.with_nodes(middles[: max(len(strict.nodes) // 4, 50)])
        loop = self.with_nodes(strict.nodes)
        loop.unproven = (middles[0], middles[-1]) if len(middles) else None
        return loop

    def decided(self, rounds: int, most: int, risk: float = 1.0) -> Self:
        """Evaluate the leaves where the Nyquist test hangs on their error, within a budget."""
        loop = self
        for _ in range(rounds):
            contour = loop.contour
            unsure = (contour.gain >= SMALL_GAIN) & ~(contour.risk < risk)
            if not unsure.any():
                break
            # Splitting the tables' own intervals gives every controller the same new nodes.
            middles, added = split(contour.omega, unsure), [np.zeros(0)]
            for table in loop.tables:
                inside = middles[(middles > table.omega[0]) & (middles < table.omega[-1])]
                if not table.is_measured:
                    added.append(
                        split(table.omega, np.unique(table.omega.searchsorted(inside) - 1))
                    )
            omega = np.concatenate(added)
            if not 0 < len(omega) <= most:
                break
            loop, most = loop.with_nodes(omega), most - len(omega)
        return loop

    def leaves(self, omega: Array) -> Array:
        """Return the responses of the leaves, less their limits."""
        return _joined([table.at(omega) for table in self.tables])

    def slack(self, omega: Array) -> tuple[Array, Array]:
        """Return bounds on the error of the tables, and on their size, around each frequency."""
        errors, bounds = zip(*(table.slack(omega) for table in self.tables), strict=True)
        return _joined(errors), _joined(bounds)

    def blur(self, omega: Array) -> Array:
        """Return the share by which the error of the tables may change the sensitivity."""
        return perron_bound(product(abs(self.around_leaves(omega)), self.slack(omega)[0]))

    def around_leaves(self, omega: Array) -> Array:
        """Return the closed loop that an error of the leaves is in feedback with."""
        N = self.loop_factors(omega)[0]
        return product(inverse(np.eye(N.shape[1]) - product(N, self.leaves(omega))), N)

    def loop_factors(self, omega: Array) -> tuple[Array, Array, Array]:
        """Return N, and `left` and `right` with ``dN = left @ dTheta @ right``."""
        rows = np.concatenate([self._reads, self._outputs[self.y]])
        columns = np.concatenate([self._drives, self._inputs[self.delta]])
        whole = self.rational.response(self.off_nyquist(omega), rows, columns)
        p, m = len(self._reads), len(self._drives)
        return whole[:, :p, :m], whole[:, :p, m:], whole[:, p:, :m]

    def ceilings(self, omega: Array, tops: Array, outputs: Index, inputs: Index) -> Array:
        """Bound a channel's gain in each interval, given `tops` for the interpolated leaves.

        The leaves' error adds to that what it can. Where the loop gain is small, their size alone
        gives a bound too, whatever their phase.
        """
        rows = np.concatenate([self._outputs[outputs], self._reads])
        columns = np.concatenate([self._inputs[inputs], self._drives])
        error, bound = self.slack((omega[1:] + omega[:-1]) / 2)
        omega = np.maximum(omega, self.contour.omega[0])
        opened = self.rational.response(self.off_nyquist(omega), rows, columns)
        direct = largest_gains(opened[:, : -len(self._reads), : -len(self._drives)])
        return np.fmin(
            tops + _reach(self._closed(omega, rows, columns), error),
            lemma_bound(omega, direct) + _reach(opened, bound),
        )

    def off_nyquist(self, omega: Array) -> Array:
        """Keep off the Nyquist frequency, where the rational part may have a pole."""
        return np.minimum(omega, (1 - 1e-9) * np.pi / self.period) if self.period else omega

    def _closed(self, omega: Array, rows: Array, columns: Array) -> Array:
        # At 0 an integrator of the open loop is infinite. The closed loop is flat by then.
        floored = np.maximum(omega, self.contour.omega[0])
        at = floored if self.integrators else omega
        D = _joined([table.in_closed_loop(at, self.exact) for table in self.tables])
        below = omega < floored
        shares = omega[below, None, None] / self.contour.omega[0]
        omega, p, m = self.off_nyquist(floored), len(rows), len(columns)
        rows, columns = np.concatenate([rows, self._reads]), np.concatenate([columns, self._drives])
        with np.errstate(all="ignore"):
            N = self.rational.response(omega, rows, columns)
            L = product(N[:, p:, m:], D)
            through = product(D, inverse(np.eye(L.shape[1]) - L))
            closed = N[:, :p, :m] + product(product(N[:, :p, m:], through), N[:, p:, :m])
            kept = (abs(N[:, :p, :m]) <= _CANCELLATION * abs(closed)).all(axis=(1, 2))
            # Between the directions of a matrix, a high gain cancels twice over.
            loop_gain = abs(L).max(axis=(1, 2)) if L.shape[1] > 1 else 0
            lost = ~(kept & (loop_gain**2 < _CANCELLATION))
            if lost.any():
                system = self.rational.system.select(rows, columns)
                points = boundary_points(omega[lost], self.period)
                closed[lost] = solve_feedback(system, D[lost], points)
        # The imaginary part is odd in frequency, and a weight may magnify what is left of it.
        closed.imag[below] *= shares
        return closed


def _reach(response: Array, sizes: Array) -> Array:
    """Bound, in each interval, what any feedback of these `sizes` around the last channels adds."""
    m, p = sizes.shape[1:]
    most = np.maximum(abs(response[1:]), abs(response[:-1]))
    around = product(most[:, -p:, -m:], sizes)
    contracts = perron_bound(around) < 1
    series = inverse(np.eye(p) - np.where(contracts[:, None, None], around, 0))
    added = product(product(most[:, :-p, -m:], product(sizes, series)), most[:, -p:, :-m])
    return np.where(
        contracts, largest_gains(np.nan_to_num(added, nan=1e100).clip(0, 1e100)), np.inf
    )


def _joined(blocks: Sequence[Array]) -> Array:
    """Return the block diagonal. A single leaf, the usual case, needs no copy."""
    return blocks[0] if len(blocks) == 1 else block_diagonal(blocks)


def lemma_bound(omega: Array, values: Array) -> Array:
    """Return lemma 5's bound in each interval, with the slope estimated from those nearby."""
    widths, changes = np.diff(omega), abs(np.diff(values))
    with np.errstate(all="ignore"):
        rise = largest_nearby(np.nan_to_num(changes / widths)) * widths
    # Noise between two close points says nothing of a wide interval beside them.
    rise = np.fmin(rise, 4 * largest_nearby(changes))
    return (values[1:] + values[:-1] + _SAFETY * np.where(widths < np.inf, rise, changes / 2)) / 2
