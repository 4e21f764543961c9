"""Random stable controllers of a given size and speed, to start a design from."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._typing import Array, Timebase
from ..systems._realization import Realization


def random_gain(rng: np.random.Generator, gain: Array) -> Array:
    """Return entries within a factor of 2 of `gain`, with random signs."""
    return gain * rng.choice([-1.0, 1.0], gain.shape) * 2 ** rng.uniform(-1, 1, gain.shape)


def random_frequencies(
    rng: np.random.Generator, band: tuple[float, float], count: int, dt: Timebase
) -> Array:
    """Return rising frequencies, log-uniform in the part of `band` that sampling resolves."""
    low, high = band
    if dt:
        high = min(high, 2 / dt)
        low = min(low, high / 2)
    return np.sort(low * (high / low) ** rng.random(count))


def random_system(
    rng: np.random.Generator, order: int, gain: Array, band: tuple[float, float], dt: Timebase
) -> Realization:
    """Return a minimal system in modal form, whose modes together add about `gain`."""
    modes = [np.zeros((0, 0))]
    # The jitter keeps poles apart, and the system minimal, even if the band is one frequency.
    frequencies = list(random_frequencies(rng, band, order, dt) * rng.uniform(0.9, 1.1, order))
    rng.shuffle(frequencies)
    while frequencies:
        omega = frequencies.pop()
        if frequencies and rng.random() < 0.3:
            frequencies.pop()
            angle = rng.uniform(0.2, 1.1)
            cosine, sine = np.cos(angle), np.sin(angle)
            modes.append(omega * np.array([[-cosine, sine], [-sine, -cosine]]))
        else:
            modes.append(np.array([[-omega]]))
    A = scipy.linalg.block_diag(*modes)
    if dt and order:
        A = scipy.linalg.expm(A * dt)
    rate = np.linalg.norm(A - np.eye(order) if dt else A, axis=1)

    # The residue of a mode has rank one, so it follows the rows' and columns' sizes.
    largest = gain.max() or 1.0
    rows, columns = gain.max(axis=1) / np.sqrt(largest), gain.max(axis=0) / np.sqrt(largest)
    share = np.sqrt(rate / np.sqrt(max(order, 1)))
    B = random_gain(rng, np.outer(share, columns))
    C = random_gain(rng, np.outer(rows, share))
    return Realization(A, B, C, random_gain(rng, gain), dt)
