"""Ratios of polynomials in s or z with tunable coefficients and delays, which may be improper.

Arithmetic on state-space models cannot pass through ``s + a``. A fraction can, and is realized
only when it is connected to something, with as many states as its denominator's degree.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from ..._storage import stored
from ..._typing import Array, Timebase
from ...delays._system import reachable
from ...frequency._leaves import Delay
from ...systems._realization import Realization, common_timebase
from .._block import Block
from .._conversion import block_matrix
from .._diagram import Diagram, as_diagram, plain_system
from .._names import numbered
from .._tunable import Tunable
from .._wiring import describe_size, lft, loop, product
from ..nonlinear._elements import elements_of
from ..parameters._batches import relative_degree
from ..parameters._point import Point
from ._delayed import is_model, opened_at_delays
from ._formula import Formula, Term
from ._polynomial import (
    ONE,
    ZERO,
    AnyPolynomial,
    Polynomial,
    QuasiPolynomial,
    at_generic_point,
    check_causal,
    difference,
    picked,
    simplified,
)
from ._removable import as_removable, removable_poles

_MAX_EXPANDED_ORDER = 12  # beyond this, polynomial coefficients lose the poles' digits
_MAX_EXPANDED_DELAYS = 6  # each doubles the work


@stored("fraction")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fraction(Tunable):
    """``factor * numerator / denominator``, where the factor is any proper system, or None."""

    _children = "_numerator", "_denominator", "_factor"

    _numerator: AnyPolynomial
    _denominator: AnyPolynomial
    _factor: Tunable | None = None

    @classmethod
    def of(
        cls,
        numerator: AnyPolynomial,
        denominator: AnyPolynomial = ONE,
        dt: Timebase = None,
        factor: Tunable | None = None,
    ) -> Fraction:
        if denominator.is_zero:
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
        """How many more zeros than poles the ratio has."""
        return self._numerator.degree - self._denominator.degree

    @property
    def _is_static_scalar(self) -> bool:
        is_constant = self._numerator.degree == self._denominator.degree == 0
        return self._factor is None and is_constant and not self._has_delays

    @property
    def _has_delays(self) -> bool:
        """Whether the numerator or the denominator has delays."""
        return QuasiPolynomial in (type(self._numerator), type(self._denominator))

    @property
    def _factor_needs_frequencies(self) -> bool:
        return self._factor is not None and as_diagram(self._factor)._needs_frequencies

    @property
    def _is_plain(self) -> bool:
        is_rational = not self._has_delays and (self._factor is None or self._factor._is_plain)
        return is_rational and not self._blocks

    def __call__(self, x: Any, squeeze: bool | None = None) -> Any:
        """Return the response at complex points, as a diagram does."""
        return as_diagram(self)(x, squeeze)

    def _summary(self) -> str:
        return "system with delays" if self._has_delays and not self._blocks else super()._summary()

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
        realize = _observer_form if fraction._has_delays else _companion_form
        ratio = realize(numerator, denominator, self.dt)
        if fraction is not self and self._factor and len(removable_poles(self._factor)):
            if (whole := as_removable(ratio)) is None:
                raise ValueError(
                    "an improper expression is combined with a term such as (1 - delay) / s and "
                    "with tunable or unstable parts. Make it proper first, in parentheses."
                )
            return whole
        return ratio if fraction._factor is None else product(fraction._factor, ratio)


def _companion_form(numerator: AnyPolynomial, denominator: AnyPolynomial, dt: Timebase) -> Diagram:
    term = Term("companion form", (numerator.coefficients, denominator.coefficients))
    order = denominator.degree
    if not term._blocks:
        return Diagram._fixed(Realization.unpack(at_generic_point(term), order, dt))
    return as_diagram(Formula.of(term, order=order, dt=dt))


def _observer_form(numerator: AnyPolynomial, denominator: AnyPolynomial, dt: Timebase) -> Diagram:
    """Realize a ratio with one chain of integrators, which the delayed input and output feed."""
    check_causal(numerator, denominator)
    n, (start, leading) = denominator.degree, denominator.terms[0]

    def scalar(top: Polynomial, bottom: Polynomial = ONE) -> Diagram:
        return _companion_form(top, bottom, None)

    def coefficient(part: Polynomial, power: int) -> Polynomial:
        if (k := part.degree - power) < 0:
            return ZERO
        return simplified(picked(part.coefficients, slice(k, k + 1)))

    def feeding(terms: Sequence[tuple[float, Polynomial]]) -> Diagram:
        """Return the column of what each power of s multiplies."""
        matrix = [[scalar(coefficient(part, n - k)) for _, part in terms] for k in range(n + 1)]
        lines = [[Diagram._around(Delay(t - start)) if t > start else 1] for t, _ in terms]
        return product(block_matrix(matrix, "the ratio"), block_matrix(lines, "the ratio"))

    A, B = np.eye(n, k=1), np.eye(n, n + 1, 1)
    chain = Diagram._fixed(Realization(A, B, np.eye(1, n), np.eye(1, n + 1), dt))
    rest = simplified(picked(leading.coefficients, slice(1, None))) if n else ZERO
    forward = product(scalar(ONE, coefficient(leading, n)), chain)
    closed = loop(forward, feeding([(start, rest), *denominator.terms[1:]]), -1)
    return product(closed, feeding(numerator.terms))


def _polynomials_of(system: Tunable, dt: Timebase) -> tuple[AnyPolynomial, AnyPolynomial]:
    """Return the numerator and denominator of a proper SISO system."""
    if elements_of(system):
        raise _not_expanded("is not linear")
    if not is_model(system):
        raise _not_expanded("has no state-space model")
    if system._shape != (1, 1):
        raise _not_expanded(f"has {describe_size(system)}")
    rational, times = opened_at_delays(system, "")
    if rational._nstates > _MAX_EXPANDED_ORDER:
        raise _not_expanded(f"has more than {_MAX_EXPANDED_ORDER} states")
    if not (count := len(times)):
        return _rational_polynomials(system if isinstance(system, Block) else rational, dt)
    if count > _MAX_EXPANDED_DELAYS:
        raise _not_expanded(f"has more than {_MAX_EXPANDED_DELAYS} delays")
    if reachable(at_generic_point(picked(rational), dt)[1 : count + 1, 1 : count + 1]).trace():
        raise _not_expanded("has a delay in an algebraic loop")
    # Both polynomials are affine in each delay's exp(-time * s), so the values 0 and 1 fix them.
    corners = list(itertools.product((0, 1), repeat=count))
    pairs = [_rational_polynomials(lft(rational, np.diag(corner)), dt) for corner in corners]
    both = []
    for values in zip(*pairs, strict=True):
        parts = dict(zip(corners, values, strict=True))
        for k, corner in itertools.product(range(count), corners):
            if corner[k]:
                parts[corner] = difference(parts[corner], parts[(*corner[:k], 0, *corner[k + 1 :])])
        both.append(QuasiPolynomial.of((float(times @ c), part) for c, part in parts.items()))
    return both[0], both[1]


def _not_expanded(obstacle: str) -> ValueError:
    return ValueError(
        f"an improper expression is combined with a system that {obstacle}. Make it proper "
        "first, in parentheses: G * (s / (tf * s + 1)), not G * s * (1 / (tf * s + 1))."
    )


def _rational_polynomials(system: Tunable, dt: Timebase) -> tuple[Polynomial, Polynomial]:
    order, packed = as_diagram(system)._nstates, picked(system)
    if order == 0:
        return simplified(picked(packed, 0)), ONE

    missing = relative_degree(at_generic_point(packed, dt))
    both = Term("coefficients", (packed,))
    denominator = simplified(picked(both, 1))
    if missing is None:
        return ZERO, denominator
    numerator = picked(both, 0, slice(missing, None))
    if not numerator._blocks:
        return Polynomial.constant(at_generic_point(numerator)), denominator
    return Polynomial(numerator, order - missing), denominator
