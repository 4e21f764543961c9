"""A block diagram, solved signal by signal with python-control. Nothing here uses the package."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import control as ct
import numpy as np
import scipy.linalg

LOWEST, HIGHEST = 1e-6, 1e5
MARGINAL = 1e-6
"""A loop whose slowest pole is closer than this to the axis, but not at 0, is left undecided."""
PHASES = np.exp(2j * np.pi * np.arange(32) / 32)

Gains = Callable[[np.ndarray, np.ndarray], np.ndarray]


class Undecided(Exception):
    """The judge's own rounding could decide the answer."""


@dataclass(frozen=True)
class Part:
    """``target += system exp(-delay s) source``"""

    source: str
    target: str
    system: ct.StateSpace
    delay: float = 0.0

    def response(self, omega: np.ndarray, dt: float) -> np.ndarray:
        if not self.system.nstates:
            return self.system.D
        point = np.exp(1j * omega * dt) if dt else 1j * omega
        own = at_points(self.system, point)
        return own * np.exp(-1j * omega * self.delay)[:, None, None]

    def rational(self, dt: float) -> ct.StateSpace:
        """Return it with a shift register for its delay, or with a chain of Pade models."""
        if not self.delay:
            return self.system
        if dt:
            n = round(self.delay / dt)
            late = ct.ss(np.eye(n, k=-1), np.eye(n, 1), np.eye(n)[-1], 0, dt)
        else:
            fastest = max(abs(self.system.poles().imag).max(initial=0), 8)
            count = int(np.ceil(self.delay * fastest / 4))
            one, rate = ct.ss(ct.tf(*ct.pade(1, 7))), count / self.delay
            A, T = scipy.linalg.matrix_balance(one.A, permute=False)
            late = ct.ss(rate * A, rate * np.linalg.solve(T, one.B), one.C @ T, one.D) ** count
        return self.system * ct.append(*[late] * self.system.ninputs)


def at_points(system: ct.StateSpace, points: np.ndarray) -> np.ndarray:
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    return system.C @ np.linalg.solve(pencils, system.B[None]) + system.D


def largest(T: np.ndarray) -> np.ndarray:
    """Return the largest singular values of matrices with one or two columns."""
    squares = (abs(T) ** 2).sum(axis=-2)
    if T.shape[-1] == 1:
        return np.sqrt(squares[..., 0])
    cross = abs((T[..., 0].conj() * T[..., 1]).sum(axis=-1))
    return np.sqrt(squares.mean(axis=-1) + np.hypot(np.diff(squares)[..., 0] / 2, cross))


@dataclass(frozen=True)
class Channel:
    """What is seen of a diagram from some signals to others, with `openings` cut.

    An input is added to its signal, and an output reads its signal before that. Uncertain dynamics
    are a part from "p" to "q" of gain 0, which stands for any of a gain up to `bound`.
    """

    diagram: Sequence[Part]
    dt: float
    bound: float
    inputs: Sequence[str] = ()
    outputs: Sequence[str] = ()
    openings: Sequence[str] = ()

    @cached_property
    def parts(self) -> list[Part]:
        """Those on a path from the inputs to the outputs; without any, those in a loop."""
        starts, ends = ({name.split("[")[0] for name in own} for own in (self.inputs, self.outputs))
        live = [part for part in self.diagram if part.source not in set(self.openings) - starts]

        def reached(signals: set[str]) -> set[str]:
            more = signals | {part.target for part in live if part.source in signals}
            return signals if more == signals else reached(more)

        if starts:
            return [p for p in live if p.source in reached(starts) and reached({p.target}) & ends]
        if not self.openings:
            return live
        return [part for part in live if part.source in reached({part.target})]

    @cached_property
    def _rows(self) -> dict[str, np.ndarray]:
        rows, count = {}, 0
        for part in self.parts:
            for name, size in zip((part.target, part.source), part.system.shape, strict=True):
                if name not in rows:
                    rows[name], count = count + np.arange(size), count + size
        return rows

    def _pick(self, names: Sequence[str]) -> np.ndarray:
        """Return the matrix that picks some signals, or entries such as "u[0]", from them all."""
        rows = [self._rows[n[0]][[int(n[2])] if "[" in n else slice(None)] for n in names]
        return np.eye(sum(map(len, self._rows.values())))[np.concatenate(rows)]

    @cached_property
    def _model(self) -> ct.StateSpace:
        """From additions to all signals, to all signals."""
        blocks = ct.append(*(part.rational(self.dt) for part in self.parts))
        taken = self._pick([part.source for part in self.parts])
        given = self._pick([part.target for part in self.parts]).T
        forward = ct.ss(
            blocks.A, blocks.B @ taken, given @ blocks.C, given @ blocks.D @ taken, self.dt
        )
        return ct.feedback(forward, np.eye(len(given)), sign=1)

    @property
    def model(self) -> ct.StateSpace:
        return self._pick(self.outputs) * self._model * self._pick(self.inputs).T

    @cached_property
    def poles(self) -> np.ndarray:
        poles = self._model.poles().astype(complex)
        return np.log(poles + 1e-300) / self.dt if self.dt else poles

    @property
    def has_dynamics(self) -> bool:
        return bool(self.bound) and {"p", "q"} <= set(self._rows)

    @property
    def hides_integrators(self) -> bool:
        """Integral action in an inner loop keeps a load from an opened, integrating outer plant."""
        if not (self.openings and self.inputs and abs(self.poles).min(initial=1) < 1e-11):
            return False
        gains = largest(self._solved(LOWEST * np.array([1, 10]), self.inputs, self.outputs))
        return gains[0] < 2 * gains[1]

    @cached_property
    def is_stable(self) -> bool:
        at_zero = abs(self.poles) < 1e-11
        abscissa = self.poles[~at_zero].real.max(initial=-np.inf)
        if abscissa > MARGINAL or (at_zero.any() and not self.hides_integrators):
            return False
        if abscissa > -MARGINAL:
            raise Undecided
        if not self.has_dynamics:
            return True
        around = self._highest(lambda omega: abs(self._solved(omega, ["q"], ["p"])[:, 0, 0]))
        if abs(self.bound * around - 1) < 1e-4:
            raise Undecided
        return self.bound * around < 1  # the small-gain theorem

    def _solved(self, omega: np.ndarray, inputs: Sequence, outputs: Sequence) -> np.ndarray:
        added, read = self._pick(inputs).T, self._pick(outputs)
        M = np.zeros((len(omega), len(added), len(added)), complex)
        for part in self.parts:
            rows, columns = self._rows[part.target], self._rows[part.source]
            M[:, rows[:, None], columns] += part.response(omega, self.dt)
        return read @ np.linalg.solve(np.eye(len(added)) - M, M @ added)

    def response(self, omega: np.ndarray) -> np.ndarray:
        """Return the response; under dynamics, for each of a ring of their values."""
        if not self.has_dynamics:
            return self._solved(omega, self.inputs, self.outputs)[None]
        T = self._solved(omega, [*self.inputs, "q"], [*self.outputs, "p"])
        around = T[:, -1:, -1:]
        ring = self.bound * PHASES[:, None, None, None] * np.exp(-1j * np.angle(around))
        return T[:, :-1, :-1] + T[:, :-1, -1:] * T[:, -1:, :-1] * ring / (1 - around * ring)

    def grid(self, band: tuple[float, float] | None = None) -> np.ndarray:
        """Return frequencies that resolve every resonance, and the ripples of the delays."""
        top = np.pi / self.dt if self.dt else HIGHEST
        low, high = np.clip(band or (0, top), LOWEST, top)
        ringing = self.poles[self.poles.imag > 2 * abs(self.poles.real)]
        near = ringing.imag[:, None] + ringing.real[:, None] * np.sinh(np.linspace(-4, 4, 25))
        ripples = np.linspace(0, 40, int(80 * sum(part.delay for part in self.parts)))
        broad = np.r_[np.geomspace(LOWEST, top, 70), np.geomspace(1e-2, 1e2, 130)]
        return np.unique(np.clip(np.r_[broad, near.ravel(), ripples], low, high))

    def _highest(self, curve: Callable, band: tuple[float, float] | None = None) -> float:
        omega = self.grid(band)
        values = curve(omega)
        rises = len(values) > 4 and (values[:4] > 1.2 * values[1:5]).all()  # unlike rounding
        if omega[0] == LOWEST and rises and values[0] > 1e-2 * values.max():
            return np.inf  # a weight's integrator that the loop does not cancel
        padded = np.r_[-1, values, -1]
        peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
        peaks = peaks[np.argsort(-values[peaks])][:4]
        left, right = (omega[np.clip(peaks + side, 0, len(omega) - 1)] for side in (-1, 1))
        for _ in range(2):
            fine = np.linspace(left, right, 21)
            found = curve(fine.ravel()).reshape(fine.shape)
            best, own = found.argmax(axis=0), np.arange(len(peaks))
            left, right = (fine[np.clip(best + side, 0, 20), own] for side in (-1, 1))
        return float(max(values.max(), found.max()))

    def peak(self, gains: Gains, band: tuple[float, float] | None = None) -> float:
        """Return the largest ``gains(response, omega)``."""
        return self._highest(lambda omega: gains(self.response(omega), omega).max(axis=0), band)

    def energy(self, shaped: Gains) -> float:
        """Return the H2 norm of ``shaped(response, omega)``, by Gauss's rule on each interval."""
        edges, (nodes, weights) = np.r_[0, self.grid()], np.polynomial.legendre.leggauss(4)
        halves = np.diff(edges)[:, None] / 2
        omega = (edges[:-1, None] + halves * (1 + nodes)).ravel()
        omega = np.maximum(omega, LOWEST)  # below, integrators cost the response its digits
        squares = (abs(shaped(self.response(omega)[0], omega)) ** 2).sum(axis=(1, 2))
        return float(np.sqrt(squares @ (halves * weights).ravel() * (self.dt or 1) / np.pi))
