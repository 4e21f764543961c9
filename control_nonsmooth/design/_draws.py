"""Random controllers whose gain and speed suit the plant, whatever its units."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._time_limit import check_time
from .._typing import Array
from ..diagram._diagram import Leaf
from ..diagram._unknowns import Unknowns
from ..kinds._model import Model
from ..systems._response import boundary_points, solve_response
from ..systems._singular import equilibrate

_SURVEY = (0.5, 0.1, 0.9, 0.3, 0.7)  # positions in the band, on a logarithmic scale
_SPREAD = 10.0  # a drawn controller's poles lie within this factor of its crossover


def draw(
    unknowns: Unknowns,
    models: Sequence[Model],
    rng: np.random.Generator,
    position: float,
    loop_gain: float,
) -> Array:
    """Return random values that give each block about `loop_gain` at one frequency of the band."""
    x = unknowns.x0
    for block in unknowns.blocks:
        check_time()
        users = [
            m for m in models if any(leaf is block for leaf, *_ in m.form.controller.occurrences)
        ]
        model = users[rng.integers(len(users))]
        low, high = model.band
        omega = low * (high / low) ** position
        gain = loop_gain * _inverse_gain(_seen_by(block, model, x, omega))
        x = unknowns.draw(x, block, rng, gain, (omega / _SPREAD, omega * _SPREAD))
    return x


def survey_draws(unknowns: Unknowns, models: Sequence[Model]) -> list[Array]:
    """Return a few controllers that between them exercise the plant across its band."""
    rng = np.random.default_rng(0)
    return [draw(unknowns, models, rng, position, 0.7) for position in _SURVEY]


def typical_sizes(draws: Sequence[Array]) -> Array:
    """Return the median size of each unknown; one that is often zero takes after the rest."""
    sizes = np.median(np.abs(draws), axis=0)
    sizes = np.where(sizes > 0, sizes, np.abs(draws).max(axis=0))
    known = sizes[sizes > 0]
    return np.where(sizes > 0, sizes, np.median(known) if len(known) else 1.0)


def _seen_by(block: Leaf, model: Model, x: Array, omega: float) -> Array:
    """Return the magnitudes of the plant from the block's outputs to its inputs."""
    controller = model.form.controller
    rows, columns = next(where for leaf, *where in controller.occurrences if leaf is block)
    frequencies = omega * np.array([0.7, 1.0, 1.4])
    if period := model.form.plant.period:
        frequencies = np.minimum(frequencies, 3 / period)
    plant = model.open_response(frequencies)[:, -controller.nmeas :, -controller.ncon :]
    if len(controller.occurrences) > 1:  # an outer loop sees the plant through the inner ones
        try:
            others = solve_response(
                model.form.controller_at(x), boundary_points(frequencies, period)
            )
            others[:, rows, columns] = 0
            plant = np.linalg.solve(np.eye(controller.nmeas) - plant @ others, plant)
        except np.linalg.LinAlgError:
            pass
    return np.nan_to_num(abs(plant[:, columns, rows]).mean(axis=0), posinf=0)


def _inverse_gain(magnitudes: Array) -> Array:
    """Return gains of a controller, one per entry, that close a loop of about unit gain.

    They come from scaling the rows and columns of the plant to equal norms, which rescaling
    its inputs or outputs does not affect.
    """
    largest = magnitudes.max() or 1.0
    rows, columns = equilibrate((magnitudes / largest) ** 2)
    return np.sqrt(np.outer(columns, rows)) / largest
