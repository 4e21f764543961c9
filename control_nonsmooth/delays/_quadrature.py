"""A rule for integrals over all frequencies of a curve that ripples for ever.

The integral of a curve is that of its local average, with any kernel. Far from the origin, and
from every sharp resonance, a Gaussian average over some ripples is as smooth as the rational
part, so a few nodes per decade integrate it up to infinity. What that leaves out is the curve
itself under a smooth window, which ends after some turns and takes Gauss's rule.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.special
from numpy.polynomial import legendre

from .._typing import Array

_SPREAD = 5.0  # the kernel's width times the shortest beat; and its reach, in widths
_NEAR = 7.0  # widths of the kernel around a resonance that the window keeps
_CLEARANCE = 0.55  # a panel's half width over its distance from a pole
_ALIASED = 1e-5  # of the far part, which is a few percent of the whole
_KNOWN = 8.0  # over the longest delay: up to this frequency all poles near the axis are given
_MAX_BEAT, _MAX_HARMONICS, _MAX_KERNEL = 20, 30, 1200
_NEAR_RULE, _FAR_RULE = legendre.leggauss(10), legendre.leggauss(6)


def frequency_rule(
    times: Array,
    poles: Array,
    rational_poles: Array,
    loop_gains: Callable[[Array], Array],
    fineness: int = 1,
) -> tuple[Array, Array]:
    """Return nodes from 0 on, and weights, for an even curve that falls as ``1 / omega**2``.

    `poles` are the known ones of the response, and `rational_poles` those with the delays cut.
    """
    longest, path = times.max(), min(times.sum(), 2 * times.max())
    beats = np.append(times, abs(times[:, None] - times))
    beat = max(beats[beats > 1e-6 * longest].min(), longest / (_MAX_BEAT * fineness))
    width = _SPREAD / beat * np.sqrt(fineness)
    every = np.concatenate([poles, rational_poles])
    starts, ends = _windows(np.append(0.0, every.imag[abs(every.real) < width]), _NEAR * width)
    reach = _SPREAD * width

    known = np.append(poles, rational_poles[abs(rational_poles.imag) * longest > _KNOWN])

    def clearance(omega: Array) -> Array:
        # The chains of poles that are not known come the closer, the higher the loop gain is.
        chains = -np.log(np.clip(loop_gains(1j * omega), 1e-9, 1 - 0.1 / fineness**2)) / longest
        return np.minimum(
            _distance(known, omega), np.where(omega * longest > _KNOWN, chains, np.inf)
        )

    spans = zip(np.maximum(starts - reach, 0), ends + reach, strict=True)
    edges = [np.linspace(a, b, 2 + int((b - a) * path * fineness / 4)) for a, b in spans]
    low, high = np.concatenate([e[:-1] for e in edges]), np.concatenate([e[1:] for e in edges])
    nodes, weights = _gauss(*_panels(low, high, clearance, fineness), _NEAR_RULE)
    window = scipy.special.ndtr((ends - nodes[:, None]) / width)
    window -= scipy.special.ndtr((starts - nodes[:, None]) / width)
    weights *= window.sum(axis=1)

    top = 4 * max(ends[-1], abs(every).max(initial=0))
    gaps = _panels(
        ends, np.append(starts[1:], top), partial(_distance, np.append(every, 0)), fineness
    )
    centres, shares = _gauss(*gaps, _FAR_RULE)
    inverses, tail = _gauss(np.zeros(1), np.full(1, 1 / top), _FAR_RULE)
    centres, shares = np.append(centres, 1 / inverses), np.append(shares, tail / inverses**2)
    gains = np.clip(loop_gains(1j * centres), 1e-9, 0.999)
    harmonics = np.minimum(np.log(_ALIASED) / np.log(gains), _MAX_HARMONICS) * fineness
    steps = 2 * np.pi / (harmonics * longest + path + _SPREAD / width)
    counts = np.minimum(2 * np.ceil(reach / steps), _MAX_KERNEL * fineness).astype(int) + 1
    offsets = _SPREAD * (2 * _counting(counts) / np.repeat(counts - 1, counts) - 1)
    kernels = np.exp(-(offsets**2) / 2)
    kernels *= np.repeat(shares / np.add.reduceat(kernels, np.cumsum(counts) - counts), counts)
    return np.append(nodes, np.repeat(centres, counts) + width * offsets), np.append(
        weights, kernels
    )


def _windows(centres: Array, reach: float) -> tuple[Array, Array]:
    """Return the starts and ends of the intervals that lie within reach of some centres.

    Those whose flanks would overlap are joined.
    """
    centres = np.unique(abs(centres))
    is_apart = np.diff(centres) > (2 + 2 * _SPREAD / _NEAR) * reach
    return centres[np.append(True, is_apart)] - reach, centres[np.append(is_apart, True)] + reach


def _counting(counts: Array) -> Array:
    """Return 0, 1, ... up to each count in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def _distance(poles: Array, omega: Array) -> Array:
    return abs(1j * omega[:, None] - poles).min(axis=1, initial=np.inf)


def _panels(
    low: Array, high: Array, clearance: Callable[[Array], Array], fineness: int
) -> tuple[Array, Array]:
    """Halve panels until each is clear of the poles."""
    done = []
    for _ in range(70):
        middle = (low + high) / 2
        coarse = (high - low) * np.sqrt(fineness) > 2 * _CLEARANCE * clearance(middle)
        coarse &= high - low > 1e-13 * high
        done.append((low[~coarse], high[~coarse]))
        low = np.concatenate([low[coarse], middle[coarse]])
        high = np.concatenate([middle[coarse], high[coarse]])
        if not len(low):
            break
    lows, highs = zip(*done, (low, high), strict=True)
    return np.concatenate(lows), np.concatenate(highs)


def _gauss(low: Array, high: Array, rule: tuple[Array, Array]) -> tuple[Array, Array]:
    half = (high - low)[:, None] / 2
    return (low[:, None] + half * (1 + rule[0])).ravel(), (half * rule[1]).ravel()
