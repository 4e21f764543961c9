"""A smooth function of the parameters as a goal."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._storage._foreign import HoldsFunctions
from .._typing import Array
from ..diagram._unknowns import Unknowns
from ..measures._measure import Measure
from ..measures._user_values import difference_steps
from ..optimize._problem import Pieces
from ..systems._convert import as_real_array
from ..systems._loop import Loop
from ._goal import Goal, GoalChannel, MeasureFactory, View

Function = Callable[[dict[str, Any]], Any]


@dataclass(frozen=True)
class _CustomFactory:
    fun: Function
    jac: Function | None
    unknowns: Unknowns
    scale: Array

    def __call__(self, loop: Loop) -> Measure:
        return _CustomValue(self, loop.feedback.x)

    def value(self, x: Array) -> float:
        value = as_real_array(self._call(self.fun, x), "the result of fun", finite=False)
        if value.size != 1:
            raise ValueError(
                f"fun must return one number, not {value.size}; make a Custom goal for each"
            )
        return np.inf if np.isnan(value.item()) else value.item()

    def gradient(self, x: Array) -> Array:
        if self.jac is not None:
            if not isinstance(given := self._call(self.jac, x), Mapping):
                raise TypeError(
                    f"jac must return a dict of derivatives by parameter name, not {given!r}"
                )
            return self.unknowns.gather(given)
        gradient = np.zeros(len(x))
        for index, move in enumerate(np.diag(difference_steps(x, self.scale))):
            # The function need not exist outside the bounds.
            above, below = np.clip([x + move, x - move], self.unknowns.lower, self.unknowns.upper)
            gradient[index] = (self.value(above) - self.value(below)) / (above - below)[index]
        return gradient

    def _call(self, function: Function, x: Array) -> Any:
        return function(_Parameters(self.unknowns.parameters(x)))


class _Parameters(dict[str, Any]):
    def __missing__(self, name: Any) -> Any:
        raise ValueError(f"a Custom goal asked for {name!r}; the parameters are {list(self)}")


class _CustomValue(Measure):
    def __init__(self, factory: _CustomFactory, x: Array) -> None:
        self._measure_factory, self._x = factory, x
        self.value = factory.value(x)

    def pieces(self) -> Pieces:
        return self._pieces

    @cached_property
    def _pieces(self) -> Pieces:
        gradient = np.nan_to_num(self._measure_factory.gradient(self._x), posinf=0, neginf=0)
        return Pieces(np.array([self.value]), gradient[None], np.zeros((1, 1)))


class Custom(HoldsFunctions, Goal):
    """Keep a smooth function of the parameters at most 1, or minimize it as a soft goal.

    For a goal on the closed loop's response, subclass `Goal` instead.

    Parameters
    ----------
    fun : function
        Maps a dict like a result's `parameters` to one number, which is the goal's value.
    jac : function, optional
        Maps that dict to a dict of derivatives, each shaped like its parameter; those left out
        are zero. By default they come from central differences.
    models, openings, name
        See `Goal`.

    Examples
    --------
    >>> S = cn.feedback(1, ct.tf(1, [1, 1]) * cn.param("k", 1.0))
    >>> modest = cn.goals.Custom(lambda p: (p["k"] / 3) ** 2)
    >>> result = cn.tune(S, soft=cn.goals.Gain(0, 0, 1, band=(0, 0.1)), hard=modest)
    >>> round(result.parameters["k"], 4)
    3.0
    """

    _view = View.PARAMETERS

    def __init__(
        self,
        fun: Function,
        jac: Function | None = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: str | None = None,
    ) -> None:
        super().__init__(models=models, openings=openings, name=name)
        if not callable(fun) or not (jac is None or callable(jac)):
            raise TypeError("fun, and jac if given, must be functions of the dict of parameters")
        self._fun, self._jac = fun, jac

    def _subject(self) -> str:
        return getattr(self._fun, "__name__", "function").strip("<>")

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        factory = _CustomFactory(self._fun, self._jac, site.unknowns, site.scale)
        factory.value(site.unknowns.x0)  # a mistake in either shows before the search
        if self._jac is not None:
            factory.gradient(site.unknowns.x0)
        return factory
