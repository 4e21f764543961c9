"""The rightmost poles of loops with delays, against closed forms and the Nyquist count."""

import control as ct
import numpy as np
import pytest
from delay_loops import closed, quick, random_parts, s, seeds
from hypothesis import given
from scipy.special import lambertw

import control_nonsmooth as cn
from control_nonsmooth.delays._chains import worst_chain
from control_nonsmooth.delays._count import count_unstable
from control_nonsmooth.diagram.algebra._delayed import delay_system

pytestmark = pytest.mark.filterwarnings("error")


def assert_same_poles(found, expected, rtol=1e-11):
    expected = np.asarray(expected, complex)
    assert np.sort(found.real) == pytest.approx(np.sort(expected.real)[-len(found) :], rel=rtol)
    assert abs(found[:, None] / expected - 1).min(axis=1).max() < rtol


def loop_gain(plant, times, points):
    points = points[:, None, None]
    states = np.linalg.solve(points * np.eye(plant.nstates) - plant.A, plant.B[None, :, 1:])
    return plant.C[1:] @ states * np.exp(-points * times)


def nyquist_count(plant, times, line=0.0):
    """Count the poles right of a line by the winding of a densely sampled determinant."""
    points = line + 1j * np.r_[np.linspace(0, 100, 10001), np.geomspace(100.1, 1e5, 500)]
    returned = np.linalg.det(np.eye(len(times)) - loop_gain(plant, times, points))
    phase = np.unwrap(np.angle(returned))
    return (plant.poles().real > line).sum() - round((phase[-1] - phase[0]) / np.pi)


@pytest.mark.parametrize("gain", [1e-9, 0.2, 1, -0.5, 3, 500])
@pytest.mark.parametrize("time", [1e-4, 1, 3600])
def test_lamberts_function(gain, time):
    found = cn.poles(cn.feedback(cn.delay(time) * gain / time / s), 25)
    assert len(found) == 25 and (np.diff(found.real) <= 1e-12 * abs(found[1:])).all()
    assert_same_poles(found, lambertw(-gain, np.arange(-30, 30)) / time)


def test_a_double_and_a_triple_pole():
    assert cn.poles(cn.feedback(cn.delay(1) / np.e / s), 2) == pytest.approx([-1, -1], abs=1e-6)
    root = np.sqrt(2) - 2
    kp, ki = -np.exp(root) * root * (root + 2), np.exp(root) * root**2 * (root + 1)
    found = cn.poles(cn.feedback(cn.delay(1) * (kp + ki / s) / s), 3)
    assert found == pytest.approx([root] * 3, abs=1e-4)
    assert found.mean() == pytest.approx(root, abs=1e-10)


@quick(20)
@given(seeds)
def test_poles_agree_with_the_nyquist_count(seed):
    plant, times = random_parts(seed)
    found = cn.poles(closed(plant, times), 30)
    assert abs(np.linalg.eigvals(loop_gain(plant, times, found)) - 1).min(axis=1).max() < 1e-6
    inner = delay_system(closed(plant, times), "").split()[0]
    assert (found.real > 0).sum() == nyquist_count(plant, times) == count_unstable(inner).poles
    line = found.real[np.diff(found.real[:7]).argmin() + np.arange(2)].mean()
    assert (found.real > line).sum() == nyquist_count(plant, times, line)


def test_delays_outside_loops_add_no_poles():
    assert cn.poles(cn.delay(2) / (s + 1) * cn.delay(1) / (s + 900)) == pytest.approx([-1, -900])
    assert cn.poles(cn.delay(2)).size == 0
    found = cn.poles(cn.feedback(cn.delay(1) / s) * cn.delay(50) / (s + 1), 3)
    assert found == pytest.approx([lambertw(-1), lambertw(-1, -1), -1])


def test_a_perfect_smith_predictor_has_finitely_many_poles():
    G, C = 1 / (s + 1), 2 + 3 / s
    T = cn.feedback(cn.feedback(C, G * (1 - cn.delay(4))) * G * cn.delay(4))
    assert_same_poles(cn.poles(T), [*ct.feedback(G * C).poles(), -1])


def test_an_unstable_mode_far_above_the_delays_own_frequencies():
    mode = 200 * s / (s**2 + 100 * s + 5000**2)
    T = cn.feedback(cn.delay(1) * (0.5 / (s + 1) + mode))
    top = cn.poles(T, 2)[0]
    assert top.real == pytest.approx(np.log(2), abs=0.02) and abs(top.imag - 5000) < 4


def test_a_fast_unstable_loop_beside_a_slow_one():
    T = cn.feedback((0.1 * cn.delay(10) + 300 * cn.delay(0.01)) / s)
    assert cn.poles(T, 1) == pytest.approx([100 * lambertw(-3)])


def test_neutral_chains():
    found = cn.poles(cn.feedback(0.5 * cn.delay(2)), 10)
    assert found.real == pytest.approx([np.log(0.5) / 2] * 10)
    assert np.sort(abs(found.imag))[::2] == pytest.approx(np.pi / 2 * np.arange(1, 10, 2))


def test_a_stable_loop_that_is_not_strongly_stable_is_named():
    # The example of Michiels and Niculescu: the gains 3/4 and 1/2 add up once the phases drift.
    T = cn.feedback(1, -0.75 * cn.delay(1) + 0.5 * cn.delay(2))
    with pytest.warns(UserWarning, match="not strongly stable"):
        assert cn.poles(T, 4).real == pytest.approx([np.log(0.5) / 2] * 4)
    line = worst_chain(delay_system(T, "")).abscissa
    assert 0.75 * np.exp(-line) + 0.5 * np.exp(-2 * line) == pytest.approx(1)


@quick(8)
@given(seeds)
def test_the_worst_chain_is_that_of_the_worst_phases(seed):
    plant, times = random_parts(seed, direct=0.5)
    line = worst_chain(delay_system(closed(plant, times), "")).abscissa
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((4000, 1, len(times))))
    radius = abs(np.linalg.eigvals(plant.D[1:, 1:] * np.exp(-line * times) * phases)).max()
    assert 0.995 < radius < 1 + 1e-9


def test_rational_discrete_and_tunable_systems():
    assert cn.poles(1 / (s + 1) / (s - 2) / (s + 5), 2) == pytest.approx([2, -1])
    assert cn.poles(ct.tf(1, np.poly([0.5, -0.9, 0.1]), 0.1)) == pytest.approx([-0.9, 0.5, 0.1])
    T = cn.feedback(cn.param("k", 0.2) * cn.delay(1) / s)
    assert cn.poles(T, 1) == pytest.approx([lambertw(-0.2)])


def test_bad_input():
    with pytest.raises(TypeError, match="frequency data or an analytic plant"):
        cn.poles(cn.delay(1) * cn.analytic(lambda p: 1 / (p + 1)))
    for count in 0, 10**6:
        with pytest.raises(ValueError, match="count"):
            cn.poles(cn.delay(1), count)
