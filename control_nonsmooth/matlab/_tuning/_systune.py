"""`systune` with MATLAB's arguments and return values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ..._typing import Array
from ...diagram._tunable import Tunable
from ...synthesis._tune import tune
from ...systems._realization import common_timebase
from .._models._generalized import snapshots_of
from ._goal import library_goals
from ._hinfstruct import tuned_like
from ._options import SystuneOptions, split_options
from ._summaries import Runs, summaries


def systuneOptions(*pairs: Any, **named: Any) -> Any:
    """Create options for `systune`, from name-value pairs or keywords.

    They are ``Display``, ``MaxIter``, ``RandomStart``, ``UseParallel``, ``SoftTarget``,
    ``SoftTol``, ``SoftScale``, ``MinDecay`` and ``MaxRadius``, and can be set later as attributes.
    Any other is an error. ``Display`` is "final" by default; the rest default as in the library's
    own `tune`. ``SoftScale`` is a hint that speeds MATLAB's search up, and that this one does not
    need: the result is the same with any value.

    Examples
    --------
    >>> from control_nonsmooth.matlab import systuneOptions
    >>> options = systuneOptions("RandomStart", 3, Display="off")
    """
    return SystuneOptions(*pairs, **named)


def systune(CL0: Any, Soft: Any, *args: Any) -> tuple[Any, Array, Array, Runs]:
    """Minimize the soft goals subject to the hard ones: ``systune(CL0, Soft[, Hard][, options])``.

    Parameters
    ----------
    CL0 : model, or a `stack` or list of them
        The closed loop, with tunable blocks inside.
    Soft, Hard : goal, or list of goals
        From `TuningGoal`, or from `control_nonsmooth.goals`. ``[]`` stands for none.
    options : from `systuneOptions`

    Returns
    -------
    CL
        A copy of CL0, with the tuned values.
    fSoft, gHard : array
        The verified value of each goal; at most 1 means met. If the hard goals cannot be met, a
        warning names them.
    info : list
        An entry per start, with ``Run``, ``f``, ``Iterations``, ``Message`` and ``TunedBlocks``.
        The list has these fields too, from the start that was returned.

    Raises
    ------
    StabilizationError
        Where MATLAB would return infinite values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import *
    >>> CL0 = feedback(tf(1, [1, 3, 3, 1]) * AnalysisPoint("u") * tunablePID("C", "pi"), 1)
    >>> CL0.InputName, CL0.OutputName = "r", "y"
    >>> Soft, Hard = TuningGoal.Tracking("r", "y", 5), TuningGoal.Margins("u", 6, 60)
    >>> CL, fSoft, gHard, info = systune(CL0, Soft, Hard, systuneOptions(Display="off"))
    >>> gHard.round(4)
    array([1.])
    """
    args, options = split_options(args, SystuneOptions)
    if len(args) > 1:
        raise TypeError("systune takes (CL0, Soft[, Hard][, options]), with systuneOptions")
    loops = snapshots_of(CL0, "CL0")
    soft, hard = (library_goals(given, period_of(loops)) for given in (Soft, args))
    result = tune(loops, soft, hard, **options._keywords())
    return tuned_like(CL0, loops, result), result.soft, result.hard, summaries(result)


def period_of(loops: Sequence[Tunable]) -> float:
    return float(common_timebase(*(loop.dt for loop in loops)) or 0)
