"""A small model of a sparse plant, which is exact wherever it was asked to be.

With a real shift, ``M = inv(shift E - A) E`` and ``b = inv(shift E - A) B``, the states obey::

    (I + (s - shift) M) x = b u

This is projected on a basis V. If V holds the plant's x at some s, the small model has
the plant's response there. Projecting M rather than A favours the slow modes, and needs no inverse
of E. Only the differential states are projected: the algebraic ones follow from them, and would
bring false poles near infinity.
"""

from __future__ import annotations

import contextlib
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg

from .._typing import Array
from ..systems._poles import pair_up
from ..systems._realization import Realization
from ._pencil import Factors, Sparse
from ._plant import SparsePlant
from ._spectrum import Spectrum, Watch, spectrum_of, with_conjugates

MAX_ORDER = 500
_MOST_UNSTABLE = 100
_NEW = 1e-9  # the share of a vector that must lie outside the basis
_FEW_INPUTS, _FEW_STATES = (
    8,
    150,
)  # up to here, the slope at a point costs less than another factorization
_TRUE = 1e-6  # a residual below which a pole of the small model is the plant's
_FASTEST = 1e11  # times the slowest pole's distance from the shift
_UNDAMPED = 1e-11
_FLAT, _MAX_DECADES = 1e-3, 12


class Projection:
    """The basis for one narrow plant. It only grows.

    Attributes
    ----------
    omega : array
        Frequencies that resolve the plant's response.
    matched : set
        The frequencies, maybe complex, whose states are in the basis.
    """

    omega: Array

    def __init__(self, plant: SparsePlant) -> None:
        self.plant, self.pencil = plant, plant.pencil
        self.spectrum = Spectrum(self.pencil.slowest.poles)
        # The basis V in parts, which are never copied, and W with W' V = I.
        self._V: list[Array] = []
        self._W: list[Array] = []
        self._M = np.zeros((0, 0))
        self._held = self.pencil.slowest.poles  # those whose eigenvectors are in the basis
        self._add(self.pencil.slowest.vectors)
        self.turn_to(plant)
        self._match_decades()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_factors"}

    @property
    def order(self) -> int:
        return len(self._M)

    def turn_to(self, plant: SparsePlant) -> None:
        """Take other inputs and outputs of the same pencil."""
        self.plant, self.matched = plant, set[complex]()
        self._add(states := plant.states(self._factors, self.pencil.shift))
        self._b = states[:, plant.distinct_inputs[1]]

    def match(self, omega: complex) -> bool:
        """Make the response exact at a frequency, and tell whether the basis grew."""
        self.matched.add(omega)
        if self.order >= MAX_ORDER:
            return False
        order, point = self.order, complex(self.pencil.point(omega))
        with contextlib.suppress(np.linalg.LinAlgError):  # a pole, whose mode is in the basis
            factors = Factors(self.pencil, point)
            self._add(states := self.plant.states(factors, point))
            if self.plant.ninputs <= _FEW_INPUTS and order < self.order < _FEW_STATES:
                self._add(factors.solve(self.pencil.E @ states))
        return self.order > order

    def subdivide(self, omega: Array) -> None:
        """Add frequencies on both sides of some that were matched, since those are no test."""
        grid = np.union1d(self.omega, omega)
        is_beside = (np.isin(grid[:-1], omega) | np.isin(grid[1:], omega)) & (grid[:-1] > 0)
        self.omega = np.union1d(grid, np.sqrt(grid[:-1] * grid[1:])[is_beside])

    def count_poles(self, rightmost: int, watch: Watch) -> None:
        """Find the `spectrum`; hold the unstable modes and so many of the `rightmost` others."""
        pencil = self.pencil
        if not self.spectrum.method:
            self.spectrum = spectrum_of(pencil, watch)
            self._extend_frequencies()
            vars(self).pop("system", None)
        poles = self.spectrum.poles
        rates = pencil.in_s_plane(poles)
        damping = -rates.real / np.maximum(abs(rates), 1e-300)
        if (unstable := np.count_nonzero(~self._is_stable(poles))) > _MOST_UNSTABLE:
            raise ValueError(
                f"the sparse plant has {unstable} or more undamped or unstable modes, and the "
                f"limit is {_MOST_UNSTABLE}. Give it the damping that the real structure has."
            )
        wanted = [np.argsort(order, kind="stable") for order in (-rates.real, damping)]
        poles = np.unique(poles[np.concatenate([own[: unstable + rightmost] for own in wanted])])
        rng = np.random.default_rng(0)
        for pole in poles[~np.isin(poles, self._held)]:
            copies = np.count_nonzero(self.spectrum.poles == pole)
            self._add(pencil.iterated(pole, rng.standard_normal((len(pencil), copies))))
            self._held = np.append(self._held, np.full(copies, pole))
        if rightmost > max(len(pencil.slowest.poles) // 2, 1):
            self._add(pencil.nearest(pencil.shift, 2 * rightmost).vectors)

    def doubtful(self, poles: Array) -> list[tuple[complex, Array]]:
        """Return the small model's modes near some `poles` that are not yet the plant's.

        All poles are in the s-plane. Feedback cannot tell a false mode that it does not move.
        """
        values, vectors, own = self._modes()
        rates = self.pencil.in_s_plane(own)
        gaps = abs(poles[:, None] - rates)
        near = gaps.argmin(axis=1)[gaps.min(axis=1) <= 3 * abs(poles.real)]
        near = np.setdiff1d(near, self._places(self._held, own))
        modes = ((k, self._lifted(vectors[:, k])) for k in near.tolist())
        return [(rates.item(k), x) for k, x in modes if self._residual(x, values.item(k)) > _TRUE]

    def sharpen(self, pole: complex, mode: Array) -> bool:
        """Add what inverse iteration makes of a `doubtful` mode; tell whether the basis grew."""
        order = self.order
        if order < MAX_ORDER:
            self._add(self.pencil.iterated(self.pencil.point(pole / 1j), mode[:, None]))
        return self.order > order

    @cached_property
    def system(self) -> Realization:
        """The small model."""
        plant, pencil = self.plant, self.pencil
        M, basis = scipy.linalg.schur(self._without_false_poles())
        inverse = np.linalg.inv(M)
        B, D = inverse @ basis.T @ _products(self._W, self._b), plant.D.toarray()
        outputs = plant.C.T.toarray()
        C = _products(self._V, outputs).T @ basis
        if (algebraic := outputs * ~pencil.is_differential[:, None]).any():
            # Those states are b u - (s - shift) M x.
            seen = self._times_M(algebraic) @ basis
            at_shift = algebraic.T @ self._b
            direct = at_shift - seen @ B
            C, D = C + seen @ inverse, D + np.where(abs(direct) > _NEW * abs(at_shift), direct, 0)
        # The units of the states are arbitrary; those that level B and C keep most digits.
        unit = np.sqrt((np.linalg.norm(B) or 1.0) / (np.linalg.norm(C) or 1.0))
        return Realization(pencil.shift * np.eye(len(M)) - inverse, B / unit, C * unit, D, plant.dt)

    def _without_false_poles(self) -> Array:
        """Return the projected M, with no unstable poles but the plant's.

        A projection of a stable plant may be unstable. Such poles are mirrored, which changes the
        response the less, the better the projection is.
        """
        pencil, (values, vectors, poles) = self.pencil, self._modes()
        rates, floor = pencil.in_s_plane(poles), abs(values).max() / _FASTEST
        is_false, is_infinite = rates.real > 0, abs(values) < floor
        is_false[self._places(self._held[~self._is_stable(self._held)], poles)] = False
        # Unless the count says that all unstable poles are held, one may yet be the plant's.
        for k in np.flatnonzero(is_false & ~is_infinite) if self.spectrum.missing != 0 else ():
            is_false[k] = self._residual(self._lifted(vectors[:, k]), values[k]) > _TRUE
        if not (is_false | is_infinite).any():
            return self._M
        mirrored = 1 / (pencil.shift - pencil.point(1j * rates.conj()))
        change = np.where(is_false, mirrored, np.where(is_infinite, floor, values)) - values
        return self._M + np.linalg.solve(vectors.T, (vectors * change).T).T.real

    def _modes(self) -> tuple[Array, Array, Array]:
        """Return the eigenvalues and eigenvectors of the projected M, and the poles, as s or z."""
        values, vectors = np.linalg.eig(self._M)
        floor = abs(values).max() / _FASTEST
        return (
            values,
            vectors,
            self.pencil.shift - 1 / np.where(abs(values) < floor, floor, values + 0j),
        )

    def _places(self, held: Array, poles: Array) -> Array:
        """Return the places of the poles that were put in. Their residuals are only rounding."""
        held, pencil = with_conjugates(held), self.pencil
        partners = pair_up(held, poles)
        reach = np.maximum(abs(held - pencil.shift), pencil.slow_rate * (pencil.period or 1))
        return partners[
            abs(poles[partners] - held[: len(partners)]) < 1e-3 * reach[: len(partners)]
        ]

    def _lifted(self, coordinates: Array) -> Array:
        ends = np.cumsum([V.shape[1] for V in self._V])
        parts = zip(self._V, np.split(coordinates, ends[:-1]), strict=True)
        return np.asarray(sum(V @ part.real + 1j * (V @ part.imag) for V, part in parts))

    def _residual(self, mode: Array, value: complex) -> float:
        image = self._factors.solve(self.pencil.E @ mode) * self.pencil.is_differential
        return float(np.linalg.norm(image - value * mode) / np.linalg.norm(value * mode))

    @cached_property
    def _factors(self) -> Factors:
        return Factors(self.pencil, self.pencil.shift)

    def _times_M(self, columns: Array) -> Array:
        """Return ``columns' M V``."""
        return _products(self._V, self.pencil.E.T @ self._factors.solve(columns, True)).T

    def _add(self, vectors: Array) -> None:
        """Extend the basis by the real and imaginary parts of some states."""
        vars(self).pop("system", None)
        pencil = self.pencil
        new = np.hstack([vectors.real, vectors.imag] if vectors.imag.any() else [vectors.real])
        for least in _NEW, 0.5:  # what a second pass shrinks again was only rounding
            new *= pencil.is_differential[:, None]
            sizes = np.linalg.norm(new, axis=0)
            is_sound = (sizes > 0) & (sizes < np.inf)
            new = new[:, is_sound] / sizes[is_sound]
            for V, W in zip(self._V, self._W, strict=True):
                new -= V @ (W.T @ new)
            new = new[:, np.linalg.norm(new, axis=0) > least]
            if new.size:
                new, triangle = scipy.linalg.qr(new, mode="economic", pivoting=True)[:2]
                room = np.count_nonzero(pencil.is_differential) - self.order
                new = new[:, abs(triangle.diagonal()) > _NEW][:, :room]
            if not new.size:
                return
            if pencil.energy is not None:
                _orthonormalize(new, pencil.energy)
        dual = new
        if pencil.energy is not None:
            dual = pencil.energy @ new
            for V, W in zip(self._V, self._W, strict=True):  # a stiff energy has lost digits
                dual -= W @ (V.T @ dual)
            dual = dual @ np.linalg.inv(new.T @ dual)
        rows = self._times_M(dual)
        self._V.append(new)
        self._W.append(dual)
        columns = _products(self._W, self._factors.solve(pencil.E @ new))
        self._M = np.hstack([np.vstack([self._M, rows]), columns])

    def _is_stable(self, poles: Array) -> Array:
        rates = self.pencil.in_s_plane(poles)
        return (rates.real < -_UNDAMPED * abs(rates)) & ~self._is_integrator(rates)

    def _is_integrator(self, rates: Array) -> Array:
        """Rounding scatters the poles of a rigid body this far."""
        return abs(rates) < 1e-4 * self.pencil.slow_rate

    def _match_decades(self) -> None:
        """Match a frequency in each decade, up to where the response has settled."""
        pencil, omega, values = self.pencil, list[float](), list[Array]()
        end = np.pi / pencil.period if pencil.period else np.inf
        for decade in range(-1, _MAX_DECADES):
            omega.append(min(1.1 * pencil.slow_rate * 10.0**decade, end))
            self.match(omega[-1])
            values.append(np.nan_to_num(self.plant.evaluate(pencil.point(omega[-1:]))[0]))
            changes = abs(np.diff(values, axis=0))
            if omega[-1] == end or (decade > 0 and (changes[-1] <= _FLAT * changes.max(0)).all()):
                break
        self.omega = np.array(omega)

    def _extend_frequencies(self) -> None:
        """Add the resonances, both ends of the axis, and a point between any two far apart."""
        pencil, spectrum = self.pencil, self.spectrum
        rates = pencil.in_s_plane(spectrum.poles)
        is_integrator = self._is_integrator(rates)
        ends = [self.omega[0] / 10] if is_integrator.any() else [0.0]
        high = np.pi / pencil.period if pencil.period else 10 * max(spectrum.top, self.omega[-1])
        if pencil.period:  # a sampled plant's fastest poles may crowd at z = -1
            ends += [high * (1 - gap) for gap in (0.3, 0.1, 1e-2, 1e-3)]
        decades = int(np.ceil(np.log10(high / self.omega[-1])))
        lattice = np.union1d(self.omega, np.geomspace(self.omega[-1], high, decades + 1))
        ringing = rates[(rates.imag > abs(rates.real)) & ~is_integrator]
        beside = np.where(abs(ringing.real) < _UNDAMPED * ringing.imag, 1 + 100 * _UNDAMPED, 1)
        between = np.sqrt(lattice[1:] * lattice[:-1])
        parts = [np.array(ends), lattice, between, spectrum.omega, ringing.imag * beside]
        self.omega = np.unique(np.concatenate(parts).clip(0, high))


def _products(blocks: list[Array], vectors: Array) -> Array:
    return np.vstack([np.zeros((0, vectors.shape[1])), *(block.T @ vectors for block in blocks)])


def _orthonormalize(vectors: Array, energy: Sparse) -> None:
    """Gram and Schmidt's method, in place."""
    for k, vector in enumerate(vectors.T):
        vector -= vectors[:, :k] @ (vectors[:, :k].T @ (energy @ vector))
        vector /= np.sqrt(abs(vector @ (energy @ vector)))
