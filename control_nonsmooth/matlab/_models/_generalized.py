"""Models with blocks inside, arrays of them, and conversion to and from the library's tunables."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import control as ct
import numpy as np

from ..._patches._live import LiveList
from ..._patches._names import labels_for, notes_of, spelled, with_stated_names
from ..._storage import stored
from ..._typing import Timebase
from ...diagram._block import Block
from ...diagram._conversion import (
    SYSTEMS,
    as_stated,
    as_tunable,
    holds,
    is_empty,
    is_list_of_systems,
    is_nested,
)
from ...diagram._diagram import as_diagram
from ...diagram._interface import (
    blocks_of,
    has_data,
    is_plain,
    needs_frequencies,
    realization_of,
    renamed,
    with_blocks,
    without_taps,
)
from ...diagram._operand import Operand, operators_of
from ...diagram._tunable import Tunable
from ...diagram._wiring import describe_size
from ...diagram.algebra._arithmetic import OPERATORS, as_operand, as_transfer_function, is_improper
from ...diagram.algebra._delayed import at_present_values
from ...diagram.algebra._stated_delays import (
    DelayedSystem,
    Delays,
    restated,
    stated_delay,
    with_delays,
)
from ...diagram.parameters._owner import name_blocks
from ...diagram.uncertainty._members import at_nominal, frozen
from ...diagram.uncertainty._values import uncertainties_of
from ...systems._convert import as_name
from ...systems._realization import common_timebase
from ._blocks import design_block
from ._model import SHARED_STATE, LiveStruct, Model, Struct, properties_of, sampling_grid, time_unit
from ._pid import block_value
from ._regularization import with_filters

MODEL_STATE = "_members", "_blocks", "_name", "_delays", "_states", *SHARED_STATE


def _refuse_swap(blocks: Any) -> None:
    raise TypeError(
        "a block cannot be swapped in place. Change its parameters, as in "
        'T.Blocks.C.Kp.Value = 1, or use T = setBlockValue(T, "C", value) or replaceBlock.'
    )


def _delay_property(name: str) -> Any:
    def read(self: _Generalized) -> Any:
        return stated_delay(self._delays, name, self.shape)

    def write(self: _Generalized, value: Any) -> None:
        delays = restated(self._delays, name, value, self.shape)
        for member in self._members:
            with_delays(self._labelled(member), delays)
        self._delays = delays

    return property(read, write)


def _matrix_property(name: str) -> Any:
    def read(self: GeneralizedModel) -> Any:
        if self.Uncertainty:
            raise AttributeError(f"an uncertain model has no one {name}; use NominalValue.{name}")
        system = at_values(self)
        if not isinstance(system, ct.StateSpace):
            raise AttributeError(f"only a proper model without delays or data has {name}; see pade")
        matrix = np.array(getattr(system, name))
        matrix.flags.writeable = False  # a change would not reach the model
        return matrix

    return property(read, doc="The matrix at the present values of the blocks.")


class _Generalized(Model):
    """One or more tunables, with a mutable copy of each block inside them."""

    _name = ""
    _states: tuple[str, ...] = ()
    _delays: Delays = {}  # it is replaced, never changed

    def __init__(self, members: Sequence[Tunable]) -> None:
        super().__init__(members[0])
        self._members = tuple(members)
        self._dt = common_timebase(*(member.dt for member in members))
        self._blocks = {name: design_block(block) for name, block in all_blocks(*members).items()}

    @property
    def Blocks(self) -> Struct:
        """The model's own copies of its blocks, by name. Changing one changes the model."""
        return LiveStruct(self._blocks, _refuse_swap)

    @property
    def Uncertainty(self) -> Struct:
        """The uncertain ones among its `Blocks`."""
        names = uncertainties_of(*self._members)
        return LiveStruct({name: self._blocks[name] for name in names}, _refuse_swap)

    @property
    def NominalValue(self) -> Any:
        """The model with its uncertain blocks at their nominal values."""
        nominal = apply(at_nominal, self)
        if self._states and isinstance(nominal, ct.StateSpace):
            nominal.update_names(name=nominal.name, states=list(self._states))
        return nominal

    Nominal = NominalValue

    @property
    def StateName(self) -> list[str]:
        """The names of the states, which `NominalValue` and `ss` pass on. Connections drop them."""
        return LiveList(self._states, partial(setattr, self, "StateName"))

    @StateName.setter
    def StateName(self, names: Any) -> None:
        count = realization_of(frozen(at_nominal(self._members[0]))).nstates
        self._states = tuple(labels_for(names, count, "states"))

    @property
    def Name(self) -> str:
        return self._name

    @Name.setter
    def Name(self, name: Any) -> None:
        self._name = name and as_name(name)

    InputDelay, OutputDelay = _delay_property("InputDelay"), _delay_property("OutputDelay")
    IODelay = ioDelay = _delay_property("IODelay")

    if not TYPE_CHECKING:  # type checkers would accept any attribute

        def __getattr__(self, name: str) -> Any:
            if spelled(name, known := properties_of(self)) in known:
                return super().__getattr__(name)
            raise AttributeError(
                f"this model has no attribute {name!r}. Use the functions of "
                "control_nonsmooth.matlab; ss(model) is a python-control system at its values."
            )

    def _set_timebase(self, dt: Timebase) -> None:
        self._dt = common_timebase(self._dt, dt)

    def _snapshots(self) -> list[Tunable]:
        blocks = [block._unwrapped() for block in self._blocks.values()]
        if {b.name for b in blocks_of(*blocks)} != {b.name for b in blocks_of(*self._members)}:
            raise ValueError("a block was renamed inside a model; name it before it is connected")
        snapshots = (self._labelled(with_blocks(member, blocks)) for member in self._members)
        return [
            renamed(with_delays(one, self._delays), name=self._name or None) for one in snapshots
        ]


@stored("matlab model", *MODEL_STATE)
class GeneralizedModel(_Generalized):
    """MATLAB's genss."""

    A, B, C, D = map(_matrix_property, "ABCD")

    def _unwrapped(self) -> Tunable:
        return self._snapshots()[0]

    def __call__(self, x: Any, *, squeeze: bool | None = None) -> Any:
        """Return the response at complex points, at the present values."""
        return as_diagram(self._unwrapped())(x, squeeze)


@stored("matlab array", "_grid", *MODEL_STATE)
class ModelArray(_Generalized):
    """Models of one size, which share their blocks. Operations apply to each."""

    _grid: Mapping[str, Any] = {}

    def __init__(self, members: Sequence[Tunable]) -> None:
        size = describe_size(members[0])
        if other := [member for member in members if describe_size(member) != size]:
            raise ValueError(
                f"the models of an array must have one size, but one has "
                f"{size} and another {describe_size(other[0])}"
            )
        super().__init__(members)

    def _unwrapped(self) -> Tunable:
        raise TypeError(
            "this takes one model, not an array of them; use the functions of "
            "control_nonsmooth.matlab, or pick one by its index"
        )

    @property
    def SamplingGrid(self) -> Struct:
        """The design points of the models. Arrays that state different ones do not combine."""
        return LiveStruct(self._grid, partial(setattr, self, "SamplingGrid"))

    @SamplingGrid.setter
    def SamplingGrid(self, domain: Any) -> None:
        grid = sampling_grid(domain)
        if (count := next(iter(grid.values())).size) != len(self):
            raise ValueError(f"SamplingGrid has {count} points, but there are {len(self)} models")
        self._grid = grid

    def __len__(self) -> int:
        return len(self._members)

    def __iter__(self) -> Iterator[Any]:
        return map(wrapped, self._snapshots())

    def __getitem__(self, key: Any) -> Any:
        """Return ``array[k]``, a model, or ``array[outputs, inputs]``, an array."""
        if isinstance(key, int | np.integer):
            return wrapped(self._snapshots()[key])
        return super().__getitem__(key)

    def __repr__(self) -> str:
        return f"Array of {len(self)} models, the first of which is:\n{self._snapshots()[0]!r}"

    def _repr_html_(self) -> None:
        return None


def all_blocks(*systems: Tunable) -> dict[str, Any]:
    """Return the tunable and the uncertain blocks inside some systems, by name."""
    return name_blocks(blocks_of(*systems)) | uncertainties_of(*systems)


def block_names(value: Any) -> list[str]:
    """Return the names of `all_blocks` of any model. Other values have none."""
    return list(all_blocks(*members(value, "the model"))) if holds(value, Operand) else []


def wrapped(system: Any) -> Any:
    """Return a tunable as a mutable model, or as a plain system if it has nothing to tune."""
    if not isinstance(system, Tunable):
        return system
    if isinstance(system, Block):
        return design_block(system)
    return system.value if is_plain(system) else GeneralizedModel([system])


def members(model: Any, name: str) -> list[Tunable]:
    """Return snapshots of the models of an array, or of the one model given.

    A block matrix that holds arrays is an array too.
    """
    return [as_tunable(member, name) for member in _snapshots(model)]


def snapshots_of(given: Any, name: str, beside: Sequence[Tunable] = ()) -> list[Tunable]:
    """Return a model, an array or a list of either as a list of tunables that can be tuned.

    `beside` holds the plants that they will be connected to, which set the speed of a PID's filter.
    """
    parts = given if is_list_of_systems(given) else [given]
    found = [member for part in parts if not is_empty(part) for member in members(part, name)]
    return with_filters(found, beside)


def shaped_like(given: Any, snapshots: Sequence[Tunable]) -> Any:
    """Undo `snapshots_of`: return the tunables as a model, an array or a list, like `given`."""
    if not is_list_of_systems(given):
        model = ModelArray(snapshots) if is_array(given) else wrapped(snapshots[0])
        if isinstance(given, _Generalized) and isinstance(model, _Generalized):
            model._name, model._time_unit = given._name, given._time_unit
            keep_modes(model, given)
        if isinstance(given, ModelArray):
            model._grid = copy.deepcopy(given._grid)
        return model
    parts, rest = [], list(snapshots)
    for part in given:
        if not is_empty(part):
            count = len(_snapshots(part))
            parts.append(shaped_like(part, rest[:count]))
            del rest[:count]
    return parts


def at_values(model: Any, dt: Timebase = None) -> Any:
    """Return one model at its present values. Anything else comes back as it is.

    The result is a python-control system, unless it has delays or analytic parts.
    """
    model = as_stated(model)
    if not holds(model, Operand):
        return model
    tunable = as_operand(model, "the model")
    if names := list(uncertainties_of(tunable)):
        raise TypeError(
            f"this needs one system, but {', '.join(names)} may take any value of a set. Choose a "
            "member with .NominalValue, usubs or usample, or judge them all with wcgain or robstab."
        )
    if isinstance(tunable, Block):
        return block_value(tunable, common_timebase(tunable.dt, dt), tunable.name)
    if is_improper(tunable) and (ratio := as_transfer_function(tunable)) is not None:
        return ratio
    (tunable,) = with_filters([tunable])
    has_value = not needs_frequencies(tunable) or has_data(tunable)
    return tunable.value if has_value else without_taps(at_present_values(tunable))


def values_of(model: Any) -> list[Any]:
    """Return `at_values` of each member of an array, or of the one model given.

    As in MATLAB's analysis functions, an uncertain model counts at its nominal value.
    """
    return [at_values(nominal_of(member)) for member in _snapshots(model)]


def nominal_of(system: Any) -> Any:
    """Return a snapshot at its nominal values. Anything else comes back as it is."""
    return at_nominal(system) if isinstance(system, Tunable) else system


def is_array(model: Any) -> bool:
    return holds(model, ModelArray)


def _entries(value: Any) -> list[Any]:
    """Return what lists hold at any depth, or else the value itself."""
    return [entry for part in value for entry in _entries(part)] if is_nested(value) else [value]


def apply(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    """Call a function of the library on snapshots of models, once per member of any arrays."""
    unit = _shared_time_unit(args)
    results = [function(*arguments, **keywords) for arguments in _snapshots(args)]
    if is_array(args):
        result = ModelArray([as_tunable(result, "the result") for result in results])
        result._grid = copy.deepcopy(_shared_grid(args))
    else:
        result = wrapped(results[0])
    if unit and isinstance(result, Model | DelayedSystem | ct.LTI):
        result.TimeUnit = unit
    return keep_modes(result, args)


def keep_modes(model: Any, sources: Any) -> Any:
    """Give each ureal of a new model its `Mode`, which the library's own values do not have."""
    for source in _entries(sources) if isinstance(model, _Generalized) else ():
        blocks: Any = source._blocks.values() if isinstance(source, _Generalized) else [source]
        for block in blocks:
            own: Any = hasattr(type(block), "Mode") and model._blocks.get(block.Name)
            if hasattr(own, "Mode"):
                own.Mode = block.Mode
    return model


@operators_of(Model)
def _operate(operation: str, *operands: Any) -> Any:
    return apply(OPERATORS[operation], *operands)


def _snapshots(value: Any) -> list[Any]:
    """Return `value` once for each member of the arrays in it, with snapshots for models."""
    if isinstance(value, ModelArray):
        return value._snapshots()
    if isinstance(value, Model):
        return [value._unwrapped()]
    if not is_nested(value) or not holds(value, SYSTEMS):
        return [with_stated_names(value)]
    entries = [_snapshots(entry) for entry in value]
    counts = {len(each) for entry, each in zip(value, entries, strict=True) if is_array(entry)}
    if len(counts) > 1:
        raise ValueError(f"the model arrays have different lengths: {sorted(counts)}")
    return [[each[k % len(each)] for each in entries] for k in range(max(counts, default=1))]


def _shared_grid(models: Any) -> Struct:
    shared = Struct()
    for grid in (model._grid for model in _entries(models) if isinstance(model, ModelArray)):
        for name, points in grid.items():
            if not np.allclose(np.ravel(shared.setdefault(name, points)), np.ravel(points), atol=0):
                raise ValueError(
                    f"the model arrays have different values of {name} in their SamplingGrid; "
                    "build them at the same points, in the same order"
                )
    return shared


def _shared_time_unit(models: Any) -> str | None:
    """Return the unit that the models state. One that states none takes that of the others."""
    stated = (
        model._time_unit if isinstance(model, Model) else notes_of(model).get("timeunit")
        for model in _entries(models)
    )
    units = {time_unit(unit) for unit in stated if unit}
    if len(units) > 1:
        raise ValueError(
            f"the models have different time units, {sorted(units)}; write them all in one"
        )
    return units.pop() if units else None
