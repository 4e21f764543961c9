"""Python's operators for everything that stands for a tunable system."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar


def _binary(operation: str, is_reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: Operand, other: Any) -> Any:
        if isinstance(other, Operand) and other._is_wrapper and not self._is_wrapper:
            return NotImplemented
        return self._operate(operation, *((other, self) if is_reflected else (self, other)))

    return method


class Operand:
    """Gives a class the arithmetic of systems. `as_tunable` must be able to convert it."""

    __array_ufunc__ = None  # NumPy then leaves ``array * operand`` to the operand

    _is_wrapper: ClassVar[bool] = False
    """True for the MATLAB module's models, whose operators go before those of other operands."""

    def _unwrapped(self) -> Any:
        """Return the tunable that this stands for."""
        return self

    _operate: ClassVar[Callable[..., Any]]
    """Maps an operation's name and its operands to the result; see `operators_of`."""

    __add__, __radd__ = _binary("add"), _binary("add", is_reflected=True)
    __sub__, __rsub__ = _binary("subtract"), _binary("subtract", is_reflected=True)
    __mul__, __rmul__ = _binary("multiply"), _binary("multiply", is_reflected=True)
    __truediv__, __rtruediv__ = _binary("divide"), _binary("divide", is_reflected=True)
    __matmul__, __rmatmul__ = __mul__, __rmul__
    __pow__ = _binary("power")

    def __neg__(self) -> Any:
        return self._operate("multiply", -1, self)

    def __pos__(self) -> Any:
        return self

    def __getitem__(self, key: Any) -> Any:
        return self._operate("select", self, key)

    def __iter__(self) -> Any:
        # Without this Python would iterate by indexing, and a 1 x 1 system is its own entry.
        raise TypeError(
            "a tunable is not a sequence of numbers. Index it as [output, input], take its "
            ".value, or use cn.tf and cn.ss, which accept parameters as entries."
        )


def operators_of(kind: type[Operand]) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let the decorated ``function(operation, *operands)`` carry out the operators of a class.

    The results of operators are instances of subclasses, which a base class must not know. So
    the module that builds them supplies the operators.
    """

    def supply(function: Callable[..., Any]) -> Callable[..., Any]:
        kind._operate = staticmethod(function)
        return function

    return supply
