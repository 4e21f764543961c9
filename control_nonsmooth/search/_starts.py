"""The portfolio of starts. No one kind wins on every plant, so the kinds take turns."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..design._draws import draw
from ..diagram._interface import is_general
from ..optimize._outcome import Status
from ..systems._realization import IllPosedLoop, to_continuous, to_timebase
from ..systems._response import balanced
from ._lqg import lqg_controller, reduced
from ._run import Run

LOWER_ORDER, PERTURBED = "lower order", "perturbed"

_GAINS = (-2.0, 1.0)  # decades of loop gain
_SMALL_POSITION, _SMALL_GAIN = 0.3, 1e-2  # in the band, and as a loop gain there
_PERTURBATION = 1.5
_MAX_CANDIDATES = 4
_MAX_LQG_STATES = 150  # beyond, two Riccati equations cost more than a whole run


def next_start(design: Design, rng: np.random.Generator, runs: Sequence[Run]) -> Run:
    """Return the start that follows `runs`; the given values come first."""
    turn = sum(run.start != LOWER_ORDER for run in runs)
    if turn == 0 and design.is_blank:
        return Run("small gain", _small_gain(design, rng))
    if turn == 0:
        return Run("given", design.unknowns.x0)
    leader = min(runs, key=lambda run: run.rank)
    if turn > 4 and turn % 3 == 0 and leader.fun < np.inf:
        return Run(PERTURBED, _perturbed(design, rng, leader.x))
    # Once a start could not be stabilized, looking for a stable one is cheaper than repairing.
    is_hard = any(run.status is Status.OUTSIDE for run in runs)
    for _ in range(_MAX_CANDIDATES):
        if turn % 2 and (x := _lqg_start(design, rng)) is not None:
            start = Run("reduced LQG", x)
        else:
            gain = 10 ** rng.uniform(*_GAINS)
            start = Run("random", draw(design.unknowns, design.models, rng, rng.random(), gain))
        if not is_hard or design.stable_loops(start.x) is not None:
            break
    return start


def _small_gain(design: Design, rng: np.random.Generator) -> Array:
    """Return a controller that hardly changes the plant, with a stable loop if a few tries can."""
    for _ in range(_MAX_CANDIDATES):
        x = draw(design.unknowns, design.models, rng, _SMALL_POSITION, _SMALL_GAIN)
        if design.stable_loops(x) is not None:
            break
    return x


def _perturbed(design: Design, rng: np.random.Generator, x: Array) -> Array:
    """Return a point as far from x as a few tries allow with the loop still stable."""
    noise, size = rng.standard_normal(len(x)), _PERTURBATION
    for _ in range(_MAX_CANDIDATES):
        moved = np.clip(x * (1 + size * noise), design.unknowns.lower, design.unknowns.upper)
        if design.stable_loops(moved) is not None:
            break
        size /= 2
    return moved


def _lqg_start(design: Design, rng: np.random.Generator) -> Array | None:
    """Return an LQG controller with random regularization, reduced to the block's order."""
    # A rational likeness is good enough for a guess.
    model = design.models[rng.integers(len(design.models))].stand_in()
    if model is None or len(model.form.controller.occurrences) != 1:
        return None
    controller, plant = model.form.controller, model.form.plant
    block = controller.occurrences[0][0]
    if not (is_general(block) and 0 < plant.nstates <= _MAX_LQG_STATES):
        return None
    nw, nz = plant.ninputs - controller.ncon, plant.noutputs - controller.nmeas
    low, high = model.band
    omega = low * (high / low) ** rng.random() * np.array([0.5, 1, 2])
    power = (abs(model.open_response(omega)) ** 2).mean(axis=0)
    effort, noise = (
        np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1.0)) * 10 ** rng.uniform(-3, 0)
        for sizes in (power[:nz, nw:].sum(axis=0), power[nz:, :nw].sum(axis=1))
    )
    keep_dc = block.order == 0 or rng.random() < 0.7
    try:
        continuous = balanced(to_continuous(plant))
        full = lqg_controller(continuous, effort, noise)
        guess = to_timebase(reduced(continuous, full, block.order, keep_dc), plant.dt)
        return design.unknowns.match(design.unknowns.x0, block, guess)
    except (np.linalg.LinAlgError, IllPosedLoop):
        return None
