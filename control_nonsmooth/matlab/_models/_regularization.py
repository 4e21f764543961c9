"""Make a model proper, with a warning, where a script writes a PID with no derivative filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._warn import warn
from ...blocks._pid import PID
from ...diagram._interface import blocks_of, parameters_of, with_blocks, with_parameters
from ...diagram._tunable import Tunable
from ...diagram.algebra._substitution import rates_of
from ...systems._realization import common_timebase
from ._pid import formulas_of

_FAST = 1e4  # times the fastest rate of the plant


def with_filters(loops: Sequence[Tunable], beside: Sequence[Tunable] = ()) -> list[Tunable]:
    """Give each PID with Tf = 0 a filter that is too fast to matter, and say so.

    In discrete time, backward Euler needs none.
    """
    filtered = []
    for block in blocks_of(*loops):
        if not isinstance(block, PID) or block.parameters.get("tf", 1):
            continue
        parameters = parameters_of(block)
        lag, gain = parameters["tf"], parameters["kd"]
        dt = common_timebase(*(loop.dt for loop in (*loops, *beside)))
        is_exact = not (gain.free.any() or gain.value.any()) or (
            dt and formulas_of(block)["DFormula"] == "BackwardEuler"
        )
        if is_exact and not lag.free:
            continue
        if dt and not lag.free:
            raise ValueError(
                f"with Tf = 0 the derivative of {block.name} is not causal, or not stable; set its "
                'DFormula to "BackwardEuler", or its Tf above Ts / 2'
            )
        rates = np.concatenate([rates_of(loop) for loop in (*loops, *beside)])
        time = float(dt) if dt else 1 / (_FAST * (rates.max() if len(rates) else 1))
        time = float(np.clip(float(f"{time:.1g}"), lag.lower, lag.upper if lag.free else np.inf))
        if not lag.free:
            warn(
                f"{block.name} has Tf = 0, which makes the loop's signals improper. Tf = {time:g} "
                "stands in for it, in all that is computed and returned; set Tf to choose another."
            )
        lag = replace(lag, value=np.array(time), upper=np.asarray(np.maximum(lag.upper, time)))
        filtered.append(with_parameters(block, {**parameters, "tf": lag}))
    return [with_blocks(loop, filtered) for loop in loops] if filtered else list(loops)
