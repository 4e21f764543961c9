"""The base class of goals, and what a goal learns of the loop that it is applied to."""

from __future__ import annotations

import copy
import enum
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np

from .._typing import Array
from ..diagram._tunable import Tunable
from ..diagram._unknowns import Unknowns
from ..measures._chart import Chart, Curves, Level
from ..measures._measure import Measure
from ..measures._user_values import UserValues
from ..systems._convert import as_count, as_limit
from ..systems._loop import Loop
from ..systems._peaks import Band
from ..systems._realization import Index

MeasureFactory = Callable[[Any], Measure]
"""A goal applied to one model: it measures that model's loops. Workers get a copy."""


class View(enum.Enum):
    """What a goal depends on. Of an opened loop, only the part that affects this is kept."""

    CHANNEL = enum.auto()
    """The response from its inputs to its outputs."""
    MODES = enum.auto()
    """The poles of its channel."""
    LOOPS = enum.auto()
    """The poles of all the loops that are closed."""
    PARAMETERS = enum.auto()
    """The parameters alone, so it is measured on one model only."""


class InfiniteValue(ValueError):
    """A goal's value is infinite, for a reason that the loop's structure dictates."""


@dataclass(frozen=True)
class GoalChannel:
    """A goal's channel on one model."""

    outputs: Index
    inputs: Index
    shape: tuple[int, int]
    sample: Loop
    """The loop at generic values, where only structural zeros remain. It need not be stable."""
    unknowns: Unknowns
    scale: Array
    """A typical size of each unknown."""
    rate: float
    """The plant's slowest rate, in rad/s."""
    notes: list[str] = field(default_factory=list)
    """The goal adds a warning here if it was not applied exactly as given."""

    def require(self, ability: type) -> None:
        """Raise unless the loop is of a class such as `HasPoles`."""
        if not isinstance(self.sample, ability):
            raise ValueError(
                "it needs a state-space model, with or without delays, but the loop contains a "
                "plant that has none, such as frequency data or an analytic plant. Use a goal on "
                "the frequency response, or fit a model to the plant."
            )


class Goal:
    """The base class of goals. A goal is met when its value is at most 1.

    To write your own, subclass it and define ``values(self, system)``. It gets the stable closed
    loop from `inputs` to `outputs`, as a `StateSpace`, or as `FrequencyResponseData` where the
    plant has no state-space model. It returns a number, or an array of a fixed length, whose
    largest entry is the goal's value. Each entry should be smooth; leave the maximum to `tune`.

    Derivatives come from central differences. For exact ones on a `StateSpace`, also define
    ``gradients(self, system)``. It returns the derivatives of the values by A, B, C and D, each
    shaped like that matrix, after a first axis over the values if there are several.

    Any goal times a positive number, as in ``0.5 * goal``, is the same goal with its value scaled.

    Parameters
    ----------
    inputs, outputs : name, index, or a list of them, optional
        Signals of the closed loop; by default all of its own. A name may also be that of any
        signal inside `interconnect`. An input there is added to the signal, and an output reads
        the signal before that addition.
    models : int or list of int, optional
        The indices of the closed loops that the goal applies to; by default all.
    openings : name, or list of names, optional
        Signals inside `interconnect` that are cut for this goal alone. What its channel sees of
        the opened loop must then be stable too; modes that it does not see do not count.
    name : str, optional
        What tables, plots and messages call the goal.

    Examples
    --------
    >>> class SmallOffset(cn.goals.Goal):
    ...     def values(self, system):
    ...         return (1 - system.dcgain()) / 0.1
    >>> T = cn.feedback(ct.tf(1, [1, 1]) * cn.param("k", 1.0))
    >>> result = cn.tune(T, soft=cn.goals.Variance(0, 0), hard=SmallOffset())
    >>> round(result.parameters["k"], 3)
    9.0
    """

    inputs: Any = None
    outputs: Any = None
    models: tuple[int, ...] | None = None
    openings: Any = ()
    name: str | None = None

    _inside = False
    """Whether the names mean internal signals, even where the loop has such an input or output."""
    _view = View.CHANNEL
    _stabilized = True
    """False where the channel may be unstable. The loops that the user gave never may."""
    _is_signed = True
    """Whether the value may fall below zero."""
    _levels_off = False
    """Whether a weight that would make the value infinite is levelled off, and not refused."""
    _units: tuple[Array | None, Array | None] = None, None
    """Typical sizes of the outputs and of the inputs, in which the channel is measured."""
    _multiplier = 1.0

    __array_ufunc__ = None  # so that NumPy's numbers leave the product to the goal

    def __init__(
        self,
        inputs: Any = None,
        outputs: Any = None,
        *,
        models: Any = None,
        openings: Any = None,
        name: Any = None,
    ) -> None:
        if not isinstance(name, str | None):
            raise TypeError(f"name must be a string, not {name!r}")
        self.inputs, self.outputs = _as_signals(inputs, "inputs"), _as_signals(outputs, "outputs")
        self.models, self.name = _as_models(models), name
        self.openings = _as_openings(openings)

    def __repr__(self) -> str:
        title = self.name or f"{type(self).__name__}({self._subject()})"
        return title if self._multiplier == 1 else f"{self._multiplier:.4g} * {title}"

    def __mul__(self, factor: float) -> Self:
        scaled = copy.copy(self)
        scaled._multiplier = as_limit(factor, "the factor of a goal") * self._multiplier
        return scaled

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / as_limit(divisor, "the divisor of a goal"))

    def _subject(self) -> str:
        if self.inputs is None and self.outputs is None:
            return ""
        return f"{describe_signals(self.inputs)} -> {describe_signals(self.outputs)}"

    def _measure_factory(self, site: GoalChannel) -> MeasureFactory:
        """Apply the goal to a model, or raise why it does not fit."""
        values = getattr(self, "values", None)
        if not callable(values):
            raise TypeError("a subclass of Goal must define the method values(self, system)")
        gradients = getattr(self, "gradients", None)
        return partial(UserValues, values, gradients, site.outputs, site.inputs, site.scale)

    def _transformed(self, channel: Tunable) -> Tunable | None:
        """Return a system to measure in place of the channel, if any. It must be stable too."""
        return None

    def _chart(self, measure: Any) -> Chart:
        """Return what to plot of a measure of this goal; for None, the bound alone."""
        return Level("Value", measure.value if measure else np.nan)

    def _with_multiplier(self, chart: Chart) -> Chart:
        """Move the bounds on a gain or a number to where the scaled value is 1."""
        if isinstance(chart, Level):
            return replace(chart, upper=chart.upper / self._multiplier)
        if isinstance(chart, Curves) and chart.axis == "frequency":
            lower = None if chart.lower is None else chart.lower * self._multiplier
            upper = None if chart.upper is None else chart.upper / self._multiplier
            return replace(chart, lower=lower, upper=upper)
        return chart

    def _scales(self, shape: tuple[int, int]) -> tuple[Array, Array] | None:
        """Return the factors of the channel's rows and columns, unless they are all 1."""
        if all(units is None for units in self._units):
            return None
        sizes = []
        for units, count, what in zip(self._units, shape, ("outputs", "inputs"), strict=True):
            if units is not None and len(units) not in (1, count):
                raise ValueError(
                    f"the scaling has {len(units)} entries for {count} {what}; give one for each"
                )
            sizes.append(np.ones(count) * (1.0 if units is None else units))
        return 1 / sizes[0], sizes[1]


def adjust(
    goal: Any, kind: str, band: Band | None, stabilized: bool, rescales: bool, units: Any
) -> None:
    """Give a goal the settings that only the MATLAB module has, where weights also level off."""
    goal.name = goal.name or f"{kind}({goal._subject()})"
    if band not in (None, (0, np.inf)):
        goal._band = band
    goal._stabilized, goal._units, goal._levels_off = stabilized, units, True
    if not rescales:
        goal._rescales = False


def describe_signals(key: Any) -> str:
    if isinstance(key, list):
        return f"[{', '.join(map(describe_signals, key))}]"
    return "all" if key is None else str(key)


def _as_signals(key: Any, name: str) -> Any:
    if isinstance(key, np.ndarray):
        key = key.tolist()
    if isinstance(key, list | tuple | range):
        if not len(key):
            raise ValueError(f"{name} is empty; give at least one signal")
        return [_as_signals(part, name) for part in key]
    if isinstance(key, bool) or not isinstance(key, str | int | np.integer | slice | None):
        raise TypeError(f"{name} must be a signal's name, an index or a list of them, not {key!r}")
    return key


def _as_openings(openings: Any) -> Any:
    if isinstance(openings, np.ndarray):
        openings = openings.ravel().tolist()
    names = [] if openings is None else [openings] if isinstance(openings, str) else openings
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"openings must be the name of a signal, or a list of names, not {openings!r}"
        )
    return openings if isinstance(openings, str) else list(names)


def _as_models(models: Any) -> tuple[int, ...] | None:
    if models is None:
        return None
    indices = [as_count(index, "each entry of models") for index in np.ravel(models).tolist()]
    if not indices:
        raise ValueError("models is empty; give at least one index, or None for every model")
    return tuple(dict.fromkeys(indices))
