"""Constraints in `minimize_max_eigenvalue`, against closed forms and linear programs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint, linprog

from control_nonsmooth.optimize import minimize_max_eigenvalue

METHODS = ["auto", "phase-one-two"]
SLOPES = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])


def cone(x):
    """The eigenvalues are 1 +- |x - (3, 4)|."""
    return np.eye(2) + np.tensordot(x - [3, 4], SLOPES, 1)


def spread(x):
    """The eigenvalues are +- |x|."""
    return np.tensordot(x, SLOPES, 1)


def tangent(x, t):
    return 1 - x @ [np.cos(t), np.sin(t)]


UNIT_DISKS = {
    "dict": {"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (1,)},
    "jac": [{"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}],
    "vector": NonlinearConstraint(
        lambda x: [x @ x, x[0]], [-np.inf, -7], [1, 7], jac=lambda x: [2 * x, [1, 0]]
    ),
    "semidefinite": {"type": "ineq", "fun": lambda x: np.eye(2) - spread(x)},
    "eigenvalues": NonlinearConstraint(spread, -1, 2, jac=lambda x: SLOPES),
    "semi-infinite": {"type": "ineq", "fun": tangent, "interval": (0, 7)},
    "limits": {"fun": lambda x, t: [tangent(x, t), 1], "lb": 0, "ub": 2, "interval": (0, 3.2)},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("disk", UNIT_DISKS)
def test_nearest_point_of_the_unit_disk(method, disk):
    result = minimize_max_eigenvalue(
        cone, [-2, 3], constraints=UNIT_DISKS[disk], method=method, options={"samples": 12}
    )
    assert result.success and result.fun == pytest.approx(5, abs=1e-5)
    assert result.x == pytest.approx([0.6, 0.8], abs=3e-3)
    assert np.linalg.norm(result.x) <= 1 + 2e-6 and result.maxcv <= 2e-6


def test_phase_one_ends_and_phase_two_stays_feasible():
    result = minimize_max_eigenvalue(
        cone, [3, 4], constraints=UNIT_DISKS["dict"], method="phase-one-two"
    )
    steps = [step for step in result.history if step.serious]
    first = next(k for k, step in enumerate(steps) if step.x @ step.x <= 1)
    assert steps[0].violation == 24 and result.maxcv == 0
    assert (np.diff([step.violation for step in steps[: first + 1]]) < 0).all()
    assert all(step.x @ step.x <= 1 for step in steps[first:])
    assert (np.diff([step.fun for step in steps[first:]]) < 0).all()


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.sampled_from(METHODS))
def test_linear_programs(seed, method):
    rng = np.random.default_rng(seed)
    A, cost = np.vstack([rng.normal(size=(5, 3)), np.eye(3)]), rng.normal(size=3)
    best = linprog(cost, np.vstack([A, -A]), np.ones(16), bounds=(None, None)).fun
    limits = LinearConstraint(A, -1, 1)
    result = minimize_max_eigenvalue(cost.dot, [3, -2, 5], constraints=limits, method=method)
    assert result.success and result.fun == pytest.approx(best, abs=1e-4)


def test_an_equality():
    line = {"type": "eq", "fun": lambda x: x[1]}
    result = minimize_max_eigenvalue(cone, [0, 1], constraints=line)
    assert result.success and result.x == pytest.approx([3, 0], abs=1e-3)
    with pytest.raises(ValueError, match='no equality; use "auto"'):
        minimize_max_eigenvalue(cone, [0, 1], constraints=line, method="phase-one-two")


@pytest.mark.parametrize("method", METHODS)
def test_contradicting_constraints_are_no_success(method):
    apart = LinearConstraint([[1, 0], [1, 0]], [1, -np.inf], [np.inf, -1])
    result = minimize_max_eigenvalue(cone, [5, 0], constraints=apart, method=method)
    assert (result.success, result.status) == (False, 4) and "violated by 1" in result.message
    assert result.maxcv == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_violation_between_the_samples_is_found(method):
    def above(x, t):
        return x[0] - np.exp(-(((t - 0.32) / 0.008) ** 2))

    limit = {"type": "ineq", "fun": above, "interval": (0, 1)}
    result = minimize_max_eigenvalue(
        lambda x: x[0], 2.0, constraints=limit, method=method, options={"samples": 5}
    )
    assert result.success and result.fun == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(
    ("constraints", "error", "message"),
    [
        (len, TypeError, r"constraints\[0\], a dict"),
        ({"fun": sum}, ValueError, 'either "type"'),
        ({"type": "ineq", "fun": sum, "ub": 1}, ValueError, 'either "type"'),
        ({"type": "ineq"}, ValueError, "missing"),
        ({"type": "ineq", "fun": sum, "intervall": (0, 1)}, ValueError, "no key 'intervall'"),
        ({"fun": sum, "lb": 1, "ub": 0}, ValueError, "no room"),
        ({"fun": sum, "lb": [1, 2]}, ValueError, "2 limits"),
        ({"type": "ineq", "fun": lambda x: np.nan}, ValueError, "a constraint is not finite at x0"),
        ({"type": "ineq", "fun": lambda x: [[0, 1], [2, 0]]}, ValueError, "constraint.*Hermitian"),
        ({"type": "ineq", "fun": lambda x: 1j}, ValueError, "real numbers"),
        ({"type": "ineq", "fun": sum, "jac": lambda x: 1}, ValueError, r"shape \(1, 2\)"),
        (LinearConstraint([[1, 2, 3]], 0), ValueError, "column for each"),
        (LinearConstraint([[1, 2]], 0, keep_feasible=True), ValueError, "keep_feasible"),
    ],
)
def test_bad_constraints(constraints, error, message):
    with pytest.raises(error, match=message):
        minimize_max_eigenvalue(cone, [5, -3], constraints=constraints)


def test_methods_without_constraints_refuse_them():
    with pytest.raises(ValueError, match='"proximity" takes no constraints.*"phase-one-two"'):
        minimize_max_eigenvalue(cone, [0, 0], constraints=UNIT_DISKS["dict"], method="proximity")
