"""Rewrite a formula as a diagram in which its parameters are only wired: an exact LFT.

The algebra evaluates ``1 / (m * s**2 + k)`` by its coefficients. Here the same term is read again,
with each polynomial as a static diagram of one row. The leaves are the parameters' deviations
from the middle of their ranges, so that a division is well-posed where the model is.
"""

from __future__ import annotations

import functools
import itertools
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from ..._time_limit import check_time
from ..._typing import Array
from ...systems._realization import IllPosedLoop, Realization, dual
from .. import _wiring
from .._diagram import Diagram, Leaf, as_diagram, wire
from .._param import Param
from .._tunable import Tunable
from ..algebra._arithmetic import swapped
from ..algebra._copies import with_parts
from ..algebra._formula import Formula, Term
from ..parameters._batches import transfer_coefficients
from ._reduction import reduced
from ._values import UncertainDynamics, UncertainReal, span_of

_MAX_MONOMIALS = 4096
_NOISE = 1e-13  # of the largest coefficient that one transform gives


class NoLinearFraction(ValueError):
    """An expression is not a ratio of polynomials in its parameters. The message names it."""


def lifted(system: Tunable) -> Diagram:
    """Return the same system, with no leaves but `_deviation`s and uncertain dynamics."""
    diagram = as_diagram(system)._without_taps()
    if diagram._needs_frequencies:
        raise NoLinearFraction("frequency data, a sparse or an analytic plant")
    parts = [lifted_leaf(leaf) for leaf in diagram._modelled_leaves()]
    # Whether a factor is best applied first or last depends on what it is connected to.
    flipped = [replace(p, _plant=dual(p._plant)) if _is_scalar(p) else p for p in parts]
    best = _reduced(with_parts(diagram, parts))
    if len(best._leaves) == len(best._blocks):
        return best
    return min(best, _reduced(with_parts(diagram, flipped)), key=lambda option: len(option._leaves))


def lifted_leaf(leaf: Leaf) -> Diagram:
    """Return one leaf as `lifted` would."""
    if not leaf._blocks:
        return Diagram._fixed(as_diagram(leaf)._realization(leaf.dt))
    if isinstance(leaf, UncertainDynamics):
        return as_diagram(leaf)
    if isinstance(leaf, Param) and leaf._shape == (1, 1):
        centre, radius = _centre_and_radius(leaf)
        plant = Realization.static(np.array([[centre, radius], [1.0, 0.0]]), leaf.dt)
        return Diagram._fixed(plant, [_deviation(leaf)])
    if isinstance(leaf, Formula) and leaf._term.operation == "companion form":
        numerator, denominator = leaf._term.operands
        return _ratio(numerator, denominator, leaf)
    if isinstance(leaf, Formula) and leaf._term.operation == "inverse":
        return _swapped(_as_lft(leaf._term.operands[0]), leaf.ninputs, leaf)
    if isinstance(leaf, Formula) and not leaf.order:
        return _as_lft(leaf._term)
    kind = f"the {leaf._term.operation}" if isinstance(leaf, Formula) else f"the {leaf._summary()}"
    raise NoLinearFraction(f"{kind} with {_names(leaf)}")


def _centre_and_radius(block: Param) -> tuple[float, float]:
    if isinstance(block, UncertainReal):
        _, low, high = span_of(block)
        return (low + high) / 2, (high - low) / 2
    return block._vector.item(), abs(block._vector.item()) / 10 or 1.0


def _deviation(block: Param) -> Formula:
    """Return the leaf that runs from -1 to 1 over a parameter's range."""
    centre, radius = _centre_and_radius(block)
    shifted = Term("sum", (block, np.array([[-centre]])))
    return Formula.of(Term("product", (shifted, np.array([[1 / radius]]))))


def _as_lft(operand: Any) -> Diagram:
    """Return the diagram of a term: a row of coefficients for a polynomial, or else the system."""
    if isinstance(operand, np.ndarray):
        return _constant(operand)
    if isinstance(operand, Tunable):
        return lifted_leaf(operand) if isinstance(operand, Param) else lifted(operand)
    if operand.operation == "pick":
        inner, index = _as_lft(operand.operands[0]), operand.settings[0][1:]
        if not index:
            return inner
        if inner._plant.nstates:
            raise NoLinearFraction(f"the matrices of the system with {_names(operand)}")
        if len(index) == 1 and isinstance(index[0], slice):  # a polynomial, less leading zeros
            index = (0, *index)
        rows, columns = (*index, slice(None), slice(None))[:2]
        down, across = np.arange(inner.noutputs)[rows], np.arange(inner.ninputs)[columns]
        if (np.size(down), np.size(across)) == inner._shape:
            return inner
        return _wiring.channels(inner, np.ravel(down).tolist(), across.tolist())
    if operand.operation == "sum":
        rows = list(map(_as_lft, operand.operands))
        length = max(row.ninputs for row in rows)
        return _reduced(_wiring.total(*(_padded(row, length) for row in rows)))
    if operand.operation in ("product", "convolution"):
        return _convolved(*map(_as_lft, operand.operands))
    if operand.operation == "coefficients":
        return _coefficients(_as_lft(operand.operands[0]))
    exponent = f" {operand.settings[0]:g}" if operand.operation == "power" else ""
    raise NoLinearFraction(f"the {operand.operation}{exponent} of {_names(operand)}")


def _convolved(first: Diagram, second: Diagram) -> Diagram:
    """Multiply polynomials: one row times the shifted copies of the other."""
    for row, other in (first, second), (second, first):
        if not other._leaves:
            shifts = scipy.linalg.convolution_matrix(other._plant.D[0], row.ninputs)
            return _after(row, shifts.T)
    if len(first._leaves) * (second.ninputs - 1) < len(second._leaves) * (first.ninputs - 1):
        first, second = second, first
    count, length = first.ninputs, first.ninputs + second.ninputs - 1
    shifts = np.vstack([np.eye(second.ninputs, length, k) for k in range(count)])
    return _reduced(_wiring.product(first, wire([second] * count, None, shifts, np.eye(count))))


def _ratio(numerator: Any, denominator: Any, leaf: Leaf) -> Diagram:
    """Realize a fraction whole, or as a chain of its factors, whichever repeats less."""
    above, below = (list(map(_as_lft, _factors(part))) for part in (numerator, denominator))
    gains: list[Any] = [([factor], []) for factor in above if factor.ninputs == 1]
    zeros = [factor for factor in above if factor.ninputs > 1]
    best = _section(above, below, leaf)
    for groups in [*gains, *_sections(zeros, below)], [*gains, (zeros, below)]:
        if len(best._leaves) > len(leaf._blocks):
            chain = [_section(top, bottom, leaf) for top, bottom in groups]
            options = (_reduced(functools.reduce(_product, c)) for c in (chain, chain[::-1]))
            best = min(best, *options, key=lambda option: len(option._leaves))
    return best


def _product(left: Diagram, right: Diagram) -> Diagram:
    check_time()
    return _wiring.product(left, right)


def _factors(polynomial: Any) -> list[Any]:
    if isinstance(polynomial, Term) and polynomial.operation in ("product", "convolution"):
        return [factor for part in polynomial.operands for factor in _factors(part)]
    return [polynomial]


def _sections(above: list[Diagram], below: list[Diagram]) -> list[tuple[list[Any], list[Any]]]:
    """Group the factors into proper fractions."""

    def room(section: tuple[list[Diagram], list[Diagram]]) -> int:
        zeros, poles = (sum(factor.ninputs - 1 for factor in part) for part in section)
        return poles - zeros

    sections: list[tuple[list[Diagram], list[Diagram]]] = [([], [factor]) for factor in below]
    for factor in sorted(above, key=lambda factor: -factor.ninputs):
        sections.sort(key=room)
        while room(sections[-1]) < factor.ninputs - 1:
            last = sections.pop()
            sections[-1] = sections[-1][0] + last[0], sections[-1][1] + last[1]
        sections[-1][0].append(factor)
    return sections


def _section(above: list[Diagram], below: list[Diagram], leaf: Leaf) -> Diagram:
    """Realize a ratio in controller form: both rows act on the derivatives of one signal."""
    top, bottom = (functools.reduce(_convolved, part, _constant(1.0)) for part in (above, below))
    n = bottom.ninputs - 1
    rows = wire([bottom, _padded(top, n + 1)], None, np.vstack([np.eye(n + 1)] * 2), np.eye(2))
    solved = _swapped(_reduced(rows), 1, leaf)  # for the highest derivative, from the input
    gain = np.vstack(
        [solved._plant.D[1:], solved._plant.D[:1], np.eye(n, solved._plant.ninputs, 1)]
    )
    states, inputs, p = np.arange(1, n + 1), np.r_[0, n + 1 : gain.shape[1]], len(gain) - n - 1
    change = gain[p : p + n]
    parts = change[:, states], change[:, inputs], gain[:p, states], gain[:p, inputs]
    return _reduced(Diagram._fixed(Realization(*parts, leaf.dt), solved._leaves))


def _swapped(diagram: Diagram, size: int, leaf: Leaf) -> Diagram:
    with np.errstate(all="ignore"):
        solved = swapped(diagram, size)
    if not solved._plant.is_finite():
        raise IllPosedLoop(f"an expression in {_names(leaf)} divides by zero")
    return solved


def _coefficients(system: Diagram) -> Diagram:
    """Return the rows of a SISO system's numerator and denominator, with a common factor.

    Times the determinant of the leaves' algebraic loop, both are polynomials in the leaves, of
    degrees up to their repetitions. Their values at roots of unity give the coefficients.
    """
    keys = _keys(system)
    leaves = dict(zip(keys, system._leaves, strict=True))
    counts = [keys.count(key) + 1 for key in leaves]
    if None in leaves or np.prod(counts, dtype=float) > _MAX_MONOMIALS:
        raise NoLinearFraction(f"the improper expression around the system with {_names(system)}")
    powers = np.array(list(itertools.product(*map(range, counts))), int)
    turn = np.exp(0.3j)  # off the real axis, where the loop may be singular
    points = turn * np.exp(2j * np.pi * powers / np.array(counts))
    deltas = points[:, None, [list(leaves).index(key) for key in keys]]
    whole, inner = system._plant.packed(), slice(1, 1 + len(keys))
    outer = np.r_[0, inner.stop : len(whole)]
    loop = np.eye(len(keys)) - whole[inner, inner] * deltas
    through = (whole[outer, inner] * deltas) @ np.linalg.solve(loop, whole[None, inner, outer])
    values = transfer_coefficients(whole[np.ix_(outer, outer)] + through)
    values = (values * np.linalg.det(loop)[:, None, None]).reshape(*counts, 2, len(outer))
    found = np.fft.fftn(values, axes=tuple(range(len(counts)))).reshape(len(powers), 2, -1)
    found = (found / turn ** powers.sum(axis=1)[:, None, None]).real / len(powers)
    found[abs(found) <= _NOISE * abs(found).max(axis=0)] = 0
    total = _constant(found[0])
    for exponents, matrix in zip(powers[1:], found[1:], strict=True):
        if matrix.any():
            term = _constant(matrix)
            for leaf in np.repeat(np.array(list(leaves.values()), object), exponents):
                term = _wiring.product(_wiring.repeated(leaf, 2), term)
            total = _reduced(_wiring.total(total, term))
    return total


def _keys(diagram: Diagram) -> list[Any]:
    leaves = diagram._modelled_leaves()
    return [leaf._blocks[0]._key if leaf._shape == (1, 1) else None for leaf in leaves]


def _reduced(diagram: Diagram) -> Diagram:
    """Return the diagram with fewer repetitions of its scalar leaves, if it has any."""
    check_time()
    keys = _keys(diagram)
    return diagram if len(set(keys)) == len(keys) else reduced(diagram, keys)


def _is_scalar(diagram: Diagram) -> bool:
    return diagram._shape == (1, 1) and None not in _keys(diagram)


def _constant(gain: Array | float) -> Diagram:
    return Diagram._fixed(Realization.static(np.atleast_2d(gain)))


def _padded(row: Diagram, length: int) -> Diagram:
    return _after(row, np.eye(row.ninputs, length, length - row.ninputs))


def _after(row: Diagram, matrix: Array) -> Diagram:
    """Return a static diagram times a constant matrix."""
    gain = row._plant.D
    gain = np.hstack([gain[:, : row.ninputs] @ matrix, gain[:, row.ninputs :]])
    return Diagram._fixed(Realization.static(gain), row._leaves)


def _names(part: Tunable | Term) -> str:
    return ", ".join(dict.fromkeys(block.name for block in part._blocks))
