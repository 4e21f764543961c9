"""Give each filter that has no frequency yet one that suits its plant."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.signal

from .._arrays import inverse
from .._typing import Array
from ..blocks._filters import Filter, Lead, Lowpass
from ..diagram._form import standard_forms
from ..diagram._interface import blocks_of, parameters_of, with_blocks, with_parameters
from ..diagram._tunable import Tunable
from ..kinds._model import Model, PoleModel
from ..systems._loop import known_frequencies
from ..systems._response import boundary_points, solve_response
from ._choice_of_model import make_models
from ._options import Options
from ._posed import PosedLoops

_ROLL_OFF = 10  # a low-pass starts at this multiple of the crossover, where it costs little phase


def with_placed_filters(posed: PosedLoops) -> PosedLoops:
    """Return the loops with a frequency to start from in every filter."""
    for block in blocks_of(*posed.loops):
        if isinstance(block, Filter) and (own := parameters_of(block))["omega"].is_blank:
            users = [loop for loop in posed.loops if _holds(loop, block)]
            omega = _frequency(block, users[len(users) // 2])
            omega = np.clip(omega, own["omega"].lower, own["omega"].upper)
            placed = with_parameters(block, {**own, "omega": own["omega"].with_value(omega, "")})
            loops, uncertain = (
                tuple(with_blocks(loop, [placed]) for loop in given)
                for given in (posed.loops, posed.uncertain)
            )
            posed = replace(posed, loops=loops, uncertain=uncertain)
    return posed


def _holds(system: Tunable, block: Filter) -> bool:
    return len(blocks_of(system, block)) == len(blocks_of(system))


def _frequency(block: Filter, loop: Tunable) -> float:
    unknowns, forms = standard_forms([loop])
    model = make_models((), unknowns, forms, Options())[0]
    omega, gains = _seen_by(block, model, unknowns.x0)
    crossover = middle = np.sqrt(model.band[0] * model.band[1])
    if len(falls := np.flatnonzero((gains[:-1] >= 1) & (gains[1:] < 1))):
        ends = falls[0] + np.array([1, 0])
        crossover = np.exp(np.interp(0, np.log(gains[ends]), np.log(omega[ends])))
    if isinstance(block, Lead):
        chosen = crossover
    elif isinstance(block, Lowpass) or not len(peaks := _resonances(omega, gains)):
        chosen = _ROLL_OFF * max(crossover, middle)
    else:
        chosen = peaks[0]
    return min(chosen, 0.9 * np.pi / unknowns.dt) if unknowns.dt else chosen


def _seen_by(block: Filter, model: Model, x: Array) -> tuple[Array, Array]:
    """Return frequencies, and there the gain of the loop around a filter, without that filter.

    The filters that have no frequency yet are left out too. The other notches stay, and flatten
    the peaks that they cover.
    """
    if (loop := model.close(x)) is None:
        return np.zeros(0), np.zeros(0)
    omega, controller = known_frequencies(loop), model.form.controller
    if isinstance(model, PoleModel):
        omega = np.union1d(omega, model.open_poles.imag)
    omega = omega[(omega > 0) & (omega < np.inf)]
    closed = loop.response(omega, loop.y, loop.delta)[:, : controller.nmeas, : controller.ncon]
    K = solve_response(model.form.controller_at(x), boundary_points(omega, loop.period))
    removed = np.zeros_like(K)
    for leaf, rows, columns in controller.occurrences:
        if _holds(leaf, block):
            removed[:, rows, columns], own = K[:, rows, columns], np.s_[:, columns, rows]
        elif isinstance(leaf, Filter) and parameters_of(leaf)["omega"].is_blank:
            removed[:, rows, columns] = K[:, rows, columns] - 1
    opened = inverse(np.eye(controller.nmeas) + closed @ removed) @ closed
    gains = abs(opened[own]).max(axis=(1, 2))
    exists = np.isfinite(gains) & (gains > 0)
    return omega[exists], gains[exists]


def _resonances(omega: Array, gains: Array) -> Array:
    """Return the frequencies of the peaks that stand out, the highest first."""
    places, found = scipy.signal.find_peaks(np.log(gains), prominence=np.log(2))
    places = places[found["prominences"] >= found["prominences"].max(initial=0) / 2]  # not noise
    return omega[places[np.argsort(-gains[places])]]
