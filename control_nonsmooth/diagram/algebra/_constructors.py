"""`ss` and `tf` with parameters among their entries."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import control as ct
import numpy as np
import scipy.sparse

from ..._typing import Timebase
from ...frequency._leaves import FrequencyLeaf
from ...systems._convert import as_timebase
from ...systems._realization import Realization, common_timebase
from .._conversion import as_stated, as_tunable, block_matrix, holds, is_nested
from .._diagram import Diagram, as_diagram
from .._names import signal_labels
from .._operand import Operand
from .._tunable import Tunable
from ..sparse._systems import WideSystem, descriptor_system
from . import _arithmetic
from ._connections import finished
from ._fraction import ONE, Fraction, Polynomial

_NOT_PLAIN = Operand | FrequencyLeaf | ct.FrequencyResponseData


def ss(*args: Any, **keywords: Any) -> Any:
    """Create a state-space model, like `control.ss`, whose entries may be parameters.

    ``ss(A, B, C, D[, dt])`` takes matrices that are, or contain, parameters and expressions in
    them. ``ss(system, inputs=..., outputs=...)`` gives new signal names to any tunable, and
    ``ss([[a, b], [c, d]])`` makes one system of a block matrix.

    ``ss(A, B, C, D[, dt], E=E)`` is the descriptor model ``E x' = A x + B u``, whose E may be
    singular. With E, or with SciPy's sparse matrices, a model of over 200 states stays sparse,
    and a smaller one becomes state space. ``ss(model)`` does the same for pyMOR's `LTIModel`.

    Returns
    -------
    Tunable, or what `control.ss` returns if nothing is tunable or sparse

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> w = cn.param("w", 2.0)
    >>> cn.ss([[0, 1], [-w**2, -w]], [[0], [w**2]], [[1, 0]], 0).value.A
    array([[ 0.,  1.],
           [-4., -2.]])
    """
    args = tuple(map(as_stated, args))
    if (E := keywords.pop("E", None)) is not None or any(map(scipy.sparse.issparse, args)):
        return _descriptor(args, E, keywords)
    if not holds(args, _NOT_PLAIN) and not (len(args) == 1 and is_nested(args[0])):
        if len(args) == 1 and isinstance(args[0], ct.LTI):  # one name may stand for a vector
            for key, count in ("inputs", args[0].ninputs), ("outputs", args[0].noutputs):
                if isinstance(keywords.get(key), str):
                    keywords[key] = list(signal_labels(keywords[key], count, key))
        return ct.ss(*args, **keywords)
    if len(args) == 1:
        return _converted(args[0], keywords)
    if len(args) not in (4, 5):
        raise TypeError(f"ss takes a system, or A, B, C, D and maybe dt; not {len(args)} arguments")
    A, B, C, D = (_static(matrix, name) for matrix, name in zip(args, "ABCD", strict=False))
    if A.ninputs == 0:
        return finished(replace(D, dt=_timebase(args[4:], keywords, None)), keywords)
    n = A.noutputs
    if B._shape == (1, n) and n > 1:  # a 1-D B is a column, as in python-control
        B = block_matrix([[B[0, k]] for k in range(n)], "B")
    shape = C.noutputs, B.ninputs
    if D._shape == (1, 1) and not D._leaves and not D._plant.D.any():
        D = Diagram._fixed(Realization.static(np.zeros(shape)))
    if (A._shape, B.noutputs, C.ninputs, D._shape) != ((n, n), n, n, shape):
        raise ValueError(
            f"the sizes do not fit: A is {A._shape}, B is {B._shape}, C is {C._shape} and D is "
            f"{D._shape}"
        )
    # The states belong to the fixed plant; only the parameters' own channels stay open.
    matrix = block_matrix([[A, B], [C, D]], "the system")
    dt = common_timebase(matrix.dt, _timebase(args[4:], keywords, 0))
    plant = Realization.split(matrix._plant.D, n, dt)
    return finished(Diagram._fixed(plant, matrix._leaves), keywords)


def tf(*args: Any, **keywords: Any) -> Any:
    """Create a transfer function, like `control.tf`, whose coefficients may be parameters.

    ``tf(num, den[, dt])`` takes coefficients in falling powers; for several inputs or outputs,
    rows of such lists. It has as many states as the degree of its denominator.

    Returns
    -------
    Tunable, or what `control.tf` returns if nothing is tunable

    Examples
    --------
    >>> import control_nonsmooth as cn
    >>> tau = cn.param("tau", 0.5, lower=0.01)
    >>> cn.tf(1, [tau, 1]).value.A
    array([[-2.]])
    """
    args = tuple(map(as_stated, args))
    if len(args) == 1 and not _suits_control(args[0]):
        converted = _converted(args[0], keywords)
        return ct.tf(converted) if isinstance(converted, ct.StateSpace) else converted
    if not holds(args, _NOT_PLAIN):
        return ct.tf(*args, **keywords)
    if len(args) not in (2, 3):
        raise TypeError(f"tf takes a system, or num, den and maybe dt; not {len(args)} arguments")
    dt = _timebase(args[2:], keywords, 0)
    numerators, denominators = _entries(args[0], "num"), _entries(args[1], "den")
    if [len(row) for row in numerators] != [len(row) for row in denominators]:
        raise ValueError("num and den must have the same numbers of rows and columns")
    rows = [
        [_ratio(num, den, dt) for num, den in zip(*pair, strict=True)]
        for pair in zip(numerators, denominators, strict=True)
    ]
    is_siso = len(rows) == len(rows[0]) == 1
    return finished(rows[0][0] if is_siso else block_matrix(rows, "num"), keywords)


def _descriptor(args: tuple[Any, ...], E: Any, keywords: dict[str, Any]) -> Any:
    if len(args) not in (4, 5):
        raise TypeError("with E or sparse matrices, ss takes A, B, C, D and maybe dt")
    if holds([*args, E], _NOT_PLAIN):
        raise TypeError(
            "a sparse or descriptor model must hold numbers only. Give it an input and an output "
            "for each parameter, and close those with cn.lft."
        )
    A, B, C, D = args[:4]
    system = descriptor_system(A, B, C, D, E, _timebase(args[4:], keywords, 0))
    if isinstance(system, WideSystem):
        system = system._named(*(keywords.pop(key, None) for key in ("inputs", "outputs", "name")))
    return finished(system, keywords)


def _suits_control(system: Any) -> bool:
    """Whether `control.tf` takes it. Of block matrices, it takes rows of transfer functions."""
    if not is_nested(system):
        return not isinstance(system, _NOT_PLAIN)
    if not isinstance(system, list) or not all(isinstance(row, list) and row for row in system):
        return False
    entries = [entry for row in system for entry in row if not isinstance(entry, int | float)]
    is_plain = all(isinstance(e, ct.TransferFunction) and as_stated(e) is e for e in entries)
    return is_plain and len({entry.dt for entry in entries}) == 1


def _converted(system: Any, keywords: dict[str, Any]) -> Any:
    tunable = as_tunable(system, "the system")
    dt = common_timebase(tunable.dt, _timebase((), keywords, None))
    return finished(tunable if dt == tunable.dt else replace(as_diagram(tunable), dt=dt), keywords)


def _timebase(positional: tuple[Any, ...], keywords: dict[str, Any], default: Timebase) -> Timebase:
    """Read dt, and take it out of the keywords."""
    if positional and "dt" in keywords:
        raise TypeError("dt is given twice, by position and by keyword")
    return as_timebase(positional[0] if positional else keywords.pop("dt", default))


def _static(matrix: Any, name: str) -> Diagram:
    diagram = as_diagram(as_tunable(matrix, name))
    if diagram._needs_frequencies or diagram._nstates:
        raise ValueError(f"{name} must hold numbers and parameters, not systems with dynamics")
    return diagram


def _entries(coefficients: Any, name: str) -> list[list[Any]]:
    """Return rows of coefficient lists, also for a SISO system."""

    def is_list(value: Any) -> bool:
        return is_nested(value) or (isinstance(value, np.ndarray) and value.ndim > 0)

    if not is_list(coefficients) or not any(map(is_list, coefficients)):
        return [[coefficients]]
    if not all(map(is_list, coefficients)):
        raise ValueError(f"{name} must be a list of coefficients, or rows of such lists")
    if len(coefficients) == 1 and not any(map(is_list, coefficients[0])):
        return [[coefficients[0]]]
    return [list(row) for row in coefficients]


def _ratio(num: Any, den: Any, dt: Timebase) -> Tunable:
    variable = Fraction.of(Polynomial.constant([1, 0]), ONE, dt)
    ratio = _polynomial(num, variable, "num") / _polynomial(den, variable, "den")
    return replace(ratio, dt=common_timebase(ratio.dt, dt))


def _polynomial(coefficients: Any, variable: Tunable, name: str) -> Tunable:
    """Sum the powers by Horner's rule. A vector parameter stands for its entries."""
    total: Any = 0
    for part in coefficients if is_nested(coefficients) else [coefficients]:
        vector = as_tunable(part, name)
        if _static(vector, name).ninputs == 0 or 1 not in vector._shape:
            raise ValueError(f"{name} must be a list of scalars, not of shape {vector._shape}")
        count = max(vector._shape)
        for index in range(count):
            total = _arithmetic.add(total * variable, vector[index] if count > 1 else vector)
    if not isinstance(total, Tunable):
        raise ValueError(f"{name} has no coefficients")
    return _arithmetic.as_fraction(total)._expanded()
