"""Impulse and free responses with delays, as step responses, for which there is an exact solver."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._warn import warn
from ..delays._system import reachable
from ..diagram._conversion import as_tunable
from ..diagram._diagram import renamed
from ..diagram._interface import realization_of
from ..diagram._tunable import Tunable
from ..diagram._wiring import append, lft
from ..diagram.algebra._copies import as_final
from ..diagram.algebra._delayed import opened_at_delays
from ..frequency._leaves import Delay
from ..systems._realization import Realization
from ._dynamics import as_vector


def differentiated(system: Tunable, purpose: str, initial: Any = None) -> Tunable:
    """Return a system whose step response is this one's impulse response, less any impulses.

    With `initial`, it is the free response from those states instead, with the delays empty.
    """
    rational, times = opened_at_delays(as_final(system), purpose)
    plant, p, m = realization_of(rational), system.noutputs, system.ninputs
    if initial is not None:  # an impulse at a new input sets the states
        B = np.column_stack([as_vector(initial, plant.nstates, "X0"), plant.B[:, m:]])
        D = np.column_stack([np.zeros(plant.noutputs), plant.D[:, m:]])
        plant, m = replace(plant, B=B, D=D), 1
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    through = reachable(D[p:, m:]) | np.eye(len(times), dtype=bool)
    if (abs(D[:p, :m]) + abs(D[:p, m:]) @ through @ abs(D[p:, :m])).any():
        warn("the system passes an impulse straight through, and its response leaves that out")
    # The derivative of a delay's input takes a delay of its own, if anything reads that directly.
    read = np.flatnonzero(D[:, m:].any(axis=0))
    slopes = np.hstack([C @ A, C @ B, D[:, m + read]])
    values = np.hstack([C, D, np.zeros((len(C), len(read)))])
    states = np.hstack([A, B, np.zeros((len(A), len(read)))])
    whole = Realization.split(
        np.vstack([states, slopes[:p], values[p:], slopes[p + read]]), len(A), 0
    )
    delays = append(*map(Delay, [*times.tolist(), *times[read].tolist()]))
    closed = lft(as_tunable(whole.to_control(), "sys"), delays)
    return renamed(closed, system.input_labels if initial is None else None, system.output_labels)
