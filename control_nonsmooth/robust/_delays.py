"""The exact model of a loop at any values of its uncertain delays."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._typing import Array
from ..diagram._interface import blocks_of
from ..diagram.uncertainty._delay import VaryingDelay, times_at
from ..diagram.uncertainty._members import free_name
from ..frequency._leaves import Delay, FrequencyLeaf
from ..kinds._model import Model

_SHORTEST = 1e-6  # of the longest: in a model with delays, none has the length zero
_FAR = 1e6  # times a range: no search goes further


class UncertainDelays:
    """The uncertain delays of a model. A point holds the uncertain reals of these `names`."""

    def __init__(self, model: Model, names: Sequence[str], spans: Array) -> None:
        leaves = enumerate(model.form.frequency_leaves)
        self._delays = {k: leaf for k, leaf in leaves if isinstance(leaf, VaryingDelay)}
        self._names, self._spans = [free_name(name) for name in names], spans
        used = {block.name for block in blocks_of(*(d.expression for d in self._delays.values()))}
        self.axes = [k for k, name in enumerate(self._names) if name in used]
        """The entries of a point that the delays depend on."""
        self._last: tuple[Model, list[float], Model] | None = None

    def at(self, model: Model, point: Array) -> Model:
        """Return the model with the delays of a point."""
        if not self._delays:
            return model
        longest = np.array([delay.time for delay in self._delays.values()])
        times = np.clip(self._times(point), _SHORTEST * longest, _FAR * longest).tolist()
        if self._last is None or self._last[0] is not model or self._last[1] != times:
            delays: dict[int, FrequencyLeaf]
            delays = {k: Delay(time) for k, time in zip(self._delays, times, strict=True)}
            self._last = model, times, model.with_leaves(delays)
        return self._last[2]

    @cached_property
    def limits(self) -> Array:
        """The least and the largest value of each entry of a point, with no delay negative."""
        nominal, low, high = self._spans
        limits = np.outer([-1, 1], np.full(len(low), np.inf))
        for k in self.axes:
            limits[:, k] = [self._limit(nominal, k, sign * (high - low)[k]) for sign in (-1, 1)]
        return limits

    def _limit(self, nominal: Array, axis: int, step: float) -> float:
        """Return how far one entry can go in the direction of `step`, by bisection."""

        def exists(value: float) -> bool:
            times = self._times(np.where(np.arange(len(nominal)) == axis, value, nominal))
            return bool((np.isfinite(times) & (times >= 0)).all())

        inside, outside = nominal[axis], nominal[axis] + _FAR * step
        if exists(outside):
            return outside
        for _ in range(70):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if exists(middle) else (inside, middle)
        return inside

    def _times(self, point: Array) -> Array:
        values = dict(zip(self._names, point, strict=True))
        return np.array([times_at(d.expression, values).item() for d in self._delays.values()])
