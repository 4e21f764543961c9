"""hinfbound, against closed forms, interpolation theory and controllers that exist."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
import slycot
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import abscissa, close_loop, random_system, swept_norm

import control_nonsmooth as cn

s = ct.tf("s")
WEIGHT = (0.5 * s + 3) / (s + 0.001)


def assert_just_below(bound, optimum, slack=2e-4):
    assert optimum * (1 - slack) <= bound <= optimum


def pick_optimum(points, values):
    """Return the least norm of a stable function with these values (Nevanlinna and Pick)."""
    cauchy = 1 / (points[:, None] + points.conj())
    return np.sqrt(scipy.linalg.eigvalsh(np.outer(values, values.conj()) * cauchy, cauchy)[-1])


def disguised(P, seed):
    """Return a SISO-controlled plant in other states, and other units of u, y and time."""
    rng, P = np.random.default_rng(seed), ct.ss(P)
    turn = np.linalg.qr(rng.standard_normal(P.A.shape))[0] * 10 ** rng.uniform(-3, 3, P.nstates)
    rate, u, y = 10 ** rng.uniform(-4, 4, 3)
    inputs, outputs = np.r_[np.ones(P.ninputs - 1), u], np.c_[np.r_[np.ones(P.noutputs - 1), y]]
    A, B = rate * np.linalg.solve(turn, P.A @ turn), rate * np.linalg.solve(turn, P.B)
    return ct.ss(A, B * inputs, outputs * P.C @ turn, outputs * P.D * inputs)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3), st.booleans(), st.booleans(), st.booleans())
def test_weighted_sensitivity_meets_interpolation_theory(
    seed, excess, unstable, integrator, tustin
):
    rng = np.random.default_rng(seed)
    zeros = np.array([rng.uniform(1, 3), *(rng.uniform(4, 8) + np.array([2j, -2j]))])
    poles = [rng.uniform(0.1, 0.5) * (1 if unstable else -1), 0 if integrator else -1]
    P = ct.ss(cn.augw(ct.zpk(zeros, [*poles, *-rng.uniform(1, 9, 1 + excess)], 5), WEIGHT))
    points = np.r_[zeros, poles[:unstable]]
    optimum = pick_optimum(points, np.r_[WEIGHT(zeros), [0] * unstable])
    assert_just_below(cn.hinfbound(P.sample(0.1, "tustin") if tustin else P, 1, 1), optimum)
    assert_just_below(cn.hinfbound(disguised(P, seed), 1, 1), optimum, slack=1e-2)


@pytest.mark.parametrize(
    ("P", "optimum"),
    [
        # The sensitivity is 1 at infinity, at a zero at the origin, and at an undamped zero.
        (cn.augw(1 / (s + 0.75), (s + 1.25) / (1.25 * s + 0.0125)), 0.8),
        (cn.augw(s / (s + 1) ** 2, WEIGHT), 3000),
        (cn.augw((s**2 + 4) / (s + 1) ** 3, WEIGHT), abs(WEIGHT(2j))),
        # A zero that is barely stable can be cancelled.
        (cn.augw((s + 1e-7) / (s + 1) ** 2, WEIGHT), 0.5),
        # The complementary sensitivity is 1 at an integrator.
        (cn.augw(1 / (s**2 * (s + 1)), None, None, 2 / (s + 1)), 2),
        # The least effort that stabilizes 1 / (s - p) is 2 p.
        (cn.augw(1 / (s - 3), None, 1), 6),
        # One step of delay leaves the first Markov parameter.
        (cn.augw(ct.tf(1, [1, 0], 0.1), ct.tf([0.7, -0.2], [1, -0.9], 0.1)), 0.7),
        (ct.ss(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]], 1), np.sqrt(2)),
        (ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]], True), np.sqrt(2)),
        # Parrott's theorem, and plants that u does not reach or that y does not see.
        (ct.ss([], [], [], [[1, 2, 0], [3, 4, 1], [0, 1, 0.3]]), np.sqrt(10)),
        (ct.ss(-2, [[1, 0]], [[3], [1]], 0), 1.5),
        (ct.ss(-2, [[1, 1]], [[3], [0]], 0), 1.5),
    ],
)
def test_closed_forms(P, optimum):
    assert_just_below(cn.hinfbound(P, 1, 1), optimum)


@pytest.mark.parametrize("direct", [1e-3, 1e-9, 1e-12])
def test_tiny_direct_term_is_not_taken_for_none(direct):
    assert cn.hinfbound(ct.ss(cn.augw(direct + 1 / (s + 1), 1)), 1, 1) == 0


def test_redundant_controls_and_measurements_change_nothing():
    P = random_system(np.random.default_rng(1), 4, 3, 3, margin=-0.3)
    copies = np.vstack([np.eye(3), [0, 0, 2], [0, 0, 0]])
    assert cn.hinfbound(copies * P * copies.T, 3, 3) == pytest.approx(cn.hinfbound(P, 1, 1), 1e-4)


def best_central_norm(P, nmeas, ncon, level, epsilon):
    """Return the true norm that SLICOT's formulas reach on a regularized plant."""
    nz, nw = P.noutputs - nmeas, P.ninputs - ncon
    B, C = np.insert(P.B, [nw] * nmeas, 0, axis=1), np.insert(P.C, [nz] * ncon, 0, axis=0)
    D = np.insert(np.insert(P.D, [nw] * nmeas, 0, axis=1), [nz] * ncon, 0, axis=0)
    D[nz : nz + ncon, -ncon:], D[-nmeas:, nw : nw + nmeas] = (
        epsilon * np.eye(ncon),
        epsilon * np.eye(nmeas),
    )
    try:
        K = slycot.sb10fd(P.nstates, *D.shape[::-1], ncon, nmeas, level, P.A, B, C, D)[:4]
    except ArithmeticError:
        return np.inf
    loop = close_loop(P, ct.ss(*K))
    return swept_norm(loop) if abscissa(loop) < 0 else np.inf


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 2), st.integers(1, 2))
def test_regular_bound_is_reached_and_not_beaten(seed, states, nmeas, ncon):
    P = random_system(np.random.default_rng(seed), states, 3 + nmeas, 2 + ncon, margin=-0.3)
    bound = cn.hinfbound(P, nmeas, ncon)
    assert bound <= best_central_norm(P, nmeas, ncon, 1.0005 * bound, 0) <= 1.001 * bound
    assert bound <= best_central_norm(P, nmeas, ncon, 0.999 * bound, 0)


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.integers(3, 5), st.integers(1, 2))
def test_singular_bound_is_approached_and_not_beaten(seed, states, nmeas):
    P = random_system(np.random.default_rng(seed), states, 2 + nmeas, 3, margin=-0.3)
    P.D[:2, 2:], P.D[2:, :2] = 0, 0
    bound = cn.hinfbound(P, nmeas, 1)
    reached = min(best_central_norm(P, nmeas, 1, 1.005 * bound, e) for e in (1e-3, 1e-4, 1e-5))
    assert bound <= reached <= 1.01 * bound


def test_zero_beside_a_slow_hidden_mode():
    # y = x0 + 0.04 w cannot tell a constant w from an offset, which x1 then integrates for 1e5 s.
    P = ct.ss([[0, 0], [0.05, -1e-5]], [[0, 1], [-0.05, 0]], [[0, 1], [1, 0]], [[0, 0], [0.04, 0]])
    assert_just_below(cn.hinfbound(P, 1, 1), 5200)


def test_list_gives_the_largest_bound():
    plants = [cn.augw((zero - s) / (s + 1) ** 2, WEIGHT) for zero in (3, 1, 2)]
    assert_just_below(cn.hinfbound(plants, 1, 1), WEIGHT(1).real)


def test_plant_that_cannot_be_stabilized():
    assert cn.hinfbound(ct.ss(1, [[1, 0]], [[1], [1]], 0), 1, 1) == np.inf


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((1 / (s + 1), 1, 1), ValueError, "too few"),
        ((cn.augw(1 / s, WEIGHT), 0, 1), ValueError, "nmeas"),
        ((cn.augw(cn.delay(1) / (s + 1), WEIGHT), 1, 1), TypeError, "state-space model"),
        ((ct.ss(np.nan, [[1, 1]], [[1], [1]], 0), 1, 1), ValueError, "NaN"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        cn.hinfbound(*arguments)
