"""A bare parameter, which takes part in arithmetic."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._storage import stored
from .._typing import Array, Timebase
from ..systems._convert import as_name, as_real_array
from ..systems._realization import Realization
from ._block import Block, block_fields
from ._tunable import Tunable
from .parameters._owner import Values
from .parameters._parameter import Parameter, check_parameter_count
from .parameters._point import Point


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StaticBlock(Block):
    """A block that is the matrix of its one parameter."""

    def _packed(self, point: Point) -> Array:
        return point.vectors[self._key].reshape(point.size, *self._shape)

    def _fit(self, system: Realization) -> Values | None:
        return None if system.nstates else dict.fromkeys(self._parameters, system.D)


@stored("param")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Param(StaticBlock):
    def _full_name(self, name: str, local: str) -> str:
        return name

    def _summary(self) -> str:
        return "tunable parameter"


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
