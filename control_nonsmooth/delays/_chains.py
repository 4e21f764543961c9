"""Strong stability of neutral loops, in which a direct path leads around a delay.

Such a loop has chains of poles that run up vertical lines. Where they stand depends on the
phases that the delays have against each other at high frequency, and an arbitrarily small change
of the delays can give any phases. So the line that counts is the real number c that solves ::

    max over phases of  spectral radius of  D diag(exp(-c time + j phase))  =  1

with D the direct term around the delays. The loop is strongly stable, in the sense of Michiels
and Vyhlidal, if c and all its poles are negative.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from .._arrays import solved
from .._typing import Array
from ._system import DelaySystem, reachable

_DEEPEST = -30.0  # times a delay: a direct term that small is rounding error
_BESIDE = 0.02  # how far the radius has fallen at the edge
_PHASES, _TRIALS = 12, 400
_MAX_STEPS = 40


@dataclass(frozen=True)
class Chain:
    """The worst line. It moves by ``Re(left @ dD @ right)`` with the direct term D."""

    abscissa: float
    edge: float
    """A line a little further right. Only beyond it can the poles be counted."""
    left: Array
    right: Array


def worst_chain(system: DelaySystem) -> Chain | None:
    """Return the rightmost line that a chain of poles can approach; None unless it is neutral."""
    D = system.around.D
    if not D.any() or not (cyclic := reachable(D).diagonal()).any():
        return None
    D, times, line = D[np.ix_(cyclic, cyclic)], system.times[cyclic], 0.0
    # The logarithm of the radius is convex in the line, so Newton's method is safe.
    for _ in range(_MAX_STEPS):
        decays = np.exp(-line * times)
        radius, phases, left, right = worst_phases(D * decays)
        slope = max((left * right).real @ times, times.min())
        step = np.log(max(radius, 1e-300)) / slope
        if abs(step) * times.max() < 1e-13:
            break
        line += step
        if line * times.min() < _DEEPEST:
            return None
        line = max(line, -600 / times.max())
    sides = np.zeros((2, len(cyclic)), complex)
    sides[:, cyclic] = left / slope, decays * phases * right
    return Chain(float(line), float(line + _BESIDE / slope), sides[0], sides[1])


def worst_phases(D: Array) -> tuple[float, Array, Array, Array]:
    """Return the largest spectral radius of ``D * phases``, the phases, and two eigenvectors.

    The phases make the eigenvalue positive, and the vectors' product is one.
    """
    if len(D) == 1:
        return abs(D.item()), np.sign(D[0]), np.ones(1), np.ones(1)
    trials = _trial_phases(len(D))
    phases = trials[abs(np.linalg.eigvals(D * trials[:, None, :])).max(axis=1).argmax()]
    best, share = _dominant(D, phases), 1.0
    for _ in range(_MAX_STEPS):
        # At the top, the share of the eigenvalue that passes through each delay is real.
        shares = best[2] * best[3]
        if not abs(shares.imag).max() > 1e-8 or share < 1e-3:
            break
        trial = _dominant(D, best[1] * np.exp(-1j * share * np.angle(shares + 1e-12)))
        best, share = (trial, share) if trial[0] > best[0] else (best, share / 2)
    return best


def _dominant(D: Array, phases: Array) -> tuple[float, Array, Array, Array]:
    values, vectors = np.linalg.eig(D * phases)
    top = abs(values).argmax()
    left = np.nan_to_num(solved(vectors.T[None], np.eye(len(D))[None, :, top, None])[0, :, 0])
    turned = phases * np.exp(-1j * np.angle(values[top]))
    return float(abs(values[top])), turned, left, vectors[:, top]


@cache
def _trial_phases(count: int) -> Array:
    """Return rows of phases, on a lattice while that is affordable. The first one is arbitrary."""
    for steps in _PHASES, 6, 4, 2:
        if steps ** (count - 1) <= _TRIALS:
            turns = np.indices((1, *[steps] * (count - 1))).reshape(count, -1).T / steps
            break
    else:
        turns = np.random.default_rng(0).random((_TRIALS, count))
    return np.exp(2j * np.pi * turns)
