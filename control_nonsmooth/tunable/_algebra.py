"""Connections of proper systems. Each takes fixed systems too, and uses every operand once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..systems._convert import as_count
from ._base import Tunable, as_tunable
from ._diagram import Diagram, wire
from ._names import distinct_labels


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


def lft(P: Any, K: Any, nu: int = -1, ny: int = -1) -> Diagram:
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


def describe_size(system: Tunable) -> str:
    counts = (system.noutputs, "output"), (system.ninputs, "input")
    return " and ".join(f"{count} {word}{'s' * (count != 1)}" for count, word in counts)
