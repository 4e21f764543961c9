"""The transfers of a closed loop at its analysis points."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._patches._names import signal_names
from ...diagram._conversion import as_tunable, is_empty
from ...diagram._interface import renamed
from ...diagram._signals import analysis_points, transfer
from ...diagram._tunable import Tunable
from ._generalized import apply, members


def getIOTransfer(model: Any, inputs: Any, outputs: Any, openings: Any = ()) -> Any:
    """Return the closed-loop transfer between named signals, with loops open at `openings`.

    A name is an input or output of the model, or any signal inside a `connect`. An input there
    is added to the signal, and an output reads the signal before that addition.

    Examples
    --------
    >>> from control_nonsmooth.matlab import connect, getIOTransfer, realp, ss, sumblk
    >>> k = realp("k", 3)
    >>> k.u, k.y = "e", "y"
    >>> ss(getIOTransfer(connect(k, sumblk("e = r - y"), "r", "y"), "r", "e")).D
    array([[0.25]])
    """
    names = [signal_names(key) for key in (inputs, outputs, openings)]
    return apply(lambda system: transfer(as_tunable(system, "the model"), *names), model)


def getLoopTransfer(model: Any, location: Any, sign: Any = 1, openings: Any = ()) -> Any:
    """Return the transfer round the loop that is opened at `location`, and at `openings`.

    As in MATLAB it is the L of positive feedback. With `sign` -1 it is the usual loop gain, for
    `margin` and `nyquist`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import AnalysisPoint, feedback, getLoopTransfer, realp, ss
    >>> ss(getLoopTransfer(feedback(AnalysisPoint("u") * realp("k", 3), 1), "u", -1)).D
    array([[3.]])
    """
    if isinstance(sign, str | list | tuple) and is_empty(openings):
        sign, openings = 1, sign
    if sign not in (1, -1):
        raise ValueError(f"sign must be 1 or -1, not {sign!r}")
    return _transfer_at(model, location, [location, openings], sign, 0)


def getSensitivity(model: Any, location: Any, openings: Any = ()) -> Any:
    """Return ``S = inv(I - L)`` at `location`, where L is that of `getLoopTransfer`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import AnalysisPoint, feedback, getSensitivity, realp, ss
    >>> ss(getSensitivity(feedback(AnalysisPoint("u") * realp("k", 3), 1), "u")).D
    array([[0.25]])
    """
    return _transfer_at(model, location, openings, 1, 1)


def getCompSensitivity(model: Any, location: Any, openings: Any = ()) -> Any:
    """Return what comes back of a signal added at `location`: ``S - I``, so -1 where it tracks.

    Examples
    --------
    >>> from control_nonsmooth.matlab import AnalysisPoint, feedback, getCompSensitivity, realp, ss
    >>> ss(getCompSensitivity(feedback(AnalysisPoint("u") * realp("k", 3), 1), "u")).D
    array([[-0.75]])
    """
    return _transfer_at(model, location, openings, 1, 0)


def _transfer_at(model: Any, location: Any, openings: Any, sign: int, shift: int) -> Any:
    """Return ``sign * X + shift * I``, where X is what returns of a signal added there."""
    at, cut = signal_names(location), signal_names(openings)

    def one(system: Any) -> Tunable:
        back = transfer(as_tunable(system, "the model"), at, at, cut, inside=True)
        shifted = sign * back + shift * np.eye(back.ninputs)
        return renamed(shifted, back.input_labels, back.output_labels)

    return apply(one, model)


def getPoints(model: Any) -> list[str]:
    """Return the analysis points: those of each `AnalysisPoint`, and those given to `connect`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import AnalysisPoint, feedback, getPoints, realp
    >>> getPoints(feedback(AnalysisPoint("u") * realp("k", 3), 1))
    ['u']
    """
    return analysis_points(members(model, "the model")[0])
