"""The sensitivity barrier, which keeps the steps of a design on frequency data inside stability.

Section 4.1 of Apkarian, Noll and Ravanbod adds ``c |S|`` to the objective, since the sensitivity
S blows up where the Nyquist curve crosses its critical point. Here the same quantity limits the
step, and so never enters the objective: where ``|det S|`` peaks, a step may use up only part of
the return difference, and none of it once the peak has reached `_MAX_SENSITIVITY`, or what the
accuracy of the data allows.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._arrays import inverse
from ..._typing import Array
from ...frequency._nyquist import SMALL_GAIN
from ...frequency.measurement._consistent_plants import levelled_leaves
from ...measures._measure import Measure, Verdict
from ...optimize._problem import Maximum, Pieces
from ...systems._singular import adjoint
from ._loop import FrequencyLoop

_MAX_SENSITIVITY = 1e4
_MAX_RISK = 0.9
_SLOWEST = 1e-2  # of the grid's lowest frequency: a real pole is not pushed closer to 0
_WATCHED = 1e-2  # share of that limit from which such a pole is followed itself
_MAX_PEAKS = 6
_STRICT = 8.0  # a step may pass a guard by 1, so this scales down how far it may pass that one
# The solver refuses a step that ends more than 1 past a guard, and further than it began. From a
# start out there, rounding alone would then block every step along the guard.
_FAR_PAST = 1.001
_DIP, _WEAKEST_DIP = 0.8, 0.5  # of the loop gain at the first measured frequency


class SensitivityBarrier(Maximum):
    """Negative while the Nyquist curve keeps its distance. A piece is a relative change of it."""

    def __init__(self, loop: FrequencyLoop) -> None:
        self._loop, contour = loop, loop.contour
        # A pole of the controller that nears the axis unseen shows only in a fast turn of phase.
        rates = abs(contour.turns) * (contour.omega[:-1] / np.diff(contour.omega))
        # The error of the data reaches the critical point before the curve itself does.
        risks = np.where(contour.gain < SMALL_GAIN, 0, contour.risk / _MAX_RISK)
        risks = np.maximum(np.append(risks, 0), np.append(0, risks))
        risky = _peaks(risks, 0.3)
        at = np.r_[0, _peaks(1 / contour.distance, 1.5), _peaks(rates, 10), risky, risky + 1]
        at = np.unique(np.minimum(at, len(risks) - 1))
        self._omega = contour.omega[at]
        nearness = np.maximum(1 / (_MAX_SENSITIVITY * contour.distance[at]), risks[at])
        slowness = _SLOWEST * loop.nodes[0] * abs(contour.offset) / contour.omega[0]
        self._is_slow = slowness > max(nearness[0], _WATCHED)
        nearness[0] = max(nearness[0], slowness)
        self._values = nearness - 1
        self.value = min(float(self._values.max()), _FAR_PAST)

    def pieces(self) -> Pieces:
        return self._pieces

    @cached_property
    def _pieces(self) -> Pieces:
        # The characteristic function changes by the share -trace(T[y, delta] dTheta) of itself.
        loop = self._loop
        inner = loop.response(self._omega, loop.y, loop.delta)
        shares = inner.swapaxes(1, 2).real.copy()
        if self._is_slow:  # the slowest pole is the frequency over the phase
            shares[0] = -inner[0].T.imag / loop.contour.offset
        gradients = loop.feedback.pull_back(shares)
        return Pieces(self._values, np.nan_to_num(gradients), _tags(self._omega))


class RollOff(Maximum):
    """Negative while the loop gain is small wherever the phase of the plant is unknown."""

    def __init__(self, loop: FrequencyLoop) -> None:
        self._loop, contour = loop, loop.contour
        gains = np.where((contour.gain < SMALL_GAIN) & ~(contour.risk < 0.5), contour.gain, 0)
        self._at = _peaks(gains, 0.0)
        self._values = gains[self._at] - 0.98 * SMALL_GAIN
        self.value = float(self._values.max(initial=-1))

    def pieces(self) -> Pieces:
        return self._pieces

    @cached_property
    def _pieces(self) -> Pieces:
        loop, at = self._loop, self._at
        if not len(at):
            return _nothing(loop)
        ends = loop.contour.omega[at], loop.contour.omega[at + 1]
        bound = loop.slack((ends[0] + ends[1]) / 2)[1]
        first, second = ((abs(loop.loop_factors(end)[0]) @ bound).sum(axis=(1, 2)) for end in ends)
        omega = np.where(first >= second, *ends)
        N, left, right = loop.loop_factors(omega)
        # The gain is the Perron root of |N| bound, whose derivative is its spectral projector.
        matrix = abs(N) @ bound
        shift = 1.001 * loop.contour.gain[at, None, None] * np.eye(N.shape[1])
        projector = np.linalg.pinv(shift - matrix)
        projector /= np.einsum("kii->k", projector)[:, None, None]
        by_N = (bound @ projector) * np.exp(-1j * np.angle(N)).swapaxes(1, 2)
        return Pieces(self._values, _gradients(loop, left, by_N, right), _tags(omega))


class GainBelowData(Maximum):
    """Negative while a loop that has a high gain at the first measured frequency keeps it below.

    Goals often leave that free, and a PID on a mass then ends as a pure derivative, whose slowest
    pole lies where nothing was measured. Integrators count only as far as the data vouch for them.
    The gain is ``sqrt(det(I + L L*))``, or the factor of it from the `weakest` direction, and as
    in the barrier its relative change is what counts.
    """

    def __init__(self, loop: FrequencyLoop, weakest: bool = False) -> None:
        self._loop, self._omega, self._values = loop, np.zeros(0), -np.ones(1)
        self._kept = slice(-1 if weakest else 0, None)
        edge = max((t.omega[0] for t in loop.tables if t.is_measured and t.integrators), default=0)
        omega = loop.contour.omega[loop.contour.omega <= edge]
        if len(omega) > 1:
            L = loop.loop_factors(omega)[0] @ levelled_leaves(loop, omega)
            sigma = np.linalg.svd(np.nan_to_num(L), compute_uv=False)[:, self._kept]
            logs, dip = np.log1p(sigma**2).sum(axis=1) / 2, _WEAKEST_DIP if weakest else _DIP
            values = np.nan_to_num(dip * np.exp(logs[-1] - logs[:-1]), posinf=1e100) - 1
            at = _around_peaks(values, -np.inf, 1)
            self._omega, self._values = np.append(omega[at], omega[-1]), _STRICT * values[at]
        self.value = min(float(self._values.max()), _FAR_PAST)

    def pieces(self) -> Pieces:
        return self._pieces

    @cached_property
    def _pieces(self) -> Pieces:
        loop, omega = self._loop, self._omega
        if not len(omega):
            return _nothing(loop)
        (N, left, right), D = loop.loop_factors(omega), levelled_leaves(loop, omega)
        U, sigma, Vh = np.linalg.svd(np.nan_to_num(N @ D))
        U, sigma, Vh = U[:, :, self._kept], sigma[:, self._kept], Vh[:, self._kept]
        by_N = D @ adjoint(U * (sigma / (1 + sigma**2))[:, None, :] @ Vh)
        slopes = _gradients(loop, left, by_N, right)
        return Pieces(self._values, _STRICT * (slopes[-1] - slopes[:-1]), _tags(omega[:-1]))


class WeakLoop(Measure):
    """At most 1 while the loop gain is at `least` that much below the data, in all directions."""

    def __init__(self, loop: FrequencyLoop, least: float) -> None:
        edge = max(table.omega[0] for table in loop.tables if table.is_measured)
        self._loop, omega = loop, loop.contour.omega
        self._omega = omega[omega <= max(edge, omega[0])]
        L = loop.loop_factors(self._omega)[0] @ levelled_leaves(loop, self._omega)
        self._L = np.nan_to_num(L)
        self._values = least / abs(np.linalg.eigvals(self._L)).min(axis=1).clip(1e-100)
        self.value = float(self._values.max())

    def pieces(self) -> Pieces:
        at = _around_peaks(self._values, 0.0, 1)
        loop, omega, values = self._loop, self._omega[at], self._values[at]
        (_, left, right), D = loop.loop_factors(omega), levelled_leaves(loop, omega)
        gains, V = np.linalg.eig(self._L[at])
        rows, weakest = np.arange(len(at)), abs(gains).argmin(axis=1)
        projector = V[rows, :, weakest, None] * np.linalg.pinv(V)[rows, None, weakest]
        with np.errstate(all="ignore"):
            by_N = -D @ projector * (values / gains[rows, weakest])[:, None, None]
            return Pieces(values, _gradients(loop, left, by_N, right), _tags(omega))


def _nothing(loop: FrequencyLoop) -> Pieces:
    return Pieces(-np.ones(1), np.zeros((1, len(loop.feedback.x))), np.zeros((1, 1)))


def _peaks(values: Array, floor: float) -> Array:
    """Return the positions of the highest local maxima above `floor`."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    at = np.flatnonzero((values > floor) & (values > padded[:-2]) & (values >= padded[2:]))
    return at[np.argsort(-values[at])[:_MAX_PEAKS]]


def _around_peaks(values: Array, floor: float, reach: int) -> Array:
    """Return the positions of the `_peaks`, and of `reach` neighbours on each side."""
    at = _peaks(values, floor)[:, None] + np.arange(-reach, reach + 1)
    return np.unique(at.clip(0, len(values) - 1))


def _gradients(loop: FrequencyLoop, left: Array, by_N: Array, right: Array) -> Array:
    """Return the gradients of ``Re trace(by_N dN)``, given the `loop_factors` of dN."""
    return np.nan_to_num(loop.feedback.pull_back((right @ by_N @ left).swapaxes(1, 2).real))


def _tags(omega: Array) -> Array:
    return np.log(np.minimum(omega, 1e100))[:, None]


class PeakSensitivity(Measure):
    """The peak of ``|det S|``. For one loop it is the inverse of the modulus margin."""

    def __init__(self, loop: FrequencyLoop) -> None:
        self._loop = loop
        self._values = 1 / loop.contour.distance
        self.value = float(self._values.max())

    def verify(self) -> Verdict:
        return Verdict(self.value, self._loop.contour.omega[[self._values.argmax()]])

    def pieces(self) -> Pieces:
        loop = self._loop
        at = _around_peaks(self._values, self.value / 2, 2)
        omega, values = loop.contour.omega[at], self._values[at]
        (N, left, right), D = loop.loop_factors(omega), loop.leaves(omega)
        by_N = D @ inverse(np.eye(N.shape[1]) - N @ D) * values[:, None, None]
        return Pieces(values, _gradients(loop, left, by_N, right), _tags(omega))
