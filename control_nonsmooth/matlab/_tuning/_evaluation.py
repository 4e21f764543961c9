"""`evalGoal` and `viewGoal`."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np

from ...design._options import Options
from ...diagram.opening._wirings import with_inner_signals
from ...goals._use import as_goals, measured_system
from ...report._goal_values import GoalValues
from ...synthesis._evaluate import measured
from .._models._generalized import snapshots_of
from ._goal import library_goals
from ._systune import period_of


def evalGoal(Req: Any, T: Any = None) -> tuple[Any, Any]:
    """Return what a goal measures on a model, and its value: ``Hspec, fval = evalGoal(Req, T)``.

    Parameters
    ----------
    Req : goal, or list of goals
    T : model, or a `stack` or list of them
        Tunable blocks count at their values. Without a model the value is NaN.

    Returns
    -------
    Hspec : system or None
        The weighted transfer whose norm is the value; `FrequencyResponseData` where it has no
        state-space model. It is None where the value is no norm, or is infinite. For several
        models it is that of the worst one.
    fval : float
        The verified value, as from `systune`; infinite if the loop is unstable. For a list of
        goals, both are lists.

    Examples
    --------
    >>> from control_nonsmooth.matlab import AnalysisPoint, TuningGoal, evalGoal, feedback, tf
    >>> T = feedback(tf(2, [1, 0]) * AnalysisPoint("u"), 1)
    >>> Hspec, fval = evalGoal(TuningGoal.LoopShape("u", 2), T)
    >>> round(fval, 3)
    0.794
    """
    report, measures = _measured(Req, T)
    systems = [measured_system(measure) for measure in measures]
    if isinstance(Req, list | tuple | np.ndarray):
        return systems, report.values
    return systems[0], float(report.values[0])


def viewGoal(Req: Any, T: Any = None, *, ax: Any = None) -> ct.ControlPlot:
    """Plot goals, each with the response of the model T against its bound, or the bounds alone.

    Examples
    --------
    >>> from control_nonsmooth.matlab import TuningGoal, viewGoal
    >>> viewGoal(TuningGoal.Tracking("r", "y", 2)).axes[0, 0].get_ylabel()
    'Relative error'
    """
    return _measured(Req, T)[0].plot(ax)


def _measured(Req: Any, T: Any) -> tuple[GoalValues, list[Any]]:
    loops = [] if T is None else snapshots_of(with_inner_signals(T), "T")
    if not (goals := as_goals(library_goals(Req, period_of(loops)), "Req")):
        raise ValueError("Req is empty; give at least one TuningGoal")
    return measured(loops, goals, Options())
