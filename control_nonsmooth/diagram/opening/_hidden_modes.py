"""Modes that a system's outputs do not see, or its inputs do not reach (the Hautus test).

They are found one eigenvalue at a time. Unlike a staircase reduction, that touches only the
modes that are asked for, and keeps the zeros of the matrices where they are.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from ..._typing import Array
from ...systems._realization import Realization
from ...systems._response import balanced, solve_response

_HIDDEN = 1e-9  # a singular value of the scaled Hautus pencil
_BLURRED = 1e-4  # the same at a triple pole, which rounding scatters
_REFINEMENTS = 40
_SAME_RESPONSE = 1e-6


def dual(system: Realization) -> Realization:
    return Realization(system.A.T, system.C.T, system.B.T, system.D.T, system.dt)


def unseen_subspace(A: Array, C: Array, pole: complex) -> Array | None:
    """Return a real basis of one mode at or next to `pole` that C does not see, if there is one."""
    size = np.linalg.norm(A, 1) or 1.0
    lengths = np.linalg.norm(C, axis=1, keepdims=True)
    C, eye = C / np.where(lengths > 0, lengths, 1), np.eye(len(A))
    # The copies of a real pole may be scattered off the axis.
    for guess in dict.fromkeys([pole.real, pole if pole.imag else pole.real]):
        before = np.inf
        for _ in range(_REFINEMENTS):
            pencil = np.vstack([(A - guess * eye) / size, C])
            _, sigma, Vh = np.linalg.svd(pencil, full_matrices=False)
            if sigma[-1] > min(_BLURRED, 0.9 * before):
                break
            before, vector = sigma[-1], Vh[-1].conj()
            guess = vector.conj() @ A @ vector
            if before < 1e-15:
                break
        if before <= _HIDDEN and abs(guess - pole) <= _BLURRED * size:
            vector[abs(vector) < 1e-14] = 0
            parts = [vector.real, vector.imag] if np.iscomplexobj(vector) else [vector]
            return np.column_stack(parts)
    return None


def pivoted(basis: Array) -> tuple[Array, Array]:
    """Return the states that best stand for a subspace, and its basis that is I at those."""
    pivots = scipy.linalg.qr(basis.T, pivoting=True)[2][: basis.shape[1]]
    return pivots, basis @ np.linalg.pinv(basis[pivots])


def without_hidden_modes(system: Realization, is_wanted: Callable[[Array], Array]) -> Realization:
    """Remove the hidden modes among the poles that `is_wanted` marks."""
    for _ in range(2):
        system = dual(_without_unseen(balanced(system), is_wanted))
    return system


def _without_unseen(system: Realization, is_wanted: Callable[[Array], Array]) -> Realization:
    poles = np.linalg.eigvals(system.A).astype(complex)
    for pole in poles[is_wanted(poles)].tolist():
        if not system.nstates or (basis := unseen_subspace(system.A, system.C, pole)) is None:
            continue
        pivots, basis = pivoted(basis)
        rest = np.delete(np.arange(system.nstates), pivots)
        A, B = (M[rest] - basis[rest] @ M[pivots] for M in (system.A[:, rest], system.B))
        reduced = Realization(A, B, system.C[:, rest], system.D, system.dt)
        if respond_alike(system, reduced, pole, poles):
            system = reduced
    return system


def respond_alike(first: Realization, second: Realization, pole: complex, poles: Array) -> bool:
    """Tell a hidden mode from one that is merely slow, in a system with very fast ones."""
    origin = float(bool(first.period))
    rates = abs(poles - origin)
    rates = rates[rates > 1e-7 * rates.max()]
    reach = np.quantile(rates, [0, 0.5]) if len(rates) else np.ones(1)
    points = pole + reach * (0.31 + 0.17j)
    whole, part = solve_response(first, points), solve_response(second, points)
    floor = 1e-6 * abs(whole).max(axis=(1, 2), keepdims=True, initial=0)
    noise = 1e-14 * np.linalg.norm(first.B) * np.linalg.norm(first.C) / reach[:, None, None]
    return bool((abs(whole - part) <= _SAME_RESPONSE * (abs(whole) + floor) + noise).all())
