"""Leaves that are computed from other tunables, where a linear-fractional form will not do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._storage import stored
from ..._typing import Array, Timebase
from .._diagram import Leaf, as_diagram
from .._names import numbered
from .._tunable import Node, Replacements, Tunable
from ..parameters._batches import (
    companion_form,
    inverse_systems,
    polynomial_product,
    polynomial_sum,
    transfer_coefficients,
)
from ..parameters._point import Point

# Stored terms name these, so a name keeps its meaning for good.
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "sum": polynomial_sum,
    "product": np.multiply,
    "convolution": polynomial_product,
    "power": lambda exponent, numerator, denominator: (numerator / denominator) ** exponent,
    "pick": lambda index, batch: batch[index],
    "inverse": inverse_systems,
    "companion form": companion_form,
    "coefficients": transfer_coefficients,
}


@stored("term")
@dataclass(frozen=True, eq=False)
class Term(Node):
    """An analytic function of batches. A tunable operand stands for its packed matrix."""

    _children = ("operands",)

    operation: str
    operands: tuple[Term | Tunable | Array, ...]
    settings: tuple[Any, ...] = ()
    """The operation's first arguments, which are no batches."""

    def evaluate(self, point: Point) -> Array:
        if id(self) not in point.cache:
            batches = (_batch(part, point) for part in self.operands)
            point.cache[id(self)] = _OPERATIONS[self.operation](*self.settings, *batches)
        return point.cache[id(self)]

    def _replaced(self, blocks: Replacements) -> Self:
        return replace(self, operands=tuple(_replaced(part, blocks) for part in self.operands))


def _batch(operand: Term | Tunable | Array, point: Point) -> Array:
    if isinstance(operand, Term):
        return operand.evaluate(point)
    return operand._packed(point) if isinstance(operand, Tunable) else point.repeat(operand)


def _replaced(operand: Term | Tunable | Array, blocks: Replacements) -> Term | Tunable | Array:
    if isinstance(operand, np.ndarray):
        return operand
    new: Any = operand._replaced(blocks)
    if isinstance(operand, Tunable) and as_diagram(new)._nstates != as_diagram(operand)._nstates:
        raise ValueError(
            "this changes the order of a block that is inverted or multiplied by s. Change the "
            "block first, and then build the expression."
        )
    return new


@stored("formula")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Formula(Leaf):
    """A leaf whose packed matrix is a `Term`."""

    _children = ("_term",)

    _term: Term
    _order: int

    @classmethod
    def of(
        cls, term: Term, shape: tuple[int, int] = (1, 1), order: int = 0, dt: Timebase = None
    ) -> Formula:
        inputs, outputs = numbered("u", shape[1]), numbered("y", shape[0])
        return cls(dt=dt, _inputs=inputs, _outputs=outputs, _term=term, _order=order)

    @property
    def order(self) -> int:
        return self._order

    def _packed(self, point: Point) -> Array:
        return self._term.evaluate(point)
