"""A least bandwidth for a loop."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array
from ..channels._weighted import WeightedChannel
from ..channels._weights import Weight
from ..measures._bandwidth import InverseLoopGain, OverBandwidth
from ..measures._chart import Chart, Curves
from ..systems._convert import as_limit
from ..systems._loop import Loop
from ..systems._realization import Index
from ._goal import GoalChannel, InfiniteValue, MeasureFactory
from ._loop_gains import LoopGoal

_FLOOR = 1e-3  # of the plant's slowest rate: a lower bandwidth is as good as none to the search
_NO_GAIN = 1e9


@dataclass(frozen=True)
class _BandwidthFactory:
    outputs: Index
    inputs: Index
    target: float
    floor: float

    def __call__(self, loop: Loop) -> OverBandwidth:
        channel = InverseLoopGain(loop, self.outputs, self.inputs)
        return OverBandwidth(channel, self.target, self.floor)


class Bandwidth(LoopGoal):
    """Keep the gain of a loop above 1 up to a frequency; as a soft goal, as far up as can be.

    The value is `omega` over the bandwidth: the first frequency at which the smallest singular
    value of the loop gain falls to 1. So a dip below 1 ends the bandwidth, and the value is
    infinite if the gain starts below 1. Pair the goal with a limit on `Sensitivity`, or `Margins`.

    Parameters
    ----------
    at : name, or list of names
        Signals inside `interconnect`, where the loop is measured with all other loops closed.
    omega : float
        The bandwidth at which the value is 1, in rad/s.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> G = ct.tf(1, [1, 0], inputs="u", outputs="y")
    >>> K = ct.tf(-4, 1, inputs="y", outputs="u")
    >>> loop = cn.interconnect([G, K], inputs="u", outputs="y")
    >>> cn.evaluate(loop, cn.goals.Bandwidth("u", 2)).values.round(6)
    array([0.5])
    """

    def __init__(
        self,
        at: Any,
        omega: float,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(at, None, models=models, openings=openings, name=name)
        self._omega = as_limit(omega, "omega")

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        channel = InverseLoopGain(site.sample, site.outputs, site.inputs)
        steady, lowest = channel.gains(np.array([0, site.sample.grid[1]]))
        if steady > _NO_GAIN and not steady < 2 * lowest < _NO_GAIN:
            raise InfiniteValue(
                "its value is infinite: the loop gain is zero at frequency 0, in some direction at "
                "least, so it has no bandwidth. Choose signals that are each fed back on their "
                "own, or bound the gain within a band with MinLoopGain."
            )
        floor = _FLOOR * min(site.rate, self._omega)
        return _BandwidthFactory(site.outputs, site.inputs, self._omega, floor)

    def _chart(self, measure: Any) -> Curves:
        chart = super()._chart(measure)
        if measure is None:
            return chart
        # The bound ends at a point of its own, which may lie beyond the loop's.
        omega = chart.points
        if measure.gain.loop.measured is None and not measure.gain.loop.period:
            omega = np.union1d(omega, self._sketched_frequencies())
        omega = np.union1d(omega, min(self._wanted, omega[-1]))
        return self._curves(omega, self._plotted_gains(measure.gain.channel, omega), ())

    @property
    def _wanted(self) -> float:
        return self._omega * self._multiplier

    def _plotted_gains(self, channel: WeightedChannel, omega: Array) -> Array:
        return 1 / np.linalg.svd(channel.response(omega), compute_uv=False)[:, ::-1]

    def _curves(self, omega: Array, sigma: Array, weights: Sequence[Weight]) -> Curves:
        lower = np.where(omega <= self._wanted, 1.0, np.nan)
        return Curves("frequency", "Loop gain", omega, sigma, lower)

    def _sketched_frequencies(self) -> Array:
        return self._wanted * 10 ** np.linspace(-2, 1, 61)

    def _with_multiplier(self, chart: Chart) -> Chart:
        return chart
