"""Fix at zero the unknowns that would give an H2 channel a direct term, and an infinite norm."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..diagram._tunable import Tunable
from ..goals._goal import MeasureFactory
from ..goals._use import AppliedGoal
from ..goals._variance import H2NormFactory
from ..kinds._model import Model
from ..measures._multiple import unscaled_factory


def offending_unknowns(
    design: Design, uses: Sequence[AppliedGoal], factories: Sequence[MeasureFactory], x: Array
) -> Array:
    """Return a mask of unknowns that must be zero, none of them needlessly, or raise.

    `x` is a generic point, at which only structural zeros remain.
    """
    unknowns = design.unknowns
    zeroed = np.zeros(len(unknowns.x0), bool)
    terms = [
        (use, _DirectTerm(design.models[use.loop], factory))
        for use, factory in zip(uses, map(unscaled_factory, factories), strict=True)
        if isinstance(factory, H2NormFactory)
    ]
    if unknowns.dt or not terms:
        return zeroed
    may_vanish = (unknowns.lower <= 0) & (unknowns.upper >= 0)
    for use, term in terms:
        if not term.is_present(np.where(zeroed, 0, x)):
            continue
        for index in np.flatnonzero(may_vanish & term.moved_by(x)).tolist():
            zeroed[index] = True
            zeroed[index] = term.is_present(np.where(zeroed, 0, x)) is not None
        if term.is_present(np.where(zeroed, 0, x)):
            with use.named_errors():
                raise ValueError(
                    "the H2 norm is infinite, because the channel has a direct term that fixing "
                    "parameters at zero does not remove: it comes from the plant, or from values "
                    "that are fixed or bounded away from zero. Pass the input or the output "
                    "through a strictly proper filter, or use Gain."
                )
    for index in np.flatnonzero(zeroed).tolist():
        zeroed[index] = False
        at = np.where(zeroed, 0, x)
        zeroed[index] = any(term.is_present(at) is not False for _, term in terms)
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


@dataclass(frozen=True)
class _DirectTerm:
    """The direct term of a goal's channel on a model, as a function of the unknowns."""

    model: Model
    factory: H2NormFactory

    def is_present(self, x: Array) -> bool | None:
        """None where the loop does not exist."""
        loop = self.model.close(x)
        return None if loop is None else self.factory.has_direct_term(loop)

    def moved_by(self, x: Array) -> Array:
        """Return a mask of the unknowns that it depends on."""
        loop = self.model.close(x)
        assert loop is not None
        _, left, right = self.factory.direct_term(loop)
        moves = np.eye(len(x))
        return np.array([(left @ loop.feedback.change(move) @ right).any() for move in moves], bool)
