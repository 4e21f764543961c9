"""A user's Hermitian matrix function F(x, omega), as the solvers see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.optimize

from .._typing import Array
from ._eigenvalues import THRESHOLD, EigenvalueMaximum, Linearization
from ._problem import Evaluation, Maximum, Pieces

_DIFFERENCE_STEP = 6e-6  # the cube root of machine precision
_ASYMMETRY = 1e-8
_MAX_REFINED = 20


class _Undefined(Exception):
    """F is not finite at this x, which therefore lies outside the domain."""


@dataclass(frozen=True)
class MatrixFunction:
    """``fun(x, omega)`` and its derivative on the `grid`, and between its points if `continuum`.

    With `jac` None, derivatives are differences that stay within `lower` and `upper`.
    """

    fun: Callable[[Array, float], Any]
    jac: Callable[[Array, float], Any] | None
    grid: Array
    continuum: bool
    lower: Array
    upper: Array

    def evaluate(self, x: Array, constraints: Sequence[MatrixFunction] = ()) -> Evaluation | None:
        try:
            return Evaluation([self._maximum(x)], [item._maximum(x) for item in constraints])
        except _Undefined:
            return None

    def finer(self, points: int) -> Self:
        """Return the function with so many times the samples of its interval."""
        if not self.continuum:
            return self
        return replace(self, grid=np.unique(np.linspace(self.grid[:-1], self.grid[1:], points + 1)))

    def _maximum(self, x: Array) -> Maximum:
        return LargestEigenvalue(self, x)

    def matrix(self, x: Array, omega: float) -> Array:
        return _as_hermitian(_as_numbers(self.fun(x.copy(), omega), "fun"), "fun")

    def derivative(self, x: Array, omega: float, matrix: Array) -> Array:
        """Return dF/dx[i] in entry i, where F is `matrix`."""
        if self.jac is None:
            return np.array([self._difference(x, omega, matrix, i) for i in range(len(x))])
        return self._given_derivative(x, omega, matrix)

    def _given_derivative(self, x: Array, omega: float, matrix: Array) -> Array:
        assert self.jac is not None
        return _as_slopes(self.jac(x.copy(), omega), x, (len(x), *matrix.shape))

    def _difference(self, x: Array, omega: float, matrix: Array, i: int) -> Array:
        ends = []
        for sign in -1, 1:
            moved = x.copy()
            moved[i] += sign * _DIFFERENCE_STEP * (abs(x[i]) if abs(x[i]) > 1e-2 else 1e-2)
            moved = np.clip(moved, self.lower, self.upper)
            try:
                ends.append((moved[i], self.matrix(moved, omega)))
            except _Undefined:
                ends.append((x[i], matrix))
        (left, before), (right, after) = ends
        return (after - before) / (right - left or 1.0)


@dataclass(frozen=True)
class Constraint(MatrixFunction):
    """``low <= fun <= high``, for the entries of a vector or the eigenvalues of a matrix.

    Its `matrix` holds the excess over each finite limit, in blocks on the diagonal. For a
    vector that has no omega, it is just that diagonal.
    """

    low: Array
    high: Array

    def matrix(self, x: Array, omega: float) -> Array:
        return self._excess(self._value(x, omega))

    def _maximum(self, x: Array) -> Maximum:
        # Many plain inequalities would make a large matrix for nothing.
        if len(self.grid) == 1 and (excess := self.matrix(x, self.grid[0])).ndim == 1:
            return _Rows(excess, lambda: self.derivative(x, self.grid[0], excess).T)
        return super()._maximum(x)

    def _value(self, x: Array, omega: float) -> Array:
        value = np.atleast_1d(_as_numbers(self.fun(x.copy(), omega), "a constraint"))
        count = len(value) if value.ndim == 1 else 1
        if len(self.low) not in (1, count):
            raise ValueError(
                f"a constraint returned the shape {value.shape}, but has {len(self.low)} limits; "
                "give one for each entry of a vector, or one for all"
            )
        if value.ndim > 1:
            return _as_hermitian(value, "a constraint")
        if np.iscomplexobj(value) or not count:
            raise ValueError(f"a constraint must return real numbers or a matrix, not {value!r}")
        if not np.isfinite(value).all():
            raise _Undefined
        return value

    def _given_derivative(self, x: Array, omega: float, matrix: Array) -> Array:
        assert self.jac is not None
        value, given = self._value(x, omega), self.jac(x.copy(), omega)
        if value.ndim == 2:
            slopes = _as_slopes(given, x, (len(x), *value.shape))
        else:  # SciPy's layout, with a row for each entry
            slopes = _as_slopes(given, x, (len(value), len(x))).T
        return np.array([self._excess(slope, is_slope=True) for slope in slopes])

    def _excess(self, value: Array, is_slope: bool = False) -> Array:
        """Return the excess of a value, or the slope of the excess for the slope of a value."""
        limits = np.concatenate(
            [np.broadcast_to(end, len(value)) for end in (self.high, -self.low)]
        )
        kept = limits < np.inf
        limits = np.zeros(kept.sum()) if is_slope else limits[kept]
        if value.ndim == 2:
            return scipy.linalg.block_diag(value, -value)[kept][:, kept] - np.diag(limits)
        excess = np.append(value, -value)[kept] - limits
        return excess if len(self.grid) == 1 else np.diag(excess)


class _Rows(Maximum):
    """The largest entry of a vector."""

    def __init__(self, values: Array, gradients: Callable[[], Array]) -> None:
        self._values, self._gradients, self.value = values, cache(gradients), float(values.max())

    def pieces(self) -> Pieces:
        return Pieces(self._values, self._gradients(), np.arange(len(self._values))[:, None])


class LargestEigenvalue(EigenvalueMaximum):
    """The largest eigenvalue of a matrix function over omega, at one x."""

    def __init__(self, function: MatrixFunction, x: Array) -> None:
        self._continuum, self.grid = function.continuum, function.grid
        matrix = self.matrix = cache(lambda omega: function.matrix(x, omega))
        self.derivative = cache(lambda omega: function.derivative(x, omega, matrix(omega)))
        eigenvalues = np.linalg.eigvalsh(self.at(self.grid).matrices)
        self.grid_values = eigenvalues[:, -1]
        self.peaks, self.peak_values = self._maxima(
            lambda omega: np.linalg.eigvalsh(matrix(omega))[-1], self.grid_values
        )
        self.value = float(self.peak_values.max())
        self.depth = self.value - float(eigenvalues.min())

    def at(self, omega: Array) -> _Samples:
        return _Samples(self, omega)

    def model_peak(self, step: Array) -> float:
        peaks, values = self._maxima(
            lambda omega: self.at(np.array([omega])).model(step)[0], self.at(self.grid).model(step)
        )
        return float(peaks[values.argmax()])

    def follow(self, tags: Array) -> Pieces:
        """Return the planes of the same vectors, and move them along with a nearby peak."""
        omega = tags[:, 0].real
        if self._continuum:
            nearest = self.peaks[abs(omega[:, None] - self.peaks).argmin(axis=1)]
            apart = np.searchsorted(self.grid, nearest) - np.searchsorted(self.grid, omega)
            omega = np.where((abs(apart) <= 1) & ~np.isin(omega, self.grid), nearest, omega)
        return self.recycled(np.column_stack([omega, tags[:, 1:]]))

    def extended(self, threshold: float = THRESHOLD) -> Array:
        return super().extended(threshold) if self._continuum else self.high_peaks(threshold)

    def _maxima(self, curve: Callable[[float], float], samples: Array) -> tuple[Array, Array]:
        """Return the local maxima of a curve; in a finite set, every member is one."""
        if not self._continuum:
            return self.grid, samples
        padded = np.concatenate([[-np.inf], samples, [-np.inf]])
        index = np.flatnonzero((samples > padded[:-2]) & (samples >= padded[2:]))
        peaks, values = self.grid[index], samples[index]
        for k in np.argsort(-values)[:_MAX_REFINED]:
            low, high = self.grid[np.clip([index[k] - 1, index[k] + 1], 0, len(samples) - 1)]
            found = scipy.optimize.minimize_scalar(
                lambda omega: -curve(float(omega)),
                bounds=(low, high),
                options={"xatol": 1e-6 * (high - low)},
            )
            if -found.fun > values[k]:
                peaks[k], values[k] = found.x, -found.fun
        return peaks, values


class _Samples(Linearization):
    """A matrix function at some values of omega. Derivatives are taken only when needed."""

    def __init__(self, source: LargestEigenvalue, omega: Array) -> None:
        self._source, self.omega = source, omega
        matrices = [source.matrix(item) for item in omega.tolist()]
        if len({matrix.shape for matrix in matrices}) > 1:
            raise ValueError("fun must return a matrix of the same size for every omega")
        self.matrices = np.array(matrices)

    @cached_property
    def _derivatives(self) -> Array:
        return np.array([self._source.derivative(item) for item in self.omega.tolist()])

    def change(self, step: Array) -> Array:
        return np.einsum("knij,n->kij", self._derivatives, step)

    def gradients(self, where: Array, vectors: Array) -> Array:
        gradients = np.empty((len(where), self._derivatives.shape[1]))
        for row, (k, v) in enumerate(zip(where, vectors, strict=True)):
            gradients[row] = (self._derivatives[k] @ v @ v.conj()).real
        return gradients


def _as_numbers(value: Any, name: str) -> Array:
    array = np.asarray(value)
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must return a dense array of numbers, not {value!r}")
    return array * 1.0


def _as_hermitian(value: Array, name: str) -> Array:
    matrix = np.atleast_2d(value)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(
            f"{name} must return one square matrix, not an array of shape {matrix.shape}. For the "
            "largest eigenvalue of several matrices, index them by omega."
        )
    if not np.isfinite(matrix).all():
        raise _Undefined
    if abs(matrix - matrix.conj().T).max() > _ASYMMETRY * abs(matrix).max():
        raise ValueError(
            f"{name} must return a symmetric or Hermitian matrix. For the largest singular value "
            "of M, return M.conj().T @ M and take the square root of the result."
        )
    return matrix


def _as_slopes(value: Any, x: Array, shape: tuple[int, ...]) -> Array:
    slopes = _as_numbers(value, "jac")
    if slopes.squeeze().shape != np.empty(shape).squeeze().shape:
        raise ValueError(
            f"jac must return the derivatives by each unknown, of shape {shape}, not {slopes.shape}"
        )
    if not np.isfinite(slopes).all():
        raise ValueError(f"jac is not finite at x = {x}, although fun is")
    return slopes.reshape(shape)
