"""Pickle a user's functions, lambdas included, along with the objects that hold them."""

from __future__ import annotations

import functools
import pickle
from dataclasses import dataclass
from types import FunctionType, MethodType
from typing import Any

_REFUSALS = pickle.PicklingError, TypeError, AttributeError, ValueError, RuntimeError


@dataclass(frozen=True)
class ByValue:
    """Pickles as a function's code, which only the same version of Python can open."""

    function: Any

    def __reduce__(self) -> Any:
        import joblib  # here, to keep importing the package quick

        try:
            return joblib.wrap_non_picklable_objects(self.function, keep_wrapper=False).__reduce__()
        except _REFUSALS as error:
            name = getattr(self.function, "__qualname__", repr(self.function))
            raise pickle.PicklingError(
                f"the function {name} uses an object that cannot be pickled ({error}). Create that "
                "object inside the function, or define the function at the top level of a module."
            ) from error

    def __deepcopy__(self, memo: Any) -> Any:
        return self.function


def with_portable_functions(state: dict[str, Any]) -> dict[str, Any]:
    """Wrap the functions among some fields that pickle cannot find by name, such as lambdas."""

    def portable(value: Any) -> Any:
        if isinstance(value, FunctionType | MethodType | functools.partial):
            try:
                pickle.dumps(value)
            except _REFUSALS:
                return ByValue(value)
        return value

    return {key: portable(value) for key, value in state.items()}


def with_plain_functions(state: dict[str, Any]) -> dict[str, Any]:
    """Undo that for `copy.copy`, which passes the fields on as they are."""
    return {
        key: value.function if isinstance(value, ByValue) else value for key, value in state.items()
    }


class HoldsFunctions:
    """Lets a class with a user's functions among its attributes pickle."""

    def __getstate__(self) -> dict[str, Any]:
        return with_portable_functions(vars(self))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_plain_functions(state))
