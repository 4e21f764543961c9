"""The default solver and the tangent program, on problems with known optima."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import central_differences

from control_nonsmooth.optimize._bundle import minimize
from control_nonsmooth.optimize._outcome import Status, Stopping
from control_nonsmooth.optimize._problem import Evaluation, Plane, Problem
from control_nonsmooth.optimize._tangent import solve_tangent, whitener


def minimax(objectives, constraints=lambda x: [], lower=-np.inf, upper=np.inf, size=2):
    def planes(function, x):
        return list(map(Plane, function(x), central_differences(function, x)))

    def evaluate(x):
        return Evaluation(planes(objectives, x), planes(constraints, x))

    return Problem(evaluate, np.full(size, lower), np.full(size, upper), np.ones(size), unit=1.0)


def charalambous_bandler(x):
    return [x[0] ** 2 + x[1] ** 4, (2 - x[0]) ** 2 + (2 - x[1]) ** 2, 2 * np.exp(x[1] - x[0])]


def test_published_minimax_optimum():
    outcome = minimize(minimax(charalambous_bandler), np.array([2.0, 2.0]), Stopping(1e-8))
    assert outcome.fun == pytest.approx(1.9522245, abs=1e-6)


def test_curved_valley_with_a_kink():
    def valley(x):
        return [(1 - x[0]) ** 2 + sign * 8 * (x[1] - x[0] ** 2) for sign in (1, -1)]

    outcome = minimize(minimax(valley), np.array([-1.2, 1.0]), Stopping(1e-9))
    np.testing.assert_allclose(outcome.x, [1, 1], atol=1e-3)


def test_bounds_hold_exactly():
    outcome = minimize(minimax(charalambous_bandler, upper=0.7), np.zeros(2), Stopping())
    assert outcome.x.max() <= 0.7
    assert outcome.fun == pytest.approx(2 * 1.3**2)


@pytest.mark.parametrize("weight", [1e-3, 1, 1e3])
def test_constraint_is_met_from_an_infeasible_start(weight):
    problem = minimax(lambda x: [x[0] + x[1]], lambda x: [weight * (x @ x - 2)])
    outcome = minimize(problem, np.array([3.0, 1.0]), Stopping(1e-8))
    assert outcome.violation <= 1e-6
    # A violation within the tolerance can buy this much.
    assert -2 - 1e-6 / weight <= outcome.fun <= -2 + 1e-6


def test_infeasible_problem_ends_at_the_least_violation():
    problem = minimax(lambda x: [x[1]], lambda x: [x @ x - 1, 3 - x[0]])
    root = (np.sqrt(17) - 1) / 2
    assert minimize(problem, np.ones(2), Stopping(1e-8)).violation == pytest.approx(3 - root, 1e-5)


def test_a_wall_without_a_guard_is_not_called_an_optimum():
    def evaluate(x):
        return Evaluation([Plane(2 + x.sum(), np.ones(2))]) if x[0] >= 0 else None

    problem = Problem(evaluate, np.full(2, -5.0), np.full(2, 5.0), np.ones(2))
    outcome = minimize(problem, np.array([0.0, 1.0]), Stopping())
    assert outcome.status in (Status.STUCK, Status.NO_DESCENT)


def test_paused_run_resumes_to_the_same_optimum():
    problem, start = minimax(charalambous_bandler), np.array([5.0, -3.0])
    paused = minimize(problem, start, Stopping(max_iter=2))
    assert (paused.status, paused.nit) == (Status.MAX_ITER, 2)
    resumed = minimize(problem, paused.x, Stopping(1e-8), paused.memory)
    assert resumed.fun == pytest.approx(1.9522245, abs=1e-6)


@settings(max_examples=40)
@given(st.integers(0, 10**6), st.floats(-4, 4))
def test_tangent_program_matches_a_general_solver(seed, wrong_guess):
    rng = np.random.default_rng(seed)
    values, gradients = -rng.random(6), rng.standard_normal((6, 3))
    root = rng.standard_normal((3, 3))
    metric, box = root @ root.T + 0.1 * np.eye(3), np.full(3, 0.5)
    found = solve_tangent(whitener(metric), (values, gradients), -box, box, 10**wrong_guess)
    expected = scipy.optimize.minimize(
        lambda v: v[3] + v[:3] @ metric @ v[:3] / 2,
        np.zeros(4),
        bounds=[(-0.5, 0.5)] * 3 + [(None, None)],
        constraints={"type": "ineq", "fun": lambda v: v[3] - values - gradients @ v[:3]},
        tol=1e-12,
    )
    reached = found.level + found.step @ metric @ found.step / 2
    assert values.max() - reached == pytest.approx(values.max() - expected.fun, 2e-2, 1e-7)
    assert found.weights.sum() == pytest.approx(1)


def test_metric_spoilt_by_rounding_still_has_a_whitener():
    whiten = whitener(np.array([[-1e-20, 1e-3, 0], [1e-3, -1e-20, 0], [0, 0, 4]]))
    assert np.isfinite(whiten).all()
    assert np.linalg.norm(whiten[2]) == pytest.approx(0.5)


@settings(max_examples=100)
@given(st.integers(0, 10**6))
def test_tangent_program_ends_on_duplicate_and_badly_scaled_rows(seed):
    rng = np.random.default_rng(seed)
    gradients = rng.standard_normal((5, 4)) * 10 ** rng.uniform(-8, 8, (5, 1))
    gradients = np.tile(gradients, (6, 1)) * (1 + 10 ** rng.uniform(-17, -9, (30, 4)))
    free = np.full(4, np.inf)
    found = solve_tangent(np.eye(4), (np.zeros(30), gradients), -free, free, 1.0)
    assert found is None or np.isfinite(found.step).all()


def test_a_pause_saves_an_evaluation_and_a_worker_ends_alike():
    plain, points = minimax(charalambous_bandler), []
    problem = replace(plain, evaluate=lambda x: points.append(x) or plain.evaluate(x))
    paused = minimize(problem, np.array([5.0, -3.0]), Stopping(max_iter=2))
    ends, counts = [], []
    for memory in paused.memory, pickle.loads(pickle.dumps(paused.memory)):
        points.clear()
        end = minimize(problem, paused.x, Stopping(1e-8), memory)
        ends.append((end.x.tolist(), end.nfev))
        counts.append(len(points))
    assert ends[0] == ends[1]
    assert counts[0] == counts[1] - 1
