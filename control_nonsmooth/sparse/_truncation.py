"""Balanced truncation, which makes an accurate projection small enough to search on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from .._typing import Array
from ..systems._lyapunov import Lyapunov
from ..systems._realization import Realization, append
from ..systems._response import to_s_plane

_RIGHTMOST = 2  # stable poles that are kept as they are, since they may set the abscissa
_APART = 1e-2  # of their decay: poles closer than this are not separated


def truncated(system: Realization, tolerance: float, slow_rate: float) -> Realization:
    """Drop the states whose Hankel singular values are below `tolerance` times the largest.

    Unstable and rightmost modes stay. Each input and output counts alike, whatever its unit.
    """
    kept, rest = _split(system, slow_rate)
    if not rest.nstates:
        return system
    lyapunov, B, C = Lyapunov(rest.A, bool(system.period)), rest.B, rest.C
    reach = _root(lyapunov.solve(B @ B.T))
    C = C / _sizes(C @ reach)[:, None]
    sight = _root(lyapunov.solve(C.T @ C, transposed=True))
    B = B / _sizes(B.T @ sight)
    reach = _root(lyapunov.solve(B @ B.T))
    U, values, Vh = np.linalg.svd(sight.T @ reach)
    order = np.count_nonzero(values > tolerance * values[0])
    left, right = (side[:, :order] / np.sqrt(values[:order]) for side in (sight @ U, reach @ Vh.T))
    small = replace(rest, A=left.T @ rest.A @ right, B=left.T @ rest.B, C=rest.C @ right)
    if (_growth(np.linalg.eigvals(small.A), system) >= 0).any():  # rounding spoiled the Gramians
        return system
    both = append(kept, small)
    B, C = np.vstack([kept.B, small.B]), np.hstack([kept.C, small.C])
    return replace(system, A=both.A, B=B, C=C)


def _split(system: Realization, slow_rate: float) -> tuple[Realization, Realization]:
    """Return the unstable and rightmost modes, and the others. Both have the direct term."""
    growth = np.sort(_growth(np.linalg.eigvals(system.A), system))[::-1]
    least = np.count_nonzero(growth > -1e-4 * slow_rate * _APART) + _RIGHTMOST
    gaps = np.flatnonzero(growth[1:] < growth[:-1] * (1 + _APART))
    if not len(gaps := gaps[gaps >= least - 1]):
        return system, Realization.static(system.D)
    edge = growth[gaps[0] : gaps[0] + 2].mean()

    def is_kept(real: float, imaginary: float) -> bool:
        return _growth(np.array([complex(real, imaginary)]), system)[0] > edge

    try:
        T, basis, n = scipy.linalg.schur(system.A, sort=is_kept)
    except np.linalg.LinAlgError:
        return system, Realization.static(system.D)
    X = scipy.linalg.solve_sylvester(T[:n, :n], -T[n:, n:], -T[:n, n:])
    B, C = basis.T @ system.B, system.C @ basis
    return (
        replace(system, A=T[:n, :n], B=B[:n] - X @ B[n:], C=C[:, :n]),
        replace(system, A=T[n:, n:], B=B[n:], C=C[:, n:] + C[:, :n] @ X),
    )


def _growth(poles: Array, system: Realization) -> Array:
    return to_s_plane(poles.astype(complex), system.period).real


def _root(gramian: Array) -> Array:
    values, vectors = np.linalg.eigh(gramian)
    return vectors * np.sqrt(values.clip(0))


def _sizes(rows: Array) -> Array:
    sizes = np.linalg.norm(rows, axis=1)
    return np.where(sizes > 0, sizes, 1.0)
