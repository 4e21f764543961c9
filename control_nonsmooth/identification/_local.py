"""The local rational method, with the excitation as an instrument.

The transforms of a finite record obey ``Y = G U + T + noise`` exactly, where T, the leakage, has
the poles of G. Over a window of neighbouring bins, ``D Y = N U + M`` therefore holds with
quadratics D, N and M, even across a resonance that is narrower than a bin; where G is smooth, D is
1. Feedback makes U depend on the noise, so the equations are solved by two-stage least squares,
with polynomials times the excitation as instruments. The residuals give the variance.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy import special

from .._typing import Array

_MISSED = 0.04  # the share of circles that may miss; a little is left for the model's bias
_DEGREE, _INSTRUMENT_DEGREE = 2, 4
_RELATIVE_WIDTH = 0.02  # of a window, once that is more than the least number of bins
_SIGNIFICANT = 1e-3  # the level of the test that a window's model fits
_POLE_PAYS = 30  # noise variances that D must explain; on noise alone it explains about 10
_POINTS_AT_A_POLE = 32
_WEAKEST = 0.6  # noise alone gives about 1.4
_DISTINCT = 3e-3  # the share of the excitation that must differ from leakage
_ROUNDING = 1e-10


def radius(variance: Array, freedom: Array | float) -> Array:
    """Return the confidence circle of a variance that rests on so many complex residuals."""
    return np.sqrt(variance * freedom * np.expm1(-np.log(_MISSED) / freedom))


def least_bins(inputs: int, experiments: int) -> int:
    """Return the width of a window that leaves enough residuals."""
    return 2 * (_INSTRUMENT_DEGREE + 1) + -(-(_INSTRUMENT_DEGREE + 1) * 4 * inputs // experiments)


@dataclass
class Spectra:
    """The transforms of all experiments, each as [bin, experiment, signal]."""

    angles: Array
    """Of the bins, in radians per sample."""
    excitation: Array
    u: Array
    y: Array
    has_leakage: bool = True

    def __getitem__(self, bins: slice | Array) -> Spectra:
        signals = self.excitation[bins], self.u[bins], self.y[bins]
        return Spectra(self.angles[bins], *signals, self.has_leakage)


Points = tuple[Array, Array, Array]
"""Angles, and the values and radii as [point, output, input]."""


def local_estimates(spectra: Spectra) -> Iterator[Points]:
    count, experiments, inputs = spectra.u.shape
    least, start = least_bins(inputs, experiments), 0
    while start < count:
        width = max(least, int(_RELATIVE_WIDTH * start))
        while True:  # a weak excitation takes more bins
            stop = start + width if start + width + least <= count else count
            window, width = _Window(spectra[start:stop]), 2 * width
            if window.weakness < _WEAKEST / 2 or width > max(start, 8 * least) or stop == count:
                break
        yield from _points(window, least, is_first=not start)
        start = stop


def _points(window: _Window, least: int, is_first: bool) -> Iterator[Points]:
    """Yield the window's points, or those of its halves if no model fits the whole."""
    spectra, count = window.spectra, len(window.powers)
    if window.weakness >= _WEAKEST:
        return
    fits = [window.best_fit(y) for y in np.moveaxis(spectra.y, 2, 0)]
    if any(fit.excess > 1 for fit in fits) and count >= 2 * least:
        yield from _points(_Window(spectra[: count // 2]), least, is_first)
        yield from _points(_Window(spectra[count // 2 :]), least, False)
        return
    bins = np.array([count // 2])
    if any(fit.has_poles for fit in fits):
        bins = np.arange(0, count, -(-count // _POINTS_AT_A_POLE))
    elif is_first:  # or else half of the window would be lost to the low end
        bins = np.array([count // 8, count // 4, count // 2])
    values, radii = np.stack([fit.at(bins) for fit in fits], axis=2)
    yield spectra.angles[bins], values, radii.real / (1 - window.weakness)


class _Window:
    def __init__(self, spectra: Spectra) -> None:
        count, self.experiments, self.inputs = spectra.u.shape
        self.spectra, delays = spectra, np.exp(-1j * spectra.angles)
        offsets = delays - delays[count // 2]
        self.powers = np.vander(offsets / abs(offsets).max(), _INSTRUMENT_DEGREE + 1, True)
        low = self.powers[:, : _DEGREE + 1]
        # A ramp's transform is 1 / (1 - 1 / z), so drift is one more term of the leakage.
        drift = abs(1 - delays[0]) / (1 - delays)[:, None] * offsets[:, None] ** 3
        own = np.broadcast_to(np.eye(self.experiments), (count, self.experiments, self.experiments))
        self.leakage = _times(np.hstack([low, drift]), own)
        if not spectra.has_leakage:
            self.leakage = self.leakage[:, :0]
        self.driven = _times(low, spectra.u)
        self.instruments = np.hstack([_times(self.powers, spectra.excitation), self.leakage])
        self.span = _span(self.instruments)
        # Spare instruments test a model, but would pull its estimate towards -1 / K.
        self.fewest = np.hstack([_times(low, spectra.excitation), self.leakage])
        self.weakness = self._weakness(spectra.u.reshape(-1, self.inputs))

    def _weakness(self, u: Array) -> float:
        """Return the radius of the input's excited part over its size, in the worst direction.

        As that nears 1, the estimate tends to the inverse of the controller.
        """
        leakage, span = _span(self.leakage), self.span
        added = self.fewest[:, : len(self.driven.T)]
        added = added / np.linalg.norm(added, axis=0).clip(1e-300)
        if np.linalg.norm(added - leakage @ (leakage.conj().T @ added), -2) < _DISTINCT:
            return np.inf
        u = u / np.linalg.norm(u, axis=0).clip(1e-300)
        rest = u - span @ (span.conj().T @ u)
        excited = u - rest - leakage @ (leakage.conj().T @ u)
        _, sizes, directions = np.linalg.svd(excited, full_matrices=False)
        if sizes[-1] < _ROUNDING:
            return np.inf
        noise = np.linalg.norm(rest @ directions.conj().T / sizes, 2) ** 2 / (len(u) - len(span.T))
        return float(np.sqrt(2 * (_INSTRUMENT_DEGREE + 1) * self.inputs * noise))

    def best_fit(self, y: Array) -> _Fit:
        smooth = _Fit(self, y, None, self.fewest)
        if self.weakness > _WEAKEST / 2 and smooth.excess < 1:
            return smooth
        # Plain least squares finds a sharp pole, which polynomial instruments would not see.
        D = _Fit(self, y, np.ones(len(y)), None).denominator
        for _ in range(2):
            sharper = self.instruments / np.repeat(D, self.experiments)[:, None]
            instruments = np.hstack([self.instruments, sharper])
            rational = _Fit(self, y, D, instruments)
            D = rational.denominator
        # More instruments alone lower the residuals, so they must be the same on both sides.
        gain = min(smooth.squares, _Fit(self, y, None, instruments).squares) - rational.squares
        pays = gain > _POLE_PAYS * rational.variance or rational.excess < 1 < smooth.excess
        return rational if pays else smooth


class _Fit:
    """One output's model. Its equations are divided by the last denominator, if it has one."""

    def __init__(self, window: _Window, y: Array, last: Array | None, instruments: Array | None):
        self.window, self.has_poles = window, last is not None
        X, weights = np.hstack([window.driven, window.leakage]), np.ones((y.size, 1))
        if last is not None:
            X = np.hstack([X, _times(window.powers[:, 1 : _DEGREE + 1], -y[:, :, None])])
            weights = 1 / np.repeat(last, window.experiments)[:, None]
        X, target = X * weights, y.ravel() * weights[:, 0]
        span = _span(X if instruments is None else instruments * weights)
        norms = np.linalg.norm(X, axis=0).clip(1e-300)
        inverse = np.linalg.pinv(span.conj().T @ X / norms, _ROUNDING) / norms[:, None]
        self.solver = inverse @ span.conj().T
        self.coefficients = self.solver @ target
        self.denominator = np.ones(len(y), complex)
        if last is not None:
            self.denominator += window.powers[:, 1 : _DEGREE + 1] @ self.coefficients[-_DEGREE:]
            self.denominator[self.denominator == 0] = _ROUNDING
        residuals = target - X @ self.coefficients
        floor = (_ROUNDING * np.linalg.norm(target)) ** 2 + 1e-300
        self.squares = np.linalg.norm(residuals) ** 2 + floor
        self.variance = self.squares / (len(X) - len(X.T))
        # Sargan's test: the instruments must not explain more of the residuals than chance.
        span = span if self.has_poles else window.span
        explained = np.linalg.norm(span.conj().T @ residuals) ** 2
        spare, free = max(len(span.T) - len(X.T), 1), max(len(X) - len(span.T), 1)
        self.ratio = explained / spare / (max(self.squares - explained, floor) / free)
        self.excess = self.ratio / special.fdtri(2 * spare, 2 * free, 1 - _SIGNIFICANT)
        leverage = np.einsum("ij,ji->i", X, self.solver).real.clip(0, 0.9)
        self.noise = abs(residuals) ** 2 / (1 - leverage) + floor

    def at(self, bins: Array) -> Array:
        """Return the values and the radii, each as [bin, input]."""
        powers, D = self.window.powers[bins, : _DEGREE + 1], self.denominator[bins, None]
        shape = (_DEGREE + 1, self.window.inputs)
        size = shape[0] * shape[1]
        values = powers @ self.coefficients[:size].reshape(shape) / D
        slopes = np.tensordot(powers, self.solver[:size].reshape(*shape, -1), 1)
        if self.has_poles:
            slopes -= values[:, :, None] * (powers[:, 1:] @ self.solver[-_DEGREE:])[:, None]
        # Each bin counts with its own residual, since the noise need not be even.
        shares = abs(slopes / D[:, :, None]) ** 2 + 1e-150
        freedom = 1 / ((shares / shares.sum(axis=2, keepdims=True)) ** 2).sum(axis=2)
        variance = shares @ self.noise * (self.ratio if self.excess > 1 else 1)
        return np.stack([values, radius(variance, np.maximum(freedom, 4))])


def _times(polynomials: Array, signals: Array) -> Array:
    """Return each product as a column, with a row for each bin and experiment."""
    products = polynomials[:, None, :, None] * signals[:, :, None, :]
    return products.reshape(len(signals) * signals.shape[1], -1)


def _span(columns: Array) -> Array:
    if not columns.size:
        return columns
    scaled = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
    Q, R, _ = scipy.linalg.qr(scaled, mode="economic", pivoting=True, check_finite=False)
    return Q[:, abs(R.diagonal()) > _ROUNDING]
