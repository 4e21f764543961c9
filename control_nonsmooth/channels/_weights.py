"""Weights that stand outside the loop: numbers, systems, and the inverses of bounds."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control as ct
import numpy as np

from .._storage import store_as, stored
from .._typing import Array
from ..diagram._conversion import as_stated, holds, is_nested
from ..diagram._operand import Operand
from ..frequency._leaves import FrequencyLeaf
from ..systems._convert import as_real_array, as_realization
from ..systems._peaks import Band, frequency_grid, merge_frequencies
from ..systems._realization import Realization, append
from ..systems._response import Resolvent, boundary_points, to_s_plane
from ._user_function import UserFunction, landmarks

_FAR = 1e6  # times the fastest root: this stands for an infinite frequency
_SEARCHED = (1e-8, 1e10)  # rad/s in which the features of a function are looked for
_SAMPLES_PER_DECADE = 200


class Weight(ABC):
    """A response by which a channel is multiplied."""

    shape: tuple[int, int] = (1, 1)
    """A weight of shape (1, 1) scales every entry."""
    period: float = 0.0
    s_poles: Array = np.zeros(0)
    """The poles in the s-plane, if it is rational."""

    @cached_property
    def grid(self) -> Array:
        """Frequencies that resolve the response."""
        return np.zeros(0)

    @cached_property
    def singular(self) -> Array:
        """Frequencies, among them perhaps 0 and infinity, where the response may be infinite."""
        return np.zeros(0)

    @abstractmethod
    def response(self, omega: Array) -> Array:
        """Return the response, of shape (frequencies, outputs, inputs)."""

    def realization(self) -> Realization | None:
        """Return a system with this response, or nearly so, if there is one."""
        return None

    def envelope(self) -> Weight:
        """Return a weight that is no smaller, and mostly equal, but may have a realization."""
        return self


@dataclass(frozen=True, eq=False)
class Constant(Weight):
    gain: Array

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", self.gain.shape)

    def inverse(self) -> Constant:
        """Return the inverse of a scalar."""
        return Constant(1 / self.gain)

    def response(self, omega: Array) -> Array:
        return self.gain[None]

    def realization(self) -> Realization:
        return Realization.static(self.gain)


ONE = Constant(np.ones((1, 1)))


class _Rational(Weight):
    def __init__(self, poles: Array, zeros: Array, period: float, is_proper: bool) -> None:
        self.period = period
        poles, zeros = to_s_plane(poles, period), to_s_plane(zeros, period)
        self.s_poles, self.is_proper = poles, is_proper
        roots = np.concatenate([poles, zeros])
        self.grid = frequency_grid(-abs(roots.real) + 1j * roots.imag, period)
        self._far = np.inf if period else _FAR * (abs(roots).max(initial=0) or 1.0)
        on_axis = abs(poles[is_on_axis(poles)].imag)
        self.singular = np.unique(on_axis if is_proper or period else np.append(on_axis, np.inf))


class Factored(_Rational):
    """A SISO weight by its zeros, poles and gain. It may be improper."""

    def __init__(self, zeros: Array, poles: Array, gain: float, period: float) -> None:
        self.zeros, self.poles = (_snapped(roots, period) for roots in (zeros, poles))
        self.gain = gain
        super().__init__(self.poles, self.zeros, period, len(zeros) <= len(poles))

    @classmethod
    def of(cls, system: ct.LTI, name: str) -> Factored:
        period = float(system.dt or 0)
        if isinstance(system, ct.TransferFunction):
            num, den = (
                np.trim_zeros(as_real_array(part[0, 0], name), "f")
                for part in (system.num_array, system.den_array)
            )
            return cls(np.roots(num), np.roots(den), num[0] / den[0] if len(num) else 0.0, period)
        matrices = as_realization(system, name)
        poles, zeros = np.linalg.eigvals(matrices.A), system.zeros()
        zeros = zeros[np.isfinite(zeros)]
        point = (0.6 + 0.9j) * (np.median(abs(poles)) if poles.any() else 1.0) + 0.1j * bool(period)
        gain = system(point) * np.prod(point - poles) / np.prod(point - zeros)
        return cls(zeros, poles, float(np.real(gain)), period)

    def inverse(self) -> Factored:
        return Factored(self.poles, self.zeros, 1 / self.gain, self.period)

    def response(self, omega: Array) -> Array:
        points = boundary_points(np.where(omega < np.inf, omega, self._far), self.period)[:, None]
        paired = min(len(self.zeros), len(self.poles))  # ratios do not overflow
        values = ((points - self.zeros[:paired]) / (points - self.poles[:paired])).prod(axis=1)
        values *= (points - self.zeros[paired:]).prod(axis=1)
        values /= (points - self.poles[paired:]).prod(axis=1)
        return self.gain * values[:, None, None]

    def realization(self) -> Realization:
        # Delays leave the magnitude as it is, and very fast poles nearly so.
        excess = max(len(self.zeros) - len(self.poles), 0)
        fast = 1e-2 * self._far
        poles = np.append(self.poles, np.full(excess, 0.0 if self.period else -fast))
        gain = self.gain * (1.0 if self.period else fast**excess)
        return as_realization(_polynomials(self.zeros, poles, gain, self.period), "the weight")

    def transfer_function(self) -> ct.TransferFunction:
        return _polynomials(self.zeros, self.poles, self.gain, self.period)


class Matrix(_Rational):
    """A proper weight with several inputs or outputs."""

    def __init__(self, system: Realization) -> None:
        self._resolvent = Resolvent(system)
        self.shape = system.noutputs, system.ninputs
        poles = _snapped(self._resolvent.poles, system.period)
        super().__init__(poles, np.zeros(0, complex), system.period, is_proper=True)

    def response(self, omega: Array) -> Array:
        return self._resolvent.response(omega)

    def realization(self) -> Realization:
        return self._resolvent.system


@stored("magnitude weight", "_name", "_power", "_band", "_function", "grid")
class Magnitude(Weight):
    """A function of frequency to the `power` 1 or -1."""

    singular = np.array([0.0, np.inf])

    def __init__(self, function: Callable[[Any], Any], name: str, power: int, band: Band) -> None:
        self._name, self._power = name, power
        low, high = np.log(np.clip(band, *_SEARCHED))
        count = max(int((high - low) / np.log(10) * _SAMPLES_PER_DECADE), 1000)
        samples = np.linspace(low, high, count)
        self._band = band
        self._function = UserFunction(function, name, np.clip(np.exp(samples), *band))
        self.grid = np.exp(landmarks(self._logarithm, samples)) if high > low else np.zeros(0)

    def response(self, omega: Array) -> Array:
        omega = np.clip(omega, *self._band)
        values = self._function(omega)
        weights = values**self._power
        if (bad := (values < 0) | (weights == np.inf)).any():
            raise ValueError(
                f"{self._name} is {values[bad][0]:g} at {omega[bad][0]:g} rad/s, which no gain "
                "can meet; it must be a positive magnitude, not decibels. Or narrow the band."
            )
        return weights[:, None, None]

    def _logarithm(self, log_omega: Array) -> Array:
        return np.log(np.maximum(self.response(np.exp(log_omega))[:, 0, 0], 1e-30))


class Combination(Weight):
    """A sum of scalar weights, each times a constant matrix."""

    def __init__(self, terms: Sequence[tuple[Weight, Array]]) -> None:
        self.terms, self.shape = tuple(terms), terms[0][1].shape
        self.period = max(weight.period for weight, _ in terms)

    @cached_property
    def grid(self) -> Array:
        return np.concatenate([weight.grid for weight, _ in self.terms])

    @cached_property
    def singular(self) -> Array:
        return np.concatenate([weight.singular for weight, _ in self.terms])

    def response(self, omega: Array) -> Array:
        first, *rest = (weight.response(omega) * matrix for weight, matrix in self.terms)
        return sum(rest, first)

    def envelope(self) -> Weight:
        return Combination([(weight.envelope(), matrix) for weight, matrix in self.terms])

    def realization(self) -> Realization | None:
        parts, into, out_of = [], [], []
        for weight, matrix in self.terms:
            if (system := weight.realization()) is None:
                return None
            if system.nstates and system.period != self.period:
                return None
            columns = np.flatnonzero(matrix.any(axis=0))
            parts += [replace(system, dt=self.period)] * len(columns)
            into.append(np.eye(self.shape[1])[columns])
            out_of.append(matrix[:, columns])
        whole, B, C = append(*parts), np.vstack(into), np.hstack(out_of)
        return Realization(whole.A, whole.B @ B, C @ whole.C, C @ whole.D @ B, self.period)


@dataclass(frozen=True)
class Sketch:
    """Frequency data whose points sketch the asymptotes of a Bode plot, as MATLAB's profiles do."""

    data: ct.FrequencyResponseData


@stored("tabulated weight", "_omega", "_logarithms", "_growth")
class Tabulated(Weight):
    """Magnitudes joined by straight lines on a Bode plot.

    Beyond the ends they are held, but those of a `Sketch` keep their slopes.
    """

    def __init__(self, given: ct.FrequencyResponseData | Sketch, name: str, power: int) -> None:
        data = given.data if isinstance(given, Sketch) else given
        require_scalar((data.noutputs, data.ninputs), name)
        omega, first = np.unique(data.omega, return_index=True)
        magnitudes = abs(data.frdata[0, 0, first])
        if not (np.isfinite(magnitudes) & (magnitudes > 0) & (omega >= 0) & (omega < np.inf)).all():
            raise ValueError(
                f"{name} must have finite magnitudes above zero, at finite frequencies from zero up"
            )
        self._logarithms = logarithms = power * np.log(magnitudes)
        is_sketch = isinstance(given, Sketch) and len(omega) > 1
        # Zero has no place on a logarithmic axis. It stands two decades below the next point, or
        # in a sketch where a slope of 20 dB a decade has led to its magnitude.
        below = np.exp(-abs(logarithms[1] - logarithms[0])) if is_sketch else 1.0
        lowest = (below if below < 1 else 1e-2) * omega[omega > 0].min(initial=1e300)
        self._omega = np.where(omega > 0, omega, lowest).astype(float)
        self._growth = np.zeros(2)  # the slopes towards zero and towards infinity
        if is_sketch:
            slopes = np.diff(logarithms) / np.diff(np.log(self._omega))
            self._growth = np.array([-slopes[0] * (omega[0] > 0), slopes[-1]])

    @cached_property
    def grid(self) -> Array:
        return merge_frequencies(self._omega)

    @cached_property
    def singular(self) -> Array:
        return np.array([0.0, np.inf])[self._growth > 1e-9]

    def response(self, omega: Array) -> Array:
        at, known = np.log(np.clip(omega, 1e-100, 1e100)), np.log(self._omega)
        beyond = self._growth @ np.maximum([known[0] - at, at - known[-1]], 0)
        logarithms = np.interp(at, known, self._logarithms) + beyond
        return np.exp(np.clip(logarithms, -300, 300))[:, None, None]


store_as(
    Constant,
    "constant weight",
    lambda weight: {"gain": weight.gain},
    lambda state: ONE if np.array_equal(state["gain"], ONE.gain) else Constant(state["gain"]),
)
store_as(
    Factored,
    "factored weight",
    lambda weight: {key: getattr(weight, key) for key in ("zeros", "poles", "gain", "period")},
    lambda state: Factored(state["zeros"], state["poles"], state["gain"], state["period"]),
)
store_as(
    Matrix,
    "matrix weight",
    lambda weight: {"system": weight.realization()},
    lambda state: Matrix(state["system"]),
)


def as_weight(given: Any, name: str, band: Band | None, power: int = 1) -> Weight:
    """Convert a number, matrix, system, FRD or function. With `power` -1, invert a scalar one."""
    given = as_stated(given)
    if isinstance(given, Operand | FrequencyLeaf):
        raise TypeError(
            f"{name} must be a number, a python-control system or a function of frequency, not a "
            "tunable or analytic system; pass its .value, or lambda w: abs(W(1j * w))"
        )
    if isinstance(given, ct.FrequencyResponseData | Sketch):
        return Tabulated(given, name, power)
    if is_nested(given) and holds(given, ct.LTI):
        given = _as_transfer_matrix(given, name)
    if isinstance(given, ct.TransferFunction) and not given.issiso() and power > 0:
        entries = zip(given.num_array.flat, given.den_array.flat, strict=True)
        if any(len(np.trim_zeros(num, "f")) > len(np.trim_zeros(den, "f")) for num, den in entries):
            return _entry_by_entry(given, name)
    if isinstance(given, ct.LTI) and given.issiso() and getattr(given, "nstates", None) != 0:
        factored = Factored.of(given, name)
        if not factored.gain:
            raise ValueError(f"{name} is zero at every frequency")
        if len(factored.poles) or len(factored.zeros):
            return factored if power > 0 else factored.inverse()
    elif callable(given) and not isinstance(given, ct.LTI):
        with np.errstate(all="ignore"):
            return Magnitude(given, name, power, band or (0.0, np.inf))
    system = as_realization(given, name)
    if power < 0:
        require_scalar(system.D.shape, name)
    if system.nstates:
        return Matrix(system)
    if not system.D.any():
        raise ValueError(f"{name} is zero at every frequency; it must be a magnitude, not decibels")
    return Constant(system.D if power > 0 else 1 / system.D)


def as_bound(given: Any, name: str, band: Band | None, power: int) -> Weight:
    """Return the magnitude of a scalar bound, to the `power` 1 or -1."""
    weight = as_weight(given, name, band, power)
    require_scalar(weight.shape, name)
    if isinstance(weight, Constant) and not isinstance(given, ct.LTI) and weight.gain.item() < 0:
        raise ValueError(f"{name} must be a positive magnitude, not {given!r}; it is not in dB")
    return weight


def as_side_weight(given: Any, name: str, band: Band | None) -> Weight:
    """Convert a weight on the left or the right of a channel. None stands for 1."""
    if given is None or (np.isscalar(given) and given == 1):
        return ONE
    return as_weight(given, name, band)


def check_fit(after: Weight, before: Weight, shape: tuple[int, int], period: float) -> None:
    """Raise unless the weights suit a channel of this shape and sampling period."""
    for side, weight, axis, count, signals in (
        ("left", after, 1, shape[0], "outputs"),
        ("right", before, 0, shape[1], "inputs"),
    ):
        if weight.shape != (1, 1) and weight.shape[axis] != count:
            raise ValueError(
                f"{side} is {weight.shape[0]} x {weight.shape[1]}, but the goal has {count} "
                f"{signals}; it must be scalar, or have {count} {('rows', 'columns')[axis]}"
            )
        if weight.period and weight.period != period:
            raise ValueError(
                f"a bound or weight has dt={weight.period:g}, but the loop has "
                f"dt={period:g}; give it the loop's timebase, or make it continuous"
            )


def exact_system(weight: Weight, name: str) -> Realization:
    """Return the realization of a weight whose phase matters, and not only its magnitude."""
    is_exact = isinstance(weight, Constant) or (isinstance(weight, _Rational) and weight.is_proper)
    if not is_exact or (system := weight.realization()) is None:
        raise ValueError(
            f"{name} must be a number, a matrix or a proper system here; add fast poles to an "
            "improper one, such as 1 / (s / 1000 + 1), and fit a model to data or to a function"
        )
    return system


def is_on_axis(s_poles: Array) -> Array:
    # Rounding scatters a double pole by the root of the machine precision.
    return abs(s_poles.real) <= 1e-7 * abs(s_poles.imag)


def require_scalar(shape: tuple[int, ...], name: str) -> None:
    if shape != (1, 1):
        raise ValueError(
            f"{name} must be scalar (SISO), but it is {shape[0]} x {shape[1]}. WeightedGain takes "
            "matrices and MIMO state-space or transfer function models as weights."
        )


def _as_transfer_matrix(rows: Any, name: str) -> ct.TransferFunction:
    """Assemble a nested list of systems and numbers, some of which may be improper."""
    rows = rows if all(map(is_nested, rows)) else [rows]
    rows = [[as_stated(entry) for entry in row] for row in rows]
    if holds(rows, Operand | FrequencyLeaf | ct.FrequencyResponseData):
        raise TypeError(f"the entries of {name} must be numbers or rational, fixed systems")
    return ct.combine_tf(
        [[ct.tf(entry) if isinstance(entry, ct.LTI) else entry for entry in row] for row in rows]
    )


def _entry_by_entry(system: ct.TransferFunction, name: str) -> Combination:
    terms = []
    for row, column in np.ndindex(system.num_array.shape):
        if system.num_array[row, column].any():
            place = np.zeros(system.num_array.shape)
            place[row, column] = 1
            terms.append((as_weight(system[row, column], name, None), place))
    return Combination(terms)


def _polynomials(zeros: Array, poles: Array, gain: float, period: float) -> ct.TransferFunction:
    num, den = (np.atleast_1d(np.poly(roots)).real for roots in (zeros, poles))
    return ct.tf(gain * num, den, period)


def _snapped(roots: Array, period: float) -> Array:
    """Put integrators exactly at s = 0 or z = 1. Rounding scatters them, but keeps their mean."""
    origin = 1.0 if period else 0.0
    offsets = roots.astype(complex) - origin
    size = 1.0 if period else abs(offsets).max(initial=0)
    for radius in 1e-4, 1e-7, 1e-13:
        near = abs(offsets) <= radius * size
        # The powers of an m-fold root's scatter stay at rounding level up to the m-th.
        if near.any() and abs(np.poly(offsets[near] / (size or 1))[1:]).max() <= 1e-13:
            offsets[near] = 0
            break
    return offsets + origin
