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
from ..systems._norm import form_crossings
from ..systems._realization import Index, Realization, dual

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
    form = np.kron([[1, 1], [1, 0]], np.eye(stacked.noutputs // 2))
    best, level = omega[0], -np.inf
    for _ in range(_MAX_LEVELS):
        values = curve(omega)
        if not values.max() > level:
            break
        best, level = omega[values.argmax()], values.max() + _MARGIN * (size + abs(values.max()))
        crossings = form_crossings(stacked, form, level, _NEAR_AXIS)
        if len(crossings) < 2:
            break
        low, high = crossings[:-1], crossings[1:]
        omega = np.concatenate([(low + high) / 2, np.sqrt(low * high)])
    return float(best)
