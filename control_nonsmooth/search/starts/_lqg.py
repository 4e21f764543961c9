"""Full-order LQG controllers, and their reduction: informed guesses to start a design from."""

from __future__ import annotations

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..._typing import Array
from ...systems._realization import Realization, lower_lft


def lqg_controller(plant: Realization, effort: Array, noise: Array) -> Realization:
    """Return the H2-optimal controller, for ``u = +K y``, of a regularized continuous plant.

    `effort` is an added cost of each control and `noise` an added noise on each measurement,
    so D12 and D21 may be zero. Raises `LinAlgError` if there is no stabilizing solution.
    """
    nw, nz = plant.ninputs - len(effort), plant.noutputs - len(noise)
    A, B, C, D = plant.A, plant.B, plant.C, plant.D
    B2, C2 = B[:, nw:], C[nz:]
    # A trace of the other side's channels brings modes on the axis into view.
    seen = C2 / np.linalg.norm(np.hstack([C2, noise[:, None]]), axis=1, keepdims=True)
    driven = B2 / np.linalg.norm(np.vstack([B2, effort]), axis=0)
    gain = _regulator(A, B2, C[:nz], D[:nz, nw:], effort, seen)
    injection = _regulator(A.T, C2.T, B[:, :nw].T, D[nz:, :nw].T, noise, driven.T).T
    observer = A - B2 @ gain - injection @ (C2 - D[nz:, nw:] @ gain)
    return Realization(observer, injection, -gain, np.zeros((len(effort), len(noise))), 0)


def _regulator(A: Array, B: Array, C: Array, D: Array, effort: Array, hint: Array) -> Array:
    """Return the state feedback that minimizes the energy of ``C x + D u`` and of `effort` u."""
    B, D = B / effort, D / effort
    weight = np.eye(len(effort)) + D.T @ D
    cross = np.linalg.solve(weight, D.T @ C)
    cost = C.T @ (C - D @ cross) + 1e-8 * (np.linalg.norm(C) or 1.0) ** 2 * hint.T @ hint
    drift = A - B @ cross
    hamiltonian = np.block([[drift, -B @ np.linalg.solve(weight, B.T)], [-cost, -drift.T]])
    if not np.isfinite(hamiltonian).all():
        raise np.linalg.LinAlgError("the Riccati equation overflows")
    # The Schur method is several times faster than SciPy's QZ method, and a guess may be rough.
    hamiltonian, _, _, scale, _ = lapack.dgebal(hamiltonian, scale=1, permute=0)
    _, basis, stable = scipy.linalg.schur(hamiltonian, sort="lhp")
    if stable != len(A):
        raise np.linalg.LinAlgError("the Riccati equation has no stabilizing solution")
    basis = basis[:, :stable] * scale[:, None]
    riccati = np.linalg.solve(basis[:stable].T, basis[stable:].T)
    return (np.linalg.solve(weight, B.T @ riccati) + cross) / effort[:, None]


def reduced(plant: Realization, controller: Realization, order: int) -> Realization:
    """Reduce a stabilizing continuous controller to the states that matter most in closed loop.

    The others are residualized, which keeps the gain at zero frequency.
    """
    if controller.nstates <= order:
        return controller
    loop = lower_lft(plant, controller)
    if not loop.is_finite():
        raise np.linalg.LinAlgError("the closed loop overflows")
    own = slice(plant.nstates, None)
    reach = _root(_gramian(loop.A, loop.B)[own, own])
    observe = _root(_gramian(loop.A.T, loop.C.T)[own, own])
    left, hankel, right = np.linalg.svd(observe.T @ reach)
    rank = int(np.count_nonzero(hankel > 1e-10 * hankel[0]))
    scale = hankel[:rank] ** -0.5
    into, out_of = (observe @ left[:, :rank] * scale).T, reach @ right[:rank].T * scale
    B, C = into @ controller.B, controller.C @ out_of
    packed = Realization(into @ controller.A @ out_of, B, C, controller.D).packed()
    order = min(order, rank)
    rows, cols = controller.noutputs + order, controller.ninputs + order
    fast = np.linalg.solve(packed[rows:, cols:], packed[rows:, :cols])
    kept = packed[:rows, :cols] - packed[:rows, cols:] @ fast
    return Realization.unpack(kept, order, 0)


def _gramian(A: Array, B: Array) -> Array:
    triangle, basis = scipy.linalg.schur(A)
    B = basis.T @ B
    solution, scale, _ = lapack.dtrsyl(triangle, triangle, -B @ B.T, tranb="T")
    return basis @ solution @ basis.T / scale


def _root(gramian: Array) -> Array:
    eigenvalues, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(np.maximum(eigenvalues, 0))
