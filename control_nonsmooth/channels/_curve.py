"""The gain of a weighted channel, in parts from which a loop can build a model of it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._typing import Array
from ..systems._loop import HasStateSpace
from ..systems._peaks import Band, Curve
from ..systems._realization import Index, Realization, in_series
from ..systems._response import balanced
from ._filters import on_each
from ._weights import Weight


@dataclass(frozen=True, kw_only=True)
class WeightedCurve(Curve):
    """The largest singular value of ``after @ (T + shift) @ before``, T a channel of the loop."""

    outputs: Index
    inputs: Index
    after: Weight
    before: Weight
    shift: float | Array
    gaps: tuple[Band, ...]
    """Intervals around the poles of the weights, in which the curve is not evaluated."""
    is_inverse: bool = False
    """Whether the curve is one over the smallest singular value instead."""
    scales: Callable[[Array], Array] | None = None
    """Or the largest under a diagonal scaling, which this returns for each of some matrices."""

    def realization(self, loop: HasStateSpace) -> Realization | None:
        """Return a system with about the weighted response, if the weights have realizations."""
        after, before = (side.envelope().realization() for side in (self.after, self.before))
        if after is None or before is None:
            return None
        if any(part.nstates and part.period != loop.period for part in (after, before)):
            return None
        system = loop.system.select(self.outputs, self.inputs)
        system = replace(system, D=shifted(system.D, self.shift))
        after, before = on_each(after, system.noutputs), on_each(before, system.ninputs)
        product = replace(in_series(after, in_series(system, before)), dt=system.dt)
        return balanced(product) if product.is_finite() else None


def shifted(response: Array, shift: float | Array) -> Array:
    """Add a matrix, or a number times the identity."""
    if isinstance(shift, np.ndarray):
        return response + shift
    return response + shift * np.eye(*response.shape[-2:]) if shift else response
