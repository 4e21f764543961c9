"""Goals on the singular values of a frequency response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..channels._weighted import InverseChannel, ScaledChannel, WeightedChannel, subdivided
from ..channels._weights import ONE, Constant, Factored, Weight, as_bound, as_side_weight, check_fit
from ..frequency._bracket import beyond_the_data
from ..measures._chart import Curves
from ..measures._peak_gain import PeakGain
from ..systems._convert import as_band, as_limit
from ..systems._loop import Loop, StateLoop, known_frequencies
from ..systems._peaks import Band, Sweep
from ..systems._realization import Index
from ._goal import Gauge, Goal, Site


@dataclass(frozen=True)
class _PeakGauge:
    kind: type[WeightedChannel]
    outputs: Index
    inputs: Index
    band: Band | None
    after: Weight
    before: Weight
    shift: float

    def channel(self, loop: Loop) -> WeightedChannel:
        return self.kind(
            loop, self.outputs, self.inputs, self.band, self.after, self.before, self.shift
        )

    def __call__(self, loop: Loop) -> PeakGain:
        return PeakGain(self.channel(loop))


class FrequencyGoal(Goal):
    """A goal whose value is the peak gain of a variant of its channel."""

    _is_signed = False
    _band: Band | None = None
    _after: Weight = ONE
    _before: Weight = ONE
    _shift = 0.0
    _quantity = "Gain"
    _unbounded = (
        "the bound falls to zero faster than the loop's response. Narrow the band, level the "
        "bound off, or give the controller what it lacks: an integrator, or more roll-off"
    )

    def _gauge(self, site: Site) -> Gauge:
        loop = site.sample
        as_band(self._band, "band", loop.period)
        self._check_sizes(*site.shape)
        check_fit(self._after, self._before, site.shape, loop.period)
        gauge = _PeakGauge(
            self._kind_for(site.shape),
            *(site.outputs, site.inputs, self._band, self._after, self._before, self._shift),
        )
        channel = gauge.channel(loop)
        low, high = self._band or (0, np.inf)
        known = known_frequencies(loop)
        if high < known[0] or low > known[-1]:
            raise ValueError(
                f"the band holds no frequency of the plant's data, which run from "
                f"{known[0]:g} to {known[-1]:g} rad/s; widen it"
            )
        if (omega := channel.unbounded_at()) is not None:
            raise ValueError(f"its value is infinite: at {omega:g} rad/s {self._unbounded}.")
        return gauge

    def _kind_for(self, shape: tuple[int, int]) -> type[WeightedChannel]:
        is_number = isinstance(self._after, Constant) and self._after.shape == (1, 1)
        is_scaled = is_number and self._before is ONE and not self._shift
        return ScaledChannel if is_scaled else WeightedChannel

    def _check_sizes(self, noutputs: int, ninputs: int) -> None:
        if self._shift and noutputs != ninputs:
            raise ValueError(
                f"it needs as many outputs as inputs, but has {noutputs} and {ninputs}"
            )

    def _chart(self, measure: PeakGain) -> Curves:
        channel = cast(WeightedChannel, measure.channel)
        omega = plotted_frequencies(channel, measure.sweep)
        sigma = np.linalg.svd(channel.unweighted(omega), compute_uv=False)
        weight = abs(channel.after.response(omega))[:, 0, 0] * np.ones(len(omega))
        if self._band is not None:
            weight[(omega < self._band[0]) | (omega > self._band[1])] = np.nan
        if isinstance(channel, InverseChannel):
            return Curves("frequency", self._quantity, omega, sigma, lower=weight)
        return Curves("frequency", self._quantity, omega, sigma, upper=1 / weight)


class Gain(FrequencyGoal):
    """Keep the largest singular value below a bound.

    The value is the peak over the band of that singular value divided by the bound.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        Signals of the closed loop; see `Goal`.
    upper : float, SISO system, FRD, or function
        The bound, as a magnitude, not in decibels. A system counts by its magnitude and may be
        improper. FRD is joined by straight lines on a Bode plot, and held beyond its ends. A
        function gets a frequency in rad/s; it may jump, and be infinite where there is no bound.
    band : (float, float), optional
        The frequencies, in rad/s, where the bound applies; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> cn.goals.Gain("r", "e", 2 * s / (s + 1), band=(0, 100))
    Gain(r -> e)
    """

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        upper: Any,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(inputs, outputs, models=models, openings=openings, name=name)
        self._band = checked_band(band)
        self._after = as_bound(upper, "upper", self._band, -1)


class MinGain(FrequencyGoal):
    """Keep the smallest singular value above a bound.

    The value is the peak over the band of the bound divided by that singular value.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        Signals of the closed loop; see `Goal`.
    lower : float, SISO system, FRD, or function
        The bound, in any form that `Gain` takes.
    band : (float, float)
        The frequencies, in rad/s, where the bound applies.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.MinGain("r", "y", 0.9, band=(0, 2))
    MinGain(r -> y)
    """

    _unbounded = (
        "the smallest singular value is zero, or falls faster than the bound. End the band "
        "before that frequency, and check that independent inputs reach every output"
    )

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        lower: Any,
        band: Band | None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(inputs, outputs, models=models, openings=openings, name=name)
        self._band = checked_band(band)
        self._after = as_bound(lower, "lower", self._band, 1)

    def _kind_for(self, shape: tuple[int, int]) -> type[WeightedChannel]:
        return InverseChannel


class WeightedGain(FrequencyGoal):
    """Keep the gain of ``left * T * right`` below 1.

    The weights stand outside the loop, so they may be unstable, or have poles on the axis that
    zeros of the loop cancel. The value is the peak of the weighted gain over the band.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        The signals of T; see `Goal`.
    left, right : number, matrix or system
        A scalar weight applies to every channel, and may take any form that a bound of `Gain`
        takes. None stands for 1.
    band : (float, float), optional
        The frequencies, in rad/s, that count; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> s = ct.tf("s")
    >>> S = cn.feedback(1, 1 / (s + 1) ** 3 * cn.tunable_pid("pi"))
    >>> result = cn.tune(S, cn.goals.WeightedGain(0, 0, left=0.5 + 0.3 / s))
    >>> round(result.gamma, 1)
    0.9
    """

    _unbounded = (
        "a weight is infinite, and the loop has no zero to cancel it. Give the controller that "
        "pole (an integrator for 1 / s), move the weight's pole off the axis, or narrow the band"
    )

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        left: Any = 1,
        right: Any = 1,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(inputs, outputs, models=models, openings=openings, name=name)
        self._band = checked_band(band)
        self._after = as_side_weight(left, "left", self._band)
        self._before = as_side_weight(right, "right", self._band)

    def _chart(self, measure: PeakGain) -> Curves:
        return weighted_chart(measure, "Weighted gain", 1.0)


class Tracking(FrequencyGoal):
    """Make outputs follow references, with a small relative error up to a bandwidth.

    With ``wc = 2 / response_time``, the gain of ``T - I`` must stay below that of
    ``(peak_error * s + wc * dc_error) / (s + wc)``. The value is the peak of their ratio.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them
        The references, and as many outputs that follow them; see `Goal`.
    response_time : float
        In seconds.
    dc_error : float
        The relative error in steady state. Zero needs integral action.
    peak_error : float
        The relative error at high frequencies. Most loops exceed 1 somewhere, so allow 1.2 or
        more in a hard goal.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.Tracking("r", "y", response_time=2, peak_error=1.3)
    Tracking(r -> y)
    """

    _shift = -1.0
    _quantity = "Relative error"

    def __init__(
        self,
        inputs: Any,
        outputs: Any,
        response_time: float,
        dc_error: float = 1e-3,
        peak_error: float = 1,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(inputs, outputs, models=models, openings=openings, name=name)
        crossover = 2 / as_limit(response_time, "response_time")
        peak = as_limit(peak_error, "peak_error")
        steady = as_limit(dc_error, "dc_error, a fraction below peak_error,", 0, peak, "[)")
        poles = np.array([-crossover * steady / peak])
        self._after = Factored(np.array([-crossover]), poles, 1 / peak, 0.0)


def checked_band(band: Any, name: str = "band") -> Band | None:
    checked = as_band(band, name)
    if checked is not None and checked[0] == checked[1]:
        raise ValueError(f"{name} is empty: it must be (low, high) with low < high, not {band!r}")
    return checked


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
    if isinstance(loop, StateLoop) and not loop.period and loop.system.nstates:
        # A pole that ran off to a huge frequency would squeeze all else into a corner.
        top = 1e4 * max([np.median(abs(loop.s_poles)), *peaks[peaks < np.inf]])
        grid = grid[grid <= max(top, grid[0] * 1e3)]
    grid = np.append(subdivided(grid, 5), peaks[(peaks > grid[0]) & (peaks < grid[-1])])
    return np.unique(np.concatenate([grid, np.geomspace(grid.min(), grid.max(), 100)]))


def weighted_chart(measure: PeakGain, quantity: str, level: float) -> Curves:
    """Show the gain that is measured, in units where its bound is `level`."""
    channel = measure.channel
    omega = plotted_frequencies(channel, measure.sweep)
    low, high = channel.band or (0, np.inf)
    upper = np.where((omega >= low) & (omega <= high), level, np.nan)
    return Curves("frequency", quantity, omega, level * channel.gains(omega)[:, None], upper=upper)
