"""Diagonal scalings that minimize the largest singular value: the upper bound on complex mu.

With ``N = exp(d) M exp(-d)``, the function ``log(sum(sigma(N) ** (2 q))) / q`` is smooth and
convex in d, and tends to ``2 log(sigma_max)`` as q grows. Newton's method follows its minimum
for all the matrices at once; SLICOT's ``ab13md`` finds the same bound for one matrix at a time,
which is too slow inside a solver.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._arrays import balancing_scales
from .._typing import Array
from ..systems._peaks import Curve
from ..systems._singular import adjoint
from ._weighted import WeightedChannel

_MAX_STEPS = 80
_FIRST_POWER, _LAST_POWER, _POWER_GROWTH = 4.0, 1e6, 8.0
_LONGEST_STEP = 2.0
_TOLERANCE = 1e-11


def optimal_scales(matrices: Array) -> Array:
    """Return rows D for which ``D[:, None] * M / D`` has the least gain.

    Matrices whose gain stays well below that of the others get a rougher answer.
    """
    logs = np.log(balancing_scales(matrices))
    if matrices.shape[1] <= 2:  # the determinant is fixed, so the Frobenius norm decides
        return np.exp(logs)
    count = len(matrices)
    powers, steps = np.full(count, _FIRST_POWER), np.zeros_like(logs)
    merits, gains = np.full(count, np.inf), np.zeros(count)
    todo = np.flatnonzero(np.isfinite(matrices).all(axis=(1, 2)) & matrices.any(axis=(1, 2)))
    for _ in range(_MAX_STEPS):
        if not len(todo):
            break
        scales = np.exp(logs[todo] + steps[todo])
        U, sigma, Vh = np.linalg.svd(scales[:, :, None] * matrices[todo] / scales[:, None, :])
        ratios = sigma / sigma[:, :1]
        merit = _merit(sigma, powers[todo])
        better = merit <= merits[todo]
        steps[todo[~better]] /= 4
        failed = todo[~better & (abs(steps[todo]).max(axis=1) > 1e-10)]
        moved = todo[better]
        U, sigma, ratios, V = U[better], sigma[better], ratios[better], adjoint(Vh[better])
        logs[moved] += steps[moved]
        gains[moved] = sigma[:, 0]

        steps[moved], decrease = _newton_step(U, ratios, V, powers[moved])
        tolerance = _TOLERANCE + 1e-2 * (1 - gains[moved] / gains.max()) ** 2
        # How much the smoothing may cost: the weight of the second singular value.
        bias = ratios[:, 1] ** (2 * powers[moved]) / powers[moved]
        is_sharp = (bias <= tolerance) | (powers[moved] >= _LAST_POWER)
        sharpen = ~is_sharp & (decrease <= 0.03 * bias)
        powers[moved[sharpen]] *= _POWER_GROWTH
        steps[moved[sharpen]] = 0
        merits[moved] = np.where(sharpen, np.inf, merit[better])
        todo = np.concatenate([failed, moved[~is_sharp | (decrease > tolerance)]])
    return np.exp(logs)


def _merit(sigma: Array, powers: Array) -> Array:
    total = ((sigma / sigma[:, :1]) ** (2 * powers[:, None])).sum(axis=1)
    return 2 * np.log(sigma[:, 0]) + np.log(total) / powers


def _newton_step(U: Array, sigma: Array, V: Array, powers: Array) -> tuple[Array, Array]:
    """Return the step in d and the decrease that it promises, for ``sigma[:, 0] == 1``."""
    count, size = sigma.shape
    q, squares = powers[:, None], sigma**2
    slopes = squares ** (q - 1)
    slopes /= (slopes * squares).sum(axis=1, keepdims=True)
    # Divided differences of the slopes: the second derivative of a function of eigenvalues.
    gaps = squares[:, :, None] - squares[:, None, :]
    apart = abs(gaps) > 1e-12
    tangents = ((q - 1) * slopes / np.maximum(squares, 1e-100))[:, :, None]
    chords = (slopes[:, :, None] - slopes[:, None, :]) / np.where(apart, gaps, 1)
    bends = np.where(apart, chords, tangents)

    image = U * sigma[:, None, :]
    sums = squares[:, :, None] + squares[:, None, :]
    changes = 2 * _row_products(image) - _row_products(V) * sums[:, None]
    changes = changes.reshape(count, size, size * size)
    hessian = ((changes * bends.reshape(count, 1, size * size)) @ adjoint(changes)).real
    weighted = V * slopes[:, None, :]
    cross = ((weighted @ adjoint(image)) * (V @ adjoint(image)).conj()).real
    gram = (V * squares[:, None, :]) @ adjoint(V)
    hessian += 2 * ((weighted @ adjoint(V)) * gram.conj()).real - 4 * (cross + cross.swapaxes(1, 2))
    out = (abs(image) ** 2 * slopes[:, None, :]).sum(axis=2)
    into = (abs(V) ** 2 * (slopes * squares)[:, None, :]).sum(axis=2)
    gradient = 2 * (out - into)
    hessian -= q[:, :, None] * gradient[:, :, None] * gradient[:, None, :]
    diagonal = np.arange(size)
    hessian[:, diagonal, diagonal] += 4 * out + 2 * into
    # A common factor changes nothing, and a scale that does not matter should stay put.
    damping = 1e-12 * powers + abs(gradient).max(axis=1, initial=0) / _LONGEST_STEP
    hessian[:, diagonal, diagonal] += damping[:, None]
    step = -np.linalg.solve(hessian + 1 / size, gradient[:, :, None])[:, :, 0]
    return step, -(step * gradient).sum(axis=1)


def _row_products(matrices: Array) -> Array:
    """Return the outer product of each row with itself."""
    return matrices.conj()[:, :, :, None] * matrices[:, :, None, :]


@dataclass(frozen=True)
class StructuredChannel(WeightedChannel):
    """A square channel under the diagonal scaling that gives it the least gain at each frequency.

    The scaling is optimal, so holding it fixed does not change the gain's first derivative.
    """

    _known: dict[float, Array] = field(default_factory=dict, init=False, compare=False)

    def response(self, omega: Array) -> Array:
        response = super().response(omega)
        scales = self._scales(omega, response)
        return scales[:, :, None] * response / scales[:, None, :]

    def weighted(self, omega: Array, response: Array) -> Array:
        scales = self._scales(omega)
        return scales[:, :, None] * super().weighted(omega, response) / scales[:, None, :]

    def left(self, omega: Array) -> Array:
        return self._scales(omega)[:, :, None] * super().left(omega)

    def right(self, omega: Array) -> Array:
        return super().right(omega) / self._scales(omega)[:, None, :]

    def _scales(self, omega: Array, response: Array | None = None) -> Array:
        keys = omega.tolist()
        if new := [index for index, key in enumerate(keys) if key not in self._known]:
            matrices = super().response(omega[new]) if response is None else response[new]
            self._known.update(zip(omega[new].tolist(), optimal_scales(matrices), strict=True))
        return np.array([self._known[key] for key in keys])

    def curve(self) -> Curve:
        return replace(self._weighted_curve(), scales=optimal_scales)
