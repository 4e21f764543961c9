"""Small problems on which the published methods run without a plant."""

import numpy as np

from control_nonsmooth.optimize._matrix_function import MatrixFunction
from control_nonsmooth.optimize._outcome import Stopping
from control_nonsmooth.optimize._problem import Problem
from control_nonsmooth.optimize._published._abscissa_descent import FirstOrder, SecondOrder
from control_nonsmooth.optimize._published._linesearch import LineSearch
from control_nonsmooth.optimize._published._phase_one_two import PhaseOneTwo
from control_nonsmooth.optimize._published._proximity import Proximity
from control_nonsmooth.optimize._published._search import Point
from control_nonsmooth.optimize._published._trust_region import TrustRegion

METHODS = [Proximity(), LineSearch(), TrustRegion(), PhaseOneTwo(), FirstOrder(), SecondOrder()]


def free(n):
    return np.full(n, -np.inf), np.full(n, np.inf)


def problem_of(evaluate, n):
    return Problem(evaluate, *free(n), np.ones(n), 0.1)


def run(method, problem, x, **rules):
    steps = []
    outcome = method(problem, np.array(x, dtype=float), Stopping(**rules, watch=steps.append))
    return outcome, steps


class Family:
    """Hermitian matrices ``A0 + sum(x A + x**2 B)`` at four frequencies, with B >= 0."""

    def __init__(self, seed, n=3):
        self.rng, self.n = np.random.default_rng(seed), n
        raw = self.rng.normal(size=(4, 1 + 2 * n, 3, 3, 2)) @ [1, 1j]
        both = raw + raw.conj().swapaxes(2, 3)
        self.A0, self.A, self.B = both[:, 0], both[:, 1 : n + 1], (both @ both)[:, n + 1 :] / 20
        self.function = MatrixFunction(self.F, self.dF, np.arange(4.0), False, *free(n))
        self.problem = problem_of(self.function.evaluate, n)

    def F(self, x, k):
        k = int(k)
        return self.A0[k] + np.tensordot(x, self.A[k], 1) + np.tensordot(x**2, self.B[k], 1)

    def dF(self, x, k):
        return self.A[int(k)] + 2 * x[:, None, None] * self.B[int(k)]

    def phi(self, x, step):
        moved = [self.F(x, k) + np.tensordot(step, self.dF(x, k), 1) for k in range(4)]
        return np.linalg.eigvalsh(moved).max()

    def point(self):
        x = self.rng.normal(size=self.n)
        return Point(x, self.function.evaluate(x))
