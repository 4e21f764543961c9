"""Weights that cover the errors of a set of responses, and rational fits that lie above them."""

from __future__ import annotations

import numpy as np
import scipy.optimize

from .._typing import Array
from ..systems._realization import Realization, in_series, to_timebase
from ..systems._singular import largest_gains

_POINTS = 150  # of a fit
_FLOOR = 1e-4  # of the peak: a smaller gain is not worth a pole
_PENALTIES = 5.0, 100.0  # on lying below the curve, against lying above it
_REACH = 3.0  # how far the logarithm of a corner may lie outside the band
_DAMPINGS = np.log([1e-3, 1e2])


def covering_gains(errors: Array, has_left: bool, has_right: bool) -> tuple[Array, Array]:
    """Return diagonal weights, by frequency, with which ``error = W1 Delta W2`` has a small Delta.

    `errors` has the axes member, frequency, row and column. The weights follow the sizes of the
    rows and of the columns, and the largest Delta has the gain 1. An absent weight is 1.
    """
    sizes = abs(errors).max(axis=0) + 1e-12 * abs(errors).max() + 1e-100
    left = np.linalg.norm(sizes, axis=2) if has_left else np.ones(sizes.shape[:2])
    right = np.linalg.norm(sizes / left[:, :, None], axis=1)
    right = right if has_right else np.ones_like(right)
    if has_left and has_right:  # they share the size
        share = np.sqrt(left.max(axis=1, keepdims=True))
        left, right = left / share, right * share
    scaled = errors / left[:, :, None] / right[:, None, :]
    gains = np.max([largest_gains(member) for member in scaled], axis=0)[:, None]
    gains = gains ** (1 / (has_left + has_right))
    return left * gains**has_left, right * gains**has_right


def fit_above(omega: Array, gains: Array, order: int, period: float) -> Realization:
    """Return a stable, minimum-phase system whose gain is at least `gains` at each frequency.

    It is a product of sections of first and second order, which are added one by one. Their
    logarithmic gain is fitted by least squares, and then raised as far as it falls short.
    """
    if period:
        omega = 2 / period * np.tan(np.minimum(omega * period, np.pi * (1 - 1e-4)) / 2)
    places = np.log(np.maximum(omega, omega[omega > 0].min(initial=1) / 100))
    logs = np.log(np.maximum(gains, _FLOOR * gains.max() or 1e-100))
    # The fit sees the highest point of each stretch of frequencies.
    bins = np.floor((places - places.min()) / (np.ptp(places) or 1) * _POINTS)
    ranked = np.lexsort([-logs, bins])
    kept = ranked[np.unique(bins[ranked], return_index=True)[1]]
    fits = [(0.0, list[Array]())]
    for count in range(1, order + 1):
        starts = [
            [*fits[count - degree][1], np.tile([corner, -1][:degree], 2).astype(float)]
            for degree in (1, 2)[:count]
            for corner in _corners(fits[count - degree][1], places[kept], logs[kept])
        ]
        fitted = (_fitted(start, places[kept], logs[kept]) for start in starts)
        fits.append(min(fitted, key=lambda fit: fit[0]))
    sections = fits[-1][1]
    system = Realization.static(np.exp([[(logs - _log_gain(sections, places)).max() + 1e-9]]), 0)
    for section in sections:
        system = in_series(system, _realized(section))
    return to_timebase(system, period)


def _corners(sections: list[Array], places: Array, logs: Array) -> list[float]:
    """Return where a new section may help: at the worst misfits, and across the band."""
    misfit = logs - _log_gain(sections, places)
    return [places[misfit.argmax()], places[misfit.argmin()], *np.quantile(places, [0.3, 0.7])]


def _log_gain(sections: list[Array], places: Array) -> Array:
    """A section is the logarithms of a corner and perhaps a damping, for zeros and then poles."""
    total = np.zeros(len(places))
    for section in sections:
        for sign, (corner, *damping) in zip((0.5, -0.5), section.reshape(2, -1), strict=True):
            ratio = np.exp(2 * (places - corner))
            power = (1 - ratio) ** 2 + 4 * np.exp(2 * damping[0]) * ratio if damping else 1 + ratio
            total += sign * np.log(power)
    return total


def _fitted(start: list[Array], places: Array, logs: Array) -> tuple[float, list[Array]]:
    """Return the mean excess of the best sections near a start, and those sections."""
    ends = np.cumsum([len(section) for section in start])
    band = places.min() - _REACH, places.max() + _REACH
    pairs = [own for part in start for own in [band, _DAMPINGS][: len(part) // 2] * 2]
    bounds = np.transpose([*pairs, (-np.inf, np.inf)])

    def residuals(x: Array, penalty: float) -> Array:
        excess = _log_gain(np.split(x, ends)[:-1], places) + x[-1] - logs
        return np.where(excess < 0, penalty * excess, excess)

    x = np.concatenate([*start, [(logs - _log_gain(start, places)).mean()]])
    for penalty in _PENALTIES:
        limits = {"bounds": bounds, "ftol": 1e-3, "max_nfev": 30}
        x = scipy.optimize.least_squares(residuals, x, args=(penalty,), **limits).x
    excess = residuals(x, 1.0)
    return float(excess.mean() - excess.min()), np.split(x, ends)[:-1]


def _realized(section: Array) -> Realization:
    """Return a section with the gain 1 at frequency 0."""
    (zero, *zero_damping), (pole, *damping) = np.exp(section.reshape(2, -1))
    ratio = pole / zero
    if not damping:
        return Realization.split(np.array([[-pole, pole], [1 - ratio, ratio]]), 1, 0)
    C = [1 - ratio**2, 2 * ratio * (zero_damping[0] - ratio * damping[0])]
    matrix = [[0, pole, 0], [-pole, -2 * damping[0] * pole, pole], [*C, ratio**2]]
    return Realization.split(np.array(matrix), 2, 0)
