"""Leading singular values and vectors of a frequency response, batched over frequencies."""

from __future__ import annotations

import numpy as np

from .._arrays import all_finite, largest, lengths
from .._typing import Array
from ._realization import Index
from ._response import Resolvent

_WIDE = 40  # with more inputs and outputs, subspace iteration beats forming the response
_SUBSPACE = 6
_MAX_SWEEPS = 30
_MANY_CHANNELS, _MANY_MATRICES = 6, 12  # from here on, a few products beat the eigenvalues
_SQUARINGS = 3
_LOW, _ROUGH = 0.4, 5e-3


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def largest_gains(response: Array, rough: bool = False) -> Array:
    """Return the largest singular value of each matrix.

    If `rough`, those below the highest may come out a little low, which no search for peaks minds.
    """
    rows, cols = response.shape[1:]
    if min(rows, cols) <= 1:
        return lengths(response.reshape(len(response), rows * cols))
    # The Gram matrix loses the small singular values only, and is several times faster.
    gram = adjoint(response) @ response if rows >= cols else response @ adjoint(response)
    if min(rows, cols) == 2:
        first, second = gram[:, 0, 0].real, gram[:, 1, 1].real
        return np.sqrt((first + second) / 2 + np.hypot((first - second) / 2, abs(gram[:, 0, 1])))
    if not all_finite(gram):
        return np.full(len(gram), np.inf)
    if not (rough and min(rows, cols) >= _MANY_CHANNELS and len(gram) >= _MANY_MATRICES):
        return _largest_roots(gram)
    gains, above = _bracketed_roots(gram)
    top = largest(gains)
    is_settled = (above < _LOW * top) | (above - gains <= _ROUGH * (top - above) + 1e-12 * top)
    if len(doubtful := (~is_settled).nonzero()[0]):
        gains[doubtful] = _largest_roots(gram.take(doubtful, 0))
    return gains


def _largest_roots(grams: Array) -> Array:
    return np.sqrt(np.maximum(np.linalg.eigvalsh(grams)[:, -1], 0))


def _bracketed_roots(grams: Array) -> tuple[Array, Array]:
    """Bound `_largest_roots` from below and above, by the traces of two high powers."""
    size = grams.trace(axis1=1, axis2=2).real
    power = grams * (1 / np.maximum(size, 1e-300))[:, None, None]
    for _ in range(_SQUARINGS):
        previous, power = power, power @ power
    lower, higher = (
        lengths(matrix.reshape(len(grams), -1)) + 1e-300 for matrix in (previous, power)
    )
    root = 0.5**_SQUARINGS
    return np.sqrt(size * (higher / lower) ** (2 * root)), np.sqrt(size * higher**root)


def triplets(response: Array) -> tuple[Array, Array, Array]:
    """Return ``(U, sigma, V)``, thin and in falling order. Only leading triplets are accurate."""
    rows, cols = response.shape[1:]
    if rows < cols:
        V, sigma, U = triplets(adjoint(response))
        return U, sigma, V
    if cols == 1:
        V, image = np.ones((len(response), 1, 1), dtype=complex), response
    else:
        V = np.linalg.eigh(adjoint(response) @ response)[1][:, :, ::-1].copy()
        image = response @ V
    sigma = lengths(image.swapaxes(1, 2))
    return image / np.maximum(sigma, 1e-300)[:, None, :], sigma, V


def is_wide(resolvent: Resolvent, outputs: Index, inputs: Index) -> bool:
    """Whether `leading_triplets` suits a channel."""
    D = resolvent.system.D
    has_many = min(D.shape) > _WIDE and min(D[outputs][:, inputs].shape) > _WIDE
    return has_many and len(resolvent.poles) > 0 and resolvent.is_modal


def channel_gains(
    resolvent: Resolvent, omega: Array, outputs: Index, inputs: Index, rough: bool = False
) -> Array:
    """Return the `largest_gains` of a channel, by the quickest way."""
    if is_wide(resolvent, outputs, inputs):
        return leading_triplets(resolvent, omega, outputs, inputs)[1][:, 0]
    return largest_gains(resolvent.response(omega, outputs, inputs), rough)


def leading_triplets(
    resolvent: Resolvent, omega: Array, outputs: Index, inputs: Index
) -> tuple[Array, Array, Array]:
    """Return a few leading triplets of a wide channel in modal form, by subspace iteration."""
    C, B = resolvent.modal_outputs[outputs], resolvent.modal_inputs[:, inputs]
    D = resolvent.system.D[outputs][:, inputs]
    weights = resolvent.modal_weights(omega)[:, None, :]

    def apply(vectors: Array, left: Array, middle: Array, right: Array, direct: Array) -> Array:
        # Vectors are stored as rows, so that every frequency shares one matrix product.
        flat = vectors.reshape(-1, vectors.shape[2])
        modal = (flat @ right.T).reshape(len(vectors), _SUBSPACE, -1) * middle
        image = modal.reshape(len(flat), -1) @ left.T
        if direct.any():
            image += flat @ direct.T
        return image.reshape(len(vectors), _SUBSPACE, -1)

    count = len(omega)
    U = np.empty((count, len(C), _SUBSPACE), dtype=complex)
    V = np.empty((count, B.shape[1], _SUBSPACE), dtype=complex)
    sigma = np.zeros((count, _SUBSPACE))
    # The inputs that excite the nearest, strongest modes are a good first guess.
    strength = abs(weights[:, 0]) * np.linalg.norm(C, axis=0) * np.linalg.norm(B, axis=1)
    rows = np.random.default_rng(0).standard_normal((_SUBSPACE, B.shape[1])) * abs(B).max() * 1e-3
    rows = rows + B.conj()[np.argsort(-strength)[:, np.arange(_SUBSPACE) % len(B)]]
    todo = np.arange(count)
    for _ in range(_MAX_SWEEPS):
        basis = np.linalg.qr(rows.swapaxes(1, 2))[0]
        left, values, turn = triplets(
            apply(basis.swapaxes(1, 2), C, weights[todo], B, D).swapaxes(1, 2)
        )
        change = abs(values[:, 0] - sigma[todo, 0])
        U[todo], sigma[todo], V[todo] = left, values, basis @ turn
        top = sigma[:, 0].max()
        moving = change > 1e-9 * top + 1e-2 * (top - values[:, 0])
        todo, left = todo[moving], left[moving]
        if not len(todo):
            break
        rows = apply(left.swapaxes(1, 2), adjoint(B), weights[todo].conj(), adjoint(C), D.T)
    return U, sigma, V


def equilibrate(power: Array) -> tuple[Array, Array]:
    """Return weights of rows and columns that level a non-negative matrix, to a sum of one.

    Rescaling the rows or the columns beforehand changes the weights, and not the result.
    """
    live_rows, live_columns = power.sum(axis=1) > 0, power.sum(axis=0) > 0
    rows, columns = np.ones(len(power)), np.ones(len(power.T))
    if not live_rows.any():
        return rows, columns
    live = power[live_rows][:, live_columns]
    across = 1 / live.max(axis=0)
    for _ in range(12 if min(live.shape) > 1 else 1):  # one sweep levels a vector
        down = 1 / (live.dot(across) * len(live))
        across = 1 / (down.dot(live) * len(across))
    rows[:], columns[:] = down.min(), across.min()
    rows[live_rows], columns[live_columns] = down, across
    return rows, columns
