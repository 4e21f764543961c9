"""The last step of `tune`: from hard goals met within the solver's tolerance, to met exactly.

Asking the solver for a little less than 1 would not do. Some goals are 1 whatever the parameters
are, such as |T(0)| under integral action, and it would never find them met.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._typing import Array
from ..design._design import Design, Verification
from ..optimize._outcome import MET
from ..optimize._problem import Pieces
from ..optimize._tangent import solve_tangent
from ..search._race import Finish

_NOISE = 1e-13
# How far inside to aim, in excesses. A peak that grows out of a flat top is quadratic in the
# parameters, and needs at least 1. Between opposite limits there is room for nothing but 0.
_AIMS = (2.0, 8.0, 64.0, 1000.0, 0.0, 0.0)
_LONGEST = 0.02  # relative length of a step
_NEAR = 1e-2  # pieces farther below 1 cannot bind


def strictly_met(finish: Finish) -> Finish:
    """Return the finish with its winner moved just far enough that no hard value exceeds 1."""
    design, x, found = finish.design, finish.winner.x, finish.verification
    if found is None or found.violation > MET or not len(x):
        return finish
    for aim in _AIMS:
        if (excess := _excess(design, found)) <= _NOISE:
            break
        design = design.refined(x, found)
        if (moved := _moved(design, x, found, excess, aim)) is None:
            continue
        there = design.verify(moved)
        if there is not None and there.violation < found.violation and np.isfinite(there.value):
            x, found = moved, there
    if x is finish.winner.x:
        return finish
    winner = replace(finish.winner, x=x, fun=found.value, violation=found.violation)
    runs = [winner if run is finish.winner else run for run in finish.runs]
    return replace(finish, design=design, runs=runs, winner=winner, verification=found)


def _excess(design: Design, found: Verification) -> float:
    pairs = zip(design.requirements, found.verdicts, strict=True)
    return max((verdict.value - 1 for item, verdict in pairs if item.hard), default=0.0)


def _moved(
    design: Design, x: Array, found: Verification, excess: float, aim: float
) -> Array | None:
    """Return the nearest point at which the linearized hard goals are inside by `aim` excesses."""
    if (loops := design.stable_loops(x)) is None:
        return None
    parts: list[tuple[Pieces, float]] = []
    for item, verdict in zip(design.requirements, found.verdicts, strict=True):
        if item.hard:
            measure = item.measure(loops[item.model])
            parts.append((measure.pieces(), verdict.value - measure.value))
    for model, loop in zip(design.models, loops, strict=True):
        parts += [(term.pieces(), 0.0) for term in model.constraints(loop)]
    size = abs(x) + 1e-3 * design.scale
    values = np.concatenate([pieces.values + missed - 1 for pieces, missed in parts])
    slopes = np.concatenate([pieces.gradients for pieces, _ in parts]) * size
    lengths = np.linalg.norm(slopes, axis=1)
    # Only what is above 1 is pushed inside; what no short step can bring there is left alone.
    needed = values + aim * excess * (values > _NOISE)
    kept = (values > -_NEAR) & (lengths * _LONGEST > np.maximum(needed, 1e-11))
    if not (needed[kept] > 0).any():
        return None
    distances, normals = needed[kept] / lengths[kept], slopes[kept] / lengths[kept, None]
    unit = distances.max()
    lower, upper = (
        (end - x) / size / unit for end in (design.unknowns.lower, design.unknowns.upper)
    )
    tangent = solve_tangent(
        *(np.eye(len(x)), (np.zeros(1), np.zeros((1, len(x)))), lower, upper, 1e4),
        constraints=(distances / unit, normals),
        penalty=1e4,
    )
    if tangent is None or np.linalg.norm(tangent.step) * unit > _LONGEST:
        return None
    return np.clip(x + tangent.step * unit * size, design.unknowns.lower, design.unknowns.upper)
