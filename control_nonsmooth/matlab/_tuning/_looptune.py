"""`looptune`: `systune` with the goals that a crossover and margins imply."""

from __future__ import annotations

from typing import Any

import numpy as np

from ... import goals
from ...diagram._conversion import holds
from ...diagram._diagram import renamed
from ...diagram._interface import blocks_of
from ...diagram._tunable import Tunable
from ...diagram._wiring import describe_size
from ...diagram.algebra._interconnect import connect_by_name
from ...synthesis._tune import tune
from ...systems._convert import as_real_array
from .._models._generalized import is_array, snapshots_of
from .._models._model import Struct
from ._goal import TuningGoal, library_goals
from ._hinfstruct import tuned_like
from ._loop_goals import LoopShape, Margins
from ._options import LooptuneOptions, split_options
from ._summaries import summaries
from ._systune import period_of


def looptuneOptions(*pairs: Any, **named: Any) -> Any:
    """Create options for `looptune`, from name-value pairs or keywords.

    They are ``GainMargin`` (7.6 dB), ``PhaseMargin`` (45 degrees), and those of
    `hinfstructOptions`. ``TargetGain`` is 1, so the search ends once the goals are met; set it to
    0 for the best design.

    Examples
    --------
    >>> from control_nonsmooth.matlab import looptuneOptions
    >>> looptuneOptions("PhaseMargin", 60).GainMargin
    7.6
    """
    return LooptuneOptions(*pairs, **named)


def looptune(G0: Any, C0: Any, *args: Any) -> tuple[Any, Any, float, Any]:
    """Tune a feedback loop for a crossover: ``looptune(G0, C0, wc[, Req1, ...][, options])``.

    It asks for integral action, a crossover within `wc`, roll-off, and disk margins at the plant's
    inputs and at its outputs.

    Parameters
    ----------
    G0, C0 : model
        The plant, which may be a `stack`, and the controller. Either may hold tunable blocks.
        Their signal names say which are the controls and the measurements. Without names, C0
        closes the loop with positive feedback, and goals call these signals "u" and "y".
    wc : float or [low, high], optional
        The range of the crossover, in rad/s. One number stands for an octave either way.
    Req1, ... : goals, or lists of them
        Further soft goals, on any named signals.
    options : from `looptuneOptions`

    Returns
    -------
    G, C
        Copies of G0 and C0, with the tuned values.
    gam : float
        The largest verified value of any goal. Near 1 or below means success.
    info
        ``Specs`` lists all the goals, and ``Runs`` is the `info` of `systune`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import looptune, looptuneOptions, tf, tunablePID
    >>> quiet = looptuneOptions(Display="off")
    >>> G, C, gam, info = looptune(tf(-1, [1, 2, 1]), tunablePID("C", "pi"), 0.7, quiet)
    >>> gam <= 1
    True
    """
    args, options = split_options(args, LooptuneOptions)
    given = list(args)
    has_crossover = given and not holds(given[0], TuningGoal | goals.Goal)
    crossover = _crossover(given.pop(0)) if has_crossover else None
    if crossover is None and not given:
        raise TypeError(
            "give a crossover wc, or goals: looptune(G0, C0, wc[, Req1, ...][, options])"
        )
    if is_array(C0) or len(controllers := snapshots_of(C0, "C0")) != 1:
        raise TypeError("C0 must be one model; join several blocks with blkdiag or connect")
    plants = snapshots_of(G0, "G0")
    if not blocks_of(*plants, *controllers):
        raise TypeError("neither G0 nor C0 has a tunable block inside")
    closed = [_closed(plant, controllers[0]) for plant in plants]
    loops, (_, controls, measurements) = [loop for loop, *_ in closed], closed[0]

    # The loop gain has full rank on the side with fewer signals.
    narrow = controls if len(controls) < len(measurements) else measurements
    specs: list[Any] = [] if crossover is None else [LoopShape(narrow, crossover)]
    sides = [narrow] if len(controls) == len(measurements) == 1 else [controls, measurements]
    specs += [Margins(side, *options._margins()) for side in sides]
    specs += [goal for part in given for goal in np.array(part, object, ndmin=1).ravel()]
    result = tune(loops, library_goals(specs, period_of(loops)), **options._keywords())
    info = Struct(Specs=specs, Runs=summaries(result))
    return tuned_like(G0, plants, result), tuned_like(C0, controllers, result), result.gamma, info


def _crossover(wc: Any) -> list[float] | None:
    ends = as_real_array([] if wc is None else wc, "wc").ravel()
    if len(ends) > 2 or (len(ends) and not 0 < ends[0] <= ends[-1]):
        raise ValueError(f"wc must be a frequency above 0, or a range [low, high], not {wc!r}")
    return (ends * [0.5, 2] if len(ends) == 1 else ends).tolist() or None


def _closed(plant: Tunable, controller: Tunable) -> tuple[Tunable, list[str], list[str]]:
    """Return the closed loop, and the names of the controls and of the measurements."""
    controls = [name for name in plant.input_labels if name in controller.output_labels]
    measurements = [name for name in plant.output_labels if name in controller.input_labels]
    if not controls and not measurements and not (_is_named(plant) and _is_named(controller)):
        if (plant.ninputs, plant.noutputs) != (controller.noutputs, controller.ninputs):
            raise ValueError(
                f"G0 has {describe_size(plant)}, and C0 has {describe_size(controller)}. Name "
                "their signals with InputName and OutputName, to say which are connected."
            )
        if _is_named(controller):
            plant = renamed(plant, controller.output_labels, controller.input_labels)
        elif not _is_named(plant):
            plant = renamed(plant, "u", "y")
        return _closed(plant, renamed(controller, plant.output_labels, plant.input_labels))
    if not controls or not measurements:
        raise ValueError(
            f"G0 maps {plant.input_labels} to {plant.output_labels}, and C0 maps "
            f"{controller.input_labels} to {controller.output_labels}, which closes no loop. Some "
            "outputs of each must be inputs of the other; put sums such as e = r - y inside C0."
        )
    outputs = plant.output_labels + controller.output_labels
    inputs = [name for name in plant.input_labels + controller.input_labels if name not in outputs]
    loop = connect_by_name(
        [plant, controller],
        inputs=list(dict.fromkeys(inputs)) or controls,
        outputs=outputs,
        check_unused=False,
    )
    return loop, controls, measurements


def _is_named(system: Tunable) -> bool:
    return (system.input_labels[0], system.output_labels[0]) != ("u[0]", "y[0]")
