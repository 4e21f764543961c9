"""To and from transfer matrices, with each pole as often as it really occurs."""

from __future__ import annotations

from typing import Any

import control as ct
import numpy as np
import scipy.linalg
import slycot

from .._arrays import balancing_powers
from .._typing import Array
from ._hidden_modes import respond_alike, without_hidden_modes
from ._poles import growth
from ._realization import Realization, append

_RANK_TOLERANCE = 1e-9
_WELL_SCALED = 100
_MAX_RESCALED = 200  # states; no transfer function holds as many
_SAME_POLE = 1e-4  # the roots of a triple pole scatter by about eps ** (1 / 3)


def realize_transfer_matrix(system: ct.TransferFunction, name: str) -> Realization:
    """Realize the entries one by one, then merge the poles that they share.

    A copy of an unstable pole could not be moved by any controller. An unstable root that
    cancels in every entry is another matter: it is a hidden mode of the plant, and it stays.
    """
    noutputs, ninputs = system.noutputs, system.ninputs
    entries = append(
        *(
            _realize_entry(numerator, denominator, name)
            for numerator, denominator in zip(
                system.num_array.flat, system.den_array.flat, strict=True
            )
        )
    )
    add = np.kron(np.eye(noutputs), np.ones((1, ninputs)))
    fan_out = np.tile(np.eye(ninputs), (noutputs, 1))
    whole = Realization(
        entries.A, entries.B @ fan_out, add @ entries.C, add @ entries.D @ fan_out, system.dt
    )
    if noutputs * ninputs == 1 or whole.nstates == 0:
        return whole
    merged = minimal(whole)
    return append(merged, _lost_unstable_modes(whole, merged))


def by_columns(system: Realization) -> Realization:
    """Return the columns side by side, each with its own outputs and only the states it needs."""
    every = slice(None)
    columns = append(*(minimal(system.select(every, np.array([k]))) for k in range(system.ninputs)))
    return append(columns, _lost_unstable_modes(system, columns)) if system.nstates else columns


def returned(system: Realization, **names: Any) -> ct.StateSpace:
    """Return a system for the user, in states that python-control's algorithms can work with.

    ``ct.tf``, and all that calls it, silently drops the states that look uncontrollable or
    unobservable. Where bad scaling alone makes them look so, they are scaled by powers of two.
    Otherwise they keep their meaning.
    """
    n, m, p = system.nstates, system.ninputs, system.noutputs
    if 1 < n <= _MAX_RESCALED and m and p and system.is_finite():
        sizes = np.zeros((n + 1, n + 1))
        sizes[:n, :n] = abs(system.A)
        sizes[:n, n], sizes[n, :n] = abs(system.B).max(axis=1), abs(system.C).max(axis=0)
        scale = balancing_powers(sizes)
        scaled = system.transformed(scale[:n] / scale[n])
        if scale.max() > _WELL_SCALED * scale.min() and _apparent_order(scaled) > _apparent_order(
            system
        ):
            system = scaled
    return system.to_control(**names)


def _apparent_order(system: Realization) -> int:
    """Count the states that look controllable and observable as scaled, over some tolerances."""
    matrices = system.A, system.B, system.C
    return sum(len(_staircase(*matrices, equil="N", tol=tol)[0]) for tol in (1e-7, 1e-11, 1e-15))


def _staircase(A: Array, B: Array, C: Array, **options: Any) -> tuple[Array, Array, Array]:
    """Return the part that SLICOT's staircase reduction finds controllable and observable."""
    (n, m), p = B.shape, len(C)
    B, C = np.pad(B, ((0, 0), (0, max(p - m, 0)))), np.pad(C, ((0, max(m - p, 0)), (0, 0)))
    A, B, C, order = slycot.tb01pd(n, m, p, A.copy(), B, C, **options)
    return A[:order, :order], B[:order, :m], C[:p, :order]


def minimal(system: Realization) -> Realization:
    """Remove the uncontrollable and unobservable states."""
    if not (system.B.any() and system.C.any()):
        return Realization.static(system.D, system.dt)
    # Rank decisions should depend on the units of neither the signals nor time.
    rate = np.linalg.norm(system.A, 1) or 1.0
    input_scale = np.linalg.norm(system.B, axis=0)
    input_scale[input_scale == 0] = 1
    output_scale = np.linalg.norm(system.C, axis=1, keepdims=True)
    output_scale[output_scale == 0] = 1
    scaled = system.A / rate, system.B / input_scale, system.C / output_scale
    A, B, C = _staircase(*scaled, tol=_RANK_TOLERANCE)
    if len(A) == system.nstates:
        return system
    A[abs(A) < 1e-15] = 0  # rounding would otherwise turn integrators into very slow poles
    reduced = Realization(A * rate, B * input_scale, C * output_scale, system.D, system.dt)
    # Behind a long shift register, the staircase takes real poles for hidden ones.
    poles = np.linalg.eigvals(system.A).astype(complex)
    if respond_alike(system, reduced, poles[growth(poles, system.period).argmax()], poles):
        return reduced
    return without_hidden_modes(system)


def _realize_entry(numerator: Array, denominator: Array, name: str) -> Realization:
    """Return the companion form of one entry, with balanced scaling."""
    numerator = np.trim_zeros(np.asarray(numerator, dtype=float), "f")
    denominator = np.trim_zeros(np.asarray(denominator, dtype=float), "f")
    order = len(denominator) - 1
    if len(numerator) > order + 1:
        raise ValueError(
            f"{name} is improper: a numerator has degree {len(numerator) - 1} over a denominator "
            f"of degree {order}. Add fast poles, such as 1 / (s / 1000 + 1), until it is proper."
        )
    numerator = np.r_[np.zeros(order + 1 - len(numerator)), numerator] / denominator[0]
    if order == 0:
        return Realization.static(numerator[None])
    A = scipy.linalg.companion(denominator)
    C = numerator[None, 1:] + numerator[0] * A[:1]
    entry = Realization(A, np.eye(order, 1), C, numerator[None, :1])
    scale = balancing_powers(A)
    if C.any():
        scale = scale * 2 ** np.round(np.log2(1 / (scale[0] * np.linalg.norm(C * scale))) / 2)
    return entry.transformed(scale)


def _lost_unstable_modes(whole: Realization, merged: Realization) -> Realization:
    """Return, without inputs or outputs, the unstable modes of which no copy was kept."""
    poles = np.linalg.eigvals(whole.A)
    is_unstable = growth(poles, whole.period) > 1e-6 * abs(poles).max()
    kept = list(np.linalg.eigvals(merged.A))
    floor = 1e-2 * abs(poles).max()
    lost: list[complex] = []
    for pole in poles[is_unstable & (poles.imag >= 0)]:
        if all(abs(pole - other) > _SAME_POLE * max(abs(pole), floor) for other in kept + lost):
            lost.append(pole)
    return Realization.unconnected(lost)
