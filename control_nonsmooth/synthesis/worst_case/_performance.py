"""Robust performance in the sense of mu: a gain of at most g for 1 / g times the uncertainty."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...diagram._tunable import Tunable
from ...diagram.uncertainty._forms import resized
from ...report._result import NormResult, StabilizationError, solution_of
from ...systems._realization import IllPosedLoop
from .._hinfstruct import hinfstruct

_MAX_SIZES = 8
_BALANCED = 0.005  # gain times size is within this of 1
_SLOPE = 2.0  # a first guess at how fast the logarithm of gain times size grows with that of size


def robust_performance(loops: Sequence[Tunable], **options: Any) -> tuple[NormResult, float]:
    """Return the design of least robust performance, and a bound on that, proved if it can be.

    Each design is for the worst case of some multiple of the set. The secant method looks for
    the multiple whose inverse is that worst case.
    """
    target, started = options.pop("target", None) or 0.0, time.time()
    best: tuple[NormResult, float] | None = None
    tried: list[tuple[float, float]] = []
    size, ceiling, limit = 1 / target if target else 1.0, np.inf, options.pop("max_time", None)

    def left() -> float:
        return np.inf if limit is None else max(limit - (time.time() - started), 0.0)

    for attempt in range(_MAX_SIZES):
        timed: dict[str, Any] = {} if limit is None else {"max_time": left() if attempt else limit}
        try:
            result = hinfstruct([resized(loop, size) for loop in loops], **options, **timed)
        except (StabilizationError, IllPosedLoop):
            if best is None and (attempt == _MAX_SIZES - 1 or not left()):
                raise
            if not left():
                break
            ceiling = size
            size = np.sqrt(size * np.exp(tried[-1][0])) if tried else size / 2
            continue
        assert result.info.certificate is not None
        proved = result.info.certificate.upper
        performance = max(proved if proved < np.inf else result.gamma, 1 / size)
        if best is None or performance < best[1]:
            best = result, performance
        tried.append((np.log(size), np.log(max(result.gamma, 1e-12) * size)))
        if abs(tried[-1][1]) < _BALANCED or best[1] <= target * (1 + 1e-9) or not left():
            break
        slope = _SLOPE
        if len(tried) > 1:
            run, rise = np.subtract(tried[-1], tried[-2])
            slope = max(rise / run, 1.0)
        size = min(size * np.exp(-tried[-1][1] / slope), np.sqrt(size * ceiling))
        loops = [solution_of(result).tuned(loop) for loop in loops]
        options = {**options, "random_starts": 0}
    assert best is not None
    return best
