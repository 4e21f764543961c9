"""Find a loop that the Nyquist test calls stable, where there are no poles to push."""

from __future__ import annotations

import zlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.optimize

from .._arrays import inverse
from .._typing import Array
from ..design._design import Design
from ..design._draws import draw
from ..design._frequency_model import FrequencyModel
from ..design._model import Model
from ..frequency._nyquist import SMALL_GAIN
from ..optimize._outcome import Outcome, Status, Step, Stopping
from ..systems._realization import IllPosedLoop
from ..systems._response import to_s_plane
from ._lower_abscissa import lower_abscissa

_FIRST_DRAWS, _LAST_DRAWS = 8, 24
_DESCENT_STEPS = 100
_MATCHES, _MATCHED_POINTS, _MATCHING_STEPS = 3, 40, 40
_HIGH_GAIN = 30.0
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
    """Return the number of unstable poles, and half a pole more for a loop that is in doubt."""
    total = 0.0
    for model in design.models:
        if (loop := model.close(x)) is None:
            return np.inf
        total += model.instability(loop)
    return total


def _guesses(design: Design, x: Array, stop: Stopping, work: list[float]) -> Iterator[Array]:
    """Yield random controllers, and those that move the poles of a rational likeness left."""
    rng = np.random.default_rng(zlib.crc32(x.tobytes()))  # the same in every worker
    is_unstable = any(model.hidden_unstable_poles for model in design.models)

    def draws(count: int) -> Iterator[Array]:
        for _ in range(count):
            # A stable plant needs only a gain that is low enough, and of the right sign.
            gain = 10 ** (rng.uniform(-0.3, 0.7) if is_unstable else rng.uniform(-2.5, 0))
            yield draw(design.unknowns, design.models, rng, rng.random(), gain)

    known = [m for m in design.models if isinstance(m, FrequencyModel) and m.known is not None]
    for start in [x, *draws(_MATCHES)] if known else ():
        if (near := _like_known(design, known[0], start)) is not None:
            work[0] += _MATCHING_STEPS / _DRAWS_PER_EVALUATION
            yield near
    yield from draws(_FIRST_DRAWS)
    if (rational := _stand_in(design, [x, *draws(3)])) is not None:
        # Further inside, the likeness may be less exact and still be right.
        for share in (1e-2, 1e-1, 1.0):
            target = -share * max(design.slowest_rate, 0.1 * _fastest_growth(rational))
            inner = Stopping(1e-3, _DESCENT_STEPS, target, stop.watch)
            outcome = lower_abscissa(rational, x, inner)
            work[0] += outcome.nfev
            yield (x := outcome.x)
            if outcome.fun > target:
                break
    yield from draws(_LAST_DRAWS)


def _like_known(design: Design, model: FrequencyModel, x: Array) -> Array | None:
    """Return values near which the loop is that of `stabilized_by`, around its crossover.

    The residual is the relative change of the return difference, which must stay below 1.
    """
    known = model.known
    if known is None or [t.leaf for t in known.tables] != [t.leaf for t in model.tables]:
        return None
    gain, omega = known.contour.gain, known.contour.omega[:-1]
    omega = omega[(gain > min(SMALL_GAIN, gain.max()) / 10) & (gain < _HIGH_GAIN)]
    if not len(omega):
        return None
    spread = np.geomspace(omega[0], omega[-1], _MATCHED_POINTS)
    omega = omega[np.unique(np.searchsorted(omega, spread).clip(max=len(omega) - 1))]
    N, D = known.loop_factors(omega)[0], known.leaves(omega)
    sensitivity = inverse(np.eye(N.shape[1]) - N @ D)

    def residuals(x: Array) -> Array:
        change = sensitivity @ (model.uncounted(x).loop_factors(omega)[0] - N) @ D
        return np.concatenate([change.real, change.imag]).ravel()

    bounds = design.unknowns.lower, np.nextafter(design.unknowns.upper, np.inf)
    try:
        fit = scipy.optimize.least_squares(
            residuals, x, bounds=bounds, x_scale="jac", ftol=1e-3, max_nfev=_MATCHING_STEPS
        )
    except (IllPosedLoop, ValueError, np.linalg.LinAlgError):
        return None
    return np.minimum(fit.x, design.unknowns.upper)


def _stand_in(design: Design, draws: list[Array]) -> Design | None:
    models: list[Model] = []
    for model in design.models:
        if (rational_fit := model.rational_approximation()) is None:
            return None
        models.append(model if rational_fit is model else rational_fit.surveyed(draws))
    return replace(design, models=tuple(models))


def _fastest_growth(design: Design) -> float:
    poles = (to_s_plane(m.open_poles, m.form.plant.period) for m in design.pole_models)
    return max(float(own.real.max(initial=0)) for own in poles)
