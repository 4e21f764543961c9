"""Turn any system, matrix or nested list of them into a tunable."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np

from .._typing import Array
from ..frequency._leaves import FrequencyLeaf
from ..frequency._measured import Measured
from ..systems._convert import as_realization
from ._diagram import Diagram, wire
from ._operand import Operand
from ._tunable import Tunable


def as_tunable(system: Any, name: str) -> Tunable:
    """Return a tunable as it is, and wrap a fixed system, matrix or number with its names.

    `name` is how error messages call the argument.
    """
    if isinstance(system, Operand):
        system = system._unwrapped()
    if isinstance(system, Tunable):
        return system
    if is_nested(system) and holds(system, Operand | FrequencyLeaf | ct.LTI):
        return block_matrix(system, name)
    if isinstance(system, ct.FrequencyResponseData):
        diagram = Diagram._around(Measured(system, name))
    elif isinstance(system, FrequencyLeaf):
        diagram = Diagram._around(system)
    else:
        diagram = Diagram._fixed(as_realization(system, name))
    return _with_names_of(system, diagram)


def is_nested(value: Any) -> bool:
    """Tell whether `value` is a container whose entries may be more than numbers."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, list | tuple)


def holds(value: Any, kinds: Any) -> bool:
    """Tell whether `value` is of one of the `kinds`, or has such an entry at any depth."""
    if is_nested(value):
        return any(holds(entry, kinds) for entry in value)
    return isinstance(value, kinds)


def _with_names_of(system: Any, diagram: Diagram) -> Diagram:
    inputs, outputs = (getattr(system, key, ()) for key in ("input_labels", "output_labels"))
    return replace(
        diagram,
        # python-control drops repeated labels, and then has fewer labels than signals.
        _inputs=tuple(inputs) if len(inputs) == diagram.ninputs else diagram._inputs,
        _outputs=tuple(outputs) if len(outputs) == diagram.noutputs else diagram._outputs,
        name=getattr(system, "name", diagram.name),
    )


def block_matrix(entries: Any, name: str) -> Diagram:
    """Assemble rows of systems, matrices and numbers, as `numpy.block` would."""
    is_row = [isinstance(row, list | tuple | np.ndarray) for row in entries]
    if any(is_row) and not all(is_row):
        raise ValueError(f"{name} mixes rows with single entries; write it as a list of rows")
    placed: list[tuple[Tunable | Array, int, int]] = []
    top, width = 0, None
    for row in entries if all(is_row) else [entries]:
        left, heights = 0, set()
        for entry in row:
            is_number = isinstance(entry, int | float | np.number)
            part = as_realization(entry, name).D if is_number else as_tunable(entry, name)
            rows, columns = part._shape if isinstance(part, Tunable) else part.shape
            placed.append((part, top, left))
            left += columns
            heights.add(rows)
        if len(heights) != 1 or width not in (None, left):
            raise ValueError(f"the entries of {name} do not line up in rows and columns")
        top, width = top + heights.pop(), left

    direct, down, across = np.zeros((top, left)), np.eye(top), np.eye(left)
    parts, into, out_of = [], [], []
    for part, row_index, column_index in placed:
        if isinstance(part, Tunable):
            parts.append(part)
            into.append(across[column_index : column_index + part.ninputs])
            out_of.append(down[:, row_index : row_index + part.noutputs])
        else:
            direct[row_index, column_index] = part.item()
    return wire(parts, None, np.vstack(into), np.hstack(out_of), direct)
