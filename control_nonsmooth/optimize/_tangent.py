"""The tangent program: the one quadratic program behind every step, and the only use of quadprog.

::

    minimize    t + penalty * s + step @ metric @ step / 2
    subject to  objective pieces <= t,  constraint pieces <= s,  s >= 0,
                limit pieces <= 0,  lower <= step <= upper

It is posed as the primal, in coordinates where the metric is the identity, with unit rows and
in units of the expected decrease. On real tangent programs that was the most accurate form.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import quadprog

from .._typing import Array

Planes = tuple[Array, Array]
"""Values, of shape (k,), and gradients, of shape (k, n)."""

# quadprog needs strict convexity in t and s. The effect is that of scaling the metric a little.
_EPIGRAPH_CURVATURE = 1e-3
_OUT_OF_REACH = 1e3  # the scaled solution is shorter than this, so farther planes cannot bind
_IMMOVABLE, _IMMOVABLE_SLACK = 1e-4, 1e-7
_JITTER = 1e-9
_GOLDEN = 0.6180339887498949


@dataclass(frozen=True)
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
    limit_weights: Array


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
    n = len(lower)
    empty = np.zeros(0), np.zeros((0, n))
    limits, constraints = limits or empty, constraints or empty
    if len(constraints[0]):
        # A piece that no step can move, such as |T(0)| = 1 under integral action, would compete
        # with s >= 0 for its multiplier. A slack far below the tolerance keeps it out of the way.
        reach = np.linalg.norm(constraints[1] @ whiten, axis=1)
        is_immovable = reach * np.sqrt(abs(objective[0].max()) + expected) < _IMMOVABLE
        constraints = constraints[0] - _IMMOVABLE_SLACK * is_immovable, constraints[1]
    top, excess = objective[0].max(), constraints[0].max(initial=0.0)
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    slack = np.concatenate(
        [
            top - objective[0],
            penalty * (excess - constraints[0]),
            -limits[0],
            -lower[has_lower],
            upper[has_upper],
        ]
    )
    slopes = np.concatenate([objective[1], penalty * constraints[1], limits[1]]) @ whiten
    slopes = np.concatenate([slopes, -whiten[has_lower], whiten[has_upper]])
    first, second = len(objective[0]), len(objective[0]) + len(constraints[0])

    for _ in range(5):
        solved = _solve_scaled(slack, slopes, first, second, penalty * excess, expected)
        if solved is None:
            expected *= 30
            continue
        direction, multipliers = solved
        # The dual formula resolves a tiny decrease; the primal one shows if t was held back.
        dual = direction @ direction + multipliers @ slack
        decrease = max(dual, (slack[:first] - slopes[:first] @ direction).min())
        if 1e-4 * expected < decrease < 30 * expected or not decrease > 0:
            break
        expected = max(decrease, 1e-6 * expected)
    if solved is None:
        return None
    step = np.clip(whiten @ direction, lower, upper)
    return Tangent(
        step,
        float((objective[0] + objective[1] @ step).max()),
        float((constraints[0] + constraints[1] @ step).max(initial=0.0)),
        multipliers[:first],
        multipliers[first:second] * penalty,
        multipliers[second : second + len(limits[0])],
    )


def _solve_scaled(
    slack: Array, slopes: Array, first: int, second: int, room: float, unit: float
) -> tuple[Array, Array] | None:
    """Solve in the variables (direction / sqrt(unit), change of t / unit, change of s / unit).

    Rows before `first` bound t and those up to `second` bound s, which may fall by `room`.
    """
    count, n = slopes.shape
    extra = 2 if second > first else 1
    rows = np.zeros((count + extra - 1, n + extra))
    rows[:count, :n] = slopes / -np.sqrt(unit)
    rows[:first, n] = 1
    bounds = slack / -unit
    if extra == 2:
        rows[first:second, n + 1] = rows[count, n + 1] = 1
        bounds = np.append(bounds, -room / unit)
    lengths = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    usable = (lengths > 0) & (lengths < np.inf) & (bounds > -_OUT_OF_REACH * lengths)
    kept = np.flatnonzero(usable)
    rows, bounds = rows[kept] / lengths[kept, None], bounds[kept] / lengths[kept]

    # quadprog has no iteration limit, and cycles where rounding decides between two rows. So
    # drop duplicates, and loosen each of the rest by a different amount far above rounding.
    spread = (np.arange(1, max(len(kept), n + extra) + 1) * _GOLDEN) % 1
    fingerprint = np.round(rows @ spread[: n + extra] + bounds, 11)
    if len(set(fingerprint.tolist())) < len(kept):
        distinct = np.sort(np.unique(fingerprint, return_index=True)[1])
        kept, rows, bounds = kept[distinct], rows[distinct], bounds[distinct]
    if not len(kept) or kept[0] >= first:
        return None
    bounds = bounds - _JITTER * (1 + spread[: len(kept)]) * (1 - bounds)

    inverse_root = np.eye(n + extra)
    inverse_root[n:, n:] /= np.sqrt(_EPIGRAPH_CURVATURE)
    pull = np.zeros(n + extra)
    pull[n:] = -1
    try:
        solution, _, _, _, duals, _ = quadprog.solve_qp(inverse_root, pull, rows.T, bounds, 0, True)
    except ValueError:
        return None
    multipliers = np.zeros(count + 1)
    multipliers[kept] = duals / lengths[kept]
    total = multipliers[:first].sum()
    if not (total > 0 and np.isfinite(solution).all()):
        return None
    return solution[:n] * np.sqrt(unit), multipliers[:count] / total
