"""A drawn loop as a user would write it, in units far from the judge's."""

from dataclasses import dataclass
from typing import Any

import control as ct
import numpy as np

import control_nonsmooth as cn

from .draws import Loop, decades, one_of, static
from .truth import at_points

POWERS = {"kp": 0, "ki": 1, "kd": -1}
"""Of the rate, in the unit of each gain."""


@dataclass(frozen=True)
class Units:
    """The user's measure of the judge's 1 rad/s, and of the gains of G and H."""

    rate: float
    inner: float
    outer: float

    @classmethod
    def drawn(cls, rng: np.random.Generator, loop: Loop) -> "Units":
        rate, inner, outer = (decades(rng, 1e-4, 1e4) if rng.random() < 0.7 else 1 for _ in "123")
        return cls(rate, inner, 1 if loop.H is None else outer)

    def of(self, signal: str) -> float:
        return {"u": 1, **dict.fromkeys("rey", self.inner * self.outer)}.get(signal[0], self.inner)

    def gain(self, block: str, name: str) -> float:
        if name == "tf":
            return 1 / self.rate
        return self.rate ** POWERS[name] / (self.inner if block == "C" else self.outer)

    def system(self, G: ct.StateSpace, gain: float = 1) -> ct.StateSpace:
        rate = 1 if G.dt else self.rate
        return ct.ss(rate * G.A, rate * G.B, gain * G.C, gain * G.D, (G.dt or 0) / self.rate)

    def fraction(self, G: ct.TransferFunction, gain: float = 1) -> ct.TransferFunction:
        def scaled(rows: Any, factor: float) -> list:
            rate = 1.0 if G.dt else float(self.rate)
            return [[factor * p / rate ** np.arange(len(p))[::-1] for p in row] for row in rows]

        return ct.tf(scaled(G.num, gain), scaled(G.den, 1), (G.dt or 0) / self.rate)


def unstable_poles(loop: Loop) -> int:
    return int((loop.continuous.poles().real > 1e-3).sum())


def _plant(rng: np.random.Generator, loop: Loop, units: Units, point: float) -> Any:
    dt, rate, gain, one = loop.dt, units.rate, point * units.inner, np.eye(loop.size)
    delay = 0 if "delay" in loop.ranges else loop.nominal["delay"]

    def response(own: np.ndarray) -> np.ndarray:
        late = own ** -round(delay / dt) if dt else np.exp(-delay * own)
        return gain * at_points(loop.G, own) * late[:, None, None]

    if loop.form == "analytic":
        scale = 1 if dt else rate
        return cn.analytic(
            lambda z: response(np.array([z / scale]))[0], unstable_poles(loop), dt=dt / rate
        )
    if loop.form == "data":
        poles, top = loop.continuous.poles(), np.pi / dt if dt else 200
        poles = poles[poles.imag > 1]
        near = poles.imag[:, None] + poles.real[:, None] * np.sinh(np.linspace(-4, 4, 120))
        omega = np.unique(np.r_[np.geomspace(1e-4, top, 700), np.linspace(0.3, top, 500)])
        omega = np.union1d(omega, near[(near > 1) & (near < top)])
        values = response(np.exp(1j * omega * dt) if dt else 1j * omega)
        return ct.frd(values.transpose(1, 2, 0), omega * rate, dt=dt / rate)
    if loop.form == "state space":
        G = units.system(loop.G, gain)
    else:
        G = units.fraction(_as_fraction(loop.G), gain)
    if not delay:
        return G
    late = cn.delay(delay / rate)
    if dt:
        way = one_of(rng, ["register", "delay", "sampled"])
        if way == "sampled":
            return cn.sample_system(units.system(loop.continuous, gain) * late, dt / rate)
        if way == "register":
            shift = ct.tf(1, np.eye(round(delay / dt) + 1)[0], dt / rate)
            is_plain = loop.form == "transfer function" and loop.size == 1
            late = shift if is_plain else ct.append(*[ct.ss(shift)] * len(one))
            G = G if is_plain else cn.ss(G)
    return G * late if rng.random() < 0.5 else late * G


def _as_fraction(G: ct.StateSpace) -> ct.TransferFunction:
    """Each row has states of its own, which give its denominator."""
    rows = []
    for row in G.C:
        own = (abs(row) @ np.linalg.matrix_power(abs(G.A) + np.eye(len(row)), len(row))) > 0
        A, B = G.A[own][:, own], G.B[own]
        rows.append([ct.ss2tf(A, column[:, None], row[own], 0, G.dt) for column in B.T])
    return ct.combine_tf(rows)


def _controller(rng: np.random.Generator, loop: Loop, units: Units, block: str) -> Any:
    gains = {name: gain * units.gain(block, name) for name, gain in loop.start[block].items()}
    dt = loop.dt / units.rate
    if loop.size == 1 and "kd" not in gains and rng.random() < 0.4:
        kp, ki = (cn.param(f"{block}_{name}", gain.item()) for name, gain in gains.items())
        return kp + ki * (ct.tf(dt, [1, -1], dt) if dt else ct.tf(1, [1, 0]))
    C = cn.tunable_pid("pid" if "kd" in gains else "pi", size=loop.size, name=block, dt=dt)
    C = C.with_values(**gains)
    return C.with_bounds(tf=(gains["tf"] / 2, gains["tf"] * 2)) if "kd" in gains else C


def closed_loops(rng: np.random.Generator, loop: Loop, units: Units) -> list[Any]:
    """Return the diagram at each operating point."""
    size, dt, rate = loop.size, loop.dt / units.rate, units.rate
    one = np.eye(size)

    def named(system: Any, source: str, target: str) -> Any:
        inputs, outputs = (
            [f"{name}[{k}]" for k in range(size)] if size > 1 else name for name in (source, target)
        )
        return cn.ss(system, inputs=inputs, outputs=outputs)

    def junction(plus: str, minus: str, target: str) -> Any:
        return ct.summing_junction(
            [plus, f"-{minus}"], target, dimension=size if size > 1 else None
        )

    factors = []
    for name, (low, high) in loop.ranges.items():
        values = np.array([loop.nominal[name], low, high])
        if name == "delay":
            factor = cn.delay(cn.uncertain(name, *values / rate))
        elif name == "lag":
            lag = cn.uncertain(name, *values / rate)
            factor = cn.tf(dt, [lag + dt, -lag], dt) if dt else cn.tf(1, [lag, 1])
        elif rng.random() < 0.5:
            factor = 1 / cn.uncertain("mass", *1 / values[[0, 2, 1]])
        else:
            factor = cn.uncertain(name, *values)
        factors.append(cn.append(*[factor] * size))
    if loop.bound:
        error = cn.uncertain_dynamics("D", 1, 1, loop.bound) * units.system(loop.weight)
        factors.append(cn.append(1 + error, *one[1:, 1:]))

    C, rest = _controller(rng, loop, units, "C"), [junction("r", "y", "e")]
    if loop.H is not None:
        rest += [named(_controller(rng, loop, units, "outer"), "e", "v"), junction("v", "f", "d")]
        rest += [named(static(one), "m", "f"), named(units.system(loop.H, units.outer), "m", "y")]
    error, output = ("e", "y") if loop.H is None else ("d", "m")
    schedule = cn.schedule("schedule", 1.0, lambda v: [1, v]) if "schedule" in loop.start else None
    loops = []
    for point in loop.points:
        G = _plant(rng, loop, units, point)
        for factor in factors:
            G = G * factor
        K = C if schedule is None else C * schedule.at(point)
        parts = [named(G, "u", output), named(K, error, "u"), *rest]
        loops.append(cn.interconnect(parts, inputs="r", outputs=["y", "e", "u"]))
    if schedule is None:
        return loops
    return [own.with_values(schedule=loop.start["schedule"]) for own in loops]


def tuned_gains(loop: Loop, units: Units, parameters: dict[str, Any]) -> dict[str, Any]:
    """Return a result's parameters in the judge's units."""
    found = {name.replace("_", "."): value for name, value in parameters.items()}
    return {
        block: np.ravel(found[block])
        if block == "schedule"
        else {name: found[f"{block}.{name}"] / units.gain(block, name) for name in gains}
        for block, gains in loop.start.items()
    }
