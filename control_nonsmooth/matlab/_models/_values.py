"""Read the values of a model's blocks, set them, and replace the blocks."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

from ...diagram._block import Block
from ...diagram._conversion import as_tunable, is_empty
from ...diagram._interface import blocks_of
from ...diagram._param import Param
from ...diagram._tunable import Tunable
from ...diagram.algebra._substitution import substituted
from ...diagram.parameters._owner import name_blocks
from ...systems._realization import common_timebase
from ._blocks import DesignBlock
from ._generalized import all_blocks, apply, at_values, members, nominal_of, shaped_like
from ._model import Model, Struct
from ._pid import block_value


def block_values(model: Any) -> Struct:
    """Return the value of each tunable block of a model, by its name."""
    systems = members(model, "the model")
    dt = common_timebase(*(system.dt for system in systems))
    return Struct(
        (name, b.parameters[name] if isinstance(b, Param) else block_value(b, dt, name))
        for name, b in name_blocks(blocks_of(*systems)).items()
    )


def getBlockValue(model: Any, *names: str) -> Any:
    """Return the values of blocks: a number or matrix for a `realp`, else a `StateSpace`.

    One name gives its value, several give a tuple, and none gives a dict of them all, whose
    entries are attributes too. The value of a PID has ``Kp``, ``Ki``, ``Kd`` and ``Tf``.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, getBlockValue, pid, tunablePID
    >>> getBlockValue(feedback(tunablePID("C", pid(3, 2)), 1), "C").Kp
    3.0
    """
    values = block_values(model)
    _check_names(names, values)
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
    print("\n\n".join(map(repr, _blocks(model).values())))


def getValue(model: Any, *values: Any) -> Any:
    """Return a model at its present values, or at those of a tuned one: ``getValue(C0, T)``.

    The values may also be given as for `setBlockValue`. An expression in `realp` without dynamics
    gives a number or a matrix. Uncertain blocks count at their nominal values.

    Examples
    --------
    >>> from control_nonsmooth.matlab import getValue, realp
    >>> a = realp("a", 2)
    >>> getValue(a**2), getValue(a**2, {"a": 3})
    (4.0, 9.0)
    """
    model = setBlockValue(model, *values) if values else model
    value = apply(lambda system: at_values(nominal_of(system)), model)
    blocks = all_blocks(*members(model, "the model")).values()
    is_matrix = blocks and all(isinstance(block, Param) for block in blocks)
    if not is_matrix or getattr(value, "nstates", None) != 0:
        return value
    return value.D.item() if value.D.size == 1 else value.D


def setBlockValue(model: Any, *values: Any) -> Any:
    """Return a copy of a model whose blocks have other values, and stay tunable.

    The forms are ``setBlockValue(M, name, value, ...)``, ``setBlockValue(M, dict)`` and
    ``setBlockValue(M, Mref)``. The last two pass over blocks that M does not have.

    Examples
    --------
    >>> from control_nonsmooth.matlab import feedback, pid, setBlockValue, tunablePID
    >>> setBlockValue(feedback(tunablePID("C", "pi"), 1), "C", pid(3, 2)).Blocks.C.Ki.Value
    2.0
    """
    if isinstance(model, Model):
        changed = copy.deepcopy(model)
    else:
        changed = shaped_like(model, members(model, "the model"))
    blocks = (
        {changed.Name: changed}
        if isinstance(changed, DesignBlock)
        else getattr(changed, "Blocks", {})
    )
    blocks = {name: block for name, block in blocks.items() if isinstance(block, DesignBlock)}
    for name, value in _by_name(values, blocks).items():
        blocks[name]._assign(value)
    return changed


def replaceBlock(model: Any, *values: Any) -> Any:
    """Return a model with numbers or other models in place of some blocks.

    The forms are those of `setBlockValue`. ``[]`` stands for a block's present value, and a
    `stack` of values gives a stack of models.

    Examples
    --------
    >>> from control_nonsmooth.matlab import realp, replaceBlock, tf
    >>> replaceBlock(tf(1, [1, realp("a", 2)]), "a", 5).A
    array([[-5.]])
    """
    systems = members(model, "the model")
    blocks = all_blocks(*systems)
    given = _by_name(values, blocks, at_their_values=True)
    parts = [
        at_values(blocks[name], systems[0].dt) if is_empty(value) else value
        for name, value in given.items()
    ]

    def replaced(system: Any, *parts: Any) -> Tunable:
        pairs = zip(given, parts, strict=True)
        new = {blocks[name]: as_tunable(part, f"the value of {name}") for name, part in pairs}
        return substituted(as_tunable(system, "the model"), new)

    return apply(replaced, model, *parts)


def _by_name(values: tuple[Any, ...], known: Any, at_their_values: bool = False) -> dict[str, Any]:
    """Read pairs of names and values, a dict, or a model with blocks of the same names."""
    if len(values) == 1 and not isinstance(values[0], str):
        read = block_values if at_their_values else _blocks
        offered = values[0] if isinstance(values[0], Mapping) else read(values[0])
        if not any(name in known for name in offered):
            raise ValueError(f"none of {list(offered)} is a block; the blocks are {list(known)}")
        return {name: value for name, value in offered.items() if name in known}
    if not values or len(values) % 2 or not all(isinstance(name, str) for name in values[::2]):
        raise TypeError("give pairs of a block's name and its value, a dict, or a tuned model")
    _check_names(values[::2], known)
    return dict(zip(values[::2], values[1::2], strict=True))


def _check_names(names: Any, known: Any) -> None:
    if unknown := [name for name in names if name not in known]:
        raise ValueError(f"there is no block named {unknown[0]!r}; the blocks are {list(known)}")


def _blocks(model: Any) -> dict[str, Block]:
    return name_blocks(blocks_of(*members(model, "the model")))
