"""A goal that asks for stability alone is met by every stable pole, however slow."""

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn
from control_nonsmooth import goals

s = ct.tf("s")


def loop(pole, rate=1.0, dt=0):
    G, K = ct.ss(rate / (s + rate)), ct.ss(pole * rate, 1, rate, 0)
    G, K = (ct.c2d(part, dt / rate) if dt else part for part in (G, K))
    return cn.feedback(G * cn.tunable_ss(1, init=K, name="K"))


@pytest.mark.parametrize("rate", [1e-3, 1, 1e3])
@pytest.mark.parametrize("dt", [0, 0.1])
@pytest.mark.parametrize("pole", [-1e-2, -1e-4, -1e-6, 1e-6, 1e-4])
def test_a_block_is_stable_up_to_the_axis(pole, rate, dt):
    asked = [goals.Poles(block="K"), goals.Poles(max_frequency=10 * rate, block="K")]
    values = cn.evaluate(loop(pole, rate, dt), asked).values
    assert list(values <= 1) == [pole < 0] * 2


def test_a_slow_block_is_no_integrator():
    T = cn.feedback(1 / (s + 1) * cn.tunable_tf(0, 1, init=1 / (s + 1e-8), name="K"))
    assert cn.evaluate(T, goals.Poles(min_damping=0.5, block="K")).values[0] <= 1


@pytest.mark.parametrize("decay", [1e-6, 1e-4, 1e-2])
def test_a_slow_closed_loop_meets_what_it_meets(decay):
    T = cn.feedback(1 / (s + 1) * cn.param("k", 1.0)) / (s + decay)
    asked = [goals.Poles(), goals.Poles(0.99 * decay), goals.Poles(1.01 * decay)]
    assert list(cn.evaluate(T, asked).values <= 1) == [True, True, False]


@pytest.mark.parametrize("decay", [1e-6, 1e-4, 1e-2])
def test_the_value_is_the_ratio_of_the_decays_however_slow(decay):
    T = cn.feedback(1 / (s + 1) * cn.tunable_tf(0, 1, init=0.1 * decay / (s + decay), name="K"))
    asked = [goals.Poles(0.44 * decay), goals.Poles(2 * decay, block="K")]
    assert cn.evaluate(T, asked).values == pytest.approx([0.4, 1.5], rel=2e-3)


def test_a_fixed_slow_pole_does_not_hold_the_tuning_back():
    K = cn.tunable_tf(0, 1, init=0.1 / (s + 1e-4), name="K").with_fixed(den=[1, 1e-4])
    K = K.with_bounds(num=(0, 2))
    small = goals.Gain(0, 0, 1, band=(0, 1e-7))
    result = cn.tune(cn.feedback(1, K / (s + 1)), small, goals.Poles(block="K"), random_starts=0)
    assert result.hard[0] <= 1
    assert result.soft[0] == pytest.approx(1 / (1 + 2e4), rel=1e-3)


def test_the_search_keeps_a_block_off_the_axis():
    K = cn.tunable_tf(0, 1, init=1 / (s + 1), name="K").with_fixed(num=[1])
    small = goals.Gain(0, 0, 1, band=(0, 1e-7))
    result = cn.tune(cn.feedback(1, K / (s + 1)), small, goals.Poles(block="K"), random_starts=0)
    assert -2e-3 < np.real(result.blocks["K"].poles()[0]) < -1e-4
    assert result.hard[0] <= 1
