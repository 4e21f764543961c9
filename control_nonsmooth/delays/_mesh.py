"""A first mesh for a step response: an edge at each kink, and short elements after it.

The step arrives again at every sum of delays. What it brings there on a time scale ``1 / omega``
has passed the gain at omega on each turn, so most kinks soon fade and need no edge.
"""

from __future__ import annotations

import math

import numpy as np

from .._typing import Array
from ..systems._response import solve_response
from ._system import DelaySystem

TOLERANCE = 1e-8
"""The error on one element, as a share of the signal's size."""
NODES = 10
SAME_TIME = 1e-12
"""The relative distance within which two times are one."""

_REACH = 1.4  # time constants in an element over which a double mode has the error TOLERANCE
_LEAST_ELEMENTS = 4
_PROBES = 4.0 ** np.arange(24)


def merged(times: Array) -> Array:
    """Return the times in order, without those that differ by rounding alone."""
    times = np.sort(times)
    return times[np.append(times[:-1] < times[1:] * (1 - 4 * SAME_TIME), True)]


def first_mesh(system: DelaySystem, count: int, horizon: float, poles: Array, most: int) -> Array:
    """Return about `most` edges at most, for steps at the first `count` inputs."""
    own = np.linalg.eigvals(system.rational.A)
    longest, shortest = horizon / _LEAST_ELEMENTS, system.times.min(initial=horizon)
    # Within one delay, the loop's response is made of the modes of its rational part.
    slow = _graded(poles[abs(poles) * shortest < 2 * np.pi], horizon, longest, shortest, most)
    typical = min(slow[1], system.longest or horizon)
    kinks, finest = _kinks(system, count, horizon, NODES / typical, abs(own).max(initial=0), most)
    ends = np.append(kinks[1:], horizon)
    after = _graded(own, min((ends - kinks).max(), system.longest or horizon), longest, 0.0, most)
    after = after[1 : 1 + max(4 * most // len(kinks), 8)]
    layers = kinks[:, None] + after
    kept = (after >= finest[:, None]) & (kinks[:, None] + 1.1 * after < ends[:, None])
    edges = merged(np.concatenate([kinks, layers[kept][:most], [horizon]]))
    # The loop's own modes matter only where the kinks have left gaps longer than their scale.
    slow = slow[slow < horizon]
    gaps, steps = np.diff(edges)[edges.searchsorted(slow, "right") - 1], np.diff(slow, prepend=0)
    return merged(np.concatenate([edges, slow[gaps > 1.2 * steps]]))


def _graded(poles: Array, span: float, longest: float, shortest: float, most: int) -> Array:
    """Return times from 0 past `span`, whose steps grow as the modes die out."""
    modes = [(abs(p), max(-p.real, 0) * 0.8 / NODES) for p in poles.tolist() if p.imag >= 0 and p]
    times = [0.0]
    while (now := times[-1]) < span:
        steps = (_REACH / rate * math.exp(min(fade * now, 50)) for rate, fade in modes)
        step = max(min([longest, *steps]), shortest, now / most * 8, 1e-14 * span)
        # Powers of two repeat, and elements of one length share their matrices.
        if shortest:
            step = shortest * 2 ** math.floor(math.log2(step / shortest))
        times.append(now + step)
    return np.array(times)


def _kinks(
    system: DelaySystem, count: int, horizon: float, omega: float, fastest: float, most: int
) -> tuple[Array, Array]:
    """Return the times of the kinks that show above `omega`, and the finest scale of each."""
    probes = omega * _PROBES[: 2 + int(math.log(max(fastest / omega, 1), 4))]
    (p, m), times = system.shape, system.times
    gains = abs(solve_response(system.rational, probes * (0.3 + 1j)))[:, p:]
    sizes = gains[:, :, :count].max(axis=2, initial=0)[None]
    passed = gains[:, :, m:].transpose(2, 0, 1)
    # The units of each delay's signal are those of its largest arrival.
    units = np.zeros(len(times))
    now, found, reaches = np.zeros(1), [np.zeros(1)], [np.full(1, np.inf)]
    total = 1
    while len(now) and len(times) and total < most:
        units = np.maximum(units, sizes.max(axis=(0, 1)))
        shows = sizes > 0.3 * TOLERANCE * units
        arrivals = now[:, None] + times
        which, line = np.nonzero(shows.any(axis=1) & (arrivals < horizon * (1 - 1e-9)))
        now = arrivals[which, line]
        found.append(now)
        reaches.append((shows[which, :, line] * probes).max(axis=1))
        sizes = np.minimum(sizes[which, :, line, None] * passed[line], 1e100)
        if len(now) > 1:
            order, first = _groups(now)
            now, sizes = now[order][first], np.add.reduceat(sizes[order], first)
        total += len(now)
    kinks = np.concatenate(found)
    order, first = _groups(kinks)
    finest = 0.2 / np.maximum.reduceat(np.concatenate(reaches)[order], first)
    return kinks[order][first][:most], finest[:most]


def _groups(times: Array) -> tuple[Array, Array]:
    """Return the order of some times, and where in it each new time begins."""
    order = np.argsort(times)
    times = times[order]
    return order, np.flatnonzero(np.append(True, times[:-1] < times[1:] * (1 - 4 * SAME_TIME)))
