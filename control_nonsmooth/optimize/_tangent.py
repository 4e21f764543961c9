"""The tangent program: the one quadratic program behind every step, and the only use of quadprog.

::

    minimize    t + penalty * s + step @ metric @ step / 2
    subject to  objective pieces <= t,  constraint pieces <= s,  s >= 0,
                limit pieces <= 0,  lower <= step <= upper

It is posed as the primal, in coordinates where the metric is the identity, with unit rows and
in units of the expected decrease. On real tangent programs that was the most accurate form.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
import quadprog

from .._arrays import all_finite, largest
from .._typing import Array

Planes = tuple[Array, Array]
"""Values, of shape (k,), and gradients, of shape (k, n)."""

# quadprog needs strict convexity in t and s. The effect is that of scaling the metric a little.
_EPIGRAPH_CURVATURE = 1e-3
_OUT_OF_REACH = 1e3  # the scaled solution is shorter than this, so farther planes cannot bind
_IMMOVABLE, _IMMOVABLE_SLACK = 1e-4, 1e-7
_JITTER = 1e-9
_GOLDEN = 0.6180339887498949


@dataclass(slots=True)
class Tangent:
    """The solution of a tangent program."""

    step: Array
    level: float
    """The largest objective piece at the step."""
    violation: float
    """The largest constraint piece at the step, or zero."""
    weights: Array
    """Multipliers of the objective pieces; they sum to one."""
    constraint_weights: Array


def whitener(metric: Array) -> Array:
    """Return W with ``W.T @ metric @ W = I``, after lifting any eigenvalue lost to rounding."""
    size = np.sqrt(np.maximum(abs(metric.diagonal()), 1e-300))
    unit = metric / size / size[:, None]
    try:
        return np.linalg.inv(np.linalg.cholesky(unit)).T / size[:, None]
    except np.linalg.LinAlgError:
        # In a definite matrix with a unit diagonal no entry exceeds 1; any that does is noise.
        eigenvalues, vectors = np.linalg.eigh(np.clip(np.nan_to_num(unit), -1, 1))
        return vectors / np.sqrt(np.maximum(abs(eigenvalues), 1e-14)) / size[:, None]


def solve_tangent(
    whiten: Array,
    objective: Planes,
    lower: Array,
    upper: Array,
    expected: float,
    *,
    limits: Planes | None = None,
    constraints: Planes | None = None,
    penalty: float = 1.0,
) -> Tangent | None:
    """Solve the program, or return None if rounding defeats quadprog.

    `whiten` is the `whitener` of the metric, and `expected` a guess of the decrease. The zero
    step must satisfy the `limits` and the bounds.
    """
    top, excess = largest(objective[0]), 0.0
    slacks, gradients = [top - objective[0]], [objective[1]]
    first = second = len(objective[0])
    if constraints is not None and len(constraints[0]):
        # A piece that no step can move, such as |T(0)| = 1 under integral action, would compete
        # with s >= 0 for its multiplier. A slack far below the tolerance keeps it out of the way.
        reach = np.linalg.norm(constraints[1].dot(whiten), axis=1)
        is_immovable = reach * math.sqrt(abs(top) + expected) < _IMMOVABLE
        constraints = constraints[0] - _IMMOVABLE_SLACK * is_immovable, constraints[1]
        excess, second = max(largest(constraints[0]), 0.0), first + len(constraints[0])
        slacks.append(penalty * (excess - constraints[0]))
        gradients.append(penalty * constraints[1])
    if limits is not None:
        slacks.append(-limits[0])
        gradients.append(limits[1])
    room = np.concatenate([-lower, upper])
    if len(bounded := np.isfinite(room).nonzero()[0]):
        slacks.append(room[bounded])
        gradients.append(_faces(len(lower)).take(bounded, 0))
    slack, slopes = np.concatenate(slacks), np.concatenate(gradients).dot(whiten)

    for _ in range(5):
        solved = _solve_scaled(slack, slopes, first, second, penalty * excess, expected)
        if solved is None:
            expected *= 30
            continue
        direction, multipliers = solved
        # The dual formula resolves a tiny decrease; the primal one shows if t was held back.
        dual = float(direction.dot(direction) + multipliers.dot(slack))
        decrease = max(dual, -largest(slopes[:first].dot(direction) - slack[:first]))
        if 1e-4 * expected < decrease < 30 * expected or not decrease > 0:
            break
        expected = max(decrease, 1e-6 * expected)
    if solved is None:
        return None
    step = whiten.dot(direction)
    if len(bounded):
        step = np.minimum(np.maximum(step, lower), upper)
    level, violation = largest(objective[0] + objective[1].dot(step)), 0.0
    if constraints is not None:
        violation = max(largest(constraints[0] + constraints[1].dot(step)), 0.0)
    return Tangent(step, level, violation, multipliers[:first], multipliers[first:second] * penalty)


def _solve_scaled(
    slack: Array, slopes: Array, first: int, second: int, room: float, unit: float
) -> tuple[Array, Array] | None:
    """Solve in the variables (direction / sqrt(unit), change of t / unit, change of s / unit).

    Rows before `first` bound t and those up to `second` bound s, which may fall by `room`.
    """
    if not 0 < unit < np.inf:
        return None
    (count, n), root = slopes.shape, math.sqrt(unit)
    extra = 2 if second > first else 1
    # Each row of the table is a constraint's normal, and then its bound.
    table = np.zeros((count + extra - 1, n + extra + 1))
    table[:count, :n] = slopes * (-1 / root)
    table[:first, n] = 1
    table[:count, -1] = slack * (-1 / unit)
    if extra == 2:
        table[first:second, n + 1] = table[count, n + 1] = 1
        table[count, -1] = -room / unit
    normals = table[:, :-1]
    lengths = np.sqrt(np.vecdot(normals, normals)) + 1e-150
    table /= lengths[:, None]

    # quadprog has no iteration limit, and cycles where rounding decides between two rows. So
    # drop duplicates, and loosen each of the rest by a different amount far above rounding.
    prints = np.rint(table.dot(_spread(n + extra + 1, 0.0, 1e11))).tolist()
    distinct: dict[float, int] = {}
    for row, bound in enumerate(table[:, -1].tolist()):
        if -_OUT_OF_REACH < bound < _OUT_OF_REACH and abs(prints[row]) < np.inf:
            distinct.setdefault(prints[row], row)
    kept = np.array(list(distinct.values()))
    if not len(kept) or kept[0] >= first:
        return None
    table = table.take(kept, 0)
    bounds = table[:, -1]
    bounds = bounds + _spread(len(kept), _JITTER, _JITTER) * (bounds - 1)

    try:
        solved = quadprog.solve_qp(*_cost(n, extra), table[:, :-1].T, bounds, 0, True)
    except ValueError:
        return None
    solution, multipliers = solved[0], np.zeros(count + 1)
    multipliers[kept] = solved[4] / lengths[kept]
    total = sum(multipliers[:first].tolist())
    if not (total > 0 and all_finite(solution)):
        return None
    return solution[:n] * root, multipliers[:count] / total


@functools.lru_cache(maxsize=1024)
def _spread(count: int, least: float, width: float) -> Array:
    """Return numbers that lie evenly in an interval, with no pattern."""
    return least + width * ((np.arange(1, count + 1) * _GOLDEN) % 1)


@functools.lru_cache(maxsize=8)
def _cost(n: int, extra: int) -> tuple[Array, Array]:
    """Return the inverse root of the scaled program's Hessian, and its pull on t and s."""
    is_extra = np.arange(n + extra) >= n
    return np.diag(np.where(is_extra, _EPIGRAPH_CURVATURE**-0.5, 1)), -1.0 * is_extra


@functools.lru_cache(maxsize=8)
def _faces(n: int) -> Array:
    """Return the outward normals of a box: first of its lower faces, then of its upper ones."""
    return np.concatenate([-np.eye(n), np.eye(n)])
