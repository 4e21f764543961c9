"""Make python-control hand a tunable operand over to it, and refuse one as a nonlinear system."""

from __future__ import annotations

import functools
from typing import Any

import control as ct

from ..diagram._operand import Operand
from ..frequency.measurement._frd import carrying_radii


def _defer_to_operands(system_class: type, method_name: str) -> None:
    """Make an operator of python-control return NotImplemented for an `Operand`.

    These few raise TypeError for a type they do not know, so Python never tries the reflected
    operator, and ``s / (s + a)`` could not be written. Nothing that worked before changes.
    """
    method = getattr(system_class, method_name)

    @functools.wraps(method)
    def deferring(self: Any, other: Any) -> Any:
        return NotImplemented if isinstance(other, Operand) else method(self, other)

    setattr(system_class, method_name, deferring)


def _keep_radii(method_name: str) -> None:
    """Let a method with no reflected form keep the error radii of data from `cn.frd`."""
    method = getattr(ct.FrequencyResponseData, method_name)

    @functools.wraps(method)
    def keeping(*args: Any, **keywords: Any) -> Any:
        return carrying_radii(method)(*args, **keywords)

    setattr(ct.FrequencyResponseData, method_name, keeping)


def _refuse_as_update_function() -> None:
    """Make ``ct.ss(operand)`` an error: it takes whatever can be called for a nonlinear system."""
    construct = ct.NonlinearIOSystem.__init__

    @functools.wraps(construct)
    def refusing(self: Any, updfcn: Any, *args: Any, **keywords: Any) -> None:
        if isinstance(updfcn, Operand):
            raise TypeError(
                "python-control's systems hold no delay and no tunable. cn.ss takes this one and "
                "keeps them; a tunable's .value is a python-control system."
            )
        construct(self, updfcn, *args, **keywords)

    ct.NonlinearIOSystem.__init__ = refusing


_refuse_as_update_function()
_defer_to_operands(ct.TransferFunction, "__truediv__")
for _name in ("__add__", "__mul__", "__truediv__"):
    _defer_to_operands(ct.FrequencyResponseData, _name)
for _name in ("feedback", "append"):
    _keep_radii(_name)
