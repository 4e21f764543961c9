"""The pencil ``s E - A`` of a sparse plant: its factors, and its poles near a point."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg

from .._storage import stored
from .._typing import Array
from ..systems._response import boundary_points, to_s_plane

Sparse = Any  # SciPy's sparse arrays have no type hints

_SLOWEST = 12  # poles that set the scale of time
_ASIDE = 0.0314  # of that scale: no round number, so that no pole sits on the shift
_MAX_RESTARTS = 12  # of ARPACK; poles that need more lie in a cluster, and do not stand out
_SAME = 1e-6  # of a pole's distance from the shift
_PRECISE, _MAX_REFINEMENTS = 1e-8, 10
BLURRED = 1e-4
"""A solution with a larger relative error says nothing about the plant."""
SINGULAR = (
    "s E - A is singular for every s, so the equations do not determine the states; look for a "
    "missing or a repeated equation"
)


class Factors:
    """The LU factors of ``point * E - A``. Raises `LinAlgError` at a pole."""

    def __init__(self, pencil: Pencil, point: complex) -> None:
        point = complex(point)
        matrix = ((point if point.imag else point.real) * pencil.E - pencil.A).tocsc()
        # SuperLU pivots by size, so the units of the equations must not count.
        sizes = abs(point) * pencil.row_sizes[0] + pencil.row_sizes[1]
        self._rows = np.exp2(-np.frexp(sizes)[1])[:, None]
        matrix.data *= self._rows[matrix.indices, 0]
        self._pencil, self._point = pencil, point if point.imag else point.real
        self._is_real = not point.imag
        try:
            self._lu = _factored(matrix, 0.01 if pencil.is_symmetric else None)
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from None
        self.size: int = self._lu.nnz

    def solve(self, right: Array, transposed: bool = False) -> Array:
        return self.solve_with_error(right, transposed)[0]

    def solve_with_error(self, right: Array, transposed: bool = False) -> tuple[Array, float]:
        """Also return the relative error, where the pencil is so stiff that it is worth knowing.

        A fine mesh of beams loses ten digits. Residuals in extended precision win three back.
        """
        solution, error = self.rough(right, transposed), 0.0
        for _ in range(_MAX_REFINEMENTS if self._pencil.is_stiff else 0):
            step = self.correction(solution, right, transposed)
            before, error = error or np.inf, _share(step, solution)
            solution = solution + step
            if not _PRECISE < error < before / 2:
                break
        return solution, error

    def correction(self, solution: Array, right: Array, transposed: bool = False) -> Array:
        A, E = (matrix.T if transposed else matrix for matrix in (self._pencil.A, self._pencil.E))
        wide = solution.astype(np.result_type(solution, np.longdouble))
        residual = right - self._point * (E @ wide) + A @ wide
        return self.rough(residual.astype(solution.dtype), transposed)

    def rough(self, right: Array, transposed: bool = False) -> Array:
        """Solve without refinement."""
        if self._is_real and np.iscomplexobj(right):
            return self.rough(right.real, transposed) + 1j * self.rough(right.imag, transposed)
        block = right.reshape(len(right), -1).astype(float if self._is_real else complex)
        if transposed:
            return (self._rows * self._lu.solve(block, "T")).reshape(right.shape)
        return self._lu.solve(self._rows * block).reshape(right.shape)

    def log_determinant(self) -> complex:
        """Return the logarithm, up to a multiple of 2 pi j."""
        lu, n = self._lu, len(self._rows)
        cycles = scipy.sparse.csr_array((np.ones(n), (lu.perm_r, lu.perm_c)), (n, n))
        swaps = n - scipy.sparse.csgraph.connected_components(cycles, directed=False)[0]
        pivots = np.log(lu.U.diagonal() / self._rows[:, 0] + 0j)
        return complex(pivots.sum() + 1j * np.pi * (swaps % 2))


@dataclass(frozen=True)
class Disc:
    """The poles within `radius` of a point, on or above the real axis, with their eigenvectors."""

    centre: complex
    radius: float
    poles: Array
    vectors: Array


@stored("pencil", "A", "E", "period")
class Pencil:
    """Real square matrices in CSC form. `period` is 0 in continuous time."""

    def __init__(self, A: Sparse, E: Sparse, period: float) -> None:
        self.A, self.E, self.period = A, E, period

    def __len__(self) -> int:
        return self.A.shape[0]

    @cached_property
    def row_sizes(self) -> tuple[Array, Array]:
        """The sums of magnitudes in each row of E, and of A."""
        return abs(self.E).sum(axis=1), abs(self.A).sum(axis=1)

    @cached_property
    def is_differential(self) -> Array:
        """Marks the states whose derivatives occur."""
        return abs(self.E).sum(axis=0) > 0

    @cached_property
    def is_symmetric(self) -> bool:
        """Whether A and E are, and E may be positive definite."""
        return bool((self.E.diagonal() > 0).all()) and all(map(_is_symmetric, (self.A, self.E)))

    @cached_property
    def fastest_row(self) -> float:
        """The highest rate in any one differential equation, as s or z."""
        E, A = self.row_sizes
        return float((A[E > 0] / E[E > 0]).max(initial=0)) or 1.0

    @cached_property
    def energy(self) -> Sparse | None:
        """A positive definite matrix whose form is the plant's energy, where that shows.

        In it the modes of a structure are nearly orthogonal. As plain vectors, a fast mode and its
        conjugate are so near parallel that rounding moves them by more than their damping.
        """
        A, E = self.A.tocsr(), self.E.tocsr()
        if self.is_symmetric:
            return None
        form = E
        # In a second-order model, half of the equations say that q' = v.
        is_kinematic = (np.diff(A.indptr) == 1) & (np.diff(E.indptr) == 1)
        q, v = (matrix[is_kinematic].indices for matrix in (E, A))
        if len(np.union1d(q, v)) == 2 * len(q) == len(self) and not self.period:
            M, K = E[~is_kinematic][:, v], -A[~is_kinematic][:, q]
            order = np.argsort(np.r_[q, v])
            form = scipy.sparse.block_diag([K + self.slow_rate**2 * M, M], "csr")[order][:, order]
        elif not (E - scipy.sparse.eye_array(len(self))).count_nonzero():
            return None
        form = (form + form.T) / 2
        return form if negative_eigenvalues(form) == 0 else None

    def point(self, omega: Any) -> Any:
        """Return s or z. A complex frequency leaves the stability boundary."""
        return boundary_points(np.asarray(omega), self.period)

    def in_s_plane(self, poles: Array) -> Array:
        return to_s_plane(poles, self.period)

    @cached_property
    def slow_rate(self) -> float:
        """The size, in rad/s, of a typical one of the slowest poles; integrators do not count."""
        origin, offset = float(self.period > 0), 0.0
        start = np.random.default_rng(0).standard_normal((len(self), _SLOWEST))
        for _ in range(8):
            try:
                factors = Factors(self, origin + offset)
            except np.linalg.LinAlgError:
                offset = 1e3 * offset or 1e-12 * self.fastest_row
                continue
            basis = start
            for _ in range(2):
                basis = np.linalg.qr(factors.rough(self.E @ basis))[0]
            nearness = abs(np.linalg.eigvals(basis.T @ factors.rough(self.E @ basis)))
            nearness = np.sort(nearness[nearness > 0])
            if not len(nearness):
                raise ValueError("E is zero, so the model has no dynamics; pass its gain instead")
            # Beside a pole at the shift, rounding swamps the others: step away from it.
            typical = max(nearness[len(nearness) // 3], 1e-6 * nearness[-1])
            if typical > 1e-6 * nearness[-1] or offset * typical > _ASIDE / 10:
                return min(1 / typical, 1.0) / self.period if self.period else 1 / typical
            offset = _ASIDE / typical
        raise ValueError(SINGULAR)

    @cached_property
    def shift(self) -> float:
        """A real point just outside the stable region, near the slowest poles."""
        return float(self.point(-1j * _ASIDE * self.slow_rate).real)

    @cached_property
    def is_stiff(self) -> bool:
        """Whether solves lose so many digits that they need refinement."""
        factors = Factors(self, self.shift)
        solution = np.random.default_rng(0).standard_normal(len(self))
        for _ in range(4):  # the slow modes, which this brings out, are those that suffer
            solution = factors.rough(right := self.E @ (solution / np.linalg.norm(solution)))
        error = _share(step := factors.correction(solution, right), solution)
        if _share(factors.correction(solution + step, right), solution) > BLURRED:
            raise ValueError(
                f"the sparse plant is too ill-conditioned: rounding changes its slow response by "
                f"{error:.1%}. Use a coarser mesh, or softer penalties for its constraints."
            )
        return error > _PRECISE

    @cached_property
    def slowest(self) -> Disc:
        return self.nearest(self.shift, _SLOWEST)

    def nearest(self, centre: complex, count: int) -> Disc:
        """Return up to `count` poles, by Arnoldi's method on the inverted pencil."""
        factors, n = Factors(self, centre), len(self)
        kind = complex if complex(centre).imag else float

        def inverted(vector: Array) -> Array:
            return factors.rough(self.E @ vector)

        operator = scipy.sparse.linalg.LinearOperator((n, n), inverted, dtype=kind)
        start = inverted(inverted(np.random.default_rng(0).standard_normal(n)))
        count, reach = min(count + 1, n - 2), 1 - _SAME  # the farthest may have lost its conjugate
        try:
            values, vectors = scipy.sparse.linalg.eigs(
                operator, count, v0=start, ncv=min(3 * count, n), maxiter=_MAX_RESTARTS, tol=1e-11
            )
        except scipy.sparse.linalg.ArpackNoConvergence as partial:
            values, vectors, reach = partial.eigenvalues, partial.eigenvectors, 1 + _SAME
        except scipy.sparse.linalg.ArpackError:
            values, vectors = np.zeros(0, complex), np.zeros((n, 0))
        is_finite = abs(values) > 1e-8 * abs(values).max(initial=0)
        offsets, vectors = -1 / values[is_finite], vectors[:, is_finite]
        radius = float(abs(offsets).max(initial=0)) * (reach if is_finite.all() else 1 + _SAME)
        poles = centre + offsets
        poles = np.where(abs(poles.imag) < _SAME * abs(offsets), poles.real, poles)
        kept = (abs(offsets) < radius) & (poles.imag >= 0)
        return Disc(centre, radius, poles[kept], vectors[:, kept])

    def iterated(self, pole: complex, vectors: Array) -> Array:
        """Return the vectors after inverse iteration, which leads to a pole's eigenvectors."""
        factors = Factors(self, pole + 1e-10 * abs(pole - self.shift))
        for _ in range(2):
            vectors = factors.solve(self.E @ (vectors / np.linalg.norm(vectors, axis=0)))
        return vectors


def _share(step: Array, solution: Array) -> float:
    sizes = np.maximum(np.linalg.norm(solution, axis=0), 1e-300)
    return float(np.max(np.linalg.norm(step, axis=0) / sizes, initial=0))


def _factored(matrix: Sparse, threshold: float | None) -> Any:
    """Return SuperLU's factors. With a `threshold`, diagonal pivots of that share are taken.

    Those suit the minimum-degree order, which halves the factors. Relaxed supernodes would make
    it a hundred times slower.
    """
    order = "COLAMD" if threshold is None else "MMD_AT_PLUS_A"
    return scipy.sparse.linalg.splu(matrix, order, threshold, relax=1)


def negative_eigenvalues(matrix: Sparse) -> int | None:
    """Count those of a symmetric matrix by Sylvester's law of inertia; None if a pivot fails."""
    try:
        lu = _factored(matrix.tocsc(), 0.0)
    except RuntimeError:
        return None
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return None
    return int(np.count_nonzero(lu.U.diagonal() < 0))


def _is_symmetric(matrix: Sparse) -> bool:
    """Whether each entry equals its mirror image to rounding."""
    return not ((abs(matrix - matrix.T) - 1e-13 * abs(matrix)).data > 0).any()
