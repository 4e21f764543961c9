"""The D-G scalings of Fan, Tits and Doyle, for many matrices at once.

Let D > 0 commute with the perturbation, and let G be Hermitian on its real parts. Any z and
``w = Delta z`` then make the form of ``Pi = [[D, -jG], [jG, -D]]`` at least zero. So if ::

    Phi = [M; I]* Pi [M; I] < 0

then no w but zero has ``z = M w``: the loop is nonsingular for every perturbation of the set.

The multiplier with the widest margin solves a semidefinite program: maximize t such that
``Z = diag(-Phi, D) - t I >= 0``, with the trace of ``diag(-Phi, D)`` fixed. That is done by a
primal-dual interior-point method (the HKM direction, with Mehrotra's correction), on stacked
arrays. Nothing here need be exact, since each multiplier is checked before it counts.
"""

from __future__ import annotations

import contextvars
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from ..._time_limit import check_time
from ..._typing import Array
from ...diagram.uncertainty._forms import Part
from ...systems._singular import adjoint
from .._layout import Layout

_MAX_STEPS = 25
_TO_BOUNDARY = 0.95
_SMALLEST_GAP = 1e-11
_BATCH_ENTRIES = 500_000
_MAX_ENTRIES = 3200  # a step takes memory for a few times its square


class NoProof(ValueError):
    """A proof cannot be attempted. The message says why."""


def check_program_size(parts: Sequence[Part]) -> None:
    """Decline a program that would take gigabytes."""
    sizes = [p.repeats**2 * (p.ninputs + p.noutputs + 1 + 2 * p.is_real) for p in parts]
    if sum(sizes) > _MAX_ENTRIES:
        most = parts[sizes.index(max(sizes))]
        raise NoProof(
            f"the scalings would have {sum(sizes):,} entries, above the limit of {_MAX_ENTRIES:,}, "
            f"as {most.name or 'a delay'} occurs {most.repeats} times. Use each uncertain value "
            "fewer times: factor it out, or make the repeated expression the uncertain value"
        )


@dataclass(frozen=True)
class Multipliers:
    """For each matrix, the best multiplier found, its margin t, and the dual solution."""

    forms: Array
    """Pi, which is of use where the margin is positive."""
    margins: Array
    moments: Array
    """The dual solution: second moments of balanced signals (z, w) that nearly close the loop."""


class MultiplierProgram:
    """The program for one layout. Its unknowns are the entries of D and G, and last t."""

    def __init__(self, layout: Layout) -> None:
        check_program_size(layout.parts)
        self.layout = layout
        self._nforms = layout.nrows + layout.ncolumns
        self._ncopies = layout.copies[0].shape[1]
        basis = _basis(layout)
        places = sorted({place for entries in basis for place in entries})
        index = {place: number for number, place in enumerate(places)}
        weights = np.zeros((len(basis), len(places)), complex)
        for row, entries in zip(weights, basis, strict=True):
            row[[index[place] for place in entries]] = list(entries.values())
        self._rows, self._columns = np.array(places).T
        self._weights = scipy.sparse.csr_array(weights)
        self._transposed = scipy.sparse.csr_array(weights.T)

    @property
    def nentries(self) -> int:
        return len(self._rows)

    def solve(self, matrices: Array, precision: float = 0.5, n_jobs: int = 1) -> Multipliers:
        """Find multipliers whose margins are within a share `precision` of the widest."""
        rows, columns = self.layout.balancing(matrices)
        balanced = rows[:, :, None] * matrices / columns[:, None, :]
        count = -(-len(matrices) * self.nentries**2 // _BATCH_ENTRIES)
        solve = partial(self._interior_point, precision=precision)
        solved = in_batches(solve, [balanced], count, n_jobs)
        unknowns, moments = map(np.concatenate, zip(*solved, strict=True))
        margins, pi = unknowns[:, -1].copy(), slice(self._nforms)
        unknowns[:, -1] = 0
        scales = np.hstack([rows, columns])
        forms = -self._matrix(unknowns)[:, pi, pi] * scales[:, :, None] * scales[:, None, :]
        return Multipliers(forms, margins, moments[:, pi, pi])

    def _interior_point(self, matrices: Array, precision: float) -> tuple[Array, Array]:
        count, nrows, ncolumns = matrices.shape
        size = ncolumns + self._ncopies
        frames = np.zeros((count, nrows + size, size), complex)  # Z = frame* matrix frame
        frames[:, :nrows, :ncolumns], frames[:, nrows:] = matrices, np.eye(size)
        traces = self._products(frames @ adjoint(frames))
        traces[:, -1] = 0
        unknowns = size * traces / (traces**2).sum(axis=1, keepdims=True)
        unknowns[:, -1] = np.linalg.eigvalsh(self._slack(frames, unknowns))[:, 0] - 1
        duals = np.tile(np.eye(size, dtype=complex) / size, (count, 1, 1))
        todo = np.arange(count)
        for _ in range(_MAX_STEPS):
            check_time()
            slacks = self._slack(frames[todo], unknowns[todo])
            gaps, margins = _inner(slacks, duals[todo]), unknowns[todo, -1]
            certain = np.where(margins > 0, precision * margins, -(margins + gaps))
            goes_on = gaps > np.maximum(certain, _SMALLEST_GAP)
            if not len(todo := todo[goes_on]):
                break
            try:
                steps = self._step(frames[todo], traces[todo], slacks[goes_on], duals[todo])
            except np.linalg.LinAlgError:  # rounding has reached the boundary
                break
            unknowns[todo] += steps[0]
            duals[todo] += steps[1]
        return unknowns, frames @ duals @ adjoint(frames)

    def _step(self, frames: Array, traces: Array, Z: Array, X: Array) -> tuple[Array, Array]:
        """Return the changes of the unknowns and of the dual matrix X."""
        count, size, nunknowns = len(Z), Z.shape[1], traces.shape[1]
        roots = np.linalg.inv(np.linalg.cholesky(np.concatenate([Z, X])))
        inverse, back = adjoint(roots[:count]) @ roots[:count], adjoint(frames)
        newton = np.zeros((count, nunknowns + 1, nunknowns + 1))
        newton[:, :-1, :-1] = self._hessian(frames @ X @ back, frames @ inverse @ back)
        newton[:, -1, :-1] = newton[:, :-1, -1] = traces
        diagonal = np.arange(nunknowns)
        # Where M is real, parts of G have no effect.
        newton[:, diagonal, diagonal] += 1e-13 * newton[:, diagonal, diagonal] + 1e-12

        def direction(aim: Array) -> tuple[Array, Array, Array, Array]:
            pull = np.zeros((count, nunknowns + 1, 1))
            pull[:, :-1, 0] = self._products(frames @ aim @ back)
            pull[:, -2] += 1
            change = np.linalg.solve(newton, pull)[:, :-1, 0]
            dZ = self._slack(frames, change)
            dX = aim - X - X @ dZ @ inverse
            dX = (dX + adjoint(dX)) / 2
            least = np.linalg.eigvalsh(roots @ np.concatenate([dZ, dX]) @ adjoint(roots))[:, 0]
            lengths = (1 / np.maximum(-least / _TO_BOUNDARY, 1)).reshape(2, count, 1, 1)
            return lengths[0, :, 0] * change, lengths[0] * dZ, lengths[1] * dX, dX @ dZ

        _, dZ, dX, second_order = direction(np.zeros_like(X))
        gaps = _inner(Z, X)
        centre = (_inner(Z + dZ, X + dX) / gaps) ** 2 * gaps / size
        change, _, dX, _ = direction(
            (centre[:, None, None] * np.eye(size) - second_order) @ inverse
        )
        return change, dX

    def _matrix(self, unknowns: Array) -> Array:
        """Return ``diag(-Pi, D)``, with -t added where the frame holds the identity."""
        size = self._nforms + self._ncopies
        matrix = np.zeros((len(unknowns), size, size), complex)
        matrix[:, self._rows, self._columns] = (self._transposed @ unknowns.T).T
        return matrix

    def _slack(self, frames: Array, unknowns: Array) -> Array:
        return adjoint(frames) @ self._matrix(unknowns) @ frames

    def _products(self, matrices: Array) -> Array:
        """Return the trace of each matrix times the basis matrix of each unknown."""
        return (self._weights @ matrices[:, self._columns, self._rows].T).T.real

    def _hessian(self, first: Array, second: Array) -> Array:
        """Return ``trace(basis[i] @ first @ basis[j] @ second)``, from the few nonzero entries."""
        rows, columns, count = self._rows, self._columns, len(first)
        pairs = first.transpose(1, 2, 0)[columns[:, None], rows]
        pairs *= second.transpose(2, 1, 0)[rows[:, None], columns]
        half = (self._weights @ pairs.reshape(len(rows), -1)).reshape(-1, len(rows), count)
        whole = self._weights @ half.transpose(1, 0, 2).reshape(len(rows), -1)
        return whole.real.reshape(len(half), len(half), count).transpose(2, 0, 1)


def in_batches(
    function: Callable[..., Any], stacks: Sequence[Array], count: int, n_jobs: int
) -> list[Any]:
    """Apply a function to `count` or more slices of some stacks, which threads can share."""
    if n_jobs != 1:
        import joblib  # here, to keep importing the package quick

        count = max(count, n_jobs := joblib.effective_n_jobs(n_jobs))
    batches = [np.array_split(stack, max(min(count, len(stack)), 1)) for stack in stacks]
    if n_jobs == 1:
        return list(map(function, *batches))
    with ThreadPoolExecutor(n_jobs) as pool:
        # Each thread is to know the deadline.
        each = zip(*batches, strict=True)
        futures = [pool.submit(contextvars.copy_context().run, function, *batch) for batch in each]
        return [future.result() for future in futures]


def _basis(layout: Layout) -> list[dict[tuple[int, int], complex]]:
    """Return, for each unknown, the entries of the matrix that it multiplies."""
    basis: list[dict[tuple[int, int], complex]] = []
    first = layout.nrows + layout.ncolumns
    for part, reads, drives in zip(layout.parts, layout.reads, layout.drives, strict=True):
        z, w = reads, layout.nrows + drives
        copies, first = first + np.arange(part.repeats)[:, None], first + part.repeats
        families: list[list[tuple[Array, Array, complex]]] = [
            [(z, z, -1), (w, w, 1), (copies, copies, 1)],
            [(z, w, 1j), (w, z, -1j)],
        ]
        for terms in families[: 1 + part.is_real]:
            for a, b in np.ndindex(part.repeats, part.repeats):
                unit = 1 if a <= b else 1j  # the real and the imaginary part of a Hermitian matrix
                basis.append(
                    {
                        place: sign * entry
                        for down, across, sign in terms
                        for i, j, entry in ((a, b, unit), (b, a, unit.conjugate()))
                        for place in zip(down[i].tolist(), across[j].tolist(), strict=True)
                    }
                )
    return [*basis, {(k, k): -1 for k in range(layout.nrows, first)}]


def _inner(first: Array, second: Array) -> Array:
    return (first * second.conj()).real.sum(axis=(1, 2))
