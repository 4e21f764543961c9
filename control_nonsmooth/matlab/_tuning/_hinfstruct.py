"""`hinfstruct` with MATLAB's arguments and return values."""

from __future__ import annotations

from typing import Any

from ...diagram._interface import blocks_of
from ...diagram._tunable import Tunable
from ...diagram._wiring import append
from ...report._result import Result, solution_of
from ...synthesis import _hinfstruct
from ...synthesis._arguments import with_stable_weights
from .._models._generalized import ModelArray, shaped_like, snapshots_of
from ._options import HinfstructOptions, split_options
from ._summaries import Runs, summaries


def hinfstructOptions(*pairs: Any, **named: Any) -> Any:
    """Create options for `hinfstruct`, from name-value pairs or keywords.

    They are ``Display``, ``MaxIter``, ``RandomStart``, ``UseParallel``, ``TargetGain``,
    ``TolGain``, ``MinDecay`` and ``MaxFrequency``, and can be set later as attributes. Any other
    is an error. ``Display`` is "final" by default; the rest default as in the library's own
    `hinfstruct`, which tries several starts unless ``RandomStart`` is 0.

    Examples
    --------
    >>> from control_nonsmooth.matlab import hinfstructOptions
    >>> options = hinfstructOptions("Display", "off", RandomStart=5)
    >>> options.MaxIter = 100
    """
    return HinfstructOptions(*pairs, **named)


def hinfstruct(model: Any, *args: Any) -> tuple[Any, float, Runs]:
    """Minimize the H-infinity norm of a closed loop over its tunable blocks.

    The call forms are::

        CL, gamma, info = hinfstruct(CL0[, options])
        C, gamma, info = hinfstruct(P, C0[, options])     # u = C * y, as in lft(P, C)

    Parameters
    ----------
    model : model, or a `stack` or list of them
        The closed loop with tunable blocks inside, or the plant.
    C0 : tunable block or model, or a list of them for a block diagonal controller
    options : from `hinfstructOptions`

    Returns
    -------
    tuned
        A copy of CL0 or of C0, with the tuned values.
    gamma : float
        The verified norm.
    info : list
        An entry per start, with ``Objective``, ``Iterations``, ``Message`` and ``TunedBlocks``.
        The list has these fields too, from the start that was returned.

    Raises
    ------
    StabilizationError
        Where MATLAB would return an infinite gamma.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, hinfstruct, hinfstructOptions, realp, tf
    >>> k = realp("k", 1)
    >>> k.Maximum = 3
    >>> CL, gamma, info = hinfstruct(feedback(tf(1, [1, 1]), k), hinfstructOptions(Display="off"))
    >>> CL.Blocks["k"].Value, round(gamma, 4)
    (3.0, 0.25)
    """
    args, options = split_options(args, HinfstructOptions)
    if len(args) > 1 or (args and isinstance(args[0], dict | str | int)):
        raise TypeError(
            "hinfstruct takes (CL0), (CL0, options), (P, C0) or (P, C0, options), with options "
            "from hinfstructOptions"
        )
    plants = snapshots_of(model, "the model")
    if not args:
        plants = with_stable_weights(plants)
        result = _hinfstruct.hinfstruct(plants, **options._keywords())
        return tuned_like(model, plants, result), result.gamma, summaries(result, is_norm=True)
    blocks = snapshots_of(args[0], "C0", plants)
    if isinstance(args[0], ModelArray) or not any(blocks_of(block) for block in blocks):
        raise TypeError(
            'C0 must be one tunable model or a list of blocks, such as tunableSS("C", K)'
        )
    controller = blocks[0] if len(blocks) == 1 else append(*blocks)
    plants = with_stable_weights(plants, controller.ninputs, controller.noutputs)
    result = _hinfstruct.hinfstruct(plants, controller, **options._keywords())
    return tuned_like(args[0], blocks, result), result.gamma, summaries(result, is_norm=True)


def tuned_like(given: Any, snapshots: list[Tunable], result: Result) -> Any:
    """Return what the user gave, be it a model, an array or a list, at the tuned values."""
    tuned = [solution_of(result).tuned(snapshot) for snapshot in snapshots]
    return shaped_like(given, tuned)
