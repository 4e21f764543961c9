"""Ratios of polynomials in s or z with tunable coefficients, which may be improper.

Arithmetic on state-space models cannot pass through ``s + a``. A fraction can, and is realized
only when it is connected to something, with as many states as its denominator's degree.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import control as ct
import numpy as np

from ..._storage import stored
from ..._typing import Array, Timebase
from ...systems._realization import Realization, common_timebase
from .._block import Block
from .._diagram import Diagram, as_diagram, plain_system
from .._names import numbered
from .._tunable import Replacements, Tunable
from .._wiring import describe_size, product
from ..parameters._batches import relative_degree
from ..parameters._owner import Owner, distinct_blocks
from ..parameters._point import Point
from ._formula import Formula, Term

_MAX_EXPANDED_ORDER = 12  # beyond this, polynomial coefficients lose the poles' digits


@stored("polynomial")
@dataclass(frozen=True, eq=False)
class Polynomial:
    """Coefficients in falling powers: a term of shape (batch, degree + 1), or constants."""

    coefficients: Term | Array
    degree: int

    @classmethod
    def constant(cls, coefficients: Sequence[float] | Array) -> Polynomial:
        array = np.trim_zeros(np.array(coefficients, dtype=float), "f")
        return cls(array if array.size else np.zeros(1), max(array.size - 1, 0))

    @property
    def is_one(self) -> bool:
        return isinstance(self.coefficients, np.ndarray) and self.coefficients.tolist() == [1]

    def sources(self) -> tuple[Owner, ...]:
        return self.coefficients.sources() if isinstance(self.coefficients, Term) else ()

    def replaced(self, blocks: Replacements) -> Polynomial:
        if not isinstance(self.coefficients, Term):
            return self
        return Polynomial(self.coefficients.replaced(blocks), self.degree)

    def __add__(self, other: Polynomial) -> Polynomial:
        term = Term("sum", (self.coefficients, other.coefficients))
        return _simplified(term)

    def __mul__(self, other: Polynomial) -> Polynomial:
        if self.is_one or other.is_one:
            return other if self.is_one else self
        operation = "convolution" if self.degree and other.degree else "product"
        return _simplified(Term(operation, (self.coefficients, other.coefficients)))


ONE = Polynomial.constant([1])


def picked(operand: Term | Tunable | Array, *index: int | slice) -> Term:
    """Return the term that indexes each member of the operand's batch."""
    return Term("pick", (operand,), ((slice(None), *index),))


def at_generic_point(term: Term, dt: Timebase = None) -> Array:
    """Return a term's value where only what is always zero vanishes."""
    with np.errstate(all="ignore"):
        return term.evaluate(Point.generic(distinct_blocks(term.sources()), dt))[0]


def _simplified(term: Term) -> Polynomial:
    """Return the polynomial without leading zeros, and as constants if it has no parameter."""
    values = at_generic_point(term)
    if not values.any() or not term.sources():
        return Polynomial.constant(values)
    zeros = int(np.flatnonzero(values)[0])
    return Polynomial(picked(term, slice(zeros, None)) if zeros else term, len(values) - zeros - 1)


@stored("fraction")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fraction(Tunable):
    """``factor * numerator / denominator``, where the factor is any proper system, or None."""

    _numerator: Polynomial
    _denominator: Polynomial
    _factor: Tunable | None = None

    @classmethod
    def of(
        cls,
        numerator: Polynomial,
        denominator: Polynomial = ONE,
        dt: Timebase = None,
        factor: Tunable | None = None,
    ) -> Fraction:
        if isinstance(denominator.coefficients, np.ndarray) and not denominator.coefficients.any():
            raise ValueError("division by zero: the denominator is zero at all parameter values")
        noutputs, ninputs = (1, 1) if factor is None else factor._shape
        fraction = cls(
            dt=dt if factor is None else common_timebase(dt, factor.dt),
            _inputs=numbered("u", ninputs),
            _outputs=numbered("y", noutputs),
            _numerator=numerator,
            _denominator=denominator,
            _factor=factor,
        )
        fraction._check_names()
        return fraction

    @property
    def _excess(self) -> int:
        return self._numerator.degree - self._denominator.degree

    @property
    def _is_static_scalar(self) -> bool:
        return self._factor is None and self._numerator.degree == self._denominator.degree == 0

    @property
    def _is_plain(self) -> bool:
        return not self._blocks and (self._factor is None or self._factor._is_plain)

    def __call__(self, x: Any, squeeze: bool | None = None) -> Any:
        """Return the response at complex points, as a diagram does."""
        return as_diagram(self)(x, squeeze)

    def _sources(self) -> tuple[Owner, ...]:
        own = self._numerator.sources() + self._denominator.sources()
        return own if self._factor is None else own + self._factor._blocks

    def _replaced(self, blocks: Replacements) -> Self:
        return replace(
            self,
            _numerator=self._numerator.replaced(blocks),
            _denominator=self._denominator.replaced(blocks),
            _factor=None if self._factor is None else self._factor._replaced(blocks),
        )

    def _expanded(self) -> Fraction:
        """Return the same system with its factor multiplied into the polynomials."""
        if self._factor is None:
            return self
        numerator, denominator = _polynomials_of(self._factor, self.dt)
        return Fraction.of(self._numerator * numerator, self._denominator * denominator, self.dt)

    @property
    def value(self) -> ct.StateSpace | ct.FrequencyResponseData:
        return plain_system(self)

    def _packed(self, point: Point) -> Array:
        return self._realized._packed(point)

    @cached_property
    def _realized(self) -> Diagram:
        # A strictly proper factor can make up for an improper ratio.
        fraction = self._expanded() if self._excess > 0 else self
        numerator, denominator = fraction._numerator, fraction._denominator
        if fraction._excess > 0:
            raise ValueError(
                f"the expression is improper: its numerator has degree {numerator.degree} and its "
                f"denominator degree {denominator.degree}. Add fast poles, such as "
                "1 / (s / 1000 + 1), until it is proper."
            )
        term = Term("companion form", (numerator.coefficients, denominator.coefficients))
        order = denominator.degree
        if term.sources():
            ratio = as_diagram(
                Formula(dt=self.dt, _inputs=("u[0]",), _outputs=("y[0]",), _term=term, _order=order)
            )
        else:
            ratio = Diagram._fixed(Realization.unpack(at_generic_point(term), order, self.dt))
        return ratio if fraction._factor is None else product(fraction._factor, ratio)


@as_diagram.register
def _fraction_as_diagram(fraction: Fraction) -> Diagram:
    return replace(
        fraction._realized, name=fraction.name, _inputs=fraction._inputs, _outputs=fraction._outputs
    )


def _polynomials_of(system: Tunable, dt: Timebase) -> tuple[Polynomial, Polynomial]:
    """Return the numerator and denominator of a proper SISO system."""
    diagram = as_diagram(system)._with_cancelled()
    if system._shape != (1, 1):
        obstacle = f"has {describe_size(system)}"
    elif diagram._needs_frequencies:
        obstacle = "has no state-space model"
    elif diagram._nstates > _MAX_EXPANDED_ORDER:
        obstacle = f"has more than {_MAX_EXPANDED_ORDER} states"
    else:
        obstacle = ""
    if obstacle:
        raise ValueError(
            f"an improper expression is combined with a system that {obstacle}. Make it proper "
            "first, in parentheses: G * (s / (tf * s + 1)), not G * s * (1 / (tf * s + 1))."
        )
    order = diagram._nstates
    packed = picked(system if isinstance(system, Block) else diagram._without_taps())
    if order == 0:
        return _simplified(picked(packed, 0)), ONE

    missing = relative_degree(at_generic_point(packed, dt))
    both = Term("coefficients", (packed,))
    denominator = _simplified(picked(both, 1))
    if missing is None:
        return Polynomial.constant([0]), denominator
    numerator = picked(both, 0, slice(missing, None))
    if not numerator.sources():
        return Polynomial.constant(at_generic_point(numerator)), denominator
    return Polynomial(numerator, order - missing), denominator
