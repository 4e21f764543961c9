"""Bounds on the structured singular value of many matrices at once.

The upper bound is that of the D-G scalings. The lower bound is a real eigenvalue of ``Delta M``,
for a perturbation of gain at most 1, which is raised by projected gradient steps. Each step also
takes out the eigenvalue's imaginary part, to first order, so that it ends real as they shrink.
"""

from __future__ import annotations

import numpy as np

from .._typing import Array
from ..systems._singular import adjoint, largest_gains
from ._layout import Layout
from .proof._multipliers import MultiplierProgram

_MAX_ROUNDS, _SETTLED = 40, 1e-4
_STARTS = 8
_STEPS = np.r_[np.full(15, 2.0), 0.75 ** np.arange(30), np.zeros(6)]
_BISECTIONS = 44
_REAL = 1e-10  # the phase of an eigenvalue that counts as real
_TINY = 1e-100


def upper_bounds(layout: Layout, M: Array) -> Array:
    """Return for each matrix a level that mu does not exceed."""
    program, nrows = MultiplierProgram(layout), layout.nrows
    first = upper = largest_gains(M := _balanced(layout, M))
    upper, lower = upper.copy(), np.zeros(len(M))
    for _ in range(_MAX_ROUNDS):
        todo = np.flatnonzero((upper > lower * (1 + _SETTLED)) & (upper > 1e-8 * first))
        if not len(todo):
            break
        levels = np.maximum(np.sqrt(lower * upper), upper / 4)[todo]
        scaled = M[todo] / levels[:, None, None]
        found = program.solve(scaled, precision=0.01)
        ok = found.margins > 0
        lower[todo[~ok]] = levels[~ok]
        # A multiplier proves a lower level than it was made for: a generalized eigenvalue.
        forms, scaled = found.forms[ok], scaled[ok]
        cross = adjoint(scaled) @ forms[:, :nrows, nrows:]
        gain = adjoint(scaled) @ forms[:, :nrows, :nrows] @ scaled + cross + adjoint(cross)
        root = np.linalg.inv(np.linalg.cholesky(-forms[:, nrows:, nrows:]))
        squares = np.linalg.eigvalsh(root @ gain @ adjoint(root))[:, -1]
        upper[todo[ok]] = levels[ok] * np.sqrt(squares.clip(0, 1))
    return upper


def lower_bounds(layout: Layout, M: Array) -> tuple[Array, Array]:
    """Return levels that mu reaches, and perturbations of the inverse gains that show it.

    They make ``I - M Delta`` singular. Where none was found, the level and Delta are zero.
    """
    space, count = _Perturbations(layout), len(M)
    M = np.repeat(_balanced(layout, M), _STARTS, axis=0)
    draws = np.random.default_rng(0).standard_normal((_STARTS // 2, 2 * space.size)).view(complex)
    x = space.projected(np.tile(np.vstack([draws, -draws]), (count, 1)))
    best, deltas, each = np.zeros(len(M)), space.matrices(0 * x), np.arange(len(M))
    for step in _STEPS:
        delta = space.matrices(x)
        roots, vectors = np.linalg.eig(delta @ M)
        if not space.is_real.any():  # the phase is free, so the largest is turned real
            turn = np.exp(-1j * np.angle(roots[each, abs(roots).argmax(axis=1), None]))
            x, delta, roots = x * turn, delta * turn[:, None], roots * turn
        is_real = abs(roots.imag) <= _REAL * abs(roots.real)
        real = np.where(is_real, roots.real, 0)
        real = real[each, abs(real).argmax(axis=1)]
        levels = abs(real) / (largest_gains(delta) + _TINY)
        is_better = (levels > best) & (levels > 1e-8 * abs(M).max(axis=(1, 2)))
        best[is_better] = levels[is_better]
        deltas[is_better] = delta[is_better] / real[is_better, None, None]
        # The eigenvalues of unused channels are zero, and nothing moves them.
        is_idle = abs(roots) <= 1e-12 * abs(roots).max(axis=1, keepdims=True)
        chosen = np.where(is_idle, -np.inf, roots.real).argmax(axis=1)
        left, right = np.linalg.pinv(vectors)[each, chosen], M @ vectors[each, :, chosen, None]
        slopes = space.gathered(left[:, :, None] * right.swapaxes(1, 2))
        x = _ascended(space, x, roots[each, chosen], slopes, step)
    winners = best.reshape(count, _STARTS).argmax(axis=1) + _STARTS * np.arange(count)
    return best[winners], deltas[winners]


def _ascended(space: _Perturbations, x: Array, root: Array, slopes: Array, step: float) -> Array:
    """Step up the real part of an eigenvalue, and sideways as far as makes it real."""
    uphill = slopes.conj() / (np.linalg.norm(slopes, axis=1, keepdims=True) + _TINY)
    if not space.is_real.any():
        return space.projected(x + 10 * step * uphill)
    angle = np.zeros((len(x), 1))
    for width in np.pi / 4 * 0.5 ** np.arange(_BISECTIONS):
        moved = space.projected(x + (step + 1j * np.tan(angle)) * uphill)
        angle -= width * np.sign((root + (slopes * (moved - x)).sum(axis=1)).imag)[:, None]
    return moved


def _balanced(layout: Layout, M: Array) -> Array:
    rows, columns = layout.balancing(M / (abs(M).max(axis=(1, 2), keepdims=True) + _TINY) * 1e3)
    return rows[:, :, None] * M.astype(complex) / columns[:, None, :]


class _Perturbations:
    """The perturbations of a layout, as vectors that hold each part's entries once."""

    def __init__(self, layout: Layout) -> None:
        sizes = [part.noutputs * part.ninputs for part in layout.parts]
        self.size, self._shape = sum(sizes), (layout.ncolumns, layout.nrows)
        self.is_real = np.repeat([part.is_real for part in layout.parts], sizes)
        self._sizes, self._firsts = sizes, np.cumsum([0, *sizes[:-1]])
        index = np.full(self._shape, -1)
        for first, drives, reads in zip(self._firsts, layout.drives, layout.reads, strict=True):
            own = first + np.arange(drives[0].size * reads[0].size).reshape(drives[0].size, -1)
            index[drives[:, :, None], reads[:, None, :]] = own
        self._rows, self._columns = np.nonzero(index >= 0)
        self._entries = index[index >= 0]

    def matrices(self, x: Array) -> Array:
        delta = np.zeros((len(x), *self._shape), complex)
        delta[:, self._rows, self._columns] = x[:, self._entries]
        return delta

    def gathered(self, matrices: Array) -> Array:
        """Sum, for each entry, what the matrices hold at its places."""
        sums = np.zeros((self.size, len(matrices)), complex)
        np.add.at(sums, self._entries, matrices[:, self._rows, self._columns].T)
        return sums.T

    def projected(self, x: Array) -> Array:
        """Return the nearest ones whose parts have a Frobenius norm of at most 1."""
        x = np.where(self.is_real, x.real, x)
        squares = np.add.reduceat(x.real**2 + x.imag**2, self._firsts, axis=1)
        return x / np.repeat(np.sqrt(np.maximum(squares, 1)), self._sizes, axis=1)
