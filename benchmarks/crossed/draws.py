"""A random loop or cascade, with its uncertainty and its operating points.

    r --> e --[C]--> u --[G]--> y
    r --> e --[outer]--> v --> d --[C]--> u --[G]--> m --[H]--> y

The errors are e = r - y and d = v - f, where f measures m. Nothing here uses the package.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

from .truth import Channel, Part

s = ct.tf("s")
FAMILIES = ("lags", "integrating", "free mass", "unstable", "resonant")
FORMS = ("state space", "transfer function", "analytic", "data")


def decades(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def one_of(rng: np.random.Generator, options: Sequence, odds: Sequence[float] | None = None) -> Any:
    return options[rng.choice(len(options), p=odds and np.divide(odds, sum(odds)))]


def static(gain: Any) -> ct.StateSpace:
    return ct.ss([], [], [], gain)


def pid(gains: dict[str, Any], dt: float) -> ct.StateSpace:
    """Return the PI or PID of the manual: forward Euler, with a backward Euler filter."""
    kp, ki = (np.atleast_2d(gains[name]) for name in ("kp", "ki"))
    one = np.eye(len(kp))
    C = ct.ss(one * bool(dt), one * (dt or 1), ki, kp, dt)
    if "kd" not in gains:
        return C
    lag = gains["tf"] + dt
    kd = np.atleast_2d(gains["kd"]) / lag
    pole, push = (1 - dt / lag, dt / lag) if dt else (-1 / lag, 1 / lag)
    return C + ct.ss(pole * one, push * one, -kd, kd, dt)


@dataclass(frozen=True)
class Loop:
    """The plant is ``point * gain * G * exp(-delay s) * actuator(lag) * (1 + weight Delta)``."""

    family: str
    form: str
    continuous: ct.StateSpace
    G: ct.StateSpace
    dt: float
    nominal: dict[str, float]
    """The gain, the delay, and the lag of the actuator, if there is one."""
    ranges: dict[str, tuple[float, float]]
    bound: float
    """Of uncertain dynamics at the first input."""
    weight: ct.StateSpace
    H: ct.StateSpace | None
    points: tuple[float, ...]
    start: dict[str, Any]
    """The gains of "C" and "outer", and the coefficients of the "schedule" that multiplies C."""

    @property
    def size(self) -> int:
        return self.G.ninputs

    @property
    def is_uncertain(self) -> bool:
        return bool(self.ranges or self.bound)

    @property
    def is_model(self) -> bool:
        return self.form not in ("analytic", "data")

    @property
    def features(self) -> list[str]:
        flags = {
            "2x2": self.size == 2,
            "discrete" if self.dt else "continuous": True,
            "samples of delay" if self.dt else "dead time": self.nominal["delay"],
            "uncertain dynamics": self.bound,
            "cascade": self.H is not None,
            "schedule" if "schedule" in self.start else "list": len(self.points) > 1,
        }
        ranges = [f"uncertain {name}" for name in self.ranges]
        return [self.family, self.form, *(name for name in flags if flags[name]), *ranges]

    def members(self) -> list[dict[str, float]]:
        """Return the corners of the ranges and the nominal values, or more of a single range."""
        count = {"delay": 7, "lag": 3, "gain": 3} if len(self.ranges) == 1 else {}
        axes = [np.linspace(*ends, count.get(name, 2)) for name, ends in self.ranges.items()]
        found = [dict(zip(self.ranges, own, strict=True)) for own in itertools.product(*axes)]
        return found + [{}] if len(self.ranges) > 1 else found

    def channel(self, gains: dict, point: float, member: dict, *signals: Sequence[str]) -> Channel:
        values, one, dt = self.nominal | member, np.eye(self.size), self.dt
        G, C = self.G * (point * values["gain"]), pid(gains["C"], dt)
        if lag := values.get("lag"):
            pole, push = (1 - dt / (lag + dt), dt / (lag + dt)) if dt else (-1 / lag, 1 / lag)
            G = G * ct.ss(pole * one, push * one, one, 0 * one, dt)
        if "schedule" in gains:
            C = C * float(np.dot(gains["schedule"], [1, point]))
        parts = [Part("r", "e", static(one)), Part("y", "e", static(-one))]
        if self.bound:
            parts += [Part("u", "p", self.weight * one[:1]), Part("p", "q", static(0))]
            parts += [Part("u", "a", static(one)), Part("q", "a", static(one[:, :1]))]
        drive = "a" if self.bound else "u"
        if self.H is None:
            parts += [Part("e", "u", C), Part(drive, "y", G, values["delay"])]
        else:
            parts += [Part("e", "v", pid(gains["outer"], dt)), Part("d", "u", C)]
            parts += [Part("v", "d", static(one)), Part("f", "d", static(-one))]
            parts += [Part(drive, "m", G, values["delay"]), Part("m", "f", static(one))]
            parts += [Part("m", "y", self.H)]
        return Channel(parts, dt, self.bound, *signals)


def _core(rng: np.random.Generator, family: str) -> ct.TransferFunction:
    """Return a plant with a gain of 1 at 1 rad/s."""
    G = {
        "integrating": 1 / s,
        "free mass": 1 / s**2,
        "unstable": 1 / (s - decades(rng, 0.03, 0.3)),
    }.get(family, 1 / (s + decades(rng, 0.1, 3)))
    if family == "resonant":
        omega, damping = decades(rng, 3, 25), decades(rng, 0.002, 0.05)
        peak = decades(rng, 0.3, 1.5) * one_of(rng, [-1, 1])
        G = G * (1 + peak * 2 * damping * omega**3 / (s**2 + 2 * damping * omega * s + omega**2))
    elif family != "free mass" and rng.random() < 0.6:
        G = G / (decades(rng, 0.02, 0.4) * s + 1)
    return G / abs(G(1j))


def random_loop(rng: np.random.Generator, uncertain_share: float) -> Loop:
    family, form = one_of(rng, FAMILIES, [3, 2, 1, 2, 3]), one_of(rng, FORMS, [4, 3, 1, 1])
    size, dt = one_of(rng, [1, 2], [3, 1]), one_of(rng, [0, decades(rng, 0.02, 0.12)], [3, 2])
    one = np.eye(size)
    mix = one + rng.uniform(-0.4, 0.4, one.shape) * (1 - one)
    cores = [_core(rng, own) for own in (family, one_of(rng, [family, "lags"]))[:size]]
    continuous = ct.append(*map(ct.ss, cores)) * mix

    def timed(system: Any) -> ct.StateSpace:
        return ct.ss(system).sample(dt) if dt else ct.ss(system)

    # A plant that is stable by itself bears a long delay, under a low gain.
    delay = decades(rng, 0.03, 2 if family in ("lags", "resonant") else 0.4) * (rng.random() < 0.55)
    nominal = {"gain": 1.0, "delay": dt * min(np.ceil(delay / dt), 14) if dt else delay}
    ranges, bound = {}, 0.0
    if rng.random() < uncertain_share:
        kinds = ["gain", "lag", "dynamics", *(["delay"] * 2 if delay and not dt else [])]
        for kind in rng.choice(kinds, one_of(rng, [1, 2], [4, 1])).tolist():
            if kind == "dynamics":
                bound = decades(rng, 0.05, 0.4)
            else:
                if kind == "delay" and family == "resonant":
                    nominal[kind] += 1.5  # so that its range turns the phase at the mode
                middle = nominal.setdefault(kind, decades(rng, 0.03, 0.2))
                ranges[kind] = middle * rng.uniform(0.65, 0.95), middle * rng.uniform(1.05, 1.35)

    speed = decades(rng, 0.5, 1.2) / max(1, 2 * nominal["delay"])
    undo = one_of(rng, [np.linalg.inv(mix), one])
    gains = {"kp": speed * undo, "ki": speed * decades(rng, 0.05, 0.3) * undo}
    if family == "free mass":
        gains = {name: 0.3 * gain for name, gain in gains.items()}
    if family == "free mass" or rng.random() < 0.25:
        kd = speed * (1 if family == "free mass" else 0.05)
        gains |= {"kd": kd * undo, "tf": decades(rng, 0.03, 0.15)}
    start, H = {"C": gains}, None
    if rng.random() < 0.45:
        H = timed(ct.append(*[ct.ss(1 / (5 * s + one_of(rng, [1, 0, -0.05], [3, 1, 1])))] * size))
        start["outer"] = {"kp": 0.6 * speed * one, "ki": 0.02 * speed * one}
    points = one_of(rng, [(1.0,), (0.8, 1.2), (0.7, 1.0, 1.3)], [8, 2, 1])
    if len(points) > 1 and rng.random() < 0.6:
        start["schedule"] = np.array([1.5, -0.5])
    weight = timed(one_of(rng, [ct.tf(1, 1), (2 * s + 1) / (s + 2)]))
    return Loop(
        family, form, continuous, timed(continuous), dt, nominal, ranges, bound, weight, H, points,
        start,
    )  # fmt: skip
