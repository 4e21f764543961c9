"""What `worst_case_gain` and `robust_stability` return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from operator import attrgetter
from typing import Any, TypeVar

import control as ct
import numpy as np

from .._storage import stored
from .._warn import warn
from ..diagram._tunable import Tunable
from ..diagram.uncertainty._members import describe_values
from ..systems._peaks import Band
from ._canvas import against_one, frequency_unit
from ._member_plot import Family, plot_family
from ._plain_systems import restored, storable


@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseBounds:
    """Two bounds: one that the uncertain `values` reach at `frequency`, and one that is proved."""

    lower: float
    upper: float
    frequency: float
    values: dict[str, Any]
    _system: Tunable
    _about_plants: dict[str, Any]
    _doubt: str
    _is_undecided: bool = field(default=False, kw_only=True)
    """Whether the member at `values` is neither shown to be stable, nor to be unstable."""

    @property
    def message(self) -> str:
        """What the bounds mean, and why they are more than 1% apart if they are."""
        meaning = self._meaning()
        if self._is_undecided:
            meaning = (
                f"Stability is undecided with {self._where()}, so the bounds count that member as "
                "lost. Pass it to cn.hinfnorm for the reason."
            )
        if not self._doubt:
            return meaning
        return f"{meaning} The bounds are more than 1% apart: {self._doubt}."

    def _meaning(self) -> str:
        raise NotImplementedError

    def _where(self) -> str:
        at = "" if np.isnan(self.frequency) else f", at {self.frequency:.4g} rad/s"
        return f"{describe_values(self.values) or 'its one member'}{at}"

    def _family(self) -> Family:
        return Family((self._system,), ((0, self.values),) if self.values else ())


@stored("worst-case gain", save=storable, restore=restored)
@dataclass(frozen=True, eq=False, repr=False)
class WorstCaseGain(WorstCaseBounds):
    """The result of `worst_case_gain`."""

    _band: Band | None = None

    def plot(self, ax: Any = None, *, Hz: bool | None = None) -> ct.ControlPlot:
        """Draw the gains of the nominal system, of some samples and of the worst case.

        If a member is unstable, their poles are drawn instead. `Hz` chooses the unit of frequency.
        """
        levels = {f"proved bound, {self.upper:.4g}": self.upper} if self.upper < np.inf else {}
        gains, unit = self.lower < np.inf, frequency_unit(Hz)
        return plot_family(self._family(), self._about_plants, gains, levels, ax, unit)

    def __repr__(self) -> str:
        return f"Worst-case gain: {self.lower:.4g} to {self.upper:.4g}\n{self.message}"

    def _meaning(self) -> str:
        if self.lower == np.inf:
            return f"The system is unstable with {self._where()}."
        if np.isnan(self.frequency):
            return "No member was examined."
        proved = f" No member exceeds {self.upper:.4g}." if self.upper < np.inf else ""
        searched = "" if proved else " That was searched for, not proved to be the worst."
        return f"The gain is {self.lower:.4g} with {self._where()}.{proved}{searched}"


@stored("stability margin", save=storable, restore=restored)
@dataclass(frozen=True, eq=False, repr=False)
class StabilityMargin(WorstCaseBounds):
    """The result of `robust_stability`."""

    _searched: float = np.inf

    def plot(self, ax: Any = None, *, Hz: bool | None = None) -> ct.ControlPlot:
        """Draw the poles of the nominal system, of some samples, and at `values`.

        On data it draws their gains, for which `Hz` chooses the unit of frequency.
        """
        return plot_family(self._family(), self._about_plants, False, {}, ax, frequency_unit(Hz))

    def __repr__(self) -> str:
        lower, upper = against_one(self.lower), against_one(self.upper)
        return f"Stability margin: {lower} to {upper}\n{self.message}"

    def _meaning(self) -> str:
        if self.upper == 0:
            return "The nominal system is unstable."
        verdict = "The whole stated set is stable."
        if self.lower <= 1:
            verdict = "Not all of the stated set is stable."
            if self.upper > 1:
                verdict = "No unstable member of the stated set was found, but that is no proof."
        if self.upper == np.inf and not self._searched:
            return verdict
        if self.upper == np.inf:
            return f"{verdict} None was unstable up to {self._searched:g} times the uncertainty."
        factor = against_one(self.upper)
        return f"{verdict} Stability is lost at {factor} times it, with {self._where()}."


AnyBounds = TypeVar("AnyBounds", bound=WorstCaseBounds)


def worst_of(results: Sequence[AnyBounds], proved: str) -> AnyBounds:
    """Join the results of a list, whose bound named `proved` is so. Warn if they are far apart."""
    choose, reached = (max, "lower") if proved == "upper" else (min, "upper")
    worst, loosest = (choose(results, key=attrgetter(name)) for name in (reached, proved))
    result = replace(worst, **{proved: getattr(loosest, proved)}, _doubt=loosest._doubt)
    if result._doubt or result._is_undecided:
        warn(result.message)
    return result
