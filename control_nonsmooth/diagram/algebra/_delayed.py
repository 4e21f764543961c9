"""Diagrams of rational parts and delays, in the form that the `delays` package takes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._typing import Array
from ...delays._system import DelaySystem, pade_model
from ...frequency._leaves import Delay, FrequencyLeaf
from ...systems._hidden_modes import without_hidden_modes
from ...systems._response import balanced
from .._diagram import Diagram, Tap, as_diagram
from .._tunable import Tunable
from ..sparse._systems import WideSystem
from ._copies import as_final
from ._removable import Removable, as_written


def is_model(tunable: Tunable) -> bool:
    """Whether it holds no frequency data and no analytic plant."""
    leaves = as_diagram(tunable)._leaves
    return all(
        isinstance(leaf, Delay | Removable) for leaf in leaves if isinstance(leaf, FrequencyLeaf)
    )


def opened_at_delays(tunable: Tunable, purpose: str) -> tuple[Diagram, Array]:
    """Return the rational part, whose last channels are those of the delays, and their times."""
    if not is_model(tunable):
        raise TypeError(
            f"{purpose} needs a model of rational parts and delays, but the system holds frequency "
            "data or an analytic plant. Fit a model to that part, or look at its response: "
            "call it, as in G(1j * omega). A tuned loop with delays comes as data unless you ask "
            "for result.tuned(T0, exact=True)."
        )
    diagram = as_written(tunable)._with_cancelled()._without_taps()
    rational, delays = diagram._opened(Delay)
    return replace(rational, dt=diagram.dt), np.array([leaf.time for leaf in delays])


def delay_system(tunable: Tunable, purpose: str) -> DelaySystem:
    """Return a model at its present values. A discrete one has no delays left."""
    rational, times = opened_at_delays(as_final(tunable), purpose)
    return DelaySystem(balanced(rational._realization(tunable.dt or 0)), times)


def with_pade(tunable: Tunable, order: int) -> Diagram:
    """Return the same tunable with a Pade model of each delay in its place."""
    model = partial(pade_model, order=order)

    def rational(quotient: Diagram) -> Diagram:  # the model cancels a pole at 0, as the delay did
        return Diagram._fixed(without_hidden_modes(quotient._with_delays_as(model)._plant))

    diagram = as_written(tunable, rational)._with_delays_as(model)
    # A fixed one becomes python-control's, which could not remember the dropped copies.
    return diagram if diagram._blocks else diagram._with_cancelled()


def at_present_values(tunable: Tunable) -> Any:
    """Return the same diagram with its tunable leaves made part of the fixed plant."""
    if isinstance(tunable, WideSystem):
        K = tunable._controller
        return tunable if K is None else replace(tunable, _controller=at_present_values(K))
    diagram = as_diagram(tunable)
    rest, kept = diagram._opened(FrequencyLeaf | Tap)
    plant = rest._realization(diagram.dt)
    dt = 0 if diagram.dt is None and plant.nstates else diagram.dt
    cancelled = tuple(map(at_present_values, diagram._cancelled))
    return replace(diagram, dt=dt, _plant=replace(plant, dt=dt), _leaves=kept, _cancelled=cancelled)
