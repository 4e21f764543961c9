"""What a result keeps of its problem, to tune other tunables alike and to draw itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._storage import stored
from .._typing import Array
from ..design._design import Design
from ..design._options import Options
from ..diagram._form import standard_forms
from ..diagram._tunable import AnyTunable, Tunable
from ..diagram._unknowns import Unknowns
from ..search._result import SearchResult
from ..systems._threads import quiet_single_thread
from ._member_plot import Family


@stored("solution")
@dataclass(frozen=True, eq=False)
class Solution:
    """The closed loops as they were posed, and the values found for their parameters.

    Only these are stored. The rest is rebuilt from them when it is first needed.
    """

    loops: tuple[Tunable, ...]
    values: dict[str, float | Array]
    about_plants: dict[str, Any]
    family: Family | None = None
    """The tuned loops with their uncertainty, where `loops` are the nominal ones."""

    @classmethod
    def of(cls, loops: Sequence[Tunable], options: Options, found: SearchResult) -> Solution:
        design, x = found.design, found.winner.x
        values = design.unknowns.parameters(x)
        solution = cls(tuple(loops), values, options.about_plants, found.family)
        vars(solution).update(design=design, unknowns=design.unknowns, x=x)
        return solution

    @cached_property
    def unknowns(self) -> Unknowns:
        return standard_forms(self.loops)[0]

    @cached_property
    def x(self) -> Array:
        return self.unknowns.gather(self.values)

    @cached_property
    def design(self) -> Design:
        with quiet_single_thread():
            return Design.of(self.loops, Options(**self.about_plants))

    def tuned(self, tunable: AnyTunable) -> AnyTunable:
        return self.unknowns.tuned(tunable, self.x)
