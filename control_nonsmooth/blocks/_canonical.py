"""Changes of state coordinates that bring a system to the form of a tunable block."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from .._arrays import balancing_powers
from .._typing import Array, Timebase
from ..diagram.parameters._batches import companion_form, transfer_coefficients
from ..systems._realization import Realization
from ..systems._response import balanced, solve_response

_ACCURATE = 1e-11
_ACCEPTABLE = 1e-7


def probe_points(system: Realization, count: int = 12) -> Array:
    """Return points of s or z, clear of the poles, that cover all the system's dynamics."""
    shift, eye = 1.0 if system.period else 0.0, np.eye(system.nstates)
    A = system.A - shift * eye
    if not (abs(A) > 1e-13 * shift).any():
        return shift + np.geomspace(0.1, 10, 9) * np.exp(1j)
    scale = balancing_powers(A)
    A = A * scale / scale[:, None]
    poles, high = np.linalg.eigvals(A), np.linalg.norm(A, 1)
    low = abs(poles)[abs(poles) > 1e-8 * high].min(initial=high)
    candidates = np.geomspace(low / 3, high * 3, count)[:, None] * np.exp([0.4j, 0.9j, 1.3j])
    clearance = abs(candidates[..., None] - poles).min(axis=2)
    points = candidates[np.arange(len(candidates)), clearance.argmax(axis=1)]
    # Near a repeated pole the response itself is lost to rounding, and proves nothing.
    return shift + points[np.linalg.cond(points[:, None, None] * eye - A) < 1e7]


def best_of(system: Realization, candidates: Iterable[Realization]) -> Realization | None:
    """Return the first candidate that matches `system` closely, else the best that will do."""
    points = probe_points(system)
    with np.errstate(all="ignore"):
        wanted = solve_response(system, points)
        scale = abs(wanted).max(axis=(1, 2), keepdims=True)
        scale = scale + 1e-6 * scale.max() + np.finfo(float).tiny
        best, least = None, _ACCEPTABLE
        for candidate in candidates:
            if not candidate.is_finite():
                continue
            error = (abs(solve_response(candidate, points) - wanted) / scale).max()
            if error < _ACCURATE:
                return candidate
            if error < least:
                best, least = candidate, error
    return best


def tridiagonal_forms(system: Realization) -> Iterator[Realization]:
    """Yield realizations with a tridiagonal A, from the best conditioned on.

    Distinct poles give the real modal form. Poles too close to be separated accurately stay
    in one block, which the two-sided Lanczos process makes tridiagonal.
    """
    if np.array_equal(system.A, _band(system.A)):
        yield system
    system = system.transformed(balancing_powers(system.A))
    rng = np.random.default_rng(0)
    for closeness in (1e-3, 3e-2, 0.3, 1e-7, np.inf):
        clusters = _invariant_subspaces(system, closeness)
        separated = None if clusters is None else _in_basis(system, np.hstack(clusters))
        if clusters is None or separated is None:
            continue
        ends = np.cumsum([0, *(basis.shape[1] for basis in clusters)])
        blocks = [separated.A[where, where] for where in map(slice, ends, ends[1:])]
        separated = replace(separated, A=scipy.linalg.block_diag(*blocks))
        for _ in range(4 if max(map(len, blocks)) > 2 else 1):
            basis = scipy.linalg.block_diag(*(_tridiagonalizing(block, rng) for block in blocks))
            if (candidate := _in_basis(separated, basis)) is not None:
                yield _with_even_gains(replace(candidate, A=_band(candidate.A)))


def companion_forms(system: Realization) -> Iterator[Realization]:
    """Yield realizations whose A has a free first row, and ones below the diagonal."""
    order = system.nstates
    if np.array_equal(system.A[1:], np.eye(order - 1, order)):
        yield system
    coefficients = np.poly(system.A).real
    A = scipy.linalg.companion(coefficients)
    rng = np.random.default_rng(0)
    starts = [*system.B.T, *rng.standard_normal((4, order))]
    for start in starts:
        columns = [start]
        for coefficient in coefficients[1:-1]:
            columns.append(system.A @ columns[-1] + coefficient * start)
        if (candidate := _in_basis(system, np.column_stack(columns))) is not None:
            yield _with_even_gains(replace(candidate, A=A))
    if system.D.size == 1:
        for num, den in polynomial_forms(system, order):
            yield _with_even_gains(from_polynomials(num, den, system.dt))


def from_polynomials(num: Array, den: Array, dt: Timebase) -> Realization:
    return Realization.unpack(companion_form(num[None], den[None])[0], len(den) - 1, dt)


def polynomial_forms(system: Realization, nzeros: int) -> Iterator[tuple[Array, Array]]:
    """Yield numerators of degree `nzeros` and monic denominators for a SISO system.

    Markov parameters keep round numbers and integrators exact, but cancel where the poles are
    decades apart. The numerator is then fitted to the response, with equal relative errors.
    """
    num, den = transfer_coefficients(system.packed()[None])[0]
    yield num[len(num) - 1 - nzeros :], den
    if not system.nstates:
        return
    points = probe_points(system, max(12, 4 * system.nstates))
    response = solve_response(balanced(system), points)[:, 0, 0]
    for denominator in den, np.poly(balanced(system).A).real:
        wanted = response * np.polyval(denominator, points)
        with np.errstate(all="ignore"):
            basis = np.vander(points, nzeros + 1) / wanted[:, None]
            norms = np.linalg.norm(basis, axis=0)
        if np.isfinite(norms).all() and norms.all():
            stacked = np.vstack([basis.real, basis.imag]) / norms
            fitted = np.linalg.lstsq(stacked, np.repeat([1.0, 0.0], len(points)))[0]
            yield fitted / norms, denominator


def balanced_form(system: Realization) -> Realization | None:
    """Return a stable, minimal, continuous system with equal and diagonal Gramians."""
    A, B, C = system.A, system.B, system.C
    if np.linalg.eigvals(A).real.max() >= 0:
        return None
    try:
        reach = np.linalg.cholesky(scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T))
        observe = np.linalg.cholesky(scipy.linalg.solve_continuous_lyapunov(A.T, -C.T @ C))
    except np.linalg.LinAlgError:
        return None
    _, hankel_values, right = np.linalg.svd(observe.T @ reach)
    return _in_basis(system, reach @ right.T / np.sqrt(hankel_values))


def _band(A: Array) -> Array:
    return np.triu(np.tril(A, 1), -1)


def _in_basis(system: Realization, basis: Array) -> Realization | None:
    try:
        A, B = (np.linalg.solve(basis, matrix) for matrix in (system.A @ basis, system.B))
    except np.linalg.LinAlgError:
        return None
    return Realization(A, B, system.C @ basis, system.D, system.dt)


def _with_even_gains(system: Realization) -> Realization:
    """Give B and C the same size in each group of coupled states, which leaves A alone."""
    count, groups = scipy.sparse.csgraph.connected_components(system.A != 0, directed=False)
    driven = np.bincount(groups, (system.B**2).sum(axis=1), count)
    seen = np.bincount(groups, (system.C**2).sum(axis=0), count)
    both = (driven > 0) & (seen > 0)
    scale = (np.where(both, driven, 1) / np.where(both, seen, 1)) ** 0.25
    return replace(system.transformed(scale[groups]), A=system.A)


def _invariant_subspaces(system: Realization, closeness: float) -> list[Array] | None:
    """Return an orthonormal basis for each cluster of poles, or None if they do not separate."""
    A = system.A - np.eye(system.nstates) if system.period else system.A
    poles = np.linalg.eigvals(A)
    poles = poles.real + 1j * abs(poles.imag)
    size = np.maximum(abs(poles), 1e-4 * np.linalg.norm(A, 1) + np.finfo(float).tiny)
    close = abs(poles[:, None] - poles) <= closeness * size
    count, labels = scipy.sparse.csgraph.connected_components(close, directed=False)
    bases = []
    for cluster in range(count):

        def belongs(real: float, imaginary: float, cluster: int = cluster) -> bool:
            return labels[abs(poles - complex(real, abs(imaginary))).argmin()] == cluster

        try:
            _, vectors, dimension = scipy.linalg.schur(A, sort=belongs)
        except np.linalg.LinAlgError:
            return None
        if dimension != np.count_nonzero(labels == cluster):
            return None
        bases.append(vectors[:, :dimension])
    return bases


def _tridiagonalizing(A: Array, rng: np.random.Generator) -> Array:
    """Return a basis in which a block of close poles is tridiagonal."""
    order = len(A)
    if order <= 2:
        scale = balancing_powers(A)
        return np.diag(scale) if A.all() else np.eye(order)
    negligible = 1e-11 * np.linalg.norm(A)
    A = A - np.trace(A) / order * np.eye(order)
    right, left = np.zeros((order, 0)), np.zeros((order, 0))
    v = w = np.zeros(order)
    while right.shape[1] < order:
        if min(np.linalg.norm(v), np.linalg.norm(w)) <= negligible:
            v = w = rng.standard_normal(order)  # an invariant subspace is complete: start anew
        for _ in range(2):
            v, w = v - right @ (left.T @ v), w - left @ (right.T @ w)
        v = v / np.linalg.norm(v)
        w = w / (w @ v)
        right, left = np.column_stack([right, v]), np.column_stack([left, w])
        v, w = A @ v, A.T @ w / np.linalg.norm(w)
        v, w = v - right @ (left.T @ v), w - left @ (right.T @ w)
    return right
