"""What a verified value rests on, where a plant has more to it than matrices."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._storage import stored
from .._typing import Array
from ..measures._measure import Verdict
from ..systems._peaks import Evidence, merge_frequencies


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


def certify(
    evidence: Iterable[Sequence[Evidence]], verdicts: Sequence[Verdict]
) -> Certificate | None:
    """Return the certificate of the largest of some verdicts; None if they rest on nothing.

    The `evidence` of each model begins with that of its stability.
    """
    bases, grids = [], []
    for stability, *rest in evidence:
        if sentences := [text for one in (stability, *rest) for text in one.basis]:
            bases.append(" ".join(dict.fromkeys(sentences)))
            grids += [one.grid for one in rest if len(one.grid)] or [stability.grid]
    if not bases:
        return None
    if len(set(bases)) > 1:
        bases = [f"({number}) {basis}" for number, basis in enumerate(bases, 1)]
    lower, upper = (float(max((v.interval[end] for v in verdicts), default=0.0)) for end in (0, 1))
    omega = merge_frequencies(*grids)
    return Certificate(lower, upper, omega[omega < np.inf], " ".join(dict.fromkeys(bases)))
