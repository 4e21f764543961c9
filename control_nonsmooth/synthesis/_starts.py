"""The portfolio of starts. No one kind wins on every plant, so the kinds take turns."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from .._typing import Array
from ..systems._observer import lqg_controller, reduced
from ..systems._realization import IllPosedLoop, to_continuous, to_timebase
from ..systems._response import balanced
from ._design import Design
from ._draws import draw
from ._model import StateModel

_MAX_LQG_STATES = 150  # beyond, two Riccati equations cost more than a whole run


def portfolio(design: Design, rng: np.random.Generator) -> Iterator[tuple[str, Array]]:
    """Yield starts without end, each with the name of its kind; the given values come first."""
    yield "given", design.unknowns.x0
    for turn in itertools.count():
        if turn % 2 == 0 and (x := _lqg_start(design, rng)) is not None:
            yield "reduced LQG", x
        else:
            loop_gain = 10 ** rng.uniform(-2, 0.5)
            yield "random", draw(design.unknowns, design.models, rng, rng.random(), loop_gain)


def _lqg_start(design: Design, rng: np.random.Generator) -> Array | None:
    """Return an LQG controller with random regularization, reduced to the block's order."""
    model = design.models[rng.integers(len(design.models))]
    controller, plant = model.form.controller, model.form.plant
    if not isinstance(model, StateModel) or len(controller.occurrences) != 1:
        return None
    block = controller.occurrences[0][0]
    if not (block.general and 0 < plant.nstates <= _MAX_LQG_STATES):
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
