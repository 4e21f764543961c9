"""`ureal` and `ultidyn`, as mutable descriptions of the library's uncertain values."""

from __future__ import annotations

from functools import partial
from typing import Any, cast

import numpy as np

from ..._patches._live import LiveTuple
from ..._storage import stored
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._values import (
    Uncertain,
    UncertainDynamics,
    UncertainReal,
    sample_order,
    span_of,
    uncertain,
    uncertain_dynamics,
    with_sample_order,
)
from ...systems._convert import as_choice, as_count, as_number, as_real_array
from .._models._blocks import WRAPPERS
from .._models._generalized import apply, nominal_of
from .._models._model import SHARED_STATE, Model, name_value_pairs

_MODES = ("PlusMinus", "Range", "Percentage")


class _Element(Model):
    def __init__(self, block: Tunable) -> None:
        super().__init__(block)
        self._block = cast(Uncertain, block)

    @property
    def Name(self) -> str:
        return self._block.name

    def _unwrapped(self) -> Tunable:
        return self._labelled(self._block)

    def _set(self, pairs: tuple[Any, ...], named: dict[str, Any]) -> Any:
        known = {key.lower(): key for key in dir(type(self))}
        given = []
        for name, value in name_value_pairs(pairs, named):
            # MATLAB takes any start of a name that is not ambiguous, such as "percent".
            starts = [key for lower, key in known.items() if lower.startswith(str(name).lower())]
            is_clear = len({getattr(type(self), key) for key in starts}) == 1  # aliases are one
            given.append(starts[0] if is_clear else known.get(str(name).lower(), name))
            setattr(self, given[-1], value)
            if given[-1] in _MODES and "Mode" not in given:
                self.Mode = given[-1]
        return self


def _range_property(mode: str) -> Any:
    def read(self: UncertainParameter) -> tuple[float, ...]:
        nominal, *ends = span_of(self._block)
        offsets = np.subtract(ends, nominal)
        with np.errstate(all="ignore"):  # a nominal value of 0 has no percentage
            pairs = {
                "Range": ends,
                "PlusMinus": offsets,
                "Percentage": 100 * offsets / abs(nominal),
            }
        return LiveTuple(map(float, pairs[mode]), partial(write, self))

    def write(self: UncertainParameter, given: Any) -> None:
        self._set_range(mode, given, self.NominalValue)

    return property(read, write)


@stored("matlab ureal", "_block", "_mode", *SHARED_STATE)
class UncertainParameter(_Element):
    """MATLAB's ureal. `Mode` names the description that stays when `NominalValue` changes."""

    _mode = "Range"

    @property
    def Mode(self) -> str:
        return self._mode

    @Mode.setter
    def Mode(self, mode: Any) -> None:
        modes = {name.lower(): name for name in _MODES}
        self._mode = modes[as_choice(mode, modes, "Mode")]

    @property
    def NominalValue(self) -> float:
        return span_of(self._block)[0]

    @NominalValue.setter
    def NominalValue(self, value: Any) -> None:
        self._set_range(self._mode, getattr(self, self._mode), as_number(value, "NominalValue"))

    Nominal = NominalValue
    PlusMinus, Range, Percentage = map(_range_property, _MODES)

    def _set_range(self, mode: str, given: Any, nominal: float) -> None:
        ends = as_real_array(given, mode).ravel()
        if ends.size == 1 and mode != "Range":
            ends = abs(ends) * np.array([-1, 1])
        if ends.size != 2:
            raise ValueError(f"the {mode} of {self.Name} must be a pair, not {given!r}")
        if mode == "Percentage":
            block = uncertain(self.Name, nominal, percent=ends)
        else:
            block = uncertain(self.Name, nominal, *(ends if mode == "Range" else nominal + ends))
        self._block = cast(Uncertain, block)


@stored("matlab ultidyn", "_block", *SHARED_STATE)
class UncertainSystem(_Element):
    """MATLAB's ultidyn."""

    @property
    def Bound(self) -> float:
        return span_of(self._block)[2]

    @Bound.setter
    def Bound(self, bound: Any) -> None:
        block = cast(Uncertain, uncertain_dynamics(self.Name, *self.shape, bound))
        self._block = with_sample_order(block, self.SampleStateDimension)

    @property
    def NominalValue(self) -> Any:
        return apply(nominal_of, self)

    @property
    def SampleStateDimension(self) -> int:
        """The number of states of the samples that `usample` and plots draw."""
        return sample_order(self._block)

    @SampleStateDimension.setter
    def SampleStateDimension(self, order: Any) -> None:
        self._block = with_sample_order(self._block, as_count(order, "SampleStateDimension"))

    Nominal, SampleStateDim = NominalValue, SampleStateDimension

    @property
    def Type(self) -> str:
        return "GainBounded"

    @Type.setter
    def Type(self, kind: Any) -> None:
        if str(kind).lower() != "gainbounded":
            raise ValueError(f'the Type {kind!r} is not supported; only "GainBounded" is')


WRAPPERS.update({UncertainReal: UncertainParameter, UncertainDynamics: UncertainSystem})  # type: ignore[dict-item]


def ureal(name: str, nominal: float, *pairs: Any, **named: Any) -> Any:
    """Create an uncertain real parameter, by ``Range``, ``PlusMinus`` or ``Percentage``.

    These come as name-value pairs or as keywords, and can be set later. The default is
    ``PlusMinus`` 1. ``Mode`` names the one that stays when ``NominalValue`` is set. Unless
    it is given too, it is the last one given here; setting the others later leaves it alone.

    Examples
    --------
    >>> from control_nonsmooth.matlab import ureal
    >>> ureal("k", 10, "Percentage", 40).Range
    (6.0, 14.0)
    """
    value = as_number(nominal, f"the nominal value of {name}")
    element = UncertainParameter(uncertain(name, value, value - 1, value + 1))
    element.Mode = "PlusMinus"
    return element._set(pairs, named)


def ultidyn(name: str, size: Any = 1, *pairs: Any, **named: Any) -> Any:
    """Create uncertain dynamics of ``size = [outputs, inputs]``, with a gain of at most ``Bound``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import ultidyn
    >>> ultidyn("Delta", [2, 1], "Bound", 0.5).shape
    (2, 1)
    """
    if isinstance(size, str):
        size, pairs = 1, (size, *pairs)
    if np.size(size) not in (1, 2):
        raise ValueError(f"the size of {name} must be [outputs, inputs], not {size!r}")
    block = uncertain_dynamics(name, *np.resize(size, 2).tolist())
    return UncertainSystem(block)._set(pairs, named)
