"""An uncertain system as a fixed one and its perturbation, for users who want to see both."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...systems._realization import Realization
from .._conversion import as_tunable
from .._diagram import Diagram
from .._tunable import Tunable
from .._wiring import append, lft
from ..algebra._analytic import delay
from ._forms import Part, linear_fraction
from ._lifting import NoLinearFraction
from ._values import Uncertain, span_of, uncertainties_of


def separated(system: Tunable, names: Collection[str]) -> tuple[Tunable, list[Part], list[Tunable]]:
    """Return M, the parts of these names, and the diagonal blocks that close M's first channels.

    A block is 0 at the nominal value, and -1 and 1 at the ends of the range. Of a range that is
    not centred, a linear fraction does that; if the nominal value is an end, 0 is the middle.
    """
    try:
        plant, parts = linear_fraction(system)
        if any(part.time is not None and part.time.names for part in parts):
            raise NoLinearFraction("an uncertain delay")
    except NoLinearFraction as error:
        raise ValueError(
            f"the model holds {error}, so its uncertainty cannot be pulled out. Use a rational "
            "model, or judge this one as it is, with robstab or wcgain."
        ) from None
    inside = uncertainties_of(system)
    copies = [part for part in parts for _ in range(part.repeats)]
    rows = np.split(
        np.arange(plant.noutputs), np.cumsum([system.noutputs, *(p.ninputs for p in copies)])
    )
    columns = np.split(
        np.arange(plant.ninputs), np.cumsum([system.ninputs, *(p.noutputs for p in copies)])
    )
    pulled = [k for k, part in enumerate(copies) if part.name in names]
    kept = [k for k in range(len(copies)) if k not in pulled]
    order = [*(k + 1 for k in pulled), 0, *(k + 1 for k in kept)]
    plant = plant.select(*(np.concatenate([side[k] for k in order]) for side in (rows, columns)))

    def block(part: Part) -> Tunable:
        return _deviation(inside[part.name]) if part.time is None else delay(part.time.expression)

    centres = [_centre(inside[copies[k].name]) for k in pulled]
    M = Diagram._fixed(_recentred(plant, centres, [copies[k] for k in pulled]))
    closed = lft(M, append(*(block(copies[k]) for k in kept))) if kept else M
    deltas = [
        lft(as_tunable([[-c, 1 - c**2], [1, c]], "a map"), block(copies[k]))
        if c
        else block(copies[k])
        for k, c in zip(pulled, centres, strict=True)
    ]
    return closed, [part for part in parts if part.name in names], deltas


def _deviation(block: Uncertain) -> Tunable:
    _, low, high = span_of(block)
    return (block - (low + high) / 2 if low + high else block) * (2 / (high - low))


def _centre(block: Uncertain) -> float:
    """Return the deviation of the nominal value from the middle of the range."""
    nominal, low, high = span_of(block)
    centre = (2 * nominal - low - high) / (high - low)
    return centre if 1e-12 < abs(centre) < 1 - 1e-12 else 0.0


def _recentred(plant: Realization, centres: list[float], parts: list[Part]) -> Realization:
    """Put ``c + (1 - c**2) d / (1 + c d)`` in place of the deviations on the first channels."""
    n, matrix = plant.nstates, plant.system_matrix.copy()
    row = column = n
    for c, part in zip(centres, parts, strict=True):
        if c:
            matrix += np.outer(matrix[:, column], matrix[row]) * c / (1 - c * matrix[row, column])
            matrix[:, column] *= 1 - c**2
            matrix[row, column] -= c
        row, column = row + part.ninputs, column + part.noutputs
    return Realization.split(matrix, n, plant.dt)
