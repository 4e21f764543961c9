"""Everyday plants with a controller that works, and the ways in which a user may know them."""

import itertools
from dataclasses import dataclass, field, replace
from typing import Any

import control as ct
import numpy as np
from judge import abscissa, estimate
from stress_defects import decades, spoiled

import control_nonsmooth as cn

s = ct.tf("s")
FAMILIES = ("lags", "integrating", "free mass", "unstable", "resonant", "two by two")
ZERO_AT_DC = "zero at DC"
LEAKY_BINS = 3


@dataclass(frozen=True)
class Plant:
    """``G exp(-delay s)``, and the PID `gains` that give it a loop crossing over near `rate`."""

    G: ct.StateSpace
    delay: float
    rate: float
    gains: dict[str, Any]
    lowest_crossover: float = np.inf

    @property
    def pid(self) -> Any:
        kind = "pid" if "ki" in self.gains else "pd"
        return cn.tunable_pid(kind, size=self.G.ninputs, name="C", dt=self.G.dt)

    @property
    def known(self) -> ct.StateSpace:
        return self.pid.with_values(**self.gains).value

    @property
    def model(self) -> ct.StateSpace:
        """The plant with a Pade model of its delay, for its poles."""
        if not self.delay:
            return self.G
        lag = ct.ss(ct.tf(*ct.pade(1, 8)))
        lag = ct.ss(lag.A / self.delay, lag.B / self.delay, lag.C, lag.D)
        return self.G * ct.append(*[lag] * self.G.ninputs)

    @property
    def unstable_poles(self) -> int:
        poles = self.G.poles()
        growth = np.log(abs(poles) + 1e-300) / self.G.dt if self.G.dt else poles.real
        return int((growth > 1e-3 * self.rate).sum())

    def response(self, omega: np.ndarray) -> np.ndarray:
        return response(self.G, omega) * np.exp(-1j * omega * self.delay)[:, None, None]

    def sampled(self, dt: float) -> "Plant":
        """Return it behind a hold, with its delay rounded to whole samples."""
        shift = ct.ss(ct.tf(1, np.eye(round(self.delay / dt) + 1)[0], dt))
        G = self.G.sample(dt) * ct.append(*[shift] * self.G.ninputs)
        return replace(self, G=G, delay=0.0)


@dataclass(frozen=True)
class Knowledge:
    """What the user has, the plant that it stands for, and the frequencies that it covers."""

    system: Any
    truth: Plant
    about: dict[str, Any] = field(default_factory=dict)
    band: tuple[float, float] = (0.0, np.inf)
    description: str = ""


def response(system: ct.StateSpace, omega: np.ndarray) -> np.ndarray:
    points = np.exp(1j * omega * system.dt) if system.dt else 1j * omega
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(pencils, system.B[None]) + system.D


def random_plant(rng: np.random.Generator, family: str, has_delay: bool) -> Plant:
    """Return a plant in random units of time and gain."""
    delay = rng.uniform(0.02, 0.25) * has_delay
    size = 2 if family == "two by two" else 1
    while True:
        families = rng.choice(FAMILIES[:4], size) if size > 1 else [family]
        parts = [_shape(rng, str(own)) for own in families]
        gains = [_working_gains(part, delay) for part in parts]
        if None in gains:
            continue
        mix = np.eye(size) + 0.4 * rng.uniform(-1, 1, (size, size)) * (1 - np.eye(size))
        mix *= decades(rng, 1e-3, 1e3) * rng.choice([1, 1, 1, -1])
        G, rate = ct.append(*map(ct.ss, parts)) * mix, decades(rng, 0.1, 300)
        kp, ki, kd = (np.linalg.solve(mix, np.diag(own)) for own in np.transpose(gains))
        values = {"kp": kp, "ki": ki * rate, "kd": kd / rate, "tf": 0.2 / rate}
        plant = Plant(ct.ss(G.A * rate, G.B * rate, G.C, G.D), delay / rate, rate, values)
        if family == ZERO_AT_DC:  # an integrator would cancel the zero
            del values["ki"]
            slope = abs(parts[0](1e-6j) * gains[0][0]) / 1e-6
            plant = replace(plant, lowest_crossover=rate / slope)
        if abscissa(ct.feedback(plant.model * plant.known, np.eye(size))) < 0:
            return plant


def _shape(rng: np.random.Generator, family: str) -> ct.TransferFunction:
    """Return a plant for a crossover at 1 rad/s."""
    lag = 1 / (s / decades(rng, 3, 30) + 1)
    if family == "lags":
        second = (1 - s / decades(rng, 4, 20) * rng.integers(2)) / (s / decades(rng, 0.5, 5) + 1)
        return lag / (s + decades(rng, 0.03, 1)) * (second if rng.random() < 0.6 else 1)
    if family == "integrating":
        return (lag if rng.random() < 0.5 else 1 / (s + decades(rng, 0.2, 2))) / s
    if family == "free mass":
        return 1 / (s * (s + decades(rng, 0.003, 0.1) * rng.integers(2)))
    if family == ZERO_AT_DC:  # coupled by a capacitor, or a suspension with a velocity sensor
        w = decades(rng, 0.15, 0.6)
        return lag * s / (s**2 + 2 * decades(rng, 0.1, 1.5) * w * s + w**2)
    if family == "unstable":
        pole = decades(rng, 0.08, 0.35)
        shapes = lag / (s - pole), 1 / (s**2 - pole**2), 1 / (s**2 - pole * s + 2 * pole**2)
        return shapes[rng.integers(3)]
    w, damping = decades(rng, 2, 8), decades(rng, 0.005, 0.05)
    rigid = _shape(rng, str(rng.choice(FAMILIES[:3])))
    zero = s / w * rng.choice([1.3, 1.1, 0.87, 0])  # none, if the sensor is on the load
    mode = (zero**2 + 2 * damping * zero + 1) / (s**2 / w**2 + 2 * damping * s / w + 1)
    return rigid * mode


def _working_gains(G: ct.TransferFunction, delay: float) -> tuple[float, ...] | None:
    """Return the PID with the lowest peak sensitivity among a few, unless that is above 2.2."""
    points = 1j * np.geomspace(0.01, 100, 1500)
    plant, best = G(points) * np.exp(-delay * points), (2.2, None)
    for ki, kd in itertools.product([0.1, 0.3], [0, 0.5, 1.2, 2.5]):
        gain = 1 / abs(G(1j) * (1 - 1j * ki + kd * 1j / (0.2j + 1)))
        peak = (
            1 / abs(1 + gain * plant * (1 + ki / points + kd * points / (0.2 * points + 1))).min()
        )
        if peak < best[0]:
            best = peak, (gain, gain * ki, gain * kd)
    return best[1]


def as_model(rng: np.random.Generator, plant: Plant) -> Knowledge:
    if rng.random() < 0.3:
        plant = plant.sampled(decades(rng, 0.02, 0.1) / plant.rate)
    return Knowledge(plant.G, plant)


def as_delay(rng: np.random.Generator, plant: Plant) -> Knowledge:
    return Knowledge(plant.G * cn.delay(plant.delay), plant)


def as_function(rng: np.random.Generator, plant: Plant) -> Knowledge:
    poles, vectors = np.linalg.eig(plant.G.A)
    bound = None
    if rng.random() < 0.15 and np.linalg.cond(vectors) < 1e6:
        left, right = abs(plant.G.C @ vectors), abs(np.linalg.solve(vectors, plant.G.B))
        residues = left.max(axis=0) * right.max(axis=1)

        def bound(low: float, high: float) -> float:
            gaps = np.hypot(poles.real, np.clip(poles.imag, low, high) - poles.imag)
            return float(residues @ (1 / gaps**2 + plant.delay / gaps))

    def function(point: complex) -> np.ndarray:
        return plant.response(np.array([point.imag]))[0]

    system = cn.analytic(function, plant.unstable_poles, derivative_bound=bound)
    return Knowledge(system, plant, description="with a bound" * (bound is not None))


def as_sweep(rng: np.random.Generator, plant: Plant) -> Knowledge:
    high = decades(rng, 8, 100) * plant.rate
    if is_linear := rng.random() < 0.4:
        omega = np.arange(0, high, max(decades(rng, 0.01, 0.15) * plant.rate, high / 1500))
    else:
        low = decades(rng, 0.003, 0.2) * plant.rate
        omega = np.geomspace(low, high, round(np.log10(high / low) * decades(rng, 14, 120)))
    noise = decades(rng, 0.002, 0.05) * (rng.random() < 0.8)
    values = plant.response(np.maximum(omega, 1e-7 * plant.rate))
    shape = 2, *values.shape
    scatter = noise * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / 2**0.5
    floor = 0.03 * abs(plant.response(np.array([plant.rate]))).max()
    values = values * (1 + scatter[0]) + floor * scatter[1]
    if is_linear:  # an analyser reports a number at 0 Hz, whatever the plant
        is_finite = abs(values[0]).max() < 1e3 * abs(values[1]).max()
        values[0] = values[0].real if is_finite else rng.standard_normal() * abs(values[1])
    data, drift, defects = spoiled(rng, omega, values, plant.rate, 0, is_sweep=True)
    description = f"{len(omega)} {'linear' if is_linear else 'log'} points, noise {noise:.2g}"
    band = max(omega[is_linear * 1], drift), high
    return Knowledge(data, plant, _about(rng, plant), band, ", ".join([description, *defects]))


def as_estimate(rng: np.random.Generator, plant: Plant, is_closed: bool) -> Knowledge:
    dt, nperseg = decades(rng, 0.04, 0.2) / plant.rate, int(rng.choice([256, 1024, 1024, 4096]))
    truth = discrete = plant.sampled(dt)
    K = 0.8 * discrete.known if is_closed else None
    if is_closed and abscissa(ct.feedback(discrete.G * K, np.eye(K.ninputs))) >= 0:
        return as_estimate(rng, replace(plant, delay=plant.delay / 2), is_closed)
    share, direct = decades(rng, 0.01, 0.3) * (rng.random() < 0.8), rng.random() < 0.3
    noise = share * abs(plant.response(np.array([plant.rate]))).max()
    segments = min(round(decades(rng, 30, 200)), 200_000 // nperseg)
    values, omega = estimate(discrete.G, K, noise, nperseg, segments, direct, rng)
    if not (has_dt := rng.random() < 0.6):  # the hold then counts as half a sample of delay
        truth = replace(plant, delay=(round(plant.delay / dt) + 0.5) * dt)
    description = (
        f"nperseg {nperseg}, {segments} segments, bin {omega[1] / plant.rate:.2g}, noise "
        f"{share:.2g}{', direct' * (direct and is_closed)}{', no dt' * (not has_dt)}"
    )
    about = _about(rng, truth) if is_closed else {}
    values = np.moveaxis(values, -1, 0)
    data, drift, defects = spoiled(rng, omega, values, plant.rate, dt * has_dt, is_sweep=False)
    band = max(omega[LEAKY_BINS], drift), omega[-1]
    return Knowledge(data, truth, about, band, ", ".join([description, *defects]))


def _about(rng: np.random.Generator, plant: Plant) -> dict[str, Any]:
    """Return what the user says of the plant's poles; now and then they forget to."""
    is_stable = abscissa(ct.feedback(plant.model * plant.known, np.eye(plant.G.ninputs))) < 0
    if (choice := rng.random()) < 0.45 and is_stable:
        return {"stabilized_by": plant.known}
    return {"unstable_poles": plant.unstable_poles} if choice < 0.9 else {}
