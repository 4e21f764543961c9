"""Peak gains that the crests of a neutral loop only approach, against closed forms and sweeps."""

import control as ct
import numpy as np
import pytest
from delay_loops import quick, s, seeds
from hypothesis import given

import control_nonsmooth as cn
from control_nonsmooth import goals

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LEAD = (s + 0.1) / (s + 0.7)  # its gain rises to 1


@quick(10)
@given(seeds)
def test_the_crests_rise_to_the_direct_gain(seed):
    rng = np.random.default_rng(seed)
    direct = rng.choice([-1, 1]) * (1 - 10 ** rng.uniform(-4, -0.3))
    pole = 10 ** rng.uniform(-3, 3)
    L = cn.delay(10 ** rng.uniform(-1, 2) / pole) * (direct * (s + 0.3 * pole) / (s + pole))
    norm, omega = cn.hinfnorm(cn.feedback(1, L))
    assert norm == pytest.approx(1 / (1 - abs(direct)), rel=1e-5)
    assert norm == pytest.approx(abs(1 / (1 + L(1j * omega))), rel=1e-5)


@pytest.mark.filterwarnings("ignore:.*still about 1")
@pytest.mark.parametrize("gains", [[0.5, -0.49], [0.3, -0.3, 0.35], [0.2, -0.2, 0.3, 0.2]])
def test_unrelated_delays_take_their_worst_phases(gains):
    paths = sum(gain * cn.delay(np.sqrt(k)) for gain, k in zip(gains, [1, 2, 3, 5], strict=False))
    norm = cn.hinfnorm(cn.feedback(1, paths * LEAD))[0]
    assert norm == pytest.approx(1 / (1 - np.abs(gains).sum()), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*proved only to be")
def test_delays_in_a_whole_ratio_do_not():
    z = np.exp(1j * np.linspace(0, np.pi, 200_001))
    S = cn.feedback(1, 0.5 * cn.delay(0.6) + 0.4 * cn.delay(0.8)) * LEAD
    assert cn.hinfnorm(S)[0] == pytest.approx(abs(1 / (1 + 0.5 * z**3 + 0.4 * z**4)).max(), 1e-5)


@pytest.mark.filterwarnings("ignore:.*proved only to be")
def test_two_loops():
    D = np.array([[0.6, 0.3], [-0.35, -0.5]])
    S = cn.feedback(np.eye(2), cn.append(cn.delay(1) * LEAD, cn.delay(np.e) * LEAD) * D)
    turns = np.exp(1j * np.linspace(0, 2 * np.pi, 201))
    phases = np.stack(np.meshgrid(turns, turns), -1).reshape(-1, 2, 1)
    expected = 1 / np.linalg.svd(np.eye(2) + phases * D, compute_uv=False).min()
    assert cn.hinfnorm(S)[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("weight", [(2 * s + 1) / (s + 1), lambda w: 2 - 1 / (1 + w**2)])
def test_weighted_goals(weight):
    S = cn.feedback(1, cn.delay(0.8) * LEAD * cn.param("k", -0.99))
    found = cn.evaluate(S, [goals.WeightedGain(0, 0, left=weight), goals.Gain(0, 0, 50)])
    assert found.values == pytest.approx([200, 2], rel=1e-4)


def test_a_hard_goal_holds_at_infinite_frequency():
    S = cn.feedback(1, cn.delay(3) * LEAD * cn.param("k", 0.3, 0, 2))
    result = cn.tune(S, goals.Gain(0, 0, 1, band=(0, 0.01)), goals.Gain(0, 0, 20), random_starts=0)
    assert 0.949 < result.parameters["k"] <= 0.95 + 1e-7
    assert result.hard[0] == pytest.approx(1 / (1 - result.parameters["k"]) / 20, rel=1e-5)


def test_a_sharp_crest_under_a_far_resonance():
    L = cn.delay(20) * ct.tf([0.98 * 100, 0], [1, 100, 500**2])
    assert cn.hinfnorm(cn.feedback(1, L))[0] == pytest.approx(50, rel=1e-3)
