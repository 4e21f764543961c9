"""Variants I and II beyond simple poles and static gains, and the starts that they provide."""

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import abscissa, close_loop, swept_norm

import control_nonsmooth as cn
from control_nonsmooth.design._design import Design
from control_nonsmooth.design._options import Options
from control_nonsmooth.search._published._abscissa import abscissa_problem

s = ct.tf("s")
VARIANTS = ["first-order", "second-order"]


def hankel_values(A, B, C):
    K = ct.ss(A, B, C, 0)
    return np.sqrt(np.linalg.eigvals(ct.gram(K, "c") @ ct.gram(K, "o")).real)


@pytest.mark.parametrize("method", VARIANTS)
@pytest.mark.parametrize("order", [1, 2])
def test_a_dynamic_controller_stays_minimal(method, order):
    G = 1 / (s**2 - 1)
    K, _, alpha, info = cn.stabilize(G, order=order, random_starts=0, method=method)
    assert abscissa(ct.feedback(G, K)) == pytest.approx(alpha) and alpha < -0.05
    assert sum(step.serious for step in info.history) == info.nit + 1
    for step in info.history:
        A, B, C, D = np.split(step.x, np.cumsum([order**2, order, order]))
        parts = A.reshape(order, order), B[:, None], C[None]
        assert hankel_values(*parts).min() > 1e-5
        assert abscissa(ct.feedback(G, ct.ss(*parts, D))) == pytest.approx(step.fun, abs=1e-5)


@pytest.mark.parametrize("method", VARIANTS)
@pytest.mark.parametrize(
    "C0",
    [
        cn.tunable_ss(1).with_values(B=0, C=0),  # the paper's example of a start that never moves
        cn.tunable_ss(1, form="balanced"),
        cn.tunable_ss(1).with_bounds(D=(0, 3)) * cn.param("k", 1.0, 0.5, 2),
    ],
    ids=["not minimal", "balanced", "bounded"],
)
def test_other_blocks_are_kept_minimal_too(method, C0):
    G = 1 / (s**2 - 1)
    result = cn.stabilize(G, C0, random_starts=0, method=method)
    assert abscissa(ct.feedback(G, result.controller)) < -0.05
    assert result.blocks["ss"].D.item() <= (3 if "k" in result.parameters else np.inf)


@pytest.mark.parametrize("method", VARIANTS)
def test_a_plant_that_needs_an_unstable_controller(method):
    start = cn.tunable_ss(1, init=(8 * s + 8) / (s - 7))
    G = (s - 1) / ((s + 1) * (s - 2))  # a pole between two zeros: no stable controller will do
    K = cn.stabilize(G, start, method=method, random_starts=0).controller
    assert K.A.item() > 0 and abscissa(ct.feedback(G, K)) < 0


@pytest.mark.parametrize("method", VARIANTS)
@pytest.mark.parametrize("dt", [0, 0.1])
def test_a_triple_semisimple_pole_is_moved_as_a_whole(method, dt):
    # The poles are the eigenvalues of I - K, and the solution of (5) is a multiple of I.
    G = ct.ss(np.eye(3), np.eye(3), np.eye(3), 0)
    G = G.sample(dt) if dt else G
    C0 = cn.tunable_gain(3, 3).with_values(gain=np.zeros((3, 3)))
    K, _, alpha, info = cn.stabilize(G, C0, method=method, random_starts=0)
    assert alpha < 0 and info.history[0].criticality == pytest.approx(
        (np.expm1(dt) / dt / np.exp(dt) if dt else 1) ** 2 / (6 * 0.1), rel=0.02
    )


@pytest.mark.parametrize("method", VARIANTS)
def test_a_double_pole_that_every_step_splits_is_critical(method):
    # The poles are -1 +- |(a, b)|, though no single pair of eigenvectors shows that.
    a, b = cn.param("a", 0.0), cn.param("b", 0.0)
    K = a * np.array([[1, 2], [2, -1]]) + b * np.array([[0, 1], [1, 0]])
    G = ct.ss(-np.eye(2), np.eye(2), np.eye(2), 0)
    info = cn.stabilize(G, K, decay=np.inf, method=method, random_starts=0).info
    assert info.nit == 0 and info.criticality <= 1e-5 and info.message.startswith("Converged")


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_cuts_bound_the_slope_of_a_multiple_pole_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    J = np.diag([0.5, 0.5, -2, -2]) + np.diag([0, 0, 1], 1)  # with a defective pole further left
    T, B, C, step = (rng.normal(size=shape) for shape in [(4, 4), (4, 2), (2, 4), 4])
    heights = []
    for G in ct.ss(J, B, C, 0), ct.similarity_transform(ct.ss(J, B, C, 0), T + 3 * np.eye(4)):
        design = Design.of([cn.feedback(G, cn.tunable_gain(2, 2), sign=1)], Options())
        (term,) = abscissa_problem(design).evaluate(np.zeros(4)).objectives
        heights.append(term.cuts(step).at(step).max() - 0.5)
    slope = (np.linalg.eigvals(J + 1e-7 * B @ step.reshape(2, 2) @ C).real.max() - 0.5) / 1e-7
    assert heights[0] == pytest.approx(heights[1], abs=1e-6) and heights[0] >= slope - 1e-4


def test_a_failed_line_search_is_not_converged(compleib):
    P, nmeas, ncon = compleib("AC8")
    C0 = cn.tunable_gain(ncon, nmeas).with_values(gain=np.zeros((ncon, nmeas)))
    keywords = {"method": "first-order", "method_options": {"rho": 0.001}, "random_starts": 0}
    info = cn.stabilize(P[-nmeas:, -ncon:], C0, sign=1, decay=np.inf, **keywords).info
    assert info.criticality > 1 and info.message.startswith("Stalled")


@pytest.mark.parametrize("method", ["proximity", "linesearch"])
def test_one_run_reaches_the_published_norm(compleib, method):
    P, nmeas, ncon = compleib("AC2")
    K, _, _, info = cn.hinfstruct(P, nmeas, ncon, method=method, random_starts=0)
    assert swept_norm(close_loop(P, K)) == pytest.approx(0.11149, rel=2e-5)
    assert [run.start for run in info.runs] == ["zero gain"]


def test_a_stable_start_of_the_user_is_kept_and_an_unstable_one_is_stabilized():
    P = ct.ss(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    for gain in -1.01, 0.5:
        C0 = cn.tunable_gain(1, 1).with_values(gain=gain).with_bounds(gain=(-50, 50))
        _, _, gamma, info = cn.hinfstruct(P, C0, method="proximity", random_starts=0)
        assert info.history[0].x == [gain] if gain < -1 else info.history[0].x < [-1]
        assert gamma == pytest.approx(np.hypot(1, 50) / 49, rel=1e-3)
        assert [run.start for run in info.runs] == ["given"]
