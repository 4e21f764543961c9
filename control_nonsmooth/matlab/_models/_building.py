"""Block diagrams of models."""

from __future__ import annotations

import operator
from typing import Any

import control as ct
import numpy as np

from ...diagram._conversion import SYSTEMS, as_stated, holds, is_empty, is_nested
from ...diagram._operand import Operand
from ...diagram.algebra import _connections
from ...diagram.algebra._stated_delays import DelayedSystem
from ...systems._convert import as_count
from ...systems._realization import common_timebase
from ._constructors import is_matrix, tf
from ._generalized import ModelArray, apply, keep_modes, members


def feedback(sys1: Any, sys2: Any = 1, *args: Any, **keywords: Any) -> Any:
    """Close a loop: ``feedback(sys1, sys2[, sign])``, by default with negative feedback.

    ``feedback(sys1, sys2, feedin, feedout[, sign])`` closes it on those inputs and outputs of
    `sys1`, counted from 1.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, realp, ss
    >>> ss(feedback(realp("k", 3), 1)).D
    array([[0.75]])
    """
    if any(_is_nonlinear(system) for system in (sys1, sys2)):
        return ct.feedback(sys1, sys2, *args, **keywords)
    if len(args) < 2:
        return apply(_connections.feedback, sys1, sys2, *args, **keywords)

    def partial_loop(first: Any, second: Any) -> Any:
        (forward,) = members(first, "sys1")
        into = selector(args[0], forward.ninputs, "feedin").T
        out_of = selector(args[1], forward.noutputs, "feedout")
        backward = _connections.series(out_of, second, into)
        return _connections.feedback(forward, backward, *args[2:], **keywords)

    return apply(partial_loop, sys1, sys2)


def _is_nonlinear(system: Any) -> bool:
    return isinstance(system, ct.InputOutputSystem) and not isinstance(system, ct.LTI)


def series(*systems: Any, **keywords: Any) -> Any:
    """Connect models one after another: ``series(a, b)`` is ``b * a``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, series, ss
    >>> ss(series(realp("k", 3), [[1], [2]])).D
    array([[3.],
           [6.]])
    """
    _refuse_indices(systems, 4, "sys2[:, inputs] * sys1[outputs, :]")
    if (
        not keywords
        and len(systems) == 2
        and holds(systems, DelayedSystem)
        and not any(map(is_nested, systems))
    ):
        return apply(operator.mul, *systems[::-1])  # which takes an improper PID
    return _combined(ct.series, _connections.series, systems, keywords)


def parallel(*systems: Any, **keywords: Any) -> Any:
    """Add models.

    Examples
    --------
    >>> from control_nonsmooth.matlab import parallel, realp, ss
    >>> ss(parallel(realp("k", 3), 1)).D
    array([[4.]])
    """
    _refuse_indices(systems, 6, "connect, with names")
    return _combined(ct.parallel, _connections.parallel, systems, keywords)


def append(*systems: Any, **keywords: Any) -> Any:
    """Place models on a diagonal.

    Examples
    --------
    >>> from control_nonsmooth.matlab import append, realp
    >>> append(realp("k", 3), 1).shape
    (2, 2)
    """
    starts_with_system = bool(systems) and isinstance(systems[0], ct.InputOutputSystem)
    suits_control = starts_with_system and not _has_improper(systems)
    return _combined(ct.append if suits_control else _diagonal, _diagonal, systems, keywords)


def _diagonal(*systems: Any, **keywords: Any) -> Any:
    """Like the library's `append`, but keep an improper weight as a transfer function."""
    if holds(systems, Operand) or not _has_improper(systems):
        return _connections.append(*systems, **keywords)
    parts = [tf(system) for system in systems if not is_empty(system)]
    dt = common_timebase(*(part.dt for part in parts))
    return ct.append(*(ct.tf(part.num_list, part.den_list, dt) for part in parts), **keywords)


def _has_improper(systems: Any) -> bool:
    return any(
        len(num) > len(den)
        for system in systems
        if isinstance(system, ct.TransferFunction)
        for num, den in zip(system.num_array.flat, system.den_array.flat, strict=True)
    )


def _refuse_indices(args: tuple[Any, ...], count: int, advice: str) -> None:
    """Refuse MATLAB's channel indices, which would be mistaken for further static gains."""
    if len(args) == count and holds(args, Operand) and all(map(is_matrix, args[2:])):
        raise TypeError(f"connecting some channels by their indices is not supported; use {advice}")


def _combined(for_plain: Any, for_any: Any, systems: Any, keywords: dict[str, Any]) -> Any:
    """Use python-control's function where it applies, so that the result is of its type."""

    def combine(*parts: Any) -> Any:
        parts = tuple(map(as_stated, parts))
        is_plain = holds(parts, ct.InputOutputSystem) and not any(
            isinstance(part, Operand) or is_nested(part) for part in parts
        )
        return (for_plain if is_plain else for_any)(*parts, **keywords)

    return apply(combine, *systems)


def selector(indices: Any, count: int, name: str) -> Any:
    """Return the rows of the identity at MATLAB's indices."""
    chosen = [as_count(index, name, 1) for index in np.ravel(indices)]
    if max(chosen, default=0) > count:
        raise ValueError(f"{name} counts from 1 to {count}, but it contains {max(chosen)}")
    return np.eye(count)[np.array(chosen, int) - 1]


def lft(sys1: Any, sys2: Any, nu: int = -1, ny: int = -1) -> Any:
    """Return the star product, with ``u = sys2 * y`` on the last `nu` inputs and `ny` outputs.

    Examples
    --------
    >>> from control_nonsmooth.matlab import lft, realp, ss
    >>> ss(lft([[1, 2], [3, 0]], realp("k", 10))).D
    array([[61.]])
    """
    return apply(_connections.lft, sys1, sys2, nu, ny)


def blkdiag(*systems: Any) -> Any:
    """Place models, matrices and numbers on a diagonal. Matrices alone give a matrix.

    Examples
    --------
    >>> from control_nonsmooth.matlab import blkdiag, tunablePID
    >>> list(blkdiag(tunablePID("C1", "pi"), tunablePID("C2", "pi")).Blocks)
    ['C1', 'C2']
    """
    diagonal = apply(_diagonal, *(systems or [[]]))
    return diagonal.D if all(map(is_matrix, systems)) else diagonal


def stack(dimension: Any, *systems: Any, **keywords: Any) -> Any:
    """Make an array of models, to be tuned for the worst case. Arrays have one dimension.

    Operators and functions apply to each member. ``array[k]`` is a member, counted from 0.
    Without a number first, it is `numpy.stack`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, realp, stack, tf
    >>> len(feedback(stack(1, tf(1, [1, 1]), tf(1, [1, 2])) * realp("k", 1), 1))
    2
    """
    if not holds((dimension, *systems), SYSTEMS) and np.iterable(dimension):
        return np.stack(list(dimension), *systems, **keywords)
    if keywords:
        raise TypeError("of models, stack takes the dimension and then the models, and no keyword")
    as_count(dimension, "the first argument of stack, the dimension,", 1)
    if is_empty(systems):
        raise ValueError("give stack at least one model")
    given = [system for system in systems if not is_empty(system)]
    array = ModelArray([member for system in given for member in members(system, "a model")])
    return keep_modes(array, given)


def augw(G: Any, W1: Any = None, W2: Any = None, W3: Any = None) -> Any:
    """Build the plant of a mixed-sensitivity problem. ``[]`` leaves a weight out.

    Examples
    --------
    >>> from control_nonsmooth.matlab import augw, tf
    >>> augw(tf(1, [1, 1]), tf(1, [1, 0.01]), [], 0.5).shape
    (3, 2)
    """
    weights = [None if is_empty(W) else W for W in (W1, W2, W3)]
    return apply(_connections.augw, G, *weights)
