"""Connections of proper systems. Each takes fixed systems too, and uses every operand once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..systems._convert import as_count
from ._conversion import as_tunable
from ._diagram import Diagram, wire
from ._names import distinct_labels
from ._tunable import Tunable
from .nonlinear._elements import elements_of
from .sparse._systems import WideSystem


def labelled(diagram: Diagram, inputs: Sequence[str], outputs: Sequence[str]) -> Diagram:
    return replace(
        diagram,
        _inputs=distinct_labels(inputs, "inputs"),
        _outputs=distinct_labels(outputs, "outputs"),
    )


def append(*systems: Any) -> Diagram:
    """Place systems side by side, keeping their signal names where no two are alike."""
    if not systems:
        raise ValueError("give at least one system to place on the diagonal")
    parts = [as_tunable(system, f"system {k + 1}") for k, system in enumerate(systems)]
    inputs = [label for part in parts for label in part._inputs]
    outputs = [label for part in parts for label in part._outputs]
    return labelled(wire(parts, None, np.eye(len(inputs)), np.eye(len(outputs))), inputs, outputs)


def lft(P: Any, K: Any, nu: int = -1, ny: int = -1) -> Any:
    """Feed the last `ny` outputs of P to K, and the first `nu` outputs of K to P's last inputs."""
    P, K = as_tunable(P, "P"), as_tunable(K, "K")
    nu, ny = as_count(nu, "nu", -1), as_count(ny, "ny", -1)
    most_u, most_y = min(P.ninputs, K.noutputs), min(P.noutputs, K.ninputs)
    nu, ny = most_u if nu == -1 else nu, most_y if ny == -1 else ny
    if nu > most_u or ny > most_y:
        raise ValueError(
            f"nu={nu} controls and ny={ny} measurements do not fit: P has {describe_size(P)}, "
            f"and K has {describe_size(K)}"
        )
    if isinstance(P, WideSystem):
        return P._closed(K, nu, ny)
    nw, nz = P.ninputs - nu, P.noutputs - ny
    inputs, outputs = np.eye(P.ninputs + K.ninputs), np.eye(P.noutputs + K.noutputs)
    connect = np.zeros((len(inputs), len(outputs)))
    connect[nw : P.ninputs, P.noutputs : P.noutputs + nu] = np.eye(nu)
    connect[P.ninputs : P.ninputs + ny, nz : P.noutputs] = np.eye(ny)
    into = np.delete(inputs, np.s_[nw : P.ninputs + ny], axis=1)
    out_of = np.delete(outputs, np.s_[nz : P.noutputs + nu], axis=0)
    return labelled(
        wire([P, K], connect, into, out_of),
        P._inputs[:nw] + K._inputs[ny:],
        P._outputs[:nz] + K._outputs[nu:],
    )


def product(left: Tunable, right: Tunable) -> Diagram:
    """Return ``left * right``. A SISO system multiplies every entry of a larger one."""
    if left.ninputs != right.noutputs:
        if (1, 1) not in (left._shape, right._shape):
            raise ValueError(
                f"cannot multiply a system with {describe_size(left)} by one with "
                f"{describe_size(right)}: the inputs of the first are the outputs of the second"
            )
        scalar, matrix = (left, right) if left._shape == (1, 1) else (right, left)
        if matrix.ninputs == matrix.noutputs or elements_of(left) or elements_of(right):
            copies = repeated(scalar, matrix.noutputs if scalar is left else matrix.ninputs)
            left, right = (copies, matrix) if scalar is left else (matrix, copies)
        else:  # a linear scalar commutes, so its copies go to the side that needs fewer of them
            copies = repeated(scalar, min(matrix._shape))
            left, right = (copies, matrix) if matrix.noutputs < matrix.ninputs else (matrix, copies)
    inputs, outputs = right.ninputs + left.ninputs, right.noutputs + left.noutputs
    connect = np.zeros((inputs, outputs))
    connect[right.ninputs :, : right.noutputs] = np.eye(left.ninputs)
    out_of = np.eye(left.noutputs, outputs, right.noutputs)
    return wire([right, left], connect, np.eye(inputs, right.ninputs), out_of)


def total(first: Tunable, second: Tunable) -> Diagram:
    """Return ``first + second``. A SISO system is added to every entry of a larger one."""
    if first._shape != second._shape and (1, 1) not in (first._shape, second._shape):
        raise ValueError(
            f"cannot add a system with {describe_size(first)} to one with {describe_size(second)}"
        )
    p, m = max(first._shape, second._shape)
    parts = first, second
    into = [np.eye(m) if part._shape == (p, m) else np.ones((1, m)) for part in parts]
    out_of = [np.eye(p) if part._shape == (p, m) else np.ones((p, 1)) for part in parts]
    return wire(parts, None, np.vstack(into), np.hstack(out_of))


def loop(forward: Tunable, backward: Tunable, sign: float) -> Diagram:
    """Close ``u = w + sign * backward * y`` around ``y = forward * u``."""
    if backward._shape == (1, 1) and forward.ninputs == forward.noutputs:
        backward = repeated(backward, forward.ninputs)
    elif forward._shape == (1, 1) and backward.ninputs == backward.noutputs:
        forward = repeated(forward, backward.ninputs)
    p, m = forward._shape
    if backward._shape != (m, p):
        raise ValueError(
            f"the loop does not close: sys1 has {describe_size(forward)}, and sys2 has "
            f"{describe_size(backward)}"
        )
    connect = np.zeros((m + p, p + m))
    connect[:m, p:], connect[m:, :p] = sign * np.eye(m), np.eye(p)
    closed = wire([forward, backward], connect, np.eye(m + p, m), np.eye(p, p + m))
    return labelled(closed, forward._inputs, forward._outputs)


def repeated(scalar: Tunable, count: int) -> Tunable:
    """Return a SISO system times the identity."""
    return scalar if count == 1 else append(*[scalar] * count)


def channels(system: Tunable, rows: Sequence[int], columns: Sequence[int]) -> Diagram:
    """Keep some outputs and inputs, and every state."""
    into, out_of = np.eye(system.ninputs)[:, list(columns)], np.eye(system.noutputs)[list(rows)]
    return labelled(
        wire([system], None, into, out_of),
        [system._inputs[index] for index in columns],
        [system._outputs[index] for index in rows],
    )


def describe_size(system: Tunable) -> str:
    counts = (system.noutputs, "output"), (system.ninputs, "input")
    return " and ".join(f"{count} {word}{'s' * (count != 1)}" for count, word in counts)
