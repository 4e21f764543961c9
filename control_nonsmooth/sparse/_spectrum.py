"""Count the unstable poles of a sparse pencil, and find those near the stability boundary.

An eigenvalue solver finds some poles and proves nothing about the rest. So the rest are counted.

If A is symmetric and E positive definite, the poles are real, and the signs of the pivots of
``point * E - A`` tell how many lie on either side of a point.

Otherwise the argument principle counts them. Each LU factorization gives ``log det(s E - A)`` up to
a multiple of 2 pi j. Along the boundary that is a smooth function, so the multiple follows from
extrapolation, as long as steps are short enough for both its real and its imaginary part to come
out as predicted. Steps must shrink near a lightly damped pole. Arnoldi's method then finds the
poles around it, and they are divided out. So no resonance is passed unseen, however narrow.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from .._time_limit import time_left
from .._typing import Array
from ._pencil import Disc, Factors, Pencil, negative_eigenvalues

Watch = Callable[[str, float], None]
"""Is told the name of a long task, and the share of it that is done."""

_ORDER = 6  # samples from which the next one is predicted
_AIM, _MOST_MISS = 0.1, 0.4  # errors of that prediction; a pole that is stepped over makes pi
_SHORT = 0.03  # a step, in the logarithm of the frequency, that tells of a pole nearby
_BATCH = 30  # poles that are looked for at once
_SETTLED = 14.0  # so far past its last pole, in that logarithm, a singular pencil has no more
_MAX_WORK = 1.2e9  # entries of LU factors in all
_PER_STATE, _PER_CALL = 15, 1e4  # what a factorization costs besides, in such entries
_MAX_STEPS = 400  # since poles were last found; more mean that rounding blurs the determinant
_SEARCH = 40  # factorizations that cost as much as one search for poles


@dataclass(frozen=True)
class Spectrum:
    """What is known of a pencil's poles.

    Attributes
    ----------
    poles : array
        Those that were found, on or above the real axis, as s or z.
    missing : int or None
        How many unstable ones are not among them; None if they could not be counted.
    omega : array
        Frequencies at which poles that were not found come near the boundary.
    top : float
        The frequency beyond which there are no more poles, or as far as the count came.
    """

    poles: Array
    missing: int | None = None
    method: Literal["inertia", "the argument principle", ""] = ""
    omega: Array = field(default_factory=lambda: np.zeros(0))
    top: float = 0.0
    is_out_of_time: bool = False


def spectrum_of(pencil: Pencil, watch: Watch) -> Spectrum:
    """Return the spectrum, which is worked out once unless the time runs out."""
    if (known := vars(pencil).get("spectrum")) is not None:
        return known
    found = _Search(pencil, watch).run()
    if not found.is_out_of_time:
        vars(pencil)["spectrum"] = found
    return found


def with_conjugates(poles: Array) -> Array:
    return np.concatenate([poles, poles[poles.imag > 0].conj()])


class _Search:
    def __init__(self, pencil: Pencil, watch: Watch) -> None:
        self._pencil, self._watch = pencil, watch
        self._discs, self._poles = [pencil.slowest], pencil.slowest.poles
        self._work, self._cost = 0.0, _PER_STATE * len(pencil) + _PER_CALL
        self._steps = 0
        self._logs: list[float] = []  # of the frequencies so far
        self._values: list[complex] = []  # log det there, with the known poles divided out

    def run(self) -> Spectrum:
        pencil, omega = self._pencil, np.zeros(0)
        method: Literal["inertia", "the argument principle"] = "inertia"
        top = np.pi / pencil.period if pencil.period else pencil.fastest_row
        if (missing := self._by_inertia()) is None:
            method, missing = "the argument principle", self._by_argument_principle()
            logs = np.array(self._logs)
            is_short = (np.diff(logs) < 2 * _SHORT) & (np.arange(len(logs))[1:] > 3 * _ORDER)
            omega = np.exp(logs[1:][is_short][::2])
            if missing is not None and not pencil.period:
                slopes = np.diff(np.real(self._values)) / np.diff(logs)
                top = np.exp(logs[1:][abs(slopes - slopes[-1]) > 0.5].max(initial=logs[0]))
        elif pencil.period and missing == 0:  # real poles come near the boundary here too
            self._look_near(-1.0 - 1e-3)
        is_out_of_time = missing is None and time_left() <= 0
        if missing != 0 and not is_out_of_time:
            missing = self._after_locating(missing, top)
        return Spectrum(self._poles, missing, method, omega, top, is_out_of_time)

    def _by_inertia(self) -> int | None:
        pencil = self._pencil
        A, E = pencil.A, pencil.E
        if not (pencil.is_symmetric and negative_eigenvalues(E) == 0):
            return None
        # A little inside the boundary, since an integrator would make a pivot vanish.
        edge = pencil.point(1e-7j * pencil.slow_rate).real
        sides = [edge * E - A, edge * E + A] if pencil.period else [edge * E - A]
        counts = [negative_eigenvalues(side) for side in sides]
        if None in counts:
            return None
        sizes = abs(self._poles) if pencil.period else self._poles.real
        missing = sum(count or 0 for count in counts) - np.count_nonzero(sizes > edge)
        return int(missing) if missing >= 0 else None

    def _by_argument_principle(self) -> int | None:
        pencil, logs, values = self._pencil, self._logs, self._values
        end = np.log(np.pi / pencil.period) if pencil.period else np.inf
        first = np.log(1e-2 * pencil.slow_rate)
        # The phase of n poles turns by at most n / 100 for each unit of the logarithm here.
        step, retry_below, retry_from = min(10 / len(pencil), _SHORT), np.inf, 0.0
        span = min(end, np.log(1e3 * pencil.fastest_row)) - first
        while not (logs and (logs[-1] >= end or self._is_past_all_poles())):
            if self._work > _MAX_WORK or self._steps > _MAX_STEPS or time_left() <= 0:
                return None
            at = min(logs[-1] + step, end) if logs else first
            self._watch("counting poles", min((at - first) / span, 1.0))
            if (value := self._sample(pencil.point(np.exp(at)))) is None:
                step, first = step / 2, first + step
                continue
            value -= self._divided_out(np.array([at]), self._poles)[0]
            predicted = _extrapolated(logs[-_ORDER:], values[-_ORDER:], at) if logs else value
            miss = value - predicted
            miss = complex(miss.real, (miss.imag + np.pi) % (2 * np.pi) - np.pi)
            if abs(miss) <= _MOST_MISS:
                logs.append(at)
                values.append(predicted + miss)
            growth = float(np.clip((_AIM / max(abs(miss), 1e-9)) ** (1 / _ORDER), 0.3, 1.5))
            step = min(max(step * growth, 1e-12), 1.0)
            is_due = step < retry_below or at > retry_from
            if growth < 1 and step < _SHORT and is_due and self._is_uncharted(at):
                if self._divide_out_poles_near(at):
                    retry_below = np.inf
                else:
                    retry_below, retry_from = step / 4, at + 0.5
        return self._count()

    def _sample(self, point: complex) -> complex | None:
        try:
            factors = Factors(self._pencil, point)
        except np.linalg.LinAlgError:
            return None
        self._cost = factors.size + _PER_STATE * len(self._pencil) + _PER_CALL
        self._work, self._steps = self._work + self._cost, self._steps + 1
        return factors.log_determinant()

    def _divided_out(self, logs: Array, poles: Array) -> Array:
        """Return the logarithm of the poles' factors, on a branch that is continuous."""
        pencil, omega, poles = self._pencil, np.exp(logs)[:, None], with_conjugates(poles)
        points, is_stable = pencil.point(omega), pencil.in_s_plane(poles).real < 0
        if not pencil.period:
            return np.log(np.where(is_stable, points - poles, poles - points)).sum(axis=1)
        inner = 1j * omega * pencil.period + np.log(1 - poles[is_stable] / points)
        return inner.sum(axis=1) + np.log(1 - points / poles[~is_stable]).sum(axis=1)

    def _is_uncharted(self, at: float) -> bool:
        point = self._pencil.point(np.exp(at))
        return all(abs(point - disc.centre) > 0.7 * disc.radius for disc in self._discs)

    def _divide_out_poles_near(self, at: float) -> bool:
        pencil, last = self._pencil, self._discs[-1]
        omega = np.exp(at)
        if abs(pencil.point(omega) - last.centre) < 2 * last.radius:  # those behind are known
            omega += 0.6 * last.radius / (pencil.period or 1)
        if not len(new := self._look_near(pencil.point(omega))):
            return False
        self._steps = 0
        # The last steps were taken beside these poles, and may have passed a pair of them.
        kept = max(len(self._logs) - _ORDER // 2, min(len(self._logs), 2 * _ORDER))
        del self._logs[kept:], self._values[kept:]
        self._values[:] = self._values - self._divided_out(np.array(self._logs), new)
        return True

    def _look_near(self, point: complex) -> Array:
        """Add the poles near a point to the known ones, and return those that are new."""
        self._work += _SEARCH * self._cost
        try:
            disc = self._pencil.nearest(point, _BATCH)
        except np.linalg.LinAlgError:
            return np.zeros(0)
        new = disc.poles
        for other in self._discs:
            new = new[abs(new - other.centre) >= other.radius]
        self._discs.append(Disc(disc.centre, disc.radius, new, np.zeros(0)))
        self._poles = np.concatenate([self._poles, new])
        return new

    def _degree(self) -> int:
        """Return how many poles are not divided out, from the growth of the determinant."""
        if not self._pencil.period:
            return round((self._values[-1] - self._values[-2]).real / np.diff(self._logs[-2:])[0])
        far = 1e6 * self._pencil.fastest_row
        near, farther = (Factors(self._pencil, z).log_determinant().real for z in (far, np.e * far))
        return round(farther - near) - len(with_conjugates(self._poles))

    def _is_past_all_poles(self) -> bool:
        pencil = self._pencil
        if pencil.period or len(self._logs) < 2 * _ORDER:
            return False
        degree, logs = self._degree(), np.array(self._logs)
        most = min(np.count_nonzero(pencil.is_differential), np.count_nonzero(pencil.row_sizes[0]))
        is_full = degree + len(with_conjugates(self._poles)) == most
        since = np.searchsorted(logs, logs[-1] - (1.0 if is_full else _SETTLED)) - 1
        rest = np.array(self._values[since:]) - degree * logs[since:]
        return since >= 0 and abs(rest - rest[-1]).max() < _AIM

    def _count(self) -> int | None:
        """Return how many unstable poles were not divided out."""
        omega, phase = np.exp(self._logs), np.imag(self._values)
        # At low frequency the phase is linear in it, and starts from a multiple of pi.
        k = min(_ORDER, len(omega) - 1)
        start = phase[0] - omega[0] * (phase[k] - phase[0]) / (omega[k] - omega[0])
        turns = (phase[-1] - np.pi * round(start / np.pi)) / np.pi
        count = self._degree() - turns if self._pencil.period else self._degree() / 2 - turns
        is_sound = abs(np.sin(start)) < 0.5 and abs(count - round(count)) < 0.2 and count > -0.5
        return round(count) if is_sound else None

    def _after_locating(self, missing: int | None, top: float) -> int | None:
        """Look for unstable poles all over the unstable region; return how many still lack."""
        pencil = self._pencil
        low, high = pencil.slow_rate, max(top, 10 * pencil.slow_rate)
        rates = np.geomspace(low, high, int(2 * np.log10(high / low)) + 2)
        points = [*pencil.point(-1j * rates), *pencil.point((1 - 0.5j) * rates)]
        if pencil.period:
            points += [-1.0 - _SHORT, -3.0]
        self._work = 0.8 * _MAX_WORK
        for done, point in enumerate(points):
            if missing == 0 or self._work > _MAX_WORK or time_left() <= 0:
                break
            self._watch("locating poles", done / len(points))
            new = with_conjugates(self._look_near(point))
            if missing is not None:
                missing -= int(np.count_nonzero(pencil.in_s_plane(new).real > 0))
        return missing if missing is None or missing >= 0 else None


def _extrapolated(places: list[float], values: list[complex], at: float) -> complex:
    """Neville's scheme."""
    table = list(values)
    for gap in range(1, len(table)):
        for k in range(len(table) - gap):
            slope = (table[k + 1] - table[k]) / (places[k + gap] - places[k])
            table[k] += slope * (at - places[k])
    return table[0]
