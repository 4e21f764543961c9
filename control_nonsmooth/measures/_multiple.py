"""What a goal measures, times a positive number."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from .._typing import Array
from ..channels._weighted import WeightedChannel
from ..channels._weights import Constant, Weight
from ..systems._loop import Loop
from ..systems._peaks import Band
from ..systems._realization import Realization
from ._measure import Measure, Scaled


def scaled_factory(factory: Callable[[Any], Measure], factor: float) -> Callable[[Any], Measure]:
    if factor == 1:
        return factory
    return (_ScaledPeakFactory if hasattr(factory, "channel") else _ScaledFactory)(factory, factor)


def unscaled_factory(factory: Any) -> Any:
    return factory.factory if isinstance(factory, _ScaledFactory) else factory


def with_factor_in_weight(factory: Any) -> Any:
    """Return a scaled peak gain as a plain one, whose weight holds the factor."""
    if not isinstance(factory, _ScaledPeakFactory):
        return factory
    return replace(factory.factory, after=_times(factory.factory.after, factory.factor))


def without_factor(measure: Measure | None) -> tuple[Measure | None, float]:
    """Return the measure of the goal before it was scaled, and the factor."""
    return measure.parts if isinstance(measure, _ScaledMeasure) else (measure, 1.0)


@dataclass(frozen=True)
class _ScaledFactory:
    factory: Any
    factor: float

    def __call__(self, loop: Loop) -> Measure:
        return _ScaledMeasure(self.factory(loop), self.factor)


class _ScaledMeasure(Scaled):
    def __init__(self, measure: Measure, factor: float) -> None:
        super().__init__(measure, factor)
        self.parts = measure, factor


class _ScaledPeakFactory(_ScaledFactory):
    """It still has a `channel`, on which uncertain dynamics are judged and bounds are proved."""

    @property
    def band(self) -> Band | None:
        return self.factory.band

    @property
    def is_rescaled(self) -> bool:
        return self.factory.is_rescaled

    def channel(self, loop: Loop) -> WeightedChannel:
        channel = self.factory.channel(loop)
        return replace(channel, after=_times(channel.after, self.factor))


def _times(weight: Weight, factor: float) -> Weight:
    if isinstance(weight, Constant):
        return Constant(factor * weight.gain)
    return _Multiple(weight, factor)


class _Multiple(Weight):
    def __init__(self, weight: Weight, factor: float) -> None:
        self._weight, self._factor = weight, factor
        self.shape, self.period, self.s_poles = weight.shape, weight.period, weight.s_poles
        self.grid, self.singular = weight.grid, weight.singular

    def response(self, omega: Array) -> Array:
        return self._factor * self._weight.response(omega)

    def envelope(self) -> Weight:
        return _Multiple(self._weight.envelope(), self._factor)

    def realization(self) -> Realization | None:
        if (system := self._weight.realization()) is None:
            return None
        return replace(system, C=self._factor * system.C, D=self._factor * system.D)
