"""The signals of a network at one instant: the order of its parts, and its algebraic loops."""

from __future__ import annotations

import graphlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.optimize

from .._typing import Array
from ..diagram._cycles import loop_labels
from ..diagram.nonlinear._network import Network
from ._parts import DelayLine, Plant, Slew, unit_of

_PASSES = 3
_SOLVED = 1e-7


class UnsolvedLoop(Exception):
    """Its arguments are the number of a part on the loop, and the time."""


@dataclass(eq=False)
class Slot:
    """A part in its place. It reads ``rows @ signals``, and has these states and outputs."""

    number: int
    unit: Any
    rows: Array
    states: slice
    outputs: slice

    def output(self, t: float, signals: Array) -> Array:
        return self.unit.output(t, signals[self.states], self.rows.dot(signals))

    def update(self, t: float, signals: Array) -> Array:
        return self.unit.update(t, signals[self.states], self.rows.dot(signals))


Group = tuple[list[Slot], list[Slot]]
"""Parts whose outputs are guessed, if there is a loop, and the others in their order."""


class Equations:
    """The vector of signals holds all states, then the inputs, and then the parts' outputs.

    The first `size` states are integrated. Those of the linear system lead them.
    """

    def __init__(self, network: Network, start: float, duration: float) -> None:
        linear = network.linear
        units = [unit_of(part.element, start, duration) for part in network.parts]
        flows = [isinstance(unit, Plant) and not unit.period for unit in units]
        places, end = {}, linear.nstates
        for k in sorted(range(len(units)), key=lambda k: not flows[k]):
            places[k], end = slice(end, end + units[k].nstates), end + units[k].nstates
        self.order, self.nstates = linear.nstates, end
        self.inputs = slice(end, end + len(network.inputs))
        self.width = end + linear.ninputs

        def padded(by_states: Array, by_inputs: Array) -> Array:
            return np.hstack([by_states, np.zeros((len(by_states), end - self.order)), by_inputs])

        self.dynamics, reads = padded(linear.A, linear.B), padded(linear.C, linear.D)
        self.outputs = reads[: len(network.outputs)]
        self.slots = [
            Slot(
                k,
                unit,
                reads[part.reads],
                places[k],
                slice(end + part.drives.start, end + part.drives.stop),
            )
            for k, (unit, part) in enumerate(zip(units, network.parts, strict=True))
        ]
        stateful = [slot for slot in self.slots if slot.unit.nstates]
        self.plants = [slot for slot in stateful if flows[slot.number]]
        self.clocked = [slot for slot in stateful if slot.unit.period]
        self.slews = [slot for slot in stateful if isinstance(slot.unit, Slew)]
        self.delays = [slot for slot in self.slots if isinstance(slot.unit, DelayLine)]
        self.size = self.order + sum(slot.unit.nstates for slot in self.plants)
        self._plans: dict[tuple[float, ...], list[Group]] = {}

    def settle(self, t: float, signals: Array, periods: tuple[float, ...] = ()) -> None:
        """Compute in place the outputs of the continuous parts, and of those with these periods."""
        if periods not in self._plans:
            active = [s for s in self.slots if not s.unit.period or s.unit.period in periods]
            self._plans[periods] = _plan(active)
        for guessed, others in self._plans[periods]:
            if guessed:
                _solve(t, signals, guessed, others)
            else:
                _run(t, signals, others)

    def rates(self, t: float, signals: Array) -> Array:
        """Return the derivative of the integrated states."""
        rates = np.empty(self.size)
        rates[: self.order] = self.dynamics.dot(signals)
        for slot in self.plants:
            rates[slot.states] = slot.update(t, signals)
        return rates


def _plan(slots: list[Slot]) -> list[Group]:
    """Order parts so that each follows those that it reads directly. Loops become groups."""
    edges = np.array(
        [[a.unit.is_direct and a.rows[:, b.outputs].any() for b in slots] for a in slots], bool
    ).reshape(len(slots), len(slots))
    labels = loop_labels(edges)[0] if slots else np.zeros(0, int)
    before = {
        k: set(labels[edges[labels == k].any(axis=0)].tolist()) - {k} for k in labels.tolist()
    }
    groups: list[Group] = []
    for label in graphlib.TopologicalSorter(before).static_order():
        members, guessed = np.flatnonzero(labels == label).tolist(), []
        while True:
            try:
                reads = {i: [j for j in members if edges[i, j]] for i in members}
                order = list(graphlib.TopologicalSorter(reads).static_order())
                break
            except graphlib.CycleError as error:
                # A plant's output seldom depends on its input, and then the first guess is right.
                guessed.append(max(error.args[1], key=lambda k: isinstance(slots[k].unit, Plant)))
                members.remove(guessed[-1])
        if guessed or not groups or groups[-1][0]:
            groups.append(([slots[k] for k in guessed], []))
        groups[-1][1].extend(slots[k] for k in order)
    return groups


def _run(t: float, signals: Array, slots: list[Slot]) -> None:
    for slot in slots:
        signals[slot.outputs] = slot.output(t, signals)


def _solve(t: float, signals: Array, guessed: list[Slot], others: list[Slot]) -> None:
    """Settle a loop: by going round it, and where that is not enough by finding a root."""

    def returned() -> Array:
        found = [slot.output(t, signals) for slot in guessed]
        return found[0] if len(found) == 1 else np.concatenate(found)

    def residual(guess: Array) -> Array:
        start = 0
        for slot in guessed:
            stop = start + slot.outputs.stop - slot.outputs.start
            signals[slot.outputs], start = guess[start:stop], stop
        _run(t, signals, others)
        return returned() - guess

    kept, guess = signals.copy(), returned()
    for _ in range(_PASSES):
        if not (change := residual(guess)).any():
            return
        if not np.isfinite(change).all():  # it would spread to all signals, through zero weights
            signals[:], change = kept, 0 * change
        guess = np.nan_to_num(guess + change, posinf=0, neginf=0)

    def afresh(guess: Array) -> Array:
        signals[:] = kept
        return residual(guess)

    last = np.concatenate([kept[slot.outputs] for slot in guessed])
    if not np.isfinite(afresh(last)).all():
        signals[guessed[0].outputs] = np.nan  # for the run to report
    elif not _found_root(afresh, last):
        raise UnsolvedLoop(guessed[0].number, t)


def _found_root(residual: Callable[[Array], Array], last: Array) -> bool:
    """Search from the last solution on. On success, `residual` was last called at the root."""
    scale = abs(last).max() or abs(residual(last)).max() or 1.0

    def is_root(z: Array) -> bool:
        return abs(residual(z)).max() <= _SOLVED * max(abs(z).max(), 1e-3 * scale)

    for method in "hybr", "lm":
        found = scipy.optimize.root(
            lambda z: residual(scale * (z - 1)) / scale,
            last / scale + 1,
            method=method,
            tol=1e-13,
        )
        if is_root(scale * (found.x - 1)):
            return True
    if len(last) == 1:  # limits make flat stretches, on which Newton's method is lost
        for reach in scale * 10.0 ** np.arange(-2, 20):
            if residual(last - reach) * residual(last + reach) <= 0:
                ends = last[0] - reach, last[0] + reach
                root = scipy.optimize.brentq(
                    lambda z: residual(np.array([z]))[0], *ends, xtol=1e-16 * scale, disp=False
                )
                return is_root(np.array([root]))
    return False
