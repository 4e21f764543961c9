"""`uss`, and the members of uncertain models."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...diagram._conversion import as_tunable
from ...diagram._operand import Operand
from ...diagram._tunable import Tunable
from ...diagram.uncertainty._members import fixed_at, random_values
from ...diagram.uncertainty._values import span_of, uncertainties_of
from ...systems._convert import as_count
from .._models._building import stack
from .._models._constructors import ATTRIBUTES, genss, ss, with_properties
from .._models._generalized import (
    ModelArray,
    apply,
    at_values,
    block_names,
    is_array,
    members,
    nominal_of,
    wrapped,
)
from .._models._model import split_properties
from .._models._values import replaceBlock


def uss(*args: Any, **keywords: Any) -> Any:
    """Create an uncertain model: ``uss(A, B, C, D[, Ts])``, or ``uss(model)``.

    It has ``NominalValue`` and ``Uncertainty``, as has whatever is built from `ureal` and
    `ultidyn` by `ss`, `tf` and arithmetic.

    Examples
    --------
    >>> from control_nonsmooth.matlab import ureal, uss
    >>> uss(-ureal("a", 2), 1, 1, 0).NominalValue.A
    array([[-2.]])
    """
    if len(args) > 1 and not isinstance(args[1], str):
        return genss(ss(*args, **keywords))
    # With one model, ss would take the blocks at their values.
    (given,), properties = split_properties(args, keywords, ATTRIBUTES)
    return with_properties(genss(given), properties)


def getNominal(model: Any) -> Any:
    """Return a model with its uncertain blocks at their nominal values. Tunable blocks stay.

    Examples
    --------
    >>> from control_nonsmooth.matlab import getNominal, tf, ureal
    >>> getNominal(tf(1, [1, ureal("a", 2)])).A
    array([[-2.]])
    """
    return model.NominalValue if hasattr(model, "NominalValue") else apply(nominal_of, model)


def usubs(model: Any, *args: Any) -> Any:
    """Give uncertain values: ``usubs(model, "m", 2, "k", "nominal")``, or ``usubs(model, wcu)``.

    What is not given stays uncertain. A value may be "nominal", "random", a model with blocks of
    its own, or a list of numbers, which makes an array of models. Of a struct, names that the model
    lacks are passed over; a list of structs makes an array too.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tf, ureal, usubs
    >>> float(usubs(tf(ureal("k", 2), [1, 1]), "k", 2.5).dcgain())
    2.5
    """
    if len(args) == 1 and isinstance(args[0], list) and args[0]:  # an array of structs
        each = [usubs(model, values) for values in args[0]]
        return each[0] if len(each) == 1 else stack(1, *each)
    systems = members(model, "the model")
    inside = uncertainties_of(*systems)
    given: dict[str, Any] = {}
    rest = list(args)
    while rest:
        if isinstance(first := rest.pop(0), Mapping):
            given |= {name: value for name, value in first.items() if name in inside} or first
        elif isinstance(first, str) and rest:
            given[first] = rest.pop(0)
        else:
            raise TypeError('give names and values in turn, as in usubs(G, "m", 2), or a struct')
    if unknown := [name for name in given if name not in inside]:
        raise ValueError(f"there is no uncertain value {unknown[0]!r}; they are {list(inside)}")
    # A value with blocks of its own brings them along.
    if others := {name: value for name, value in given.items() if block_names(value)}:
        known = {name: value for name, value in given.items() if name not in others}
        return replaceBlock(usubs(model, known), others)
    lists = {name: _values(systems[0], inside[name], value) for name, value in given.items()}
    counts = {len(each) for each in (systems, *lists.values())} - {1}
    if len(counts) > 1:
        raise ValueError(f"the lists of values and of models differ in length: {sorted(counts)}")
    results = []
    for k in range(max(counts, default=1)):
        system = systems[k % len(systems)]
        own = uncertainties_of(system)
        values = {name: each[k % len(each)] for name, each in lists.items() if name in own}
        results.append(fixed_at(system, values))
    return ModelArray(results) if counts or is_array(model) else wrapped(results[0])


def usample(model: Any, count: int | None = None, *, rng: Any = None) -> Any:
    """Return an array of `count` random members of an uncertain model. One member is one model.

    Examples
    --------
    >>> from control_nonsmooth.matlab import tf, ureal, usample
    >>> len(usample(tf(ureal("k", 2), [1, 1]), 20))
    20
    """
    system, number = as_tunable(model, "the model"), as_count(1 if count is None else count, "N", 1)
    drawn = random_values(system, number, np.random.default_rng(rng))
    results = [fixed_at(system, values) for values in drawn]
    return wrapped(results[0]) if number == 1 else ModelArray(results)


def _values(system: Tunable, block: Any, value: Any) -> list[Any]:
    if isinstance(value, str):
        if value.lower() in ("nominal", "nominalvalue"):
            return [span_of(block)[0]]
        if value.lower() == "random":
            return [random_values(system, 1, np.random.default_rng())[0][block.name]]
        raise ValueError(f'the value of {block.name} may be "nominal" or "random", not {value!r}')
    if isinstance(value, Operand):
        return [at_values(value)]
    is_list = isinstance(value, list | tuple | range | np.ndarray) and np.ndim(value) == 1
    return list(value) if is_list and block.ninputs == block.noutputs == 1 else [value]
