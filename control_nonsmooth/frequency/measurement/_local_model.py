"""A rational function of the frequency that fits a dozen neighbouring points to their radii.

A resonance shows in it as a pole near the axis, however few points lie on the peak. The entries of
a matrix share their poles, which come from the iteration of Sanathanan and Koerner.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyvander

from ..._typing import Array

_DEGREES = (2, 0), (3, 0), (3, 1), (4, 2), (4, 3), (5, 4), (5, 5)  # numerator, denominator
_REWEIGHTINGS = 4
_NOISE_LEVEL = 0.7  # of the radii; noise alone leaves 0.55
_EXACT = 30  # a fit this much closer shows that the radii were no noise


@dataclass(frozen=True, eq=False)
class LocalModel:
    """A numerator of some `degree` over `poles`, which are complex frequencies: stable if above."""

    omega: Array
    values: Array
    radii: Array
    degree: int
    poles: Array

    @classmethod
    def of(cls, omega: Array, values: Array, radii: Array) -> LocalModel:
        """Return the simplest model that comes near the floor which the noise sets."""
        radii = np.maximum(radii, 1e-7 * np.median(abs(values), axis=0) + 1e-100)
        fits = [
            cls(omega, values, radii, degree, np.zeros(0, complex))._with_poles(count)
            for degree, count in _DEGREES
            if degree + count + 4 <= len(omega) or degree == _DEGREES[0][0]
        ]
        floor: float = min(fit.misfit for fit in fits)
        enough = max(2 * floor, min(_NOISE_LEVEL, _EXACT * floor), 1e-6)
        return next(fit for fit in fits if fit.misfit <= enough)

    def __call__(self, omega: Array) -> Array:
        return (self._basis(omega) @ self._numerators).reshape(-1, *self.values.shape[1:])

    @cached_property
    def misfit(self) -> float:
        """The distance from the points in radii, allowing for the noise that the fit absorbs."""
        live = max(int(np.count_nonzero(self.values.any(axis=0))), 1)
        freedom: int = max(live * (len(self.omega) - self.degree - 1) - len(self.poles), 1)
        return float(np.linalg.norm((self(self.omega) - self.values) / self.radii)) / freedom**0.5

    @cached_property
    def spreads(self) -> Array:
        """The standard error of each pole."""
        slopes = self._flat(self(self.omega) / self.radii)[..., None]
        slopes = slopes / (self.omega[:, None] - self.poles)
        inverse = np.linalg.pinv(self._unexplained(slopes), 1e-14)
        return self.misfit * np.linalg.norm(inverse, axis=1)

    def _with_poles(self, count: int) -> LocalModel:
        model = self
        for _ in range(_REWEIGHTINGS if count else 0):
            # The next denominator, over the last one, is orthonormal on the points.
            Q, R = np.linalg.qr(model._basis(self.omega, count))
            terms = self._flat(self.values / self.radii)[..., None] * Q
            least = np.linalg.svd(model._unexplained(terms), full_matrices=False)[2][-1].conj()
            roots = polyroots(np.linalg.lstsq(R, least)[0])
            poles = self.omega.mean() + np.ptp(self.omega) * roots
            model = replace(self, poles=poles + 1e-12j * np.ptp(self.omega))
        return model

    def _basis(self, omega: Array, degree: int | None = None) -> Array:
        span = np.ptp(self.omega)
        powers = polyvander((omega - self.omega.mean()) / span, degree or self.degree)
        return powers / ((omega[:, None] - self.poles) / span).prod(axis=1, keepdims=True)

    @cached_property
    def _weighted_basis(self) -> Array:
        return self._basis(self.omega) / self._flat(self.radii)[..., None]

    @cached_property
    def _numerators(self) -> Array:
        targets = self._flat(self.values / self.radii)[..., None]
        return (np.linalg.pinv(self._weighted_basis) @ targets)[..., 0].T

    def _unexplained(self, columns: Array) -> Array:
        """Return what the numerators leave of each entry's columns, stacked."""
        Q = np.linalg.qr(self._weighted_basis)[0]
        return np.concatenate(columns - Q @ (Q.conj().swapaxes(1, 2) @ columns))

    def _flat(self, matrices: Array) -> Array:
        return matrices.reshape(len(self.omega), -1).T
