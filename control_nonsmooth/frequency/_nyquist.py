"""The generalized Nyquist test: count the unstable poles of a loop from its frequency response.

All that is rational, the controller included, is one system N in feedback with the frequency
leaves D. The closed-loop poles are the zeros of ::

    h(s) = s**q  det(s I - A)  det(I - N(s) D(s))

where A belongs to N and q is the number of integrators in D. The first two factors cancel every
pole on the axis and every pole of the controller, wherever it has wandered, so the contour needs
no indentation. Only the P unstable poles of D remain, and the argument principle gives ::

    unstable closed-loop poles = P + (degree of the first two factors) / 2 - (turn of h) / pi

with the whole degree in discrete time. Each count stands alone, so a step that jumps over the
stability boundary is seen. The turn across an interval is known in one of two ways:

- *Small gain.* Whatever the phase of D, no eigenvalue of N D reaches 1.
- *Resolved.* The return difference changes little, and no response within the table's error of
  the interpolated one makes it singular.

If neither holds for some interval, the test declines to decide.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arrays import inverse, perron_bound, product
from .._typing import Array
from ..systems._peaks import merge_frequencies
from ..systems._response import boundary_points, to_s_plane
from ._survey import lattice

SMALL_GAIN = 0.95  # not 1, since N may peak a little between two nodes
_CHANGE = 0.7
_UNDAMPED = 1e-6
_MAX_ROUNDS, _MAX_ADDED = 12, 600
_DEEPER, _MAX_DEEPENINGS = 1e-2, 4
_NEARLY_FLAT = 0.02
_THIRDS = np.array([1 / 3, 2 / 3])


@dataclass(frozen=True)
class OpenLoop:
    """What the test needs: N and D at any frequencies, the slack of D there, and pole counts."""

    rational: Callable[[Array], Array]
    leaves: Callable[[Array], Array]
    slack: Callable[[Array], tuple[Array, Array]]
    poles: Array
    period: float
    unstable_poles: int
    integrators: int


@dataclass(frozen=True)
class Contour:
    """The Nyquist curve at the nodes `omega`. Arrays one shorter describe the intervals.

    Attributes
    ----------
    distance : array
        ``|det(I - N D)|``, the inverse of the determinant of the sensitivity.
    turns : array
        The turn of h.
    gain, risk : arrays
        Bounds on the loop gain, and on the gain around the table's error.
    coarse : array
        Whether more nodes would help, even without new values of D.
    doubtful : array
        Whether the turn is unknown.
    offset : float
        The turn of h below the first node; NaN if h is not flat there.
    count : float
        The number of unstable poles, if nothing is in doubt.
    """

    omega: Array
    distance: Array
    turns: Array
    gain: Array
    risk: Array
    coarse: Array
    doubtful: Array
    offset: float
    count: float

    @property
    def unstable(self) -> int | None:
        """The number of unstable closed-loop poles, or None if the test declines to decide."""
        if self.doubtful.any() or not abs(self.count - np.round(self.count)) < 0.3:
            return None
        return round(self.count)


def trace(loop: OpenLoop, grid: Array, flat: float) -> Contour:
    """Follow the Nyquist curve on a grid of positive frequencies, adding nodes as it needs.

    It goes down in frequency until h has less than the angle `flat` left to turn.
    """
    omega = _with_poles(grid, to_s_plane(loop.poles, loop.period), loop.period)
    most, deepenings, floor = len(omega) + _MAX_ADDED, 0, 0.0
    contour = _contour(loop, omega)
    for _ in range(_MAX_ROUNDS):
        left, right = omega[:-1][contour.coarse, None], omega[1:][contour.coarse, None]
        added = (left + (right - left) * _THIRDS).ravel()
        # A pole that is still out of sight after a few steps down may be rounding error at 0.
        if abs(contour.offset) > flat or (
            np.isnan(contour.offset) and deepenings < _MAX_DEEPENINGS
        ):
            added = np.concatenate([added, lattice(_DEEPER * omega[0], 0.9 * omega[0])])
            deepenings += 1
        if not len(added) or len(omega) + len(added) > most:
            break
        omega = merge_frequencies(omega, added)
        floor = floor or contour.omega[0] * (abs(contour.offset) < _NEARLY_FLAT)
        contour = _contour(loop, omega)
        if floor and (np.isnan(contour.offset) or contour.doubtful[omega[1:] <= floor].any()):
            # Once h is flat it stays so. Further down, the determinant has cancelled its digits.
            omega, flat = omega[omega >= floor], np.inf
            contour = _contour(loop, omega)
    return contour


def _with_poles(grid: Array, s_poles: Array, period: float) -> Array:
    """Add the nodes that resolve N: past its fastest pole, and across each resonance."""
    top = np.pi / period if period else np.inf
    parts = [grid]
    if not period and (fastest := 100 * abs(s_poles).max(initial=0)) > 1.3 * grid[-2]:
        parts.append(lattice(1.01 * grid[-2], min(fastest, 1e30)))
    for pole in s_poles[s_poles.imag > np.maximum(3 * abs(s_poles.real), grid[0])]:
        width = max(abs(pole.real), _UNDAMPED * pole.imag)
        offsets = width * 0.25 * 1.6 ** np.arange(np.log(1.2 * pole.imag / width) / np.log(1.6))
        if abs(pole.real) < _UNDAMPED * pole.imag:  # N is all but infinite there
            parts = [part[abs(part - pole.imag) > 0.2 * width] for part in parts]
        parts += [pole.imag - offsets, pole.imag + offsets]
    omega = np.concatenate(parts)
    return merge_frequencies(omega[(omega >= grid[0]) & (omega < top)], grid[-1:])


def _contour(loop: OpenLoop, omega: Array) -> Contour:
    N, D = loop.rational(omega), loop.leaves(omega)
    error, bound = loop.slack((omega[1:] + omega[:-1]) / 2)
    L = product(N, D)
    difference = np.eye(L.shape[1]) - L
    sensitivity = inverse(difference)
    determinant = difference[:, 0, 0] if L.shape[1] == 1 else np.linalg.det(difference)

    def at_either_end(matrices: Array, factor: Array) -> Array:
        return perron_bound(product(np.maximum(abs(matrices[1:]), abs(matrices[:-1])), factor))

    gain, risk = at_either_end(N, bound), at_either_end(product(sensitivity, N), error)
    change = np.diff(L, axis=0)
    small = gain < SMALL_GAIN
    variation = np.minimum(
        *(_radius(product(end, change), ~small) for end in (sensitivity[1:], sensitivity[:-1]))
    )
    known, size = _rational_factors(loop, omega)
    own = _wrapped(np.diff(np.angle(determinant)))
    turns = own + np.diff(known)
    resolved = (variation < _CHANGE) & (abs(own) < 1)

    # Across a pole of N on the axis, only the product of the factors is smooth.
    s_poles = to_s_plane(loop.poles, loop.period)
    undamped = s_poles[abs(s_poles.real) < _UNDAMPED * s_poles.imag]
    undamped = undamped[(undamped.imag > omega[0]) & (undamped.imag < omega[-1])]
    across = np.searchsorted(omega, undamped.imag) - 1
    turns[across] = _wrapped(turns[across])
    resolved[across] = abs(turns[across]) < 1
    small[across[abs(undamped.real) < 1e-10 * undamped.imag]] = False

    # Along a run of small gain each eigenvalue of I - L stays in the right half plane.
    edges = np.diff(small.astype(int), prepend=0, append=0)
    where = np.flatnonzero(edges)
    angles = np.angle(np.linalg.eigvals(np.nan_to_num(difference[where]))).sum(axis=1)
    total = np.where(small, np.diff(known), turns).sum() - edges[where] @ angles
    if small[-1]:  # the rest of the contour takes back what is left
        total -= angles[-1]

    offset = float(_wrapped(2 * (np.angle(determinant[0]) + known[0])) / 2)
    slope = np.diff(np.log(abs(determinant[:2])) + size)[0] / np.log(omega[1] / omega[0])
    offset = offset if abs(offset) < 0.6 and abs(slope) < 0.3 else np.nan
    degree = len(loop.poles) + loop.integrators
    count = loop.unstable_poles + degree / (1 if loop.period else 2) - (total + offset) / np.pi
    trusted = risk < 1
    coarse = ~small & ~resolved & (np.diff(omega) > 1e-9 * omega[1:])
    coarse[across] = False
    # Where the table knows no phase, finer steps on its straight lines would learn nothing.
    coarse &= trusted | ~(error > bound).any(axis=(1, 2))
    doubtful = ~small & ~(resolved & trusted)
    return Contour(omega, abs(determinant), turns, gain, risk, coarse, doubtful, offset, count)


def _radius(matrices: Array, wanted: Array) -> Array:
    """Return spectral radii where they are `wanted`, or bounds on them where those are small."""
    radius = np.zeros(len(matrices))
    radius[wanted] = perron_bound(abs(matrices[wanted]))
    if matrices.shape[1] > 1 and (loose := (radius >= _CHANGE) & (radius < np.inf)).any():
        radius[loose] = abs(np.linalg.eigvals(matrices[loose])).max(axis=1)
    return radius


def _rational_factors(loop: OpenLoop, omega: Array) -> tuple[Array, Array]:
    """Return a continuous phase of the first two factors of h, and their log size at two nodes."""
    points = boundary_points(omega, loop.period)[:, None]
    poles = loop.poles
    if loop.period:
        inside = abs(poles) < 1
        phase = np.angle(1 - poles[inside] / points).sum(axis=1)
        phase += np.angle(1 - points / poles[~inside]).sum(axis=1)
        phase += (inside.sum() + loop.integrators / 2) * omega * loop.period
    else:
        phase = np.arctan2(points.imag - poles.imag, abs(poles.real)) @ np.where(
            poles.real > 0, -1, 1
        )
    size = np.log(abs(points[:2] - poles)).sum(axis=1) + loop.integrators * np.log(omega[:2])
    return phase + loop.integrators * np.pi / 2, size


def _wrapped(angles: Array) -> Array:
    return (angles + np.pi) % (2 * np.pi) - np.pi
