"""The one diagonal scaling, the same at all frequencies, that gives a channel the least peak gain.

The channel is a stack of square blocks M, and each becomes ``D M inv(D)``. The logarithm of the
peak is convex in that of D (Sezginer and Overton), so a local method finds the minimum.
"""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np
import scipy.optimize

from .._arrays import balancing_scales
from .._typing import Array
from ..systems._peaks import sweep
from ._weighted import WeightedChannel
from ._weights import Combination, Constant

_MAX_ROUNDS = 8
_SETTLED = 1e-8  # relative rise of the peak between the frequencies that chose the scaling
_RELEVANT = 0.3  # share of the peak below which a frequency is left to a later round
_REACH = 25.0  # from the balancing one, in logarithms: a triangular channel has no minimum
_RANK = 3  # singular values that may meet at the minimum


def best_scaled(channel: WeightedChannel, extra: Array | None = None) -> WeightedChannel:
    """Return the channel under its best scaling. `extra` frequencies count besides its grid."""
    omega = channel.grid() if extra is None else np.concatenate([channel.grid(), extra])
    matrices = channel.response(omega)
    if not np.isfinite(matrices).all() or not matrices.any():
        return channel
    size = matrices.shape[2]
    logs = np.log(balancing_scales(abs(matrices).reshape(-1, size, size).max(axis=0)[None])[0])
    level, relevant = 0.0, matrices[:0]
    for _ in range(_MAX_ROUNDS):
        scaled = _with_scales(channel, np.exp(logs))
        if channel.loop.is_continuum:
            found = sweep(scaled.gains, channel.grid(), _SETTLED)
            matrices = np.concatenate([matrices, channel.response(found.peaks)])
        gains = np.linalg.svd(_scaled(matrices, logs), compute_uv=False)[:, 0]
        if gains.max() <= level * (1 + _SETTLED):
            break
        # Earlier ones stay, or the scaling could swing between two bands without end.
        relevant = np.unique(np.r_[relevant, matrices[gains >= _RELEVANT * gains.max()]], axis=0)
        logs, level = _minimum(relevant, logs)
    return scaled


def scale_slopes(images: Array, directions: Array) -> Array:
    """Return the derivatives of gains ``|M v|`` by the logarithms of all scales but the last.

    The rows of `directions` are unit vectors v, and those of `images` are ``M v``.
    """
    out = (abs(images) ** 2).reshape(len(images), -1, directions.shape[1]).sum(axis=1)
    squares = out.sum(axis=1, keepdims=True)
    return (out - squares * abs(directions) ** 2)[:, :-1] / np.sqrt(np.maximum(squares, 1e-300))


def _with_scales(channel: WeightedChannel, scales: Array) -> WeightedChannel:
    after = cast(Combination, channel.after)
    rows = np.tile(scales, after.shape[0] // len(scales))[:, None]
    terms = [(weight, rows * matrix) for weight, matrix in after.terms]
    return replace(channel, after=Combination(terms), before=Constant(np.diag(1 / scales)))


def _scaled(matrices: Array, logs: Array) -> Array:
    scales = np.exp(logs)
    return np.tile(scales, matrices.shape[1] // len(logs))[:, None] * matrices / scales


def _minimum(matrices: Array, start: Array) -> tuple[Array, float]:
    """Return the logarithms of the best scales for some matrices, and the peak gain with them."""
    size = len(start)
    known: dict[bytes, tuple[Array, Array]] = {}

    def logs_at(point: Array) -> Array:
        return start + np.append(np.clip(point[:-1], -_REACH, _REACH), 0)

    def planes(point: Array) -> tuple[Array, Array]:
        """The room of each log gain below the level ``point[-1]``, and its derivatives."""
        if (key := point.tobytes()) not in known:
            U, sigma, Vh = np.linalg.svd(_scaled(matrices, logs_at(point)), full_matrices=False)
            images = U[:, :, :_RANK].swapaxes(1, 2).reshape(-1, U.shape[1])
            slopes = scale_slopes(images, Vh[:, :_RANK].reshape(-1, size))
            room = point[-1] - np.log(np.maximum(sigma[:, :_RANK].ravel(), 1e-9 * sigma.max()))
            known[key] = room, np.column_stack([-slopes, np.ones(len(room))])
        return known[key]

    point, upwards = np.zeros(size), np.eye(size)[-1]
    point[-1] = -planes(point)[0].min()
    planes(point)
    scipy.optimize.minimize(
        lambda point: point[-1],
        point,
        jac=lambda point: upwards.copy(),
        method="SLSQP",
        constraints={"type": "ineq", "fun": lambda p: planes(p)[0], "jac": lambda p: planes(p)[1]},
        options={"ftol": 1e-12, "maxiter": 60},
    )
    # The best of all the points that were tried is safe, however the search ended.
    points = [np.frombuffer(key) for key in known]
    levels = [
        point[-1] - room.min() for point, (room, _) in zip(points, known.values(), strict=True)
    ]
    best = int(np.nanargmin(levels))
    return logs_at(points[best]), float(np.exp(levels[best]))
