"""A block whose matrices come from a user's function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.optimize

from .._storage import stored
from .._typing import Array, Timebase
from ..diagram._block import Block, block_fields
from ..diagram._interface import started_from
from ..diagram._tunable import Tunable
from ..diagram.parameters._batches import pack
from ..diagram.parameters._owner import Owner, Values
from ..diagram.parameters._parameter import Parameter, check_parameter_count
from ..diagram.parameters._point import Point
from ..systems._convert import as_real_array
from ..systems._realization import Realization
from ..systems._response import solve_response
from ._canonical import probe_points

_DIFFERENCE_STEP = np.finfo(float).eps ** (1 / 3)


@stored("function block")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FunctionBlock(Block):
    _is_opaque = True

    _order: int
    _fun: Callable[[Array], Any] = field(compare=False)
    _jac: Callable[[Array], Any] | None = field(compare=False)

    @property
    def order(self) -> int:
        return self._order

    def _same_as(self, other: Owner) -> bool:
        # Pickling copies a function, so functions are compared by what they return.
        return (
            isinstance(other, FunctionBlock)
            and super()._same_as(other)
            and all(
                np.array_equal(self._matrix(x), other._matrix(x), equal_nan=True)
                for x in (self._vector, self._generic_vector(np.random.default_rng(0)))
            )
        )

    def _packed(self, point: Point) -> Array:
        vectors = point.vectors[self._key]
        x = vectors[0].real  # a batch differs only in its complex steps
        theta = point.repeat(self._matrix(x))
        if not vectors.imag.any():
            return theta
        moving = np.flatnonzero(vectors.imag.any(axis=0))
        if self._jac is None:
            slopes = np.array([self._difference(x, index) for index in moving.tolist()])
        else:
            slopes = self._given_slopes(self._jac(x.copy()), len(x))[moving]
        return theta + 1j * np.tensordot(vectors.imag[:, moving], slopes, 1)

    def _matrix(self, x: Array) -> Array:
        system = _read_matrices(self._fun(x.copy()))
        if (system.nstates, *system.D.shape) != (self.order, *self._shape):
            raise ValueError(
                f"fun must return matrices of the same sizes at every x, but they changed at {x}"
            )
        return system.packed()

    def _difference(self, x: Array, index: int) -> Array:
        """Return a second-order difference that stays within the bounds."""
        bounds = self._parameters["x"]
        below, above = x[index] - bounds.lower[index], bounds.upper[index] - x[index]
        step = _DIFFERENCE_STEP * max(abs(x[index]), 1e-2 * abs(self._vector[index]) or 1.0)
        step = min(step, max(below, above) / 2)
        move = np.zeros(len(x))
        move[index] = step
        if min(below, above) >= step:
            return (self._matrix(x + move) - self._matrix(x - move)) / (2 * step)
        if below > above:
            move, step = -move, -step
        near, far = self._matrix(x + move), self._matrix(x + 2 * move)
        return (4 * near - far - 3 * self._matrix(x)) / (2 * step)

    def _given_slopes(self, slopes: Any, count: int) -> Array:
        n, (p, m) = self.order, self._shape
        shapes = [(n, n, count), (n, m, count), (p, n, count), (p, m, count)]
        wanted = f"jac must return (dA, dB, dC, dD) of shapes {shapes}, with x on the last axis"
        if not isinstance(slopes, tuple | list) or len(slopes) != 4:
            raise TypeError(wanted)
        parts = []
        for slope, shape in zip(slopes, shapes, strict=True):
            array = as_real_array(slope, "the result of jac", finite=False)
            if array.size == 1 and not array.any():
                array = np.zeros(shape)
            if array.size != np.prod(shape) or (array.ndim == 3 and array.shape != shape):
                raise ValueError(f"{wanted}, but one has shape {array.shape}")
            parts.append(np.moveaxis(array.reshape(shape), 2, 0))
        return pack(*parts)

    def _fit_init(self, system: Realization) -> Values | None:
        points = probe_points(system)
        wanted = solve_response(system, points)

        def misfit(x: Array) -> Array:
            error = solve_response(Realization.unpack(self._matrix(x), self.order), points) - wanted
            return np.ravel([error.real, error.imag]) / (abs(wanted).max() or 1.0)

        fit = scipy.optimize.least_squares(misfit, self._vector, x_scale="jac", gtol=1e-14)
        return {"x": fit.x} if abs(fit.fun).max() < 1e-7 else None

    def _summary(self) -> str:
        return f"tunable function of order {self.order}"


def _read_matrices(matrices: Any) -> Realization:
    if not isinstance(matrices, tuple | list) or len(matrices) != 4:
        raise TypeError(f"fun must return a tuple (A, B, C, D), not {matrices!r}")
    A, B, C, D = (
        as_real_array(matrix, f"the {key} that fun returns", finite=False)
        for matrix, key in zip(matrices, "ABCD", strict=True)
    )
    if A.size == 0 and D.ndim <= 2:
        return Realization.static(np.atleast_2d(D))
    A, C = np.atleast_2d(A), np.atleast_2d(C)
    n = len(A)
    B = B.reshape(n, -1) if B.ndim < 2 and n in (1, B.size) else np.atleast_2d(B)
    C = C.T if n == 1 and np.ndim(matrices[2]) == 1 else C
    shape = len(C), B.shape[1]
    if D.size == 1 and not D.any():
        D = np.zeros(shape)
    elif D.ndim < 2 and D.size == shape[0] * shape[1]:
        D = D.reshape(shape)
    if (A.shape, B.shape, C.shape, D.shape) != ((n, n), (n, shape[1]), (shape[0], n), shape):
        raise ValueError(
            f"fun returns matrices whose sizes do not fit: A is {A.shape}, B is {B.shape}, "
            f"C is {C.shape} and D is {D.shape}"
        )
    return Realization(A, B, C, D)


def tunable_function(
    fun: Callable[[Array], Any],
    x0: Any,
    jac: Callable[[Array], Any] | None = None,
    *,
    init: Any = None,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a block from any smooth map of a vector, the parameter ``x``, to its matrices.

    Parameters
    ----------
    fun : callable
        ``fun(x)`` returns ``(A, B, C, D)``, of the same sizes at every `x`.
    x0 : array_like
        The vector to start from.
    jac : callable, optional
        ``jac(x)`` returns ``(dA, dB, dC, dD)``, where ``dA[i, j, k]`` is the derivative of
        ``A[i, j]`` by ``x[k]``. By default central differences are taken, within the bounds.
    init : LTI system or matrix, optional
        A system to start from. `fun` is fitted to it by least squares, from `x0`.
    name, inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> lag = cn.tunable_function(lambda x: (-x[0], 1, x[0] * x[1], 0), [2.0, 5.0])
    >>> float(lag.value.dcgain())
    5.0
    """
    if not callable(fun) or not (jac is None or callable(jac)):
        raise TypeError("fun, and jac if it is given, must be functions of the vector x")
    x = np.atleast_1d(as_real_array(x0, "x0").squeeze())
    if x.ndim != 1 or x.size == 0:
        raise ValueError(f"x0 must be a vector with an entry or more, not of shape {np.shape(x0)}")
    check_parameter_count(x.size)
    system = _read_matrices(fun(x.copy()))
    if not system.is_finite():
        raise ValueError("fun(x0) contains NaN or infinite entries; choose another x0")
    block = FunctionBlock(
        _order=system.nstates,
        _fun=fun,
        _jac=jac,
        _parameters={"x": Parameter.create(x)},
        **block_fields("function", (system.noutputs, system.ninputs), name, inputs, outputs, dt),
    )
    if jac is not None:
        block._given_slopes(jac(x.copy()), len(x))
    return started_from(block, init)
