"""Sample a system whose delays are whole samples, and may lie in feedback loops.

Under a hold, all jumps and kinks then fall on the sampling instants, and between two of them every
signal is smooth. So a few numbers for each sample can stand for the signal in a delay: its value at
the instant, which is all that an output reads, and its first Legendre moments, which drive the
states. Jumps stay exact, and the states' error falls with twice the number of moments as its order.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from .._typing import Array


def held_by_moments(theta: Array, order: int, count: int, moments: int, period: float) -> Array:
    """Sample a batch of ``[[D, C], [B, A]]``, whose last `count` channels are those of delays.

    In the result, the delays' channels are their values, and then the `moments` of each.
    """
    rows, columns = (size - order for size in theta.shape[1:])
    p, m, width = rows - count, columns - count, count * moments
    degrees = np.arange(moments)
    roots, gaps = np.sqrt(2 * degrees + 1), degrees[:, None] - degrees
    # The orthonormal polynomials on (0, 1): their slopes in terms of them, and their end values.
    slopes = np.kron(np.eye(count), 2 * np.outer(roots, roots) * ((gaps > 0) & (gaps % 2 == 1)))
    first, last = (np.kron(np.eye(count), roots * sign**degrees) for sign in (-1, 1))

    # Over one sample: the held inputs, the arriving polynomials, the states, the leaving moments.
    known = m + width + order
    reads = scipy.linalg.block_diag(np.eye(m), first, np.eye(order))
    flow = np.zeros((len(theta), known + width, known + width), theta.dtype)
    flow[:, m : m + width, m : m + width], flow[:, known:, known:] = slopes.T, -slopes
    flow[:, m + width : known, :known] = period * theta[:, rows:] @ reads
    flow[:, known:, :known] = last.T @ theta[:, p:rows] @ reads
    if np.isfinite(flow).all():
        flow = scipy.linalg.expm(flow)

    packed = np.zeros((len(theta), rows + width + order, columns + width + order), theta.dtype)
    packed[:, :rows, np.r_[:columns, columns + width : packed.shape[2]]] = theta[:, :rows]
    ends = np.concatenate([flow[:, known:, :known], flow[:, m + width : known, :known]], axis=1)
    packed[:, rows:, np.r_[:m, columns : packed.shape[2]]] = ends
    return packed
