"""What a verified value rests on, where a plant has more to it than matrices."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from .._storage import stored
from .._typing import Array
from ..measures._measure import Verdict
from ..systems._peaks import merge_frequencies


@stored("certificate")
@dataclass(frozen=True)
class Certificate:
    """What a design on frequency data, delays or analytic plants rests on.

    Attributes
    ----------
    lower : float
        The largest gain found. The true norm is at least this.
    upper : float
        A bound on the true norm, valid under `basis`. Both are NaN for `stabilize`.
    omega : array
        The verification grid, in rad/s.
    basis : str
        What the bound and the verdict of stability assume.
    """

    lower: float
    upper: float
    omega: Array = field(repr=False)
    basis: str


@dataclass(frozen=True)
class Grounds:
    """One model's part of a certificate: its assumptions, and the grids that it was checked on."""

    basis: str
    grids: Sequence[Array] = ()


def certify(grounds: Sequence[Grounds], verdicts: Sequence[Verdict]) -> Certificate:
    """Return the certificate of the largest of some verdicts."""
    bounds = [verdict.bounds or (verdict.value, verdict.value) for verdict in verdicts]
    lower, upper = (float(max((pair[end] for pair in bounds), default=0.0)) for end in (0, 1))
    omega = merge_frequencies(*(grid for own in grounds for grid in own.grids))
    bases = [own.basis for own in grounds]
    if len(set(bases)) > 1:
        bases = [f"({number}) {basis}" for number, basis in enumerate(bases, 1)]
    return Certificate(lower, upper, omega[omega < np.inf], " ".join(dict.fromkeys(bases)))
