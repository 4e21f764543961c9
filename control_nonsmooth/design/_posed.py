"""Closed loops as a call posed them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import control as ct

from .._typing import Array
from ..diagram._diagram import plain_system, renamed, state_space
from ..diagram._interface import needs_frequencies
from ..diagram._known_controller import in_place_of
from ..diagram._tunable import Tunable
from ..diagram._unknowns import Unknowns
from ._options import Options


@dataclass(frozen=True)
class PosedLoops:
    """Closed loops with tunables inside, and what is needed to hand the result back."""

    loops: tuple[Tunable, ...]
    is_list: bool
    controller: Tunable | None = None
    """None when the call was given closed loops."""
    measurements: Sequence[str] = ()
    controls: Sequence[str] = ()
    closings: Sequence[Callable[[Tunable], Tunable]] = ()
    """For each plant, what closes its loop with any controller."""
    uncertain: tuple[Tunable, ...] = ()
    """The loops as they were given, where `loops` are their nominal members."""

    def completed(self, options: Options) -> Options:
        """Return the options with `stabilized_by` in place of the whole controller."""
        if self.controller is None or (known := options.stabilized_by) is None:
            return options
        return replace(options, stabilized_by=in_place_of(self.controller, known, self.closings))

    def tuned_controller(
        self, unknowns: Unknowns, x: Array, omega: Array | None = None
    ) -> ct.StateSpace | None:
        """Return the controller; one with a delay inside, as its response at `omega`."""
        if self.controller is None:
            return None
        named = renamed(self.controller, list(self.measurements), list(self.controls))
        if needs_frequencies(named):
            return plain_system(unknowns.tuned(named, x), omega)
        return state_space(unknowns.tuned(named, x), unknowns.dt, self.controller.name)
