"""What the goals on a peak gain share: the measure, the test for infinity, and the plot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..channels._loop_scaling import best_scaled
from ..channels._profiles import Levelled, crossovers
from ..channels._weighted import ScaledChannel, WeightedChannel
from ..channels._weights import ONE, Combination, Constant, Weight, check_fit
from ..frequency._bracket import beyond_the_data
from ..measures._chart import Curves, envelope
from ..measures._measure import Measure
from ..measures._peak_gain import PeakGain
from ..measures._scaled_gain import ScaledPeakGain
from ..systems._convert import as_band
from ..systems._loop import HasStateSpace, Loop, known_frequencies
from ..systems._peaks import Band, Sweep, subdivided
from ..systems._realization import Index
from ..systems._singular import largest_gains
from ._goal import Goal, GoalChannel, InfiniteValue, MeasureFactory

_BESIDE_ZERO = 1e-6  # of the plant's slowest rate: the gain of an unstable channel is flat by then


@dataclass(frozen=True)
class PeakGainFactory:
    """The peak gain of a kind of channel; if `is_rescaled`, under its best constant scaling."""

    kind: type[WeightedChannel]
    outputs: Index
    inputs: Index
    band: Band | None
    after: Weight
    before: Weight
    shift: float | Array
    is_rescaled: bool = False

    def unscaled(self, loop: Loop) -> WeightedChannel:
        return self.kind(
            loop, self.outputs, self.inputs, self.band, self.after, self.before, self.shift
        )

    def channel(self, loop: Loop) -> WeightedChannel:
        return best_scaled(self.unscaled(loop)) if self.is_rescaled else self.unscaled(loop)

    def __call__(self, loop: Loop) -> Measure:
        return (ScaledPeakGain if self.is_rescaled else PeakGain)(self.unscaled(loop))


class FrequencyGoal(Goal):
    """A goal on the peak gain of ``after * (T + shift * I) * before``, for its channel T."""

    _is_signed = False
    _band: Band | None = None
    _after: Weight = ONE
    _before: Weight = ONE
    _shift = 0.0
    _quantity = "Gain"
    _is_lower_bound = False
    """Whether the plotted quantity must stay above the weight, and not below its inverse."""
    _unbounded = (
        "the bound falls to zero faster than the loop's response. Narrow the band, level the "
        "bound off, or give the controller what it lacks: an integrator, or more roll-off"
    )

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        loop, weights = site.sample, self._weights()
        as_band(self._band, "band", loop.period)
        if self._shift and site.shape[0] != site.shape[1]:
            raise ValueError(
                f"it needs as many outputs as inputs, but has {site.shape[0]} and {site.shape[1]}"
            )
        check_fit(weights[0], weights[1], site.shape, loop.period)
        low, high = self._band or (0, np.inf)
        known = known_frequencies(loop)
        if high < known[0] or low > known[-1]:
            raise ValueError(
                f"the band holds no frequency of the plant's data, which run from "
                f"{known[0]:g} to {known[-1]:g} rad/s; widen it"
            )
        factory = self._peak_factory(site, weights)
        while (omega := factory.unscaled(loop).unbounded_at()) is not None:
            if not (self._levels_off and any(omega in weight.singular for weight in weights)):
                raise InfiniteValue(f"its value is infinite: at {omega:g} rad/s {self._unbounded}.")
            weights = [
                Levelled(weight, omega, self._band) if omega in weight.singular else weight
                for weight in weights
            ]
            factory = self._peak_factory(site, weights)
            site.notes.append(
                f"the profile or weight is levelled off at about 60 dB towards {omega:g} rad/s, "
                "where the value would be infinite"
            )
        return factory if self._stabilized else _clear_of_poles(factory, site)

    def _weights(self) -> Sequence[Weight]:
        """Return the two weights from which `_peak_factory` makes the channel."""
        return self._after, self._before

    def _peak_factory(self, site: GoalChannel, weights: Sequence[Weight]) -> PeakGainFactory:
        after, before = weights
        if (scales := self._scales(site.shape)) is not None:
            after, before = Combination([(after, np.diag(scales[0]))]), Constant(np.diag(scales[1]))
        kind = self._kind_for(site.shape)
        is_number = isinstance(after, Constant) and after.shape == (1, 1)
        if kind is WeightedChannel and is_number and before is ONE and not self._shift:
            kind = ScaledChannel
        return PeakGainFactory(
            kind, site.outputs, site.inputs, self._band, after, before, self._shift
        )

    def _kind_for(self, shape: tuple[int, int]) -> type[WeightedChannel]:
        return WeightedChannel

    def _chart(self, measure: Any) -> Curves:
        if (gain := peak_gain_of(measure)) is None:
            omega = self._sketched_frequencies()
            return self._curves(omega, np.zeros((len(omega), 0)), self._weights())
        assert isinstance(channel := gain.channel, WeightedChannel)
        omega, after = plotted_frequencies(channel, gain.sweep), channel.after
        # The channel's weights may be levelled off, unlike the goal's.
        weights = (
            [weight for weight, _ in after.terms] if isinstance(after, Combination) else [after]
        )
        chart = self._curves(omega, self._plotted_gains(channel, omega), weights)
        others = [replace(channel, loop=loop) for loop in channel.loop.within_errors()]
        values = [
            self._curves(omega, self._plotted_gains(c, omega), weights).values for c in others
        ]
        return replace(chart, errors=envelope([chart.values, *values])) if others else chart

    def _plotted_gains(self, channel: WeightedChannel, omega: Array) -> Array:
        """Return a row for each frequency: the singular values, without the scalar weight."""
        response = channel.unweighted(omega)
        if isinstance(channel.after, Combination):  # a scalar weight, and a scaling
            ((_, rows),) = channel.after.terms
            response = _times(rows @ response, channel.before.response(omega))
        return np.linalg.svd(response, compute_uv=False)

    def _curves(self, omega: Array, sigma: Array, weights: Sequence[Weight]) -> Curves:
        """Return the chart of the `_plotted_gains`, with the bound that the weights set."""
        weight = self._in_band(weights[0], omega)
        if self._is_lower_bound:
            return Curves("frequency", self._quantity, omega, sigma, lower=weight)
        return Curves("frequency", self._quantity, omega, sigma, upper=1 / weight)

    def _in_band(self, weight: Weight, omega: Array) -> Array:
        """Return a weight's gain within the band, and NaN, which is not drawn, outside."""
        low, high = self._band or (0, np.inf)
        gains = largest_gains(np.nan_to_num(weight.response(omega)))
        return np.where((omega >= low) & (omega <= high), gains, np.nan)

    def _sketched_frequencies(self) -> Array:
        weights = self._weights()
        parts = [part for weight in weights for part in (weight.grid, crossovers(weight, None))]
        marks = np.concatenate([*parts, self._band or ()])
        marks = marks[(marks > 0) & (marks < np.inf)]
        low, high = (marks.min() / 30, marks.max() * 30) if len(marks) else (0.01, 100.0)
        high = min([high, *(np.pi / weight.period for weight in weights if weight.period)])
        return np.union1d(np.geomspace(low, high, 300), marks[marks <= high])


def peak_gain_of(measure: Any) -> PeakGain | None:
    """Return the peak gain that a measure is, or holds."""
    gain = getattr(measure, "gain", measure)
    return gain if isinstance(gain, PeakGain) else None


def checked_band(band: Any, name: str = "band") -> Band | None:
    checked = as_band(band, name)
    if checked is not None and checked[0] == checked[1]:
        raise ValueError(f"{name} is empty: it must be (low, high) with low < high, not {band!r}")
    return checked


def _times(response: Array, weight: Array) -> Array:
    return response * weight if weight.shape[1:] == (1, 1) else response @ weight


def _clear_of_poles(factory: PeakGainFactory, site: GoalChannel) -> PeakGainFactory:
    """Return a factory that keeps off the integrators of a loop that need not be stable."""
    loop, (low, high) = site.sample, factory.band or (0.0, np.inf)
    # The loop's own verification of a plain channel presumes stability.
    factory = replace(factory, kind=WeightedChannel) if factory.kind is ScaledChannel else factory
    channel, poles = factory.unscaled(loop), []
    if low == 0:
        low = min(loop.known_band[0] or _BESIDE_ZERO * site.rate, high / 1e3)
        near, far = channel.gains(low * np.array([1.0, 10.0]))
        if not near < 5 * far + 1e-300:
            poles.append(0.0)
    if isinstance(loop, HasStateSpace):
        undamped = loop.s_poles[abs(loop.s_poles.real) <= 1e-12 * abs(loop.s_poles)].imag
        poles += undamped[(undamped >= low) & (undamped <= high)].tolist()
    if poles:
        raise InfiniteValue(
            f"its value is infinite: the channel has an undamped pole at {poles[0]:g} rad/s. "
            "Keep the band (MATLAB's Focus) away from it."
        )
    return replace(factory, band=(low, high))


def plotted_frequencies(channel: Channel, found: Sweep) -> Array:
    """Return frequencies that show the whole response, beyond the band too."""
    loop, peaks = channel.loop, found.peaks
    if not loop.is_continuum:
        known = known_frequencies(loop)
        if known is loop.grid:  # it reaches far beyond the dynamics
            worst = peaks[found.peak_gains.argmax()]
            known = known[known <= 1e3 * max(np.median(known), worst if worst < np.inf else 0)]
        else:
            known = np.union1d(known, beyond_the_data(loop, found))
        return known[(known > 0) & (known < np.inf)]
    grid = np.concatenate([loop.grid, channel.grid()])
    grid = np.unique(grid[(grid > 0) & (grid < np.inf)])
    if not len(grid):  # a static loop
        grid = np.array([0.01, 100.0])
    if isinstance(loop, HasStateSpace) and not loop.period and loop.system.nstates:
        # A pole that ran off to a huge frequency would squeeze all else into a corner.
        top = 1e4 * max([np.median(abs(loop.s_poles)), *peaks[peaks < np.inf]])
        grid = grid[grid <= max(top, grid[0] * 1e3)]
    grid = np.append(subdivided(grid, 5), peaks[(peaks > grid[0]) & (peaks < grid[-1])])
    return np.unique(np.concatenate([grid, np.geomspace(grid.min(), grid.max(), 100)]))
