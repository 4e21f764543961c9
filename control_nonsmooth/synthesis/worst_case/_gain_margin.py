"""The least multiple of an uncertain set at which some member's gain reaches a level."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize

from ..._typing import Array
from ..._warn import warn
from ...design._options import Options
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._forms import Part, nearest_singularity, resized
from ...diagram.uncertainty._members import at_nominal
from ...diagram.uncertainty._values import span_of, uncertainties_of
from ...report._worst_case import StabilityMargin
from ...robust._assessment import ExactMembers
from ...robust._bounds import NO_PROOF, UncertainLFT, doubt_of, why_not
from ...robust._margin import LARGEST
from ...robust._worst_case_search import WorstCaseSearch
from ...robust.proof._cover import ProofTarget
from ...systems._peaks import Band
from ...systems._realization import IllPosedLoop
from ...systems._threads import quiet_single_thread
from .._hinfnorm import hinfnorm
from ._studies import norm_study

_PRECISION = 1e-4
_INSIDE = 1 - 1e-3  # of the margin so far: a member must lie within this to be new
_CHALLENGES = 4  # searches from the points at which the proof fails


def gain_margin(system: Tunable, level: float, band: Band | None) -> StabilityMargin:
    """Bracket that multiple, for a system without tunables. Instability reaches any level."""
    margin = _GainMargin(system, level, band)
    with quiet_single_thread():
        margin.search()
        lower, doubt = margin.prove()
    if 1.01 * lower < min(margin.size, LARGEST):
        warn(f"The margin's bounds, {lower:.4g} and {margin.size:.4g}, are over 1% apart: {doubt}.")
    return StabilityMargin(lower, margin.size, margin.frequency, margin.values, system, {}, "")


class _GainMargin:
    """`size` is the least multiple found, and `values` its member. It is an `Incumbent`."""

    def __init__(self, system: Tunable, level: float, band: Band | None) -> None:
        self._system, self._level, self._band = system, level, band
        self.size, self.frequency, self.values = np.inf, np.nan, dict[str, Any]()
        self._known: list[Array] = []

    def search(self) -> None:
        """Let the set grow until the worst gain passes the level, and close in on that size."""
        excess, top = functools.cache(self._excess), min(self.size, LARGEST) * _INSIDE
        low, high = 0.0, 0.0
        while excess(high) < 0:
            if high == top:
                return
            low, high = high, min(4 * high or 1.0, top)
        if high:
            scipy.optimize.brentq(excess, low, high, rtol=_PRECISION, maxiter=40, disp=False)

    def prove(self) -> tuple[float, str]:
        """Return a multiple within which no member reaches the level, and why it is not closer."""
        if not self.size:
            return 0.0, ""
        self._unit = min(self.size / 2, 1.0)  # the stated set itself may be ill-posed
        try:
            self._lft = lft = UncertainLFT(self._worst_case(self._unit), 0)
        except NO_PROOF as error:
            return 0.0, why_not(error)
        if lft.is_certain:
            return self.size, ""
        prover = lft.prover(
            lft.system, [Part("", False, self._system.ninputs, self._system.noutputs)]
        )
        proved = prover.prove(self, self._band)
        return 0.0 if proved is None else float(proved.size * self._unit), doubt_of(prover)

    def claim(self, slack: float) -> ProofTarget:
        size = min(self.size, LARGEST) / (1 + slack)
        return replace(self._lft.claim(size / self._unit), level=self._level)

    def challenge(self, point: Array) -> bool:
        before = self.size
        if len(self._known) < _CHALLENGES:
            self._known.append(self._lft.point(point))
            if self._excess(min(before, LARGEST) * _INSIDE) >= 0:
                self.search()
        return self.size < before * _INSIDE**2

    def show(self, share: float) -> None:
        pass

    def _excess(self, size: float) -> float:
        """Return a number from -1 to 1, which is negative if no member reaches the level."""
        try:
            gain, frequency, values = self._worst(size)
        except IllPosedLoop:
            gain, frequency, values = np.inf, np.inf, nearest_singularity(self._system)[1]
        if gain >= self._level and size < self.size:
            self.size, self.frequency, self.values = size, frequency, values
        return 1 - 2 * self._level / (gain + self._level)

    def _worst(self, size: float) -> tuple[float, float, dict[str, Any]]:
        """Return the highest gain found within a multiple of the set, its frequency and member."""
        if not size:
            nominal = {name: span_of(b)[0] for name, b in uncertainties_of(self._system).items()}
            return *hinfnorm(at_nominal(self._system), self._band), nominal
        search = self._worst_case(size)
        starts = [np.clip(point, *search.box(0)) for point in (search.spans[0][0], *self._known)]
        member = search.member(0, search.worst(search.goals[0], starts).refined())
        verdict = ExactMembers(search, [member]).verdict(0, 0)
        if verdict is None or verdict.value == np.inf:
            return np.inf, np.nan, dict(member.values)
        return verdict.value, float(verdict.frequencies[0]), dict(member.values)

    def _worst_case(self, size: float) -> WorstCaseSearch:
        return WorstCaseSearch(norm_study([resized(self._system, size)], self._band), Options())
