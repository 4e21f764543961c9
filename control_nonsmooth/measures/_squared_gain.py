"""Measures squared, as the published methods want them.

The squared peak gain is the largest eigenvalue of ``F = T* T`` over frequency. Where T has fewer
outputs than inputs, its transpose stands in: the gain is the same, and F is smaller.

The peak of its linearization is found as in section 10.2 of Apkarian, Noll and Prot, "A proximity
control algorithm to minimize nonsmooth and nonconvex semi-infinite maximum eigenvalue functions".
``T* T + dT* T + T* dT`` is an indefinite quadratic form in the stacked system ``[T; dT]``, so a
Hamiltonian matrix shows where it crosses a level, as for the H-infinity norm.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._typing import Array
from ..channels._channel import Channel
from ..optimize._eigenvalues import EigenvalueMaximum, Linearization
from ..optimize._problem import Maximum, Pieces
from ..systems._loop import HasStateSpace
from ..systems._norm import form_crossings
from ..systems._peaks import Sweep
from ..systems._realization import Index, Realization, dual
from ..systems._singular import adjoint
from ._peak_gain import PeakGain

_SAMPLES = 24
_MARGIN = 1e-9
_MAX_LEVELS = 30
_NEAR_AXIS = 1e-2  # rounding moves eigenvalues off the axis; a false crossing does no harm


def squared(term: Maximum) -> Maximum:
    """Return ``term * abs(term)``, which keeps the order of values and the level 1."""
    if isinstance(term, PeakGain):
        return SquaredGain(term.channel, term.sweep)
    return _SignedSquare(term)


class SquaredGain(EigenvalueMaximum):
    """The square of a peak gain."""

    def __init__(self, channel: Channel, sweep: Sweep) -> None:
        self._channel = channel
        self.peaks, self.peak_values = sweep.peaks, sweep.peak_gains**2
        self.grid, self.grid_values = sweep.grid, sweep.grid_gains**2
        self.value = self.depth = float(self.peak_values.max())

    def at(self, omega: Array) -> _Gram:
        return _Gram(self._channel, omega)

    @cached_property
    def rates(self) -> Array:
        """The peak of T times the root mean square, over the grid, of its derivative."""
        omega = self.grid[:: 1 + len(self.grid) // _SAMPLES]
        left, right = self._channel.left(omega), self._channel.right(omega)
        grams = adjoint(left) @ left, right @ adjoint(right)
        squares = self._channel.loop.feedback.quadratic_form(*grams).diagonal()
        return np.sqrt(self.value * abs(squares) / len(omega))

    def model_peak(self, step: Array) -> float:
        channel, loop = self._channel, self._channel.loop
        assert isinstance(loop, HasStateSpace)
        change, transposed = loop.feedback.change(step), self.at(self.peaks[:1]).transposed
        stacked = with_change(loop, channel.outputs, channel.inputs, change, transposed)
        omega = np.union1d(self.grid, self.peaks)
        return highest_frequency(stacked, lambda w: self.at(w).model(step), omega, self.value)


class _Gram(Linearization):
    """``T* T`` at some frequencies, where ``dT = left @ dTheta @ right``."""

    def __init__(self, channel: Channel, omega: Array) -> None:
        self.omega, self._feedback = omega, channel.loop.feedback
        U, sigma, V = channel.triplets(omega)
        T, left, right = U * sigma[:, None] @ adjoint(V), channel.left(omega), channel.right(omega)
        self.transposed = T.shape[1] < T.shape[2]
        if self.transposed:
            T, left, right = T.swapaxes(1, 2), right.swapaxes(1, 2), left.swapaxes(1, 2)
        self.matrices = adjoint(T) @ T
        self._left, self._right = 2 * adjoint(T) @ left, right

    def change(self, step: Array) -> Array:
        change = self._feedback.change(step)
        twice = self._left @ (change.T if self.transposed else change) @ self._right
        return (twice + adjoint(twice)) / 2

    def gradients(self, where: Array, vectors: Array) -> Array:
        left = (vectors.conj()[:, None, :] @ self._left[where])[:, 0]
        right = (self._right[where] @ vectors[:, :, None])[:, :, 0]
        return self._feedback.gradients(*((right, left) if self.transposed else (left, right)))


def with_change(
    loop: HasStateSpace, outputs: Index, inputs: Index, change: Array, transposed: bool
) -> Realization:
    """Return ``[T; dT]`` for a `change` of Theta, or the same for the transpose of T.

    T and the right factor of dT share their states, so twice the states of the loop will do.
    """
    own = loop.system.select(outputs, inputs)
    left, right = loop.system.select(outputs, loop.delta), loop.system.select(loop.y, inputs)
    if transposed:
        own, left, right, change = dual(own), dual(right), dual(left), change.T
    into_states, into_outputs = left.B @ change, left.D @ change
    return Realization(
        np.block([[own.A, np.zeros_like(own.A)], [into_states @ right.C, own.A]]),
        np.vstack([own.B, into_states @ right.D]),
        np.block([[own.C, np.zeros_like(own.C)], [into_outputs @ right.C, own.C]]),
        np.vstack([own.D, into_outputs @ right.D]),
        own.dt,
    )


def highest_frequency(
    stacked: Realization, curve: Callable[[Array], Array], omega: Array, size: float
) -> float:
    """Return where the `curve`, the largest eigenvalue of the form, is highest.

    The search starts from the frequencies `omega`, which hold both ends of the axis, and raises
    the level until nothing crosses it. `size` is a typical height.
    """
    form = np.kron([[1, 1], [1, 0]], np.eye(stacked.noutputs // 2))
    best, level = omega[0], -np.inf
    for _ in range(_MAX_LEVELS):
        values = curve(omega)
        if not values.max() > level:
            break
        best, level = omega[values.argmax()], values.max() + _MARGIN * (size + abs(values.max()))
        crossings = form_crossings(stacked, form, level, _NEAR_AXIS)
        if len(crossings) < 2:
            break
        low, high = crossings[:-1], crossings[1:]
        omega = np.concatenate([(low + high) / 2, np.sqrt(low * high)])
    return float(best)


class _SignedSquare(Maximum):
    """The square, with its sign, of any other maximum."""

    def __init__(self, term: Maximum) -> None:
        self._term, self.value = term, term.value * abs(term.value)

    def pieces(self) -> Pieces:
        return _square(self._term.pieces())

    def cuts(self, step: Array) -> Pieces | None:
        cuts = self._term.cuts(step)
        return None if cuts is None else _square(cuts)


def _square(pieces: Pieces) -> Pieces:
    sizes = abs(pieces.values)
    return Pieces(pieces.values * sizes, 2 * sizes[:, None] * pieces.gradients, pieces.tags)
