"""At the Nyquist frequency the worst dynamics are real, though a weight is not."""

import control as ct
import numpy as np
import pytest

import control_nonsmooth as cn


@pytest.mark.parametrize("crossover", [0.15, 1.5])
@pytest.mark.parametrize("samples", [0, 1])
def test_a_peak_at_the_nyquist_frequency_is_found_under_a_continuous_weight(crossover, samples):
    dt, bound = 0.06, 0.33
    G = ct.ss(ct.tf(1.2, [1, 0.6])).sample(dt) * ct.ss(ct.tf(1, np.eye(samples + 1)[0], dt))
    C = ct.ss(0.8 + ct.tf(0.2 * dt, [1, -1], dt))
    plant = cn.ss(G * (1 + cn.uncertain_dynamics("D", 1, 1, bound)), inputs="u", outputs="y")
    loop = cn.interconnect([plant, ct.ss(-C, inputs="y", outputs="u")], inputs="u", outputs="y")
    omega = np.linspace(0.5, 1, 50) * np.pi / dt
    L = (G * C)(np.exp(1j * omega * dt)) * (1 + bound * np.exp(1j * np.pi * np.c_[:32] / 16))
    expected = 10**-0.1 * (np.hypot(crossover / omega, abs(L) * omega / crossover) / abs(1 + L))
    shape = cn.goals.LoopShape("y", crossover, band=(omega[0], np.inf))
    assert cn.evaluate(loop, shape).values[0] == pytest.approx(expected.max(), rel=1e-5)
