"""The central H-infinity controller of a regularized plant."""

from __future__ import annotations

import numpy as np
import scipy.linalg
import slycot

from ..._arrays import balancing_powers
from ..._typing import Array
from .._poles import growth
from .._realization import Realization, dual, lower_lft
from .._threads import caught_warnings

_MAX_LEVELS = 8
_TRACE = 1e-4
_RANK_TOLERANCE = 1e-13


def central_controller(
    plant: Realization, effort: Array, noise: Array, level: float
) -> Realization:
    """Return the controller, for ``u = +K y``, at the first of some rising levels that has one.

    It is a guess to start a design from. The plant is continuous. `effort` is an added cost of each
    control and `noise` an added noise on each measurement. Raises `LinAlgError` if no level gives
    a stable loop.
    """
    ncon, nmeas = len(effort), len(noise)
    drive = np.hypot(effort, np.linalg.norm(plant.D[:-nmeas, -ncon:], axis=0))
    view = np.hypot(noise, np.linalg.norm(plant.D[-nmeas:, :-ncon], axis=1))
    wide = regularized(plant, effort, noise, _TRACE * level / view, _TRACE * level / drive)
    for attempt in range(_MAX_LEVELS if wide.is_finite() else 0):
        try:
            with caught_warnings("ignore"):
                # Unlike sb10ad, which iterates and may hang, this only evaluates the formulas.
                A, B, C, D, _ = slycot.sb10fd(
                    *(wide.nstates, wide.ninputs, wide.noutputs, ncon, nmeas, level),
                    *(wide.A, wide.B, wide.C, wide.D, _RANK_TOLERANCE),
                )
            controller = Realization(A, B, C, D, 0)
            if growth(np.linalg.eigvals(lower_lft(plant, controller).A), 0).max() < 0:
                return controller
        except (ArithmeticError, ValueError):
            pass
        level *= 1.5 ** (attempt + 1)
    raise np.linalg.LinAlgError("no level has a central controller")


def regularized(
    plant: Realization, effort: Array, noise: Array, cost: Array, jitter: Array
) -> Realization:
    """Add outputs `effort` u and `cost` y, and inputs that add `noise` to y and `jitter` to u."""
    ncon, nmeas = len(effort), len(noise)
    idle = np.zeros((plant.nstates, nmeas + ncon))
    B = np.hstack([plant.B[:, -ncon:] * jitter, idle[:, :nmeas], plant.B])
    C = np.vstack([plant.C[-nmeas:] * cost[:, None], idle.T[:ncon], plant.C])
    D = np.pad(plant.D, ((nmeas + ncon, 0), (ncon + nmeas, 0)))
    D[nmeas : nmeas + ncon, -ncon:] = np.diag(effort)
    D[-nmeas:, ncon : ncon + nmeas] = np.diag(noise)
    return Realization(plant.A, B, C, D, 0)


def at_level(plant: Realization, nmeas: int, ncon: int, level: float) -> Realization:
    """Evaluate the formulas of Glover and Doyle, for a regular plant with no D22.

    Unlike sb10fd it balances the Hamiltonians, which matters when the plant is nearly singular.
    """
    nz, nw = plant.noutputs - nmeas, plant.ninputs - ncon
    z, y, w, u = slice(nz), slice(nz, None), slice(nw), slice(nw, None)
    # In these units the level is 1, and D12 and D21 are orthonormal.
    root = np.sqrt(level)
    into = np.linalg.inv(np.linalg.qr(plant.D[z, u] / root, mode="r"))
    out_of = np.linalg.inv(np.linalg.qr(plant.D[y, w].T / root, mode="r")).T
    left = scipy.linalg.block_diag(np.eye(nz) / root, out_of)
    right = scipy.linalg.block_diag(np.eye(nw) / root, into)
    plant = Realization(plant.A, plant.B @ right, left @ plant.C, left @ plant.D @ right)
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    D11, D12, D21 = D[z, w], D[z, u], D[y, w]

    X, F = _game(plant.select(z, slice(None)), nw)
    Y, L = _game(dual(plant.select(slice(None), w)), nz)
    corner = (np.eye(nz) - D12 @ D12.T) @ D11 @ (np.eye(nw) - D21.T @ D21)
    parrott = D11 + D11 @ corner.T @ np.linalg.solve(np.eye(nz) - corner @ corner.T, D11)
    gain, seen = -D12.T @ parrott @ D21.T, C[y] + D21 @ F[w]
    drive = np.linalg.solve(np.eye(len(A)) - Y @ X, (B[:, u] + L[z].T @ D12) @ gain - L[y].T)
    output = into @ (F[u] - gain @ seen)
    return Realization(A + B @ F - drive @ seen, drive @ out_of, output, into @ gain @ out_of, 0)


def _game(system: Realization, nw: int) -> tuple[Array, Array]:
    """Return the Riccati solution and the state feedback of the game of u against the first inputs.

    What is at stake is the energy of the outputs less that of those `nw` inputs.
    """
    A, B, C, D, count = system.A, system.B, system.C, system.D, system.nstates
    R = D.T @ D - np.diag(np.arange(system.ninputs) < nw)
    by_state, by_costate = np.split(np.linalg.solve(R, np.hstack([D.T @ C, B.T])), [count], axis=1)
    if not count:
        return A, by_state
    drift, rest = A - B @ by_state, C - D @ by_state
    cost = rest.T @ rest - by_state[:nw].T @ by_state[:nw]
    hamiltonian = np.block([[drift, -B @ by_costate], [-cost, -drift.T]])
    scale = balancing_powers(abs(hamiltonian))
    _, basis, stable = scipy.linalg.schur(hamiltonian * scale / scale[:, None], sort="lhp")
    if stable != count:
        raise np.linalg.LinAlgError("the Riccati equation has no stabilizing solution")
    X = np.linalg.solve(basis[:count, :count].T, basis[count:, :count].T).T
    X = X * scale[count:, None] / scale[:count]
    return X, -by_state - by_costate @ X
