"""Random problems of one loop, each with an oracle that knows only polynomials."""

from __future__ import annotations

from dataclasses import dataclass

import control as ct
import numpy as np

import control_nonsmooth as cn

KINDS = "lags", "stiff", "unstable", "light", "scaled", "discrete", "delayed", "list"
STRUCTURES = "pi", "pid", "gain", "bounded pid", "fixed pid", "sum", "lead", "order 1", "order 2"
_IO = {"inputs": "e", "outputs": "u"}


@dataclass
class Problem:
    """Each plant is a list of sections (num, den) in series, followed by `delay`."""

    kind: str
    structure: str
    plants: list
    delay: float
    dt: float
    rate: float
    """A frequency near which the plant can be controlled, with a controller of about `gain`."""
    gain: float
    weights: list
    """(num, den) on S, on K S and on T."""
    limits: dict
    """Bounds on parameters; equal ones fix it."""
    goals: tuple | None = None
    """For `tune`: the band of the weight on S, and a phase margin."""
    decay: float = 0.0
    planted: dict | None = None
    """Parameters whose S is subtracted from the loop's, so that they reach `floor`."""
    floor: float = 0.05

    def sizes(self) -> dict:
        k, w = self.gain, self.rate
        if self.structure.startswith("order"):
            order = int(self.structure[-1])
            names = [f"n{j}" for j in range(order + 1)] + [f"d{j}" for j in range(1, order + 1)]
            return {name: w ** int(name[1]) * (k if name[0] == "n" else 1) for name in names}
        if self.structure == "lead":
            return {"k": 3 * k, "a": w / 3, "b": 3 * w}
        pid = {"kp": k, "ki": k * w / 5, "kd": k / w / 3, "tf": 0.05 / w}
        return dict(list(pid.items())[: {"gain": 1, "pi": 2}.get(self.structure, 4)])

    def draw_values(self, rng: np.random.Generator, count: int) -> dict:
        """Return controllers near the expected sizes, and some very far from them."""
        values, spread = {}, rng.choice([0.5, 1, 2, 6], count)
        for name, size in self.sizes().items():
            signs = np.where((rng.random(count) < 0.1) & (name != "tf"), -1, 1)
            own = size * signs * 10 ** (spread * rng.uniform(-1, 1, count))
            values[name] = own.clip(
                *self.limits.get(name, (1e-9 if name == "tf" else -np.inf, None))
            )
        return values

    def controller(self, **names):
        sizes, s = self.sizes(), ct.tf("s")
        if self.structure.startswith("order"):
            order = int(self.structure[-1])
            block = cn.tunable_tf(order, order, name="K", dt=self.dt, **names)
            return block.with_values(**self.parameters({k: np.array(v) for k, v in sizes.items()}))
        if self.structure in ("sum", "lead"):
            free = {k: self.limits.get(k, (-np.inf, np.inf)) for k in sizes}
            p = {k: cn.param(k, np.clip(v, *free[k]), *free[k]) for k, v in sizes.items()}
            if self.structure == "lead":
                return cn.ss(p["k"] * (s + p["a"]) / (s + p["b"]), **names)
            return cn.ss(p["kp"] + p["ki"] / s + p["kd"] * s / (p["tf"] * s + 1), **names)
        kind = {"gain": "p", "pi": "pi"}.get(self.structure, "pid")
        return cn.tunable_pid(kind, name="K", **names).with_bounds(**self.limits)

    def parameters(self, values: dict) -> dict:
        """Return one controller's values by the names within `controller`."""
        if not self.structure.startswith("order"):
            return values
        num, den = (
            part[0] for part in self.polynomials({k: np.ravel(v) for k, v in values.items()})
        )
        return {"num": num, "den": den}

    def polynomials(self, v: dict) -> tuple:
        """Return numerators and denominators in s or z, a row for each controller."""
        one, h = np.ones(len(next(iter(v.values())))), self.dt
        if self.structure == "lead":
            return np.c_[v["k"], v["k"] * v["a"]], np.c_[one, v["b"]]
        if self.structure.startswith("order"):
            order = int(self.structure[-1])
            num = np.transpose([v[f"n{j}"] for j in range(order + 1)])
            den = np.transpose([one, *(v[f"d{j}"] for j in range(1, order + 1))])
            if h:  # the values are those of a polynomial in (z - 1) / h
                shift = [
                    np.r_[[0] * j, np.poly([1] * (order - j))] * h**j for j in range(order + 1)
                ]
                num, den = num @ shift, den @ shift
            return num, den
        num, den = v["kp"][:, None], one[:, None]
        terms = []
        if "ki" in v:
            terms.append((np.c_[0 * one, v["ki"] * (h or 1)], np.c_[one, -one * bool(h)]))
        if "kd" in v:
            lag = np.c_[v["tf"] + h, -v["tf"] if h else one]
            terms.append((np.c_[v["kd"], -v["kd"] * bool(h)], lag))
        for top, bottom in terms:
            num, den = _times(num, bottom) + _times(den, top), _times(den, bottom)
        return num, den

    def systems(self) -> list:
        plants = []
        for sections in self.plants:
            G = ct.series(
                *(ct.ss(ct.tf(*part, self.dt)) for part in sections), ct.ss([], [], [], 1)
            )
            plants.append(G * cn.delay(self.delay) if self.delay else G)
        return plants

    def call(self) -> tuple:
        """Return the function to call, its arguments and its keywords."""
        W = [ct.tf(*weight, self.dt) for weight in self.weights]
        options = {"min_decay": self.decay}
        if self.goals is not None:
            K, error = self.controller(**_IO), ct.summing_junction(["r", "-y"], "e")
            loops = [
                cn.interconnect(
                    [cn.ss(G, inputs="u", outputs="y"), K, error], inputs="r", outputs="e"
                )
                for G in self.systems()
            ]
            soft = cn.goals.Gain("r", "e", 1 / W[0], band=self.goals[0])
            return cn.tune, (loops, soft, cn.goals.Margins("u", 0, self.goals[1])), options
        if self.planted is None:
            return (
                cn.hinfstruct,
                ([cn.augw(G, *W) for G in self.systems()], self.controller()),
                options,
            )
        (G,), (num, den) = self.systems(), self.polynomials(self.planted)
        error = cn.feedback(1, G * self.controller()) - ct.feedback(
            1, G * ct.tf(num[0], den[0], self.dt)
        )
        column = np.array([[1.0], [0]]) * error + np.array([[0], [self.floor]])
        return cn.hinfstruct, (column,), options

    def oracle(self, values: dict, density: int = 12, zooms: int = 0) -> np.ndarray:
        """Return each controller's objective, sampled, or inf if it is not clearly admissible."""
        num, den = self.polynomials(values)
        worst = np.zeros(len(num))
        for sections in self.plants:
            poles = self._poles(sections, num, den)
            is_stable = (poles.real < -self.decay * 1.001 - 1e-7 * abs(poles)).all(axis=1)
            worst[~is_stable] = np.inf
            rows = np.flatnonzero(worst < np.inf)
            top = np.pi / self.dt if self.dt else 1e9 * self.rate
            grid = np.geomspace(1e-9 * self.rate, top, 18 * density)
            omega = np.c_[np.tile(grid, (len(rows), 1)), abs(poles[rows].imag).clip(grid[0], top)]
            soft, hard = (
                self._peak(sections, num[rows], den[rows], omega, zooms, k) for k in (0, 1)
            )
            worst[rows] = np.where(hard < 0.999, np.maximum(worst[rows], soft), np.inf)
        return np.nan_to_num(worst, nan=np.inf, posinf=np.inf)

    def _poles(self, sections: list, num: np.ndarray, den: np.ndarray) -> np.ndarray:
        for top, bottom in [*sections, ct.pade(self.delay, 10)]:
            top = np.r_[[0] * (len(bottom) - len(top)), top]
            num, den = _times(num, top[None]), _times(den, np.array(bottom, float)[None])
        total, count = num + den, num.shape[1] - 1
        companion = np.tile(np.eye(count, k=-1), (len(total), 1, 1))
        companion[:, 0] = np.nan_to_num(-total[:, 1:] / total[:, :1], posinf=1, neginf=1)
        roots = np.linalg.eigvals(companion) + 0j
        return np.log(roots + 1e-200) / self.dt if self.dt else roots

    def _peak(self, sections, num, den, omega, zooms: int, is_hard: int) -> np.ndarray:
        if is_hard and self.goals is None:
            return np.zeros(len(num))
        band = (None if is_hard else self.goals and self.goals[0]) or (0, np.inf)
        omega, peak, rows = np.sort(omega.clip(*band)), np.zeros(len(num)), np.arange(len(num))
        for _ in range(1 + zooms):
            gains = self._gains(sections, num, den, omega, is_hard)
            peak, at = np.fmax(peak, gains.max(axis=1)), gains.argmax(axis=1)
            ends = (omega[rows, (at + k).clip(0, omega.shape[1] - 1)] for k in (-2, 2))
            omega = np.linspace(*ends, 41).T
        return peak

    def _gains(self, sections, num, den, omega, is_hard: int) -> np.ndarray:
        point = np.exp(1j * omega * self.dt) if self.dt else 1j * omega

        def at(top, bottom):
            return _horner(np.atleast_2d(top), point) / _horner(np.atleast_2d(bottom), point)

        G, K = (
            np.prod([at(*part) for part in sections], 0) * np.exp(-self.delay * point),
            at(num, den),
        )
        S = 1 / (1 + G * K)
        if is_hard:
            return 2 * np.tan(np.radians(self.goals[1]) / 2) * abs(S - 0.5)
        if self.planted is not None:
            return np.hypot(abs(S - 1 / (1 + G * at(*self.polynomials(self.planted)))), self.floor)
        signals = [S] if self.goals else [S, K * S, G * K * S]
        return np.sqrt(
            sum(abs(at(*w) * x) ** 2 for w, x in zip(self.weights, signals, strict=False))
        )


def _times(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    product = np.zeros((len(first), first.shape[1] + second.shape[1] - 1))
    for k in range(second.shape[1]):
        product[:, k : k + first.shape[1]] += first * second[:, k, None]
    return product


def _horner(coefficients: np.ndarray, point: np.ndarray) -> np.ndarray:
    total = 0 * point
    for column in coefficients.T:
        total = total * point + column[:, None]
    return total


def _sections(rng: np.random.Generator, kind: str, w: float) -> list:
    def rate(low: float, high: float) -> float:
        return w * 10 ** rng.uniform(low, high)

    def mode(frequency: float, damping: float) -> list:
        return [1 / frequency**2, 2 * damping / frequency, 1]

    first = [1 / rate(-1.5, -0.3), -1 if kind == "unstable" else int(rng.random() < 0.8)]
    lags = [
        rate(0.3 + 0.6 * (first[1] < 0), 6 if kind == "stiff" else 1.7)
        for _ in range(rng.integers(1, 4))
    ]
    sections = [([1], first), *(([1], [1 / lag, 1]) for lag in lags)]
    if kind != "unstable" and rng.random() < 0.25:
        zero = rate(0.3, 1.3)
        sections.append(([-1 / zero, 1], [0.5 / zero, 1]))
    for _ in range({"light": rng.integers(1, 3), "large": rng.integers(4, 13)}.get(kind, 0)):
        frequency = rate(0.3, 1.3) if kind == "light" else rate(0.5, 3)
        damping = 10 ** rng.uniform(-3 if kind == "light" else -2, -1)
        is_paired = kind == "large" or rng.random() < 0.6
        zeros = mode(frequency * 1.3 ** rng.uniform(-1, 1), damping) if is_paired else [1]
        sections.append((zeros, mode(frequency, damping)))
    return sections


def draw(seed: int, kind: str, structure: str, task: str = "norm") -> Problem:
    """`task` is "norm", "goals", "decay" or "planted"."""
    rng = np.random.default_rng(seed)
    w, size = 10 ** rng.uniform(-4, 4, 2) if kind == "scaled" else 10 ** rng.uniform(-1, 1, 2)
    sections = _sections(rng, kind, w)
    sections[0] = [size], sections[0][1]
    gain = 1 / abs(np.prod([np.polyval(a, 1j * w) / np.polyval(b, 1j * w) for a, b in sections]))
    band, effort = w * 10 ** rng.uniform(-0.6, 0.4), 10 ** rng.uniform(-2, -0.5) / gain
    weights = [
        ([1 / rng.uniform(1.2, 2.5), band], [1, band * 10 ** rng.uniform(-4, -2)]),
        ([effort / band, effort], [1 / (300 * band), 1]) if rng.random() < 0.5 else ([effort], [1]),
        ([1, 2 * band], [0.01, 4 * band]) if rng.random() < 0.5 else ([0.1], [1]),
    ]
    dt = 10 ** rng.uniform(-2, -0.5) / w if kind == "discrete" else 0.0
    if dt:
        structure = {"sum": "pid", "lead": "order 1"}.get(structure, structure)

        def sampled(pair: tuple, method: str) -> tuple:
            system = ct.tf(*pair) if len(pair[1]) == 1 else ct.c2d(ct.tf(*pair), dt, method)
            return system.num_array[0, 0], system.den_array[0, 0]

        sections = [sampled(part, "zoh") for part in sections]
        weights = [sampled(weight, "tustin") for weight in weights]
    plants = [sections]
    if kind == "list":
        plants += [
            [*sections, ([2 ** rng.uniform(-1, 1)], [10 ** rng.uniform(-2, -0.5) / w, 1])]
            for _ in range(2)
        ]
    delay = 10 ** rng.uniform(-1.3, 0) / w if kind == "delayed" else 0.0
    problem = Problem(kind, structure, plants, delay, dt, w, gain, weights, {})
    for name, usual in problem.sizes().items():
        value = usual * 10 ** rng.uniform(-0.7, 0.3)
        if structure in ("bounded pid", "lead", "sum") and (name == "tf" or rng.random() < 0.6):
            problem.limits[name] = (
                (value, np.inf) if name == "tf" else (value / 10 * rng.integers(2), value)
            )
        elif structure == "fixed pid" and len(problem.limits) < 2 and rng.random() < 0.5:
            problem.limits[name] = value, value
    if task == "goals":
        problem.goals = None if rng.random() < 0.6 else (w / 30, 3 * w), rng.uniform(20, 60)
    elif task == "decay":
        problem.decay = w * 10 ** rng.uniform(-2, -0.5)
    elif task == "planted" and not delay and kind != "list":
        values = problem.draw_values(rng, 60)
        if len(stable := np.flatnonzero(problem.oracle(values, 3) < 1e3)):
            problem.planted = {name: own[stable[:1]] for name, own in values.items()}
    return problem
