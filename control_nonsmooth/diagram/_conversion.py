"""Turn any system, matrix or nested list of them into a tunable."""

from __future__ import annotations

import copy
from dataclasses import replace
from numbers import Number
from typing import Any

import control as ct
import numpy as np
import scipy.signal

from .._typing import Array
from ..frequency._leaves import FrequencyLeaf
from ..frequency._measured import Measured
from ..systems._convert import STATED, as_realization, from_scipy
from ..systems._realization import Realization
from ._diagram import Diagram, as_diagram, wire
from ._operand import Operand
from ._tunable import Tunable
from .nonlinear._elements import NonlinearSystem
from .sparse._systems import from_pymor, is_pymor_model

SYSTEMS = Operand | FrequencyLeaf | ct.LTI | scipy.signal.lti | scipy.signal.dlti


def as_stated(system: Any) -> Any:
    """Return a SciPy or python-control system with MATLAB's properties in force.

    They are mere attributes if they were set before this package was imported, on SciPy's
    systems, or on a user's subclass.
    """
    if is_pymor_model(system):
        system = from_pymor(system)
        return system.value if system._is_plain else system
    twin = from_scipy(system)
    if not isinstance(twin, ct.LTI):
        return system
    if np.any(vars(system).get("InternalDelay", 0)):
        raise ValueError("InternalDelay cannot be set; connect the system with cn.delay(time)")
    if str(vars(system).get("FrequencyUnit", "rad/")).lower()[:4] != "rad/":
        raise ValueError("FrequencyUnit cannot be set afterwards; give the frequencies in rad/s")
    stated = {key: value for key, value in vars(system).items() if key.lower() in STATED}
    if stated:
        twin = _in_base_class(twin) if is_users_subclass(twin) else copy.copy(twin)
        for key in stated:
            vars(twin).pop(key, None)
        for key, value in stated.items():
            setattr(twin, STATED[key.lower()], value)
    return twin


def is_users_subclass(system: Any) -> bool:
    return _package(type(system)) not in ("control", _package(Operand))


def _package(kind: type) -> str:
    return kind.__module__.partition(".")[0]


def _in_base_class(system: ct.LTI) -> ct.LTI:
    base: Any = next(kind for kind in type(system).__mro__ if _package(kind) == "control")
    twin = base.__new__(base)
    vars(twin).update(vars(system))
    return twin


def as_tunable(system: Any, name: str) -> Tunable:
    """Return a tunable as it is, and wrap a fixed system, matrix or number with its names.

    `name` is how error messages call the argument.
    """
    system = as_stated(system)
    if isinstance(system, Operand):
        system = system._unwrapped()
    if isinstance(system, Tunable):
        return system
    if is_nested(system) and (holds(system, SYSTEMS) or _has_gaps(system)):
        return block_matrix(system, name)
    if isinstance(system, ct.FrequencyResponseData):
        diagram = Diagram._around(Measured(system, name))
    elif isinstance(system, FrequencyLeaf):
        diagram = Diagram._around(system)
    elif isinstance(system, ct.NonlinearIOSystem) and not isinstance(system, ct.LTI):
        diagram = Diagram._around(NonlinearSystem.around(system))
    else:
        diagram = Diagram._fixed(as_realization(system, name))
    return _with_names_of(system, diagram)


def realization_at_values(system: Any, name: str) -> Realization:
    """Return the matrices of anything that `as_tunable` takes, at its present values."""
    diagram = as_diagram(as_tunable(system, name))
    if diagram._needs_frequencies:
        raise TypeError(
            f"{name} must have a state-space model, and frequency data, delays and analytic "
            "plants have none; pass a rational system, without the delay or with a Pade model of "
            f"it: ss(pade({name}, 5)), with the functions of control_nonsmooth.matlab"
        )
    return diagram._realization(diagram.dt) if diagram._leaves else diagram._plant


def is_empty(value: Any) -> bool:
    """Tell whether `value` is MATLAB's ``[]``, or a list of nothing else."""
    if is_nested(value):
        return all(map(is_empty, value))
    return isinstance(value, np.ndarray) and value.shape in ((0,), (0, 0))


def _has_gaps(entries: Any) -> bool:
    """Tell whether ``[]`` stands beside other entries, as after ``M = []; M = [M, row]``."""
    if not is_nested(entries) or is_empty(entries):
        return False
    return any(is_empty(entry) or _has_gaps(entry) for entry in entries)


def is_list_of_systems(given: Any) -> bool:
    """Tell ``[a, b]``, which is two systems where a call takes several, from ``[[a], [b]]``.

    Rows make one block matrix, and so do numbers. ``[[[a], [b]], [[c], [d]]]`` is two of them.
    """
    if not isinstance(given, list | tuple):
        return False
    entries = [entry for entry in given if not is_empty(entry)]
    if not holds(entries, SYSTEMS):
        return not entries or not all(map(_is_numbers, entries))
    rows = [entry for entry in entries if isinstance(entry, list | tuple)]
    cells = [cell for row in rows for cell in row if not is_empty(cell)]
    return len(rows) < len(entries) or all(isinstance(cell, list | tuple) for cell in cells)


def _is_numbers(entry: Any) -> bool:
    if isinstance(entry, list | tuple):
        return all(map(_is_numbers, entry))
    return isinstance(entry, Number) or (isinstance(entry, np.ndarray) and entry.ndim < 2)


def is_nested(value: Any) -> bool:
    """Tell whether `value` is a container whose entries may be more than numbers."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and value.ndim > 0
    return isinstance(value, list | tuple)


def holds(value: Any, kinds: Any) -> bool:
    """Tell whether `value` is of one of the `kinds`, or has such an entry at any depth."""
    if is_nested(value):
        return any(holds(entry, kinds) for entry in value)
    return isinstance(value, kinds) or (kinds is SYSTEMS and is_pymor_model(value))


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
    """Assemble rows of systems, matrices and numbers, as `numpy.block` would, but for ``[]``."""
    entries = [row for row in entries if not is_empty(row)]
    is_row = [isinstance(row, list | tuple | np.ndarray) for row in entries]
    if any(is_row) and not all(is_row):
        raise ValueError(f"{name} mixes rows with single entries; write it as a list of rows")
    placed: list[tuple[Tunable | Array, int, int]] = []
    top, width = 0, None
    for row in entries if all(is_row) else [entries]:
        left, heights = 0, set()
        for entry in (entry for entry in row if not is_empty(entry)):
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
    if not parts:
        return Diagram._fixed(Realization.static(direct))
    return wire(parts, None, np.vstack(into), np.hstack(out_of), direct)
