"""The operators, on any mix of tunables, systems, matrices and numbers.

Proper operands are wired, which keeps every state and block as it is. Scalar parameters and
improper operands are combined as fractions instead, so that an expression has its natural order.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from ..._typing import Array, Timebase
from ...systems._convert import as_real_array, unboxed
from ...systems._realization import Realization, common_timebase
from .. import _wiring
from .._conversion import as_stated, as_tunable
from .._diagram import Diagram, as_diagram
from .._names import numbered, signal_indices
from .._operand import Operand, operators_of
from .._param import Param
from .._tunable import Tunable
from ..nonlinear._elements import ScheduledGain, Source, elements_of
from ..parameters._batches import inverse_systems
from ..parameters._point import Point
from ..sparse._systems import WideSystem
from ._copies import product_of
from ._delayed import is_model
from ._formula import Formula, Term
from ._fraction import Fraction
from ._polynomial import ONE, Polynomial, at_generic_point, check_causal, fixed_factor, picked
from ._removable import as_removable, cancels_by_delays, without_removable_poles


def as_operand(system: Any, name: str = "an operand") -> Tunable:
    """Like `as_tunable`, but let an improper SISO transfer function through, as a fraction."""
    system = as_stated(system)
    if isinstance(system, WideSystem):  # before dense matrices of its width are made
        system._refuse()
    if isinstance(system, ct.TransferFunction) and system.issiso():
        numerator, denominator = (
            Polynomial.constant(as_real_array(array[0, 0], name))
            for array in (system.num_array, system.den_array)
        )
        if numerator.degree > denominator.degree:
            return Fraction.of(numerator, denominator, system.dt)
    return as_tunable(system, name)


def add(left: Any, right: Any) -> Tunable:
    first, second = as_operand(left), as_operand(right)
    pair = as_fraction(first), as_fraction(second)
    if is_improper(first) or is_improper(second) or all(f._is_static_scalar for f in pair):
        a, b = (fraction._expanded() for fraction in pair)
        numerator = a._numerator * b._denominator + b._numerator * a._denominator
        total: Tunable = Fraction.of(numerator, a._denominator * b._denominator, _timebase(a, b))
    else:
        total = _wiring.total(first, second)
    return _with_labels(total, (first, second), (first, second))


def subtract(left: Any, right: Any) -> Tunable:
    return add(left, multiply(-1, right))


def multiply(left: Any, right: Any) -> Tunable:
    first, second = as_operand(left), as_operand(right)
    a, b = as_fraction(first), as_fraction(second)
    scales_a_ratio = a._factor is b._factor is None and (a._is_static_scalar or b._is_static_scalar)
    if (is_improper(a) or is_improper(b)) and elements_of(second):
        # A fraction's ratio acts before its factor, and here the order matters.
        result: Tunable = _wiring.product(first, second)
    elif is_improper(a) or is_improper(b) or scales_a_ratio:
        a, b = _expanded_beside(b, a), _expanded_beside(a, b)
        factors = [f._factor for f in (a, b) if f._factor is not None]
        result = Fraction.of(
            a._numerator * b._numerator,
            a._denominator * b._denominator,
            _timebase(a, b),
            functools.reduce(_wiring.product, factors) if factors else None,
        )
    else:
        result = product_of(first, second)
    # A mere number changes the size of a signal, not what it is.
    return _with_labels(
        result,
        (first if np.isscalar(right) else second,),
        (second if np.isscalar(left) else first,),
    )


def _expanded_beside(other: Fraction, own: Fraction) -> Fraction:
    """Return `own` as polynomials, if `other` is like ``s * delay``: improper, and not rational.

    Wired in series with the delay, the poles of `own` could no longer make the product proper.
    """
    if is_improper(other) and other._factor_needs_frequencies:
        with contextlib.suppress(ValueError):
            return own._expanded()
    return own


def divide(left: Any, right: Any) -> Tunable:
    if np.isscalar(right) and not isinstance(right, str) and right != 0:
        return multiply(left, 1 / as_real_array(right, "the divisor").item())
    reciprocal = inverse(right)
    top = as_operand(left)
    if _is_scheduled_gain(top) and reciprocal._shape == (1, 1) and not is_improper(reciprocal):
        # In ki / s the gain stands before the integrator, so that its changes cause no jolt.
        return _with_labels(multiply(reciprocal, top), (top,), (top,))
    return _removable_quotient(top, reciprocal) or multiply(left, reciprocal)


def _is_scheduled_gain(system: Tunable) -> bool:
    elements = elements_of(system)
    is_scheduled = all(isinstance(element, ScheduledGain | Source) for element in elements)
    return bool(elements) and is_scheduled and _is_static(system)


def _removable_quotient(left: Tunable, reciprocal: Tunable) -> Tunable | None:
    """Return a quotient such as ``(1 - delay) / s`` without the poles that its delays cancel."""
    top, bottom = as_fraction(left), as_fraction(reciprocal)
    if bottom._factor is not None or _timebase(left, reciprocal):
        return None
    if top._has_delays:
        whole = multiply(left, reciprocal)
        leaf = None if is_improper(whole) else as_removable(as_diagram(whole))
        return leaf if leaf and cancels_by_delays(as_diagram(whole)) else None
    if top._factor is None or not top._factor_needs_frequencies:
        return None
    fixed, varying = fixed_factor(bottom._denominator)
    if (found := without_removable_poles(as_diagram(top._factor), fixed)) is None:
        return None
    denominator = top._denominator * varying * Polynomial.constant(found[1])
    rest = Fraction.of(top._numerator * bottom._numerator, denominator, 0)
    return _with_labels(multiply(found[0], rest), (), (left,))


def inverse(operand: Any) -> Tunable:
    system = as_operand(operand)
    if system.ninputs != system.noutputs:
        raise ValueError(
            f"only a square system has an inverse; this one has {_wiring.describe_size(system)}"
        )
    fraction = as_fraction(system)
    if isinstance(system, Fraction) or fraction._factor is None:
        flipped = Fraction.of(fraction._denominator, fraction._numerator, fraction.dt)
        check_causal(flipped._numerator, flipped._denominator)
        return flipped if fraction._factor is None else multiply(inverse(fraction._factor), flipped)

    size = system.ninputs
    whole = as_diagram(system)._with_cancelled()
    for diagram in (whole, whole._without_taps()):
        if _is_invertible(diagram._plant.D[:size, :size]):
            return swapped(diagram, size)
    if elements := elements_of(diagram):
        raise ValueError(
            f"cannot divide by {elements[0]._summary()}. Close loops with cn.feedback, and "
            "schedule a gain's reciprocal: ki in place of 1 / ti."
        )
    if diagram._needs_frequencies:
        if size == 1 and is_model(diagram):
            return inverse(fraction._expanded())
        raise ValueError(
            "the inverse of frequency data, a delay or an analytic plant is not known to be "
            "causal. Close loops with cn.feedback, or invert a sum such as 1 + L."
        )
    # The direct term that makes it invertible is itself tunable.
    packed = picked(diagram)
    if _is_invertible(at_generic_point(packed, system.dt)[:size, :size]):
        term = Term("inverse", (packed,), (size,))
        return Formula.of(term, system._shape, diagram._nstates, system.dt)
    if size > 1:
        raise ValueError(
            "the system has no proper inverse, since its direct term D is singular. Close loops "
            "with cn.feedback."
        )
    return inverse(fraction._expanded())


def power(base: Any, exponent: Any) -> Tunable:
    base, exponent = as_operand(base), unboxed(exponent)
    if not isinstance(exponent, int | float | np.integer | np.floating):
        raise TypeError(f"an exponent must be a real number, not {type(exponent).__name__}")
    if not float(exponent).is_integer():
        fraction = as_fraction(base)
        if base._shape == (1, 1) and _is_static(base):
            fraction = fraction._expanded()
        if not (fraction._is_static_scalar and np.isfinite(exponent)):
            raise ValueError(f"the power {exponent} is defined only for scalar parameters")
        ratio = fraction._numerator.coefficients, fraction._denominator.coefficients
        term = Term("power", ratio, (float(exponent),))
        return Fraction.of(Polynomial(term, 0), ONE, base.dt)
    if base.ninputs != base.noutputs:
        raise ValueError(
            f"only a square system has powers; this one has {_wiring.describe_size(base)}"
        )
    if exponent == 0:
        return Diagram._fixed(Realization.static(np.eye(base.ninputs), base.dt))
    factor = inverse(base) if exponent < 0 else base
    return functools.reduce(multiply, [factor] * abs(int(exponent)))


def select(system: Any, key: Any) -> Tunable:
    """Return ``system[outputs, inputs]``. One index will do for a row or a column."""
    system = as_operand(system)
    if not isinstance(key, tuple) and 1 in system._shape:
        key = (0, key) if system.noutputs == 1 else (key, 0)
    if not isinstance(key, tuple) or len(key) != 2:
        raise IndexError("index a system as [outputs, inputs], by positions, slices or names")
    rows = signal_indices(system._outputs, key[0], "output")
    columns = signal_indices(system._inputs, key[1], "input")
    if not rows or not columns:
        raise IndexError(f"the index {key} selects no signal")
    if isinstance(system, Param) and len(rows) == len(columns) == 1:
        entry = picked(system, rows[0], slice(columns[0], columns[0] + 1))
        return Fraction.of(Polynomial(entry, 0), ONE, system.dt)
    return _wiring.channels(system, rows, columns)


OPERATORS: dict[str, Callable[..., Tunable]] = {
    function.__name__: function for function in (add, subtract, multiply, divide, power, select)
}


@operators_of(Operand)
def _operate(operation: str, *operands: Any) -> Any:
    return OPERATORS[operation](*operands)


def feedback(forward: Any, backward: Any, sign: float) -> Tunable:
    first, second = as_operand(forward, "sys1"), as_operand(backward, "sys2")
    if not (is_improper(first) or is_improper(second)) or all(map(is_realizable, (first, second))):
        return _wiring.loop(first, second, sign)
    a, b = as_fraction(first)._expanded(), as_fraction(second)._expanded()
    gain = Polynomial.constant([-sign]) * a._numerator * b._numerator
    closed = a._denominator * b._denominator + gain
    return Fraction.of(a._numerator * b._denominator, closed, _timebase(a, b))


def is_improper(system: Tunable) -> bool:
    return isinstance(system, Fraction) and system._excess > 0


def as_fraction(system: Tunable) -> Fraction:
    """Write a system as a fraction: a scalar as its numerator, and all else as its factor."""
    if isinstance(system, Fraction):
        return system
    if system._shape == (1, 1):
        if isinstance(system, Param):
            return Fraction.of(Polynomial(picked(system, 0), 0), ONE, system.dt)
        if isinstance(system, Diagram) and not system._leaves and not system._plant.nstates:
            return Fraction.of(Polynomial.constant(system._plant.D[0]), ONE, system.dt)
    return Fraction.of(ONE, ONE, system.dt, system)


def as_transfer_function(system: Tunable) -> ct.TransferFunction | None:
    """Return an improper system at its present values; None if it is no ratio of polynomials."""
    fraction = as_fraction(system)
    if fraction._shape != (1, 1) or fraction._has_delays or fraction._factor_needs_frequencies:
        return None
    fraction = fraction._expanded()
    num, den = (
        picked(part.coefficients).evaluate(Point.current(fraction._blocks, system.dt))[0]
        for part in (fraction._numerator, fraction._denominator)
    )
    return ct.tf(num, den, system.dt or 0)


def _is_static(system: Tunable) -> bool:
    if is_improper(system):
        return False
    return not (as_diagram(system)._needs_frequencies or as_diagram(system)._nstates)


def is_realizable(system: Tunable) -> bool:
    return not is_improper(system) or as_fraction(system)._expanded()._excess <= 0


def _timebase(*systems: Tunable) -> Timebase:
    return common_timebase(*(system.dt for system in systems))


def _with_labels(
    result: Tunable, for_inputs: tuple[Tunable, ...], for_outputs: tuple[Tunable, ...]
) -> Tunable:
    """Give a result the signal names of the first operands that fit and have any."""

    def choose(own: tuple[str, ...], offers: list[tuple[str, ...]], base: str) -> tuple[str, ...]:
        default = numbered(base, len(own))
        return next((o for o in offers if len(o) == len(own) and o != default), default)

    return replace(
        result,
        name=Tunable.name,
        _inputs=choose(result._inputs, [system._inputs for system in for_inputs], "u"),
        _outputs=choose(result._outputs, [system._outputs for system in for_outputs], "y"),
    )


def _is_invertible(matrix: Array) -> bool:
    if not (np.isfinite(matrix).all() and matrix.any(axis=0).all() and matrix.any(axis=1).all()):
        return False
    matrix = matrix / abs(matrix).max(axis=0)
    return bool(np.linalg.cond(matrix / abs(matrix).max(axis=1, keepdims=True)) < 1e12)


def swapped(diagram: Diagram, size: int) -> Diagram:
    """Exchange the roles of the first `size` inputs and outputs."""
    plant = diagram._plant
    packed = inverse_systems(size, plant.packed()[None])[0]
    return Diagram._fixed(Realization.unpack(packed, plant.nstates, plant.dt), diagram._leaves)
