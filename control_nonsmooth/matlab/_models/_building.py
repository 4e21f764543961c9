"""Building models, and reading tuned values from them."""

from __future__ import annotations

from typing import Any

import numpy as np

from ...diagram._conversion import holds, is_empty, is_nested
from ...diagram._diagram import state_space
from ...diagram._interface import blocks_of
from ...diagram._operand import Operand
from ...diagram._param import Param
from ...diagram._tunable import Tunable
from ...diagram._wiring import append
from ...diagram.algebra import _connections, _constructors
from ...diagram.algebra._stated_delays import DelayedSystem, notes_on, split_delays
from ...diagram.parameters._owner import name_blocks
from ...systems._convert import as_count, as_sampling_time
from ._generalized import ModelArray, apply, at_values, members
from ._model import signal_names

_KEYWORDS = {
    "inputname": "inputs",
    "outputname": "outputs",
    "statename": "states",
    "name": "name",
    "ts": "dt",
}
_ATTRIBUTES = {name.lower(): name for name in ("InputDelay", "OutputDelay", "IODelay", "TimeUnit")}


def tf(*args: Any, **keywords: Any) -> Any:
    """Create a transfer function: ``tf(num, den[, Ts])``, ``tf("s")`` or ``tf("z", Ts)``.

    Coefficients may be parameters. ``tf(model)`` is a tunable model at its present values.
    ``InputName``, ``OutputName``, ``Name``, ``Ts``, ``TimeUnit``, ``InputDelay``,
    ``OutputDelay`` and ``IODelay`` may follow, in pairs or as keywords.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, tf
    >>> a = realp("a", 10)
    >>> tf(tf(a, [1, a])).den
    [[array([ 1., 10.])]]
    """
    args, keywords = _properties(args, keywords)
    if len(args) in (1, 2) and isinstance(args[0], str) and args[0] == "z":
        args = ([1, 0], [1], args[1] if len(args) == 2 else keywords.pop("dt", True))
    if len(args) == 1 and isinstance(args[0], str) and args[0] == "s" and keywords:
        args = ([1, 0], [1])
    if len(args) == 1 and _is_matrix(args[0]):
        args = (_constructors.ss([], [], [], args[0]),)
    return _construct(_constructors.tf, args, 2, keywords)


def ss(*args: Any, **keywords: Any) -> Any:
    """Create a state-space model: ``ss(A, B, C, D[, Ts])``, ``ss(D)`` or ``ss(sys)``.

    Entries may be parameters. ``ss(model)`` is a tunable model at its present values.
    ``ss([[a, b], [c, d]])`` is a block matrix. Properties may follow, as for `tf`.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, ss
    >>> ss(ss(-realp("a", 10), 1, 1, 0)).A
    array([[-10.]])
    """
    args, keywords = _properties(args, keywords)
    if len(args) == 1 and _is_matrix(args[0]):
        args = ([], [], [], args[0])
    return _construct(_constructors.ss, args, 4, keywords)


def _is_matrix(value: Any) -> bool:
    if is_nested(value):
        return all(map(_is_matrix, value))
    return isinstance(value, int | float | np.number | np.ndarray)


def _construct(function: Any, args: tuple[Any, ...], count: int, keywords: dict[str, Any]) -> Any:
    attributes = {key: keywords.pop(key) for key in _ATTRIBUTES.values() if key in keywords}
    if len(args) == count + 1:
        args = (*args[:count], as_sampling_time(args[count]))

    def convert(model: Any) -> Any:
        return function(at_values(model) if holds(model, Operand) else model, **keywords)

    if len(args) == 1 and isinstance(args[0], DelayedSystem):
        undelayed, delays = split_delays(args[0])
        attributes = notes_on(args[0]) | delays | attributes
        args = (undelayed,)
    model = apply(convert, *args) if len(args) == 1 else apply(function, *args, **keywords)
    for name, value in attributes.items():
        setattr(model, name, value)
    return model


def _properties(args: tuple[Any, ...], keywords: dict[str, Any]) -> tuple[tuple[Any, ...], Any]:
    """Split off name-value pairs, and translate them and the keywords to python-control's."""
    first = next((k for k in range(1, len(args)) if isinstance(args[k], str)), len(args))
    pairs = args[first:]
    if len(pairs) % 2:
        raise TypeError(f"properties come in pairs of a name and a value, not {pairs}")
    known, translated = _KEYWORDS | _ATTRIBUTES, {}
    for key, value in [*zip(pairs[::2], pairs[1::2], strict=True), *keywords.items()]:
        if key not in keywords and str(key).lower() not in known:
            raise ValueError(
                f"the property {key!r} is not supported; use InputName, OutputName, StateName, "
                "Name, Ts, TimeUnit, InputDelay, OutputDelay or IODelay"
            )
        key = known.get(key.lower(), key)
        if key in ("inputs", "outputs", "states"):
            value = signal_names(value)
        translated[key] = as_sampling_time(value) if key == "dt" else value
    return args[:first], translated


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
    if len(args) < 2:
        return apply(_connections.feedback, sys1, sys2, *args, **keywords)

    def partial_loop(first: Any, second: Any) -> Any:
        (forward,) = members(first, "sys1")
        into = selector(args[0], forward.ninputs, "feedin").T
        out_of = selector(args[1], forward.noutputs, "feedout")
        backward = _connections.series(out_of, second, into)
        return _connections.feedback(forward, backward, *args[2:], **keywords)

    return apply(partial_loop, sys1, sys2)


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
    diagonal = apply(_connections.append, *(systems or [[]]))
    return diagonal.D if all(map(_is_matrix, systems)) else diagonal


def stack(dimension: int, *systems: Any) -> Any:
    """Make an array of models, to be tuned for the worst case. Arrays have one dimension.

    Operators and functions apply to each member. ``array[k]`` is a member, counted from 0.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, realp, stack, tf
    >>> len(feedback(stack(1, tf(1, [1, 1]), tf(1, [1, 2])) * realp("k", 1), 1))
    2
    """
    as_count(dimension, "the first argument of stack, the dimension,", 1)
    if is_empty(systems):
        raise ValueError("give stack at least one model")
    given = [system for system in systems if not is_empty(system)]
    return ModelArray([member for system in given for member in members(system, "a model")])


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


def getBlockValue(model: Any, *names: str) -> Any:
    """Return the values of blocks: a number or matrix for a `realp`, else a `StateSpace`.

    One name gives its value, several give a tuple, and none gives a dict of them all.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, getBlockValue, realp
    >>> getBlockValue(feedback(realp("k", 3), 1), "k")
    3.0
    """
    system = _whole(model)
    blocks = name_blocks(blocks_of(system))
    if unknown := [name for name in names if name not in blocks]:
        raise ValueError(f"there is no block named {unknown[0]!r}; the blocks are {list(blocks)}")
    values = {
        name: block.parameters[name]
        if isinstance(block, Param)
        else state_space(block, system.dt, name)
        for name, block in blocks.items()
        if name in names or not names
    }
    if not names:
        return values
    return values[names[0]] if len(names) == 1 else tuple(values[name] for name in names)


def showTunable(model: Any) -> None:
    """Print the blocks of a model, with their values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, showTunable
    >>> showTunable(2 * realp("k", 3))
    Tunable parameter "k": 1x1, 1 free
      k = 3
    """
    print("\n\n".join(map(repr, blocks_of(_whole(model)))))


def _whole(model: Any) -> Tunable:
    """Return one tunable with all the blocks of a model or an array, in its timebase."""
    return append(*members(model, "the model"))
