"""Newton steps that turn hard goals met within the solver's tolerance into goals met exactly.

Asking the solver for a little less than 1 would not do. Some goals are 1 whatever the parameters
are, such as |T(0)| under integral action, and it would never find them met.
"""

from __future__ import annotations

from typing import cast

import numpy as np
import scipy.optimize

from .._typing import Array
from ..optimize._outcome import FEASIBLE
from ..optimize._problem import Pieces
from ..systems._loop import Loop
from ._design import Design, Verification

_ALMOST = 1e-2  # a loose tolerance, or the last of max_iter steps, can leave this much
_MAX_ROUNDS = 10
_NOISE = 1e-13
# How far inside to aim, in excesses. A peak that grows out of a flat top is quadratic in the
# parameters, and needs at least 1. Between opposite limits there is room for nothing but 0.
_AIMS = (2.0, 10.0, 50.0, 250.0, 0.0, 0.0)
_FLOOR = 1e-3  # of an unknown's typical size: a smaller value moves as one of that size
_LONGEST, _HARMLESS = 0.05, 1e-4  # relative lengths of a step
_FARTHER = 4.0  # times the step for a goal's nearest piece: one that needs more is left alone
_OUT_OF_REACH = 1e5  # times the longest distance: a plane beyond it cannot bind
_NEAR = 0.1  # pieces farther below 1 cannot bind


def strictly_met(design: Design, x: Array, found: Verification) -> tuple[Array, Verification]:
    """Move a verified point that all but meets the hard goals just far enough that it does."""
    if not (len(x) and found.violation <= _ALMOST):
        return x, found
    aims, size = list(_AIMS), abs(x) + _FLOOR * design.scale
    for _ in range(_MAX_ROUNDS):
        if (excess := _excess(design, found)) <= _NOISE or not aims:
            break
        design = design.refined(x, found)
        # From further out, Newton steps lead to the limit first.
        moved = _moved(design, x, found, aims[0] * min(excess, FEASIBLE / 2), size)
        there = None if moved is None else design.verify(moved)
        if moved is not None and there is None:  # a value near zero may have changed its sign
            size = abs(x) + _NOISE * design.scale
        if there is not None and there.violation < found.violation and np.isfinite(there.value):
            x, found = cast(Array, moved), there
        elif excess > 10 * FEASIBLE:
            break
        if excess <= 10 * FEASIBLE:
            aims.pop(0)
    return x, found


def _excess(design: Design, found: Verification) -> float:
    pairs = zip(design.requirements, found.verdicts, strict=True)
    return max((verdict.value - 1 for item, verdict in pairs if item.hard), default=0.0)


def _moved(
    design: Design, x: Array, found: Verification, margin: float, size: Array
) -> Array | None:
    """Return the nearest point at which the linearized hard goals are inside by a margin."""
    if (loops := design.stable_loops(x)) is None:
        return None
    parts: list[tuple[Pieces, float]] = []
    for item, verdict in zip(design.requirements, found.verdicts, strict=True):
        if item.hard:
            measure = item.measure(loops[item.model])
            parts.append((measure.pieces(), verdict.value - measure.value))
    for model, loop in zip(design.models, loops, strict=True):
        parts += [(term.pieces(), 0.0) for term in model.constraints(loop)]
    values = np.concatenate([pieces.values + missed - 1 for pieces, missed in parts])
    slopes = np.concatenate([pieces.gradients for pieces, _ in parts]) * size
    lengths = np.linalg.norm(slopes, axis=1)
    # What no short step can bring inside is left alone. On a flat top, rounding lifts pieces that
    # hardly move; the true ones are among the nearest.
    needed = values + margin
    reach = needed / np.maximum(lengths, 1e-300)
    kept = (values > -_NEAR) & (lengths > 1e-9) & (reach < _LONGEST)
    if not (is_above := kept & (values > _NOISE)).any():
        return None
    owners = np.repeat(np.arange(len(parts)), [len(pieces) for pieces, _ in parts])
    for owner in range(len(parts)):
        nearest = reach[is_above & (owners == owner)]
        kept &= (owners != owner) | (reach <= max(_FARTHER * min(nearest, default=0), _HARMLESS))
    lower, upper = design.unknowns.lower, design.unknowns.upper
    normals, room = _guard_planes(design, loops, size)
    step = _shortest_step(
        np.vstack([-slopes[kept] / lengths[kept, None], normals, np.eye(len(x)), -np.eye(len(x))]),
        np.concatenate([reach[kept], -room, (lower - x) / size, (x - upper) / size]),
    )
    if step is None or np.linalg.norm(step) > _LONGEST:
        return None
    return np.clip(x + step * size, lower, upper)


def _guard_planes(design: Design, loops: list[Loop], size: Array) -> tuple[Array, Array]:
    """Return the directions away from instability, and how far a step may go against each.

    An optimum may leave a pole all but on the axis, where even the shortest step would cross it.
    """
    pairs = zip(design.models, loops, strict=True)
    guards = (guard for model, loop in pairs for guard in model.guards(loop))
    parts = [guard.pieces() for guard in guards if guard.value > -np.inf]
    values = np.concatenate([np.zeros(0), *(pieces.values for pieces in parts)])
    slopes = np.vstack([np.zeros((0, len(size))), *(pieces.gradients for pieces in parts)]) * size
    lengths = np.linalg.norm(slopes, axis=1)
    moves = (lengths > 0) & (lengths < np.inf)
    return -slopes[moves] / lengths[moves, None], np.maximum(-values[moves], 0) / 2 / lengths[moves]


def _shortest_step(normals: Array, distances: Array) -> Array | None:
    """Return the shortest step with ``normals @ step >= distances`` (Lawson and Hanson's LDP)."""
    unit = distances.max()
    rows = np.column_stack([normals, distances / unit])[distances > -_OUT_OF_REACH * unit]
    target = np.eye(rows.shape[1])[-1]
    try:
        residual = rows.T @ scipy.optimize.nnls(rows.T, target)[0] - target
    except RuntimeError:  # its iteration limit
        return None
    return -unit * residual[:-1] / residual[-1] if residual[-1] < -1e-10 else None
