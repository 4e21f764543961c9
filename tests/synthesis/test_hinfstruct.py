"""Answers of hinfstruct, against closed forms, brute force and published values."""

import control as ct
import numpy as np
import pytest
import scipy.linalg
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import abscissa, close_loop, random_system, s_poles, standard_plant, swept_norm

import control_nonsmooth as cn

s = ct.tf("s")


def verified(P, result):
    """Return gamma, having checked it on the returned controller."""
    plants = P if isinstance(P, list) else [P]
    norm = max(swept_norm(close_loop(plant, result.controller)) for plant in plants)
    assert result.info.success
    assert result.gamma == pytest.approx(norm, rel=1e-5, abs=1e-9)
    return result.gamma


def mixed_sensitivity(G):
    return ct.ss(cn.augw(G, (0.5 * s + 0.3) / (s + 0.003), 0.2))


def test_no_effort_weight():
    P = cn.augw(1 / (s + 0.75), (s + 1.25) / (1.25 * s + 0.0125))
    assert 0.8 <= verified(P, cn.hinfstruct(P, 1, 1, order=1)) <= 0.801


def test_no_sensor_noise():
    G, Wd = 1 / (s**2 + 12 * s + 20), 1 / (s + 1)
    P = ct.combine_tf([[-Wd, -G], [0, 1], [-Wd, -G]])
    assert verified(P, cn.hinfstruct(P, 1, 1)) <= 0.99876


def test_discrete_integrator():
    P = ct.ss(1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]], 1)
    K, CL, gamma, _ = cn.hinfstruct(P, 1, 1)
    assert (K.D.item(), gamma) == pytest.approx((-1, np.sqrt(2)), rel=1e-4)
    assert K.dt == CL.dt == 1


def test_plant_without_states_reaches_parrotts_bound():
    D11 = np.array([[1.0, 2], [3, 4]])
    P = ct.ss([], [], [], np.block([[D11, np.c_[[0, 1]]], [np.r_[0, 1, 0.3]]]))
    assert verified(P, cn.hinfstruct(P, 1, 1)) == pytest.approx(np.sqrt(10), rel=1e-5)


def test_norm_that_can_vanish():
    P = ct.ss(-1, [[1, 1]], [[1], [0]], [[0, 0], [1, 0]])
    result = cn.hinfstruct(P, 1, 1)
    assert verified(P, result) < 1e-8
    assert "zero" in result.info.message


def riccati_optimum(A, B1, B2, C1, C2):
    """Bisect on the conditions of Doyle, Glover, Khargonekar and Francis."""

    def solution(A, R, Q):
        hamiltonian = np.block([[A, R], [-Q, -A.T]])
        if abs(np.linalg.eigvals(hamiltonian).real).min() < 1e-8:
            return None
        basis = scipy.linalg.schur(hamiltonian, sort="lhp")[1]
        X = basis[len(A) :, : len(A)] @ np.linalg.inv(basis[: len(A), : len(A)])
        return X if np.linalg.eigvalsh(X + X.T).min() > -1e-9 else None

    low, high = 1e-3, 1e4
    for _ in range(40):
        gamma = np.sqrt(low * high)
        X = solution(A, B1 @ B1.T / gamma**2 - B2 @ B2.T, C1.T @ C1)
        Y = solution(A.T, C1.T @ C1 / gamma**2 - C2.T @ C2, B1 @ B1.T)
        fits = X is not None and Y is not None and abs(np.linalg.eigvals(X @ Y)).max() < gamma**2
        low, high = (low, gamma) if fits else (gamma, high)
    return high


@pytest.mark.parametrize(("seed", "states", "loops"), [(0, 2, 1), (1, 3, 1), (2, 3, 2), (3, 4, 2)])
def test_full_order_reaches_the_riccati_optimum(seed, states, loops):
    G = random_system(np.random.default_rng(seed), states, loops + 2, loops + 2, margin=-0.3)
    B1, B2, C1, C2 = G.B[:, :2], G.B[:, 2:], G.C[:2], G.C[2:]
    tail = np.eye(loops + 2)[:, 2:]
    P, nmeas, ncon = standard_plant(
        *(G.A, np.pad(B1, ((0, 0), (0, loops))), B2, np.pad(C1, ((0, loops), (0, 0))), C2),
        *(np.zeros((loops + 2, loops + 2)), tail, tail.T),
    )
    optimum = riccati_optimum(G.A, B1, B2, C1, C2)
    gamma = verified(P, cn.hinfstruct(P, nmeas, ncon, order=states, random_starts=3))
    assert optimum * (1 - 1e-5) <= gamma <= optimum * 1.01


@settings(max_examples=15)
@given(
    st.integers(0, 10**6),
    st.sampled_from(["tridiagonal", "full", "companion", "balanced", "decentralized", "pid"]),
    st.sampled_from([0, 0.1]),
)
def test_claim_is_true_for_any_structure(seed, structure, dt):
    P = random_system(np.random.default_rng(seed), 3, 4, 4, dt)
    order = 0 if structure == "pid" else 1
    result = cn.hinfstruct(P, 2, 2, order=order, structure=structure, random_starts=2, max_iter=15)
    verified(P, result)
    assert swept_norm(result.closed_loop) == pytest.approx(result.gamma, rel=1e-5)


def brute_force(cost, low, high):
    grid = np.linspace(low, high, 41)
    best = grid[np.argmin([cost(k) for k in grid])]
    step = grid[1] - grid[0]
    bounds = max(best - step, low), min(best + step, high)
    return scipy.optimize.minimize_scalar(cost, bounds=bounds, options={"xatol": 1e-9}).fun


def test_worst_case_of_several_plants_matches_brute_force():
    plants = [mixed_sensitivity(gain / (s + 1) ** 3) for gain in (0.5, 1, 2)]
    C0 = cn.tunable_pid("pi").with_fixed(ki=0.2)
    result = cn.hinfstruct(plants, C0)

    def cost(kp):
        return max(swept_norm(close_loop(P, kp + 0.2 / s), points=100) for P in plants)

    # The second stage may spend 0.1% on the other plants.
    assert 1 - 1e-6 <= verified(plants, result) / brute_force(cost, 0.1, 3) <= 1.00101
    assert len(result.closed_loop) == 3
    assert result.controller(1j).imag == pytest.approx(-0.2)


def test_plant_with_a_vanishing_norm_does_not_block_the_others():
    k = cn.param("k", 0)
    assert cn.hinfstruct([1 - k, 5 - k], random_starts=0).gamma == pytest.approx(2, rel=1e-5)


def test_filter_that_wants_to_vanish_stays_computable():
    pairs = zip(np.linspace(0.7, 1.4, 5), np.linspace(1.2, 0.8, 5), strict=True)
    plants = [mixed_sensitivity(gain / (lag * s + 1) ** 3) for gain, lag in pairs]
    C0 = cn.tunable_pid("pid").with_values(kp=0.3, ki=0.2, kd=1, tf=1e-3)
    result = cn.hinfstruct(plants, C0, random_starts=1)
    assert verified(plants, result) < 1
    assert abs(result.controller.poles()).max() < 1e7


def test_bounds_hold_exactly():
    C0 = cn.tunable_pid("pi", name="C").with_bounds(kp=(0, 0.3), ki=(0.4, 1))
    P = mixed_sensitivity(1 / (s + 1) ** 3)
    result = cn.hinfstruct(P, C0)
    verified(P, result)
    assert result.parameters["C.kp"] <= 0.3
    assert result.parameters["C.ki"] >= 0.4
    assert result.parameters == pytest.approx({"C.kp": 0.3, "C.ki": 0.4})


def test_limits_on_the_poles_match_their_closed_forms():
    # x' = -x + w + u, z = (x, u): the pole is at k - 1, and the norm is hypot(1, k) / (1 - k).
    P = ct.ss(-1, [[1, 1]], [[1], [0], [1]], [[0, 0], [0, 1], [0, 0]])
    assert cn.hinfstruct(P, 1, 1).gamma == pytest.approx(np.sqrt(0.5), rel=1e-6)
    fast = cn.hinfstruct(P, 1, 1, min_decay=4)
    assert abscissa(fast.closed_loop) <= -4
    assert fast.gamma == pytest.approx(np.sqrt(10) / 4, rel=1e-4)
    slow = cn.hinfstruct(P, 1, 1, max_frequency=1.25)
    assert abscissa(slow.closed_loop) >= -1.25
    assert slow.gamma == pytest.approx(np.hypot(1, 0.25) / 1.25, rel=1e-4)


def test_limits_on_the_poles_leave_out_the_weights():
    P = mixed_sensitivity(1 / (s + 1) ** 2)
    result = cn.hinfstruct(P, 1, 1, order=2, min_decay=0.5, max_frequency=5, random_starts=3)
    poles = np.sort(s_poles(result.closed_loop))
    assert poles[-1] == pytest.approx(-0.003)
    assert poles[:-1].real.max() <= -0.5
    assert abs(poles).max() <= 5
    assert verified(P, result) < 0.9


def test_plain_controller_is_improved_at_its_own_order():
    P, K0 = mixed_sensitivity(1 / (s + 1) ** 3), (0.3 * s + 0.1) / (s + 0.01)
    result = cn.hinfstruct(P, K0, random_starts=0)
    assert result.info.history[0].fun == pytest.approx(swept_norm(close_loop(P, K0)), rel=1e-5)
    assert verified(P, result) < 0.94
    assert result.controller.nstates == 1


def test_higher_order_is_no_worse():
    P = mixed_sensitivity((1 - s) / (s + 1) / (s**2 + 0.4 * s + 1))
    norms = [verified(P, cn.hinfstruct(P, 1, 1, order=order)) for order in range(4)]
    assert (np.diff(np.log(norms)) < 1e-3).all()


@pytest.mark.parametrize("rate", [1e-3, 1e4])
def test_units_do_not_matter(rate):
    rng = np.random.default_rng(4)
    P = random_system(rng, 4, 4, 4, margin=-0.1)
    states, u, y = (10 ** rng.uniform(-3, 3, size) for size in (4, 2, 2))
    inputs, outputs = np.r_[1, 1, u], np.r_[1, 1, y][:, None]
    A, B = P.A * states / states[:, None], P.B / states[:, None] * inputs
    scaled = ct.ss(rate * A, rate * B, outputs * P.C * states, outputs * P.D * inputs)
    expected = cn.hinfstruct(P, 2, 2, order=1).gamma
    assert verified(scaled, cn.hinfstruct(scaled, 2, 2, order=1)) == pytest.approx(expected, 1e-2)


@pytest.mark.parametrize(
    ("name", "order", "published"),
    [("AC2", 0, 0.11149), ("AC18", 0, 10.5561), ("HE4", 0, 22.83907), ("HE6", 2, 16.44215)],
)
def test_published_values(compleib, name, order, published):
    P, nmeas, ncon = compleib(name)
    assert verified(P, cn.hinfstruct(P, nmeas, ncon, order=order)) <= published * 1.001
