"""A transfer of a closed loop, with the factors of its derivative."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

from .._typing import Array
from ..systems._loop import Loop
from ..systems._peaks import Band, Curve, PeakBound, restrict
from ..systems._realization import Index


@dataclass(frozen=True)
class Channel:
    """The transfer T from some inputs to some outputs: ``dT = left @ dTheta @ right``."""

    loop: Loop
    outputs: Index
    inputs: Index
    band: Band | None = None

    def precise(self, omega: Array) -> Array:
        """Return those frequencies at which no weight magnifies the rounding of the factors."""
        return omega

    def regular(self, omega: Array) -> Array:
        """Move frequencies off the poles of the weights."""
        return omega

    def weighted(self, omega: Array, response: Array) -> Array:
        """Return what the channel makes of a response of the loop, at `regular` frequencies."""
        return response

    def grid(self) -> Array:
        return restrict(self.loop.grid, self.band)

    def gains(self, omega: Array) -> Array:
        return self.loop.gains(omega, self.outputs, self.inputs)

    def triplets(self, omega: Array) -> tuple[Array, Array, Array]:
        return self.loop.triplets(omega, self.outputs, self.inputs)

    def left(self, omega: Array) -> Array:
        return self.loop.response(omega, self.outputs, self.loop.delta)

    def right(self, omega: Array) -> Array:
        return self.loop.response(omega, self.loop.y, self.inputs)

    def inner(self, omega: Array) -> Array:
        """Return the coupling in the second derivative: ``d(left) = left @ dTheta @ inner``."""
        return self.loop.response(omega, self.loop.y, self.loop.delta)

    def verify_peak(self) -> PeakBound:
        channel = self.outputs, self.inputs
        curve = Curve(partial(Channel.gains, self), Channel.grid(self), self.band, channel)
        return self.loop.verify_peak(curve)
