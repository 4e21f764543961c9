"""Sound input gets no warning, neither a dependency's nor a false one of our own."""

import control as ct
import numpy as np
import pytest
from delay_loops import s

import control_nonsmooth as cn
import control_nonsmooth.matlab as ml

pytestmark = pytest.mark.filterwarnings("error")
MODES = 2 * np.pi * np.array([100, 2900, 4000, 5100, 8000, 12000, 17000])
DRIVE = sum(ct.tf(1e9, [1, 0.04 * mode, mode**2]) for mode in MODES)


def test_a_polynomial_of_many_fast_modes():
    omega = MODES[0] * np.linspace(0.99, 1.01, 2001)
    assert cn.hinfnorm(DRIVE)[0] == pytest.approx(abs(DRIVE(1j * omega)).max(), rel=1e-6)
    assert ml.step(DRIVE)[0][0] == 0


@pytest.mark.parametrize("count", [3, 4, 5])
def test_gathered_poles_are_counted(count):
    """The characteristic function p(s) + exp(-s) is made to have a multiple root at 0."""
    terms = sum((-s) ** k / np.prod(np.arange(1, k + 1)) for k in range(count))
    T = cn.feedback(cn.delay(1) * (-1 / terms))
    assert abs(cn.poles(T, count)).max() < 0.01


def test_a_channel_that_a_decoupler_keeps_at_rest():
    mix, lag = np.array([[1, -0.107], [-0.228, 1]]), 1 / (s + 0.26) / (0.2 * s + 1)
    G, C = ct.append(ct.ss(lag), ct.ss(2 / (s + 1.6) / (0.05 * s + 1))) * mix, 0.6 + 0.04 / s
    T = cn.feedback(cn.delay(0.109) * G * (ct.ss(C) * np.linalg.inv(mix)), np.eye(2))
    alone, goal = cn.feedback(cn.delay(0.109) * lag * C), cn.goals.StepEnvelope(0, 0, None, 1.3, 20)
    assert cn.evaluate(T, goal).values == pytest.approx(cn.evaluate(alone, goal).values)
    assert abs(cn.step_response(T, 20).outputs[1, 0]).max() < 1e-12
