"""Every route to a frequency response, and the peaks on the solver's grid, against plain solves."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import gains, random_system, swept_norm

from control_nonsmooth.systems._convert import as_realization
from control_nonsmooth.systems._modes import Modes
from control_nonsmooth.systems._peaks import frequency_grid, sweep
from control_nonsmooth.systems._realization import Realization
from control_nonsmooth.systems._response import Resolvent, to_s_plane
from control_nonsmooth.systems._singular import largest_gains


@pytest.mark.parametrize("size", [0, 1, 2, 7, 60, 160])
def test_modal_coordinates_rebuild_the_matrix(size):
    A, eye = np.random.default_rng(size).standard_normal((size, size)), np.eye(size)
    modes = Modes(A)
    np.testing.assert_allclose(modes.outputs(eye) * modes.poles @ modes.inputs(eye), A, atol=1e-9)


@pytest.mark.parametrize("shape", [(3, 2, 4), (0, 2, 2), (70, 22, 13), (70, 13, 22)])
@pytest.mark.parametrize("dt", [0, 0.5])
def test_channels_of_a_response(shape, dt):
    system = random_system(np.random.default_rng(0), max(shape[0], 1), *shape[1:], dt)
    A, B, C = system.A[: shape[0], : shape[0]], system.B[: shape[0]], system.C[:, : shape[0]]
    resolvent = Resolvent(as_realization(type(system)(A, B, C, system.D, dt), "sys"))
    omega, rows = np.array([0.0, 0.3, 2.0]), np.array([1, 0])
    for _ in range(2):  # what is remembered must follow the values, and not be the caller's
        points = np.exp(1j * omega * dt) if dt else 1j * omega
        whole = (
            np.array([C @ np.linalg.solve(z * np.eye(len(A)) - A, B) for z in points]) + system.D
        )
        np.testing.assert_allclose(resolvent.response(omega), whole, atol=1e-9)
        resolvent.response(omega)[:] = 0
        np.testing.assert_allclose(resolvent.response(omega, rows), whole[:, rows], atol=1e-9)
        omega += 0.1


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.floats(0, 1))
def test_rough_gains_are_exact_at_the_top_and_close_below(seed, decay):
    rng = np.random.default_rng(seed)
    turn = np.linalg.qr(rng.standard_normal((20, 9, 8)) + 1j * rng.standard_normal((20, 9, 8)))[0]
    exact = np.append(0, rng.random(19))
    response = turn * exact[:, None, None] * decay ** np.arange(8)
    rough, top = largest_gains(response, rough=True), exact.max()
    allowed = np.where(exact < 0.4 * top, 0.05 * exact, 5e-3 * (top - exact))
    assert (rough <= exact * (1 + 1e-12)).all()
    assert (exact - rough <= allowed + 1e-11).all()


@pytest.mark.parametrize(("order", "count"), [(3, 5), (12, 80), (60, 5)])
def test_response_of_a_defective_system(order, count):
    eye, omega = np.eye(order), np.linspace(0, 1, count)
    chain = Realization(np.eye(order, k=-1) - eye, eye[:, :1], eye[-1:], np.ones((1, 1)), 0)
    resolvent = Resolvent(chain)
    assert not resolvent.is_modal
    np.testing.assert_allclose(resolvent.response(omega).ravel(), 1 + (1 + 1j * omega) ** -order)


def test_a_weakly_driven_double_integrator_keeps_its_digits():
    # Rounding has split the poles, and a far larger entry of B hides their modes' growth.
    A = np.array([[0, 1, 0], [1e-20, 0, 0], [0, 0, -1.0]])
    turn = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])
    B, C = turn @ [[0], [1e-4], [1]], [[1, 0, 0]] @ turn.T
    resolvent = Resolvent(Realization(turn @ A @ turn.T, B, C, np.zeros((1, 1)), 0))
    omega = np.array([1.0, 30.0])
    np.testing.assert_allclose(resolvent.response(omega).ravel(), -1e-4 / omega**2, rtol=1e-11)


@settings(max_examples=30)
@given(st.integers(0, 10**6), st.sampled_from([0, 0.5]))
def test_the_sparse_grid_finds_the_peak(seed, dt):
    rng = np.random.default_rng(seed)
    system = random_system(rng, 4, 2, 2, dt, margin=10 ** rng.uniform(-3, -0.5))
    if not dt:  # a wide gap between the poles is where the grid is thin
        fast = random_system(rng, 3, 2, 2)
        system = system * type(system)(1e5 * fast.A, 1e5 * fast.B, fast.C, fast.D)
    resolvent = Resolvent(as_realization(system, "sys"))
    grid = frequency_grid(to_s_plane(resolvent.poles, dt), dt, sparse=True)
    found = sweep(lambda omega: largest_gains(resolvent.response(omega)), grid)
    assert found.highest >= swept_norm(system, points=400) * (1 - 1e-5)
    top = min(found.peaks[found.peak_gains.argmax()], 1e30)
    assert found.highest == pytest.approx(gains(system, np.array([top]))[0], rel=1e-6)
