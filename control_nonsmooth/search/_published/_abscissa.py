"""The spectral abscissa with its whole subdifferential: section 3.1 of Bompart, Apkarian and Noll,
"Non-smooth techniques for stabilizing linear systems".

A step splits a multiple semisimple pole by the eigenvalues of ``L dTheta R``, where the rows of L
and the columns of R belong to its left and right eigenvectors. Their real parts are at most the
largest eigenvalue of the Hermitian part, so every unit vector y gives a piece, with the gradient
of ``Re(y* L dTheta R y)``. These are the extreme points of the paper's set (3).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.linalg import lapack
from scipy.sparse.csgraph import connected_components

from ..._typing import Array
from ...design._design import Design
from ...measures._pole_region import movable
from ...optimize._problem import Evaluation, Maximum, Pieces, Problem
from ...systems._loop import HasStateSpace
from ...systems._poles import pair_up
from ...systems._realization import Realization
from ...systems._response import to_s_plane

_SAME = 1e-10  # of the largest pole: closer poles are one
_MAX_MODES = 60
_TINY = 1e-100


def abscissa_problem(design: Design) -> Problem:
    """Return the paper's program (2), for the poles that the unknowns can move."""
    models = design.pole_models

    def evaluate(x: Array) -> Evaluation | None:
        objectives, guards = [], []
        for model in models:
            if not isinstance(loop := model.close(x), HasStateSpace):  # it is ill-posed
                return None
            objectives.append(SemisimpleAbscissa(loop, model.fixed))
            guards.append(model.speed_guard(loop))
        return Evaluation(objectives, guards=guards)

    return design.problem(evaluate, unit=design.slowest_rate / 10)


@dataclass(frozen=True)
class _Mode:
    """A distinct pole, with L and R; a defective one has only the mean of its pieces."""

    pole: complex
    left: Array
    right: Array
    has_cuts: bool = False


class SemisimpleAbscissa(Maximum):
    """The largest real part of the poles that are not `fixed`, with cuts at multiple poles."""

    def __init__(self, loop: HasStateSpace, fixed: Array) -> None:
        self._loop, self._fixed = loop, fixed
        self.value = float(loop.s_poles[movable(loop, fixed)].real.max(initial=-np.inf))

    def pieces(self) -> Pieces:
        """Return a piece for each distinct pole; for a multiple one, that of the mean."""
        return self._planes(self._modes, [m.right @ m.left / len(m.left) for m in self._modes])

    def cuts(self, step: Array) -> Pieces | None:
        if not (modes := [mode for mode in self._modes if mode.has_cuts]):
            return None
        change, residues = self._loop.feedback.change(step), []
        for mode in modes:
            split = mode.left @ change @ mode.right
            y = np.linalg.eigh(split + split.conj().T)[1][:, -1]
            residues.append(np.outer(mode.right @ y, y.conj() @ mode.left))
        return self._planes(modes, residues)

    def _planes(self, modes: list[_Mode], residues: list[Array]) -> Pieces:
        period, poles = self._loop.period, np.array([mode.pole for mode in modes])
        by_theta = np.array(residues).swapaxes(1, 2)
        if period:
            by_theta = by_theta / (np.where(poles, poles, 1) * period)[:, None, None]
            poles = to_s_plane(poles, period)
        return Pieces(poles.real, self._loop.feedback.pull_back(by_theta.real), poles[:, None])

    @cached_property
    def _modes(self) -> list[_Mode]:
        """The rightmost movable poles in the upper half plane.

        Left eigenvectors are computed on their own: the inverse of the right ones is lost as soon
        as any pole is defective, however far left it lies.
        """
        loop = self._loop
        system = loop.system.select(loop.y, loop.delta)
        poles, U, V = scipy.linalg.eig(system.A, left=True)
        moves = np.ones(len(poles), dtype=bool)
        moves[pair_up(self._fixed, poles)] = False
        tolerance = _SAME * abs(poles).max()
        labels = connected_components(abs(poles[:, None] - poles) <= tolerance, directed=False)[1]
        order = np.argsort(-to_s_plane(poles, loop.period).real, kind="stable")
        order = order[(moves & (poles.imag >= -tolerance))[order]]
        modes = []
        for first in order[np.sort(np.unique(labels[order], return_index=True)[1])][:_MAX_MODES]:
            members = labels == labels[first]
            if members.sum() > 1:
                size, count = int(members.sum()), int((members & moves).sum())
                modes.append(_multiple(system, poles[first], size, count, tolerance))
                continue
            u, v = U[:, [first]].conj().T, V[:, [first]]
            modes.append(_Mode(poles[first], u @ system.B / (u @ v + _TINY), system.C @ v))
        return modes


def _multiple(system: Realization, pole: complex, size: int, count: int, tolerance: float) -> _Mode:
    """Return a pole of multiplicity `size`, of which `count` copies can move.

    The set (3) depends on the basis of the eigenspace, which the paper leaves open. Ours balances
    L against R, so that the state coordinates do not matter.
    """
    T, Z = scipy.linalg.schur(system.A, "complex")
    chosen = np.argsort(np.argsort(abs(T.diagonal() - pole))) < size
    T, Z = lapack.ztrsen(chosen, T, Z, job="N")[:2]
    left = Z[:, :size].conj().T
    if size < len(T):
        blocks = T[:size, :size], T[size:, size:], T[:size, size:]
        coupling, scale, _ = lapack.ztrsyl(*blocks, isgn=-1)
        left = left + coupling / scale @ Z[:, size:].conj().T
    W, sigma, Zh = np.linalg.svd(system.C @ Z[:, :size] @ left @ system.B)
    roots = np.sqrt(np.append(sigma, np.zeros(count))[:count])
    W, Zh = np.pad(W, ((0, 0), (0, count)))[:, :count], np.pad(Zh, ((0, count), (0, 0)))[:count]
    is_semisimple = abs(np.triu(T[:size, :size], 1)).max() <= tolerance
    return _Mode(pole, roots[:, None] * Zh, W * roots, bool(is_semisimple) and count > 1)
