"""The arguments of `minimize_max_eigenvalue`, which follow SciPy's conventions."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import scipy.sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._typing import Array
from ._matrix_function import Constraint

_KEYS = ("type", "fun", "jac", "args", "lb", "ub", "omega", "interval")


def as_constraints(given: Any, samples: int, lower: Array, upper: Array) -> list[Constraint]:
    """Return SciPy's dicts and constraint objects, or one of them, as functions."""
    if not isinstance(given, list | tuple):
        given = [] if given is None else [given]
    constraints = []
    for number, item in enumerate(given):
        name = f"constraints[{number}]"
        try:
            fields = _as_fields(item, len(lower))
            omega, interval = fields.get("omega"), fields.get("interval")
            has_omega = omega is not None or interval is not None
            functions = fields["fun"], fields.get("jac"), fields.get("args", ()), has_omega
            ends = as_reals(fields["lb"], "lb"), as_reals(fields["ub"], "ub")
            low, high = np.broadcast_arrays(*map(np.atleast_1d, ends))
            if low.ndim > 1 or not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
                raise ValueError(f"lb = {low} and ub = {high} leave no room")
            grid = as_grid(omega, interval, samples)
            fun, jac = as_functions(*functions)
            constraint = Constraint(fun, jac, grid, interval is not None, lower, upper, low, high)
        except (TypeError, ValueError) as error:
            raise type(error)(f"in {name}, {error}") from None
        if np.isfinite([low, high]).any():
            constraints.append(constraint)
    return constraints


def _as_fields(item: Any, size: int) -> dict[str, Any]:
    if isinstance(item, LinearConstraint):
        A = item.A.toarray() if scipy.sparse.issparse(item.A) else np.asarray(item.A)
        if A.shape[1] != size:
            raise ValueError(f"A must have a column for each of the {size} unknowns")
        fields = {"fun": A.__matmul__, "jac": lambda x: A}
    elif isinstance(item, NonlinearConstraint):
        fields = {"fun": item.fun, "jac": item.jac if callable(item.jac) else None}
    elif isinstance(item, Mapping):
        return _with_limits(dict(item))
    else:
        raise TypeError(
            f"a dict, a LinearConstraint or a NonlinearConstraint is expected, not {item!r}"
        )
    if np.any(item.keep_feasible):
        raise ValueError(
            'keep_feasible is not available; method="phase-one-two" keeps every iterate feasible '
            "once one is"
        )
    return fields | {"lb": item.lb, "ub": item.ub}


def _with_limits(fields: dict[str, Any]) -> dict[str, Any]:
    if unknown := [key for key in fields if key not in _KEYS]:
        raise ValueError(f"there is no key {unknown[0]!r}; the keys are {', '.join(_KEYS)}")
    if "fun" not in fields:
        raise ValueError('the key "fun" is missing')
    has_limits, kind = "lb" in fields or "ub" in fields, fields.get("type")
    if kind not in ((None,) if has_limits else ("ineq", "eq")):
        raise ValueError('give either "type", which is "ineq" or "eq", or limits "lb" and "ub"')
    return {"lb": -np.inf if has_limits else 0, "ub": 0 if kind == "eq" else np.inf} | fields


def as_functions(fun: Any, jac: Any, args: Any, has_omega: bool) -> tuple[Any, Any]:
    """Return `fun` and `jac` as functions of x and omega alone."""
    if not callable(fun):
        raise TypeError(f"fun must be a function, not {fun!r}")
    args = args if isinstance(args, tuple) else (args,)

    def bound(function: Callable[..., Any]) -> Callable[[Array, float], Any]:
        return lambda x, omega: function(x, omega, *args) if has_omega else function(x, *args)

    def part(index: int) -> Callable[[Array, float], Any]:
        def select(x: Array, omega: float) -> Any:
            if not isinstance(pair := bound(fun)(x, omega), tuple) or len(pair) != 2:
                raise TypeError("with jac=True, fun must return the tuple (matrix, derivatives)")
            return pair[index]

        return select

    if callable(jac):
        return bound(fun), bound(jac)
    if not isinstance(jac, bool | None):
        raise TypeError(f"jac must be a function, True or None, not {jac!r}")
    return (part(0), part(1)) if jac else (bound(fun), None)


def as_grid(omega: Any, interval: Any, samples: int) -> Array:
    if interval is None:
        grid = np.atleast_1d(as_reals(0 if omega is None else omega, "omega"))
        if grid.ndim != 1 or not grid.size:
            raise ValueError(f"omega must be a sequence of numbers, not {omega!r}")
        return np.unique(grid)
    if omega is not None:
        raise ValueError("give either a finite set omega or an interval, not both")
    ends = as_reals(interval, "interval")
    if ends.shape != (2,) or not ends[0] < ends[1]:
        raise ValueError(f"interval must be (low, high) with low < high, not {interval!r}")
    if np.isfinite(ends).all():
        return np.linspace(ends[0], ends[1], samples)
    away = np.append(0, np.geomspace(1e-4, 1e8, 2 * samples))
    grid = ends[np.isfinite(ends)].sum() + np.union1d(-away, away)
    return np.unique(grid[(grid >= ends[0]) & (grid <= ends[1])])


def as_bounds(bounds: Any, size: int) -> tuple[Array, Array]:
    if bounds is None:
        bounds = Bounds()
    try:
        if not isinstance(bounds, Bounds):
            lows, highs = zip(*bounds, strict=True)
            bounds = Bounds(
                [-np.inf if low is None else low for low in lows],
                [np.inf if high is None else high for high in highs],
            )
        lower, upper = (np.broadcast_to(end, size).astype(float) for end in (bounds.lb, bounds.ub))
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be a scipy.optimize.Bounds or a (min, max) pair for each of the {size} "
            f"unknowns, not {bounds!r}"
        ) from None
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"bounds leave no room: the lower ones are {lower}, the upper {upper}")
    return lower, upper


def as_reals(value: Any, name: str) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:  # ragged
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold real numbers, not {value!r}")
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN")
    return array.astype(float)


def as_count(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"option {name} must be an integer, not {value!r}")
    if int(value) < least:
        raise ValueError(f"option {name} must be at least {least}, not {value}")
    return int(value)
