"""Vector fitting, and the rough fits of a table that suggest where stable loops may lie.

The Nyquist count is a whole number, so it shows no way out of instability; poles do. Nothing
that is optimized or verified depends on the rough fits. The method, which `fit_frd` starts from
too, is the pole relocation of Gustavsen and Semlyen, "Rational approximation of frequency domain
responses by vector fitting".
"""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Callable, Iterator

import numpy as np
import scipy.linalg
import scipy.ndimage

from .._typing import Array
from ..systems._realization import Realization, to_timebase
from ._table import Table

FIRST_OCTAVE = 1.4
"""Its middle, in first frequencies: a pole below it may pass for an integrator."""

_ORDERS = (1, 2, 3, 4, 6, 8, 10, 12, 16, 20, 26)
_RELOCATIONS = 8
_POINTS = 150
_TRACES = 3  # poles in the fits to a matrix that must bear out one of its determinant
_CLOSE, _EXACT = 2e-3, 1e-6
_NOISY = 0.1  # error of a point, as a share of the gain
_ROUGH = 0.3  # a fit with a larger error says nothing of poles


def rational_fit(table: Table, unstable_poles: int) -> Realization | None:
    """Return a small model that is near the looped entries, with that many unstable poles."""
    fits = []
    for fit in _fits(table):
        if fit.unstable >= unstable_poles:
            fits.append(fit)
        if fit.error < _CLOSE / 10 and (fits or fit.error < _EXACT):
            break
    if not fits:
        return None
    # Noise sets a floor to the error, and orders that only chase it bring false poles.
    errors = [fit.error * (1 if fit.unstable_pairs <= unstable_poles else 3) for fit in fits]
    chosen = next(
        f for f, e in zip(fits, errors, strict=True) if e <= max(1.5 * min(errors), _CLOSE)
    )
    return to_timebase(chosen.realization(unstable_poles), table.period)


def evident_unstable_poles(table: Table) -> Array:
    """Return the unstable poles, in the upper s-plane, that a noise-free response proves.

    A fit mimics a delay with poles of its own, some of them unstable. Those move with the order
    of the fit, and lie far out; the plant's stay where they are.
    """
    exact = list(itertools.islice((fit for fit in _fits(table) if fit.error < _EXACT), 2))
    if len(exact) < 2:
        return np.zeros(0)
    first, second = (
        fit.poles[fit.is_unstable & (fit.strengths[:, 0] > 1e3 * _EXACT)] for fit in exact
    )
    drift = abs(second[:, None] - first).min(axis=1, initial=np.inf)
    return second[(drift < 1e-3 * second.real) & (abs(second) < exact[1].highest)]


def likely_unstable_poles(table: Table) -> tuple[Array, int]:
    """Return the unstable poles that noisy data suggest, and how many more pass for integrators.

    They must stand far out of the noise, in the smallest fits that come down to it, and no stable
    fit may do as well. Poles below the first point show in the data's slope, which the Nyquist
    test already counts. A pole in a weak direction of a matrix shows best in the determinant.
    """
    poles, slow = _likely_unstable_poles(table)
    rows, columns = table.looped.shape
    if not (table.is_measured and table.looped.all() and rows == columns > 1):
        return poles, slow
    # Errors of the entries multiply there, so the matrix must show a trace of each.
    traces = np.concatenate([np.zeros(0), *(fit.poles for fit in table.fits.values())])
    shown = _likely_unstable_poles(table.determinant)[0]
    near = abs((shown.real + 1j * abs(shown.imag))[:, None] - traces) < 0.3 * shown.real[:, None]
    shown = shown[near.sum(axis=1) >= _TRACES]
    return (shown if len(shown) > len(poles) else poles), slow


def is_fitted_closely(table: Table) -> bool:
    """Whether some fit is near enough to tell a slow unstable pole from an integrator beside it."""
    return any(fit.error <= _NOISY for fit in _fits(table))


def _likely_unstable_poles(table: Table) -> tuple[Array, int]:
    fits = list(_fits(table, enough=2))
    floor = min((fit.error for fit in fits), default=np.inf)
    if floor > _ROUGH:
        return np.zeros(0), 0
    noise = min(fit.noise for fit in fits)
    good = [fit for fit in fits if fit.noise <= max(1.4 * noise, _CLOSE)][:3]
    poles = min((fit.strong_unstable_poles() for fit in good), key=len)
    if good[0].lowest > 2 * table.omega[0]:  # the points below the fit show no dynamics
        poles = poles[abs(poles) > good[0].lowest]
    edge = FIRST_OCTAVE * table.omega[0]
    stable = good[0].poles[good[0].poles.real < 0.1 * table.omega[0]]
    others = int((1 + (stable.imag > 0))[abs(stable) < edge].sum())
    slow = min(int((abs(poles) < edge).sum()), max(table.integrators - others, 0))
    is_needless = min(fit.stable_error for fit in fits) < np.hypot(floor, max(0.8 * floor, 0.05))
    return poles[np.argsort(abs(poles))][len(poles) if is_needless else slow :], slow


def _fits(table: Table, enough: float = np.inf) -> Iterator[_Fit]:
    """Yield fits of rising order, until `enough` of them are close."""
    low, high = table.band or (1.0, 1.0)
    omega, values = table.omega, table.values * table.looped
    error, bound = table.slack(omega)
    blind = ((error > bound) & table.looped).any(axis=(1, 2))
    usable = np.flatnonzero((omega > low / 30) & (omega <= 2 * high) & ~blind)
    if table.is_measured and len(usable):  # where noise swamps the response, it would set the floor
        shares = (error * table.looped).max(axis=(1, 2)) / abs(values).max(axis=(1, 2)).clip(1e-300)
        shares = scipy.ndimage.median_filter(shares[usable], 11)
        usable = usable[shares <= max(_NOISY, 2 * np.quantile(shares, 0.1))]
    if table.period:
        usable = usable[omega[usable] < 0.99 * np.pi / table.period]
        omega = 2 / table.period * np.tan(np.minimum(omega * table.period / 2, 1.57))
    if len(usable) > _POINTS:  # some evenly in the logarithm, some as the table has them
        spread = np.geomspace(omega[usable[0]], omega[usable[-1]], _POINTS)
        picks = np.minimum(np.searchsorted(omega[usable], spread), len(usable) - 1)
        usable = usable[np.union1d(picks, np.arange(0, len(usable), 1 + len(usable) // _POINTS))]
    for order in _ORDERS:
        if 2 * order >= len(usable) or not values[usable].any() or enough <= 0:
            break
        with contextlib.suppress(np.linalg.LinAlgError):
            if order not in table.fits:
                table.fits[order] = _Fit(1j * omega[usable], values[usable], order)
            enough -= table.fits[order].error < _CLOSE
            yield table.fits[order]


class _Fit:
    """``direct + sum(residue / (s - pole))`` over poles of the upper half plane and conjugates."""

    def __init__(self, points: Array, values: Array, order: int) -> None:
        self.scale = np.maximum(np.median(abs(values), axis=0), 1e-3 * abs(values).max(axis=0))
        self.scale[self.scale == 0] = 1
        data = (values / self.scale).reshape(len(points), -1)
        sizes = abs(data).max(axis=1)
        weights = 1 / (sizes + 0.03 * np.median(sizes))[:, None]
        poles, terms, self.error = vector_fit(points, data, weights, order)
        unknowns = (order + 1) * data.shape[1] + order
        self.noise = self.error / np.sqrt(1 - unknowns / (2 * data.size))
        """The error, allowing for the noise that the coefficients absorb."""
        self.stable_error = _terms(points, data, weights, -abs(poles.real) + 1j * poles.imag)[1]
        """With the unstable poles mirrored."""
        terms = terms.reshape(-1, *values.shape[1:]) * self.scale
        self.poles, self.residues, self.direct = poles, terms[:-1], terms[-1].real
        self.lowest, self.highest = abs(points[[0, -1]])
        self.is_pair = poles.imag > 0
        # How much each direction of each residue contributes, at most, to the weighted data.
        reach = (weights / abs(points[:, None] - poles)).max(axis=0) / self.scale.max()
        self.strengths = np.linalg.svd(self.residues, compute_uv=False) * reach[:, None]
        self.is_unstable = poles.real > abs(points[0]) / 3  # slower ones stand for integrators
        self.unstable_pairs = int((1 + self.is_pair)[self.is_unstable].sum())
        self.unstable = self.unstable_pairs * self.strengths.shape[1]

    def strong_unstable_poles(self) -> Array:
        """Return those that shape the data, with their conjugates, once for each direction."""
        rates = abs(self.poles)
        is_clear = (self.poles.real > np.maximum(0.02 * rates, 0.1 * self.lowest)) & (
            rates < self.highest / 2
        )
        least = np.clip(6 * self.error, 0.2, 0.2 + 3 * self.error)
        strong = self.strengths > np.maximum(least, 0.1 * self.strengths[:, :1])
        poles = np.repeat(self.poles, strong.sum(axis=1) * is_clear)
        return np.concatenate([poles, poles[poles.imag > 0].conj()])

    def realization(self, unstable_poles: int) -> Realization:
        """Return Gilbert's realization, with only the strongest of the unstable modes."""
        kept = self.strengths > max(self.error, 1e-6)
        kept[self.is_unstable] = False
        ranked = np.argsort(-(self.strengths * self.is_unstable[:, None]).ravel())
        for mode, direction in zip(*np.unravel_index(ranked, kept.shape), strict=True):
            if self.is_unstable[mode] and unstable_poles >= 1 + self.is_pair[mode]:
                kept[mode, direction] = True
                unstable_poles -= 1 + self.is_pair[mode]
        p, m = self.direct.shape
        As: list[Array] = [np.zeros((0, 0))]
        Bs, Cs = [np.zeros((0, m))], [np.zeros((p, 0))]
        direct = self.direct.copy()
        for pole, residue, directions in zip(self.poles, self.residues, kept, strict=True):
            U, sigma, Vh = np.linalg.svd(residue if pole.imag else residue.real, False)
            C, B = (U * np.sqrt(sigma))[:, directions], (np.sqrt(sigma)[:, None] * Vh)[directions]
            if not directions.any() and abs(pole) > abs(self.poles).min():
                direct -= (residue / pole).real * (2 if pole.imag else 1)  # keep the static gain
            block = _real_form(np.array([pole]))[0]
            As.append(np.kron(block, np.eye(len(B))))
            Bs.append(2 * np.vstack([B.real, -B.imag]) if pole.imag else B)
            Cs.append(np.hstack([C.real, C.imag]) if pole.imag else C)
        return Realization(scipy.linalg.block_diag(*As), np.vstack(Bs), np.hstack(Cs), direct, 0)


def vector_fit(
    points: Array,
    data: Array,
    weights: Array,
    order: int,
    spacing: Callable[..., Array] = np.geomspace,
    move: Callable[[Array], Array] | None = None,
) -> tuple[Array, Array, float]:
    """Fit the columns of `data`, with shared poles that start at that `spacing`.

    Return the poles of the upper half plane, their residues followed by the direct term, and the
    weighted error. `weights` has one column, or one for each. `move` corrects the new poles.
    """
    rates = spacing(abs(points[0]), abs(points[-1]), order // 2 + 2)
    poles = np.concatenate(
        [rates[1:-1] * (-0.1 + 1j), -np.sqrt(rates[:1] * rates[-1])[: order % 2]]
    )
    for _ in range(_RELOCATIONS):
        basis = _basis(points, poles)
        # The denominator is shared, so each entry's own coefficients are projected out.
        spans = [np.linalg.qr(_stacked(basis * weight[:, None]))[0] for weight in weights.T]
        shared = [_stacked(-entry[:, None] * basis) for entry in (data * weights).T]
        parts = zip(shared, itertools.cycle(spans))
        matrix = np.vstack([part - Q @ (Q.T @ part) for part, Q in parts])
        # Fixing the denominator's mean, not its value at infinity, copes better with noise.
        matrix = np.vstack([matrix, basis.real.mean(axis=0) * np.sqrt(len(points))])
        c = _least_squares(matrix, np.eye(len(matrix), 1, 1 - len(matrix)))
        A, b = _real_form(poles)
        poles = np.linalg.eigvals(A - b @ c[:-1].T / c[-1]).astype(complex)
        poles = poles[poles.imag >= 0]
        if move:
            poles = move(poles)
    return poles, *_terms(points, data, weights, poles)


def _terms(points: Array, data: Array, weights: Array, poles: Array) -> tuple[Array, float]:
    """Return the best residues and direct term for these poles, and the weighted error."""
    basis, targets = _basis(points, poles), np.hsplit(_stacked(data * weights), weights.shape[1])
    pairs = zip(weights.T, targets, strict=True)
    found = np.hstack([_least_squares(_stacked(basis * w[:, None]), target) for w, target in pairs])
    error = float(np.sqrt((abs((basis @ found - data) * weights) ** 2).mean() / 2))
    is_pair = poles.imag > 0
    first = np.cumsum(1 + is_pair) - 1 - is_pair
    return np.vstack([found[first] + 1j * found[first + 1] * is_pair[:, None], found[-1]]), error


def _basis(points: Array, poles: Array) -> Array:
    """Return the states of `_real_form` at the points, and a column of ones."""
    columns = []
    for pole in poles:
        own, conjugate = 1 / (points - pole), 1 / (points - pole.conjugate())
        columns += [own + conjugate, 1j * (own - conjugate)] if pole.imag else [own]
    return np.column_stack([*columns, np.ones(len(points))])


def _real_form(poles: Array) -> tuple[Array, Array]:
    """Return A and b whose states are ``1 / (s - pole)``, or two real combinations for a pair."""
    blocks = [[[p.real, p.imag], [-p.imag, p.real]] if p.imag else [[p.real]] for p in poles]
    b = np.concatenate([[2.0, 0.0] if pole.imag else [1.0] for pole in poles])
    return scipy.linalg.block_diag(*blocks), b[:, None]


def _stacked(matrix: Array) -> Array:
    return np.vstack([matrix.real, matrix.imag])


def _least_squares(matrix: Array, target: Array) -> Array:
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the fit overflows")
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    return np.linalg.lstsq(matrix / norms, target)[0] / norms[:, None]
