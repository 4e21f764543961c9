"""A dead time whose length is uncertain."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._storage import stored
from ..._typing import Array
from ...delays._system import pade_model
from ...frequency._leaves import Delay
from .. import _wiring
from .._diagram import Diagram, Leaf, as_diagram
from .._interface import blocks_of
from .._param import param
from .._tunable import Tunable
from ..parameters._point import Point
from ._values import UncertainReal, span_of, uncertainties_of

SURVEY_GAIN = "uncertain gain of the delays"
"""A parameter that stays at zero. A model tells fixed poles from movable ones by random draws of
its parameters, and this one makes every pole that an uncertain delay moves count as movable."""


def times_at(time: Tunable, values: Mapping[str, Any]) -> Array:
    """Evaluate an expression for a delay at equally long arrays of values, given by name."""
    vectors = {block._key: np.reshape(values[block.name], (-1, 1)) for block in time._blocks}
    count = len(next(iter(vectors.values())))
    with np.errstate(all="ignore"):
        return as_diagram(time)._packed(Point(vectors, None, count)).ravel()


class VaryingDelay(Delay):
    """A delay whose `time` the search for a worst case sets anew, from `expression`."""

    def __init__(self, expression: Tunable, longest: float) -> None:
        super().__init__(longest)
        self.expression = expression


@stored("uncertain delay")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class UncertainDelay(Leaf):
    """``exp(-time * s)``. It exists only until `settled` puts a system in its place."""

    _time: Tunable
    _longest: float
    _children = ("_time",)

    @classmethod
    def of(cls, time: Tunable) -> UncertainDelay:
        inside = list(uncertainties_of(time).values())
        diagram = as_diagram(time)
        is_scalar = time._shape == (1, 1) and not (diagram._needs_frequencies or diagram._nstates)
        if (
            blocks_of(time)
            or not is_scalar
            or not all(isinstance(b, UncertainReal) for b in inside)
        ):
            raise TypeError("time must be a number, or an uncertain one; it cannot be tuned")
        ends = np.array(list(itertools.product(*(span_of(block)[1:] for block in inside))))
        times = times_at(time, {block.name: ends[:, k] for k, block in enumerate(inside)})
        if not (np.isfinite(times) & (times >= 0)).all():
            raise ValueError(
                f"the delay falls to {times.min():g} within the range of "
                f"{', '.join(block.name for block in inside)}; it must stay zero or positive"
            )
        labels = {"_inputs": ("u[0]",), "_outputs": ("y[0]",)}
        return cls(dt=0, _time=time, _longest=float(times.max()), **labels)  # type: ignore[arg-type]

    def settled(self) -> Diagram | None:
        """Return the exact delay, once its time is known or is made of parameters."""
        if uncertainties_of(self._time):
            return None
        if not self._blocks:
            if (time := self._time.value.D.item()) < 0:
                raise ValueError(f"the delay is {time:g} at these values; it cannot be negative")
            return Diagram._around(Delay(time)) if time else Diagram._fixed(pade_model(0, 0))
        longest = self._longest or 1.0
        gain = 1 + param(SURVEY_GAIN, 0, -0.2, 0.2) * self._time / longest
        return _wiring.product(Diagram._around(VaryingDelay(self._time, longest)), gain)

    def _summary(self) -> str:
        return "uncertain delay"

    def _packed(self, point: Point) -> Array:
        raise TypeError(
            "an uncertain delay has no state-space model, so it cannot be inverted, sampled or "
            "multiplied by an improper factor. Do that to the rational part first."
        )
