"""The worst uncertain dynamics for one loop, by the power iteration of Packard, Fan and Doyle.

At a local worst case, ``a = M b`` and ``w = M* z`` are aligned part by part: each part of the
perturbation turns its share of a into the direction of w. The iteration repeats that for all
frequencies at once. Its result is only a guess; the value is that of the perturbation it yields.
"""

from __future__ import annotations

import itertools

import numpy as np

from .._time_limit import check_time
from .._typing import Array
from ..diagram.uncertainty._all_pass import rank_one
from ..measures._measure import Measure, Verdict
from ..optimize._problem import Pieces
from ..systems._loop import Loop
from ..systems._realization import Realization
from ..systems._singular import adjoint
from ._layout import Layout
from ._m_delta import MDeltaFactory

_ROUGH, _FINE = 20, 300  # iterations
_DENSE, _NEIGHBOURHOODS = 2000, 4
_SETTLED = 1e-4
_BEYOND = 1 + 1e-6  # the pole is to be across the boundary, not on it
_TINY = 1e-150


class WorstDynamics(Measure):
    """The peak of a goal under the worst dynamics found; infinite if they destabilize the loop.

    With no goal, it is the inverse size of the least dynamics that destabilize it.
    """

    def __init__(self, m_delta_of: MDeltaFactory, loop: Loop) -> None:
        self._m_delta_of, m_delta = m_delta_of, m_delta_of(loop)
        self._m_delta, self._layout = m_delta, m_delta.layout
        # The rows and the columns of M that belong to the goal, and those of the dynamics.
        self._goal = slice(m_delta.shape[0]), slice(m_delta.shape[1])
        self._dynamics = slice(m_delta.shape[0], None), slice(m_delta.shape[1], None)
        self._find(_ROUGH, 1e-5 if m_delta.loop.is_continuum else None)

    @property
    def loop(self) -> Loop:
        return self._m_delta.loop

    @property
    def frequency(self) -> float:
        return float(self._omega.item())

    def verify(self) -> Verdict:
        if (exact := self.loop.exactly()) is not self.loop:
            # The search keeps to the tables, and the worst frequency lies between their nodes.
            self._m_delta = self._m_delta_of(exact)
        self._find(_FINE, 1e-8)
        return Verdict(self.value, self._omega)

    def pieces(self) -> Pieces:
        """Return the gradient with the perturbation held, which at its worst is the whole one."""
        M, left, right, _ = self._m_delta.factors(self._omega)
        delta, (rows, _), scale = self._delta[0], self._goal, np.ones((M.shape[1], 1))
        scale[rows if rows.stop else slice(None)] = 1 / max(self.value, _TINY)
        # The loop closed by delta has the eigenvalue 1, which value keeps there as M changes.
        U, _, Vh = np.linalg.svd(np.eye(len(delta)) - delta @ (scale * M[0]))
        z, b = U[:, -1].conj() @ delta * scale[:, 0], Vh[-1].conj()
        share = (z * (M[0] @ b))[rows if rows.stop else slice(None)].sum()
        z = z * self.value / (share if abs(share) > _TINY else 1)
        gradients = self.loop.feedback.gradients(z[None] @ left[0], (right[0] @ b)[None])
        return Pieces(np.array([self.value]), gradients, np.zeros((1, 1)))

    def systems(self) -> dict[str, Realization]:
        """Return real systems with that value, by name, in units of their bounds."""
        layout, omega, dt = self._layout, self._omega.item(), self.loop.period
        found = {}
        for part, reads, drives in zip(layout.parts, layout.reads, layout.drives, strict=True):
            if part.name:
                U, sigma, Vh = np.linalg.svd(
                    self._gain * self._delta[0][np.ix_(drives[0], reads[0])]
                )
                found[part.name] = rank_one(U[:, 0] * sigma[0], Vh[0], omega, dt)
        return found

    def _find(self, steps: int, tolerance: float | None) -> None:
        def gains(omega: Array) -> Array:
            return self._worst(omega, steps)[0]

        found = self.loop.peaks(gains, self._grid(), tolerance)
        omega = found.peaks[found.peak_gains.argmax(), None]
        values, self._delta, radius = self._worst(omega, _FINE)
        self.value, self._omega, self._gain = float(values[0]), omega, 1.0
        if self.value == np.inf or not self._goal[0].stop:
            self._gain = _BEYOND / max(radius[0], _TINY)

    def _grid(self) -> Array:
        """Return the channel's frequencies; of dense data, those that may hold the worst."""
        grid = self._m_delta.channel.grid()
        if len(grid) <= _DENSE:
            return grid
        # From each run of neighbours, take the ones at which a block of M is largest.
        power, length = abs(self._m_delta.factors(grid)[0]) ** 2, 8 * len(grid) // _DENSE
        runs = np.minimum(np.arange(0, len(grid), length)[:, None] + range(length), len(grid) - 1)
        places = [np.array([0, len(grid) - 1])]
        for rows, columns in itertools.product(*zip(self._goal, self._dynamics, strict=True)):
            sizes = power[:, rows, columns].sum(axis=(1, 2))
            places.append(runs[range(len(runs)), sizes[runs].argmax(axis=1)])
        kept = np.unique(np.concatenate(places))
        best = kept[np.argsort(-self._worst(grid[kept], _ROUGH)[0])[:_NEIGHBOURHOODS]]
        near = np.clip(best[:, None] + range(-length, length), 0, len(grid) - 1)
        return grid[np.union1d(kept, near)]

    def _worst(self, omega: Array, steps: int) -> tuple[Array, Array, Array]:
        """Return the values, the perturbations, and the spectral radii of the dynamics' loops."""
        M = np.nan_to_num(self._m_delta.factors(omega)[0])
        (z, w), (reads, drives) = self._goal, self._dynamics
        is_real = (omega == 0) | (omega * (self.loop.period or 1e-300) >= np.pi - 1e-9)
        # There the dynamics are real. A goal's weight need not be, as 1 / s on a discrete loop.
        M = M.astype(complex)
        M.imag[is_real, reads, drives] = 0
        delta = _aligned(self._layout, M, z.stop, w.stop, steps)
        delta.imag[is_real, drives, reads] = 0
        loop = delta[:, drives, reads] @ M[:, reads, drives]
        root = _largest_root(loop)
        is_lost = abs(root) >= (1 if z.stop else 0)
        delta[is_lost] *= np.exp(-1j * np.angle(root[is_lost, None, None]))
        if not z.stop:
            return abs(root), delta, abs(root)
        loop[is_lost] = 0
        through = np.linalg.solve(
            np.eye(loop.shape[1]) - loop, delta[:, drives, reads] @ M[:, reads, w]
        )
        root_of_goal = _largest_root(delta[:, w, z] @ (M[:, z, w] + M[:, z, drives] @ through))
        delta[:, w, z] *= np.exp(-1j * np.angle(root_of_goal[:, None, None]))
        return np.where(is_lost, np.inf, abs(root_of_goal)), delta, abs(root)


def _aligned(layout: Layout, M: Array, nrows: int, ncolumns: int, steps: int) -> Array:
    """Return perturbations of gain 1. The goal's signals, which come first, keep unit size."""
    rows, columns = layout.balancing(M)
    U, _, Vh = np.linalg.svd(rows[:, :, None] * M / columns[:, None, :], full_matrices=False)
    back, b = adjoint(M), Vh[:, 0].conj() / columns
    w = (back @ _normalized(U[:, :, 0] * rows, nrows)[:, :, None])[:, :, 0]
    delta = np.zeros_like(back)
    for _ in range(steps):
        check_time()
        a = (M @ _normalized(b, ncolumns)[:, :, None])[:, :, 0]
        z = (w.conj()[:, None, :] @ _perturbation(layout, a, w))[:, 0].conj()
        w = (back @ _normalized(z, nrows)[:, :, None])[:, :, 0]
        delta, last = _perturbation(layout, a, w), delta
        b = (delta @ a[:, :, None])[:, :, 0]
        if abs(delta - last).max() < _SETTLED:
            break
    return delta


def _perturbation(layout: Layout, a: Array, w: Array) -> Array:
    """Return the perturbations of rank one in each part that make ``w* delta a`` largest."""
    outer = w[:, :, None] * a.conj()[:, None, :] + _TINY * 1e50
    rows, columns = layout.copies
    sizes = np.sqrt(columns.T @ (outer.real**2 + outer.imag**2) @ rows) + _TINY
    delta = outer * (columns @ (np.eye(rows.shape[1]) / sizes) @ rows.T)
    for part, reads, drives in zip(layout.parts, layout.reads, layout.drives, strict=True):
        if part.repeats > 1:
            places = slice(None), drives[:, :, None], reads[:, None, :]
            U, _, Vh = np.linalg.svd(outer[places].sum(axis=1))
            delta[places] = (U[:, :, :1] @ Vh[:, :1])[:, None]
    return delta


def _normalized(vectors: Array, count: int) -> Array:
    """Give the first `count` entries unit length; with none, all of them."""
    if not count:
        return vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + _TINY)
    goal = vectors[:, :count] / (np.linalg.norm(vectors[:, :count], axis=1, keepdims=True) + _TINY)
    # Dynamics that destabilize the loop make their signals grow without end.
    growth = np.maximum(1e-30 * abs(vectors[:, count:]).max(axis=1, keepdims=True), 1)
    return np.hstack([goal, vectors[:, count:] / growth])


def _largest_root(matrices: Array) -> Array:
    roots = np.linalg.eigvals(matrices) if matrices.shape[1] > 1 else matrices[:, 0]
    return roots[np.arange(len(roots)), abs(roots).argmax(axis=1)]
