"""Robust performance in the sense of mu: a gain of at most g for 1 / g times the uncertainty."""

from __future__ import annotations

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...blocks._statespace import tunable_ss
from ...diagram._tunable import Tunable
from ...diagram._wiring import lft
from ...diagram.uncertainty._forms import linear_fraction, resized
from ...diagram.uncertainty._lifting import NoLinearFraction
from ...diagram.uncertainty._members import at_nominal
from ...diagram.uncertainty._values import uncertainties_of
from ...report._result import NormResult, StabilizationError, solution_of
from ...systems._convert import as_realization
from ...systems._realization import IllPosedLoop, Realization
from ...systems._threads import quiet_single_thread
from ...systems.full_order._bound import lower_bound
from ...systems.full_order._optimal import optimal_controller
from .._arguments import standard_plants, with_stable_weights
from .._hinfstruct import hinfstruct
from .._hinfsyn import hinfsyn

_MAX_SIZES = 8
_TOL = 1e-3
_LOG_SCALES = sorted(range(-10, 11), key=abs)
_GENTLE = 1.1  # times the optimum: a start is better for having no fast poles
_BALANCED = 0.005  # gain times size is within this of 1
_SLOPE = 2.0  # a first guess at how fast the logarithm of gain times size grows with that of size


def full_order_loops(
    plants: Sequence[Tunable], nmeas: Any, ncon: Any, start: Any = None
) -> tuple[list[Tunable], list[Tunable]]:
    """Close uncertain plants with a tunable controller of full order; return the loops, and it."""
    posed = standard_plants(list(plants), nmeas, ncon, None, 0, None)
    names: dict[str, Any] = {"inputs": list(posed.measurements), "outputs": list(posed.controls)}
    nmeas, ncon = len(posed.measurements), len(posed.controls)
    if not uncertainties_of(*plants):
        raise TypeError("P has no uncertain blocks, from ureal or ultidyn; call hinfsyn instead")
    plants = with_stable_weights(plants, nmeas, ncon)
    if start is None:
        start = _central_start(plants[0], nmeas, ncon)
    system = as_realization(start, "Kinit")
    K = tunable_ss(system.nstates, ncon, nmeas, init=system, name="K", dt=plants[0].dt, **names)
    return [lft(plant, K) for plant in plants], [K]


def _central_start(plant: Tunable, nmeas: int, ncon: int) -> Realization:
    """Take the first step of a D-K iteration, with the best scale that is one number."""
    try:
        M, parts = linear_fraction(plant)
        if any(part.time is not None for part in parts):
            raise NoLinearFraction("a delay")
    except NoLinearFraction as error:
        raise TypeError(
            f"a controller of full order needs a rational model, but P holds {error}. Approximate "
            'a delay with pade, or give a structure: musyn(P, tunableSS("K", order, ncont, nmeas)).'
        ) from None
    p, m = plant.noutputs, plant.ninputs
    M = M.select(np.roll(range(M.noutputs), -p), np.roll(range(M.ninputs), -m))

    def scaled(log: float) -> Realization:
        rows = np.where(np.arange(M.noutputs) < M.noutputs - p, np.exp(log), 1)[:, None]
        columns = np.where(np.arange(M.ninputs) < M.ninputs - m, np.exp(-log), 1)
        return Realization(M.A, M.B * columns, rows * M.C, rows * M.D * columns, M.dt)

    with quiet_single_thread():
        bounds = {log: lower_bound([(scaled(log), nmeas, ncon)]) for log in _LOG_SCALES}
        log = min(bounds, key=lambda log: bounds[log] or np.inf)
        goal = _GENTLE * bounds[log]
        found = optimal_controller(scaled(log), nmeas, ncon, bounds[log], goal, _TOL)
    if found is None:  # the nominal plant may still have a controller, or else the error says why
        return as_realization(hinfsyn(at_nominal(plant), nmeas, ncon).controller, "K")
    return found.controller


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
