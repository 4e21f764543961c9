"""MATLAB's option sets, and their translation to the library's keywords."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ..._patches._names import spelled
from ...systems._convert import (
    as_choice,
    as_count,
    as_limit,
    as_non_negative,
    as_number,
    as_positive,
)
from .._models._model import name_value_pairs, store_properties

Translation = tuple[str | None, Callable[[Any, str], Any]]
"""The library's keyword, if any, and a function of (value, MATLAB's name) to check and convert."""


def _as_jobs(value: Any, name: str) -> int:
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return -1 if value else 1


def _as_display(value: Any, name: str) -> str:
    """There are no subproblems to show, so "sub" shows the steps."""
    choice = as_choice(value, ("off", "final", "sub", "iter"), name)
    return "iter" if choice == "sub" else choice


SHARED: dict[str, Translation] = {
    "Display": ("display", _as_display),
    "MaxIter": ("max_iter", as_count),
    "RandomStart": ("random_starts", as_count),
    "UseParallel": ("n_jobs", _as_jobs),
    "MinDecay": ("min_decay", as_non_negative),
}


class OptionSet:
    """Options as attributes, in any letter case. None leaves one at the library's default."""

    _table: ClassVar[Mapping[str, Translation]]
    _defaults: ClassVar[Mapping[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        store_properties(cls, "matlab options")

    def __init__(self, *pairs: Any, **named: Any) -> None:
        self._restore({})
        for name, value in name_value_pairs(pairs, named, "options"):
            self.__setattr__(name, value)

    def _restore(self, options: dict[str, Any]) -> None:
        defaults = {**dict.fromkeys(self._table), "Display": "final", **self._defaults}
        vars(self).update(defaults | options)

    def __setattr__(self, name: str, value: Any) -> None:
        if (option := spelled(str(name), self._table)) not in self._table:
            raise ValueError(
                f"the option {name!r} is not supported; the options are {list(self._table)}"
            )
        if value is not None:
            self._table[option][1](value, option)
        vars(self)[option] = value

    if not TYPE_CHECKING:  # type checkers would accept any attribute

        def __getattr__(self, name: str) -> Any:
            return object.__getattribute__(self, spelled(name, vars(self)))

    def _keywords(self) -> dict[str, Any]:
        return {
            keyword: convert(value, option)
            for option, (keyword, convert) in self._table.items()
            if keyword and (value := vars(self).get(option)) is not None
        }

    def __repr__(self) -> str:
        shown = {key: "default" if value is None else value for key, value in vars(self).items()}
        return "\n".join(f"{key:>12}: {value}" for key, value in shown.items())


def split_options(args: tuple[Any, ...], *kinds: type[OptionSet]) -> tuple[tuple[Any, ...], Any]:
    """Split off a last argument of one of these kinds. The default is a new one of the first."""
    return (args[:-1], args[-1]) if args and isinstance(args[-1], kinds) else (args, kinds[0]())


class HinfstructOptions(OptionSet):
    _table = SHARED | {
        "TargetGain": ("target", as_number),
        "TolGain": ("tol", as_positive),
        "MaxFrequency": ("max_frequency", as_positive),
    }


class SystuneOptions(OptionSet):
    _table = SHARED | {
        "SoftTarget": ("target", as_number),
        "SoftTol": ("tol", as_positive),
        # MATLAB's first guess of a penalty weight. Hard goals are true constraints here.
        "SoftScale": (None, as_positive),
        "MaxRadius": ("max_frequency", as_positive),
    }


class PidtuneOptions(OptionSet):
    _defaults = {"PhaseMargin": 60, "Display": "off"}
    _table = SHARED | {"PhaseMargin": (None, partial(as_limit, low=0, high=90, ends="(]"))}


class LooptuneOptions(OptionSet):
    _defaults = {"TargetGain": 1, "GainMargin": 7.6, "PhaseMargin": 45}
    _table = {
        **HinfstructOptions._table,
        "GainMargin": (None, as_non_negative),
        "PhaseMargin": (None, as_non_negative),
    }

    def _margins(self) -> list[float]:
        given = ((vars(self)[key], self._defaults[key]) for key in ("GainMargin", "PhaseMargin"))
        return [default if value is None else value for value, default in given]
