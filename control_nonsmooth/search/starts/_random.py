"""Starts that are drawn: afresh, or from the best controller so far."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...design._draws import draw
from ...diagram._block import Block
from ...diagram._param import Param

_GAINS = (-2.0, 1.0)  # decades of loop gain
_SMALL_POSITION, _SMALL_GAIN = 0.3, 1e-2  # in the band, and as a loop gain there
_PERTURBATION = 1.5
_AMPLIFICATIONS = 1000.0, 30.0
_DRAWS = 6
_MAX_SCREENED_MODELS = 10
_MAX_SCREENED_STATES = 100  # beyond, a look at a draw costs as much as a step from it


def small_gain(design: Design, rng: np.random.Generator) -> Array:
    """Return a controller that hardly changes the plant, with a stable loop if a few tries can."""
    return _first_stable(
        design, lambda: draw(design.unknowns, design.models, rng, _SMALL_POSITION, _SMALL_GAIN)
    )


def fresh(design: Design, rng: np.random.Generator) -> Array:
    """Return the best of a few random controllers. That sorts out wrong signs and scales."""
    # Of a bare parameter only the user knows the meaning, and has hinted at it with its value.
    is_bare = any(not isinstance(b, Block) or isinstance(b, Param) for b in design.unknowns.blocks)
    is_near = is_bare and rng.random() < 0.6

    def one() -> Array:
        if is_near:
            return _near_given(design, rng)
        return draw(design.unknowns, design.models, rng, rng.random(), 10 ** rng.uniform(*_GAINS))

    is_large = design.models[0].form.plant.nstates > _MAX_SCREENED_STATES
    return screened(design, rng, [one() for _ in range(2 if is_large else _DRAWS)])


def perturbed(design: Design, rng: np.random.Generator, x: Array) -> Array:
    """Return x with every value disturbed, or with some of them drawn anew."""
    is_partial = rng.random() < 0.5

    def one() -> Array:
        if not is_partial:
            return _clipped(design, x * (1 + _PERTURBATION * rng.standard_normal(len(x))))
        other = draw(design.unknowns, design.models, rng, rng.random(), 10 ** rng.uniform(-1, 1))
        return np.where(rng.permutation(len(x)) < len(x) / 3, other, x)

    return _first_stable(design, one)


def amplified(design: Design, rng: np.random.Generator, x: Array) -> Array | None:
    """Return x with a far higher gain and the same poles, if that keeps the loop stable.

    Some optima lie at gains that no descent from a moderate one reaches. Where the plant has a
    direct term, a descent may also run off to infinity, and go on at the other sign.
    """
    controller = design.models[0].form.controller
    moves = abs(controller.jacobian(x)) > 0

    def enters(is_state_row: bool, is_state_column: bool) -> Array:
        rows = np.repeat([False, True], [controller.ncon, controller.order]) == is_state_row
        columns = np.repeat([False, True], [controller.nmeas, controller.order]) == is_state_column
        return np.outer(rows, columns).ravel().astype(float) @ moves > 0

    is_free = ~enters(True, True)
    in_B, in_C = enters(True, False) & is_free, enters(False, True)
    is_gain = is_free & (enters(False, False) | (in_B if in_B.any() else in_C))

    def times(factor: float) -> Array:
        return _clipped(design, np.where(is_gain, factor * x, x))

    if (beyond := screened(design, rng, [x, times(-1 / _AMPLIFICATIONS[0])])) is not x:
        return beyond
    for high in map(times, _AMPLIFICATIONS):
        if (high != x).any() and design.stable_loops(high) is not None:
            return high
    return None


def screened(design: Design, rng: np.random.Generator, points: Iterable[Array]) -> Array:
    """Return the point whose worst requirement is lowest, or the first if no loop is stable."""
    chosen = rng.permutation(len(design.models))[:_MAX_SCREENED_MODELS]

    def worst(x: Array) -> float:
        loops = {}
        for k in chosen:
            if (loop := design.models[k].close(x)) is None or not loop.stable:
                return np.inf
            loops[k] = loop
        values = (r.measure(loops[r.model]).value for r in design.requirements if r.model in loops)
        return float(np.nan_to_num(max(values, default=0.0), nan=np.inf))

    return min(points, key=worst)


def _near_given(design: Design, rng: np.random.Generator) -> Array:
    """Return the given values, each off by a good share; zeros move by a share of the others."""
    x = design.unknowns.x0
    typical = np.median(abs(x[x != 0])) if x.any() else 1.0
    sizes = np.where(x, abs(x), 0.1 * typical) * 10 ** rng.uniform(-0.7, 0.3)
    return _clipped(design, x + sizes * rng.standard_normal(len(x)))


def _first_stable(design: Design, one: Callable[[], Array]) -> Array:
    for _ in range(_DRAWS):
        if design.stable_loops(x := one()) is not None:
            break
    return x


def _clipped(design: Design, x: Array) -> Array:
    return np.clip(x, design.unknowns.lower, design.unknowns.upper)
