"""Polynomials in s or z with tunable coefficients, and sums of them with delays."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._storage import stored
from ..._typing import Array, Timebase
from .._tunable import Node, Tunable
from ..parameters._point import Point
from ._formula import Term


@stored("polynomial")
@dataclass(frozen=True, eq=False)
class Polynomial(Node):
    """Coefficients in falling powers: a term of shape (batch, degree + 1), or constants."""

    _children = ("coefficients",)

    coefficients: Term | Array
    degree: int

    @classmethod
    def constant(cls, coefficients: Sequence[float] | Array) -> Polynomial:
        array = np.trim_zeros(np.array(coefficients, dtype=float), "f")
        return cls(array if array.size else np.zeros(1), max(array.size - 1, 0))

    @property
    def is_one(self) -> bool:
        return isinstance(self.coefficients, np.ndarray) and self.coefficients.tolist() == [1]

    @property
    def is_zero(self) -> bool:
        return isinstance(self.coefficients, np.ndarray) and not self.coefficients.any()

    @property
    def terms(self) -> tuple[tuple[float, Polynomial], ...]:
        return ((0.0, self),)

    def __add__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            return NotImplemented
        return simplified(Term("sum", (self.coefficients, other.coefficients)))

    def __mul__(self, other: Any) -> Polynomial:
        if not isinstance(other, Polynomial):
            return NotImplemented
        if self.is_one or other.is_one:
            return other if self.is_one else self
        operation = "convolution" if self.degree and other.degree else "product"
        return simplified(Term(operation, (self.coefficients, other.coefficients)))


ZERO, ONE = Polynomial.constant([0]), Polynomial.constant([1])


@stored("quasi-polynomial")
@dataclass(frozen=True, eq=False)
class QuasiPolynomial(Node):
    """The sum of ``polynomial * exp(-time * s)`` over pairs in the order of rising times."""

    _children = ("terms",)

    terms: tuple[tuple[float, Polynomial], ...]

    @classmethod
    def of(cls, terms: Iterable[tuple[float, Polynomial]]) -> AnyPolynomial:
        """Collect equal times. With no delay left, return a `Polynomial`."""
        sums: dict[float, Polynomial] = {}
        for time, part in terms:
            time = next((known for known in sums if math.isclose(known, time, rel_tol=1e-14)), time)
            sums[time] = sums[time] + part if time in sums else part
        kept = tuple((time, sums[time]) for time in sorted(sums) if not sums[time].is_zero)
        if any(time for time, _ in kept):
            return cls(kept)
        return kept[0][1] if kept else ZERO

    is_zero = False

    @property
    def degree(self) -> int:
        return max(part.degree for _, part in self.terms)

    @property
    def coefficients(self) -> Array:
        raise ValueError(
            "the expression is improper and has delays, so it is no transfer function of "
            "python-control. Add fast poles, such as 1 / (s / 1000 + 1), until it is proper."
        )

    def __add__(self, other: AnyPolynomial) -> AnyPolynomial:
        return self.of(self.terms + other.terms)

    def __mul__(self, other: AnyPolynomial) -> AnyPolynomial:
        return self.of((t + h, a * b) for t, a in self.terms for h, b in other.terms)

    __radd__, __rmul__ = __add__, __mul__


AnyPolynomial = Polynomial | QuasiPolynomial


def check_causal(numerator: AnyPolynomial, denominator: AnyPolynomial) -> None:
    """Refuse a ratio whose output would depend on the future."""
    first, leading = denominator.terms[0]
    if leading.degree < denominator.degree:
        raise ValueError(
            f"the denominator is of advanced type: a delay multiplies s**{denominator.degree}, and "
            f"the least delayed term has only degree {leading.degree}. Such a system has poles "
            "arbitrarily far to the right. Give the undelayed term the highest degree."
        )
    if not numerator.is_zero and (lead := first - numerator.terms[0][0]) > 1e-14 * first:
        raise ValueError(
            f"the inverse of a delay is not causal: the ratio looks {lead:g} ahead in time. Close "
            "loops with cn.feedback, or invert a sum such as 1 + L."
        )


def fixed_factor(polynomial: AnyPolynomial) -> tuple[Array, AnyPolynomial]:
    """Split off a factor without parameters or delays: the whole if it can, else a power of s."""
    if isinstance(polynomial, Polynomial) and isinstance(polynomial.coefficients, np.ndarray):
        return polynomial.coefficients, ONE
    terms = polynomial.terms
    values = (at_generic_point(picked(part.coefficients)) for _, part in terms)
    power = min(len(own) - len(np.trim_zeros(own, "b")) for own in values)
    kept = slice(-power or None)
    rest = ((time, simplified(picked(part.coefficients, kept))) for time, part in terms)
    return np.eye(power + 1)[0], QuasiPolynomial.of(rest)


def difference(first: Polynomial, second: Polynomial) -> Polynomial:
    """Subtract, with exact zeros where only rounding errors are left."""
    minus = (Polynomial.constant([-1]) * second).coefficients
    term = Term("sum", (first.coefficients, minus))
    sizes = (abs(at_generic_point(picked(part))) for part in term.operands)
    is_left = abs(at_generic_point(term)) > 1e-12 * functools.reduce(np.polyadd, sizes)
    return simplified(term if is_left.all() else Term("product", (term, 1.0 * is_left)))


def picked(operand: Term | Tunable | Array, *index: int | slice) -> Term:
    """Return the term that indexes each member of the operand's batch."""
    return Term("pick", (operand,), ((slice(None), *index),))


def at_generic_point(term: Term, dt: Timebase = None) -> Array:
    """Return a term's value at random parameters, where only its structural zeros are zero."""
    with np.errstate(all="ignore"):
        return term.evaluate(Point.generic(term._blocks, dt))[0]


def simplified(term: Term) -> Polynomial:
    """Return the polynomial without leading zeros, and as constants if it has no parameter."""
    values = at_generic_point(term)
    if not values.any() or not term._blocks:
        return Polynomial.constant(values)
    zeros = int(np.flatnonzero(values)[0])
    return Polynomial(picked(term, slice(zeros, None)) if zeros else term, len(values) - zeros - 1)
