"""Modes that a system's outputs do not see, or its inputs do not reach (the Hautus test).

They are found one eigenvalue at a time. Unlike a staircase reduction, that touches only the
modes that are asked for, and keeps the zeros of the matrices where they are. A rank test depends
on how the states are scaled, so it only proposes: a mode goes if the response stays as it was.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from .._arrays import balancing_powers
from .._typing import Array
from ._poles import growth
from ._realization import Index, Realization, dual

_HIDDEN = 1e-9  # a singular value of the scaled Hautus pencil
_BLURRED = 1e-4  # the same at a triple pole, which rounding scatters
_REFINEMENTS, _SCALING_ROUNDS = 40, 3
_SAME_RESPONSE = 1e-6
_ROUNDING = 1e-12
_NEAR_BOUNDARY = 1e-5  # of the fastest pole: rounding scatters a chain of integrators this far


def evenly_scaled(system: Realization) -> Realization:
    """Scale the states by powers of two, so that no coupling exceeds the fastest pole by far.

    Balancing A alone goes on to shrink the couplings of a shift register, or of a chain of
    integrators, until all that lies behind them looks hidden.
    """
    if not system.nstates:
        return system
    sizes = abs(system.A)
    rate = 1.0 if system.period else abs(np.linalg.eigvals(system.A)).max() or sizes.max() or 1.0
    np.fill_diagonal(sizes, rate)
    return system.transformed(balancing_powers(sizes))


def well_scaled(plant: Realization) -> Realization:
    """Scale the states so that no coupling on the way from an input to an output looks like noise.

    Balancing A alone would shrink those that lie on no loop without end.
    """
    if not (count := plant.nstates):
        return plant
    rate = abs(np.linalg.eigvals(abs(plant.A))).max() or abs(plant.A).max() or 1.0
    for _ in range(_SCALING_ROUNDS):
        B, C, sizes = abs(plant.B), abs(plant.C), np.zeros((count + 1, count + 1))
        sizes[:-1, :-1] = abs(plant.A) / rate
        sizes[:-1, -1] = (B / B.max(axis=0, initial=1e-300)).max(axis=1, initial=0)
        sizes[-1, :-1] = (C.T / C.max(axis=1, initial=1e-300)).max(axis=1, initial=0)
        np.fill_diagonal(sizes, 0)
        scale = balancing_powers(sizes)
        plant = plant.transformed(scale[:-1] / scale[-1])
    return plant


def hidden_from(system: Realization, pole: complex) -> tuple[bool, bool]:
    """Return whether a pole is uncontrollable, and whether it is unobservable."""
    system = well_scaled(system)
    unreached, unseen = (unseen_subspace(own.A, own.C, pole) for own in (dual(system), system))
    return unreached is not None, unseen is not None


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
            parts = [vector.real, vector.imag] if np.iscomplexobj(vector) else [vector]
            return np.column_stack(parts)
    return None


def without_hidden_modes(system: Realization, stable_too: bool = False) -> Realization:
    """Remove the hidden modes that are not clearly stable, or all of them."""
    for _ in range(2):
        system = dual(_without_unseen(evenly_scaled(system), stable_too))
    return system


def may_be_unstable(poles: Array, period: float) -> Array:
    """Mark the poles that are not clearly stable."""
    return growth(poles, period) >= -_NEAR_BOUNDARY * abs(poles).max(initial=0)


def nonzero_rates(poles: Array, period: float) -> Array:
    """Return how far the poles lie from an integrator's, for those that are no integrators."""
    rates = abs(poles - bool(period))
    return rates[rates > 1e-7 * rates.max(initial=0)]


def _without_unseen(system: Realization, stable_too: bool) -> Realization:
    poles = np.linalg.eigvals(system.A).astype(complex)
    for pole in poles[stable_too | may_be_unstable(poles, system.period)].tolist():
        if system.nstates and (basis := unseen_subspace(system.A, system.C, pole)) is not None:
            system = without_mode(system, basis, pole, poles) or system
    return system


def without_mode(
    system: Realization, basis: Array, pole: complex, poles: Array, among: Index = slice(None)
) -> Realization | None:
    """Remove the unobservable subspace `basis`; None if that changes the response.

    The states that go are those, `among` the given ones, with the largest share in it.
    """
    states = np.arange(system.nstates)
    order = scipy.linalg.qr(basis[among].T, pivoting=True)[2]
    pivots = states[among][order[: basis.shape[1]]]
    rest = np.delete(states, pivots)
    for noise in _HIDDEN, 1e-14:  # rounding errors would couple states that have no link
        links = np.where(abs(basis) < noise, 0, basis)[rest] @ np.linalg.pinv(basis[pivots])
        A, B = (_difference(M[rest], links @ M[pivots]) for M in (system.A[:, rest], system.B))
        reduced = Realization(A, B, system.C[:, rest], system.D, system.dt)
        if respond_alike(system, reduced, pole, poles):
            return reduced
    return None


def _difference(first: Array, second: Array) -> Array:
    """Subtract, with an exact zero where only rounding errors are left."""
    return np.where(abs(first - second) <= _ROUNDING * abs(first), 0, first - second)


def respond_alike(first: Realization, second: Realization, pole: complex, poles: Array) -> bool:
    """Compare two responses next to `pole` and along the boundary, whatever their states' scales.

    The `poles` set the distances. That tells a hidden mode from one that is merely slow, in a
    system with very fast ones.
    """
    rates = nonzero_rates(poles, first.period)
    reach = np.quantile(rates, [0, 0.5, 1]) if len(rates) else np.ones(1)
    along = np.exp(np.minimum(reach, 1) * (0.01 + 0.9j)) if first.period else reach * (0.3 + 0.9j)
    if first.period:  # farther from the unit circle, nothing passes a long shift register
        reach = np.minimum(reach, 1 / len(poles))
    points = np.r_[pole + reach[:2] * (0.31 + 0.17j), along]
    (whole, noise), (part, other_noise) = (_response(own, points) for own in (first, second))
    sizes = abs(whole)
    # An entry that was zero picks up rounding errors from its row and its column.
    beside = np.minimum(*(sizes.max(axis, keepdims=True, initial=0) for axis in (1, 2)))
    allowed = _SAME_RESPONSE * sizes + _ROUNDING * (beside + noise + other_noise)
    return bool((abs(whole - part) <= allowed).all())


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


def _response(system: Realization, points: Array) -> tuple[Array, Array]:
    """Return the response, and how far relative changes of all entries move it, to first order."""
    pencils = points[:, None, None] * np.eye(system.nstates) - system.A
    right = np.linalg.solve(pencils, system.B[None])
    left = abs(np.linalg.solve(pencils.swapaxes(1, 2), system.C.T[None])).swapaxes(1, 2)
    return system.C @ right + system.D, left @ abs(pencils) @ abs(right)
