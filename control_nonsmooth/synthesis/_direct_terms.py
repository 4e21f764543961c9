"""Fix at zero the unknowns that would give an H2 channel a direct term, and an infinite norm."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..diagram._tunable import Tunable
from ..goals._use import Use
from ..goals._variance import Variance
from ..systems._loop import StateLoop
from ._goal_posing import sample_loops

_ROUNDING = 1e-13  # of the products that make up a direct term


def offending_unknowns(design: Design, uses: Sequence[Use]) -> Array:
    """Return a mask of unknowns that must be zero, none of them needlessly, or raise."""
    unknowns = design.unknowns
    zeroed = np.zeros(len(unknowns.x0), bool)
    uses = [use for use in uses if isinstance(use.goal, Variance)]
    if unknowns.dt or not uses:
        return zeroed
    samples = sample_loops(design)
    uses = [use for use in uses if isinstance(samples[use.model], StateLoop)]
    x = samples[0].feedback.x

    def has_direct_term(use: Use, mask: Array) -> bool | None:
        """None where the loop does not exist."""
        loop = design.models[use.model].close(np.where(mask, 0, x))
        if not isinstance(loop, StateLoop) or not loop.system.is_finite():
            return None
        left, right = _factors(loop, use)
        direct = loop.system.select(*use.channel).D
        return bool(
            (abs(direct) > _ROUNDING * abs(left) @ abs(loop.feedback.theta) @ abs(right)).any()
        )

    may_vanish = (unknowns.lower <= 0) & (unknowns.upper >= 0)
    for use in uses:
        if not has_direct_term(use, zeroed):
            continue
        sample = samples[use.model]
        assert isinstance(sample, StateLoop)
        left, right = _factors(sample, use)
        for index, move in enumerate(np.eye(len(x), dtype=bool)):
            if may_vanish[index] and (left @ sample.feedback.change(1.0 * move) @ right).any():
                zeroed[index] = has_direct_term(use, zeroed | move) is not None
        if has_direct_term(use, zeroed):
            with use.named_errors():
                raise ValueError(
                    "the H2 norm is infinite, because the channel has a direct term that fixing "
                    "parameters at zero does not remove: it comes from the plant, or from values "
                    "that are fixed or bounded away from zero. Pass the input or the output "
                    "through a strictly proper filter, or use Gain."
                )
    for index in np.flatnonzero(zeroed).tolist():
        zeroed[index] = False
        zeroed[index] = any(has_direct_term(use, zeroed) is not False for use in uses)
    return zeroed


def with_zeros(
    design: Design, loops: Sequence[Tunable], mask: Array
) -> tuple[list[Tunable], list[str]]:
    """Return the loops with the masked unknowns fixed at zero, and the parameters' names."""
    unknowns = design.unknowns
    flags = unknowns.parameters(np.where(mask, np.nan, 0.0))
    names = [
        name if np.isnan(value).all() else f"part of {name}"
        for name, value in flags.items()
        if np.isnan(value).any()
    ]
    return [unknowns.fixed(loop, np.where(mask, 0.0, np.nan)) for loop in loops], names


def _factors(loop: StateLoop, use: Use) -> tuple[Array, Array]:
    """Return the matrices with ``d(direct term) = left @ dTheta @ right``."""
    outputs, inputs = use.channel
    return loop.system.D[outputs][:, loop.delta], loop.system.D[loop.y][:, inputs]
