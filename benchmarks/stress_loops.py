"""Designs for everyday plants, each judged on the model that the user's knowledge came from."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import control as ct
import numpy as np
import stress_plants as plants
from judge import Outcome, abscissa
from stress_plants import Knowledge, Plant, decades, s

import control_nonsmooth as cn
from control_nonsmooth import goals

KINDS = {
    "tune": plants.as_model,
    "delay": plants.as_delay,
    "analytic": plants.as_function,
    "sweep": plants.as_sweep,
    "open": partial(plants.as_estimate, is_closed=False),
    "closed": partial(plants.as_estimate, is_closed=True),
}
MEASURED = ("sweep", "open", "closed")
UNSTABLE, MISSED = ERRORS = ("unstable successes", "hard goals wrongly met")
EXACT_SLACK, MEASURED_SLACK = 1e-3, 0.05
"""How far a goal that is reported as met may exceed 1 on the model."""
CROSSOVER = 3.0
"""Data cover the crossover if they reach this factor beyond it on both sides."""

# What a message says, its cause in short, and which errors it owns up to.
CAUSES = [
    ("could not be met", "the hard goals were not met", ()),
    ("no stabilizing controller", "no stabilizing controller", ()),
    ("unstable poles?(, not| lie below)|does not stabilize", "doubtful count of poles", ERRORS),
    ("Stability rests on|phase has not settled", "crossover near the first point", ERRORS),
    ("may be unstable: the points are too coarse", "unresolved resonance", ERRORS),
    ("hard goal.*too coarse for the resonance", "unresolved resonance", [MISSED]),
    ("If they are a sharp resonance", "a disturbance near the crossover", ERRORS),
    ("look conjugated", "doubtful sign", ERRORS),
    ("stable with the data negated", "positive feedback", ()),
    ("could hide between two points", "coarse grid", ERRORS),
    ("hard goal.*nothing was measured", "a goal rests on an unmeasured band", [MISSED]),
    ("hard goal.*noisy", "noise", [MISSED]),
    ("The value.*(nothing was measured|coarse|noisy)", "doubtful soft value", ()),
    ("limit this design", "the data limit the design", ERRORS),
    ("cannot bear out|settles no count", "the data cannot decide", ()),
    ("peak gain is proved only", "a peak gain is not proved", [MISSED]),
    ("Nyquist test.*cannot decide", "stability is undecided", ERRORS),
    ("rise like an integrator", "opened data integrate", ERRORS),
    ("derivative_bound", "loose derivative bound", ERRORS),
]


@dataclass(frozen=True)
class Limit:
    """A bound on the gain from r to one `output`, and how to compute its value by a sweep."""

    output: str
    shape: ct.TransferFunction
    band: tuple[float, float] | None = None
    scale: float = 1.0

    def goal(self) -> goals.Goal:
        return goals.Gain("r", self.output, self.scale * self.shape, self.band)

    def value(self, plant: Plant, K: ct.StateSpace) -> float:
        top = np.pi / plant.G.dt if plant.G.dt else 1e4 * plant.rate
        low, high = np.clip(np.array(self.band or (0, np.inf)), 1e-5 * plant.rate, top)
        middle = np.geomspace(0.3, 10, 1500) * plant.rate  # where the resonances are
        omega = np.r_[np.geomspace(low, high, 700), middle[(middle > low) & (middle < high)]]
        G, K = plant.response(omega), plants.response(K, omega)
        S = np.linalg.inv(np.eye(G.shape[1]) + G @ K)
        closed = {"e": S, "u": K @ S, "y": G @ K @ S}[self.output]
        gains = np.linalg.norm(closed, 2, axis=(1, 2))
        return float((gains / abs(self.shape(1j * omega))).max() / self.scale)


def judge(seed: int, kind: str) -> Outcome:
    rng = np.random.default_rng([seed, list(KINDS).index(kind)])
    families = (*plants.FAMILIES, plants.ZERO_AT_DC) if kind in MEASURED else plants.FAMILIES
    while True:
        family = str(rng.choice(families))
        has_delay = kind == "delay" or (kind != "tune" and rng.random() < 0.7)
        plant = plants.random_plant(rng, family, has_delay)
        # Without feedback an unstable plant runs away, and one of two free masses hides the other.
        drifts = plant.G.ninputs > 1 and (abs(plant.G.poles()) < 0.01 * plant.rate).sum() > 1
        if kind != "open" or not (plant.unstable_poles or drifts):
            break
    known = KINDS[kind](rng, plant)
    call = "tune" if kind == "tune" else str(rng.choice(["tune"] * 3 + ["hinfstruct", "stabilize"]))
    design, hard, lowest = _pose(rng, known, call)
    is_stated = kind not in MEASURED or bool(known.about) or not plant.unstable_poles
    low, high = known.band
    lowest = min(lowest, plant.rate / CROSSOVER, plant.lowest_crossover / CROSSOVER)
    is_covered = low <= lowest and high >= CROSSOVER * plant.rate
    details = ", ".join(filter(None, [family, call, known.description, *known.about]))
    outcome = partial(Outcome, is_covered=is_covered and is_stated)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", category=DeprecationWarning, module=r"control\.")
        warnings.simplefilter("always", UserWarning)
        try:
            result = design()
        except (cn.StabilizationError, ValueError) as error:
            if not (causes := causes_of(str(error))):
                raise
            return outcome("refused", causes[0][0], details=f"{details}: {error}")
    said = " ".join(str(warning.message) for warning in caught)
    causes = [cause for warning in caught for cause in causes_of(str(warning.message))]
    if len(causes) < len(caught):
        return outcome("fault", "unexpected warning", details=f"{details}: {said}")
    K, truth, error = result.blocks["C"], known.truth, ""
    slack = MEASURED_SLACK if kind in MEASURED else EXACT_SLACK
    if abscissa(ct.feedback(truth.model * K, np.eye(K.ninputs))) >= 0:
        error = UNSTABLE
    elif hard:
        values = np.array([limit.value(truth, K) for limit in hard])
        details += f", hard {result.hard.round(3)}, truly {values.round(3)}"
        error = MISSED if ((result.hard <= 1) & (values > 1 + slack)).any() else ""
    details = f"{details}: {said}".rstrip(": ")
    if error and not any(error in owned for _, owned in causes):
        return outcome("fault", "no warning names the cause", error, details=details)
    if causes:
        return outcome("warned", causes[0][0], error, details=details)
    return outcome("solved", details=details)


def causes_of(message: str) -> list[tuple[str, Any]]:
    return [(cause, owned) for words, cause, owned in CAUSES if re.search(words, message)][:1]


def _pose(
    rng: np.random.Generator, known: Knowledge, call: str
) -> tuple[Callable[[], Any], list[Limit], float]:
    """Return a design to run, its hard goals, and the lowest frequency that its goals shape."""
    plant, rate, size = known.truth, known.truth.rate, known.truth.G.ninputs
    C = plant.pid.with_bounds(tf=(max(0.05 / rate, plant.G.dt), 2 / rate))
    options = {"random_starts": 0, "max_iter": 100, **known.about}
    if isinstance(known.system, ct.FrequencyResponseData):  # noise sets the accuracy
        options |= {"max_iter": 15, "tol": 1e-2}
    if (size == 1 or "stabilized_by" in known.about) and rng.random() < 0.3:  # no start is given
        C, options["random_starts"] = C.with_values(tf=0.3 / rate), 2
    else:
        C = C.with_values(**{k: v * (1 if k == "tf" else 0.9) for k, v in plant.gains.items()})
    if call == "stabilize":
        return partial(cn.stabilize, known.system, C, **options), [], np.inf

    corner = rate * decades(rng, 0.02, 0.4)
    band = (corner, np.inf) if rng.random() < 0.3 else None
    error = Limit("e", (s + corner * (band is None)) / (s + 2 * rate), band)
    one = ct.tf(1, 1)
    limits = [error, Limit("e", one), Limit("u", one), Limit("y", 3 * rate / (s + 2 * rate) + 0.1)]
    # The known controller meets every goal, with some room.
    error, peak, effort, roll_off = (
        Limit(
            one.output, one.shape, one.band, one.value(plant, plant.known) * decades(rng, 1.1, 1.6)
        )
        for one in limits
    )
    if call == "hinfstruct":
        W = (s + 2 * rate) / (s + corner) / error.scale
        W = W.sample(plant.G.dt, "tustin") if plant.G.dt else W
        P = cn.augw(known.system, W, 1 / effort.scale)
        return partial(cn.hinfstruct, P, C, **options), [], corner
    soft, *hard = [(error, peak, effort), (effort, error, peak), (error, peak, effort, roll_off)][
        rng.integers(3)
    ]
    parts = [
        cn.ss(known.system, inputs=_names("u", size), outputs=_names("y", size)),
        cn.ss(C, inputs=_names("e", size), outputs=_names("u", size)),
        ct.summing_junction(["r", "-y"], "e", dimension=size),
    ]
    loop = cn.interconnect(parts, inputs="r", outputs=["y", "e", "u"])
    return (
        partial(cn.tune, loop, soft.goal(), [one.goal() for one in hard], **options),
        hard,
        corner,
    )


def _names(name: str, size: int) -> list[str]:
    return [f"{name}[{k}]" for k in range(size)]
