"""Random goals, each with the formula that the manual gives for its value."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import control as ct
import numpy as np
import scipy.optimize

from control_nonsmooth import goals

from .draws import Loop, decades, one_of, s
from .truth import Channel, largest
from .written import Units


@dataclass(frozen=True)
class Asked:
    """A goal, and its `value` on a stable channel. Both take a level, which loosens the goal."""

    name: str
    goal: Callable[..., goals.Goal]
    value: Callable[[Channel, float], float]
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()
    openings: tuple[str, ...] = ()
    level: float = 1.0

    @property
    def needs_model(self) -> bool:
        return self.name in ON_MODELS

    def posed(self) -> goals.Goal:
        return self.goal(self.level, openings=list(self.openings) or None)

    def __str__(self) -> str:
        opened = "".join(f", open at {name}" for name in self.openings)
        return f"{self.name}({' '.join(self.inputs)} -> {' '.join(self.outputs)}{opened})"


@dataclass(frozen=True)
class Draw:
    rng: np.random.Generator
    loop: Loop
    units: Units
    is_opened: bool

    def path(self) -> tuple[str, str, tuple[str, ...]]:
        """Return an input, an output and the openings."""
        if self.loop.H is None:
            paths = ["uyy", "uye", "ruy"] if self.is_opened else ["re", "ry", "ru", "uy", "yu"]
        elif self.is_opened:
            paths = ["vmy", "umy", "vue", "uyy", "vdy", "umv", "rmy", "uyf", "umfy"]
        else:
            paths = ["re", "ry", "ru", "uy", "um", "vm", "mu"]
        source, target, *openings = one_of(self.rng, paths)
        return source, target, tuple(openings)

    def tracked(self) -> tuple[str, str, tuple[str, ...]]:
        is_inner = self.is_opened and self.loop.H is not None
        return ("v", "m", (one_of(self.rng, "ye"),)) if is_inner else ("r", "y", ())

    def site(self, is_scalar: bool) -> tuple[str, tuple[str, ...]]:
        """Return a signal in a loop that stays closed, and the openings."""
        if self.loop.H is None or not self.is_opened:
            at, openings = one_of(self.rng, "uye" if self.loop.H is None else "uyvf"), []
        else:
            at, *openings = one_of(self.rng, ["uy", "uy", "ue", "fv", "my", "yf"])
        if self.loop.size > 1 and (is_scalar or self.rng.random() < 0.4):
            at += f"[{self.rng.integers(2)}]"
        return at, tuple(openings)

    def band(self) -> tuple[Any, Any]:
        """Return a band in the judge's units, and in the user's."""
        low = decades(self.rng, 0.02, 2)
        band = one_of(self.rng, [None, (0, low), (low, np.inf), (low, 8 * low)], [4, 1, 1, 1])
        return band, band and (band[0] * self.units.rate, band[1] * self.units.rate)

    def shape(self) -> ct.TransferFunction:
        return (s + decades(self.rng, 0.01, 3)) / (s + decades(self.rng, 0.01, 3))

    def bound(self) -> tuple[Callable, Callable]:
        """Return a magnitude, and what writes a multiple of it as a number, system or function."""
        shape, rate = self.shape(), self.units.rate
        zero, pole = shape.num[0][0][1], shape.den[0][0][1]

        def size(omega: Any) -> Any:
            return np.hypot(omega, zero) / np.hypot(omega, pole)

        return one_of(
            self.rng,
            [
                (np.ones_like, float),
                (size, partial(self.units.fraction, shape)),
                (size, lambda factor: lambda omega: factor * size(min(omega / rate, 1e100))),
            ],
            [2, 2, 1],
        )


def _gain(draw: Draw) -> tuple:
    (source, target, openings), (band, own_band) = draw.path(), draw.band()
    size, write = draw.bound()
    unit = draw.units.of(target) / draw.units.of(source)
    return (
        lambda level, **more: goals.Gain(source, target, write(level * unit), own_band, **more),
        lambda channel, level: channel.peak(lambda T, w: largest(T) / size(w), band) / level,
        (source,), (target,), openings,
    )  # fmt: skip


def weight_of(draw: Draw) -> tuple[ct.TransferFunction, Callable]:
    """Return a weight in the loop's timebase, and its response."""
    W, dt = draw.shape(), draw.loop.dt
    W = W.sample(dt, "tustin") if dt else W
    return W, lambda omega: W(np.exp(1j * omega * dt) if dt else 1j * omega)[:, None, None]


def _weighted_gain(draw: Draw) -> tuple:
    (source, target, openings), (band, own_band) = draw.path(), draw.band()
    (W, response), side = weight_of(draw), one_of(draw.rng, ["left", "right"])
    unit = draw.units.of(target) / draw.units.of(source)

    def goal(level: float, **more: Any) -> goals.Goal:
        weight = {side: draw.units.fraction(W, 1 / (level * unit))}
        return goals.WeightedGain(source, target, band=own_band, **weight, **more)

    return (
        goal,
        lambda channel, level: channel.peak(lambda T, w: largest(T * response(w)), band) / level,
        (source,), (target,), openings,
    )  # fmt: skip


def _tracking(draw: Draw) -> tuple:
    (source, target, openings), time = draw.tracked(), decades(draw.rng, 3, 30)
    one, own_time = np.eye(draw.loop.size), time / draw.units.rate

    def value(channel: Channel, level: float) -> float:
        def gains(T: np.ndarray, w: np.ndarray) -> np.ndarray:
            corner = 2 / (time * level)
            return largest(T - one) * np.hypot(w, corner) / np.hypot(1.5 * w, 0.01 * corner)

        return channel.peak(gains)

    return (
        lambda level, **more: goals.Tracking(source, target, own_time * level, 0.01, 1.5, **more),
        value, (source,), (target,), openings,
    )  # fmt: skip


def _rescaled(T: np.ndarray, ratio: Any) -> np.ndarray:
    T = T.copy()
    T[..., 0::2, 1] *= ratio
    T[..., 1::2, 0] /= ratio
    return T


def _loop_peak(channel: Channel, weighted: Callable, band: Any) -> float:
    """Return the peak of ``weighted(S, omega)``, under the best constant scaling of two loops."""
    omega = channel.grid(band)
    S = channel.response(omega)
    one = np.eye(S.shape[-1])
    if len(one) == 1:
        return channel.peak(lambda T, w: largest(weighted(T + one, w)), band)
    omega = np.interp(np.arange(0, len(omega) - 0.9, 0.125), np.arange(len(omega)), omega)
    M = weighted(channel.response(omega) + one, omega)
    best = scipy.optimize.minimize_scalar(
        lambda x: largest(_rescaled(M, np.exp(x))).max(), bounds=(-12, 12), method="bounded"
    )
    return channel.peak(lambda T, w: largest(_rescaled(weighted(T + one, w), np.exp(best.x))), band)


def _loop_goal(kind: str, draw: Draw) -> tuple:
    (at, openings), (band, own_band) = draw.site(bool(draw.loop.bound)), draw.band()
    (size, write), crossover = draw.bound(), decades(draw.rng, 0.1, 2)

    def goal(level: float, **more: Any) -> goals.Goal:
        if kind == "Sensitivity":
            return goals.Sensitivity(at, write(level), own_band, **more)
        if kind == "LoopShape":
            return goals.LoopShape(at, crossover * draw.units.rate, band=own_band, **more)
        slope = draw.units.fraction(crossover / s, level if kind == "MaxLoopGain" else 1 / level)
        return getattr(goals, kind)(at, slope, own_band, **more)

    def weighted(level: float, S: np.ndarray, omega: np.ndarray) -> np.ndarray:
        omega, T = omega[:, None, None], np.eye(S.shape[-1]) - S
        slope = crossover / omega
        if kind == "Sensitivity":
            return S / (level * size(omega))
        if kind == "LoopShape":
            return 10**-0.1 * np.concatenate([S * slope, T / slope], axis=-2)
        weight, X = (slope / level, S) if kind == "MinLoopGain" else (1 / (slope * level), T)
        return np.minimum(weight, weight**2) * X

    return (
        goal,
        lambda channel, level: _loop_peak(channel, partial(weighted, level), band),
        (at,), (at,), openings,
    )  # fmt: skip


def _margins(draw: Draw) -> tuple:
    at, openings = draw.site(is_scalar=False)

    def mu(T: np.ndarray, _: np.ndarray) -> np.ndarray:
        M = T + np.eye(T.shape[-1]) / 2
        if M.shape[-1] == 1:
            return largest(M)
        # Scaling keeps the determinant, so the least Frobenius norm gives the least gain.
        corners = abs(M[..., 1:, 0]) + 1e-100, abs(M[..., :1, 1]) + 1e-100
        return largest(_rescaled(M, np.sqrt(corners[0] / corners[1])))

    def goal(level: float, **more: Any) -> goals.Goal:
        return goals.Margins(at, 0, 2 * np.degrees(np.arctan(0.4 / level)), **more)

    return goal, lambda channel, level: 0.8 / level * channel.peak(mu), (at,), (at,), openings


def _variance(draw: Draw) -> tuple:
    source, target, openings = draw.path()
    if target in "ued":  # a direct term would make the norm infinite
        source, target, openings = draw.tracked()
    (W, response), units = weight_of(draw), draw.units
    unit = units.of(target) / units.of(source) * (1 if draw.loop.dt else units.rate**0.5)
    left = units.fraction(W)
    return (
        lambda level, **more: goals.Variance(source, target, level * unit, left=left, **more),
        lambda channel, level: channel.energy(lambda T, w: T * response(w)) / level,
        (source,), (target,), openings,
    )  # fmt: skip


def _step_tracking(draw: Draw) -> tuple:
    (source, target, openings), dt = draw.tracked(), draw.loop.dt
    time, one = decades(draw.rng, 1, 10), np.eye(draw.loop.size)
    model, leak = 1 / (time * s + 1), 1e-5 / time  # the manual damps the step by this much
    model = model.sample(dt) if dt else model
    reference = draw.units.fraction(model)

    def error(T: np.ndarray, omega: np.ndarray) -> np.ndarray:
        point = np.exp(1j * omega * dt) if dt else 1j * omega
        step = 1 / (point - (np.exp(-leak * dt) if dt else -leak))
        return (T - model(point)[:, None, None] * one) * step[:, None, None]

    def value(channel: Channel, level: float) -> float:
        return channel.energy(error) / channel.energy(lambda _, w: error(one, w)) / (0.5 * level)

    return (
        lambda level, **more: goals.StepTracking(source, target, reference, 0.5 * level, **more),
        value, (source,), (target,), openings,
    )  # fmt: skip


def _step_envelope(draw: Draw) -> tuple:
    (source, target, openings), dt, rate = draw.tracked(), draw.loop.dt, draw.units.rate
    if draw.loop.size > 1:
        source, target = f"{source}[0]", f"{target}[0]"
    step = dt or 0.01
    times = step * np.arange(round(draw.rng.uniform(10, 25) / step) + 1)
    risen = len(times) // 2
    # In discrete time the jump and the end lie between samples, beyond the reach of rounding.
    jump, end = times[risen] - dt / 2, times[-1] + dt / 4

    def goal(level: float, **more: Any) -> goals.Goal:
        def lower(t: float) -> float:
            return 1 - 0.3 * level if t * rate >= jump else -np.inf

        return goals.StepEnvelope(source, target, lower, 1 + 0.3 * level, end / rate, **more)

    def value(channel: Channel, level: float) -> float:
        y, upper = ct.step_response(channel.model, times).outputs, 1 + 0.3 * level
        early = 1 + (y[: risen + (not dt)].max() - upper) / upper
        return max(early, abs(y[risen:] - 1).max() / (0.3 * level))

    return goal, value, (source,), (target,), openings


def _poles(draw: Draw) -> tuple:
    loop, rate = draw.loop, draw.units.rate
    decay, damping, frequency = decades(draw.rng, 0.01, 0.2), 0.0, np.inf
    if not loop.nominal["delay"] and draw.rng.random() < 0.5:
        damping, frequency = decades(draw.rng, 0.05, 0.7), np.inf if loop.dt else 50.0
    openings = (one_of(draw.rng, "yev"),) if draw.is_opened and loop.H is not None else ()

    def value(channel: Channel, level: float) -> float:
        poles = channel.poles
        ratios = decay / level / -poles.real.max(), damping / (-poles.real / abs(poles)).min()
        return max(abs(poles).max() / frequency, *(r if r < 1 else 2 - 1 / r for r in ratios))

    def goal(level: float, **more: Any) -> goals.Goal:
        return goals.Poles(decay * rate / level, damping, frequency * rate, **more)

    return goal, value, (), (), openings


ON_MODELS = {
    "Variance": _variance,
    "StepTracking": _step_tracking,
    "StepEnvelope": _step_envelope,
    "Poles": _poles,
}
ON_ANY = {"Gain": _gain, "WeightedGain": _weighted_gain, "Tracking": _tracking, "Margins": _margins}
ON_ANY |= {
    kind: partial(_loop_goal, kind)
    for kind in ("Sensitivity", "MinLoopGain", "MaxLoopGain", "LoopShape")
}


def random_goal(rng: np.random.Generator, loop: Loop, units: Units) -> Asked:
    """Now and then this is a goal that the manual refuses on such a loop."""
    is_covered = loop.is_model and not loop.bound
    kinds = ON_ANY | ON_MODELS if is_covered or rng.random() < 0.05 else ON_ANY
    name = one_of(rng, list(kinds))
    is_opened = rng.random() < (0.15 if loop.H is None else 0.6)
    return Asked(name, *kinds[name](Draw(rng, loop, units, is_opened)))
