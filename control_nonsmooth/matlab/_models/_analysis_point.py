"""A marked place in a diagram, where signals can be read and driven and a loop can be opened."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._patches._names import signal_names
from ..._storage import stored
from ...diagram._diagram import as_diagram
from ...diagram._names import signal_labels
from ...diagram._signals import tap
from ...diagram._tunable import Tunable
from ...systems._convert import as_count, as_name
from ._model import SHARED_STATE, Model, labels_property


@stored("matlab analysis point", "_name", "_location", *SHARED_STATE)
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

    Location = labels_property("_location", "Location")

    @property
    def Open(self) -> bool:
        return False

    @Open.setter
    def Open(self, is_open: Any) -> None:
        if np.any(is_open):
            raise ValueError(
                f"a point cannot stay open; give {self.Location} as the Openings of a goal, or as "
                "the openings of getIOTransfer"
            )

    def _unwrapped(self) -> Tunable:
        return self._labelled(as_diagram(tap(self._name, self._location, self._dt, is_point=True)))

    def __repr__(self) -> str:
        return f"Analysis point at {self.Location}"

    def _repr_html_(self) -> None:
        return None


def loopswitch(name: str, channels: int = 1) -> AnalysisPoint:
    """Create an `AnalysisPoint`, by the name that it had before R2014b.

    Examples
    --------
    >>> from control_nonsmooth.matlab import loopswitch
    >>> loopswitch("u", 2).Location
    ['u[0]', 'u[1]']
    """
    return AnalysisPoint(name, channels)
