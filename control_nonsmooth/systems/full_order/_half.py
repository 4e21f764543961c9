"""The full-information problem: what the controls can do if they know the state and w.

It is one half of an H-infinity problem. The other half, output estimation, is the same for the
transposed plant. A singular half, whose D12 lacks full column rank, has no Riccati equation, and
regularizing it would raise its optimum. So it is reduced, exactly, to a regular one:

1. A control with no direct effect on z can set the states that it drives at will, by high gain.
   These states become controls in its place, until every control has a direct effect.
2. The stable and marginal modes that z need not show, which are the zeros from u to z, cost
   nothing and are left out.

What is lost on the way are the limits at single frequencies where the controls lose rank, and
those are computed apart (Scherer, "H-infinity-optimization without assumptions on finite or
infinite zeros").
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from ..._typing import Array
from .._realization import Realization

EPS = float(np.finfo(float).eps)

# To overlook a control would make the bound too high, so only rounding errors count as none.
_NO_EFFECT = 100 * EPS
# To overlook a direct effect only moves a very fast zero to infinity.
_NO_DIRECT_EFFECT = 1e-8
_UNSEEN = 1e-11
_SLOW = 1e-4  # of the fastest rate: slower zeros would blur the spectrum of the Hamiltonian


@dataclass(frozen=True)
class Half:
    """``x' = A x + B1 w + B2 u`` and ``z = C x + D1 w + D2 u``, with ``x = states @ plant's``."""

    A: Array
    B1: Array
    B2: Array
    C: Array
    D1: Array
    D2: Array
    states: Array

    @classmethod
    def of(cls, plant: Realization, nmeas: int, ncon: int) -> Half:
        nw, nz = plant.ninputs - ncon, plant.noutputs - nmeas
        B, D = plant.B, plant.D[:nz]
        parts = B[:, :nw], B[:, nw:], plant.C[:nz], D[:, :nw], D[:, nw:]
        return cls(plant.A, *parts, np.eye(plant.nstates))

    def projected(self, left: Array, right: Array) -> Half:
        """Return the half in the states ``left @ x``; `right` is a right inverse of `left`."""
        A, B1, B2, C = left @ self.A @ right, left @ self.B1, left @ self.B2, self.C @ right
        return Half(A, B1, B2, C, self.D1, self.D2, left @ self.states)

    def scaled(self, scale: Array) -> Half:
        return self.projected(np.diag(1 / scale), np.diag(scale))


def size(matrix: Array) -> float:
    return float(abs(matrix).max(initial=0))


def largest_gain(matrix: Array) -> float:
    return float(np.linalg.svd(matrix, compute_uv=False)[0]) if matrix.size else 0.0


def regular(half: Half) -> Half | None:
    """Return an equivalent half whose D2 has full column rank, or None if ranks are in doubt."""
    for tolerance in _NO_DIRECT_EFFECT, _NO_EFFECT:
        found = _without_high_gain_states(half, tolerance)
        if (rank := found.D2.shape[1]) >= min(half.D2.shape) or rank >= _normal_rank(half):
            return found
    return None


def _normal_rank(half: Half) -> int:
    """Return a rank that the transfer matrix from u to z is sure to have."""
    point = (size(half.A) or 1.0) * (0.0123 + 0.0456j)
    resolvent = np.linalg.inv(point * np.eye(len(half.A)) - half.A)
    response = half.C @ resolvent @ half.B2 + half.D2
    terms = abs(half.C) @ abs(resolvent) @ abs(half.B2) + abs(half.D2)
    for axis in 0, 1:
        lengths = terms.max(axis=axis, keepdims=True, initial=1e-300)
        response, terms = response / lengths, terms / lengths
    return int((np.linalg.svd(response, compute_uv=False) > 1e-6).sum()) if response.size else 0


def _without_high_gain_states(half: Half, tolerance: float) -> Half:
    rate, view = size(half.A) or 1.0, size(half.C) or 1.0
    effects = np.vstack([half.B2 / rate, half.D2 / view])
    effects = effects / abs(effects).max(axis=0, initial=1e-300)
    while True:
        count = len(half.A)
        basis, strengths, _ = np.linalg.svd(effects, full_matrices=False)
        effects = basis[:, strengths > _NO_EFFECT * len(effects)]
        _, cosines, turn = np.linalg.svd(effects[count:])
        direct = int((cosines > tolerance).sum())
        effects = effects @ turn.T
        B2, D2 = rate * effects[:count, :direct], view * effects[count:, :direct]
        half = replace(half, B2=B2, D2=D2)
        if not (free := effects.shape[1] - direct):
            return half
        basis = _aligned_basis(effects[:count, direct:])
        driven, kept = basis[:, :free], basis[:, free:]
        new = np.vstack([kept.T @ half.A @ driven / rate, half.C @ driven / view])
        half = half.projected(kept.T, kept)
        effects = np.hstack([np.vstack([half.B2 / rate, half.D2 / view]), new])


def _aligned_basis(columns: Array) -> Array:
    """Return an orthogonal matrix that begins with the span of `columns`.

    It mixes only the states that they involve, so slow ones keep clear of fast ones' rounding.
    """
    order = np.argsort(-abs(columns).max(axis=1, initial=0), kind="stable")
    basis = np.empty((len(columns), len(columns)))
    basis[order] = np.linalg.qr(columns[order], mode="complete")[0]
    return basis


def normalized(half: Half) -> Half:
    """Return a regular half in which the controls are themselves part of z.

    C and D1 then describe the rest of z, and D2 is left empty.
    """
    count, view = half.D2.shape[1], size(half.C)
    if count:  # cheap controls make large entries, which scaling can tame once they stand apart
        basis = _aligned_basis(half.B2)
        half = half.projected(basis.T, basis)
    left, gains, right = np.linalg.svd(half.D2)
    direct, rest = left[:, :count].T, left[:, count:].T
    B2, C = half.B2 @ right.T / gains, rest @ half.C
    A, B1 = half.A - B2 @ direct @ half.C, half.B1 - B2 @ direct @ half.D1
    C = np.where(abs(C) > _NO_EFFECT * view, C, 0)
    return Half(A, B1, B2, C, rest @ half.D1, np.zeros((len(C), 0)), half.states)


def without_stable_zeros(half: Half) -> tuple[Half, Array]:
    """Leave out the zeros of a normalized half that are not unstable.

    Also returns the frequencies of those that may lie on the imaginary axis.
    """
    if not len(half.A):
        return half, np.zeros(0)
    rate, is_blind = size(half.A), not half.C.any()
    zeros, left, right = scipy.linalg.eig(half.A, left=True, check_finite=False)
    alignment = np.maximum(abs((left.conj() * right).sum(axis=0)), 1e-9)
    blur = 100 * EPS * rate / alignment
    # Faster stable zeros do no harm, and to find them among other modes is delicate.
    is_candidate = (zeros.real <= blur) & (is_blind | (zeros.real >= -_SLOW * rate))
    marginal = abs(zeros.imag[abs(zeros.real) <= blur])
    if not is_candidate.any():
        return half, marginal

    def select(real: float, imag: float) -> bool:
        return bool(is_candidate[abs(zeros - complex(real, imag)).argmin()])

    triangle, count, _, _, basis, _, failed = lapack.dgees(select, half.A, sort_t=1)
    if failed:
        return half, marginal
    idle = basis[:, :count]
    if not is_blind:
        idle = idle @ _unobservable(triangle[:count, :count] / (rate or 1), half.C @ idle, half.C)
    if not idle.size:
        return half, np.zeros(0)
    kept = _aligned_basis(idle)[:, idle.shape[1] :]
    return half.projected(kept.T, kept), marginal


def _unobservable(A: Array, C: Array, whole: Array) -> Array:
    """Return a basis of the unobservable subspace; A is scaled, and C is part of `whole`."""
    basis, seen, tolerance = np.eye(len(A)), C / size(whole), _UNSEEN
    while basis.size:
        _, strengths, turn = np.linalg.svd(seen)
        if not (rank := int((strengths > tolerance).sum())):
            break
        shown, basis = basis @ turn[:rank].T, basis @ turn[rank:].T
        seen, tolerance = shown.T @ A @ basis, 10 * _NO_EFFECT
    return basis


def limit_at(half: Half, omega: float, zeros: int = 0) -> float:
    """Return the gain at one frequency that no control of a regular half gets below.

    A vector (x, z) that annihilates ``[[A - j omega, B2], [C, D2]]`` from the left gives
    ``z T = x B1 + z D1`` for every closed loop T. Up to `zeros` more of them may lie here.
    """
    count = len(half.A)
    if len(half.D2) == half.D2.shape[1] and not zeros:
        return 0.0
    pencil = np.vstack([np.hstack([half.A, half.B2]), np.hstack([half.C, half.D2])])
    rate, view = size(half.A) or 1.0, size(pencil[count:]) or 1.0
    if omega:
        pencil = pencil.astype(complex)
        pencil[range(count), range(count)] -= 1j * omega
    found = 0.0
    # Scaling up the slow states sharpens the result, but may hide a zero behind rounding errors.
    for least in (1e-4, 1.0) if zeros else (1e-4,):
        rows = np.maximum(abs(pencil).max(axis=1, initial=0), least * rate)[:, None]
        rows[count:] = view
        scaled = pencil / rows
        scaled /= np.maximum(abs(scaled).max(axis=0, initial=0), least)
        drive = np.vstack([half.B1, half.D1]) * (view / rows)
        found = max(found, _unavoidable_gain(scaled, drive, count, zeros))
    return found


def _unavoidable_gain(pencil: Array, drive: Array, count: int, zeros: int) -> float:
    """Return the largest ``|v drive| / |v[count:]|`` for ``v pencil = 0``, less its error."""
    left, strengths, _ = np.linalg.svd(pencil)
    rank = max(int((strengths > _NO_EFFECT).sum()), len(strengths) - zeros)
    error = 10 * EPS / max(strengths[rank - 1], EPS) if rank else 0.0
    null = left[:, rank:].conj().T
    if not null.size:
        return 0.0
    turn, shares, _ = np.linalg.svd(null[:, count:], full_matrices=False)
    if not (is_clear := shares > 1e3 * error).any():
        return 0.0
    gain = largest_gain((turn[:, is_clear] / shares[is_clear]).conj().T @ null @ drive)
    return max(gain - (gain + size(drive)) * error / shares[is_clear].min(), 0.0)


def limit_at_infinity(half: Half, noise: Array) -> float:
    """Return Parrott's bound on the direct term. Entries of D2 may be off by `noise`."""
    D2 = np.where(abs(half.D2) > noise, half.D2, 0)
    D2 = D2 / abs(D2).max(axis=0, initial=1e-300)
    rows = abs(D2).max(axis=1, keepdims=True, initial=1e-300)
    rank = int((np.linalg.svd(D2 / rows, compute_uv=False) > _NO_EFFECT).sum())
    return largest_gain(np.linalg.svd(D2)[0][:, rank:].T @ half.D1)
