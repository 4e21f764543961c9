"""The least multiple of an uncertain set that holds an unstable member."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np
import scipy.optimize

from .._typing import Array
from ..diagram.uncertainty._forms import nearest_singularity
from ._adversary import Adversary, Finding, Target
from ._assessment import refined
from ._bounds import NO_PROOF, Fraction, Show, doubt_of, why_not
from .proof._cover import Claim

LARGEST = 1000.0
"""The search for an unstable member ends at this multiple of the set."""

_GROWTH = 3.0
_INSIDE = 1 - 1e-4
_MAX_DESCENTS = 20


class Margin:
    """`size` is the least multiple found, and `finding` its member; see also `Contest`."""

    def __init__(self, adversary: Adversary, show: Show) -> None:
        self.adversary, self.show = adversary, show
        self._nominal, self._low, self._high = adversary.spans[0]
        self._risks, self._dynamic = adversary.risks(0), adversary.dynamic_risks(0)
        self.size, self.finding = np.inf, Finding(0.0, self._nominal)
        self._has_poles = adversary.design.has_poles
        self._singular: Finding | None = None
        self.searched = 0.0
        """The largest multiple that the search has been through."""

    def search(self) -> None:
        adversary = self.adversary
        if not adversary.is_stable(0, self._nominal):
            self.size = 0.0
            return
        self._retreat(self._nominal, LARGEST)
        size, values = nearest_singularity(adversary.study.loops[0])
        if size < min(self.size, LARGEST):
            point = [
                values.get(*pair) for pair in zip(adversary.names[0], self._nominal, strict=True)
            ]
            self._retreat(self._nominal + (np.array(point) - self._nominal) * 1.001, size * 1.001)
            if self.size > size * 1.001:  # ill-posed there, though stable on either side
                self._singular = Finding(np.inf, np.array(point))
                self.size, self.finding = size, self._singular
        size, self.searched = 1.0, 0.0 if len(self._nominal) else LARGEST
        for _ in range(_MAX_DESCENTS if len(self._nominal) else 0):
            before = self.size
            size = min(size, before * _INSIDE, LARGEST)
            for own in adversary.search(self._risks, [self.finding.point], size):
                self._retreat(own[0].point, size)
            if not adversary.is_late:
                self.searched = max(self.searched, size)
            if self.size < before:
                self._descend()
            is_last = size >= min(before * _INSIDE, LARGEST) and self.size >= before * _INSIDE**2
            if is_last or adversary.is_late:
                break
            size *= _GROWTH

    @property
    def is_well_posed(self) -> bool:
        """Whether the member that was found exists."""
        return self.finding is not self._singular

    def prove(self) -> tuple[float, str]:
        """Return a multiple within which all members are stable, and why it is not closer."""
        if not self.size:
            return 0.0, ""
        try:
            self._fraction = fraction = Fraction(self.adversary, 0)
        except NO_PROOF as error:
            return 0.0, why_not(error)
        if fraction.is_certain:
            return self.size, ""
        prover = fraction.stability()
        proved = prover.prove(self)
        size = 0.0 if proved is None else proved.size
        return size, "" if 1.01 * size >= min(self.size, LARGEST) else doubt_of(prover)

    def claim(self, slack: float) -> Claim:
        return self._fraction.claim(min(self.size, LARGEST) / (1 + slack))

    def challenge(self, point: Array) -> bool:
        before = self.size
        self._climb(self._risks, self._fraction.point(point))
        if self.size < before:
            self._descend()
        return self.size < before * _INSIDE

    def _descend(self) -> None:
        """Find the least stable member just inside, retreat from it to the boundary, and repeat."""
        for _ in range(_MAX_DESCENTS if self.size < np.inf and len(self._nominal) else 0):
            before = self.size
            self._climb(self._risks, self.finding.point)
            if self.size > before * _INSIDE**2 or self.adversary.is_late:
                break

    def _climb(self, targets: Sequence[Target], point: Array) -> None:
        for target in targets:
            size = min(self.size, LARGEST) * _INSIDE
            start = self.adversary.evaluate(target, np.clip(point, *self.adversary.box(0, size)))
            self._retreat(self.adversary.climb(target, start, size).point, size)

    def _retreat(self, point: Array, size: float) -> None:
        """If a member of this multiple is unstable, go back along its ray to the boundary."""
        offset = point - self._nominal
        room = np.where(offset > 0, self._high, self._low) - self._nominal
        reach = (offset[offset != 0] / room[offset != 0]).max(initial=0)

        def excess(share: float) -> float:
            here = self._nominal + share * offset
            if not self.adversary.is_stable(0, here):
                needed, found, over = share * reach, Finding(np.inf, here), 1.0
            elif not self._dynamic:
                return -1.0
            else:
                found = self.adversary.evaluate(self._dynamic[0], here)
                found = found if self._has_poles else refined(found)  # it has kept to a grid
                needed = max(share * reach, 1 / max(found.value, 1e-300))
                over = min(share * size * found.value - 1, 1.0)
            if needed < min(self.size, LARGEST * 1.01):
                self.size, self.finding = needed, found
            return over

        if excess(1.0) > 0 and offset.any():
            with contextlib.suppress(ValueError):
                scipy.optimize.brentq(excess, 0, 1, rtol=1e-6, maxiter=60, disp=False)
