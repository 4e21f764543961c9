"""Real, stable systems of constant gain that take a given complex value at one frequency."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._typing import Array, Timebase
from ...systems._realization import Realization, in_series, to_timebase

_REAL = 1e-4  # a smaller phase would need a pole at nearly zero or infinity


def rank_one(column: Array, row: Array, omega: float, dt: Timebase) -> Realization:
    """Return a system that is ``outer(column, row)`` at `omega`, and of that gain everywhere."""
    if len(row) == 1:
        column, row = column * row[0], np.ones(1)
    else:  # a real entry needs no state
        phase = np.exp(1j * np.angle(column[abs(column).argmax()]))
        column, row = column / phase, row * phase
    after, before = (diagonal(part, omega, dt) for part in (column, row))
    link = Realization.static(np.ones((len(column), len(row))))
    return replace(in_series(in_series(after, link), before), dt=dt)


def diagonal(values: Array, omega: float, dt: Timebase) -> Realization:
    """Return ``diag(gain * (pole - s) / (pole + s))``, which is ``diag(values)`` at `omega`."""
    if dt:
        omega = np.tan(omega * dt / 2) * 2 / dt if omega * dt < np.pi * (1 - 1e-9) else np.inf
    lags = (abs(values.imag) > _REAL * abs(values)) & (0 < omega < np.inf)
    gains = abs(values) * np.where(np.where(lags, values.imag > 0, values.real < 0), -1, 1)
    poles = omega / np.tan(-np.angle(values[lags] / gains[lags]) / 2)
    states = np.sqrt(2 * poles)[:, None] * np.eye(len(values))[lags]
    direct = np.diag(np.where(lags, -gains, gains))
    system = Realization(np.diag(-poles), states, gains[:, None] * states.T, direct, 0)
    return replace(to_timebase(system, dt), dt=dt)
