"""Abandon work that has no result halfway, such as a proof, once a deadline has passed.

A solver needs none of this: it reads `Options.deadline` between steps, and returns its best point.
"""

from __future__ import annotations

import contextlib
import math
import time
from collections.abc import Iterator
from contextvars import ContextVar

_deadline = ContextVar("deadline", default=math.inf)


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
