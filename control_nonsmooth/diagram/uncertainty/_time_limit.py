"""A deadline for work that has no result halfway, and so can only be abandoned."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import replace

import numpy as np

from ..._typing import Array
from ...frequency._leaves import Analytic
from .._diagram import Diagram
from .._tunable import Tunable

_deadline = ContextVar("deadline", default=np.inf)


class OutOfTime(Exception):
    """Whoever sets a deadline catches this."""


@contextlib.contextmanager
def until(deadline: float) -> Iterator[None]:
    """Let `check_time` raise from this time on, or from an earlier deadline that is in force."""
    token = _deadline.set(min(deadline, _deadline.get()))
    try:
        yield
    finally:
        _deadline.reset(token)


def time_left() -> float:
    return _deadline.get() - time.time()


def check_time() -> None:
    if time_left() <= 0:
        raise OutOfTime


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
