"""What the analysis functions share: models at their values, one or many."""

from __future__ import annotations

import copy
import re
from collections.abc import Callable
from typing import Any

import control as ct
from matplotlib.axes import Axes
from matplotlib.colors import is_color_like

from ...diagram._conversion import (
    SYSTEMS,
    as_stated,
    as_tunable,
    holds,
    is_empty,
    is_list_of_systems,
)
from ...diagram._operand import Operand
from ...diagram._tunable import Tunable
from ...diagram.algebra._copies import as_final
from ...diagram.algebra._delayed import with_pade
from ...diagram.uncertainty._values import uncertainties_of
from .._models._generalized import is_array, values_of

_SAMPLES = 20
_STYLE = {"linestyle": r"--|-\.|-|:", "color": r"C\d|[rgbcmykw]", "marker": r"[.o+*xsd^v<>ph]"}

Styled = tuple[list[Any], dict[str, Any]]
"""The systems that one argument of a plot stands for, and Matplotlib's keywords for their lines."""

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
            systems += [_named(one) for member in _with_samples(model) for one in values_of(member)]
    return systems, others


def is_drawn(args: tuple[Any, ...]) -> bool:
    """Whether a call asks for a plot alone: it has several models, a style or an uncertain one."""
    return holds(args[1:], SYSTEMS | str) or (bool(args) and is_uncertain(args[0]))


def styled_models(
    args: tuple[Any, ...],
) -> tuple[list[Styled], list[Any]]:
    """Like `split_models`, but group the systems by argument, each with the style that follows."""
    groups: list[Styled] = []
    others = []
    for arg in args:
        if holds(arg, SYSTEMS):
            for model in arg if is_list_of_systems(arg) else [arg]:
                systems = split_models((model,))[0]
                alike = {"color": f"C{len(groups)}", "label": systems[0].name}
                groups.append((systems, alike if systems[1:] else {}))
        elif isinstance(arg, str) and groups:
            groups[-1][1].update(_line_style(arg))
        elif not is_empty(arg):
            others.append(arg)
    if not groups:
        raise TypeError("give the plot at least one model, first")
    return groups, others


def _line_style(text: str) -> dict[str, str]:
    style, rest = {}, text
    for key, pattern in _STYLE.items():
        if found := re.search(pattern, rest):
            style[key], rest = found[0], rest.replace(found[0], "", 1)
    if rest and is_color_like(text):
        return {"color": text}
    if rest:
        raise ValueError(f'{text!r} is no line style, such as "r--"; pass options as keywords')
    return {"linestyle": "none"} | style if "marker" in style else style


def plot_function(name: str, what: str, draw: Callable[..., Any], rest: str = "[, w]") -> Any:
    """Return a plot under MATLAB's name, which takes axes as its first argument too."""

    def plot(*args: Any, **keywords: Any) -> Any:
        if args and isinstance(args[0], Axes):
            if name == "bodeplot":
                raise TypeError("a Bode plot needs two axes: pass them as ax=[[top], [bottom]]")
            args, keywords = args[1:], {"ax": args[0]} | keywords
        return draw(*args, **keywords)

    plot.__name__ = plot.__qualname__ = name
    plot.__doc__ = f"""Draw {what}: ``{name}(sys1[, style1], sys2, ...{rest})``. Return the plot.

    A tunable model counts at its values, a `stack` as all its members, and an uncertain model as
    its nominal value and some samples. Keywords go to python-control's plot.
    """
    return plot


def _named(system: Any) -> Any:
    """python-control's plots fail on data that do not name the system that they came from."""
    if isinstance(system, ct.FrequencyResponseData) and system.sysname is None:
        system = copy.copy(system)
        system.sysname = system.name
    return system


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


def siso(system: Any, what: str) -> Any:
    if (system.noutputs, system.ninputs) != (1, 1):
        raise ValueError(f"{what} takes one input and one output; pick them, as in G[0, 0]")
    return system


def approximant(system: Tunable, order: int) -> Any:
    """Return a rational model of a system with delays."""
    return with_pade(as_final(system), order).value
