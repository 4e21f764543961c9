"""The measure of a goal that a user wrote: smooth functions of a python-control system."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..optimize._problem import Pieces
from ..systems._convert import as_real_array
from ..systems._loop import HasStateSpace, Loop, known_frequencies
from ..systems._realization import Index
from ._measure import Measure
from ._peak_gain import PeakGain

_DIFFERENCE_STEP = 1e-5
_MAX_PIECES = 200


def difference_steps(x: Array, scale: Array) -> Array:
    """Return steps in proportion to each unknown, or to its typical size where it is near zero."""
    return _DIFFERENCE_STEP * np.maximum(abs(x), 1e-2 * scale)


class UserValues(Measure):
    """The largest of ``values(system)``, with one piece for each entry."""

    def __init__(
        self,
        values: Callable[[Any], Any],
        gradients: Callable[[Any], Any] | None,
        outputs: Index,
        inputs: Index,
        scale: Array,
        loop: Loop,
    ) -> None:
        self._function, self._derivative, self._scale = values, gradients, scale
        self._channel = Channel(loop, outputs, inputs)
        self._values = self._call(self._system())
        self.value = float(np.where(np.isnan(self._values), np.inf, self._values).max())

    def pieces(self) -> Pieces:
        return self._every[np.argsort(-self._values)[:_MAX_PIECES]]

    def follow(self, tags: Array) -> Pieces:
        return self._every[np.minimum(tags[:, 0].astype(int), len(self._values) - 1)]

    def sensitivity(self) -> Array | None:
        return PeakGain(self._channel).sensitivity()

    @cached_property
    def _every(self) -> Pieces:
        loop = self._channel.loop
        if self._derivative is not None and isinstance(loop, HasStateSpace):
            gradients = self._chained(loop, self._derivative(self._system()))
        else:
            gradients = self._differences()
        gradients = np.nan_to_num(gradients, posinf=0, neginf=0)
        return Pieces(self._values, gradients, np.arange(len(self._values), dtype=float)[:, None])

    def _call(self, system: Any) -> Array:
        values = as_real_array(self._function(system), "the result of values()", finite=False)
        if not values.size:
            raise ValueError("values() returned no number")
        return values.ravel()

    def _system(self, change: Array | None = None) -> Any:
        """Return the channel, to first order in a `change` of Theta."""
        channel, loop = self._channel, self._channel.loop
        if change is None:
            change = np.zeros_like(loop.feedback.theta)
        if not isinstance(loop, HasStateSpace):
            omega, response, left, right = self._responses
            moved = (response + left @ change @ right).transpose(1, 2, 0)
            return ct.FrequencyResponseData(moved, omega, dt=loop.period)
        system = loop.system.select(channel.outputs, channel.inputs)
        into, out_of = self._factors(loop)
        whole = system.packed() + into @ change @ out_of
        return system.unpack(whole, system.nstates, system.dt).to_control()

    @cached_property
    def _responses(self) -> tuple[Array, Array, Array, Array]:
        channel = self._channel
        omega = known_frequencies(channel.loop)
        omega = omega[np.isfinite(omega)]
        response = channel.loop.response(omega, channel.outputs, channel.inputs)
        return omega, response, channel.left(omega), channel.right(omega)

    def _factors(self, loop: HasStateSpace) -> tuple[Array, Array]:
        """Return the matrices with ``d[[D, C], [B, A]] = into @ dTheta @ out_of``."""
        system, channel = loop.system, self._channel
        into = np.vstack([system.D[channel.outputs][:, loop.delta], system.B[:, loop.delta]])
        return into, np.hstack([system.D[loop.y][:, channel.inputs], system.C[loop.y]])

    def _differences(self) -> Array:
        feedback = self._channel.loop.feedback
        steps = difference_steps(feedback.x, self._scale)
        gradients = np.zeros((len(self._values), len(steps)))
        for index, move in enumerate(np.diag(steps)):
            change = feedback.change(move)
            if not change.any():
                continue
            above, below = self._call(self._system(change)), self._call(self._system(-change))
            if not len(above) == len(below) == len(self._values):
                raise ValueError("values() must return the same number of values for every system")
            gradients[:, index] = (above - below) / (2 * steps[index])
        return gradients

    def _chained(self, loop: HasStateSpace, given: Any) -> Array:
        system = loop.system.select(self._channel.outputs, self._channel.inputs)
        shapes = [(len(self._values), *getattr(system, key).shape) for key in "ABCD"]
        try:
            A, B, C, D = (
                np.broadcast_to(np.asarray(part, float), shape)
                for part, shape in zip(given, shapes, strict=True)
            )
        except (TypeError, ValueError):
            raise ValueError(
                "gradients() must return the derivatives by A, B, C and D, with the shapes "
                f"{shapes}; a single value needs no first axis"
            ) from None
        into, out_of = self._factors(loop)
        return loop.feedback.pull_back(into.T @ np.block([[D, C], [B, A]]) @ out_of.T)
