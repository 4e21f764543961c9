"""Leaves that are computed from other tunables, where a linear-fractional form will not do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._typing import Array
from ._base import Replacements, Tunable
from ._block import Block
from ._diagram import Leaf
from ._point import Point


@dataclass(frozen=True, eq=False)
class Term:
    """An analytic function of batches. A tunable operand stands for its packed matrix."""

    function: Callable[..., Array]
    operands: tuple[Term | Tunable | Array, ...]

    def evaluate(self, point: Point) -> Array:
        if id(self) not in point.cache:
            point.cache[id(self)] = self.function(*(_batch(part, point) for part in self.operands))
        return point.cache[id(self)]

    def sources(self) -> tuple[Block, ...]:
        found: list[Block] = []
        for part in self.operands:
            if not isinstance(part, np.ndarray):
                found += part.sources() if isinstance(part, Term) else part._blocks
        return tuple(dict.fromkeys(found))

    def replaced(self, blocks: Replacements) -> Term:
        return Term(self.function, tuple(_replaced(part, blocks) for part in self.operands))


def _batch(operand: Term | Tunable | Array, point: Point) -> Array:
    if isinstance(operand, Term):
        return operand.evaluate(point)
    return operand._packed(point) if isinstance(operand, Tunable) else point.repeat(operand)


def _replaced(operand: Term | Tunable | Array, blocks: Replacements) -> Term | Tunable | Array:
    if not isinstance(operand, Tunable):
        return operand.replaced(blocks) if isinstance(operand, Term) else operand
    new = operand._replaced(blocks)
    if new._diagram()._nstates != operand._diagram()._nstates:
        raise ValueError(
            "this changes the order of a block that is inverted or multiplied by s. Change the "
            "block first, and then build the expression."
        )
    return new


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Formula(Leaf):
    """A leaf whose packed matrix is a `Term`."""

    _term: Term
    _order: int

    @property
    def order(self) -> int:
        return self._order

    def _sources(self) -> tuple[Block, ...]:
        return self._term.sources()

    def _replaced(self, blocks: Replacements) -> Self:
        return replace(self, _term=self._term.replaced(blocks))

    def _packed(self, point: Point) -> Array:
        return self._term.evaluate(point)
