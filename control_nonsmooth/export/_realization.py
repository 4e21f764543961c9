"""A realization that bears rounding, and a bound on what rounding does to it.

A slow pole lies so near z = 1 that single precision cannot tell the two apart. So the states are
chosen to put each pole, or pair, alone in a block on the diagonal, and the code holds the *change*
of a slow state, ``x += (A - I) x + B u``: the delta form of Middleton and Goodwin, "Improved finite
word length characteristics in digital control using delta operators". Each pole then keeps its
distance from 1 to all digits, and an integrator stays exact.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import scipy.sparse.csgraph

from .._arrays import balancing_powers
from .._typing import Array
from .._warn import warn
from ..delays._system import reachable
from ..systems._peaks import frequency_grid
from ..systems._realization import Realization
from ..systems._response import solve_response, to_s_plane
from ._sampling import bilinear

_GOOD = 1e3  # times the precision: of the forms with no more error, the shortest is taken
_NOISE = 1e-14  # of a block's largest entry: what the Schur form makes of a zero
_ON_CIRCLE = 1e-13
NOTABLE = 0.01
_SLOWEST = 1e-6  # rad/sample; below, double precision is no judge
_FLOOR = 1e-2  # of the gain nearby
_NUDGES = 8


def realized(system: Realization, period: float, dtype: type) -> Rounded:
    """Return the sampled system in the states that bear rounding best; warn if none do."""
    forms = [Rounded.of(bilinear(form, period), dtype) for form in _triangular_forms(system)]
    best = min(forms, key=lambda form: max(form.error[0], _GOOD * np.finfo(dtype).eps))
    if not best.held.is_finite():
        raise ValueError(
            "a coefficient is too large for this precision; rescale the signals, or use "
            'precision="double"'
        )
    kind, advice = "double", "Sample more slowly"
    if dtype is np.float32:
        kind, advice = "single", 'Use precision="double"'
    advice += ", or give the sharpest mode more damping."
    if ((best.growth() > _ON_CIRCLE) & (best.exact_growth <= _ON_CIRCLE)).any():
        warn(f"in {kind} precision, rounding moves a pole out of the unit circle. {advice}")
    elif best.error[0] > NOTABLE:
        warn(
            f"in {kind} precision, rounding may move the response by {best.error[0]:.1%} near "
            f"{best.error[1] / best.held.period:.4g} rad/s. {advice}"
        )
    return best


def _triangular_forms(system: Realization) -> Iterator[Realization]:
    """Yield the system with A block triangular, in blocks of one real pole or one pair.

    In series, a slow integrator sums the rounding errors of the fast states. In parallel the code
    is shorter, but the modes' outputs may cancel. So ever fewer modes are put in parallel: all
    that lie apart, those of other time scales, and none.
    """
    n, shift = system.nstates, bool(system.dt) * np.eye(system.nstates)
    series = _schur_form(replace(system, A=system.A - shift))
    for separation in 0.1, n, np.inf:
        with np.errstate(all="ignore"):
            form = _in_parallel(series, separation)
        if form.is_finite():
            yield replace(form, A=form.A + shift)


def _schur_form(system: Realization) -> Realization:
    """Bring each group of coupled states to real Schur form, and leave the zeros between them."""
    n = system.nstates
    groups = scipy.sparse.csgraph.connected_components(system.A != 0, connection="strong")[1]
    drivers = (reachable(system.A) | np.eye(n, dtype=bool)).sum(axis=1)
    order = np.lexsort((groups, -drivers))  # a state comes before all that drive it
    rows, columns = (np.r_[order, n : n + size] for size in system.D.shape)
    M = system.system_matrix[np.ix_(rows, columns)]
    for group in set(groups):
        if len(own := np.flatnonzero(groups[order] == group)) > 1:
            scale = balancing_powers(M[np.ix_(own, own)])
            block, basis = scipy.linalg.schur(M[np.ix_(own, own)] * scale / scale[:, None])
            M[:, own] = M[:, own] * scale @ basis
            M[own] = basis.T / scale @ M[own]
            M[np.ix_(own, own)] = np.where(abs(block) < _NOISE * abs(block).max(), 0, block)
    return Realization.split(M, n, system.dt)


def _in_parallel(system: Realization, separation: float) -> Realization:
    """Decouple the modes of a Schur form that lie this many times the slower one's rate apart."""
    M, n = system.system_matrix.copy(), system.nstates
    starts = [k for k in range(n) if k == 0 or not M[k, k - 1]]
    blocks = [slice(*ends) for ends in zip(starts, [*starts[1:], n], strict=False)]
    poles = [np.linalg.eigvals(M[own, own])[0] for own in blocks]
    for j, column in enumerate(blocks):
        for i, row in reversed(list(enumerate(blocks[:j]))):
            is_apart = abs(poles[i] - poles[j]) / separation > min(abs(poles[i]), abs(poles[j]))
            if is_apart and 0 < abs(M[row, column]).max() < np.inf:
                X = scipy.linalg.solve_sylvester(M[row, row], -M[column, column], -M[row, column])
                M[: row.stop, column] += M[: row.stop, row] @ X
                M[n:, column] += M[n:, row] @ X
                M[row, column.start :] -= X @ M[column, column.start :]
                M[row, column] = 0
    return Realization.split(M, n, system.dt)


@dataclass(frozen=True)
class Rounded:
    """A discrete system in a triangular form, `exact` and as the code holds it.

    In the rows of the states that `accumulate`, `held` has ``A - I`` in place of A.
    """

    exact: Realization
    held: Realization
    accumulate: Array

    @classmethod
    def of(cls, system: Realization, dtype: type) -> Rounded:
        accumulate = abs(system.A.diagonal() - 1) < 0.5
        theta = replace(system, A=system.A - np.diag(accumulate * 1.0)).packed()
        with np.errstate(all="ignore"):
            held = Realization.unpack(theta.astype(dtype), system.nstates, system.dt)
        rounded = cls(system, held, accumulate)
        # An undamped resonator must not grow, so its last digits are rounded inwards.
        for _ in range(_NUDGES if dtype is np.float32 and held.is_finite() else 0):
            grows = rounded.growth() > np.maximum(rounded.exact_growth, 0)
            k = np.flatnonzero(grows[:-1] & (held.A.diagonal(-1) != 0))
            held.A[k, k + 1] = np.nextafter(held.A[k, k + 1], 0)
        return rounded

    def growth(self) -> Array:
        return _growth(self.held.A.astype(float) - np.diag(~self.accumulate * 1.0))

    @cached_property
    def exact_growth(self) -> Array:
        return _growth(self.exact.A - np.eye(self.exact.nstates))

    @cached_property
    def error(self) -> tuple[float, float]:
        """The largest relative error of the response, and its frequency in rad/sample."""
        if not self.held.is_finite():
            return np.inf, np.nan
        omega = resolving_grid(np.linalg.eigvals(self.exact.A))
        response, spread = self._response(np.exp(1j * omega))
        wanted = solve_response(self.exact, np.exp(1j * omega))
        return worst_share(abs(response - wanted) + spread, wanted, omega)

    def _response(self, points: Array) -> tuple[Array, Array]:
        """Return the response, and the typical error from rounding each product as it runs."""
        held = self.held
        A, B, C, D = (matrix.astype(float) for matrix in (held.A, held.B, held.C, held.D))
        response, spread = np.zeros((2, len(points), *D.shape), complex)
        for k, point in enumerate(points):
            pencil = np.diag(point - self.accumulate) - A
            states, costates = np.linalg.solve(pencil, B), np.linalg.solve(pencil.T, C.T).T
            response[k], squares = C @ states + D, abs(states) ** 2
            spread[k] = D**2 + C**2 @ squares + abs(costates) ** 2 @ (A**2 @ squares + B**2)
        return response, np.finfo(held.D.dtype).eps / 2 * np.sqrt(spread.real)


def _growth(delta: Array) -> Array:
    """Return ``|z|**2 - 1`` for each state's pole z, from a triangular form of ``A - I``."""
    real, coupling = delta.diagonal(), -delta.diagonal(1) * delta.diagonal(-1)
    return 2 * real + real**2 + (np.r_[coupling, 0] + np.r_[0, coupling])[: len(delta)]


def resolving_grid(poles: Array) -> Array:
    """Return frequencies in rad/sample that resolve these poles, and keep off undamped ones."""
    s_poles = to_s_plane(poles.astype(complex), 1.0)
    omega = np.union1d(frequency_grid(s_poles, 1.0), np.geomspace(_SLOWEST, 3, 40))
    undamped = abs(s_poles[abs(s_poles.real) < _ON_CIRCLE].imag)
    is_off = (abs(omega[:, None] - undamped) > 1e-3 * undamped).all(axis=1)
    return omega[is_off & (omega >= _SLOWEST)]


def worst_share(errors: Array, response: Array, omega: Array) -> tuple[float, float]:
    """Return the largest relative error of any entry, and its frequency.

    At a zero, or far down a steep roll-off, any error is large in proportion. There it counts
    against a share of the gain nearby, continued from lower frequencies with the slope of a mass,
    or, for a zero at DC, against a smaller share of the gain above.
    """
    gains = abs(response)
    gains = np.minimum(gains.max(axis=1, keepdims=True), gains.max(axis=2, keepdims=True))
    levels = np.array([np.median(gains[abs(np.log(omega / at)) < 1], axis=0) for at in omega])
    squares = omega[:, None, None] ** 2
    below = np.maximum.accumulate(levels * squares) / squares
    above = np.maximum.accumulate(levels[::-1])[::-1]
    sizes = np.maximum(abs(response), _FLOOR * np.maximum(below, _FLOOR * above))
    shares = np.divide(errors, sizes, np.zeros_like(errors), where=sizes > 0).max(axis=(1, 2))
    return float(shares.max()), float(omega[shares.argmax()])
