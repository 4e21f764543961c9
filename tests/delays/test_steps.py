"""Step responses with delays, against the method of steps and Pade models."""

import math

import control as ct
import numpy as np
import pytest
from delay_loops import closed, pade, quick, random_parts, s, seeds
from hypothesis import given
from scipy.special import gammainc

import control_nonsmooth as cn

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
TIMES = np.linspace(0, 12, 241)


def by_steps(gain, time, times):
    """Solve y' = gain (1 - y(t - time)) from t = time on, one interval after the other."""
    terms = range(1, min(int(times.max() / time) + 1, 100))
    return -sum((-gain * np.maximum(times - k * time, 0)) ** k / math.factorial(k) for k in terms)


@pytest.mark.parametrize(("gain", "time"), [(1, 1), (0.3, 2.7), (2, 1), (0.5, 1e-3)])
def test_an_integrator_by_the_method_of_steps(gain, time):
    found = cn.step_response(cn.feedback(gain * cn.delay(time) / s), TIMES).outputs
    expected = by_steps(gain, time, TIMES)
    assert abs(found - expected).max() < 1e-8 * abs(expected).max()
    assert not found[time > TIMES].any()


@pytest.mark.parametrize("lag", [1.0, 1e-2, 1e-6])
def test_a_stiff_lag_by_the_method_of_steps(lag):
    times = np.sort(np.r_[TIMES, (np.arange(1, 12) + lag * np.array([[0.5], [3], [9]])).ravel()])
    found = cn.step_response(cn.feedback(0.8 * cn.delay(1) / (lag * s + 1)), times).outputs
    passes = (-((-0.8) ** k) * gammainc(k, np.maximum(times - k, 0) / lag) for k in range(1, 22))
    assert abs(found - sum(passes)).max() < 1e-8


def test_jumps_of_a_neutral_loop_with_unrelated_delays():
    root, times = np.sqrt(2), np.linspace(0, 9, 181)
    found = cn.step_response(cn.feedback(1, -0.4 * cn.delay(1) + 0.3 * cn.delay(root)), times)
    expected = sum(
        math.comb(a + b, a) * 0.4**a * (-0.3) ** b * (times >= a + b * root - 1e-12)
        for a in range(10)
        for b in range(7)
    )
    assert abs(found.outputs - expected).max() < 1e-8


@quick(12)
@given(seeds)
def test_steps_agree_with_a_pade_model(seed):
    plant, times = random_parts(seed, gain=0.6)
    found = cn.step_response(closed(plant, times), TIMES).outputs
    model = closed(plant, times, lambda time: pade(time, 8, 5))
    expected = ct.step_response(model, TIMES).outputs
    assert abs(found - expected).max() < 1e-4 * abs(expected).max()


def test_a_fast_lightly_damped_mode():
    G = 1e4 / (s**2 + 0.2 * s + 1e4)
    found = cn.step_response(cn.delay(1) * G, TIMES).outputs
    assert found[20:] == pytest.approx(ct.step_response(G, TIMES[:-20]).outputs, abs=1e-7)


def test_it_is_python_controls_own_response():
    G = cn.ss(
        cn.append(cn.delay(1), cn.delay(3)) * ct.ss(-1, [[1, 2]], [[1], [3]], 0), inputs=["a", "b"]
    )
    response = cn.step_response(G)
    assert isinstance(response, ct.TimeResponseData) and response.input_labels == ["a", "b"]
    assert response.outputs[:, :, -1] == pytest.approx(np.array([[1, 2], [3, 6]]), rel=2e-3)
    assert {1, 3} <= set(response.time.round(12)) and response.plot().axes.shape == (2, 2)
    several = cn.step_response([G[0, 0], 1 / (s + 1)], 5)
    assert several[1].outputs == pytest.approx(1 - np.exp(-several[1].time), abs=1e-8)
    assert several[0].time[-1] == 5 and several.plot().lines.shape == (1, 1)


def test_chosen_times_show_a_jump():
    time, outputs = cn.step_response(2 * cn.delay(0.77), 2)
    first = np.flatnonzero(outputs)[0]
    assert [*time[first - 1 : first + 1], outputs[first]] == pytest.approx([0.77, 0.77, 2])


def test_a_discrete_system_keeps_its_samples():
    response = cn.step_response(cn.delay(0.3) * ct.tf(1, [1, 0], 0.1), 0.5)
    assert response.outputs == pytest.approx([0, 0, 0, 0, 1, 1])


def test_an_accuracy_that_is_missed_is_named():
    with pytest.warns(UserWarning, match="overflows"):
        cn.step_response(cn.feedback(cn.delay(1) / (s - 5)), 300)


@pytest.mark.parametrize("timepts", [0, -1, [0, 2, 1], [[0, 1], [2, 3]], [0, np.nan], []])
def test_bad_times(timepts):
    with pytest.raises(ValueError, match="timepts"):
        cn.step_response(cn.delay(1), timepts)
