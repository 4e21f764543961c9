"""What owns parameters, how owners are told apart, and what results call them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from ..._typing import Array
from ._parameter import Parameter

Values = dict[str, Array]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Owner(ABC):
    """A named set of parameters: all that a tunable needs to know of the blocks inside it."""

    _is_opaque: ClassVar[bool] = False
    """True where the parameters go to a user's function, which may not be probed at will."""
    _is_uncertain: ClassVar[bool] = False
    """True where the value is not tuned, but may be any of a set."""

    name: str
    _parameters: Mapping[str, Parameter]
    _identity: tuple[int, int, str] | None = None
    """Tells unnamed blocks apart, and orders them by their creation."""

    @property
    def _is_named(self) -> bool:
        return self._identity is None

    @property
    def _key(self) -> Hashable:
        """Blocks with one key are one set of unknowns."""
        return self._identity or self.name

    @property
    def _rank(self) -> tuple[Any, ...]:
        return self._identity or (-1, self.name)

    @cached_property
    def _slices(self) -> dict[str, slice]:
        ends = np.cumsum([0, *(p.value.size for p in self._parameters.values())]).tolist()
        return dict(zip(self._parameters, map(slice, ends, ends[1:]), strict=True))

    @cached_property
    def _vector(self) -> Array:
        return self._flat("value")

    @cached_property
    def _free(self) -> Array:
        return self._flat("free")

    @property
    def _is_all_free(self) -> bool:
        return bool((self._free | self._flat("structural")).all())

    def _flat(self, attribute: str) -> Array:
        """Return an attribute of all the parameters, in one vector."""
        return np.concatenate([np.ravel(getattr(p, attribute)) for p in self._parameters.values()])

    def _flatten(self, values: Values) -> Array:
        return np.concatenate([np.ravel(values[name]) for name in self._parameters])

    def _with_vector(self, vector: Array) -> Self:
        slices = self._slices
        parameters = {
            name: replace(p, value=vector[slices[name]].reshape(p.value.shape), is_blank=False)
            for name, p in self._parameters.items()
        }
        return replace(self, _parameters=parameters)

    def _generic_vector(self, rng: np.random.Generator) -> Array:
        vector = self._vector
        moved = vector + np.where(vector, vector, 1) * rng.uniform(0.1, 0.5, len(vector))
        if self._is_opaque:
            moved = np.clip(moved, self._flat("lower"), self._flat("upper"))
        return np.where(self._flat("structural"), vector, moved)

    def _full_name(self, name: str, local: str) -> str:
        return f"{name}.{local}"

    def _describe_set(self) -> str:
        """Say which values an uncertain owner may take."""
        raise NotImplementedError

    @abstractmethod
    def _same_as(self, other: Owner) -> bool:
        """Tell whether two owners of one key may stand for each other."""


AnyOwner = TypeVar("AnyOwner", bound=Owner)


def distinct_blocks(blocks: Iterable[AnyOwner]) -> tuple[AnyOwner, ...]:
    """Return each block once, in an order that does not depend on how they were connected."""
    found: dict[Hashable, AnyOwner] = {}
    for block in blocks:
        known = found.setdefault(block._key, block)
        if known is not block and not known._same_as(block):
            kind = "values" if known._is_uncertain or block._is_uncertain else "tunables"
            raise ValueError(
                f"two different {kind} are named {block.name!r}. Give each its own name or, to "
                "share the unknowns, use one object in both places."
            )
    return tuple(sorted(found.values(), key=lambda block: block._rank))


def name_blocks(blocks: Sequence[AnyOwner]) -> dict[str, AnyOwner]:
    """Name distinct blocks. Unnamed ones take their kind, numbered where there are several."""
    counts = Counter(block.name for block in blocks)
    taken = {block.name for block in blocks if block._is_named}
    named = {}
    for block in blocks:
        name = block.name
        if not block._is_named and counts[name] > 1:
            candidates = (f"{block.name}_{number}" for number in range(1, len(blocks) + 1))
            name = next(candidate for candidate in candidates if candidate not in taken)
            taken.add(name)
        named[name] = block
    return named


def name_parameters(blocks: Sequence[AnyOwner]) -> dict[str, tuple[AnyOwner, str]]:
    """Map "block.parameter", or the own name of a `param`, to the block and its local name."""
    table = {}
    for name, block in name_blocks([b for b in blocks if not b._is_uncertain]).items():
        for local in block._parameters:
            full = block._full_name(name, local)
            if full in table:
                raise ValueError(f"two different parameters are named {full!r}; rename one")
            table[full] = block, local
    return table
