import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import close_loop, gains, random_system, standard_plant

from control_nonsmooth.search.starts._lqg import lqg_controller, reduced
from control_nonsmooth.systems._convert import as_realization
from control_nonsmooth.systems._hidden_modes import hidden_from
from control_nonsmooth.systems._realization import (
    Realization,
    lower_lft,
    to_continuous,
    to_timebase,
)
from control_nonsmooth.systems._response import Resolvent

s = ct.tf("s")


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.integers(0, 4), st.integers(0, 3), st.sampled_from([0, 0.2]))
def test_lft_matches_python_control(seed, states, order, dt):
    rng = np.random.default_rng(seed)
    P, K = random_system(rng, states, 4, 3, dt), random_system(rng, order, 1, 2, dt)
    ours = lower_lft(as_realization(P, "P"), as_realization(K, "K")).to_control()
    np.testing.assert_allclose(ours(0.3 + 2j), P.lft(K)(0.3 + 2j), rtol=1e-7)
    np.testing.assert_allclose(ours.A, close_loop(P, K).A, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("system", [1 / (s + 1) ** 6, (s + 2) / (s**2 + s + 4), s / (s + 1) ** 2])
def test_response_is_accurate_with_and_without_a_modal_form(system):
    omega = np.array([0, 0.5, 2, 30])
    response = Resolvent(as_realization(system, "G")).response(omega)[:, 0, 0]
    np.testing.assert_allclose(response, system(1j * omega), atol=1e-9)


def test_bilinear_map_keeps_the_gains_and_is_undone():
    system = random_system(np.random.default_rng(0), 4, 2, 2, 0.5)
    image = to_continuous(as_realization(system, "G"))
    assert gains(image.to_control(), 4 * np.tan(0.25)) == pytest.approx(gains(system, 1.0))
    np.testing.assert_allclose(to_timebase(image, 0.5).to_control()(1j), system(1j))


def test_transfer_matrix_holds_a_shared_unstable_pole_once():
    G = ct.combine_tf([[1 / (s - 1), 2 / (s - 1)], [1 / (s - 1) / (s + 2), 2 / (s - 1) / (s + 2)]])
    realized = as_realization(G, "G").to_control()
    np.testing.assert_allclose(np.sort(realized.poles()), [-2, 1])
    np.testing.assert_allclose(realized(2j), G(2j))


def test_cancelled_unstable_pole_is_kept():
    hidden = (s - 1) / ((s - 1) * (s + 2))
    for G in hidden, ct.combine_tf([[hidden, 1 / (s + 3)]]):
        assert as_realization(G, "G").to_control().poles().real.max() == pytest.approx(1)


def test_lqg_start_matches_python_control_and_reduces_without_loss_at_full_order():
    G = random_system(np.random.default_rng(3), 3, 1, 1, margin=-0.5)
    eye, zero = np.eye(3), np.zeros
    P = standard_plant(G.A, eye, G.B, eye, G.C, zero((3, 3)), zero((3, 1)), zero((1, 3)))[0]
    plant = as_realization(P, "P")
    ours = lqg_controller(plant, np.array([0.5]), np.array([0.1]))
    gain, injection = ct.lqr(G.A, G.B, eye, 0.25)[0], ct.lqe(G.A, eye, G.C, eye, 0.01)[0]
    expected = ct.ss(G.A - G.B @ gain - injection @ G.C, injection, -gain, 0)
    assert ours.to_control()(1j) == pytest.approx(expected(1j), rel=1e-5)
    static = reduced(plant, ours, 0)
    assert static.D.item() == pytest.approx(expected(0), rel=1e-5)


@pytest.mark.parametrize("ninputs", [0, 1])
@pytest.mark.parametrize("is_seen", [False, True])
def test_what_a_double_integrator_is_hidden_from(ninputs, is_seen):
    A, C = np.array([[0, 1, 0], [0, 0, 0], [0, 0, -50.0]]), np.array([[is_seen, 0, 1.0]])
    system = Realization(A, np.ones((3, ninputs)), C, np.zeros((1, ninputs)), 0)
    system = system.transformed(np.array([1e-4, 1e3, 1]))
    assert hidden_from(system, 0j) == (not ninputs, not is_seen)
