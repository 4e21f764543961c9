"""A marked place in a diagram, where signals can be read and driven and a loop can be opened."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..systems._convert import as_count
from ..tunable._base import Tunable
from ..tunable._diagram import Tap
from ..tunable._names import as_name, signal_labels
from ._model import Model, signal_names


class AnalysisPoint(Model):
    """A unit gain with a name: ``AnalysisPoint(name)``, or ``AnalysisPoint(name, channels)``.

    Its ``Location`` names serve as inputs, outputs and locations of a `TuningGoal`, and in
    `getIOTransfer`. They are `name`, or "name(1)", "name(2)", ... for several channels.

    Examples
    --------
    >>> from control_nonsmooth.matlab import AnalysisPoint, feedback, getIOTransfer, realp, ss
    >>> CL = feedback(AnalysisPoint("u") * realp("k", 3), 1)
    >>> ss(getIOTransfer(CL, "u", "u", "u")).D
    array([[-3.]])
    """

    def __init__(self, name: str, channels: int = 1) -> None:
        self._name, count = as_name(name), as_count(channels, "the number of channels", 1)
        self._location = signal_labels(signal_names(name), count, "the name")
        self._inputs, self._outputs = (signal_labels(None, count, k) for k in ("inputs", "outputs"))
        self._dt = None

    @property
    def Name(self) -> str:
        return self._name

    @property
    def Location(self) -> list[str]:
        return list(self._location)

    @Location.setter
    def Location(self, names: Any) -> None:
        self._location = signal_labels(signal_names(names), len(self._location), "Location")

    def _unwrapped(self) -> Tunable:
        tap = Tap(name=self._name, dt=self._dt, _inputs=self._location, _outputs=self._location)
        return replace(tap._diagram(), _inputs=self._inputs, _outputs=self._outputs)

    def __repr__(self) -> str:
        return f"Analysis point at {self.Location}"

    def _repr_html_(self) -> None:
        return None
