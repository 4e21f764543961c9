"""The state of a linear system at any set of times, from one table of transition matrices."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._typing import Array
from ._realization import Realization

_MIN_LEVELS, _MAX_LEVELS = 36, 62
_NEAR_ZERO = 1e-12
_TAYLOR_REACH = 1e-4  # of the norm of A times a tick: three terms are then exact to rounding


def before_hold(system: Realization) -> Realization:
    """Return the continuous system that a zero-order hold samples to this one."""
    n, poles = system.nstates, np.linalg.eigvals(system.A)
    if ((poles.real <= _NEAR_ZERO) & (abs(poles.imag) <= _NEAR_ZERO)).any():
        raise ValueError(
            "a zero-order hold gives no pole at z = 0 or on the negative real axis, and this "
            'system has one. Use the method "tustin", or take its delays out first.'
        )
    whole = np.eye(n + system.ninputs)
    whole[:n] = np.hstack([system.A, system.B])
    whole, (scale, _) = scipy.linalg.matrix_balance(whole, permute=False, separate=True)
    rates = (scipy.linalg.logm(whole).real * scale[:, None] / scale)[:n] / system.period
    return Realization(rates[:, :n], rates[:, n:], system.C, system.D, 0)


class Transition:
    """Solves ``x' = A x``, or ``x[k + 1] = A x[k]``, for times up to `horizon`.

    Time is counted in ticks: the sampling period, or else a tiny share of the horizon. Level k of
    the table advances by 2**k ticks, so the bits of a time say which levels to apply. That needs no
    eigenvectors, and so suits repeated poles. The table holds ``Phi - I``, since the squares of
    a matrix close to the identity would lose the digits that matter.
    """

    def __init__(self, A: Array, period: float, horizon: float) -> None:
        self._basis = np.eye(len(A))
        if period:
            # Squaring moves the clustered poles of a companion form, but not a triangle's diagonal.
            A, self._basis = scipy.linalg.schur(A)
            self._tick, levels = period, int(round(horizon / period)).bit_length()
            change = A - np.eye(len(A))
        else:
            needed = np.log2(1 + np.linalg.norm(A, 1) * horizon / _TAYLOR_REACH)
            levels = int(np.clip(np.ceil(needed), _MIN_LEVELS, _MAX_LEVELS))
            self._tick = horizon / (2**levels - 2 ** max(levels - 50, 0))
            small = A * self._tick
            change = small + small @ (small + small @ small / 3) / 2
        self._table = np.empty((levels, *A.shape))
        for level in range(levels):
            self._table[level] = change.T
            change = 2 * change + change @ change

    def apply(self, times: Array, start: Array) -> Array:
        """Advance each row of `start` to each time; the result is (times, rows, states)."""
        ticks = np.rint(times / self._tick).astype(np.int64)
        bits = (np.repeat(ticks, len(start)) >> np.arange(len(self._table))[:, None]) & 1
        states = np.tile(start @ self._basis, (len(times), 1))
        for change, used in zip(self._table, bits[:, :, None].astype(float), strict=True):
            states += states @ change * used
        return (states @ self._basis.T).reshape(len(times), *start.shape)
