"""Find a loop that the Nyquist test calls stable, where there are no poles to push."""

from __future__ import annotations

import itertools
import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._typing import Array
from ..design._design import Design
from ..design._draws import draw
from ..kinds._model import Model
from ..optimize._outcome import Outcome, Status, Step, Stopping
from ..systems._response import to_s_plane
from ._lower_abscissa import lower_abscissa

_FIRST_DRAWS, _LAST_DRAWS = 8, 24
_MATCHES, _EVALUATIONS_PER_MATCH = 3, 10
_DRAWS_PER_EVALUATION = 4  # a count alone costs this much less than a step's evaluation


def find_stable(design: Design, x: Array, stop: Stopping) -> Outcome:
    """Try guesses until one is stable. The outcome's `fun` counts the unstable poles left."""
    best, fewest, status, work = x, instability(design, x), Status.OUTSIDE, [0.0]
    aborted: list[Status] = []

    def watch(step: Step) -> Status | None:
        # Steps towards stability are not steps of the design, so the watch sees only null steps.
        if (found := stop.watch(Step(step.x, np.inf, np.inf, serious=False))) is not None:
            aborted.append(found)
        return found

    for guess in _guesses(design, x, replace(stop, watch=watch), work) if len(x) else ():
        work[0] += 1 / _DRAWS_PER_EVALUATION
        if (count := instability(design, guess)) < fewest:
            best, fewest = guess, count
        if fewest == 0:
            status = Status.TARGET
            break
        if aborted or watch(Step(guess, np.inf)):
            status = aborted[0]
            break
    return Outcome(best, fewest, 0.0, status, np.nan, 0, 1 + int(work[0]))


def instability(design: Design, x: Array) -> float:
    """Return the number of unstable poles, and half a pole more for a loop that is undecided."""
    total = 0.0
    for model in design.models:
        if (loop := model.close(x)) is None:
            return np.inf
        total += loop.instability
    return total


def _guesses(design: Design, x: Array, stop: Stopping, work: list[float]) -> Iterator[Array]:
    """Yield random controllers, and those that move the poles of a rational approximation left."""
    rng = np.random.default_rng(zlib.crc32(x.tobytes()))  # the same in every worker
    policy = design.policy
    is_unstable = any(model.hidden_unstable_poles for model in design.models)

    def draws(count: int) -> Iterator[Array]:
        for _ in range(count):
            # A stable plant needs only a gain that is low enough, and of the right sign.
            gain = 10 ** (rng.uniform(-0.3, 0.7) if is_unstable else rng.uniform(-2.5, 0))
            yield draw(design.unknowns, design.models, rng, rng.random(), gain)

    starts = itertools.chain([x], draws(_MATCHES))  # drawn only if a model asks for them
    for model in design.models:
        for guess in model.guesses(design.unknowns, starts):
            work[0] += _EVALUATIONS_PER_MATCH
            yield guess
    yield from draws(_FIRST_DRAWS)
    if (rational := _approximated(design, [x, *draws(3)])) is not None:
        # Further inside, the approximation may be less exact and still be right.
        for share in (1e-2, 1e-1, 1.0):
            target = -share * max(design.slowest_rate, 0.1 * _fastest_growth(rational))
            inner = Stopping(policy.screening_tol, policy.long_run, target, stop.watch)
            outcome = lower_abscissa(rational, x, inner)
            work[0] += outcome.nfev
            yield (x := outcome.x)
            if outcome.fun > target:
                break
    yield from draws(_LAST_DRAWS)


def _approximated(design: Design, draws: list[Array]) -> Design | None:
    models: list[Model] = []
    for model in design.models:
        if (rational_fit := model.rational_approximation()) is None:
            return None
        models.append(model if rational_fit is model else rational_fit.surveyed(draws))
    return replace(design, models=tuple(models))


def _fastest_growth(design: Design) -> float:
    poles = (to_s_plane(m.open_poles, m.form.plant.period) for m in design.pole_models)
    return max(float(own.real.max(initial=0)) for own in poles)
