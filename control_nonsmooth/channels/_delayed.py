"""A weighted channel of a loop with delays as one system, on which its peak can be proved."""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..delays._system import DelaySystem
from ..systems._realization import Realization
from ._filters import Filters, on_each
from ._weights import Weight


def weighted_system(
    system: DelaySystem, after: Weight, before: Weight, shift: Array
) -> DelaySystem | None:
    """Return ``after @ (system + shift) @ before``, or None if a weight has no realization."""
    left, right, (p, m) = after.realization(), before.realization(), system.shape
    if left is None or right is None:
        return None
    weighted = filtered(
        system, Filters(on_each(left, p), on_each(right, m), Realization.static(-shift))
    )
    return weighted if weighted.rational.is_finite() else None


def filtered(system: DelaySystem, filters: Filters) -> DelaySystem:
    p, m = system.shape
    whole = filters.around(system.rational, slice(p), slice(m), slice(p, None), slice(m, None))
    return DelaySystem(whole, system.times)


def gaps_around(
    singular: Array, ends: tuple[float, float], beside: float
) -> tuple[tuple[float, float], ...]:
    """Return the intervals around the poles of weights in which a channel is not evaluated."""
    special = {0.0: (0.0, ends[0]), np.inf: (ends[1], np.inf)}
    return tuple(
        special.get(pole, (pole * (1 - beside), pole * (1 + beside))) for pole in singular.tolist()
    )
