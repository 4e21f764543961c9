"""Phase I - phase II feasible directions: algorithms 3.2 and 4.1 of Polak and Wardi's method for
control design under singular value inequalities (Automatica 18, 1982).

Let psi be the largest violation. With the nearest points h_psi of the smeared gradient of psi,
and h_f of its hull with that of the cost, the direction is minus ::

    h = Gamma h_f + (1 - Gamma) h_psi,    Gamma = exp(-gamma max(psi, 0))

so it lowers psi while that is positive (phase I), and from then on lowers the cost and stays
feasible (phase II). The smearing epsilon is as large as the length of h allows.

This solves a problem P_k with finitely many frequencies. A master algorithm then adds the worst
frequency of the continuum, and drops old ones that mattered little when they were added.

Two things go beyond the paper. Its cost is smooth, and ours is smeared like the constraints. And
P_k cannot see a loop heading for instability between its frequencies, so it also ends, in a null
step, when its step is no improvement on the continuum.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._typing import Array
from .._eigenvalues import THRESHOLD, EigenvalueMaximum
from .._outcome import Status
from .._problem import Maximum
from ._search import ROUNDING, Point, PublishedMethod, Search
from ._smeared import Sampled, SmearedGradient, height, nearest_point

_MAX_EXCHANGES = 60  # between two serious steps
_MAX_TRIALS = 200


@dataclass(frozen=True)
class PhaseOneTwo(PublishedMethod):
    """The parameters; docs/methods.md explains them."""

    name = "phase-one-two"
    ranges = (
        *("0 < alpha < 1", "0 < beta < 1", "0 < eta < 1", "0 <= dropping"),
        *("0 < gamma < inf", "0 < delta < inf", "0 < max_step < inf"),
    )

    alpha: float = 0.2
    beta: float = 0.5
    eta: float = 0.5
    gamma: float = 10.0
    delta: float = 0.01
    max_step: float = 1e8
    dropping: float = 0.01

    def descend(self, search: Search, point: Point) -> Status:
        frequencies = OuterApproximation(point, self.dropping)
        epsilon, length, exchanges = 1.0, 1.0, 0
        search.accept(point, epsilon)
        while exchanges < _MAX_EXCHANGES:
            here = frequencies.restrict(point)
            h, epsilon = self._direction(search, here, min(epsilon / self.beta**2, 1.0))
            found = self._step(search, frequencies, here, h, epsilon, length) if h.any() else None
            if found is None:  # P_k is solved for good
                if frequencies.is_exact(here, 0.1 * search.stop.tol):
                    # Along a very short direction, rounding is what ends the search.
                    is_short = not h.any() or search.criticality**2 <= search.stop.tol
                    return Status.CRITICAL if is_short else Status.NO_DESCENT
                frequencies.exchange(here)
                exchanges += 1
                continue
            there, length = found
            if there.merit >= here.merit:
                search.reject(epsilon)
                frequencies.exchange(here, there)
                exchanges += 1
                continue
            point, exchanges = there.point, 0
            search.accept(point, epsilon)
            if search.has_stalled():
                return Status.STALLED
            frequencies.moved()
            if max(search.criticality, there.psi) <= self.beta**frequencies.k:  # (4.12), (4.13)
                frequencies.exchange(there)
        return Status.NO_DESCENT

    def _direction(
        self, search: Search, here: FiniteProblem, epsilon: float
    ) -> tuple[Array, float]:
        """Step 1: return h and the largest epsilon with ``theta <= -delta epsilon`` (3.17)."""
        scale, room = search.reach(here.point), search.room(here.point)
        share = np.exp(-self.gamma * max(here.psi, 0))
        while True:
            accuracy = self.delta * epsilon
            cost, constraints = here.smeared(epsilon, search.size(here.point) or 1.0)
            parts = [share * nearest_point(cost + constraints, scale, room, accuracy)]
            if here.psi > 0:
                # A cost that cannot fall must not slow down the approach to the feasible set.
                weight = 1 - share if parts[0].any() else 1.0
                parts.append(weight * nearest_point(constraints, scale, room, accuracy))
            search.criticality = max(float(part @ part) for part in parts)  # -theta (3.15)
            if search.criticality >= accuracy:
                return np.sum(parts, axis=0), epsilon
            if epsilon < 0.1 * search.stop.tol or epsilon < ROUNDING:
                return np.zeros(len(scale)), epsilon
            epsilon *= self.beta

    def _step(
        self,
        search: Search,
        frequencies: OuterApproximation,
        here: FiniteProblem,
        h: Array,
        epsilon: float,
        length: float,
    ) -> tuple[FiniteProblem, float] | None:
        """Step 2: search from the last `length` for the longest step that passes (3.46)."""
        step, size = -search.reach(here.point) * h, search.size(here.point)
        length, best, shortened = min(length, self.max_step), None, False
        for _ in range(_MAX_TRIALS):
            if (wanted := self.alpha * length * (h @ h)) <= ROUNDING:
                break
            trial = search.evaluate(here.point.x + length * step)
            there = None if trial is None else frequencies.restrict(trial)
            if there is None:
                passes = False
            elif here.psi > 0:
                passes = there.psi <= max(here.psi - wanted * (1 + here.psi), 0)
            else:
                passes = there.cost <= here.cost - wanted * size and there.psi <= 0
            if there is not None and passes:
                best = there, length
                crossed = there.psi <= 0 < here.psi
                if shortened or crossed or length / self.eta > self.max_step:
                    break
                length /= self.eta
            elif best is not None:
                break
            else:
                search.reject(epsilon)
                length, shortened = length * self.eta, True
        return best


class FiniteProblem:
    """The problem P_k at a point. The costs come first among its `terms`."""

    def __init__(self, point: Point, terms: list[Sampled]) -> None:
        self.point, self.terms = point, terms
        self.costs = len(point.evaluation.objectives)
        self.heights = [height(term) for term in terms]
        self.cost = max(self.heights[: self.costs])
        self.psi = max(self.heights[self.costs :], default=-np.inf) - point.evaluation.limit
        # On sampled data, P_k may hold a frequency that the point's own samples miss.
        self.merit = max(point.evaluation.violation, self.psi), max(point.value, self.cost)

    def smeared(
        self, epsilon: float, size: float
    ) -> tuple[list[SmearedGradient], list[SmearedGradient]]:
        """Return the smeared gradients of the epsilon-active costs and constraints (4.5)."""
        excess = max(self.psi, 0)

        def active(terms: slice, level: float, unit: float) -> list[SmearedGradient]:
            pairs = zip(self.terms[terms], self.heights[terms], strict=True)
            near = (term for term, value in pairs if value >= level - epsilon * unit)
            return [SmearedGradient(term, level, unit, epsilon) for term in near]

        level = max([self.point.evaluation.limit, *self.heights[self.costs :]])
        return (
            active(slice(self.costs), self.cost, size),
            active(slice(self.costs, None), level, 1 + excess),
        )


class OuterApproximation:
    """The frequencies of P_k, term by term.

    Each row holds a frequency, the round j that added it, and by how much it violated P_j.
    """

    def __init__(self, start: Point, dropping: float) -> None:
        self.k = self._last_move = 0
        self._dropping = dropping
        self.rows = {
            index: np.array([[omega, 0, 0] for omega in term.high_peaks(THRESHOLD)])
            for index, term in enumerate(_terms(start))
            if isinstance(term, EigenvalueMaximum)
        }

    def restrict(self, point: Point) -> FiniteProblem:
        terms: list[Sampled] = [
            term.at(np.unique(self.rows[k][:, 0])) if isinstance(term, EigenvalueMaximum) else term
            for k, term in enumerate(_terms(point))
        ]
        return FiniteProblem(point, terms)

    def is_exact(self, finite: FiniteProblem, tolerance: float) -> bool:
        """Whether P_k has the cost and the violation of the continuum at this point."""
        true = finite.point.evaluation
        return true.value - finite.cost <= tolerance * abs(true.value) and (
            true.violation <= max(finite.psi, 0) * (1 + tolerance)
        )

    def moved(self) -> None:
        """Note a serious step. Until the next one nothing new is dropped, so nothing cycles."""
        self._last_move = self.k + 1

    def exchange(self, *ends: FiniteProblem) -> None:
        """Steps 2 and 3 of algorithm 4.1: add the worst frequencies, and drop by (4.15)."""
        self.k += 1
        for index, rows in self.rows.items():
            _, rounds, violations = rows.T
            bar = self._dropping * ((1 + rounds) ** -0.1 - (1 + self.k) ** -0.1)
            kept = [rows[(violations > bar) | (rounds >= self._last_move)]]
            for end in ends:
                term = _terms(end.point)[index]
                assert isinstance(term, EigenvalueMaximum)
                level = end.cost if index < end.costs else end.point.evaluation.limit
                violation = (term.value - level) / (abs(level) or 1.0)
                kept.append(np.array([[term.peaks[term.peak_values.argmax()], self.k, violation]]))
            self.rows[index] = np.concatenate(kept)


def _terms(point: Point) -> list[Maximum]:
    return [*point.evaluation.objectives, *point.evaluation.constraints]
