"""A least bandwidth for a loop."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..measures._bandwidth import InverseLoopGain, OverBandwidth
from ..measures._chart import Chart, Curves
from ..systems._convert import as_limit
from ..systems._loop import Loop
from ..systems._realization import Index
from ._frequency_goal import plotted_frequencies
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
        wanted = self._omega * self._multiplier
        omega, gains = wanted * 10 ** np.linspace(-2, 1, 61), None
        if measure is not None:
            loop, own = measure.gain.loop, measure.gain.channel
            shown = plotted_frequencies(own, measure.gain.sweep)
            is_open_ended = loop.measured is None and not loop.period
            omega = np.union1d(shown, omega if is_open_ended else min(wanted, shown[-1]))
            inverse = InverseLoopGain(loop, own.outputs, own.inputs).response(omega)
            gains = 1 / np.linalg.svd(inverse, compute_uv=False)[:, ::-1]
        values = np.zeros((len(omega), 0)) if gains is None else gains
        return Curves("frequency", "Loop gain", omega, values, np.where(omega <= wanted, 1, np.nan))

    def _with_multiplier(self, chart: Chart) -> Chart:
        return chart
