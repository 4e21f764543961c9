"""Goals on the singular values of a frequency response."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array
from ..channels._weighted import InverseChannel, WeightedChannel
from ..channels._weights import ONE, Factored, Weight, as_bound, as_side_weight
from ..measures._chart import Curves
from ..systems._convert import as_limit
from ..systems._peaks import Band
from ._frequency_goal import FrequencyGoal, checked_band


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

    _is_lower_bound = True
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
        takes. A transfer matrix may be improper. None stands for 1.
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

    _quantity = "Weighted gain"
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

    def _plotted_gains(self, channel: WeightedChannel, omega: Array) -> Array:
        return channel.gains(omega)[:, None]

    def _curves(self, omega: Array, sigma: Array, weights: Sequence[Weight]) -> Curves:
        return super()._curves(omega, sigma, [ONE])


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


class RelativeError(Gain):
    """Keep the gain of ``T - I`` below a bound."""

    _shift = -1.0
    _quantity = "Relative error"
