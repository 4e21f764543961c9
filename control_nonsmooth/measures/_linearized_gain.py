"""The peak over frequency of the linearized squared gain, by a Hamiltonian test.

This is section 10.2 of Apkarian, Noll and Prot, "A proximity control algorithm to minimize
nonsmooth and nonconvex semi-infinite maximum eigenvalue functions". For a transfer T and its
first-order change dT, the matrix ``T* T + dT* T + T* dT`` is an indefinite quadratic form in the
stacked system ``[T; dT]``. So the frequencies where it has a given eigenvalue are the imaginary
eigenvalues of a Hamiltonian matrix, as for the H-infinity norm.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._typing import Array
from ..systems._loop import HasStateSpace
from ..systems._realization import Index, Realization, dual, to_continuous

_MARGIN = 1e-9
_MAX_LEVELS = 30
_NEAR_AXIS = 1e-2  # rounding moves eigenvalues off the axis; a false crossing does no harm


def with_change(
    loop: HasStateSpace, outputs: Index, inputs: Index, change: Array, transposed: bool
) -> Realization:
    """Return ``[T; dT]`` for a `change` of Theta, or the same for the transpose of T.

    T and the right factor of dT share their states, so twice the states of the loop will do.
    """
    own = loop.system.select(outputs, inputs)
    left, right = loop.system.select(outputs, loop.delta), loop.system.select(loop.y, inputs)
    if transposed:
        own, left, right, change = dual(own), dual(right), dual(left), change.T
    into_states, into_outputs = left.B @ change, left.D @ change
    return Realization(
        np.block([[own.A, np.zeros_like(own.A)], [into_states @ right.C, own.A]]),
        np.vstack([own.B, into_states @ right.D]),
        np.block([[own.C, np.zeros_like(own.C)], [into_outputs @ right.C, own.C]]),
        np.vstack([own.D, into_outputs @ right.D]),
        own.dt,
    )


def highest_frequency(
    stacked: Realization, curve: Callable[[Array], Array], omega: Array, size: float
) -> float:
    """Return where the `curve`, the largest eigenvalue of the form, is highest.

    The search starts from the frequencies `omega`, which hold both ends of the axis, and raises
    the level until nothing crosses it. `size` is a typical height.
    """
    best, level = omega[0], -np.inf
    for _ in range(_MAX_LEVELS):
        values = curve(omega)
        if not values.max() > level:
            break
        best, level = omega[values.argmax()], values.max() + _MARGIN * (size + abs(values.max()))
        crossings = _crossings(stacked, level)
        if len(crossings) < 2:
            break
        low, high = crossings[:-1], crossings[1:]
        omega = np.concatenate([(low + high) / 2, np.sqrt(low * high)])
    return float(best)


def _crossings(stacked: Realization, level: float) -> Array:
    """Return, sorted, the frequencies where the form may have the eigenvalue `level`."""
    try:
        image = to_continuous(stacked)
        n, A, B = image.nstates, image.A, image.B
        own, change = np.split(np.hstack([image.C, image.D]), 2)
        M = own.T @ own + own.T @ change + change.T @ own
        M[n:, n:] -= level * np.eye(image.ninputs)
        gain = np.linalg.solve(M[n:, n:], np.hstack([M[n:, :n], B.T]))
        top = np.hstack([A, np.zeros_like(A)]) - B @ gain
        bottom = M[:n, n:] @ gain - np.hstack([M[:n, :n], A.T])
        roots = np.linalg.eigvals(np.vstack([top, bottom]))  # theorem 9
    except np.linalg.LinAlgError:  # the samples stand alone
        return np.zeros(0)
    omega, period = np.sort(roots.imag[abs(roots.real) < _NEAR_AXIS * roots.imag]), stacked.period
    return 2 * np.arctan(omega * period / 2) / period if period else omega
