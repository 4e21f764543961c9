"""The static matrix Theta(x) at one point, and the chain rule from Theta back to x."""

from __future__ import annotations

from functools import cached_property
from typing import Any, Protocol

import numpy as np

from .._typing import Array

_DIFFERENCE_STEP = 1e-5
_KRONECKER_ENTRIES = 2000  # of Theta; above it the Kronecker product would waste memory


class MatrixMap(Protocol):
    """A smooth map from x to Theta, with the derivative of ``Theta.ravel()``, dense or sparse."""

    affine: bool

    def matrix(self, x: Array) -> Array: ...

    def jacobian(self, x: Array) -> Any: ...

    def curvature(self, x: Array, by_theta: Array, steps: Array) -> Array:
        """Return the Hessian of ``by_theta @ Theta.ravel()``, by differences over `steps`.

        An affine map is never asked.
        """
        ...


class Feedback:
    """Theta at `x`. The map is never asked for a point above `upper`."""

    def __init__(self, matrix_map: MatrixMap, x: Array, upper: Array) -> None:
        self._map, self._upper = matrix_map, upper
        self.x = x
        self.theta = matrix_map.matrix(x)

    @cached_property
    def _jacobian(self) -> Any:
        return self._map.jacobian(self.x)

    def change(self, step: Array) -> Array:
        """Return dTheta for a step in x."""
        return (self._jacobian @ step).reshape(self.theta.shape)

    def pull_back(self, by_theta: Array) -> Array:
        """Turn real gradients by Theta, of shape (k, *theta.shape), into gradients by x."""
        return by_theta.reshape(len(by_theta), self.theta.size) @ self._jacobian

    def gradients(self, left: Array, right: Array) -> Array:
        """Return the gradient of ``Re(left[i] @ Theta(x) @ right[i])`` in row i."""
        return self.pull_back((left[:, :, None] * right[:, None, :]).real)

    def complex_gradients(self, left: Array, right: Array) -> Array:
        """Return the gradient of ``left[i] @ Theta(x) @ right[i]`` in row i."""
        return self.gradients(left, right) - 1j * self.gradients(1j * left, right)

    def shifts(self, left: Array, right: Array) -> tuple[Array, Array]:
        """Return the derivatives of ``left[i] @ Theta`` and ``Theta @ right[i]``, with x last."""
        count, (rows, cols), size = len(left), self.theta.shape, len(self.x)
        by_row, by_column = self._unfolded
        return (
            (left @ by_row).reshape(count, cols, size),
            (right @ by_column).reshape(count, rows, size),
        )

    def hessian(
        self,
        left: Array,
        right: Array,
        weights: Array,
        coupling: Array,
        shifts: tuple[Array, Array] | None = None,
    ) -> Array:
        """Return the Hessian by x of a weighted sum of functions of Theta.

        With ``a = left[i] @ dTheta`` and ``b = dTheta @ right[i]``, function i has the first
        derivative ``Re(a @ right[i])`` and the second derivative ``2 Re(a @ coupling[i] @ b)``.
        A caller that has the `shifts` of `left` and `right` may pass them.
        """
        a, b = shifts or self.shifts(left, right)
        flat = a.shape[0] * a.shape[1], len(self.x)
        half = a.reshape(flat).T.dot(((weights[:, None, None] * coupling) @ b).reshape(flat)).real
        if not self._map.affine:
            # Second derivatives of Theta only shape the metric, so differences will do.
            steps = _DIFFERENCE_STEP * np.where(self.x, abs(self.x), 1)
            steps[self.x + steps > self._upper] *= -1
            by_theta = (left.T * weights).dot(right).real.ravel()
            half = half + self._map.curvature(self.x, by_theta, steps) / 2
        return half + half.T

    def quadratic_form(self, left_grams: Array, right_grams: Array) -> Array:
        """Return, as a matrix in x, the sum over i of ``trace(dTheta* L[i] dTheta R[i])``."""
        count, (rows, cols) = len(left_grams), self.theta.shape
        jacobian = self._jacobian
        if self.theta.size <= _KRONECKER_ENTRIES:
            form = (left_grams.reshape(count, -1).T @ right_grams.conj().reshape(count, -1)).real
            form = (
                form.reshape(rows, rows, cols, cols)
                .swapaxes(1, 2)
                .reshape(rows * cols, rows * cols)
            )
        else:
            tuned = np.flatnonzero(abs(jacobian).sum(axis=1))
            down, across = np.divmod(tuned, cols)
            form = np.zeros((len(tuned), len(tuned)))
            for L, R in zip(left_grams, right_grams, strict=True):
                form += (L[np.ix_(down, down)] * R[np.ix_(across, across)].conj()).real
            jacobian = jacobian[tuned]
        return (form @ jacobian).T @ jacobian

    @cached_property
    def _unfolded(self) -> tuple[Any, Any]:
        """The jacobian with a row for each row of Theta, and with one for each column."""
        rows, cols = self.theta.shape
        jacobian, size = self._jacobian, len(self.x)
        if isinstance(jacobian, np.ndarray):
            transposed = jacobian.reshape(rows, cols, size).swapaxes(0, 1)
        else:
            transposed = jacobian[np.arange(rows * cols).reshape(rows, cols).T.ravel()]
        return jacobian.reshape(rows, cols * size), transposed.reshape(cols, rows * size)
