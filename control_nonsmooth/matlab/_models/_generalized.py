"""Models with blocks inside, arrays of them, and the way in and out of the library's own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from types import MappingProxyType
from typing import Any

import numpy as np

from ..._storage import stored
from ..._typing import Timebase
from ...diagram._block import Block
from ...diagram._conversion import as_tunable, holds, is_nested
from ...diagram._interface import blocks_of, is_plain, revised, with_blocks
from ...diagram._operand import operators_of
from ...diagram._tunable import Tunable
from ...diagram._wiring import describe_size
from ...diagram.algebra._arithmetic import OPERATORS
from ...diagram.parameters._owner import name_blocks
from ...systems._realization import common_timebase
from ._blocks import DesignBlock, design_block
from ._model import SHARED_STATE, Model


class _Generalized(Model):
    def __init__(self, members: Sequence[Tunable]) -> None:
        self._members = tuple(members)
        self._inputs, self._outputs = (
            tuple(members[0].input_labels),
            tuple(members[0].output_labels),
        )
        self._dt = common_timebase(*(member.dt for member in members))
        blocks = name_blocks(blocks_of(*members))
        self._blocks = {name: design_block(block) for name, block in blocks.items()}

    @property
    def Blocks(self) -> MappingProxyType[str, DesignBlock]:
        """The model's own copies of its blocks, by name. Changing one changes the model."""
        return MappingProxyType(self._blocks)

    def _set_timebase(self, dt: Timebase) -> None:
        self._dt = common_timebase(self._dt, dt)

    def _snapshots(self) -> list[Tunable]:
        blocks = [block._unwrapped() for block in self._blocks.values()]
        names = self._inputs, self._outputs
        return [revised(with_blocks(member, blocks), *names, self._dt) for member in self._members]


@stored("matlab model", "_members", "_blocks", *SHARED_STATE)
class GeneralizedModel(_Generalized):
    """MATLAB's genss."""

    def _unwrapped(self) -> Tunable:
        return self._snapshots()[0]


@stored("matlab array", "_members", "_blocks", *SHARED_STATE)
class ModelArray(_Generalized):
    """Models of one size, which share their blocks. Operations apply to each."""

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


def wrapped(system: Any) -> Any:
    """Return a tunable as a mutable model, or as a plain system if it has nothing to tune."""
    if not isinstance(system, Tunable):
        return system
    if isinstance(system, Block):
        return design_block(system)
    return system.value if is_plain(system) else GeneralizedModel([system])


def members(model: Any, name: str) -> list[Tunable]:
    """Return snapshots of the models of an array, or of the one model given."""
    if isinstance(model, ModelArray):
        return model._snapshots()
    return [as_tunable(model, name)]


def apply(function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    """Call a function of the library on snapshots of models, once per member of any arrays."""
    counts = {len(array) for array in _arrays_in(args)}
    if len(counts) > 1:
        raise ValueError(f"the model arrays have different lengths: {sorted(counts)}")
    if not counts:
        return wrapped(function(*_snapshot(args, 0), **keywords))
    results = [function(*_snapshot(args, index), **keywords) for index in range(counts.pop())]
    return ModelArray([as_tunable(result, "the result") for result in results])


@operators_of(Model)
def _operate(operation: str, *operands: Any) -> Any:
    return apply(OPERATORS[operation], *operands)


def _arrays_in(value: Any) -> list[ModelArray]:
    if is_nested(value):
        return [array for entry in value for array in _arrays_in(entry)]
    return [value] if isinstance(value, ModelArray) else []


def _snapshot(value: Any, index: int) -> Any:
    if isinstance(value, ModelArray):
        return value._snapshots()[index]
    if isinstance(value, Model):
        return value._unwrapped()
    if holds(value, Model):
        return [_snapshot(entry, index) for entry in value]
    return value
