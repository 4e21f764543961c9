"""Analytic plants that heed a deadline."""

from __future__ import annotations

from dataclasses import replace

from ..._time_limit import check_time
from ..._typing import Array
from ...frequency._leaves import Analytic
from .._diagram import Diagram
from .._tunable import Tunable


class _TimedAnalytic(Analytic):
    """Shares all that is known of a function, and calls it only while there is time."""

    def __init__(self, leaf: Analytic) -> None:
        vars(self).update(vars(leaf), surveys=leaf.surveys)

    def _call(self, point: complex) -> Array:
        check_time()
        return super()._call(point)


def with_timed_functions(system: Tunable) -> Tunable:
    """Return the same system, whose analytic plants heed the deadline."""
    if not isinstance(system, Diagram):
        return system
    timed = {own: _TimedAnalytic(own) for own in system._leaves if isinstance(own, Analytic)}
    leaves = (timed[own] if isinstance(own, Analytic) else own for own in system._leaves)
    return replace(system, _leaves=tuple(leaves))
