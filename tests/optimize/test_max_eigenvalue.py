import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, OptimizeResult

from control_nonsmooth.optimize import minimize_max_eigenvalue

METHODS = ["auto", "proximity", "linesearch", "trust-region", "phase-one-two"]
SLOPES = np.array([[[1, 0], [0, -1]], [[0, 1], [1, 0]]])


def cone(x):
    """The eigenvalues are 1 +- |x - (1, 1)|."""
    return np.eye(2) + np.tensordot(x - 1, SLOPES, 1)


def two_sided(error):
    return np.diag([error, -error])


@pytest.mark.parametrize("method", METHODS)
def test_double_eigenvalue(method):
    result = minimize_max_eigenvalue(cone, [5, -3], method=method)
    assert isinstance(result, OptimizeResult) and result.success and result.status == 0
    assert result.x == pytest.approx([1, 1], abs=1e-6)
    assert result.eigenvalues == pytest.approx([1, 1], abs=1e-6)
    assert result.omega is None
    assert sum(step.serious for step in result.history) == result.nit + 1
    assert pickle.loads(pickle.dumps(result)).fun == result.fun


@pytest.mark.parametrize("method", ["auto", "proximity", "trust-region", "phase-one-two"])
def test_lovasz_number_of_the_pentagon(method):
    def matrix(x):
        edges = np.roll(np.diag(x), 1, axis=1)
        return 1 + edges + edges.T

    result = minimize_max_eigenvalue(matrix, [0.3, -1, 0.5, 2, 0], method=method)
    assert result.fun == pytest.approx(np.sqrt(5), rel=1e-5)


@pytest.mark.parametrize(
    ("method", "options"),
    [*((method, {}) for method in METHODS), ("proximity", {"model": "ideal", "recycle": False})],
)
def test_chebyshev_approximation(method, options):
    result = minimize_max_eigenvalue(
        lambda x, t: two_sided(t**3 - np.polyval(x, t)),
        [1, 0, 0.5],
        interval=(-1, 1),
        method=method,
        options={"samples": 18, **options},
    )
    assert result.fun == pytest.approx(0.25, rel=1e-5)
    assert result.omega == pytest.approx([-1, -0.5, 0.5, 1], abs=1e-3)


def test_finite_set_and_args():
    result = minimize_max_eigenvalue(
        lambda x, k, points: ((x - points[int(k)]) ** 2).sum(),
        [3, 3],
        np.array([[-1, 0], [0, 0.5], [1, 0]]),
        omega=range(3),
    )
    assert result.fun == pytest.approx(1) and list(result.omega) == [0, 2]


def test_half_line_with_complex_matrices():
    def error(x, omega):  # the response is a circle of radius 1/2 around 1/2
        e = 1 / (1 + 1j * omega) - x[0]
        return [[0, e], [e.conjugate(), 0]]

    result = minimize_max_eigenvalue(error, 3.0, interval=(0, np.inf))
    assert (result.x[0], result.fun) == pytest.approx((0.5, 0.5), abs=1e-6)


def test_a_peak_between_the_samples_is_found():
    def error(x, t):
        return two_sided(np.exp(-(((t - 0.32) / 0.008) ** 2)) - x[0])

    result = minimize_max_eigenvalue(error, [0.7], interval=(0, 1), options={"samples": 5})
    assert result.success and result.fun == pytest.approx(0.5, abs=1e-6)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.integers(-8, 8), st.sampled_from(METHODS[:2] + METHODS[3:4]))
def test_nearest_multiple_of_the_identity(seed, exponent, method):
    raw = np.random.default_rng(seed).normal(size=(3, 3))
    A = raw + raw.T
    result = minimize_max_eigenvalue(
        lambda x: 10.0**exponent * np.kron(np.diag([1, -1]), A - x[0] * np.eye(3)), 0, method=method
    )
    assert result.fun == pytest.approx(10.0**exponent * np.ptp(np.linalg.eigvalsh(A)) / 2, rel=1e-6)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("bounds", [[(4, None), (None, -3)], Bounds([4, -3], [9, -3])])
def test_bounds_are_never_left(method, bounds):
    def guarded(x):
        assert x[0] >= 4 and x[1] <= -3
        return cone(x)

    start = np.array([8.0, 0.0])
    result = minimize_max_eigenvalue(guarded, start, bounds=bounds, method=method)
    assert result.x == pytest.approx([4, -3], abs=1e-6) and list(start) == [8, 0]


def test_derivatives_of_the_user():
    apart = minimize_max_eigenvalue(cone, [5, -3], jac=lambda x: SLOPES)
    together = minimize_max_eigenvalue(lambda x: (cone(x), SLOPES), [5, -3], jac=True)
    assert apart.fun == together.fun == pytest.approx(1)


def test_domain():
    result = minimize_max_eigenvalue(lambda x: x[0] - np.log(x[0]), 30.0)
    assert result.x == pytest.approx([1], abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_failures_are_reported(method):
    unbounded = minimize_max_eigenvalue(lambda x: x[0], 1.0, method=method)
    assert (unbounded.success, unbounded.status) == (False, 2)
    short = minimize_max_eigenvalue(cone, [50, -3], method=method, options={"maxiter": 1})
    assert (short.success, short.status, short.nit) == (False, 1, 1)


def test_callbacks():
    points = []
    result = minimize_max_eigenvalue(cone, [5, -3], callback=points.append)
    assert len(points) == result.nit and (points[-1] == result.x).all()

    def stop(intermediate_result):
        assert intermediate_result.fun == pytest.approx(np.linalg.eigvalsh(cone(points[0]))[-1])
        raise StopIteration

    stopped = minimize_max_eigenvalue(cone, [5, -3], callback=stop)
    assert (stopped.success, stopped.status, stopped.nit) == (False, 99, 1)


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ({"fun": np.eye(2)}, TypeError, "fun must be a function"),
        ({"fun": lambda x: None}, TypeError, "array of numbers"),
        ({"fun": lambda x: x}, ValueError, "square"),
        ({"fun": lambda x: [[0, 1], [2, 0]]}, ValueError, "Hermitian"),
        ({"fun": lambda x: np.nan}, ValueError, "not finite at x0"),
        ({"fun": lambda x, k: np.eye(int(k)), "omega": [1, 2]}, ValueError, "same size"),
        ({"x0": [[1, 2]]}, ValueError, "x0"),
        ({"x0": [1j, 2]}, TypeError, "x0"),
        ({"x0": [np.nan, 2]}, ValueError, "x0"),
        ({"jac": lambda x: np.eye(2)}, ValueError, r"shape \(2, 2, 2\)"),
        ({"jac": True}, TypeError, "tuple"),
        ({"jac": "exact"}, TypeError, "jac"),
        ({"bounds": [(0, 1)] * 3}, ValueError, "pair for each"),
        ({"bounds": [(1, 0)] * 2}, ValueError, "no room"),
        ({"interval": (1, 0)}, ValueError, "low < high"),
        ({"interval": (0, 1), "omega": [0]}, ValueError, "not both"),
        ({"omega": []}, ValueError, "omega"),
        ({"method": "first-order"}, ValueError, '"auto", "proximity"'),
        ({"tol": 0}, ValueError, "tol"),
        ({"callback": 1}, TypeError, "callback"),
        ({"options": {"maxiter": 1.5}}, TypeError, "maxiter"),
        ({"options": {"gamma": 0.1}}, ValueError, "no option 'gamma'"),
    ],
)
def test_bad_input(given, error, message):
    with pytest.raises(error, match=message):
        minimize_max_eigenvalue(**{"fun": cone, "x0": [5, -3], **given})
