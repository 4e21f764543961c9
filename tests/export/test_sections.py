"""Second-order sections filter as the sampled controller does."""

import control as ct
import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from truth import random_system

import control_nonsmooth as cn

s, z = ct.tf("s"), ct.tf([1, 0], 1, 0.01)


def assert_same_impulse_response(table, sampled):
    pulse, G = np.eye(200, 1), ct.ss(sampled)
    expected = scipy.signal.dlsim((G.A, G.B, G.C, G.D, 1), pulse)[1][:, 0]
    found = scipy.signal.sosfilt(table, pulse[:, 0])
    assert found == pytest.approx(expected, abs=1e-8 * abs(expected).max())


@settings(max_examples=25)
@given(st.integers(0, 2**16), st.integers(1, 7), st.sampled_from([0, 0.01]), st.booleans())
def test_random_controllers(seed, order, dt, is_strictly_proper):
    K = random_system(np.random.default_rng(seed), order, 1, 1, dt)
    K = ct.ss(K.A, K.B, K.C, K.D * (not is_strictly_proper), dt)
    table = cn.sections(K, 0.01)
    assert table.shape == ((order + 1) // 2, 6)
    assert_same_impulse_response(table, K if dt else K.sample(0.01, "bilinear"))


@pytest.mark.parametrize("K", [1 / z, z**-5, z**-3 / (z - 0.5), z / (z - 1) ** 2, (1 + z**-2) / 2])
def test_a_delay_of_whole_samples_is_kept(K):
    assert_same_impulse_response(cn.sections(K), K)


def test_a_gain_a_tunable_and_a_dead_time():
    assert cn.sections(3).tolist() == [[3, 0, 0, 1, 0, 0]]
    C = cn.tunable_pid().with_values(kp=2, ki=1) * cn.tunable_notch(30)
    sampled = C.value.sample(0.01, "bilinear")
    assert_same_impulse_response(cn.sections(C * cn.delay(0.02), 0.01), sampled * ct.ss(z**-2))


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_steep_filter_far_below_the_sampling_rate():
    table = cn.sections(ct.tf(*scipy.signal.butter(8, 30, analog=True)), 1e-4)
    gains = abs(scipy.signal.sosfreqz(table, 2 * np.arctan(np.array([3, 30, 300]) * 5e-5))[1])
    assert gains == pytest.approx([1, 0.5**0.5, 1e-8], rel=1e-6)


def test_refusals():
    with pytest.raises(ValueError, match="SISO"):
        cn.sections(np.eye(2), 0.01)
    with pytest.raises(TypeError, match="cn.to_c"):
        cn.sections(cn.anti_windup(1 + 1 / s, -1, 1), 0.01)
