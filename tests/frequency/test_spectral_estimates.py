"""Responses from `scipy.signal.csd` and `welch` with their defaults, judged on the model."""

import pickle

import control as ct
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from measurements import estimate
from truth import abscissa, swept_norm

import control_nonsmooth as cn
from control_nonsmooth import goals

s, DT = ct.tf("s"), 1e-3
LEAD = ct.sample_system(0.8 * (s / 10 + 1) / (s / 200 + 1), DT, "tustin")
PID = cn.tunable_pid("pid", name="C").with_bounds(tf=(1e-3, 1))


def measure(G, K=None, dt=DT, **options):
    G = ct.ss(G).sample(DT)
    return G, ct.frd(*estimate(G, K, **{"nperseg": 2048, "segments": 40, **options}), dt=dt)


def first_frequency(data):
    return cn.feedback(data, cn.param("k", 0)).value.omega[0]


@pytest.mark.filterwarnings("ignore:The value", "ignore:.*noisy")
@pytest.mark.parametrize(
    ("plant", "dt", "options"),
    [
        (1000 / (s * (s + 1)), DT, {}),
        (1000 / s**2, DT, {"direct": True}),
        (1000 / s**2, 0, {"noise": 0.01}),
        (1000 / (s * (s + 20)), DT, {"noise": 0.01, "nperseg": 1024}),
    ],
)
def test_leaky_bins_are_left_out(plant, dt, options):
    G, data = measure(plant, LEAD, dt, **options)
    soft, hard = goals.WeightedGain(0, 0, (100 / (s + 10)) ** 2), goals.Gain(0, 0, 2)
    result = cn.tune(cn.feedback(1, data * PID), soft, hard, random_starts=1, tol=1e-3)
    assert "left out as leakage" in result.info.message
    assert "without those at 0" in result.info.certificate.basis
    K = result.blocks["C"] if dt else result.blocks["C"].sample(DT, "tustin")
    assert swept_norm(ct.feedback(1, G * K)) < 2.15 and result.parameters["C.kp"] > 1
    copy = pickle.loads(pickle.dumps(result))._solution.design
    assert "left out" in copy.remarks(result._solution.x)[0]


def test_the_bin_after_0_hz_leaks_even_if_that_is_dropped():
    data = measure(1000 / s**2, LEAD)[1]
    assert first_frequency(ct.frd(data.frdata[0, 0, 1:], data.omega[1:], dt=DT)) == data.omega[3]


def test_a_sound_bin_at_0_hz_is_kept():
    assert first_frequency(measure(1 / (s / 100 + 1) ** 2, noise=0.05)[1]) == 0
    omega = np.linspace(0, 20, 200)
    assert first_frequency(ct.frd(abs(1 + 1 / (1j * omega + 0.01)), omega)) == 0


@settings(max_examples=25)
@given(st.floats(-3, 1), st.floats(-1, 1.5), st.floats(0, 1), st.sampled_from([-1, 1]))
def test_exact_data_lose_no_bin(slow, fast, delay, sign):
    points = 1j * np.linspace(0, 20, 201)
    values = np.exp(-delay * points) / (points + sign * 10**slow) / (points + 10**fast)
    assert first_frequency(ct.frd(values, points.imag)) == 0


def test_a_slow_pole_before_the_first_bin_is_followed():
    G, omega = 1 / ((s + 0.002) * (s + 1) * (0.2 * s + 1)), np.linspace(0, 30, 301)
    W, C = (0.5 * s + 0.3) / (s + 0.003), cn.tunable_pid("pi")
    best = cn.hinfstruct(cn.augw(G, W, 0.2), C, random_starts=1).gamma
    result = cn.hinfstruct(cn.augw(ct.frd(G, omega), W, 0.2), C, random_starts=1)
    assert result.gamma == pytest.approx(best, rel=0.02) and result.closed_loop.omega[0] == 0
    assert np.isfinite((result.tuned(ct.frd(G, omega)) * result.controller).frdata).all()


def test_two_coupled_masses():
    mix = np.array([[1, 0.3], [-0.2, 1]])
    K0 = np.linalg.inv(mix) * ct.append(ct.ss(LEAD), ct.ss(LEAD))
    G, data = measure(ct.append(ct.ss(1000 / s**2), ct.ss(1000 / (s * (s + 5)))) * mix, K0)
    result = cn.stabilize(data, K0, stabilized_by=K0, random_starts=0)
    assert "left out" in result.info.message
    assert abscissa(ct.feedback(G * result.controller, np.eye(2))) < 0


def test_a_resonance_that_the_window_flattens_is_warned_of():
    mode = 300**2 / (s**2 + 0.6 * s + 300**2)
    G, data = measure(mode / (s / 10 + 1), nperseg=1024)
    assert abscissa(ct.feedback(G, 0.2)) > 0
    with pytest.warns(UserWarning, match="may be unstable.*resonance near 300.*raise nperseg"):
        assert cn.hinfnorm(cn.feedback(data, cn.param("k", 0.2)))[0] < np.inf
