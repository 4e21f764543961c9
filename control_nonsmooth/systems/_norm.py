"""The H-infinity norm, found by three independent routes so that it can be trusted."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import slycot

from .._typing import Array
from ._convert import as_band, as_realization
from ._peaks import Band, Gains, Sweep, frequency_grid, merge_frequencies, restrict, sweep
from ._poles import is_stable
from ._realization import Realization, to_continuous
from ._response import EVERY, Resolvent, boundary_points, solve_response, to_s_plane
from ._singular import WIDE, largest_gains, leading_triplets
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


def verified_peaks(resolvent: Resolvent, band: Band | None = None) -> Sweep:
    """Return the high peaks of a system with no pole on the boundary; none higher exists."""
    system = resolvent.system
    small = system.nstates <= _SMALL

    def solved_gains(omega: Array) -> Array:
        return largest_gains(solve_response(system, boundary_points(omega, system.period)))

    def fast_gains(omega: Array) -> Array:
        if min(system.D.shape) > WIDE and resolvent.is_modal:
            return leading_triplets(resolvent, omega, EVERY, EVERY)[1][:, 0]
        return largest_gains(resolvent.response(omega))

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
    """Return, sorted, the frequencies where a singular value may equal `level`.

    They are the imaginary eigenvalues of a Hamiltonian matrix (Boyd, Balakrishnan and Kabamba).
    Rounding moves those off the axis, so any that are near it count: the caller checks each.
    """
    if system.nstates == 0 or not 0 < level < np.inf:
        return np.zeros(0)
    try:
        image = to_continuous(system)
        A, B, C, D = image.A, image.B, image.C / level, image.D / level
        ratio = np.sqrt((np.linalg.norm(C) or 1.0) / (np.linalg.norm(B) or 1.0))
        B, C = B * ratio, C / ratio
        feedback = np.linalg.solve(np.eye(D.shape[1]) - D.T @ D, np.hstack([D.T @ C, B.T]))
        top = np.hstack([A, np.zeros_like(A)]) + B @ feedback
        bottom = -np.hstack([C.T @ C, A.T]) - C.T @ D @ feedback
        roots = np.linalg.eigvals(np.vstack([top, bottom]))
    except np.linalg.LinAlgError:  # the sweep stands alone
        return np.zeros(0)
    nearness = 1.0 if system.nstates <= _SMALL else 1e-3
    omega = np.sort(roots.imag[abs(roots.real) < nearness * roots.imag])
    return 2 * np.arctan(omega * system.period / 2) / system.period if system.period else omega
