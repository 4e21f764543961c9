"""Use each scalar leaf of a diagram as few times as can be found.

The cost and the slack of a proof grow with the repetitions. Two copies of a scalar whose inputs
are always proportional have proportional outputs, so one will do; likewise for any linear
relation among more copies, and, by transposition, among the effects of their outputs.
The states are kept as they are, since a hidden mode counts for stability.
"""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from ..._time_limit import check_time
from ..._typing import Array
from ...systems._realization import Realization
from .._diagram import Diagram, loop_inverse

_ROUNDING = 1e-13  # of the terms of a sum: anything smaller is what cancellation left
_DEPENDENT = 1e-11
_BATCH_ENTRIES = 1_000_000


def reduced(diagram: Diagram, keys: Sequence[Hashable]) -> Diagram:
    """Return the same system with fewer leaves. Leaves of one key are the same scalar, of size 1.

    A leaf with the key None is left alone.
    """
    order = sorted(range(len(keys)), key=lambda k: keys[k] is not None)
    diagram = diagram._reordered(order)
    scalars = [(keys[k], leaf) for k, leaf in zip(order, diagram._leaves, strict=True)]
    others = [leaf for key, leaf in scalars if key is None]
    scalars = scalars[len(others) :]
    matrix, count = diagram._plant.system_matrix, -1
    while count != len(scalars) and scalars:
        count = len(scalars)
        for _ in range(2):
            matrix, kept = _merged(matrix, [key for key, _ in scalars])
            matrix, scalars = matrix.T, [scalars[k] for k in kept]
    plant = Realization.split(matrix, diagram._plant.nstates, diagram._plant.dt)
    return replace(diagram, _plant=plant, _leaves=(*others, *(leaf for _, leaf in scalars)))


def _merged(matrix: Array, keys: list[Hashable]) -> tuple[Array, list[int]]:
    """Drop those of the last channels whose inputs follow from other channels of their key."""
    if not keys:
        return matrix, []
    rows, columns = (length - len(keys) for length in matrix.shape)
    labels = np.array([keys.index(key) for key in keys])
    signals = _channel_inputs(matrix[rows:, columns:], matrix[rows:, :columns], labels)
    mixing = np.zeros((len(keys), len(keys)))
    for label in np.unique(labels):
        copies = np.flatnonzero(labels == label)
        mixing[np.ix_(copies, copies)] = _row_relations(signals[copies])
    kept = np.flatnonzero(mixing.diagonal())
    drives, mixing = matrix[:, columns:], mixing[:, kept]
    matrix = np.hstack([matrix[:, :columns], _product(drives, mixing)])
    return matrix[np.r_[:rows, rows + kept]], kept.tolist()


def _channel_inputs(loop: Array, drive: Array, labels: Array) -> Array:
    """Return a row for each channel: what the outer inputs make of it, at many values."""
    count = np.bincount(labels).max() + 2
    values = np.random.default_rng(0).uniform(-0.9, 0.9, (count, len(labels)))[:, None, labels]
    columns = []
    for some in np.array_split(values, 1 + count * loop.size // _BATCH_ENTRIES):
        check_time()
        columns += list(_product(loop_inverse(loop * some), drive))
    return np.hstack(columns)


def _product(left: Array, right: Array) -> Array:
    product = left @ right
    return np.where(abs(product) > _ROUNDING * (abs(left) @ abs(right)), product, 0.0)


def _row_relations(rows: Array) -> Array:
    """Return T with ``rows = T @ rows``, whose columns are zero for rows that others make up."""
    if not np.isfinite(rows).all():
        return np.eye(len(rows))
    # Units must not decide what is small, so every row and every column gets a like size.
    sizes = abs(rows).max(axis=1, initial=0)
    rows = rows / np.where(sizes > 0, sizes, 1)[:, None]
    rows = rows[:, rows.any(axis=0)]
    rows = rows / abs(rows).max(axis=0, initial=0)
    relations = np.zeros((len(rows), len(rows)))
    basis: list[int] = []
    for index in np.flatnonzero(sizes).tolist():
        weights = np.linalg.lstsq(rows[basis].T, rows[index])[0] if basis else np.zeros(0)
        weights[abs(weights) < _ROUNDING] = 0
        if abs(weights @ rows[basis] - rows[index]).max() > _DEPENDENT:
            basis.append(index)
            relations[index, index] = 1
        else:
            relations[index, basis] = weights * sizes[index] / sizes[basis]
    return relations
