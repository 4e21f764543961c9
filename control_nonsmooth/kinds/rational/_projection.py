"""Whether a channel sees some of its modes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from ..._typing import Array
from ...systems._hidden_modes import evenly_scaled, respond_alike
from ...systems._realization import Realization


def sees(channel: Realization, poles: Array) -> bool:
    """Whether moving these poles changes the response."""
    channel = evenly_scaled(channel)
    every = np.linalg.eigvals(channel.A)
    rate = 0.5 if channel.period else abs(every).max() or 1.0
    moved = replace(channel, A=channel.A - rate * projector(channel.A, poles))
    return not all(respond_alike(channel, moved, pole, every) for pole in poles)


def projector(A: Array, poles: Array) -> Array:
    """Return the spectral projector on as many eigenvalues of A as `poles`, the nearest ones."""
    distances = np.sort(abs(np.linalg.eigvals(A)[:, None] - poles).min(axis=1))
    if len(poles) == len(A):
        return np.eye(len(A))
    radius = distances[len(poles) - 1 : len(poles) + 1].mean()
    T, U, n = scipy.linalg.schur(A, sort=lambda re, im: abs(re + 1j * im - poles).min() < radius)
    coupling = scipy.linalg.solve_sylvester(T[:n, :n], -T[n:, n:], T[:n, n:])
    return U[:, :n] @ (U[:, :n].T + coupling @ U[:, n:].T)
