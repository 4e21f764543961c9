"""``G * C`` for a state-space G and an improper C, such as a PID without a filter.

python-control raises there, though it takes ``C * G``.
"""

from __future__ import annotations

import functools
from typing import Any

import control as ct

from ..diagram.algebra._arithmetic import as_transfer_function, is_realizable, multiply

_multiply = ct.StateSpace.__mul__


@functools.wraps(_multiply)
def _multiply_any(system: ct.StateSpace, other: Any) -> Any:
    is_siso = isinstance(other, ct.TransferFunction) and other.issiso()
    if not is_siso or len(other.num_array[0, 0]) <= len(other.den_array[0, 0]):
        return _multiply(system, other)
    product = multiply(system, other)
    ratio = None if is_realizable(product) else as_transfer_function(product)
    return product.value if ratio is None else ratio


ct.StateSpace.__mul__ = _multiply_any
