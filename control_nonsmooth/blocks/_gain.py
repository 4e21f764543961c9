"""A gain matrix."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._storage import stored
from .._typing import Array, Timebase
from ..diagram._block import DEFAULT_GAIN, Band, block_fields
from ..diagram._interface import started_from
from ..diagram._param import StaticBlock
from ..diagram._tunable import Tunable
from ..diagram.parameters._owner import Values
from ..diagram.parameters._parameter import Parameter, check_parameter_count
from ..systems._convert import as_count
from ._random import random_gain


@stored("gain")
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Gain(StaticBlock):
    @property
    def _general(self) -> bool:
        return self._is_all_free

    def _draw(self, rng: np.random.Generator, gain: Array, band: Band, dt: Timebase) -> Values:
        return {"gain": random_gain(rng, gain)}

    def _summary(self) -> str:
        return "tunable gain"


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
    return started_from(block, init)
