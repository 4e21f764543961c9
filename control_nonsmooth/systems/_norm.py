"""The H-infinity norm, found by three independent routes so that it can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import slycot

from .._typing import Array
from ._convert import as_band, as_realization
from ._peaks import Band, Gains, Sweep, frequency_grid, merge_frequencies, restrict, sweep
from ._poles import growth, is_stable, rounding_margin
from ._realization import Realization, to_continuous
from ._response import EVERY, Resolvent, boundary_points, solve_response, to_s_plane
from ._singular import channel_gains, largest_gains
from ._threads import caught_warnings

_SMALL = 64  # states; above it ab13dd's QZ iterations and an LU solve per frequency are too slow
_LEVEL_MARGIN = 1e-7
_SLICOT_TOLERANCE = 1e-8  # tighter ones make ab13dd miss peaks more often
_MAX_LEVELS = 10


def hinfnorm(sys: Any, band: tuple[float, float] | None = None) -> tuple[float, float]:
    """Return the norm of a model and the frequency of its peak; (inf, nan) if it is unstable."""
    system = as_realization(sys, "sys")
    band = as_band(band, "band", system.period)
    resolvent = Resolvent(system)
    if not is_stable(resolvent):
        return np.inf, np.nan
    peaks = verified_peaks(resolvent, band)
    return peaks.highest, float(peaks.peaks[peaks.peak_gains.argmax()])


def linfnorm(sys: Any, band: tuple[float, float] | None = None) -> tuple[float, float]:
    """Return the peak gain of a model, stable or not, and its frequency."""
    system = as_realization(sys, "sys")
    low, high = as_band(band, "band", system.period) or (0, np.inf)
    resolvent = Resolvent(system)
    on_boundary = abs(growth(resolvent.poles, system.period)) <= rounding_margin(resolvent.system)
    for omega in abs(to_s_plane(resolvent.poles[on_boundary], system.period)):
        if low <= omega <= high:
            return np.inf, float(omega)
    peaks = verified_peaks(resolvent, None if band is None else (low, high))
    return peaks.highest, float(peaks.peaks[peaks.peak_gains.argmax()])


def verified_peaks(resolvent: Resolvent, band: Band | None = None) -> Sweep:
    """Return the high peaks of a system with no pole on the boundary; none higher exists."""
    system = resolvent.system
    small = system.nstates <= _SMALL

    def solved_gains(omega: Array) -> Array:
        return largest_gains(solve_response(system, boundary_points(omega, system.period)))

    fast_gains = partial(channel_gains, resolvent, outputs=EVERY, inputs=EVERY)
    gains = solved_gains if small else fast_gains
    grid = frequency_grid(to_s_plane(resolvent.poles, system.period), system.period)
    if small:
        grid = merge_frequencies(grid, _slicot_peak(system))
    found = sweep(gains, restrict(grid, band), 1e-12)
    found = confirm_peak(gains, found, lambda level, _: level_crossings(system, level))
    if not small:
        top = np.argsort(-found.peak_gains)[:3]
        found.peak_gains[top] = solved_gains(found.peaks[top])
    return found


def confirm_peak(
    gains: Gains, found: Sweep, crossings_of: Callable[[float, float], Array]
) -> Sweep:
    """Sweep again until the curve is nowhere above its highest peak.

    ``crossings_of(level, peak)`` returns the frequencies where the curve may equal a level just
    above that of the highest `peak`. Any higher peak lies between two of them.
    """
    for _ in range(_MAX_LEVELS):
        level, peak = found.highest * (1 + _LEVEL_MARGIN), found.peaks[found.peak_gains.argmax()]
        crossings = crossings_of(level, peak)
        crossings = crossings[(crossings > found.grid[0]) & (crossings < found.grid[-1])]
        between = (crossings[1:] + crossings[:-1]) / 2
        suspects = np.concatenate([crossings, between, np.sqrt(crossings[1:] * crossings[:-1])])
        if not len(suspects) or gains(suspects).max() <= found.highest * (1 + _LEVEL_MARGIN / 2):
            break
        found = sweep(gains, merge_frequencies(found.grid, suspects), 1e-12)
    return found


def _slicot_peak(system: Realization) -> Array:
    """Return the peak frequency according to ab13dd, or nothing where it fails."""
    n, period = system.nstates, system.period
    if n == 0 or system.D.size == 0 or not system.is_finite():  # it hangs on NaN
        return np.zeros(0)
    try:
        with caught_warnings("ignore"):
            _, omega = slycot.ab13dd(
                *("D" if period else "C", "I", "S", "D", n, system.ninputs, system.noutputs),
                *(system.A, np.eye(n), system.B, system.C, system.D, _SLICOT_TOLERANCE),
            )
    except ArithmeticError:
        return np.zeros(0)
    if not 0 < omega < (np.pi if period else np.inf):
        return np.zeros(0)
    return np.array([omega / (period or 1)])


def level_crossings(system: Realization, level: float) -> Array:
    """Return, sorted, the frequencies where a singular value may equal `level`."""
    if system.nstates == 0 or not 0 < level < np.inf:
        return np.zeros(0)
    scaled = replace(system, C=system.C / level, D=system.D / level)
    nearness = 1.0 if system.nstates <= _SMALL else 1e-3
    return form_crossings(scaled, np.eye(system.noutputs), 1.0, nearness)


def form_crossings(system: Realization, form: Array, level: float, nearness: float) -> Array:
    """Return, sorted, the frequencies where ``G* form G`` may have the eigenvalue `level`.

    They are the imaginary eigenvalues of a Hamiltonian matrix (Boyd, Balakrishnan and Kabamba).
    Rounding moves those off the axis, so any within the slope `nearness` of it count: the caller
    checks each.
    """
    try:
        image = to_continuous(system)
        ratio = np.sqrt((np.linalg.norm(image.C) or 1.0) / (np.linalg.norm(image.B) or 1.0))
        n, A, B, CD = image.nstates, image.A, image.B * ratio, np.hstack([image.C / ratio, image.D])
        M = CD.T @ form @ CD
        M[n:, n:] -= level * np.eye(image.ninputs)
        gain = np.linalg.solve(M[n:, n:], np.hstack([M[n:, :n], B.T]))
        top = np.hstack([A, np.zeros_like(A)]) - B @ gain
        bottom = M[:n, n:] @ gain - np.hstack([M[:n, :n], A.T])
        roots = np.linalg.eigvals(np.vstack([top, bottom]))
    except np.linalg.LinAlgError:  # the samples stand alone
        return np.zeros(0)
    omega = np.sort(roots.imag[abs(roots.real) < nearness * roots.imag])
    return 2 * np.arctan(omega * system.period / 2) / system.period if system.period else omega
