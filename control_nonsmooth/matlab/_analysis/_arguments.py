"""What the analysis functions share: models at their values, one or many."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import control as ct

from ...diagram._conversion import SYSTEMS, as_stated, as_tunable, holds, is_list_of_systems
from ...diagram._operand import Operand
from ...diagram._tunable import Tunable
from ...diagram.algebra._copies import as_final
from ...diagram.algebra._delayed import with_pade
from ...diagram.uncertainty._values import uncertainties_of
from .._models._generalized import is_array, values_of

_SAMPLES = 20

NOT_RATIONAL = Tunable | ct.FrequencyResponseData
"""Systems that python-control cannot simulate; the library's own functions take them."""


def for_each(function: Callable[[Any], Any], model: Any) -> Any:
    """Apply a function to a model at its values. For an array, list what each member gives."""
    results = [function(system) for system in values_of(model)]
    return results if is_array(model) else results[0]


def has_models(args: tuple[Any, ...]) -> bool:
    """Whether an argument has blocks or delays, which python-control does not take."""
    return holds(tuple(map(as_stated, args)), Operand)


def split_models(args: tuple[Any, ...]) -> tuple[list[Any], list[Any]]:
    """Return the systems among the arguments of a plot, at their values, and the other ones."""
    systems, others = [], []
    for arg in args:
        if not holds(arg, SYSTEMS):
            others.append(arg)
            continue
        for model in arg if is_list_of_systems(arg) else [arg]:
            systems += [value for member in _with_samples(model) for value in values_of(member)]
    return systems, others


def _with_samples(model: Any) -> list[Any]:
    """Return a model; for an uncertain one, as in MATLAB, its nominal value and some samples."""
    if not is_uncertain(model):
        return [model]
    system = as_tunable(model, "the model")
    return [system.nominal, *system.sample(_SAMPLES, rng=0)]


def is_uncertain(model: Any) -> bool:
    if not isinstance(model, Operand) or is_array(model):
        return False
    return bool(uncertainties_of(as_tunable(model, "the model")))


def rational(system: Any, function: str) -> Any:
    """Return a value as it is, unless it has a delay, which python-control would not take."""
    if isinstance(system, ct.FrequencyResponseData):
        raise TypeError(f"{function} needs a rational model, not frequency data; fit one to them")
    if isinstance(system, Tunable):
        raise TypeError(
            f"{function} needs a rational model, and this one has a delay or an analytic part. "
            f"Approximate a delay, as in {function}(pade(sys, 5))."
        )
    return system


def approximant(system: Tunable, order: int) -> Any:
    """Return a rational model of a system with delays."""
    return with_pade(as_final(system), order).value
