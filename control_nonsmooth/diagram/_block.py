"""A leaf that owns parameters: what the tunable factories return."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeVar

import numpy as np

from .._typing import Array, Timebase
from ..systems._convert import as_name, as_timebase
from ..systems._realization import Realization, common_timebase
from ._conversion import SYSTEMS, holds, realization_at_values
from ._diagram import Leaf
from ._names import signal_labels
from ._tunable import Edit, Replacements
from .parameters._owner import Owner, Values
from .parameters._point import Point

Band = tuple[float, float]

DEFAULT_GAIN = 0.01

_serial_numbers = itertools.count()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Block(Owner, Leaf):
    """A controller structure. A subclass says how its parameters make up its matrices."""

    def _values(self, point: Point) -> Values:
        """Return each parameter with a leading batch axis."""
        vectors = point.vectors[self._key]
        return {
            name: vectors[:, where].reshape(point.size, *self._parameters[name].value.shape)
            for name, where in self._slices.items()
        }

    def _has_form_of(self, other: Block) -> bool:
        """Tell whether the two differ at most in values, bounds, timebase and signal names."""
        ignored = ("_parameters", "_inputs", "_outputs", "dt")
        return (
            type(self) is type(other)
            and (self._shape, self._slices) == (other._shape, other._slices)
            and all(
                getattr(self, field.name) == getattr(other, field.name)
                for field in fields(self)
                if field.compare and field.name not in ignored
            )
        )

    def _same_as(self, other: Owner) -> bool:
        return (
            isinstance(other, Block)
            and self._has_form_of(other)
            and all(
                parameter.same_as(other._parameters[name])
                for name, parameter in self._parameters.items()
            )
        )

    def _sources(self) -> tuple[Block, ...]:
        return (self,)

    def _replaced(self, blocks: Replacements) -> Self:
        other: Any = blocks.get(self._key)
        if isinstance(other, Leaf) and not isinstance(other, Owner):  # a fixed system replaces it
            return other  # type: ignore[return-value]
        return self if other is None else replace(self, _parameters=other._parameters)

    def _parameter_table(self) -> dict[str, tuple[Owner, str]]:
        return {local: (self, local) for local in self._parameters if not self._is_uncertain}

    def _edited(self, edit: Edit, given: Mapping[str, Any] | None, named: dict[str, Any]) -> Self:
        edited = super()._edited(edit, given, named)
        if self._identity is None:
            return edited
        # Variants of one unnamed block are blocks of their own, free to meet in a diagram.
        return replace(edited, _identity=(self._identity[0], *_new_identity()[1:]))

    def _in_timebase(self, dt: Timebase) -> Self:
        """Return the block with the bounds that a problem's timebase adds."""
        return self

    def _fit(self, system: Realization) -> Values | None:
        """Return values at which the block is `system`, whatever is fixed or bounded."""
        return None

    def _fit_init(self, system: Realization) -> Values | None:
        """Like `_fit`, for a system that the user chose, which is worth more effort."""
        return self._fit(system)

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        """Return random values, with a response of about `gain` and stable poles in `band`."""
        return self._scatter(rng)

    def _scatter(self, rng: np.random.Generator) -> Values:
        return {name: parameter.scattered(rng) for name, parameter in self._parameters.items()}

    def _started_from(self, init: Any) -> Self:
        """Return the block at the values that make it the system `init`."""
        if init is None:
            return self
        system = realization_at_values(init, "init")
        is_vector = system.D.shape == self._shape[::-1] and 1 in self._shape
        is_flat = not holds(init, SYSTEMS | Realization) and np.ndim(init) < 2
        if is_flat and (system.D.size == 1 or is_vector):
            system = Realization.static(np.resize(system.D, self._shape))
        if system.D.shape != self._shape:
            raise ValueError(
                f"init has {system.noutputs} outputs and {system.ninputs} inputs, but the block "
                f"has {self.noutputs} and {self.ninputs}"
            )
        dt = common_timebase(self.dt, system.dt) if system.nstates else self.dt
        values = self._fit_init(replace(system, dt=dt))
        if values is None:
            raise ValueError(
                f"init (of order {system.nstates}) cannot be written as a {self._summary()}. "
                'Use tunable_ss of its order with form="full", or set values with with_values.'
            )
        return replace(self._with_vector(self._flatten(values)), dt=dt)


AnyBlock = TypeVar("AnyBlock", bound=Block)


def block_fields(
    kind: str, shape: tuple[int, int], name: Any, inputs: Any, outputs: Any, dt: Any
) -> dict[str, Any]:
    """Check the keywords that every factory takes. An unnamed block is called by its `kind`."""
    return {
        "name": kind if name is None else as_name(name),
        "_identity": _new_identity() if name is None else None,
        "_outputs": signal_labels(outputs, shape[0], "outputs"),
        "_inputs": signal_labels(inputs, shape[1], "inputs"),
        "dt": as_timebase(dt),
    }


def _new_identity() -> tuple[int, int, str]:
    number = next(_serial_numbers)
    return number, number, uuid.uuid4().hex
