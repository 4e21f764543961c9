"""The least multiple of an uncertain set that holds an unstable member."""

from __future__ import annotations

import contextlib
from collections.abc import Callable

import numpy as np
import scipy.optimize

from .._typing import Array
from ..diagram.uncertainty._forms import nearest_singularity
from ._bounds import NO_PROOF, UncertainLFT, doubt_of, why_not
from ._worst_case_search import Candidate, WorstCaseSearch
from .proof._cover import ProofTarget

LARGEST = 1000.0
"""The search for an unstable member ends at this multiple of the set."""

_GROWTH = 3.0  # of the set, from one search to the next
_INSIDE = 1 - 1e-4  # of the margin so far: a member must lie within this to be new
_MAX_DESCENTS = 20


class Margin:
    """`size` is the least such multiple found, and `candidate` its member. It is an `Incumbent`.

    The set grows until the search finds an unstable member. Bisection along the ray from the
    nominal values finds the boundary, and the search goes on just inside that multiple.
    """

    def __init__(self, worst_case: WorstCaseSearch, show: Callable[[float, float], None]) -> None:
        self.worst_case, self._show = worst_case, show
        self._nominal, self._low, self._high = worst_case.spans[0]
        self._risks, self._dynamic = worst_case.risks(0), worst_case.dynamic_risks(0)
        self.size, self.candidate = np.inf, Candidate(0.0, self._nominal)
        self.is_well_posed, self.is_undecided = True, False
        """Whether that member exists, and whether it is only not known to be stable."""
        self.searched = 0.0
        """The largest multiple that the search has been through."""

    def search(self) -> None:
        worst_case = self.worst_case
        if not worst_case.is_stable(0, self._nominal):
            self._record(0.0, self.candidate)
            return
        self._retreat(self._nominal, LARGEST)
        size, values = nearest_singularity(worst_case.study.loops[0])
        if size < min(self.size, LARGEST):
            nominal = zip(worst_case.names[0], self._nominal, strict=True)
            point = np.array([values.get(name, value) for name, value in nominal])
            self._retreat(self._nominal + (point - self._nominal) * 1.001, size * 1.001)
            if self.size > size * 1.001:  # ill-posed there, though stable on either side
                self.size, self.candidate = size, Candidate(np.inf, point)
                self.is_well_posed = self.is_undecided = False
        size, self.searched = 1.0, 0.0 if len(self._nominal) else LARGEST
        for _ in range(_MAX_DESCENTS if len(self._nominal) else 0):
            before = self.size
            size = min(size, before * _INSIDE, LARGEST)
            for found in worst_case.search(self._risks, [self.candidate.point], size):
                self._retreat(found[0].point, size)
            if not worst_case.is_late:
                self.searched = max(self.searched, size)
            if self.size < before:
                self._descend()
            is_last = size >= min(before * _INSIDE, LARGEST) and self.size >= before * _INSIDE**2
            if is_last or worst_case.is_late:
                break
            size *= _GROWTH

    def prove(self) -> tuple[float, str]:
        """Return a multiple within which all members are stable, and why it is not closer."""
        if not self.size:
            return 0.0, ""
        try:
            self._lft = lft = UncertainLFT(self.worst_case, 0)
        except NO_PROOF as error:
            return 0.0, why_not(error)
        if lft.is_certain:
            return self.size, ""
        prover = lft.stability()
        proved = prover.prove(self)
        size = 0.0 if proved is None else proved.size
        return size, "" if 1.01 * size >= min(self.size, LARGEST) else doubt_of(prover)

    def claim(self, slack: float) -> ProofTarget:
        return self._lft.claim(min(self.size, LARGEST) / (1 + slack))

    def challenge(self, point: Array) -> bool:
        before = self.size
        self._climb(self._lft.point(point))
        if self.size < before:
            self._descend()
        return self.size < before * _INSIDE

    def show(self, share: float) -> None:
        self._show(share, self.size)

    def _descend(self) -> None:
        """Find the least stable member just inside, retreat from it to the boundary, and repeat."""
        for _ in range(_MAX_DESCENTS if self.size < np.inf and len(self._nominal) else 0):
            before = self.size
            self._climb(self.candidate.point)
            if self.size > before * _INSIDE**2 or self.worst_case.is_late:
                break

    def _climb(self, point: Array) -> None:
        for target in self._risks:
            size = min(self.size, LARGEST) * _INSIDE
            start = self.worst_case.evaluate(target, np.clip(point, *self.worst_case.box(0, size)))
            self._retreat(self.worst_case.climb(target, start, size).point, size)

    def _retreat(self, point: Array, size: float) -> None:
        """If a member of this multiple is unstable, go back along its ray to the boundary."""
        offset = point - self._nominal
        room = np.where(offset > 0, self._high, self._low) - self._nominal
        reach = (offset[offset != 0] / room[offset != 0]).max(initial=0)

        def excess(share: float) -> float:
            here = self._nominal + share * offset
            if not self.worst_case.is_stable(0, here):
                needed, found, over = share * reach, Candidate(np.inf, here), 1.0
            elif not self._dynamic:
                return -1.0
            else:
                found = self.worst_case.evaluate(self._dynamic[0], here)
                if not self.worst_case.design.has_poles:  # the search then keeps to a grid
                    found = found.refined()
                needed = max(share * reach, 1 / max(found.value, 1e-300))
                over = min(share * size * found.value - 1, 1.0)
            if needed < min(self.size, LARGEST * 1.01):
                self._record(needed, found)
            return over

        if excess(1.0) > 0 and offset.any():
            with contextlib.suppress(ValueError):
                scipy.optimize.brentq(excess, 0, 1, rtol=1e-6, maxiter=60, disp=False)

    def _record(self, size: float, found: Candidate) -> None:
        self.is_undecided = found.measure is None and self.worst_case.is_undecided(0, found.point)
        self.size, self.candidate, self.is_well_posed = size, found, True
