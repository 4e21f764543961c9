"""Lower the abscissa as Bompart, Apkarian and Noll do, for `stabilize` and for stable starts."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...optimize._outcome import Outcome, Solver, Status, Step, Stopping
from ...optimize._published._search import resumed
from ...systems._response import to_s_plane
from ._abscissa import abscissa_problem
from ._minimal import MinimalCoordinates


def descend_on_abscissa(solver: Solver, design: Design, x: Array, stop: Stopping) -> Outcome:
    """Run variant I or II from x, with dynamic blocks in minimal and stable form.

    Some plants need an unstable controller. So a run that ends short of its target goes on in
    the blocks' own parameters, and begins again in them if it has found no stable loop.
    """
    problem, outcomes = abscissa_problem(design), []
    start = problem.evaluate(x)
    is_done = start is None or start.value <= stop.target
    if not is_done and (coordinates := MinimalCoordinates.at(design, x)) is not None:
        outcomes.append(minimal := _descend_minimally(solver, coordinates, x, stop))
        if minimal.status.is_abort or minimal.status is Status.MAX_ITER:
            return minimal
        if minimal.fun < 0:
            x, stop = minimal.x, resumed(stop, minimal.nit)
        else:
            stop = replace(stop, max_iter=stop.max_iter - minimal.nit)
    outcomes.append(last := solver(problem, x, stop))
    # A stable loop was carried over, and its last value is that of the design's own unknowns.
    best = last if outcomes[0].fun < 0 else min(outcomes, key=lambda item: item.fun)
    return replace(
        best,
        status=last.status if last.status.is_abort else best.status,
        # A fixed mode has a zero gradient, so theta vanishes where it is active (remark 1).
        criticality=0.0 if best.fun <= fixed_abscissa(design) else best.criticality,
        nit=sum(item.nit for item in outcomes),
        nfev=sum(item.nfev for item in outcomes),
    )


def fixed_abscissa(design: Design) -> float:
    """Return the abscissa of the poles that no value of the unknowns moves."""
    fixed = [to_s_plane(model.fixed, model.form.plant.period) for model in design.pole_models]
    return float(np.concatenate(fixed).real.max(initial=-np.inf))


def _descend_minimally(
    solver: Solver, coordinates: MinimalCoordinates, x: Array, stop: Stopping
) -> Outcome:
    """Descend in Ober's form, and report in the design's own unknowns."""

    def watch(step: Step) -> Status | None:
        nonlocal x
        if step.serious:
            if (restored := coordinates.restored(step.x)) is None:
                return Status.OUTSIDE
            x = restored
        return stop.watch(replace(step, x=x))

    problem = abscissa_problem(coordinates.design)
    outcome = solver(problem, coordinates.start, replace(stop, watch=watch))
    return replace(outcome, x=x)
