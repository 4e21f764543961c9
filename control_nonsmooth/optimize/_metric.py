"""The metric of the tangent program: curvature of the Lagrangian plus a proximity term.

Terms that know their Hessian supply it. A quasi-Newton matrix learns that of the others from
the change of their gradients. Negative curvature counts as positive, in the coordinates of the
proximity term, so that the result does not depend on how the unknowns are scaled or mixed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from .._arrays import all_finite
from .._typing import Array
from ._problem import Evaluation
from ._tangent import whitener
from ._working_model import ActiveSet, terms_of

# Moves that a sensitivity does not see must still cost a little.
_DIAGONAL_SHARE = 1e-7
_SCALE_SHARE = 1e-8
_MAX_SENSITIVITIES = 3
_SECANT_ANGLE = 1e-3  # cosine below which an update would be mostly noise


@dataclass(frozen=True)
class Metric:
    """Coordinates in which the proximity term is the identity and the curvature is diagonal."""

    basis: Array
    curvatures: Array

    @classmethod
    def of(cls, proximity: Array, hessian: Array) -> Metric:
        if all_finite(hessian):
            curvatures, basis, failed = lapack.dsygvd(hessian, proximity)
            if not failed and all_finite(basis):
                return cls(basis, abs(curvatures))
        basis = whitener(proximity)  # which rounding has spoilt
        whitened = basis.T @ hessian @ basis
        if not (whitened.any() and np.isfinite(whitened).all()):
            return cls(basis, np.zeros(len(basis)))
        curvatures, turn = np.linalg.eigh(whitened)
        return cls(basis @ turn, abs(curvatures))

    def whitener(self, tau: float, trust: float = 1.0) -> Array:
        """Return the whitener of ``trust * curvature + tau * proximity``."""
        return self.basis / np.sqrt(trust * self.curvatures + tau)

    def curvature_along(self, step: Array) -> float:
        """Return the curvature along a step, in units of the proximity term."""
        shares = np.linalg.solve(self.basis, step) ** 2
        return float(shares @ self.curvatures / max(shares.sum(), 1e-300))


def proximity_matrix(here: Evaluation, x: Array, scale: Array) -> Array:
    """Return M such that a step with ``step @ M @ step = 1`` changes the problem thoroughly."""
    plain = 1 / np.maximum(scale, abs(x)) ** 2
    known = []
    for group, level in (here.objectives, here.value), (here.constraints, here.limit):
        for term in sorted(group, key=lambda term: -term.value)[:_MAX_SENSITIVITIES]:
            # A small term may change by a large share of itself, and still not matter.
            share = min(abs(term.value / level), 1.0) if level else 1.0
            if (matrix := term.sensitivity()) is not None and all_finite(matrix):
                known.append(share**2 * matrix)
    if not known:
        return np.diag(plain)
    mean = sum(known[1:], known[0]) / len(known)
    return mean + np.diag(_DIAGONAL_SHARE * mean.diagonal() + _SCALE_SHARE * plain)


def known_curvature(here: Evaluation, active: ActiveSet, size: int) -> tuple[Array, list[int]]:
    """Return the Hessian of the active terms that know theirs, and the terms that do not."""
    terms, hessian, unknown = terms_of(here), np.zeros((size, size)), []
    for k, own in active.items():
        part = terms[k].curvature(own.pieces.tags, own.weights)
        if part is None:
            unknown.append(k)
        elif all_finite(part):
            hessian += part
    return hessian, unknown


def secant_update(matrix: Array, step: Array, change: Array, proximity: Array) -> Array:
    """Return the symmetric rank-one update, which unlike BFGS can learn negative curvature."""
    residual, weights = change - matrix @ step, proximity.diagonal()
    along = residual @ step
    if not abs(along) > _SECANT_ANGLE * np.sqrt(residual**2 @ (1 / weights) * (step**2 @ weights)):
        return matrix
    return matrix + np.outer(residual, residual / along)
