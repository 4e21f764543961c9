"""Many delays and long responses: bounded memory within the limits, and a refusal beyond."""

import tracemalloc

import control as ct
import numpy as np
import pytest
from delay_loops import pade, s

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml
from control_nonsmooth import goals

LAG = 1 / (s + 1)


def echoes(count):
    return sum(cn.delay(1 + k / count) * (0.5 / count) for k in range(count)) * LAG


def peak_memory(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_delay_in_each_entry_takes_little_memory():
    def value(delay):
        lags = [
            [(1 if i == j else 0.1) / ((3 + i + 2 * j) * s + 1) for j in range(3)] for i in range(3)
        ]
        G = cn.ss(
            [
                [delay(0.5 + 1.3 * i + 0.4 * j) * ct.ss(lags[i][j]) for j in range(3)]
                for i in range(3)
            ]
        )
        T = cn.feedback(G * cn.append(*[cn.param("k", 0.4) + 0.06 / s] * 3), np.eye(3))
        return cn.evaluate(T, goals.StepTracking([0, 1, 2], [0, 1, 2], 10.0)).values[0]

    found, memory = peak_memory(lambda: value(cn.delay))
    assert found == pytest.approx(value(pade), rel=1e-4) and memory < 150e6


@pytest.mark.parametrize("late", [0, 1])
def test_a_long_response_takes_little_more_than_its_values(late):
    times = np.linspace(0, 9, 300_000)
    found, memory = peak_memory(lambda: cn.step_response(cn.delay(late) * LAG, times).outputs)
    assert abs(found - 1 + np.exp(-np.maximum(times - late, 0))).max() < 1e-7 and memory < 100e6


@pytest.mark.parametrize(
    "call",
    [
        cn.hinfnorm,
        cn.poles,
        cn.step_response,
        ml.step,
        lambda T: cn.sample_system(T, 0.1),
        lambda T: cn.tune(T, goals.Gain(0, 0, 1)),
    ],
)
def test_too_many_delays_in_loops(call):
    with pytest.raises(ValueError, match="65 delays in feedback loops.*limit is 64.*ct.pade"):
        call(cn.feedback(echoes(65) * cn.param("k", 1)))


def test_more_delays_may_lie_outside_loops():
    assert cn.hinfnorm(echoes(65))[0] == pytest.approx(0.5)
    many = echoes(129)
    assert cn.poles(many) == pytest.approx([-1])
    for call in cn.hinfnorm, cn.step_response:
        with pytest.raises(ValueError, match="129 delays, and the limit is 128"):
            call(many)


@pytest.mark.parametrize("call", [cn.step_response, ml.step, ml.stepinfo, ml.impulse])
def test_too_many_samples(call):
    with pytest.raises(ValueError, match="1,000,000,001 samples.*5,000,000.*a shorter time"):
        call(ct.tf(1, [1, -0.5], 0.5), 5e8)
    wide = ct.ss(-np.eye(100), np.eye(100), np.eye(100), 0)
    with pytest.raises(ValueError, match="300,000 samples.*fewer times"):
        call(wide, np.arange(300_000.0))


def test_too_many_samples_with_a_delay():
    with pytest.raises(ValueError, match="5,000,001 samples"):
        cn.step_response(cn.delay(1) * LAG, np.arange(5_000_001.0))
