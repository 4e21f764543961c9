"""The law of anti-windup: what the limits cut off is fed back to the controller's states.

With v the controller's own output, and ``excess = clip(v) - v``, the states follow

    x' = A x + B e + L excess,

where x' is the derivative or the next sample. So it is the controller itself while the excess is
zero, it has no algebraic loop, and in saturation its poles are those of ``A - L C``.

For a fixed controller, ``L = B inv(D)`` moves those poles to its zeros: Hanus's conditioning, and
for a PI back-calculation. Where there is no such inverse, or the zeros are not well damped, L is
the gain of the Kalman filter for noise at e and at v. That mirrors the unstable zeros.

For a scheduled controller no L suits every point, so it is computed as the gains change; see
`Tracking`. For a PI it is again that of back-calculation.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from ..._typing import Array
from ...systems._realization import Realization
from ...systems._response import balanced, boundary_points, solve_response, to_s_plane
from ...systems._transfer import minimal
from .._diagram import Diagram, Tap, leaf_channels, wire
from .._wiring import append, product
from ..algebra._copies import with_parts
from ._elements import Element, RateLimit, Saturation, ScheduledGain

_DAMPING = 0.5  # zeros with less would ring in saturation
_NOISE = 0.5  # at v, as a share of the controller's lowest gain at a corner frequency
_STILL = 1e-9  # of the fastest rate: a slower pole is an integrator, or a zero a differentiator


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Excess(Element):
    """``y = clip(u, lower, upper) - u``, which is exactly zero within the limits."""

    lower: Array
    upper: Array

    def _summary(self) -> str:
        return "a controller with anti-windup"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Tracking(Element):
    """Maps the excess to a correction of each integrator of a scheduled controller.

    Its inputs are the excess, and then the point of each of `gains`. Let g list the entries of
    those gains at their points, gain by gain and row by row. A term ``(indices, M, Ki, Kp)`` adds
    ``prod(g[indices])`` times its matrices to three sums. M is the effect of the integrators on
    the outputs, and ``Ki / s + Kp`` is the controller at low frequencies. Then

        y = sum over the outputs i of  M[i] * excess[i] * rate[i] / |M[i]|**2,
        rate[i] = min(|Ki[i]| / |Kp[i]|, fastest),

    with Euclidean norms of rows. A row of M that is zero adds nothing, and where that of Kp is
    zero the rate is `fastest`. In discrete time the rates are per sample.
    """

    gains: tuple[ScheduledGain, ...]
    terms: tuple[tuple[tuple[int, ...], Array, Array, Array], ...]
    fastest: float

    def correction(self, excess: Array, entries: Array) -> Array:
        """Return y, where `entries` is g."""
        weights = [entries[list(term[0])].prod() for term in self.terms]
        M, Ki, Kp = (
            sum(weight * term[k] for weight, term in zip(weights, self.terms, strict=True))
            for k in (1, 2, 3)
        )
        effect, integral, proportional = (np.linalg.norm(part, axis=1) for part in (M, Ki, Kp))
        is_slow = integral < self.fastest * proportional
        rates = np.where(is_slow, integral / np.where(is_slow, proportional, 1), self.fastest)
        return (excess * rates / np.where(effect, effect, 1) ** 2) @ M

    def _summary(self) -> str:
        return "a controller with anti-windup"


def with_anti_windup(controller: Diagram, lower: Array, upper: Array, fastest: float) -> Diagram:
    """Return a controller, all of whose leaves are elementary, with its limits and the law.

    `fastest` is the rate for a continuous controller that has no time scale, such as ``k / s``.
    """
    dt, (p, m) = controller.dt, controller._shape
    # A hidden integrator could not be reached from the output.
    plant = minimal(replace(controller._plant, dt=dt))
    controller = replace(controller, _plant=plant)
    inactive = with_parts(controller, [_when_inactive(leaf) for leaf in controller._leaves])
    gains = [leaf for leaf in inactive._leaves if isinstance(leaf, ScheduledGain)]
    excess = Excess.of(p, p, lower=lower, upper=upper)
    points = [
        row
        for leaf, _, reads in controller._channels()
        if isinstance(leaf, ScheduledGain)
        for row in reads[leaf.width :]
    ]
    tracking = None
    if gains:
        into, tracking = _tracking(replace(inactive._plant, dt=dt), gains, fastest)
    else:
        into = _observer_gain(replace(inactive._plant, dt=dt), fastest)

    # The controller gains inputs for the corrections, and outputs for the schedules' points.
    rows = np.r_[:p, points, p : plant.noutputs].astype(int)
    B = np.hstack([plant.B[:, :m], into, plant.B[:, m:]])
    D = np.hstack([plant.D[:, :m], np.zeros((plant.noutputs, into.shape[1])), plant.D[:, m:]])
    opened = Diagram._fixed(Realization(plant.A, B, plant.C[rows], D[rows], dt), controller._leaves)
    law = append(excess, np.eye(len(points))) if points else append(excess)
    if tracking is not None:
        law = product(tracking, law)
    elif gains:
        law = wire([excess], None, np.eye(p, law.ninputs), np.zeros((0, p)))
    limit = Saturation.of(p, p, lower=lower, upper=upper)
    q, k = law._shape
    # The stacked inputs are (e, corrections), (v, points) and v; the outputs are in like order.
    connect = np.zeros((m + q + k + p, k + q + p))
    connect[m : m + q, k : k + q] = np.eye(q)
    connect[m + q : m + q + k, :k] = np.eye(k)
    connect[m + q + k :, :p] = np.eye(p)
    parts = [opened, law, limit]
    return wire(parts, connect, np.eye(len(connect), m), np.eye(p, k + q + p, k + q))


def _when_inactive(leaf: object) -> Diagram | None:
    """Return the gain that a limit is while it is inactive; None for a schedule."""
    if isinstance(leaf, Saturation | RateLimit | Tap):
        return Diagram._fixed(Realization.static(np.eye(leaf.ninputs)))
    if isinstance(leaf, Excess | Tracking):
        return Diagram._fixed(Realization.static(np.zeros(leaf._shape)))
    return None


def _observer_gain(system: Realization, fastest: float) -> Array:
    """Return L for a fixed controller."""
    A, B, C, D, period = system.A, system.B, system.C, system.D, system.period
    p = system.noutputs
    if not len(A):
        return np.zeros((0, p))
    sizes = np.linalg.norm(D, axis=1)
    if sizes.all() and np.linalg.matrix_rank(D / sizes[:, None], 1e-6) == p:
        L = B @ np.linalg.pinv(D / sizes[:, None]) / sizes
        zeros = to_s_plane(np.linalg.eigvals(A - L @ C).astype(complex), period)
        floor = _STILL * (1 / period if period else abs(A).max())
        if (-zeros.real > np.maximum(_DAMPING * abs(zeros), floor)).all():
            return L

    noise = _NOISE * _lowest_gains(system, 1 / period if period else fastest)
    # In units of the noise, with states of like size, the equation is well scaled.
    rate = 1.0 if period else max(abs(A).max(), abs(C @ B / noise[:, None]).max())
    A, B, C, D = A / rate, B / rate, C / noise[:, None], D / noise[:, None]
    R, S = D @ D.T + np.eye(p), B @ D.T
    try:
        if period:
            P = scipy.linalg.solve_discrete_are(A.T, C.T, B @ B.T, R, s=S)
            return np.linalg.solve(R + C @ P @ C.T, (A @ P @ C.T + S).T).T / noise
        P = scipy.linalg.solve_continuous_are(A.T, C.T, B @ B.T, R, s=S)
    except ValueError as error:
        raise ValueError(
            "anti_windup found no feedback that keeps the controller's states bounded in "
            "saturation: it has a pole that is not stable, and that its outputs hardly show. "
            "Remove cancelling poles and zeros with ct.minreal."
        ) from error
    return rate * np.linalg.solve(R, (P @ C.T + S).T).T / noise


def _lowest_gains(system: Realization, fastest: float) -> Array:
    """Return each output's lowest gain around a pole or a zero, or else at `fastest`."""
    system, period = balanced(system), system.period
    entries = itertools.product(range(system.noutputs), range(system.ninputs))
    zeros = [system.select(np.array([i]), np.array([j])).to_control().zeros() for i, j in entries]
    roots = np.concatenate([np.linalg.eigvals(system.A), *zeros]).astype(complex)
    rates = abs(to_s_plane(roots[np.isfinite(roots)], period))
    # Rounding scatters a double integrator by the root of the precision.
    corners = rates[rates > 100 * _STILL * (1 / period if period else abs(system.A).max())]
    corners = np.minimum(corners if len(corners) else np.array([fastest]), fastest)
    omega = np.outer(corners, [0.5, 1.1, 2])  # which looks past a notch
    response = solve_response(system, boundary_points(omega.ravel(), period))
    gains = np.linalg.norm(response, axis=2).reshape(*omega.shape, -1)
    lowest = np.nanmax(gains, axis=1).min(axis=0)
    return np.where(lowest > 0, lowest, 1.0)


def _tracking(
    plant: Realization, gains: Sequence[ScheduledGain], fastest: float
) -> tuple[Array, Tracking | None]:
    """Return the directions of the integrators, and the law; `plant` is open at the gains."""
    shifted = plant.A - bool(plant.period) * np.eye(plant.nstates)
    directions, projector, slowest = _integrators(shifted, plant.period)
    if not (q := directions.shape[1]):
        return directions, None
    p = plant.noutputs - sum(gain.ninputs for gain in gains)
    m = plant.ninputs - sum(gain.noutputs for gain in gains)
    # The coefficients of 1 / s, 1 and s in the plant's response, with inputs at the integrators.
    B, C = np.hstack([directions, plant.B]), plant.C
    D = np.hstack([np.zeros((len(C), q)), plant.D])
    inverse = np.linalg.inv(shifted + slowest * projector) - projector / slowest
    factors = projector, -inverse, -inverse @ inverse
    series = np.array([C @ factor @ B for factor in factors])
    series[abs(series) < 1e-12 * np.array([abs(C) @ abs(f) @ abs(B) for f in factors])] = 0
    series[1] += D
    entries = [
        (row, q + column)
        for gain, drives, reads in leaf_channels(plant, gains)
        for column in drives
        for row in reads[: gain.width]
    ]
    terms = tuple(_terms(series, entries, p, q, (), series[:, :, : q + m]))
    if plant.period:  # outputs that share an integrator must share the step too
        shared = np.any([term[1] for term in terms], axis=0).sum(axis=0).max()
        fastest = 1 / max(shared, 1)
    if any(term[3][:, :q].any() for term in terms):  # a filter behind a gain lags the correction
        fastest = min(fastest, slowest / 4)
    ninputs = p + sum(len(gain.signals) for gain in gains)
    own = tuple((path, M, Ki, Kp[:, q:]) for path, M, Ki, Kp in terms)
    return directions, Tracking.of(q, ninputs, gains=tuple(gains), terms=own, fastest=fastest)


def _integrators(shifted: Array, period: float) -> tuple[Array, Array, float]:
    """Return the null space, the projector on it, and the slowest rate of the other poles."""
    if not len(shifted):
        return shifted, shifted, 1.0
    scaled, (scale, _) = scipy.linalg.matrix_balance(shifted, permute=False, separate=True)
    left, values, right = np.linalg.svd(scaled)
    is_null = values <= _STILL * max(values[0], 1e-3 * bool(period))
    N, W = scale[:, None] * right[is_null].T, left[:, is_null].T / scale
    poles = np.linalg.eigvals(shifted).astype(complex)
    others = poles[np.argsort(abs(poles))[is_null.sum() :]]
    decay = 1 - abs(1 + others) if period else -others.real
    if (decay <= 100 * _STILL * values[0]).any():
        raise _not_scheduled("integrators in series, or other poles that are not stable")
    N[abs(N) < 1e-14 * abs(N).max(axis=0)] = 0
    return N, N @ np.linalg.solve(W @ N, W), float(abs(others).min()) if len(others) else 1.0


def _terms(
    series: Array,
    entries: Sequence[tuple[int, int]],
    p: int,
    q: int,
    path: tuple[int, ...],
    reached: Array,
) -> Iterator[tuple[tuple[int, ...], Array, Array, Array]]:
    """Yield a term for each path through the gains. `reached` is the series at its end."""
    if reached[:2, :p].any():
        yield path, reached[0, :p, :q], reached[0, :p, q:], reached[1, :p]
    for index, (row, column) in enumerate(entries):
        before, after = reached[:, row], series[:, :, column]
        if not before.any():
            continue
        if index in path:
            raise _not_scheduled("a schedule inside a feedback loop of its own")
        if before[0].any() and after[0].any():
            raise _not_scheduled("integrators in series")
        # With one integrator on the path, the powers above s never come down again.
        onward = np.array(
            [
                sum(np.outer(after[i], before[k + 1 - i]) for i in range(3) if 0 <= k + 1 - i < 3)
                for k in range(3)
            ]
        )
        yield from _terms(series, entries, p, q, (*path, index), onward)


def _not_scheduled(obstacle: str) -> ValueError:
    return ValueError(
        f"anti_windup takes no scheduled controller with {obstacle}. Put it around each stage that "
        "integrates, with the limits of that stage's output, and connect the stages."
    )
