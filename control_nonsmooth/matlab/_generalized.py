"""Models with blocks inside, arrays of them, and the way in and out of the library's own."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from .._typing import Timebase
from ..systems._realization import common_timebase
from ..tunable._algebra import describe_size
from ..tunable._base import Tunable, as_tunable, holds, is_nested
from ..tunable._block import Block
from ..tunable._names import distinct_blocks, name_blocks
from ._blocks import DesignBlock, design_block
from ._model import Model


class _Generalized(Model):
    def __init__(self, members: Sequence[Tunable]) -> None:
        self._members = tuple(members)
        self._inputs, self._outputs = members[0]._inputs, members[0]._outputs
        self._dt = common_timebase(*(member.dt for member in members))
        blocks = name_blocks(distinct_blocks(b for member in members for b in member._blocks))
        self._blocks = {name: design_block(block) for name, block in blocks.items()}

    @property
    def Blocks(self) -> MappingProxyType[str, DesignBlock]:
        """The model's own copies of its blocks, by name. Changing one changes the model."""
        return MappingProxyType(self._blocks)

    def _set_timebase(self, dt: Timebase) -> None:
        self._dt = common_timebase(self._dt, dt)

    def _snapshots(self) -> list[Tunable]:
        blocks = {block._key: block for block in (b._unwrapped() for b in self._blocks.values())}
        names: dict[str, Any] = {"_inputs": self._inputs, "_outputs": self._outputs}
        return [replace(m._replaced(blocks), dt=self._dt, **names) for m in self._members]


class GeneralizedModel(_Generalized):
    """MATLAB's genss."""

    def _unwrapped(self) -> Tunable:
        return self._snapshots()[0]


class ModelArray(_Generalized):
    """Models of one size, which share their blocks. Operations apply to each."""

    def __init__(self, members: Sequence[Tunable]) -> None:
        if other := [member for member in members if member._shape != members[0]._shape]:
            raise ValueError(
                f"the models of an array must have one size, but one has "
                f"{describe_size(members[0])} and another {describe_size(other[0])}"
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
    return system.value if system._is_plain else GeneralizedModel([system])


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
