"""Turn a schedule's basis into C, by calling it with numbers that record what is done to them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partialmethod, reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from ._c_text import Precision

_OPERATORS = {
    np.add: "({} + {})",
    np.subtract: "({} - {})",
    np.multiply: "({} * {})",
    np.divide: "({} / {})",
    np.negative: "(-{})",
    np.positive: "{}",
    np.square: "({0} * {0})",
    np.absolute: "({0} < 0 ? -{0} : {0})",
    np.minimum: "({0} < {1} ? {0} : {1})",
    np.maximum: "({0} > {1} ? {0} : {1})",
}
_COMPARISONS = {np.less: "<", np.less_equal: "<=", np.greater: ">", np.greater_equal: ">="}
_FUNCTIONS = {
    **{getattr(np, name): name for name in ("sqrt", "cbrt", "exp", "log", "log10", "log2")},
    **{getattr(np, name): name for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{getattr(np, f"arc{name}"): f"a{name}" for name in ("sin", "cos", "tan", "tan2")},
    **{np.power: "pow", np.hypot: "hypot", np.fabs: "fabs", np.floor: "floor", np.ceil: "ceil"},
}
_FACTORS = {np.radians: np.pi / 180, np.degrees: 180 / np.pi}
_FACTORS |= {np.deg2rad: np.pi / 180, np.rad2deg: 180 / np.pi}
_MAX_PRODUCT = 8  # higher powers call pow


def formulas(
    basis: Callable[..., Any], arguments: Sequence[str], number: Precision, name: str
) -> list[str]:
    """Return a C expression for each function of the basis of the schedule `name`."""
    try:
        values = basis(*(_Traced(argument, number) for argument in arguments))
        return [_text(value, number) for value in np.ravel(np.array(values, dtype=object))]
    except (TypeError, AttributeError, ValueError) as error:
        raise ValueError(
            f"the basis of the schedule {name!r} cannot be written in C ({error}). Write it with "
            "arithmetic and NumPy's functions: np.sin for math.sin, np.where for an if, and "
            "np.minimum, np.maximum, np.clip or np.interp."
        ) from error


def _text(value: Any, number: Precision) -> str:
    if isinstance(value, _Traced):
        return value.text
    if not isinstance(value := np.asarray(value).item(), Real):
        raise TypeError(f"{value!r} is no real number")
    return f"({number.number(float(value))})" if value < 0 else number.number(float(value))


@dataclass(frozen=True, eq=False)
class _Traced:
    """A number of which only the C expression is known."""

    text: str
    number: Precision

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *given: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        if any(np.ndim(value) for value in given):
            arrays = [np.array(value, dtype=object) for value in given]
            return np.frompyfunc(lambda *own: self._applied(ufunc, *own), len(given), 1)(*arrays)
        return self._applied(ufunc, *given)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        if function is np.clip and len(given) == 3:
            value = given[0] if given[1] is None else np.maximum(*given[:2])
            return value if given[2] is None else np.minimum(value, given[2])
        if function is np.where and len(given) == 3:
            return self._written("({} > 0 ? {} : {})", *given)
        if function is np.interp and len(given) == 3 and not options:
            knots, values = (np.asarray(own, float) for own in given[1:])
            slopes = zip(np.diff(values) / np.diff(knots), knots, knots[1:], strict=False)
            ramps = (k * (np.clip(given[0], a, b) - a) for k, a, b in slopes if k)
            return sum(ramps, values[0])
        return 0 if function is np.ndim else NotImplemented

    def _applied(self, ufunc: np.ufunc, *given: Any) -> Any:
        if ufunc in _FACTORS:
            return self * _FACTORS[ufunc]
        if (
            ufunc is np.power
            and isinstance(given[1], Real)
            and abs(given[1]) in range(_MAX_PRODUCT)
        ):
            factors = [given[0]] * int(abs(float(given[1])))
            product = reduce(np.multiply, factors) if factors else 1.0
            return 1 / product if given[1] < 0 else product
        if ufunc in _COMPARISONS:
            return self._written(f"({{}} {_COMPARISONS[ufunc]} {{}} ? {{}} : {{}})", *given, 1, 0)
        if ufunc in _FUNCTIONS:
            slots = ", ".join(["{}"] * len(given))
            return self._written(f"{_FUNCTIONS[ufunc]}{self.number.suffix}({slots})", *given)
        if ufunc not in _OPERATORS:
            raise TypeError(f"np.{ufunc.__name__} is not known here")
        return self._written(_OPERATORS[ufunc], *given)

    def _written(self, pattern: str, *given: Any) -> _Traced:
        return _Traced(pattern.format(*(_text(own, self.number) for own in given)), self.number)

    def _forward(self, ufunc: np.ufunc, *others: Any) -> Any:
        return ufunc(self, *others)

    def _reflected(self, ufunc: np.ufunc, other: Any) -> Any:
        return ufunc(other, self)

    def _unknown(self, *_: Any) -> NoReturn:
        raise TypeError("it needs the value of a signal, to branch on it or to pass it on")

    __add__, __radd__ = partialmethod(_forward, np.add), partialmethod(_reflected, np.add)
    __sub__, __rsub__ = partialmethod(_forward, np.subtract), partialmethod(_reflected, np.subtract)
    __mul__, __rmul__ = partialmethod(_forward, np.multiply), partialmethod(_reflected, np.multiply)
    __truediv__ = partialmethod(_forward, np.divide)
    __rtruediv__ = partialmethod(_reflected, np.divide)
    __pow__, __rpow__ = partialmethod(_forward, np.power), partialmethod(_reflected, np.power)
    __neg__, __pos__ = partialmethod(_forward, np.negative), partialmethod(_forward, np.positive)
    __abs__ = partialmethod(_forward, np.absolute)
    __lt__, __le__ = partialmethod(_forward, np.less), partialmethod(_forward, np.less_equal)
    __gt__, __ge__ = partialmethod(_forward, np.greater), partialmethod(_forward, np.greater_equal)
    __bool__ = __float__ = __eq__ = __ne__ = _unknown
