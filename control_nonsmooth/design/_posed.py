"""Closed loops as a call posed them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import control as ct

from .._typing import Array
from ..diagram._diagram import plain_system, renamed, state_space
from ..diagram._interface import needs_frequencies
from ..diagram._tunable import Tunable
from ..diagram._unknowns import Unknowns


@dataclass(frozen=True)
class Posed:
    """Closed loops with tunables inside, and what is needed to hand the result back."""

    loops: tuple[Tunable, ...]
    is_list: bool
    controller: Tunable | None = None
    """None when the call was given closed loops."""
    measurements: Sequence[str] = ()
    controls: Sequence[str] = ()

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
