"""Check that a multiplier works on a whole interval of frequencies.

Over an interval, with t from -1 to 1, the response is ``M(t) = D + t C inv(I - t A) B``, and the
multiplier is ``Pi0 + t Pi1``: it moves from the one found at one end to that of the other. If Phi
is negative definite at t = 0, it stays so until it is singular, and that happens exactly at the
real eigenvalues of a pencil, as in the Hamiltonian test of a norm. Since the pencil is centred
and scaled on the interval, its relevant eigenvalues are as accurate for a stiff system as for any.
"""

from __future__ import annotations

import numpy as np

from ..._typing import Array
from ...systems._realization import Realization
from ...systems._singular import adjoint

_CLEARANCE = 1e-4  # of the interval: far more than rounding moves even a double eigenvalue
_DEFINITE = 1e-10  # of the terms that make up Phi


def frequencies_at(low: Array, high: Array, t: Array) -> Array:
    """Return the frequencies at t, with a row for each interval. `high` may be infinite."""
    alpha, beta, kappa = (part[:, None] for part in _mobius(low, high))
    with np.errstate(divide="ignore"):
        return (alpha + beta * t) / (1 + kappa * t)


def places_of(low: Array, high: Array, omega: Array) -> Array:
    """Return the t of some frequencies within one interval."""
    alpha, beta, kappa = _mobius(low, high)
    return (omega - alpha) / (beta - kappa * omega)


def excess(responses: Array, forms: Array) -> Array:
    """Return the largest eigenvalue of each Phi, relative to the size of its terms."""
    frames = framed(responses)
    sizes = np.sqrt(((abs(forms) @ abs(frames)) * abs(frames)).sum(axis=-2))
    frames = frames / sizes[..., None, :]
    values = frames.conj().mT @ forms @ frames
    is_finite = np.isfinite(values).all(axis=(-2, -1))
    values[~is_finite] = 0
    return np.where(is_finite, np.linalg.eigvalsh(values)[..., -1], np.inf)


def holds(system: Realization, low: Array, high: Array, first: Array, last: Array) -> Array:
    """Tell for each interval whether the multipliers of its ends prove Phi < 0 all over it."""
    try:
        A, B, C, D = _local_form(system, low, high)
        middle, slope = (first + last) / 2, (last - first) / 2
        rates = np.linalg.eigvals(_pencil(A, B, C, D, middle, slope))
    except np.linalg.LinAlgError:
        return np.zeros(len(low), bool)
    roots = 1 / np.where(abs(rates) > 0.5, rates, 0.5)
    is_inside = (abs(roots.imag) < _CLEARANCE) & (abs(roots.real) < 1 + _CLEARANCE)
    return (excess(D, middle) < -_DEFINITE) & ~is_inside.any(axis=1)


def _mobius(low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return the coefficients of ``omega = (alpha + beta t) / (1 + kappa t)``."""
    is_open = high == np.inf
    high = np.where(is_open, low, high)
    return np.where(is_open, 2 * low, (low + high) / 2), (high - low) / 2, -1.0 * is_open


def _local_form(system: Realization, low: Array, high: Array) -> tuple[Array, ...]:
    alpha, beta, kappa = (part[:, None, None] for part in _mobius(low, high))
    eye = np.eye(system.nstates)
    shifted = 1j * alpha * eye - system.A
    # Near a slow pole, a product with the inverse would lose what solving keeps.
    A = np.linalg.solve(shifted, kappa * system.A - 1j * beta * eye)
    B = np.linalg.solve(shifted, system.B[None])
    C = 1j * (kappa * alpha - beta) * np.linalg.solve(shifted.mT, system.C.T[None]).mT
    return A, B, C, system.D + system.C @ B


def _pencil(A: Array, B: Array, C: Array, D: Array, middle: Array, slope: Array) -> Array:
    """Return a matrix whose eigenvalues are the inverses of the t at which Phi is singular.

    The equations, in the state x, the input u and the costate p, are ::

        x = t (A x + B u)             q = (Pi0 + t Pi1) [C x + D u; u]
        0 = [D; I]* q + t B* p        p = t A* p + [C; 0]* q
    """
    count, n, m = B.shape
    frames = framed(D)
    signals = np.concatenate([np.concatenate([C, np.zeros((count, m, n))], 1), frames], 2)
    fixed, moving = (adjoint(signals) @ form @ signals for form in (middle, slope))
    states = np.concatenate([A, B], 2)
    # Solve for x, then u, then p. Phi at the centre, with a unit diagonal, is the only pivot.
    top = np.concatenate([states, np.zeros((count, n, n))], 2)
    forces = np.concatenate([moving, adjoint(states)], 2) + fixed[:, :, :n] @ top
    sizes = np.sqrt(abs(fixed[:, n:, n:].diagonal(axis1=1, axis2=2)))[:, :, None]
    inputs = -np.linalg.solve(fixed[:, n:, n:] / sizes / sizes.mT, forces[:, n:] / sizes) / sizes
    return np.concatenate([top, inputs, forces[:, :n] + fixed[:, :n, n:] @ inputs], 1)


def framed(responses: Array) -> Array:
    """Return ``[M; I]``."""
    size = responses.shape[-1]
    identity = np.broadcast_to(np.eye(size), (*responses.shape[:-2], size, size))
    return np.concatenate([responses, identity], axis=-2)
