"""What a result keeps of its problem, to tune other tunables alike and to draw itself."""

from __future__ import annotations

import contextlib
import importlib.metadata
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

from .._storage import stored
from .._typing import Array
from .._version import __version__
from ..design._design import Design
from ..design._options import Options
from ..design._posed import PosedLoops
from ..diagram._block import Block
from ..diagram._form import standard_forms
from ..diagram._tunable import AnyTunable, Tunable
from ..diagram._unknowns import Unknowns
from ..diagram.opening._breaks import with_named_outputs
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
    Hz: bool | None = None
    written: tuple[Tunable, ...] = ()
    """For margins, where `loops` lack the uncertainty or hide the whole controller's outputs."""
    versions: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, posed: PosedLoops, options: Options, found: SearchResult) -> Solution:
        design, x = found.design, found.winner.x
        values = design.unknowns.parameters(x)
        written = posed.uncertain
        if not isinstance(posed.controller, Block | None):
            controller = with_named_outputs(posed.controller, posed.controls)
            written = tuple(close(controller) for close in posed.closings)
        for_review = options.Hz, written, present_versions()
        solution = cls(posed.loops, values, options.about_plants, found.family, *for_review)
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

    def as_written(self) -> Sequence[Tunable]:
        """Return the tuned loops with their uncertainty, and the signals at which to open them."""
        if self.family is not None and not self.written:  # as earlier releases stored them
            return self.family.loops
        return [self.tuned(loop) for loop in self.written or self.loops]


@cache
def present_versions() -> dict[str, str]:
    versions = {"control_nonsmooth": __version__, "Python": platform.python_version()}
    for name in "control", "numpy", "scipy", "slycot", "quadprog":
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[name] = importlib.metadata.version(name)
    return versions
