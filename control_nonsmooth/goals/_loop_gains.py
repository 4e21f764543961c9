"""Goals on the gain of a loop, through its sensitivity S and the complement T."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..channels._profiles import FallingAway, crossovers
from ..channels._weighted import WeightedChannel
from ..channels._weights import ONE, Combination, Weight, as_bound
from ..measures._chart import Curves
from ..systems._convert import as_limit, as_real_array
from ..systems._peaks import Band
from ._frequency_goal import FrequencyGoal, PeakGainFactory, checked_band
from ._goal import GoalChannel, describe_signals

_TOLERANCE = 0.1


class LoopGoal(FrequencyGoal):
    """A goal at signals where a loop can be opened. An input added there comes back as S - I."""

    _inside = True
    _rescales = True
    """Whether several loops are measured under the best constant scaling."""

    def __init__(self, at: Any, band: Any, **common: Any) -> None:
        if not isinstance(at, str | list | tuple | np.ndarray):
            raise TypeError(f"at must be the name of a signal, or a list of names, not {at!r}")
        super().__init__(at, at, **common)
        self._band = checked_band(band)

    def _subject(self) -> str:
        return describe_signals(self.inputs)

    def _peak_factory(self, site: GoalChannel, weights: Sequence[Weight]) -> PeakGainFactory:
        factory, size = super()._peak_factory(site, weights), site.shape[0]
        if size == 1 or not self._rescales:
            return factory
        after = Combination([(factory.after, np.eye(size))])
        return replace(factory, kind=WeightedChannel, after=after, is_rescaled=True)


class Sensitivity(LoopGoal):
    """Keep the sensitivity of a loop below a bound.

    The value is the peak over the band of the largest singular value of S, over the bound. At
    several signals, S is first scaled by the constant diagonal D that makes the value of
    ``inv(D) S D`` least, so that the units of the signals do not matter.

    Parameters
    ----------
    at : name, or list of names
        Signals inside `interconnect`, where the loop is measured with all other loops closed.
    upper : float, SISO system, FRD, or function
        The bound, in any form that `Gain` takes.
    band : (float, float), optional
        The frequencies, in rad/s, where the bound applies; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.Sensitivity("u", 1.4)
    Sensitivity(u)
    """

    _shift = 1.0
    _quantity = "Sensitivity"

    def __init__(
        self,
        at: Any,
        upper: Any,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(at, band, models=models, openings=openings, name=name)
        self._after = as_bound(upper, "upper", self._band, -1)


class Rejection(LoopGoal):
    """Attenuate disturbances at some signals: the value is the peak of ``attenuation * S``."""

    _shift = 1.0
    _quantity = "Attenuation, 1 / S"
    _is_lower_bound = True
    _unbounded = (
        "the bound grows faster than the loop gain. Narrow the band, level the bound off, or give "
        "the controller what it lacks, such as an integrator"
    )

    def __init__(self, at: Any, attenuation: Any, band: Band | None = None, **common: Any) -> None:
        super().__init__(at, band, **common)
        self._after = as_bound(attenuation, "the bound", self._band, 1)

    def _plotted_gains(self, channel: WeightedChannel, omega: Array) -> Array:
        return 1 / super()._plotted_gains(channel, omega)[:, ::-1]


class MinLoopGain(Rejection):
    """Keep the gain of a loop above a bound, where that is above 1.

    A high loop gain is about ``1 / S``, so the value is the peak of ``lower * S``. Where `lower`
    is below 1 it is squared, so that it soon asks for nothing.

    Parameters
    ----------
    at : name, or list of names
        As for `Sensitivity`, and scaled alike.
    lower : float, SISO system, FRD, or function
        The bound, in any form that `Gain` takes.
    band : (float, float), optional
        The frequencies, in rad/s, where the bound applies; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.MinLoopGain("u", ct.tf(2, [1, 0]), band=(0, 0.1))
    MinLoopGain(u)
    """

    _quantity = "Loop gain, as 1 / S"

    def __init__(
        self,
        at: Any,
        lower: Any,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(at, lower, band, models=models, openings=openings, name=name)
        self._after = FallingAway(self._after, self._band)


class MaxLoopGain(LoopGoal):
    """Keep the gain of a loop below a bound, where that is below 1.

    A low loop gain is about T, the complement of the sensitivity, so the value is the peak of
    ``T / upper``. Where `upper` is above 1 it is squared, so that it soon asks for nothing.

    Parameters
    ----------
    at : name, or list of names
        As for `Sensitivity`, and scaled alike.
    upper : float, SISO system, FRD, or function
        The bound, in any form that `Gain` takes.
    band : (float, float), optional
        The frequencies, in rad/s, where the bound applies; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> cn.goals.MaxLoopGain("u", ct.tf(10, [1, 0]))
    MaxLoopGain(u)
    """

    _quantity = "Loop gain, as T"

    def __init__(
        self,
        at: Any,
        upper: Any,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(at, band, models=models, openings=openings, name=name)
        self._after = FallingAway(as_bound(upper, "upper", self._band, -1), self._band)


class LoopShape(LoopGoal):
    """Make the gain of a loop follow a shape: at least that below crossover, and at most above.

    The value is the peak gain of the stack ``[Ws S; Wt T]``. Ws is `gain` and Wt its inverse,
    each lowered until it crosses 1 at `tolerance` decades from where `gain` does. So the loop
    ``wc / s`` has the value ``10 ** -tolerance`` on its own shape.

    Parameters
    ----------
    at : name, or list of names
        As for `Sensitivity`, and scaled alike.
    gain : SISO system, FRD, function, float, or (float, float)
        The shape. A number is a crossover frequency ``wc``, and stands for ``wc / s``. A pair is
        a range for the crossover, which sets the tolerance too.
    tolerance : float
        How far the crossover may move either way, in decades.
    band : (float, float), optional
        The frequencies, in rad/s, that count; by default all.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> G = ct.tf(1, [1, 0], inputs="u", outputs="y")
    >>> K = ct.tf(-2, 1, inputs="y", outputs="u")
    >>> loop = cn.interconnect([G, K], inputs="u", outputs="y")
    >>> cn.evaluate(loop, cn.goals.LoopShape("u", 2)).values.round(3)
    array([0.794])
    """

    _unbounded = (
        "the shape is steeper than the loop gain. Narrow the band, level the shape off, or give "
        "the controller what it lacks: an integrator, or more roll-off"
    )

    def __init__(
        self,
        at: Any,
        gain: Any,
        tolerance: float = _TOLERANCE,
        band: Band | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(at, band, models=models, openings=openings, name=name)
        gain, own = as_loop_shape(gain, "gain")
        if own is not None and tolerance != _TOLERANCE:
            raise ValueError("a range for the crossover sets the tolerance; leave that out")
        tolerance = as_limit(tolerance, "tolerance", 0, 10, "[]") if own is None else own
        self._shape = [as_bound(gain, "gain", self._band, power) for power in (1, -1)]
        self._factors = _slack(self._shape[0], tolerance)

    def _weights(self) -> Sequence[Weight]:
        return self._shape

    def _peak_factory(self, site: GoalChannel, weights: Sequence[Weight]) -> PeakGainFactory:
        size = site.shape[0]
        halves = np.kron(np.diag(self._factors), np.ones(size))
        after = Combination([(w, np.diag(half)) for w, half in zip(weights, halves, strict=True)])
        outputs, shift = np.r_[site.outputs, site.outputs], np.eye(2 * size, size)
        is_rescaled = self._rescales and size > 1
        return PeakGainFactory(
            WeightedChannel, outputs, site.inputs, self._band, after, ONE, shift, is_rescaled
        )

    def _plotted_gains(self, channel: WeightedChannel, omega: Array) -> Array:
        S, minus_T = np.split(channel.unweighted(omega), 2, axis=1)
        columns = np.diagonal(channel.before.response(omega), axis1=1, axis2=2)[:, None, :]
        loop_gain = minus_T @ np.linalg.pinv(S) * columns / columns.swapaxes(1, 2)
        return np.linalg.svd(loop_gain, compute_uv=False)

    def _curves(self, omega: Array, sigma: Array, weights: Sequence[Weight]) -> Curves:
        on_S, on_T = (
            factor * self._in_band(weight, omega)
            for factor, weight in zip(self._factors, weights, strict=True)
        )
        lower, upper = np.where(on_S >= 1, on_S, np.nan), np.where(on_T >= 1, 1 / on_T, np.nan)
        return Curves("frequency", "Loop gain", omega, sigma, lower, upper)


def as_loop_shape(gain: Any, name: str) -> tuple[Any, float | None]:
    """Turn a crossover, or a range for it, into an integrator. Also return a range's tolerance."""
    if not isinstance(gain, int | float | np.number | list | tuple | np.ndarray):
        return gain, None
    ends = as_real_array(gain, name).ravel()
    if len(ends) not in (1, 2) or not 0 < ends[0] <= ends[-1]:
        raise ValueError(
            f"{name} must be a crossover frequency above 0, or a range (low, high) for it, in "
            f"rad/s, not {gain!r}"
        )
    tolerance = float(np.log10(ends[1] / ends[0])) / 2 if len(ends) == 2 else None
    return ct.tf(np.sqrt(ends[0] * ends[-1]), [1, 0]), tolerance


def _slack(gain: Weight, tolerance: float) -> Array:
    """Return the factors of Ws and Wt that move no crossover of theirs by more than `tolerance`."""
    factors = []
    for crossover in crossovers(gain, None):
        beside = crossover * 10 ** (tolerance * np.array([-1, 1]))
        beside = np.minimum(beside, np.pi / gain.period) if gain.period else beside
        sides = abs(gain.response(beside)).ravel()
        factors.append([1 / max(sides.max(), 1), min(sides.min(), 1)])
    return np.max(factors, axis=0) if factors else np.full(2, 10**-tolerance)
