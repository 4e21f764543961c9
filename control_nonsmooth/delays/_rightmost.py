"""The rightmost poles of a system with delays, with a count that shows none to be missing."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._typing import Array
from ..systems._response import solve_response
from ._chains import worst_chain
from ._count import count_unstable
from ._response import Responses
from ._system import DelaySystem
from ._windows import DEPTH, FLOOR, Spectrum, Window

EXACT = 1e-12
"""The error of a window's delays, where poles are reported."""
_MAX_WINDOWS, _MAX_ROUNDS = 60, 60
_EVEN_WINDOWS = 300
_NEXT_POLES = 12


@dataclass(frozen=True)
class Rightmost:
    """Poles from right to left; whether that order is `proved`; and a neutral loop's worst line."""

    poles: Array
    proved: bool
    chain: float = -np.inf


def rightmost_poles(system: DelaySystem, count: int) -> Rightmost:
    """Return the `count` rightmost poles, or all if there are fewer.

    A neutral chain has no rightmost members if it nears its line from the left. Once the poles
    right of that line run out, the rightmost of those of low frequency follow.
    """
    inner, outer = system.split()
    chain = worst_chain(inner)
    line, edge = (chain.abscissa, chain.edge) if chain else (-np.inf, -np.inf)
    if _has_no_chain(inner):
        every = np.concatenate([outer, np.linalg.eigvals(inner.rational.A)])
        return Rightmost(_ordered(every)[:count], True, line)
    spectrum = Spectrum(inner, Responses(inner), EXACT)
    proved = complete(spectrum, count, edge)
    for step in range(1, _MAX_WINDOWS + count):
        if chain is None or len(spectrum.poles) >= count:
            break
        spectrum.open(complex(chain.abscissa, step * spectrum.windows[0].radius))
    poles = _ordered(spectrum.polished())
    ranks = np.where(poles.real > line + 1e-9 * abs(poles), -1.0, abs(poles.imag))
    kept = ranks <= np.sort(ranks)[:count].max(initial=spectrum.windows[0].radius) * (1 + 1e-9)
    poles = _ordered(np.concatenate([poles[kept], outer]))[:count]
    return Rightmost(poles, proved, line)


def near_poles(system: DelaySystem) -> Array:
    """Return the poles of the first few turns of the delays' phase, and all outside their loops."""
    inner, outer = system.split()
    window = Window(inner, 0.0, 1e-6)
    return np.concatenate([outer, window.values[window.holds(window.values)]])


def complete(spectrum: Spectrum, count: int, edge: float) -> bool:
    """Open windows until the `count` rightmost poles right of `edge` are known; say if they are."""
    system = spectrum.system
    inner, outer = system.split()
    if _has_no_chain(inner):
        return True
    radius, longest = spectrum.windows[0].radius, system.longest
    fastest = max(abs(np.linalg.eigvals(inner.rational.A)).max(initial=0), 1 / system.times.min())
    even = 0.6 * radius * np.arange(_EVEN_WINDOWS + count)
    omega = np.append(even, np.geomspace(even[-1], 10 * (even[-1] + fastest), 100))
    most, floor, line = len(spectrum.windows) + _MAX_WINDOWS + count, 0.0, np.inf
    counts: dict[float, int | None] = {}
    in_gap = _in_first_gap
    for round_ in range(_MAX_ROUNDS + count):
        reals, before = np.sort(spectrum.poles.real)[::-1], line
        if len(reals) < count:
            floor = reals.min(initial=floor) - DEPTH / 2 / longest
        line = max(floor if len(reals) < count else in_gap(reals, count, longest), edge)
        # A count is costly left of poles yet to be found, so it waits for the line to rest.
        if is_settled := line == before:
            if line not in counts:
                counts[line] = count_unstable(inner, line).poles
            if counts[line] == (reals > line).sum() - (outer.real > line).sum():
                return True
        if len(spectrum.windows) >= most or line * longest < FLOOR:
            break
        if spectrum.explore(line, 1 + round_ // 2, omega) or not is_settled:
            continue
        if counts[line] is None and in_gap is _in_first_gap:
            in_gap = _in_widest_gap
            continue
        # With several delays, poles may lie anywhere between the line and the outermost chain.
        if counts[line] is None or not _open_inside(spectrum, line, omega):
            break
    return False


def _open_inside(spectrum: Spectrum, line: float, omega: Array) -> bool:
    """Open a window at the leftmost place that may hold a pole, and is not yet covered."""
    for column in range(_MAX_WINDOWS):
        points = line + column * DEPTH / 2 / spectrum.system.longest + 1j * omega
        points = points[(spectrum.loop_gains(points) > 0.3) & ~spectrum.covers(points, 0.7)]
        if len(points):
            spectrum.open(points[0])
            return True
    return False


def _in_first_gap(reals: Array, count: int, longest: float) -> float:
    """Return a line just left of the first `count` real parts, which is clear of all of them."""
    rest = np.append(reals[count - 1 :], -np.inf)
    gaps = -np.diff(rest)[:_NEXT_POLES]
    # Rounding splits a multiple pole, and on the crest of a chain all gaps are tiny.
    is_wide = gaps > 1e-5 * (abs(rest[0]) + 1e-3 / longest)
    first = int(is_wide.argmax() if is_wide.any() else gaps.argmax())
    return float(rest[first] - min(0.45 * gaps[first], 0.05 / longest))


def _in_widest_gap(reals: Array, count: int, longest: float) -> float:
    """Return a line further left, for a count that has failed.

    Near k poles that have gathered, as they do at an optimum, the intervals of a count shrink with
    the k-th power of their distance.
    """
    rest = np.append(reals[count - 1 :], -np.inf)
    gaps = np.minimum(-np.diff(rest)[:_NEXT_POLES], 2 / longest)
    return float(rest[gaps.argmax()] - 0.45 * gaps.max())


def _has_no_chain(system: DelaySystem) -> bool:
    """Whether the paths through the delays cancel, as they do in a perfect Smith predictor."""
    if not len(system.times):
        return True
    rates = np.append(abs(np.linalg.eigvals(system.rational.A)), 1 / system.times)
    points = 0.3 / system.longest + 1.1j * np.unique(rates)
    gains = solve_response(system.around, points) * np.exp(-points[:, None, None] * system.times)
    # The determinant is one if the traces of all powers vanish.
    power, sizes = gains, abs(gains)
    for _ in system.times:
        if not (abs(np.einsum("kii->k", power)) <= 1e-12 * np.einsum("kii->k", sizes)).all():
            return False
        power, sizes = power @ gains, sizes @ abs(gains)
    return True


def _ordered(poles: Array) -> Array:
    """Sort from right to left, and equal real parts by frequency, with the upper pole first."""
    poles = poles[np.argsort(-poles.real)].astype(complex)
    levels = np.cumsum(-np.diff(poles.real, prepend=np.inf) > 1e-11 * abs(poles))
    return poles[np.lexsort([-poles.imag, abs(poles.imag).astype(np.float32), levels])]
