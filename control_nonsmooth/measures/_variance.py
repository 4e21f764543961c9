"""The H2 norm of a filtered channel, which each kind of loop computes in its own way."""

from __future__ import annotations

from abc import abstractmethod

from .._typing import Array
from ..channels._channel import Channel
from ..channels._filters import Filters
from ..systems._loop import Loop
from ..systems._realization import Index, Realization
from ._measure import Measure
from ._peak_gain import PeakGain


class H2Measure(Measure):
    """The H2 norm of a filtered `channel`, over a bound."""

    channel: Channel

    @property
    def transfer(self) -> Realization | None:
        """The channel without its filters, if it is rational."""
        return None

    @property
    def normalized(self) -> Realization | None:
        """The system whose norm is the value, if it is rational."""
        return None

    def response(self, source: Realization, times: Array) -> Array | None:
        """For a plot where there is no `transfer`: the channel's response to a source's impulse."""
        return None

    def sensitivity(self) -> Array | None:
        return PeakGain(self.channel).sensitivity()


class HasVariance(Loop):
    """A loop whose H2 norms can be computed."""

    @abstractmethod
    def h2_norm(self, outputs: Index, inputs: Index, filters: Filters, upper: float) -> H2Measure:
        """Return the norm of a filtered channel, over `upper`."""

    @abstractmethod
    def direct_paths(self) -> Realization:
        """Return a system whose D is zero only where this loop has no direct path."""
