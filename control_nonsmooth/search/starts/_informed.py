"""Starts that come from a controller of full order, which Riccati equations give at once."""

from __future__ import annotations

import contextlib
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...design._draws import draw
from ...diagram._interface import is_general
from ...kinds._model import PoleModel
from ...systems._realization import IllPosedLoop, Realization, to_continuous, to_timebase
from ...systems._response import balanced
from ...systems.full_order._central import central_controller
from ._fit import fitted
from ._lqg import lqg_controller, reduced
from ._random import has_bare_parameters, screened

CENTRAL, LQG = "reduced central", "reduced LQG"


def informed(design: Design, rng: np.random.Generator, is_plain: bool) -> tuple[str, Array] | None:
    """Return the kind and the values of a start, or None where there is no such start.

    Unless it `is_plain`, the plant of a list, the regularization and the level are random.
    """
    count = len(design.models)
    if count > 1 and has_bare_parameters(design):  # they may act otherwise on the other plants
        return None
    # A rational approximation is good enough for a guess.
    model = design.models[count // 2 if is_plain else rng.integers(count)].rational_approximation()
    if model is None or not 0 < model.form.plant.nstates <= design.policy.large_states:
        return None
    controller = model.form.controller
    if not (controller.ncon and model.form.input_labels and model.form.output_labels):
        return None
    with contextlib.suppress(np.linalg.LinAlgError, IllPosedLoop):
        plant = balanced(to_continuous(model.form.plant))
        kind, ideal = _full_order(design, model, plant, rng, is_plain)
        guesses = []
        if len(controller.occurrences) == 1 and is_general(block := controller.occurrences[0][0]):
            guess = to_timebase(reduced(plant, ideal, block.order), model.form.plant.dt)
            if (x := design.unknowns.match(design.unknowns.x0, block, guess)) is not None:
                guesses.append(x)
        entries = ideal.D.size * controller.matrix(design.unknowns.x0).size
        if entries <= design.policy.fit_entries:
            x = guesses[0] if guesses else _rough(design, rng)
            guesses.append(fitted(design, model, to_timebase(ideal, model.form.plant.dt), x))
        if guesses:
            return kind, screened(design, rng, guesses) if is_plain else guesses[-1]
    return None


def _rough(design: Design, rng: np.random.Generator) -> Array:
    if has_bare_parameters(design):
        return design.unknowns.x0
    return draw(design.unknowns, design.models, rng, rng.uniform(0.5, 1), 0.3)


def _full_order(
    design: Design, model: PoleModel, plant: Realization, rng: np.random.Generator, is_plain: bool
) -> tuple[str, Realization]:
    """Return a controller of the continuous `plant`, with costs and noises that suit its units."""
    policy, controller = design.policy, model.form.controller
    nw, nz = plant.ninputs - controller.ncon, plant.noutputs - controller.nmeas
    low, high = model.band
    position = policy.design_position if is_plain else rng.random()
    omega = low * (high / low) ** position * np.array([0.5, 1, 2])
    power = (abs(model.open_response(omega)) ** 2).mean(axis=0)
    effort, noise = (
        np.sqrt(np.where(sizes > 0, sizes, sizes.max() or 1.0))
        * 10 ** (policy.regularization if is_plain else rng.uniform(-3, 0))
        for sizes in (power[:nz, nw:].sum(axis=0), power[nz:, :nw].sum(axis=1))
    )
    if (bound := design.lower_bound) > 0:
        level = bound * (policy.central_level if is_plain else 1 + 10 ** rng.uniform(-1.3, 0.3))
        with contextlib.suppress(np.linalg.LinAlgError):
            return CENTRAL, central_controller(plant, effort, noise, level)
    try:
        return LQG, lqg_controller(plant, effort, noise)
    except np.linalg.LinAlgError:  # a mode on the axis is all but hidden, so ask for some decay
        shift = policy.lqg_decay * omega[1] * np.eye(plant.nstates)
        guess = lqg_controller(replace(plant, A=plant.A + shift), effort, noise)
        return LQG, replace(guess, A=guess.A - shift)
