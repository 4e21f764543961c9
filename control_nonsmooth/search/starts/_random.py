"""Starts that are drawn: afresh, or from the best controller so far."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..._typing import Array
from ...design._design import Design
from ...design._draws import draw
from ...diagram._block import Block
from ...diagram._param import Param


def small_gain(design: Design, rng: np.random.Generator) -> Array:
    """Return a controller that hardly changes the plant, with a stable loop if a few tries can."""
    place, count = design.policy.small_gain, design.policy.draws
    for _ in range(count):
        x = draw(design.unknowns, design.models, rng, *place)
        if design.stable_loops(x) is not None:
            break
    return x


def fresh(design: Design, rng: np.random.Generator) -> Array:
    """Return the best of a few random controllers. That sorts out wrong signs and scales."""
    policy = design.policy
    is_near = has_bare_parameters(design) and rng.random() < policy.near_given
    one = _near_given if is_near else _any_size
    # On a large plant, evaluating a draw costs as much as a step from it.
    count = 2 if design.models[0].form.plant.nstates > policy.large_states else policy.draws
    return screened(design, rng, [one(design, rng) for _ in range(count)])


def has_bare_parameters(design: Design) -> bool:
    """Whether only the user knows what some unknowns mean, and hints at it by their values."""
    return any(not isinstance(b, Block) or isinstance(b, Param) for b in design.unknowns.blocks)


def perturbed(design: Design, rng: np.random.Generator, x: Array, harm: float = np.inf) -> Array:
    """Return x with every value disturbed; less so until the loop is stable.

    With a finite `harm`, the worst requirement may grow by that factor at most.
    """
    size, worst = design.policy.perturbation, _screen(design, rng)
    level = harm * worst(x) if harm < np.inf else np.inf
    while size > design.policy.nudge:
        point = _clipped(design, x * (1 + size * rng.standard_normal(len(x))))
        if worst(point) < level:
            return point
        size /= 2
    return x


def amplified(design: Design, rng: np.random.Generator, x: Array) -> Array | None:
    """Return x with a far higher gain and the same poles, if that keeps the loop stable.

    Some optima lie at gains that no descent from a moderate one reaches. With many unknowns the
    way back from there is too long.
    """
    if len(x) > design.policy.many_unknowns:
        return None
    controller = design.models[0].form.controller
    moves = abs(controller.jacobian(x)) > 0

    def enters(is_state_row: bool, is_state_column: bool) -> Array:
        rows = np.repeat([False, True], [controller.ncon, controller.order]) == is_state_row
        columns = np.repeat([False, True], [controller.nmeas, controller.order]) == is_state_column
        return np.outer(rows, columns).ravel().astype(float) @ moves > 0

    is_free = ~enters(True, True)
    in_B, in_C = enters(True, False) & is_free, enters(False, True)
    is_gain = is_free & (enters(False, False) | (in_B if in_B.any() else in_C))
    # Where the plant has a direct term, a descent may run off to infinity, and go on at the other
    # sign.
    beyond = _clipped(design, np.where(is_gain, -1e-3 * x, x))
    if screened(design, rng, [x, beyond]) is beyond:
        return beyond
    for factor in design.policy.high_gains:
        high = _clipped(design, np.where(is_gain, factor * x, x))
        if (high != x).any() and design.stable_loops(high) is not None:
            return high
    return None


def screened(design: Design, rng: np.random.Generator, points: Iterable[Array]) -> Array:
    """Return the point whose worst requirement is lowest, or the first if no loop is stable."""
    return min(points, key=_screen(design, rng))


def _screen(design: Design, rng: np.random.Generator) -> Callable[[Array], float]:
    """Return the worst requirement as a function of x, on a few of the plants."""
    chosen = rng.permutation(len(design.models))[: design.policy.few_plants]

    def worst(x: Array) -> float:
        loops = {}
        for k in chosen:
            if (loop := design.models[k].close(x)) is None or not loop.stable:
                return np.inf
            loops[k] = loop
        values = (r.measure(loops[r.model]).value for r in design.requirements if r.model in loops)
        return float(np.nan_to_num(max(values, default=0.0), nan=np.inf))

    return worst


def _any_size(design: Design, rng: np.random.Generator) -> Array:
    position, decades = rng.random(), rng.uniform(*design.policy.random_gains)
    return draw(design.unknowns, design.models, rng, position, 10**decades)


def _near_given(design: Design, rng: np.random.Generator) -> Array:
    """Return the given values, each off by a good share; zeros move by a share of the others."""
    x = design.unknowns.x0
    typical = np.median(abs(x[x != 0])) if x.any() else 1.0
    sizes = np.where(x, abs(x), 0.1 * typical) * 10 ** rng.uniform(-0.7, 0.3)
    return _clipped(design, x + sizes * rng.standard_normal(len(x)))


def _clipped(design: Design, x: Array) -> Array:
    return np.clip(x, design.unknowns.lower, design.unknowns.upper)
