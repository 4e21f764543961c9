"""Judge the first bins of a spectral estimate, such as `scipy.signal.csd` over `welch` gives.

Removing each segment's mean corrupts the bin at 0 Hz and, through the window, the next one. A
steep response leaks into one more. A free mass then seems to have a finite static gain of either
sign, and a design that believes it is unstable. So each of these bins is held against what the
bins above it predict, by a rational fit of low order.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyval, polyvander

from ..._typing import Array

_WINDOW = 12  # bins that predict the one below them
_FEWEST = 8
_MAX_ORDER, _REWEIGHTINGS = 5, 3
_MAX_ENTRIES = 9
_ALLOWED = 0.08  # relative distance of a bin from its prediction, besides the noise
_EXACT = 1e-3
_STEEP = 2.5  # fall in one octave
_MOSTLY_NOISE = 0.35
_FLAT = 0.2  # relative change from 0 Hz to the next bin that a straight line bridges
_FILLED = 5


def first_bin(omega: Array) -> int | None:
    """Return the number, 0 or 1, of the first bin if the frequencies begin as those of an FFT."""
    if len(omega) < _FEWEST + 4:
        return None
    head = omega[:_WINDOW] / (omega[2] - omega[0]) * 2
    # A table in a text file has its frequencies rounded.
    is_even = head[0] < 1.5 and abs(head - round(head[0]) - np.arange(len(head))).max() < 0.05
    return round(head[0]) if is_even else None


def count_unsound(omega: Array, values: Array) -> int:
    """Return how many of the first points are leakage, or mostly noise."""
    if (first := first_bin(omega)) is None or not len(curves := _largest_entries(values)):
        return 0
    if noisy := _count_noisy(curves[0]):
        return max(noisy, 3 - first)
    bins = np.arange(len(omega)) + first

    def is_sound(bin_: int, allowed: float, skipped: int = 0) -> bool:
        at = bin_ - first
        if bin_ and _follows_power(bins[at:], curves[:, at:], 1.5 * _ALLOWED):
            return True
        above = slice(at + 1 + skipped, at + 1 + skipped + _WINDOW)
        fits = [(_Fit.of(bins[above], curve[above]), curve) for curve in curves]
        clear = [pair for pair in fits if pair[0].misfit < _MOSTLY_NOISE] or fits[:1]
        return all(_is_sound(fit, bin_, allowed, *curve[at : at + 2]) for fit, curve in clear)

    if not is_sound(2, 2 * _ALLOWED):
        return 3 - first
    # What leaks out of one bin leaks into the next, if the response is steep.
    is_steep = abs(curves[0][2 - first]) > _STEEP * abs(curves[0][4 - first])
    if not is_sound(1, _ALLOWED):
        return 3 - first if is_steep or not is_sound(2, _ALLOWED / 2) else 2 - first
    if not first and is_sound(0, _ALLOWED):
        return 0
    # A fit to the very next bins may take their leakage for a slow pole.
    is_exact = _Fit.of(bins[1:_WINDOW], curves[0][1:_WINDOW]).misfit < _EXACT
    return (3 if is_steep and not is_exact and not is_sound(1, _ALLOWED, 2) else 1) - first


def with_filled_start(omega: Array, values: Array) -> tuple[Array, Array]:
    """Add the fit's values between the first bins, if a slow pole lies among them."""
    if first_bin(omega) != 0 or abs(values[1] - values[0]).max() <= _FLAT * abs(values[0]).max():
        return omega, values
    ratio = abs(values[1]).max() / max(abs(values[0]).max(), 1e-300)
    lowest = np.clip(0.03 * ratio, 1e-12, 0.03)
    between = np.geomspace(lowest, _FILLED, int(20 * np.log10(_FILLED / lowest)))
    bins = np.arange(min(_WINDOW, len(omega)))
    nodes = np.union1d(between[abs(between - between.round().clip(1)) > 0.03], bins[: _FILLED + 1])
    curves = []
    for curve in values[: len(bins)].reshape(len(bins), -1).T:
        fit = _Fit.of(bins[1:], curve[1:]) if curve.all() else None
        if fit is None or not _is_sound(fit, 0, _ALLOWED, *curve[:2]) or fit.misfit > 0.05:
            curves.append(np.interp(nodes, bins, curve))
        else:  # the fit gives the shape, and passes through the data
            curves.append(fit(nodes) * np.interp(nodes, bins, curve / fit(bins)))
    filled = np.transpose(curves).reshape(-1, *values.shape[1:])
    rest = slice(_FILLED + 1, None)
    return (
        np.concatenate([np.interp(nodes, bins, omega[: len(bins)]), omega[rest]]),
        np.concatenate([filled, values[rest]]),
    )


def _largest_entries(values: Array) -> Array:
    """Return those that may be estimates; a table of magnitudes or a constant is none."""
    curves = values.reshape(len(values), -1).T
    head = curves[:, 1 : _WINDOW + 3]
    curves = curves[head.all(axis=1) & (head != abs(head)).any(axis=1)]
    return curves[np.argsort(-np.median(abs(curves[:, :_WINDOW]), axis=1))[:_MAX_ENTRIES]]


def _count_noisy(curve: Array) -> int:
    """Return how many points precede the first smooth run, as when the input had no power."""
    head = curve[: max(len(curve) // 4, _FEWEST + 3)]
    with np.errstate(all="ignore"):
        bends = np.nan_to_num(abs(np.log(head[2:] * head[:-2] / head[1:-1] ** 2)), nan=np.pi)
    is_smooth = np.median(sliding_window_view(bends, _FEWEST + 1), axis=1) < 2 * _MOSTLY_NOISE
    if is_smooth[0]:
        return 0
    return int((is_smooth & (bends[: len(is_smooth)] < 2 * _MOSTLY_NOISE)).argmax())


def _follows_power(bins: Array, curves: Array, allowed: float) -> bool:
    """Whether the first bins all lie on ``1 / s`` or ``1 / s**2``, which noise hides from a fit."""
    head = curves[:, None, :_FEWEST] * bins[:_FEWEST] ** np.array([[1], [2]])
    strays = abs(head / head[:, :, 2:].mean(axis=2, keepdims=True) - 1).max(axis=2)
    return bool((strays.min(axis=1) < allowed).all())


def _is_sound(fit: _Fit, bin_: int, allowed: float, value: complex, next_value: complex) -> bool:
    predicted = fit(np.array([bin_]))[0]
    # Near a zero, an error counts against the size of the response around it.
    size = max(abs(predicted), abs(next_value) / 2)
    if not abs(value - predicted) <= (allowed + 3 * fit.misfit) * size < np.inf:
        return False
    # From far below its first bin, a fit to noisy data hits the static gain only by chance.
    return bin_ > 0 or fit.misfit * abs(value / next_value - 1) < 0.03


@dataclass(frozen=True)
class _Fit:
    """A real rational function of ``1j * bin``, and its relative distance from the data."""

    numerator: Array
    denominator: Array
    misfit: float

    @classmethod
    def of(cls, bins: Array, curve: Array) -> _Fit:
        """Return the lowest order that comes near the floor which the noise sets."""
        fits = list(_fits(bins, curve))
        floor = min(fit.misfit for fit in fits)
        return next(fit for fit in fits if fit.misfit <= max(1.7 * floor, 1e-10))

    def __call__(self, bins: Array) -> Array:
        points = 1j * bins / _WINDOW
        with np.errstate(all="ignore"):
            return polyval(points, self.numerator) / polyval(points, self.denominator)


def _fits(bins: Array, curve: Array) -> Iterator[_Fit]:
    """Yield fits of rising order, by the iteration of Sanathanan and Koerner."""
    sizes = np.maximum(abs(curve), 0.1 * np.median(abs(curve)))
    for poles in range(1, min(_MAX_ORDER, len(bins) // 2) + 1):
        powers = polyvander(1j * bins / _WINDOW, poles)
        for zeros in (poles - 2, poles)[poles < 2 :]:
            terms = np.hstack([powers[:, : zeros + 1], -curve[:, None] * powers])
            weights = 1 / sizes
            for _ in range(_REWEIGHTINGS):
                matrix = terms * weights[:, None]
                norms = np.linalg.norm(matrix, axis=0)
                stacked = np.vstack([matrix.real, matrix.imag]) / norms
                solution = np.linalg.svd(stacked, full_matrices=False)[2][-1] / norms
                weights = 1 / (sizes * np.maximum(abs(powers @ solution[zeros + 1 :]), 1e-100))
            freedom = len(bins) - (poles + zeros + 1) / 2
            misfit = np.linalg.norm(terms @ solution * weights) / np.sqrt(freedom)
            yield _Fit(solution[: zeros + 1], solution[zeros + 1 :], float(misfit))
