"""One crossed problem: draw it, call the package, and compare each claim with the judge's value."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
from judge import Outcome
from stress_loops import ERRORS, MISSED, UNSTABLE, causes_of

import control_nonsmooth as cn

from .asked import Asked, Draw, random_goal, weight_of
from .draws import Loop, decades, one_of, random_loop
from .truth import Channel, Undecided, largest
from .written import Units, closed_loops, tuned_gains, unstable_poles

SLACK, DATA_SLACK = 1e-3, 0.02
"""How far a value may be from the judge's. On data it is that of the measured points."""
SEARCH_SLACK = 0.05
"""How far a worst case may exceed the worst that the judge's own search finds."""
SHORT = {"random_starts": 0, "max_iter": 6}
NOT_COVERED = "needs a state-space model|uncertain dynamics"
NOT_PROVED = "searched for, not proved|more than 1% apart"
STABILITY = Asked("stability", None, lambda *_: 1.0)


@dataclass(frozen=True)
class Problem:
    loop: Loop
    units: Units
    name: str
    asked: list[Asked]
    call: Callable[[], Any]

    @property
    def features(self) -> list[str]:
        opened = ["openings"] if any(one.openings for one in self.asked) else []
        return [self.name, *self.loop.features, *opened, *{one.name for one in self.asked}]

    def __str__(self) -> str:
        scales = "rate {:.2g}, gains {:.2g} and {:.2g}".format(*vars(self.units).values())
        return ", ".join([self.name, *self.loop.features, scales, *map(str, self.asked)])


def value_of(loop: Loop, gains: dict, asked: Asked, member: dict) -> float:
    signals = asked.inputs, asked.outputs, asked.openings
    channels = (loop.channel(gains, point, member, *signals) for point in loop.points)
    return max(asked.value(one, asked.level) if one.is_stable else np.inf for one in channels)


def worst_of(loop: Loop, gains: dict, asked: Asked, claimed: float = 0.0) -> float:
    """Return the worst value on some members; on many, if those fall short of what is claimed."""
    worst = max(value_of(loop, gains, asked, member) for member in loop.members())
    if not loop.ranges or claimed <= worst * (1 + SEARCH_SLACK):
        return worst

    def cost(x: np.ndarray) -> float:
        return 1 / (1 + value_of(loop, gains, asked, dict(zip(loop.ranges, x, strict=True))))

    goal = {"f_min": 1 / (1 + claimed), "f_min_rtol": 0.01}
    found = scipy.optimize.direct(cost, list(loop.ranges.values()), maxfun=200, **goal)
    return max(worst, 1 / found.fun - 1 if found.fun else np.inf)


def random_problem(seed: int) -> Problem:
    rng = np.random.default_rng(seed)
    name = one_of(rng, ["evaluate", "tune", "hinfstruct", "stabilize"], [14, 4, 1, 1])
    share = 0.16 if name == "evaluate" else 0.08  # a robust design costs seconds
    # A search starts from a stable loop. Of the loops to evaluate, some are far from stable.
    loop = random_loop(rng, share)
    while name != "evaluate" and worst_of(loop, loop.start, STABILITY) == np.inf:
        loop = random_loop(rng, share)
    if name == "evaluate" and rng.random() < 0.1:
        factor, gains = one_of(rng, [-0.5, 0.1, 4, 15]), loop.start["C"]
        gains = gains | {"kp": factor * gains["kp"]}
        loop = replace(loop, start=loop.start | {"C": gains})
    units = Units.drawn(rng, loop)
    asked = [random_goal(rng, loop, units) for _ in range(2)]
    options = {"unstable_poles": unstable_poles(loop)} if loop.form == "data" else {}
    if name == "tune":
        asked = [_attainable(rng, loop, units, one) for one in asked]
    elif name != "evaluate":
        W, response = weight_of(Draw(rng, loop, units, False))

        def norm(channel: Channel, _: float) -> float:
            def gains(T: np.ndarray, omega: np.ndarray) -> np.ndarray:
                e, u = np.split(T, 2, axis=-2)
                return largest(np.concatenate([response(omega) * e, 0.3 * u], axis=-2))

            return channel.peak(gains)

        asked = [Asked("norm", None, norm, ("r",), ("e", "u"))] if name == "hinfstruct" else []

    def call() -> Any:
        loops = closed_loops(rng, loop, units)
        if name == "hinfstruct":
            on_e, on_u = units.fraction(W), 0.3 * units.inner * units.outer
            weights = cn.append(*[on_e] * loop.size, *[on_u] * loop.size)
            loops = [weights * own[list(range(loop.size, 3 * loop.size)), :] for own in loops]
        CL = loops if len(loops) > 1 else loops[0]
        goals = [one.posed() for one in asked if one.goal]
        if name == "evaluate":
            return cn.evaluate(CL, goals, **options)
        return getattr(cn, name)(CL, *goals, **SHORT, **options)

    return Problem(loop, units, name, asked, call)


def _attainable(rng: np.random.Generator, loop: Loop, units: Units, asked: Asked) -> Asked:
    """Return this goal or another that is finite at the start, and about met there."""
    while (value := worst_of(loop, loop.start, asked)) == np.inf:
        asked = random_goal(rng, loop, units)
    return replace(asked, level=max(value, 0.05) * decades(rng, 0.9, 1.4))


def judge(seed: int) -> Outcome:
    try:
        problem = random_problem(seed)
        outcome = _outcome(problem)
    except Undecided:
        return Outcome("undecided", "a pole too near the axis for the judge")
    details = f"{problem}: {outcome.details}".rstrip(": ")
    return replace(outcome, details=details, features=tuple(problem.features))


def _outcome(problem: Problem) -> Outcome:
    loop = problem.loop
    has_state_space = loop.is_model and (loop.dt or not loop.nominal["delay"])
    if loop.is_uncertain and not has_state_space:
        for one in problem.asked:
            signals = one.inputs, one.outputs, one.openings
            if loop.channel(loop.start, loop.points[0], {}, *signals).hides_integrators:
                return Outcome("not covered", "a hidden integrator, on an uncertain plant")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", category=DeprecationWarning, module=r"control\.")
        warnings.simplefilter("always", UserWarning)
        try:
            result = problem.call()
        except (cn.StabilizationError, ValueError) as error:
            return _refusal(problem, error)
    said = [str(warning.message) for warning in caught]
    causes = [_cause(problem, message) for message in said]
    outcome = partial(Outcome, details=" ".join(said))
    if None in causes:
        return outcome("fault", "unexpected warning")
    error, values = _error(problem, result)
    if error and not (not loop.is_model and any(owned for _, owned in causes)):
        return outcome("fault", values, error)
    return outcome("warned", causes[0][0], error) if causes else outcome("solved")


def _refusal(problem: Problem, error: Exception) -> Outcome:
    loop, message = problem.loop, str(error)
    is_outside = (loop.bound or not loop.is_model) and any(a.needs_model for a in problem.asked)
    if is_outside and re.search(NOT_COVERED, message):
        return Outcome("not covered", "the goal needs a model")
    if (
        not loop.is_model
        and "integrator outside the feedback loop" in message
        and any(worst_of(loop, loop.start, asked) == np.inf for asked in problem.asked)
    ):
        return Outcome("refused", "a goal's openings leave an integrator open")
    return Outcome("fault", "refused", details=f"{type(error).__name__}: {message}")


def _cause(problem: Problem, message: str) -> tuple[str, Any] | None:
    """Return the cause of a warning that such a problem may get, and the errors it owns up to."""
    if problem.name == "tune" and "could not be met" in message:
        return "the hard goals were not met", ()
    if problem.loop.is_uncertain and re.search(NOT_PROVED, message):
        return "a worst case is not proved", ()
    if "peak gain is proved only" in message:  # the value itself is still judged
        return "a peak gain is only loosely proved", ()
    if problem.loop.form == "data" and re.search("The value.*nothing was measured", message):
        return "a value rests on an unmeasured band", ERRORS
    return None if problem.loop.is_model else next(iter(causes_of(message)), None)


def _error(problem: Problem, result: Any) -> tuple[str, str]:
    """Return what is wrong with an answer, if anything, and the figures that show it."""
    loop, gains = problem.loop, problem.loop.start
    if problem.name == "evaluate":
        claims = result.values
    else:
        gains = tuned_gains(loop, problem.units, result.parameters)
        if worst_of(loop, gains, STABILITY) == np.inf:
            return UNSTABLE, ""
        if problem.name == "tune":
            claims = [*result.soft, *result.hard]
            if result.info.success != (result.hard[0] <= 1):
                return MISSED, f"success is {result.info.success} at {result.hard[0]}"
        else:
            claims = [result.gamma] if problem.asked else []
    slack = DATA_SLACK if loop.form == "data" else SLACK
    for position, (asked, claimed) in enumerate(zip(problem.asked, claims, strict=True)):
        true = worst_of(loop, gains, asked, claimed)
        above = SEARCH_SLACK if loop.is_uncertain else slack
        if true * (1 - slack) - 1e-6 <= claimed <= true * (1 + above) + 1e-6:
            continue
        values = f"{asked} is {claimed:.6g}, truly {true:.6g}"
        if problem.name == "tune" and position and claimed <= 1 < true:
            return MISSED, values
        if np.inf in (true, claimed):
            return "stable loops called unstable" if true < np.inf else ERRORS[0], values
        return "wrong values", values
    return "", ""
