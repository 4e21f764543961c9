"""Fixed systems with MATLAB's ``InputDelay``, ``OutputDelay`` and ``IODelay``.

Setting one of these on a python-control system makes it a `DelayedSystem`; see `_patches._delays`.
"""

from __future__ import annotations

import copy
import operator
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..._storage import stored
from ..._typing import Array, Timebase
from ...systems._convert import STATED, as_real_array
from ...systems._realization import dual
from ...systems._transfer import by_columns
from .. import _wiring
from .._conversion import as_stated, as_tunable
from .._diagram import Diagram, as_diagram, wire
from .._operand import Operand, operators_of
from .._tunable import Tunable
from ._analytic import delay
from ._arithmetic import OPERATORS, as_operand, is_improper, multiply
from ._connections import feedback

Delays = dict[str, Array]
"""The delays that are not zero, by the name of their property."""

_ROUNDING = 1e-12
_UNCHANGED = "name", "ninputs", "noutputs", "input_labels", "output_labels", "num", "den"
_RATIONAL = ct.TransferFunction | ct.StateSpace
_NOTES = "u", "y", "inputname", "outputname", "name", "timeunit"


def _shape_of(name: str, noutputs: int, ninputs: int) -> tuple[int, ...]:
    return {"InputDelay": (ninputs,), "OutputDelay": (noutputs,)}.get(name, (noutputs, ninputs))


def stated_delay(delays: Delays, name: str, shape: tuple[int, int]) -> Any:
    """Return what a property reads: a number, or an array that cannot be changed unnoticed."""
    times = np.broadcast_to(delays.get(name, 0.0), _shape_of(name, *shape))
    return times.item() if times.size == 1 else times


def restated(delays: Delays, name: str, value: Any, shape: tuple[int, int]) -> Delays:
    """Return the delays after an assignment to one property."""
    if isinstance(value, Operand):
        raise TypeError(f"{name} must hold numbers; a delay cannot be tuned")
    times, wanted = as_real_array(value, name), _shape_of(name, *shape)
    fits = times.shape == wanted or (times.squeeze().ndim < 2 and times.size == max(wanted))
    if (times < 0).any() or not (times.size == 1 or (fits and times.size == np.prod(wanted))):
        raise ValueError(
            f"{name} must be one number or an array of shape {wanted}, zero or positive, "
            f"not {value!r}"
        )
    times = np.full(wanted, times.item()) if times.size == 1 else times.reshape(wanted)
    return {key: entry for key, entry in (delays | {name: times}).items() if entry.any()}


def with_delays(system: Any, delays: Delays) -> Tunable:
    """Return a system with delays: times in continuous time, and samples in discrete time."""
    tunable = as_operand(system, "the system")
    if not delays:
        return tunable
    dt, (p, m) = tunable.dt or 0, tunable._shape
    if dt and not all(np.allclose(times, np.round(times), 1e-9, 0) for times in delays.values()):
        raise ValueError(
            "in discrete time InputDelay, OutputDelay and IODelay count whole samples. Divide by "
            "the sampling time, or delay the continuous system and pass it to cn.sample_system."
        )
    before, after = delays.get("InputDelay", np.zeros(m)), delays.get("OutputDelay", np.zeros(p))
    within = delays.get("IODelay", np.zeros((p, m)))
    # What a column or a row has in common needs one delay, and no copy of any state.
    by_input = within.min(axis=0)
    by_output = (within - by_input).min(axis=1)
    rest = within - by_input - by_output[:, None]
    rest[rest <= _ROUNDING * within.max()] = 0
    before, after = before + by_input, after + by_output
    if p == m == 1:
        before, after = before + after, np.zeros(1)

    delayed = _entrywise(system, rest, dt) if rest.any() else tunable
    if before.any():
        delayed = multiply(delayed, _diagonal(before, dt))
    if after.any():
        delayed = multiply(_diagonal(after, dt), delayed)
    return replace(delayed, name=tunable.name, _inputs=tunable._inputs, _outputs=tunable._outputs)


def _diagonal(times: Array, dt: Timebase) -> Tunable:
    return _wiring.append(*(_samples(round(time), dt) if dt else delay(time) for time in times))


def _samples(count: int, dt: Timebase) -> Tunable:
    return as_tunable(ct.tf(1, np.eye(1, count + 1)[0], dt), "the delay")


def _entrywise(system: Any, times: Array, dt: Timebase) -> Tunable:
    """Delay each entry by its own time, with a copy of the states for each column or each row."""
    if isinstance(system, ct.FrequencyResponseData):
        turns = np.exp(-1j * times[:, :, None] * system.omega * float(dt or 1))
        return as_tunable(ct.frd(system.frdata * turns, system.omega, dt=dt), "the system")
    diagram = as_diagram(as_tunable(system, "the system"))
    if diagram._leaves:
        raise ValueError(
            "this IODelay is no sum of input and output delays, which only a system without "
            "tunables and inner delays can have. Set it on the plant, and then connect that."
        )
    (p, m), plant = times.shape, diagram._plant
    columns, rows = by_columns(plant), dual(by_columns(dual(plant)))
    if columns.nstates <= rows.nstates:
        entries = _wiring.product(_diagonal(times.T.ravel(), dt), Diagram._fixed(columns))
        return wire([entries], None, np.eye(m), np.tile(np.eye(p), m))
    entries = _wiring.product(Diagram._fixed(rows), _diagonal(times.ravel(), dt))
    return wire([entries], None, np.tile(np.eye(m), (p, 1)), np.eye(p))


def _plain_data(state: dict[str, Any]) -> dict[str, Any]:
    return state | {"undelayed": as_operand(state["undelayed"])}


@stored("delayed system", "_undelayed", "_delays", "_notes", save=_plain_data)
class DelayedSystem(Operand):
    """A fixed system with delays. Like the system that it was, it takes any attribute."""

    _undelayed: Any
    """A python-control system, or a diagram that has delays inside."""
    _delays: Delays
    _notes: dict[str, Any]

    def __init__(self, undelayed: Any, delays: Delays, notes: dict[str, Any] | None = None) -> None:
        self._undelayed, self._delays, self._notes = undelayed, delays, dict(notes or {})

    def _unwrapped(self) -> Tunable:
        return with_delays(self._undelayed, self._delays)

    def __call__(self, x: Any, squeeze: bool | None = None) -> Any:
        """Return the response at complex points, with the delays."""
        return as_diagram(self._unwrapped())(x, squeeze)

    def feedback(self, other: Any = 1, sign: float = -1, **names: Any) -> Any:
        """Close a loop around the delays. `control.feedback` calls this."""
        return feedback(self, other, sign, **names)

    @property
    def shape(self) -> tuple[int, int]:
        return self._undelayed.noutputs, self._undelayed.ninputs

    @property
    def dt(self) -> Timebase:
        return self._undelayed.dt

    @dt.setter
    def dt(self, dt: Timebase) -> None:
        if isinstance(self._undelayed, Tunable):
            raise ValueError("a system with inner delays changes its timebase by cn.sample_system")
        self._undelayed.dt = dt

    def __setattr__(self, name: str, value: Any) -> None:
        name = STATED.get(name.lower(), name)
        if name.startswith("_") or isinstance(getattr(type(self), name, None), property):
            super().__setattr__(name, value)
        elif name in ("A", "B", "C", "D", "num", "den"):
            raise AttributeError(f"set {name} before the delay, or create the system anew")
        else:
            self._notes[name] = value

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        if name in self._notes:
            return self._notes[name]
        if name in _UNCHANGED:
            return getattr(self._undelayed, name)
        raise AttributeError(
            f"a system with a delay has no attribute {name!r}, since python-control would drop "
            "the delay. Use cn.feedback, cn.step_response, cn.poles and their kin, or the "
            "functions of control_nonsmooth.matlab, whose pade gives a python-control system."
        )

    def __copy__(self) -> DelayedSystem:
        return DelayedSystem(copy.copy(self._undelayed), self._delays, self._notes)

    def __deepcopy__(self, memo: Any) -> DelayedSystem:
        return DelayedSystem(*copy.deepcopy((self._undelayed, self._delays, self._notes), memo))

    def __repr__(self) -> str:
        lines = [f"{name} = {times.squeeze().tolist()}" for name, times in self._delays.items()]
        return "\n".join([str(self._undelayed), *lines])


def split_delays(system: Any) -> tuple[Any, Delays]:
    """Return a system without the delays that were stated on it, and those."""
    system = as_stated(system)
    if isinstance(system, DelayedSystem):
        return system._undelayed, system._delays
    return system, {}


def notes_on(system: Any) -> dict[str, Any]:
    """Return the names and labels that a script has set on a fixed system."""
    if isinstance(system, DelayedSystem):
        return system._notes
    attributes = vars(system) if isinstance(system, ct.InputOutputSystem) else {}
    return {
        key: note for key, note in attributes.items() if key.lower() in _NOTES and key != "name"
    }


@operators_of(DelayedSystem)
def _operate(operation: str, *operands: Any) -> Any:
    if operation in ("multiply", "divide") and (product := _siso_product(operation, *operands)):
        return product
    result = OPERATORS[operation](*operands)
    if any(isinstance(operand, Tunable) for operand in operands) or result._blocks:
        return result
    return result.value if result._is_plain else DelayedSystem(result, {})


def _siso_product(operation: str, left: Any, right: Any) -> DelayedSystem | None:
    """Keep a SISO product in the form of a rational part and a delay, so it may be improper."""
    (first, early), (second, late) = split_delays(left), split_delays(right)
    systems = [part for part in (first, second) if not isinstance(part, int | float)]
    is_siso = all(isinstance(part, _RATIONAL) and part.issiso() for part in systems)
    if not is_siso or (operation == "divide" and late):
        return None
    if any(isinstance(part, ct.StateSpace) for part in systems):
        if operation == "divide" or not any(is_improper(as_operand(part)) for part in systems):
            return None  # wiring keeps the states
        first, second = ct.tf(first), ct.tf(second)
    rational = (operator.mul if operation == "multiply" else operator.truediv)(first, second)
    both = {name: early[name] + late[name] for name in early.keys() & late.keys()}
    return DelayedSystem(rational, early | late | both)
