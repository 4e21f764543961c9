"""One measure of criticality for the results of all the methods.

Apkarian, Noll and Prot judge every method by the optimality function theta of the line search
method (section 10.4). Here the objective and each unknown count against their own sizes, so the
measure depends neither on units nor on a method's step control.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .._outcome import FEASIBLE
from .._problem import Evaluation
from .._tangent import solve_tangent

_MAX_ROUNDS = 30


def relative_decrease(
    here: Evaluation, size: float, scale: Array, room: tuple[Array, Array], enough: float
) -> float:
    """Return a bound on ``-theta``; cuts sharpen it until it is `enough` or less.

    Constraints take part as in Polak's theta: a step must lower them along with the objective,
    and at an infeasible point only they count.
    """
    terms = [(term, here.limit + here.violation, 1 + here.violation) for term in here.constraints]
    if here.violation <= FEASIBLE:
        terms += [(term, here.value, size) for term in here.objectives]
    terms = [item for item in terms if item[0].value > -np.inf]
    if not (terms and size > 0):
        return 0.0
    values, gradients, step = np.zeros(0), np.zeros((0, len(scale))), None
    for _ in range(_MAX_ROUNDS):
        known = len(values)
        for term, level, unit in terms:
            if (pieces := term.pieces() if step is None else term.cuts(step)) is not None:
                values = np.append(values, (pieces.values - level) / unit)
                gradients = np.vstack([gradients, pieces.gradients / unit])
        if len(values) == known:
            break
        if (tangent := solve_tangent(np.diag(scale), (values, gradients), *room, enough)) is None:
            return np.inf
        step = tangent.step
        decrease = values.max() - tangent.level - (step / scale) @ (step / scale) / 2
        if decrease <= enough:
            break
    return float(decrease)
