"""The BFGS matrix of the published second-order methods."""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from .._working_model import ActiveSet

_DAMPING = 0.2  # Powell's


def bfgs_update(matrix: Array, step: Array, before: ActiveSet, after: ActiveSet) -> Array:
    """Learn the curvature of the Lagrangian from the same pieces at both ends of a step.

    Powell's damping keeps the matrix positive definite where the curvature is negative.
    """
    change = sum((after[k].gradient - before[k].gradient for k in before), np.zeros(len(step)))
    image = matrix @ step
    modelled, measured = step @ image, step @ change
    if not modelled > 0:
        return matrix
    if measured < _DAMPING * modelled:
        share = (1 - _DAMPING) * modelled / (modelled - measured)
        change, measured = share * change + (1 - share) * image, _DAMPING * modelled
    updated = matrix - np.outer(image, image / modelled) + np.outer(change, change / measured)
    return updated if np.isfinite(updated).all() else matrix
