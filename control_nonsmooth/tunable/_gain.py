"""Static blocks: a gain matrix, and a bare parameter."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._typing import Array, Timebase
from ..systems._convert import as_count, as_real_array
from ..systems._realization import Realization
from ._base import Tunable
from ._block import DEFAULT_GAIN, Band, Block, Values, block_fields
from ._names import as_name
from ._parameter import Parameter, check_parameter_count
from ._point import Point
from ._random import random_gain


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class _Static(Block):
    _is_affine = True

    @property
    def order(self) -> int:
        return 0

    def _packed(self, point: Point) -> Array:
        return point.vectors[self._key].reshape(point.size, *self._shape)

    def _fit(self, system: Realization) -> Values | None:
        return None if system.nstates else dict.fromkeys(self._parameters, system.D)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gain(_Static):
    @property
    def _general(self) -> bool:
        return self._is_all_free

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        return {"gain": random_gain(rng, gain)}

    def _summary(self) -> str:
        return "tunable gain"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Param(_Static):
    def _full_name(self, name: str, local: str) -> str:
        return name

    def _summary(self) -> str:
        return "tunable parameter"


def tunable_gain(
    noutputs: int = 1,
    ninputs: int = 1,
    *,
    init: Any = None,
    name: str | None = None,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a static gain, with the parameter ``gain``.

    Parameters
    ----------
    noutputs, ninputs : int
        The size of the matrix.
    init : matrix or static system, optional
        The value to start from.
    name : str, optional
        The block's name in results.
    inputs, outputs : str or list of str, optional
        Signal names, for `interconnect`.
    dt : float or True, optional
        The timebase. By default it is that of the plant.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> cn.tunable_gain(1, 2, init=[[3, 4]]).parameters
    {'gain': array([[3., 4.]])}
    """
    shape = as_count(noutputs, "noutputs", 1), as_count(ninputs, "ninputs", 1)
    check_parameter_count(shape[0] * shape[1])
    value = DEFAULT_GAIN if shape == (1, 1) else DEFAULT_GAIN * np.eye(*shape)
    block = Gain(
        _parameters={"gain": Parameter.create(value)},
        **block_fields("gain", shape, name, inputs, outputs, dt),
    )
    return block._started_from(init)


def param(
    name: str,
    value: Any,
    lower: Any = -np.inf,
    upper: Any = np.inf,
    *,
    inputs: Any = None,
    outputs: Any = None,
    dt: Timebase = None,
) -> Tunable:
    """Create a scalar or matrix of unknowns that takes part in arithmetic.

    Parameters
    ----------
    name : str
        Its name in results. However often it is used, it is one set of unknowns.
    value : float or array_like
        The value to start from. A 1-D array acts as a row.
    lower, upper : float or array_like, optional
        Bounds, which hold exactly.
    inputs, outputs, dt : optional
        As for `tunable_gain`.

    Returns
    -------
    Tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> cn.param("a", 2.0, lower=0.1, upper=100).parameters
    {'a': 2.0}
    """
    name = as_name(name)
    array = as_real_array(value, f"the value of {name}")
    if array.ndim > 2 or array.size == 0:
        raise ValueError(
            f"the value of {name} must be a number or a matrix, not an array of shape {array.shape}"
        )
    check_parameter_count(array.size)
    parameter = Parameter.create(array).with_bounds((lower, upper), name).with_value(array, name)
    rows, columns = np.atleast_2d(array).shape
    return Param(
        _parameters={name: parameter},
        **block_fields(name, (rows, columns), name, inputs, outputs, dt),
    )
