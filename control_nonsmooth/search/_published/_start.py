"""The papers' way to the stable start that a norm method needs.

Apkarian, Noll and Prot (section 10.4) take it from Bompart's minimization of the spectral
abscissa, which begins at the zero gain and may stop once the loop is stable. To go on to a local
minimum would lead to colliding poles and high gains, from which the norm falls only slowly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...design._draws import draw
from ...kinds._model import CLEARLY
from ...optimize._outcome import FEASIBLE, Outcome, Status, Step, Stopping
from ...optimize._published._abscissa_descent import SecondOrder
from .._run import Run, after, enter_stable_region
from ._stabilization import descend_on_abscissa, fixed_abscissa

Descent = Callable[[Design, Array, Stopping], Outcome]
"""A published method with its parameters. It must pickle, for workers."""

_MAX_STEPS, _MAX_DRAWS = 200, 4
_POSITION, _SMALL_GAIN = 0.3, 1e-2  # in the band, and as a loop gain there


def first_start(design: Design, rng: np.random.Generator) -> Run:
    """Return the user's values, or else the zero gain, or a small minimal controller."""
    unknowns = design.unknowns
    if not design.is_blank:
        return Run("given", unknowns.x0)
    if not any(block.order for block in unknowns.blocks):
        return Run("zero gain", np.clip(0 * unknowns.x0, unknowns.lower, unknowns.upper))
    for _ in range(_MAX_DRAWS):  # around a stable plant, only an integrator's sign can be wrong
        x = draw(unknowns, design.models, rng, _POSITION, _SMALL_GAIN)
        if design.stable_loops(x) is not None:
            break
    return Run("small gain", x)


@dataclass(frozen=True)
class FromStableStart:
    """Descend from a start, which is stabilized first if need be.

    Where the paper's way fails, or no poles are known, the default solver's is the last resort.
    """

    descend: Descent

    def __call__(self, design: Design, run: Run, stop: Stopping) -> Run:
        outcome = self.descend(design, run.x, stop)
        for by_paper in (True, False) if design.has_states else (False,):
            if not _needs_other_poles(design, outcome):
                break
            if by_paper:
                entry = _minimize_abscissa(design, run.x, stop)
            else:
                entry = enter_stable_region(design, run.x, stop, _MAX_STEPS)
                run = replace(run, start=f"{run.start}, stabilized by the default solver")
            run = replace(run, nfev=run.nfev + outcome.nfev + entry.nfev, instability=entry.fun)
            outcome = self.descend(design, entry.x, stop)
            if outcome.status is Status.OUTSIDE and entry.status.is_abort:
                outcome = replace(outcome, status=entry.status)
        return after(run, outcome)


def _needs_other_poles(design: Design, outcome: Outcome) -> bool:
    """Whether the start was unstable, or the method could not meet min_decay from there."""
    has_decay = any(model.min_decay for model in design.pole_models)
    is_slow = has_decay and outcome.violation > FEASIBLE and not outcome.status.is_abort
    return outcome.status is Status.OUTSIDE or is_slow


def _minimize_abscissa(design: Design, x: Array, stop: Stopping) -> Outcome:
    """Run variant II until the loop is clearly stable, or a fixed mode is the slowest."""

    # Steps towards stability are not steps of the design, so the watch sees only null steps.
    def watch(step: Step) -> Status | None:
        return stop.watch(Step(step.x, np.inf, np.inf, serious=False))

    decay = max(model.min_decay for model in design.pole_models)
    target = max(fixed_abscissa(design), -1.01 * decay - CLEARLY * design.slowest_rate)
    rules = Stopping(max_iter=_MAX_STEPS, target=target, watch=watch)
    return descend_on_abscissa(SecondOrder(), design, x, rules)
